"""Correct variances for the degrees of freedom used by time effects fitted to few series."""

from __future__ import annotations

import numpy as np

from .._likelihood.likelihood import Likelihood, shortcuts_of
from .._model.blocks import Kind
from .._model.evaluation import Evaluation
from .._model.layout import SHARED
from .._model.structure import Structure
from .._model.terms.time_effects import variance_factors

_FIXED_POINT_STEPS = 8  # the factors depend on the variances only through uncertain memberships


def factors_for_counts(structure: Structure, counts: np.ndarray) -> np.ndarray:
    """Return each cluster's factor m / (m - 1) for time effects of m series, where that applies."""
    applies = shortcuts_of(structure).variance_correction
    return variance_factors(counts) if applies else np.ones(len(counts))


def correction_factors(likelihood: Likelihood, maximum: Evaluation) -> np.ndarray:
    """Return the degrees-of-freedom factor for each cluster's variances, with shape (K,)."""
    structure = likelihood.structure
    return factors_for_counts(structure, structure.time_effects.counts(maximum))


def correct(likelihood: Likelihood, maximum: Evaluation) -> np.ndarray | None:
    """Return the parameters with bias-corrected variances, or None if none need correction."""
    factors = likelihood.structure.series_scale.net_factors(correction_factors(likelihood, maximum))
    if (factors == 1).all():
        return None
    return scale_variances(likelihood, maximum.params, factors, _pooled(factors, maximum))


def undo_correction(likelihood: Likelihood, given: Evaluation) -> np.ndarray | None:
    """Return the maximum whose bias correction gives these parameters, or None if there is none."""
    if correct(likelihood, given) is None:
        return None
    candidate = given
    for _ in range(_FIXED_POINT_STEPS):
        factors = correction_factors(likelihood, candidate)
        pooled = _pooled(factors, candidate)
        params = scale_variances(likelihood, given.params, 1 / factors, 1 / pooled)
        if np.array_equal(params, candidate.params):
            break
        candidate = likelihood.assess(params)
        if not np.isfinite(candidate.llf):
            return None
    return candidate.params if candidate.llf > given.llf else None


def _pooled(factors: np.ndarray, maximum: Evaluation) -> float:
    """Return the correction factor of a shared variance: the clusters' weighted harmonic mean."""
    return float(1 / np.average(1 / factors, weights=maximum.stats.periods))


def scale_variances(
    likelihood: Likelihood, params: np.ndarray, factors: np.ndarray, pooled: float
) -> np.ndarray:
    """Multiply each cluster's free variances by its factor, and shared ones by ``pooled``."""
    layout, free = likelihood.layout, likelihood.free(in_basis=False)

    def scaled(by_cluster: np.ndarray) -> np.ndarray:
        blocks = layout.unpack(params)
        for block in layout.of_kind(Kind.COVARIANCE):
            blocks[block.name] *= by_cluster[:, None, None]
        free_entries = {name: free[index] for name, index in layout.index.items()}
        for term in likelihood.structure.terms:
            blocks |= term.scale_variances(blocks, free_entries, by_cluster)
        return layout.pack(blocks)

    new = np.where(layout.owner == SHARED, scaled(np.full(len(factors), pooled)), scaled(factors))
    return np.where(free, new, params)
