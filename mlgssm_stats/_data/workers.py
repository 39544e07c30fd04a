"""Parallel work on one machine: threads over batches, and joblib over independent fits."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from .progress import progress, tick

T = TypeVar("T")

_MIN_CELLS_FOR_THREADS = 100_000  # with fewer, handing work over costs more than it saves
# joblib, Dask and batch schedulers set these variables to limit a process's threads.
_THREAD_LIMITS = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
_threads: ContextVar[int | None] = ContextVar("threads", default=None)
# joblib's number of workers, by n_jobs. Asking may start a Dask worker, so a job asks only once.
_workers: ContextVar[dict[int | None, int] | None] = ContextVar("workers", default=None)


class _SerialBlas:
    """A context that keeps BLAS to one thread for as long as any fit runs.

    The matrices are small, BLAS's idle threads spin on the cores that the kernels need, and its
    rounding varies with their number. The setting is process-wide, so its users are counted.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.users = 0
        self.restore = ExitStack()

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.restore.enter_context(_blas().limit(limits=1, user_api="blas"))
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.restore.close()


_blas = cache(ThreadpoolController)
_cpu_count = cache(joblib.cpu_count)
_serial_blas = _SerialBlas()


def _cores() -> int:
    """Return the number of cores that this process may use."""
    limits = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_LIMITS)
    return min([_cpu_count(), *(int(one) for one in limits if one.isdecimal() and int(one))])


@contextmanager
def cores(n_jobs: int | None) -> Iterator[None]:
    """Let E-steps use ``n_jobs`` threads, counted as joblib does. None keeps the current number."""
    token, known = _threads.set(n_jobs or _threads.get()), _workers.get()
    of_workers = _workers.set({} if known is None else known)
    try:
        with _serial_blas:
            yield
    finally:
        _threads.reset(token)
        _workers.reset(of_workers)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Return the thread pool that all fits share, which limits their total number of threads."""
    # The process is part of the key because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix="mlgssm_stats")


def threads_for(cells: int) -> int:
    """Return the number of threads to use for a pass over the given number of values."""
    if cells < _MIN_CELLS_FOR_THREADS:
        return 1
    threads = _threads.get() or -1
    return threads if threads > 0 else max(_cores() + 1 + threads, 1)


def in_threads(function: Callable[[Any], T], items: Sequence[Any], cells: int) -> list[T]:
    threads = threads_for(cells)
    if threads == 1 or len(items) == 1:
        return [function(item) for item in items]
    errors = np.geterr()  # a thread does not inherit the caller's choice of NumPy's warnings

    def call(item: Any) -> T:
        _threads.set(1)  # a thread of the pool must not wait for others of it
        with np.errstate(**errors):
            return function(item)

    return list(_pool(threads, os.getpid()).map(call, items))


def in_jobs(function: Callable[[Any], T], items: Sequence[Any], n_jobs: int | None) -> list[T]:
    return list(each_in_jobs(function, items, n_jobs))


def each_in_jobs(
    function: Callable[[Any], T], items: Sequence[Any], n_jobs: int | None
) -> Iterator[T]:
    """Yield ``function(item)`` for each item, computed in parallel by joblib's current backend.

    A job uses one thread, and starts no jobs itself.
    """
    if len(items) < 2 or _threads.get() == 1 or _count_workers(n_jobs) == 1:
        yield from map(function, items)
        return
    jobs = (joblib.delayed(_job)(function, item) for item in items)
    try:
        parallel = joblib.Parallel(n_jobs, return_as="generator")
    except ValueError:  # this backend hands over all the results at the end
        parallel = joblib.Parallel(n_jobs)
    for result in parallel(jobs):
        tick()
        yield result


def _count_workers(n_jobs: int | None) -> int:
    known = _workers.get()
    if known is None:
        return joblib.effective_n_jobs(n_jobs)
    if n_jobs not in known:
        known[n_jobs] = joblib.effective_n_jobs(n_jobs)
    return known[n_jobs]


def _job(function: Callable[[Any], T], item: Any) -> T:
    with cores(1), progress("", disp=False):
        return function(item)
