"""Values that pile up where a normal variable's would not: at a limit, or at a series' ends."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import PanelStore, Shard

_LEAST_SHARE = 0.05  # of the values, at a limit
_FEWEST_AT_LIMIT = 10
_SHORTEST_RUN = 3  # values
_FALSE_ALARMS = 1e-3  # the chance that ordinary ties give some series so long a run


class Pile(NamedTuple):
    """Many values that are equal to a variable's least or greatest."""

    variable: int
    value: float
    is_floor: bool
    share: float
    is_left_again: bool  # series often come back from it, which they do not from padding


class Padding(NamedTuple):
    """Series that start or end with a run of one value, far longer than their other ties."""

    variable: int
    series: np.ndarray  # their positions
    longest: int  # values in a run
    is_at_end: bool  # of the series that has the longest


def find_piles(arrays: PanelArrays) -> list[Pile]:
    """Constant series do not count, nor do first values, which an index makes equal by design."""
    piles = []
    for j, column in enumerate(arrays.endog.T):
        moves = np.fmin.reduceat(column, arrays.offsets[:-1]) < np.fmax.reduceat(
            column, arrays.offsets[:-1]
        )
        seen = ~np.isnan(column) & (moves & (arrays.weight_or_ones > 0)).repeat(arrays.lengths)
        values, series = column[seen], arrays.row_series()[seen]
        is_later = series[1:] == series[:-1]
        before, after = values[:-1][is_later], values[1:][is_later]
        for is_floor, limit in (
            (True, values.min(initial=np.inf)),
            (False, values.max(initial=-np.inf)),
        ):
            count = np.count_nonzero(after == limit)
            if count >= max(_LEAST_SHARE * len(after), _FEWEST_AT_LIMIT):
                arrivals, departures = (
                    np.count_nonzero((a != limit) & (b == limit))
                    for a, b in ((before, after), (after, before))
                )
                is_left_again = bool(
                    min(arrivals, departures) > _LEAST_SHARE * max(arrivals, departures)
                )
                piles.append(
                    Pile(j, float(limit), is_floor, float(np.mean(values == limit)), is_left_again)
                )
    return piles


def find_padding(store: PanelStore) -> list[Padding]:
    found = []
    for j, counts in enumerate(np.concatenate(store.map(_shard_runs), axis=2)):
        head, tail, pairs, ties, continued = counts
        # The chance that a run goes on, from the ties between the ends of the series.
        in_panel = max((ties.sum() + 1) / (pairs.sum() + 2), continued.sum() / (ties.sum() + 2))
        chance = np.maximum(in_panel, ties / (pairs + 1))
        run = np.maximum(head, tail)
        is_padded = (run >= _SHORTEST_RUN) & (chance ** (run - 1.0) * len(run) < _FALSE_ALARMS)
        if len(series := np.flatnonzero(is_padded)):
            worst = series[run[series].argmax()]
            found.append(Padding(j, series, int(run[worst]), bool(tail[worst] >= head[worst])))
    return found


def _shard_runs(shard: Shard) -> np.ndarray:
    """(variables, 5, series)."""
    parts = [[_runs(piece, y) for y in piece.endog.T] for piece in shard.arrays.pieces()]
    return np.concatenate(parts, axis=2)


def _runs(arrays: PanelArrays, column: np.ndarray) -> np.ndarray:
    """For each series, the lengths of its first and last run of equal values; 0 if it is constant.

    Then, for the values between those runs: the number of consecutive pairs, of pairs that are
    tied, and of ties that follow a tie.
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
