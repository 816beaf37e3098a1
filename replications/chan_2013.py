"""Tables 2 to 4 and Figures 2 to 6 of Chan (2013), beside the printed values.

python -m replications.chan_2013 [FOLDER] [--out DIR]
"""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fancast as fc
from fancast.plots import style
from replications.common import parser, report_table, save_figure
from replications.files import data_folder

CHAN_NEEDS = {"us_cpi_inflation_chan.csv": ["inflation"]}
#: The first MA term's mean, standard deviation and probability of being positive.
TABLE_2 = {
    "UC-MA": (0.463, 0.068, 1.0),
    "UCSV-MA": (0.307, 0.107, 0.993),
    "AR(1)-MA": (-0.374, 0.074, 0.0),
    "AR(2)-MA": (-0.378, 0.138, 0.007),
}
#: Bayes factors for MA(1) against no MA term, and against MA(2).
TABLE_3 = {"UC-MA": 1.78e7, "UCSV-MA": 5.41, "AR(1)-MA": 1.75e3, "AR(2)-MA": 6.47}
TABLE_4 = {"UC-MA": 12.78, "UCSV-MA": 3.04, "AR(1)-MA": 8.62, "AR(2)-MA": 12.52}


def read_inflation(folder: Path) -> pd.DataFrame:
    """Quarterly US CPI inflation at an annual rate, 1947Q2 to 2011Q3."""
    return fc.read(folder / "us_cpi_inflation_chan.csv")


def fit_model(
    name: str, inflation: pd.DataFrame, draws: int, order: int | None = None, seed: int = 1
) -> fc.MASVFit:
    """Fit a preset, or its variant with `order` MA terms. Trend models start where AR(1) does."""
    model = fc.preset(name) if order is None else replace(fc.preset(name), ma=order)
    data = inflation.iloc[1:] if name.startswith("UC") else inflation
    return model.fit(
        data, draws, 500, 2, seed, sampler="direct", thin=1, check=False, log_likelihood=False
    )


def moments(fits: dict[str, fc.MASVFit]) -> pd.DataFrame:
    """Table 2."""
    rows = {}
    for name, fit in fits.items():
        draws, (mean, sd, positive) = fit.posterior["ma"].values, TABLE_2[name]
        rows[name] = {
            "mean": draws.mean(),
            "printed mean": mean,
            "sd": draws.std(),
            "printed sd": sd,
            "P(> 0)": np.mean(draws > 0),
            "printed P(> 0)": positive,
            "lowest ESS": fit.diagnose().table["ess_bulk"].min().round(),
        }
    return pd.DataFrame(rows).T


def factors(fits: dict[str, fc.MASVFit], printed: dict[str, float], sign: int) -> pd.DataFrame:
    """Table 3, or with `sign` -1, Table 4, which is in favour of the smaller model."""
    rows = {}
    for name, fit in fits.items():
        factor = fc.bayes_factor(fit)
        rows[name] = {
            "factor": factor.value**sign,
            "printed factor": printed[name],
            "log10": sign * factor.log10,
            "log10 se": factor.log10_se,
            "printed log10": np.log10(printed[name]),
            "prior density at 0": 10**factor.log10_prior,
        }
    return pd.DataFrame(rows).T


def draw_data(inflation: pd.DataFrame, folder: Path) -> None:
    """Figure 2."""
    ax = style.panel(None)
    style.data_line(ax, inflation["inflation"])
    style.date_axis(ax, inflation.index)
    style.label(ax, "US quarterly CPI inflation", "Percent, at an annual rate")
    save_figure(ax, folder / "figure_2.png")


def draw_figures(fits: list[dict[str, fc.MASVFit]], folder: Path) -> None:
    """Figures 3 to 6, from the fits with no, one and two MA terms."""
    pairs = [{name: fits[1][name], name.removesuffix("-MA"): fits[0][name]} for name in TABLE_2]
    for number, plot, panels in [
        (3, fc.plot_trend, pairs[:2]),
        (4, fc.plot_volatility, pairs),
        (5, fc.plot_ma_density, [fits[1]]),
        (6, fc.plot_ma_density, [fits[2]]),
    ]:
        rows, columns = (len(panels) + 1) // 2, min(len(panels), 2)
        figure = plt.figure(figsize=(6.5 * columns, 4 * rows), layout="constrained")
        for ax, panel in zip(np.ravel(figure.subplots(rows, columns)), panels, strict=True):
            plot(panel, ax=ax)
        save_figure(figure.axes, folder / f"figure_{number}.png")


def main() -> None:
    options = parser(__doc__, "chan_2013")
    options.add_argument("--draws", type=int, default=4000, help="in each of two chains")
    options.add_argument("--seed", type=int, default=1)
    arguments = options.parse_args()
    folder = data_folder(arguments, CHAN_NEEDS)
    inflation = read_inflation(folder)
    fits = [
        {name: fit_model(name, inflation, arguments.draws, q, arguments.seed) for name in TABLE_2}
        for q in range(3)
    ]
    tables = {
        2: ("the MA term", moments(fits[1])),
        3: ("MA(1) against no MA term", factors(fits[1], TABLE_3, 1)),
        4: ("MA(1) against MA(2)", factors(fits[2], TABLE_4, -1)),
    }
    for number, (title, table) in tables.items():
        report_table(f"Table {number}: {title}", table, arguments.out / f"table_{number}.csv")
    draw_data(inflation, arguments.out)
    draw_figures(fits, arguments.out)
    print(f"\nTables and figures are in {arguments.out}")


if __name__ == "__main__":
    main()
