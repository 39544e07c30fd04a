"""Adjust starting values so that they satisfy the constraints of a likelihood."""

from __future__ import annotations

import numpy as np

from .._common.linalg import floor_covariance, scaled_eigh
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Kind, Role
from .._model.structure import zeroed

NO_BASIS = (
    "Constraints, shared matrices and a diffuse first state need the reported basis, which the "
    "start does not have: some state never affects the first variables. Try fewer k_states, or "
    "other start_params."
)

_ROUNDING = 1e-12  # in a sum of weights, or in an eigenvalue of a correlation matrix
_SHRINK = 0.8  # multiplies roots and covariances at each try, and divides variances
_MOST_TRIES = 60  # by then they have shrunk to a millionth


def make_feasible(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """Return nearby parameters that satisfy the required basis, variance floor and constraints."""
    structure, summary = likelihood.structure, likelihood.summary
    blocks = structure.layout.unpack(params)
    if likelihood.needs_basis and not structure.in_basis(params):
        moved = structure.to_basis(blocks)
        if moved is None:
            raise ValueError(NO_BASIS)
        blocks = moved
    for block in structure.blocks:
        if block.floored:
            blocks[block.name] = floor_covariance(blocks[block.name], summary.least_noise)
    for term in structure.terms:
        if absorbed := structure.absorbed_by(term, summary):
            taken_over = term.absorb(structure.dynamic_matrices(blocks), summary)
            blocks = zeroed(blocks | taken_over, absorbed)
    return meet_constraints(likelihood, structure.layout.pack(blocks))


def meet_constraints(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """Set the fixed parameters, then shrink the free ones until the model is valid."""
    layout, fixed = likelihood.layout, likelihood.fixed
    if not fixed:
        return params
    params = params.copy()
    params[list(fixed)] = list(fixed.values())
    free = likelihood.free(likelihood.needs_basis)
    for block in layout.of_kind(Kind.SIMPLEX):
        at = layout.positions(block.name)
        params[at] = _renormalised(params[at], free[at])

    shrinkage = _shrinkage(likelihood)
    for _ in range(_MOST_TRIES):
        blocks = layout.unpack(params)
        covariances = [blocks[block.name] for block in layout.of_kind(Kind.COVARIANCE)]
        valid = all(scaled_eigh(cov)[0].min() > -_ROUNDING for cov in covariances)
        if valid and np.isfinite(likelihood.loglike(params)):
            return params
        params = np.where(free, params * shrinkage, params)
    names = ", ".join(layout.names[at] for at in fixed)
    raise ValueError(
        f"constraints: no valid model has these values of {names}. Variances cannot be negative, "
        "and a stationary first state needs stable dynamics."
    )


def _renormalised(weights: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Rescale the free mixture weights so that they and the fixed ones sum to one."""
    left = 1 - weights[~free].sum()
    adds_up = left > 0 if free.any() else abs(left) <= _ROUNDING
    if (weights <= 0).any() or not adds_up:
        raise ValueError("constraints: weights must be positive and sum to one.")
    return np.where(free, weights * (left / (weights[free].sum() or 1)), weights)


def _shrinkage(likelihood: Likelihood) -> np.ndarray:
    """Return factors that move constrained matrices towards stable roots and dominant diagonals."""
    shrinkage = np.ones(likelihood.layout.size)
    for block in likelihood.structure.blocks:
        is_transition = block.roles == (Role.STATE, Role.LOADING)
        if not (is_transition or block.kind in (Kind.COVARIANCE, Kind.OPAQUE)):
            continue
        for index in likelihood.layout.index[block.name]:
            if any(at in likelihood.fixed for at in index.ravel()):
                shrinkage[index[index >= 0]] = _SHRINK
                if block.kind is Kind.COVARIANCE:
                    shrinkage[index.diagonal()] = 1 / _SHRINK
    return shrinkage
