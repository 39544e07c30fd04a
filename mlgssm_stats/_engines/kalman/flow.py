"""The loops, branches and sums of the kernel language.

Python runs the body of a loop or a branch once, to write its code. So a body may change only a
``Variable`` or a ``Table``, and may not be left early. A test checks the kernels' source for this.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from .symbols import FLAG, INTEGER, Symbol, Variable, as_kind, builder, kind_of, snapshot


def loop(first: Any, stop: Any = None, step: Any = 1) -> Iterator[Any]:
    """Loop over a range with a positive step. The loop is unrolled if no bound is a symbol."""
    if stop is None:
        first, stop = 0, first
    if not any(isinstance(bound, Symbol) for bound in (first, stop, step)):
        yield from range(first, stop, step)
        return
    emit = builder()
    counter = Variable(first, INTEGER)
    stop, step = rolled(stop), snapshot(step)
    body, after = emit.append_basic_block(), emit.append_basic_block()
    emit.cbranch((counter < stop).code, body, after)
    emit.position_at_end(body)
    yield Symbol(counter.code)
    counter += step
    emit.cbranch((counter < stop).code, body, after)
    emit.position_at_end(after)


def backwards(first: Any, stop: Any = None) -> Iterator[Any]:
    """Loop over a range of integers in reverse order, from ``stop - 1`` down to ``first``."""
    first, stop = (0, snapshot(first)) if stop is None else (first, snapshot(stop))
    for steps in loop(stop - first):
        yield stop - 1 - steps


def rolled(size: Any) -> Symbol:
    """Return an integer as a symbol, so that a loop with this bound is not unrolled."""
    return Symbol(as_kind(size, INTEGER))


@contextmanager
def when(flag: Any) -> Iterator[None]:
    """Make the code of a ``with`` body run only if a scalar flag holds when the kernel runs."""
    if flag is True:
        yield
        return
    with builder().if_then(as_kind(flag, FLAG)):
        yield


def total(terms: Iterable[Any], start: Any = 0.0) -> Any:
    """Return ``start`` plus the terms of a generator, added in order. It may run over ``loop``."""
    emit = builder()
    before = emit.block
    running = snapshot(start)
    for term in terms:
        if emit.block is not before and not isinstance(running, Variable):
            so_far, running = running, Variable(None, kind_of(running, term))
            with emit.goto_block(before):  # only the first term has shown the type
                running.set(so_far)
        running += term
    return snapshot(running)
