"""The Kalman filter's covariances and gains, which do not depend on the data's values.

The notation is that of ``cluster``. A diffuse first state has covariance P0 + kappa P1 with
kappa -> infinity. The axis ``o`` holds the terms of that expansion (Durbin and Koopman's P*, Pinf;
K0, K1). Terms beyond the first exist only in the diffuse periods, before the data have determined
the diffuse states.

Once the covariance has converged, a period with the same cells as the one before is a copy of it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .cluster import Cluster, Stage
from .flow import loop, when
from .symbols import INTEGER, Symbol, Variable, anywhere, everywhere, log, snapshot, sqrt, where
from .tables import Table, empty, subtract_multiple
from .volatility import COLUMNS, NEXT, NOW

LOG_2PI = math.log(2 * math.pi)

_CONVERGED = 2e-15  # a relative change of a covariance that is rounding error
_LARGEST_PRODUCT = 1e200


class Gains(NamedTuple):
    """The filter's covariances, gains and precisions: scalars if series share them, else lanes."""

    cov: Table  # (orders, stages + 1, n, n) of the state, given the cells before each stage
    gain: Table  # (orders, stages, cells, cells + n) of the later entries on a cell's innovation
    precision: Table  # (2 orders - 1, T, p) 1 / F for an innovation of variance F; 0 if missing
    logdet: Table  # (T + 1,) the sum of log(2 pi F) before those periods at which series end
    repeats: Table  # (T + 1,) integers: how many periods just before each are the same as it
    k_diffuse: Table  # (1,) the number of diffuse periods
    h: Table  # (T + 1, columns) the volatility, as in ``volatility``; no rows if it is always 1

    @classmethod
    def for_clusters(cls, K: Any, like: Cluster, T: Any, kind: Any, h_rows: Any = 0) -> Gains:
        """Allocate the filter's tables for K clusters and T periods. ``of`` selects a cluster."""
        n, cells, stages = like.n, like.cells, T * like.k_stages
        orders = 2 if like.is_diffuse else 1
        return cls(
            cov=empty(kind, K, orders, stages + 1, n, n),
            gain=empty(kind, K, orders, stages, cells, cells + n),
            precision=empty(kind, K, 2 * orders - 1, T, like.p),
            logdet=empty(kind, K, T + 1),
            repeats=empty(INTEGER, K, T + 1),
            k_diffuse=empty(INTEGER, K, 1),
            h=empty(kind, K, h_rows, COLUMNS),
        )

    def of(self, k: Any) -> Gains:
        return Gains(*(table[k] for table in self))

    @property
    def kind(self) -> Any:
        return self.cov.kind

    def is_diffuse_at(self, t: Any) -> Any:
        return self.cov.length > 1 and t < self.k_diffuse[0]

    def volatility(self, t: Any, column: Any, otherwise: Any = 1.0) -> Any:
        """Return an entry of the volatility table, or a default if the model has no volatility."""
        if not isinstance(self.h.length, Symbol):
            return otherwise
        value = Variable(otherwise, self.kind)
        with when(self.h.length > 0):
            value.set(self.h[t, column])
        return snapshot(value)


class Extent(NamedTuple):
    """The lengths and the missing-value pattern of the series whose variances are computed."""

    periods: Any
    length: Any  # of each lane's series, or of the longest
    seen: Callable[[Any, Any], Symbol]  # whether a cell is observed, by period and variable
    ends_after: Callable[[Any], Any]  # whether ``logdet`` is wanted after this period


class _LogOfProduct:
    """A running sum of logarithms, kept as a product until that would overflow or underflow."""

    def __init__(self, kind: Any) -> None:
        self.product = Variable(1.0, kind)
        self.logs = Variable(0.0, kind)

    def add(self, x: Symbol) -> None:
        product = Variable(self.product * x)
        with when(anywhere((product > _LARGEST_PRODUCT) | (product < 1 / _LARGEST_PRODUCT))):
            self.logs += log(self.product) + log(x)
            product.set(1.0)
        self.product.set(product)

    @property
    def value(self) -> Symbol:
        return self.logs + log(self.product)


def have_converged(n: Any, new: Callable[..., Any], old: Callable[..., Any]) -> Variable:
    """Return whether two covariance matrices differ by rounding error alone, in every lane."""
    same = Variable(True)
    for i in loop(n):
        for j in loop(i + 1):
            size = sqrt(abs(new(i, i))) * sqrt(abs(new(j, j)))
            same.set(same & everywhere(abs(new(i, j) - old(i, j)) <= _CONVERGED * size))
    return same


def filter_variances(cluster: Cluster, rank: Any, extent: Extent, gains: Gains) -> None:
    """Run the filter's covariance recursion into ``gains``. ``rank`` counts the diffuse states.

    ``logdet`` is NaN if an innovation variance F of variable j is not above ``limits[0, j]``. Its
    diffuse term counts as zero up to ``limits[1, j]``.
    """
    n, kind = cluster.n, gains.kind
    unresolved = Variable(rank, kind)
    logdet = _LogOfProduct(kind)
    factors = empty(kind, cluster.p)  # 2 pi F of the latest period, or 1 for a missing cell
    gains.k_diffuse[0] = 0
    for o in loop(gains.cov.length):
        for i in loop(n):
            for j in loop(n):
                factor = gains.volatility(0, NOW) if o == 0 else 1.0
                gains.cov[o, 0, i, j] = cluster.initial_cov[o, i, j] * factor

    for t in loop(extent.periods):
        is_copy = _repeats_last_period(cluster, extent, gains, t)
        with when(is_copy):
            _copy_period(cluster, gains, t)
        with when(~is_copy):
            gains.repeats[t] = 0
            if cluster.is_diffuse:
                gains.k_diffuse[0] = where(anywhere(unresolved > 0), t + 1, gains.k_diffuse[0])
            for stage in cluster.stages(t):
                _filter_stage(stage, t, extent, gains, unresolved, factors)
        for j in loop(cluster.p):
            logdet.add(factors[j])
        with when(extent.ends_after(t)):
            gains.logdet[t + 1] = logdet.value
    gains.repeats[extent.periods] = 0


def _repeats_last_period(cluster: Cluster, extent: Extent, gains: Gains, t: Any) -> Variable:
    """Return whether period t has the missing cells and the covariance of the period before."""
    same = Variable((t > gains.k_diffuse[0]) & (gains.h.length == 0))
    with when(same):
        for j in loop(cluster.p):
            same.set(same & everywhere(extent.seen(t, j) == extent.seen(t - 1, j)))
        with when(same & (gains.repeats[t - 1] == 0)):
            now, before = (gains.cov[0, period * cluster.k_stages] for period in (t, t - 1))
            same.set(have_converged(cluster.n, lambda *at: now[at], lambda *at: before[at]))
    return same


def _copy_period(cluster: Cluster, gains: Gains, t: Any) -> None:
    gains.repeats[t] = gains.repeats[t - 1] + 1
    gains.precision[0, t] = gains.precision[0, t - 1]
    for table, first in ((gains.gain[0], 0), (gains.cov[0], 1)):
        size = cluster.k_stages * table[0].size
        by_period = table.part(first * table[0].size, t + 1, size)
        by_period[t] = by_period[t - 1]


def _filter_stage(
    stage: Stage, t: Any, extent: Extent, gains: Gains, unresolved: Variable, factors: Table
) -> None:
    """Find one stage's gains and next state covariance, conditioning on one cell at a time."""
    cluster, s = stage.cluster, stage.number
    cov, gain, precision = gains.cov, gains.gain, gains.precision
    n, cells = cluster.n, cluster.cells
    d = cells + n
    diffuse = gains.is_diffuse_at(t)
    orders = where(diffuse, 2, 1)

    # The lower triangle of M cov M' + Q.
    joint, row = empty(gains.kind, cov.length, d, d), empty(gains.kind, n)
    column = empty(gains.kind, d)
    of_cells, of_states = gains.volatility(t, NOW), gains.volatility(t, NEXT)
    for o in loop(orders):
        for i in loop(d):
            for j in loop(n):
                row[j] = stage.times(i, cov[o, s, j].__getitem__)
            for j in loop(i + 1):
                noise = where(o == 0, stage.noise(i, j), 0.0)
                noise = noise * where(i < cells, of_cells, of_states)
                joint[o, i, j] = stage.times(j, row.__getitem__, start=noise)

    for j in loop(cells):
        variable = stage.first + j
        seen, F = extent.seen(t, variable), joint[0, j, j]
        size = Variable(where(cluster.limits[0, variable] < F, F, math.nan))
        if cluster.is_diffuse:
            with when(diffuse):
                resolves = seen & (joint[1, j, j] > cluster.limits[1, variable]) & (unresolved > 0)
                unresolved -= resolves
                size.set(where(resolves, joint[1, j, j], size))
                f0 = precision[0, t, variable] = where(seen & ~resolves, 1.0 / F, 0.0)
                f1 = precision[1, t, variable] = where(resolves, 1.0 / joint[1, j, j], 0.0)
                precision[2, t, variable] = -F * f1 * f1
                for i in loop(j + 1, d):
                    k0 = gain[0, s, j, i] = joint[0, i, j] * f0 + joint[1, i, j] * f1
                    k1 = gain[1, s, j, i] = (joint[0, i, j] - k0 * F) * f1
                    for m in loop(j + 1, i + 1):
                        joint[0, i, m] -= k0 * joint[0, m, j] + k1 * joint[1, m, j]
                        joint[1, i, m] -= where(resolves, k0, 0.0) * joint[1, m, j]
        with when(orders == 1):
            f0 = precision[0, t, variable] = where(seen, 1.0 / F, 0.0)
            for i in loop(j + 1, d):
                column[i] = joint[0, i, j]
                k0 = gain[0, s, j, i] = column[i] * f0
                subtract_multiple(joint[0, i], k0, column, j + 1, i + 1)
        factors[variable] = where(seen, 2 * math.pi * size, 1.0)

    # Past the end of a series its lane stays at zero, where it cannot overflow.
    for o in loop(orders):
        keep = (extent.length > t) & ((o == 0) | (unresolved > 0) if cluster.is_diffuse else True)
        for i in loop(n):
            for j in loop(i + 1):
                value = where(keep, joint[o, cells + i, cells + j], 0.0)
                cov[o, s + 1, i, j] = cov[o, s + 1, j, i] = value
