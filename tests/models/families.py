"""Small forms of every family, with the options that change what a chain holds."""

import numpy as np
import pandas as pd

import fancast as fc

TIGHTNESS = fc.StructuralVARPrior(estimate_tightness=True)
OUTLIERS = fc.TrendVARPrior(outlier_rate=0.5, smallest_outlier=0)
MODELS = {
    "trend": fc.TrendVAR(2, anchors={"inflation": "survey"}, floors={"rate": 3}, prior=OUTLIERS),
    "common volatility": fc.TrendVAR(
        1, volatility="common", shared_trends={"rate": ["inflation"]}, prior=OUTLIERS
    ),
    "drifting": fc.TVPVAR(1, errors="student"),
    "drifting covariances": fc.TVPVAR(1, covariance="drifting"),
    "stochastic trend": fc.MASV(fc.Trend("stochastic"), variable="inflation", errors="student"),
    "autoregression": fc.MASV(fc.AR(2), variable="inflation"),
    "drifting regression": fc.MASV(fc.Regression("rate", drifting=True)),
    "summed mean": fc.MASV(fc.Trend() + fc.AR(1) + fc.Regression("rate")),
    "structural": fc.StructuralVAR(2, steady_state={}, prior=TIGHTNESS, stable=False),
    "reduced form": fc.StructuralVAR(1, pattern="reduced", stable=True, outliers={"1973Q3": 3}),
    "conjugate": fc.ConjugateVAR(2, pandemic="1974Q3", outliers={"1973Q3": 3}),
    "long-run": fc.VECM(relations=[{"rate": 1, "inflation": "free"}]),
    "rank": fc.VECM(rank=1, deterministic="restricted_constant"),
}


def sample(name, gaps=True):
    """US data to 1975 for one of `MODELS`, with a gap and a ragged edge."""
    data = fc.datasets.us_macro().loc[:"1975Q4", ["rate", "inflation"]]
    if name == "trend":
        data["survey"] = data["inflation"].rolling(20).mean()
    if gaps:
        data.loc[["1970Q1", "1975Q4"], "inflation"] = np.nan
    return data


def survey_and_quarterly_gdp():
    """By month, with GDP as a level."""
    rng, dates = np.random.default_rng(0), pd.period_range("2000-01", "2009-11", freq="M")
    errors = rng.standard_normal((len(dates), 2))
    months = pd.Series(100 * np.exp(np.cumsum(2 + 3 * errors.sum(axis=1)) / 1200), dates)
    gdp = months.rolling(3).mean().where(dates.month % 3 == 0)
    return pd.DataFrame({"survey": errors[:, 0], "gdp": gdp})
