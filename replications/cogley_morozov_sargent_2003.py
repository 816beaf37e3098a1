"""Cogley, Morozov and Sargent (2003): Figures 1 to 14, and Tables 1 and 2 beside the paper's.

The data are a later vintage than the paper's. The Bank of England's February 2003 parameters are
not available, so its means and variances are those of the two-piece normals that best fit its rows
of Table 1.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import fancast as fc
from fancast.plots import style
from replications.common import parser, report_table, save_figure
from replications.files import data_folder
from replications.uk_data import UK_NEEDS, uk_data

ANNUAL = fc.var("inflation").rolling_mean(4).named("Annual RPIX inflation")
DATES, EDGES, HORIZON = ["2003Q4", "2004Q4"], [1.5, 2, 2.5, 3, 3.5], 20
# The Bank's first entry is printed as "< 0.05"; 0.01 is what makes its row add to one.
TABLE_1 = {
    "Bank of England": [[0.01, 0.06, 0.23, 0.36, 0.25, 0.09], [0.06, 0.15, 0.25, 0.25, 0.17, 0.12]],
    "BVAR": [
        [0.147, 0.263, 0.338, 0.178, 0.055, 0.019],
        [0.152, 0.228, 0.331, 0.189, 0.070, 0.031],
    ],
    "Target": [
        [0.113, 0.240, 0.351, 0.194, 0.069, 0.034],
        [0.089, 0.181, 0.322, 0.231, 0.106, 0.072],
    ],
    "MPC mean": [
        [0.033, 0.123, 0.277, 0.250, 0.147, 0.170],
        [0.073, 0.158, 0.278, 0.237, 0.132, 0.123],
    ],
    "MPC mean, variance": [
        [0.003, 0.050, 0.261, 0.372, 0.230, 0.085],
        [0.043, 0.139, 0.294, 0.278, 0.144, 0.101],
    ],
}
TABLE_2 = {
    "Target": [0.124, 15.4, 63.6],
    "MPC mean": [0.502, 47.3, 220.9],
    "MPC mean, variance": [0.675, 9.4, 26.3],
}


def bank_forecast() -> fc.TwoPieceNormal:
    """The two-piece normals nearest, by least squares, to the Bank's bin probabilities."""

    def gaps(parameters: np.ndarray, row: list[float]) -> np.ndarray:
        return fc.TwoPieceNormal(*parameters).cdf(EDGES) - np.cumsum(row)[:-1]

    fits = [
        least_squares(gaps, [2.5, 0.5, 0.5], bounds=(0.01, 10), args=(row,)).x
        for row in TABLE_1["Bank of England"]
    ]
    return fc.TwoPieceNormal(*np.transpose(fits), dates=DATES)


def twists(forecast: fc.Forecast) -> dict[str, fc.Forecast]:
    """The three tilted forecasts of section 5."""
    bank = bank_forecast()
    with warnings.catch_warnings():  # Table 2 reports how severe the twists are
        warnings.simplefilter("ignore", fc.FancastWarning)
        return {
            "Target": forecast.tilt(fc.Mean(ANNUAL, range(9, HORIZON + 1), 2.5)),
            "MPC mean": forecast.tilt(bank.views(ANNUAL, moments=1)),
            "MPC mean, variance": forecast.tilt(bank.views(ANNUAL, moments=2)),
        }


def retrospect(fit: fc.TVPVARFit, out: Path) -> None:
    """Section 4."""
    core = fit.core_inflation()
    last = core.sel(date="2002Q4").values.ravel()
    ours = [*np.quantile(last, [0.25, 0.5, 0.75]), np.mean(last > 3.5), np.mean(last < 0)]
    peak = fit.core_inflation(at_mean=True).max().item()
    table = pd.DataFrame(
        {"paper": [1.94, 2.17, 2.38, 0.014, 0.0044, 13], "fancast": [*ours, peak]},
        ["lower quartile", "median", "upper quartile", "P(> 3.5)", "P(< 0)", "1970s peak"],
    )
    report_table("Core inflation in 2002Q4, and its peak", table, out / "core.csv")
    ax = style.panel(None)
    ax.hist(last.clip(0, 5), 50, color=style.tint(style.palette()[0], 0.7), rwidth=0.9)
    style.label(ax, "Core inflation in 2002Q4", "Draws", "Percent; outliers are in the end bins")
    save_figure(fc.plot_core_inflation(fit), out / "figure_01.png")
    save_figure(ax, out / "figure_02.png")
    save_figure(fc.plot_spectrum_history(fit), out / "figure_03.png")
    save_figure(fc.plot_spectrum(fit, dates=["1962Q1", "1975Q1", "2002Q4"]), out / "figure_04.png")
    save_figure(fc.plot_innovations(fit), out / "figure_05.png")
    save_figure(fc.plot_log_determinant(fit), out / "figure_06.png")


def prospect(fit: fc.TVPVARFit, out: Path) -> None:
    """Section 5."""

    def fan(number: int, shown: fc.Forecast, title: str) -> None:
        options = {"compare": None if shown is forecast else forecast, "compare_label": "Full BVAR"}
        ax = fc.plot_fan(shown, ANNUAL, coverage=[0.5, 0.9], history=16, title=title, **options)
        save_figure(ax, out / f"figure_{number:02}.png")

    forecast, bank = fit.forecast(HORIZON, seed=1), bank_forecast()
    fan(7, forecast, "BVAR fan chart for inflation")
    fan(8, fit.forecast(HORIZON, 1, uncertainty="shocks"), "Shocks alone")
    fan(9, fit.forecast(HORIZON, 1, uncertainty="parameters"), "Without future drift")
    sources = fc.uncertainty_sources(fit, ANNUAL, HORIZON, seed=1)
    report_table("Sources of uncertainty", sources.iloc[3::4], out / "sources.csv", 2)
    save_figure(fc.plot_uncertainty(sources), out / "sources.png")

    tilted = twists(forecast)
    for number, (name, each) in zip((10, 11, 13), tilted.items(), strict=True):
        fan(number, each, f"Tilted: {name}")
    save_figure(fc.plot_weights(tilted["MPC mean"]), out / "figure_12.png")
    save_figure(fc.plot_weights(tilted["MPC mean, variance"]), out / "figure_14.png")

    moments = pd.DataFrame({"mean": bank.mean(), "variance": bank.var()}, bank.dates)
    report_table("The Bank's moments, derived from its rows of Table 1", moments, out / "bank.csv")
    bins = {name: each.bins(ANNUAL, EDGES) for name, each in ({"BVAR": forecast} | tilted).items()}
    rows = {}
    for at, date in enumerate(DATES):
        for name, printed in TABLE_1.items():
            rows[date, name, "paper"] = printed[at]
            if name in bins:
                rows[date, name, "fancast"] = bins[name].loc[date].to_numpy()
    report_table("Table 1", pd.DataFrame(rows, bins["BVAR"].columns).T, out / "table_1.csv")
    rows = {}
    for name, each in tilted.items():
        rows[name, "paper"] = TABLE_2[name]
        rows[name, "fancast"] = [each.tilting.klic, each.tilting.max_ratio, each.tilting.omega10]
    columns = ["KLIC", "largest ratio", "omega10"]
    report_table("Table 2", pd.DataFrame(rows, columns).T, out / "table_2.csv")


def sensitivity(default: fc.TVPVARFit, out: Path) -> None:
    """The headline results under other scales of the drift prior. The paper states none."""
    prior, rows = default.model.prior, {}
    priors = {f"{times} times": replace(prior, drift=times * prior.drift) for times in (10, 100)}
    priors["estimated"] = replace(prior, estimate_drift=True)
    fits = {"default": default} | {
        name: replace(default.model, prior=each).fit(default.data, 1000, 500, 2, seed=1)
        for name, each in priors.items()
    }
    for name, fit in fits.items():
        forecast, diagnosis = fit.forecast(HORIZON, seed=1), fit.diagnose().table
        rows[name] = {
            "core, 2002Q4": fit.core_inflation().sel(date="2002Q4").median().item(),
            "its peak": fit.core_inflation(at_mean=True).max().item(),
            "P(below 2), 2003Q4": forecast.probability(ANNUAL < 2).loc[DATES[0]],
            **{f"KLIC: {view}": each.tilting.klic for view, each in twists(forecast).items()},
            "R-hat": diagnosis["r_hat"].max(),
            "lowest ESS": diagnosis["ess_bulk"].min(),
        }
    report_table("Sensitivity to the drift prior", pd.DataFrame(rows), out / "sensitivity.csv")
    multiple = fc.bands(fits["estimated"].posterior["drift_scale"] / prior.drift).to_pandas()
    report_table("The estimated scale over the default", multiple.to_frame(), out / "scale.csv", 1)
    print(fits["estimated"].diagnose())
    save_figure(fc.plot_core_inflation(fits["estimated"]), out / "figure_01_estimated.png")


def main() -> None:
    options = parser(__doc__, "cogley_morozov_sargent_2003")
    options.add_argument("--fit", type=Path, help="a saved fit to use instead of sampling")
    arguments = options.parse_args()
    print(__doc__)
    fit = (
        fc.load(arguments.fit)
        if arguments.fit
        else fc.preset("TVP-VAR").fit(uk_data(data_folder(arguments, UK_NEEDS)), seed=1)
    )
    print(fit.diagnose())
    retrospect(fit, arguments.out)
    prospect(fit, arguments.out)
    sensitivity(fit, arguments.out)


if __name__ == "__main__":
    main()
