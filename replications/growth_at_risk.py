"""US growth at risk a year ahead, against a quantile regression; and the chance that GDP falls."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.regression.quantile_regression import QuantReg

import fancast as fc
from replications.common import parser, report_table
from replications.files import data_folder, has_files, whole_files

LEVEL, YEAR, START = 0.05, 4, "1990Q1"
BENCHMARK = "Quantile regression"
PANDEMIC = pd.Period("2020Q1"), pd.Period("2021Q4")
MODELS = {
    "TrendVAR, growth alone": fc.TrendVAR(),
    "TrendVAR, with the NFCI": fc.TrendVAR(),
    "TrendVAR, risk=nfci": fc.TrendVAR(risk="nfci"),
}


def regression(data: pd.DataFrame) -> pd.Series:
    """The quantile of the next year's mean growth, on a constant, growth and the NFCI."""
    ahead = data["growth"].rolling(YEAR).mean().shift(-YEAR).dropna()
    design = data.assign(const=1.0).loc[ahead.index]
    return QuantReg(ahead, design).fit(LEVEL, max_iter=50_000, p_tol=1e-9).params


def checked_regression(folder: Path) -> pd.DataFrame:
    """Ours beside the reference, on the data of Adrian, Boyarchenko and Giannone (2019)."""
    known = pd.read_csv(folder / "us_gar_coefficients.csv", index_col=[0, 1, 2])
    ours = regression(fc.read(folder / "us_gar_abg2019.csv").loc[:"2015Q4"])
    return pd.DataFrame({"ours": ours, "reference": known.loc[YEAR, LEVEL, "growth+nfci"]})


def quantile_losses(record: fc.Record, data: pd.DataFrame) -> pd.DataFrame:
    """Each entry's mean loss, that against the regression's, and how often growth fell short."""
    rows = record.quantiles[record.quantiles["horizon"] == YEAR]
    quantiles = rows.pivot(index="origin", columns="model", values="quantile")[list(MODELS)]
    outturns = rows.groupby("origin")["outturn"].first()
    fitted = {origin: regression(data.loc[:origin]) for origin in quantiles.index}
    quantiles[BENCHMARK] = (pd.DataFrame(fitted).T * data.assign(const=1.0)).sum(axis=1)
    misses = quantiles.rsub(outturns, axis=0)
    losses = (LEVEL - (misses < 0)) * misses
    touched = (losses.index + YEAR >= PANDEMIC[0]) & (losses.index < PANDEMIC[1])
    tables = {}
    for name, kept in {"all": slice(None), "without 2020-21": ~touched}.items():
        loss = losses[kept]
        tests = {x: fc.diebold_mariano(loss[x], loss[BENCHMARK], YEAR)["p_value"] for x in MODELS}
        tables[name] = pd.DataFrame(
            {
                "count": loss.count(),
                "loss": loss.mean(),
                "ratio": loss.mean() / loss[BENCHMARK].mean(),
                "p_value": tests,
                "% below": 100 * (misses[kept] < 0).mean(),
            },
            loss.columns,
        )
    return pd.concat(tables)


def brier_scores(record: fc.Record, survey: pd.DataFrame) -> pd.DataFrame:
    """By step. The round of the quarter after an origin had that origin's first estimate."""
    events = record.events
    chances = events.pivot(index=["origin", "horizon"], columns="model", values="probability")
    survey = survey.set_axis(survey.index - 1).set_axis(range(1, 6), axis=1)
    chances = chances[list(MODELS)].assign(Survey=survey.stack() / 100).dropna()
    outcomes = events.groupby(["origin", "horizon"])["outcome"].first().loc[chances.index]
    errors = chances.sub(outcomes.astype(float), axis=0) ** 2
    years = np.array([(origin + step).year for origin, step in errors.index])
    samples = {"all": errors, "without 2020-21": errors[~np.isin(years, (2020, 2021))]}
    return pd.concat({name: each.groupby("horizon").mean().T for name, each in samples.items()})


def main() -> None:
    options = parser(__doc__, "growth_at_risk")
    sampling = {"draws": 250, "tune": 60, "chains": 1, "thin": 1, "paths_per_draw": 20}
    sampling |= {"extend": 1, "workers": 1, "seed": 0}
    for name, default in sampling.items():
        options.add_argument(f"--{name.replace('_', '-')}", type=int, default=default)
    arguments = options.parse_args()
    folder, out = data_folder(arguments, {"us_gar_2026.csv": ["growth", "nfci"]}), arguments.out
    published = whole_files("us_gar_abg2019.csv", "us_gar_coefficients.csv")
    if has_files(folder, published, "The check of the regression"):
        report_table("The regression, to 2015Q4", checked_regression(folder), out / "check.csv", 5)
    data = fc.read(folder / "us_gar_2026.csv").dropna()
    warnings.simplefilter("ignore", fc.FancastWarning)  # the record's first line counts them
    record = fc.backtest(
        MODELS,
        data,
        START,
        [1, 2, 3, 4, 5],
        expressions={"year": fc.var("growth").rolling_mean(YEAR)},
        events={"fall": fc.var("growth") < 0},
        columns={"TrendVAR, growth alone": ["growth"]},
        quantiles=[LEVEL],
        **{name: getattr(arguments, name) for name in sampling},
    )
    print(repr(record).splitlines()[0])
    report_table("Loss at the 5% quantile", quantile_losses(record, data), out / "losses.csv")
    record.save(out / "record.nc")
    if has_files(folder, whole_files("spf_recess.csv"), "The comparison with the survey"):
        scores = brier_scores(record, fc.read(folder / "spf_recess.csv"))
        report_table("Brier score for a fall in GDP", scores, out / "brier.csv")


if __name__ == "__main__":
    main()
