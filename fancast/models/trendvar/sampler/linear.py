"""All the trends together, given everything else.

They are stacked by row and then by series, which gives their precision n (p + 1) diagonals.

The log density of the trends x is c + b' x - x' Q x / 2 (Chan and Jeliazkov 2009). So x is
N(Q^-1 b, Q^-1), and the log of its integral is c + (b' Q^-1 b - log det (Q / 2 pi)) / 2.
"""

from typing import NamedTuple

import numpy as np

from fancast.compiling.kernels import Array, kernel
from fancast.inference.numerics.banded import factor_band, finish_draw, solve_lower
from fancast.inference.numerics.linalg import cholesky
from fancast.inference.states.linear import Conditional, LinearStates, Readings
from fancast.models.trendvar.problem import Problem, TrendPrior
from fancast.models.trendvar.sampler.cycle import Cycle
from fancast.models.trendvar.sampler.outliers import effects
from fancast.models.trendvar.sampler.skew import rounding_density
from fancast.models.trendvar.sampler.state import Chain
from fancast.models.trendvar.sampler.trends import Trends


class Quadratic(NamedTuple):
    """A log density of constant + linear' x - x' band x / 2."""

    constant: Array  #: (1,)
    linear: Array
    band: Array


@kernel
def _observe(form: Quadratic, last: int, weights: Array, value: float, precision: float) -> None:
    """Add a normal observation of the sum of weights[j] x[last - j]."""
    form.constant[0] += 0.5 * (np.log(precision / (2 * np.pi)) - precision * value**2)
    for j in range(len(weights)):
        pull, row, rest = precision * weights[j], form.band[last - j], weights[j:]
        form.linear[last - j] += pull * value
        for gap in range(len(rest) if pull else 0):
            row[gap] += pull * rest[gap]


@kernel
def _blank(count: int, rows: int, lags: int) -> Quadratic:
    size = count * rows
    return Quadratic(np.zeros(1), np.zeros(size), np.zeros((size, count * (lags + 1))))


@kernel
def cycle_form(cycle: Cycle) -> Quadratic:
    """The likelihood of the data, as a function of what is taken from the cycle's values."""
    (count, dates), lags, root = cycle.errors.shape, cycle.lags, cholesky(cycle.precision)
    form, loadings = _blank(count, lags + dates, lags), np.zeros((count, count * (lags + 1)))
    for i in range(count):
        loadings[i, count - 1 - i] = 1.0
        for column in range(count * lags):
            lag, j = column // count + 1, column % count
            loadings[i, (lag + 1) * count - 1 - j] = -cycle.coefficients[i, column]
    weights = np.empty(loadings.shape[1])
    for t in range(dates):
        for shock in range(count):
            value, weights[:] = 0.0, 0.0
            for i in range(shock, count):
                share = root[i, shock] * cycle.inverse_sd[i % len(cycle.inverse_sd), t]
                value += share * cycle.errors[i, t]
                for j in range(len(weights)):
                    weights[j] += share * loadings[i, j]
                if i == shock:
                    form.constant[0] += np.log(share)
            _observe(form, (lags + t + 1) * count - 1, weights, value, 1.0)
    return form


@kernel
def prior_form(prior: TrendPrior, trends: Trends, unmixing: Array, lags: int) -> Quadratic:
    """The density of the trends and their anchors. `unmixing` turns trends into walks."""
    count, rows = trends.walks.shape
    form, weights = _blank(count, rows, lags), np.empty(2 * count)
    for k in range(count):
        for i in range(count):
            weights[count - 1 - i], weights[2 * count - 1 - i] = unmixing[k, i], -unmixing[k, i]
        _observe(form, count - 1, weights[:count], prior.start[k, 0], prior.start[k, 1] ** -2.0)
        for row in range(1, rows):
            precision = (trends.step_sd[k] * prior.pace[k, row]) ** -2.0
            _observe(form, (row + 1) * count - 1, weights, 0.0, precision)
    weights[0] = 1.0
    for anchor in range(len(prior.anchored)):
        for row in range(rows):
            reading = prior.readings[anchor, row] - trends.bias[anchor]
            if reading == reading:
                at = row * count + prior.anchored[anchor]
                _observe(form, at, weights[:1], reading, trends.noise[anchor] ** -2.0)
    return form


def integrate(form: Quadratic) -> float:
    """The log of the integral. `form` is left ready for `finish_draw`."""
    volume = len(form.linear) * np.log(2 * np.pi) - factor_band(form.band)
    return float(form.constant[0] + 0.5 * (volume + solve_lower(form.band, form.linear)))


class AllTrends(LinearStates):
    """See `LinearStates`. The likelihood includes the anchors' readings."""

    names, readable = ("trend", "initial_trend"), True

    def __init__(self, problem: Problem) -> None:
        self.problem, self.size = problem, problem.values.size
        self.unmixing = np.linalg.inv(problem.trends.loadings)

    def prior(self, chain: Chain) -> Quadratic:
        """See `prior_form`."""
        form = prior_form(self.problem.trends, chain.trends, self.unmixing, self.problem.lags)
        form.constant[0] += chain.values.shape[1] * np.linalg.slogdet(self.unmixing)[1]
        return form

    def likelihood(self, chain: Chain, values: Array) -> Quadratic:
        """See `cycle_form`. `values` are the cycle's plus the trends."""
        cycle = chain.cycle_of(values)
        form = cycle_form(cycle)
        form.constant[0] += rounding_density(chain.scaling, cycle)
        return form

    def condition(self, chain: Chain, readings: Readings | None = None) -> Conditional:
        problem, (count, rows) = self.problem, chain.values.shape
        values = chain.values - effects(problem.outliers, chain.outliers, rows)
        form = Quadratic(*map(np.add, self.prior(chain), self.likelihood(chain, values)))
        if readings is not None:
            centre, noise = problem.units
            seen, precision = (readings.values - centre) / noise, readings.precision * noise**2
            form.constant[0] -= 0.5 * np.vdot(precision, seen**2)
            form.linear[-seen.size :] += (precision * seen).ravel()
            form.band[-seen.size :, 0] += precision.ravel()
        density = integrate(form)

        def draw(noise: Array) -> Array:
            finish_draw(form.band, trends := form.linear.copy(), noise)
            return self.unmixing @ trends.reshape(rows, count).T

        return Conditional(density, draw)

    def array(self, chain: Chain) -> Array:
        return chain.trends.walks
