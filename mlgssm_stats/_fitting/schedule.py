"""Carry out the optimisation runs that fits request, stacking as many as possible.

A small panel's E-step is mostly overhead around the kernel, which a stack of runs shares. So a fit
is written as a plan: a generator that yields a ``Request`` when it has runs to make, and is sent
their attempts. The plans of replicates or folds then advance together, and their runs share stacks.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .._data.store import MemoryStore, PanelStore
from .._data.workers import in_jobs
from .._likelihood.likelihood import Likelihood
from .attempts import Attempt, as_attempts
from .optimiser import begin, next_round
from .run import Run, Start

_MOST_TOGETHER = 100  # runs
_STACK_CELLS = 2_000_000  # values times clusters times runs, at which the overhead is negligible
_CELLS_TO_SHARE = 10_000_000  # that product times steps, above which a second process pays
FAILURES = (ValueError, np.linalg.LinAlgError)  # raised by a fit to explosive values that overflow

T = TypeVar("T")
Stage: TypeAlias = Callable[[Likelihood, Any, int, float], list[Run]]  # a function of optimiser.py


class Request(NamedTuple):
    stage: Stage
    likelihood: Likelihood
    items: Sequence[tuple[PanelStore, str, Any]]  # each run's panel, kind, and params or Run
    steps: int
    tolerance: float

    @property
    def key(self) -> tuple[Stage, Hashable]:
        """The stage and settings, which are equal for requests whose runs can share a stack."""
        model, store = self.likelihood, self.likelihood.store
        same = id(model.structure), id(model.summary), tuple(model.fixed.items()), model.classifies
        where = None if isinstance(store, MemoryStore) else id(store)
        return self.stage, (self.steps, self.tolerance, same, where)


Plan: TypeAlias = Generator[Request, list[Attempt], T]


def begin_runs(
    likelihood: Likelihood,
    starts: Sequence[Start],
    steps: int,
    tolerance: float,
    stores: Sequence[PanelStore] | None = None,
) -> Plan[list[Attempt]]:
    """Request the first steps from each start, each on its panel if ``stores`` are given."""
    if not starts:
        return []
    stores = stores or [likelihood.store] * len(starts)
    items = [(store, *start) for store, start in zip(stores, starts, strict=True)]
    return (yield Request(begin, likelihood, items, steps, tolerance))


def continue_runs(
    stage: Stage, likelihood: Likelihood, attempts: Sequence[Attempt], steps: int, tolerance: float
) -> Plan[list[Attempt]]:
    """Request that the optimiser continue these runs, up to ``steps`` in all for each."""
    if not attempts:
        return []
    items = [(likelihood.store, attempt.kind, attempt.run) for attempt in attempts]
    return (yield Request(stage, likelihood, items, steps, tolerance))


def run_plans(plans: Sequence[Plan[T]], n_jobs: int | None = None) -> list[T]:
    """Run several plans in shared stacks, and return their results. Errors go to their plans."""
    ends: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(plans)))
    waiting: dict[tuple[Stage, Hashable], dict[int, Request]] = {}
    while True:
        for at, answer in answers.items():
            resume: Any = plans[at].throw if isinstance(answer, Exception) else plans[at].send
            try:
                request = resume(answer)
                waiting.setdefault(request.key, {})[at] = request
            except StopIteration as end:
                ends[at] = end.value
        if not waiting:
            return [ends[at] for at in range(len(plans))]
        # Serve the oldest group, but first any between two rounds, so that its plans catch up.
        group = waiting.pop(min(waiting, key=lambda key: key[0] is not next_round))
        answers = dict(zip(group, _answer(list(group.values()), n_jobs), strict=True))


def run_plan(plan: Plan[T], n_jobs: int | None = None) -> T:
    return run_plans([plan], n_jobs)[0]


def split_evenly(items: Sequence[T], most: int, fewest: int) -> list[Sequence[T]]:
    """Split items into near-equal parts of at most ``most``, and ``fewest`` parts if possible."""
    count = max(-(-len(items) // most), min(fewest, len(items)))
    return [items[len(items) * at // count : len(items) * (at + 1) // count] for at in range(count)]


def max_runs_per_stack(likelihood: Likelihood) -> int:
    """Return how many runs may share a stack, which depends on model and data but not on n_jobs.

    Where the overhead is small, or is paid for each parameter set as for a statsmodels component,
    small stacks leave more work to share out among processes.
    """
    if not likelihood.structure.dynamics.is_vectorised:
        return 1
    cells = likelihood.n_values * likelihood.structure.k_clusters
    return min(likelihood.stack_size, _MOST_TOGETHER, max(_STACK_CELLS // cells, 1))


def _answer(requests: Sequence[Request], n_jobs: int | None) -> list[list[Attempt] | Exception]:
    """Carry out compatible requests, and return each one's attempts or the error it raised."""
    stage, likelihood, _, steps, tolerance = requests[0]
    items = [item for request in requests for item in request.items]
    cells = likelihood.n_values * likelihood.structure.k_clusters * len(items) * steps
    is_worth_sharing = stage is begin and cells > _CELLS_TO_SHARE
    parts = split_evenly(items, max_runs_per_stack(likelihood), fewest=2 if is_worth_sharing else 1)
    stacks = [_stack(likelihood, *zip(*part, strict=True)) for part in parts]
    try:
        found = in_jobs(partial(_run_stack, stage, steps, tolerance), stacks, n_jobs)
    except FAILURES as error:
        if len(requests) == 1:
            return [error]
        return [_answer([request], n_jobs)[0] for request in requests]
    attempts = iter([attempt for stack in found for attempt in stack])
    return [[next(attempts) for _ in request.items] for request in requests]


def _stack(likelihood: Likelihood, stores: Any, kinds: Any, starts: Any) -> tuple[Any, ...]:
    if any(store is not likelihood.store for store in stores):
        likelihood = likelihood.on_each([store.shard for store in stores])
    return likelihood, kinds, starts


def _run_stack(stage: Stage, steps: int, tolerance: float, stack: tuple[Any, ...]) -> list[Attempt]:
    likelihood, kinds, items = stack
    runs = stage(likelihood, items, steps, tolerance)
    return as_attempts(likelihood, kinds, runs, finished=stage is not begin)
