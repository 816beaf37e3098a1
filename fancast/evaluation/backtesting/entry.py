"""What a backtest asks of each of its entries."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from fancast.evaluation.backtesting.outturns import Outturns
from fancast.evaluation.scoring.prediction import Prediction
from fancast.forecasting.expressions import Expression


class Plan(NamedTuple):
    """What a backtest scores, from when, and against what."""

    targets: Mapping[str, Expression]
    origins: pd.PeriodIndex
    outturns: Outturns


class Entry:
    """An entry of a backtest. Each kind overrides the methods that concern it."""

    _whole = True  #: whether its forecasts are whole distributions, which can be pooled

    def _validate(self, name: str, earlier: Mapping[str, "Entry"], plan: Plan) -> None:
        """Refuse a backtest that it cannot take part in, before any work is done."""

    def _prediction(self, origin: pd.Period, outturns: Outturns) -> Prediction | None:
        """The distribution that it holds for an origin."""
        return None

    def _at(self, origin: pd.Period, dates: Mapping[int, pd.Period]) -> Mapping[int, Any]:
        """The points or histograms that it holds for an origin, by step."""
        return {}
