"""Whether default fits converge on real data, and at what cost.

python -m benchmarks.convergence DATA_FOLDER RESULTS.csv [--cases ...] [--source CHECKOUT]

Each fit has a process of its own, and adds a row to the file. Rows that are there are not run
again. CPU time covers the whole of `fit`, with its checks, but no compilation.
"""

import argparse
import json
import resource
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fancast as fc
from benchmarks.cases import CASES
from benchmarks.measure import cpu_seconds
from benchmarks.released import TODAY, run
from benchmarks.trend_var import TWENTY, transformed
from replications.trend_var import united_states

type Reader = Callable[[Path], pd.DataFrame]

KEY = ["source", "case", "seed"]
FIGURES = ["converged", "r_hat", "ess", "slowest", "sweeps", "cpu_seconds", "peak_mb"]


def table(
    name: str, columns: str = "", first: str | None = None, last: str | None = None
) -> Reader:
    """Some dates of a file's `columns`, which spaces separate. By default, all."""
    return lambda folder: fc.read(folder / f"{name}.csv").loc[
        first:last, columns.split() or slice(None)
    ]


def us(last: str) -> Reader:
    """Growth, inflation, unemployment and the bill rate."""
    return lambda folder: united_states(folder).data.loc[:last]


def country(code: str, last: str | None = None) -> Reader:
    """Growth, inflation and any short rate."""

    def read(folder: Path) -> pd.DataFrame:
        rows = pd.read_csv(folder / "countries_quarterly.csv").set_index("country").loc[code]
        rows.index = pd.PeriodIndex(rows["date"], freq="Q")
        return rows[["growth", "inflation", "rate"]].dropna(axis=1, how="all").dropna().loc[:last]

    return read


def mixed(folder: Path) -> pd.DataFrame:
    """Four monthly series as published, and GDP in each quarter's last month."""
    months = table("fred_md_28", "CPIAUCSL UNRATE FEDFUNDS OILPRICEx", "1995-01")(folder)
    gdp = fc.read(folder / "fred_qd_30.csv")["GDPC1"]
    return months.assign(GDPC1=gdp.set_axis(gdp.index.asfreq("M", "end")))


def peg(folder: Path) -> pd.DataFrame:
    """Saudi Arabia, with the rate that its peg to the dollar imports."""
    return country("sa")(folder).assign(rate=country("us")(folder)["rate"]).dropna()


def three(folder: Path) -> pd.DataFrame:
    """Inflation, unemployment and the bill rate."""
    return us("2019Q4")(folder).drop(columns="growth")


def inflation(last: str) -> Reader:
    """Of the US CPI."""
    return lambda folder: us(last)(folder)[["inflation"]]


def twenty(folder: Path) -> pd.DataFrame:
    """The series on which bayesianVARs was timed."""
    return transformed(fc.read(folder / "fred_qd_30.csv"), TWENTY)


def preset(name: str) -> Callable[[], Any]:
    """Models are made when they are run, since another checkout may lack some."""
    return partial(fc.preset, name)


PUBLISHED = "GDPC1 CPIAUCSL UNRATE FEDFUNDS"
#: The cheapest come first.
REAL: dict[str, tuple[Callable[[], Any], Reader]] = {
    "uc-ma": (preset("UC-MA"), CASES["MASV"].read),
    "uc-ma-2022": (preset("UC-MA"), inflation("2022Q2")),
    "ucsv-2020": (preset("UCSV"), inflation("2020Q2")),
    "ar-ma-2021": (preset("AR(2)-MA"), inflation("2021Q4")),
    "masv-cpi": (fc.MASV, table("us_cpi_quarterly")),
    "svar": (fc.StructuralVAR, table("us_primiceri")),
    "svar-2020": (fc.StructuralVAR, us("2020Q3")),
    "svar-brazil": (fc.StructuralVAR, country("br")),
    "bvar-2022": (preset("BVAR"), table("fred_qd_30", PUBLISHED, last="2022Q4")),
    "glp": (preset("GLP"), table("us_glp2015")),
    "glp-pandemic-2021": (preset("GLP-pandemic"), table("fred_qd_30", PUBLISHED, last="2021Q2")),
    "conjugate-2025": (fc.ConjugateVAR, table("fred_qd_30", PUBLISHED)),
    "vecm-denmark": (lambda: CASES["VECM"].model, CASES["VECM"].read),
    "vecm-uk": (partial(fc.VECM, rank=2), table("uk_ppp_uip_jj1992", "p1 p2 e12 i1 i2")),
    "vecm-2021": (partial(fc.VECM, rank=1), table("fred_qd_30", "GDPC1 PCECC96", last="2021Q4")),
    "trend-inflation": (fc.TrendVAR, inflation("2025Q4")),
    "trend-us-2019": (fc.TrendVAR, us("2019Q4")),
    "trend-us-2020": (fc.TrendVAR, us("2020Q2")),
    "trend-us-2021": (fc.TrendVAR, table("fred_qd_30", PUBLISHED, "1985Q1", "2021Q2")),
    "trend-uk-2022": (fc.TrendVAR, country("uk", "2022Q4")),
    "trend-us-2025": (fc.TrendVAR, us("2025Q4")),
    "trend-argentina": (fc.TrendVAR, country("ar")),
    "trend-brazil": (fc.TrendVAR, country("br")),
    "trend-peru": (fc.TrendVAR, country("pe")),
    "trend-peg": (fc.TrendVAR, peg),
    "trend-twins": (fc.TrendVAR, table("fred_qd_30", "CPIAUCSL FEDFUNDS TB3MS", "1985Q1")),
    "trend-mfbvar": (
        partial(fc.TrendVAR, quarterly={"GDPC1": "growth"}),
        table("us_mfbvar"),
    ),
    "trend-mixed": (fc.TrendVAR, mixed),
    "trend-twenty": (fc.TrendVAR, twenty),
    "tvp": (partial(fc.TVPVAR, floors={}), three),
    "tvp-floor": (partial(fc.TVPVAR, floors={"rate": 0.25}), three),
}


def measure(name: str, folder: str, seed: int) -> None:
    """Print the `FIGURES` of one default fit, whose chains run in turn."""
    model, read = REAL[name]
    fit = partial(model().fit, read(Path(folder)), seed=seed, progress=False, cores=1)
    fit(draws=8, tune=2, chains=1, thin=1)  # compile
    result, seconds = cpu_seconds(fit)
    diagnosis, settings, sizes = result.diagnose(), result.idata.attrs, result.posterior.sizes
    slowest = diagnosis.table["ess_bulk"].idxmin()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    figures = [
        diagnosis.ok,
        round(diagnosis.table["r_hat"].max(), 4),
        round(diagnosis.table["ess_bulk"].min()),
        f"{slowest} {diagnosis.table['slowest'][slowest]}".strip(),
        int(settings["tune"] + sizes["draw"] * settings["thin"]),  # of each chain
        round(seconds, 1),
        round(peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)),
    ]
    print(json.dumps(figures))


def row(source: str, name: str, seed: int, folder: Path) -> pd.DataFrame:
    """`measure`, with the fancast in `source`. A fit that fails counts as not converged."""
    call = f"runpy.run_path({__file__!r})['measure']({name!r}, {str(folder)!r}, {seed})"
    try:
        figures = json.loads(run(f"import runpy; {call}", Path(source)).splitlines()[-1])
    except subprocess.CalledProcessError:
        figures = [False, np.nan, np.nan, "failed", np.nan, np.nan, np.nan]
    return pd.DataFrame([[source, name, seed, *figures]], columns=KEY + FIGURES)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the data files")
    parser.add_argument("results", type=Path)
    parser.add_argument("--cases", nargs="+", choices=REAL, default=list(REAL))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 5])
    parser.add_argument("--source", nargs="+", type=Path, default=[TODAY], help="checkouts to run")
    parser.add_argument("--workers", type=int, default=1)
    arguments = parser.parse_args()
    results, folder = arguments.results, arguments.data.resolve()
    if not results.exists():
        pd.DataFrame(columns=KEY + FIGURES).to_csv(results, index=False)
    done = set(pd.read_csv(results)[KEY].itertuples(index=False, name=None))
    wanted = [
        (str(source.resolve()), name, seed)
        for seed in arguments.seeds
        for name in arguments.cases
        for source in arguments.source
    ]
    pool = ThreadPoolExecutor(arguments.workers)
    try:
        for job in as_completed([pool.submit(row, *x, folder) for x in wanted if x not in done]):
            job.result().to_csv(results, mode="a", header=False, index=False)
            print(*job.result().iloc[0], flush=True)
    finally:
        pool.shutdown(cancel_futures=True)
    rows = pd.read_csv(results).eval("ess_per_second = ess / cpu_seconds")
    medians = dict.fromkeys(["sweeps", "cpu_seconds", "ess_per_second"], "median")
    worst = {"converged": "all", "r_hat": "max", "ess": "min", "peak_mb": "max"}
    print(rows.groupby(["case", "source"], sort=False).agg(worst | medians).round(3).to_string())


if __name__ == "__main__":
    main()
