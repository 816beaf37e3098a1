import numpy as np
import pytest

from fancast.inference.numerics.roots import largest_roots
from tests.inference.numerics.test_stability import with_radius


@pytest.mark.parametrize(("count", "lags"), [(2, 3), (30, 4), (9, 12), (110, 1), (6, 17)])
def test_it_finds_the_largest_root_in_any_units(count, lags):
    rng, wanted = np.random.default_rng(count), [0.5, 0.999, 1.001, 1.3]
    systems = np.array([with_radius(rng, count, lags, each)[:, 1:] for each in wanted])
    units = 10 ** rng.uniform(-6, 6, count)
    systems *= units[:, None] / np.tile(units, lags)
    np.testing.assert_allclose(largest_roots(systems), wanted, 1e-6)


@pytest.mark.parametrize("root", [0.0, 1.0, 1e30])
def test_repeated_roots_and_powers_that_overflow(root):
    np.testing.assert_allclose(largest_roots(root * np.eye(51, 102)[None]), root, atol=1e-6)
