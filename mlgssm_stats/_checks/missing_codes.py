"""Find codes for missing values, such as -999, without a model that they could distort."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import PanelStore

_FAR = 2  # a code's least distance from the other values, in units of their range


class MissingCode(NamedTuple):
    variable: int
    value: float
    cells: int  # how often the value occurs
    series: np.ndarray  # the positions of the series that contain it


def find_missing_codes(store: PanelStore) -> list[MissingCode]:
    """Return each variable's minimum or maximum if it is repeated and far from all other values."""
    outside = np.outer([-np.inf, np.inf], np.ones(len(store.summary.cells)))
    ends = _range_within(store, outside)
    low, high = _range_within(store, ends)
    is_far = (np.abs(ends - [low, high]) > _FAR * (high - low)) & (low < high)
    codes = []
    for side, variable in np.argwhere(is_far).tolist():
        value = float(ends[side, variable])
        counts = np.concatenate(store.map_pieces(_occurrences, variable, value))
        if counts.sum() > 1:
            codes.append(MissingCode(variable, value, int(counts.sum()), np.flatnonzero(counts)))
    return codes


def _range_within(store: PanelStore, limits: np.ndarray) -> np.ndarray:
    """Return each variable's minimum and maximum strictly between ``limits``, with shape (2, p)."""
    lows, highs = np.stack(store.map_pieces(_range, limits), axis=1)
    return np.array([lows.min(axis=0), highs.max(axis=0)])


def _range(arrays: PanelArrays, limits: np.ndarray) -> list[np.ndarray]:
    y = arrays.endog
    inside = (y > limits[0]) & (y < limits[1])
    return [y.min(0, initial=np.inf, where=inside), y.max(0, initial=-np.inf, where=inside)]


def _occurrences(arrays: PanelArrays, variable: int, value: float) -> np.ndarray:
    counts = np.add.reduceat(arrays.endog[:, variable] == value, arrays.offsets[:-1], dtype=int)
    return counts * (arrays.weight_or_ones > 0)
