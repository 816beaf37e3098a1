"""The paper's own route as the user meets it: a labelled estimate, its tests and its forecasts."""

import html
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fancast.data.dates import locate, periods_per_year
from fancast.data.memory import require_memory
from fancast.errors import InputError, require_choice, require_count, require_seed, warn
from fancast.forecasting.expressions import Event
from fancast.forecasting.forecast import Forecast
from fancast.models.prediction.forecast_checks import judge_errors, with_background
from fancast.models.prediction.simulation import project, simulate
from fancast.models.vecm.bound import BoundVECM
from fancast.models.vecm.classical.bootstrap import (
    MOST_REPLICATES,
    SHOCKS,
    draw_shocks,
    make_regime,
)
from fancast.models.vecm.classical.equations import EquationTable, equation_table
from fancast.models.vecm.classical.intervals import ratio_intervals
from fancast.models.vecm.classical.maximum_likelihood import Maximum
from fancast.models.vecm.classical.restriction_test import RestrictionTest, ratio_test
from fancast.models.vecm.likelihood import log_likelihood
from fancast.models.vecm.problem import DIMS, Parameters
from fancast.models.vecm.simulation import (
    Resampler,
    paths_alone,
    probability_bands,
    require_coverage,
    transition_matrices,
)

_ASYMPTOTIC = (
    "These errors are asymptotic, and can be far too small: in a simulation with 145 dates, 90%\n"
    "intervals made from them covered 62%. Those of intervals(), which bootstraps, covered 84%."
)


class VECMEstimate:
    """A `VECM` estimated by maximum likelihood. Make one with `VECM.estimate`.

    Attributes
    ----------
    model : VECM
    data : DataFrame
    cointegration : DataFrame (relation, term)
        beta'. See also `intervals` and `standard_errors`.
    adjustment : DataFrame (equation, relation)
        alpha. The paper's equations have the opposite sign.
    short_run : DataFrame (equation, regressor)
        The reduced form's other coefficients.
    covariance : DataFrame
        That of the reduced form's errors.
    residuals : DataFrame
        Those errors, over the short-run sample.
    log_likelihood : float
        The maximum, for all variables over the whole sample.
    """

    def __init__(
        self, model: Any, bound: BoundVECM, short_run_start: object, unbiased: bool
    ) -> None:
        require_choice("unbiased", unbiased, (True, False))
        self.model, self.data, self.bound = model, bound.data, bound
        self._problem = problem = bound.problem
        first = 0
        if short_run_start is not None:
            first = locate(problem.observed.index, short_run_start, "the dates after the lags")
        self._maximum = maximum = Maximum(problem, bound.restrictions, first, bool(unbiased))
        if not maximum.converged:
            warn(
                "The search for the maximum did not converge, so the relations are barely "
                "identified in these data. Fix more coefficients, or use fewer relations."
            )
        parameters, labels = maximum.parameters, problem.labels(bound.restrictions)
        self.cointegration, self.adjustment, self.short_run, impact = (
            pd.DataFrame(values, *(pd.Index(labels[dim], name=dim) for dim in DIMS[name]))
            for name, values in parameters._asdict().items()
        )
        self.covariance = impact @ impact.T
        errors = problem.residuals(parameters, problem.columns)
        self.residuals = pd.DataFrame(errors, problem.observed.index, problem.variables).iloc[
            first:
        ]
        self.log_likelihood = log_likelihood(problem, problem.rows, maximum.whole.vectors)

    @cached_property
    def standard_errors(self) -> pd.DataFrame:
        """Asymptotic standard errors of `cointegration`, which are 0 for fixed coefficients.

        In short samples they can be far too small. In a simulation with 145 dates, 90% intervals
        made from them covered 62%: prefer `intervals`.

        With vec(beta) = h + H phi, the variance of phi is the inverse of
        H' (alpha' Sigma^-1 alpha kron G) H, where G holds the moments of the levels given the
        short-run regressors and the relations, and Sigma is the maximum-likelihood estimate.
        Johansen's (1995) formula leaves the relations out of G, which treats alpha as known. The
        limit is the same, but that makes a coefficient look precise when its relation has been
        normalised on a variable that hardly belongs in it.
        """
        table = self._maximum.standard_errors()
        return pd.DataFrame(table, self.cointegration.index, self.cointegration.columns)

    def intervals(
        self,
        replicates: int = 999,
        seed: int | None = None,
        *,
        coverage: float = 0.9,
        shocks: str = "residuals",
    ) -> pd.DataFrame:
        """Bootstrap confidence intervals for the free long-run coefficients.

        Each spans the values that a likelihood-ratio test on the whole sample does not reject. Its
        critical value is the `coverage` quantile of that ratio in samples simulated from the
        estimate. An end is infinite if the data cannot rule out that the variable on which the
        relation is normalised has no place in it. In a simulation with 145 dates, 90% intervals
        covered 84%, against 62% for those from `standard_errors`.

        Parameters
        ----------
        replicates : int
            How many samples to simulate.
        seed : int, optional
        coverage : float
        shocks : {"residuals", "pooled", "normal"}
            See `forecast`.

        Returns
        -------
        DataFrame
            The ``estimate`` and the ``low`` and ``high`` ends, by relation and term.
        """
        require_choice("shocks", shocks, SHOCKS)
        require_coverage(coverage)
        fewest = math.ceil(round(coverage / (1 - coverage), 9))
        count = require_count("replicates", replicates, max(fewest, 1), MOST_REPLICATES)
        rng, restrictions = np.random.default_rng(require_seed(seed)), self.bound.restrictions
        if not restrictions.owners:
            raise InputError("Every long-run coefficient is fixed, so none has an interval.")
        ends = ratio_intervals(rng, self._maximum, count, shocks, coverage)
        directions, terms = np.nonzero(restrictions.directions.T)
        signs = restrictions.directions[terms, directions, None]
        rows = np.array(restrictions.owners)[directions] * len(restrictions.fixed) + terms
        table = self.cointegration.stack().iloc[rows].to_frame("estimate")
        table[["low", "high"]] = np.sort(signs * ends[directions])
        return table

    @property
    def largest_root(self) -> float:
        """The largest modulus besides the imposed unit roots. Above 1, the model is explosive."""
        matrix = transition_matrices(self._problem, self._maximum.parameters)
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    def fixed_model(self) -> Any:
        """The same model with every long-run coefficient fixed at its estimate.

        Fit or estimate it on a recent sample to take the relations as given.
        """
        relations = {
            name: dict(row[(row != 0) | ~row.index.isin(self.data.columns)])
            for name, row in self.cointegration.iterrows()
        }
        prior = replace(self.model.prior, coefficients={})
        return replace(self.model, relations=relations, rank=None, prior=prior)

    def equations(self, order: int | None = None) -> EquationTable:
        """The equations over the short-run sample, as in the paper's Table 2.

        Serial correlation is tested up to lag `order`: by default a year, and at most 12.
        """
        usual = min(12, periods_per_year(self.data.index))
        order = usual if order is None else require_count("order", order)
        return equation_table(self._problem, self.cointegration, self._maximum.first, order)

    def test_restrictions(
        self,
        replicates: int = 999,
        seed: int | None = None,
        *,
        shocks: str = "residuals",
        include_forcing: bool = False,
    ) -> RestrictionTest:
        """Test the relations against the exactly identified model of the same rank.

        The statistic is twice the fall in the log likelihood, over the whole sample. In small
        samples its chi-squared approximation rejects far too often: prefer the bootstrap.

        Parameters
        ----------
        replicates : int
            How many samples to simulate under the restrictions. 0 skips the bootstrap.
        seed : int, optional
        shocks : {"residuals", "pooled", "normal"}
            See `forecast`.
        include_forcing : bool
            Also test that the forcing variables correct no errors, which is weak exogeneity.
        """
        require_choice("shocks", shocks, SHOCKS)
        count = require_count("replicates", replicates, 0, MOST_REPLICATES)
        rng = np.random.default_rng(require_seed(seed))
        return ratio_test(rng, self._maximum, count, shocks, include_forcing)

    def bootstrap(
        self, replicates: int = 2000, seed: int | None = None, *, shocks: str = "normal"
    ) -> xr.Dataset:
        """Estimates from artificial samples (appendix A.2), laid out like a posterior of one chain.

        Each sample starts from the observed first values. A two-stage estimate follows its
        whole-sample dynamics until the short-run sample starts, and both stages are repeated.
        """
        require_choice("shocks", shocks, SHOCKS)
        problem, count = self._problem, require_count("replicates", replicates, 1, MOST_REPLICATES)
        each = 4.0 * problem.width * problem.layout.variables
        require_memory(count * each, f"A bootstrap of {count:,} replicates", "Use fewer.")
        return self._as_draws(self._maximum.replicates(_generators(seed)[0], count, shocks))

    def _as_draws(self, parameters: Parameters) -> xr.Dataset:
        values = parameters._asdict()
        arrays = {
            name: (("chain", "draw", *dims), values[name].reshape(1, -1, *values[name].shape[-2:]))
            for name, dims in self.bound.dims.items()
        }
        return xr.Dataset(arrays, self._problem.labels(self.bound.restrictions))

    def _resampler(self, shocks: str, seed: int | None) -> Resampler | None:
        if shocks == "normal":
            return None
        residuals = make_regime(self._problem, self._maximum.system, self._maximum.first).residuals
        return partial(draw_shocks, _generators(seed)[1], shocks, residuals)

    def forecast(
        self,
        horizon: int,
        seed: int | None = None,
        *,
        uncertainty: str = "all",
        replicates: int = 2000,
        paths_per_draw: int = 1,
        shocks: str = "normal",
        exog: pd.DataFrame | Mapping[str, Any] | None = None,
        check: bool = True,
    ) -> Forecast:
        """Simulate the paper's predictive distributions (appendix A).

        Parameters
        ----------
        horizon : int
        seed : int, optional
            With one seed, both choices of `uncertainty` use the same future shocks.
        uncertainty : {"all", "parameters", "shocks"}
            "shocks" holds the parameters at their estimates: the profile predictive likelihood. The
            others both take them from `bootstrap`: the bootstrap predictive distribution.
        replicates, paths_per_draw : int
            There are `paths_per_draw` paths for each of `replicates`.
        shocks : {"normal", "residuals", "pooled"}
            How shocks are drawn (appendix B): from a normal distribution; by resampling the
            residuals a date at a time (method 1); or by resampling single entries of the
            orthogonalised residuals (method 2). Only the first gives `Forecast.conditional`.
        exog : DataFrame or dict, optional
            Future values of the exogenous columns, as for `Fit.forecast`.
        check : bool
            Whether to warn of each problem that `Forecast.check` finds.

        Returns
        -------
        Forecast
        """
        require_choice("uncertainty", uncertainty, ("all", "parameters", "shocks"))
        require_choice("shocks", shocks, SHOCKS)
        paths = require_count("paths_per_draw", paths_per_draw)
        if uncertainty == "shocks":
            draws = self._as_draws(self._maximum.parameters)
            paths *= require_count("replicates", replicates)
        else:
            draws = self.bootstrap(replicates, seed, shocks=shocks)
        future = project(self.bound, draws, horizon, seed, "parameters", exog, paths)
        resample = self._resampler(shocks, seed)
        forecast = simulate(future) if resample is None else paths_alone(future, resample)
        remedies = self.bound.preparation.model._expectations().remedies
        misfits = judge_errors(
            self.residuals.to_numpy(), self.data[self.residuals.columns], remedies
        )
        return with_background(forecast, future, misfits, remedies)._warn(check)

    def probability_bands(
        self,
        event: Event,
        horizon: int,
        seed: int | None = None,
        *,
        coverage: float = 0.9,
        replicates: int = 400,
        paths_per_draw: int = 500,
        shocks: str = "normal",
        exog: pd.DataFrame | Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """An event's probability by date, with a band from not knowing the parameters.

        Each replicate gives a probability from its own `paths_per_draw` paths (appendix A.2). These
        add noise with an sd of up to 0.5 / sqrt(paths_per_draw), which widens the band a little.

        Returns
        -------
        DataFrame
            The mean ``probability``, and the ``low`` and ``high`` ends of the central `coverage`.
        """
        draws = self.bootstrap(replicates, seed, shocks=shocks)
        resample = self._resampler(shocks, seed)
        return probability_bands(
            self.bound, draws, event, horizon, seed, coverage, paths_per_draw, exog, resample
        )

    def __repr__(self) -> str:
        whole, recent = self._problem.observed.index, self.residuals.index
        lines = [
            f"Maximum likelihood: {self.model.describe()}",
            f"Long run from {whole[0]}, short run from {recent[0]}, to {whole[-1]}",
            f"Log likelihood {self.log_likelihood:.2f}; largest free root {self.largest_root:.3f}",
            "Relations, with standard errors:",
        ]
        for name, row in self.cointegration.iterrows():
            terms = (
                f"{value:+.4g}{f' ({error:.2g})' if error else ''} {term}"
                for (term, value), error in zip(
                    row.items(), self.standard_errors.loc[name], strict=True
                )
                if value or error
            )
            lines.append(f"  {name}: {'  '.join(terms)}")
        return "\n".join(lines + [_ASYMPTOTIC] * bool(self.bound.restrictions.owners))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _generators(seed: int | None) -> list[np.random.Generator]:
    """For artificial samples and for resampled shocks, apart from those that `project` spawns."""
    return np.random.default_rng(require_seed(seed)).spawn(12)[-2:]
