"""One progress bar for a whole job, which the steps within it advance."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm.auto import tqdm

_QUIET_SECONDS = 3.0  # a shorter job shows no bar unless asked
_in_job: ContextVar[bool] = ContextVar("in_job", default=False)
_bar: ContextVar[tqdm | None] = ContextVar("bar", default=None)


@contextmanager
def progress(description: str, disp: bool | None) -> Iterator[None]:
    """A bar that ``tick`` advances. Left at None it shows on a terminal only, and only if slow.

    Within another job it does nothing, whether or not that one shows a bar.
    """
    if _in_job.get():
        yield
        return
    options: dict[str, Any] = {"disable": not disp}
    if disp is None:
        options = {"disable": None, "delay": _QUIET_SECONDS, "leave": False}
    with tqdm(desc=description, unit=" steps", miniters=0, **options) as bar:
        tokens = _in_job.set(True), _bar.set(None if bar.disable else bar)
        try:
            yield
        finally:
            _in_job.reset(tokens[0])
            _bar.reset(tokens[1])


def tick(llf: float | None = None) -> None:
    """One more step. While the bar is ``counting``, that only shows that time has passed."""
    bar = _bar.get()
    if bar is not None:
        if llf is not None and bar.total is None:
            bar.set_postfix_str(f"llf {llf:.2f}", refresh=False)
        bar.update(bar.total is None)


@contextmanager
def counting(total: int, unit: str) -> Iterator[Callable[[int], Any]]:
    """Work of a known amount, so that the bar can tell the time that is left.

    It gives the function that reports how much more is done. The outermost such work counts.
    """
    bar = _bar.get()
    if bar is None or bar.total is not None:
        yield lambda _: None
        return
    steps = bar.n, bar.unit
    bar.set_postfix_str("", refresh=False)
    bar.total, bar.unit, bar.n, bar.last_print_n = total, f" {unit}", 0, 0
    try:
        yield bar.update
    finally:
        if not bar.leave:  # one that stays shows the count that it has reached
            bar.total, (bar.n, bar.unit) = None, steps
