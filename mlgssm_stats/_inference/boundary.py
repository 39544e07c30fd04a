"""Find estimates on the boundary of the parameter space, and hold them there.

An estimate is on a boundary if moving it all the way there loses no likelihood.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._common.linalg import outer, symmetric
from .._fitting.coordinates.reparametrization import Reparametrization
from .._fitting.degeneracy import EMPTY
from .._model.coordinates import Factors, Transformed
from .._model.layout import Layout

_SMALL = 1e-3  # of the forecast variance: only a smaller variance is tried at its bound
_ZERO = 1e-12  # a variance this small is at its bound already
_NO_LOSS = 1e-6  # a fall in log-likelihood that counts as none
_ROUNDING = 1e-13  # the rounding error of the log-likelihood, for each observed value
# An untransformed parameter beyond _SATURATED stands for infinity if four times as much gives about
# the same values, within _RTOL and _ATOL, and about the same log-likelihood.
_SATURATED = 30.0
_RTOL, _ATOL = 0.02, 1e-3
_NO_LOSS_AT_LIMIT = 1e-3
_INVOLVED = 1e-3  # the least share at which a variable counts as part of a combination


class Boundary(NamedTuple):
    """The parameters that are on a boundary of their range, and the directions that leave it."""

    flags: np.ndarray  # (params,)
    exits: np.ndarray  # (params, directions) changes in the parameters, of arbitrary length
    # (directions,) flags of the exits that lead inside. Others alter a covariance of two of them.
    is_inward: np.ndarray


class _Exit(NamedTuple):
    flagged: np.ndarray  # the positions of the entries that count as on the boundary
    positions: np.ndarray
    change: np.ndarray  # of the entries at those positions
    is_inward: bool = True


def hold_boundaries(reparam: Reparametrization) -> Boundary:
    """Find the estimates on a boundary, and drop the coordinates that leave it from ``reparam``."""
    found: list[_Exit] = []
    for part in reparam.parts:
        if isinstance(part, Factors):
            found += _hold_singular(reparam, part)
        elif isinstance(part, Transformed):
            found += _hold_at_limits(reparam, part)
    for fold in reparam.folds:
        if fold.is_at_limit:
            fold.hold()
            found.append(_Exit(fold.involved, fold.involved, fold.inward))
    reparam.recount()

    flags = np.zeros(reparam.layout.size, dtype=bool)
    exits = np.zeros((reparam.layout.size, len(found)))
    for column, one in zip(exits.T, found, strict=True):
        flags[one.flagged], column[one.positions] = True, one.change
    # An empty cluster has no information on anything. The last flag is for shared entries.
    is_empty = np.append(reparam.origin.members < EMPTY, False)[reparam.layout.owner]
    is_used = ~exits[is_empty].any(axis=0)
    is_inward = np.array([one.is_inward for one in found], dtype=bool)
    return Boundary(flags, exits[:, is_used], is_inward[is_used])


def step_off_boundary(layout: Layout, params: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Return the parameters after a small change that leaves a boundary."""
    # For scale_df the change is made in its inverse, in which the likelihood is smooth.
    at, result = layout.positions("scale_df"), params + change
    result[at] = params[at] / (1 - change[at] / params[at])
    return result


def _loses_at_most(reparam: Reparametrization, params: np.ndarray, loss: float) -> bool:
    rounding = _ROUNDING * reparam.origin.summary.cells.sum()
    return reparam.likelihood.loglike(params) >= reparam.origin.llf - loss - rounding


def _hold_singular(reparam: Reparametrization, part: Factors) -> Iterator[_Exit]:
    """Limit each covariance matrix to the lowest rank that fits as well, and yield its exits."""
    for which, index in enumerate(part.index):
        values, axes = part.values[which], part.axes[which]
        for rank in np.flatnonzero(values < _SMALL).tolist():
            params = reparam.origin.params.copy()
            params[index] -= axes[:, rank:] * values[rank:] @ axes[:, rank:].T
            if values[rank] < _ZERO or _loses_at_most(reparam, params, _NO_LOSS):
                part.limit_rank(which, rank)
                flagged = index[_singular_entries(axes, rank)]
                for i, j in combinations_with_replacement(range(rank, len(values)), 2):
                    yield _Exit(flagged, index, symmetric(outer(axes[:, i], axes[:, j])), i == j)
                break


def _hold_at_limits(reparam: Reparametrization, part: Transformed) -> Iterator[_Exit]:
    """Hold each transformed parameter that is at a limit of its transform, and yield its exit."""
    # A transform has a limit at zero if it squares its argument, and otherwise at infinity.

    def with_argument(j: int, value: float) -> np.ndarray:
        return part.function(np.where(np.arange(len(part.origin)) == j, value, part.origin))

    here = part.function(part.origin)
    for j, x in enumerate(part.origin):
        params = reparam.origin.params.copy()
        if abs(x) < part.unit[j] and np.array_equal(with_argument(j, -x), here):
            params[part.index] = with_argument(j, 0.0)
            loss = _NO_LOSS
        elif abs(x) > _SATURATED and np.allclose(with_argument(j, 4 * x), here, _RTOL, _ATOL):
            params[part.index] = with_argument(j, 4 * x)
            loss = _NO_LOSS_AT_LIMIT
        else:
            continue
        if _loses_at_most(reparam, params, loss):
            part.moving[j] = False
            change = with_argument(j, x / 2 + np.copysign(part.unit[j], x)) - here
            yield _Exit(part.index[change != 0], part.index, change)


def _singular_entries(axes: np.ndarray, rank: int) -> np.ndarray:
    """Flag the entries of a singular covariance matrix that count as on the boundary.

    They are the entries among the variables of any combination with zero variance, and all the
    covariances of a variable whose variance is zero.
    """
    unit = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    combinations = np.linalg.inv(unit)[rank:]
    combinations /= np.linalg.norm(combinations, axis=1, keepdims=True)
    involved = np.linalg.norm(combinations, axis=0) > _INVOLVED
    alone = np.linalg.norm(unit[:, :rank], axis=1) < _INVOLVED
    return np.outer(involved, involved) | alone | alone[:, None]
