"""A user's constant VAR gives only its terms, and all else follows from them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import fancast as fc
from fancast.models.prediction.simulation import project
from fancast.models.shocks.decompositions import historical_decomposition

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.normal(size=(12, 2)), pd.period_range("2000Q1", periods=12, freq="Q"))
DATA.columns = ["a", "b"]
CONSTANT, SLOPES = RNG.normal(size=(1, 3, 2)), 0.3 * RNG.normal(size=(1, 3, 2, 4))
COVARIANCE = np.tile([[2.0, 0.5], [0.5, 1.0]], (1, 3, 1, 1))
POSTERIOR = xr.Dataset(
    {
        "constant": (("chain", "draw", "series"), CONSTANT),
        "slopes": (("chain", "draw", "series", "regressor"), SLOPES),
        "covariance": (("chain", "draw", "series", "other"), COVARIANCE),
    }
)


class Own(fc.ConstantVAR):
    def graph(self):
        raise NotImplementedError

    def terms(self, read, outside):
        return read("constant")[..., None, :], read("slopes")


def mean_after(row, draw):
    return CONSTANT[0, draw] + SLOPES[0, draw] @ np.r_[DATA.iloc[row], DATA.iloc[row - 1]]


def test_its_likelihood_forecasts_and_shocks_are_those_of_its_terms():
    bound = Own(DATA, 2)
    density = stats.multivariate_normal(mean_after(4, 1), COVARIANCE[0, 1]).logpdf(DATA.iloc[5])
    assert bound.log_likelihood(POSTERIOR)[0, 1, 3] == pytest.approx(density)
    future = project(bound, POSTERIOR, 3, 1, "all", None, 2)
    np.testing.assert_allclose(future.dynamics.paths(0 * future.shocks)[5, 0], mean_after(11, 2))
    np.testing.assert_allclose(future.dynamics.variances()[5, 0], [2, 1])
    parts = historical_decomposition(bound, POSTERIOR, None)
    np.testing.assert_allclose(parts.sum("shock")[0, 2], DATA.iloc[2:])


class Drawn(fc.ConstantVAR):
    def graph(self):
        with pm.Model() as graph:
            slopes = pm.Normal("slopes", shape=(2, 2))
            pm.Deterministic("covariance", 4 * pm.math.constant(np.eye(2)))
            mean = self.data.to_numpy()[:-1] @ slopes.T
            self.errors("y", mu=mean, sigma=2, observed=self.observed.to_numpy())
        return graph

    def terms(self, read, outside):
        return 0 * read("slopes")[..., :1, :], read("slopes")


def test_a_graph_with_other_errors_than_its_forecasts_is_refused():
    def fit(errors):
        class Family(fc.Family):
            def bind(self, data):
                bound = Drawn(data, 1)
                bound.errors = errors
                return bound

        return Family().fit(DATA, 20, 20, 1, seed=1, check=False)

    assert fit(pm.Normal).forecast(2, 1, check=False).draws.shape == (20, 2, 2)
    with pytest.raises(fc.InputError, match="another density"):
        fit(lambda *name, **rest: pm.StudentT(*name, nu=5, **rest))


def test_a_bare_bound_model_refuses_what_it_does_not_supply():
    class Bare(fc.BoundModel):
        graph = dynamics = None

    with pytest.raises(fc.InputError, match="cannot explain a revision"):
        Bare(DATA).in_sample(None, 4)
    with pytest.raises(fc.InputError, match="no structural shocks"):
        Bare(DATA).structure(POSTERIOR)
