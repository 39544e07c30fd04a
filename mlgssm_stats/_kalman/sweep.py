"""The one compiled entry point: filter a batch under every cluster, weigh it, and smooth it."""

from __future__ import annotations

from functools import cache
from typing import Any

from numba import types

from .compile import compiled
from .lanes import WIDTH, above, anywhere, exp, log, narrow, where
from .means import filter_means, smooth_means
from .tables import keep_loops_rolled, view
from .variances import filter_variances, smooth_variances

_NEGLIGIBLE = 1e-18  # a posterior that no sum can feel: a hundredth of the rounding error of 1


def _sweep(
    data: Any, system: Any, prior_: Any, pairs_: Any, flags: Any, out: Any, memory: Any
) -> None:
    """See ``passes.run`` for the arrays, and ``passes.Arguments`` for ``system``.

    A name that ends in _ is seen lane by lane.
    """
    keep_loops_rolled()
    shared, backward, moments, separate = flags
    y, exog, entry = view(data[0], 3), view(data[1], 3), view(data[2], 1)
    length, valid = view(data[3], 1), view(data[4], 1)
    coef, M, Q = view(system[0], 3), view(system[1], 3), view(system[2], 3)
    mean, first, rank = view(system[3], 2), view(system[4], 4), view(system[5], 1)
    limits, path, powers = view(system[6], 3), view(system[7], 3), view(system[8], 1)
    prior, pairs = view(prior_, 2), view(pairs_, 2)
    loglike, weight, products = view(out[0], 2), view(out[1], 2), view(out[2], 3)
    edges, by_period, head = view(out[3], 5), view(out[4], 6), view(out[5], 1)
    rows, partial, scratch = view(memory[0], 3), view(memory[1], 1), view(memory[2], 2)
    cov, gain, precision = view(memory[3], 5), view(memory[4], 5), view(memory[5], 4)
    smoothed, work, sums = view(memory[6], 4), view(memory[7], 3), view(memory[8], 3)
    ends, logdet = view(memory[9], 4), view(memory[10], 1)
    y_, entry_, length_ = view(data[0], 4), view(data[2], 2), view(data[3], 2)
    rows_, weight_ = view(memory[0], 4), view(out[1], 3)
    blocks, periods, p = y.shape
    clusters, d, n = M.shape

    for b in range(blocks):
        # Arrays with room for every block keep each block's values; the others are reused.
        slot = b * clusters % len(rows)
        own = b * clusters % len(cov)
        into = b % len(products)
        fresh = b == 0 or not shared

        for k in range(clusters):
            table = rows[slot + k]
            for t in range(periods):
                for j in range(p):
                    table[t, j] = y[b, t, j]
                for j in range(len(powers)):
                    time = entry[b] + (t + 1.0) if powers[j] else narrow(1.0, rows)
                    table[t, d + n + j] = time * above(length[b], t)
                for j in range(exog.shape[2]):
                    table[t, d + n + len(powers) + j] = exog[b, t, j]
            if path.shape[1]:
                for lane in range(WIDTH):
                    start = int(entry_[b, lane])
                    for t in range(int(length_[b, lane])):
                        for j in range(p):
                            rows_[slot + k, t, j, lane] -= path[k, start + t, j]
            v = own + k
            if fresh:
                logdet[k], head[v] = filter_variances(
                    M[k], Q[k], first[k], rank[k], limits[k], y[b], length[b],
                    cov[v], gain[v], precision[v], work,
                )  # fmt: skip
            squares = filter_means(coef[k], mean[k], length[b], gain[v], precision[v], table)
            loglike[b, k] = -0.5 * (logdet[k] + squares)

        top = loglike[b, 0] + prior[b % len(prior), 0]
        for k in range(clusters):
            weight[b, k] = loglike[b, k] + prior[b % len(prior), k]
            top = where(above(weight[b, k], top), weight[b, k], top)
        total = narrow(0.0, rows)
        for k in range(clusters):
            weight[b, k] = exp(weight[b, k] - top)
            total += weight[b, k]
        loglike[b, clusters] = top + log(total)
        for k in range(clusters):
            weight[b, k] = valid[b] if separate else valid[b] * weight[b, k] / total

        for k in range(clusters if backward else 0):
            w, v = weight[b, k], own + k
            needed = anywhere(above(w, _NEGLIGIBLE))
            if fresh and (needed or shared):
                smooth_variances(
                    M[k], length[b], head[v], moments, cov[v], gain[v], precision[v],
                    work, sums[k], ends[k], smoothed[v],
                )  # fmt: skip
            if not needed:
                continue
            smooth_means(
                M[k], length[b], head[v], cov[v], gain[v], precision[v], rows[slot + k],
                pairs, partial, scratch,
            )  # fmt: skip
            for c in range(len(pairs)):
                s = partial[c]
                if pairs[c, 0] < d + n:
                    s += sums[k, pairs[c, 0], pairs[c, 1]]
                products[into, k, c] += w * s
            for a in range(2):
                for i in range(n):
                    edges[into, k, a, n, i] += w * scratch[a, i]
                    for j in range(i + 1):
                        s = scratch[a, i] * scratch[a, j] + ends[k, a, i, j]
                        edges[into, k, a, i, j] += w * s
            if path.shape[1]:
                for lane in range(WIDTH):
                    start, share = int(entry_[b, lane]), weight_[b, k, lane]
                    column = lane % by_period.shape[5]
                    for t in range(int(length_[b, lane])):
                        for j in range(p):
                            u = rows_[slot + k, t, j, lane]
                            by_period[into, k, 0, start + t, j, column] += share * u
                            if y_[b, t, j, lane] == y_[b, t, j, lane]:
                                by_period[into, k, 1, start + t, j, column] += share


@cache
def kernel(shared: bool) -> Any:
    """The compiled sweep whose variances are floats (``shared``) or lanes."""

    def floats(*ndims: int, readonly: bool = False) -> list[types.Array]:
        return [types.Array(types.float64, ndim, "C", readonly=readonly) for ndim in ndims]

    indices = types.Array(types.int64, 2, "C", readonly=True)
    variances = [ndim + (not shared) for ndim in (5, 5, 4, 4, 3, 3, 4, 1)]
    signature = (
        types.Tuple(floats(4, 4, 2, 2, 2, readonly=True)),
        types.Tuple(floats(3, 3, 3, 2, 4, 1, 3, 3, 1, readonly=True)),
        *floats(3, readonly=True),
        indices,
        types.UniTuple(types.boolean, 4),
        types.Tuple([*floats(3, 3, 4, 6, 6), types.int64[::1]]),
        types.Tuple(floats(4, 2, 3, *variances)),
    )
    return compiled(_sweep, signature)
