"""Undo the shrinking of variances by means that are fitted to few series, as time effects are."""

from __future__ import annotations

import numpy as np

from .._likelihood.likelihood import Likelihood
from .._model.blocks import Kind
from .._model.evaluation import Evaluation
from .._model.layout import SHARED
from .._model.terms.time_effects import variance_factors

_FIXED_POINT_STEPS = 8  # the factors depend on the variances only through doubtful memberships


def correction_factors(likelihood: Likelihood, maximum: Evaluation) -> np.ndarray:
    """(K,) by which each cluster's variances are multiplied."""
    return variance_factors(likelihood.structure.time_effects.counts(maximum))


def correct(likelihood: Likelihood, maximum: Evaluation) -> np.ndarray | None:
    """The parameters with every free variance scaled up; None if there is nothing to correct.

    A fixed scale leaves them only relative, so that one factor on all changes nothing.
    """
    factors = correction_factors(likelihood, maximum)
    if (factors == 1).all() or likelihood.structure.series_scale.is_fixed:
        return None
    return scale_variances(likelihood, maximum.params, factors, _pooled(factors, maximum))


def undo_correction(likelihood: Likelihood, given: Evaluation) -> np.ndarray | None:
    """The parameters whose correction these are; None if they cannot be a maximum."""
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
    """The factor of a variance that all clusters share."""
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

    new = scaled(factors)
    if likelihood.structure.shared:
        new = np.where(layout.owner == SHARED, scaled(np.full(len(factors), pooled)), new)
    return np.where(free, new, params)
