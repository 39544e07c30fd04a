"""What some options leave open, and the rules by which a fit settles it.

- A fixed scale leaves a factor on each cluster's variances. The steady-state variance of the first
  variable's one-step error is made 1; where clusters share a variance, its geometric mean is.
- Fixed levels leave a constant in each path of time effects. Its mean over the observations is
  made 0.
- A classification has no use for weights. They are made the clusters' shares of the series.
- The likelihood is flat in a scale_df that is on its way to infinity. That is given its limit.

The search moves freely along these directions. Standard errors hold the first two rules.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._common.linalg import TINY, jacobian
from .._engines.kalman.system import System
from .._likelihood.likelihood import Likelihood
from .._model.evaluation import Evaluation
from .._model.steady_state import steady_state
from .._model.terms.series_scale import MOST_DF
from .._model.variances import any_shared, multiplied, powers_of_params, variance_blocks

_ENDLESS_DF = 1e6
_STEP = 1e-4  # along a direction, for differences
_BORROWED = 1e-12  # of all clusters' observations, to weigh the path of a cluster without any


def normalise(likelihood: Likelihood, evaluation: Evaluation) -> np.ndarray:
    """The parameters under the rules, from an evaluation with a score."""
    blocks = dict(evaluation.blocks)
    if likelihood.classifies:
        blocks |= likelihood.structure.mixing.update(evaluation, ())
    if "scale_df" in blocks:
        df, is_free = (
            blocks["scale_df"],
            likelihood.free(False)[likelihood.layout.index["scale_df"]],
        )
        is_endless = is_free & (df > _ENDLESS_DF) & (evaluation.stats.df_score >= 0)
        blocks["scale_df"] = np.where(is_endless, MOST_DF, df)
    return normaliser(likelihood, evaluation)(likelihood.layout.pack(blocks))


def normaliser(
    likelihood: Likelihood, evaluation: Evaluation
) -> Callable[[np.ndarray], np.ndarray]:
    """A function that applies the first two rules to parameters near these, or to a stack."""
    structure, layout = likelihood.structure, likelihood.layout
    paths = _paths(likelihood, evaluation)

    def normalised(params: np.ndarray) -> np.ndarray:
        blocks, lead = layout.unpack(params), params.shape[:-1]
        if _has_relative_variances(likelihood):
            factors = np.exp(-_log_variances(likelihood, structure.system(blocks)))
            factors = np.broadcast_to(factors, (*lead, layout.k_clusters))
            blocks |= multiplied(variance_blocks(structure.blocks), blocks, factors)
        params = layout.pack(blocks, lead)
        for at, weights in paths:
            params[..., at] -= (params[..., at] @ weights)[..., None]
        return params

    return normalised


def needs_normalisation(likelihood: Likelihood) -> bool:
    return _has_relative_variances(likelihood) or _has_open_paths(likelihood)


def normalisation_jacobian(
    likelihood: Likelihood, evaluation: Evaluation, directions: np.ndarray
) -> np.ndarray:
    """(rules, directions) how the quantities that the rules set change along these columns."""
    structure, layout = likelihood.structure, likelihood.layout
    rows = [weights @ directions[at] for at, weights in _paths(likelihood, evaluation)]
    if _has_relative_variances(likelihood):
        moving = directions[layout.positions(*structure.dynamics.block_names)].any(axis=0)

        def log_variances(x: np.ndarray) -> np.ndarray:
            blocks = layout.unpack(evaluation.params + directions[:, moving] @ x)
            return _log_variances(likelihood, structure.system(blocks))

        origin = np.zeros(moving.sum())
        slopes = np.zeros((len(log_variances(origin)), directions.shape[1]))
        if moving.any():
            slopes[:, moving] = jacobian(log_variances, origin, origin + _STEP)
        rows += list(np.nan_to_num(slopes))
    return np.array(rows).reshape(len(rows), directions.shape[1])


def relative_entries(likelihood: Likelihood) -> np.ndarray:
    """Flags of the parameters that the rule for a fixed scale multiplies."""
    powers = powers_of_params(likelihood.layout, variance_blocks(likelihood.structure.blocks))
    return (powers != 0) & _has_relative_variances(likelihood)


def _has_relative_variances(likelihood: Likelihood) -> bool:
    structure = likelihood.structure
    return structure.series_scale.is_fixed and structure.dynamics.is_scalable


def _log_variances(likelihood: Likelihood, system: System) -> np.ndarray:
    """(K,), or (1,) if a variance is shared; 0 for a cluster that has collapsed beyond repair."""
    try:
        with np.errstate(all="ignore"):
            logs = np.log(steady_state(system)[1][..., 0, 0])
    except np.linalg.LinAlgError:
        logs = np.zeros(system.coef.shape[:-2])
    logs = np.where(np.isfinite(logs), logs, 0)
    is_common = any_shared(variance_blocks(likelihood.structure.blocks))
    return logs.mean(axis=-1, keepdims=True) if is_common else logs


def _has_open_paths(likelihood: Likelihood) -> bool:
    effects = likelihood.structure.series_effects
    has_paths = bool(likelihood.structure.time_effects.periods)
    return has_paths and effects.is_fixed and effects.level is not None


def _paths(likelihood: Likelihood, evaluation: Evaluation) -> list[tuple[np.ndarray, np.ndarray]]:
    """Positions and weights of each path of each variable, unless a constraint pins it."""
    if not _has_open_paths(likelihood):
        return []
    time_effects, index = likelihood.structure.time_effects, likelihood.layout.index["time_effects"]
    counts = time_effects.counts(evaluation)
    counts = counts + _BORROWED * counts.sum(axis=0)
    weights = counts / np.maximum(counts.sum(axis=1, keepdims=True), TINY)
    free = likelihood.free(in_basis=False)
    return [
        (index[k, :, j], weights[k, :, j])
        for k in range(1 if time_effects.is_common else len(index))
        for j in range(index.shape[2])
        if free[index[k, :, j]].all()
    ]
