"""A level and slopes b for each series, integrated out by de Jong's augmented filter.

Each column of their regressors Z is filtered as if it were data, in a table like that of ``means``.
The tables are then made orthonormal, E = E0 U, so that S = Z' V^-1 Z = U'U is never formed. With
c = E0' e the data's coordinates and D the effects' covariance,

    H = I + U D U'      k = H^-1 c      U b has the mean c - k and the covariance I - H^-1

Fixed effects have H^-1 = 0. A column that earlier ones explain becomes zero, and does not count.
"""

from __future__ import annotations

from typing import Any

from .compile import inner
from .lanes import above, log, narrow, present, sqrt, where
from .means import filter_means
from .tables import keep_loops_rolled
from .variances import LOG_2PI

# The matrices of one cluster, each (effects, effects).
TRIANGLE, H_INVERSE, SPREAD = 0, 1, 2  # U; H^-1; a factor of I - H^-1
MATRICES = 3

DEPENDENT = 1e-9  # of a column's length: what is left of one that others explain
_NO_SPREAD = 1e-15  # a variance in I - H^-1 that is rounding error


@inner
def _dot(a: Any, b: Any, precision: Any, weighted: bool) -> Any:
    """Of the innovations in two tables."""
    keep_loops_rolled()
    total = narrow(0.0, a)
    for j in range(precision.shape[2]):
        for t in range(precision.shape[1]):
            total += a[t, j] * b[t, j] * (precision[0, t, j] if weighted else 1.0)
    return total


@inner
def add_multiple(target: Any, factor: Any, source: Any, p: int) -> None:
    """In the innovations and the predicted states; ``source`` has no further columns."""
    keep_loops_rolled()
    n = (source.shape[1] - p) // 2
    for i in range(p + n):
        column = i if i < p else i + n
        for t in range(len(source)):
            target[t, column] += factor * source[t, column]


@inner
def _orthonormalise(
    columns: Any, precision: Any, weighted: bool, squares: Any, U: Any
) -> tuple[Any, Any]:
    """By modified Gram-Schmidt. Return the log determinant of the Gram matrix, and its rank.

    ``squares`` are the squared lengths beside which a column counts as zero.
    """
    keep_loops_rolled()
    p = precision.shape[2]
    logdet, rank = narrow(0.0, U), narrow(0.0, U)
    for a in range(len(columns)):
        for c in range(a):
            U[a, c] = 0.0
            U[c, a] = _dot(columns[c], columns[a], precision, weighted)
            add_multiple(columns[a], 0.0 - U[c, a], columns[c], p)
        size = _dot(columns[a], columns[a], precision, weighted)
        kept = above(size, DEPENDENT**2 * squares[a])
        U[a, a] = where(kept, sqrt(size), 0.0)
        factor = where(kept, 1.0 / U[a, a], 0.0)
        for t in range(columns.shape[1]):
            for j in range(columns.shape[2]):
                columns[a, t, j] = columns[a, t, j] * factor
        logdet += where(kept, log(size), 0.0)
        rank += kept
    return logdet, rank


@inner
def _invert(A: Any) -> Any:
    """In place, by sweeping a positive definite matrix. Return its log determinant."""
    keep_loops_rolled()
    logdet = narrow(0.0, A)
    for a in range(len(A)):
        logdet += log(A[a, a])
        inverse = 1.0 / A[a, a]
        A[a, a] = 1.0
        for j in range(len(A)):
            A[a, j] = A[a, j] * inverse
        for i in range(len(A)):
            if i != a:
                factor = A[i, a]
                A[i, a] = 0.0
                for j in range(len(A)):
                    A[i, j] -= factor * A[a, j]
    return logdet


@inner
def _factor_spread(H_inverse: Any, L: Any) -> None:
    """The lower triangle L with L L' = I - H^-1, which may be singular."""
    keep_loops_rolled()
    for j in range(len(L)):
        for i in range(j, len(L)):
            s = (1.0 if i == j else 0.0) - H_inverse[i, j]
            for m in range(j):
                s -= L[i, m] * L[j, m]
            if i == j:
                L[j, j] = where(above(s, _NO_SPREAD), sqrt(s), 0.0)
            else:
                L[i, j] = where(L[j, j], s / L[j, j], 0.0)


@inner
def filter_effects(
    M: Any, D: Any, fixed: bool, y: Any, slopes: Any, length: Any, gain: Any, precision: Any,
    zeros: Any, columns: Any, matrices: Any, squares: Any,
) -> tuple[Any, Any]:  # fmt: skip
    """Fill ``columns`` and ``matrices``. Return what -2 log f gains, and the values that are spent.

    Effect a is that of term a // p on variable a % p. Terms beyond the ``slopes`` are a level,
    which comes first.
    """
    keep_loops_rolled()
    q, p = len(columns), y.shape[1]
    levels = q // p - slopes.shape[1]
    U, H_inverse = matrices[TRIANGLE], matrices[H_INVERSE]
    for a in range(q):
        term, variable = a // p, a % p
        for t in range(columns.shape[1]):
            for j in range(columns.shape[2]):
                columns[a, t, j] = 0.0
        for t in range(len(y)):
            value = narrow(1.0, U) if term < levels else slopes[t, term - levels]
            columns[a, t, variable] = value * present(y[t, variable])
        squares[a] = _dot(columns[a], columns[a], precision, False)
    if fixed:  # the contrasts are orthonormal, which takes log|Z'Z| off
        _orthonormalise(columns, precision, False, squares, U)
    for a in range(q):
        squares[a] = _dot(columns[a], columns[a], precision, True)
        filter_means(M, zeros, length, gain, precision, columns[a])
    logdet, rank = _orthonormalise(columns, precision, True, squares, U)

    for i in range(q):
        for j in range(q):
            s = narrow(0.0, U)
            for m in range(i, q):
                s += U[i, m] * D[m, j]
            squares[j] = s
        for j in range(q):
            s = narrow(1.0 if i == j else 0.0, U)
            for m in range(j, q):
                s += squares[m] * U[j, m]
            H_inverse[i, j] = narrow(0.0, U) if fixed else s
    if fixed:
        logdet -= LOG_2PI * rank
    else:
        logdet, rank = _invert(H_inverse), narrow(0.0, U)
    _factor_spread(H_inverse, matrices[SPREAD])
    return logdet, rank


@inner
def remove_effects(columns: Any, matrices: Any, precision: Any, rows: Any, c: Any, k: Any) -> Any:
    """Take the effects' mean out of filtered data, and fill k. Return e' V^-1 e with the effects.

    That is summed anew, since taking c'c off the old sum would lose the digits of a large level.
    """
    keep_loops_rolled()
    q = len(columns)
    for a in range(q):
        c[a] = _dot(columns[a], rows, precision, True)
    total = narrow(0.0, rows)
    for a in range(q):
        s = narrow(0.0, rows)
        for m in range(q):
            s += matrices[H_INVERSE, a, m] * c[m]
        k[a] = s
        total += (c[a] - s) * s
        add_multiple(rows, s - c[a], columns[a], precision.shape[2])
    return total + _dot(rows, rows, precision, True)


@inner
def add_effect_scores(
    share: Any, w: Any, matrices: Any, k: Any, work: Any, sums: Any, mean_row: int, outer_row: int
) -> None:
    """With g = U'k, add ``share`` times w g and w g g' - U' H^-1 U, from these rows of ``sums``."""
    keep_loops_rolled()
    q = len(k)
    U, H_inverse, g, column = matrices[TRIANGLE], matrices[H_INVERSE], work[0], work[1]
    for i in range(q):
        g[i] = 0.0
        for m in range(i + 1):
            g[i] += U[m, i] * k[m]
        sums[mean_row, i] += share * w * g[i]
        for a in range(q):
            column[a] = 0.0
            for m in range(i + 1):
                column[a] += H_inverse[a, m] * U[m, i]
        for j in range(i + 1):
            s = w * g[i] * g[j]
            for a in range(j + 1):
                s -= U[a, j] * column[a]
            sums[outer_row + i, j] += share * s
