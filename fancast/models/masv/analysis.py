"""What a moving-average stochastic volatility model says about the past."""

import math
import zlib
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fancast.errors import InputError, require_count, require_seed
from fancast.inference.chains import single_threaded
from fancast.models.contract.fields import frozen_numbers
from fancast.models.masv.bound import BoundMASV
from fancast.models.masv.ma_density import (
    log_conditionals,
    log_posterior_ordinate,
    log_prior_ordinate,
    term_range,
)
from fancast.models.results.fit import Fit
from fancast.models.results.own_units import as_trend, as_volatility

_FEWEST_DRAWS = 20


class MASVFit(Fit):
    """The fit of an `MASV`. See `Fit`."""

    bound: BoundMASV

    def trend(self, variable: str | None = None) -> xr.DataArray:
        """Draws of the trend tau[t], (chain, draw, date).

        Beside an autoregression, the posterior's ``trend`` is a drifting intercept, and this is
        that over 1 - sum(ar): where the series would settle. It takes any regressors to be zero.
        For a level it is growth in percent a year, as the coordinate ``units`` then says.
        """
        self._chosen(variable)
        if "trend" not in self.bound.dims:
            raise InputError("This model has no trend. Fit one with mean=fc.Trend().")
        return as_trend(self.bound, (self.posterior["trend"] * self._multiplier()).rename("trend"))

    def _multiplier(self) -> xr.DataArray | float:
        """The lasting effect on the series of a unit step in its intercept."""
        return 1 / (1 - self.posterior["ar"].sum("ar_lag")) if "ar" in self.bound.dims else 1.0

    def volatility(self, variable: str | None = None, *, of: str = "errors") -> xr.DataArray:
        """Draws of a standard deviation, (chain, draw, date), in the units of `trend`.

        Parameters
        ----------
        variable : str, optional
            The model's one series.
        of : {"errors", "trend"}
            That of the shock u[t], exp(h[t] / 2), or that of the trend's step, exp(g[t] / 2).
            For Student-t shocks it is their scale, which leaves out ``outlier_scale``.
        """
        self._chosen(variable)
        if of not in ("errors", "trend"):
            raise InputError(f"of must be 'errors' or 'trend', not {of!r}.")
        if of == "trend":
            self.trend()
        posterior, prefix = self.posterior, "trend_" if of == "trend" else ""
        if prefix + "log_variance" in posterior:
            sd = xr.ufuncs.exp(posterior[prefix + "log_variance"] / 2)
        else:
            sd = posterior[prefix + "variance"] ** 0.5
            sd = sd.expand_dims(date=self.bound.observed.index, axis=-1)
        if of == "trend":
            sd = sd * self._multiplier()
        return as_volatility(self.bound, sd.rename("volatility"))

    def _ma_lag(self, lag: int | None) -> int:
        """Check that the density of this MA term, by default the last, can be estimated."""
        self._require_unedited("The density of an MA term", "Plot its draws instead.")
        if not self.model.ma:
            raise InputError("This model has no MA term. Fit one with ma=1 or more.")
        lag = self.model.ma if lag is None else require_count("lag", lag, maximum=self.model.ma)
        draws = self.posterior["ma"].values[..., lag - 1]
        if draws.shape[1] < _FEWEST_DRAWS or not np.ptp(draws):
            raise InputError(
                f"The density of an MA term needs {_FEWEST_DRAWS} or more different draws in each "
                "chain. Fit again with more draws."
            )
        return lag

    def ma_density(
        self, lag: int | None = None, values: ArrayLike | None = None, draws: int = 1000
    ) -> pd.Series:
        """The posterior density of an MA term (Chan 2013, figures 5 and 6).

        It is the average over draws of p(psi[lag] | y, the variances, the other terms), so it is
        smooth with no bandwidth to choose.

        Parameters
        ----------
        lag : int, optional
            Which term. By default, the last.
        values : array, optional
            Where to evaluate it. By default, 200 points that span the posterior.
        draws : int
            About how many evenly spaced posterior draws to average over.

        Returns
        -------
        Series
            The density, indexed by the value of the term.
        """
        lag, posterior = self._ma_lag(lag), self.posterior
        chains, each = posterior.sizes["chain"], posterior.sizes["draw"]
        wanted = max(require_count("draws", draws), chains * _FEWEST_DRAWS)
        posterior = posterior.isel(draw=slice(None, None, max(1, chains * each // wanted)))
        if values is None:
            edges = np.linspace(*term_range(posterior, lag), 201)
            points = (edges[1:] + edges[:-1]) / 2
        else:
            points = np.ravel(frozen_numbers("values", values))
        density = np.exp(log_conditionals(self.bound, posterior, lag, points))
        result = pd.Series(density.mean(axis=(0, 1)), pd.Index(points, name=f"ma{lag}"))
        result.attrs["lag"] = lag
        return result.rename("density")

    def _densities_at_zero(self, seed: int | None, bridge: bool) -> tuple[int, Any, Any, int]:
        """The last MA term's lag, its log prior and posterior densities, and the extra chains."""
        order, own = self._ma_lag(None), zlib.crc32(self.posterior["ma"].values.tobytes())
        rng = np.random.default_rng(own if seed is None else [own, require_seed(seed) or 0, 1])
        with single_threaded():
            posterior, chains = log_posterior_ordinate(self.bound, self.posterior, rng, bridge)
        if not math.isfinite(posterior.value + posterior.error):
            raise InputError(
                "The posterior density at zero is too small to estimate: with this MA term at "
                "zero, the draws are not invertible or not stationary. Fit again with more draws, "
                "or difference the series."
            )
        return order, log_prior_ordinate(order, self.model.prior.ma_variance), posterior, chains
