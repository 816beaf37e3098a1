"""Annealing, and the chance of stability, against known answers."""

import numpy as np
import pytest
from scipy import stats

from fancast.inference.evidence.annealing import Integrand, log_integral
from fancast.inference.evidence.stability import Stability
from tests.montecarlo import FALSE_ALARM, assert_small


class Shifted(Integrand):
    """The likelihood of readings of the normals with this sd, where the first is positive."""

    def __init__(self, size, sd):
        self.sizes, self.sd = {"read": size, "sign": 1}, sd
        self.exact = size * stats.norm.logpdf(1, 0, np.hypot(1, sd)) + np.log(0.5)

    def log_weight(self, noise, floor):
        misses = (noise["read"] - 1) / self.sd
        total = -misses @ misses / 2 - len(misses) * np.log(self.sd * np.sqrt(2 * np.pi))
        return total if noise["sign"][0] > 0 else -np.inf


class BothWays(Shifted):
    def from_target(self, rng):
        share, noise = 1 / (1 + self.sd**2), self.fresh(rng)
        return {"read": share + noise["read"] * np.sqrt(1 - share), "sign": abs(noise["sign"])}


@pytest.mark.parametrize(
    "integrand",
    [Shifted(2, 2.0), Shifted(3, 0.5), BothWays(4, 0.5)],
    ids=["averaged", "annealed", "both ways"],
)
def test_repeated_seeds_bear_out_the_error(integrand):
    rngs = np.random.default_rng(0).spawn(16)
    values, errors = np.array([log_integral(rng, integrand, 0.2, np.inf) for rng in rngs]).T
    scores = (values - integrand.exact) / errors
    assert errors.max() <= 0.2
    assert_small(scores.mean() * len(scores) ** 0.5)
    assert FALSE_ALARM < stats.chi2.cdf(scores @ scores, len(scores)) < 1 - FALSE_ALARM


def test_out_of_time_the_error_is_large():
    integrand = Shifted(40, 0.5)
    value, error = log_integral(np.random.default_rng(0), integrand, 0.1, 0.0)
    assert error > 1
    assert abs(value - integrand.exact) < 4 * error


@pytest.mark.parametrize("mean", [0.9, 1.12], ids=["common", "rare"])
def test_the_chance_that_three_autoregressions_are_stable(mean):
    stability = Stability({"x": 3}, lambda noise: np.diag(mean + 0.1031 * noise["x"])[None])
    value, error = log_integral(np.random.default_rng(0), stability, 0.2, np.inf)
    assert_small((value - 3 * stats.norm.logcdf(1, mean, 0.1031)) / error)
