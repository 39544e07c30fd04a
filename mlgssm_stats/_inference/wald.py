"""Wald intervals for the parameters, which stay within each parameter's range."""

from __future__ import annotations

import numpy as np
from scipy import stats

from .._model.blocks import Blocks
from .._model.layout import Layout
from .delta import delta
from .estimate import Estimate


def wald_limits(estimate: Estimate, layout: Layout, params: np.ndarray, alpha: float) -> np.ndarray:
    """Return each parameter's Wald confidence limits, (params, 2), clipped to its range.

    The ``layout`` may have more time effects than the estimate's.
    """
    z = stats.norm.isf(alpha / 2)
    margin = z * estimate.covariance_in(layout).errors
    limits = np.column_stack([params - margin, params + margin])
    ranges = estimate.structure.ranges
    at = layout.positions_of_names(estimate.layout.names)
    limits[at] = np.clip(limits[at], *ranges[..., None])
    limits[at[_maybe_without_noise(estimate, z)], 0] *= 0
    return limits


def _maybe_without_noise(estimate: Estimate, z: float) -> np.ndarray:
    """Return the positions of noise variances that may be zero, however small their errors are."""
    # A state whose root is 0 is white noise, and can take the place of all the observations' noise.
    structure, index = estimate.structure, estimate.layout.index
    if not structure.dynamics.has_basis or structure.k_endog > 1 or "obs_cov" not in index:
        return np.zeros(0, dtype=int)

    def determinants(blocks: Blocks) -> np.ndarray:
        return np.linalg.det(structure.dynamic_matrices(blocks)["transition"])

    found = delta(estimate, determinants, [structure.dynamics.root_matrix.name], takes_stacks=True)
    positions, may_be_zero = index["obs_cov"].ravel(), np.abs(found.values) < z * found.errors
    return np.setdiff1d(positions[may_be_zero], positions[~may_be_zero])  # a shared one needs all
