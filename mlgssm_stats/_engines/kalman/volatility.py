"""A volatility h[t] = exp(coef g[t]) that multiplies the noise covariances of period t.

Its table has a row for each period and one more, with the columns below. After a series' end h and
its inverse are both 0, so the state that follows the last row lacks the shock of that period.
"""

from __future__ import annotations

from typing import Any

from .flow import backwards, loop, total
from .symbols import Symbol, Variable, exp, larger, narrow, where
from .tables import Table

NOW, NEXT = 0, 1  # h[t], h[t+1]
INVERSE, INVERSE_NEXT = 2, 3
ONE = 4
TRACE = 5  # the variance term of 2 dl/dlog h[t]
COLUMNS = 6


def fill_volatility(coef: Table, g: Table, periods: Any, length: Any, h: Table) -> Symbol:
    """Return the largest 1 / h, that of the calmest period."""
    calmest = Variable(0.0, h.kind)
    h[periods].clear()
    for t in backwards(periods):
        log_h = total(coef[j] * narrow(g[t, j], h.kind) for j in loop(coef.length))
        alive = length > t
        h[t, NOW] = where(alive, exp(log_h), 0.0)
        h[t, INVERSE] = where(alive, 1.0 / h[t, NOW], 0.0)
        h[t, NEXT] = h[t + 1, NOW]
        h[t, INVERSE_NEXT] = h[t + 1, INVERSE]
        h[t, ONE] = 1.0
        calmest.set(larger(h[t, INVERSE], calmest))
    return calmest
