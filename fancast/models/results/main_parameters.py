"""The few quantities of a posterior that a summary or a trace plot should show."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

MOST = 40  #: elements, which is as many panels as ArviZ draws by default
_LARGEST_MATRIX = 16  #: elements, above which a VAR's coefficients are shown by their own lags
_DETAILS = ("gap", "censored", "initial_date", "coefficient", "entry")
_SAMPLE = ("chain", "draw")


def _reduced(posterior: xr.Dataset) -> Iterator[tuple[str, xr.DataArray]]:
    """Each path at its last date, and each large matrix by what is on its diagonal."""
    for key, draws in posterior.items():
        name = str(key)
        if set(_DETAILS) & set(draws.dims) or ("date" in draws.dims and "outlier" in name):
            continue
        if "date" in draws.dims:
            name, draws = f"last_{name}", draws.isel(date=-1, drop=True)
        if "other_series" in draws.dims and "series" in draws.dims:
            own = xr.DataArray(range(draws.sizes["series"]), {"series": draws["series"]})
            name = name.replace("covariance", "variance")
            draws = draws.isel(series=own, other_series=own, drop=True)
        elif {"equation", "regressor"} <= set(draws.dims) and draws[0, 0].size > _LARGEST_MATRIX:
            lags = draws["equation"].astype(object) + ".L1"
            if lags.isin(draws["regressor"]).all():
                name = f"{name}_own_lag"
                draws = draws.sel(equation=draws["equation"], regressor=lags, drop=True)
        yield name, draws.reset_coords(drop=True)


def _moving(name: str, draws: xr.DataArray) -> xr.DataArray | None:
    """Without any elements that the model fixes, which ArviZ cannot judge."""
    values = draws.values.astype(float).reshape(*draws.shape[:2], -1)
    moves = np.ptp(values, axis=(0, 1)) > 1e-12 * np.abs(values).max(axis=(0, 1))
    if not moves.any() or moves.all():
        return draws if moves.any() else None
    labels = np.array(
        [", ".join(map(str, np.atleast_1d(x))) for x in draws[0, 0].to_series().index]
    )
    coords = {**{dim: draws[dim] for dim in _SAMPLE}, f"{name}_element": labels[moves]}
    return xr.DataArray(values[..., moves], coords, list(coords))


def main_parameters(posterior: xr.Dataset, series: str | None) -> xr.Dataset:
    """See `Fit.main_parameters`."""
    found = {}
    for name, draws in _reduced(posterior):
        if series is not None:
            own = [dim for dim in ("equation", "series") if series in draws.indexes.get(dim, ())]
            draws = draws.sel(dict.fromkeys(own[:1], series), drop=True)
        if (moving := _moving(name, draws)) is not None:
            found[name] = moving
    by_size = sorted(found, key=lambda name: found[name].size)
    totals = np.cumsum([found[name][0, 0].size for name in by_size])
    kept = by_size[: max(1, int(np.sum(totals <= MOST)))]
    return xr.Dataset({name: draws for name, draws in found.items() if name in kept})
