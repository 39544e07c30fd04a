"""Coordinates for all the coefficients, whitened by their approximate information."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._common.linalg import BlockDiagonal, kron, whitener
from ..._likelihood.likelihood import Likelihood
from ..._model.coordinates import Linear
from ..._model.evaluation import Evaluation
from ..._model.layout import SHARED
from .drift import Drift


def coefficient_coordinates(
    likelihood: Likelihood, origin: Evaluation, free: np.ndarray, drift: Drift | None
) -> list[Linear]:
    """Return a list of at most one set of whitened coordinates, for all the free coefficients."""
    layout, movable = likelihood.layout, np.append(free, False)
    groups = []
    for index, information in _information(likelihood, origin, drift):
        is_shared = layout.owner[index] == SHARED
        unshared = np.where(movable[index] & ~is_shared, index, -1)
        shared = np.where(movable[index] & is_shared, index, -1)
        m = index.shape[-1]
        if (unshared >= 0).any():
            groups.append((unshared.reshape(-1, m), information.reshape(*origin.lead, -1, m, m)))
        if (shared >= 0).any():
            groups.append((shared[0], information.sum(axis=-4)))
    if not groups:
        return []

    count, widest = sum(len(at) for at, _ in groups), max(at.shape[1] for at, _ in groups)
    positions = np.full((count, widest), -1)
    frame = np.zeros((*origin.lead, count, widest, widest))
    first = 0
    for at, information in groups:
        rows, m = slice(first, first + len(at)), at.shape[1]
        is_real = (at >= 0)[:, :, None] & (at >= 0)[:, None, :]
        positions[rows, :m] = at
        frame[..., rows, :m, :m] = whitener(np.where(is_real, information, np.eye(m))) * is_real
        first = rows.stop
    real = positions >= 0
    return [Linear(positions[real], BlockDiagonal(frame, real), layout.owner[positions[real]])]


def _information(
    likelihood: Likelihood, origin: Evaluation, drift: Drift | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield groups of coefficients: positions (K, groups, m), information (..., K, groups, m, m).

    Both equations are treated as if their errors were the forecast errors.
    """
    structure = likelihood.structure
    obs, state = origin.observation_equation(), origin.state_equation()
    if drift:
        obs, state = drift.regressions(obs, state)
    net = structure.series_effects.net_moments(origin, obs.moments, lambda: likelihood.mean_factors)
    obs = obs._replace(moments=net)

    moments = origin.with_borrowed_moments(obs, of_states=False)[..., None, :, :]
    yield obs.positions, moments / origin.forecast_variance[..., None, None]
    if structure.k_states:
        moments = origin.with_borrowed_moments(state)
        information = kron(origin.state_information, moments)
        yield state.positions.reshape(len(state.positions), 1, -1), information[..., None, :, :]
    for term in structure.terms:
        for index, information in term.information(origin):
            if not (drift and index[0, 0] in drift.positions):
                yield index[:, None], information[..., None, :, :]
