import numpy as np
from scipy import stats

from fancast.inference.moves.slice import slice_sampler


def log_gamma(x, shape):
    return shape * x - np.exp(x)


draw = slice_sampler(log_gamma)


def test_a_slice_move_keeps_a_skewed_target():
    rng, moved = np.random.default_rng(0), []
    starts = np.log(rng.gamma(0.7, size=4000))
    for start in starts:
        level = log_gamma(start, 0.7) - rng.standard_exponential()
        moved.append(draw(rng, start, level, start - 4 * rng.random(), 4.0, (0.7,)))
    assert (moved != starts).all()
    assert stats.kstest(np.exp(moved), stats.gamma(0.7).cdf).pvalue > 1e-3


def test_a_slice_that_cannot_be_found_leaves_the_value_alone():
    assert draw(np.random.default_rng(0), 0.3, np.nan, -1.0, 4.0, (0.7,)) == 0.3
