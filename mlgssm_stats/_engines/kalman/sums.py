"""The sums over series that the kernel leaves for a cluster, side by side in one vector."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

from .tables import Table


class Sizes(NamedTuple):
    """Plain integers, or symbols in a kernel."""

    p: Any
    n: Any
    pairs: Any
    effects: Any
    scale_regressors: Any
    path_periods: Any
    is_heterogeneous: bool

    def of_lanes(self) -> dict[str, tuple[Any, ...]]:
        """The shapes of the fields of ``Statistics`` that are summed lane by lane."""
        n, q = self.n, self.effects
        shapes: dict[str, tuple[Any, ...]] = {
            "llf": (),  # in the first cluster's vector
            "series": (),
            "squared_weights": (),
            "periods": (),
            "products": (self.pairs,),
            "first_score": (n,),
            "first_outer": (n, n),
            "last_outer": (n, n),
        }
        if self.is_heterogeneous:
            shapes |= dict.fromkeys(
                ("precision", "first_precision", "df_score", "noise_score", "cells"), ()
            )
            shapes |= {
                "effect_score": (q,),
                "effect_outer": (q, q),
                "volatility_score": (self.scale_regressors,),
                "sharpness": (self.p,),
            }
        return shapes

    def by_period(self) -> dict[str, tuple[Any, ...]]:
        """Those that follow."""
        names = ["path_score", "path_count"] + ["path_precision"] * self.is_heterogeneous
        return dict.fromkeys(names, (self.path_periods, self.p))


def size_of(shapes: dict[str, tuple[Any, ...]]) -> Any:
    return sum(math.prod(shape) for shape in shapes.values())


class Places(NamedTuple):
    size: int
    fields: dict[str, tuple[int | slice, tuple[int, ...]]]  # the index of each, and its shape


@cache
def places(sizes: Sizes) -> Places:
    fields: dict[str, tuple[int | slice, tuple[int, ...]]] = {}
    start = 0
    for name, shape in (sizes.of_lanes() | sizes.by_period()).items():
        stop = start + math.prod(shape)
        fields[name] = (slice(start, stop) if shape else start, shape)
        start = stop
    return Places(start, fields)


class Sums:
    """In a kernel, the fields of one vector as attributes. A single number has a table of one."""

    def __init__(self, vector: Table, shapes: dict[str, tuple[Any, ...]]) -> None:
        self.vector = vector
        self._fields = {}
        start = 0
        for name, shape in shapes.items():
            self._fields[name] = vector.part(start, *(shape or (1,)))
            start = start + math.prod(shape)

    def __getattr__(self, name: str) -> Table:
        return self._fields[name]
