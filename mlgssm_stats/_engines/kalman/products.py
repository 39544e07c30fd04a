"""Which products of two of the columns of ``means`` an E-step sums, and where it leaves them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..._model.blocks import Blocks
from ..._model.equations import takes_stages
from .flow import loop, when
from .symbols import where
from .tables import Table
from .volatility import INVERSE, INVERSE_NEXT, NEXT, NOW, ONE

# Columns of ``Products.table``: the two factors, the larger first; the place of the pair's
# variance term, in a row of -1 if it has none; and the column of a volatility that weighs it.
LEFT, RIGHT, TERM_ROW, TERM_COLUMN, WEIGHT = range(5)

_TOGETHER = 11  # sums that an unrolled kernel keeps in registers, beside their factors
_TILE = 3  # such sums share so many right factors


@dataclass(frozen=True)
class Products:
    """The products of columns that an E-step sums, which are those within each equation."""

    k_endog: int
    k_states: int
    k_regressors: tuple[int, int, int]  # of both equations, of y[t], and of x[t+1]
    independent_noise: bool  # only the diagonal of obs_cov is wanted

    @cached_property
    def table(self) -> np.ndarray:
        """A row for each product, with the five columns above. The score's precede the moments."""
        p, n = self.k_endog, self.k_states
        d = p + n
        common, of_obs, of_state = np.split(
            d + np.arange(n + sum(self.k_regressors)),
            n + np.cumsum(self.k_regressors[:2]),
        )
        cells = 1 if takes_stages(p, n, self.independent_noise) else p
        in_obs, in_state = [*common, *of_obs], [*common, *of_state]
        rows = []
        for i in range(d):
            if i < p:
                earlier = [i] if self.independent_noise else range(i + 1)
                rows += [(i, j, i, n + j % cells, NOW) for j in earlier]
            else:
                rows += [(i, j, i, n + j - p, NEXT) for j in range(p, i + 1)]
            regressors = in_obs if i < p else in_state
            rows += [(h, i, i if h < d + n else -1, h - d, ONE) for h in regressors]
        # A moment is weighted by 1 / h; those of the states alone as the observation equation's.
        for h in (*in_obs, *of_state):
            others, weight = (in_obs, INVERSE) if h in in_obs else (in_state, INVERSE_NEXT)
            rows += [(h, g, h if h < d + n else -1, g - d, weight) for g in others if g <= h]
        return np.array(rows, dtype=np.int64).reshape(-1, 5)

    @cached_property
    def k_for_score(self) -> int:
        return int(np.count_nonzero(self.table[:, RIGHT] < self.k_endog + self.k_states))

    def views(self, coef: np.ndarray, noise_cov: np.ndarray) -> Blocks:
        """Return the part of a system's two stacked arrays that each named matrix takes."""
        n, p, (common, of_obs, _) = self.k_states, self.k_endog, self.k_regressors
        views = {
            "design": coef[..., :p, :n],
            "transition": coef[..., p:, :n],
            "obs_coef": coef[..., :p, n + common : n + common + of_obs],
            "state_coef": coef[..., p:, n + common + of_obs :],
            "obs_cov": noise_cov[..., :p, :p],
            "state_cov": noise_cov[..., p:, p:],
        }
        if common:
            views |= {"obs_intercept": coef[..., :p, n], "state_intercept": coef[..., p:, n]}
        return views

    @cached_property
    def places(self) -> Blocks:
        """The positions among the products of each matrix's derivative, and of the moments."""
        n, d, (common, of_obs, _) = self.k_states, self.k_endog + self.k_states, self.k_regressors
        every = np.arange(d + n + sum(self.k_regressors))
        grid = np.broadcast_arrays(every[:d, None], every)
        rows, columns = (self.views(at[:, d:], at[:, :d]) for at in grid)
        if self.independent_noise:
            rows["obs_cov"] = columns["obs_cov"] = every[: self.k_endog]
        states, _, *regressors = np.split(every[d:], np.cumsum([n, common, of_obs]))
        for name, some in zip(("obs_moments", "state_moments"), regressors, strict=True):
            rows[name], columns[name] = np.meshgrid(*[np.append(states, some)] * 2)
        place = np.full((len(every),) * 2, -1)
        left, right = self.table[:, :2].T
        place[left, right] = place[right, left] = np.arange(len(left))
        return {name: place[rows[name], columns[name]] for name in rows}


products_of = cache(Products)  # so that each size makes its tables once


class Pairs:
    """The products as a kernel runs through them: from their table, or unrolled if ``known``."""

    def __init__(self, table: Table, wanted: Any, known: Products | None) -> None:
        self.table = table
        self.wanted = wanted  # so many of the first
        self.known = known

    def but_none_if(self, flag: Any) -> Pairs:
        return Pairs(self.table, where(flag, 0, self.wanted), self.known)

    def each(self) -> Iterator[tuple[Any, Table]]:
        """Yield the position of each product, and its row of the table."""
        for at in loop(self.wanted):
            yield at, self.table[at]

    def in_groups(self) -> Iterator[list[tuple[Any, Any, Any]]]:
        """Yield a few products at a time, each as its position and its two factors."""
        if self.known is None:
            for at, pair in self.each():
                yield [(at, pair[LEFT], pair[RIGHT])]
            return
        pairs = [(at, a, b) for at, (a, b) in enumerate(self.known.table[:, :2].tolist())]
        for part in (pairs[: self.known.k_for_score], pairs[self.known.k_for_score :]):
            with when(self.wanted > part[0][0] if part else False):
                part.sort(key=lambda pair: (pair[2] // _TILE, pair[1]))
                count = -(-len(part) // _TOGETHER)
                for at in range(count):
                    yield part[len(part) * at // count : len(part) * (at + 1) // count]
