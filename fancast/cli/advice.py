"""When the command suggests the trend VAR in place of the model that it was given."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from fancast.data.dates import periods_per_year
from fancast.errors import InputError
from fancast.models.base.cautions import outlying, price_level
from fancast.models.base.fit import Fit
from fancast.models.base.model import Model
from fancast.models.conjugate.model import ConjugateVAR
from fancast.models.trendvar.model import TrendVAR
from fancast.models.tvpvar.model import TVPVAR
from fancast.models.vecm.model import VECM

MOST_DRIFTING = 5  #: series in a drifting VAR
_ENOUGH_DRAWS = 2000  #: with fewer, short chains explain a failure to converge


def floor_spell(series: pd.Series) -> pd.Series | None:
    """The longest spell, if it lasts two years, in which a series has fallen to zero and stayed.

    Near zero is within a twentieth of its highest value. A growth rate or a gap passes through that
    range, but also goes far below it.
    """
    values = series.dropna()
    near = values.abs() <= values.max() / 20
    if values.empty or values.min() < -values.max() / 10 or near.iloc[0] or not near.any():
        return None
    spell = max((part for _, part in values[near].groupby((~near).cumsum())), key=len)
    return spell if len(spell) >= max(3, 2 * periods_per_year(series.index)) else None


def _reasons(model: Model[Any], data: pd.DataFrame) -> Iterator[str]:
    """What in the data the trend VAR copes with, and `model` does not."""
    handled = getattr(model, "errors", None) == "student" or getattr(model, "outliers", None)
    if not handled and (dates := sorted({date for name in data for date in outlying(data[name])})):
        yield f"it finds outliers, such as {dates[0]}, by itself"
    if isinstance(model, TVPVAR) and data.shape[1] > MOST_DRIFTING:
        yield f"it is far quicker with {data.shape[1]} series"


def _floors(model: Model[Any], data: pd.DataFrame) -> Iterator[str]:
    for name in data.columns.difference(list(getattr(model, "floors", ())), sort=False):
        if (spell := floor_spell(data[name])) is not None:
            yield (
                f"{name!r} stays near zero from {spell.index[0]} to {spell.index[-1]}. If that is "
                "a lower bound, give it a floor above most of those values, such as "
                f"{spell.quantile(0.75):.2g}, with --floor NAME=VALUE or floors under [model]."
            )


def suggestion(model: Model[Any], data: pd.DataFrame, fit: Fit | None = None) -> str | None:
    """Advice to use the trend VAR or a floor, where these data or this `fit` call for it.

    There is none for a model of levels, or for data that the trend VAR would refuse.
    """
    inner = model
    if isinstance(inner, VECM | ConjugateVAR):
        return None
    try:
        estimator = model._bind(data)
        series = data[estimator.observed.columns]
        TrendVAR()._bind(series)
    except InputError:
        return None
    if any(price_level(series[name]) for name in series):
        return None
    floors = list(_floors(inner, series))
    if isinstance(inner, TrendVAR):
        return " ".join(["Suggestion:", *floors]) if floors else None
    reasons = [*_reasons(inner, series), *["it takes floors"] * bool(floors)]
    if fit is not None and isinstance(inner, TVPVAR) and not fit.diagnose().ok:
        sizes = fit.posterior.sizes
        enough = sizes["chain"] * sizes["draw"] >= _ENOUGH_DRAWS
        reasons += ["its chains converge more readily"] * enough
    if not reasons:
        return None
    how = '--model Trend-VAR (in a specification, preset = "Trend-VAR")'
    return " ".join([f"Suggestion: try {how} on these data: {', and '.join(reasons)}.", *floors])
