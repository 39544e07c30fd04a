"""A volatility h[t] = exp(coef g[t]) that multiplies the noise covariances of period t.

The table has a row for each period and one more, with the columns below. After a series' end h and
its inverse are both 0, so the state that follows the last row lacks the shock of that period.
"""

from __future__ import annotations

from typing import Any

from .flow import backwards, loop, total
from .symbols import LANES, Symbol, Variable, exp, lane, larger, where
from .tables import Table

NOW, NEXT = 0, 1  # h[t], h[t+1]
INVERSE, INVERSE_NEXT = 2, 3
ONE = 4
TRACE = 5  # the variance term of 2 dl/dlog h[t]
COLUMNS = 6


def fill_volatility(coef: Table, g: Table, periods: Any, length: Any, h: Table) -> Symbol:
    """Fill the volatility table from its regressors, and return the largest value of 1 / h[t]."""
    max_inverse, k, shared = Variable(0.0, h.kind), coef.length, h.kind != LANES
    h[periods].clear()
    for t in backwards(periods):
        log_h = total(coef[j] * (lane(g[t, j], 0) if shared else g[t, j]) for j in loop(k))
        active = length > t
        h[t, NOW] = where(active, exp(log_h), 0.0)
        h[t, INVERSE] = where(active, 1.0 / h[t, NOW], 0.0)
        h[t, NEXT] = h[t + 1, NOW]
        h[t, INVERSE_NEXT] = h[t + 1, INVERSE]
        h[t, ONE] = 1.0
        max_inverse.set(larger(h[t, INVERSE], max_inverse))
    return max_inverse
