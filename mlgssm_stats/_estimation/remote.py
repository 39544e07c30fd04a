"""A panel whose shards stay on the workers of a Dask cluster."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from .._panel.arrays import Arrays
from .source import Shard, Source, join
from .workers import cores

T = TypeVar("T")

_GONE = (
    "The data of this model were on a Dask cluster whose Client has been closed or restarted. "
    "Build the model again; to keep results, call save or remove_data while the cluster runs."
)


class WorkerShard(Shard):
    def __reduce__(self) -> tuple[Any, ...]:
        return WorkerShard, (self.arrays,)

    def __sizeof__(self) -> int:
        """With its batches. Dask moves a task to its data only if it knows that they are large."""
        return 2 * (
            self.arrays.endog.nbytes + self.arrays.exog.nbytes + self.arrays.exog_state.nbytes
        )


class Remote(Source):
    """``shards`` are futures of tasks, which Dask runs again if their worker dies."""

    def __init__(self, client: Any, shards: Sequence[Any], sizes: Sequence[int]) -> None:
        self.client, self.shards = client, list(shards)
        self.starts = np.cumsum([0, *sizes])

    def __deepcopy__(self, memo: dict[int, Any]) -> Remote:
        return self

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        return self._run(dict.fromkeys(range(len(self.shards)), _order(function, *arguments)))

    @property
    def local_endog(self) -> np.ndarray:
        return np.zeros((0, len(self.profile.cells)))

    def series(self, positions: np.ndarray) -> Arrays:
        parts = np.split(positions, np.searchsorted(positions, self.starts[1:-1]))
        orders = {i: _order(_take, at - self.starts[i]) for i, at in enumerate(parts) if len(at)}
        return join(self._run(orders or {0: _order(_take, positions)}))

    def _run(self, orders: dict[int, bytes]) -> list[Any]:
        """One message to the scheduler, with one task for each of these shards."""
        if self.client.status != "running" or any(s.cancelled() for s in self.shards):
            raise ValueError(_GONE)
        name = f"mlgssm-step-{uuid4().hex}"
        graph = {(name, i): (_obey, self.shards[i], order) for i, order in orders.items()}
        try:
            return list(self.client.get(graph, list(graph)))
        except CancelledError as error:
            raise ValueError(_GONE) from error


def _order(function: Callable[..., Any], *arguments: Any) -> bytes:
    """A call as bytes, which Dask neither searches for keys nor unpacks on its scheduler."""
    import cloudpickle  # comes with Dask, and can send a component that is a lambda

    return cloudpickle.dumps((function, arguments, np.geterr()))


def _obey(shard: Shard, order: bytes) -> Any:
    function, arguments, on_errors = pickle.loads(order)
    with cores(1), np.errstate(**on_errors):
        return function(shard, *arguments)


def _take(shard: Shard, positions: np.ndarray) -> Arrays:
    return shard.arrays.take(positions)
