"""Series-specific levels and slopes b, integrated out by de Jong's augmented filter.

Each column of their regressors Z is filtered as if it were data, in a table like that of ``means``.
The tables are then made orthonormal, E = E0 U, so that S = Z' V^-1 Z = U'U is never formed. With
c = E0' e the data's coordinates and D the effects' covariance,

    H = I + U D U'      k = H^-1 c      U b has the mean c - k and the covariance I - H^-1

Fixed effects have H^-1 = 0. A column that earlier ones explain becomes zero, and does not count.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

from .block import Block
from .flow import loop, total, when
from .means import filter_means
from .sums import Sums
from .symbols import LANES, Symbol, Variable, log, present, sqrt, where
from .tables import Table, empty
from .variances import LOG_2PI

DEPENDENT = 1e-9  # a column is collinear if its residual is below this fraction of its norm
_ZERO_VARIANCE = 1e-15  # a variance in I - H^-1 that is rounding error


class Effects(NamedTuple):
    """The augmented filter's working tables for one cluster, with q series effects."""

    columns: Table  # (q, T + 1, p + 2n)
    U: Table  # (q, q)
    H_inverse: Table  # (q, q)
    root: Table  # (q, q) a lower triangle L with L L' = I - H^-1
    k: Table  # (q,)

    @classmethod
    def for_clusters(cls, K: Any, q: Any, T: Any, columns: Any) -> Effects:
        """Allocate the series effects' tables for K clusters. ``of`` selects a cluster."""
        U, H_inverse, root = (empty(LANES, K, q, q) for _ in range(3))
        return cls(empty(LANES, K, q, T + 1, columns), U, H_inverse, root, empty(LANES, K, q))

    def of(self, k: Any) -> Effects:
        return Effects(*(table[k] for table in self))


def _dot(block: Block, a: Table, b: Table, weighted: Any = True) -> Symbol:
    """Return the inner product of two tables' innovations, by default weighted by precision."""
    return total(
        a[t, j] * b[t, j] * where(weighted, block.gains.precision[0, t, j], 1.0)
        for j in loop(block.cluster.p)
        for t in loop(block.span.periods)
    )


def add_multiple(block: Block, target: Table, factor: Symbol, source: Table) -> None:
    """Add a multiple of one table's innovations and predicted states to those of another."""
    p, n = block.cluster.p, block.cluster.n
    for t in loop(block.span.periods + 1):
        for i in loop(p + n):
            column = where(i < p, i, i + n)
            target[t, column] += factor * source[t, column]


def _orthonormalise(
    block: Block, effects: Effects, weighted: Any, squares: Table
) -> tuple[Variable, Variable]:
    """Orthonormalise the effects' regressors; return their Gram matrix's log determinant and rank.

    This is modified Gram-Schmidt. A column counts as zero if it is tiny beside its ``squares``.
    """
    columns, U = effects.columns, effects.U
    logdet, rank = Variable(0.0, LANES), Variable(0.0, LANES)
    for a in loop(columns.length):
        for c in loop(a + 1):
            U[a, c] = 0.0
            U[c, a] = _dot(block, columns[c], columns[a], weighted)
            with when(c < a):
                add_multiple(block, columns[a], -U[c, a], columns[c])
        size = U[a, a]
        kept = size > DEPENDENT**2 * squares[a]
        U[a, a] = where(kept, sqrt(size), 0.0)
        factor = where(kept, 1.0 / U[a, a], 0.0)
        entries = columns[a].part(0, (block.span.periods + 1) * columns.shape[2])
        for at in loop(entries.length):
            entries[at] *= factor
        logdet += where(kept, log(size), 0.0)
        rank += kept
    return logdet, rank


def _invert(A: Table) -> Variable:
    """Invert a positive definite matrix in place by sweeping, and return its log determinant."""
    logdet = Variable(0.0, LANES)
    for a in loop(A.length):
        logdet += log(A[a, a])
        inverse = 1.0 / A[a, a]
        A[a, a] = 1.0
        for j in loop(A.length):
            A[a, j] *= inverse
        for i in loop(A.length):
            with when(i != a):
                factor = A[i, a]
                A[i, a] = 0.0
                for j in loop(A.length):
                    A[i, j] -= factor * A[a, j]
    return logdet


def _factor_covariance(H_inverse: Table, L: Table) -> None:
    """Fill L with the Cholesky factor of the effects' covariance I - H^-1, even if singular."""
    for j in loop(L.length):
        for i in loop(j, L.length):
            s = (
                where(i == j, 1.0, 0.0)
                - H_inverse[i, j]
                - total(L[i, m] * L[j, m] for m in loop(j))
            )
            with when(i == j):
                L[j, j] = where(s > _ZERO_VARIANCE, sqrt(s), 0.0)
            with when(i != j):
                L[i, j] = where(L[j, j] > 0, s / L[j, j], 0.0)


def filter_effects(
    block: Block, effects: Effects, D: Table, fixed: Symbol, y: Table, slopes: Table
) -> tuple[Symbol, Symbol]:
    """Run the Kalman filter on the regressors of the series' effects, and store their factors.

    Return what the effects add to -2 log-likelihood, and the degrees of freedom that fixed ones
    use. The effects go by regressor, with any level first, and then by outcome variable.
    """
    columns, U, H_inverse = effects.columns, effects.U, effects.H_inverse
    q, p = columns.length, block.cluster.p
    levels = q // p - slopes.shape[1]
    squares = empty(LANES, q)
    for a in loop(q):
        term, variable = a // p, a % p
        columns[a].clear()
        for t in loop(block.span.periods):
            value = Variable(1.0, LANES)
            with when(term >= levels):
                value.set(slopes[t, term - levels])
            columns[a, t, variable] = where(present(y[t, variable]), value, 0.0)

    # Contrasts are orthonormal, so fixed effects have a round before the filter, for log|Z'Z|.
    logdet, rank = Variable(0.0, LANES), Variable(0.0, LANES)
    for round_ in loop(where(fixed, 0, 1), 2):
        is_filtered = round_ == 1
        for a in loop(q):
            squares[a] = _dot(block, columns[a], columns[a], is_filtered)
            with when(is_filtered):
                first = partial(block.first_of_effect, a)
                filter_means(block.cluster, block.gains, block.span, first, columns[a])
        found = _orthonormalise(block, effects, is_filtered, squares)
        logdet.set(found[0])
        rank.set(found[1])

    with when(fixed):
        H_inverse.clear()
        logdet -= LOG_2PI * rank
    with when(~fixed):
        row = empty(LANES, q)
        for i in loop(q):
            for j in loop(q):
                row[j] = total(U[i, m] * D[m, j] for m in loop(i, q))
            for j in loop(q):
                products = (row[m] * U[j, m] for m in loop(j, q))
                H_inverse[i, j] = total(products, where(i == j, 1.0, 0.0))
        logdet.set(_invert(H_inverse))
        rank.set(0.0)
    _factor_covariance(H_inverse, effects.root)
    return logdet, rank


def remove_effects(block: Block, effects: Effects) -> Symbol:
    """Subtract the effects' posterior mean from the rows, fill k, and return the sum of squares.

    The sum is formed anew, since subtracting c'c from the filter's loses digits to a large level.
    """
    columns, q = effects.columns, effects.columns.length
    c, squares = empty(LANES, q), Variable(0.0, LANES)
    for a in loop(q):
        c[a] = _dot(block, columns[a], block.rows)
    for a in loop(q):
        k = effects.k[a] = total(effects.H_inverse[a, m] * c[m] for m in loop(q))
        squares += (c[a] - k) * k
        add_multiple(block, block.rows, k - c[a], columns[a])
    return squares + _dot(block, block.rows, block.rows)


def effects_by_table(effects: Effects, D: Table) -> Table:
    """Return the change in random effects b that goes with each table that is smoothed.

    Row a < q is minus b's covariance with the standard normal variable of column a of ``root``,
    since effects are subtracted from the data. The last row is b's mean, and goes with the data.
    """
    q, U, L = effects.k.length, effects.U, effects.root
    found, UD = empty(LANES, q + 1, q), empty(LANES, q)
    for j in loop(q):
        for i in loop(q):
            UD[i] = total(U[i, m] * D[m, j] for m in loop(i, q))
        found[q, j] = total(effects.k[m] * UD[m] for m in loop(q))
        for a in loop(q):  # solve L x = -H^-1 U D
            left = total(effects.H_inverse[a, m] * UD[m] for m in loop(q))
            left += total(L[a, m] * found[m, j] for m in loop(a))
            found[a, j] = where(L[a, a] > 0, -left / L[a, a], 0.0)
    return found


def add_effect_scores(effects: Effects, share: Symbol, w: Symbol, sums: Sums) -> None:
    """Add the scores of the effects' mean and covariance: w g and w g g' - U' H^-1 U, g = U'k."""
    U, q = effects.U, effects.k.length
    g, column = empty(LANES, q), empty(LANES, q)
    for i in loop(q):
        g[i] = total(U[m, i] * effects.k[m] for m in loop(i + 1))
        sums.effect_score[i] += share * w * g[i]
        for a in loop(q):
            column[a] = total(effects.H_inverse[a, m] * U[m, i] for m in loop(i + 1))
        for j in loop(i + 1):
            outer = w * g[i] * g[j] - total(U[a, j] * column[a] for a in loop(j + 1))
            value = sums.effect_outer[i, j] + share * outer
            sums.effect_outer[i, j] = sums.effect_outer[j, i] = value
