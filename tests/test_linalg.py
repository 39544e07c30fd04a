import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space as by_svd

from mlgssm_stats._common.linalg import null_space, solve


@pytest.mark.parametrize("nullity", [0, 3])
def test_a_large_null_space_is_told_from_directions_that_are_only_weak(nullity):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(rows, 250)))[0] for rows in (380, 250))
    values = np.r_[np.zeros(nullity), 1e-9, 1e-7, 1e-4, rng.uniform(0.1, 1, 247 - nullity)]
    matrix = left * values @ right.T
    ours, theirs = null_space(matrix, 1e-10), by_svd(matrix, 1e-10)
    assert ours.shape == (250, nullity)
    assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-6)


def test_one_singular_matrix_leaves_the_others_their_solutions():
    found = solve(np.array([[[2.0]], [[0.0]]]), np.ones((2, 1, 1)))
    assert_allclose(found.ravel(), [0.5, np.nan])
