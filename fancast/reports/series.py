"""What a report says of its series, and of how they were modelled."""

from typing import Any

import pandas as pd

from fancast.data.frequency import in_quarters, is_quarterly
from fancast.models.results.fit import Fit
from fancast.reports.parts import as_text


def own_dates(series: pd.Series) -> pd.Series:
    """A column on the dates for which it is published: quarters, for a quarterly one in months."""
    return in_quarters(series) if is_quarterly(series) else series


def series_section(fit: Fit) -> dict[str, Any]:
    """`Fit.series` in words, and the choices that concern no single column, for the template."""
    table = fit.series[["modelled_as", "why"]].rename(columns={"modelled_as": "modelled as"})
    return {"table": as_text(table, "{}"), "remarks": fit._preparation.remarks}
