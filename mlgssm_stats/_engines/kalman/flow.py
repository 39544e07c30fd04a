"""Loops, branches and sums for kernels. Python runs the body of each once, to write its code."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from .symbols import FLAG, INTEGER, Symbol, Variable, as_kind, builder, kind_of


def loop(first: Any, stop: Any = None, step: Any = 1) -> Iterator[Any]:
    """As ``range``, with a positive step. It is unrolled if its bounds are plain integers."""
    if stop is None:
        first, stop = 0, first
    if not any(isinstance(bound, Symbol) for bound in (first, stop, step)):
        yield from range(first, stop, step)
        return
    emit = builder()
    counter = Variable(first, INTEGER)
    stop = rolled(stop)
    body, after = emit.append_basic_block(), emit.append_basic_block()
    emit.cbranch((counter < stop).code, body, after)
    emit.position_at_end(body)
    yield Symbol(counter.code)
    counter += step
    emit.cbranch((counter < stop).code, body, after)
    emit.position_at_end(after)


def backwards(first: Any, stop: Any = None) -> Iterator[Any]:
    """As ``reversed(range(...))``."""
    if stop is None:
        first, stop = 0, first
    for steps in loop(stop - first):
        yield stop - 1 - steps


def rolled(size: Any) -> Symbol:
    """The integer as a symbol, so that loops up to it stay loops."""
    return Symbol(as_kind(size, INTEGER))


@contextmanager
def when(flag: Any) -> Iterator[None]:
    if flag is True:
        yield
        return
    with builder().if_then(as_kind(flag, FLAG)):
        yield


def total(terms: Iterable[Any], start: Any = 0.0) -> Any:
    """As ``sum``, of a generator that runs over ``loop``. The terms are added in order."""
    emit = builder()
    before = emit.block
    running = Symbol(start.code) if isinstance(start, Symbol) else start
    for term in terms:
        if emit.block is not before and not isinstance(running, Variable):
            so_far, running = running, Variable(None, kind_of(running, term))
            with emit.goto_block(before):  # only the first term has shown the type
                running.set(so_far)
        running += term
    return Symbol(running.code) if isinstance(running, Symbol) else running
