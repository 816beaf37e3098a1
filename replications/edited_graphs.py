"""Three edits of a graph, against plain NUTS or against re-weighted draws of the unedited model.

python -m replications.edited_graphs DATA_FOLDER
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from arviz_stats.base import array_stats

import fancast as fc
from replications.chan_2013 import CHAN_NEEDS, read_inflation
from replications.common import parser, report_table
from replications.files import data_folder
from replications.uk_data import UK_NEEDS, uk_data

UC_MA, DRIFTING = fc.preset("UC-MA"), fc.preset("TVP-VAR")
SURVEY_NEEDS = CHAN_NEEDS | {"spf_mean.csv": ["CPI6"]}
VIEW, VIEW_SD = 2.5, 0.15  #: of core inflation in 2002Q4
OPTIONS = {"seed": 1, "progress": False, "check": False, "log_likelihood": False}


def half_normal(folder: Path) -> tuple[pd.DataFrame, pm.Model]:
    """UC-MA, with a half-normal prior on the variance of the trend's steps."""
    data = read_inflation(folder).iloc[1:]
    return data, UC_MA.build(data, priors={"trend_variance": pm.HalfNormal.dist(0.1)})


def survey(folder: Path, noise_prior: Any = None) -> tuple[pd.DataFrame, pm.Model]:
    """UC-MA, whose trend professional forecasters read with an unknown noise from 1981.

    The reading is their mean forecast of CPI inflation four quarters ahead. The noise's
    prior keeps it off zero, where plain NUTS does not go, and so would be no check.
    """
    data = read_inflation(folder).iloc[1:]
    readings = fc.read(folder / "spf_mean.csv")["CPI6"].reindex(data.index).to_numpy()
    seen = np.flatnonzero(~np.isnan(readings))
    with UC_MA.build(data) as graph:
        noise = graph.register_rv(
            pm.LogNormal.dist(np.log(0.4), 0.3) if noise_prior is None else noise_prior, "noise"
        )
        pm.Normal("survey", graph["trend"][seen], noise, observed=readings[seen])
    return data, graph


def view(folder: Path) -> tuple[pd.DataFrame, pm.Model]:
    """The drifting VAR, barrier on, with a view on core inflation at the last date."""
    data = uk_data(folder)
    with DRIFTING.build(data) as graph:
        last, count = graph["coefficients"][-1], data.shape[1]
        summed = last[:, 1:].reshape((count, -1, count)).sum(axis=1)
        core = pt.linalg.solve(np.eye(count) - summed, last[:, 0])
        pm.Normal("view", core[data.columns.get_loc("inflation")], VIEW_SD, observed=VIEW)
    return data, graph


def _moments(draws: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """A weighted mean over (chain, draw), and its Monte Carlo error."""
    mean = np.average(draws, weights=weights)
    return mean, float(array_stats.mcse((draws - mean) * weights / weights.mean(), method="mean"))


def agreement(
    ours: xr.Dataset, theirs: xr.Dataset, weights: np.ndarray | None = None
) -> pd.DataFrame:
    """The two samples' means of each scalar, and z-scores of their means and their spreads."""
    rows = {}
    for name in ours:
        first, second = ours[name].values, theirs[name].values
        masses = np.ones(first.shape), np.ones(second.shape) if weights is None else weights
        centre, row = np.median(first), []
        for function in (lambda x, _: x, lambda x, centre: abs(x - centre)):
            (a, a_error), (b, b_error) = (
                _moments(function(x, centre), w)
                for x, w in zip((first, second), masses, strict=True)
            )
            row += [a, b, (a - b) / np.hypot(a_error, b_error)]
        rows[name] = row
    columns = ["mean", "theirs", "z", "spread", "their spread", "z of spread"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns)


def against_nuts(data: pd.DataFrame, graph: pm.Model) -> pd.DataFrame:
    """For an edit of UC-MA."""

    def scalars(fit: fc.Fit) -> xr.Dataset:
        last = fit.posterior.isel(date=-1, ma_lag=0, drop=True)
        return last.assign(trend_1980=fit.posterior["trend"].sel(date="1980Q1", drop=True))

    samplers = ("compiled", "nuts")
    return agreement(
        *(scalars(UC_MA.fit(data, 2000, graph=graph, sampler=s, **OPTIONS)) for s in samplers)
    )


def against_reweighting(data: pd.DataFrame, graph: pm.Model) -> pd.DataFrame:
    """For `view`."""

    def scalars(fit: fc.TVPVARFit) -> xr.Dataset:
        core, drift = fit.core_inflation(), fit.posterior["drift_covariance"].values
        parts = {f"core_{date}": core.sel(date=date, drop=True) for date in ("1995Q1", "2002Q4")}
        return xr.Dataset(parts).assign(
            log_drift=(("chain", "draw"), np.log(np.trace(drift, axis1=2, axis2=3))),
            log_variance=fit.posterior["log_variance"].isel(date=-1, series=-1, drop=True),
        )

    plain, edited = (scalars(DRIFTING.fit(data, graph=g, **OPTIONS)) for g in (None, graph))
    print(f"Unedited, core inflation in 2002Q4 has a mean of {plain['core_2002Q4'].mean():.2f}.")
    return agreement(
        edited, plain, np.exp(-0.5 * ((plain["core_2002Q4"].values - VIEW) / VIEW_SD) ** 2)
    )


CASES = {half_normal: against_nuts, survey: against_nuts, view: against_reweighting}


def main() -> None:
    arguments = parser(__doc__, "edited_graphs").parse_args()
    folder = data_folder(arguments, SURVEY_NEEDS | UK_NEEDS)
    for edit, comparison in CASES.items():
        table = comparison(*edit(folder))
        report_table(edit.__name__, table, arguments.out / f"{edit.__name__}.csv")


if __name__ == "__main__":
    main()
