"""The conjugate VAR against the R package BVAR, as the system grows, and through the pandemic."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import fancast as fc
from fancast.data.lags import lag_matrix
from replications.common import parser, report_table, save_figure
from replications.files import data_folder, reference_file, whole_files

NAMES = {"lambda": "tightness", "soc": "sum_of_coefficients", "sur": "single_unit_root"}
DIRECT = {"seed": 1, "sampler": "direct", "check": False, "log_likelihood": False}


def as_in_bvar(data: pd.DataFrame, reference: dict[str, Any]) -> fc.ConjugateVAR:
    """BVAR's made-up observations average the likelihood's first rows, and not their lags."""
    psi = dict(zip(data, reference["prior"]["psi"], strict=True))
    prior = fc.ConjugateVARPrior(residual_variance=psi, initial_mean=data.iloc[5:10].mean())
    return fc.ConjugateVAR(5, prior)._as_given()


def evidence_table(data: pd.DataFrame, reference: dict[str, Any]) -> pd.DataFrame:
    """At fixed hyperparameters, with BVAR's initial mean and with the default."""
    model, rows = as_in_bvar(data, reference), {}
    for point in reference["log_marginal_likelihood"]["points"]:
        fixed = {ours: point[theirs] for theirs, ours in NAMES.items()}
        held = replace(model.prior, **fixed, **{f"{name}_sd": 0 for name in fixed})
        cases = {
            "rows 6 to 10": (held, point["log_ml"]),
            "rows 1 to 5": (
                replace(held, initial_mean=None),
                point["log_ml_if_ybar_is_rows_1_to_5"],
            ),
        }
        for name, (each, theirs) in cases.items():
            ours = fc.evidence(replace(model, prior=each).fit(data, 200, 0, 1, **DIRECT)).log
            rows[*fixed.values(), name] = {"ours": ours, "BVAR": theirs, "gap": ours - theirs}
    return pd.DataFrame(rows).T.rename_axis([*NAMES.values(), "initial mean"])


def _compared(rows: dict[Any, tuple[float, ...]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, ["ours", "our error", "BVAR", "its error"]).T
    return table.assign(z=(table["ours"] - table["BVAR"]) / np.hypot(*table.iloc[:, 1::2].T.values))


def hyperparameter_table(fit: fc.Fit, reference: dict[str, Any]) -> pd.DataFrame:
    """Posterior means and sds, with Monte Carlo errors."""
    rows = {}
    for theirs, name in NAMES.items():
        draws, known = fit.posterior[name].values, reference["hyperparameters"][theirs]
        for moment, value in (("mean", draws.mean()), ("sd", draws.std())):
            error = float(array_stats.mcse(draws, method=moment))
            rows[name, moment] = value, error, known[moment], known[f"mcse_{moment}"]
    return _compared(rows)


def forecast_table(fit: fc.Fit, reference: dict[str, Any]) -> pd.DataFrame:
    """Quantiles, against those of paths simulated from BVAR's draws."""
    forecast, rows = fit.forecast(8, seed=1, check=False), {}
    for name, steps in reference["forecast_simulated_from_package_draws"]["values"].items():
        paths = forecast.evaluate(name).values.reshape(fit.posterior.sizes["chain"], -1, 8)
        for label, known in steps.items():
            values = paths[..., int(label.removeprefix("step_")) - 1]
            for level, *theirs in zip(
                reference["forecast_quantiles"], *known.values(), strict=True
            ):
                error = float(array_stats.mcse(values, method="quantile", prob=level))
                rows[name, label, level] = np.quantile(values, level), error, *theirs
    return _compared(rows)


def fred_levels(folder: Path, count: int) -> pd.DataFrame:
    """100 times the logs of `count` series of FRED-QD, 1960 to 2019, spread over its groups.

    They are among those that it would have logged, less any that the ones before all but determine.
    """
    codes = pd.read_csv(folder / "fred_tcodes.csv").query("database == 'qd' and 4 <= tcode <= 6")
    source = fc.read(folder / "fred_qd_full.csv").loc["1960":"2019"].dropna(axis=1)
    data = 100 * np.log(source.filter(codes["series"]))
    changes = data.diff().iloc[1:].pipe(lambda x: (x - x.mean()) / x.std())
    own = np.abs(np.linalg.qr(changes, "r").diagonal()) / len(changes) ** 0.5
    data = data.loc[:, own > 0.01]
    return data.iloc[:, np.linspace(0, data.shape[1] - 1, count).round().astype(int)]


def size_table(folder: Path) -> pd.DataFrame:
    """One-step forecasts of 2010 to 2019, from estimates to 2009, by `dummies_count`."""
    rows = {}
    for count in (7, 20, 40, 100):
        data = fred_levels(folder, count)
        outturns, regressors = (part[-40:] for part in lag_matrix(data.to_numpy(), 4))
        for counted in (True, False):
            prior = fc.ConjugateVARPrior(own_lag=1, dummies_count=counted)
            model = fc.ConjugateVAR(4, prior)._as_given()
            posterior = model.fit(data.loc[:"2009"], 200, 20, 1, **DIRECT).posterior.isel(chain=0)
            means = regressors @ posterior["coefficients"].values.mT
            variance = means.var(axis=0) + posterior["covariance"].values.mean(axis=0).diagonal()
            errors, walk = outturns - means.mean(axis=0), data.diff().iloc[-40:]
            rows[count, counted] = {
                "tightness": float(posterior["tightness"].mean()),
                "90% bands cover": np.mean(errors**2 < 1.645**2 * variance),
                "RMSE over a random walk's": np.median(
                    np.sqrt((errors**2).mean(0) / (walk**2).mean())
                ),
            }
    return pd.DataFrame(rows).T.rename_axis(["variables", "dummies_count"])


def pandemic(folder: Path, out: Path) -> None:
    """Eight US series to their latest, ragged, edge, with the scaling off and on."""
    source = fc.read(folder / "fred_qd_30.csv")
    logged = ["GDPC1", "PCECC96", "GPDIC1", "HOANBS", "PCECTPI", "COMPRNFB"]
    data = (100 * np.log(source[logged])).join(source[["UNRATE", "FEDFUNDS"]])
    shown = {
        "GDP growth": fc.var("GDPC1").diff(4),
        "Inflation": fc.var("PCECTPI").diff(4),
        "Unemployment": fc.var("UNRATE"),
    }
    _, axes = plt.subplots(2, 3, figsize=(14, 8), sharey="col", layout="constrained")
    rows = {}
    for row, name in zip(axes, ("GLP", "GLP-pandemic"), strict=True):
        fit = fc.preset(name)._as_given().fit(data, tune=100, **DIRECT)
        forecast, evidence = fit.forecast(12, seed=1), fc.evidence(fit)
        rows[name] = {"log evidence": evidence.log, "its error": evidence.se}
        for ax, (title, series) in zip(row, shown.items(), strict=True):
            fc.plot_fan(forecast, series, history=16, title=f"{title}, {name}", ax=ax)
            low, high = forecast.quantiles(series, [0.05, 0.95]).iloc[0]
            rows[name][f"{title}: first 90% band"] = high - low
    save_figure(axes, out / "fans.png")
    report_table("Through the pandemic", pd.DataFrame(rows).T, out / "pandemic.csv", 2)
    multiples = fc.bands(fit.pandemic_scale()).transpose("date", ...).to_pandas()
    report_table("Its multiples", multiples.head(8), out / "multiples.csv", 2)


def main() -> None:
    options = parser(__doc__, "giannone_lenza_primiceri_2015")
    options.add_argument("--reference", type=Path, help="bvar_glp2015.json")
    arguments = options.parse_args()
    needs = whole_files("us_glp2015.csv", "fred_qd_30.csv", "fred_qd_full.csv", "fred_tcodes.csv")
    folder, out = data_folder(arguments, needs), arguments.out
    path = reference_file(arguments.reference, folder, "bvar_glp2015.json")
    reference = json.loads(path.read_text())
    data = fc.read(folder / "us_glp2015.csv")
    warnings.simplefilter("always", fc.FancastWarning)
    report_table("Log evidence", evidence_table(data, reference), out / "evidence.csv", 8)
    fit = as_in_bvar(data, reference).fit(data, 5000, 100, **DIRECT)
    report_table("Hyperparameters", hyperparameter_table(fit, reference), out / "posterior.csv", 4)
    quantiles = forecast_table(fit, reference)
    quantiles.to_csv(out / "forecasts.csv")
    largest = quantiles["z"].abs().max()
    print(f"\nOf {len(quantiles)} forecast quantiles, the largest |z| is {largest:.2f}.")
    report_table("As the system grows", size_table(folder), out / "sizes.csv", 2)
    pandemic(folder, out)


if __name__ == "__main__":
    main()
