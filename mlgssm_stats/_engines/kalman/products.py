"""Which products of two of the columns of ``means`` an E-step sums, and where it leaves them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .flow import loop, when
from .symbols import where
from .tables import Table
from .volatility import INVERSE, INVERSE_NEXT, NEXT, NOW, ONE

# Columns of ``Products.table``: the two factors, the larger first; the place of the pair's
# variance term, in a row of -1 if it has none; and the column of a volatility that weighs it.
LEFT, RIGHT, TERM_ROW, TERM_COLUMN, WEIGHT = range(5)

_TOGETHER = 11  # sums that an unrolled kernel keeps in registers, beside their factors
_TILE = 3  # such sums share so many right factors
_FEWEST_FOR_STAGES = 4  # variables


def takes_stages(p: int, n: int, independent_noise: bool) -> bool:
    """Whether a period costs less in stages. See ``cluster``."""
    return independent_noise and p >= max(_FEWEST_FOR_STAGES, 2 * n + 1)


@dataclass(frozen=True)
class Products:
    """Those within each equation. The regressors are: of both, of y[t], and of x[t+1]."""

    k_endog: int
    k_states: int
    k_regressors: tuple[int, int, int]
    independent_noise: bool  # only the diagonal of obs_cov is wanted

    @cached_property
    def table(self) -> np.ndarray:
        """(pairs, 5). The score's come first, and then the moments."""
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

    @cached_property
    def _places(self) -> dict[tuple[int, int], int]:
        return {(left, right): at for at, (left, right) in enumerate(self.table[:, :2].tolist())}

    def places(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Where the products of these columns are, in the shape to which they broadcast."""
        left, right = np.maximum(a, b), np.minimum(a, b)
        found = [self._places[pair] for pair in zip(left.flat, right.flat, strict=True)]
        return np.array(found, dtype=int).reshape(left.shape)


class Pairs:
    """The products as a kernel runs through them: from their table, or unrolled if ``known``."""

    def __init__(self, table: Table, wanted: Any, known: Products | None) -> None:
        self.table = table
        self.wanted = wanted  # so many of the first
        self.known = known

    def but_none_if(self, flag: Any) -> Pairs:
        return Pairs(self.table, where(flag, 0, self.wanted), self.known)

    def each(self) -> Iterator[tuple[Any, Table]]:
        """Each one's place, and its row of the table."""
        for at in loop(self.wanted):
            yield at, self.table[at]

    def in_groups(self) -> Iterator[list[tuple[Any, Any, Any]]]:
        """The place and the two factors of a few at a time."""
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
