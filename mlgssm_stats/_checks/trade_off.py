"""Coefficients whose work a free first state can do.

A first state x adds C A^t x to the mean. With a root near 1 that is nearly a constant, and the
little that it bends over a short series can stand in for a trend.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common.linalg import TINY, diagonal, least_squares, qr_triangle, whitener
from .._model.basis import observability
from .._prediction.filtered import Filtered

_RIDGE = 1e-13  # of a regressor's moments, which caps its inflation


class TradeOff(NamedTuple):
    """Each is (K, p, regressors)."""

    inflation: np.ndarray  # of a least-squares coefficient's variance, by the free first state
    # What the first state adds to the coefficient's part of the mean, in the sd of the data.
    shift: np.ndarray


def measure_trade_off(sample: Filtered) -> TradeOff:
    structure, system = sample.structure, sample.system
    shape = structure.k_clusters, structure.k_endog, len(structure.regressors.names)
    found = TradeOff(np.ones(shape), np.zeros(shape))
    if not (shape[2] and _has_free_first_state(sample)):
        return found
    arrays = sample.store.gather()
    regressors = structure.regressors.columns(arrays.row_periods(), arrays.exog)
    series = arrays.row_series()
    age = arrays.row_periods() - arrays.entry[series]
    loadings = observability(system.design, system.transition, int(age.max()) + 1)
    loadings = loadings.reshape(shape[0], -1, shape[1], structure.k_states)
    weights = sample.posterior * arrays.weight_or_ones[:, None]
    for k, j in np.ndindex(shape[:2]):
        rows = ~np.isnan(arrays.endog[:, j])
        weight, of_state = weights[series[rows], k], loadings[k, age[rows], j]
        if weight.sum() > TINY and np.isfinite(np.square(of_state).sum()):
            columns = regressors[rows], of_state, arrays.endog[rows, j]
            found.inflation[k, j], found.shift[k, j] = _regress(
                *columns, weight / weight.sum(), system.initial_mean[k]
            )
    return found


def _has_free_first_state(sample: Filtered) -> bool:
    """A component's diffuse states are the user's choice, and what they absorb is unidentified."""
    structure = sample.structure
    at = structure.layout.positions("initial_mean")
    return structure.first_state.depends_on_basis or sample.likelihood.free(False)[at].any()


def _regress(
    x: np.ndarray, of_state: np.ndarray, y: np.ndarray, weight: np.ndarray, first_state: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The weights of the rows add up to 1."""
    q, root = x.shape[1], np.sqrt(weight)[:, None]
    whole = qr_triangle(root * np.column_stack([x, of_state]))
    alone, state = whole[:, :q], whole[:, q:]
    beside = alone - state @ least_squares(state, alone)
    gram = alone.T @ alone
    ridge = _RIDGE * np.diag(diagonal(gram))
    factors = (whitener(moments + ridge, _RIDGE) for moments in (beside.T @ beside, gram))
    with_state, without = (np.square(factor).sum(axis=1) for factor in factors)

    spread = np.sqrt(weight @ np.square(x - weight @ x))
    size = np.where(np.ptp(x, axis=0) > 0, spread, np.abs(x[0]))
    sd = np.sqrt(weight @ np.square(y - weight @ y))
    shift = least_squares(alone, state @ first_state) * size / (sd + TINY)
    return with_state / without, shift
