"""From a posterior to a forecast, the same way for every family."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fancast.data.dates import as_periods, future_dates
from fancast.data.frames import dated_frame, gap_labels, require_columns
from fancast.data.limits import LONGEST_HORIZON, require_paths
from fancast.data.memory import require_memory
from fancast.errors import InputError, require_choice, require_count, require_seed, warn
from fancast.forecasting.checks import quoted
from fancast.forecasting.deferred import deferred
from fancast.forecasting.dynamics import LARGE, Dynamics
from fancast.forecasting.forecast import DIMENSIONS, Forecast
from fancast.forecasting.piecewise import Piecewise
from fancast.inference.chains import single_threaded
from fancast.inference.compiled import Array
from fancast.inference.numerics.stability import each_stable
from fancast.models.base.estimator import Estimator
from fancast.models.base.floors import floor_table
from fancast.models.base.forecast_request import UNCERTAINTY, ForecastRequest
from fancast.models.base.gaps import Gaps

_LARGEST_LOG = 300.0  # of a level, so that it and its square are finite and above zero


class Projection(NamedTuple):
    """Everything that determines a forecast's paths."""

    request: ForecastRequest
    dynamics: Dynamics
    shocks: Array  #: (sample, step, shock), standard normal
    history: pd.DataFrame  #: as the model saw it
    floors: pd.DataFrame | None = None  #: a `floor_table` of the past and the future
    levels: pd.DataFrame | None = None  #: see `Estimator.levels`
    gaps: Gaps | None = None  #: by default, ``missing`` is what `history` lacks


def project(
    estimator: Estimator,
    posterior: xr.Dataset,
    horizon: int,
    seed: int | None,
    uncertainty: str,
    exog: pd.DataFrame | Mapping[str, Any] | None,
    paths_per_draw: int,
    levels: pd.DataFrame | None = None,
) -> Projection:
    """Check the arguments of `Fit.forecast`, and draw the future parameters and shocks."""
    require_choice("uncertainty", uncertainty, UNCERTAINTY)
    horizon = require_count("horizon", horizon, maximum=LONGEST_HORIZON)
    history = estimator.data[estimator.observed.columns]
    dates = future_dates(history.index, horizon)
    shock_rng, *other_rngs = np.random.default_rng(require_seed(seed)).spawn(4)
    request = ForecastRequest(
        posterior,
        dates,
        UNCERTAINTY[uncertainty],
        require_paths(posterior.sizes["chain"] * posterior.sizes["draw"], paths_per_draw),
        future_values(exog, estimator.exogenous, dates, list(history.columns)),
        *other_rngs,
    )
    require_forecast_memory(request, 8 * history.shape[1])
    with single_threaded():
        dynamics = estimator.dynamics(request)
    shocks = shock_rng.standard_normal((request.samples, horizon, dynamics.shock_count))
    floors = None
    if estimator.floors:
        floors = floor_table(estimator.floors, history.index.append(dates), list(history.columns))
    return Projection(request, dynamics, shocks, history, floors, levels, estimator.gaps)


def require_forecast_memory(request: ForecastRequest, per_step: int) -> None:
    """Refuse a forecast that cannot hold `per_step` numbers for each path and step."""
    require_memory(
        float(request.samples) * request.horizon * per_step,
        f"A forecast of {request.samples:,} paths and {request.horizon} steps",
        "Use a shorter horizon or fewer paths_per_draw.",
    )


def explosive(dynamics: Dynamics, request: ForecastRequest) -> NDArray[np.bool_]:
    """Which paths have a root on or outside the unit circle, where lags do not change."""
    lags = dynamics.lags[:: request.paths_per_draw]
    return np.repeat(~each_stable(lags.copy(), 0), request.samples // len(lags))


def fixed_dynamics(
    request: ForecastRequest, size: int, systems: Callable[[ForecastRequest], Dynamics]
) -> Dynamics:
    """The `systems` of a VAR with `size` lags of all series, with its `explosive` paths marked.

    `systems` must draw no random numbers, since for a large VAR it is called on parts of `request`.
    """
    if size <= LARGE or not request.sources.parameters:
        dynamics = systems(request)
        return replace(dynamics, unstable=explosive(dynamics, request))

    def mark() -> NDArray[np.bool_]:
        single = replace(request, paths_per_draw=1)
        draws = Piecewise(single.samples, lambda rows: systems(single.part(rows)))
        marks = [explosive(draws.part(rows), single.part(rows)) for rows in draws.blocks()]
        return np.concatenate(marks).repeat(request.paths_per_draw)

    return Piecewise(request.samples, lambda rows: systems(request.part(rows)), mark)


def _quietly[T](work: Callable[[], T]) -> Callable[[], T]:
    """`work` on one thread. Paths that overflow are refused afterwards."""

    def quiet() -> T:
        with single_threaded(), np.errstate(over="ignore", invalid="ignore"):
            return work()

    return quiet


def simulate(projection: Projection, lazily: bool = False) -> Forecast:
    """Run each path's system on its shocks.

    If it is large, or `lazily`, the moments wait until they are read, and keep the systems alive.
    """
    dynamics, shocks, shape = projection.dynamics, projection.shocks, projection.shocks.shape
    paths = _quietly(lambda: dynamics.paths(shocks))()
    mean, variance = _quietly(lambda: dynamics.paths(np.zeros(shape))), _quietly(dynamics.variances)
    if dynamics.size <= LARGE and not lazily:
        return assemble(projection, paths, mean(), np.broadcast_to(variance(), paths.shape))
    sizes = dict(zip(DIMENSIONS, paths.shape, strict=True))
    return assemble(projection, paths, deferred(mean, sizes), deferred(variance, sizes))


def _marks(dynamics: Dynamics, samples: int) -> tuple[xr.Variable, tuple[str, ...]]:
    """The coordinate ``unstable``, and any note on it."""
    if isinstance(dynamics, Piecewise) and dynamics.mark:
        return deferred(_quietly(dynamics.mark), {"sample": samples}, bool), ()
    unstable = np.zeros(samples, bool) if dynamics.unstable is None else dynamics.unstable
    note = (
        f"{dynamics.unstable_note} This affects {unstable.sum():,} of {samples:,} paths, marked by "
        "forecast.draws.unstable."
    )
    notes = (note,) if dynamics.unstable_note and unstable.any() else ()
    return xr.Variable("sample", unstable), notes


def assemble(
    projection: Projection, paths: Array, mean: Array | xr.Variable, variance: Array | xr.Variable
) -> Forecast:
    """Label paths and their moments, each (sample, step, N), leaving out any latent series.

    They are in the model's terms. Here shadow values meet their floors, and logs become levels.
    """
    request, dynamics, _, history, floors, levels, _ = projection
    count, samples = history.shape[1], request.samples
    paths, mean, variance = paths[..., :count], mean[..., :count], variance[..., :count]
    if not (finite := np.isfinite(paths).all(axis=(0, 2))).all():
        raise InputError(
            f"Some paths are so explosive that they overflow at step {finite.argmin() + 1}. "
            "Use a shorter horizon, or a model restricted to be stable."
        )
    forecast = Forecast.from_draws(paths, history)
    chain, draw = np.divmod(
        np.arange(samples) // request.paths_per_draw, request.posterior.sizes["draw"]
    )
    unstable, notes = _marks(dynamics, samples)
    draws = forecast.draws.assign_coords(
        chain=("sample", chain), draw=("sample", draw), unstable=unstable
    )
    moments = {"mean": (DIMENSIONS, mean), "variance": (DIMENSIONS, variance)}
    missing = None
    if "missing" in request.posterior:
        gaps, values = request.posterior["gap"].values.tolist(), request.by_path("missing")
        if projection.gaps is not None:
            gaps, values = projection.gaps.as_published(values)
        values = np.broadcast_to(values, (samples, len(gaps))).copy()
        missing = xr.DataArray(values, {"gap": gaps}, ("sample", "gap"), "missing")
    forecast = replace(
        forecast,
        missing=missing,
        draws=draws,
        conditional=xr.Dataset(moments, forecast.draws.coords),
        notes=notes,
    )._floored(floors)
    return forecast if levels is None else _in_levels(forecast, levels)


def _in_levels(forecast: Forecast, levels: pd.DataFrame) -> Forecast:
    """Undo the logs of the series in `levels`, in everything but the conditional moments."""

    def undone(array: xr.DataArray, chosen: np.ndarray) -> xr.DataArray:
        logs = array.values.clip(-_LARGEST_LOG, _LARGEST_LOG)
        return array.copy(data=np.exp(logs, out=array.values.copy(), where=chosen))

    history, missing, moments = forecast.history, forecast.missing, forecast.conditional
    logged = history.columns.isin(levels.columns)
    if missing is not None:
        gaps = gap_labels(levels)
        missing = undone(missing, np.isin(missing["gap"].values, gaps))
    if moments is not None:
        marks = np.tile(logged, (len(forecast.weights), 1))
        moments = moments.assign(in_logs=(("sample", "variable"), marks))
    return replace(
        forecast,
        draws=undone(forecast.draws, logged),
        history=history.assign(**levels),
        missing=missing,
        conditional=moments,
    )


def future_values(
    exog: pd.DataFrame | Mapping[str, Any] | None,
    names: Sequence[str],
    dates: pd.PeriodIndex,
    endogenous: Sequence[str] = (),
) -> pd.DataFrame:
    """The values of the exogenous columns `names` on `dates`."""
    if not names:
        if exog is not None:
            raise InputError(
                "This model has no exogenous columns. Leave exog out; to set the path of a "
                "variable, use given=."
            )
        return pd.DataFrame(index=dates)
    wanted = f"{', '.join(map(repr, names))} from {dates[0]} to {dates[-1]}"
    if exog is None:
        raise InputError(
            f"The forecast needs the future values of {wanted}. Pass a dated frame as exog=, or a "
            f"dict such as {{{names[0]!r}: 0}}."
        )
    if isinstance(exog, pd.DataFrame) and isinstance(exog.index, pd.RangeIndex):
        exog = {name: exog[name].to_numpy() for name in exog}
    if isinstance(exog, Mapping | pd.DataFrame):
        _require_exogenous(exog, names, endogenous, dates)
    if isinstance(exog, Mapping):
        require_columns(exog, names, "exog")
        try:
            exog = pd.DataFrame({name: exog[name] for name in names}, index=dates)
        except ValueError:
            raise InputError(f"exog needs {len(dates)} values each, for {wanted}.") from None
    frame = dated_frame(exog)
    require_columns(frame.columns, names, "exog")
    frame = frame[list(names)].reindex(dates)
    for name in frame.columns[frame.isna().any()]:
        raise InputError(
            f"exog has no value of {name!r} for {dates[frame[name].isna()][0]}. It needs {wanted}."
        )
    return frame


def _require_exogenous(
    exog: pd.DataFrame | Mapping[str, Any],
    names: Sequence[str],
    endogenous: Sequence[str],
    dates: pd.PeriodIndex,
) -> None:
    """Let no future value go unused in silence. A frame may be a whole data set, so only warn."""
    others = [name for name in exog if name not in names]
    if others and isinstance(exog, pd.DataFrame):
        future = exog.set_axis(as_periods(exog.index)).pipe(lambda f: f[f.index.isin(dates)])
        others = [name for name in others if future[name].notna().any(axis=None)]
    if inside := [name for name in others if name in endogenous]:
        message = (
            f"exog has values of {quoted(inside)}, which the model forecasts, so they cannot be "
            "used there. To condition on them, pass them in given=."
        )
        if not isinstance(exog, pd.DataFrame):
            raise InputError(message)
        warn(message)
    if unknown := [name for name in others if name not in endogenous]:
        warn(f"exog has {quoted(unknown)}, which the model does not use. It takes {quoted(names)}.")
