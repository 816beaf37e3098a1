"""How often `Forecast.check` raises an alarm at ordinary origins, for every family."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fancast as fc
from replications.common import parser, report_table
from replications.files import data_folder, whole_files
from replications.trend_var import NEEDS, united_kingdom, united_states

HORIZON = 12
#: The thresholds were set on the US, the UK and the first group, and then tried on the second.
COUNTRIES = {
    "Six more": ["au", "ca", "de", "fr", "se", "ch"],
    "Held out": ["be", "it", "jp", "nl", "no", "nz"],
}
UNIVARIATE = ["UC-MA", "UCSV", "AR(2)"]


def cases(folder: Path) -> Iterator[tuple[str, pd.DataFrame, str]]:
    """Each place's growth, inflation and other series, with the first origin."""
    yield "US", united_states(folder).data, "1985Q1"
    uk = united_kingdom(folder)
    yield "UK", uk.known(uk.data), "1993Q1"
    source = fc.read(folder / "gvar_quarterly.csv")
    for group, codes in COUNTRIES.items():
        for code in codes:
            columns = {
                "growth": 400 * source[f"{code}_y"].diff(),
                "inflation": 400 * source[f"{code}_dp"],
                "rate": 100 * np.expm1(4 * source[f"{code}_r"]),
            }
            yield group, pd.DataFrame(columns).dropna(), "2000Q1"


def entries(data: pd.DataFrame) -> Iterator[tuple[str, Any, pd.DataFrame]]:
    """Each model, with the data in the form that it takes."""
    yield "Trend-VAR", fc.TrendVAR(), data
    yield "TVP-VAR", fc.TVPVAR(), data[["inflation", "growth", "rate"]]
    yield "BVAR", fc.preset("BVAR"), data
    yield "BVAR", fc.preset("BVAR"), levels(data)
    for name in UNIVARIATE:
        yield "MASV", fc.preset(name), data[["inflation"]]
    yield "VECM", fc.preset("VECM"), levels(data)


def levels(data: pd.DataFrame) -> pd.DataFrame:
    """With 100 times the log of output in place of growth."""
    return data.assign(growth=data["growth"].cumsum() / 4).rename(columns={"growth": "output"})


def main() -> None:
    command = parser(__doc__, "checks")
    command.add_argument("--every", type=int, default=5, help="quarters between origins")
    arguments, parts = command.parse_args(), []
    folder = data_folder(arguments, {**NEEDS, **whole_files("gvar_quarterly.csv")})
    warnings.simplefilter("ignore", fc.FancastWarning)
    for place, data, start in cases(folder):
        origins = pd.period_range(start, "2019Q3", freq="Q")[:: arguments.every]
        for family, model, series in entries(data):
            vintages = [series.loc[:origin] for origin in origins]
            sampling = {"draws": 300, "tune": 100, "chains": 1, "thin": 1, "paths_per_draw": 3}
            record = fc.backtest(
                {family: model._as_given()},
                vintages,
                start,
                [HORIZON],
                outturns=series,
                progress=False,
                **sampling,
            )
            parts.append(record.fits.assign(place=place))
    fits = pd.concat(parts)
    print(f"{fits['failed'].sum()} of {len(fits):,} refits failed")
    fits = fits.query("not failed")
    alarms = fits.assign(alarm=fits["problems"] != "")
    table = alarms.pivot_table("alarm", "model", "place", ["sum", "count"], margins=True)
    report_table("Alarms, and origins", table, arguments.out / "alarms.csv")
    crisis = alarms["origin"].between(pd.Period("2008Q4"), pd.Period("2009Q4"))
    ordinary = alarms[~crisis].pivot_table("alarm", "model", "place", "mean", margins=True)
    report_table("Share, without 2008Q4 to 2009Q4", ordinary, arguments.out / "ordinary.csv")
    found = alarms.query("alarm")[["place", "model", "origin", "problems", "check"]]
    found.to_csv(arguments.out / "found.csv", index=False)


if __name__ == "__main__":
    main()
