"""Choose between the sweep for any size and one for the size at hand. Both give the same digits.

The second is unrolled and runs two or three times as fast, but each size takes some seconds to
compile. So it is compiled only for a large panel, or once the first has run for a while.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from time import perf_counter
from typing import Any

from .kernel import Kernel
from .products import Products
from .sweep import Form, arguments, sweep

LARGE_BATCH = 200_000  # values; the panel is large enough to repay compiling at once
_WORTH_LOOKING = 0.03  # seconds of the general kernel, after which the disk is searched
_WORTH_COMPILING = 1.5  # seconds; less than it takes, since later processes gain too
_MOST_UNROLLED = 600  # products and coefficients


def general(form: Form) -> Kernel:
    return Kernel(sweep, arguments(form), form._replace(products=None))


def specialised(form: Form) -> Kernel | None:
    """None where its code would be too long, or has nothing to unroll."""
    if form.products is None or form.in_stages:
        return None
    sizes = _sizes(form.products)
    if sizes["pairs"] + sizes["d"] * sizes["width"] > _MOST_UNROLLED:
        return None
    return Kernel(sweep, arguments(form), form, tuple(sizes.items()))


def _sizes(products: Products) -> dict[str, int]:
    p, n = products.k_endog, products.k_states
    width = n + sum(products.k_regressors)
    return {"p": p, "n": n, "d": p + n, "rows": p + n, "width": width, "pairs": len(products.table)}


@cache
def _compiled_general(form: Form) -> Callable[..., None]:
    return general(form).compile()


class Versions:
    """Of one form of the sweep."""

    def __init__(self, form: Form) -> None:
        self.form = form._replace(products=None)
        self.candidate = specialised(form)
        self.fast: Callable[..., None] | None = None
        self.seconds = 0.0  # that the general kernel has taken
        self.has_looked = False

    def run(self, values: int, given: tuple[Any, ...]) -> None:
        """On a batch of so many ``values``."""
        if self.fast is None and self.candidate and self._repays(self.candidate, values):
            self.fast = self.candidate.compile()
        kernel = self.fast or _compiled_general(self.form)
        start = perf_counter()
        kernel(given)
        self.seconds += perf_counter() - start

    def _repays(self, candidate: Kernel, values: int) -> bool:
        if self.form.in_segments or values >= LARGE_BATCH or self.seconds > _WORTH_COMPILING:
            return True
        if self.has_looked or self.seconds < _WORTH_LOOKING:
            return False
        self.has_looked = True
        return candidate.is_on_disk


versions_of = cache(Versions)
