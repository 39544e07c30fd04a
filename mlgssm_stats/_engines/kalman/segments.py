"""A faster E-step for many complete series of one length, in segments of several periods.

Within a segment every column of ``means`` is linear in one short vector z: a constant, the
predicted state at its start, its innovations, and the smoother's r at its end. The coefficients are
the same for all series, and come from one run on a block whose lanes are the unit vectors. So a
series needs only its z, and the weighted sum of z z' gives every statistic. That takes 22
multiply-adds for each period in place of 37 at two states, and 53 in place of 157 at five.

z holds innovations and not data, whose products would lose digits to the series' levels.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .batches import WIDTH, Batch
from .block import Block, PlainSteps, add_smoothed
from .cluster import Stage
from .flow import backwards, loop, rolled, total, when
from .means import Smoothed, smooth_chunk
from .products import LEFT, RIGHT, Pairs, Products
from .smoothed_variances import VarianceTerms
from .sums import Sums
from .symbols import FLOAT, INTEGER, LANES, Symbol, Variable, over_lanes, smaller, snapshot, vector
from .system import System
from .tables import Table, empty, zeros

_FEWEST_PERIODS, _MOST_PERIODS = 3, 6  # in a segment, for it to save time
_FEWEST_BLOCKS = 16  # the run on unit vectors costs as much as three blocks
_LARGEST_ROOT = 2.0  # of the transition matrix, whose power over a segment costs digits
_PARTS = 4  # of a block's lanes, which are added before they go to memory
_PART = vector(WIDTH // _PARTS)


class Entries(NamedTuple):
    """The layout of a segment's vector z, which has at most one entry for each lane."""

    periods: int
    state: range  # the constant, if there is one, comes before
    cells: range
    r: range

    @classmethod
    def of(cls, products: Products) -> Entries:
        p, n, first = products.k_endog, products.k_states, sum(products.k_regressors)
        periods = min((WIDTH - first - 2 * n) // p, _MOST_PERIODS)
        stop = first + n + periods * p
        return cls(periods, range(first, first + n), range(first + n, stop), range(stop, stop + n))

    @property
    def size(self) -> int:
        return self.r.stop


def suits_system(system: System, products: Products) -> bool:
    """Return whether a model can use segments: it has few states, and at most a constant mean."""
    has_constant = bool((system.powers == 0).any())
    has_other_mean = sum(products.k_regressors) > has_constant or system.path.size
    has_other_mean = has_other_mean or system.is_projected
    if has_other_mean or system.heterogeneity or system.is_diffuse or system.equations.in_stages:
        return False
    if not products.k_states or Entries.of(products).periods < _FEWEST_PERIODS:
        return False
    transition = np.nan_to_num(system.matrices["transition"], posinf=0, neginf=0)
    return bool((np.abs(np.linalg.eigvals(transition)) < _LARGEST_ROOT).all())


def suits_batch(batch: Batch) -> bool:
    return len(batch.endog) >= _FEWEST_BLOCKS and batch.is_complete


class SegmentSteps(PlainSteps):
    """The E-step's steps when it works in segments. ``Block.rows`` holds the unit vectors' run."""

    def __init__(self, endog: Table, K: Any, pairs: Pairs) -> None:
        super().__init__(pairs)
        assert pairs.known
        self.endog, self.entries = endog, Entries.of(pairs.known)
        periods, state, cells, _ = self.entries
        size = self.entries.size
        self.count = count = (endog.shape[1] + periods - 1) // periods
        self.z = empty(LANES, K, count + 1, size)
        # Once the variances have converged, segments use the tables of the first that is like them.
        self.like = empty(INTEGER, K, count)
        # For each entry of z, its coefficients on z: in the prediction of a cell, in the state
        # of the next segment, or in r of the one before.
        self.coef = empty(LANES, K, count, size)
        self.precisions = empty(FLOAT, K, count, len(cells))
        self.gram = empty(_PART, K, count, size * (size + 1) // 2)  # its lower triangle

    def _bounds(self, number: Any) -> tuple[Any, Any]:
        start = number * self.entries.periods
        return start, smaller(start + self.entries.periods, self.endog.shape[1])

    # Once for each cluster

    def _find_coefficients(self, block: Block) -> None:
        """Find each new segment's coefficients on z by filtering and smoothing unit vectors."""
        unit, like = zeros(LANES, WIDTH), self.like[block.k]
        for at in loop(rolled(WIDTH)):
            unit.by_lane[at, at] = 1.0
        latest = Variable(0)
        for number in loop(self.count):
            stop = self._bounds(number)[1]
            is_new = block.gains.repeats[stop - 1] < 2 * self.entries.periods - 1
            with when(is_new | (number == self.count - 1)):
                latest.set(number)
                for table in (self.coef, self.precisions, self.gram):
                    table[block.k, number].clear()
                self._filter_units(block, number, unit)
                self._smooth_units(block, number, unit)
            like[number] = latest

    def _filter_units(self, block: Block, number: Any, unit: Table) -> None:
        """Filter a segment with unit vectors as innovations, and keep its predictions' weights."""
        cluster, gains, rows, entries = block.cluster, block.gains, block.rows, self.entries
        p, d = cluster.p, cluster.p + cluster.n
        (start, stop), coef = self._bounds(number), self.coef[block.k, number]
        for i, at in enumerate(entries.state):
            rows[start, d + i] = unit[at]
        for t in loop(start, stop):
            inputs = rows[t].part(d, entries.state.stop)
            if entries.state.start:
                inputs[cluster.n] = unit[0]
            stage = Stage(cluster, t, 0, True)  # a period has only one
            for i in range(d):
                corrections = (gains.gain[0, t, j, i] * rows[t, j] for j in range(min(i, p)))
                predicted = total(corrections, stage.times(i, inputs.__getitem__, inputs.length))
                if i < p:
                    cell = (t - start) * p + i
                    self.precisions[block.k, number, cell] = gains.precision[0, t, i]
                    coef[entries.cells.start + cell] = predicted
                    rows[t, i] = unit[entries.cells.start + cell]
                else:
                    rows[t + 1, d + i - p] = coef[entries.state[i - p]] = predicted

    def _smooth_units(self, block: Block, number: Any, unit: Table) -> None:
        n = block.cluster.n
        r, last = empty(LANES, 1, n), zeros(LANES, n)
        for i, at in enumerate(self.entries.r):
            r[0, i] = unit[at]
        start, stop = self._bounds(number)
        smooth_chunk(
            block.cluster, block.gains, start, stop, block.span.length, block.rows, r, last
        )
        for i, at in enumerate(self.entries.r):
            self.coef[block.k, number, at] = r[0, i]

    # For each block

    def filter(self, block: Block) -> Symbol:
        """Filter a block into each segment's state and innovations v; return the sum of v^2 / F."""
        with when(block.number == 0):
            self._find_coefficients(block)
        entries, p = self.entries, block.cluster.p
        y, z, squares = self.endog[block.number], self.z[block.k], Variable(0.0, LANES)
        for i, at in enumerate(entries.state):
            z[0, at] = block.cluster.initial_mean[i]
        for number in loop(self.count):
            start, stop = self._bounds(number)
            index = block.k, self.like[block.k, number]
            coef, precision = self.coef[index].by_lane, self.precisions[index]
            known = [1.0] * entries.state.start + [z[number, at] for at in entries.state]
            for cell, at in enumerate(entries.cells):
                # Cells beyond the last period have no coefficients and no precision.
                v = y[smaller(start + cell // p, stop - 1), cell % p]
                for earlier, value in enumerate(known):
                    v = v - coef[at, earlier] * value
                z[number, at] = v
                known.append(v)
                squares += v * (v * precision[cell])
            for at in entries.state:
                z[number + 1, at] = total(coef[at, e] * value for e, value in enumerate(known))
        return snapshot(squares)

    def add_statistics(self, block: Block, share: Symbol, sums: Sums) -> None:
        """Smooth a block, add the initial state's statistics, and sum z z' for the other ones."""
        entries, n = self.entries, block.cluster.n
        r = zeros(LANES, n)
        for number in backwards(self.count):
            z, index = self.z[block.k, number], (block.k, self.like[block.k, number])
            coef, sources = self.coef[index].by_lane, (*entries.cells, *entries.r)
            if entries.state.start:
                z[0] = 1.0
            for i, at in enumerate(entries.r):
                z[at] = r[i]
            for i, at in enumerate(entries.r):
                r[i] = total(coef[at, e] * z[e] for e in sources)
            _add_outer_products(z, share, self.gram[index])
        first = Smoothed(zeros(LANES, 0), r, zeros(LANES, n))
        add_smoothed(first, self.pairs.but_none_if(True), share, share, 0.0, sums)

    # After the last block

    def add_variance_terms(
        self, block: Block, terms: VarianceTerms, share: Any, sums: Sums
    ) -> None:
        """Add the smoother's variance terms, and the statistics that the sums of z z' give."""
        super().add_variance_terms(block, terms, share, sums)
        rows, size = block.rows, self.entries.size
        gram, weighted = zeros(LANES, size), empty(LANES, rows.shape[1])
        for number in loop(self.count):
            with when(self.like[block.k, number] == number):
                for i in loop(rolled(size)):
                    for j in loop(i + 1):
                        entry = over_lanes(self.gram[block.k, number, i * (i + 1) // 2 + j])
                        gram.by_lane[i, j] = gram.by_lane[j, i] = entry
                for t in loop(*self._bounds(number)):
                    for column in loop(rolled(weighted.length)):
                        coef = rows.by_lane[t, column]
                        weighted[column] = total(gram[e] * coef[e] for e in loop(rolled(size)))
                    for at, pair in self.pairs.each():
                        sums.products[at] += rows[t, pair[LEFT]] * weighted[pair[RIGHT]]
        n, last = block.cluster.n, rows[self.endog.shape[1] - 1]
        d = block.cluster.p + n
        for i in loop(rolled(n)):
            for j in loop(rolled(n)):
                sums.last_outer[i, j] += last[d + i] * weighted[d + j]


def _add_outer_products(z: Table, share: Symbol, gram: Table) -> None:
    """Add the weighted outer product z z' to a Gram matrix's packed lower triangle."""
    # Two rows at a time stay in registers, and share the loads of the other factor.
    weighted = empty(LANES, 1)
    in_parts = Table(z.pointer, (z.length, _PARTS), _PART)
    for first in range(0, z.length, 2):
        rows = {}
        for i in range(first, min(first + 2, z.length)):
            weighted[0] = share * z[i]
            rows[i] = [Table(weighted.pointer, (_PARTS,), _PART)[q] for q in range(_PARTS)]
        for j in range(max(rows) + 1):
            column = [in_parts[j, q] for q in range(_PARTS)]
            for i in (i for i in rows if i >= j):
                at = i * (i + 1) // 2 + j
                gram[at] = total((a * b for a, b in zip(rows[i], column, strict=True)), gram[at])
