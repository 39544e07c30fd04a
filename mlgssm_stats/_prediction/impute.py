"""Missing cells, given all the observed ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.store import Shard
from .._engines.kalman.system import System
from .._model.prior import Prior
from .mixture import Mixture
from .paths import Paths
from .time_effects import Effects
from .traverse import by_row


def impute(shard: Shard, system: System, prior: Prior, effects: Effects) -> list[np.ndarray]:
    """The shard's values with the gaps filled, and their standard errors."""
    arrays = shard.arrays
    values = arrays.endog.copy()
    errors = np.zeros(arrays.endog.shape)
    has_gaps = np.logical_or.reduceat(np.isnan(values).any(axis=1), arrays.offsets[:-1])
    if has_gaps.any():
        part = Shard(arrays.take(np.flatnonzero(has_gaps)))
        rows = has_gaps[arrays.row_series()]
        values[rows], errors[rows] = by_row(
            part, with_noise_as_state(system), prior, _fill, effects, smooth=True
        )
    return [values, errors]


def given_all(paths: Paths, effects: Effects) -> tuple[np.ndarray, ...]:
    """The arguments of a ``Mixture`` (S, T, p, K), which holds for the missing cells."""
    return paths.smoothed(effects).mixed(paths.posterior[..., None])


def _fill(paths: Paths, effects: Effects) -> tuple[np.ndarray, np.ndarray]:
    mixture = Mixture(*given_all(paths, effects))
    data = paths.arrays.endog[paths.rows]
    missing = np.isnan(data)
    return np.where(missing, mixture.mean, data), np.where(missing, np.sqrt(mixture.variance), 0)


def with_noise_as_state(system: System) -> System:
    """The same model with states (x, v), where observed cells tell of a missing cell's noise v."""
    n, p = system.k_states, system.k_endog
    obs_cov = system.noise_cov[:, :p, :p]
    if not np.tril(obs_cov, -1).any():
        return system
    coef = np.insert(np.pad(system.coef, [(0, 0), (0, p), (0, 0)]), [n] * p, 0.0, axis=2)
    coef[:, :p, n : n + p] = np.eye(p)
    noise_cov = np.pad(system.noise_cov[:, p:, p:], [(0, 0), (p, p), (p, p)])
    initial_cov = np.pad(system.initial_cov, [(0, 0), (0, p), (0, p)])
    noise_cov[:, -p:, -p:] = initial_cov[:, -p:, -p:] = obs_cov
    return replace(
        system,
        coef=coef,
        noise_cov=noise_cov,
        initial_mean=np.pad(system.initial_mean, [(0, 0), (0, p)]),
        initial_cov=initial_cov,
        diffuse=np.pad(system.diffuse, (0, p)),
    )
