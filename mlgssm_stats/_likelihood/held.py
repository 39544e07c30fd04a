"""The likelihood with the memberships held: sum over i and k of w[i, k] log(prior f[k](y[i])).

That is the likelihood of a panel in which each series stands once for every cluster that it may be
in, with that label and its posterior as a weight. Each then costs one cluster, and not all.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._data.arrays import PanelArrays, join
from .._data.store import Edit, PanelStore, Shard
from .._engines.protocol import EStep
from .estep import shard_memberships
from .likelihood import Likelihood

T = TypeVar("T")

NEGLIGIBLE = 1e-14  # a posterior
_PIECE_VALUES = 1_000_000  # are copied at a time


def with_memberships_held(likelihood: Likelihood, params: np.ndarray) -> Likelihood:
    """Return the likelihood with each series' memberships held at its posterior at ``params``."""
    store = _HeldStore(likelihood.store, likelihood.e_step(params))
    if likelihood.n_values > _PIECE_VALUES:
        return replace(likelihood, store=store)
    return likelihood.on(join(store.map(_arrays)))


class _HeldStore(PanelStore):
    """A panel of labelled copies of the series, made piece by piece where the data are."""

    def __init__(self, store: PanelStore, e_step: EStep) -> None:
        self.store = store
        self.e_step = e_step

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        found = self.store.map(_on_pieces, self.e_step, function, arguments)
        return [part for parts in found for part in parts]

    def series(self, positions: np.ndarray) -> PanelArrays:
        raise TypeError("Series with their memberships held have no positions.")

    def edited(self, edit: Edit, positions: np.ndarray, *columns: np.ndarray) -> PanelStore:
        raise TypeError("Series with their memberships held have no positions.")


def _arrays(shard: Shard) -> PanelArrays:
    return shard.arrays


def _on_pieces(shard: Shard, e_step: EStep, function: Callable[..., T], arguments: Any) -> list[T]:
    return [function(Shard(piece), *arguments) for piece in _pieces(shard, e_step)]


def _pieces(shard: Shard, e_step: EStep) -> Iterator[PanelArrays]:
    """Yield a copy of each series for each of its possible clusters, weighted by the posterior."""
    arrays = shard.arrays
    weights = shard_memberships(shard, e_step).posterior
    weights = np.where(weights > NEGLIGIBLE, weights, 0) * arrays.weight_or_ones[:, None]
    if (condense := e_step.engine.shortcuts.condense) and not e_step.has_logit:
        yield from condense(e_step.engine, shard, weights)
    series, clusters = np.nonzero(weights)
    piece = np.cumsum(arrays.lengths[series]) * arrays.endog.shape[1] // _PIECE_VALUES
    for some in np.split(np.arange(len(series)), np.flatnonzero(np.diff(piece)) + 1):
        if len(some):
            label, weight = clusters[some], weights[series[some], clusters[some]]
            yield replace(arrays.take(series[some]), label=label, weight=weight)
