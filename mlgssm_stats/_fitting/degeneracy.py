"""Detect degenerate clusters: collapsed onto values that they fit exactly, empty, or identical."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._model.evaluation import Evaluation
from .._model.structure import Structure

EMPTY = 0.5  # a cluster with less posterior mass than this, in series, counts as empty
_ALIKE = 0.01  # no series' log-likelihood differs by more between identical clusters
_NEAR = 10.0  # a forecast variance within this factor of the floor is at the floor


class Degeneracy(NamedTuple):
    """Flags of the degenerate clusters, each with shape (clusters,)."""

    collapsed: np.ndarray  # it fits some values exactly, so the floor sets its likelihood
    empty: np.ndarray
    tied: np.ndarray  # at the floor only where every series of the panel has the same value


def find_degeneracy(structure: Structure, evaluation: Evaluation) -> Degeneracy:
    at_floor = _at_floor(structure, evaluation)
    tied = np.zeros(at_floor.shape[-2:], dtype=bool)
    opening = evaluation.summary.tied[: len(tied)]
    # Only an opening run of ties is excused: a panel that is tied throughout has nothing to fit.
    tied[: len(opening)] = opening & ~opening.all(axis=0)
    collapsed = (at_floor & ~tied).any(axis=(-2, -1))
    for term in structure.terms:
        collapsed |= term.collapsed(evaluation)
    empty = evaluation.members < EMPTY
    return Degeneracy(collapsed & ~empty, empty, (at_floor & tied).any(axis=(-2, -1)) & ~empty)


def identical_clusters(loglike: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """Flag non-empty clusters that give every series the same log-likelihood as another does."""
    flags = np.zeros(len(empty), dtype=bool)
    for a, b in combinations(np.flatnonzero(~empty), 2):
        flags[[a, b]] |= np.allclose(loglike[:, a], loglike[:, b], rtol=0, atol=_ALIKE)
    return flags


def _at_floor(structure: Structure, evaluation: Evaluation) -> np.ndarray:
    """Flag a complete series' forecast variances that are at the floor, as (K, periods, p)."""
    # Missing values only raise forecast variances, so a complete series is the worst case.
    variance = evaluation.innovations.variance[..., : evaluation.summary.longest, :]
    # Each diffuse state takes up one observation, whose variance is given as zero.
    is_zero = variance == 0
    zeros_so_far = is_zero.reshape(*variance.shape[:-2], -1).cumsum(axis=-1).reshape(variance.shape)
    is_diffuse = is_zero & (zeros_so_far <= structure.first_state.diffuse.sum())
    is_diffuse[..., : max(term.exact_periods for term in structure.terms), :] = True
    return ~(variance > _NEAR * evaluation.floor[..., None, :]) & ~is_diffuse
