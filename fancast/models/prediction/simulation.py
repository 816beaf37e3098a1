"""From a posterior to a forecast, the same way for every family."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fancast.compiling.kernels import Array
from fancast.data.dates import as_periods, future_dates
from fancast.data.frames import dated_frame, gap_labels, require_columns
from fancast.data.limits import LONGEST_HORIZON, require_paths
from fancast.data.memory import require_memory
from fancast.errors import InputError, require_choice, require_count, require_seed, warn
from fancast.forecasting.checks import quoted
from fancast.forecasting.deferred import deferred
from fancast.forecasting.derived import Piecewise
from fancast.forecasting.description import highest
from fancast.forecasting.dynamics import LARGE, Dynamics
from fancast.forecasting.forecast import DIMENSIONS, Forecast
from fancast.inference.chains import single_threaded
from fancast.models.components.floors import floor_falls
from fancast.models.components.gaps import Gaps
from fancast.models.contract.bound import BoundModel, refuse_suspects
from fancast.models.contract.forecast_request import UNCERTAINTY, ForecastRequest
from fancast.models.preparation.preparation import Preparation
from fancast.models.preparation.undoing import (
    drawn_gaps,
    exponentiated,
    future_regressors,
    undone,
    with_known_changes,
)


@dataclass(frozen=True)
class Projection:
    """Everything that determines a forecast's paths."""

    request: ForecastRequest
    dynamics: Dynamics  #: of what the family models
    shocks: Array  #: (sample, step, shock), standard normal
    modelled: pd.DataFrame  #: the history of that
    preparation: Preparation
    gaps: Gaps
    floors: pd.DataFrame | None  #: a `floor_table` of the past and the future
    exog: pd.DataFrame | None = None  #: the exogenous columns' future values, in their own units
    risk: str | None = None  #: see `BoundModel.risk`
    #: If the floors are soft, how far each path's have fallen: (sample, step, n).
    falls: Array | None = None

    @cached_property
    def history(self) -> pd.DataFrame:
        """The series as they were published."""
        return self.preparation.history(self.modelled)

    @cached_property
    def drawn(self) -> dict[str, Array]:
        """See `drawn_gaps`."""
        return drawn_gaps(self.preparation, self.gaps, self.request, self.history)

    @cached_property
    def undone(self) -> Dynamics:
        """The dynamics of the published series or, for those that are `logged`, of their logs."""
        return undone(self.preparation, self.dynamics, self.history, self.drawn, self.request.dates)

    @property
    def logged(self) -> NDArray[np.bool_]:
        """For each series."""
        return self.modelled.columns.isin(self.preparation.logged)


def project(
    bound: BoundModel,
    posterior: xr.Dataset,
    horizon: int,
    seed: int | None,
    uncertainty: str,
    exog: pd.DataFrame | Mapping[str, Any] | None,
    paths_per_draw: int,
) -> Projection:
    """Check the arguments of `Fit.forecast`, and draw the future parameters and shocks."""
    refuse_suspects(bound.suspects)
    require_choice("uncertainty", uncertainty, UNCERTAINTY)
    horizon = require_count("horizon", horizon, maximum=LONGEST_HORIZON)
    history = bound.data[bound.observed.columns]
    dates = future_dates(history.index, horizon)
    shock_rng, *other_rngs, floor_rng = np.random.default_rng(require_seed(seed)).spawn(5)
    preparation = bound.preparation
    future = future_values(exog, bound.exogenous, dates, list(history.columns))
    request = ForecastRequest(
        with_known_changes(preparation, bound.gaps, bound.with_edge(posterior)),
        dates,
        UNCERTAINTY[uncertainty],
        require_paths(posterior.sizes["chain"] * posterior.sizes["draw"], paths_per_draw),
        future_regressors(preparation, future),
        *other_rngs,
    )
    require_forecast_memory(request, 8 * history.shape[1])
    with single_threaded():
        dynamics = bound.dynamics(request)
    shocks = shock_rng.standard_normal((request.samples, horizon, dynamics.shock_count))
    floors = preparation.floor_table(preparation.history(history), dates)
    projection = Projection(
        request, dynamics, shocks, history, preparation, bound.gaps, floors, future, bound.risk
    )
    if floors is None or preparation.own_floors:
        return projection
    falls = floor_falls(floor_rng, projection.history, floors, request.samples)
    return replace(projection, falls=falls)


def require_forecast_memory(request: ForecastRequest, per_step: int) -> None:
    """Refuse a forecast that cannot hold `per_step` numbers for each path and step."""
    require_memory(
        float(request.samples) * request.horizon * per_step,
        f"A forecast of {request.samples:,} paths and {request.horizon} steps",
        "Use a shorter horizon or fewer paths_per_draw.",
    )


def _quietly[T](work: Callable[[], T]) -> Callable[[], T]:
    """`work` on one thread. Paths that overflow are refused afterwards."""

    def quiet() -> T:
        with single_threaded(), np.errstate(over="ignore", invalid="ignore"):
            return work()

    return quiet


def simulate(projection: Projection, lazily: bool = False) -> Forecast:
    """Run each path's system on its shocks.

    If it is large or has levels, or `lazily`, the moments wait until they are read, and keep the
    systems alive.
    """
    dynamics, shocks, shape = projection.undone, projection.shocks, projection.shocks.shape
    paths = _quietly(lambda: dynamics.paths(shocks))()
    mean, variance = _quietly(lambda: dynamics.paths(np.zeros(shape))), _quietly(dynamics.variances)
    if dynamics.size <= LARGE and not lazily and not projection.preparation.differenced:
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

    They are those of `Projection.undone`. Here shadow values meet their floors, and the paths of
    logs become levels.
    """
    request, history, logged = projection.request, projection.history, projection.logged
    count, samples, gaussian = history.shape[1], request.samples, projection.dynamics.gaussian
    paths, mean, variance = paths[..., :count], mean[..., :count], variance[..., :count]
    if not (finite := np.isfinite(paths).all(axis=(0, 2))).all():
        raise InputError(
            f"Some paths are so explosive that they overflow at step {finite.argmin() + 1}. "
            "Use a shorter horizon, or a model restricted to be stable."
        )
    forecast = Forecast.from_draws(exponentiated(paths, logged), history)
    chain, draw = np.divmod(
        np.arange(samples) // request.paths_per_draw, request.posterior.sizes["draw"]
    )
    unstable, notes = _marks(projection.dynamics, samples)
    draws = forecast.draws.assign_coords(
        chain=("sample", chain), draw=("sample", draw), unstable=unstable
    )
    moments: dict[str, Any] = {"mean": (DIMENSIONS, mean), "variance": (DIMENSIONS, variance)}
    if logged.any():
        moments["in_logs"] = ("sample", "variable"), np.tile(logged, (samples, 1))
    missing = None
    if drawn := projection.drawn:
        gaps = [gap for gap in gap_labels(history) if gap in drawn]
        values = np.column_stack([drawn[gap] for gap in gaps])
        missing = xr.DataArray(values, {"gap": gaps}, ("sample", "gap"), "missing")
    descriptions = projection.preparation.descriptions(history.columns)
    if projection.risk is not None:
        descriptions[projection.risk] = replace(descriptions[projection.risk], risk=True)
    forecast = replace(
        forecast,
        missing=missing,
        draws=draws,
        conditional=xr.Dataset(moments, forecast.draws.coords) if gaussian else None,
        notes=notes,
        descriptions=descriptions,
    )
    if projection.floors is None or projection.falls is None:
        return forecast._floored(projection.floors)
    for name, floor in projection.floors.items():
        soft = descriptions[name].bounds[0]._replace(soft_floor=highest([floor]))
        descriptions[name] = replace(descriptions[name], bounds=(soft,))
    return replace(forecast, descriptions=descriptions)._raised(projection.floors, projection.falls)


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
