"""Read a Dask DataFrame into shards on its workers. Dask is imported only when one is passed."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import partial
from operator import getitem
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from .. import _panel
from .._common.types import Missing
from .._data.arrays import PanelArrays
from .._data.dask_store import DaskStore, WorkerShard
from .._data.store import PanelStore
from .._panel import PanelIndex, has_key, listing, shards

_FAN_IN = 8  # surveys of partitions that one task merges


def is_dask_frame(data: object) -> bool:
    homes = (cls.__module__ for cls in type(data).__mro__)
    return any(home.startswith(("dask.dataframe", "dask_expr")) for home in homes)


def jobs_for_grid(store: PanelStore, n_jobs: int | None) -> int | None:
    """Return how many fits may run at once: one on Dask, where a fit cannot leave its Client."""
    return 1 if isinstance(store, DaskStore) else n_jobs


def from_rows(frame: Any, groups: Any, time: Any, value: Any, argument: str) -> Any:
    """Reduce a named column of a Dask DataFrame to a Series by series; keep anything else."""
    if is_dask_frame(value):
        raise TypeError(f"With a Dask DataFrame, {argument} must name a column or be in memory.")
    if not isinstance(value, str):
        return value
    _request(frame, groups, time, None, {argument: value})
    client = _client()
    parts = client.compute(frame.to_delayed())
    read = partial(
        _panel.series_values_from_rows, groups=groups, time=time, value=value, argument=argument
    )
    return pd.concat([part for part in client.gather(client.map(read, parts)) if len(part)])


def read_sharded(
    frame: Any, groups: Any, time: Any, freq: Any, missing: Missing, **regressors: Any
) -> tuple[PanelIndex, DaskStore]:
    """Read a long Dask DataFrame on its workers, and return its labels and its store.

    Every step is a task and nothing is scattered, so Dask can rebuild whatever is lost.
    """
    request = _request(frame, groups, time, freq, regressors)._replace(missing=missing)
    client = _client()
    slots = [worker for worker, count in sorted(client.nthreads().items()) for _ in range(count)]

    def task(function: Any, *given: Any, **options: Any) -> Any:
        key = (f"mlgssm-{function.__name__.strip('_')}-{uuid4().hex}", 0)
        return client.submit(function, *given, key=key, **options)

    partitions = client.compute(frame.to_delayed())
    level = [task(shards.survey, part, request, i) for i, part in enumerate(partitions)]
    while len(level) > _FAN_IN:
        level = [task(shards.merge, *level[i : i + _FAN_IN]) for i in range(0, len(level), _FAN_IN)]
    planned = task(shards.make_plan, task(shards.merge, *level), request, max(len(slots), 1))
    plan = planned.result()

    routed = [task(shards.route, part, request, planned) for part in partitions]
    del partitions, level  # a future that is held keeps its data in the workers' memory
    pieces = defaultdict(list)
    for i, numbers in enumerate(client.gather([task(list, part) for part in routed])):
        for number in numbers:
            pieces[number].append(task(getitem, routed[i], number))
    del routed

    # Left alone, Dask would put all the shards where most of the partitions are.
    homes = [{"workers": [worker], "allow_other_workers": True} for worker in slots] or [{}]
    read = {
        i: task(shards.read_shard, request, planned, *pieces.pop(i), **homes[i % len(homes)])
        for i in sorted(pieces)
    }
    found = zip(read, client.gather([task(getitem, one, 1) for one in read.values()]), strict=True)
    digests = {i: digest for i, digest in found if digest is not None}
    index = shards.combined_index(request, plan, list(digests.values()))
    width = len(index.membership_names)
    futures = [task(_shard, read[i], width, **homes[i % len(homes)]) for i in digests]
    return index, DaskStore(client, futures, [one.n_series for one in digests.values()])


def _shard(read: tuple[PanelArrays, Any], covariates: int) -> WorkerShard:
    """Finish a shard, adding the membership constant if the whole panel turned out to need it."""
    arrays = read[0]
    ones = np.ones((arrays.n_series, covariates - arrays.membership.shape[1]))
    return WorkerShard(replace(arrays, membership=np.hstack([ones, arrays.membership])))


def _client() -> Any:
    """Return the running Dask client, or raise an error that says how to start one."""
    advice = (
        "A Dask DataFrame needs a running cluster. Start one first, as with `from dask.distributed "
        "import Client, LocalCluster; client = Client(LocalCluster())`, or pass endog.compute()."
    )
    try:
        from distributed import get_client

        return get_client()
    except (ImportError, ValueError) as error:
        raise ValueError(advice) from error


def _request(
    frame: Any, groups: Any, time: Any, freq: Any, regressors: dict[str, Any]
) -> shards.Request:
    """Check that the keys and regressors name columns, and collect them for the workers."""
    if frame.ndim != 2:
        raise TypeError("endog is a Dask Series. Pass a DataFrame with the series and the times.")
    blank = pd.DataFrame(columns=frame.columns, index=pd.Index([], name=frame.index.name))
    known = f"It has the columns {listing(frame.columns)}."
    for argument, key in (("groups", groups), ("time", time)):
        if not isinstance(key, (str, int, list)) or not has_key(blank, key):
            raise ValueError(
                f"A Dask DataFrame is read as long data, so {argument}= must name one of its "
                f"columns. {known}"
            )
    columns = {}
    for argument, value in regressors.items():
        names = [value] if isinstance(value, str) else value
        if names is None:
            names = []
        if not isinstance(names, (list, tuple, pd.Index)) or not all(
            isinstance(name, str) and has_key(blank, name) for name in names
        ):
            raise ValueError(f"With a Dask DataFrame, {argument} must name its columns. {known}")
        columns[argument] = list(names)
    return shards.Request(groups, time, freq, columns)
