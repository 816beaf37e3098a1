"""The contest's data: what was known at each round, and what then happened."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import fancast as fc
from replications.files import whole_files

FILES = {"growth": "routput", "inflation": "p", "unemp": "ruc"}
#: Market prices are never revised, so today's file has them as they were first published.
MARKETS = ["TB3MS", "GS10", "BAA", "S&P 500", "OILPRICEx"]
TEN_YEARS = ["CPI10", "RGDP10"]
NEEDS = {
    **whole_files(
        *(f"us_rtdsm_{code}.csv" for code in FILES.values()), "spf_mean.csv", "spf_histograms.csv"
    ),
    "fred_md_28.csv": MARKETS,
}


class Known(NamedTuple):
    """All that a recipe may see at one round, whose deadline is in its quarter's second month."""

    round: pd.Period
    #: By series and then by vintage, up to the round's own.
    vintages: dict[str, dict[pd.Period, pd.Series]]
    markets: pd.DataFrame  #: monthly, to the round's first month
    survey: pd.DataFrame  #: mean forecasts, up to the round's own

    def latest(self, name: str) -> pd.Series:
        """The round's own vintage of a series."""
        return self.vintages[name][self.round]

    def quarterly(self) -> pd.DataFrame:
        """Growth and inflation as log changes at an annual rate, and unemployment."""
        rates = {name: fc.annualised_growth(self.latest(name)) for name in ("growth", "inflation")}
        frame = pd.DataFrame(rates | {"unemp": fc.to_frequency(self.latest("unemp"), "Q")})
        return frame.reindex(pd.period_range("1960Q1", self.round - 1, freq="Q"))

    def without_short_forecasts(self) -> "Known":
        """With the survey's ten-year expectations alone, as published before the round."""
        return self._replace(survey=self.survey.loc[: self.round - 1, TEN_YEARS])


@cache
def _vintages(folder: Path, name: str) -> dict[pd.Period, pd.Series]:
    frames = fc.read_vintages({name: folder / f"us_rtdsm_{FILES[name]}.csv"}, keep="all")
    return {pd.Period(label): frame[name] for label, frame in frames.items()}


@cache
def _table(folder: Path, name: str) -> pd.DataFrame:
    return fc.read(folder / f"{name}.csv")


def known_at(folder: Path, when: pd.Period) -> Known:
    """Cut every source at a round."""
    vintages = {
        name: {at: x for at, x in _vintages(folder, name).items() if at <= when} for name in FILES
    }
    if any(when not in each for each in vintages.values()):
        raise fc.InputError(f"The real-time data have no vintage for the round {when}.")
    markets = _table(folder, "fred_md_28").loc[: when.asfreq("M", "start"), MARKETS]
    return Known(when, vintages, markets, _table(folder, "spf_mean").loc[:when])


def outturn(folder: Path, name: str, year: int) -> float:
    """Growth is as known in the next year's second quarter, and unemployment as known last."""
    vintages = _vintages(folder, name)
    if name == "unemp":
        return float(fc.to_frequency(vintages[max(vintages)], "Y").get(str(year), float("nan")))
    if (vintage := vintages.get(pd.Period(f"{year + 1}Q2"))) is None:
        return float("nan")
    return float(100 * fc.to_frequency(vintage, "Y").pct_change()[str(year)])
