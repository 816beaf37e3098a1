"""A function that builds a PyMC graph, as a model like any other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from fancast.data.frames import from_first_complete, require_complete
from fancast.errors import InputError
from fancast.forecasting.dynamics import Dynamics
from fancast.models.contract.bound import BoundModel, Graph
from fancast.models.contract.forecast_request import ForecastRequest
from fancast.models.contract.model import Family
from fancast.models.contract.specification import function_name
from fancast.models.preparation.options import CHECKS
from fancast.models.preparation.preparation import Preparation
from fancast.models.results.fit import Fit

type Build = Callable[[pd.DataFrame, int], Graph]


def _graph(build: Build, data: pd.DataFrame, horizon: int) -> Graph:
    from fancast.inference.bridge.surgery import apart

    return apart(partial(build, data.copy(), horizon))


@dataclass(frozen=True)
class PyMCModel(Family[Fit]):
    """See `from_pymc`."""

    function: Build
    #: The columns that ``y`` has, and how many rows come before it, as read from the graph.
    variables: tuple[str, ...] = field(default=(), repr=False)
    lags: int = field(default=0, repr=False)

    def _settle(self, data: pd.DataFrame, preparation: Preparation) -> tuple[Self, list[str]]:
        from fancast.inference.bridge.plain import observations

        data = from_first_complete(data, 1)
        require_complete(data, "your own model is given only complete rows")
        values, variables = observations(_graph(self.function, data, 0)), []
        last = data.iloc[-len(values) :]
        for column in values.T:
            same = [x for x in last if len(last) == len(column) and np.allclose(last[x], column)]
            if not same:
                raise InputError(
                    f"'y' has shape {values.shape}, and each of its columns must be one of the "
                    "data's, to their last row. To model growth or logs, give from_pymc levels= or "
                    "positive=, which also undo that in forecasts."
                )
            variables.append(same[0])
        return self._with(variables=tuple(variables), lags=len(data) - len(values)), []

    def bind(self, data: pd.DataFrame) -> BoundModel:
        return _Bound(self, data)

    def describe(self) -> str:
        chosen = [f", {name}={value!r}" for name in CHECKS if (value := getattr(self, name))]
        return (
            f"from_pymc({function_name(self.function)}{''.join(chosen)}){self._described_edits()}"
        )


class _Bound(BoundModel):
    def __init__(self, model: PyMCModel, data: pd.DataFrame) -> None:
        super().__init__(data[list(model.variables)].loc[data.dropna().index[0] :], model.lags)
        self.build, self.data = model.function, data.loc[self.data.index]

    def graph(self) -> Graph:
        return _graph(self.build, self.data, 0)

    def dynamics(self, request: ForecastRequest) -> Dynamics:
        from fancast.inference.bridge.plain import future_paths

        graph = _graph(self.build, self.data, request.horizon)
        seed = int(request.outlier_rng.integers(2**32))
        paths = future_paths(self.graph(), graph, request.by_path, request.samples, seed)
        wanted = request.horizon, self.observed.shape[1]
        if paths.shape[1:] != wanted and (*paths.shape[1:], 1) != wanted:
            raise InputError(
                f"'future' has shape {paths.shape[1:]}, and must be (step, series): {wanted}."
            )
        return Dynamics.of_paths(paths.reshape(-1, *wanted))


def from_pymc(build: Build, **preparation: Any) -> PyMCModel:
    """Make your own PyMC model fit, forecast, backtest, compare and report as ours do.

    NUTS samples it. Its forecasts take views, but not exact conditions.

    Parameters
    ----------
    build : function
        ``build(data, horizon)`` returns a `pm.Model`. Its observed variable ``y`` has some columns
        of `data`, from any row to the last. If `horizon` is above 0, it also has ``future``, of
        shape (step, series), which continues them. Every unknown keeps its name and shape, and
        those that it then adds are drawn from their distributions given the rest.
    **preparation
        ``levels``, ``positive``, ``seasonal``, ``floors`` or ``quarterly``, as in `Model`. All are
        off unless given, so `build` sees the data as they are.

    Returns
    -------
    Model
    """
    if not callable(build) or hasattr(build, "free_RVs"):
        raise InputError(
            "from_pymc takes a function, build(data, horizon), that returns a pm.Model. Each "
            "origin of a backtest needs a graph of its own data."
        )
    for name in preparation.keys() - CHECKS.keys():
        raise InputError(f"from_pymc has no argument {name!r}. It takes {', '.join(CHECKS)}.")
    off: dict[str, Any] = dict.fromkeys(CHECKS, False)
    return PyMCModel(build, **off | preparation)
