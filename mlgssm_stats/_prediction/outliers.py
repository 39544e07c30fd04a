"""Find outliers, the values that lie far from what the rest of their series predicts.

First the worst cell of each series is set aside, again and again, as long as it stands out by a
robust scale. Then each candidate is judged by its distribution given the cells that are left, and
the plausible ones go back. So outliers neither mask each other nor implicate their neighbours.
Ordinary values of a discrete variable go back too, as do the steps of an episode that stays.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common.arguments import number
from .._data.arrays import PanelArrays, ranges
from .._data.store import PanelStore, Shard
from .._engines.gaussian import with_noise_as_state
from .._engines.protocol import Engine
from .._model.extended_effects import ExtendedEffects
from .._model.prior import Prior
from .._panel import PanelIndex
from .family_outliers import improbable_cells
from .mixture import Mixture
from .outlier_candidates import set_aside
from .plausible_values import departures, is_in_episode, is_ordinary_level, ordinary_limits
from .traverse import MixtureStates, by_row

_LEAST_THRESHOLD = 2.0  # below it, setting cells aside would shrink the scale without end
_MOST_THRESHOLD = 30.0  # probabilities underflow not far beyond


class Outliers(NamedTuple):
    """The outliers of a panel, in the order of the data. Each array has one entry per outlier."""

    series: np.ndarray  # places among the series as given, with those that were left out
    period: np.ndarray
    variable: np.ndarray
    value: np.ndarray
    expected: np.ndarray
    z: np.ndarray
    time: np.ndarray  # on an even grid, the period again

    def table(self, index: PanelIndex) -> pd.DataFrame:
        p = len(index.variables)
        rows = replace(index, series=index.given_series).long_index(self.series, self.time, p > 1)
        cells = rows[np.arange(len(self.series)) * p + self.variable]
        return pd.DataFrame({"value": self.value, "expected": self.expected, "z": self.z}, cells)

    def joined(self, other: Outliers) -> Outliers:
        both = Outliers(*map(np.concatenate, zip(self, other, strict=True)))
        order = np.lexsort((both.variable, both.period, both.series))
        return Outliers(*(column[order] for column in both))

    def taken_out(self, store: PanelStore, index: PanelIndex) -> PanelStore:
        """Return the data with the outliers replaced by missing values."""
        positions = np.searchsorted(index.kept, self.series)
        return store.edited(_blanked, positions, self.period, self.variable)


def _blanked(
    arrays: PanelArrays, series: np.ndarray, period: np.ndarray, variable: np.ndarray
) -> PanelArrays:
    endog = arrays.endog.copy()
    endog[arrays.offsets[series] + period - arrays.entry[series], variable] = np.nan
    return replace(arrays, endog=endog)


def read_threshold(threshold: float) -> float:
    if not _LEAST_THRESHOLD <= number(threshold, "threshold") <= _MOST_THRESHOLD:
        raise ValueError(
            f"threshold is in standard deviations, and must lie between {_LEAST_THRESHOLD:g} and "
            f"{_MOST_THRESHOLD:g}, not {threshold}."
        )
    return float(threshold)


def find_outliers(
    store: PanelStore, index: PanelIndex, engine: Engine, prior: Prior, threshold: float
) -> Outliers:
    """Find the values of a panel whose normal score, given their series, exceeds ``threshold``."""
    limits = ordinary_limits(store.map(departures))
    sizes, parts = zip(*store.map(_in_shard, engine, prior, threshold, limits), strict=True)
    found = Outliers(*map(np.concatenate, zip(*parts, strict=True)))
    before = np.repeat(np.cumsum(sizes) - sizes, [len(part.series) for part in parts])
    return found._replace(series=index.kept[found.series + before])


def _in_shard(
    shard: Shard, engine: Engine, prior: Prior, threshold: float, limits: np.ndarray
) -> tuple[int, Outliers]:
    return shard.arrays.n_series, outliers_of_shard(shard, engine, prior, threshold, limits)


def outliers_of_shard(
    shard: Shard, engine: Engine, prior: Prior, threshold: float, limits: np.ndarray | None = None
) -> Outliers:
    """Find the outliers of one shard, with its series numbered from 0.

    ``limits`` are the ``ordinary_limits`` of the whole panel, and by default those of the shard.
    """
    arrays = shard.arrays
    if engine.family.is_gaussian:
        limits = ordinary_limits([departures(shard)]) if limits is None else limits
        is_outlier, expected, z = _far_cells(arrays, engine, prior, threshold, limits)
    else:
        is_outlier, expected, z = improbable_cells(arrays, engine, prior, threshold)
    rows, variable = np.nonzero(is_outlier)
    keys = arrays.row_series()[rows], arrays.row_periods()[rows], variable
    columns = arrays.endog[is_outlier], expected[is_outlier], z[is_outlier]
    return Outliers(*keys, *columns, arrays.row_times()[rows])


def _far_cells(
    arrays: PanelArrays, engine: Engine, prior: Prior, threshold: float, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return flags (rows, p) of the outliers, and the cells' expected values and normal scores."""
    with np.errstate(all="ignore"):  # what is left of a series may have no scale, which gives NaN
        aside, shifts = set_aside(arrays, engine, prior, threshold)
        aside &= ~is_ordinary_level(arrays, limits)
        values = arrays.endog - shifts
        expected, z = np.zeros((2, *values.shape))
        series = np.flatnonzero(_any_by_series(arrays, aside))
        while len(series):
            rows = ranges(arrays.offsets[series], arrays.lengths[series])
            part = replace(arrays.take(series), endog=np.where(aside[rows], np.nan, values[rows]))
            at, variable = np.nonzero(aside[rows])
            cells = rows[at], variable
            mixture = _distribution(part, engine, prior, at, variable)
            expected[cells], z[cells] = mixture.mean, mixture.normal_score(values[cells])
            returned = np.zeros(aside.shape, dtype=bool)
            returned[cells] = ~(np.abs(z[cells]) > threshold)
            net = _net_of_mean(arrays.take(series), engine, at, mixture)
            returned[rows] |= is_in_episode(part, net, aside[rows] & ~returned[rows], threshold)
            aside &= ~returned
            has_changed = _any_by_series(arrays, returned)
            series = np.flatnonzero(has_changed & _any_by_series(arrays, aside))
    return aside, expected + shifts, z


def _net_of_mean(
    arrays: PanelArrays, engine: Engine, rows: np.ndarray, mixture: Mixture
) -> np.ndarray:
    """Return the outcomes less the trend, regressors and time effects of the likeliest cluster.

    The clusters' probabilities come from ``mixture``, the distribution of some cells in ``rows``.
    """
    series, cluster = arrays.row_series(), np.zeros(arrays.n_series, dtype=int)
    cluster[series[rows]] = mixture.weight.argmax(axis=-1)
    mean = engine.by_row(arrays).obs_mean + np.zeros(arrays.endog.shape)
    return arrays.endog - mean[cluster[series], np.arange(len(series))]


def _any_by_series(arrays: PanelArrays, flags: np.ndarray) -> np.ndarray:
    return np.logical_or.reduceat(flags.any(axis=1), arrays.offsets[:-1])


def _distribution(
    arrays: PanelArrays, engine: Engine, prior: Prior, rows: np.ndarray, variable: np.ndarray
) -> Mixture:
    """Return the distribution of some missing cells given the observed values of their series."""
    effects = ExtendedEffects.certain(engine.matrices["time_effects"])
    engine = with_noise_as_state(engine)
    parts = by_row(Shard(arrays), engine, prior, MixtureStates.smoothed, effects, smooth=True)
    return Mixture(*(part[rows, variable] for part in np.broadcast_arrays(*parts)))
