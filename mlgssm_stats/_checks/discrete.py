"""Series that no normal distribution describes: constant, binary, or small counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._prediction.filtered import Filtered

_FEWEST_CONSTANT = 4  # values; rounding alone makes shorter series constant
_FEWEST_DISCRETE = 10  # values, to tell from one series alone
_FEW_LEVELS = 12  # distinct values in a whole panel, as those of transformed counts are
_SMALL_COUNT = 10  # the mean up to which a count is far from normal


class Discrete(NamedTuple):
    """The positions of the series of each kind, for one variable."""

    constant: np.ndarray
    binary: np.ndarray
    counts: np.ndarray


class _Facts(NamedTuple):
    """Each is (series,), for one variable."""

    values: np.ndarray  # their number
    total: np.ndarray
    between_ends: np.ndarray  # the number that are neither the series' least nor its greatest
    fractions: np.ndarray  # the number that are not whole
    low: np.ndarray
    high: np.ndarray


def find_discrete(filtered: Filtered) -> list[Discrete]:
    """For each variable."""
    facts = np.concatenate(filtered.store.map(_shard_facts), axis=1)
    if filtered.series_weights is not None:
        facts[0, filtered.series_weights == 0] = 0
    levels = zip(*filtered.store.map(_first_levels), strict=True)
    n_levels = [len(np.unique(np.concatenate(parts))) for parts in levels]
    return [_sort_out(_Facts(*facts[..., j]), count) for j, count in enumerate(n_levels)]


def _first_levels(shard: Shard) -> list[np.ndarray]:
    """Each variable's distinct values, or else enough of them to show that they are many."""
    found = []
    for column in shard.arrays.endog.T:
        for values in (column[:1000], column):
            levels = np.unique(values[~np.isnan(values)])[: _FEW_LEVELS + 1]
            if len(levels) > _FEW_LEVELS:
                break
        found.append(levels)
    return found


def _sort_out(facts: _Facts, n_levels: int) -> Discrete:
    """What holds for the whole panel holds for a short series too. Only a long one stands alone."""
    has_values = facts.values > 0
    moves = has_values & (facts.low < facts.high)
    constant = np.flatnonzero(~moves & (facts.values >= _FEWEST_CONSTANT))
    everyone, nobody = np.flatnonzero(moves), np.zeros(0, dtype=int)
    is_binary = moves & (facts.between_ends == 0)
    is_whole = moves & (facts.fractions == 0) & (facts.low >= 0)
    is_small = facts.total <= _SMALL_COUNT * facts.values

    ends = np.unique([facts.low[has_values], facts.high[has_values]])
    if is_binary[moves].all() and len(ends) == 2:
        return Discrete(constant, binary=everyone, counts=nobody)
    if is_whole[moves].all() and 2 * is_small[moves].sum() >= moves.sum():
        return Discrete(constant, binary=nobody, counts=everyone)
    if n_levels <= min(_FEW_LEVELS, facts.values.sum() / _FEWEST_DISCRETE):
        return Discrete(constant, binary=nobody, counts=everyone)
    is_long = facts.values >= _FEWEST_DISCRETE
    counts = np.flatnonzero(is_long & is_whole & is_small & ~is_binary)
    return Discrete(constant, np.flatnonzero(is_long & is_binary), counts)


def _shard_facts(shard: Shard) -> np.ndarray:
    return np.concatenate([_facts(piece) for piece in shard.arrays.pieces()], axis=1)


def _facts(arrays: PanelArrays) -> np.ndarray:
    """(fields of ``_Facts``, series, p)."""
    y, starts = arrays.endog, arrays.offsets[:-1]
    low, high = np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)
    is_between = (y > low.repeat(arrays.lengths, axis=0)) & (
        y < high.repeat(arrays.lengths, axis=0)
    )
    seen = ~np.isnan(y)
    terms = seen, np.where(seen, y, 0), is_between, y > np.floor(y)
    return np.array([*(np.add.reduceat(term, starts, dtype=float) for term in terms), low, high])
