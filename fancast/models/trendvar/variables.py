"""How a chain's state, the posterior's named variables and the graph's free ones correspond."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fancast.compiling.kernels import Array
from fancast.data.lags import regressor_names
from fancast.models.trendvar.problem import CROSS, OWN, Problem
from fancast.models.trendvar.sampler.state import Chain


def labels(
    problem: Problem, series: pd.DataFrame
) -> tuple[dict[str, Any], dict[str, tuple[str, ...]]]:
    """The coordinates, and each variable's dimensions. `series` has the lags' rows too."""
    variables, lags = list(series.columns), problem.lags
    each = () if problem.common else ("series",)
    coords = {
        "date": series.index[lags:],
        "initial_date": series.index[:lags].rename("initial_date"),
        "series": variables,
        "other_series": variables,
        "equation": variables,
        "regressor": [*regressor_names(variables, lags)[1:], *problem.regressors.names],
    }
    dims: dict[str, tuple[str, ...]] = {
        "trend": ("date", "series"),
        "initial_trend": ("initial_date", "series"),
        "trend_sd": ("series",),
        "coefficients": ("equation", "regressor"),
        "tightness": (),
        **({"cross_tightness": ()} if len(variables) > 1 else {}),
        "covariance": ("series", "other_series"),
        "log_variance": ("date", *each),
        "volatility_persistence": each,
        "volatility_sd": each,
    }
    if problem.has_skew:
        dims["skew"] = ("series",)
    if problem.risk is not None:
        dims["risk"] = each
    if problem.has_outliers:
        dims |= {"outlier": ("date", "series"), "outlier_carry": ("series",)}
    if problem.surveys.any():
        coords["anchor"] = [variables[i] for i in problem.trends.anchored[problem.surveys]]
        dims |= {"anchor_bias": ("anchor",), "anchor_noise": ("anchor",)}
    return coords, dims


def named(chain: Chain) -> dict[str, Array]:
    """The chain as every variable that a form of the model can have, in the user's units."""
    problem, trends, outliers = chain.problem, chain.trends, chain.outliers
    (centre, noise), each = problem.units, 0 if problem.common else slice(None)
    trend = centre + noise * (problem.trends.loadings @ trends.walks).T
    sd = problem.outliers.size * np.maximum(outliers.wait - problem.outliers.cut, 0)
    anchored = noise[problem.trends.anchored]
    return {
        "trend": trend[problem.lags :],
        "initial_trend": trend[: problem.lags],
        "trend_sd": trends.step_sd * noise,
        "coefficients": chain.coefficients * problem.coefficient_units,
        "tightness": chain.tightness[OWN],
        "cross_tightness": chain.tightness[CROSS],
        "covariance": np.linalg.inv(chain.precision) * np.outer(noise, noise),
        "log_variance": (chain.log_variance + chain.scaling.offset)[each].T,
        "skew": chain.scaling.skew * noise,
        "risk": chain.risk[each],
        "volatility_persistence": np.exp(-np.exp(-chain.sv_parameters[each, 0])),
        "volatility_sd": np.exp(chain.sv_parameters[each, 1]),
        "outlier": noise * (sd * outliers.noise).T + 0.0,  # which has no negative zero
        "outlier_carry": outliers.carry,
        "anchor_bias": (trends.bias * anchored)[problem.surveys],
        "anchor_noise": (trends.noise * anchored)[problem.surveys],
    }


def restore(chain: Chain, values: Mapping[str, Array]) -> None:
    """The inverse of `named`, given also the outliers' waits and noise."""
    problem, trends, outliers = chain.problem, chain.trends, chain.outliers
    (centre, noise), surveys = problem.units, problem.surveys
    trend = (np.vstack([values["initial_trend"], values["trend"]]) - centre) / noise
    trends.walks[:] = np.linalg.solve(problem.trends.loadings, trend.T)
    trends.step_sd[:] = values["trend_sd"] / noise
    chain.coefficients[:] = values["coefficients"] / problem.coefficient_units
    chain.tightness[OWN] = values["tightness"]
    if len(noise) > 1:
        chain.tightness[CROSS] = values["cross_tightness"]
    chain.precision[:] = np.linalg.inv(values["covariance"] / np.outer(noise, noise))
    if problem.risk is not None:
        chain.set_risk(values["risk"])
    chain.log_variance[:] = values["log_variance"].T - chain.scaling.offset
    if problem.has_skew:
        chain.scaling.skew[:] = values["skew"] / noise
    chain.sv_parameters[:, 0] = -np.log(-np.log(values["volatility_persistence"]))
    chain.sv_parameters[:, 1] = np.log(values["volatility_sd"])
    if problem.has_outliers:
        outliers.wait[:], outliers.noise[:] = values["outlier_wait"], values["outlier_noise"]
        outliers.carry[:] = values["outlier_carry"]
    if surveys.any():
        anchored = noise[problem.trends.anchored][surveys]
        trends.bias[surveys] = values["anchor_bias"] / anchored
        trends.noise[surveys] = values["anchor_noise"] / anchored


def draw_waits(rng: np.random.Generator, problem: Problem, jumps: Array) -> dict[str, Array]:
    """Each outlier's wait and noise given its value, (T, n).

    An outlier of j times its mean sd has a wait of cut + x, where log x has the density
    exp(-x - j^2 / 2 x^2). That is drawn on a fine grid.
    """
    prior, jumps = problem.outliers, (jumps / problem.scales.noise).T
    wait, noise = rng.standard_exponential(jumps.shape), rng.standard_normal(jumps.shape)
    wait, found = np.where(prior.size > 0, wait % prior.cut, wait), jumps != 0
    multiples = jumps[found] / prior.size[found]
    low, high = np.log(np.minimum(abs(multiples) / 8, 1)), np.log(30 + abs(multiples))
    grid = np.exp(np.linspace(low, high, 200) + rng.random(len(low)) * (high - low) / 199)
    chosen = np.argmax(rng.gumbel(size=grid.shape) - grid - (multiples / grid) ** 2 / 2, axis=0)
    excess = grid[chosen, np.arange(len(low))]
    wait[found], noise[found] = prior.cut[found] + excess, multiples / excess
    return {"outlier_wait": wait, "outlier_noise": noise}


def free(chain: Chain) -> dict[str, Array]:
    """The chain as the graph's value variables, transforms applied."""
    problem, trends, surveys = chain.problem, chain.trends, chain.problem.surveys
    prior, start, path = problem.coefficients, problem.trends.start, chain.log_variance
    persistence = np.exp(-np.exp(-chain.sv_parameters[:, :1]))
    moves = (path[:, 1:] - persistence * path[:, :-1]) / np.sqrt(1 - persistence**2)
    steps = np.diff(trends.walks) / (trends.step_sd[:, None] * problem.trends.pace[:, 1:])
    factor = np.linalg.cholesky(problem.covariance.scale * chain.precision)
    values = {
        "tightness_log__": np.log(chain.tightness[OWN]),
        "coefficient_offsets": (chain.coefficients - prior.mean) / prior.sd_given(chain.tightness),
        "trend_step_sd_log__": np.log(trends.step_sd),
        "trend_steps": np.column_stack([(trends.walks[:, 0] - start[:, 0]) / start[:, 1], steps]),
        "memory_log__": chain.sv_parameters[:, 0],
        "spread_log__": chain.sv_parameters[:, 1],
        "log_variance_steps": np.hstack([path[:, :1], moves]) / np.exp(chain.sv_parameters[:, 1:]),
        "precision_diagonal_log__": 2 * np.log(factor.diagonal()),
        "precision_lower": factor[np.tri(len(factor), k=-1, dtype=bool)],
        "bias_offsets": trends.bias[surveys] / problem.trends.bias_sd[surveys],
        "reading_sd_log__": np.log(trends.noise[surveys]),
    }
    if len(factor) > 1:
        values["cross_tightness_log__"] = np.log(chain.tightness[CROSS])
    if problem.has_skew:
        values["skew_offsets"] = chain.scaling.skew / problem.errors.skew_sd
    if problem.risk is not None:
        values["risk_offsets"] = chain.risk / problem.risk.prior_sd
    if problem.has_outliers:
        share = chain.outliers.carry / problem.outliers.carry_limit
        values["outlier_wait_log__"] = np.log(chain.outliers.wait)
        values["outlier_noise"] = chain.outliers.noise
        values["carry_share_logodds__"] = np.log(share / (1 - share))
    return values
