"""The E-step's steps for models with series-specific effects, scales or volatility.

Given its effects and its scale s, a series follows the plain model. So every statistic is E[1 / s]
times the plain one of the data less the effects' mean, plus terms that do not depend on the data:
the smoother's variances, and the plain statistics of the columns of Z along which b is uncertain.
"""

from __future__ import annotations

from typing import Any

from . import scales
from .block import Block, PlainSteps, add_outer, add_smoothed
from .effects import (
    Effects,
    add_effect_scores,
    add_multiple,
    effects_by_table,
    filter_effects,
    remove_effects,
)
from .flow import loop, total, when
from .means import smooth_means
from .products import LEFT, RIGHT, WEIGHT, Pairs
from .smoothed_variances import VarianceTerms
from .sums import Sums, size_of
from .symbols import FLOAT, INTEGER, LANES, Symbol, Variable, where
from .tables import Table, empty, zeros
from .volatility import INVERSE, INVERSE_NEXT, NOW, TRACE, fill_volatility


class SeriesSpecificSteps(PlainSteps):
    """The E-step's steps that integrate out series effects and scales, for one parameter set."""

    def __init__(self, given: Any, s: Any, pairs: Pairs, shapes: dict[str, Any]) -> None:
        super().__init__(pairs)
        self.given, self.shapes = given, shapes
        self.re_cov, self.scale_df = given.re_cov[s], given.scale_df[s]
        self.scale_coef = given.scale_coef[s]
        (K, self.q, _), (_, T, p) = self.re_cov.shape, given.endog.shape
        n, width = given.initial_mean.shape[2], given.coef.shape[3]
        self.has_volatility = self.scale_coef.shape[1] > 0
        self.effects = Effects.for_clusters(K, self.q, T, p + 2 * n)
        self.scale = empty(LANES, K, scales.ROWS)
        self.by_cells = zeros(FLOAT, K, T * p + 1, scales.CONSTANTS)
        self.effects_logdet, self.max_inverse_h = empty(LANES, K), empty(LANES, K)
        self.z_sums = empty(LANES, K, size_of(shapes))  # the statistics of the columns of Z
        self.has_z_sums = zeros(INTEGER, K)
        self.spare_rows = empty(LANES, where(self.q > 0, T + 1, 0), p + n + width)

    def prepare_variances(self, block: Block, periods: Any, length: Any) -> None:
        self.max_inverse_h[block.k] = 1.0
        with when(self.has_volatility):
            coef, g = self.scale_coef[block.k], self.given.exog_scale[block.number]
            self.max_inverse_h[block.k] = fill_volatility(coef, g, periods, length, block.gains.h)

    def loglike(self, block: Block, logdet: Symbol, squares: Symbol) -> Symbol:
        """Return each series' marginal log-likelihood, and subtract its effects from the rows."""
        given, k, b = self.given, block.k, block.number
        scale, effects = self.scale[k], self.effects.of(k)
        with when((b == 0) | ~given.shares_effects):
            scale[scales.CELLS] = total(
                where((block.gains.precision[0, t, j] > 0) & (block.span.length > t), 1.0, 0.0)
                for t in loop(block.span.periods)
                for j in loop(block.cluster.p)
            )
            self.effects_logdet[k], self.has_z_sums[k] = 0.0, 0
            with when(self.q > 0):
                D, y = self.re_cov[k], given.endog[b]
                self.effects_logdet[k], k_fixed = filter_effects(
                    block, effects, D, given.fixed_effects, y, given.exog_re[b]
                )
                scale[scales.CELLS] -= k_fixed
        scale[scales.SQUARES] = squares
        with when(self.q > 0):
            scale[scales.SQUARES] = remove_effects(block, effects)
        scales.integrate_scale(self.scale_df[k], scale, self.by_cells[k])
        return scale[scales.LOG_FACTOR] - 0.5 * (logdet + self.effects_logdet[k])

    def precision(self, block: Block) -> Symbol:
        return self.scale[block.k, scales.PRECISION]

    def add_statistics(self, block: Block, share: Symbol, sums: Sums) -> None:
        k, w, effects = block.k, self.precision(block), self.effects.of(block.k)
        z_sums = self.z_sums[k]
        with when(self.has_z_sums[k] == 0):
            z_sums.clear()
        effect_values = block.first and effects_by_table(effects, self.re_cov[k])
        # The columns of Z go first, unless an earlier block had the same. The data go last.
        for a in loop(where(self.has_z_sums[k] == 0, 0, self.q), self.q + 1):
            is_data = a == self.q
            with when(~is_data):
                self.spare_rows.clear()
                for m in loop(a, self.q):
                    add_multiple(block, self.spare_rows, effects.root[m, a], effects.columns[m])
            rows = block.rows.unless(~is_data, self.spare_rows)
            factor = where(is_data, share * w, 1.0)
            target = Sums(sums.vector.unless(~is_data, z_sums), self.shapes)
            first_score = self._add_table(block._replace(rows=rows), factor, target)
            if block.first and effect_values is not None:
                add_outer(target.first_effects, factor, first_score, effect_values[a])
                with when(is_data):
                    add_outer(target.first_slopes, factor, first_score, block.first.regressors)
        self.has_z_sums[k] = 1
        with when(self.q > 0):
            # The initial state's score is linear in b, so b's variance adds nothing to it.
            Sums(z_sums, self.shapes).first_score.clear()
            for at in loop(z_sums.length):
                sums.vector[at] += share * z_sums[at]
            add_effect_scores(effects, share, w, sums)

        sums.precision[0] += share * w
        sums.first_precision[0] += share * w * block.gains.volatility(0, INVERSE)
        sums.df_score[0] += share * self.scale[k, scales.DF_SCORE]
        sums.cells[0] += share * self.scale[k, scales.CELLS]
        for j in loop(block.cluster.p):
            precision = Variable(share * self.max_inverse_h[k])
            with when(self.scale_df[k] == 0):
                precision.set(precision * w * self.given.squared_change[block.number, j])
            sums.peak_precision[j] += precision

    def _add_table(self, block: Block, factor: Symbol, sums: Sums) -> Table:
        """Smooth filtered rows, add ``factor`` times their plain statistics, and return r[0]."""
        unweighted = self.pairs.but_none_if(self.has_volatility)
        smoothed = smooth_means(block.cluster, block.gains, block.span, block.rows, unweighted)
        of_first = factor * block.gains.volatility(0, NOW)
        add_smoothed(
            smoothed, unweighted, factor, of_first, where(self.has_volatility, 0.0, factor), sums
        )
        with when(self.has_volatility):
            self._add_weighted_sums(block, factor, sums)
            r = smoothed.first_score
            trace = _trace(block.cluster.initial_cov[0], lambda i, j: r[i] * r[j])
            self._add_volatility_score(block, 0, of_first * trace, sums)
        return smoothed.first_score

    def _add_weighted_sums(self, block: Block, factor: Symbol, sums: Sums) -> None:
        """Add the volatility-weighted products of smoothed columns, and the volatility's score."""
        cluster, rows, h, periods = block.cluster, block.rows, block.gains.h, block.span.periods
        p, n = cluster.p, cluster.n
        d = p + n
        for at, pair in self.pairs.each():
            left, right, weight = pair[LEFT], pair[RIGHT], pair[WEIGHT]
            terms = (rows[t, left] * rows[t, right] * h[t, weight] for t in loop(periods))
            sums.products[at] += factor * total(terms)

        # ``last_outer`` gets the difference between the two equations' moments of the states.
        Q = cluster.noise_cov
        for t in loop(periods):
            share = factor * (h[t, INVERSE] - h[t, INVERSE_NEXT])
            for i in loop(n):
                for j in loop(n):
                    sums.last_outer[i, j] += share * (rows[t, d + i] * rows[t, d + j])
            trace = Variable(0.0, LANES)
            for stage in cluster.stages(t):
                for i in loop(stage.first, stage.first + cluster.cells):
                    for j in loop(stage.first, stage.first + cluster.cells):
                        trace += Q[i, j] * rows[t, i] * rows[t, j]
            with when(t > 0):  # the shock of x[t] is in the row before
                for i in loop(p, d):
                    for j in loop(p, d):
                        trace += Q[i, j] * rows[t - 1, i] * rows[t - 1, j]
            self._add_volatility_score(block, t, factor * h[t, NOW] * trace, sums)

    def add_variance_terms(
        self, block: Block, terms: VarianceTerms, share: Any, sums: Sums
    ) -> None:
        super().add_variance_terms(block, terms, share, sums)
        h = block.gains.h
        with when(self.has_volatility):
            of_first = _trace(block.cluster.initial_cov[0], lambda i, j: terms.first[i, j])
            for t in loop(block.span.periods):
                trace = h[t, TRACE] + where(t == 0, h[0, NOW] * of_first, 0.0)
                self._add_volatility_score(block, t, share * trace, sums)

    def _add_volatility_score(self, block: Block, t: Any, trace: Symbol, sums: Sums) -> None:
        """Add period t's score of the volatility, given twice the derivative in log h[t]."""
        g = self.given.exog_scale[block.number, t]
        sums.noise_score[0] += 0.5 * trace
        for c in loop(g.length):
            sums.volatility_score[c] += 0.5 * trace * g[c]


def _trace(cov: Table, entry: Any) -> Symbol:
    """Return the trace of a covariance matrix times a symmetric matrix given by its entries."""
    return total(cov[i, j] * entry(i, j) for i in loop(cov.length) for j in loop(cov.length))
