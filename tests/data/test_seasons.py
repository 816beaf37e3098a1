import numpy as np
import pandas as pd
import pytest

from fancast.data.seasons import seasonal_factors, seasonal_share

PATTERN = np.array([-8.0, 5, -1, 4])


def noise(count=120, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def test_a_collapse_and_its_rebound_move_no_factor():
    calm = np.resize(PATTERN, 120) + noise()
    hit = calm.copy()
    hit[109:111] += -80, 60
    np.testing.assert_allclose(seasonal_factors(hit, 4), seasonal_factors(calm, 4), atol=0.5)


def test_a_changing_pattern_is_followed_across_gaps_and_carried_on():
    pattern = np.resize(PATTERN, 124) * np.linspace(1, 0.3, 124)
    values = 10 + pattern[:120] + 0.1 * noise()
    values[[50, 118]] = np.nan
    np.testing.assert_allclose(seasonal_factors(values, 4)[20:], pattern[20:], atol=1)


def test_values_that_are_left_out_of_their_own_factors_keep_their_noise():
    ratios = []
    for seed in range(20):
        values = np.resize(PATTERN, 40) + noise(40, seed)
        adjusted = [values - seasonal_factors(values, 4, own)[:40] for own in (True, False)]
        ratios.append(np.var(adjusted, axis=1) / np.var(noise(40, seed)))
    fitted, left_out = np.mean(ratios, axis=0)
    assert fitted < 1 < left_out


@pytest.mark.parametrize("level", [False, True])
def test_a_pattern_is_found_and_noise_is_not_taken_for_one(level):
    def share(values):
        values = np.exp(values.cumsum() / 400) if level else values
        return seasonal_share(pd.Series(values), 4, level)

    assert share(np.resize(PATTERN, 120) / 3 + noise()) > 0.5
    assert np.mean([share(noise(seed=seed)) > 0 for seed in range(300)]) < 0.02
