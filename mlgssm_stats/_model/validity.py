"""Check that parameter values describe a valid distribution."""

from __future__ import annotations

import numpy as np

from .._common.linalg import scaled_eigh
from .blocks import Kind
from .equations import COVARIANCE_MATRICES
from .structure import Structure

# Parameters are often typed in from a printout, so each check allows for rounding.
_NEGATIVE_WEIGHT = -1e-8
_SUM_OF_WEIGHTS = 1e-6
_NEGATIVE_CORRELATION = -1e-5  # least eigenvalue of a covariance scaled to a unit diagonal
_NEGATIVE_VARIANCE = -1e-14  # its least eigenvalue, as a share of its largest entry


def why_invalid(structure: Structure, params: np.ndarray) -> str | None:
    """Return a sentence that says why parameters are invalid, or None if they are valid."""
    layout = structure.layout
    matrices = structure.dynamic_matrices(layout.unpack(params))
    for block in layout.of_kind(Kind.SIMPLEX):
        weights = matrices[block.name]
        if (weights < _NEGATIVE_WEIGHT).any() or abs(weights.sum() - 1) > _SUM_OF_WEIGHTS:
            return f"{block.name} must be non-negative and sum to one, not {weights}."
    declared = [block.name for block in layout.of_kind(Kind.COVARIANCE)]
    implied = [name for name in COVARIANCE_MATRICES if name in matrices and name not in declared]
    for name in declared + implied:
        indefinite = _is_indefinite(matrices[name])
        if indefinite.any():
            return f"{name} of cluster {indefinite.argmax()} is not positive semidefinite."
    reasons = (term.invalid(matrices) for term in structure.terms)
    return next((reason for reason in reasons if reason), None)


def _is_indefinite(cov: np.ndarray) -> np.ndarray:
    """Flag the covariance matrices that have a negative eigenvalue beyond rounding error."""
    if not cov.size:  # of a model without states
        return np.zeros(len(cov), dtype=bool)
    least = np.linalg.eigvalsh(cov)[:, 0]
    beyond_rounding = least < _NEGATIVE_VARIANCE * np.abs(cov).max(axis=(1, 2))
    return (scaled_eigh(cov)[0][:, 0] < _NEGATIVE_CORRELATION) & beyond_rounding
