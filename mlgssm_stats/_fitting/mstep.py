"""The M-step of Umatani et al. (2023), extended to regressors and shared parameters.

Each equation is a regression on (state, regressors), whose step is in ``_model/regression.py``.
With a scale or a volatility that is weighted least squares, and the statistics hold the weights.
The two regressions span several terms, so they are here. Every other block is updated by the
term that declares it. A model with an opaque block has no M-step at all.
"""

from __future__ import annotations

import numpy as np

from .._common.linalg import diagonal, diagonal_matrix, floor_covariance, nearest_psd, psd_inverse
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Blocks
from .._model.evaluation import Evaluation
from .._model.regression import Regression, coefficient_step, noise_after


def maximise(likelihood: Likelihood, current: Evaluation, *, literal: bool = False) -> Blocks:
    """Return the parameter blocks after one M-step, from an evaluation that has its moments.

    ``literal`` follows the paper: the first row of ``design`` is held, and there is no floor.
    """
    structure, layout = likelihood.structure, likelihood.layout
    held = _held_by_basis(likelihood)
    new = dict(current.blocks)
    if structure.k_states:
        state = current.state_equation()
        new |= _state_equation(current, state.holding(held))
    obs = current.observation_equation()
    new |= _observation_equation(current, obs.holding(held), literal)
    for term in structure.terms:
        new |= term.update(current, likelihood.absorbed)
    for term in structure.terms:
        new |= term.expand(current, new)
    for block in structure.blocks:
        if block.floored and not literal:
            cov, floor = new[block.name], likelihood.summary.floor
            if block.diagonal:
                new[block.name] = diagonal_matrix(np.maximum(diagonal(cov), floor))
            else:
                new[block.name] = floor_covariance(cov, floor)
    return {name: new[name] for name in layout.blocks}


def _held_by_basis(likelihood: Likelihood) -> list[int]:
    """Return the positions of the parameters that the M-step holds to keep the reported basis.

    Shared blocks stay equal under a change of basis only if all clusters change it alike, as they
    do when they share both the transition and the design.
    """
    structure, blocks = likelihood.structure, likelihood.layout.blocks
    if not structure.shares_in_basis or (blocks["transition"].shared and blocks["design"].shared):
        return []
    return list(structure.structural)


def _state_equation(current: Evaluation, equation: Regression) -> Blocks:
    old, n = current.blocks, current.k_states
    G, transitions = old["state_cov"], current.stats.periods - current.stats.series
    step = coefficient_step(equation, G, transitions)
    cov = noise_after(step, equation, G, transitions, current.layout.blocks["state_cov"])
    return {
        "transition": old["transition"] + step[..., :n],
        "state_coef": old.get("state_coef", 0.0) + step[..., n:],
        # Rounding can leave a singular covariance slightly indefinite, and EM would let that grow.
        "state_cov": nearest_psd(cov),
    }


def _observation_equation(
    current: Evaluation, equation: Regression, hold_first_row: bool
) -> Blocks:
    old, n = current.blocks, current.k_states
    S, periods = old["obs_cov"], current.stats.periods
    if hold_first_row:
        step = _step_holding_first_row(equation.times_score(S), equation.moments, S, n)
    else:
        step = coefficient_step(equation, S, periods)
    return {
        "design": old.get("design", 0.0) + step[..., :n],
        "obs_coef": old.get("obs_coef", 0.0) + step[..., n:],
        "obs_cov": noise_after(step, equation, S, periods, current.layout.blocks["obs_cov"]),
    }


def _step_holding_first_row(cross: np.ndarray, H: np.ndarray, S: np.ndarray, n: int) -> np.ndarray:
    """Return the observation coefficients' EM step when the first row of the design is fixed."""
    # The first variable is fitted on its regressors alone, and the others given its noise.
    first = np.zeros_like(cross[:, :1])
    if cross.shape[2] > n:
        first[..., n:] = cross[:, :1, n:] @ psd_inverse(H[:, n:, n:])
    if S.shape[1] == 1:
        return first
    free = cross @ psd_inverse(H)
    step = free + S[..., :1] / S[:, :1, :1] * (first - free[:, :1])
    step[:, :1] = first
    return step
