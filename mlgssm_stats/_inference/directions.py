"""The directions in which a covariance is found: those that change the distribution."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import null_space, qr_triangle
from .._fitting.coordinates.reparametrization import Reparametrization
from .._fitting.normalisation import normalisation_jacobian
from .._likelihood.likelihood import Likelihood
from .._model.evaluation import Evaluation
from .boundary import Boundary
from .identification import Identification, simulated_scores

_UNMOVED = 1e-12  # an identified entry's change along a direction that leaves it as it is
_SET = 1e-7  # the share of its moves that is left to an entry which a normalisation sets
_NO_SCORE = 1e-5  # relative, along a direction that changes nothing
_NO_SCORE_ON_BOUNDARY = 1e-7  # stricter, since a boundary cuts some of those directions off


class Basis(NamedTuple):
    """Orthonormal columns: combinations of the first coordinates, then the others as they are."""

    first: np.ndarray

    def after(self, rows: np.ndarray) -> np.ndarray:
        """``rows`` times the basis."""
        count = len(self.first)
        if not count:
            return rows
        return np.concatenate([rows[..., :count] @ self.first, rows[..., count:]], axis=-1)

    def times(self, columns: np.ndarray) -> np.ndarray:
        count = self.first.shape[1]
        return np.vstack([self.first @ columns[:count], columns[count:]])

    def around(self, matrix: np.ndarray) -> np.ndarray:
        return self.after(self.after(matrix).T)

    def followed_by(self, columns: np.ndarray) -> Basis:
        return Basis(self.times(columns))


def identified_directions(
    around: Reparametrization,
    jacobian: np.ndarray,
    identification: Identification,
    on_boundary: bool,
) -> Basis:
    """The coordinates without the directions that change nothing.

    Those are sought only among moves that leave every identified entry as it is, so that no
    rounding error can drop a weakly determined direction and make a standard error too small.
    """
    nullity = identification.null.shape[1]
    if not nullity:
        return Basis(np.zeros((0, 0)))
    # If the time effects are all identified, such moves have no part in their coordinates.
    with_paths = identification.unidentified[around.layout.positions("time_effects")].any()
    jacobian = jacobian if with_paths else jacobian[:, : around.k_measured]
    rows = jacobian[~identification.unidentified]
    norms = np.linalg.norm(rows, axis=1)
    hidden = null_space(rows[norms > 0] / norms[norms > 0, None], _UNMOVED)
    simulated = simulated_scores(around.likelihood, around.origin.params, bool(with_paths))
    moved = jacobian.any(axis=1)
    scores = np.vstack([qr_triangle(own[:, moved]) for own in simulated]) @ jacobian[moved]
    scores /= np.linalg.norm(scores, axis=1, keepdims=True).max() or 1
    _, values, vectors = np.linalg.svd(scores @ hidden)
    values = np.append(values, np.zeros(len(vectors) - len(values)))
    zero = _NO_SCORE_ON_BOUNDARY if on_boundary else _NO_SCORE
    dropped = min(nullity, np.count_nonzero(values < zero))
    unchanging = vectors[len(vectors) - dropped :] @ hidden.T  # its rows are orthonormal
    return Basis(null_space(unchanging, 0.5))


def _keeping_rules(likelihood: Likelihood, origin: Evaluation, frame: np.ndarray) -> np.ndarray:
    """Orthonormal combinations of these directions that leave the normalisations as they are."""
    slopes = normalisation_jacobian(likelihood, origin, frame)
    slopes = slopes[slopes.any(axis=1)]
    return null_space(slopes / np.linalg.norm(slopes, axis=1, keepdims=True), _SET)


def _leaving_within_rules(
    likelihood: Likelihood, origin: Evaluation, frame: np.ndarray, boundary: Boundary
) -> Boundary:
    """Add to each exit a move along the ``frame`` that restores the normalisations."""
    if not boundary.exits.size:
        return boundary
    slopes = normalisation_jacobian(likelihood, origin, np.hstack([frame, boundary.exits]))
    of_frame, of_exits = np.split(slopes, [frame.shape[1]], axis=1)
    return boundary._replace(exits=boundary.exits - frame @ np.linalg.pinv(of_frame) @ of_exits)


def within_rules(
    around: Reparametrization, jacobian: np.ndarray, basis: Basis, boundary: Boundary
) -> tuple[Basis, Boundary]:
    """The directions, and the exits from the boundary, that keep the normalisations."""
    fit, frame = (around.likelihood, around.origin), basis.after(jacobian)
    kept = basis.followed_by(_keeping_rules(*fit, frame))
    return kept, _leaving_within_rules(*fit, frame, boundary)


def set_by_rules(jacobian: np.ndarray, basis: Basis) -> np.ndarray:
    """Flags of the entries that no direction of this basis moves, though the coordinates do."""
    lengths = np.linalg.norm(basis.after(jacobian), axis=1)
    return lengths < _SET * np.linalg.norm(jacobian, axis=1)
