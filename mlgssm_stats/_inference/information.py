"""The observed information of the mixture, by Louis' (1982) identity.

It is the information that known memberships would give, less what their doubt takes away. The
first comes from differences of the score with the memberships held. Clusters do not affect
each other there, so one difference serves a coordinate of each, and all go through the same few
passes over the data. Time effects need no differences.

Very many differences are taken to one side only, at half the cost. Their error counts only beside a
small curvature, so the few directions that have one are measured again to both sides.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from .._common.linalg import outer, symmetric
from .._data.progress import counting
from .._fitting.coordinates.reparametrization import Reparametrization
from .._likelihood.held import with_memberships_held
from .._likelihood.likelihood import Likelihood
from .._likelihood.scores import missing_factor
from .._model.blocks import Kind
from .._model.layout import SHARED
from .large_matrices import conjugate_axes, product
from .path_information import path_information

# The coordinates are in about standard errors, so an ordinary curvature is 1.
_STEEP = 100  # a curvature for which the step of a difference is too long
_SHORTER = 30  # it is then divided by this
_MOST_TRIES = 4
_MOST_CENTRAL = 500  # differences; more are taken to one side, at half the cost
_WEAK = 0.01  # a curvature that those do not measure well enough
_NOISY = 1e-5  # an error of central differences, beyond which longer ones are tried
_FLAT = 1e-9  # a curvature that is only the error of central differences
_CANCELLED = 1e-6  # and the same as a share of what doubt has taken away
_UPWARD = -1e-3  # a curvature that marks a saddle


class _Differences(NamedTuple):
    is_central: bool
    step: float


_CENTRAL, _FORWARD = _Differences(True, 1e-3), _Differences(False, 1e-5)
# For a score that has lost digits, as next to a unit root. Either step may end nearer still to it.
_LONGER = _Differences(True, 0.03), _Differences(True, 0.3)


class Information(NamedTuple):
    matrix: np.ndarray
    missing: np.ndarray | None = None  # what has been taken from it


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
    rows = _differences(around, held, reach, kind)
    for longer in _LONGER if kind.is_central else ():
        if _asymmetry(rows) > _NOISY:
            rows = min(rows, _differences(around, held, reach, longer), key=_asymmetry)
    information[:measured] = rows
    information[measured:, :measured] = information[:measured, measured:].T
    if measured < around.size:
        information[measured:, measured:] = _of_time_effects(around, held)
    information = symmetric(information)
    factor = missing_factor(around.likelihood, params)
    missing = product(around.pull_back(factor).T) if len(factor) else None
    if missing is not None:
        information -= missing
    if not kind.is_central and np.isfinite(information).all():
        _measure_weak_again(around, information)
    return Information(information, missing)


def _asymmetry(rows: np.ndarray) -> float:
    """Each mixed derivative has been measured twice, so this shows the error of the differences."""
    square = rows[:, : len(rows)]
    size = np.sqrt(np.maximum(np.abs(square.diagonal()), 1))
    return float(np.max(np.abs(square - square.T) / outer(size, size), initial=0))


def _measure_weak_again(around: Reparametrization, information: np.ndarray) -> None:
    """Set its products with those directions to central differences of the mixture's score."""
    values, vectors = conjugate_axes(information)
    weak = np.linalg.qr(vectors[:, np.abs(values) < _WEAK])[0]
    falls = _fall_of_gradient(around, around.likelihood, _CENTRAL.step * weak.T, is_central=True)
    error = np.nan_to_num(falls.T / _CENTRAL.step - information @ weak)
    error -= weak @ (weak.T @ error) / 2  # or it would count twice between two weak directions
    correction = error @ weak.T
    information += correction + correction.T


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
    around: Reparametrization, on: Likelihood, moves: np.ndarray, is_central: bool
) -> np.ndarray:
    """Over each move; NaN where an end has no likelihood."""

    def gradient_at(x: np.ndarray) -> np.ndarray:
        there, gradient = around.evaluate(x, on=on)
        return np.where(np.isfinite(there.llfs)[..., None], gradient, np.nan)

    here = None if is_central else gradient_at(np.zeros(around.size))
    at_a_time = max(on.stack_size, 2) // (1 + is_central)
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
    return coordinates.backpropagate(origin, coordinates.backpropagate(origin, in_params).T)


def invert(information: Information) -> Inverse:
    """By Cholesky's factor if that shows no direction to be flat, and otherwise by eigenvalues."""
    matrix, missing = information
    noise = _FLAT + (
        0.0 if missing is None else _CANCELLED * np.abs(missing).sum(axis=0).max(initial=0)
    )
    factor, failed = scipy.linalg.lapack.dpotrf(matrix) if len(matrix) else (matrix, True)
    if not failed:
        root = scipy.linalg.lapack.dtrtri(factor, overwrite_c=True)[0]
        if np.einsum("ij,ij", root, root) * noise < 1:  # that sum exceeds 1 / the least eigenvalue
            return Inverse(root, np.zeros((len(root), 0)))

    values, vectors = conjugate_axes(matrix)
    least = np.full(len(values), _FLAT)
    if missing is not None:
        weak = vectors[:, values < noise]
        least[values < noise] += _CANCELLED * np.sum(weak * (missing @ weak), axis=0)
    good = values > least
    root = vectors[:, good] / np.sqrt(values[good])
    return Inverse(root, vectors[:, ~good], is_concave=bool((values > _UPWARD).all()))
