"""The simulation from which the constants of shrunk weights were chosen."""

from itertools import product

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr, softmax

from fancast.forecasting.pools import optimal_weights, shrunk_weights

RULES = list(product((2, 4, 8, 16), (0, 4, 8, 16)))


def distance(mean, sd):
    """E|X| for a normal X."""
    z = mean / sd
    return mean * (2 * ndtr(z) - 1) + sd * np.exp(-(z**2) / 2) * np.sqrt(2 / np.pi)


def forecasts(rng, count, horizon, noise, width):
    """Members' errors and sds. An error is a shared part plus its own, and they overlap in time."""
    shocks = rng.standard_normal((count + horizon - 1, len(noise) + 1))
    sums = sliding_window_view(shocks, horizon, axis=0).sum(axis=-1) / horizon**0.5
    return noise * sums[:, 1:] - sums[:, :1], np.hypot(1, noise) * width


def trial(rng, horizon, count, drift):
    """The later CRPS, over that of equal weights: optimal, shrunk, and then each of `RULES`."""
    members = rng.integers(3, 7)
    noise, width = rng.lognormal(np.log(0.5), 0.7, members), rng.lognormal(0, 0.3, members)
    errors, sd = forecasts(rng, count, horizon, noise, width)
    crps, n = (distance(errors, sd) - sd / np.pi**0.5).mean(axis=0), count / horizon
    weights = [
        np.full(members, 1 / members),
        optimal_weights(-((errors / sd) ** 2) / 2 - np.log(sd)),
        shrunk_weights(crps, n),
        *(softmax(-power * n / (n + prior) * np.log(crps)) for power, prior in RULES),
    ]
    noise, width = (
        x * rng.lognormal(0, s * drift, members) for x, s in ((noise, 0.4), (width, 0.2))
    )
    errors, sd = forecasts(rng, 500, 1, noise, width)
    apart = distance(errors[:, :, None] - errors[:, None], np.hypot(sd[:, None], sd)).mean(axis=0)
    miss = distance(errors, sd).mean(axis=0)
    equal, *others = (each @ miss - each @ apart @ each / 2 for each in weights)
    return np.array(others) / equal


@pytest.mark.slow
def test_shrunk_weights_beat_equal_and_optimal_ones_and_no_other_constants_do_much_better():
    rng, cases = np.random.default_rng(0), product((1, 4, 12), (12, 40), (False, True))
    ratios = np.array([np.mean([trial(rng, *case) for _ in range(400)], axis=0) for case in cases])
    optimal, shrunk = ratios.T[:2]
    for name, row in (("Optimal", optimal), ("Shrunk", shrunk)):
        print(f"{name}: {row.mean():.3f} on average, and {row.max():.3f} in the worst case")
    assert (shrunk < np.minimum(optimal, 1)).all()
    assert shrunk.mean() < ratios.mean(axis=0).min() + 0.002


def test_weights_start_equal_and_ignore_the_units_of_each_variable():
    scores = np.array([[1.0, 2.0], [3.0, 6.0]])
    np.testing.assert_allclose(shrunk_weights(scores, 0), 0.5)
    np.testing.assert_allclose(shrunk_weights(scores * [[1], [100]], 8), [16 / 17, 1 / 17])
