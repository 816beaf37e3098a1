"""What a fitted VECM says about its long run."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from fancast.errors import require_count
from fancast.forecasting.expressions import Event
from fancast.models.components.outliers import outlier_facts
from fancast.models.results.bands import bands
from fancast.models.results.fit import Fit
from fancast.models.results.own_units import with_units
from fancast.models.vecm.bound import BoundVECM
from fancast.models.vecm.simulation import explosive, probability_bands, stacked


class VECMFit(Fit):
    """A `VECM` with its posterior."""

    bound: BoundVECM

    @cached_property
    def explosive_share(self) -> float:
        """The share of draws with an explosive root. The prior does not rule them out."""
        return float(explosive(self.bound.problem, stacked(self.posterior)).mean())

    def free_coefficients(self) -> pd.DataFrame:
        """Posterior quantiles of each estimated coefficient, by relation and term.

        Under ``rank`` they are ratios that have no mean, so use these and not a mean and sd. A
        series that `series` shows in logs has the coefficient of its log.
        """
        free = self.bound.restrictions.free.T.ravel() > 0
        table = bands(self.posterior["cointegration"]).stack(row=("relation", "term"))
        return table.T.to_pandas()[free]

    def disequilibria(self) -> xr.DataArray:
        """Each relation's distance from its sample mean: (chain, draw, date, relation).

        Each draw uses its own values in any gaps. Where series enter the relations in logs, the
        coordinate ``units`` names them.
        """
        problem, vectors = self.bound.problem, self.posterior["cointegration"]
        restricted = problem.known(problem.data.index, problem.data, 1)[1]
        values, count = problem.gaps.completed(self.posterior), len(problem.variables)
        beta = vectors.values.mT
        relations = values @ beta[..., :count, :] + restricted @ beta[..., count:, :]
        labels = {
            "chain": vectors["chain"],
            "draw": vectors["draw"],
            "date": problem.data.index,
            "relation": vectors["relation"],
        }
        centred = relations - relations.mean(axis=-2, keepdims=True)
        distances = xr.DataArray(centred, labels, tuple(labels), "disequilibrium")
        return with_units(distances, [self._in_logs()])

    def _in_logs(self) -> str:
        logged = [name for name in self.bound.data if name in self._preparation.logged]
        return f"with {', '.join(logged)} in logs" if logged else ""

    def probability_bands(
        self,
        event: Event,
        horizon: int,
        seed: int | None = None,
        *,
        coverage: float = 0.9,
        draws: int = 400,
        paths_per_draw: int = 500,
        exog: pd.DataFrame | Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """An event's probability by date, with a band from unknown parameters and missing values.

        About `draws` evenly spaced draws are used. See `VECMEstimate.probability_bands`.
        """
        total = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        every = max(1, total // require_count("draws", draws))
        thinned = self.posterior.isel(draw=slice(None, None, every))
        return probability_bands(
            self.bound, thinned, event, horizon, seed, coverage, paths_per_draw, exog
        )

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | outlier_facts(self.bound.weights)
        return facts | {"Explosive": f"{self.explosive_share:.1%} of draws"}
