"""Measure the collinearity of the regressors with an estimated initial state.

An initial state x adds C A^t x to the mean. With a root near 1 that term is nearly a constant, and
its slow decay over a short series can mimic a trend.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY, diagonal, least_squares, qr_triangle, whitener
from .._model.basis import observability
from .._prediction.filtered import Filtered

_RIDGE = 1e-13  # relative to a regressor's sum of squares; caps its variance inflation


class TradeOff(NamedTuple):
    """The effect of an estimated initial state on each coefficient; shape (K, p, regressors)."""

    inflation: np.ndarray  # the factor by which it multiplies the least-squares variance
    shift: np.ndarray  # what it adds to the regressor's part of the mean, in sd of the outcome


def measure_trade_off(sample: Filtered) -> TradeOff:
    structure, matrices = sample.structure, sample.matrices
    shape = structure.k_clusters, structure.k_endog, len(structure.regressors.names)
    found = TradeOff(np.ones(shape), np.zeros(shape))
    if not (shape[2] and _has_free_first_state(sample)):
        return found
    arrays = sample.store.gather()
    regressors = structure.regressors.columns(arrays.row_times(), arrays.exog)
    series = arrays.row_series()
    age = arrays.row_periods() - arrays.entry[series]
    loadings = observability(matrices["design"], matrices["transition"], int(age.max()) + 1)
    loadings = loadings.reshape(shape[0], -1, shape[1], structure.k_states)
    weights = sample.posterior * arrays.weight_or_ones[:, None]
    for k, j in np.ndindex(shape[:2]):
        rows = ~np.isnan(arrays.endog[:, j])
        weight, state_loadings = weights[series[rows], k], loadings[k, age[rows], j]
        if weight.sum() > TINY and np.isfinite(np.square(state_loadings).sum()):
            columns = regressors[rows], state_loadings, arrays.endog[rows, j]
            found.inflation[k, j], found.shift[k, j] = _inflation_and_shift(
                *columns, weight / weight.sum(), matrices["initial_mean"][k]
            )
    return found


def _has_free_first_state(sample: Filtered) -> bool:
    """Return whether the initial mean is estimated."""
    # A component's diffuse states do not count: what they absorb is reported as unidentified.
    structure = sample.structure
    at = structure.layout.positions("initial_mean")
    return structure.first_state.depends_on_basis or sample.likelihood.free(False)[at].any()


def _inflation_and_shift(
    x: np.ndarray,
    state_loadings: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    first_state: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each regressor's variance inflation and shift, given row weights that sum to 1."""
    q, root = x.shape[1], np.sqrt(weight)[:, None]
    whole = qr_triangle(root * np.column_stack([x, state_loadings]))
    alone, state = whole[:, :q], whole[:, q:]
    partialled = alone - state @ least_squares(state, alone)
    gram = alone.T @ alone
    ridge = _RIDGE * np.diag(diagonal(gram))
    factors = (whitener(moments + ridge, _RIDGE) for moments in (partialled.T @ partialled, gram))
    with_state, without = (np.square(factor).sum(axis=1) for factor in factors)

    spread = np.sqrt(weight @ np.square(x - weight @ x))
    size = np.where(np.ptp(x, axis=0) > 0, spread, np.abs(x[0]))
    sd = np.sqrt(weight @ np.square(y - weight @ y))
    shift = least_squares(alone, state @ first_state) * size / (sd + TINY)
    return with_state / without, shift
