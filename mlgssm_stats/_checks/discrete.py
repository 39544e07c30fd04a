"""Series that no normal distribution describes: constant, binary, or small counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._prediction.filtered import Filtered

_FEWEST_CONSTANT = 4  # values; rounding alone makes shorter series constant
_FEWEST_DISCRETE = 10  # values, to tell from one series alone
_SMALL_COUNT = 10  # the mean up to which a count is far from normal


class Discrete(NamedTuple):
    """The positions of the series of each kind, for one variable."""

    constant: np.ndarray
    binary: np.ndarray
    counts: np.ndarray


def find_discrete(filtered: Filtered) -> list[Discrete]:
    """For each variable."""
    facts = np.concatenate(filtered.store.map(_shard_facts), axis=1)
    if filtered.series_weights is not None:
        facts[0, filtered.series_weights == 0] = 0
    return [_sort_out(*facts[..., j]) for j in range(filtered.structure.k_endog)]


def _sort_out(
    count: np.ndarray,
    total: np.ndarray,
    between_ends: np.ndarray,
    fractions: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> Discrete:
    """A short series is judged by the company that it keeps."""
    has_values = count > 0
    moves, is_long = has_values & (low < high), count >= _FEWEST_DISCRETE
    is_binary = moves & (between_ends == 0)
    is_count = moves & (fractions == 0) & (low >= 0)
    ends = np.append(low[has_values], high[has_values])
    if not (np.array_equal(is_binary, moves) and len(np.unique(ends)) == 2):
        is_small = total <= _SMALL_COUNT * count
        if np.array_equal(is_count, moves) and 2 * is_small[moves].sum() >= moves.sum():
            is_binary[:] = False
        else:
            is_binary &= is_long
            is_count &= is_long & is_small
    is_constant = ~moves & (count >= _FEWEST_CONSTANT)
    return Discrete(*map(np.flatnonzero, (is_constant, is_binary, is_count & ~is_binary)))


def _shard_facts(shard: Shard) -> np.ndarray:
    return np.concatenate([_facts(piece) for piece in shard.arrays.pieces()], axis=1)


def _facts(arrays: PanelArrays) -> np.ndarray:
    """(arguments of ``_sort_out``, series, p)."""
    y, starts = arrays.endog, arrays.offsets[:-1]
    low, high = np.fmin.reduceat(y, starts), np.fmax.reduceat(y, starts)
    is_between = (y > low.repeat(arrays.lengths, axis=0)) & (
        y < high.repeat(arrays.lengths, axis=0)
    )
    seen = ~np.isnan(y)
    terms = seen, np.where(seen, y, 0), is_between, y > np.floor(y)
    return np.array([*(np.add.reduceat(term, starts, dtype=float) for term in terms), low, high])
