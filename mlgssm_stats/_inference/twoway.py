"""The middle matrix of a sandwich covariance that is clustered by series and by period.

Everything here is in directions along which the information is the identity. docs/mathematics.md
has the formulas.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from .._common.linalg import TINY, null_space, psd_inverse, symmetric, tr
from .._common.wording import few
from .._data.store import Shard
from .._data.summary import PanelSummary
from .._fitting.coordinates.reparametrization import Reparametrization
from .._model.structure import Structure
from .._prediction.period_scores import Difference, Point, period_scores
from .axes import Axes
from .boundary import step_off_boundary

MIN_PERIODS = 20  # for the products of their scores to be trusted

_MIN_PERIODS_PER_COEF = 4  # a dummy's coefficient, for one, may rest on fewer
_PERIODS_PER_LAG = 10  # at least, by default
_STEP = 1e-3  # of a coordinate, or of a standard error if that is less
_INSIDE = 4 * _STEP  # standard errors from a boundary, so that no step crosses it
_UNMOVED = 1e-9  # an entry's change along a direction, beside its standard error
_MAX_VALUES = 100_000_000  # of the products by period


class PeriodsUsed(NamedTuple):
    """The number of periods on which a two-way clustered covariance rests."""

    number: float  # the effective number, if they differ in their number of series
    thin: tuple[str, ...]  # the regression coefficients that rest on only a few of them

    @property
    def are_too_few(self) -> bool:
        return round(self.number) < MIN_PERIODS

    @property
    def warning(self) -> str | None:
        if self.are_too_few:
            return (
                f'There are too few periods ({self.number:.0f}) for cov_type="twoway", which needs '
                f"{MIN_PERIODS} or more, so its errors may be far off."
            )
        if self.thin:
            return (
                f"Only a few periods inform {few(self.thin)}, too few to show what shared shocks "
                "add. Those standard errors take the shocks of those periods as given."
            )
        return None


class _Sums(NamedTuple):
    """Sums and outer products of the score c of each series in each period."""

    observed: np.ndarray  # (periods,) series with an observation
    total: np.ndarray  # (periods, directions) c
    products: np.ndarray  # (periods, directions, directions) c c'
    within: np.ndarray  # (directions, directions) c c' within a series, over all the lags


def check_size(structure: Structure, summary: PanelSummary) -> None:
    """Refuse, before any fit, a model whose two-way covariance would take too much memory."""
    layout, K, n = structure.layout, structure.k_clusters, structure.k_states
    unidentified = K * (n * n + n * (n + 1) + structure.k_endog + 1)  # at most
    size = layout.size - len(layout.positions("time_effects")) - unidentified
    _check_size(summary.n_periods - summary.first_entry, max(size, 0))


def _check_size(periods: int, parameters: int) -> None:
    if periods * parameters**2 > _MAX_VALUES:
        raise ValueError(
            f'cov_type="twoway" would need too much memory for {periods:,} periods and at least '
            f'{parameters:,} parameters. Use series_effects in place of dummies, or "robust".'
        )


def default_lags(summary: PanelSummary) -> int:
    """Return the number of lags by Newey and West's rule, but fewer in a short panel."""
    periods = summary.n_periods - summary.first_entry
    return min(int(4 * (periods / 100) ** (2 / 9)), periods // _PERIODS_PER_LAG)


def twoway_meat(
    axes: Axes, by_series: np.ndarray, maxlags: int, inward: np.ndarray
) -> tuple[np.ndarray, PeriodsUsed | None]:
    """Return the scores' covariance clustered by series and period, and the periods it rests on.

    ``by_series`` is the outer product of the series' scores along the ``axes``. ``inward`` is a
    change in the parameters that leaves every boundary by one standard error. The result is NaN if
    the filter breaks down beside the estimate, as it may after a collapse.
    """
    reparam, frame = axes.reparam, axes.in_params
    members = reparam.origin.stats.effective_series.mean()
    by_series = by_series * members / max(members - 1, 1)
    # Time effects are the shocks of their periods, and their scores add up to zero in each. So
    # the directions that move only time effects are clustered by series alone.
    others = np.delete(frame, reparam.layout.positions("time_effects"), axis=0)
    sizes = np.linalg.norm(others, axis=1, keepdims=True)
    of_effects = null_space(others / np.maximum(sizes, TINY), _UNMOVED)
    of_others = null_space(of_effects.T, 0.5)  # its rows are orthonormal

    sums = _score_sums(axes.combined(of_others), maxlags, inward)
    if not all(np.isfinite(part).all() for part in (*sums, by_series)):
        return np.full(by_series.shape, np.nan), None
    shares = sums.products @ psd_inverse(sums.products.sum(axis=0))
    meat = _both_ways(sums, shares, of_others.T @ by_series @ of_others, maxlags)
    only_effects = of_effects @ of_effects.T
    return (
        of_others @ meat @ of_others.T + only_effects @ by_series @ only_effects,
        _periods_used(reparam, frame @ of_others, sums, shares),
    )


def _both_ways(sums: _Sums, shares: np.ndarray, by_series: np.ndarray, maxlags: int) -> np.ndarray:
    """Add the products between series to the scores' covariance by series, corrected for bias.

    ``shares`` (periods, directions, directions) are each period's share of the information.
    """
    between_series = sums.total.T @ _bartlett_sum(sums.total, maxlags, axis=0) - sums.within
    # Estimation centres the periods' scores. That takes from their products about this much of
    # what independent series would give, and the share ``lost`` of the rest.
    centring = (shares @ by_series @ tr(_bartlett_sum(shares, maxlags, axis=0))).sum(axis=0)
    weight = sums.observed / sums.observed.sum()
    lost = weight @ _bartlett_sum(weight, maxlags, axis=0)
    factor = 1 / (1 - lost) if np.count_nonzero(weight) > 1 else 1.0
    values, vectors = np.linalg.eigh(symmetric(by_series + factor * (between_series + centring)))
    # Lags make the estimate noisier. This widens normal intervals about as Kiefer and Vogelsang's
    # (2005) critical values would.
    widening = 1 + 2 * (lost - weight @ weight)
    return widening * vectors * np.maximum(values, 0) @ vectors.T


def _bartlett_sum(values: np.ndarray, maxlags: int, axis: int) -> np.ndarray:
    """Return each period's sum over itself and its neighbours, with Bartlett's weights."""
    weights = 1 - np.abs(np.arange(-maxlags, maxlags + 1)) / (maxlags + 1)
    return convolve1d(values, weights, axis=axis, mode="constant")


def _periods_used(
    reparam: Reparametrization, frame: np.ndarray, sums: _Sums, shares: np.ndarray
) -> PeriodsUsed:
    """Count the effective periods, and find the regression coefficients that rest on too few."""
    # A coefficient's effective number of periods is the inverse of its mean leverage.
    at = reparam.layout.positions("obs_coef", "state_coef")
    whole, concentrated = (
        np.sum(frame[at] @ part.sum(axis=0) * frame[at], axis=1)
        for part in (sums.products, shares @ sums.products)
    )
    thin = at[whole < _MIN_PERIODS_PER_COEF * concentrated]
    count = sums.observed.sum() ** 2 / np.square(sums.observed).sum()
    return PeriodsUsed(float(count), tuple(reparam.layout.names[j] for j in thin))


def _score_sums(axes: Axes, maxlags: int, inward: np.ndarray) -> _Sums:
    """Sum each period's scores along the axes, which are found by central differences."""
    reparam, directions = axes.reparam, axes.in_coordinates
    likelihood, summary = reparam.likelihood, reparam.likelihood.summary
    span = range(summary.first_entry, summary.n_periods)
    _check_size(len(span), directions.shape[1])

    def point(x: np.ndarray, leaving: np.ndarray) -> Point:
        params = step_off_boundary(reparam.layout, reparam.params(x), leaving + _INSIDE * inward)
        return Point.at(likelihood, params)

    differences = []
    for direction, leaving in zip(directions.T, axes.leaving_or_zeros.T, strict=True):
        length = np.linalg.norm(direction)
        if (is_exit := inward != 0).any():
            length = max(length, np.abs(leaving[is_exit] / inward[is_exit]).max())
        step = _STEP / max(float(length), 1.0)
        ahead, behind = (point(s * direction, s * leaving) for s in (step, -step))
        differences.append(Difference(ahead, behind, step))
    estimate = Point.at(likelihood, reparam.origin.params)
    parts = likelihood.store.map(_shard_sums, estimate, differences, span, maxlags)
    return _Sums(*(np.sum(column, axis=0) for column in zip(*parts, strict=True)))


@np.errstate(all="ignore")
def _shard_sums(
    shard: Shard, estimate: Point, differences: Sequence[Difference], span: range, maxlags: int
) -> _Sums:
    arrays, size = shard.arrays, len(differences)
    count = np.zeros(len(span))
    for piece in arrays.pieces():
        seen = ~np.isnan(piece.endog).all(axis=1)
        count += np.bincount(piece.row_periods() - span.start, seen, len(span))
    total, products = np.zeros((len(span), size)), np.zeros((len(span), size, size))
    within = np.zeros((size, size))
    for series, scores in period_scores(shard, estimate, differences):
        within += np.tensordot(scores, _bartlett_sum(scores, maxlags, axis=1), ((0, 1), (0, 1)))
        entry = arrays.entry[series] - span.start
        for first in np.unique(entry):
            cohort = scores[entry == first, : len(span) - first].swapaxes(0, 1)
            periods = slice(first, first + len(cohort))
            total[periods] += cohort.sum(axis=1)
            products[periods] += tr(cohort) @ cohort
    return _Sums(count, total, products, within)
