"""The filter's and the smoother's means, which are linear in the data, for a block of series.

The notation is that of ``cluster``. Both passes work in one table of lanes, ``rows``, with a row
for each period and one more. With d = p + n and q regressors its columns are

[0, p)               the innovations; after smoothing, Durbin and Koopman's u
[p, d)               after smoothing, their r. Together rho = (u, r).
[d, d + n)           the predicted state; after smoothing, the smoothed state
[d + n, d + n + q)   the regressors of (y[t], x[t+1])

Every statistic of the E-step is a sum over periods of the product of two columns.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from .cluster import Cluster, Stage
from .flow import backwards, loop, rolled, total, when
from .products import Pairs
from .symbols import LANES, WIDTH, Symbol, Variable, anywhere, present, smaller, vector, where
from .tables import Table, empty, zeros
from .variances import Gains

_CHUNK = 16  # periods whose rows stay in the first-level cache while they are worked on
_NARROWEST = 4  # lanes of a register, of which every processor has 16 or more
_LANES_IN_REGISTERS = 48


class Span(NamedTuple):
    """The lengths of the series in a block."""

    periods: Any  # of the longest series
    length: Symbol  # of each series


class Smoothed(NamedTuple):
    """The results of smoothing the means, for each series of a block."""

    products: Table  # (pairs,) summed over the periods
    first_score: Table  # (n,) of the first state's mean
    last_state: Table  # (n,)


def _slices(vectors: Any) -> Iterator[Callable[[Table], Table]]:
    """Loop over groups of lanes narrow enough to keep a known number of vectors in registers."""
    width = WIDTH
    while isinstance(vectors, int) and width > _NARROWEST and vectors * width > _LANES_IN_REGISTERS:
        width //= 2
    for which in loop(1 if width == WIDTH else rolled(WIDTH // width)):
        yield partial(Table.slice, which=which, kind=vector(width))


def _chunk(number: Any, span: Span) -> tuple[Any, Any]:
    return number * _CHUNK, smaller((number + 1) * _CHUNK, span.periods)


def _as_table(value: Any) -> Table:
    table = empty(LANES, 1)
    table[0] = value
    return table


def filter_means(
    cluster: Cluster, gains: Gains, span: Span, first: Callable[[Any], Any], rows: Table
) -> Symbol:
    """Filter the data in ``rows`` into innovations v, in place. Return the sum of v^2 / F.

    ``first(i)`` is the initial mean. Regressors count if ``rows`` has columns for them.
    """
    squares, length = _as_table(0.0), _as_table(span.length)
    for i in loop(cluster.n):
        rows[0, cluster.p + cluster.n + i] = first(i)
    for number in loop((span.periods + _CHUNK - 1) // _CHUNK):
        start, stop = _chunk(number, span)
        for view in _slices(cluster.n):
            views = view(length)[0], view(rows), view(squares)
            _filter_chunk(cluster, Gains(*map(view, gains)), start, stop, *views)
    return squares[0]


def _filter_chunk(
    cluster: Cluster, gains: Gains, start: Any, stop: Any, length: Symbol, rows: Table, sums: Table
) -> None:
    n, cells, d = cluster.n, cluster.cells, cluster.p + cluster.n
    width = rows.shape[1] - d
    inputs, entries = empty(rows.kind, width), empty(rows.kind, cells + n)
    squares = Variable(sums[0])

    def predicted(stage: Stage, i: Any, earlier: Any) -> Any:
        """Return the prediction of a stage's entry i, given its first ``earlier`` cells."""
        corrections = (gains.gain[0, stage.number, j, i] * entries[j] for j in loop(earlier))
        return total(corrections, stage.times(i, inputs.__getitem__, width))

    for i in loop(n):
        inputs[i] = rows[start, d + i]
    for t in loop(start, stop):
        row, active = rows[t], length > t
        for m in loop(n, width):
            inputs[m] = row[d + m]
        for stage in cluster.stages(t):
            for i in loop(cells):
                y = row[stage.first + i]
                v = where(present(y) & active, y - predicted(stage, i, i), 0.0)
                row[stage.first + i] = entries[i] = v
                squares += v * (v * gains.precision[0, t, stage.first + i])
            for i in loop(cells, cells + n):
                entries[i] = where(active, predicted(stage, i, cells), 0.0)
            for i in loop(n):
                inputs[i] = entries[cells + i]
        for i in loop(n):
            rows[t + 1, d + i] = inputs[i]
    sums[0] = squares


def smooth_means(cluster: Cluster, gains: Gains, span: Span, rows: Table, pairs: Pairs) -> Smoothed:
    """Smooth filtered rows in place, and sum products of pairs of columns over the periods."""
    n, length = cluster.n, _as_table(span.length)
    products, last = zeros(LANES, pairs.table.length), zeros(LANES, n)
    r = zeros(LANES, gains.cov.length, n)  # the axis o, and the state that follows a chunk
    for number in backwards((span.periods + _CHUNK - 1) // _CHUNK):
        start, stop = _chunk(number, span)
        for view in _slices(n):
            views = view(length)[0], view(rows), view(r), view(last)
            smooth_chunk(cluster, Gains(*map(view, gains)), start, stop, *views)
        for view in _slices(pairs.known and len(pairs.known.table)):
            _add_products(pairs, start, stop, view(rows), view(products))
    return Smoothed(products, r[0], last)


def smooth_chunk(
    cluster: Cluster,
    gains: Gains,
    start: Any,
    stop: Any,
    length: Symbol,
    rows: Table,
    r: Table,
    last: Table,
) -> None:
    """Smooth the means over a range of periods, and carry the smoother's r back to its start."""
    n, p, cells = cluster.n, cluster.p, cluster.cells
    d = p + n
    rho = empty(rows.kind, r.length, cells + n)
    for o in loop(r.length):
        for i in loop(n):
            rho[o, cells + i] = r[o, i]
    for t in backwards(start, stop):
        row, orders = rows[t], where(gains.is_diffuse_at(t), 2, 1)
        for i in loop(n):
            row[p + i] = rho[0, cells + i]
        for stage in cluster.stages(t, reverse=True):
            _smooth_stage(stage, gains, t, orders, row, rho)

        s, active = t * cluster.k_stages, length > t
        for i in loop(n):
            corrections = (
                gains.cov[o, s, i, m] * rho[o, cells + m] for o in loop(orders) for m in loop(n)
            )
            row[d + i] = where(active, total(corrections, row[d + i]), 0.0)
        is_last = length == t + 1
        with when(anywhere(is_last)):
            for i in loop(n):
                last[i] = where(is_last, row[d + i], last[i])
    for o in loop(r.length):
        for i in loop(n):
            r[o, i] = rho[o, cells + i]


def _smooth_stage(stage: Stage, gains: Gains, t: Any, orders: Any, row: Table, rho: Table) -> None:
    """Smooth one stage: find its cells' u from the next state's r, then the earlier state's r."""
    n, cells = stage.cluster.n, stage.cluster.cells
    for j in backwards(cells):
        v = row[stage.first + j]
        for o in loop(orders):
            u = Variable(gains.precision[o, t, stage.first + j] * v)
            for a in loop(o + 1):
                for i in backwards(j + 1, cells + n):  # the latest to be found comes last
                    u -= gains.gain[a, stage.number, j, i] * rho[o - a, i]
            rho[o, j] = u
        row[stage.first + j] = rho[0, j]
    before = empty(rho.kind, n)
    for o in loop(orders):
        for i in loop(n):
            before[i] = stage.transposed_times(i, rho[o].__getitem__)
        for i in loop(n):
            rho[o, cells + i] = before[i]


def _add_products(pairs: Pairs, start: Any, stop: Any, rows: Table, products: Table) -> None:
    for group in pairs.in_groups():
        sums = [Variable(products[at]) for at, _, _ in group]
        for t in loop(start, stop):
            for running, (_, left, right) in zip(sums, group, strict=True):
                running += rows[t, left] * rows[t, right]
        for running, (at, _, _) in zip(sums, group, strict=True):
            products[at] = running
