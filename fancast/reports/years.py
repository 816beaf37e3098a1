"""A report's table by calendar year."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fancast.errors import InputError
from fancast.forecasting.aggregation import checked_ways
from fancast.forecasting.forecast import Forecast

_PAST, _AHEAD = 2, 5
_WORDS = {
    "mean": "average",
    "sum": "total",
    "last": "end of year",
    "growth": "% growth of the average",
}


def by_year(forecast: Forecast, how: Mapping[str, str]) -> dict[str, Any] | None:
    """Past values, then medians with 90% bands, as text. None if the paths complete no year."""
    ways, rows = checked_ways(how, forecast.variables), []
    try:
        annual = forecast.to_frequency("Y", ways).with_nowcast()
    except InputError:
        return None
    ahead = annual.dates[:_AHEAD]
    past = annual.history[annual.history.index < ahead[0]].iloc[-_PAST:]
    for name, way in ways.items():
        bands = annual.quantiles(name, (0.5, 0.05, 0.95)).iloc[:_AHEAD]
        spread = float((bands[0.95] - bands[0.05]).max()) or 1.0
        decimals = 1 if 1 <= spread < 100 else np.clip(1 - np.floor(np.log10(spread)), 0, 8)
        text = f"{{:z,.{int(decimals)}f}}".format
        words = ["" if np.isnan(value) else text(value) for value in past[name]]
        for mid, low, high in bands.map(text).to_numpy():
            words.append(mid if low == high else f"{mid} ({low} to {high})")
        rows.append([f"{name}, {_WORDS[way]}", *words])
    return {"head": ["", *map(str, past.index), *map(str, ahead)], "rows": rows}
