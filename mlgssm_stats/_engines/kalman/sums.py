"""The sums over series that the kernel leaves for a cluster, side by side in one vector."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, NamedTuple

from ..._model.statistics import Places
from .products import Products
from .tables import Table

# The sums that are the derivative in a named matrix, or twice that for a covariance.
_DERIVATIVES = {
    "initial_mean": "first_score",
    "initial_cov": "first_outer",
    "initial_coef": "first_slopes",
    "initial_effects": "first_effects",
    "time_effects": "path_score",
    "re_cov": "effect_outer",
    "scale_df": "df_score",
    "scale_coef": "volatility_score",
}


class Sizes(NamedTuple):
    """The dimensions that decide the shapes of the sums: integers, or symbols in a kernel."""

    p: Any
    n: Any
    pairs: Any
    effects: Any
    scale_regressors: Any
    path_periods: Any
    is_heterogeneous: bool
    first_regressors: Any = None  # None unless the first state is projected

    def of_lanes(self) -> dict[str, tuple[Any, ...]]:
        """Return the shapes of the sums that the kernel makes lane by lane.

        With rho = (u, r), the smoother's score of (y[t], x[t+1]), and h = (x[t], regressors), the
        products are the entries that ``Products`` lists of the sum over periods of

            [ rho rho' - N     dl/d(coef) ]
            [     .            E[h h']    ]
        """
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
                "peak_precision": (self.p,),
            }
        if self.first_regressors is not None:
            shapes |= {"first_slopes": (n, self.first_regressors), "first_effects": (n, q)}
        return shapes

    def by_period(self) -> dict[str, tuple[Any, ...]]:
        """Return the shapes of the sums for each period of the calendar, which come last."""
        names = ["path_score", "path_count"] + ["path_precision"] * self.is_heterogeneous
        return dict.fromkeys(names, (self.path_periods, self.p))


def size_of(shapes: dict[str, tuple[Any, ...]]) -> Any:
    return sum(math.prod(shape) for shape in shapes.values())


@cache
def places(sizes: Sizes, products: Products | None) -> Places:
    """Return the layout of the kernel's sums, with the names that ``Statistics`` looks for."""
    size, fields = Places.in_order(sizes.of_lanes() | sizes.by_period())
    fields |= {name: fields[field] for name, field in _DERIVATIVES.items() if field in fields}
    if products:
        positions = Places(size, fields).positions("products")
        fields |= {name: (positions[at], at.shape) for name, at in products.places.items()}
    return Places(size, fields)


class Sums:
    """A kernel's vector of sums, with each field as an attribute. A number has a table of one."""

    def __init__(self, vector: Table, shapes: dict[str, tuple[Any, ...]]) -> None:
        self.vector = vector
        self._fields = {}
        start = 0
        for name, shape in shapes.items():
            self._fields[name] = vector.part(start, *(shape or (1,)))
            start = start + math.prod(shape)

    def __getattr__(self, name: str) -> Table:
        return self._fields[name]
