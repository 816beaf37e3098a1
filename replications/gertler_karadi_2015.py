"""Gertler and Karadi (2015), Figure 1: a policy shock measured by surprises in funds futures.

Beside the posterior is the paper's own estimator, two-stage least squares on the VAR's residuals.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tsa.api import VAR

import fancast as fc
from fancast.plots import style
from replications.common import parser, report_table, save_figure
from replications.files import data_folder, whole_files
from replications.uhlig_2005 import LAGS, flat_var

RATE, HORIZON = "1-year rate", 48
RISE = 0.2  #: percentage points on impact


def gertler_karadi_data(folder: Path) -> tuple[pd.DataFrame, pd.Series]:
    """The VAR's series, in the order of the paper's recursive scheme, and the instrument."""
    raw = fc.read(folder / "us_gk2015.csv")
    series = {"output": 100 * raw["logip"], "CPI": 100 * raw["logcpi"], RATE: raw["gs1"]}
    return pd.DataFrame(series | {"bond premium": raw["ebp"]}), raw["ff4_tc"].loc["1991-01":]


def two_stage(data: pd.DataFrame, surprises: pd.Series) -> np.ndarray:
    """The responses, (step, variable), when the rate rises by `RISE`."""
    estimate = VAR(data.to_numpy()).fit(LAGS)
    errors = pd.DataFrame(estimate.resid, data.index[LAGS:], data.columns)
    covariances = errors.apply(surprises.cov)
    return estimate.ma_rep(HORIZON) @ (RISE * covariances / covariances[RATE]).to_numpy()


def main() -> None:
    arguments = parser(__doc__, "gertler_karadi_2015").parse_args()
    folder = data_folder(arguments, whole_files("us_gk2015.csv"))
    data, surprises = gertler_karadi_data(folder)
    fit = flat_var(constant=True).fit(data, 1000, 0, 4, seed=1, sampler="direct", check=False)
    named = fit.identify(proxy={"policy": surprises}, seed=1)
    print(named.identification)
    print("One sd moves the rate by", fc.bands(named.impulse_responses(0).sel(series=RATE)).values)
    responses = named.impulse_responses(HORIZON, unit=RATE, size=RISE)
    recursive = fit.impulse_responses(HORIZON, RATE, unit=RATE, size=RISE)
    theirs, axes = two_stage(data, surprises), style.panels(None, 8, 2, (4.6, 2.4)).reshape(4, 2)
    for ax, path in zip(fc.plot_impulse_responses(responses, ax=axes[:, 0]), theirs.T, strict=True):
        ax.plot(path, "--", color=style.INK, linewidth=1)
    fc.plot_impulse_responses(recursive, ax=axes[:, 1])
    for name, (left, right) in zip(data, axes, strict=True):
        style.label(left, f"{name}: instrument (dashed: 2SLS)")
        style.label(right, f"{name}: recursive")
    for ax in axes[:-1].ravel():
        ax.set_xlabel("")
    save_figure(axes, arguments.out / "figure_1.png")
    table = fc.bands(responses.squeeze("shock"), (0.05, 0.5, 0.95)).to_series().unstack(sort=False)
    table = table.assign(two_stage=theirs.ravel()).loc[[0, 12, 24, 48]]
    report_table(f"Responses to a rise of {RISE}", table, arguments.out / "responses.csv", 2)


if __name__ == "__main__":
    main()
