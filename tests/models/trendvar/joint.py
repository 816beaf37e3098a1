"""The joint distribution of a trend VAR's parameters and data, simulated independently."""

import numpy as np
import pandas as pd
from scipy import stats

import fancast as fc
from fancast.errors import collecting_warnings
from fancast.models.components.gaps import Gaps
from fancast.models.trendvar.sampler.outliers import Outliers
from fancast.models.trendvar.sampler.state import Chain, Grouping, make_scaling
from fancast.models.trendvar.sampler.trends import Trends

#: Every part of the model matters in a short sample: outliers are common, and the barrier binds.
LIVELY = fc.TrendVARPrior(
    tightness=0.2,
    cross_tightness=0.3,
    tightness_spread=0.5,
    decay=1,
    own_lag=0.5,
    regressor=0.5,
    drift=0.7,
    drift_spread=0.5,
    level=1,
    memory=1,
    volatility_spread=0.4,
    covariance_weight=2,
    outlier_rate=0.6,
    outlier_size=2,
    bias=1,
    noise=1,
    volatility=0.8,
    smooth_tightness=5,
    smooth_cross_tightness=1,
    skew=1,
    smallest_outlier=0,
)
#: What a forecaster might have: a survey, a target, a shared trend and a floor.
EVERYTHING = {
    "anchors": {"a": "survey", "b": (-1, 1)},
    "shared_trends": {"c": "a"},
    "floors": {"c": -0.5},
    "gaps": True,
}


def frame(count, rows, gaps=False, survey=False, exog=False):
    """A noisy series and smoother ones. With `gaps`, a row is empty and the edge is ragged."""
    rng, index = np.random.default_rng(count), pd.period_range("2000Q1", periods=rows, freq="Q")
    values = rng.normal(size=(rows, count))
    waves = np.sin(np.arange(rows)[:, None] / 2.5 + np.arange(1, count))
    values[:, 1:] = 0.2 * values[:, 1:] + waves + 0.4
    data = pd.DataFrame(values, index, list("abcd"[:count]))
    if gaps:
        data.iloc[5, 0] = data.iloc[7, -1] = data.iloc[10] = data.iloc[-2:, 0] = np.nan
    if survey:
        data["survey"] = np.where(np.arange(rows) % 3, rng.normal(0, 0.3, rows), np.nan)
    if exog:
        data["x"] = rng.normal(size=rows)
    return data


def bound(count, lags, dates=14, gaps=False, prior=LIVELY, **arguments):
    survey = "survey" in arguments.get("anchors", {}).values()
    data = frame(count, lags + dates, gaps, survey, "exog" in arguments)
    with collecting_warnings():  # of the prior's fields that this form does not use
        return fc.TrendVAR(lags, prior=prior, **arguments)._as_given().bind(data)


def outlier_effects(jumps, carry):
    """(n, T), as a sum of each outlier's whole response."""
    effects = jumps.copy()
    for i, t in np.argwhere(jumps):
        later = np.arange(jumps.shape[1] - t - 1)
        effects[i, t + 1 :] += jumps[i, t] * carry[i] * (carry[i] + (carry[i] < 0)) ** later
    return effects


class Joint:
    """All is in standard units. The prior's scales and the first rows are held fixed.

    A data set is the values, with NaN where missing and the floor where censored, and the readings.
    """

    bind = staticmethod(bound)

    def __init__(self, count, lags, groups=1, **arguments):
        self.bound, self.groups = self.bind(count, lags, **arguments), groups
        problem = self.bound.problem
        rows, dates = problem.errors.level.shape  # a short sample's own would hardly move
        level = np.sin(np.add.outer(np.arange(rows), np.arange(dates) / 3))
        errors = problem.errors._replace(level=level, usual=np.exp(level / 2))
        problem.outliers.cut[:, 3::5] /= 2  # as where another series jumps
        self.problem = problem = problem._replace(errors=errors)
        self.absent, (centre, noise) = problem.upper == np.inf, problem.units
        self.floor = np.full(problem.values.shape, -np.inf)
        for name, floor in arguments.get("floors", {}).items():
            i = "abcd".index(name)
            self.floor[i, lags:] = (floor - centre[i]) / noise[i]

    def _coefficients(self, rng):
        prior, size = self.problem.coefficients, len(self.floor) * self.problem.lags
        while True:
            tightness = np.exp(rng.normal(*prior.tightness.T))
            coefficients = rng.normal(prior.mean, prior.sd * np.r_[tightness, 1][prior.kinds])
            companion = np.vstack([coefficients[:, :size], np.eye(size)])[:size]
            if np.abs(np.linalg.eigvals(companion)).max() < 1:
                return coefficients, tightness

    def _volatility(self, rng):
        (count, rows), problem = self.floor.shape, self.problem
        sv_parameters = rng.normal(*problem.covariance.ar1.T, (1 if problem.common else count, 2))
        apart = np.abs(np.subtract.outer(*[np.arange(rows - problem.lags)] * 2))
        paths = [
            sd * np.linalg.cholesky(np.exp(-apart / memory)) @ rng.normal(size=len(apart))
            for memory, sd in np.exp(sv_parameters)
        ]
        return np.array(paths), sv_parameters

    def _trends(self, rng):
        prior = self.problem.trends
        step_sd = np.exp(rng.normal(*prior.step.T))
        steps = step_sd[:, None] * prior.pace * rng.normal(size=prior.pace.shape)
        steps[:, 0] = rng.normal(*prior.start.T)
        noise = np.exp(rng.normal(*prior.noise.T))
        return Trends(steps.cumsum(axis=1), step_sd, rng.normal(0, prior.bias_sd), noise)

    def draw_prior(self, rng):
        problem, count = self.problem, len(self.floor)
        prior, shape = problem.covariance, problem.outliers.size.shape
        precision = stats.wishart.rvs(prior.dof, np.eye(count) / prior.scale, random_state=rng)
        carry = problem.outliers.carry_limit * rng.beta(2, 2, count)
        chain = Chain(
            problem,
            problem.values.copy(),
            *self._coefficients(rng),
            np.ascontiguousarray(np.atleast_2d(precision)),
            *self._volatility(rng),
            make_scaling(problem, rng.normal(0, problem.errors.skew_sd)),
            self._trends(rng),
            Outliers(rng.exponential(size=shape), rng.normal(size=shape), carry),
            Grouping(0, count, self.groups),
        )
        if problem.risk is not None:
            chain.set_risk(rng.normal(0, problem.risk.prior_sd, len(chain.risk)))
        return chain

    def jumps(self, chain):
        prior, outliers = self.problem.outliers, chain.outliers
        return prior.size * np.maximum(outliers.wait - prior.cut, 0) * outliers.noise

    def means(self, chain):
        means = self.problem.trends.loadings @ chain.trends.walks
        means[:, self.problem.lags :] += outlier_effects(self.jumps(chain), chain.outliers.carry)
        return means

    def sd(self, chain):
        """A risk column is held as it was, like a regressor: to the sampler it is only data."""
        risk = self.problem.risk
        effects = 0 if risk is None else chain.risk[:, None] * risk.z[:-1]
        return np.exp((self.problem.errors.level + effects + chain.log_variance) / 2)

    def error_means(self, chain):
        excess = self.sd(chain) - self.problem.errors.usual
        return chain.scaling.skew[:, None] * excess

    def errors(self, chain, values):
        """(n, T), less their means."""
        lags, cycle = self.problem.lags, values - self.means(chain)
        past = [cycle[:, lags - lag : -lag] for lag in range(1, lags + 1)]
        expected = chain.coefficients @ np.vstack([*past, self.problem.outside])
        return cycle[:, lags:] - expected - self.error_means(chain)

    def expected_readings(self, chain):
        prior = self.problem.trends
        return (prior.loadings @ chain.trends.walks)[prior.anchored] + chain.trends.bias[:, None]

    def draw_data(self, rng, chain):
        """Simulate every value into the chain, and return what is observed."""
        problem, lags, means = self.problem, self.problem.lags, self.means(chain)
        factor, cycle = np.linalg.cholesky(np.linalg.inv(chain.precision)), chain.values - means
        errors = self.sd(chain) * (factor @ rng.normal(size=cycle[:, lags:].shape))
        errors += self.error_means(chain)
        for t in range(errors.shape[1]):
            regressors = np.r_[cycle[:, t : t + lags].T[::-1].ravel(), problem.outside[:, t]]
            cycle[:, lags + t] = chain.coefficients @ regressors + errors[:, t]
        chain.values[:, lags:] = (means + cycle)[:, lags:]
        readings = rng.normal(self.expected_readings(chain), chain.trends.noise[:, None])
        seen = np.where(self.absent, np.nan, np.maximum(chain.values, self.floor))
        return seen, readings + 0 * problem.trends.readings

    def given(self, data):
        """The problem of a data set."""
        seen, readings = data
        upper = np.where(self.absent, np.inf, np.where(seen <= self.floor, self.floor, np.nan))
        trends = self.problem.trends._replace(readings=readings)
        return self.problem._replace(upper=upper, trends=trends)

    def afresh(self, data):
        """The same, with the usual starting values in its gaps."""
        floors = pd.DataFrame(self.floor.T[self.problem.lags :])
        start = Gaps(pd.DataFrame(data[0].T), floors).start
        return self.given(data)._replace(values=start.T.copy())

    def statistics(self, chain, data):
        problem, prior, trends = self.problem, self.problem.coefficients, chain.trends
        (seen, readings), count = data, len(self.floor)
        values = np.where(seen > self.floor, seen, chain.values)
        standard = self.errors(chain, values) / self.sd(chain)
        shocks = np.linalg.cholesky(chain.precision).T @ standard
        offsets = (chain.coefficients - prior.mean) / prior.sd_given(chain.tightness)
        steps = np.diff(trends.walks) / (trends.step_sd[:, None] * problem.trends.pace[:, 1:])
        misses = (readings - self.expected_readings(chain)) / trends.noise[:, None]
        jumps, lower = self.jumps(chain), np.tril_indices(count)
        parts = [
            chain.coefficients.ravel()[:: 2 if count > 2 else 1],
            [np.sum(offsets**2)],
            chain.tightness[: 1 + (count > 1)],
            chain.precision[lower],
            (shocks @ shocks.T)[lower],
            shocks.sum(axis=1),
            chain.log_variance[:, [0, -1]],
            chain.log_variance.mean(axis=1),
            np.sum(np.diff(chain.log_variance) ** 2, axis=1)
            / np.exp(2 * chain.sv_parameters[:, 1]),
            chain.sv_parameters,
            trends.walks[:, [0, -1]],
            trends.step_sd,
            np.sum(steps**2, axis=1),
            trends.bias[problem.surveys],
            trends.noise[problem.surveys],
            np.nansum(misses**2, axis=1),
            values[self.absent],
            values[np.isfinite(self.floor[:, -1])][:, -2:],
            np.sum(shocks[:, self.absent.any(axis=0)[problem.lags :]] ** 2, axis=0),
        ]
        if problem.has_skew:
            skew = chain.scaling.skew
            parts += [skew, skew**2, np.sum(standard * self.error_means(chain), axis=1)]
        if problem.risk is not None:
            along = chain.log_variance @ problem.risk.z[:-1]
            parts += [chain.risk, chain.risk**2, along**2, chain.risk * along]
            parts += [standard**2 @ problem.risk.z[:-1]]
        if problem.has_outliers:
            active = problem.outliers.future_size > 0
            parts += [chain.outliers.carry, chain.outliers.wait.sum(axis=1)]
            parts += [np.sum(jumps[active] ** 2, axis=1), np.sum(jumps[active] != 0, axis=1)]
            parts += [[np.sum(chain.outliers.noise[jumps != 0] ** 2), np.sum(jumps * shocks)]]
        return np.concatenate([np.ravel(part) for part in parts])
