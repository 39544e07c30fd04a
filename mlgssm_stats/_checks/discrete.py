"""Find series that are far from normal because they are constant, binary or small counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._prediction.filtered import Filtered

_FEWEST_CONSTANT = 4  # values; rounding alone makes shorter series constant
_FEWEST_DISCRETE = 10  # values that a series needs to be judged without the rest of the panel
_FEW_LEVELS = 12  # a panel with so few distinct values holds counts, perhaps transformed
_SMALL_COUNT = 10  # the mean up to which a count is far from normal


class Discrete(NamedTuple):
    """The positions of the constant, binary and count series, for one variable."""

    constant: np.ndarray
    binary: np.ndarray
    counts: np.ndarray


class _Tallies(NamedTuple):
    """Counts and extremes of each series' values in one variable, each with shape (series,)."""

    values: np.ndarray  # their number
    total: np.ndarray
    between_ends: np.ndarray  # the number that are neither the series' least nor its greatest
    fractions: np.ndarray  # the number that are not whole
    low: np.ndarray
    high: np.ndarray


def find_discrete(filtered: Filtered) -> list[Discrete]:
    """Return the constant, binary and count series of each outcome variable."""
    tallies = np.concatenate(filtered.store.map_pieces(_tally), axis=1)
    tallies[0, filtered.series_weights == 0] = 0
    levels = zip(*filtered.store.map(_first_levels), strict=True)
    n_levels = [len(np.unique(np.concatenate(parts))) for parts in levels]
    return [_classify(_Tallies(*tallies[..., j]), count) for j, count in enumerate(n_levels)]


def _first_levels(shard: Shard) -> list[np.ndarray]:
    """Return each variable's distinct values, or just enough to show that there are many."""
    found = []
    for column in shard.arrays.endog.T:
        for values in (column[:1000], column):
            levels = np.unique(values[~np.isnan(values)])[: _FEW_LEVELS + 1]
            if len(levels) > _FEW_LEVELS:
                break
        found.append(levels)
    return found


def _classify(tallies: _Tallies, n_levels: int) -> Discrete:
    """Classify series as constant, binary or counts, judging short ones by the whole panel."""
    has_values = tallies.values > 0
    varies = has_values & (tallies.low < tallies.high)
    constant = np.flatnonzero(~varies & (tallies.values >= _FEWEST_CONSTANT))
    all_varying, none = np.flatnonzero(varies), np.zeros(0, dtype=int)
    is_binary = varies & (tallies.between_ends == 0)
    is_whole = varies & (tallies.fractions == 0) & (tallies.low >= 0)
    is_small = tallies.total <= _SMALL_COUNT * tallies.values

    ends = np.unique([tallies.low[has_values], tallies.high[has_values]])
    if is_binary[varies].all() and len(ends) == 2:
        return Discrete(constant, binary=all_varying, counts=none)
    if is_whole[varies].all() and 2 * is_small[varies].sum() >= varies.sum():
        return Discrete(constant, binary=none, counts=all_varying)
    if n_levels <= min(_FEW_LEVELS, tallies.values.sum() / _FEWEST_DISCRETE):
        return Discrete(constant, binary=none, counts=all_varying)
    is_long = tallies.values >= _FEWEST_DISCRETE
    counts = np.flatnonzero(is_long & is_whole & is_small & ~is_binary)
    return Discrete(constant, np.flatnonzero(is_long & is_binary), counts)


def _tally(arrays: PanelArrays) -> np.ndarray:
    """Return counts and extremes of each series' values, with shape (statistics, series, p)."""
    y, starts = arrays.endog, arrays.offsets[:-1]
    low, high = np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)
    series = arrays.row_series()
    is_between = (y > low[series]) & (y < high[series])
    seen = ~np.isnan(y)
    terms = seen, np.where(seen, y, 0), is_between, y > np.floor(y)
    return np.array([*(np.add.reduceat(term, starts, dtype=float) for term in terms), low, high])
