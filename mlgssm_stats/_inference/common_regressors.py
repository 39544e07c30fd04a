"""The patterns over time that estimating the coefficients removes from the errors' period sums.

Estimation leaves the one-step errors orthogonal to the filtered regressors. A regressor that is the
same for all series, such as a trend or a dummy for a period, therefore takes one degree of freedom
from the sums of the errors by period. A regressor that differs between series takes the share of
its variation that lies between periods. That share is called its leverage here.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.linalg import TINY
from .._data.arrays import ROW_FIELDS, blank_rows
from .._data.period_means import field_means
from .._data.store import Shard
from .._engines.protocol import Engine
from .._model.prior import Prior
from .._prediction.filtered import Filtered
from .._prediction.traverse import by_row

_MIN_LEVERAGE = 0.05  # of a combination of regressors that is worth filtering
_ROUNDING = 1e-8  # a singular value below this share of the largest is taken for zero
# Shifts of the mean of the CD statistic, in its standard deviations. Up to the first, the loss of
# variance that comes with a shift about makes up for it, and Pesaran's statistic holds its size.
_HARMLESS_SHIFT = 0.5
_MAX_REMAINING_SHIFT = 0.25  # once patterns are removed


def absorbed_patterns(filtered: Filtered, count: np.ndarray) -> np.ndarray:
    """Return the time patterns that estimating the coefficients removes from the errors.

    The result has shape (periods, patterns) and orthonormal columns. ``count`` is the number of
    errors in each period. The first column stands for the constant. The others are the fewest
    patterns whose removal leaves too little leverage to shift the CD statistic.
    """
    root = np.sqrt(count)[:, None]
    constant = root / np.linalg.norm(root)
    columns = _filtered_regressors(filtered, root)
    vectors, values, _ = np.linalg.svd(
        columns - constant @ (constant.T @ columns), full_matrices=False
    )
    leverage_left = np.cumsum(values[::-1] ** 2)[::-1]
    df_left = np.maximum(np.count_nonzero(count) - 1 - np.arange(len(values)), TINY)
    shift = leverage_left * np.sqrt(filtered.structure.k_endog / (2 * df_left))
    needed = np.logical_and.accumulate((shift > _MAX_REMAINING_SHIFT) & (values > _ROUNDING))
    needed &= shift[:1] > _HARMLESS_SHIFT
    return np.linalg.qr(root * np.hstack([constant, vectors[:, needed]]))[0]


def _filtered_regressors(filtered: Filtered, root: np.ndarray) -> np.ndarray:
    """Return F, (periods, columns), such that F F' is the hat matrix of the filtered regressors.

    The hat matrix is that of the errors' period sums, each divided by ``root``, and is averaged
    over the clusters and variables. One series with the regressors' period means stands for the
    panel.
    """
    structure, summary, engine = (
        filtered.structure,
        filtered.likelihood.summary,
        filtered.engine.linearised,
    )
    if len(structure.regressors.names) <= structure.regressors.gives_level and not (
        structure.state_regressors.names
    ):
        return np.zeros((len(root), 0))
    means = {field: np.nan_to_num(field_means(filtered.store, field)) for field in ROW_FIELDS[1:]}
    periods = np.arange(summary.first_entry, summary.n_periods)
    size = np.sqrt(filtered.store.observed_by_period()[periods].max(axis=1, keepdims=True))
    p, without_mean = structure.k_endog, engine.without_mean()

    regressors = structure.regressors.columns(periods, means["exog"])
    paths, leverage = _between_periods(regressors, structure.regressors.factor(summary), size)
    errors = [_one_step_errors(without_mean, means, periods, size, paths, as_input=False)]
    inputs, of_inputs = _between_periods(means["exog_state"], summary.state_factor, size)
    for state in range(structure.k_states if len(of_inputs) else 0):
        coef = without_mean.matrices["state_coef"].copy()
        coef[:, state, -1] = 1
        driven = without_mean.with_matrices(state_coef=coef)
        errors.append(_one_step_errors(driven, means, periods, size, inputs, as_input=True))
        leverage = np.append(leverage, of_inputs)

    left, values, right = np.linalg.svd(root * np.concatenate(errors, axis=-1), full_matrices=False)
    is_positive = values > _ROUNDING * values[..., :1]
    orthonormal = (left * is_positive[..., None, :]) @ right
    weights = filtered.weights[:, None, None, None] * leverage / p
    return np.moveaxis(orthonormal * np.sqrt(weights), 2, 0).reshape(len(root), -1)


def _between_periods(
    means: np.ndarray, factor: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the period means of uncorrelated combinations of regressors, and their leverages.

    ``factor.T @ factor`` is the Gram matrix of the regressors, and ``size`` is the square root of
    the number of series in each period.
    """
    if not means.shape[1]:
        return means, np.zeros(0)
    unit = np.maximum(np.abs(factor).max(axis=0), TINY)
    standardised = means / unit @ np.linalg.pinv(factor / unit)
    _, values, right = np.linalg.svd(size * standardised, full_matrices=False)
    is_kept = values**2 > _MIN_LEVERAGE
    return standardised @ right[is_kept].T, np.minimum(values[is_kept] ** 2, 1)


def _one_step_errors(
    engine: Engine,
    means: dict[str, np.ndarray],
    periods: np.ndarray,
    size: np.ndarray,
    paths: np.ndarray,
    as_input: bool,
) -> np.ndarray:
    """Filter each of several time paths and return its one-step errors, (K, p, periods, paths).

    A path is the value of every outcome variable or, with ``as_input``, of the last state
    regressor.
    """
    (length, count), p = paths.shape, engine.equations.k_endog
    if not count:
        return np.zeros((engine.k_clusters, p, length, 0))
    regressors = {field: np.tile(table, (count, 1)) for field, table in means.items()}
    values = paths.T.reshape(-1, 1)
    if as_input:
        regressors["exog_state"][:, -1:], values = values, np.zeros(values.shape)
    endog = np.where(np.tile(size, (count, p)) > 0, values, np.nan)
    blank = blank_rows(p, np.full(count, periods[0]), np.full(count, length), regressors)
    prior = Prior.certain(0, engine.k_clusters)
    (errors,) = by_row(
        Shard(replace(blank, endog=endog)),
        engine,
        prior,
        lambda found: (found.states.linear_errors[0].swapaxes(1, 2),),
    )
    errors = np.nan_to_num(errors, posinf=0, neginf=0)
    return errors.reshape(count, length, -1, p).transpose(2, 3, 1, 0)
