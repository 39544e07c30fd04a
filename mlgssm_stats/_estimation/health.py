"""Tell sound clusters from those that owe their likelihood to fitting a few values exactly."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .basis import observability
from .problem import Point, Problem

_NEAR = 10.0  # a forecast variance within this factor of the floor is at the floor
_FEWEST_ON_A_PATH = 1.5
_VANISHED = 1e-8


class Health(NamedTuple):
    """Each is a flag for every cluster."""

    collapsed: np.ndarray
    empty: np.ndarray
    tied: np.ndarray  # at the floor only where every series of the panel has the same value


def examine(problem: Problem, point: Point) -> Health:
    """Gaps only raise forecast variances, so those of a complete series are the ones to check."""
    variance = problem.innovations(point.system).variance[:, : problem.profile.longest]
    diffuse = (
        np.cumsum(variance.reshape(len(variance), -1) == 0, axis=1) <= problem.spec.diffuse.sum()
    )
    at_floor = ~(variance > _NEAR * problem.floor) & ~(
        (variance == 0) & diffuse.reshape(variance.shape)
    )
    tied = np.zeros(variance.shape[1:], dtype=bool)
    opening = problem.profile.tied[: len(tied)]
    # Only an opening run of ties is excused: a panel that is tied throughout has nothing to fit.
    tied[: len(opening)] = opening & ~opening.all(axis=0)
    empty = point.stats.series < 0.5
    collapsed = (at_floor & ~tied).any(axis=(1, 2))
    if problem.spec.initialization == "diffuse":
        # A loading that vanishes raises a diffuse likelihood without bound, as a variance does, if
        # a series starts with that variable alone.
        scale = problem.profile.scale
        loadings = np.abs(observability(point.blocks, problem.spec.k_states))
        sizes = loadings.reshape(len(empty), -1, len(scale), problem.spec.k_states) / scale[:, None]
        reach = (sizes / np.maximum(sizes.max(axis=(1, 2), keepdims=True), 1e-300)).max(axis=(1, 3))
        collapsed |= ((reach > 0) & (reach < _VANISHED)).any(axis=1)
    if problem.spec.time_effects == "cluster":
        collapsed |= series_per_effect(point) < _FEWEST_ON_A_PATH
    return Health(collapsed & ~empty, empty, (at_floor & tied).any(axis=(1, 2)) & ~empty)


def series_per_effect(point: Point) -> np.ndarray:
    """(K,) the mean number of observations behind each time effect of a cluster."""
    counts = point.stats.path_count
    if point.spec.time_effects == "common":
        counts = np.broadcast_to(counts.sum(axis=0), counts.shape)
    return counts.sum(axis=(1, 2)) / np.maximum(np.minimum(counts, 1).sum(axis=(1, 2)), 1e-300)
