"""Calibration notices the faults that it is meant to, as often as the manual says."""

import numpy as np
import pytest

from tests.montecarlo import DATA_SETS, FALSE_ALARM, RANKS, rank_p_values

MOST_STATISTICS, TRIALS = 250, 600


def p_values(bias, width):
    """Of many calibrations of a normal posterior with these faults."""
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(DATA_SETS, TRIALS))
    return rank_p_values(
        sum(rng.normal(bias, width, truth.shape) < truth for _ in range(RANKS - 1))
    )


@pytest.mark.parametrize(("bias", "width"), [(0, 0.8), (0.3, 1)], ids=["narrow", "biased"])
def test_one_faulty_statistic_among_many_is_noticed_four_times_in_five(bias, width):
    values = p_values(bias, width)
    power = np.mean(values.min(axis=0) < FALSE_ALARM / (len(values) * MOST_STATISTICS))
    print(f"Power: {power:.0%}")
    assert power > 0.8


def test_a_correct_posterior_has_uniform_p_values():
    shares = np.mean(p_values(0, 1) < 0.1, axis=1)
    np.testing.assert_allclose(shares, 0.1, atol=3.5 * np.sqrt(0.09 / TRIALS))
