"""Stores, which hold a panel's arrays and apply functions to one shard of series at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .arrays import UNKNOWN, PanelArrays, Weighting
from .progress import progress
from .summary import PanelSummary, sample_positions, shape_key, sort_key, summarise

T = TypeVar("T")
Edit: TypeAlias = Callable[..., PanelArrays]

_MIN_VALUES_FOR_BAR = 1_000_000  # a pass over fewer values shows no progress bar
_SAMPLE_SIZE_PER_LABEL = 30  # series
_MAX_REPEATED_VALUES = 10_000_000  # in a panel that repeats series by their weights
_REMOVED = (
    "This needs the data, which were removed: by remove_data, or by saving a model of a Dask "
    "DataFrame. results.apply(data) gives results with data at the same parameters. For other "
    "standard errors, profile intervals or a bootstrap, build the model again and call "
    "model.smooth(results.params)."
)


class Shard:
    """A subset of a panel's series, with whatever an engine has prepared from them.

    Within an engine's batches, the series of one ``group`` are adjacent. Groups default to labels.
    """

    def __init__(self, arrays: PanelArrays, group: np.ndarray | None = None) -> None:
        self.arrays = arrays
        self.group = arrays.label if group is None else group
        self._prepared: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Shard, (self.arrays, self.group)

    def cached(self, prepare: Callable[[Shard], T]) -> T:
        """Return ``prepare(shard)``, which is computed only once for each shard."""
        if prepare not in self._prepared:
            self._prepared[prepare] = prepare(self)
        return self._prepared[prepare]


class PanelStore(ABC):
    """The interface to a panel's data, whether its shards are in memory or on Dask workers."""

    @abstractmethod
    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """Return ``function(shard, *arguments)`` for each shard, in the order of their series."""

    @abstractmethod
    def series(self, positions: np.ndarray) -> PanelArrays:
        """Return the arrays of the series at the given positions, which must be increasing."""

    @abstractmethod
    def edited(self, edit: Edit, positions: np.ndarray, *columns: np.ndarray) -> PanelStore:
        """Return a new store in which ``edit(arrays, positions, *columns)`` replaces each shard.

        The series positions must be sorted, and may repeat. Each shard gets the positions that fall
        in it, counted from its first series, and the matching entries of ``columns``.
        """

    def map_pieces(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """Return ``function(arrays, *arguments)`` for each small run of consecutive series."""
        return [part for parts in self.map(_on_pieces, function, *arguments) for part in parts]

    @cached_property
    def summary(self) -> PanelSummary:
        return PanelSummary.combine(self.map(_on_arrays, summarise))

    def by_series(self, field: str) -> Any:
        """Return a field with one row per series for the whole panel, or None if it is unset."""
        parts = self.map(_on_arrays, getattr, field)
        return None if parts[0] is None else np.concatenate(parts)

    def observed_by_period(self) -> np.ndarray:
        return np.sum(self.map(_on_arrays, PanelArrays.observed_by_period), axis=0)

    def without(self, positions: np.ndarray) -> PanelStore:
        return self.edited(lambda a, at: a.take(np.delete(np.arange(a.n_series), at)), positions)

    def counted(self) -> PanelStore:
        """Return the store without the series of weight zero; itself if there are none."""
        weights = self.by_series("weight_or_ones")
        return self if weights.all() else self.without(np.flatnonzero(weights == 0))

    def repeated(self) -> PanelStore:
        """Return the store with each series repeated by its weight, if all are integers."""
        arrays = self.gather()
        if arrays.weight is None or not arrays.weighting.is_whole:
            return self
        values = self.summary.weighted_sizes[1]
        if values > max(_MAX_REPEATED_VALUES, self.summary.cells.sum()):
            raise ValueError(
                "Integer series_weights stand for repeated series, so each replicate would have "
                f'{values:,.0f} values. If they are sampling weights, use kind="series" or divide '
                "them by their mean."
            )
        repeats = np.round(arrays.weighting.unit * arrays.weight).astype(int)
        arrays = arrays.take(np.repeat(np.arange(arrays.n_series), repeats))
        return MemoryStore(replace(arrays, weight=None, weighting=Weighting()))

    def with_labels(self, labels: np.ndarray) -> PanelStore:
        positions = np.arange(len(labels))
        return self.edited(lambda arrays, _, part: replace(arrays, label=part), positions, labels)

    def with_weights(self, weights: np.ndarray) -> PanelStore:
        weighting = Weighting.of(weights)

        def edit(arrays: PanelArrays, _: np.ndarray, part: np.ndarray) -> PanelArrays:
            return replace(arrays, weight=part / weighting.unit, weighting=weighting)

        return self.edited(edit, np.arange(len(weights)), weights)

    def take(self, positions: np.ndarray) -> PanelArrays:
        """Return the arrays of the series at the given positions, in any order and with repeats."""
        distinct, places = np.unique(positions, return_inverse=True)
        arrays = self.series(distinct)
        return arrays if np.array_equal(distinct, positions) else arrays.take(places)

    def gather(self) -> PanelArrays:
        """Return the arrays of the whole panel, collected in this process."""
        return self.series(np.arange(self.summary.n_series))

    def sample(self, size: int, by_shape: bool = False) -> PanelArrays:
        """Return up to ``size`` series, chosen regardless of the data's order and their shards.

        ``by_shape`` also makes the choice independent of each series' units and origin. Some series
        of every known label are added, since a few labelled series can fix the numbering of all the
        clusters. Weighted series are drawn in proportion to their weights, and a series' new weight
        is the number of times it was drawn.
        """
        keys = np.concatenate(self.map_pieces(shape_key if by_shape else sort_key), axis=1)
        weights = self.by_series("weight") if size < keys.shape[1] else None
        positions = sample_positions(keys, size, weights)
        labels = self.by_series("label_or_unknown")
        for label in np.unique(labels[labels != UNKNOWN]):
            members = np.flatnonzero(labels == label)
            chosen = members[sample_positions(keys[:, members], _SAMPLE_SIZE_PER_LABEL)]
            positions = np.append(positions, chosen[~np.isin(chosen, positions)])
        if weights is None:
            return self.take(positions)
        _, first, repeats = np.unique(positions, return_index=True, return_counts=True)
        order = first.argsort()
        return replace(self.take(positions[first[order]]), weight=repeats[order].astype(float))


class MemoryStore(PanelStore):
    """A store that holds the whole panel as one shard in this process."""

    def __init__(self, arrays: PanelArrays) -> None:
        self.shard = Shard(arrays)

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        if self.shard.arrays.endog.size < _MIN_VALUES_FOR_BAR:
            return [function(self.shard, *arguments)]
        with progress("Going through the series", None):
            return [function(self.shard, *arguments)]

    def series(self, positions: np.ndarray) -> PanelArrays:
        return self.shard.arrays.take(positions)

    def edited(self, edit: Edit, positions: np.ndarray, *columns: np.ndarray) -> PanelStore:
        return MemoryStore(edit(self.shard.arrays, positions, *columns))

    def gather(self) -> PanelArrays:
        return self.shard.arrays


class RemovedStore(PanelStore):
    """A store whose data were removed. It keeps their summary and refuses any other use."""

    def __init__(self, summary: PanelSummary) -> None:
        self.summary = summary

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        raise ValueError(_REMOVED)

    def series(self, positions: np.ndarray) -> PanelArrays:
        raise ValueError(_REMOVED)

    def edited(self, edit: Edit, positions: np.ndarray, *columns: np.ndarray) -> PanelStore:
        raise ValueError(_REMOVED)


def _on_pieces(shard: Shard, function: Callable[..., T], *arguments: Any) -> list[T]:
    return [function(piece, *arguments) for piece in shard.arrays.pieces()]


def _on_arrays(shard: Shard, function: Callable[..., T], *arguments: Any) -> T:
    return function(shard.arrays, *arguments)
