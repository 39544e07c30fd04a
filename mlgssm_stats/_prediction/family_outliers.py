"""Find the values that a family makes very improbable, given the rest of their series.

The most improbable value of each series is set aside, again and again. Then each of those is judged
by its distribution given the values that are left, and the plausible ones go back.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from .._data.arrays import PanelArrays, ranges
from .._data.store import Shard
from .._engines.families.states import FamilyStates
from .._engines.protocol import Engine
from .._model.extended_effects import ExtendedEffects
from .._model.prior import Prior
from .family_mixture import mixture_of
from .traverse import MixtureStates, by_row

_MOST_ROUNDS = 20
_SUSPECT = 0.75  # of the threshold, for the rough score by which a value is set aside


def improbable_cells(
    arrays: PanelArrays, engine: Engine, prior: Prior, threshold: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return flags (rows, p) of the outliers, and the cells' expected values and normal scores."""
    aside, series = np.zeros(arrays.endog.shape, dtype=bool), np.arange(arrays.n_series)
    expected, z = np.zeros(aside.shape), np.zeros(aside.shape)

    def without(series: np.ndarray) -> tuple[np.ndarray, Shard]:
        rows, part = ranges(arrays.offsets[series], arrays.lengths[series]), arrays.take(series)
        return rows, Shard(replace(part, endog=np.where(aside[rows], np.nan, part.endog)))

    for _ in range(_MOST_ROUNDS):
        rows, part = without(series)
        (sizes,) = by_row(part, engine, prior, _rough_scores)
        worst = np.maximum.reduceat(sizes.max(axis=1), part.arrays.offsets[:-1])
        is_suspect = worst > _SUSPECT * threshold
        worst = np.where(is_suspect, worst, np.nan).repeat(part.arrays.lengths)
        aside[rows] |= sizes == worst[:, None]
        if not len(series := series[is_suspect]):
            break
    if aside.any():
        rows, part = without(np.unique(arrays.row_series()[aside.any(axis=1)]))
        effects = ExtendedEffects.certain(engine.matrices["time_effects"])
        parts = np.broadcast_arrays(*by_row(part, engine, prior, MixtureStates.smoothed, effects))
        mixture = mixture_of(engine.family, *(x[aside[rows]] for x in parts))
        expected[aside], z[aside] = mixture.mean, mixture.normal_score(arrays.endog[aside])
    return np.abs(z) > threshold, expected, z


def _rough_scores(batch: MixtureStates) -> tuple[np.ndarray]:
    """Return the size (S, T, p) of each value's normal score given the others, by its cluster."""
    states, likeliest = cast(FamilyStates, batch.states), batch.posterior.argmax(axis=1)
    parts = (part[np.arange(len(likeliest)), likeliest, ..., None] for part in states.left_out())
    scores = mixture_of(batch.engine.family, np.ones(1), *parts).normal_score(states.endog)
    return (np.abs(np.nan_to_num(scores)),)
