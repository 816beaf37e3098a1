"""A fan about the latest point forecasts, and those forecasts as readings for a model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fancast.data.memory import require_memory
from fancast.errors import require_choice, require_count, require_seed
from fancast.forecasting.dynamics import Array
from fancast.forecasting.forecast import Forecast
from fancast.forecasting.judgement.conditions import Around
from fancast.forecasting.past_errors.tables import Track, read_tracks
from fancast.forecasting.past_errors.volatility import (
    Volatility,
    correlation_root,
    fit_volatility,
    future_scales,
)

type Tables = pd.DataFrame | Mapping[str, pd.DataFrame]

_PATHS = 4000


def _summed(updates: Array) -> Array:
    """The error at each step, (..., step), from the updates that follow, (..., round, step)."""
    errors = np.zeros(updates[..., 0, :].shape)
    for later in range(updates.shape[-2]):
        errors[..., later:] += updates[..., later, : errors.shape[-1] - later]
    return errors


def _widening(fitted: Volatility) -> Array:
    """The sd of past errors over what it would be if updates could not be predicted, by step.

    It is shrunk towards 1 by two errors that do not overlap.
    """
    sizes = fitted.weights @ np.exp((fitted.level + fitted.state) / 2)
    updates = np.where(sizes > 0, fitted.standardised * sizes, 0.0)
    steps = len(sizes)
    padded = np.vstack([updates, np.full((steps - 1, steps), np.nan)])
    windows = np.lib.stride_tricks.sliding_window_view(padded, steps, axis=0).swapaxes(1, 2)
    prior = 2 * np.arange(1, steps + 1) * np.maximum(np.cumsum(sizes**2), 1e-300)
    actual, expected = (np.nansum(x, axis=0) for x in (_summed(windows) ** 2, _summed(windows**2)))
    return np.sqrt((actual + prior) / (expected + prior))


def _errors(
    rng: np.random.Generator, tracks: Mapping[str, Track], paths: int
) -> dict[str, tuple[Array, Array]]:
    """Each variable's errors, (path, step), and their variances given each path's volatility."""
    fits = {name: fit_volatility(track.updates.to_numpy()) for name, track in tracks.items()}
    past = pd.concat(
        {name: pd.DataFrame(fits[name].standardised, tracks[name].updates.index) for name in fits},
        axis=1,
    )
    root = correlation_root(past.to_numpy())
    rounds, result = max(len(track.path) for track in tracks.values()), {}
    require_memory(6.0 * paths * rounds * past.shape[1], "This fan", "Use fewer paths or steps.")
    # Each path has its mirror image, which puts the mean and the median on the point forecast.
    half = rng.standard_normal((-(-paths // 2), rounds, len(root))) @ root
    for name, fitted in fits.items():
        steps, widening = len(tracks[name].path), _widening(fitted)
        scales = future_scales(rng, fitted, len(half), steps)
        errors = _summed(scales * half[:, :steps, past.columns.get_loc(name)]) * widening
        variances = _summed(scales**2) * widening**2
        mirrored = np.stack([errors, -errors], axis=1).reshape(-1, steps)
        result[name] = mirrored[:paths], np.repeat(variances, 2, axis=0)[:paths]
    return result


def from_past_errors(
    forecasts: Tables,
    outturns: pd.DataFrame | pd.Series,
    *,
    paths: int = _PATHS,
    seed: int | None = None,
) -> Forecast:
    """A fan about the latest of a forecaster's point forecasts, as wide as their record warrants.

    An error is the sum of the updates that later rounds make to the forecast for that date (Clark,
    McCracken and Mertens 2020). Updates have heavy tails and a volatility that changes, and are
    correlated across steps and variables as they have been. Each step is then widened as far as
    past updates, by running in one direction, have added up to larger errors than that implies.

    Parameters
    ----------
    forecasts : DataFrame, or a dict of them by variable
        A row for each round, and a column for each step: 1 is the round's own date. Steps that lie
        between those given are interpolated.
    outturns : Series or DataFrame
        What happened, in the same units. Any from the latest round's first date on are ignored.
    paths : int
    seed : int, optional

    Returns
    -------
    Forecast
        For the dates that the latest round covers in every variable. Its median is that round's.
    """
    tracks, history = read_tracks(forecasts, outturns)
    rng = np.random.default_rng(require_seed(seed))
    drawn = _errors(rng, tracks, require_count("paths", paths, 2))
    steps = min(len(track.path) for track in tracks.values())
    centre = np.column_stack([track.path.iloc[:steps] for track in tracks.values()])
    errors, variances = (
        np.stack([x[:, :steps] for x in each], axis=-1)
        for each in zip(*drawn.values(), strict=True)
    )
    fan = Forecast.from_draws(centre + errors, history)
    moments = {"mean": np.tile(centre, (len(errors), 1, 1)), "variance": variances}
    conditional = xr.Dataset({name: fan.draws.copy(data=x) for name, x in moments.items()})
    pairs = fan.draws.assign_coords(draw=("sample", np.arange(len(errors)) // 2))
    notes = tuple(_note(name, track) for name, track in tracks.items())
    return replace(fan, draws=pairs, conditional=conditional, notes=notes)


def _note(name: str, track: Track) -> str:
    rounds, filled = track.updates.dropna(how="all").index, track.path.index[~track.published]
    note = f"The bands of {name!r} come from the record of rounds {rounds[0] - 1} to {rounds[-1]}."
    return note + f" Its centre is interpolated at {len(filled)} dates." * bool(len(filled))


def as_readings(
    forecasts: Tables, outturns: pd.DataFrame | pd.Series, *, measured: bool = False
) -> dict[str, Around]:
    """The latest of a survey's point forecasts, with the noise in their record, for ``given=``.

    Parameters
    ----------
    forecasts, outturns
        As in `from_past_errors`, whose errors give the noise. Interpolated steps are left free.
    measured : bool
        As in `Around`. By default the variable gets the survey's mean and the spread of its errors.
        If True, the model weighs the survey against its own view, which is right only if their
        errors are independent: shared surprises make the bands too narrow. Each variance is then
        multiplied by the sum of its step's positive correlations, so that news counts once.

    Returns
    -------
    dict
        An `Around` for each variable.
    """
    require_choice("measured", measured, (True, False))
    tracks, readings = read_tracks(forecasts, outturns)[0], {}
    for name, (errors, _) in _errors(np.random.default_rng(0), tracks, 4 * _PATHS).items():
        path, published, _ = tracks[name]
        limits = np.quantile(errors[:, published], [0.002, 0.998], axis=0)
        errors = np.clip(errors[:, published], *limits)  # so that no one path sets the noise
        root = correlation_root(errors)
        shared = np.maximum(root.T @ root, 0).sum(axis=1) if measured else 1.0
        sd = pd.Series(errors.std(axis=0) * np.sqrt(shared), path.index[published])
        readings[name] = Around(path[published], sd, measured)
    return readings
