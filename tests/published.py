"""Made-up series as an office would publish them, and the same as the families model them."""

import numpy as np
import pandas as pd

DIRECT = {"seed": 1, "sampler": "direct", "check": False, "log_likelihood": False, "thin": 1}
#: The arguments for `published`, and for `modelled`.
PREPARED = {"levels": ["cpi"], "positive": ["jobless"], "seasonal": False, "floors": False}
AS_GIVEN = {"levels": False, "positive": False, "seasonal": False, "floors": False}


def published(count=100):
    """Quarters of a price index that grows by 8% a year, a rate near 6 and one near 0."""
    rng, cycles = np.random.default_rng(0), np.zeros((count, 3))
    for t in range(1, count):
        cycles[t] = 0.5 * cycles[t - 1] + rng.normal(size=3) @ np.triu(np.ones((3, 3)))
    columns = {
        "cpi": 50 * np.exp(np.cumsum(np.log(1.08) / 4 + cycles[:, 0] / 400)),
        "jobless": 6 * np.exp(cycles[:, 1] / 20),
        "rate": cycles[:, 2],
    }
    return pd.DataFrame(columns, pd.period_range("1990Q1", periods=count, freq="Q"))


def modelled(data):
    return data.assign(cpi=400 * np.log(data["cpi"]).diff(), jobless=np.log(data["jobless"]))[1:]


def with_seasons(data):
    factors = np.array([1.03, 0.98, 1.0, 0.99])[data.index.quarter - 1]
    return data.assign(cpi=data["cpi"] * factors, jobless=data["jobless"] * factors**5)
