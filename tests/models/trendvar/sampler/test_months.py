"""The moves of a quarterly series' months, against dense algebra on the joint density."""

from copy import deepcopy

import numpy as np
import pytest
from scipy import linalg

from fancast.inference.states.constrained import constrain, remaining
from fancast.models.trendvar.sampler import months, outliers
from tests.models.trendvar.joint import EVERYTHING
from tests.models.trendvar.mixed import MixedJoint, three_months
from tests.models.trendvar.sampler.test_conditionals import Case, affine, terms


class MixedCase(Case):
    """Series 0 is quarterly. `free` spans the changes in it that keep what is published."""

    def __init__(self, way="growth", lags=2, volatility="individual"):
        rng, options = np.random.default_rng(0), {"quarterly": {"a": way}, "volatility": volatility}
        anchors = {"b": "survey", "c": (-1, 1)}
        options |= EVERYTHING | {"anchors": anchors, "shared_trends": {"c": "b"}}
        self.joint = MixedJoint(3, lags, exog=["x"], seasonal=True, **options)
        self.chain = self.joint.draw_prior(rng)
        self.problem = self.chain.problem = self.joint.given(self.joint.draw_data(rng, self.chain))
        rows = self.chain.values.shape[1]
        sums = three_months(np.eye(rows), way).T[self.joint.published[0]]
        self.free = linalg.null_space(np.vstack([sums, np.eye(rows)[:lags]]))
        self.basis, self.size = self.problem.months[0], self.free.shape[1]

    def put(self, chain, x):
        chain.values[0] += self.free @ x


def assert_moves(function, precision, linear, mapping):
    mean, loadings = affine(function, len(linear))
    np.testing.assert_allclose(mean, mapping @ np.linalg.solve(precision, linear), atol=1e-8)
    covariance = mapping @ np.linalg.solve(precision, mapping.T)
    np.testing.assert_allclose(loadings @ loadings.T, covariance, atol=1e-8)


@pytest.mark.parametrize(
    ("way", "lags"),
    [*(("growth", lags) for lags in (1, 2, 3, 4, 5)), ("mean", 2), ("sum", 1), ("last", 4)],
)
def test_months_are_normal_given_the_published_values(way, lags):
    case = MixedCase(way, lags)

    def change(noise):
        cycle = (chain := deepcopy(case.chain)).cycle()
        months.draw_months(cycle, 0, case.basis, chain.values, noise)
        np.testing.assert_allclose(cycle.errors, chain.cycle().errors, atol=1e-9)
        return chain.values[0] - case.chain.values[0]

    assert len(case.basis.rows) == case.size
    assert_moves(change, *case.normal(case.put, case.size)[:2], case.free)


def test_seasonal_and_exogenous_effects_are_drawn_with_the_months():
    case = MixedCase()
    sd = case.problem.coefficients.sd[0, -12:].copy()

    def put(chain, x):
        chain.coefficients[0, -12:] += x[:12]
        case.put(chain, x[12:])

    def change(noise):
        chain = deepcopy(case.chain)
        months.draw_effects(chain.cycle(), 0, case.basis, sd, chain.values, noise)
        effects = (chain.coefficients - case.chain.coefficients)[0, -12:]
        return np.r_[effects, chain.values[0] - case.chain.values[0]]

    mapping = linalg.block_diag(np.eye(12), case.free)
    assert_moves(change, *case.normal(put, 12 + case.size)[:2], mapping)


def test_the_gain_from_outliers_has_the_months_integrated_out():
    case = MixedCase()
    prior, state = case.problem.outliers, case.chain.outliers
    dates = np.flatnonzero(prior.size[0])[[0, 1, 7]]
    state.wait[0], state.carry[0] = 0.1, -0.4
    state.wait[0, dates], state.noise[0, dates] = prior.cut[0, dates] + np.array([0.5, 2, 1]), 0

    def put(chain, x):
        chain.outliers.noise[0, dates] = x[:3]
        case.put(chain, x[3:])

    (band, pull), sd = terms(case, [1, 0, 0]), prior.size[0, dates] * np.array([0.5, 2, 1])
    form = constrain(band, case.basis)
    gain = outliers.integrate_noise(form, remaining(form, pull), dates + 2, sd, -0.4)[0]
    exact = case.normal(put, 3 + case.size)[2] - case.normal(case.put, case.size)[2]
    assert gain == pytest.approx(exact)
