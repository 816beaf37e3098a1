"""Refusing data on which a trend VAR cannot be estimated."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fancast.data.frames import require_complete, require_distinct
from fancast.data.frequency import is_quarterly
from fancast.errors import InputError
from fancast.models.components.quarterly import require_quarterly
from fancast.models.trendvar.scales import Scales

SHORTEST_SAMPLE = 12
_FURTHEST_ANCHOR = 5.0  #: from the series' range, in its standard deviations
_FEWEST_CHANGES = 0.05  #: as a share of an anchor's values


def require_compatible(
    quarterly: Mapping[str, str],
    floors: Mapping[str, Any],
    anchors: Mapping[str, Any],
    exog: Sequence[str],
) -> None:
    """Refuse what a quarterly series cannot also be or have."""
    for name, way in quarterly.items():
        if name in floors:
            raise InputError(
                f"{name!r} is quarterly, and only a monthly series can have a floor. Use its "
                "monthly values, or leave out its floor."
            )
        if name in exog:
            raise InputError(f"{name!r} is in exog, which needs every month, and in quarterly.")
        if name in anchors.values():
            raise InputError(
                f"{name!r} is an anchor, which may have gaps. Take it out of quarterly."
            )
        if way == "sum" and name in anchors:
            raise InputError(
                f"{name!r} is a 'sum', so its trend is a third of what is published and cannot "
                "take an anchor. Make it 'mean' in quarterly, which gives the same forecasts."
            )


def covered(
    data: pd.DataFrame, variables: Sequence[str], quarterly: Mapping[str, str], lags: int
) -> pd.DataFrame:
    """`data` with each quarterly value in all three of its months, to show where a fit starts."""
    require_quarterly(data[list(quarterly)])
    for name in variables:
        if lags > 1 and name not in quarterly and is_quarterly(data[name]):
            raise InputError(
                f"{name!r} has one value a quarter. Say how it follows from its months, as in "
                f"quarterly={{{name!r}: 'mean'}}, or 'growth' for a growth rate, 'sum' or 'last'. "
                "If it is a survey of a trend, name it in anchors."
            )
    if len(quarterly) == len(variables):
        raise InputError(
            'Every series is quarterly. Add a monthly one, or fit fc.to_frequency(data, "Q") '
            "without quarterly=."
        )
    return data.assign(**{name: data[name].bfill(limit=2) for name in quarterly})


def require_estimable(data: pd.DataFrame, known: pd.DataFrame, exog: Sequence[str]) -> None:
    """`known` holds the modelled series after the lags, with NaN where missing or at a floor."""
    require_complete(data[list(exog)], "the model has no equation for an exogenous column")
    for name in known.columns[known.count() < SHORTEST_SAMPLE]:
        floored = known[name].count() < data.loc[known.index, name].count()
        raise InputError(
            f"Column {name!r} has {known[name].count()} values after the lags"
            f"{' that are above its floor' * int(floored)}, and the model needs {SHORTEST_SAMPLE}. "
            + ("Check the floor's units." if floored else "Drop it, or use more data.")
        )
    require_distinct(data[[*known.columns, *exog]])
    for name in known.columns[known.nunique() < 2]:
        raise InputError(f"Column {name!r} is constant over the dates that count. Drop it.")


def require_near(data: pd.DataFrame, anchors: Mapping[str, Any]) -> None:
    """Refuse an anchor that cannot be in its series' units, stands still, or is the series."""
    for name, anchor in anchors.items():
        survey = isinstance(anchor, str)
        gaps = (data[anchor] - data[name]).dropna() if survey else pd.Series()
        if len(gaps) >= SHORTEST_SAMPLE and gaps.std() <= 1e-8 * data[name].std():
            raise InputError(
                f"The anchor {anchor!r} is a copy of {name!r}, which would leave that series no "
                "cycle. Use a measure of its trend, such as a survey, or leave the anchor out."
            )
        if survey:
            _require_moving(data[anchor].dropna(), name)
        middle, series = data[anchor].median() if survey else np.mean(anchor), data[name]
        if max(series.min() - middle, middle - series.max()) > _FURTHEST_ANCHOR * series.std():
            raise InputError(
                f"The anchor of {name!r} is about {middle:.3g}, and that series lies between "
                f"{series.min():.3g} and {series.max():.3g}. Give both in the same units."
            )


def _require_moving(values: pd.Series, name: str) -> None:
    """Each repeat of a value would count as fresh evidence that the trend never moves."""
    changes = np.count_nonzero(np.diff(values))
    if len(values) >= SHORTEST_SAMPLE and changes <= _FEWEST_CHANGES * len(values):
        last = float(values.iloc[-1])
        half = abs(last) / 4 or 0.5
        raise InputError(
            f"The anchor {values.name!r} stands still, as a target does. As a survey, it would "
            f"flatten the trend of {name!r} over the whole sample. Drop that column and give an "
            f"interval, as in anchors={{{name!r}: ({last - half:g}, {last + half:g})}}."
        )


def doubt_anchor(
    data: pd.DataFrame, name: str, anchor: Any, bias_sd: float, noise: float
) -> str | None:
    """Whether an anchor is empty, of another order of size than its series, or too biased."""
    values = data[anchor].dropna() if isinstance(anchor, str) else pd.Series(anchor)
    if values.empty:
        return f"The anchor {anchor!r} has no value in the sample, so {name!r} is not anchored."
    size, usual = values.abs().max(), data[name].abs().median()
    if size < usual / 20 and size < noise / 20:
        return (
            f"The anchor of {name!r} is at most {size:.2g}, and that series is typically "
            f"{usual:.2g}. Check that both are in the same units."
        )
    gaps = (data[anchor] - data[name]).dropna() if isinstance(anchor, str) else values[:0]
    if len(gaps) and abs(gaps.mean()) > 4 * bias_sd + 3 * max(noise, gaps.std()) / len(gaps) ** 0.5:
        return (
            f"The anchor {anchor!r} differs from {name!r} by {gaps.mean():.2g} on average, far "
            "more than the prior allows for bias. Check its units, or raise the prior's bias."
        )
    return None


def require_noisy(variables: Sequence[str], scales: Scales) -> None:
    """Refuse a series with no errors to measure."""
    for name, noise, spread in zip(variables, scales.noise, scales.spread, strict=True):
        if not noise > 1e-8 * spread:
            raise InputError(
                f"Column {name!r} follows exactly from its own past and the other regressors, as a "
                "trend or a seasonal dummy does. List it in exog=, or drop it."
            )
