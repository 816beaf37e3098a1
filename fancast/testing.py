"""The test of the public contract, for anyone who writes a model."""

import tempfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import ks_2samp

from fancast.data import datasets
from fancast.data.frames import dated_frame
from fancast.errors import InputError, collecting_warnings, require_count
from fancast.evaluation.backtesting.run import backtest
from fancast.forecasting.forecast import Forecast
from fancast.models.contract.bound import BoundModel
from fancast.models.contract.model import Model
from fancast.models.prediction.simulation import project
from fancast.models.results.fit import Fit
from fancast.saving.load import load

_HORIZON = 4
_DRAWS_COMPARED, _REPEATS = 4, 400
_FALSE_ALARMS = 1e-4  #: the chance that a right model fails


def _require(holds: object, message: str) -> None:
    if not holds:
        raise AssertionError(message)


class _Trial:
    """One short fit, and the checks on it."""

    def __init__(self, model: Model[Any], data: pd.DataFrame, draws: int, seed: int) -> None:
        self.model, self.data, self.draws, self.seed = model, data, draws, seed

    def _fitted(self, model: Model[Any], data: pd.DataFrame) -> Fit:
        options: dict[str, Any] = {"sampler": "direct", "check": False, "progress": False}
        return model.fit(data, self.draws, self.draws, 1, self.seed, **options)

    @cached_property
    def fit(self) -> Fit:
        return self._fitted(self.model, self.data)

    def _forecast(self, fit: Fit, seed: int, **options: Any) -> Forecast:
        exog = {name: fit.data[name].iloc[-1] for name in fit.bound.exogenous} or None
        return fit.forecast(_HORIZON, seed, exog=exog, check=False, **options)

    def a_seed_fixes_the_fit(self) -> None:
        data, copied = self.data.copy(), cloudpickle.loads(cloudpickle.dumps(self.model))
        again = self._fitted(copied, data)
        _require(data.equals(self.data), "Fitting changed the data.")
        _require(
            again.posterior.equals(self.fit.posterior),
            "A copy of the model gave other draws with the same seed. Use no global randomness.",
        )
        _require(len(self.fit.diagnose().table), "No unknown moves.")

    def a_seed_fixes_the_forecast(self) -> None:
        first, again, other = (self._forecast(self.fit, self.seed + k).draws for k in (0, 0, 1))
        _require(first.equals(again), "One seed gave two forecasts. Use the request's generators.")
        _require(not first.equals(other), "Two seeds gave one forecast, so it has no shocks.")

    def every_request_is_served(self) -> None:
        for uncertainty, paths in (("all", 3), ("parameters", 1), ("shocks", 2)):
            forecast = self._forecast(self.fit, 0, uncertainty=uncertainty, paths_per_draw=paths)
            wanted = paths * self.draws, _HORIZON, self.fit.bound.observed.shape[1]
            _require(forecast.draws.shape == wanted, f"The paths are not of shape {wanted}.")

    def conditions_are_met(self) -> None:
        free = self._forecast(self.fit, 0)
        if free.conditional is None:
            return
        name = free.variables[0]
        value = free.quantiles(name, 0.8).iloc[2, 0]
        key = free.dates[2].asfreq("Q") if name in self.fit.bound.quarterly else free.dates[2]
        met = self._forecast(self.fit, 0, given={name: {key: value}}).evaluate(name)
        _require(np.allclose(met.sel(date=key.asfreq(free.dates.freq)), value), "One is missed.")

    def the_dynamics_continue_the_graph(self) -> None:
        """Given a draw, the graph's last row of y is a one-step forecast from the row before.

        That holds only if no unknown belongs to a date, so a model with paths or gaps is excused.
        """
        fit = self.fit
        earlier = fit._settled_model.bind(fit.bound.data.iloc[:-1])
        if fit.bound.gaps or not _same_unknowns(fit.bound, earlier):
            return
        exog = fit.bound.data[list(earlier.exogenous)].iloc[-1:] if earlier.exogenous else None
        names = list(earlier.observed)
        level = _FALSE_ALARMS / (_DRAWS_COMPARED * len(names))
        for draw in np.linspace(0, self.draws - 1, _DRAWS_COMPARED).astype(int):
            repeated = fit.idata.isel(draw=[draw] * _REPEATS, missing_dims="ignore")
            copies = type(fit)(fit.model, _renumbered(repeated))
            from_graph = copies._replicates(self.seed + draw)["y"].values[0, :, -1]
            future = project(earlier, copies.posterior, 1, self.seed + draw, "all", exog, 1)
            from_dynamics = future.dynamics.paths(future.shocks)[:, 0]
            for name, theirs, ours in zip(names, from_graph.T, from_dynamics.T, strict=False):
                _require(
                    ks_2samp(theirs, ours).pvalue > level,
                    f"Given one draw, the graph puts the last {name!r} at {_spread(theirs)}, and a "
                    f"forecast from the date before puts it at {_spread(ours)}.",
                )

    def a_saved_fit_forecasts_alike(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            self.fit.save(path := Path(folder) / "fit.nc")
            opened = load(path)
        _require(opened.posterior.equals(self.fit.posterior), "The draws changed.")
        if opened.model == self.model:  # as it is unless it holds a function
            before, after = (self._forecast(fit, 0).draws for fit in (self.fit, opened))
            _require(np.allclose(before, after), "Keep every setting in a field of the model.")

    def a_backtest_scores_it(self) -> None:
        options: dict[str, Any] = {"draws": self.draws, "tune": self.draws, "chains": 1}
        options |= {"extend": 1, "workers": 1, "progress": False}
        record = backtest({"model": self.model}, self.data, self.data.index[-2], [1], **options)
        _require(len(record.scores), f"Nothing was scored. {' '.join(record.fits['note'])}")


def _same_unknowns(first: BoundModel, second: BoundModel) -> bool:
    def sizes(bound: BoundModel) -> dict[str, list[int]]:
        return {name: [len(bound.coords[x]) for x in dims] for name, dims in bound.dims.items()}

    return sizes(first) == sizes(second)


def _renumbered(idata: xr.DataTree) -> xr.DataTree:
    return idata.map_over_datasets(
        lambda x: x.assign_coords(draw=range(_REPEATS)) if "draw" in x.dims else x
    )


def _spread(values: Any) -> str:
    return "{1:.3g} (90%: {0:.3g} to {2:.3g})".format(*np.quantile(values, [0.05, 0.5, 0.95]))


_CHECKS: list[Callable[[_Trial], None]] = [
    _Trial.a_seed_fixes_the_fit,
    _Trial.every_request_is_served,
    _Trial.a_seed_fixes_the_forecast,
    _Trial.conditions_are_met,
    _Trial.the_dynamics_continue_the_graph,
    _Trial.a_saved_fit_forecasts_alike,
    _Trial.a_backtest_scores_it,
]


def check_model(
    model: Model[Any], data: pd.DataFrame | pd.Series | None = None, draws: int = 100, seed: int = 0
) -> None:
    """Raise `AssertionError`, with the reason, unless a model keeps the contract that ours do.

    It makes three short fits. Seeds must fix the results, every kind of forecast must have the
    right shape, conditions must be met, and saving and a backtest must work. If no unknown belongs
    to a date, the dynamics must also give the distribution that the graph does, which catches a
    forecast written with other equations than the likelihood.

    Parameters
    ----------
    model : Model
    data : DataFrame or Series, optional
        By default, quarterly US inflation and the bill rate to 1985.
    draws : int
        Of one chain, after as many of warm-up.
    seed : int
    """
    if not isinstance(model, Model):
        raise InputError(f"check_model takes a model, such as fc.from_pymc(build), not {model!r}.")
    if data is None:
        data = datasets.us_macro(["inflation", "rate"]).loc[:"1985Q4"]
    trial = _Trial(model, dated_frame(data), require_count("draws", draws, 10), seed)
    with collecting_warnings():  # such short chains do not converge
        for check in _CHECKS:
            try:
                check(trial)
            except Exception as error:
                name = check.__name__.replace("_", " ")
                raise AssertionError(f"The check that {name} failed. {error}") from error
