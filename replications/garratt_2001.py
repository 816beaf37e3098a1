"""Garratt, Lee, Pesaran and Shin (2001), in the form of Tables 2, 4 and 5 and Figures 1 to 7.

THE DATA ARE NOT THE PAPER'S, so results compare in kind only. They are a stand-in from later
vintages of public series: the US is the foreign economy (or, with --foreign gvar, 16 trading
partners from 1979), output is not per head, and inflation is seasonally adjusted here by STL.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fancast as fc
from fancast.plots import style
from replications.common import parser, report_table, save_figure
from replications.files import data_folder, whole_files

SHORT_RUN_START, HORIZON, REPLICATES, PATHS_PER_DRAW = "1985Q1", 24, 2000, 10
INFLATION = (100 * fc.var("dp").rolling_sum(4)).named("Inflation over four quarters, %")
GROWTH = (100 * fc.var("y").diff(4)).named("Output growth over four quarters, %")
ON_TARGET = INFLATION.between(1.5, 3.5).named("Inflation from 1.5% to 3.5%")
RECESSION = (fc.var("y").diff() < 0).consecutive(2).named("Recession")
LOW_GROWTH = (GROWTH < 1).named("Growth below 1%")

# The paper's figures. Those by date run from 2001Q2 to 2003Q1.
EQUATIONS = ["d.pps", "d.e", "d.r", "d.rs", "d.y", "d.ys", "d.hy", "d.dp"]
TABLE_2 = {
    "adjusted R2": [0.365, 0.089, 0.017, 0.476, 0.549, 0.371, 0.378, 0.603],
    "sigma": [0.005, 0.032, 0.002, 0.001, 0.004, 0.003, 0.008, 0.003],
    "serial correlation (4)": [4.31, 3.16, 9.40, 1.91, 5.74, 7.29, 7.40, 5.89],
    "functional form (1)": [3.04, 0.76, 3.49, 2.26, 0.86, 2.31, 0.02, 0.98],
    "normality (2)": [3.53, 11.2, 7.13, 0.27, 1.91, 1.47, 33.9, 26.0],
    "heteroscedasticity (1)": [0.01, 0.01, 1.08, 0.01, 0.83, 0.84, 0.17, 0.057],
}
MONEY = {"r": (75.68, 35.34), "trend": (0.0068, 0.001)}
TABLE_4 = {  # the point forecast, and the ends of its 95% interval
    ("4a", "growth"): (
        GROWTH,
        [1.84, 1.30, 1.28, 1.27, 1.42, 1.65, 1.89, 2.02],
        [1.02, -0.13, -0.62, -1.05, -1.10, -1.08, -1.04, -1.08],
        [2.65, 2.73, 3.18, 3.51, 3.94, 4.37, 4.81, 5.12],
    ),
    ("4a", "inflation"): (
        INFLATION,
        [1.80, 1.61, 1.37, 1.69, 2.08, 2.01, 1.92, 1.93],
        [1.11, 0.34, -0.36, -0.44, -0.31, -0.51, -0.69, -0.75],
        [2.49, 2.88, 3.11, 3.82, 4.47, 4.52, 4.52, 4.60],
    ),
    ("4b", "growth"): (
        400 * fc.var("y").diff(),
        [1.30, 1.16, 1.12, 1.53, 1.89, 2.05, 2.08, 2.08],
        [-1.96, -2.61, -2.83, -2.59, -2.37, -2.36, -2.45, -2.56],
        [4.55, 4.91, 5.07, 5.64, 6.15, 6.45, 6.61, 6.71],
    ),
    ("4b", "inflation"): (
        400 * fc.var("dp"),
        [0.28, 2.22, 2.31, 1.93, 1.86, 1.91, 1.95, 1.97],
        [-2.49, -2.05, -2.40, -3.01, -3.28, -3.39, -3.47, -3.54],
        [3.06, 6.50, 7.04, 6.87, 7.00, 7.21, 7.37, 7.49],
    ),
}
TABLE_5A = {  # by the profile predictive likelihood, and by the bootstrap
    "Inflation below 1.5%": (
        INFLATION < 1.5,
        [0.206, 0.437, 0.541, 0.451, 0.367, 0.405, 0.424, 0.422],
        [0.135, 0.275, 0.364, 0.292, 0.244, 0.285, 0.315, 0.321],
    ),
    "Inflation below 2.5%": (
        INFLATION < 2.5,
        [0.978, 0.884, 0.849, 0.721, 0.597, 0.611, 0.625, 0.607],
        [0.920, 0.732, 0.682, 0.533, 0.441, 0.484, 0.514, 0.515],
    ),
    "Inflation below 3.5%": (
        INFLATION < 3.5,
        [1.000, 0.996, 0.974, 0.893, 0.801, 0.785, 0.792, 0.772],
        [1.000, 0.963, 0.899, 0.761, 0.652, 0.683, 0.705, 0.702],
    ),
    "On target": (
        ON_TARGET,
        [0.795, 0.560, 0.433, 0.442, 0.434, 0.381, 0.368, 0.351],
        [0.865, 0.688, 0.535, 0.469, 0.408, 0.398, 0.390, 0.381],
    ),
}
TABLE_5B = {  # the last is headed "growth < 1%" in the paper, but its text and values say above
    "Recession": (RECESSION, [0.000, 0.111, 0.084, 0.092, 0.092, 0.088, 0.090, 0.092]),
    "Growth below 1%": (LOW_GROWTH, [0.040, 0.319, 0.343, 0.371, 0.312, 0.314, 0.305, 0.295]),
    "On target, no recession": (
        ON_TARGET & ~RECESSION,
        [0.865, 0.629, 0.499, 0.426, 0.373, 0.365, 0.358, 0.350],
    ),
    "On target, growth above 1%": (
        ON_TARGET & ~LOW_GROWTH,
        [0.832, 0.500, 0.381, 0.300, 0.278, 0.273, 0.272, 0.270],
    ),
}


def stand_in(folder: Path, foreign: str) -> pd.DataFrame:
    """The nine variables to 2001Q1, with two quarters of lags before 1965Q1 where there are any."""
    data = fc.read(folder / f"uk_core_proxy_{foreign}.csv").loc["1964Q3":"2001Q1"]
    return data.assign(dp=fc.seasonally_adjust(data["dp"], robust=False))


def specification(estimate: fc.VECMEstimate, out: Path) -> None:
    """Section 4.2 and Table 2."""
    options = {"deterministic": "restricted_trend", "forcing": ["po"]}
    lags = fc.select_lags(estimate.data, 4, **options)
    report_table("Lags (the paper uses 2)", lags, out / "lags.csv", 1)
    ranks = fc.johansen(estimate.data, 2, **options, seed=1)
    report_table(f"Rank: {ranks.rank} (the paper finds 5)", ranks.table, out / "rank.csv")
    print(f"\n{estimate}\nThe paper's money relation, with standard errors: {MONEY}")
    report_table("Bootstrap 90% intervals", estimate.intervals(seed=1), out / "intervals.csv", 4)
    print(f"\n{estimate.test_restrictions(seed=1)}\nThe paper does not reject the restrictions.")
    table = estimate.equations()
    title = "Table 2. The paper's relations enter with the opposite sign"
    report_table(title, table.formatted()[EQUATIONS], out / "table_2.csv")
    both = {"ours": table.statistics[EQUATIONS], "paper": pd.DataFrame(TABLE_2, EQUATIONS).T}
    beside = pd.concat(both).swaplevel().loc[list(TABLE_2)]
    report_table("Table 2, fit and diagnostics", beside, out / "table_2_diagnostics.csv")


def tables(
    profile: fc.Forecast,
    bootstrap: fc.Forecast,
    held: fc.Forecast,
    posterior: fc.Forecast,
    out: Path,
) -> None:
    """Tables 4 and 5. The last two forecasts take the relations as given."""
    dates = profile.dates[:8]
    for (number, name), (series, *paper) in TABLE_4.items():
        ours = pd.concat(
            [profile.mean(series).rename("mean"), profile.interval(series, 0.95)], axis=1
        )
        both = {
            "ours": ours.loc[dates],
            "paper": pd.DataFrame(np.transpose(paper), dates, ours.columns),
        }
        path = out / f"table_{number}_{name}.csv"
        report_table(f"Table {number}, {name}", pd.concat(both, axis=1), path, 2)
    for name, (event, first, second) in TABLE_5A.items():
        columns = {
            ("profile", "ours"): profile.probability(event),
            ("profile", "paper"): first,
            ("bootstrap", "ours"): bootstrap.probability(event),
            ("bootstrap", "paper"): second,
            ("relations given", "bootstrap"): held.probability(event),
            ("relations given", "posterior"): posterior.probability(event),
        }
        path = out / f"table_5a_{list(TABLE_5A).index(name) + 1}.csv"
        report_table(f"Table 5a. {name}", pd.DataFrame(columns, dates), path)
    for at, (name, (event, paper)) in enumerate(TABLE_5B.items(), 1):
        columns = {
            ("bootstrap", "ours"): bootstrap.probability(event),
            ("bootstrap", "paper"): paper,
            ("relations given", "bootstrap"): held.probability(event),
            ("relations given", "posterior"): posterior.probability(event),
        }
        report_table(f"Table 5b. {name}", pd.DataFrame(columns, dates), out / f"table_5b_{at}.csv")


def figures(profile: fc.Forecast, bootstrap: fc.Forecast, out: Path) -> None:
    """Figures 1 to 7."""

    def save(ax: object, number: str) -> None:
        np.ravel(ax)[0].figure.suptitle(
            "Stand-in data, not the paper's", x=0.99, ha="right", size=8
        )
        save_figure(ax, out / f"figure_{number}.png")

    versus = {"compare": profile, "compare_label": "Future uncertainty alone"}
    for letter, series in (("a", INFLATION), ("b", GROWTH)):
        save(fc.plot_fan(bootstrap, series, history=SHORT_RUN_START, **versus), f"1{letter}")
        save(fc.plot_distribution(bootstrap, series, [1, 4, 8]), f"2{letter}")
    below = (INFLATION < 3.5).named("Inflation below 3.5%")
    for number, event in enumerate([ON_TARGET, below, RECESSION, LOW_GROWTH], 3):
        save(fc.plot_probability(bootstrap, event, title=event.label, **versus), str(number))
    for letter, name, bad in (
        ("a", "no recession", RECESSION),
        ("b", "growth above 1%", LOW_GROWTH),
    ):
        both = {"Joint probability": ON_TARGET & ~bad}
        ax = fc.plot_probability(bootstrap, both, title=f"Inflation on target, and {name}")
        product = bootstrap.joint([ON_TARGET, ~bad])["product"]
        (line,) = ax.plot(style.times(bootstrap.dates), product.to_numpy(), "--", color=style.RED)
        style.legend(ax, [(ax.lines[0], "Joint probability"), (line, "Product of the two")])
        save(ax, f"7{letter}")


def main() -> None:
    options = parser(__doc__, "garratt_2001")
    options.add_argument("--foreign", choices=["us", "gvar"], default="us")
    arguments = options.parse_args()
    folder = data_folder(arguments, whole_files(f"uk_core_proxy_{arguments.foreign}.csv"))
    print(__doc__)
    warnings.filterwarnings("ignore", "Some parameter draws have an explosive root")
    data, model, out = (
        stand_in(folder, arguments.foreign),
        fc.preset("UK-VECM"),
        arguments.out,
    )
    estimate = model.estimate(data, short_run_start=SHORT_RUN_START)
    specification(estimate, out)

    sizes = {"replicates": REPLICATES, "paths_per_draw": PATHS_PER_DRAW}
    profile = estimate.forecast(HORIZON, 1, uncertainty="shocks", **sizes)
    bootstrap = estimate.forecast(HORIZON, 1, **sizes)
    print(f"\nExplosive bootstrap replicates: {float(bootstrap.draws['unstable'].mean()):.1%}")
    recent = data.loc[pd.Period(SHORT_RUN_START) - model.lags :]
    fit = estimate.fixed_model().fit(recent, seed=1, sampler="direct")
    print(f"\nThe posterior on the recent sample, given the same relations:\n{fit}")
    held = estimate.fixed_model().estimate(recent).forecast(8, 1, **sizes)
    tables(profile, bootstrap, held, fit.forecast(8, 1, paths_per_draw=5), out)
    bands = estimate.probability_bands(ON_TARGET, 8, 1)
    report_table("On target, with a 90% band over replicates", bands, out / "bands.csv")
    figures(profile, bootstrap, out)

    whole = model.fit(data, seed=1, sampler="direct")
    print(f"\nThe posterior on the whole sample:\n{whole}")
    report_table("Its free coefficients", whole.free_coefficients(), out / "posterior.csv", 4)


if __name__ == "__main__":
    main()
