"""A panel whose shards stay on the workers of a Dask cluster."""

from __future__ import annotations

import asyncio
import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from itertools import compress
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from .arrays import ROW_FIELDS, PanelArrays, join
from .progress import progress
from .store import Edit, PanelStore, Shard
from .workers import cores

T = TypeVar("T")

_CLIENT_CLOSED = (
    "The data of this model were on a Dask cluster whose Client has been closed or restarted. "
    "Build the model again; to keep results, call save or remove_data while the cluster runs."
)


class WorkerShard(Shard):
    def __reduce__(self) -> tuple[Any, ...]:
        return WorkerShard, (self.arrays,)

    def __sizeof__(self) -> int:
        """Return the bytes of the shard and its batches, so that Dask moves tasks to the data."""
        return 2 * sum(getattr(self.arrays, name).nbytes for name in ROW_FIELDS)


class DaskStore(PanelStore):
    """A store whose shards are Dask futures, which Dask computes again if their worker dies."""

    def __init__(self, client: Any, shards: Sequence[Any], sizes: Sequence[int]) -> None:
        self.client = client
        self.shards = list(shards)
        self.starts = np.cumsum([0, *sizes])

    def __deepcopy__(self, memo: dict[int, Any]) -> DaskStore:
        return self

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        return self._run(dict.fromkeys(range(len(self.shards)), _pickle_call(function, *arguments)))

    def series(self, positions: np.ndarray) -> PanelArrays:
        parts = np.split(positions, np.searchsorted(positions, self.starts[1:-1]))
        calls = {
            i: _pickle_call(_take, at - self.starts[i]) for i, at in enumerate(parts) if len(at)
        }
        return join(self._run(calls or {0: _pickle_call(_take, positions)}))

    def edited(self, edit: Edit, positions: np.ndarray, *columns: np.ndarray) -> PanelStore:
        cuts = np.searchsorted(positions, self.starts)
        shards = list(self.shards)
        for i in np.flatnonzero(np.diff(cuts)):
            rows = slice(cuts[i], cuts[i + 1])
            parts = [positions[rows] - self.starts[i], *(column[rows] for column in columns)]
            key = (f"mlgssm-edit-{uuid4().hex}", 0)
            shards[i] = self.client.submit(_edit, shards[i], _pickle_call(edit, *parts), key=key)
        sizes = np.array(self.client.gather(self.client.map(_size, shards)))
        return DaskStore(self.client, list(compress(shards, sizes)), sizes[sizes > 0].tolist())

    def _run(self, calls: dict[int, bytes]) -> list[Any]:
        """Run a pickled call on each of the given shards, and return the results in order.

        Calling the workers directly takes a fraction of the time that tasks do. A shard that gives
        no answer gets a task, which waits for a lost shard to be rebuilt and raises any error.
        """
        if self.client.status != "running" or any(s.cancelled() for s in self.shards):
            raise ValueError(_CLIENT_CLOSED)
        keyed = [(i, self.shards[i].key, call) for i, call in calls.items()]
        answers: dict[int, bytes] = {}
        if workers := self._holders([self.shards[i] for i in calls]):
            replies = self.client.run(_on_worker, keyed, workers=workers, on_error="ignore")
            for reply in replies.values():
                answers.update(reply)
        if unanswered := [i for i in calls if i not in answers]:
            name = f"mlgssm-step-{uuid4().hex}"
            graph = {(name, i): (_run_call, self.shards[i], calls[i]) for i in unanswered}
            try:
                answers.update(zip(unanswered, self.client.get(graph, list(graph)), strict=True))
            except CancelledError as error:
                raise ValueError(_CLIENT_CLOSED) from error
        return [pickle.loads(answers.pop(i)) for i in calls]

    def _holders(self, shards: list[Any]) -> list[str]:
        """Ask which live workers hold the shards. A call to a dead worker would wait long."""
        found = self.client.who_has(shards).values()
        return sorted({min(workers) for workers in found if workers})


async def _on_worker(calls: list[tuple[int, Any, bytes]], dask_worker: Any) -> dict[int, bytes]:
    """Run the calls for the shards that a Dask worker holds, on that worker's task threads."""
    free = asyncio.Semaphore(dask_worker.state.nthreads)  # so that spilled shards wait on disk
    answers = {}

    async def answer(i: int, key: Any, call: bytes) -> None:
        async with free:
            if key in dask_worker.data:
                job = dask_worker.executor.submit(_run_call, dask_worker.data[key], call)
                answers[i] = await asyncio.wrap_future(job)

    await asyncio.gather(*(answer(*call) for call in calls if call[1] in dask_worker.data))
    return answers


def _pickle_call(function: Callable[..., Any], *arguments: Any) -> bytes:
    """Pickle a call, so that Dask neither searches it for keys nor unpacks it on the scheduler."""
    import cloudpickle  # comes with Dask, and can send a component that is a lambda

    return cloudpickle.dumps((function, arguments, np.geterr()))


def _run_call(shard: Shard, call: bytes) -> bytes:
    function, arguments, on_errors = pickle.loads(call)
    with cores(1), progress("", disp=False), np.errstate(**on_errors):
        return pickle.dumps(function(shard, *arguments), pickle.HIGHEST_PROTOCOL)


def _take(shard: Shard, positions: np.ndarray) -> PanelArrays:
    return shard.arrays.take(positions)


def _edit(shard: Shard, call: bytes) -> WorkerShard:
    edit, arguments, _ = pickle.loads(call)
    return WorkerShard(edit(shard.arrays, *arguments))


def _size(shard: Shard) -> int:
    return shard.arrays.n_series
