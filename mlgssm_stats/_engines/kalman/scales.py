"""The density of a series whose scale s has been integrated out.

With m values whose weighted sum of squares is Q, the normal density has the factor exp(-Q / 2).
An unknown scale replaces it by the mean of s^(-m/2) exp(-Q / 2s). Below, a = df / 2, c = m / 2 and
q = Q / 2. The forms stay accurate as df goes to infinity, where they reach the normal density.
"""

from __future__ import annotations

import math

from .flow import loop, rolled, total, when
from .symbols import WIDTH, Symbol, integer, larger, lgamma, log, log1p, where
from .tables import Table

# Rows of the table that ``integrate_scale`` works in.
SQUARES, CELLS = 0, 1  # its inputs: Q and m
LOG_FACTOR, PRECISION, DF_SCORE = 2, 3, 4  # its outputs: the log of the mean, E[1 / s], dl/ddf
ROWS = 5
# Columns of the table of constants, which has a row for each m.
KNOWN, LOG_CONSTANT, LOG_GROWTH, SLOPE = range(4)
CONSTANTS = 4

_LARGE = 30.0  # from here on the asymptotic series below are exact to rounding
_SMALL = 1e-3  # up to here the Taylor series of log(1 + x) - x is exact to rounding


def _stirling_remainder(x: Symbol) -> Symbol:
    y = 1 / (x * x)
    return (1 / 12 - y * (1 / 360 - y * (1 / 1260 - y / 1680))) / x


def _log_gamma_ratio(a: Symbol, c: Symbol) -> Symbol:
    """Return log(gamma(a + c) / gamma(a)) - c log(a), accurately even for a large a."""
    leading = (a + c - 0.5) * log1p(c / a) - c
    asymptotic = leading + _stirling_remainder(a + c) - _stirling_remainder(a)
    return where(a < _LARGE, lgamma(a + c) - lgamma(a) - c * log(a), asymptotic)


def _digamma_remainder(x: Symbol) -> Symbol:
    """Return digamma(x) - log(x) + 1 / 2x, by a recurrence and the asymptotic series."""
    count = integer(larger(_LARGE + 1 - x, 0.0))
    steps, z = total(1 / (x + step) for step in loop(count)), x + count
    y = 1 / (z * z)
    series = -y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))
    return series + (log(z / x) + (0.5 / x - 0.5 / z) - steps)


def _find_constants(a: Symbol, c: Symbol, constants: Table) -> None:
    constants[KNOWN] = 1.0
    constants[LOG_CONSTANT] = lgamma(c)
    with when(a != 0):
        constants[LOG_CONSTANT] = _log_gamma_ratio(a, c)
        constants[LOG_GROWTH] = log1p(c / a)
        remainders = _digamma_remainder(a + c) - _digamma_remainder(a)
        constants[SLOPE] = c / (2 * a * (a + c)) + remainders


def integrate_scale(df: Symbol, scale: Table, by_cells: Table) -> None:
    """Integrate each series' scale out of its density, and fill the output rows of ``scale``.

    df is infinite for a scale of 1, and 0 for a fixed scale. ``by_cells`` starts as zeros, and
    caches in row m the constants that depend on the number of values m alone.
    """
    a, table = df / 2, scale.by_lane
    scale[LOG_FACTOR], scale[PRECISION], scale[DF_SCORE] = -scale[SQUARES] / 2, 1.0, 0.0
    for i in loop(rolled(WIDTH)):
        q, c = table[SQUARES, i] / 2, table[CELLS, i] / 2
        with when((c > 0) & (a != math.inf)):
            constants = by_cells[integer(table[CELLS, i])]
            with when(constants[KNOWN] == 0):
                _find_constants(a, c, constants)
            table[PRECISION, i] = (a + c) / (a + q)
            with when(a == 0):
                table[LOG_FACTOR, i] = constants[LOG_CONSTANT] - c * log(q)
            with when(a != 0):
                growth = log1p(q / a)
                table[LOG_FACTOR, i] = constants[LOG_CONSTANT] - (a + c) * growth
                x = (c - q) / (a + q)  # the precision less 1
                taylor = -x * x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x * (1 / 5))))
                excess = where(abs(x) < _SMALL, taylor, constants[LOG_GROWTH] - growth - x)
                table[DF_SCORE, i] = (constants[SLOPE] + excess) / 2  # excess is log(1 + x) - x
