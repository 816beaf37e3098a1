"""What the drifting VAR says about the past (Cogley, Morozov and Sargent 2003, section 4)."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fancast.compiling.kernels import Array, kernel
from fancast.data.dates import locate
from fancast.data.frames import require_columns
from fancast.errors import InputError, require_count, require_finite, warn
from fancast.inference.numerics.stability import all_stable
from fancast.models.results.fit import Fit
from fancast.models.results.own_units import as_trend, error_scales, trend_units, with_units
from fancast.models.tvpvar.bound import BoundTVPVAR
from fancast.models.tvpvar.problem import intercepts
from fancast.models.tvpvar.simulation import impact_matrices


@kernel
def _each_stable(coefficients: Array, skip: int) -> NDArray[np.bool_]:
    """For (draw, date, equation, regressor) coefficients, whether each VAR is stable."""
    stable = np.ones(coefficients.shape[:2], np.bool_)
    for draw in range(len(coefficients)):
        if not all_stable(coefficients[draw], skip):
            for t in range(coefficients.shape[1]):
                stable[draw, t] = all_stable(coefficients[draw, t : t + 1], skip)
    return stable


def _stable_only(
    coefficients: xr.DataArray, skip: int, what: str
) -> tuple[Array, NDArray[np.bool_]]:
    """The coefficients with zeros in place of explosive VARs, and which VARs are stable."""
    values = np.ascontiguousarray(coefficients.values)
    stable = _each_stable(values.reshape(-1, *values.shape[-3:]), skip).reshape(values.shape[:-2])
    if stable.all():
        return values, stable
    warn(
        f"The VAR is explosive in {1 - stable.mean():.1%} of draws and dates. It has no {what} "
        "there, so those values are NaN."
    )
    return np.where(stable[..., None, None], values, 0.0), stable


def _stationary_variance(lags: Array, covariance: Array) -> Array:
    """The variance of each variable in a batch of stable VARs, by doubling the companion form."""
    count, size = lags.shape[-2:]
    power = np.broadcast_to(np.eye(size, k=-count), (*lags.shape[:-2], size, size)).copy()
    power[..., :count, :] = lags
    variance = np.zeros_like(power)
    variance[..., :count, :count] = covariance
    for _ in range(60):
        variance += power @ variance @ power.mT
        power = power @ power
        if np.abs(power).max() < 1e-12:
            break
    return np.diagonal(variance, axis1=-2, axis2=-1)[..., :count]


def _like(
    source: xr.DataArray, values: Array, name: str, **extra: Sequence[object]
) -> xr.DataArray:
    """Label `values` with the chains, draws and dates of `source`, then the `extra` dimensions."""
    leading = {dim: source[dim] for dim in ("chain", "draw", "date") if dim in source.dims}
    return xr.DataArray(values, leading | extra, (*leading, *extra), name=name)


def _covariance(posterior: xr.Dataset) -> xr.DataArray:
    impact, log_variance = impact_matrices(posterior), posterior["log_variance"]
    names = list(posterior["series"].values)
    return _like(log_variance, impact @ impact.mT, "covariance", series=names, other_series=names)


class TVPVARFit(Fit):
    """A fitted `TVPVAR`. Its analyses return every draw; `fancast.bands` summarises them."""

    bound: BoundTVPVAR

    def core_inflation(
        self,
        variable: str = "inflation",
        at_mean: bool = False,
        exog: Mapping[str, float] | None = None,
    ) -> xr.DataArray:
        """The mean that `variable` would settle at if the coefficients stopped drifting.

        Equation (39): its element of (I - A[t])^-1 mu[t], with A the sum of the lag matrices and mu
        the constants plus the exogenous columns' effects. It is NaN, with a warning, where the VAR
        is explosive. For a level, such as a price index, it is growth in percent a year, as the
        coordinate ``units`` then says.

        Parameters
        ----------
        variable : str
            Any variable: for an interest rate this is its local long-run level.
        at_mean : bool
            Evaluate at the posterior mean of the coefficients, as the paper's Figure 1 does.
        exog : dict, optional
            The value at which each exogenous column settles. By default, its mean over the sample.
            For a level, give its growth in percent a year.

        Returns
        -------
        DataArray (chain, draw, date), or (date,) with `at_mean`
        """
        at, coefficients = self._position(variable), self.posterior["coefficients"]
        settled, skip = self._settled({} if exog is None else exog), self.bound.problem.skip
        if at_mean:
            coefficients = coefficients.mean(("chain", "draw"))
        values, stable = _stable_only(coefficients, skip, "long-run mean")
        count, intercept = values.shape[-2], intercepts(values, settled[None])
        summed = values[..., skip:].reshape(*values.shape[:-1], -1, count).sum(axis=-2)
        core = np.linalg.solve(np.eye(count) - summed, intercept[..., None])[..., at, 0]
        means = _like(coefficients, np.where(stable, core, np.nan), f"core {variable}")
        return as_trend(self.bound, means.assign_coords(series=variable)).drop_vars("series")

    def spectrum(
        self,
        variable: str = "inflation",
        dates: Sequence[object] | None = None,
        frequencies: int = 41,
        draws: int = 400,
        at_mean: bool = False,
    ) -> xr.DataArray:
        """The normalised spectrum of `variable` at each date, equations (40) and (41).

        It is 1 at every frequency for white noise; power near zero means persistence. Any
        exogenous columns are held still. For a level, it is that of its growth.

        Parameters
        ----------
        variable : str
        dates : list of dates, optional
            By default, all.
        frequencies : int
            How many, evenly spaced from 0 to 0.5 cycles a period.
        draws : int
            About how many evenly spaced posterior draws to use.
        at_mean : bool
            Evaluate at the posterior means of the coefficients and of R, as the paper does.

        Returns
        -------
        DataArray (chain, draw, date, frequency), or (date, frequency) with `at_mean`
        """
        at, posterior = self._position(variable), self.posterior
        cycles = np.linspace(0, 0.5, require_count("frequencies", frequencies, 2))
        if dates is not None:
            index, wanted = posterior.indexes["date"], np.atleast_1d(np.array(dates, dtype=object))
            if not len(wanted):
                raise InputError("dates is empty. Name at least one, or leave it out for all.")
            posterior = posterior.isel(date=[locate(index, date, "the sample") for date in wanted])
        if not at_mean:
            total = posterior.sizes["chain"] * posterior.sizes["draw"]
            every = max(1, total // require_count("draws", draws))
            posterior = posterior.isel(draw=slice(None, None, every))
        coefficients, covariance = posterior["coefficients"], _covariance(posterior)
        if at_mean:
            coefficients = coefficients.mean(("chain", "draw"))
            covariance = covariance.mean(("chain", "draw"))
        values, stable = _stable_only(coefficients, self.bound.problem.skip, "spectrum")
        count, lags = values.shape[-2], values[..., self.bound.problem.skip :]
        by_lag = lags.reshape(*values.shape[:-1], -1, count)
        power = np.empty((*stable.shape, len(cycles)))
        for column, cycle in enumerate(cycles):
            phases = np.exp(-2j * np.pi * cycle * np.arange(1, by_lag.shape[-2] + 1))
            polynomial = np.eye(count) - np.einsum("...ilj,l->...ij", by_lag, phases)
            gain = np.linalg.solve(polynomial.mT, np.eye(count)[at])
            power[..., column] = np.einsum(
                "...i,...ij,...j->...", gain, covariance.values, gain.conj()
            ).real
        variance = _stationary_variance(lags, covariance.values)[..., at]
        normalised = power / np.where(stable, variance, np.nan)[..., None]
        return _like(coefficients, normalised, f"spectrum of {variable}", frequency=list(cycles))

    def innovation_covariance(self) -> xr.DataArray:
        """R[t] = B^-1 H[t] B^-T, equation (23): (chain, draw, date, series, other_series).

        It is in the units of `core_inflation`. For a positive series, that is at its value then.
        """
        covariance, scales = _covariance(self.posterior), self._error_scales()
        covariance.values *= scales[:, :, None] * scales[:, None]
        return covariance

    def _error_scales(self) -> Array:
        names, dates = list(self.bound.observed), self.posterior.indexes["date"]
        return error_scales(self.bound, names, dates)

    def innovation_sd(self) -> xr.DataArray:
        """The standard deviation of each equation's error: (chain, draw, date, series)."""
        covariance = self.innovation_covariance()
        sd = np.sqrt(np.diagonal(covariance.values, axis1=-2, axis2=-1))
        names = list(self.bound.observed)
        units = [trend_units(self._preparation, name) for name in names]
        return with_units(_like(covariance, sd, "innovation sd", series=names), units)

    def volatility(self, variable: str | None = None) -> xr.DataArray:
        """Draws of the sd of a series' one-step error, leaving out outliers: `innovation_sd`."""
        return self.innovation_sd().sel(self._chosen(variable)).rename("volatility")

    def innovation_correlation(self) -> xr.DataArray:
        """The errors' correlations: (chain, draw, date, series, other_series)."""
        covariance = self.innovation_covariance()
        sd = np.sqrt(np.diagonal(covariance.values, axis1=-2, axis2=-1))
        return (covariance / (sd[..., :, None] * sd[..., None, :])).rename("correlation")

    def log_determinant(self) -> xr.DataArray:
        """log det R[t], the paper's total prediction variance: (chain, draw, date)."""
        log_variance = self.posterior["log_variance"] + 2 * np.log(self._error_scales())
        return log_variance.sum("series").rename("log det R")

    def _settled(self, exog: Mapping[str, float]) -> Array:
        """The exogenous columns' means, apart from those to which `exog` gives a value."""
        names, values = self.bound.exogenous, self.bound.problem.outside.mean(axis=0)
        if not isinstance(exog, Mapping):
            raise InputError(f"exog must be a dict, such as {{'oil': 0}}, not {exog!r:.60}.")
        for name, value in exog.items():
            if name not in names:
                raise InputError(
                    f"exog has {name!r}, which is not an exogenous column of the model."
                )
            settled = require_finite(f"exog[{name!r}]", value)
            values[names.index(name)] = self._preparation.to_trend(name, settled)
        return values

    def _position(self, variable: str) -> int:
        names = [str(name) for name in self.posterior["series"].values]
        require_columns(names, [variable], "the fit")
        return names.index(variable)
