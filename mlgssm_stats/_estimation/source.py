"""The data as the engine reaches them: shards of series, here or on other machines."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from .._data.arrays import PanelArrays
from .._kalman.batches import Batch, make_batches, observed_lengths
from .profile import Profile, sample_positions, sort_keys, summarise
from .workers import in_threads

T = TypeVar("T")

_WORTH_THREADS = 40_000  # cells; below this, handing a batch over costs more than it saves
_REMOVED = (
    "This needs the data, which were removed: by remove_data, or by saving a model of a Dask "
    "DataFrame. results.apply(data) gives results with data at the same parameters."
)


class Shard:
    """Some whole series, and their batches."""

    def __init__(self, arrays: PanelArrays) -> None:
        self.arrays = arrays

    def __reduce__(self) -> tuple[Any, ...]:
        return Shard, (self.arrays,)

    def make_batches(self, lengths: np.ndarray, cells: int | None = None) -> Iterator[Batch]:
        a = self.arrays
        return make_batches(a.endog, a.exog, a.exog_state, a.offsets[:-1], lengths, a.entry, cells)

    @cached_property
    def batches(self) -> list[Batch]:
        """Rows after a series' last observation add nothing to the likelihood, and are left out."""
        return list(self.make_batches(observed_lengths(self.arrays.endog, self.arrays.offsets)))

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """``function(arrays, *arguments, batch)`` of each batch, in order."""
        call = partial(function, self.arrays, *arguments)
        if self.arrays.endog.size < _WORTH_THREADS:
            return [call(batch) for batch in self.batches]
        return in_threads(call, self.batches)


class Source:
    """A panel in this process. A subclass may keep it elsewhere, and has no ``shard``."""

    def __init__(self, arrays: PanelArrays) -> None:
        self.shard = Shard(arrays)

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """``function(shard, *arguments)`` of each shard, in the order of their series."""
        return [function(self.shard, *arguments)]

    @property
    def local_endog(self) -> np.ndarray:
        """The rows that are in this process, which statsmodels keeps as ``model.endog``."""
        return self.shard.arrays.endog

    @cached_property
    def profile(self) -> Profile:
        return Profile.combine(self.map(_on_arrays, summarise))

    def sample(self, size: int) -> PanelArrays:
        """``size`` series or all, whatever the order of the data and their division into shards."""
        keys = np.concatenate(self.map(_on_arrays, sort_keys), axis=1)
        rising, places = np.unique(sample_positions(keys, size), return_inverse=True)
        return self.series(rising).take(places)

    def series(self, positions: np.ndarray) -> PanelArrays:
        """These series, by their rising positions in the panel."""
        return self.shard.arrays.take(positions)


class Absent(Source):
    """A panel of which only the profile is left."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        raise ValueError(_REMOVED)

    def series(self, positions: np.ndarray) -> PanelArrays:
        raise ValueError(_REMOVED)

    @property
    def local_endog(self) -> np.ndarray:
        return np.zeros((0, len(self.profile.cells)))


def join(parts: list[PanelArrays]) -> PanelArrays:
    """The series of several parts of one panel."""
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("endog", "exog", "exog_state", "membership", "entry", "lengths")
    }
    offsets = np.concatenate([[0], np.cumsum(joined.pop("lengths"))])
    return PanelArrays(**joined, offsets=offsets, n_periods=parts[0].n_periods)


def _on_arrays(shard: Shard, function: Callable[..., T], *arguments: Any) -> T:
    return function(shard.arrays, *arguments)
