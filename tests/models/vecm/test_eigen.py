import numpy as np
import pytest

from fancast.models.vecm.eigen import symmetric_eigen


@pytest.mark.parametrize("size", [1, 2, 5, 10, 25])
def test_matches_lapack_whatever_the_scale_or_rank(size):
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(11, size, size))
    roots[1, :, size // 2 :] = 0
    matrices = roots @ roots.mT
    matrices[2], matrices[3], matrices[4] = np.eye(size), 0, roots[4] + roots[4].T
    scales = 10.0 ** np.linspace(-200, 200, 11)
    values, vectors = symmetric_eigen(matrices * scales[:, None, None])
    values /= scales[:, None]
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices)[:, ::-1], atol=1e-11)
    np.testing.assert_allclose(vectors * values[:, None] @ vectors.mT, matrices, atol=1e-11)
    np.testing.assert_allclose(vectors.mT @ vectors - np.eye(size), 0, atol=1e-13)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_matrix_spoils_only_its_own_result(bad):
    values, _ = symmetric_eigen(np.array([[[1, bad], [bad, 1]], [[2, 1], [1, 2]]]))
    np.testing.assert_allclose(values, [[np.nan, np.nan], [3, 1]])
