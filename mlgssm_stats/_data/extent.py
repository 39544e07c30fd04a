"""The magnitude and variation of each column of a panel, for checks of numerical range."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .arrays import PanelArrays
from .store import PanelStore, Shard
from .summary import ROUNDING, changes_of

_NEGLIGIBLE = 1e-4  # of a typical change; a tenth of the least standard deviation of any fit


class Spread(NamedTuple):
    """The mean and standard deviations of each column, in units of its largest absolute value."""

    mean: np.ndarray
    whole: np.ndarray  # the overall standard deviation
    within: np.ndarray  # the standard deviation about each series' mean


class Steps(NamedTuple):
    """A comparison of each outcome's one-step changes with the rounding error of its values."""

    clear: np.ndarray  # how many changes exceed the rounding error of their values
    faint: np.ndarray  # how many do not, where that rounding could hide a change that matters
    distance: np.ndarray  # the largest distance of a series from the origin, over its mean change


def largest(store: PanelStore, fields: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Return the largest absolute value in each column of the named arrays; 0 if it is empty."""
    by_field = zip(*store.map(_largest, fields), strict=True)
    return {field: np.max(parts, axis=0) for field, parts in zip(fields, by_field, strict=True)}


def _largest(shard: Shard, fields: tuple[str, ...]) -> list[np.ndarray]:
    columns = (getattr(shard.arrays, field).T for field in fields)
    return [
        np.array([max(np.fmax.reduce(c, initial=0), -np.fmin.reduce(c, initial=0)) for c in table])
        for table in columns
    ]


def spread(store: PanelStore, field: str, largest: np.ndarray) -> Spread:
    """Return each column's mean and its overall and within-series standard deviations."""
    # A power of 2 divides without rounding, so a constant column has no spread at all.
    unit = np.ldexp(1.0, np.frexp(largest)[1])
    count, mean, between, within = np.array(store.map_pieces(_sums, field, unit)).swapaxes(0, 1)
    total = np.maximum(count.sum(axis=0), 1)
    first = mean[count.argmax(axis=0), np.arange(len(unit))]
    offset = (count * (mean - first)).sum(axis=0) / total
    squares = between + within + count * np.square(mean - first - offset)
    sizes = first + offset, np.sqrt(squares.sum(0) / total), np.sqrt(within.sum(0) / total)
    return Spread(*(size * unit / np.where(largest > 0, largest, 1) for size in sizes))


def _sums(arrays: PanelArrays, field: str, unit: np.ndarray) -> np.ndarray:
    """Return counts, means, and sums of squares between and within series, as (4, columns)."""
    table = getattr(arrays, field)
    starts = np.arange(arrays.n_series) if field == "membership" else arrays.offsets[:-1]
    return np.transpose([_column_sums(table[:, j] / unit[j], starts) for j in range(len(unit))])


def _column_sums(values: np.ndarray, starts: np.ndarray) -> tuple[float, float, float, float]:
    """Return one column's count, mean, and between- and within-series sums of squares."""
    # Deviations are taken from a value of each series, and so are exact where they are small.
    lengths = np.diff(starts, append=len(values))
    count = np.add.reduceat(~np.isnan(values), starts, dtype=int)
    anchor = np.nan_to_num(np.fmax.reduceat(values, starts))
    deviation = np.nan_to_num(values - anchor.repeat(lengths))
    series_mean = np.add.reduceat(deviation, starts) / np.maximum(count, 1)
    within = deviation @ deviation - count @ series_mean**2
    first = anchor[count.argmax()]
    means = anchor - first + series_mean
    mean = count @ means / max(count.sum(), 1)
    return count.sum(), first + mean, count @ np.square(means - mean), max(within, 0)


def steps(store: PanelStore, origin: np.ndarray, typical: np.ndarray) -> Steps:
    """Count each outcome's one-step changes that do and do not exceed its rounding error.

    A change is ignored if both it and the rounding error are negligible beside the series' mean
    change, or beside the ``typical`` change (p,) if that is larger. Arithmetic on data with few
    decimals leaves many such changes between values that are meant to be equal.
    """
    clear, faint, distance = np.array(store.map_pieces(_steps, origin, typical)).swapaxes(0, 1)
    return Steps(clear.sum(axis=0), faint.sum(axis=0), distance.max(axis=0))


def _steps(arrays: PanelArrays, origin: np.ndarray, typical: np.ndarray) -> Steps:
    change, starts = np.abs(changes_of(arrays)), arrays.offsets[:-1]
    rounding = ROUNDING * np.abs(arrays.endog)
    negligible = _NEGLIGIBLE * np.maximum(arrays.series_means(change), typical)
    change[np.maximum(change, rounding) < negligible.repeat(arrays.lengths, axis=0)] = 0
    is_clear = change > rounding
    moved = np.add.reduceat(np.where(is_clear, change, 0), starts)
    level = np.add.reduceat(np.where(is_clear, np.abs(arrays.endog - origin), 0), starts)
    with np.errstate(over="ignore"):
        distance = level / np.where(moved > 0, moved, np.inf)
    clear = is_clear.sum(axis=0)
    return Steps(clear, (change > 0).sum(axis=0) - clear, distance.max(axis=0))
