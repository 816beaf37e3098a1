"""Anyone's function, as an entry of a backtest."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.frames import dated_frame, require_columns
from fancast.data.units import require_continuation, require_same_series
from fancast.errors import InputError, warn
from fancast.evaluation.backtesting.refit import Outcome, Refit, Refitted
from fancast.forecasting.forecast import Forecast


@dataclass(frozen=True)
class Forecaster(Refitted):
    """Any function ``(data, horizon, seed)`` that returns a `Forecast`, as an entry of `backtest`.

    A backtest wraps a plain function in this itself. Calling one checks its result as a backtest
    would.

    Parameters
    ----------
    function : function
        It gets its own copy of the frame that was known at an origin, a number of steps and a whole
        number. It forecasts any of the columns, in their units, from the date after the last row.
        See `Forecast.from_draws` and `Forecast.from_quantiles`.
    """

    function: Callable[[pd.DataFrame, int, int], Forecast]

    def __post_init__(self) -> None:
        try:
            inspect.signature(self.function).bind("data", "horizon", "seed")
        except (TypeError, ValueError) as error:
            raise InputError(
                f"A forecaster is a function of (data, horizon, seed): {error}. One that builds a "
                "PyMC graph goes in fc.from_pymc."
            ) from None

    def __call__(self, data: pd.DataFrame, horizon: int, seed: int) -> Forecast:
        """The function's forecast, if it continues `data` for `horizon` steps."""
        data = dated_frame(data)
        forecast: Any = self.function(data.copy(), horizon, seed)
        if not isinstance(forecast, Forecast):
            raise InputError(
                f"The function returned a {type(forecast).__name__}. Return "
                "fc.Forecast.from_draws(paths, data) or fc.Forecast.from_quantiles(table, data)."
            )
        forecast = forecast._reaching_back(0)
        history = forecast.history
        if history.index[-1] != data.index[-1]:
            raise InputError(
                f"The forecast continues data that end in {history.index[-1]}, and the function "
                f"was given data to {data.index[-1]}. Use those, with any incomplete last rows."
            )
        if len(forecast.dates) < horizon:
            raise InputError(f"The forecast has {len(forecast.dates)} of its {horizon} steps.")
        require_columns(data.columns, forecast.variables, "the data, though the forecast has it")
        for name in forecast.variables:
            what = f"The forecast's history of {name!r} and the data"
            require_same_series(what, history[name], data[name])
            first = forecast.draws.sel(variable=name).values[:, 0]
            require_continuation(f"The paths of {name!r}", first, data[name])
        earlier = data.loc[data.index < history.index[0], history.columns]  # for expressions
        return replace(forecast, history=pd.concat([earlier, history]))

    def _refit(self, job: Refit) -> Outcome:
        forecast = self(job.data, job.horizon(job.origin), job.seeds[0])
        if not job.scores_any(forecast.variables):
            raise InputError(f"It forecasts only {forecast.variables}, which are not scored.")
        floors = forecast._firm_floors
        for name, floor in () if floors is None else floors.items():
            if floor[forecast.dates].max() > job.floors.get(name, -float("inf")):
                raise InputError(
                    f"Its {name!r} has a floor, at which every entry must be scored. Give the "
                    f"backtest floors={{{name!r}: {floor[forecast.dates].max():g}}}."
                )
        outcome = job.outcome(forecast)
        if outcome.prediction and np.isnan(outcome.prediction.values).any():
            warn(
                "Whatever rests on an unpublished value, such as its growth, is not scored. Give "
                "draws of that value to Forecast.from_draws as missing=."
            )
        return outcome
