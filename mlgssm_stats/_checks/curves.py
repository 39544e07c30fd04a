"""Test whether the mean omits a polynomial in time or in a regressor.

This is the score test for adding powers of each in turn: a regression of the one-step errors on the
powers and the model's regressors, all passed through the model's filter. Filtering is slow, so a
regression on the unfiltered columns first selects the candidates to filter.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._common.linalg import TINY, least_squares
from .._data.store import Shard
from .._prediction.filtered import Filtered
from .._prediction.traverse import MixtureStates, by_row

_LEVEL = 1e-5  # the significance level
_MIN_SHARE = 0.01  # of the errors' variance, which a curve must explain
# A curve must explain this share of what a free mean for each period would. If it explains less,
# the series have shared shocks, which any curve would fit a little.
_MIN_SHARE_OF_PERIOD_MEANS = 0.85
_SCREENING_SHARE = 0.6  # of the required sum of squares, which the unfiltered powers must explain
_MAX_CANDIDATES = 10  # regressors whose powers are tried
_MAX_FILTERED = 3  # candidates that pass the screening
_MAX_CONTROLS = 12  # regressors to filter; with more, they are partialled out before filtering
_MIN_DISTINCT = 4  # values that a candidate must take
_COLLINEAR = 1e-6  # a power with a smaller relative residual norm is collinear with the regressors
_ENOUGH = 0.95  # of what the cubic explains, for a lower degree to be proposed


class Curve(NamedTuple):
    regressor: str | None  # None for time
    powers: tuple[int, ...]  # the powers that the mean lacks
    share: float  # of the errors' variance that they explain


class Errors(NamedTuple):
    """One variable's standardised one-step errors in each cluster, without missing values."""

    variable: int
    rows: np.ndarray  # flags the rows of the sample that have an error
    values: np.ndarray  # (rows, K)
    posterior: np.ndarray  # (rows, K)


def find_curve(sample: Filtered, errors: Errors) -> Curve | None:
    """Return the omitted polynomial that best explains the errors, or None if none is clear."""
    arrays, rows = sample.store.gather(), errors.rows
    if not rows.any() or not np.isfinite(errors.values).all():
        return None
    periods, series = arrays.row_periods(), arrays.row_series()[rows]
    regressors = sample.structure.regressors.columns(arrays.row_times(), np.nan_to_num(arrays.exog))
    controls = np.column_stack([np.ones(len(periods)), regressors])
    total = (errors.posterior * errors.values**2).sum()
    by_means = _explained_by_period_means(periods[rows], errors)
    required = max(_MIN_SHARE * total, _MIN_SHARE_OF_PERIOD_MEANS * by_means)

    candidates = _powers(sample, rows)
    if not candidates:
        return None
    screened = _screen(controls[rows], [one[rows] for one in candidates.values()], errors)
    cutoff = max(_SCREENING_SHARE * required, np.sort(screened)[-_MAX_FILTERED:][0])
    best = None
    for (name, powers), unfiltered in zip(candidates.items(), screened, strict=True):
        if unfiltered < cutoff:
            continue
        columns = np.hstack([controls, powers])
        if controls.shape[1] > _MAX_CONTROLS:
            residual = powers - controls @ least_squares(controls[rows], powers[rows])
            columns = residual * (np.abs(residual).max(axis=0) > _COLLINEAR)
        filtered = _filtered(sample, errors.variable, columns)[rows]
        explained, pvalue = _fit_powers(filtered, series, errors)
        # Time is tried last and must do 10% better, since a regressor has the simpler remedy.
        if pvalue < _LEVEL and explained[-1] > required:
            required = 1.1 * explained[-1]
            degree = int(np.argmax(explained >= _ENOUGH * explained[-1]))
            missing = [d for d in range(1, degree + 1) if explained[d] > explained[d - 1]]
            best = Curve(name, tuple(missing), float(explained[-1] / total))
    return best


def _powers(sample: Filtered, rows: np.ndarray) -> dict[str | None, np.ndarray]:
    """Return the first three powers of each candidate regressor by name, then of time as None."""
    arrays = sample.store.gather()
    # A formula's powers, splines and interactions are curves already.
    columns: list[tuple[str | None, np.ndarray]] = [
        (name, values)
        for name, values in zip(
            sample.structure.regressors.given_names, arrays.exog.T, strict=False
        )
        if not (sample.formulas and (name.startswith("I(") or ":" in name or name.endswith("]")))
    ]
    del columns[_MAX_CANDIDATES:]
    if not sample.structure.time_effects.periods:
        columns.append((None, arrays.row_times().astype(float)))
    found = {}
    for name, values in columns:
        if len(np.unique(values[rows])) >= _MIN_DISTINCT:
            x = values / np.abs(values[rows]).max()
            x = np.nan_to_num((x - x[rows].mean()) / x[rows].std())
            found[name] = np.column_stack([x, x * x, x * x * x])
    return found


def _explained_by_period_means(periods: np.ndarray, errors: Errors) -> float:
    """Return the sum of squares that a mean for each period and cluster explains beyond chance."""
    explained = 0.0
    for e, weight in zip(errors.values.T, errors.posterior.T, strict=True):
        sums, counts, squares = (
            np.bincount(periods, part) for part in (weight * e, weight, (weight * e) ** 2)
        )
        explained += ((sums**2 - squares) / np.maximum(counts, TINY)).sum()
    return explained


def _screen(controls: np.ndarray, powers: list[np.ndarray], errors: Errors) -> np.ndarray:
    """Return the sum of squares that each candidate's powers and the regressors fit, unfiltered."""
    controls = controls[:, :_MAX_CONTROLS]
    columns = np.hstack([controls / (np.abs(controls).max(axis=0) + TINY), *powers])
    explained = np.zeros(len(powers))
    for e, weight in zip(errors.values.T, errors.posterior.T, strict=True):
        gram, products = columns.T * weight @ columns, weight * e @ columns
        for j in range(len(powers)):
            at = np.append(np.arange(controls.shape[1]), controls.shape[1] + 3 * j + np.arange(3))
            coef = np.linalg.lstsq(gram[np.ix_(at, at)], products[at], rcond=1e-10)[0]
            explained[j] += products[at] @ coef
    return explained


def _filtered(sample: Filtered, variable: int, columns: np.ndarray) -> np.ndarray:
    """Filter each column as if it were the outcome, and return errors (rows, K, columns)."""
    arrays, engine = sample.store.gather(), sample.engine.linearised.without_mean().at_unit_scale()

    def errors(batch: MixtureStates) -> tuple[np.ndarray]:
        return (batch.states.linear_errors[0][..., variable].swapaxes(1, 2),)

    found = []
    for column in columns.T:
        endog = arrays.endog * 0
        endog[:, variable] += column / (np.abs(column).max() + TINY)
        found += by_row(Shard(replace(arrays, endog=endog)), engine, sample.prior(), errors)
    return np.nan_to_num(np.stack(found, axis=-1), posinf=0, neginf=0)


def _fit_powers(
    columns: np.ndarray, series: np.ndarray, errors: Errors
) -> tuple[np.ndarray, float]:
    """Regress the errors on the columns, whose last three are powers, and test those powers.

    Return the sums of squares that the first 0, 1, 2 and 3 powers add, and the joint p-value of all
    three in all clusters, with variances clustered by series.
    """
    explained, statistic, df = np.zeros(4), 0.0, 0
    for k, (e, weight) in enumerate(zip(errors.values.T, errors.posterior.T, strict=True)):
        root = np.sqrt(weight)[:, None]
        controls, targets = (
            root * columns[:, k, :-3],
            root * np.column_stack([columns[:, k, -3:], e]),
        )
        # If the filter removes each series' level, the filtered constant is only rounding error.
        controls = controls[
            :, np.linalg.norm(controls, axis=0) > _COLLINEAR * np.linalg.norm(targets[:, :-1])
        ]
        *powers, residual = (targets - controls @ least_squares(controls, targets)).T
        earlier: list[np.ndarray] = []
        for degree, power in enumerate(powers, start=1):
            power = power - sum(other * (other @ power) for other in earlier)
            if (length := np.linalg.norm(power)) > _COLLINEAR * np.linalg.norm(targets[:, :-1]):
                earlier.append(power / length)
                score = earlier[-1] @ residual
                by_series = np.bincount(series, earlier[-1] * (residual - score * earlier[-1]))
                variance = max(
                    by_series @ by_series, residual @ residual / (weight.sum() + TINY), TINY
                )
                explained[degree:] += score**2
                statistic += score**2 / variance
                df += 1
    return explained, float(stats.chi2.sf(statistic, df)) if df else 1.0
