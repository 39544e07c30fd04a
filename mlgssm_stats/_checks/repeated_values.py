"""Find values that repeat at a floor or ceiling (censoring) or at a series' ends (padding)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import PanelStore

_MIN_SHARE = 0.05  # of the values that must equal a floor or ceiling
_FEWEST_AT_LIMIT = 10
_SHORTEST_RUN = 3  # values
_FALSE_ALARMS = 1e-3  # the chance that ordinary ties give some series so long a run


class Censoring(NamedTuple):
    """A floor or ceiling: a variable's minimum or maximum, which many of its values equal."""

    variable: int
    value: float
    is_floor: bool
    share: float
    is_left_again: bool  # series both reach and leave the limit, unlike padding


class Padding(NamedTuple):
    """Series that start or end with a run of one value, far longer than their other runs."""

    variable: int
    series: np.ndarray  # their positions
    longest: int  # the length of the longest run
    is_at_end: bool  # whether the longest run ends its series


def find_censoring(arrays: PanelArrays) -> list[Censoring]:
    """Return the floors and ceilings at which many values of a variable lie.

    Constant series do not count, nor do first values, which an index makes equal by design.
    """
    found, starts = [], arrays.offsets[:-1]
    for j, column in enumerate(arrays.endog.T):
        varies = np.fmin.reduceat(column, starts) < np.fmax.reduceat(column, starts)
        seen = ~np.isnan(column) & (varies & (arrays.weight_or_ones > 0)).repeat(arrays.lengths)
        values, series = column[seen], arrays.row_series()[seen]
        is_later = series[1:] == series[:-1]
        low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
        for is_floor, limit in ((True, low), (False, high)):
            at_limit = values == limit
            before, after = at_limit[:-1][is_later], at_limit[1:][is_later]
            if after.sum() >= max(_MIN_SHARE * len(after), _FEWEST_AT_LIMIT):
                arrivals, departures = (after & ~before).sum(), (before & ~after).sum()
                is_left = bool(min(arrivals, departures) > _MIN_SHARE * max(arrivals, departures))
                found.append(Censoring(j, float(limit), is_floor, float(at_limit.mean()), is_left))
    return found


def find_padding(store: PanelStore) -> list[Padding]:
    """Return, by variable, the series that start or end with an improbable run of one value."""
    found = []
    for j, counts in enumerate(np.concatenate(store.map_pieces(_runs_by_variable), axis=2)):
        head, tail, pairs, ties, continued = counts
        # The chance that a run continues, estimated from the interior of the series.
        in_panel = max((ties.sum() + 1) / (pairs.sum() + 2), continued.sum() / (ties.sum() + 2))
        chance = np.maximum(in_panel, ties / (pairs + 1))
        run = np.maximum(head, tail)
        is_padded = (run >= _SHORTEST_RUN) & (chance ** (run - 1.0) * len(run) < _FALSE_ALARMS)
        if len(series := np.flatnonzero(is_padded)):
            worst = series[run[series].argmax()]
            found.append(Padding(j, series, int(run[worst]), bool(tail[worst] >= head[worst])))
    return found


def _runs_by_variable(arrays: PanelArrays) -> list[np.ndarray]:
    return [_runs(arrays, column) for column in arrays.endog.T]


def _runs(arrays: PanelArrays, column: np.ndarray) -> np.ndarray:
    """Count each series' runs of equal values in one variable, with shape (5, series).

    The rows are the lengths of the first and last run (0 in a constant series), and, between those
    runs, the numbers of consecutive pairs, of tied pairs, and of ties that follow a tie.
    """
    size, seen = arrays.n_series, ~np.isnan(column)
    values = column[seen]
    count = np.add.reduceat(seen, arrays.offsets[:-1], dtype=int)
    is_tie = np.append(False, values[1:] == values[:-1])[: len(values)]
    is_tie[(np.cumsum(count) - count)[count > 0]] = False
    if not is_tie.any():
        return np.array([0 * count, 0 * count, np.maximum(count - 1, 0), 0 * count, 0 * count])
    starts = np.flatnonzero(~is_tie)
    lengths, series = np.diff(starts, append=len(values)), np.arange(size).repeat(count)[starts]
    is_first, is_last = (np.diff(series, prepend=-1) > 0), (np.diff(series, append=size) > 0)
    inner = ~is_first & ~is_last
    terms = (
        lengths * (is_first & ~is_last),
        lengths * (is_last & ~is_first),
        lengths * inner,
        (lengths - 1) * inner,
        np.maximum(lengths - 2, 0) * inner,
    )
    counts = np.array([np.bincount(series, term, size) for term in terms], dtype=int)
    return counts * (arrays.weight_or_ones > 0)
