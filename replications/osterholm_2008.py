"""Österholm (2008) on Swedish data without wages, and the steady states of Villani (2009).

python -m replications.osterholm_2008 FOLDER [--out DIR]
"""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import fancast as fc
from fancast.models.svar.presets import FOREIGN, REGIME
from fancast.plots import style
from replications.common import parser, report_table, save_figure
from replications.files import data_folder, has_files, whole_files

NEEDS = whole_files("sweden_villani2009.csv", "sweden_labour_quarterly.csv")
QUARTERLY_RATES = ["dy_f", "pi_f", "dy", "pi"]
FUTURE = {REGIME: 0}
TARGET = 2.0

#: Posterior means that the R package SteadyStateBVAR publishes; growth and inflation a quarter.
STEADY_STATES = pd.DataFrame(
    [[0.58, 0.50, 4.95, 0.58, 0.49, 4.29, 3.92], [0.08, 0.46, 2.02, -0.04, 1.15, 4.46, -0.10]],
    ["steady state", REGIME],
    ["dy_f", "pi_f", "i_f", "dy", "pi", "i", "q"],
).stack()
#: Table A1. Output is tested in levels, so its rows are y_f and y.
ADF = pd.DataFrame(
    {
        "level": [-1.987, -2.829, -3.725, -1.921, -2.014, -2.243, -0.143, -1.927],
        "difference": [-4.893, -2.524, -5.122, -2.143, -4.580, -6.723, -5.418, -8.206],
    },
    ["y_f", "pi_f", "i_f", "u", "y", "pi", "i", "q"],
)
#: Table A2.
PERSISTENCE = pd.DataFrame(
    {
        "persistence": [0.458, 0.947, 0.924, 0.983, 0.449, 0.948, 0.995, 0.945],
        "half_life": [1, 13, 9, 41, 1, 13, 144, 12],
        "persistence_exog": [0.456, 0.904, 0.793, 0.970, 0.448, 0.860, 0.807, 0.854],
        "half_life_exog": [1, 7, 3, 23, 1, 5, 3, 4],
    },
    ["dy_f", "pi_f", "i_f", "u", "dy", "pi", "i", "q"],
)
#: The signs that section 3.1 describes, as (shock, variable, step, sign). The steps are ours.
SIGNS = [
    ("policy", "i", 0, "+"),
    ("policy", "q", 0, "-"),
    ("policy", "u", 4, "+"),
    ("policy", "dy", 4, "-"),
    ("policy", "pi", 1, "+"),  # the price puzzle: inflation rises before it falls
    ("policy", "pi", 12, "-"),
    ("exchange rate", "u", 4, "-"),
    ("exchange rate", "dy", 4, "+"),
    ("exchange rate", "pi", 4, "+"),
    ("exchange rate", "i", 4, "+"),
]
CRISIS = ["1992Q3", "1992Q4", "1993Q1"]  #: the defence of the krona, and its fall
#: On impact, a tightening strengthens the krona, and the rate leans against a depreciation.
IMPOSED = {"policy": {"i": "+", "q": "-"}, "exchange rate": {"q": "+", "i": "+"}}


def _source(folder: Path | str) -> pd.DataFrame:
    data = fc.read(Path(folder) / "sweden_villani2009.csv")
    return data.assign(**{REGIME: (data.index.year < 1993).astype(float)})


def villani_data(folder: Path | str) -> pd.DataFrame:
    """1980Q1 to 2005Q2, with growth and inflation at annual rates."""
    data = _source(folder).iloc[:102].copy()
    data[QUARTERLY_RATES] *= 4
    return data


def osterholm_data(folder: Path | str) -> pd.DataFrame:
    """The paper's variables but wages, 1980Q2 to 2004Q4. Inflation and unemployment start later."""
    data = _source(folder)
    data[["pi_f", "pi"]] = data[["pi_f", "pi"]].rolling(4).sum()
    data["q"] *= 100
    data.insert(3, "u", fc.read(Path(folder) / "sweden_labour_quarterly.csv")["unemp_sa"])
    return data.loc["1980Q2":"2004Q4"]


def beside(ours: pd.DataFrame, printed: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat({"ours": ours[printed.columns], "paper": printed}, axis=1)
    return both.swaplevel(axis=1)[printed.columns]


def describe_series(data: pd.DataFrame, out: Path) -> None:
    levels = data.drop(columns=REGIME).rename(columns={"dy_f": "y_f", "dy": "y"})
    levels[["y_f", "y"]] = levels[["y_f", "y"]].cumsum()
    tests = fc.adf_table(levels, trend=["y_f", "y"]).xs("statistic", axis=1, level=1)
    report_table("Table A1: ADF statistics", beside(tests, ADF), out / "adf.csv")
    table = beside(fc.persistence_table(data, exog=REGIME), PERSISTENCE)
    report_table("Table A2: persistence and half-lives", table, out / "persistence.csv")


def trace_shocks(fits: dict[str, fc.Fit], out: Path) -> None:
    """Figures 1 and 2. In the recursive model, a shock is named after its variable."""
    columns = {}
    for name, fit in fits.items():
        shocks = ["i", "q"] if name == "recursive" else ["policy", "exchange rate"]
        responses = fit.impulse_responses(20, shocks)
        responses = responses.assign_coords(shock=["policy", "exchange rate"])
        for shock in ("policy", "exchange rate"):
            path = out / f"{name} {shock}.png".replace(" ", "-")
            save_figure(fc.plot_impulse_responses(responses, shock), path)
        bands = fc.bands(responses, [0.05, 0.5, 0.95])
        rows = [bands.sel(shock=shock, series=of, step=step).values for shock, of, step, _ in SIGNS]
        columns[name] = pd.DataFrame(rows, columns=["5%", "median", "95%"])
        leak = np.abs(bands.sel(series=list(FOREIGN))) / responses["error_sd"]
        print(f"\nLargest foreign response, {name}: {float(leak.max()):.1g} of an error's sd")
    table = pd.concat(columns, axis=1)
    table.index = pd.MultiIndex.from_tuples(SIGNS, names=["shock", "variable", "step", "paper"])
    report_table("Responses to one standard deviation", table, out / "responses.csv")


def draw_fans(forecast: fc.Forecast, out: Path) -> None:
    """Figure 3, and the joint probability that section 4 proposes."""
    annual = {name: fc.var(name).rolling_sum(4) for name in ("dy_f", "dy")}
    series = [annual.get(name, name) for name in forecast.variables]
    save_figure(fc.plot_fans(forecast, series, coverage=(0.5, 0.9)), out / "fans.png")
    title = "Inflation (the paper's median rises slowly, and nears 2 by early 2008)"
    report_table(title, forecast.quantiles("pi").iloc[::4], out / "inflation.csv")
    events = {"inflation above 2": fc.var("pi") > TARGET, "output falls": annual["dy"] < 0}
    title = "Inflation above target with output lower than a year before (not printed in the paper)"
    report_table(title, forecast.joint(events).iloc[::4], out / "joint.csv")
    both = events["inflation above 2"] & events["output falls"]
    save_figure(fc.plot_probability(forecast, {**events, "both": both}), out / "joint.png")


def riksbank_fan(folder: Path) -> fc.TwoPieceNormal:
    """The two-piece normals that have the published modes and 90% bands."""

    def gaps(sds: np.ndarray, row: Any) -> np.ndarray:
        return fc.TwoPieceNormal(row.mode, *sds).cdf([row.lower, row.upper]) - [0.05, 0.95]

    bands = fc.read(folder / "riksbank_fan_2005.csv", freq="Q").dropna()
    if not (bands["lower"].lt(bands["mode"]) & bands["mode"].lt(bands["upper"])).all():
        raise SystemExit("In riksbank_fan_2005.csv, each mode must lie between lower and upper.")
    sds = [
        least_squares(gaps, [(row.upper - row.lower) / 3] * 2, bounds=(1e-6, np.inf), args=(row,)).x
        for row in bands.itertuples()
    ]
    return fc.TwoPieceNormal(bands["mode"], *np.transpose(sds), dates=bands.index)


def compare_with_riksbank(forecast: fc.Forecast, folder: Path, out: Path) -> None:
    """Figure 4, the Riksbank's fan, on one scale with the VAR's. Without it, the VAR's alone."""
    fans: dict[str, fc.Forecast | fc.TwoPieceNormal] = {"The structural VAR": forecast}
    needs = {"riksbank_fan_2005.csv": ["mode", "lower", "upper"]}
    if has_files(folder, needs, "The Riksbank's panel of Figure 4"):
        fans["The Riksbank's Inflation Report 2005:1"] = riksbank_fan(folder)
    axes = style.panels(None, len(fans), len(fans), (6.5, 4.0))
    for ax, (title, fan) in zip(axes, fans.items(), strict=True):
        fc.plot_fan(
            fan,
            "pi" if fan is forecast else None,
            coverage=(0.5, 0.75, 0.9),
            data=forecast.history["pi"].loc["2000Q1":],
            target=TARGET,
            title=title,
            ylabel="Annual CPI inflation, %",
            ax=ax,
        )
    limits = [limit for ax in axes for limit in ax.get_ylim()]
    plt.setp(axes, xlim=axes[0].get_xlim(), ylim=(min(limits), max(limits)))
    save_figure(axes, out / "figure_4.png")


def with_und1x(data: pd.DataFrame, folder: Path) -> pd.DataFrame:
    """With inflation measured by UND1X, which leaves out mortgage interest."""
    index = fc.read(folder / "sweden_und1x.csv", freq="Q")["und1x"]
    return data.assign(pi=100 * np.log(index).diff(4))


def trace_underlying(fit: fc.Fit, out: Path) -> None:
    """Figure A1: the responses to a policy shock, in the model with UND1X."""
    responses = fit.impulse_responses(20, ["policy"])
    save_figure(fc.plot_impulse_responses(responses, "policy"), out / "figure_A1.png")


def main() -> None:
    arguments = parser(__doc__, "osterholm_2008").parse_args()
    folder = data_folder(arguments, NEEDS)
    out, data = arguments.out, osterholm_data(folder)
    plt.switch_backend("Agg")
    warnings.showwarning = lambda message, *_, **__: print(f"\nWarning: {message}")

    describe_series(data, out)
    model = fc.preset("Osterholm-no-wages")
    options = {"draws": 5000, "tune": 500, "thin": 1, "seed": 1, "sampler": "direct"}
    fit = model.fit(data.dropna(), **options)
    print(f"\n{fit}")
    calm = replace(model, outliers=CRISIS).fit(data.dropna(), **options)
    print(f"\nWithout the crisis:\n{calm.diagnose()}")
    fits = {"structural": fit, "no crisis": calm}
    agreement = pd.DataFrame({name: each.shock_agreement() for name, each in fits.items()})
    report_table("Agreement of the draws on each shock", agreement, out / "agreement.csv")
    recursive = replace(model, pattern=None).fit(data.dropna(), **options)
    signed = recursive.identify(IMPOSED, seed=1, zeros=dict.fromkeys(IMPOSED, FOREIGN))
    print(f"\n{signed.identification}")
    trace_shocks(fits | {"signs": signed, "recursive": recursive}, out)
    forecast = fit.forecast(13, seed=1, exog=FUTURE)
    draw_fans(forecast, out)
    compare_with_riksbank(forecast, folder, out)
    if has_files(folder, {"sweden_und1x.csv": ["und1x"]}, "Figure A1"):
        trace_underlying(model.fit(with_und1x(data, folder).dropna(), **options), out)

    means = fc.preset("Villani").fit(villani_data(folder), **options).steady_states()["mean"]
    means[means.index.isin(QUARTERLY_RATES, level="variable")] /= 4
    table = pd.DataFrame({"ours": means, "SteadyStateBVAR": STEADY_STATES})
    report_table("Steady states of Villani's model", table, out / "steady-states.csv")


if __name__ == "__main__":
    main()
