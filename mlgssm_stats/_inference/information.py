"""The observed information of the mixture, by Louis' (1982) identity.

It is the information that known memberships would give, less what their doubt takes away. The
first comes from differences of the score with the memberships held. Clusters do not affect
each other there, so one difference serves a coordinate of each, and all go through the same few
passes over the data. Time effects need no differences.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._common.linalg import symmetric
from .._data.progress import counting
from .._fitting.reparametrization import Reparametrization
from .._likelihood.held import with_memberships_held
from .._likelihood.likelihood import Likelihood
from .._likelihood.scores import missing_information
from .._model.blocks import Kind
from .._model.layout import SHARED
from .large_matrices import conjugate_axes
from .path_information import path_information

# The coordinates are in about standard errors, so an ordinary curvature is 1.
_STEEP = 100  # a curvature for which the step of a difference is too long
_SHORTER = 30  # it is then divided by this
_MOST_TRIES = 4
_MOST_CENTRAL = 500  # differences; more are taken to one side, at half the cost
_CANCELLED = 1e-6  # and the same as a share of what doubt has taken away
_UPWARD = -1e-3  # a curvature that marks a saddle


class _Differences(NamedTuple):
    is_central: bool
    step: float
    flat: float  # a curvature that is only their error


_CENTRAL, _FORWARD = _Differences(True, 1e-3, 1e-9), _Differences(False, 1e-5, 1e-5)


class Information(NamedTuple):
    matrix: np.ndarray
    missing: np.ndarray | None = None  # what has been taken from it
    flat: float = _CENTRAL.flat


class Inverse(NamedTuple):
    """Of the information, in the directions that have some."""

    root: np.ndarray  # R with R R' the inverse
    flat: np.ndarray  # the other directions, as orthonormal columns
    is_concave: bool = True


def observed_information(around: Reparametrization, jacobian: np.ndarray) -> Information:
    """Minus the Hessian in the coordinates, whose ``jacobian`` is given."""
    params, measured = around.origin.params, around.k_measured
    held = with_memberships_held(around.likelihood, params)
    information = np.zeros((around.size, around.size))
    reach = _reach(around, jacobian)
    kind = _CENTRAL if _probes(reach[:measured]).max(initial=0) < _MOST_CENTRAL else _FORWARD
    information[:measured] = _differences(around, held, reach, kind)
    information[measured:, :measured] = information[:measured, measured:].T
    if measured < around.size:
        information[measured:, measured:] = _of_time_effects(around, held)
    information = symmetric(information)
    missing = missing_information(around.likelihood, params)
    if missing is None:
        return Information(information, None, kind.flat)
    missing = symmetric(around.pull_back(around.pull_back(missing).T))
    return Information(information - missing, missing, kind.flat)


def _reach(around: Reparametrization, jacobian: np.ndarray) -> np.ndarray:
    """The one cluster whose density each coordinate moves, or else ``SHARED``."""
    layout = around.layout
    if around.k_measured < around.size and around.likelihood.structure.time_effects.is_common:
        return np.full(around.size, SHARED)  # no difference of their own parts their responses
    owner = layout.owner.copy()
    owner[layout.positions_of_kind(Kind.SIMPLEX, Kind.LOGIT)] = SHARED
    moves = jacobian != 0
    first = np.where(moves.any(axis=0), owner[moves.argmax(axis=0)], around.owner)
    return np.where((moves & (owner[:, None] != first)).any(axis=0), SHARED, first)


def _differences(
    around: Reparametrization, held: Likelihood, reach: np.ndarray, kind: _Differences
) -> np.ndarray:
    """The rows of the coordinates that are measured."""
    count = around.k_measured
    rows, step = np.zeros((count, around.size)), np.full(count, kind.step)
    left = np.arange(count)
    for _ in range(_MOST_TRIES):
        if not len(left):
            break
        probe = _probes(reach[left])
        moves = np.zeros((probe.max() + 1, around.size))
        moves[probe, left] = step[left]
        found = _fall_of_gradient(around, held, moves, kind.is_central)[probe] / step[left, None]
        is_own = reach[left, None] == reach
        rows[left] = np.where(is_own | (reach[left, None] == SHARED), found, 0)
        left = left[~(np.abs(rows[left, left]) * step[left] ** 2 < _STEEP * kind.step**2)]
        step[left] /= _SHORTER
    rows = np.nan_to_num(rows)
    own, shared = np.flatnonzero(reach[:count] != SHARED), np.flatnonzero(reach[:count] == SHARED)
    rows[np.ix_(own, shared)] = rows[np.ix_(shared, own)].T
    return rows


def _probes(reach: np.ndarray) -> np.ndarray:
    """For each coordinate the number of its difference. One that is shared has its own."""
    probe = np.zeros(len(reach), dtype=int)
    first = 0
    for owner in np.unique(reach):  # SHARED comes first
        count = int(np.count_nonzero(reach == owner))
        probe[reach == owner] = first + np.arange(count)
        first += count if owner == SHARED else 0
    return probe


def _fall_of_gradient(
    around: Reparametrization, held: Likelihood, moves: np.ndarray, is_central: bool
) -> np.ndarray:
    """Over each move; NaN where an end has no likelihood."""

    def gradient_at(x: np.ndarray) -> np.ndarray:
        there, gradient = around.evaluate(x, on=held)
        return np.where(np.isfinite(there.llfs)[..., None], gradient, np.nan)

    here = None if is_central else gradient_at(np.zeros(around.size))
    at_a_time = max(held.stack_size, 2) // (1 + is_central)
    falls = np.empty(moves.shape)
    with counting(len(moves), "differences") as done:
        for first in range(0, len(moves), at_a_time):
            some = moves[first : first + at_a_time]
            if here is None:
                falls[first : first + at_a_time] = (
                    np.subtract(*gradient_at(np.array([-some, some]))) / 2
                )
            else:
                falls[first : first + at_a_time] = here - gradient_at(some)
            done(len(some))
    return falls


def _of_time_effects(around: Reparametrization, held: Likelihood) -> np.ndarray:
    """Their coordinates come last, and are linear in them."""
    layout, coordinates = around.layout, around.parts[-1]
    in_params = np.zeros((layout.size, layout.size))
    paths = path_information(held, around.origin.params)
    for index, information in zip(layout.index["time_effects"], paths, strict=False):
        in_params[np.ix_(index.ravel(), index.ravel())] = information
    origin = np.zeros(len(coordinates.owner))
    return coordinates.pull(origin, coordinates.pull(origin, in_params).T)


def invert(information: Information) -> Inverse:
    """By Cholesky's factor if that shows no direction to be flat, and otherwise by eigenvalues."""
    matrix, missing, flat = information
    noise = flat + (
        0.0 if missing is None else _CANCELLED * np.abs(missing).sum(axis=0).max(initial=0)
    )
    factor, failed = scipy.linalg.lapack.dpotrf(matrix) if len(matrix) else (matrix, True)
    if not failed:
        root = scipy.linalg.lapack.dtrtri(factor, overwrite_c=True)[0]
        if np.einsum("ij,ij", root, root) * noise < 1:  # that sum exceeds 1 / the least eigenvalue
            return Inverse(root, np.zeros((len(root), 0)))

    values, vectors = conjugate_axes(matrix)
    least = np.full(len(values), flat)
    if missing is not None:
        weak = vectors[:, values < noise]
        least[values < noise] += _CANCELLED * np.sum(weak * (missing @ weak), axis=0)
    good = values > least
    root = vectors[:, good] / np.sqrt(values[good])
    return Inverse(root, vectors[:, ~good], is_concave=bool((values > _UPWARD).all()))
