"""Recognise values that a normal model finds unlikely, but that are not outliers.

One kind is an ordinary value of a discrete variable. Among sparse counts a 2 may lie many standard
deviations from a series of zeros, although the panel is full of them. The other kind is a step in
an episode that stays in the data, such as a month of the recovery from a leap in unemployment.
"""

from __future__ import annotations

import numpy as np

from .._data.arrays import PanelArrays, ranges
from .._data.store import Shard
from .outlier_candidates import MEDIAN_DEVIATION

_MOST_LEVELS = 10  # distinct values of a discrete series
_FEWEST_DEPARTURES = 5  # cells, from which a panel's ordinary departures can be told
_NEXT_LEVEL = 1.5  # a departure up to this multiple of an ordinary one, plus a step, is ordinary
_EPISODE = 6  # values to either side of a cell, among which a leap is looked for
_HIGHEST_PEAK = 2.0  # how far it may overshoot its neighbours, in heights of the episode that stays
_MILD_LEAP = 2.0  # robust standard deviations of a series' changes


def departures(shard: Shard) -> list[np.ndarray]:
    """Tabulate each variable's non-zero distances from discrete series' medians, with counts."""
    arrays = shard.arrays
    by_variable = (_departures(arrays, values) for values in arrays.endog.T)
    return [np.array(np.unique(sizes[sizes > 0], return_counts=True)) for sizes in by_variable]


def ordinary_limits(by_shard: list[list[np.ndarray]]) -> np.ndarray:
    """Return each variable's largest ordinary distance from the median of a discrete series.

    That is the last before the panel's distances have a wide gap, or zero if there are hardly any.
    """
    limits = []
    for parts in zip(*by_shard, strict=True):
        sizes, counts = np.hstack(parts)
        order = np.argsort(sizes)
        sizes, so_far = sizes[order], counts[order].cumsum()
        if counts.sum() < _FEWEST_DEPARTURES:
            limits.append(0.0)
            continue
        step = sizes[np.searchsorted(so_far, so_far[-1] / 4)]  # the lower quartile
        ends = (np.append(sizes[1:], np.inf) > _NEXT_LEVEL * sizes + step) & (sizes >= step)
        limits.append(sizes[ends.argmax()])
    return np.array(limits)


def is_ordinary_level(arrays: PanelArrays, limits: np.ndarray) -> np.ndarray:
    """Flag the values of discrete series whose distance from the median is within the limits."""
    return np.column_stack([_departures(arrays, values) for values in arrays.endog.T]) <= limits


def _departures(arrays: PanelArrays, values: np.ndarray) -> np.ndarray:
    """Return each value's distance from its series' median, or NaN if the series is not discrete.

    A series is discrete if it has few distinct values, and on average repeats each.
    """
    found, starts = np.full(len(values), np.nan), arrays.offsets[:-1]
    has_ties = np.logical_or.reduceat(np.diff(values, append=np.nan) == 0, starts)
    lengths = arrays.lengths[has_ties]  # only these are sorted, which spares continuous panels
    if not len(lengths):
        return found
    rows, starts = ranges(starts[has_ties], lengths), lengths.cumsum() - lengths
    rising = values[rows][np.lexsort((values[rows], np.repeat(starts, lengths)))]
    count = np.add.reduceat(~np.isnan(rising), starts, dtype=int)
    is_new = np.diff(rising, prepend=np.nan) > 0
    is_new[starts] = True
    levels = np.add.reduceat(is_new, starts, dtype=int)
    is_discrete = levels <= np.minimum(_MOST_LEVELS, count / 2)
    median = np.where(is_discrete, rising[starts + np.maximum(count - 1, 0) // 2], np.nan)
    found[rows] = np.abs(values[rows] - median.repeat(lengths))
    return found


def is_in_episode(
    arrays: PanelArrays, values: np.ndarray, aside: np.ndarray, threshold: float
) -> np.ndarray:
    """Flag the candidate outliers that are part of a leap that would remain if they were removed.

    A cell's neighbours are the nearest values that stay. A cell is flagged if it lies between them
    and the series leaps nearby. The peak of an episode is flagged too: a neighbour leaps by
    ``threshold`` robust standard deviations, and the cell is not out of proportion to the episode.
    """
    flags = np.zeros(aside.shape, dtype=bool)
    rows, variables = np.nonzero(aside)
    for series, j in np.unique([arrays.row_series()[rows], variables], axis=1).T:
        span = slice(*arrays.offsets[series : series + 2])
        flags[span, j] = _in_episode(values[span, j], aside[span, j], threshold)
    return flags


def _in_episode(values: np.ndarray, aside: np.ndarray, threshold: float) -> np.ndarray:
    """Flag the candidate outliers of one variable of one series that are part of a lasting leap."""
    flags = np.zeros(len(values), dtype=bool)
    kept = np.flatnonzero(~aside & ~np.isnan(values))
    steps = np.abs(np.diff(values[kept]))
    if not steps.any():
        return flags
    sd = np.median(steps[steps > 0]) / MEDIAN_DEVIATION
    cells = kept[0] + np.flatnonzero(aside[kept[0] : kept[-1]])
    at = np.searchsorted(kept, cells) - 1  # the step that passes over each cell
    before, after = values[kept[at]], values[kept[at + 1]]
    overshoot = np.abs(values[cells] - np.median([before, values[cells], after], axis=0))

    def around(table: np.ndarray, reach: int) -> np.ndarray:
        return table.take(at[:, None] + np.arange(-reach, reach + 1), mode="clip")

    is_between = (overshoot == 0) & (around(steps, _EPISODE).max(axis=1) > _MILD_LEAP * sd)
    is_at_leap = around(steps, 1).max(axis=1) > threshold * sd
    height = np.ptp(around(values[kept], _EPISODE), axis=1)
    flags[cells] = is_between | (is_at_leap & (overshoot < _HIGHEST_PEAK * height))
    return flags
