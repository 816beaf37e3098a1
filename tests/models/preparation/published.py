"""Series as they are published, for the tests of preparation."""

import numpy as np
import pandas as pd

import fancast as fc

SHORT = {"draws": 150, "tune": 100, "chains": 1, "seed": 1, "sampler": "direct", "thin": 1}
SHORT |= {"check": False, "progress": False, "log_likelihood": False}
MODELS = {
    "trend": fc.TrendVAR(2),
    "drifting": fc.TVPVAR(1),
    "moving-average": fc.MASV(variable="cpi"),
    "structural": fc.StructuralVAR(2),
    "conjugate": fc.ConjugateVAR(2),
    "long-run": fc.VECM(rank=1),
}
PATTERN = np.array([-0.02, 0.015, 0.0, 0.005])  # in the log of a level, by quarter


def us():
    """The CPI, unemployment and the bill rate, 1975 to 2009."""
    return fc.datasets.us_macro(["cpi", "unemployment", "rate"]).loc["1975Q1":]


def messy():
    """`us` with a seasonal CPI, which has a gap near its end, and a ragged edge."""
    data = us()
    data["cpi"] *= np.exp(PATTERN[data.index.quarter - 1])
    data.loc["2009Q2", "cpi"] = data.loc["2009Q3", "unemployment"] = np.nan
    return data


def mixed(months=180):
    """A monthly price index and a positive series, and GDP by quarter, all made up."""
    rng, dates = np.random.default_rng(0), pd.period_range("2005-01", periods=months, freq="M")
    prices, output = np.exp(np.cumsum(rng.normal(0.002, 0.002, (2, months)), axis=1))
    cycle = pd.Series(rng.normal(0, 0.6, months)).ewm(alpha=0.05, adjust=False).mean().to_numpy()
    monthly = pd.DataFrame({"cpi": 100 * prices, "unemployment": 5 * np.exp(2 * cycle)}, dates)
    gdp = fc.to_frequency(pd.Series(2e4 * output, dates, name="gdp"), "Q")
    return fc.join(monthly, gdp, freq="M")
