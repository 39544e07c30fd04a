"""Minus the Hessian in the optimiser's coordinates, by forward differences of the score.

The coordinates are roughly in standard errors, so a typical curvature is 1. One parameter set moves
a coordinate of every cluster at once, and all the sets share one E-step. Clusters affect each other
only through series of uncertain membership, and BFGS makes up for ignoring that.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._common.linalg import BlockDiagonal, symmetric, tr
from .._data.progress import tick
from .._likelihood.likelihood import Likelihood
from .._model.layout import SHARED
from .coordinates.reparametrization import Reparametrization
from .subsample import hessian_subsample

_PROBE = 1e-4  # the step of a finite difference
_LEAST_CURVATURE = 1e-7  # below this, the finite differences are noise
_UPWARD = -1e-4  # a curvature that marks a saddle, and is too large to be noise
_CHEAPER = 8  # about how many times cheaper an E-step is on a subsample
_MOST_FOR_WHOLE_HESSIAN = 300  # coordinates, each of which costs an E-step


class Curvature(NamedTuple):
    """A block-diagonal estimate of minus the Hessian. Coordinates in no block have curvature 1."""

    coordinates: np.ndarray  # the positions of the coordinates, block after block
    inverse: BlockDiagonal  # of the absolute curvature, damped
    values: np.ndarray  # (..., blocks, m) eigenvalues, in rising order
    vectors: np.ndarray  # (..., blocks, m, m) eigenvectors
    passes: int  # the cost of the estimate, in passes over the data

    def of_set(self, at: Any) -> Curvature:
        inverse = BlockDiagonal(self.inverse.blocks[at], self.inverse.in_use)
        return self._replace(inverse=inverse, values=self.values[at], vectors=self.vectors[at])

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """Multiply a vector, or each row of a matrix, by the inverse curvature."""
        out = vector.copy()
        if len(self.coordinates):
            out[..., self.coordinates] = self.inverse.times(vector.take(self.coordinates, axis=-1))
        return out

    def upward(self, size: int) -> np.ndarray | None:
        """Return the direction in which the likelihood curves upward most, or None if none does."""
        if not self.values.size or not self.values[:, 0].min() < _UPWARD:
            return None
        group = self.values[:, 0].argmin()
        padded = np.zeros(self.values.shape)
        padded[group] = self.vectors[group, :, 0]
        direction = np.zeros(size)
        direction[self.coordinates] = padded[self.inverse.in_use]
        return direction


def needs_whole_hessian(coords: Reparametrization) -> bool:
    """Return whether the optimiser needs the full Hessian, and can afford to compute it.

    Time effects form a ridge with any terms of the mean that they have not absorbed.
    """
    has_ridge = coords.size > coords.k_measured and not coords.likelihood.absorbed
    return has_ridge and coords.size <= _MOST_FOR_WHOLE_HESSIAN


def measure_curvature(coords: Reparametrization, whole: bool) -> Curvature:
    """Estimate minus the Hessian, in one block per cluster, or with ``whole`` as a full matrix."""
    owner = np.full(coords.size, SHARED) if whole else coords.owner[: coords.k_measured]
    owners, sizes = np.unique(owner, return_counts=True)
    real = np.arange(sizes.max(initial=0)) < sizes[:, None]
    coordinates = np.argsort(owner, kind="stable")
    members = np.zeros(real.shape, dtype=int)
    members[real] = coordinates

    # A shared parameter moves every cluster, so it needs a separate parameter set.
    is_shared = owners == SHARED
    probe = np.arange(real.shape[1]) + is_shared[:, None] * sizes[~is_shared].max(initial=0)
    moves = np.zeros((probe[real].max(initial=-1) + 1, coords.size))
    moves[probe[real], coordinates] = 1.0
    data = hessian_subsample(coords.likelihood, coords.origin.params, len(moves))
    slopes = np.moveaxis(_differences(coords, moves, data), 0, -1)
    is_real = real[:, :, None] & real[:, None, :]
    hessian = slopes[..., members[:, :, None], (probe * real)[:, None, :]]
    values, vectors = np.linalg.eigh(np.where(is_real, -symmetric(hessian), np.eye(real.shape[1])))

    # Along directions that change nothing, the curvature is of the order of this damping.
    observations = coords.origin.stats.periods.sum(axis=-1)
    slope = np.linalg.norm(coords.first_gradient, axis=-1) / np.sqrt(observations)
    damping = (slope / 10 + _LEAST_CURVATURE)[..., None, None]
    inverse = vectors / (np.abs(values) + damping)[..., None, :] @ tr(vectors)
    passes = coords.k_measured // coords.layout.k_clusters // (_CHEAPER if data else 1)
    return Curvature(coordinates, BlockDiagonal(inverse * is_real, real), values, vectors, passes)


def _differences(
    coords: Reparametrization, moves: np.ndarray, data: Likelihood | None
) -> np.ndarray:
    """Return the gradient's change per unit of each move, with shape (moves, ..., coordinates)."""
    lead, here = coords.origin.lead, coords.first_gradient
    if data:
        here = coords.evaluate(np.zeros(here.shape), on=data)[1]
    moves = np.moveaxis(np.broadcast_to(moves, (*lead, *moves.shape)), -2, 0)
    slopes = -moves  # unit curvature, where neither direction has a finite likelihood
    at_a_time = max(coords.likelihood.stack_size // math.prod(lead), 1)
    for first in range(0, len(moves), at_a_time):
        some = slice(first, first + at_a_time)
        is_pending = np.ones(moves[some].shape[:-1], dtype=bool)
        for step in (_PROBE, -_PROBE):
            there, gradient = coords.evaluate(step * moves[some], is_pending, data)
            found = is_pending & np.isfinite(there.llfs)
            slopes[some][found] = np.nan_to_num(gradient - here)[found] / step
            is_pending &= ~found
            if not is_pending.any():
                break
        tick()
    return slopes
