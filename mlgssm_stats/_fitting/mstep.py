"""The paper's M-step, written as increments from the score.

Each equation is a regression on h = (state, regressors) with noise covariance V. With H the sum of
E[h h'] and m the weighted number of periods,

    step  = V (dl/dcoef) H^-1
    V_new = V + (2 V (dl/dV) V - step H step') / m

With a scale or a volatility this is weighted least squares, and the statistics hold the weights.
No large second moments are subtracted, and V may be singular. The two regressions span several
terms, so they are here. Every other block is updated by its own term. A model with an opaque block
has no M-step at all.
"""

from __future__ import annotations

import numpy as np

from .._common.linalg import at_least, nearest_psd, psd_inverse, symmetric, tr
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Blocks
from .._model.equations import Regression
from .._model.evaluation import Evaluation
from .._model.layout import SHARED
from .._model.statistics import NO_DATA


def maximise(likelihood: Likelihood, current: Evaluation, *, literal: bool = False) -> Blocks:
    """New parameters from an evaluation with moments.

    ``literal`` follows the paper: the first row of ``design`` is held, and there is no floor.
    """
    structure, layout = likelihood.structure, likelihood.layout
    new = dict(current.blocks)
    if structure.k_states:
        new |= _state_equation(current, structure.equations.state(layout, current.stats))
    observation = structure.equations.observation(layout, current.stats)
    new |= _observation_equation(current, observation, hold_first_row=literal)
    for term in structure.terms:
        new |= term.update(current, likelihood.absorbed)
    for term in structure.terms:
        new |= term.expand(current, new)
    for block in structure.blocks:
        if block.floored and not literal:
            new[block.name] = at_least(new[block.name], likelihood.summary.floor)
    return {name: new[name] for name in layout.blocks}


def _state_equation(current: Evaluation, equation: Regression) -> Blocks:
    old, n = current.blocks, current.system.k_states
    G, H = old["state_cov"], equation.moments
    transitions = (current.stats.periods - current.stats.series)[:, None, None]
    active = transitions > NO_DATA
    step = G @ equation.score @ psd_inverse(H) * active
    change = (G @ equation.noise_score @ G - step @ H @ tr(step)) / np.maximum(transitions, NO_DATA)
    return {
        "transition": old["transition"] + step[..., :n],
        "state_coef": old.get("state_coef", 0.0) + step[..., n:],
        # Rounding can leave a singular covariance slightly indefinite, and EM would let that grow.
        "state_cov": nearest_psd(G + change * active),
    }


def _observation_equation(
    current: Evaluation, equation: Regression, hold_first_row: bool
) -> Blocks:
    old, n = current.blocks, current.system.k_states
    S, H = old["obs_cov"], equation.moments
    periods = current.stats.periods[:, None, None]
    cross = S @ equation.score  # the sum of E[noise h']
    if (current.layout.owner[equation.positions] == SHARED).any():
        step = _pooled_step(equation, S)
    elif hold_first_row:
        step = _step_holding_first_row(cross, H, S, n)
    else:
        step = cross @ psd_inverse(H) * (periods > NO_DATA)

    # For any step, and not only the unrestricted one.
    change = S @ equation.noise_score @ S + step @ H @ tr(step) - 2 * symmetric(step @ tr(cross))
    declared = current.layout.blocks["obs_cov"]
    if declared.shared:
        change = change.sum(axis=0, keepdims=True)
        periods = periods.sum(keepdims=True)
    if declared.diagonal:
        change = change * np.eye(current.system.k_endog)
    return {
        "design": old.get("design", 0.0) + step[..., :n],
        "obs_coef": old.get("obs_coef", 0.0) + step[..., n:],
        "obs_cov": symmetric(S + change * (periods > NO_DATA) / np.maximum(periods, NO_DATA)),
    }


def _step_holding_first_row(cross: np.ndarray, H: np.ndarray, S: np.ndarray, n: int) -> np.ndarray:
    """The first variable is fitted on its regressors alone, the others given its noise."""
    first = np.zeros_like(cross[:, :1])
    if cross.shape[2] > n:
        first[..., n:] = cross[:, :1, n:] @ psd_inverse(H[:, n:, n:])
    if S.shape[1] == 1:
        return first
    free = cross @ psd_inverse(H)
    step = free + S[..., :1] / S[:, :1, :1] * (first - free[:, :1])
    step[:, :1] = first
    return step


def _pooled_step(equation: Regression, S: np.ndarray) -> np.ndarray:
    """Generalised least squares over all clusters at once, since they share coefficients."""
    positions, local = np.unique(equation.positions, return_inverse=True)
    local = local.reshape(len(S), -1)
    information = np.zeros((len(positions), len(positions)))
    for at, precision, H in zip(local, psd_inverse(S), equation.moments, strict=True):
        information[np.ix_(at, at)] += np.kron(precision, H)
    step = psd_inverse(information) @ np.bincount(local.ravel(), equation.score.ravel())
    return step[local].reshape(equation.positions.shape)
