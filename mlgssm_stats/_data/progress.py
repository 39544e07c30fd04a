"""One progress bar for a whole job, which the steps within it advance."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_QUIET_SECONDS = 3.0  # a shorter job shows no bar unless asked
_REDRAW_SECONDS = 0.1


class _Bar:
    """The progress of a job. Its tqdm bar is built only when it is first drawn.

    In a notebook even a hidden bar leaves widgets behind. A bar that cannot be drawn, as where
    there is no stderr, is given up, and the job goes on.
    """

    def __init__(self, description: str, disp: bool | None) -> None:
        self.description, self.stays = description, bool(disp)
        self.count, self.unit, self.postfix, self.since = 0, "steps", "", time.time()
        self.total: int | None = None
        self.shown: Any = None
        wait = _QUIET_SECONDS if disp is None else 0 if disp else math.inf
        self.next_drawing = self.since + wait

    def advance(self, count: int) -> None:
        self.count += count
        if time.time() >= self.next_drawing:
            self._draw()

    def _draw(self) -> None:
        from tqdm.auto import tqdm

        self.next_drawing = math.inf
        try:
            if self.shown is None:
                # With disable=None, tqdm writes only to a terminal or a notebook.
                disable = False if self.stays else None
                self.shown = tqdm(desc=self.description, leave=self.stays, disable=disable)
            shown = self.shown
            if shown.disable:
                return
            if shown.total != self.total:
                shown.reset(self.total)
            shown.n, shown.total, shown.unit = self.count, self.total, f" {self.unit}"
            shown.start_t = self.since
            shown.set_postfix_str(self.postfix)
            self.next_drawing = time.time() + _REDRAW_SECONDS
        except Exception:
            # A write that fails can leave tqdm's lock held, and the process then hangs at its exit.
            with suppress(AssertionError, RuntimeError):  # it was not held
                tqdm.get_lock().release()

    def close(self) -> None:
        if self.stays and self.next_drawing < math.inf:
            self._draw()
        if self.shown is not None:
            with suppress(Exception):
                self.shown.close()


_bar: ContextVar[_Bar | None] = ContextVar("bar", default=None)


@contextmanager
def progress(description: str, disp: bool | None) -> Iterator[None]:
    """Show a progress bar for the enclosed job, which ``tick`` advances.

    With ``disp=None`` the bar shows only on a terminal or in a notebook, and only if the job is
    slow. Within another job this does nothing, whether or not the outer job shows a bar.
    """
    if _bar.get() is not None:
        yield
        return
    bar = _Bar(description, disp)
    token = _bar.set(bar)
    try:
        bar.advance(0)
        yield
    finally:
        _bar.reset(token)
        bar.close()


def tick(llf: float | None = None) -> None:
    """Advance the progress bar by one step, or only redraw it while it counts to a known total."""
    bar = _bar.get()
    if bar is not None:
        if llf is not None and bar.total is None:
            bar.postfix = f"llf {llf:.2f}"
        bar.advance(bar.total is None)


@contextmanager
def counting(total: int, unit: str) -> Iterator[Callable[[int], Any]]:
    """Give the progress bar a known total, and yield a function that reports the work done.

    The bar can then show the time that is left. If such blocks are nested, the outermost counts.
    """
    bar = _bar.get()
    if bar is None or bar.total is not None:
        yield lambda _: None
        return
    steps = bar.count, bar.unit, bar.since
    bar.total, bar.count, bar.unit, bar.postfix, bar.since = total, 0, unit, "", time.time()
    try:
        yield bar.advance
    finally:
        if not bar.stays:  # one that stays shows the count that it has reached
            bar.total, (bar.count, bar.unit, bar.since) = None, steps
