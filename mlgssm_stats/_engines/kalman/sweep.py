"""The kernel of an E-step: filter a batch under every cluster, weigh it, and smooth it."""

from __future__ import annotations

from typing import Any, NamedTuple

from .block import Block, Plain
from .cluster import SYSTEM, Cluster
from .flow import loop, rolled, total, when
from .kernel import Array
from .means import Span, filter_means
from .own import Own
from .products import Pairs, Products
from .segments import InSegments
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
    where,
)
from .tables import Table, empty, gather, zeros
from .time_effects import add_path_statistics, subtract_path
from .variances import Extent, Gains, filter_variances

_NEGLIGIBLE = 1e-18  # a posterior that no sum can feel: a hundredth of the rounding error of 1


class Form(NamedTuple):
    """Each is compiled when it is first needed."""

    shared: bool  # the series of a batch share their variances
    in_stages: bool
    is_diffuse: bool
    is_heterogeneous: bool
    products: Products | None = None  # of a kernel for one size
    in_segments: bool = False  # which only such a kernel can be


def arguments(form: Form) -> dict[str, Any]:
    """See ``Batch.arguments``, ``passes.sum_up`` and ``Task.arguments``."""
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
    task = SYSTEM | {
        "path": Array("sets clusters calendar p"),
        "powers": Array("powers"),
        "pairs": Array("pairs five", of_integers=True),
        "wanted": Array("one", of_integers=True),
        **dict.fromkeys(flags, bool),
    }
    own = {
        "re_cov": Array("sets clusters effects effects"),
        "scale_df": Array("sets clusters"),
        "scale_coef": Array("sets clusters scale_regressors"),
        "fixed_effects": bool,
        "exog_re": Array("blocks periods slopes lanes"),
        "exog_scale": Array("blocks periods scale_regressors lanes"),
        "squared_change": Array("blocks p lanes"),
        "shares_effects": bool,
    }
    return data | call | task | (own if form.is_heterogeneous else {})


def sweep(given: Any, form: Form) -> None:
    ends = zeros(INTEGER, given.endog.shape[1] + 1)  # flags of the lengths that series have
    if form.shared:
        lengths = given.whole_length.part(0, given.whole_length.size)
        for at in loop(lengths.length):
            ends[lengths[at]] = 1
    for number in loop(given.sets.length):
        _Sweep(given, form, number, ends).run()


class _Sweep:
    """Under one set of parameters."""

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
        self.shapes = self.sizes.of_lanes()
        pairs = Pairs(given.pairs, given.wanted[0], form.products)
        self.steps = Plain(pairs)
        if form.is_heterogeneous:
            self.steps = Own(given, s, pairs, self.shapes)
        elif form.in_segments:
            self.steps = InSegments(given.endog, self.K, pairs)

        kind, h_rows = FLOAT if form.shared else LANES, where(k_scale > 0, self.T + 1, 0)
        self.gains = Gains.for_clusters(self.K, like, self.T, kind, h_rows)
        self.rows = empty(LANES, self.K, self.T + 1, p + like.n + width)
        self.loglike, self.share = empty(LANES, self.K + 1), empty(LANES, self.K)
        self.sums = zeros(LANES, self.K, size_of(self.shapes))
        self.ending = zeros(FLOAT, self.K, self.T)  # as ``smooth_variances`` takes it
        self.keeps = given.rows.length > 0

    def run(self) -> None:
        given = self.given
        for b in loop(given.endog.length):
            span = self._span(b)
            with when(self.keeps):
                self.rows.clear()
            for k in loop(self.K):
                self._filter(self._block(b, k, span))
            self._weigh(b)
            for k in loop(self.K):
                self._smooth(self._block(b, k, span))
            with when(given.by_series):
                self._hand_over(b)
        if self.form.shared:
            with when(given.backward):
                self._add_shared_variance_terms()
        with when(~given.by_series):
            self._hand_over(0)

    def _span(self, b: Any) -> Span:
        longest = Variable(where(self.keeps, self.T, 0))
        for at in loop(rolled(WIDTH)):
            longest.set(larger(longest, self.given.whole_length[b, at]))
        return Span(Symbol(longest.code), self.given.length[b])

    def _block(self, b: Any, k: Any, span: Span) -> Block:
        cluster = Cluster.of(self.given, self.s, k, self.form.in_stages, self.form.is_diffuse)
        return Block(b, k, cluster, self.gains.of(k), span, self.rows[k])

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
        """An E-step leaves out a cluster that the labels of a block rule out."""
        given, b, k = self.given, block.number, block.k
        is_open = anywhere(self._prior(b, k) != float("-inf")) | given.by_cluster
        # What blocks share is found with the first.
        with when((b == 0) if self.form.shared else is_open):
            extent = self._extent(block)
            self.steps.prepare_variances(block, extent.periods, extent.length)
            filter_variances(block.cluster.for_variances, given.rank[0], extent, block.gains)
        self.loglike[k] = 0.0
        with when(is_open | (b == 0) if self.form.shared else is_open):
            squares = self._filter_means(block)
            if self.form.shared:
                logdet = gather(block.gains.logdet, given.whole_length[b])
            else:
                logdet = block.gains.logdet[block.span.periods]
            self.loglike[k] = self.steps.loglike(block, logdet, squares)

    def _filter_means(self, block: Block) -> Symbol:
        if isinstance(self.steps, InSegments):
            return self.steps.filter(block)
        self._fill_rows(block)
        first = block.cluster.initial_mean.__getitem__
        return filter_means(block.cluster, block.gains, block.span, first, block.rows)

    def _fill_rows(self, block: Block) -> None:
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
        subtract_path(block, entry, given.path[self.s, block.k])

    def _weigh(self, b: Any) -> None:
        """Find each series' log-likelihood under the mixture, and its share in each cluster."""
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
        given, b, k = self.given, block.number, block.k
        share, sums = self.share[k], self._sums(k)
        with when(given.backward & anywhere(share > _NEGLIGIBLE)):
            self.steps.add_statistics(block, share, sums)
            weights = share, share * self.steps.precision(block)
            calendar = self.sizes.path_periods
            add_path_statistics(
                block, given.entry[b], given.endog[b], calendar, weights, self._adder(block)
            )
            if self.form.shared:
                for at in loop(rolled(WIDTH)):
                    self.ending[k, given.whole_length[b, at] - 1] += lane(share, at)
            else:
                terms = self._smooth_variances(block, for_one=True)
                self.steps.add_variance_terms(block, terms, share, sums)
        with when(self.keeps):
            given.rows[b, k] = block.rows
            with when((b == 0) if self.form.shared else True):
                self._keep_variances(block)

    def _smooth_variances(self, block: Block, for_one: Any) -> VarianceTerms:
        """For one series in each lane, or for all that have been added to ``ending``."""
        extent, ending = self._extent(block), self.ending[block.k]
        with when(for_one):
            ending.clear()
            ending[extent.periods - 1] = 1.0
        kept = self.given.smoothed[where(self.keeps, block.number, 0), block.k]
        return smooth_variances(
            block.cluster.for_variances, extent, block.gains, ending, self.given.moments, kept
        )

    def _add_shared_variance_terms(self) -> None:
        """Their weighted sum goes into one lane. Series that are kept apart have one length."""
        given, span = self.given, Span(self.T, self.given.length[0])
        first_lane = zeros(LANES, 1)
        first_lane.by_lane[0, 0] = 1.0
        for k in loop(self.K):
            block = self._block(0, k, span)
            terms = self._smooth_variances(block, for_one=given.by_series | self.keeps)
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
        """As ``add_path_statistics`` takes it."""
        first, each = self.sums.shape[1], self.sizes.path_periods * self.sizes.p

        def add(values: list[Any], place: Any, lanes: Symbol) -> None:
            for field, value in enumerate(values[: len(self.sizes.by_period())]):
                at = first + field * each + place
                self._add(block.number, block.k, at, where(lanes, value, 0.0))

        return add

    def _hand_over(self, b: Any) -> None:
        for k in loop(self.K):
            for at in loop(rolled(self.sums.shape[1])):
                self._add(b, k, at, self.sums[k, at])
        self.sums.clear()

    def _keep_variances(self, block: Block) -> None:
        """Terms beyond the first stay zero after the head."""
        gains, stages = block.gains, block.cluster.k_stages
        cov, precision = (
            out[block.number, block.k] for out in (self.given.cov, self.given.precision)
        )
        for o in loop(gains.cov.length):
            for t in loop(where(o == 0, self.T, gains.heads[0]) + 1):
                cov[o, t] = gains.cov[o, t * stages]
        for o in loop(gains.precision.length):
            for t in loop(where(o == 0, self.T, gains.heads[0])):
                precision[o, t] = gains.precision[o, t]
