"""What a fitted trend VAR says about the past."""

import numpy as np
import pandas as pd
import xarray as xr

from fancast.data.frames import require_columns
from fancast.errors import InputError, require_finite
from fancast.models.base.fit import Fit
from fancast.models.trendvar.estimator import TrendVAREstimator
from fancast.models.trendvar.evidence import TrendVARIntegrand


class TrendVARFit(Fit):
    """A fitted `TrendVAR`. Its analyses return every draw; `fancast.bands` summarises them."""

    _integrand = TrendVARIntegrand

    _estimator: TrendVAREstimator

    def _chosen(self, variable: str | None) -> dict[str, str]:
        if variable is None:
            return {}
        require_columns(self._estimator.observed.columns, [variable], "the fit")
        return {"series": variable}

    def trend(self, variable: str | None = None) -> xr.DataArray:
        """Draws of the level that a series would settle at, (chain, draw, date).

        With no `variable`, of every series, along a last dimension.
        """
        return self.posterior["trend"].sel(self._chosen(variable))

    def volatility(self, variable: str | None = None) -> xr.DataArray:
        """Draws of the sd of a series' one-step error, leaving out outliers. See `trend`."""
        posterior, chosen = self.posterior, self._chosen(variable)
        usual = posterior["covariance"].isel(other_series=0, drop=True)
        usual = usual.copy(data=np.linalg.diagonal(posterior["covariance"].values)).sel(chosen)
        path = posterior["log_variance"]
        path = path.sel(chosen) if "series" in path.dims else path
        return ((xr.ufuncs.exp(path) * usual) ** 0.5).rename("volatility")

    def monthly(self, variable: str) -> xr.DataArray:
        """Draws of the months of a quarterly series, (chain, draw, date).

        In each draw they meet every published value. Those of "growth" are growth on the month
        before, at an annual rate. The rows that serve only as lags are included, and are fixed.
        """
        estimator, posterior = self._estimator, self.posterior
        if variable not in estimator.quarterly:
            have = ", ".join(map(repr, estimator.quarterly)) or "no series"
            raise InputError(f"{variable!r} is not quarterly. This model's quarterly has {have}.")
        values = estimator.gaps.completed(posterior)[
            ..., estimator.observed.columns.get_loc(variable)
        ]
        labels = {**posterior[["chain", "draw"]].coords, "date": estimator.data.index}
        return xr.DataArray(values.copy(), labels, ("chain", "draw", "date"), f"monthly {variable}")

    def outliers(self, probability: float = 0.5) -> pd.DataFrame:
        """The outliers that are at least this probable, by date and series.

        ``size`` is the posterior mean of the jump, given that there was one.
        """
        if not 0 < require_finite("probability", probability) <= 1:
            raise InputError(f"probability must be above 0 and at most 1, not {probability!r}.")
        if "outlier" not in self.posterior:
            raise InputError("This model has no outliers, since its prior's outlier_rate is 0.")
        jumps = self.posterior["outlier"]
        chance = (jumps != 0).mean(("chain", "draw")).to_series()
        mean, kept = jumps.mean(("chain", "draw")).to_series(), chance >= probability
        return pd.DataFrame({"probability": chance[kept], "size": mean[kept] / chance[kept]})
