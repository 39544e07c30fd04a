"""The identified directions of the parameter space, along which the covariance is found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import null_space, qr_triangle
from .._fitting.coordinates.reparametrization import Reparametrization
from .._fitting.normalisation import normalisation_jacobian
from .boundary import Boundary
from .identification import Identification, simulated_scores

_UNMOVED = 1e-12  # an identified entry's change along a direction that leaves it as it is
_NORMALISED = 1e-7  # a parameter left with a smaller share of its moves is set by a normalisation
_NO_SCORE = 1e-5  # a smaller relative score marks an unidentified direction
_NO_SCORE_ON_BOUNDARY = 1e-7  # stricter, since a boundary cuts some of those directions off


class Basis(NamedTuple):
    """An orthonormal basis that mixes the first coordinates and keeps the others as they are."""

    first: np.ndarray

    def project(self, rows: np.ndarray) -> np.ndarray:
        """Multiply ``rows`` on the right by the basis matrix."""
        count = len(self.first)
        if not count:
            return rows
        return np.concatenate([rows[..., :count] @ self.first, rows[..., count:]], axis=-1)

    def expand(self, columns: np.ndarray) -> np.ndarray:
        """Multiply ``columns`` on the left by the basis matrix."""
        count = self.first.shape[1]
        return np.vstack([self.first @ columns[:count], columns[count:]])

    def project_matrix(self, matrix: np.ndarray) -> np.ndarray:
        return self.project(self.project(matrix).T)


def identified_directions(
    reparam: Reparametrization,
    jacobian: np.ndarray,
    identification: Identification,
    on_boundary: bool,
) -> Basis:
    """Return a basis of the optimiser's coordinates without the unidentified directions.

    Those are sought only among moves that leave every identified parameter unchanged, so that
    rounding cannot drop a weakly determined direction and make a standard error too small.
    """
    nullity = identification.null.shape[1]
    if not nullity:
        return Basis(np.zeros((0, 0)))
    # If the time effects are all identified, such moves have no part in their coordinates.
    with_time_effects = identification.unidentified[reparam.layout.positions("time_effects")].any()
    jacobian = jacobian if with_time_effects else jacobian[:, : reparam.k_measured]
    rows = jacobian[~identification.unidentified]
    norms = np.linalg.norm(rows, axis=1)
    candidates = null_space(rows[norms > 0] / norms[norms > 0, None], _UNMOVED)
    simulated = simulated_scores(reparam.likelihood, reparam.origin.params, bool(with_time_effects))
    moved = jacobian.any(axis=1)
    scores = (
        np.vstack([qr_triangle(of_cluster[:, moved]) for of_cluster in simulated]) @ jacobian[moved]
    )
    scores /= np.linalg.norm(scores, axis=1, keepdims=True).max() or 1
    _, values, vectors = np.linalg.svd(scores @ candidates)
    values = np.append(values, np.zeros(len(vectors) - len(values)))
    zero = _NO_SCORE_ON_BOUNDARY if on_boundary else _NO_SCORE
    dropped = min(nullity, np.count_nonzero(values < zero))
    unidentified = vectors[len(vectors) - dropped :] @ candidates.T  # its rows are orthonormal
    return Basis(null_space(unidentified, 0.5))


def keep_normalisations(
    reparam: Reparametrization, jacobian: np.ndarray, basis: Basis, boundary: Boundary
) -> tuple[Basis, Boundary]:
    """Restrict the directions, and the exits from a boundary, to keep the normalisations."""
    likelihood, origin, frame = reparam.likelihood, reparam.origin, basis.project(jacobian)
    slopes = normalisation_jacobian(likelihood, origin, frame)
    slopes = slopes[slopes.any(axis=1)]
    kept = null_space(slopes / np.linalg.norm(slopes, axis=1, keepdims=True), _NORMALISED)
    if boundary.exits.size:  # add to each exit a move that restores the normalisations
        slopes = normalisation_jacobian(likelihood, origin, np.hstack([frame, boundary.exits]))
        of_frame, of_exits = np.split(slopes, [frame.shape[1]], axis=1)
        exits = boundary.exits - frame @ np.linalg.pinv(of_frame) @ of_exits
        boundary = boundary._replace(exits=exits)
    return Basis(basis.expand(kept)), boundary


def set_by_normalisation(jacobian: np.ndarray, basis: Basis) -> np.ndarray:
    """Flag the parameters that the coordinates move but that no direction of the basis does."""
    lengths = np.linalg.norm(basis.project(jacobian), axis=1)
    return lengths < _NORMALISED * np.linalg.norm(jacobian, axis=1)
