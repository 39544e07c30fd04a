import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from mlgssm_stats._inference import large_matrices
from mlgssm_stats._inference.information import Information, invert


def test_a_product_without_its_zero_tiles_is_the_whole_product(monkeypatch):
    monkeypatch.setattr(large_matrices, "_TILE", 4)
    rng = np.random.default_rng(0)
    a = block_diag(rng.normal(size=(9, 7)), rng.normal(size=(6, 11)))
    b = np.triu(rng.normal(size=(18, 14)))
    assert_allclose(large_matrices.product(a, b), a @ b, atol=1e-13)
    assert_allclose(large_matrices.product(a), a @ a.T, atol=1e-13)


@pytest.mark.parametrize("least, is_concave", [(0.0, True), (-0.01, False)])
def test_a_pivoted_factor_finds_the_flat_directions_of_the_eigenvalues(
    monkeypatch, least, is_concave
):
    monkeypatch.setattr(large_matrices, "_LARGEST_BY_EIGENVALUES", 10)
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(40, 40)))[0]
    values = np.r_[least, 0, 1e-6, 1e-3, rng.uniform(0.5, 2, 36)]
    matrix = block_diag(axes * values @ axes.T, np.eye(3))
    inverse = invert(Information(matrix))
    assert (inverse.flat.shape[1], inverse.is_concave) == (2, is_concave)
    assert_allclose(inverse.root.T @ matrix @ inverse.root, np.eye(41), atol=1e-8)
    if is_concave:  # what is free of the flat directions has the variance of the pseudo-inverse
        assert_allclose(matrix @ inverse.flat, 0, atol=1e-12)
        variances = np.square(axes[:, 2:].T @ inverse.root[:40]).sum(axis=1)
        assert_allclose(variances, 1 / values[2:], rtol=1e-7)
