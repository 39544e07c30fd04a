"""Undo the shrinking of variances by means that are fitted to few series, as time effects are."""

from __future__ import annotations

import numpy as np

from .._likelihood.likelihood import Likelihood
from .._model.blocks import Kind
from .._model.evaluation import Evaluation
from .._model.terms.time_effects import variance_factors
from .reparametrization import Reparametrization

# Of the squared distance from a maximum, in standard errors: within a seventh of one.
AT_MAXIMUM = 0.02
_FIXED_POINT_STEPS = 4  # the factors depend on the variances only through doubtful memberships


def correction_factors(likelihood: Likelihood, maximum: Evaluation) -> np.ndarray:
    """(K,) by which each cluster's variances are multiplied."""
    return variance_factors(likelihood.structure.time_effects.counts(maximum.stats))


def correct(likelihood: Likelihood, maximum: Evaluation) -> np.ndarray | None:
    """The parameters with every free variance scaled up; None if there is nothing to correct."""
    factors = correction_factors(likelihood, maximum)
    if (factors == 1).all():
        return None
    return scale_variances(likelihood, maximum.params, factors, _pooled(factors, maximum))


def maximum_behind(likelihood: Likelihood, given: Evaluation) -> np.ndarray:
    """The maximum whose correction the ``given`` parameters are, or else those themselves."""
    if (correction_factors(likelihood, given) == 1).all():
        return given.params
    candidate = given
    for _ in range(_FIXED_POINT_STEPS):
        factors = correction_factors(likelihood, candidate)
        params = scale_variances(
            likelihood, given.params, 1 / factors, 1 / _pooled(factors, candidate)
        )
        candidate = likelihood.evaluate(params, moments=True)
        if not np.isfinite(candidate.llf):
            return given.params
    distance = _distance_from_maximum(likelihood, candidate)
    if distance > AT_MAXIMUM:
        return given.params
    own = _distance_from_maximum(likelihood, likelihood.evaluate(given.params, moments=True))
    return candidate.params if distance < own else given.params


def _distance_from_maximum(likelihood: Likelihood, point: Evaluation) -> float:
    """Squared, and in rough standard errors."""
    free = likelihood.free(likelihood.structure.in_basis(point.params))
    around = Reparametrization(likelihood, point, free)
    return float(np.square(around.gradient(np.zeros(around.size), point)).sum())


def _pooled(factors: np.ndarray, maximum: Evaluation) -> float:
    """The factor of a variance that all clusters share."""
    return float(1 / np.average(1 / factors, weights=maximum.stats.periods))


def scale_variances(
    likelihood: Likelihood, params: np.ndarray, factors: np.ndarray, pooled: float
) -> np.ndarray:
    """Multiply each cluster's free variances by its factor, and shared ones by ``pooled``."""
    layout = likelihood.layout
    blocks = layout.unpack(params)
    free = likelihood.free(in_basis=False)
    for block in layout.of_kind(Kind.COVARIANCE):
        blocks[block.name] *= pooled if block.shared else factors[:, None, None]
    free_entries = {name: free[index] for name, index in layout.index.items()}
    for term in likelihood.structure.terms:
        blocks |= term.scale_variances(blocks, free_entries, factors)
    return np.where(free, layout.pack(blocks), params)
