"""What a fitted structural VAR adds to every fit."""

from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fancast.compiling.kernels import Array
from fancast.errors import InputError
from fancast.models.components.outliers import outlier_facts
from fancast.models.results.fit import Fit
from fancast.models.results.own_units import UNITS, trend_units
from fancast.models.shocks.responses import UNCLEAR
from fancast.models.shocks.structures import ROTATION, shock_names
from fancast.models.svar.bound import BoundStructuralVAR
from fancast.models.svar.identification import listed

#: A shock counts as weakly identified if its `shock_agreement` is lower.
WEAK_AGREEMENT = 0.75


class StructuralVARFit(Fit):
    """A fitted `StructuralVAR`. See `Fit` for forecasts, responses and decompositions."""

    bound: BoundStructuralVAR

    def steady_states(self) -> pd.DataFrame:
        """The prior and posterior mean and 95% interval of each steady state and shift.

        Rows are (term, variable), where the term is "steady state" or the name of a regime column.
        A level's are growth in percent a year, as a column ``units`` then says.
        """
        bound, posterior = self.bound, self.posterior
        if not bound.adjusted:
            raise InputError(
                "This model has no steady-state parameters. Fit it with steady_state= and some "
                "intervals, or with steady_state={} for wide priors."
            )
        draws = posterior["steady_state"].values[:, :, None]
        if bound.shifts:
            draws = np.concatenate([draws, posterior["steady_state_shift"].values], axis=2)
        problem, units = bound.problem, bound.units
        centre = units.level_offset + units.scale * problem.level_mean
        half = ndtri(0.975) * units.scale * problem.level_sd
        ends = [self._in_own_units(centre + side * half, centre) for side in (-1, 1)]
        draws = self._in_own_units(draws, draws)
        low, high = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
        columns = {
            "prior 2.5%": ends[0],
            "prior 97.5%": ends[1],
            "mean": draws.mean(axis=(0, 1)),
            "2.5%": low,
            "97.5%": high,
        }
        index = pd.MultiIndex.from_product(
            [["steady state", *bound.shifts], bound.observed.columns],
            names=["term", "variable"],
        )
        table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
        labels = [trend_units(self._preparation, name) for _, name in index]
        return table.assign(**{UNITS: labels}) if any(labels) else table

    def _in_own_units(self, terms: Array, around: Array) -> Array:
        """A steady state and its shifts, (..., term, variable). They shift that in `around`."""
        preparation, result = self._preparation, terms.copy()
        for at, name in enumerate(self.bound.observed):
            if name in preparation.logged:
                start, read = around[..., :1, at], partial(preparation.from_trend, name)
                result[..., 0, at] = read(terms[..., 0, at])
                result[..., 1:, at] = read(start + terms[..., 1:, at]) - read(start)
        return result

    def shock_agreement(self) -> pd.Series:
        """How firmly the data pin down each shock, from 0 to 1.

        It is the mean correlation between two posterior draws' versions of the shock, under the
        mean covariance. Near 1, the draws agree on what the shock is. Well below, they mix it with
        others, although the pattern passes the rank condition.
        """
        posterior = self.posterior
        names = shock_names(self.bound, posterior)
        covariance = posterior["covariance"].values.mean(axis=(0, 1))
        if "contemporaneous" in posterior:
            rows = posterior["contemporaneous"].values
        else:
            rows = np.linalg.inv(np.linalg.cholesky(posterior["covariance"].values))
        if ROTATION in posterior:
            rows = posterior[ROTATION].values.mT @ rows
        rows = rows @ np.linalg.cholesky(covariance)
        centre = (rows / np.linalg.norm(rows, axis=-1, keepdims=True)).mean(axis=(0, 1))
        return pd.Series(np.vecdot(centre, centre), pd.Index(names, name="shock"), name="agreement")

    def _doubts(self, shocks: Sequence[str]) -> list[str]:
        if self.identification is not None:
            return super()._doubts(shocks)
        return [*self._weak(shocks), *self._unsigned(shocks)]

    def _unsigned(self, shocks: Sequence[str]) -> list[str]:
        """A positive coefficient in a simultaneous equation does not make the impact positive."""
        bound, impact, found = self.bound, self.posterior["impact"], []
        assert bound.pattern is not None
        for name, own in zip(bound.pattern.shocks, bound.pattern.own, strict=True):
            variable = bound.observed.columns[own]
            falls = float((impact.sel(shock=name, series=variable) < 0).mean())
            if name in shocks and falls > UNCLEAR:
                found.append(f"{name!r} lowers {variable!r} in {falls:.0%}")
        if not found:
            return []
        return [
            "A shock should raise its own variable on impact, but among the draws "
            f"{', and '.join(found)}. It may not be the shock that its name says. Add a zero to "
            "its equation, or name it by its signs with fit.identify."
        ]

    def _weak(self, shocks: Sequence[str]) -> list[str]:
        agreement = self.shock_agreement()[self.bound.problem.simultaneous]
        if not (weak := [name for name in shocks if agreement.get(name, 1.0) < WEAK_AGREEMENT]):
            return []
        return [
            f"The data identify {listed(weak)} only weakly: see fit.shock_agreement(). The draws "
            "disagree on what such a shock is, and their signs are a convention, so a band that "
            "excludes 0 is no evidence of an effect. More zeros in the pattern would sharpen it."
        ]

    def add_prior_predictive(self, draws: int = 500, seed: int | None = None) -> Self:
        """See `Fit.add_prior_predictive`."""
        if not self.bound.problem.covariance_dof:
            raise InputError(
                "Jeffreys' prior is improper, so nothing can be drawn from it. Use "
                "covariance='inverse_wishart' in the prior."
            )
        return super().add_prior_predictive(draws, seed)

    def _facts(self) -> dict[str, str]:
        facts, pattern = super()._facts(), self.bound.pattern
        if pattern is not None and self.identification is None:
            text = f"over-identified by {pattern.surplus}" if pattern.surplus else "just identified"
            if local := pattern.possibly_ambiguous():
                text += f"; shown only locally for {listed(local)}"
            facts["Shocks"] = f"{', '.join(pattern.shocks)} ({text})"
        return facts | outlier_facts(self.bound.weights)
