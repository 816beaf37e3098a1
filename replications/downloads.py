"""The columns of the scripts' data files that can be built through `fc.download`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

import fancast as fc


class Recipe(NamedTuple):
    """How to build a column, and what to tell the reader about it."""

    build: Callable[[], pd.Series]
    note: str


def _published(source: str, freq: str | None = None) -> pd.Series:
    return fc.download(source, freq).iloc[:, 0].dropna()


def _quarters(source: str) -> pd.Series:
    return _published(source, "Q")


def _quarterly_means(source: str) -> pd.Series:
    """Of a monthly series, with any single missing month, such as October 2025, interpolated."""
    months = fc.download(source, "M").iloc[:, 0]
    midpoints = (months.shift(1) + months.shift(-1)) / 2
    return fc.to_frequency(months.fillna(midpoints), "Q").dropna()


def _linked(index: pd.Series, earlier: pd.Series) -> pd.Series:
    """An index, taken back with the growth of an earlier one."""
    link = index.index[0]
    return index.combine_first(earlier.loc[:link] * index[link] / earlier[link])


def _us_inflation() -> pd.Series:
    return fc.annualised_growth(_quarterly_means("fred:CPIAUCSL")).loc["1947Q2":"2011Q3"]


def _rpi() -> pd.Series:
    return _published("ons:CDKO/MM23", "M")


def _rpix() -> pd.Series:
    """The index starts in 1987, but its twelve-month rates reach further back."""
    index = _published("ons:CHMK/MM23", "M").to_dict()
    rates = _published("ons:CDKQ/MM23", "M")
    for month, rate in rates[::-1].items():
        if month in index:
            index.setdefault(month - 12, index[month] / (1 + rate / 100))
    return fc.to_frequency(_linked(pd.Series(index).sort_index(), _rpi()), "Q")


def _bill_rate() -> pd.Series:
    return _quarterly_means("fred:IR3TTS01GBM156N").combine_first(_early_bank_rate())


def _early_bank_rate() -> pd.Series:
    return _quarterly_means("fred:BOERUKM").loc["1955Q1":"1974Q4"]


def _bank_rate() -> pd.Series:
    return _quarters("boe:IUDBEDR").combine_first(_early_bank_rate())


def _fred(code: str, start: str) -> Recipe:
    return Recipe(lambda: _quarters(f"fred:{code}").loc[start:], f"FRED {code}")


def _fred_monthly(code: str) -> Recipe:
    note = f"FRED {code}, quarterly means; a single missing month is interpolated"
    return Recipe(lambda: _quarterly_means(f"fred:{code}").loc["1959Q1":], note)


#: By file, and then by column.
RECIPES = {
    "us_cpi_inflation_chan.csv": {
        "inflation": Recipe(
            _us_inflation,
            "400 times the log change in quarterly means of FRED CPIAUCSL. The paper's span and "
            "definition, but seasonal factors have been revised since",
        )
    },
    "uk_quarterly.csv": {
        "rpix": Recipe(
            _rpix,
            "ONS CHMK. Before 1987 it is backed out of rounded twelve-month rates (CDKQ), and "
            "before those it is the RPI (CDKO). The paper does not say how it made its early RPIX",
        ),
        "gdp": Recipe(partial(_quarters, "ons:ABMI/QNA"), "ONS ABMI, much revised since 2003"),
        "tbill": Recipe(
            _bill_rate,
            "the OECD's Treasury bill rate (FRED IR3TTS01GBM156N). Until that starts, Bank Rate "
            "(FRED BOERUKM) stands in, where the paper has the bill rate throughout",
        ),
        "cpi_long": Recipe(
            lambda: fc.to_frequency(_rpi(), "Q"),
            "the RPI (ONS CDKO), in place of the Bank of England's back-cast of the CPI to 1988",
        ),
        "unemp": Recipe(partial(_quarters, "ons:MGSX/LMS"), "ONS MGSX"),
        "bank_rate": Recipe(_bank_rate, "the Bank of England's IUDBEDR; FRED BOERUKM before 1975"),
    },
    "uk_monthly.csv": {"cpi": Recipe(partial(_published, "ons:D7BT/MM23", "M"), "ONS D7BT")},
    "fred_qd_30.csv": {
        **{code: _fred(code, "1959Q1") for code in ("GDPC1", "GDPCTPI")},
        **{code: _fred_monthly(code) for code in ("CPIAUCSL", "UNRATE", "TB3MS")},
    },
    "us_quarterly.csv": {
        "gdp": _fred("GDPC1", "1959Q1"),
        "cpi": _fred_monthly("CPIAUCSL"),
        "unemp": _fred_monthly("UNRATE"),
    },
    "us_gar_2026.csv": {
        "growth": _fred("A191RL1Q225SBEA", "1971Q1"),
        "nfci": _fred("NFCI", "1971Q1"),
    },
}
