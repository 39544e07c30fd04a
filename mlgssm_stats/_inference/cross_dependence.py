"""Pesaran's CD test, from sums by period instead of correlations by pair.

With z each series' errors, centred and scaled over its periods, the sum of z[i] z[j] over all
pairs of one period is half of (sum z)^2 - sum z^2. The statistic is the total of these over its
standard deviation. On a balanced panel that is CD exactly. Three things would give it a mean other
than zero for independent series, and each has its correction.

Regressors that are common to the series take patterns out of the period sums. These patterns are
then projected out of every series, as if each were regressed on them separately.

If a series' earlier values decide whether it is observed, so does the mean of its errors, and
centring gives the series that remain a common offset. The errors are then used as they are: each
has mean zero given the past, whatever the past has decided.

Time effects, or as many common regressors, leave nothing of the period sums. So each series is
given a random sign, as in Juodis and Reese's weighted CD, and the mean and variance of a period's
sum are those that the signs drawn imply.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from .._common.linalg import TINY
from .._model.layout import SHARED
from .._model.terms.time_effects import ClusterTimeEffects, CommonTimeEffects, TimeEffects
from .._prediction.filtered import Filtered
from .._prediction.traverse import MixtureStates
from .common_regressors import absorbed_patterns
from .residuals import add_up, periods_spanned

_MIN_PERIODS = 3  # two centred errors have a correlation of 1 or -1 with any others
_CONSTANT = 1e-8  # standardised errors with a smaller spread count as constant
_HASHED_DIGITS = 1e7  # of a series' shape; fewer than rounding could change
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # of Fibonacci hashing
_BEYOND_CHANCE = 3.0  # times the squared offset that centring gives for random missing values
_HARMLESS_OFFSET = 0.02  # an offset that adds less than this to the statistic is ignored


class CrossDependence(NamedTuple):
    """The CD statistic, standard normal for independent series, and its two-sided p-value."""

    statistic: float
    pvalue: float


_UNDEFINED = CrossDependence(np.nan, np.nan)


def cross_dependence(filtered: Filtered) -> CrossDependence | None:
    """Return Pesaran's CD test of correlation between series, or None if it has no meaning.

    It needs several series on an even grid, and is NaN if no two with three errors overlap.
    """
    if filtered.n_series < 2 or filtered.structure.timing:
        return None
    structure, span = filtered.structure, periods_spanned(filtered)
    sums = add_up(filtered, _period_sums, structure.time_effects, span)
    of_means, sums = sums[:3], sums[3:]
    plain = _from_period_sums(sums)
    if structure.time_effects.periods or np.isnan(plain.statistic):
        return plain

    is_selected = _is_selected(*of_means)
    count = of_means[0] if is_selected else sums[2]
    patterns = absorbed_patterns(filtered, count.mean(axis=1))
    if patterns.shape[1] == 1 and not is_selected:
        return plain
    is_saturated = patterns.shape[1] >= np.count_nonzero(count.any(axis=1))
    # Fixed effects and scales rest on the earlier values, so selection on those biases the errors.
    if is_saturated or (is_selected and structure.has_fixed_terms):
        sums = add_up(filtered, _period_sums, _as_time_effects(filtered), span)
        return _from_period_sums(sums[3:])
    sums = add_up(filtered, _projected_sums, patterns, not is_selected, span)
    return _from_projected_sums(sums, patterns, count)


def _from_period_sums(sums: np.ndarray) -> CrossDependence:
    """Compute the CD test from sums by period, in its weighted form if there are time effects."""
    total, squares, count = sums[:3]
    members, signs, squared_shares, level = sums[3:].reshape(4, -1, *count.shape)
    # Centre the errors on each path, as effects that were estimated on other series do not.
    mean = level / np.maximum(members, 1) * (members > 1)
    total = total - (signs * mean).sum(axis=0)
    squares = squares - (level * mean).sum(axis=0)
    # Two series on one path then have the correlation -1 / (members - 1).
    shortfall = ((signs**2 - squared_shares) / np.maximum(members - 1, 1)).sum(axis=0)
    expected = np.maximum(count - shortfall, 0)
    variance = 2 * (expected**2 * (1 - 1 / np.maximum(count, 1))).sum()
    if not variance > 0:
        return _UNDEFINED
    statistic = (total**2 - squares + shortfall).sum() / np.sqrt(variance)
    return CrossDependence(float(statistic), float(2 * stats.norm.sf(abs(statistic))))


def _from_projected_sums(
    sums: np.ndarray, patterns: np.ndarray, count: np.ndarray
) -> CrossDependence:
    """Compute the CD test from the products z[i]' A z[j], where A projects out time patterns.

    With D the diagonal matrix of the counts, the period sums have a covariance in proportion to
    A D A. Few degrees of freedom may be left, so the p-value is that of a chi-squared variable
    with as many, standardised.
    """
    total, squares = sums[:-1], sums[-1].sum()
    products = np.square(total - patterns @ (patterns.T @ total)).sum() - squares
    hat = np.square(patterns).sum(axis=1, keepdims=True)
    trace = (count * (1 - hat)).sum()
    trace_of_square = (count**2 * (1 - 2 * hat)).sum() + sum(
        np.square(patterns.T * column @ patterns).sum() for column in count.T
    )
    if not (trace_of_square > trace > 0 and squares > 0):
        return _UNDEFINED
    statistic = products / (squares / trace) / np.sqrt(2 * (trace_of_square - trace))
    df = trace**2 / trace_of_square
    distance = abs(statistic) * np.sqrt(2 * df)
    pvalue = stats.chi2.sf(df + distance, df) + stats.chi2.cdf(df - distance, df)
    return CrossDependence(float(statistic), float(pvalue))


def _is_selected(count: np.ndarray, total: np.ndarray, squares: np.ndarray) -> bool:
    """Return whether the series observed in a period differ from the others in their mean error.

    The arguments are (periods, p): the number of observed series, the sum of their mean errors, and
    the sum of their squared mean errors.
    """
    cells = np.maximum(count.sum(axis=0), 1)
    mean = total.sum(axis=0) / cells
    variance = squares.sum(axis=0) / cells - mean**2
    offset = np.square(total - count * mean).sum()
    by_chance = (variance * count * (1 - count / np.maximum(count.max(axis=0), 1))).sum()
    harmless = _HARMLESS_OFFSET * np.sqrt(2 * np.square(count).sum())
    return bool(offset > _BEYOND_CHANCE * by_chance + harmless)


def _as_time_effects(filtered: Filtered) -> TimeEffects:
    """Return the time effects, common or by cluster, that the model's regressors most resemble."""
    layout = filtered.structure.layout
    owners = layout.owner[layout.positions("obs_coef", "state_coef")]
    is_by_cluster = np.count_nonzero(owners == 0) > np.count_nonzero(owners == SHARED)
    return (ClusterTimeEffects if is_by_cluster else CommonTimeEffects)(variables=())


class _Errors(NamedTuple):
    """The one-step errors of some series, averaged over the clusters by the posterior."""

    values: np.ndarray  # (S, T, p), zero where there is none
    exists: np.ndarray

    @classmethod
    def of(cls, batch: MixtureStates, errors: np.ndarray, exists: np.ndarray) -> _Errors:
        """Average a batch's errors over the clusters, leaving out the series that are constant."""
        # Constant series all have similar errors, but no shocks to share. Under a family they are
        # ordinary ones with randomised errors, and leaving them out would bias the others'.
        exists = np.logical_and.reduce(exists, axis=1)
        endog = np.where(exists, batch.states.endog, np.nan)
        varies = np.fmax.reduce(endog, axis=1) > np.fmin.reduce(endog, axis=1)
        varies |= not batch.engine.family.is_gaussian
        exists = exists & (varies | (exists.sum(axis=1) < _MIN_PERIODS))[:, None]
        return cls(np.einsum("sk,sktp->stp", batch.posterior, errors) * exists, exists)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Return each series' mean of ``values``, repeated in every cell that has an error."""
        count = np.maximum(self.exists.sum(axis=1, keepdims=True), 1)
        return self.exists * (values.sum(axis=1, keepdims=True) / count)

    def standardised(self) -> _Errors:
        """Centre and scale each series' errors, dropping series that are too short or constant."""
        centred = self.values - self.mean(self.values)
        size = np.sqrt(self.mean(centred**2))
        usable = (self.exists.sum(axis=1, keepdims=True) >= _MIN_PERIODS) & (size > _CONSTANT)
        return _Errors(centred * usable / np.where(usable, size, 1), usable)


def _period_sums(batch: MixtureStates, time_effects: TimeEffects, span: range) -> np.ndarray:
    """Return the sums by period that the CD test needs, with shape (6 + 4 * paths, periods, p).

    They run over the series with an error in the period. They are of 1, the series' mean error and
    its square; of z, z^2 and 1; and for each path of time effects, of w, sign w, w^2 and w z. Here
    z is the standardised error, and w is a series' share in the path.
    """
    errors = _Errors.of(batch, *batch.states.linear_errors)
    mean = errors.mean(errors.values)
    z, exists = errors.standardised()
    terms = [z, z * z, exists]
    shares = time_effects.shares(batch.posterior)[..., None, None] * exists
    if len(shares):
        sign = _random_signs(batch)[:, None, None]
        terms = [sign * z, z * z, exists, *shares, *(sign * shares), *shares**2, *(shares * z)]
    return _by_period(batch, [errors.exists, mean, mean * mean, *terms], span)


def _projected_sums(
    batch: MixtureStates, patterns: np.ndarray, standardise: bool, span: range
) -> np.ndarray:
    """Return the errors' sums by period, with a last row for their projected sums of squares.

    The shape is (periods + 1, p). The last row sums z' A z, where A projects out the ``patterns``.
    """
    if standardise:
        z = _Errors.of(batch, *batch.states.linear_errors).standardised().values
    else:  # a series-specific scale is then estimated from the series' earlier errors
        z = _Errors.of(batch, *batch.states.errors).values
    series, length, p = z.shape
    layout = (batch.states.periods - span.start).ravel(), length * np.arange(series + 1)
    squares = np.square(z).sum(axis=(0, 1))
    for j in range(p):
        on_calendar = sparse.csr_matrix((z[..., j].ravel(), *layout), (series, len(span)))
        squares[j] -= np.square(on_calendar @ patterns).sum()
    return np.vstack([_by_period(batch, [z], span)[0], squares])


def _by_period(batch: MixtureStates, terms: list[np.ndarray], span: range) -> np.ndarray:
    """Sum arrays of shape (S, T, p) over the series by calendar period, to (terms, periods, p)."""
    p = terms[0].shape[2]
    cells = ((batch.states.periods[..., None] - span.start) * p + np.arange(p)).ravel()
    sums = [np.bincount(cells, term.ravel(), len(span) * p) for term in terms]
    return np.array(sums).reshape(len(terms), len(span), p)


def _random_signs(batch: MixtureStates) -> np.ndarray:
    """Return a random sign for each series, seeded by its values regardless of order and units."""
    size = np.nan_to_num(np.abs(batch.states.endog))
    ramp = np.sqrt(np.arange(2.0, size.shape[1] + 2))[:, None]
    shape = ((size * ramp).sum(axis=1) / np.maximum(size.sum(axis=1), TINY)).sum(axis=1)
    bits = np.round(shape * _HASHED_DIGITS).astype(np.uint64)
    for _ in range(3):
        bits = (bits ^ (bits >> np.uint64(31))) * _MULTIPLIER
    return np.where(bits >> np.uint64(63), 1.0, -1.0)
