"""The UK series of Cogley, Morozov and Sargent (2003), from a later vintage of the data."""

from pathlib import Path

import pandas as pd

import fancast as fc

UK_NEEDS = {"uk_quarterly.csv": ["tbill", "gdp", "rpix"]}


def uk_data(folder: Path | str, end: str = "2002Q4") -> pd.DataFrame:
    """The bill rate, the output gap and seasonally adjusted RPIX inflation, from 1957Q1."""
    source = fc.read(Path(folder) / "uk_quarterly.csv").loc[:end]
    columns = {
        "rate": source["tbill"],
        "gap": fc.cogley_morozov_sargent_gap(source["gdp"]),
        "inflation": fc.seasonally_adjust(fc.annualised_growth(source["rpix"]), robust=False),
    }
    return pd.DataFrame(columns).loc["1957Q1":]
