"""An SDMX-CSV answer as a frame, with a column for each series key."""

import io
from functools import reduce

import pandas as pd

from fancast.data.dates import HalfYearly
from fancast.data.reading.reader import read_content
from fancast.data.reading.selection import listed
from fancast.data.reading.series import Request
from fancast.errors import InputError

_VALUES = ["TIME_PERIOD", "OBS_VALUE"]
#: Columns that come before the dimensions.
_PREAMBLE = {"KEY", "DATAFLOW", "LAST UPDATE", "STRUCTURE", "STRUCTURE_ID", "ACTION"}


def read_sdmx(content: bytes, key: str, freq: str | None) -> pd.DataFrame:
    """Read the answer to a request for `key`, whose dots show how many dimensions there are."""
    try:
        table = pd.read_csv(io.BytesIO(content), dtype=str, na_filter=False, index_col=False)
        values = table[_VALUES]
    except (ValueError, KeyError) as error:
        raise InputError("It has no columns TIME_PERIOD and OBS_VALUE.") from error
    before = table.columns[: table.columns.get_loc("TIME_PERIOD")]
    dimensions = [name for name in before if name not in _PREAMBLE]
    dimensions = dimensions[: key.count(".") + 1] if "." in key else dimensions
    if table.empty or not dimensions:
        raise InputError("It has no series.")
    keys = reduce(lambda left, right: left + "." + right, (table[name] for name in dimensions))
    if len(halves := keys[table["TIME_PERIOD"].str.fullmatch(r"\d{4}-?[SHB][12]")].unique()):
        raise HalfYearly(f"These series are half-yearly: {listed(halves)}")
    asked = [codes.split("+") for codes in key.split(".")]

    def place(series: str) -> list[int]:
        pairs = zip(series.split("."), asked, strict=False)
        return [codes.index(code) if code in codes else 0 for code, codes in pairs]

    request = Request(freq, select={"key": sorted(keys.unique(), key=place)}, decimal=".")
    return read_content(values.assign(key=keys).to_csv(index=False).encode(), request)
