"""Tests on each cluster's standardised one-step errors.

Every series counts in every cluster, weighted by its posterior probability. A weighted moment has
the mean that the cluster's model gives it. Assigning each series to one cluster would select on the
errors, and so bias the moments.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import stats

from .._common import arguments
from .._common.linalg import qr_triangle, stacked_jacobian, tr
from .._common.types import Alternative
from .._data.store import Shard
from .._engines.protocol import Engine
from .._model.layout import SHARED
from .._model.prior import Prior
from .._model.steady_state import steady_state
from .._prediction.filtered import Filtered
from .._prediction.responses import responses, responses_of
from .._prediction.traverse import MixtureStates, each_batch
from .estimate import Estimate

MIN_ERRORS = 5  # the weighted number of errors that a statistic needs
_MAX_LAGS = 1000
_MAX_DERIVATIVE_VALUES = 50_000_000
_MIN_SENSITIVITY = 1e-4  # of an autocorrelation to a relative change of the parameters
_STEP = 1e-5  # the relative change of a parameter in finite differences


def add_up(filtered: Filtered, function: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
    """Filter the panel batch by batch, and return the sum of ``function(batch, *arguments)``."""
    parts = filtered.store.map(_shard_sum, filtered.engine, filtered.prior(), function, *arguments)
    return np.sum(parts, axis=0)


def _shard_sum(
    shard: Shard, engine: Engine, prior: Prior, function: Callable[..., Any], *arguments: Any
) -> Any:
    # Errors of 1e77 standard deviations have no fourth power. Their statistic is then NaN.
    with np.errstate(over="ignore", invalid="ignore"):
        return sum(function(batch, *arguments) for batch in each_batch(shard, engine, prior))


def standardised_errors(batch: MixtureStates) -> tuple[np.ndarray, np.ndarray]:
    """Return the standardised one-step errors of a batch, and flags of the errors that exist.

    Errors are set to zero under a cluster with zero posterior, where they may be of any size.
    """
    errors, exists = batch.states.errors
    return np.where(batch.posterior[..., None, None] == 0, 0.0, errors), exists


def series_weights(batch: MixtureStates) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' weight in a cluster's sums and in their variance, both (S, K)."""
    arrays, series = batch.states.arrays, batch.states.series
    return arrays.weighting.in_sums(arrays.weight_or_ones[series, None], batch.posterior)


def _weighted_sums(
    batch: MixtureStates, sums: list[np.ndarray], counts: list[np.ndarray]
) -> np.ndarray:
    """Sum over series: ``sums`` and ``counts`` by weight, then ``counts`` by squared weight."""
    weight, square = series_weights(batch)
    terms = [(weight, part) for part in sums + counts] + [(square, part) for part in counts]
    return np.array([np.einsum("sk,sk...->k...", factor, part) for factor, part in terms])


def _lag_sums(batch: MixtureStates, lags: int, centre: bool) -> np.ndarray:
    """Return the weighted sums of products of errors at lags 0 to ``lags``, and their counts."""

    def products(values: np.ndarray) -> np.ndarray:
        periods = values.shape[2]
        pairs = [(values[:, :, h:], values[:, :, : max(periods - h, 0)]) for h in range(lags + 1)]
        return np.stack([now.swapaxes(2, 3) @ before for now, before in pairs], axis=2)

    errors, exists = standardised_errors(batch)
    if centre:
        count = np.maximum(exists.sum(axis=2, keepdims=True), 1)
        errors = errors - exists * errors.sum(axis=2, keepdims=True) / count
    return _weighted_sums(batch, [products(errors)], [products(exists.astype(float))])


def read_lags(filtered: Filtered, lags: int | None) -> int:
    """Check the number of lags for a test of serial correlation, or choose one if it is None."""
    available = filtered.likelihood.summary.longest - 1
    if lags is None:  # enough to leave degrees of freedom beside those of the dynamics
        return max(min(max(10, 2 * filtered.structure.k_states + 4), available), 1)
    if arguments.count(lags, "lags", most=_MAX_LAGS) > available:
        raise ValueError(f"lags={lags} is too many: the longest series allows {available}.")
    return int(lags)


def autocorrelations(
    estimate: Estimate, filtered: Filtered, lags: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the one-step errors' pooled autocorrelations, (K, lags, p, p), and standard errors.

    Estimated time effects correlate the errors of a period, so sums of their products vary more.

    A single series is treated as Ljung and Box treat it: its errors are centred, and an
    autocorrelation's variance has their factor n / (n + 2). The series of a panel are not centred,
    because that would bias every autocorrelation by about -1 / n however many series there are.
    """
    is_single = filtered.n_series == 1
    products, count, square = add_up(filtered, _lag_sums, lags, is_single)
    with np.errstate(all="ignore"):
        sd = np.sqrt((products / count)[:, 0].diagonal(0, 1, 2))
        sd[count[:, 0].diagonal(0, 1, 2) < MIN_ERRORS] = np.nan
        correlation = products / count / (sd[:, None, :, None] * sd[:, None, None, :])
        error = np.sqrt(square * estimate.variance_factors[:, None, None, None]) / count
        if is_single:
            n = (count**2 / square)[:, :1]
            error *= np.where(np.eye(n.shape[-1], dtype=bool), np.sqrt(n / (n + 2)), 1)
    return np.where(count >= 0.5, correlation, np.nan)[:, 1:], error[:, 1:]


def serial_correlation(
    estimate: Estimate, filtered: Filtered, lags: int, adjust: bool
) -> pd.DataFrame:
    """Return each cluster's portmanteau test of serial correlation, over all pairs of variables.

    With ``adjust``, the autocorrelation patterns that a change of the cluster's dynamics would
    produce are projected out. Estimation removes them anyway, and each costs a degree of freedom.
    With over a hundred variables they would fill the memory, so they stay and the test is
    conservative. Subtracting only their number would make it reject correct models.

    For a single series the statistic is Ljung and Box's, and ``adjust`` changes only the degrees of
    freedom, as in statsmodels.
    """
    correlation, error = autocorrelations(estimate, filtered, lags)
    statistic = np.full(len(error), np.nan)
    df = np.zeros(len(error), dtype=np.int64)
    max_directions = 2 * filtered.structure.k_states * filtered.structure.k_endog
    for k, usable in enumerate(np.isfinite(correlation)):
        scale = error[k][usable]
        z = correlation[k][usable] / scale
        df[k] = len(z)
        if adjust and len(z) and len(z) * max_directions <= _MAX_DERIVATIVE_VALUES:
            try:
                with np.errstate(all="ignore"):
                    patterns = _correlation_derivatives(filtered, k, lags)[usable.ravel()]
                weighted = patterns * (scale.min() / scale)[:, None]
                rotated = qr_triangle(np.column_stack([weighted, z]))  # has the same Gram matrix
                vectors, values, _ = np.linalg.svd(rotated[:, :-1], full_matrices=False)
            except np.linalg.LinAlgError:  # a collapsed fit may have no steady state
                continue
            vectors, z = vectors[:, values > _MIN_SENSITIVITY], rotated[:, -1]
            if filtered.n_series > 1:
                z = z - vectors @ (vectors.T @ z)
            df[k] -= vectors.shape[1]
        if df[k] > 0:
            statistic[k] = z @ z
    columns = {"statistic": statistic, "pvalue": stats.chi2.sf(statistic, df), "df": df}
    return pd.DataFrame(columns, pd.RangeIndex(len(df), name="cluster"))


def _correlation_derivatives(filtered: Filtered, k: int, lags: int) -> np.ndarray:
    """Return the steady-state derivatives of the errors' autocorrelations in a cluster's dynamics.

    The shape is (lags * p * p, directions). The derivatives are with respect to relative changes of
    the parameters, so that a variance fixed at zero counts for nothing.
    """
    structure, layout = filtered.structure, filtered.structure.layout
    at = layout.positions(*structure.dynamics.block_names)
    free = filtered.likelihood.free(in_basis=False)
    at = at[np.isin(layout.owner[at], (k, SHARED)) & free[at]]
    # A family's values hide the states about as the noise of its linearised model does.
    noise = {"obs_cov": filtered.engine.linearised.matrices["obs_cov"]}
    base, cov = (part[k] for part in responses(filtered.matrices | noise, lags))
    n, p = structure.k_states, structure.k_endog
    if not (len(at) and n):
        return np.zeros((base[1:].size, 1))

    def innovations_form(change: np.ndarray) -> np.ndarray:
        """Return the design, transition and gain, flattened, after relative parameter changes."""
        params = np.tile(filtered.params, (*change.shape[:2], 1))
        params[..., at] *= 1 + change
        blocks = {name: value[:, :, [k]] for name, value in layout.unpack(params).items()}
        matrices = structure.dynamic_matrices(blocks)
        if not structure.family.has_noise:
            matrices["obs_cov"] += noise["obs_cov"][k]
        parts = matrices["design"], matrices["transition"], tr(steady_state(matrices)[0])
        rows = np.concatenate(parts, axis=-2)
        return rows.reshape(*change.shape[:2], -1)

    at_estimate = innovations_form(np.zeros((1, 1, len(at))))[0, 0]
    directions = stacked_jacobian(innovations_form, np.full(len(at), _STEP)).T
    if len(directions) > len(at_estimate):  # keep fewer rows with the same Gram matrix
        directions = qr_triangle(directions)

    def responses_at(x: np.ndarray) -> np.ndarray:
        rows = (at_estimate + x @ directions).reshape(*x.shape[:2], 2 * p + n, n)
        C, A, gain = np.split(rows, [p, p + n], axis=-2)
        return responses_of(A, C, tr(gain), lags).reshape(*x.shape[:2], -1)

    slopes = stacked_jacobian(responses_at, np.full(len(directions), _STEP)).T.reshape(
        -1, *base.shape
    )
    for lag in range(2, lags + 1):  # divide by the moving-average polynomial
        slopes[:, lag] -= (base[lag - 1 : 0 : -1] @ slopes[:, 1:lag]).sum(axis=1)
    root = np.linalg.cholesky(cov)
    return (np.linalg.inv(root) @ slopes[:, 1:] @ root).reshape(len(slopes), -1).T


def _power_sums(batch: MixtureStates) -> np.ndarray:
    """Return the weighted sums of the first four powers of the errors, and their counts."""
    errors, exists = standardised_errors(batch)
    squares = errors * errors
    powers = [part.sum(axis=2) for part in (errors, squares, squares * errors, squares * squares)]
    return _weighted_sums(batch, powers, [exists.sum(axis=2)])


def _by_variable(filtered: Filtered, **columns: np.ndarray) -> pd.DataFrame:
    """Return a table with a row for each cluster and variable, from columns of shape (K, p)."""
    variables = filtered.index.variables
    index: pd.Index = pd.RangeIndex(filtered.structure.k_clusters, name="cluster")
    if len(variables) > 1:
        index = pd.MultiIndex.from_product([index, variables], names=["cluster", "variable"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def normality(filtered: Filtered) -> pd.DataFrame:
    """Return the Jarque-Bera test of the one-step errors of each cluster and variable."""
    *sums, count, square = add_up(filtered, _power_sums)
    with np.errstate(all="ignore"):
        m1, m2, m3, m4 = np.array(sums) / np.where(count >= MIN_ERRORS, count, np.nan)
        variance = m2 - m1**2
        skew = (m3 - 3 * m1 * m2 + 2 * m1**3) / variance**1.5
        kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / variance**2
        statistic = count**2 / square * (skew**2 / 6 + (kurtosis - 3) ** 2 / 24)
    pvalue = stats.chi2.sf(statistic, 2)
    return _by_variable(filtered, statistic=statistic, pvalue=pvalue, skew=skew, kurtosis=kurtosis)


def _first_and_last_third_sums(batch: MixtureStates) -> np.ndarray:
    errors, exists = standardised_errors(batch)
    rank, total = exists.cumsum(axis=2), exists.sum(axis=2, keepdims=True)
    third = np.round(total / 3)
    squares = [(errors**2 * part).sum(axis=2) for part in (rank <= third, rank > total - third)]
    return _weighted_sums(batch, squares, [third[:, :, 0]])


def heteroskedasticity(
    estimate: Estimate, filtered: Filtered, alternative: Alternative
) -> pd.DataFrame:
    """Test the ratio of the error variance in the last third of each series to that in the first.

    For the alternative "decreasing" the ratio is inverted, as in statsmodels.
    """
    arguments.choice(alternative, "alternative", get_args(Alternative))
    first, last, count, square = add_up(filtered, _first_and_last_third_sums)
    if alternative == "decreasing":
        first, last = last, first
    with np.errstate(all="ignore"):
        statistic = np.where(3 * count >= MIN_ERRORS, last / first, np.nan)
        df = count**2 / square / estimate.variance_factors[:, None]
    upper, lower = stats.f.sf(statistic, df, df), stats.f.cdf(statistic, df, df)
    pvalue = 2 * np.minimum(upper, lower) if alternative == "two-sided" else upper
    return _by_variable(filtered, statistic=statistic, pvalue=pvalue)


def error_sums(
    batch: MixtureStates, variable: int, edges: np.ndarray, span: np.ndarray
) -> np.ndarray:
    """Return weighted sums of one variable's errors for plots, with shape (K, 3 * periods + bins).

    A row starts with the count, sum and sum of squares of the errors nearest each time of ``span``.
    It ends with the counts of errors below, between and above the ``edges``.
    """
    errors, exists = (part[..., variable] for part in standardised_errors(batch))
    weight = series_weights(batch)[0][..., None] * exists
    periods = ((span[1:] + span[:-1]) / 2).searchsorted(batch.states.times.ravel())
    rows = []
    for k in range(errors.shape[1]):
        e, w = errors[:, k].ravel(), weight[:, k].ravel()
        sums = [np.bincount(periods, part, len(span)) for part in (w, w * e, w * e * e)]
        rows.append(np.concatenate([*sums, np.bincount(edges.searchsorted(e), w, len(edges) + 1)]))
    return np.array(rows)


def periods_spanned(filtered: Filtered) -> range:
    return range(int(filtered.index.entry.min()), filtered.likelihood.summary.n_periods)
