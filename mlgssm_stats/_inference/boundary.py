"""Find estimates on the edge of the parameter space, and hold them there.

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
_ZERO = 1e-12  # and one this small is there already
_NO_LOSS = 1e-6  # of log-likelihood
_ROUNDING = 1e-13  # of log-likelihood, for each observed value
_SATURATED = 30.0  # an untransformed parameter this large stands for infinity,
_NEAR_LIMIT = {"rtol": 0.02, "atol": 1e-3}  # if four times as much gives about the same values
_NO_LOSS_AT_LIMIT = 1e-3  # and about the same log-likelihood
_INVOLVED = 1e-3  # a variable's share in a combination


class Boundary(NamedTuple):
    """The entries that are on the edge of the parameter space, and the ways to leave it."""

    flags: np.ndarray  # (params,)
    exits: np.ndarray  # (params, directions) changes in the parameters, of arbitrary length
    # (directions,) those that lead inside. The others change a covariance between two of these.
    is_inward: np.ndarray


class _Exit(NamedTuple):
    flagged: np.ndarray  # the positions of the entries that count as on the boundary
    positions: np.ndarray
    change: np.ndarray  # of the entries at those positions
    is_inward: bool = True


def hold_boundaries(around: Reparametrization) -> Boundary:
    """Take the coordinates that lead off a boundary out of ``around``, and describe it."""
    found: list[_Exit] = []
    for part in around.parts:
        if isinstance(part, Factors):
            found += _hold_singular(around, part)
        elif isinstance(part, Transformed):
            found += _hold_at_limits(around, part)
    for fold in around.folds:
        if fold.is_at_limit:
            fold.hold()
            found.append(_Exit(fold.involved, fold.involved, fold.inward))
    around.recount()

    flags = np.zeros(around.layout.size, dtype=bool)
    exits = np.zeros((around.layout.size, len(found)))
    for column, one in zip(exits.T, found, strict=True):
        flags[one.flagged], column[one.positions] = True, one.change
    # An empty cluster has no information on anything. The last flag is for shared entries.
    is_empty = np.append(around.origin.members < EMPTY, False)[around.layout.owner]
    is_used = ~exits[is_empty].any(axis=0)
    is_inward = np.array([one.is_inward for one in found], dtype=bool)
    return Boundary(flags, exits[:, is_used], is_inward[is_used])


def moved(layout: Layout, params: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The parameters after a small change that leaves a boundary.

    The likelihood is smooth in the inverse of ``scale_df``, so that takes the change instead.
    """
    at, result = layout.positions("scale_df"), params + change
    result[at] = params[at] / (1 - change[at] / params[at])
    return result


def _loses_less(around: Reparametrization, params: np.ndarray, loss: float) -> bool:
    rounding = _ROUNDING * around.origin.summary.cells.sum()
    return around.likelihood.loglike(params) >= around.origin.llf - loss - rounding


def _hold_singular(around: Reparametrization, part: Factors) -> Iterator[_Exit]:
    """Give each covariance the least rank that does as well."""
    for which, index in enumerate(part.index):
        values, axes = part.values[which], part.axes[which]
        for rank in np.flatnonzero(values < _SMALL).tolist():
            params = around.origin.params.copy()
            params[index] -= axes[:, rank:] * values[rank:] @ axes[:, rank:].T
            if values[rank] < _ZERO or _loses_less(around, params, _NO_LOSS):
                part.limit_rank(which, rank)
                flagged = index[_singular_entries(axes, rank)]
                for i, j in combinations_with_replacement(range(rank, len(values)), 2):
                    yield _Exit(flagged, index, symmetric(outer(axes[:, i], axes[:, j])), i == j)
                break


def _hold_at_limits(around: Reparametrization, part: Transformed) -> Iterator[_Exit]:
    """A transform has a limit at zero if it squares its argument, or else at infinity."""

    def with_argument(j: int, value: float) -> np.ndarray:
        return part.function(np.where(np.arange(len(part.origin)) == j, value, part.origin))

    here = part.function(part.origin)
    for j, x in enumerate(part.origin):
        params = around.origin.params.copy()
        if abs(x) < part.unit[j] and np.array_equal(with_argument(j, -x), here):
            params[part.index] = with_argument(j, 0.0)
            loss = _NO_LOSS
        elif abs(x) > _SATURATED and _is_near(far := with_argument(j, 4 * x), here):
            params[part.index] = far
            loss = _NO_LOSS_AT_LIMIT
        else:
            continue
        if _loses_less(around, params, loss):
            part.moving[j] = False
            change = with_argument(j, x / 2 + np.copysign(part.unit[j], x)) - here
            yield _Exit(part.index[change != 0], part.index, change)


def _is_near(a: np.ndarray, b: np.ndarray) -> bool:
    return np.allclose(a, b, _NEAR_LIMIT["rtol"], _NEAR_LIMIT["atol"])


def _singular_entries(axes: np.ndarray, rank: int) -> np.ndarray:
    """The entries among the variables that make up a combination without variance.

    A variable that has no variance on its own takes its covariances with it.
    """
    unit = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    combinations = np.linalg.inv(unit)[rank:]
    combinations /= np.linalg.norm(combinations, axis=1, keepdims=True)
    involved = np.linalg.norm(combinations, axis=0) > _INVOLVED
    alone = np.linalg.norm(unit[:, :rank], axis=1) < _INVOLVED
    return np.outer(involved, involved) | alone | alone[:, None]
