"""Carry out the runs that fits ask for, as many together as can be.

A small panel's E-step is mostly the work around the kernel, which a stack of runs shares. So a fit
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
from .._model.blocks import Kind
from .attempts import Attempt, judge
from .optimiser import begin, finish, first_round, next_round
from .run import Run, Start

_MOST_TOGETHER = 100  # runs
_STACK_CELLS = 2_000_000  # values times clusters times runs, beside which the rest costs little
_CELLS_TO_SHARE = 10_000_000  # the same times steps, from which on a second process gains
FAILURES = (ValueError, np.linalg.LinAlgError)  # of a fit to explosive values that overflow

T = TypeVar("T")


class Request(NamedTuple):
    stage: Callable[[Likelihood, Any, int, float], list[Run]]  # from ``optimiser``
    likelihood: Likelihood
    items: Sequence[tuple[PanelStore, str, Any]]  # each one's panel and kind, and params or run
    steps: int
    tolerance: float

    @property
    def key(self) -> Hashable:
        """Requests with one key differ only in their items and in their panels."""
        own = self.likelihood
        model = id(own.structure), id(own.summary), tuple(own.fixed.items()), own.classifies
        where = None if isinstance(own.store, MemoryStore) else id(own.store)
        return self.stage, self.steps, self.tolerance, model, where


Plan: TypeAlias = Generator[Request, list[Attempt], T]


def begun(
    likelihood: Likelihood,
    starts: Sequence[Start],
    steps: int,
    tolerance: float,
    stores: Sequence[PanelStore] | None = None,
) -> Plan[list[Attempt]]:
    """After their first steps, which each may take on a panel of its own."""
    if not starts:
        return []
    stores = stores or [likelihood.store] * len(starts)
    items = [(store, *start) for store, start in zip(stores, starts, strict=True)]
    return (yield Request(begin, likelihood, items, steps, tolerance))


def finished(
    likelihood: Likelihood, attempts: Sequence[Attempt], maxiter: int, tolerance: float
) -> Plan[list[Attempt]]:
    if not attempts:
        return []
    items = [(likelihood.store, attempt.kind, attempt.run) for attempt in attempts]
    return (yield Request(finish, likelihood, items, maxiter, tolerance))


def advanced(
    likelihood: Likelihood,
    attempts: Sequence[Attempt],
    maxiter: int,
    tolerance: float,
    is_first: bool,
) -> Plan[list[Attempt]]:
    """By one of the rounds of ``finished``."""
    items = [(likelihood.store, attempt.kind, attempt.run) for attempt in attempts]
    stage = first_round if is_first else next_round
    return (yield Request(stage, likelihood, items, maxiter, tolerance))


def run_plans(plans: Sequence[Plan[T]], n_jobs: int | None = None) -> list[T]:
    """What the plans return. An error in a run is raised within the plan that asked for it."""
    ends: dict[int, T] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(plans)))
    waiting: dict[Hashable, dict[int, Request]] = {}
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
        group = waiting.pop(_next_due(waiting))
        answers = dict(zip(group, _answer(list(group.values()), n_jobs), strict=True))


def _next_due(waiting: dict[Hashable, dict[int, Request]]) -> Hashable:
    """The oldest group, but first any between two rounds, so that their plans catch up."""
    for key, group in waiting.items():
        if any(request.stage is next_round for request in group.values()):
            return key
    return next(iter(waiting))


def run_plan(plan: Plan[T], n_jobs: int | None = None) -> T:
    return run_plans([plan], n_jobs)[0]


def split_evenly(items: Sequence[T], most: int, fewest: int) -> list[Sequence[T]]:
    """Of about equal size, each of at most so many items. Two give a second process some work."""
    count = max(-(-len(items) // most), min(fewest, len(items)))
    return [items[len(items) * at // count : len(items) * (at + 1) // count] for at in range(count)]


def max_runs_per_stack(likelihood: Likelihood) -> int:
    """It depends on the model and the data, and never on n_jobs.

    Where the work around the kernel is little, or is done for each set in turn as for a component,
    small stacks leave more to share out among processes.
    """
    if likelihood.layout.of_kind(Kind.OPAQUE):
        return 1
    cells = likelihood.n_values * likelihood.structure.k_clusters
    return min(likelihood.stack_size, _MOST_TOGETHER, max(_STACK_CELLS // cells, 1))


def _answer(requests: Sequence[Request], n_jobs: int | None) -> list[list[Attempt] | Exception]:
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


def _run_stack(stage: Any, steps: int, tolerance: float, stack: tuple[Any, ...]) -> list[Attempt]:
    likelihood, kinds, items = stack
    return judge(likelihood, kinds, stage(likelihood, items, steps, tolerance), stage is not begin)
