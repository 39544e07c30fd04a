"""A volatility h[t] = exp(coef g[t]) that multiplies the noise covariances of period t.

Its table has a row for each period and one more, with the columns below. After a series' end h and
its inverse are both 0, so the state that follows the last row lacks the shock of that period.
"""

from __future__ import annotations

from typing import Any

from .compile import inner
from .lanes import above, exp, narrow, where
from .tables import keep_loops_rolled

NOW, NEXT = 0, 1  # h[t], h[t+1]
INVERSE, INVERSE_NEXT = 2, 3
ONE = 4
TRACE = 5  # the variance term of 2 dl/dlog h[t]
COLUMNS = 6


@inner
def fill_volatility(coef: Any, g: Any, length: Any, h: Any) -> Any:
    """Return the largest 1 / h, that of the calmest period."""
    keep_loops_rolled()
    end = narrow(length, h)
    calmest = narrow(0.0, h)
    for c in range(COLUMNS):
        h[len(g), c] = 0.0
    for t in range(len(g) - 1, -1, -1):
        s = narrow(0.0, h)
        for j in range(len(coef)):
            s += coef[j] * narrow(g[t, j], h)
        alive = above(end, t)
        h[t, NOW] = where(alive, exp(s), 0.0)
        h[t, INVERSE] = where(alive, 1.0 / h[t, NOW], 0.0)
        h[t, NEXT] = h[t + 1, NOW]
        h[t, INVERSE_NEXT] = h[t + 1, INVERSE]
        h[t, ONE] = 1.0
        calmest = where(above(h[t, INVERSE], calmest), h[t, INVERSE], calmest)
    return calmest


@inner
def product_weight(left: int, right: int, p: int, d: int, first_state_regressor: int) -> int:
    """The column that weighs the product of two of the columns of ``means``, left >= right.

    The score of a noise covariance takes the h of its equation, and that of a coefficient none.
    A moment takes the inverse, as in weighted least squares; those of the states alone are the
    observation equation's.
    """
    if left < d:
        return NOW if left < p else NEXT
    if right < d:
        return ONE
    return INVERSE if left < first_state_regressor else INVERSE_NEXT


@inner
def add_weighted_sums(
    factor: Any, Q: Any, h: Any, g: Any, rows: Any, pairs: Any, k_state_regressors: int,
    products: Any, last_outer: Any, score: Any,
) -> None:  # fmt: skip
    """Add ``factor`` times the sums over periods of a smoothed table, as a volatility weighs them.

    ``last_outer`` gets what turns the observation equation's moments of the states into the state
    equation's. ``score`` gets twice that of the coefficients, but for the first state's term.
    """
    keep_loops_rolled()
    d, n = len(Q), last_outer.shape[1]
    p = d - n
    periods = len(g)
    for c in range(len(pairs)):
        left, right = pairs[c, 0], pairs[c, 1]
        weight = product_weight(left, right, p, d, rows.shape[1] - k_state_regressors)
        s = narrow(0.0, rows)
        for t in range(periods):
            s += rows[t, left] * rows[t, right] * h[t, weight]
        products[c] += factor * s

    for t in range(periods):
        share = factor * (h[t, INVERSE] - h[t, INVERSE_NEXT])
        for i in range(n):
            for j in range(i + 1):
                last_outer[i, j] += share * rows[t, d + i] * rows[t, d + j]
        s = narrow(0.0, rows)
        for i in range(d if t else p):
            row = t if i < p else t - 1  # the shock of x[t] is in the row before
            for j in range(d):
                s += Q[i, j] * rows[row, i] * rows[row, j]
        s = s * (factor * h[t, NOW])
        for j in range(len(score)):
            score[j] += s * g[t, j]
