"""US forecasts from 2021Q4, with each family's option for outliers off and on."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fancast as fc
from replications.common import parser, report_table, save_figure
from replications.files import data_folder

STUDENT, EXCLUDED = {"errors": "student"}, {"outliers": ["2020", "2021Q1"]}


def main() -> None:
    arguments = parser(__doc__, "pandemic").parse_args()
    folder = data_folder(arguments, {"us_quarterly.csv": ["gdp", "cpi", "unemp"]})
    source = fc.read(folder / "us_quarterly.csv")
    levels = pd.DataFrame(
        {
            "output": 400 * np.log(source["gdp"]),
            "inflation": 400 * np.log(source["cpi"]).diff(),
            "unemployment": source["unemp"],
        }
    ).iloc[1:]
    rates = levels.assign(output=levels["output"].diff()).rename(columns={"output": "growth"})[1:]
    growth, change = fc.var("growth"), fc.var("output").diff()
    walks = fc.StructuralVARPrior(own_lag=0.9)
    paper = fc.TVPVARPrior(drift_dof="paper")
    cases = {
        "TVPVAR": (fc.TVPVAR(training=40, prior=paper), STUDENT, rates, growth),
        "MASV": (fc.preset("AR(2)"), STUDENT, rates[["growth"]], growth),
        "StructuralVAR": (
            fc.StructuralVAR(lags=2, prior=walks, stable=False),
            EXCLUDED,
            rates,
            growth,
        ),
        "VECM": (fc.VECM(rank=1), EXCLUDED, levels, change),
    }
    warnings.filterwarnings("ignore", "The data have outliers")
    _, axes = plt.subplots(len(cases), 2, figsize=(11, 12), sharey=True, layout="constrained")
    rows = {}
    for pair, (name, (model, option, data, expression)) in zip(axes, cases.items(), strict=True):
        for ax, state, chosen in zip(
            pair, ("off", "on"), (model, replace(model, **option)), strict=True
        ):
            fit = chosen._as_given().fit(data.loc[:"2021Q4"], seed=1, progress=False)
            forecast = fit.forecast(8, seed=1, paths_per_draw=5)
            width = forecast.quantiles(expression, [0.05, 0.95]).diff(axis=1).iloc[[0, 3, 7], 1]
            rows[name, state] = {**width.rename(str), "converged": fit.diagnose().ok}
            fc.plot_fan(forecast, expression, history=24, title=f"{name}, option {state}", ax=ax)
    axes[0, 0].set_ylim(-25, 25)
    save_figure(axes, arguments.out / "fans.png")
    table = pd.DataFrame.from_dict(rows, orient="index")
    report_table("Width of the 90% band for GDP growth", table, arguments.out / "widths.csv", 1)


if __name__ == "__main__":
    main()
