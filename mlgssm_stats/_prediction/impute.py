"""Missing cells, given all the observed ones."""

from __future__ import annotations

import numpy as np

from .._data.store import Shard
from .._engines.gaussian import with_noise_as_state
from .._engines.protocol import Engine
from .._model.extended_effects import ExtendedEffects
from .._model.prior import Prior
from .mixture import Mixture
from .traverse import MixtureStates, by_row


def impute(
    shard: Shard, engine: Engine, prior: Prior, effects: ExtendedEffects
) -> list[np.ndarray]:
    """The shard's values with the gaps filled, and their standard errors."""
    arrays = shard.arrays
    values = arrays.endog.copy()
    errors = np.zeros(arrays.endog.shape)
    has_gaps = np.logical_or.reduceat(np.isnan(values).any(axis=1), arrays.offsets[:-1])
    if has_gaps.any():
        part = Shard(arrays.take(np.flatnonzero(has_gaps)))
        rows = has_gaps[arrays.row_series()]
        values[rows], errors[rows] = by_row(
            part, with_noise_as_state(engine), prior, _fill, effects, smooth=True
        )
    return [values, errors]


def _fill(batch: MixtureStates, effects: ExtendedEffects) -> tuple[np.ndarray, np.ndarray]:
    mixture = Mixture(*batch.smoothed(effects))
    data = batch.states.endog
    missing = np.isnan(data)
    return np.where(missing, mixture.mean, data), np.where(missing, np.sqrt(mixture.variance), 0)
