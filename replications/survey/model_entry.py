"""The entry ``model``: the default trend VAR, which sees no short-run survey forecast.

The model is quarterly, and each round knows its quarter's first month. So the indicators are those
of each quarter's first month, and the round's own quarter is a ragged edge.
"""

import numpy as np
import pandas as pd

import fancast as fc
from replications.survey.sources import Known
from replications.survey.years import DRAWS, Targets, with_revisions

MODEL = fc.TrendVAR(anchors={"growth": "expected growth", "inflation": "expected inflation"})
CPI_EXCESS = 0.5  #: of CPI inflation over that of GDP prices, in the long run
KEPT, TUNE = 250, 150
#: The columns "growth" and "inflation" hold the levels of real GDP and of its price index.
TARGETS = {
    "growth": fc.var("growth").growth(),
    "inflation": fc.var("inflation").growth(),
    "unemp": fc.var("unemp"),
}


def _first_months[T: (pd.Series, pd.DataFrame)](monthly: T) -> T:
    first = monthly[monthly.index.month % 3 == 1]
    return first.set_axis(first.index.asfreq("Q"))


def series(known: Known) -> pd.DataFrame:
    """The targets, the indicators and the anchors, to the round's own quarter."""
    unemp, markets = fc.to_frequency(known.latest("unemp"), "Q"), _first_months(known.markets)
    columns = {
        "growth": known.latest("growth"),
        "inflation": known.latest("inflation"),
        "unemp": unemp,
        "rise in unemp": 100 * np.log(_first_months(known.latest("unemp")) / unemp.shift(freq="Q")),
        "stocks": markets["S&P 500"],
        "oil": markets["OILPRICEx"],
        "credit spread": markets["BAA"] - markets["GS10"],
        "term spread": markets["GS10"] - markets["TB3MS"],
        "expected growth": known.survey["RGDP10"],
        "expected inflation": known.survey["CPI10"] - CPI_EXCESS,
    }
    return pd.DataFrame(columns).reindex(pd.period_range("1960Q1", known.round))


def model_entry(known: Known, rng: np.random.Generator) -> Targets:
    """See the module."""
    known, seed = known.without_short_forecasts(), int(rng.integers(2**32))
    options = {"sampler": "direct", "thin": 1, "check": False, "log_likelihood": False}
    fit = MODEL.fit(series(known), KEPT, TUNE, 1, seed, progress=False, **options)
    years = fit.forecast(7, seed, paths_per_draw=DRAWS // KEPT, check=False).to_frequency("Y")
    years, wanted = years.with_nowcast(), pd.period_range(known.round.asfreq("Y"), periods=2)
    draws = {name: years.evaluate(each).sel(date=wanted).values for name, each in TARGETS.items()}
    return with_revisions(known, draws, rng)
