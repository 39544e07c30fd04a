"""The sweep's steps for series with effects, a scale or a volatility of their own.

Given its effects and its scale s, a series follows the plain model. So every statistic is E[1 / s]
times the plain one of the data less the effects' mean, plus terms that do not depend on the data:
the smoother's variances, and the plain statistics of the columns of Z along which b is uncertain.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .compile import inner
from .effects import SPREAD, add_effect_scores, add_multiple, filter_effects, remove_effects
from .lanes import above, narrow
from .means import smooth_means
from .scales import CELLS, DF_SCORE, LOG_FACTOR, PRECISION, SQUARES, integrate_scale
from .tables import keep_loops_rolled, view
from .volatility import INVERSE, NOW, TRACE, add_weighted_sums

# Rows of a cluster's sums. After them come those of w g g' - U' H^-1 U, a lower triangle.
TOTALS, SHARPNESS, VOLATILITY_SCORE, EFFECT_SCORE, EFFECT_OUTER = range(5)
# Places in the row of totals.
TOTAL_PRECISION, FIRST_PRECISION, TOTAL_DF_SCORE, TOTAL_CELLS = range(4)
PLACES = 4


class Tables(NamedTuple):
    """See ``heterogeneity.workspace`` for the arrays. Data are by block, the rest by cluster."""

    exog_re: Any
    exog_scale: Any
    squared_change: Any
    re_cov: Any
    scale_df: Any
    scale_coef: Any
    zeros: Any
    plain_pairs: Any
    fixed_effects: bool
    shares_effects: bool
    k_state_regressors: int
    sums: Any
    columns: Any
    matrices: Any
    k: Any
    scale: Any
    scale_by_lane: Any
    effects_logdet: Any
    calmest: Any
    spread_products: Any
    spread_edges: Any
    spread_score: Any
    spare_rows: Any
    spare_vectors: Any
    h_by_lane: Any
    by_cells: Any


@inner
def tables(own: Any) -> Tables:
    given, flags, memory = own
    return Tables(
        view(given[0], 3), view(given[1], 3), view(given[2], 2), view(given[3], 3),
        view(given[4], 1), view(given[5], 2), view(given[6], 1), view(given[7], 2),
        flags[0], flags[1], flags[2],
        view(memory[0], 4), view(memory[1], 4), view(memory[2], 4), view(memory[3], 2),
        view(memory[4], 2), view(memory[4], 3), view(memory[5], 1), view(memory[6], 1),
        view(memory[7], 2), view(memory[8], 4), view(memory[9], 2), view(memory[10], 2),
        view(memory[11], 2), view(memory[12], 4), view(memory[13], 3),
    )  # fmt: skip


@inner
def own_loglike(
    own: Tables, b: int, k: int, M: Any, y: Any, length: Any, gain: Any, precision: Any,
    logdet: Any, squares: Any, rows: Any,
) -> Any:  # fmt: skip
    """Of block b under cluster k, from the plain filter's sums. ``rows`` loses the effects."""
    keep_loops_rolled()
    scale, has_effects = own.scale[k], own.columns.shape[1] > 0
    if b == 0 or not own.shares_effects:
        cells = narrow(0.0, rows)
        for t in range(precision.shape[1]):
            for j in range(precision.shape[2]):
                cells += above(precision[0, t, j], 0.0)
        own.effects_logdet[k] = 0.0
        if has_effects:
            own.effects_logdet[k], spent = filter_effects(
                M, own.re_cov[k], own.fixed_effects, y, own.exog_re[b], length, gain, precision,
                own.zeros, own.columns[k], own.matrices[k], own.spare_vectors[0],
            )  # fmt: skip
            cells -= spent
        scale[CELLS] = cells
    scale[SQUARES] = squares
    if has_effects:
        scale[SQUARES] = remove_effects(
            own.columns[k], own.matrices[k], precision, rows, own.spare_vectors[0], own.k[k]
        )
    integrate_scale(own.scale_df[k], own.scale_by_lane[k], own.by_cells[k])
    return scale[LOG_FACTOR] - 0.5 * (logdet + own.effects_logdet[k])


@inner
def add_table(
    own: Tables, b: int, factor: Any, model: Any, pairs: Any, rows: Any,
    products: Any, edges: Any, score: Any,
) -> None:  # fmt: skip
    """Smooth a filtered table, and add ``factor`` times its plain statistics."""
    keep_loops_rolled()
    M, Q, first, length, h, head, cov, gain, precision, partial, ends = model
    n, g = M.shape[1], own.exog_scale[b]
    smooth_means(M, length, head, cov, gain, precision, rows, own.plain_pairs, partial, ends)
    for c in range(len(own.plain_pairs)):
        products[c] += factor * partial[c]
    first_factor = factor
    if len(h):
        first_factor = factor * h[0, NOW]
        add_weighted_sums(
            factor, Q, h, g, rows, pairs, own.k_state_regressors, products, edges[1], score
        )
    for i in range(n):
        edges[0, n, i] += factor * ends[0, i]
        for j in range(n):
            outer = first_factor * ends[0, i] * ends[0, j]
            for c in range(g.shape[1]):
                score[c] += outer * first[0, i, j] * g[0, c]
            if j <= i:
                edges[0, i, j] += outer
                if not len(h):
                    edges[1, i, j] += factor * ends[1, i] * ends[1, j]


@inner
def find_spread(own: Tables, b: int, k: int, model: Any, pairs: Any, sums: Any, ends: Any) -> None:
    """The terms that do not depend on the data, from the smoother's ``sums`` and ``ends``."""
    keep_loops_rolled()
    M, first, h = model[0], model[2], model[4]
    d, n = M.shape
    products, edges, score = own.spread_products[k], own.spread_edges[k], own.spread_score[k]
    for c in range(len(pairs)):
        products[c] = 0.0
        if pairs[c, 0] < d + n:
            products[c] = sums[pairs[c, 0], pairs[c, 1]]
    first_trace = narrow(0.0, sums)
    for i in range(n):
        for j in range(i + 1):
            s = ends[0, i, j] * (h[0, NOW] if len(h) else 1.0)
            first_trace += s * (first[0, i, j] if i == j else 2 * first[0, i, j])
            edges[0, i, j] = s
            edges[1, i, j] = ends[1, i, j]
    g = own.exog_scale[b]
    for c in range(len(score)):
        score[c] = first_trace * g[0, c]
        for t in range(len(g)):
            score[c] += h[t, TRACE] * g[t, c]

    rows, columns = own.spare_rows, own.columns[k]
    for a in range(len(columns)):
        for t in range(len(rows)):
            for j in range(rows.shape[1]):
                rows[t, j] = 0.0
        for m in range(a, len(columns)):
            add_multiple(rows, own.matrices[k, SPREAD, m, a], columns[m], d - n)
        add_table(own, b, narrow(1.0, rows), model, pairs, rows, products, edges, score)


@inner
def add_own_statistics(
    own: Tables, b: int, k: int, into: int, share: Any, model: Any, pairs: Any, rows: Any,
    products: Any, edges: Any,
) -> None:  # fmt: skip
    """Of block b under cluster k, each series by its ``share``. It needs ``find_spread`` first."""
    keep_loops_rolled()
    h, n = model[4], edges.shape[2]
    sums, w = own.sums[into, k], own.scale[k, PRECISION]
    add_table(own, b, share * w, model, pairs, rows, products, edges, sums[VOLATILITY_SCORE])
    for c in range(len(pairs)):
        products[c] += share * own.spread_products[k, c]
    for a in range(2):
        for i in range(n):
            for j in range(i + 1):
                edges[a, i, j] += share * own.spread_edges[k, a, i, j]
    for c in range(own.spread_score.shape[1]):
        sums[VOLATILITY_SCORE, c] += share * own.spread_score[k, c]

    add_effect_scores(
        share, w, own.matrices[k], own.k[k], own.spare_vectors, sums, EFFECT_SCORE, EFFECT_OUTER
    )
    sums[TOTALS, TOTAL_PRECISION] += share * w
    sums[TOTALS, FIRST_PRECISION] += share * w * (h[0, INVERSE] if len(h) else 1.0)
    sums[TOTALS, TOTAL_DF_SCORE] += share * own.scale[k, DF_SCORE]
    sums[TOTALS, TOTAL_CELLS] += share * own.scale[k, CELLS]
    for j in range(len(model[0]) - n):
        sharpness = share * (own.calmest[k] if len(h) else 1.0)
        if own.scale_df[k] == 0:
            sharpness = sharpness * w * own.squared_change[b, j]
        sums[SHARPNESS, j] += sharpness
