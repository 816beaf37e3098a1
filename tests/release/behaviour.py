"""What a saved file does, measured alike when a release is pinned and when it is tested.

Nothing here depends on the order in which random numbers are drawn.
"""

import numpy as np
import pandas as pd
from scipy import stats

import fancast as fc
from tests.montecarlo import mean_and_error

ANNUAL = fc.var("inflation").rolling_mean(4)
HORIZON = 4
PATHS_PER_DRAW = 500


def expected_path(fit):
    """What the draws say of the future, with no random numbers. A positive series is in logs."""
    forecast = fit.forecast(HORIZON, seed=1, uncertainty="parameters")
    return forecast.conditional["mean"].mean("sample").values.tolist()


def mean_responses(fit):
    return fit.impulse_responses(HORIZON).mean(["chain", "draw"]).values.tolist()


def scores(forecast):
    """Against made-up outturns, with the rate at its floor."""
    outturns = pd.DataFrame({"inflation": 1.0, "rate": 0.25, "unemployment": 10.0}, forecast.dates)
    return fc.score(forecast, outturns)[["crps", "log_score"]].to_numpy().tolist()


def ends(forecast):
    """Each variable's paths at the first and last steps, (sample, statistic)."""
    each = [forecast.evaluate(name).values[:, [0, -1]] for name in forecast.variables]
    return np.hstack(each)


def simulated(fit, seed):
    """Many `ends` from the fit's own draws, as (1, sample, statistic)."""
    return ends(fit.forecast(HORIZON, seed=seed, paths_per_draw=PATHS_PER_DRAW))[None]


def refitted(model, data, seed):
    """The `ends` of a new fit that is long enough to show its prior, (chain, draw, statistic)."""
    fit = model.fit(data, draws=2000, tune=500, chains=2, seed=seed, sampler="direct", thin=1)
    return ends(fit.forecast(HORIZON, seed=seed)).reshape(2, 2000, -1)


def shares_below(values, quantiles):
    """The chances of being at most `quantiles`, (level, statistic), and their standard errors."""
    below = (values[:, :, None] <= np.array(quantiles)).reshape(*values.shape[:2], -1)
    if len(below) > 1:
        return mean_and_error(below.astype(float))
    # Paths are independent given their draws, so the binomial error is an upper bound.
    shares = below[0].mean(axis=0)
    return shares, stats.bernoulli(shares).std() / np.sqrt(below.shape[1])


def distribution(values):
    """Some quantiles of (chain, draw, statistic) values, and what `z_scores` compares at them."""
    quantiles = np.quantile(values, [0.1, 0.5, 0.9], axis=(0, 1)).tolist()
    shares, errors = shares_below(values, quantiles)
    return {"quantiles": quantiles, "shares": shares.tolist(), "errors": errors.round(6).tolist()}


def z_scores(values, pinned):
    """How far `values` are from a pinned `distribution`."""
    shares, errors = shares_below(values, pinned["quantiles"])
    return (shares - pinned["shares"]) / np.hypot(errors, pinned["errors"])
