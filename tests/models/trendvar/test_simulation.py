"""The future of a trend VAR, against the model's equations and the dense system."""

import numpy as np
import pytest

import fancast as fc
from fancast.forecasting.dynamics import Sum, summed
from fancast.models.prediction.simulation import project
from tests.models.trendvar.joint import EVERYTHING, LIVELY, frame, outlier_effects
from tests.montecarlo import assert_same_distribution

pytestmark = pytest.mark.filterwarnings("ignore::fancast.FancastWarning")

HORIZON, FUTURE = 5, {"x": [1.0, -1.0, 2.0, 0.0, 0.5]}


@pytest.fixture(scope="module", params=["individual", "common"])
def fit(request):
    options = {name: value for name, value in EVERYTHING.items() if name != "gaps"}
    model = fc.TrendVAR(
        2, exog=["x"], seasonal=True, volatility=request.param, prior=LIVELY, **options
    )
    data = frame(3, 30, gaps=True, survey=True, exog=True)
    return model.fit(data, 4, 30, 1, seed=1, sampler="direct", check=False)


def simulated(rng, fit, draw, count):
    """Paths for one draw, written out from the equations."""
    bound, data = fit.bound, fit.data
    values = bound.gaps.completed(fit.posterior)[0, draw]
    p = {name: array.values[0, draw] for name, array in fit.idata["posterior"].data_vars.items()}
    quarters = [(data.index[-1] + step + 1).quarter for step in range(HORIZON)]
    given = bound.problem, values, p, quarters, data["x"].mean()
    return [one_path(rng, *given) for _ in range(count)]


def one_path(rng, problem, values, p, quarters, usual):
    prior, past = problem.outliers, len(p["outlier"])
    chance = rng.random((HORIZON, 3)) < LIVELY.outlier_rate / 4
    sd = chance * rng.exponential(prior.future_size * problem.scales.noise, (HORIZON, 3))
    sd = np.minimum(sd, prior.future_limit * problem.scales.noise)
    effects = outlier_effects(np.vstack([p["outlier"], rng.normal(0, sd)]).T, p["outlier_carry"]).T
    cycle = list(values[-2:] - p["trend"][-2:] - effects[past - 2 : past])
    trend, h, path = p["trend"][-1], p["log_variance"][-1], []
    level = problem.errors.level[:, -1]
    for step in range(HORIZON):
        moves = rng.normal(0, p["trend_sd"])
        trend = trend + moves + [0, 0, moves[0]]
        rho = p["volatility_persistence"]
        h = rng.normal(level + rho * (h - level), p["volatility_sd"] * np.sqrt(1 - rho**2))
        seasons = (quarters[step] == np.arange(1, 4)) - 0.25
        regressors = np.r_[cycle[-1], cycle[-2], seasons, FUTURE["x"][step] - usual]
        error = np.exp(h / 2) * (np.linalg.cholesky(p["covariance"]) @ rng.normal(size=3))
        error += p["skew"] * (np.exp(h / 2) - np.exp(level / 2 + LIVELY.volatility**2 / 8))
        cycle.append(p["coefficients"] @ regressors + error)
        path.append(trend + cycle[-1] + effects[past + step])
    return np.maximum(path, [-np.inf, -np.inf, -0.5])


def test_paths_follow_the_equations(fit):
    rng, each = np.random.default_rng(0), 500
    forecast = fit.forecast(HORIZON, seed=1, exog=FUTURE, paths_per_draw=each)
    ours = rng.permutation(np.stack([forecast.evaluate(name).values for name in "abc"], axis=-1))
    theirs = rng.permutation(np.vstack([simulated(rng, fit, draw, each) for draw in range(4)]))

    def statistics(paths):
        mixed = paths[..., :1] - paths[..., 2:]
        return np.concatenate([paths, np.diff(paths, axis=1, prepend=0), mixed], axis=-1)

    assert_same_distribution(*(statistics(p).reshape(2, 2 * each, -1) for p in (ours, theirs)))


@pytest.mark.parametrize("uncertainty", ["all", "parameters", "shocks", "volatility"])
def test_effects_loadings_and_variances_are_those_of_the_paths(fit, uncertainty):
    dynamics = project(fit.bound, fit.posterior, HORIZON, 1, uncertainty, FUTURE, 1).dynamics
    shape = (4, HORIZON, dynamics.shock_count)
    units = np.eye(HORIZON * shape[-1]).reshape(-1, *shape[1:])
    centre = dynamics.paths(np.zeros(shape))
    dense = np.stack([dynamics.paths(unit + np.zeros(shape)) - centre for unit in units], axis=-1)
    columns = np.broadcast_to(np.moveaxis(units, 0, -1), (*shape, len(units)))
    np.testing.assert_allclose(dynamics.effects(columns), dense, atol=1e-10)
    np.testing.assert_allclose(dynamics.variances() + 0 * centre, np.sum(dense**2, axis=-1))
    sums = [Sum(0, 3, 0.01), Sum(2, 1, 0.5)]
    levels = np.sum(summed(dense, sums) ** 2, axis=-1)
    np.testing.assert_allclose(dynamics.variances(sums) + 0 * centre, levels)
    weights = np.random.default_rng(0).normal(size=(2, HORIZON, 3))
    expected = np.einsum("chn,shnk->sck", weights, dense)
    loadings = dynamics.loadings(weights)
    np.testing.assert_allclose(loadings.reshape(-1, 2, len(units)) - expected, 0, atol=1e-10)
    assert dynamics.part(slice(1, 3)).paths(np.zeros(shape)[1:3]) == pytest.approx(centre[1:3])
