"""The smoother's variances, which do not depend on the data's values.

N is the variance of the smoother's score rho of a stage's entries, and V that of the state given
all the data. In the diffuse periods N has three terms (Durbin and Koopman's N0, N1, N2).

N is linear in the precisions of the cells. So for series that differ only in their length, one pass
gives the weighted sum of their terms: each period's precisions take the weight of the series that
reach it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

from .cluster import Cluster, Stage
from .flow import backwards, loop, total, when
from .symbols import INTEGER, Symbol, Variable, larger, smaller, where
from .tables import Table, dot, empty, zeros
from .variances import Extent, Gains, have_converged
from .volatility import INVERSE, INVERSE_NEXT, NEXT, NOW, TRACE


class VarianceTerms(NamedTuple):
    """The smoother's variance terms, summed over periods with the weights in ``products``."""

    # A row for each of (u, r, x): its term with x, which is -P M' N or V, and then that with the
    # earlier entries of the same equation and stage, which is -N.
    products: Table
    first: Table  # (n, n) -N of the first state
    last: Table  # (n, n) V of the last state


def smooth_variances(
    cluster: Cluster, extent: Extent, gains: Gains, ending: Table, moments: Any, kept: Table
) -> VarianceTerms:
    """Run the smoother's variance recursion, and return its terms of the E-step's sums.

    ``ending[t]`` is the weight of the series that end in period t. V is found only for ``moments``.
    If ``kept`` has rows, they get each period's V and under it the diagonal of N for y[t]. Under a
    volatility, h gets the trace of -N against each period's noise covariance.
    """
    n, kind = cluster.n, gains.kind
    terms = VarianceTerms(
        empty(kind, cluster.p + 2 * n, n + larger(cluster.cells, n)),
        empty(kind, n, n),
        zeros(kind, n, n),
    )
    # The pass over all periods gives every term, except the last V of series that end sooner.
    # For that, a pass over their last period is enough.
    first_end = Variable(extent.periods, INTEGER)
    for t in loop(extent.periods):
        is_whole = t == extent.periods - 1
        first_end.set(where(ending[t] > 0, smaller(first_end, t), first_end))
        with when(is_whole | (moments & (ending[t] > 0))):
            smoother = _Smoother(cluster, extent, gains, terms, moments, kept)
            smoother.run(where(is_whole, 0, t), t + 1, ending, first_end)
    return terms


@dataclass
class _Smoother:
    """One backward pass of the smoother's variance recursion."""

    cluster: Cluster
    extent: Extent
    gains: Gains
    terms: VarianceTerms
    moments: Any
    kept: Table

    def __post_init__(self) -> None:
        d, orders = self.cluster.cells + self.cluster.n, self.gains.precision.length
        self.N = zeros(self.gains.kind, orders, d, d)
        self.NM = empty(self.gains.kind, orders, d, self.cluster.n)
        self.weight = Variable(0.0)  # of the series that reach the period

    def of_state(self, i: Any, j: Any, o: Any = 0) -> Symbol:
        """Return an entry of the state's block of N, which ``_step_back`` moves back a stage."""
        return self.N[o, self.cluster.cells + i, self.cluster.cells + j]

    def run(self, start: Any, stop: Any, ending: Table, first_end: Any) -> None:
        """Smooth the variances backwards. Once N converges, identical periods are taken as one."""
        cluster, gains, n = self.cluster, self.gains, self.cluster.n
        self.terms.products.clear()
        before = empty(gains.kind, n, n)
        next_period = Variable(stop - 1, INTEGER)
        for t in backwards(start, stop):
            with when(t == next_period):
                self.weight += ending[t]
                is_steady = Variable(
                    (t < first_end) & (t + 1 < stop) & (gains.repeats[t + 1] > 0)
                    & (self.kept.length == 0)
                )  # fmt: skip
                with when(is_steady):
                    is_steady.set(have_converged(n, self.of_state, lambda *at: before[at]))
                for i in loop(n):
                    for j in loop(i + 1):
                        before[i, j] = self.of_state(i, j)
                count = where(is_steady, gains.repeats[t] + 1, 1)
                next_period -= count
                with when(gains.h.length > 0):
                    gains.h[t, TRACE] = 0.0
                for stage in cluster.stages(t, reverse=True):
                    self._extend_to_cells(stage, t)
                    self._add_terms(stage, t, count)
                    self._step_back(stage, t)
                with when(self.moments):
                    self._add_state_variance(t, count, stop)
        for i in loop(n):
            for j in loop(n):
                self.terms.first[i, j] = -self.of_state(i, j)

    def _extend_to_cells(self, stage: Stage, t: Any) -> None:
        """Extend the score's variance N from the next state to a stage's cells, and find N M."""
        N, gains, n = self.N, self.gains, self.cluster.n
        d, gain = N.shape[1], gains.gain
        orders = where(gains.is_diffuse_at(t), 3, 1)
        for j in backwards(self.cluster.cells):
            for o in loop(orders):
                of_gain = smaller(o + 1, 2)
                diagonal = Variable(self.weight * gains.precision[o, t, stage.first + j])
                for i in loop(j + 1, d):
                    N[o, i, j] = N[o, j, i] = -total(
                        dot(N[o - a, i], gain[a, stage.number, j], j + 1, d) for a in loop(of_gain)
                    )
                    for a in loop(of_gain):
                        diagonal -= N[o - a, i, j] * gain[a, stage.number, j, i]
                N[o, j, j] = diagonal
        for o in loop(orders):
            for i in loop(d):
                for j in loop(n):
                    self.NM[o, i, j] = stage.transposed_times(j, N[o, i].__getitem__)

    def _add_terms(self, stage: Stage, t: Any, count: Any) -> None:
        """Add a stage's variance terms -P M' N and -N to the sums, ``count`` times."""
        gains, n, cells = self.gains, self.cluster.n, self.cluster.cells
        orders = where(gains.is_diffuse_at(t), 2, 1)
        of_cells, of_states = gains.volatility(t, NOW), gains.volatility(t, NEXT)
        for i in loop(where(stage.moves, cells + n, cells)):
            is_cell, sums = i < cells, self.terms.products[stage.row(i)]
            for j in loop(n):
                sums[j] -= count * total(
                    self.NM[o, i, m] * gains.cov[o, stage.number, j, m]
                    for o in loop(orders)
                    for m in loop(n)
                )
            first = where(is_cell, 0, cells)
            for j in loop(first, i + 1):
                value = self.N[0, i, j] * where(is_cell, of_cells, of_states)
                sums[n + j - first] -= count * value
                with when(gains.h.length > 0):
                    trace = value * stage.noise(i, j) * where(i == j, 1.0, 2.0)
                    gains.h[where(is_cell, t, t + 1), TRACE] -= trace
        with when(self.kept.length > 0):
            for j in loop(cells):
                self.kept[t, n, stage.first + j] = self.N[0, j, j]

    def _step_back(self, stage: Stage, t: Any) -> None:
        """Carry the score's variance back by one stage: the earlier state's N is M' N M."""
        cells = self.cluster.cells
        for o in loop(where(self.gains.is_diffuse_at(t), 3, 1)):
            for i in loop(self.cluster.n):
                for j in loop(i + 1):
                    value = stage.transposed_times(i, self.NM[o].column(j))
                    self.N[o, cells + i, cells + j] = self.N[o, cells + j, cells + i] = value

    def _add_state_variance(self, t: Any, count: Any, stop: Any) -> None:
        """Add period t's smoothed state covariance V = P - P N P to the sums, ``count`` times."""
        gains, n = self.gains, self.cluster.n
        cov, s = gains.cov, t * self.cluster.k_stages
        orders = where(gains.is_diffuse_at(t), 2, 1)
        end = smaller(self.extent.length, stop)
        active = gains.volatility(t, INVERSE, where(end > t, 1.0, 0.0))
        last = active - gains.volatility(t, INVERSE_NEXT, where(end > t + 1, 1.0, 0.0))
        row = empty(gains.kind, cov.length, n)
        sums = self.terms.products
        for i in loop(n):
            for a in loop(orders):
                for j in loop(n):
                    row[a, j] = total(
                        cov[o, s, i, m] * self.of_state(j, m, a + o)
                        for o in loop(orders)
                        for m in loop(n)
                    )
            for j in loop(i + 1):
                V = self.weight * cov[0, s, i, j] - total(
                    row[a, m] * cov[a, s, j, m] for a in loop(orders) for m in loop(n)
                )
                sums[self.cluster.p + n + i, j] += V * (active * count)
                self.terms.last[i, j] = self.terms.last[j, i] = self.terms.last[i, j] + V * last
                with when(self.kept.length > 0):
                    self.kept[t, i, j] = V
