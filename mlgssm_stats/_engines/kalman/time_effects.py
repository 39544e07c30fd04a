"""Time effects in the kernel: a mean for each calendar period. Series may start at any period."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from .block import Block
from .flow import loop, rolled, when
from .symbols import LANES, WIDTH, Symbol, Variable, integer, lane, present, smaller, where
from .tables import Table
from .volatility import INVERSE


def _cohorts(block: Block, entry: Symbol, calendar: Any) -> Iterator[tuple[Any, Any, Symbol]]:
    """Loop over series that start together, yielding each row t, its period, and their lanes."""
    left = Variable(where(calendar > 0, 1.0, 0.0), LANES)
    for at in loop(where(calendar > 0, rolled(WIDTH), 0)):
        with when(lane(left, at) > 0):
            together = entry == lane(entry, at)
            left -= together
            start = integer(lane(entry, at))
            for t in loop(smaller(block.span.periods, calendar - start)):
                yield t, start + t, together


def subtract_time_effects(block: Block, entry: Symbol, path: Table) -> None:
    for t, period, together in _cohorts(block, entry, path.length):
        for j in loop(block.cluster.p):
            block.rows[t, j] -= where(together, path[period, j], 0.0)


def add_time_effect_statistics(
    block: Block,
    entry: Symbol,
    y: Table,
    calendar: Any,
    weights: tuple[Symbol, Symbol],
    add: Callable[[list[Any], Any, Symbol], None],
) -> None:
    """Add each observed cell's score, count and precision to the sums for the time effects.

    ``weights`` are the posterior weights without and with the factor E[1 / s].
    ``add(values, index, lanes)`` stores the three values of one cell.
    """
    share, scaled = weights
    for t, period, together in _cohorts(block, entry, calendar):
        inverse = block.gains.volatility(t, INVERSE)
        for j in loop(block.cluster.p):
            values = [scaled * block.rows[t, j], share, scaled * inverse]
            add(values, period * block.cluster.p + j, together & present(y[t, j]))
