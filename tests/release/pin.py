"""Pin a release: ``python -m tests.release.pin FOLDER``, in a checkout of that release.

The folder gets what the manual shows of the interface, and small files of the kinds that no earlier
folder has. The tests open every folder here; none may be written again by later code.
"""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import fancast as fc
from tests.release.behaviour import (
    ANNUAL,
    distribution,
    expected_path,
    mean_responses,
    refitted,
    scores,
    simulated,
)
from tests.release.interface import as_text, interface

SAMPLING = {"draws": 8, "tune": 20, "chains": 2, "thin": 1}
#: Fits whose models are also fitted again, since a forecast from old draws does not show the prior.
REFITTED = ("bvar", "svar_index", "masv_constant_fraction")


def quarters():
    """US series to 2009Q3, when the bill rate was near zero. The CPI is an index."""
    data = fc.datasets.us_macro(["inflation", "growth", "unemployment", "rate"]).loc["1997Q1":]
    return data.assign(cpi=160 * np.exp(data["inflation"].cumsum() / 400))


def months():
    """A made-up monthly survey, and quarterly growth that ends before it."""
    rng = np.random.default_rng(1)
    dates = pd.period_range("2010-01", "2015-12", freq="M")
    growth = 2 + pd.Series(rng.normal(0, 4, len(dates)), dates).ewm(alpha=0.25).mean()
    survey = 50 + 2 * growth + rng.normal(0, 1.5, len(dates))
    gdp = fc.to_frequency(np.exp(growth.cumsum() / 1200), "Q").iloc[:-1]
    return fc.join({"growth": fc.annualised_growth(gdp), "survey": survey}, freq="M")


def cases():
    """Each model with its data. The second group has data that a default might treat otherwise."""
    us = quarters()
    ragged = us[["inflation", "rate"]].copy()
    ragged.loc[["2005Q1", "2009Q3"], "inflation"] = np.nan
    labour = us[["inflation", "unemployment"]]
    seasons = np.array([-6, 3, 1, 2])[us.index.quarter - 1]
    spike = 25 * (us.index == "2006Q2")
    unadjusted = labour.assign(inflation=us["inflation"] + seasons + spike)
    seventies = fc.datasets.us_macro(["inflation", "rate"]).loc["1968Q1":"1980Q4"]
    seventies["cpi"] = 34 * np.exp(seventies.pop("inflation").cumsum() / 400)
    logs = us[["unemployment"]].assign(prices=100 * np.log(us["cpi"]))
    anchored = fc.TrendVAR(1, anchors={"unemployment": (4, 6)})
    return {
        "trendvar": (fc.TrendVAR(2, anchors={"inflation": (1, 3)}, floors={"rate": 0.25}), ragged),
        "mixed": (fc.TrendVAR(2, quarterly={"growth": "growth"}), months()),
        "positive_trendvar": (fc.Positive(anchored, "unemployment"), labour),
        "positive_svar": (fc.Positive(fc.StructuralVAR(1), "unemployment"), labour),
        "conjugate": (fc.ConjugateVAR(2, pandemic="2008Q4"), logs),
        "bvar": (fc.preset("BVAR"), us[["growth", "unemployment", "rate"]]),
    } | {
        "trendvar_index": (fc.TrendVAR(), us[["cpi", "unemployment", "rate"]]),
        "svar_index": (fc.StructuralVAR(), seventies),
        "svar_unadjusted": (fc.StructuralVAR(1), unadjusted),
        "tvpvar_near_zero": (fc.TVPVAR(lags=1), us[["inflation", "rate"]]),
        "masv_fraction": (fc.MASV(), us[["inflation"]] / 100),
        "masv_constant_fraction": (fc.MASV(volatility="constant"), us[["inflation"]] / 100),
    }


def edited():
    data, model = quarters()[["inflation"]], fc.preset("UC-MA")
    graph = model.build(data, priors={"trend_variance": pm.HalfNormal.dist(0.1)})
    with graph:
        pm.Normal("survey", graph["trend"][-1], 0.2, observed=2.1)
    return model.fit(data, graph=graph, seed=1, **SAMPLING)


def record():
    entries = {
        "Trend": fc.TrendVAR(1, floors={"rate": 0.25}),
        "Positive": fc.Positive(fc.StructuralVAR(1), "unemployment"),
        "Walk": fc.RandomWalk(),
        "Pool": fc.Pool(["Trend", "Walk"]),
    }
    data = quarters()[["unemployment", "rate"]]
    options = {"floors": {"rate": 0.25}, "workers": 1, "progress": False}
    return fc.backtest(entries, data, "2008Q4", [1, 2], **SAMPLING, **options)


def pin(folder):
    folder.mkdir(parents=True)
    (folder / "interface.json").write_text(as_text(interface(Path(fc.__file__).parents[1])))
    subprocess.run([sys.executable, "-m", "fancast", "init", folder / "spec.toml"], check=True)

    fits = {
        name: model.fit(data, seed=1, sampler="direct", **SAMPLING).add_log_likelihood()
        for name, (model, data) in cases().items()
    }
    signs = {"policy": {"rate": "+", "growth": "-"}}
    fits["identified"] = fits["bvar"].identify(signs, seed=1)
    fits["edited"] = edited().add_log_likelihood()
    for name, fit in fits.items():
        fit.save(folder / f"fit_{name}.nc")

    forecasts = {
        "floored": fits["trendvar"].forecast(4, seed=1, paths_per_draw=5),
        "positive": fits["positive_trendvar"].forecast(4, seed=1, paths_per_draw=5),
    }
    for name, forecast in forecasts.items():
        forecast.save(folder / f"forecast_{name}.nc")
    scored = record()
    scored.save(folder / "record.nc")

    expected = {
        "paths": {name: expected_path(fit) for name, fit in fits.items()},
        "distributions": {name: distribution(simulated(fit, 1)) for name, fit in fits.items()},
        "refitted": {name: distribution(refitted(*cases()[name], seed=1)) for name in REFITTED},
        "responses": mean_responses(fits["identified"]),
        "quantiles": {n: f.quantiles(ANNUAL).to_numpy().tolist() for n, f in forecasts.items()},
        "scores": {name: scores(each) for name, each in forecasts.items()},
        "crps": scored.summary()["crps"].tolist(),
    }
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fc.FancastWarning)
    pin(Path(sys.argv[1]))
