"""Unconstrained coordinates for each kind of parameter. ``chart`` puts them together.

Each piece maps its coordinates, zero at the anchor, to some entries of ``params``, and pulls a
score back to them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from .._kalman.innovations import Innovations
from .linalg import jacobian, tr


class Piece(Protocol):
    @property
    def owner(self) -> np.ndarray:
        """The cluster of each coordinate, or -1."""

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        """Change ``params``, a copy of the anchor, in place."""

    def pull(self, x: np.ndarray, score: np.ndarray) -> np.ndarray: ...


class Linear:
    def __init__(self, at: np.ndarray, frame: np.ndarray, owner: np.ndarray) -> None:
        self.at, self.frame, self.owner = at, frame, owner

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        params[self.at] += self.frame @ x

    def pull(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        return score[self.at] @ self.frame


class Weights:
    """Log ratios to the largest of the free weights, which together keep their sum."""

    def __init__(self, at: np.ndarray, weights: np.ndarray, n_series: float) -> None:
        order = np.argsort(-weights, kind="stable")
        self.at, self.weights = at[order], weights[order]
        self.unit = 1 / np.sqrt(n_series * self.weights[1:] + 1)
        self.owner = np.full(len(at) - 1, -1)

    def _values(self, x: np.ndarray) -> np.ndarray:
        raised = self.weights * np.exp(np.append(0, np.clip(self.unit * x, -50, 50)))
        return raised * (self.weights.sum() / raised.sum())

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        params[self.at] = self._values(x)

    def pull(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        w, g = self._values(x), score[self.at]
        return self.unit * (w * (g - w @ g / w.sum()))[1:]


class Factors:
    """Covariances ``floor + R R'`` with R = axes (diag(root) + a lower triangle of coordinates).

    The axes are eigenvectors by falling eigenvalue, so a singular covariance is an ordinary
    interior point, where the last columns of the triangle are zero.

    Parameters
    ----------
    index : (B, m, m)
        Positions in ``params``.
    excess : (B, m, m)
        The covariances less the floor.
    reference : (B, m, m)
        A factor of the covariance that would matter as much as the forecast error does.
    counts, owner : (B,)
        The observations behind each covariance, and its cluster.
    """

    def __init__(
        self,
        index: np.ndarray,
        excess: np.ndarray,
        floor: np.ndarray,
        reference: np.ndarray,
        counts: np.ndarray,
        owner: np.ndarray,
    ) -> None:
        m = index.shape[1]
        inverse = np.linalg.inv(reference)
        values, vectors = np.linalg.eigh(inverse @ excess @ tr(inverse))
        self.values = np.maximum(values[:, ::-1], 0)
        self.axes = reference @ vectors[..., ::-1]
        self.root = np.sqrt(self.values)[..., None] * np.eye(m)
        self.index, self.floor, self.block_owner = index, floor, owner
        self.unit = np.sqrt((self.values + 1) / (2 * counts[:, None] + 2))[..., None]
        self.halves = (1 + np.eye(m)) / 2  # an entry off the diagonal stands for two
        self.moving = np.broadcast_to(np.tri(m, dtype=bool), index.shape).copy()

    @property
    def owner(self) -> np.ndarray:
        return np.repeat(self.block_owner, self.moving.sum(axis=(1, 2)))

    def cut(self, block: int, rank: int) -> None:
        """Keep one covariance's excess over the floor to that rank."""
        self.root[block, :, rank:] = 0
        self.moving[block, :, rank:] = False

    def _factor(self, x: np.ndarray) -> np.ndarray:
        triangle = np.zeros(self.index.shape)
        triangle[self.moving] = x
        return self.axes @ (self.root + self.unit * triangle)

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        R = self._factor(x)
        params[self.index] = self.floor + R @ tr(R)

    def pull(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        gradient = score[self.index] * self.halves
        return (2 * self.unit * (tr(self.axes) @ gradient @ self._factor(x)))[self.moving]


class Transformed:
    """Entries that are some function of ``origin + unit * x``, with numerical derivatives."""

    def __init__(
        self,
        at: np.ndarray,
        function: Callable[[np.ndarray], np.ndarray],
        origin: np.ndarray,
        unit: np.ndarray,
        cluster: int,
    ) -> None:
        self.at, self.function, self.origin, self.unit = at, function, origin, unit
        self.cluster = cluster
        self.moving = np.ones(len(origin), dtype=bool)

    @property
    def owner(self) -> np.ndarray:
        return np.full(self.moving.sum(), self.cluster)

    def values(self, x: np.ndarray) -> np.ndarray:
        argument = self.origin.copy()
        argument[self.moving] += self.unit[self.moving] * x
        return self.function(argument)

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        params[self.at] = self.values(x)

    def pull(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        return score[self.at] @ jacobian(self.values, x, np.full(len(x), 1e-4)) if len(x) else x


class Path:
    """Time effects, in the coordinates of the innovations that they would cause.

    In a balanced panel their information is then the identity, however persistent the errors.
    """

    def __init__(
        self, index: np.ndarray, innovations: Innovations, counts: np.ndarray, free: np.ndarray
    ) -> None:
        self.index, self.innovations, self.free = index, innovations, free
        self.unit = free / np.sqrt(np.maximum(counts, 1))
        self.moving = free & (innovations.variance > 0)
        self.owner = np.full(self.moving.sum(), -1)

    def write(self, x: np.ndarray, params: np.ndarray) -> None:
        noise = np.zeros(self.index.shape)
        noise[self.moving] = x
        params[self.index] += self.innovations.colour(self.unit * noise) * self.free

    def pull(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        pulled = self.innovations.colour_transposed(score[self.index] * self.free)
        return (self.unit * pulled)[self.moving]


def constrained_cholesky(
    factor: np.ndarray, fixed: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Complete a triangular factor so that floor + L L' has the ``fixed`` entries that are not NaN.

    Returns L and the covariance; NaN where there is none.
    """
    L = factor.copy()
    with np.errstate(all="ignore"):
        for i, j in zip(*np.nonzero(~np.isnan(fixed) & np.tri(len(L), dtype=bool)), strict=True):
            left = fixed[i, j] - L[i, :j] @ L[j, :j]
            L[i, j] = np.sqrt(left) if i == j else left / L[j, j] if left else 0.0
    cov = L @ L.T + np.diag(floor)
    return L, np.where(np.isnan(fixed) | np.isnan(cov), cov, fixed)
