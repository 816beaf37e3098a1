"""The marginal likelihood of the trend VAR, given its anchors' readings.

The trends are integrated out exactly, and so are the outliers given their dates and sds.
"""

from typing import Any

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.special import expit, log_ndtr, ndtr, ndtri

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.inference.evidence import priors
from fancast.inference.evidence.annealing import Integrand, Noise
from fancast.inference.evidence.fitted import Fitted, fitted_count
from fancast.inference.evidence.parameters import FittedParameters
from fancast.inference.evidence.paths import FittedPath
from fancast.inference.evidence.stability import Stability
from fancast.inference.numerics.banded import band_product, solve_lower
from fancast.inference.numerics.wishart import bartlett_matrix
from fancast.inference.volatility.paths import AR1Parameters
from fancast.models.contract.evidence import ModelIntegrand
from fancast.models.trendvar.problem import CROSS, MANY, OWN, OutlierPrior
from fancast.models.trendvar.sampler.linear import AllTrends, Quadratic, integrate
from fancast.models.trendvar.sampler.outliers import response
from fancast.models.trendvar.sampler.state import Chain


class _FittedOutliers(Fitted):
    """Each cell has its own chance of an outlier, and a logistic for the log of its excess wait."""

    def __init__(self, prior: OutlierPrior, waits: Array) -> None:
        self.cells = np.argwhere(prior.size > 0)
        self.unit, cut = prior.size[*self.cells.T], prior.cut[*self.cells.T]
        usual, excess = np.exp(-cut), waits[:, *self.cells.T] - cut
        self.draws, excess = excess, excess[: fitted_count(len(waits))]
        count, logs = (excess > 0).sum(axis=0), np.log(np.where(excess > 0, excess, 1.0))
        chance = np.minimum((count + 20 * usual) / (len(excess) + 20), 0.998)
        self.threshold = -ndtri(chance)
        self.centre = (logs.sum(axis=0) - 5.0) / (count + 5)  # five pseudo-draws steady both
        squares = np.sum((logs - self.centre) ** 2, axis=0, where=excess > 0)
        self.width = np.sqrt(3 * (squares + 8.0) / (count + 5)) / np.pi
        self.none = np.log((1 - usual) / (1 - chance))
        self.gain = np.log(usual / chance * self.width) - self.none

    def draw(self, noise: Noise) -> tuple[Any, Array, float]:
        """The cells with outliers, their sds, and the log of their prior over their density."""
        if self.aim:
            rng, found = self.aim[0], (excess := self.draws[self.aim[1]]) > 0
            side = np.where(found, -1.0, 1.0)
            noise["outliers"][:] = side * ndtri(rng.random(len(side)) * ndtr(side * self.threshold))
            logistic = (np.log(excess[found]) - self.centre[found]) / self.width[found]
            noise["sizes"][found] = ndtri(expit(logistic))
        at = np.flatnonzero(noise["outliers"] > self.threshold)
        below, above = log_ndtr(noise["sizes"][at]), log_ndtr(-noise["sizes"][at])
        logs = self.centre[at] + self.width[at] * (below - above)
        ratio = self.none.sum() + np.sum(self.gain[at] + logs - np.exp(logs) - below - above)
        return self.cells[at], self.unit[at] * np.exp(logs), ratio


class _Readings(Integrand):
    """The density of the anchors' readings alone. The approximation is a t about their mode."""

    def __init__(self, states: AllTrends, chain: Chain) -> None:
        from statsmodels.tools.numdiff import approx_hess

        self.states, self.chain, self.surveys = states, chain, states.problem.surveys
        size = len(chain.values) + 2 * self.surveys.sum()
        peak = minimize(lambda x: -self._log_density(x), np.zeros(size), options={"gtol": 0.01}).x
        curvatures, axes = np.linalg.eigh(-approx_hess(peak, self._log_density, 0.01))
        normals = np.random.default_rng(0).standard_normal((200 * size, size))
        draws = peak + normals / np.sqrt(np.maximum(curvatures, 0.5)) @ axes.T
        self.parameters = FittedParameters([{"x": draw} for draw in draws])
        self.sizes = {"parameters": self.parameters.size}

    def _log_density(self, x: Array) -> float:
        """`x` are the step sizes, biases and noises, as standard normals under their priors."""
        prior, trends, surveys = self.states.problem.trends, self.chain.trends, self.surveys
        steps, bias, noise = np.split(x, len(prior.step) + np.arange(2) * surveys.sum())
        trends.step_sd[:] = np.exp(prior.step[:, 0] + prior.step[:, 1] * steps)
        trends.bias[surveys] = prior.bias_sd[surveys] * bias
        trends.noise[surveys] = np.exp(prior.noise[surveys, 0] + prior.noise[surveys, 1] * noise)
        return integrate(self.states.prior(self.chain)) + priors.normal()(x).sum()

    def log_weight(self, noise: Noise, floor: float) -> float:
        point, density = self.parameters.draw(noise["parameters"])
        return self._log_density(point["x"]) - density


class TrendVARIntegrand(ModelIntegrand):
    """See `ModelIntegrand`. A path is approximated with its series' mean log variance added."""

    def __init__(self, bound: Any, posterior: xr.Dataset, rng: np.random.Generator):
        problem, count = bound.problem, len(bound.problem.values)
        if bound.bulky:
            raise InputError(
                f"Evidence is limited to {MANY} series, and this model has {count}. Use "
                'fc.compare(by="future").'
            )
        for name in bound.quarterly:
            raise InputError(
                f"Evidence is not available with a quarterly series, such as {name!r}. Use "
                "fc.backtest."
            )
        self.problem, self.states = problem, AllTrends(problem)
        self.priors = {
            "coefficient_offsets": priors.normal(),
            "tightness_log__": priors.normal(*problem.coefficients.tightness[OWN]),
            "trend_step_sd_log__": priors.normal(*problem.trends.step.T),
            "memory_log__": priors.normal(*problem.covariance.ar1[0]),
            "spread_log__": priors.normal(*problem.covariance.ar1[1]),
            **priors.bartlett("precision", count, problem.covariance.dof),
        }
        if count > 1:
            cross = problem.coefficients.tightness[CROSS]
            self.priors["cross_tightness_log__"] = priors.normal(*cross)
        if problem.has_skew:
            self.priors["skew_offsets"] = priors.normal()
        if problem.risk is not None:
            self.priors["risk_offsets"] = priors.normal()
        if problem.has_outliers:
            self.priors["carry_share_logodds__"] = priors.log_odds_beta(2, 2)
        if problem.surveys.any():
            self.priors["bias_offsets"] = priors.normal()
            self.priors["reading_sd_log__"] = priors.normal(
                *problem.trends.noise[problem.surveys].T
            )
        self.constant = -problem.outside.shape[1] * np.log(problem.scales.noise).sum()
        super().__init__(bound, posterior, rng)

    def _sv_parameters(self, chain: Chain) -> list[AR1Parameters]:
        levels = -np.log(chain.precision.diagonal())
        levels = levels.mean(keepdims=True) if self.problem.common else levels
        persistence = np.exp(-np.exp(-chain.sv_parameters[:, 0]))
        variance = np.exp(2 * chain.sv_parameters[:, 1])
        return list(
            map(AR1Parameters, levels, persistence, variance * (1 - persistence**2), variance)
        )

    def record(self, chain: Chain) -> list[Any]:
        return [chain.log_variance, self._sv_parameters(chain), chain.outliers.wait]

    def fit_paths(self, *records: Array) -> dict[str, int]:
        paths, sv_parameters, waits = records
        paths = paths + sv_parameters[..., :1]
        self.paths = list(map(FittedPath, paths.swapaxes(0, 1), sv_parameters.swapaxes(0, 1)))
        self.pieces += self.paths
        sizes = {"volatility": paths[0].size}
        if not self.problem.has_outliers:
            return sizes
        self.outliers = _FittedOutliers(self.problem.outliers, waits)
        self.pieces.append(self.outliers)
        return sizes | dict.fromkeys(("outliers", "sizes"), len(self.outliers.cells))

    def _place(self, point: dict[str, Array]) -> None:
        problem, chain, surveys = self.problem, self.chain, self.problem.surveys
        prior, trends = problem.coefficients, chain.trends
        tightness = np.exp(
            np.append(point["tightness_log__"], point.get("cross_tightness_log__", 0.0))
        )
        chain.coefficients = prior.mean + prior.sd_given(tightness) * point["coefficient_offsets"]
        factor = bartlett_matrix(priors.bartlett_coordinates("precision", point), len(chain.values))
        chain.precision = factor @ factor.T / problem.covariance.scale
        chain.sv_parameters[:, 0] = point["memory_log__"]
        chain.sv_parameters[:, 1] = point["spread_log__"]
        trends.step_sd[:] = np.exp(point["trend_step_sd_log__"])
        if problem.has_skew:
            chain.scaling.skew[:] = point["skew_offsets"] * problem.errors.skew_sd
        if problem.risk is not None:
            chain.set_risk(point["risk_offsets"] * problem.risk.prior_sd)
        if surveys.any():
            trends.bias[surveys] = point["bias_offsets"] * problem.trends.bias_sd[surveys]
            trends.noise[surveys] = np.exp(point["reading_sd_log__"])

    def log_rest(self, point: dict[str, Array], noise: Noise, floor: float) -> float:
        problem, chain, total, values = self.problem, self.chain, self.constant, self.problem.values
        self._place(point)
        if not problem.admits(chain.coefficients):
            return -np.inf
        normals = noise["volatility"].reshape(len(self.paths), -1)
        for i, ar1 in enumerate(self._sv_parameters(chain)):
            path, ratio = self.paths[i].draw(ar1, normals[i])
            chain.log_variance[i], total = path - ar1.mean, total + ratio
        if self.gaps:
            (completed, jacobian), (centre, unit) = self.gaps.at_point(point), problem.units
            values, total = ((completed - centre) / unit).T.copy(), total + jacobian
        cycle = self.states.likelihood(chain, values)
        form = Quadratic(*map(np.add, self.states.prior(chain), cycle))
        total += integrate(form)
        if not problem.has_outliers:
            return total
        cells, sd, ratio = self.outliers.draw(noise)
        carry = problem.outliers.carry_limit / (1 + np.exp(-point["carry_share_logodds__"]))
        return total + ratio + self._log_gain(cycle, form, cells, sd, carry)

    def _log_gain(
        self, cycle: Quadratic, form: Quadratic, cells: Array, sd: Array, carry: Array
    ) -> float:
        """The likelihood with these outliers over that with none. `form` has been integrated."""
        count, rows = self.problem.values.shape
        effects, solved = np.zeros((2, len(sd), count * rows))
        for at, (i, t) in enumerate(cells):
            effects[at, i::count] = sd[at] * response(rows, self.problem.lags + t, carry[i])
            solved[at] = band_product(cycle.band, effects[at])
        precision = np.eye(len(sd)) + effects @ solved.T
        for row in solved:
            solve_lower(form.band, row)
        weighted = solved * form.band[:, 0]
        factor = np.linalg.cholesky(precision - weighted @ solved.T)
        pull = np.linalg.solve(factor, effects @ cycle.linear - weighted @ form.linear)
        return pull @ pull / 2 - np.log(factor.diagonal()).sum()

    def divisors(self) -> list[Integrand]:
        prior, size = self.problem.coefficients, len(self.problem.values) * self.problem.lags

        def lags(noise: Noise) -> Array:
            tightness = np.exp(prior.tightness[:, 0] + prior.tightness[:, 1] * noise["tightness"])
            sd = prior.sd_given(tightness)[:, :size]
            return (prior.mean[:, :size] + sd * noise["lags"].reshape(sd.shape))[None]

        stability = Stability({"lags": size * len(prior.mean), "tightness": 2}, lags)
        if not len(self.problem.trends.anchored):
            return [stability]
        return [stability, _Readings(self.states, self.chain)]
