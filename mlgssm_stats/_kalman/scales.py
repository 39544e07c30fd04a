"""The density of a series whose scale s has been integrated out.

With m values whose weighted sum of squares is Q, the normal density has the factor exp(-Q / 2).
An unknown scale replaces it by the mean of s^(-m/2) exp(-Q / 2s). Below, a = df / 2, c = m / 2 and
q = Q / 2. The forms stay accurate as df goes to infinity, where they reach the normal density.
"""

from __future__ import annotations

import math
from typing import Any

from .compile import inner
from .tables import keep_loops_rolled

# Rows of the table that ``integrate_scale`` works in.
SQUARES, CELLS = 0, 1  # it is given Q and m,
LOG_FACTOR, PRECISION, DF_SCORE = 2, 3, 4  # and finds the log of that mean, E[1 / s], and dl/ddf
ROWS = 5
# Columns of what it keeps for each m.
KNOWN, LOG_CONSTANT, LOG_GROWTH, SLOPE = range(4)
CONSTANTS = 4

_LARGE = 30.0  # from here on the asymptotic series below are exact to rounding
_SMALL = 1e-3  # and up to here the Taylor series is


@inner
def _stirling_remainder(x: float) -> float:
    y = 1 / (x * x)
    return (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y / 1680))) / x


@inner
def _log_gamma_ratio(a: float, c: float) -> float:
    """log(gamma(a + c) / gamma(a)) - c log(a)."""
    if a < _LARGE:
        return math.lgamma(a + c) - math.lgamma(a) - c * math.log(a)
    leading = (a + c - 0.5) * math.log1p(c / a) - c
    return leading + _stirling_remainder(a + c) - _stirling_remainder(a)


@inner
def _digamma_remainder(x: float) -> float:
    """digamma(x) - log(x) + 1 / 2x."""
    z = x
    steps = 0.0
    while z < _LARGE:
        steps += 1 / z
        z += 1
    y = 1 / (z * z)
    series = -y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))
    return series + (math.log(z / x) + (0.5 / x - 0.5 / z) - steps)


@inner
def _find_constants(a: float, c: float, constants: Any) -> None:
    constants[KNOWN] = 1.0
    if a == 0:
        constants[LOG_CONSTANT] = math.lgamma(c)
    else:
        constants[LOG_CONSTANT] = _log_gamma_ratio(a, c)
        constants[LOG_GROWTH] = math.log1p(c / a)
        remainders = _digamma_remainder(a + c) - _digamma_remainder(a)
        constants[SLOPE] = c / (2 * a * (a + c)) + remainders


@inner
def integrate_scale(df: float, table: Any, by_cells: Any) -> None:
    """For each column of the table. df is infinite for a scale of 1, and 0 for a fixed scale.

    ``by_cells`` starts as zeros, and keeps what depends on m alone in its row m.
    """
    keep_loops_rolled()
    a = df / 2
    for i in range(table.shape[1]):
        q, c = table[SQUARES, i] / 2, table[CELLS, i] / 2
        log_factor, precision, df_score = -q, 1.0, 0.0
        if c > 0 and a != math.inf:
            constants = by_cells[int(table[CELLS, i])]
            if not constants[KNOWN]:
                _find_constants(a, c, constants)
            precision = (a + c) / (a + q)
            if a == 0:
                log_factor = constants[LOG_CONSTANT] - c * math.log(q)
            else:
                growth = math.log1p(q / a)
                log_factor = constants[LOG_CONSTANT] - (a + c) * growth
                x = (c - q) / (a + q)  # the precision less 1
                misfit = constants[LOG_GROWTH] - growth - x  # log(1 + x) - x
                if abs(x) < _SMALL:
                    misfit = -x * x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5))))
                df_score = (constants[SLOPE] + misfit) / 2
        table[LOG_FACTOR, i] = log_factor
        table[PRECISION, i] = precision
        table[DF_SCORE, i] = df_score
