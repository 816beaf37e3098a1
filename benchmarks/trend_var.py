"""The trend VAR on US data: convergence at recent origins, 20 series, and 100 series."""

import argparse
import resource
import time
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import fancast as fc
from benchmarks.measure import cpu_seconds, lowest_ess
from replications.common import save_figure
from replications.trend_var import united_states

ORIGINS = ["2008Q4", "2011Q4", "2013Q4", "2019Q4", "2020Q2", "2020Q3", "2020Q4"]
ORIGINS += ["2021Q1", "2021Q2", "2021Q3", "2021Q4", "2022Q4", "2025Q4"]
#: The series and transformations on which bayesianVARs 0.1.5 was timed, and its result.
TWENTY = {
    **dict.fromkeys(["GDPC1", "PCECC96", "GPDIC1", "PRFIx", "INDPRO", "PAYEMS", "HOANBS"], 5),
    **dict.fromkeys(["HOUST", "COMPRNFB", "M2REAL", "EXUSUKx", "S&P 500"], 5),
    **dict.fromkeys(["GDPCTPI", "CPIAUCSL", "PPIACO"], 6),
    **dict.fromkeys(["UNRATE", "FEDFUNDS", "GS10"], 2),
    **dict.fromkeys(["CUMFNS", "BAA10YM"], 1),
}
PEER = 0.306


def transformed(source: pd.DataFrame, codes: dict[str, int]) -> pd.DataFrame:
    """By FRED-QD's codes 1 to 6, from 1960 to 2019."""
    columns = {}
    for name, code in codes.items():
        columns[name] = np.log(source[name]) if code > 3 else source[name]
        for _ in range((code - 1) % 3):
            columns[name] = columns[name].diff()
    return pd.DataFrame(columns).loc["1960Q1":"2019Q4"]


def origins(arguments: argparse.Namespace) -> None:
    """A default fit at each origin, and its fans."""
    case, growth = united_states(arguments.data, arguments.prices), fc.var("growth").rolling_mean(4)
    shown = [growth, fc.var("inflation").rolling_mean(4), "unemployment", "rate"]
    model, rows = fc.TrendVAR(floors=case.floors)._as_given(), {}
    model.fit(case.data, 4, 2, 1, progress=False, check=False)  # compile
    count = len(arguments.origins)
    _, axes = plt.subplots(count, 4, figsize=(20, 2.8 * count), layout="constrained")
    for origin, row in zip(arguments.origins, np.atleast_2d(axes), strict=True):
        start = time.perf_counter()
        fit = model.fit(case.data.loc[:origin], seed=arguments.seed, progress=False)
        seconds, forecast = time.perf_counter() - start, fit.forecast(12, 1, paths_per_draw=5)
        rows[origin] = {
            "seconds": seconds,
            "R-hat": fit.diagnose().table["r_hat"].max(),
            "ESS": lowest_ess(fit),
            "90% band for growth": np.ptp(forecast.quantiles(growth, [0.05, 0.95]).iloc[-1]),
        }
        for ax, expression in zip(row, shown, strict=True):
            fc.plot_fan(forecast, expression, history=40, ax=ax)
    print(pd.DataFrame(rows).T.round(3).to_string())
    save_figure(axes, Path("replications/output/trend_var/fans.png"))


def twenty(arguments: argparse.Namespace) -> None:
    """The lowest ESS per CPU second over the coefficients and the last log variances."""
    data, model = (
        transformed(fc.read(arguments.data / "fred_qd_30.csv"), TWENTY),
        fc.TrendVAR()._as_given(),
    )
    fit = partial(model.fit, data, seed=arguments.seed, progress=False, log_likelihood=False)
    fit(4, 2, 1, check=False)  # compile
    result, seconds = cpu_seconds(partial(fit, check=False))
    posterior = result.posterior
    lowest = min(
        array_stats.ess(draws.values, chain_axis=0, draw_axis=1).min()
        for draws in (posterior["coefficients"], posterior["log_variance"].isel(date=-1))
    )
    rate = lowest / seconds
    print(f"{seconds:.0f} CPU s; {rate:.1f} ESS per CPU s, {rate / PEER:.0f} times the peer's")
    print(result.diagnose())


def large_data(folder: Path, count: int = 100) -> pd.DataFrame:
    """The first series of FRED-QD that are complete from 1960 to 2019."""
    source = fc.read(folder / "fred_qd_full.csv")
    codes = pd.read_csv(folder / "fred_tcodes.csv").query("database == 'qd' and tcode < 7")
    data = transformed(
        source, dict(codes.loc[codes["series"].isin(source), ["series", "tcode"]].values)
    )
    return data.dropna(axis=1).iloc[:, :count]


def hundred(arguments: argparse.Namespace) -> None:
    """Time and peak memory of a default fit, its diagnosis and a forecast."""
    data, start = large_data(arguments.data), time.perf_counter()
    fit = fc.TrendVAR()._as_given().fit(data, seed=arguments.seed, progress=False)
    middle = time.perf_counter()
    fit.forecast(12, seed=1)
    whose = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    peaks = [round(resource.getrusage(who).ru_maxrss / 2**20, 2) for who in whose]
    print(f"Fit {middle - start:.0f} s; forecast {time.perf_counter() - middle:.0f} s")
    print(f"Peak GB of this process and of its largest child: {peaks}\n{fit.diagnose()}")


def main() -> None:
    parts = {part.__name__: part for part in (origins, twenty, hundred)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the data files")
    parser.add_argument("part", choices=parts)
    parser.add_argument("--origins", nargs="+", default=ORIGINS)
    parser.add_argument("--prices", default="CPIAUCSL")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    parts[arguments.part](arguments)


if __name__ == "__main__":
    main()
