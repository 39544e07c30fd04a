"""The sweep, which is the E-step's kernel: filter a batch, find its posteriors, and smooth it.

A series' *share* in a cluster is its posterior probability times its weight.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .block import Block, PlainSteps, Projection
from .cluster import SYSTEM, Cluster
from .flow import loop, rolled, total, when
from .kernel import Array
from .means import Span, filter_means
from .products import Pairs, Products
from .segments import SegmentSteps
from .series_specific import SeriesSpecificSteps
from .smoothed_variances import VarianceTerms, smooth_variances
from .sums import Sizes, Sums, size_of
from .symbols import (
    FLOAT,
    INTEGER,
    LANES,
    WIDTH,
    Symbol,
    Variable,
    anywhere,
    exp,
    lane,
    larger,
    log,
    over_lanes,
    present,
    snapshot,
    where,
)
from .tables import Table, empty, gather, zeros
from .time_effects import add_time_effect_statistics, subtract_time_effects
from .variances import Extent, Gains, filter_variances

_NEGLIGIBLE = 1e-18  # a share too small to change a sum: a hundredth of the rounding error of 1


class Form(NamedTuple):
    """The options that select a variant of the E-step's kernel, which is compiled on first use."""

    shared: bool  # the series of a batch share their variances
    in_stages: bool
    is_diffuse: bool
    is_heterogeneous: bool
    products: Products | None = None  # given only for an unrolled kernel, of one size
    in_segments: bool = False  # possible only in an unrolled kernel
    is_projected: bool = False  # the first state depends on regressors or on the series' effects


def arguments(form: Form) -> dict[str, Any]:
    """Declare the E-step kernel's arguments, in the order in which ``sum_up`` passes them."""
    lanes = "" if form.shared else " lanes"
    data = {
        "endog": Array("blocks periods p lanes"),
        "exog": Array("blocks periods regressors lanes"),
        "entry": Array("blocks lanes"),
        "length": Array("blocks lanes"),
        "whole_length": Array("blocks each", of_integers=True),
        "seen": Array("periods p"),
    }
    call = {
        "sets": Array("chosen", of_integers=True),
        "weight": Array("blocks lanes"),
        "prior": Array("sets blocks clusters lanes"),
        "sums": Array("chosen blocks clusters entries", is_output=True),
        "by_lane": Array("chosen blocks two clusters_and_all lanes", is_output=True),
        "rows": Array("blocks clusters periods columns lanes", is_output=True),
        "cov": Array("blocks clusters orders periods n n" + lanes, is_output=True),
        "precision": Array("blocks clusters precisions periods p" + lanes, is_output=True),
        "smoothed": Array("blocks clusters periods smoothed_rows larger" + lanes, is_output=True),
    }
    flags = ("backward", "moments", "competing", "classify", "by_series", "by_cluster")
    task: dict[str, Any] = SYSTEM | {
        "path": Array("sets clusters calendar p"),
        "powers": Array("powers"),
        "pairs": Array("pairs five", of_integers=True),
        "wanted": Array("one", of_integers=True),
        **dict.fromkeys(flags, bool),
    }
    series_specific = {
        "re_cov": Array("sets clusters effects effects"),
        "scale_df": Array("sets clusters"),
        "scale_coef": Array("sets clusters scale_regressors"),
        "fixed_effects": bool,
        "exog_re": Array("blocks periods slopes lanes"),
        "exog_scale": Array("blocks periods scale_regressors lanes"),
        "squared_change": Array("blocks p lanes"),
        "shares_effects": bool,
    }
    if form.is_projected:
        task["initial_coef"] = Array("sets clusters n first_regressors")
        task["initial_effects"] = Array("sets clusters n effects")
    declared = data | call | task | (series_specific if form.is_heterogeneous else {})
    return declared | ({"exog_first": Array("blocks columns lanes")} if form.is_projected else {})


def sweep(given: Any, form: Form) -> None:
    """Write the kernel that runs the E-step on one batch, for each chosen parameter set."""
    ends = zeros(INTEGER, given.endog.shape[1] + 1)  # flags of the lengths that series have
    if form.shared:
        lengths = given.whole_length.part(0, given.whole_length.size)
        for at in loop(lengths.length):
            ends[lengths[at]] = 1
    for number in loop(given.sets.length):
        _Sweep(given, form, number, ends).run()


class _Sweep:
    """The E-step on one batch of series under one parameter set."""

    def __init__(self, given: Any, form: Form, number: Any, ends: Table) -> None:
        self.given, self.form, self.number, self.ends = given, form, number, ends
        self.s = s = given.sets[number]
        _, self.T, p = given.endog.shape
        _, self.K, _, width = given.coef.shape
        like = Cluster.of(given, s, 0, form.in_stages, form.is_diffuse)
        q, k_scale = 0, 0
        if form.is_heterogeneous:
            q, k_scale = given.re_cov.shape[2], given.scale_coef.shape[2]
        self.sizes = Sizes(
            p, like.n, given.pairs.length, q, k_scale, given.path.shape[2], form.is_heterogeneous
        )
        if form.is_projected:
            self.sizes = self.sizes._replace(first_regressors=given.initial_coef.shape[3])
        self.shapes = self.sizes.of_lanes()
        pairs = Pairs(given.pairs, given.wanted[0], form.products)
        self.steps = PlainSteps(pairs)
        if form.is_heterogeneous:
            self.steps = SeriesSpecificSteps(given, s, pairs, self.shapes)
        elif form.in_segments:
            self.steps = SegmentSteps(given.endog, self.K, pairs)

        kind, h_rows = FLOAT if form.shared else LANES, where(k_scale > 0, self.T + 1, 0)
        self.gains = Gains.for_clusters(self.K, like, self.T, kind, h_rows)
        self.rows = empty(LANES, self.K, self.T + 1, p + like.n + width)
        self.loglike, self.share = empty(LANES, self.K + 1), empty(LANES, self.K)
        self.sums = zeros(LANES, self.K, size_of(self.shapes))
        self.ending = zeros(FLOAT, self.K, self.T)  # as ``smooth_variances`` takes it
        self.keeps_paths = given.rows.length > 0

    def run(self) -> None:
        given = self.given
        for b in loop(given.endog.length):
            span = self._span(b)
            with when(self.keeps_paths):
                self.rows.clear()
            for k in loop(self.K):
                self._filter(self._block(b, k, span))
            self._find_posteriors(b)
            for k in loop(self.K):
                self._smooth(self._block(b, k, span))
            with when(given.by_series):
                self._output_sums(b)
        if self.form.shared:
            with when(given.backward):
                self._add_shared_variance_terms()
        with when(~given.by_series):
            self._output_sums(0)

    def _span(self, b: Any) -> Span:
        longest = Variable(where(self.keeps_paths, self.T, 0))
        for at in loop(rolled(WIDTH)):
            longest.set(larger(longest, self.given.whole_length[b, at]))
        return Span(snapshot(longest), self.given.length[b])

    def _block(self, b: Any, k: Any, span: Span) -> Block:
        cluster = Cluster.of(self.given, self.s, k, self.form.in_stages, self.form.is_diffuse)
        given, first = self.given, None
        if self.form.is_projected:
            coef = given.initial_coef[self.s, k], given.initial_effects[self.s, k]
            first = Projection(*coef, given.exog_first[b])
        return Block(b, k, cluster, self.gains.of(k), span, self.rows[k], first)

    def _prior(self, b: Any, k: Any) -> Symbol:
        prior = self.given.prior
        return prior[self.s % prior.length, b % prior.shape[1], k]

    def _extent(self, block: Block) -> Extent:
        if self.form.shared:
            seen, T = self.given.seen, self.T
            return Extent(T, T, lambda t, j: seen[t, j] > 0, lambda t: self.ends[t + 1] > 0)
        y, (periods, length) = self.given.endog[block.number], block.span
        return Extent(periods, length, lambda t, j: present(y[t, j]), lambda t: t + 1 == periods)

    # Forward

    def _filter(self, block: Block) -> None:
        """Filter a block under a cluster, unless known labels rule it out for all the series."""
        given, b, k = self.given, block.number, block.k
        is_possible = anywhere(self._prior(b, k) != float("-inf")) | given.by_cluster
        # Variances that all blocks share are computed with the first block.
        with when((b == 0) if self.form.shared else is_possible):
            extent = self._extent(block)
            self.steps.prepare_variances(block, extent.periods, extent.length)
            filter_variances(block.cluster.for_variances, given.rank[0], extent, block.gains)
        self.loglike[k] = 0.0
        with when(is_possible | (b == 0) if self.form.shared else is_possible):
            squares = self._filter_means(block)
            if self.form.shared:
                logdet = gather(block.gains.logdet, given.whole_length[b])
            else:
                logdet = block.gains.logdet[block.span.periods]
            self.loglike[k] = self.steps.loglike(block, logdet, squares)

    def _filter_means(self, block: Block) -> Symbol:
        if isinstance(self.steps, SegmentSteps):
            return self.steps.filter(block)
        self._fill_rows(block)
        return filter_means(block.cluster, block.gains, block.span, block.first_mean, block.rows)

    def _fill_rows(self, block: Block) -> None:
        """Copy a block's data, less the time effects, and its regressors into the rows."""
        given, b, p = self.given, block.number, block.cluster.p
        powers, entry = given.powers, given.entry[b]
        for t in loop(block.span.periods):
            regressors = block.rows[t].part(p + 2 * block.cluster.n, 1)
            for j in loop(p):
                block.rows[t, j] = given.endog[b, t, j]
            for j in loop(powers.length):
                value = where(powers[j] > 0, entry + (t + 1), 1.0)
                regressors[j] = where(block.span.length > t, value, 0.0)
            for j in loop(given.exog.shape[2]):
                regressors[powers.length + j] = given.exog[b, t, j]
        subtract_time_effects(block, entry, given.path[self.s, block.k])

    def _find_posteriors(self, b: Any) -> None:
        """Find each series' log-likelihood under the mixture, and its weighted posteriors."""
        given, K, share, weight = self.given, self.K, self.share, self.given.weight[b]
        top = Variable(self.loglike[0] + self._prior(b, 0))
        for k in loop(K):
            share[k] = self.loglike[k] + self._prior(b, k)
            top.set(larger(share[k], top))
        for k in loop(K):
            share[k] = exp(share[k] - top)
        whole = Variable(total(share[k] for k in loop(K)))
        with when(given.classify):  # the first of the likeliest clusters takes all
            whole.set(1.0 + 0.0 * whole)  # which is NaN if any cluster has no likelihood
            left = Variable(1.0, LANES)
            for k in loop(K):
                share[k] = where(share[k] < 1.0, 0.0, left)
                left -= share[k]
        self.loglike[K] = top + log(whole)
        self._sums(0).llf[0] += weight * self.loglike[K]
        for k in loop(K):
            share[k] = where(given.competing, weight * share[k] / whole, weight)
            sums = self._sums(k)
            sums.series[0] += share[k]
            sums.squared_weights[0] += share[k] * weight
            sums.periods[0] += share[k] * given.length[b]
        with when(given.by_lane.length > 0):
            for k in loop(K + 1):
                given.by_lane[self.number, b, 0, k] = self.loglike[k]
            for k in loop(K):
                given.by_lane[self.number, b, 1, k] = share[k]

    # Backward

    def _sums(self, k: Any) -> Sums:
        return Sums(self.sums[k], self.shapes)

    def _smooth(self, block: Block) -> None:
        """Smooth a block of series under a cluster, add to the E-step's sums, and keep states."""
        given, b, k = self.given, block.number, block.k
        share, sums = self.share[k], self._sums(k)
        with when(given.backward & anywhere(share > _NEGLIGIBLE)):
            self.steps.add_statistics(block, share, sums)
            weights = share, share * self.steps.precision(block)
            calendar = self.sizes.path_periods
            add_time_effect_statistics(
                block, given.entry[b], given.endog[b], calendar, weights, self._adder(block)
            )
            if self.form.shared:
                for at in loop(rolled(WIDTH)):
                    self.ending[k, given.whole_length[b, at] - 1] += lane(share, at)
            else:
                terms = self._smooth_variances(block, for_one=True)
                self.steps.add_variance_terms(block, terms, share, sums)
        with when(self.keeps_paths):
            given.rows[b, k] = block.rows
            with when((b == 0) if self.form.shared else True):
                self._keep_variances(block)

    def _smooth_variances(self, block: Block, for_one: Any) -> VarianceTerms:
        """Smooth the variances for one series per lane, or for all those summed in ``ending``."""
        extent, ending = self._extent(block), self.ending[block.k]
        with when(for_one):
            ending.clear()
            ending[extent.periods - 1] = 1.0
        kept = self.given.smoothed[where(self.keeps_paths, block.number, 0), block.k]
        return smooth_variances(
            block.cluster.for_variances, extent, block.gains, ending, self.given.moments, kept
        )

    def _add_shared_variance_terms(self) -> None:
        """Add the variance terms that all series share, to each series or as a sum in one lane."""
        # Series whose sums or paths are output separately all have one length.
        given, span = self.given, Span(self.T, self.given.length[0])
        first_lane = zeros(LANES, 1)
        first_lane.by_lane[0, 0] = 1.0
        for k in loop(self.K):
            block = self._block(0, k, span)
            terms = self._smooth_variances(block, for_one=given.by_series | self.keeps_paths)
            for b in loop(where(given.by_series, given.endog.length, 1)):
                share = Variable(first_lane[0])
                with when(given.by_series):
                    share.set(given.by_lane[self.number, b, 1, k])
                vector = self.sums[k].unless(given.by_series, self._output_lanes(b, k))
                with when(anywhere(share > _NEGLIGIBLE)):
                    self.steps.add_variance_terms(block, terms, share, Sums(vector, self.shapes))

    # Outputs

    def _output_lanes(self, b: Any, k: Any) -> Table:
        return Table(self.given.sums[self.number, b, k].pointer, self.sums.shape[1:], LANES)

    def _add(self, b: Any, k: Any, at: Any, value: Symbol) -> None:
        with when(self.given.by_series):
            self._output_lanes(b, k)[at] += value
        with when(~self.given.by_series):
            self.given.sums[self.number, 0, k, at] += over_lanes(value)

    def _adder(self, block: Block) -> Any:
        """Return a function that adds one cell's time-effect statistics to the output."""
        first, each = self.sums.shape[1], self.sizes.path_periods * self.sizes.p

        def add(values: list[Any], place: Any, lanes: Symbol) -> None:
            for field, value in enumerate(values[: len(self.sizes.by_period())]):
                at = first + field * each + place
                self._add(block.number, block.k, at, where(lanes, value, 0.0))

        return add

    def _output_sums(self, b: Any) -> None:
        for k in loop(self.K):
            for at in loop(rolled(self.sums.shape[1])):
                self._add(b, k, at, self.sums[k, at])
        self.sums.clear()

    def _keep_variances(self, block: Block) -> None:
        """Output the filter's covariances and precisions. Later diffuse terms are left at zero."""
        gains, stages = block.gains, block.cluster.k_stages
        cov, precision = (
            out[block.number, block.k] for out in (self.given.cov, self.given.precision)
        )
        for o in loop(gains.cov.length):
            for t in loop(where(o == 0, self.T, gains.k_diffuse[0]) + 1):
                cov[o, t] = gains.cov[o, t * stages]
        for o in loop(gains.precision.length):
            for t in loop(where(o == 0, self.T, gains.k_diffuse[0])):
                precision[o, t] = gains.precision[o, t]
