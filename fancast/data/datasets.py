"""Sample data that need no download."""

from collections.abc import Sequence

import pandas as pd

from fancast.data.bank_of_england import uk_macro, uk_projection, uk_projections, uk_vintages
from fancast.data.frames import chosen_columns
from fancast.data.transforms import annualised_growth, cogley_morozov_sargent_gap

__all__ = ["uk_macro", "uk_projection", "uk_projections", "uk_vintages", "us_macro"]


def us_macro(columns: str | Sequence[str] = ("rate", "gap", "inflation")) -> pd.DataFrame:
    """Quarterly US data, 1959Q2 to 2009Q3.

    They come from statsmodels' ``macrodata``, which Skipper Seabold compiled from FRED and the
    Bureau of Labor Statistics.

    Parameters
    ----------
    columns : str or list of str
        Any of the published series: ``cpi``, ``gdp`` (real), ``unemployment`` and ``rate``
        (three-month Treasury bills). Or, in percent, ``inflation`` and ``growth``, which are the
        first two's log changes at an annual rate, and ``gap`` (`cogley_morozov_sargent_gap` of
        real GDP). The default is the three of Cogley, Morozov and Sargent (2003).
    """
    from statsmodels.datasets import macrodata

    source = macrodata.load_pandas().data
    source.index = pd.period_range("1959Q1", periods=len(source), freq="Q", name="date")
    series = {
        "cpi": source["cpi"],
        "gdp": source["realgdp"],
        "inflation": annualised_growth(source["cpi"]),
        "growth": annualised_growth(source["realgdp"]),
        "unemployment": source["unemp"],
        "rate": source["tbilrate"],
        "gap": cogley_morozov_sargent_gap(source["realgdp"]),
    }
    return pd.DataFrame(series).dropna()[chosen_columns(series, columns, "the US data")]
