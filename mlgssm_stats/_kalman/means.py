"""The half of the filter and smoother that is linear in the data, run on a block of series.

The notation is that of ``variances``. Both passes work in one table of lanes, ``rows``, with a row
for each period and one more. With q regressors its columns are

[0, p)               the innovations; after smoothing, Durbin and Koopman's u
[p, d)               after smoothing, their r. Together rho = (u, r).
[d, d + n)           the predicted state; after smoothing, the smoothed state
[d + n, d + n + q)   the regressors of (y[t], x[t+1])

Every statistic of the E-step is a sum over periods of the product of two columns.
"""

from __future__ import annotations

from typing import Any

from .compile import inner
from .lanes import above, anywhere, narrow, present, where
from .tables import keep_loops_rolled

_CHUNK = 16  # periods whose rows stay in the first-level cache while their products are summed


@inner
def filter_means(M: Any, first: Any, length: Any, gain: Any, precision: Any, rows: Any) -> Any:
    """Turn the data in the first columns into innovations; return their sum of squares over F.

    Here M has further columns, the coefficients of the regressors.
    """
    keep_loops_rolled()
    d, width = M.shape
    n = len(first)
    p = d - n
    total = narrow(0.0, rows)
    for i in range(n):
        rows[0, d + i] = first[i]
    for t in range(len(rows) - 1):
        keep = above(length, t)
        for i in range(d):
            s = narrow(0.0, rows)
            for m in range(width):
                s += M[i, m] * rows[t, d + m]
            for j in range(min(i, p)):
                s += gain[0, t, j, i] * rows[t, j]
            if i < p:
                v = where(present(rows[t, i]), rows[t, i] - s, 0.0)
                rows[t, i] = v
                total += v * v * precision[0, t, i]
            else:
                rows[t + 1, n + i] = where(keep, s, 0.0)
    return total


@inner
def smooth_means(
    M: Any, length: Any, head: int, cov: Any, gain: Any, precision: Any, rows: Any,
    pairs: Any, products: Any, work: Any,
) -> None:  # fmt: skip
    """Smooth in place, and sum over periods the ``products`` of the given ``pairs`` of columns.

    On return work[0] is the score of the first state's mean, and work[1] the last smoothed state.
    """
    keep_loops_rolled()
    d, n = M.shape
    p = d - n
    periods = len(rows) - 1
    for i in range(d):
        for j in range(4):
            work[j, i] = 0.0
    for c in range(len(pairs)):
        products[c] = 0.0

    for t in range(periods - 1, -1, -1):
        for i in range(n):
            rows[t, p + i] = work[0, i]
        for j in range(p - 1, -1, -1):
            v = rows[t, j]
            s = precision[0, t, j] * v
            for i in range(j + 1, d):
                s -= gain[0, t, j, i] * rows[t, i]
            rows[t, j] = s
            if t < head:  # work[2] is the second term of rho
                s = precision[1, t, j] * v
                for i in range(j + 1, d):
                    s -= gain[0, t, j, i] * work[2, i] + gain[1, t, j, i] * rows[t, i]
                work[2, j] = s
        for i in range(n):
            s = narrow(0.0, rows)
            for m in range(d):
                s += M[m, i] * rows[t, m]
            work[0, i] = s
        if t < head:
            for i in range(n):
                s = narrow(0.0, rows)
                for m in range(d):
                    s += M[m, i] * work[2, m]
                work[3, i] = s
            for i in range(n):
                work[2, p + i] = work[3, i]
                for m in range(n):
                    rows[t, d + m] += cov[1, t, m, i] * work[3, i]

        alive = above(length, t)
        for i in range(n):
            s = rows[t, d + i]
            for m in range(n):
                s += cov[0, t, i, m] * work[0, m]
            rows[t, d + i] = s * alive
        last = alive - above(length, t + 1)
        if anywhere(last):
            for i in range(n):
                work[1, i] += last * rows[t, d + i]

        if t % _CHUNK == 0:
            for c in range(len(pairs)):
                left, right = pairs[c, 0], pairs[c, 1]
                s = products[c]
                for m in range(t, min(t + _CHUNK, periods)):
                    s += rows[m, left] * rows[m, right]
                products[c] = s
