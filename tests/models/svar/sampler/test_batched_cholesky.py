import numpy as np
import pytest

from fancast.inference.numerics.lanes import WIDTH
from fancast.models.svar.sampler.batched_cholesky import draw_ridge, factor_ridges, ridge_workspace


@pytest.mark.parametrize("size", [1, 2, 5, 8, 11])
def test_every_lane_matches_dense_algebra(size):
    rng, factors = np.random.default_rng(size), ridge_workspace(size)
    root, linear, noise = rng.normal(size=(size, 3)), *rng.normal(size=(2, size))
    weights, diagonals = rng.uniform(0.1, 2, (1, WIDTH)), rng.uniform(0.1, 2, (size, WIDTH))
    factor_ridges(root @ root.T, weights, diagonals, factors)
    for lane in range(WIDTH):
        precision = weights[0, lane] * root @ root.T + np.diag(diagonals[:, lane])
        expected = np.linalg.solve(precision, linear + np.linalg.cholesky(precision) @ noise)
        value = linear.copy()
        draw_ridge(factors, lane, value, noise)
        np.testing.assert_allclose(value, expected, atol=1e-11)
