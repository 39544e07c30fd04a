"""Minus the Hessian in the optimiser's coordinates, by forward differences of the score.

The coordinates are in about standard errors, so an ordinary curvature is 1. One set of parameters
moves a coordinate of every cluster at once, and all those sets go through one E-step. Clusters
affect each other only through series of doubtful membership, and BFGS repairs what that leaves out.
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
from .subsample import stand_in

_PROBE = 1e-4  # the step of a difference
_LEAST_CURVATURE = 1e-7  # below this, those differences are noise
_UPWARD = -1e-4  # a curvature that marks a saddle, and is too large to be noise
_CHEAPER = 8  # about so many times, on a stand-in for the data
_MOST_FOR_WHOLE_HESSIAN = 300  # coordinates, each of which costs an E-step


class Curvature(NamedTuple):
    """Within groups of coordinates. Any others have a curvature of 1."""

    coordinates: np.ndarray  # group after group
    inverse: BlockDiagonal  # of the absolute curvature, damped
    values: np.ndarray  # (..., groups, m) rising
    vectors: np.ndarray  # (..., groups, m, m)
    passes: int  # over the data, that it has cost

    def of_set(self, at: Any) -> Curvature:
        inverse = BlockDiagonal(self.inverse.blocks[at], self.inverse.in_use)
        return self._replace(inverse=inverse, values=self.values[at], vectors=self.vectors[at])

    def solve(self, vector: np.ndarray) -> np.ndarray:
        """The inverse times a vector, or times each of several rows."""
        out = vector.copy()
        if len(self.coordinates):
            out[..., self.coordinates] = self.inverse.times(vector.take(self.coordinates, axis=-1))
        return out

    def upward(self, size: int) -> np.ndarray | None:
        """The direction in which the likelihood curves upward the most, if there is one."""
        if not self.values.size or not self.values[:, 0].min() < _UPWARD:
            return None
        group = self.values[:, 0].argmin()
        padded = np.zeros(self.values.shape)
        padded[group] = self.vectors[group, :, 0]
        direction = np.zeros(size)
        direction[self.coordinates] = padded[self.inverse.in_use]
        return direction


def needs_whole_hessian(around: Reparametrization) -> bool:
    """A mean for each period trades off against the rest of the mean, unless it has absorbed that.

    Only the whole Hessian shows that ridge. It is dear, so the cheap one gets a round first.
    """
    has_ridge = around.size > around.k_measured and not around.likelihood.absorbed
    return has_ridge and around.size <= _MOST_FOR_WHOLE_HESSIAN


def measure_curvature(around: Reparametrization, whole: bool) -> Curvature:
    """Cluster by cluster, or with ``whole`` between all the coordinates."""
    owner = np.full(around.size, SHARED) if whole else around.owner[: around.k_measured]
    owners, sizes = np.unique(owner, return_counts=True)
    real = np.arange(sizes.max(initial=0)) < sizes[:, None]
    coordinates = np.argsort(owner, kind="stable")
    members = np.zeros(real.shape, dtype=int)
    members[real] = coordinates

    # What is shared moves every cluster, and so takes sets of its own.
    is_shared = owners == SHARED
    probe = np.arange(real.shape[1]) + is_shared[:, None] * sizes[~is_shared].max(initial=0)
    moves = np.zeros((probe[real].max(initial=-1) + 1, around.size))
    moves[probe[real], coordinates] = 1.0
    data = stand_in(around.likelihood, around.origin.params, len(moves))
    responses = np.moveaxis(_responses(around, moves, data), 0, -1)
    is_real = real[:, :, None] & real[:, None, :]
    hessian = responses[..., members[:, :, None], (probe * real)[:, None, :]]
    values, vectors = np.linalg.eigh(np.where(is_real, -symmetric(hessian), np.eye(real.shape[1])))

    # Along directions that change nothing, the curvature is of the order of this damping.
    observations = around.origin.stats.periods.sum(axis=-1)
    slope = np.linalg.norm(around.first_gradient, axis=-1) / np.sqrt(observations)
    damping = (slope / 10 + _LEAST_CURVATURE)[..., None, None]
    inverse = vectors / (np.abs(values) + damping)[..., None, :] @ tr(vectors)
    passes = around.k_measured // around.layout.k_clusters // (_CHEAPER if data else 1)
    return Curvature(coordinates, BlockDiagonal(inverse * is_real, real), values, vectors, passes)


def _responses(around: Reparametrization, moves: np.ndarray, data: Likelihood | None) -> np.ndarray:
    """(moves, ..., coordinates) the gradient's slopes; the ordinary one if both ways are shut."""
    lead, here = around.origin.lead, around.first_gradient
    if data:
        here = around.evaluate(np.zeros(here.shape), on=data)[1]
    moves = np.moveaxis(np.broadcast_to(moves, (*lead, *moves.shape)), -2, 0)
    responses = -moves
    at_a_time = max(around.likelihood.stack_size // math.prod(lead), 1)
    for first in range(0, len(moves), at_a_time):
        some = slice(first, first + at_a_time)
        is_open = np.ones(moves[some].shape[:-1], dtype=bool)
        for step in (_PROBE, -_PROBE):
            there, gradient = around.evaluate(step * moves[some], is_open, data)
            found = is_open & np.isfinite(there.llfs)
            responses[some][found] = np.nan_to_num(gradient - here)[found] / step
            is_open &= ~found
            if not is_open.any():
                break
        tick()
    return responses
