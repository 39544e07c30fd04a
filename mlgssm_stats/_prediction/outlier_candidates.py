"""Set aside the cells that may be outliers, worst first, and tell them from shifts in level.

A cell's deletion residual is u / sqrt(D), with u = V^-1 e and D the diagonal of V^-1. A shift makes
large ones on both sides of it. So the worst cell competes, by the likelihood that each would gain,
with short runs of cells beside it and with a shift (as in Chen and Liu, 1993).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._common.linalg import TINY
from .._data.arrays import PanelArrays, ranges
from .._data.store import Shard
from .._engines.protocol import Engine
from .._model.prior import Prior
from .traverse import MixtureStates, each_batch

_MOST_ASIDE = 1 / 3  # of a series' values
MEDIAN_DEVIATION = ndtri(0.75)  # of a standard normal
_ENDLESS = 10**9
_LONGEST_RUN = 3  # periods; a longer one is two shifts
# The periods [start, stop) that may be off, counted from the worst cell. The first is that cell.
_RUNS = [(0, 1)] + [
    run
    for length in range(1, _LONGEST_RUN + 1)
    for run in ((0, length), (1, 1 + length), (-length, 0), (1 - length, 1))
    if run != (0, 1)
]
_SHIFTS = [(0, _ENDLESS), (1, _ENDLESS), (-_ENDLESS, 0), (-_ENDLESS, 1)]
_TIE = 1e-6  # relative; near a series' end a shift and a run are the same cells, and the run wins


class _Worst(NamedTuple):
    """The cell that stands out in each of some series, under the series' likeliest cluster."""

    series: np.ndarray
    cluster: np.ndarray
    variable: np.ndarray
    unit: np.ndarray  # 1 / sqrt(D)
    # The others are (series, runs and shifts), with periods counted from the series' entry.
    start: np.ndarray
    stop: np.ndarray
    scores: np.ndarray  # the sum of u over those periods, times ``unit``


def set_aside(
    arrays: PanelArrays, engine: Engine, prior: Prior, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return flags of candidate outliers, and the level shifts found, both shaped like endog."""
    aside, shifts = np.zeros(arrays.endog.shape, dtype=bool), np.zeros(arrays.endog.shape)
    values = np.add.reduceat((~np.isnan(arrays.endog)).sum(axis=1), arrays.offsets[:-1])
    turns = np.maximum((values * _MOST_ASIDE).astype(int), 1)
    series = np.arange(arrays.n_series)
    while len(series):
        rows = ranges(arrays.offsets[series], arrays.lengths[series])
        left = np.where(aside[rows], np.nan, arrays.endog[rows] - shifts[rows])
        part = replace(arrays.take(series), endog=left)
        going = []
        for batch in each_batch(Shard(part), engine, prior, smooth=True):
            worst = _worst_cells(batch, threshold)
            if len(worst.series):
                at, variable, shift = _explain(part, engine, worst)
                cells = rows[at], variable
                aside[cells] |= shift == 0
                shifts[cells] += shift
                removed = np.bincount(part.row_series()[at], shift == 0)[worst.series]
                turns[series[worst.series]] -= np.maximum(removed.astype(int), 1)
                going.append(series[worst.series])
        series = np.sort(np.concatenate([series[:0], *going]))
        series = series[turns[series] > 0]
    return aside, shifts


def _worst_cells(batch: MixtureStates, threshold: float) -> _Worst:
    """Find the cell with the largest deletion residual in each series where that stands out."""
    at, cluster = np.arange(len(batch.states.series)), batch.posterior.argmax(axis=1)
    score, information = (part[at, cluster] for part in np.broadcast_arrays(*batch.states.deletion))
    values = batch.states.endog
    counts = ~np.isnan(values) & (information > 0)
    residuals = np.where(counts, np.abs(score) / np.sqrt(information), np.nan)
    flat = np.nan_to_num(residuals).reshape(len(at), -1)
    time, variable = np.divmod(flat.argmax(axis=1), values.shape[2])
    largest = flat.max(axis=1)

    # By the model, the series' scale without that cell.
    scale, df = (part[at, cluster] for part in batch.states.scale)
    sd = np.sqrt(np.maximum(scale + (scale - largest**2) / (df - 1), 0))
    stands_out = largest > threshold * sd
    # Robust scales, of the residuals and of the values themselves, unless most values are equal.
    values, residuals = values[at, :, variable], residuals[at, :, variable]
    distance = np.abs(values - row_medians(values)[:, None])
    spread = row_medians(distance) / MEDIAN_DEVIATION
    beside = np.clip(time[:, None] + [-1, 0, 1], 0, distance.shape[1] - 1)
    is_far = (distance[at[:, None], beside] > threshold * spread[:, None]).any(axis=1)
    is_large = largest > threshold * row_medians(residuals) / MEDIAN_DEVIATION
    stands_out |= (spread > 0) & (is_far | is_large)

    at = at[stands_out & (largest > 0)]
    time, variable = time[at], variable[at]
    unit = 1 / np.sqrt(information[at, time, variable])
    sums = np.pad(score[at, :, variable].cumsum(axis=1), [(0, 0), (1, 0)])
    start, stop = _limits(time, sums, batch.states.lengths[at])
    scores = np.take_along_axis(sums, stop, axis=1) - np.take_along_axis(sums, start, axis=1)
    return _Worst(
        batch.states.series[at], cluster[at], variable, unit, start, stop, scores * unit[:, None]
    )


def row_medians(values: np.ndarray) -> np.ndarray:
    """Return each row's median without its NaN, much faster than NumPy on many short rows."""
    count = (~np.isnan(values)).sum(axis=1, keepdims=True)
    middle = np.hstack([(count - 1) // 2, count // 2]).clip(0)
    return np.take_along_axis(np.sort(values, axis=1), middle, axis=1).mean(axis=1)


def _limits(
    time: np.ndarray, sums: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the limits of the bursts and level shifts that might explain an outlier.

    Most start or stop at the outlier. But in a series without memory any value beyond a shift may
    stand out, so two more shifts start and stop where the errors' cumulative ``sums`` peak.
    """
    start, stop = time[:, None] + np.transpose(_RUNS + _SHIFTS)[:, None]
    start = np.column_stack([start, np.abs(sums[:, -1:] - sums).argmax(axis=1), 0 * time])
    stop = np.column_stack([stop, lengths, np.abs(sums).argmax(axis=1)])
    return start.clip(0, lengths[:, None]), stop.clip(0, lengths[:, None])


def _explain(
    arrays: PanelArrays, engine: Engine, worst: _Worst
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows, variables and shift (0 for outliers) that best explain the worst cells."""
    start, stop = worst.start, worst.stop
    information = _information(arrays, engine, worst)
    size = np.where(information > _TIE, worst.scores / np.maximum(information, TINY), 0)
    gain = size * worst.scores
    gain[:, 0] *= 1 + 2 * _TIE
    gain[:, len(_RUNS) :] *= 1 - _TIE
    best = np.arange(len(gain)), gain.argmax(axis=1)
    lengths = stop[best] - start[best]
    rows = ranges(arrays.offsets[worst.series] + start[best], lengths)
    variable = np.repeat(worst.variable, lengths)
    shift = np.repeat(np.where(best[1] < len(_RUNS), 0, size[best] * worst.unit), lengths)
    seen = ~np.isnan(arrays.endog[rows, variable]) | (shift != 0)
    return rows[seen], variable[seen], shift[seen]


def _information(arrays: PanelArrays, engine: Engine, worst: _Worst) -> np.ndarray:
    """Return the information x' V^-1 x on each run of outliers or level shift x."""
    # It is found from the likelihood of x, of height ``unit``, as a series. One more x is all zero.
    start, stop = (np.pad(limit, [(0, 0), (0, 1)]) for limit in (worst.start, worst.stop))
    shapes = start.shape[1]
    copies = arrays.take(np.repeat(worst.series, shapes))
    endog = copies.endog * 0
    lengths = (stop - start).ravel()
    rows = ranges(copies.offsets[:-1] + start.ravel(), lengths)
    variable, unit = (
        np.repeat(each, shapes).repeat(lengths) for each in (worst.variable, worst.unit)
    )
    endog[rows, variable] += unit
    errors = engine.without_mean().at_unit_scale()
    loglike = errors.loglike(Shard(replace(copies, endog=endog)))
    loglike = loglike.reshape(len(start), shapes, -1)[np.arange(len(start)), :, worst.cluster]
    return 2 * (loglike[:, -1:] - loglike[:, :-1])
