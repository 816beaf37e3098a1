"""The entry ``model``: an equal pool of two trend VARs, which see no short-run survey forecast.

Each round knows its quarter's first month. What that month adds to the one three before is a
series of its own, so the current quarter is a ragged edge, which informs through the covariance.
"""

import numpy as np
import pandas as pd

import fancast as fc
from replications.survey.sources import Known
from replications.survey.years import DRAWS, Targets, targets, with_revisions

CPI_EXCESS = 0.5  #: of CPI inflation over that of GDP prices, in the long run
SLOW_GAIN, INFLATION_GAIN = 0.02, 0.15  #: of the exponentially weighted means that are trends
KEPT, TUNE = 500, 150

#: Financial conditions, with trends tied to the ten-year expectations.
ANCHORED = fc.TrendVAR(
    anchors={"inflation": "expected inflation", "growth": "expected growth"},
    prior=fc.TrendVARPrior(cross_tightness=0.1, bias=0.03),
)
#: For gaps from given trends, which leaves slack and oil more of inflation to explain.
GAPS = fc.TrendVAR(prior=fc.TrendVARPrior(cross_tightness=0.12, decay=1.3, drift=0.005, level=0.1))


def series(known: Known) -> pd.DataFrame:
    """All that either model uses, to the round's own quarter."""
    monthly = known.markets.assign(unemp=known.latest("unemp"))
    first = monthly[monthly.index.month % 3 == 1]
    first = first.set_axis(first.index.asfreq("Q"))
    early = {
        "jobs": first["unemp"].diff(),
        "stocks": 100 * np.log(first["S&P 500"]).diff(),
        "oil": 100 * np.log(first["OILPRICEx"]).diff(),
        "credit": (first["BAA"] - first["GS10"]).diff(),
        "slope": first["GS10"] - first["TB3MS"],
        "expected inflation": known.survey["CPI10"] - CPI_EXCESS,
        "expected growth": known.survey["RGDP10"],
    }
    return pd.concat([known.quarterly(), pd.DataFrame(early)], axis=1, sort=True).loc["1960Q1":]


def _trends(data: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """One-sided. Inflation's is halfway between its recent past and what is expected."""
    recent = data["inflation"].ewm(alpha=INFLATION_GAIN).mean()
    inflation = ((recent + data["expected inflation"].ffill()) / 2).fillna(recent)
    return data[columns].ewm(alpha=SLOW_GAIN).mean().assign(inflation=inflation)


def _forecast(
    known: Known, model: fc.TrendVAR, data: pd.DataFrame, trends: pd.DataFrame, seed: int
) -> Targets:
    """Of the columns of `trends`, which stay at their last values."""
    options = {"sampler": "direct", "thin": 1, "check": False, "log_likelihood": False}
    fit = model._as_given().fit(data, KEPT, TUNE, 1, seed, **options)
    fan = fit.forecast(7, seed, paths_per_draw=DRAWS // KEPT, check=False).with_nowcast()
    levels = trends.reindex(fan.dates).ffill()
    paths = {name: fan.evaluate(name).values + levels[name].to_numpy() for name in trends}
    return targets(known, paths, fan.dates[0])


def model_entry(known: Known, rng: np.random.Generator) -> Targets:
    """See the module."""
    known = known.without_short_forecasts()
    data, seeds = series(known), rng.integers(2**32, size=2).tolist()
    columns = ["growth", "inflation", "unemp", "jobs", "stocks", "oil"]
    trends = _trends(data, columns)
    gaps = _forecast(known, GAPS, data[columns] - trends, trends[columns[:3]], seeds[0])
    seen = data.drop(columns=["unemp", "oil"])
    anchored = _forecast(known, ANCHORED, seen, 0 * trends[columns[:2]], seeds[1])
    for name, draws in anchored.items():
        gaps[name] = np.where(np.arange(DRAWS)[:, None] % 2, draws, gaps[name])
    return with_revisions(known, gaps, rng)
