"""The log-likelihood and statistics of one block of series under one cluster."""

from __future__ import annotations

from typing import Any, NamedTuple

from .cluster import Cluster
from .flow import loop, when
from .means import Smoothed, Span, smooth_means
from .products import TERM_COLUMN, TERM_ROW, Pairs
from .smoothed_variances import VarianceTerms
from .sums import Sums
from .symbols import LANES, Symbol, Variable
from .tables import Table
from .variances import Gains
from .volatility import NOW


class Projection(NamedTuple):
    """The terms of a first state that depends on regressors and on the series' effects."""

    coef: Table  # (n, regressors)
    on_effects: Table  # (n, effects)
    regressors: Table  # of a block of series; rows that stand for errors alone may have none


class Block(NamedTuple):
    """A block of series under cluster k, with the tables that the filter works in."""

    number: Any  # in its batch
    k: Any
    cluster: Cluster
    gains: Gains
    span: Span
    rows: Table  # as in ``means``
    first: Projection | None = None

    def first_mean(self, i: Any) -> Any:
        """Return entry i of the first state's mean, for series whose effects are zero."""
        if self.first is None:
            return self.cluster.initial_mean[i]
        coef, _, z = self.first
        mean = Variable(self.cluster.initial_mean[i], LANES)
        for c in loop(z.length):
            mean += coef[i, c] * z[c]
        return mean

    def first_of_effect(self, a: Any, i: Any) -> Any:
        """Return entry i of the first state from which effect a's regressor is filtered."""
        return 0.0 if self.first is None else -self.first.on_effects[i, a]


class PlainSteps:
    """The E-step's replaceable steps, for the plain model, which has no series-specific terms."""

    def __init__(self, pairs: Pairs) -> None:
        self.pairs = pairs

    def prepare_variances(self, block: Block, periods: Any, length: Any) -> None:
        """Compute whatever the filter's covariance recursion needs before it runs on a block."""

    def loglike(self, block: Block, logdet: Symbol, squares: Symbol) -> Symbol:
        """Return each series' log-likelihood, from its log determinant and its sum of squares."""
        return -0.5 * (logdet + squares)

    def precision(self, block: Block) -> Any:
        """Return the posterior mean of the inverse of each series' scale, E[1 / s]."""
        return 1.0

    def add_statistics(self, block: Block, share: Symbol, sums: Sums) -> None:
        """Smooth a block, and add its data-dependent statistics, weighted by ``share``."""
        smoothed = smooth_means(block.cluster, block.gains, block.span, block.rows, self.pairs)
        add_smoothed(smoothed, self.pairs, share, share, share, sums)
        if block.first:
            add_outer(sums.first_slopes, share, smoothed.first_score, block.first.regressors)

    def add_variance_terms(
        self, block: Block, terms: VarianceTerms, share: Any, sums: Sums
    ) -> None:
        """Add the smoother's variance terms to the statistics, weighted by ``share``."""
        for at, pair in self.pairs.each():
            with when(pair[TERM_ROW] >= 0):
                sums.products[at] += share * terms.products[pair[TERM_ROW], pair[TERM_COLUMN]]
        of_first = share * block.gains.volatility(0, NOW)
        for i in loop(block.cluster.n):
            for j in loop(block.cluster.n):
                sums.first_outer[i, j] += of_first * terms.first[i, j]
                sums.last_outer[i, j] += share * terms.last[i, j]


def add_outer(target: Table, factor: Any, left: Table, right: Table) -> None:
    """Add a multiple of the outer product of two vectors to a table."""
    for i in loop(left.length):
        for j in loop(right.length):
            target[i, j] += factor * left[i] * right[j]


def add_smoothed(
    smoothed: Smoothed, pairs: Pairs, factor: Any, of_first: Any, of_last: Any, sums: Sums
) -> None:
    """Add weighted smoothed means to the sums. The two outer products have separate weights."""
    r, x = smoothed.first_score, smoothed.last_state
    for at, _ in pairs.each():
        sums.products[at] += factor * smoothed.products[at]
    for i in loop(r.length):
        sums.first_score[i] += factor * r[i]
        for j in loop(r.length):
            sums.first_outer[i, j] += of_first * (r[i] * r[j])
            sums.last_outer[i, j] += of_last * (x[i] * x[j])
