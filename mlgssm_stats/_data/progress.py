"""One progress bar for a whole job, which the steps within it advance."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm.auto import tqdm

_QUIET_SECONDS = 3.0  # a shorter job shows no bar unless asked
_bar: ContextVar[tqdm | None] = ContextVar("bar", default=None)


@contextmanager
def progress(description: str, disp: bool | None) -> Iterator[None]:
    """A bar that ``tick`` advances. Left at None it shows on a terminal only, and only if slow."""
    if _bar.get() is not None or (disp is not None and not disp):
        yield
        return
    on_demand: dict[str, Any] = {"disable": None, "delay": _QUIET_SECONDS, "leave": False}
    with tqdm(desc=description, unit=" steps", **({} if disp else on_demand)) as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def tick(llf: float | None = None) -> None:
    bar = _bar.get()
    if bar is not None and not bar.disable:
        if llf is not None:
            bar.set_postfix_str(f"llf {llf:.2f}", refresh=False)
        bar.update()


def expect_steps(count: int) -> None:
    """So many more ticks will come, so that the bar can tell the time that is left."""
    bar = _bar.get()
    if bar is not None and not bar.disable:
        bar.total = bar.n + count
