"""The observed information of the mixture, by Louis' (1982) identity.

It is the information that known memberships would give, less the missing information that their
uncertainty causes. The first comes from differences of the score with the memberships held fixed.
Clusters then do not affect each other, so one difference serves a coordinate of each, and all go
through the same few passes over the data. Time effects need no differences.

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
from .._likelihood.likelihood import Likelihood, shortcuts_of
from .._likelihood.scores import missing_factor
from .._model.blocks import Kind
from .._model.layout import SHARED
from .large_matrices import conjugate_axes, product
from .path_information import path_information

# The coordinates are in about standard errors, so an ordinary curvature is 1.
_STEEP = 100  # a curvature for which the step of a difference is too long
_SHORTER = 30  # such a step is divided by this
_MAX_TRIES = 4
_MAX_CENTRAL = 500  # differences; more are taken to one side, at half the cost
_WEAK = 0.01  # a curvature that forward differences do not measure well enough
_NOISY = 1e-5  # an error of central differences, beyond which longer ones are tried
_FLAT = 1e-9  # a curvature that is only the error of central differences
_CANCELLED = 1e-6  # the error of differences, as a share of the missing information
_SADDLE = -1e-3  # a curvature that marks a saddle


class _Differences(NamedTuple):
    is_central: bool
    step: float


_CENTRAL, _FORWARD = _Differences(True, 1e-3), _Differences(False, 1e-5)
# For a score that has lost digits, as next to a unit root. Either step may end nearer still to it.
_LONGER = _Differences(True, 0.03), _Differences(True, 0.3)


class Information(NamedTuple):
    matrix: np.ndarray
    missing: np.ndarray | None = None  # the missing information, which has been subtracted


class Inverse(NamedTuple):
    """The inverse of an information matrix, in the directions where it is positive."""

    root: np.ndarray  # R with R R' the inverse
    flat: np.ndarray  # the other directions, as orthonormal columns
    is_concave: bool = True


def observed_information(reparam: Reparametrization, jacobian: np.ndarray) -> Information:
    """Return minus the Hessian of the log-likelihood in the optimiser's coordinates."""
    params, measured = reparam.origin.params, _k_by_differences(reparam)
    held = with_memberships_held(reparam.likelihood, params)
    information = np.zeros((reparam.size, reparam.size))
    affected = _affected_cluster(reparam, jacobian)
    last_difference = _difference_numbers(affected[:measured]).max(initial=0)
    kind = _CENTRAL if last_difference < _MAX_CENTRAL else _FORWARD
    rows = _information_rows(reparam, held, affected, kind)
    for longer in _LONGER if kind.is_central else ():
        if _asymmetry(rows) > _NOISY:
            rows = min(rows, _information_rows(reparam, held, affected, longer), key=_asymmetry)
    information[:measured] = rows
    information[measured:, :measured] = information[:measured, measured:].T
    if measured < reparam.size:
        information[measured:, measured:] = _time_effects_information(reparam, held)
    information = symmetric(information)
    factor = missing_factor(reparam.likelihood, params)
    missing = product(reparam.pull_back(factor).T) if len(factor) else None
    if missing is not None:
        information -= missing
    if not kind.is_central and np.isfinite(information).all():
        _remeasure_weak(reparam, information)
    return Information(information, missing)


def _k_by_differences(reparam: Reparametrization) -> int:
    """Return how many of the first coordinates have no closed form for their information."""
    has_closed_form = shortcuts_of(reparam.likelihood.structure).time_effect_information
    return reparam.k_measured if has_closed_form else reparam.size


def _asymmetry(rows: np.ndarray) -> float:
    """Return the largest relative asymmetry of a numerical Hessian, which shows its error."""
    square = rows[:, : len(rows)]
    size = np.sqrt(np.maximum(np.abs(square.diagonal()), 1))
    return float(np.max(np.abs(square - square.T) / outer(size, size), initial=0))


def _remeasure_weak(reparam: Reparametrization, information: np.ndarray) -> None:
    """Correct the information in place along its weak directions, by central differences."""
    values, vectors = conjugate_axes(information)
    weak = np.linalg.qr(vectors[:, np.abs(values) < _WEAK])[0]
    moves = _CENTRAL.step * weak.T
    decreases = _gradient_decrease(reparam, reparam.likelihood, moves, is_central=True)
    error = np.nan_to_num(decreases.T / _CENTRAL.step - information @ weak)
    error -= weak @ (weak.T @ error) / 2  # or it would count twice between two weak directions
    correction = error @ weak.T
    information += correction + correction.T


def _affected_cluster(reparam: Reparametrization, jacobian: np.ndarray) -> np.ndarray:
    """Return the one cluster whose density each coordinate changes, or else ``SHARED``."""
    layout = reparam.layout
    is_linked = any(block.n_periods and block.shared for block in layout.blocks.values())
    if reparam.links_clusters or (is_linked and _k_by_differences(reparam) < reparam.size):
        # Common time effects link all clusters, so perturb one parameter at a time.
        return np.full(reparam.size, SHARED)
    owner = layout.owner.copy()
    owner[layout.positions_of_kind(Kind.SIMPLEX, Kind.LOGIT)] = SHARED
    moves = jacobian != 0
    first = np.where(moves.any(axis=0), owner[moves.argmax(axis=0)], reparam.owner)
    return np.where((moves & (owner[:, None] != first)).any(axis=0), SHARED, first)


def _information_rows(
    reparam: Reparametrization, held: Likelihood, affected: np.ndarray, kind: _Differences
) -> np.ndarray:
    """Return the rows of the information for known memberships, by differences of the score.

    The time effects have no rows here. A step is shortened where the curvature proves steep.
    """
    count = _k_by_differences(reparam)
    rows, step = np.zeros((count, reparam.size)), np.full(count, kind.step)
    left = np.arange(count)
    for _ in range(_MAX_TRIES):
        if not len(left):
            break
        probe = _difference_numbers(affected[left])
        moves = np.zeros((probe.max() + 1, reparam.size))
        moves[probe, left] = step[left]
        found = _gradient_decrease(reparam, held, moves, kind.is_central)[probe] / step[left, None]
        is_same_cluster = affected[left, None] == affected
        rows[left] = np.where(is_same_cluster | (affected[left, None] == SHARED), found, 0)
        left = left[~(np.abs(rows[left, left]) * step[left] ** 2 < _STEEP * kind.step**2)]
        step[left] /= _SHORTER
    rows = np.nan_to_num(rows)
    is_shared = affected[:count] == SHARED
    specific, shared = np.flatnonzero(~is_shared), np.flatnonzero(is_shared)
    rows[np.ix_(specific, shared)] = rows[np.ix_(shared, specific)].T
    return rows


def _difference_numbers(affected: np.ndarray) -> np.ndarray:
    """Assign each coordinate to a finite difference, which only different clusters may share."""
    probe = np.zeros(len(affected), dtype=int)
    first = 0
    for owner in np.unique(affected):  # SHARED comes first
        count = int(np.count_nonzero(affected == owner))
        probe[affected == owner] = first + np.arange(count)
        first += count if owner == SHARED else 0
    return probe


def _gradient_decrease(
    reparam: Reparametrization, on: Likelihood, moves: np.ndarray, is_central: bool
) -> np.ndarray:
    """Return the decrease of the gradient over each move, or NaN if an end has no likelihood."""

    def gradient_at(x: np.ndarray) -> np.ndarray:
        there, gradient = reparam.evaluate(x, on=on)
        return np.where(np.isfinite(there.llfs)[..., None], gradient, np.nan)

    here = None if is_central else gradient_at(np.zeros(reparam.size))
    at_a_time = max(on.stack_size, 2) // (1 + is_central)
    decreases = np.empty(moves.shape)
    with counting(len(moves), "differences") as done:
        for first in range(0, len(moves), at_a_time):
            at = slice(first, first + at_a_time)
            if here is None:
                decreases[at] = np.subtract(*gradient_at(np.array([-moves[at], moves[at]]))) / 2
            else:
                decreases[at] = here - gradient_at(moves[at])
            done(len(moves[at]))
    return decreases


def _time_effects_information(reparam: Reparametrization, held: Likelihood) -> np.ndarray:
    """Return the information of the time effects' coordinates, which are linear and come last."""
    layout, coordinates = reparam.layout, reparam.parts[-1]
    in_params = np.zeros((layout.size, layout.size))
    paths = path_information(held, reparam.origin.params)
    for index, information in zip(layout.index["time_effects"], paths, strict=False):
        in_params[np.ix_(index.ravel(), index.ravel())] = information
    origin = np.zeros(len(coordinates.owner))
    return coordinates.backpropagate(origin, coordinates.backpropagate(origin, in_params).T)


def invert(information: Information) -> Inverse:
    """Invert the information: by Cholesky if no direction is flat, and else by eigenvalues."""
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
    return Inverse(root, vectors[:, ~good], is_concave=bool((values > _SADDLE).all()))
