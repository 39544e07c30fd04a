"""Filter a shard's series batch by batch, and weight the clusters' states by their posterior."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax

from .._data.store import PanelStore, Shard
from .._engines.protocol import Engine
from .._engines.states import Distribution, FinalStates, States
from .._model.extended_effects import ExtendedEffects
from .._model.prior import Prior
from .family_mixture import FamilyMixture, mixture_of
from .mixture import Mixture


class MixtureStates:
    """An engine's states of one batch of S series and T periods, with the clusters' prior."""

    def __init__(self, engine: Engine, states: States, prior: Prior) -> None:
        self.engine, self.states = engine, states
        self.log_prior = prior.given(states.arrays, states.series, states.loglike)  # (S, K)

    @cached_property
    def posterior(self) -> np.ndarray:
        """The clusters' probabilities (S, K) given all of each series' data."""
        return softmax(self.log_prior + self.states.loglike, axis=1)

    @property
    def posterior_so_far(self) -> np.ndarray:
        """The clusters' probabilities (S, K, T + 1) before the first period, and after each."""
        return softmax(self.log_prior[..., None] + self.states.loglike_so_far, axis=1)

    def one_step(self, effects: ExtendedEffects) -> tuple[np.ndarray, ...]:
        """Return the arguments of a ``Mixture`` for each cell, given the periods before it."""
        return self._mixed(self.states.one_step(), effects, self.posterior_so_far[:, :, :-1])

    def smoothed(self, effects: ExtendedEffects) -> tuple[np.ndarray, ...]:
        """Return the arguments of a ``Mixture`` for each cell, given all data but new noise."""
        return self._mixed(self.states.smoothed(), effects, self.posterior[..., None])

    def mixture(self, parts: tuple[np.ndarray, ...]) -> Mixture | FamilyMixture:
        """Return the mixtures whose arguments ``one_step`` or ``smoothed`` has given."""
        return mixture_of(self.engine.family, *parts)

    def _mixed(
        self, cells: Distribution, effects: ExtendedEffects, weight: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return weights, means, variances and shapes, each (S, T, p or 1, K)."""
        path = self.engine.matrices["time_effects"]
        mean, variance, shape = with_time_effects(cells, self.states.periods, path, effects)
        weight, shape, _ = np.broadcast_arrays(weight[..., None], shape, mean[..., :1])
        parts = weight, mean, np.broadcast_to(variance, mean.shape), shape
        return tuple(np.moveaxis(part, 1, -1) for part in parts)


def with_time_effects(
    cells: Distribution, periods: np.ndarray, path: np.ndarray, effects: ExtendedEffects
) -> Distribution:
    """Replace the fitted time effects in predictions by extended ones, and add their variance.

    The clusters are on the second axis of ``cells``, and ``periods`` has no such axis.
    """
    if not effects.mean.size:
        return cells
    shift, added = effects.mean[:, periods] - path[:, periods], effects.variance[:, periods]
    mean, variance = cells.mean + shift.swapaxes(0, 1), cells.variance + added.swapaxes(0, 1)
    return Distribution(mean, variance, cells.shape)


def each_batch(
    shard: Shard, engine: Engine, prior: Prior, smooth: bool = False
) -> Iterator[MixtureStates]:
    """Filter all of a shard's series in batches, and with ``smooth`` run the smoother too."""
    return (MixtureStates(engine, states, prior) for states in engine.states(shard, smooth))


def by_row(
    shard: Shard,
    engine: Engine,
    prior: Prior,
    function: Callable[..., tuple[np.ndarray, ...]],
    *arguments: Any,
    smooth: bool = False,
) -> list[np.ndarray]:
    """Apply ``function(batch, *arguments)`` to each filtered batch, and gather its arrays by row.

    The function returns arrays of shape (S, T, ...), which become (the shard's rows, ...).
    """
    tables: list[np.ndarray] = []
    for batch in each_batch(shard, engine, prior, smooth):
        parts, states = function(batch, *arguments), batch.states
        if not tables:
            size = len(shard.arrays.endog)
            tables = [
                np.empty((size, *x.shape[2:]), x.dtype if x.dtype.names else float) for x in parts
            ]
        for table, part in zip(tables, parts, strict=True):
            table[states.rows[states.inside]] = part[states.inside]
    return tables


def final_states(store: PanelStore, engine: Engine) -> FinalStates:
    """Return the distribution of each series' state after its last row, under every cluster."""
    return FinalStates.join(store.map(_shard_states, engine))


def _shard_states(shard: Shard, engine: Engine) -> FinalStates:
    series, parts = zip(*((x.series, x.final) for x in engine.states(shard)), strict=True)
    return FinalStates.join(list(parts)).take(np.argsort(np.concatenate(series)))
