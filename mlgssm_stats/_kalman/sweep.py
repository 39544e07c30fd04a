"""The one compiled entry point: filter a batch under every cluster, weigh it, and smooth it."""

from __future__ import annotations

from functools import cache
from typing import Any

from numba import types

from . import heterogeneity
from .compile import compiled
from .lanes import WIDTH, above, anywhere, exp, log, narrow, where
from .means import filter_means, smooth_means
from .memory import floats
from .own import add_own_statistics, find_spread, own_loglike, tables
from .scales import PRECISION
from .tables import keep_loops_rolled, view
from .variances import filter_variances, smooth_variances
from .volatility import INVERSE, fill_volatility

_NEGLIGIBLE = 1e-18  # a posterior that no sum can feel: a hundredth of the rounding error of 1


def _sweep(
    data: Any, system: Any, prior_: Any, pairs_: Any, flags: Any, out: Any, memory: Any, extra: Any
) -> None:
    """See ``passes.run`` for the arrays, and ``passes.Arguments`` for ``system``.

    A name that ends in _ is seen lane by lane. ``extra`` is None in a system without
    heterogeneity, and the compiler then leaves out all that needs it.
    """
    keep_loops_rolled()
    shared, backward, moments, separate, classify = flags
    y, exog, entry = view(data[0], 3), view(data[1], 3), view(data[2], 1)
    length, series_weight = view(data[3], 1), view(data[4], 1)
    coef, M, Q = view(system[0], 3), view(system[1], 3), view(system[2], 3)
    mean, first, rank = view(system[3], 2), view(system[4], 4), view(system[5], 1)
    limits, path, powers = view(system[6], 3), view(system[7], 3), view(system[8], 1)
    prior, pairs = view(prior_, 2), view(pairs_, 2)
    loglike, weight, products = view(out[0], 2), view(out[1], 2), view(out[2], 3)
    edges, by_period, head = view(out[3], 5), view(out[4], 6), view(out[5], 1)
    rows, partial, scratch = view(memory[0], 3), view(memory[1], 1), view(memory[2], 2)
    cov, gain, precision = view(memory[3], 5), view(memory[4], 5), view(memory[5], 4)
    smoothed, work, sums = view(memory[6], 4), view(memory[7], 3), view(memory[8], 3)
    ends, logdet, h = view(memory[9], 4), view(memory[10], 1), view(memory[11], 3)
    y_, entry_, length_ = view(data[0], 4), view(data[2], 2), view(data[3], 2)
    rows_, weight_ = view(memory[0], 4), view(out[1], 3)
    blocks, periods, p = y.shape
    clusters, d, n = M.shape
    if extra is not None:
        own = tables(extra)

    for b in range(blocks):
        # Arrays with room for every block keep each block's values; the others are reused.
        slot = b * clusters % len(rows)
        variances = b * clusters % len(cov)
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
            v = variances + k
            if fresh:
                if extra is not None and h.shape[1]:
                    g = own.exog_scale[b]
                    own.calmest[k] = fill_volatility(own.scale_coef[k], g, length[b], h[k])
                logdet[k], head[v] = filter_variances(
                    M[k], Q[k], first[k], rank[k], limits[k], y[b], length[b], h[k],
                    cov[v], gain[v], precision[v], work,
                )  # fmt: skip
            squares = filter_means(coef[k], mean[k], length[b], gain[v], precision[v], table)
            if extra is None:
                loglike[b, k] = -0.5 * (logdet[k] + squares)
            else:
                loglike[b, k] = own_loglike(
                    own, b, k, M[k], y[b], length[b], gain[v], precision[v],
                    logdet[k], squares, table,
                )  # fmt: skip

        top = loglike[b, 0] + prior[b % len(prior), 0]
        for k in range(clusters):
            weight[b, k] = loglike[b, k] + prior[b % len(prior), k]
            top = where(above(weight[b, k], top), weight[b, k], top)
        total = narrow(0.0, rows)
        for k in range(clusters):
            weight[b, k] = exp(weight[b, k] - top)
            total += weight[b, k]
        if classify:  # the first of the likeliest clusters takes all
            total = 1.0 + 0.0 * total  # which is NaN if any cluster has no likelihood
            left = narrow(1.0, rows)
            for k in range(clusters):
                weight[b, k] = left * (1.0 - above(narrow(1.0, rows), weight[b, k]))
                left -= weight[b, k]
        loglike[b, clusters] = top + log(total)
        for k in range(clusters):
            weight[b, k] = series_weight[b] if separate else series_weight[b] * weight[b, k] / total

        for k in range(clusters if backward else 0):
            w, v = weight[b, k], variances + k
            needed = anywhere(above(w, _NEGLIGIBLE))
            if fresh and (needed or shared):
                smooth_variances(
                    M[k], Q[k], length[b], h[k], head[v], moments, cov[v], gain[v], precision[v],
                    work, sums[k], ends[k], smoothed[v],
                )  # fmt: skip
            if extra is not None:
                model = (
                    M[k], Q[k], first[k], length[b], h[k], head[v],
                    cov[v], gain[v], precision[v], partial, scratch,
                )  # fmt: skip
                if b == 0 if own.shares_effects else needed:
                    find_spread(own, b, k, model, pairs, sums[k], ends[k])
            if not needed:
                continue

            if extra is not None:
                add_own_statistics(
                    own, b, k, into, w, model, pairs, rows[slot + k],
                    products[into, k], edges[into, k],
                )  # fmt: skip
            else:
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

            for lane in range(WIDTH if path.shape[1] else 0):
                start, share = int(entry_[b, lane]), weight_[b, k, lane]
                column, scaled = lane % by_period.shape[5], share
                if extra is not None:
                    scaled = share * own.scale_by_lane[k, PRECISION, lane]
                for t in range(int(length_[b, lane])):
                    for j in range(p):
                        u = rows_[slot + k, t, j, lane]
                        by_period[into, k, 0, start + t, j, column] += scaled * u
                        if y_[b, t, j, lane] == y_[b, t, j, lane]:
                            by_period[into, k, 1, start + t, j, column] += share
                            if extra is not None:
                                inverse = 1.0
                                if h.shape[1]:
                                    inverse = own.h_by_lane[k, t, INVERSE, 0 if shared else lane]
                                by_period[into, k, 2, start + t, j, column] += scaled * inverse


@cache
def kernel(shared: bool, with_heterogeneity: bool) -> Any:
    """The compiled sweep whose variances are floats (``shared``) or lanes."""
    indices = types.Array(types.int64, 2, "C", readonly=True)
    variances = [ndim + (not shared) for ndim in (5, 5, 4, 4, 3, 3, 4, 1, 3)]
    signature = (
        types.Tuple(floats(4, 4, 2, 2, 2, readonly=True)),
        types.Tuple(floats(3, 3, 3, 2, 4, 1, 3, 3, 1, readonly=True)),
        *floats(3, readonly=True),
        indices,
        types.UniTuple(types.boolean, 5),
        types.Tuple([*floats(3, 3, 4, 6, 6), types.int64[::1]]),
        types.Tuple(floats(4, 2, 3, *variances)),
        heterogeneity.SIGNATURE if with_heterogeneity else types.none,
    )
    return compiled(_sweep, signature)
