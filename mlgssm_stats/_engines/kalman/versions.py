"""Choose between the general E-step kernel and one unrolled for a size. Both give the same digits.

An unrolled kernel runs two or three times as fast, but each size takes some seconds to compile. So
it is compiled only for a large panel, or once the general kernel has run for a while.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from time import perf_counter
from typing import Any

from .kernel import Kernel
from .sweep import Form, arguments, sweep

LARGE_BATCH = 200_000  # values; the panel is large enough to repay compiling at once
_WORTH_LOOKING = 0.03  # seconds of the general kernel, after which the disk is searched
_WORTH_COMPILING = 1.5  # seconds; less than compiling takes, since later processes gain too
_MOST_UNROLLED = 600  # products and coefficients


def unrolled(form: Form) -> Kernel | None:
    """Return the kernel unrolled for one model size, or None if it is too long or has no use."""
    if form.products is None or form.in_stages:
        return None
    p, n, pairs = form.products.k_endog, form.products.k_states, len(form.products.table)
    width = n + sum(form.products.k_regressors)
    if pairs + (p + n) * width > _MOST_UNROLLED:
        return None
    sizes = {"p": p, "n": n, "d": p + n, "rows": p + n, "width": width, "pairs": pairs}
    return Kernel(sweep, arguments(form), form, tuple(sizes.items()))


@cache
def _compiled_general(form: Form) -> Callable[..., None]:
    return Kernel(sweep, arguments(form), form).compile()


class Versions:
    """The general and the unrolled version of one E-step kernel, and the choice between them."""

    def __init__(self, form: Form) -> None:
        self.form = form._replace(products=None)
        self.candidate = unrolled(form)
        self.fast: Callable[..., None] | None = None
        self.seconds = 0.0  # that the general kernel has taken
        self.has_looked = False

    def run(self, values: int, given: tuple[Any, ...]) -> None:
        """Run the kernel on a batch of ``values`` numbers, unrolling it if that saves time."""
        if self.fast is None and self.candidate and self._should_unroll(self.candidate, values):
            self.fast = self.candidate.compile()
        kernel = self.fast or _compiled_general(self.form)
        start = perf_counter()
        kernel(given)
        self.seconds += perf_counter() - start

    def _should_unroll(self, candidate: Kernel, values: int) -> bool:
        if self.form.in_segments or values >= LARGE_BATCH or self.seconds > _WORTH_COMPILING:
            return True
        if self.has_looked or self.seconds < _WORTH_LOOKING:
            return False
        self.has_looked = True
        return candidate.is_on_disk


versions_of = cache(Versions)
