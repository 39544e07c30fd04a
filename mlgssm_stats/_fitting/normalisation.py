"""Normalise the parameters that some options leave unidentified.

- A fixed scale leaves a factor on each cluster's variances free. The first variable's steady-state
  forecast variance is set to 1, or its geometric mean over the clusters if they share a variance.
- Fixed levels leave a constant in each path of time effects free. The path's mean over the
  observations is set to 0.
- A classification has no use for weights. They are set to the clusters' shares of the series.
- The likelihood is flat in a scale_df that tends to infinity. It is set to its upper limit.

The search moves freely along these directions. Standard errors impose the first two rules.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._common.linalg import jacobian
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Blocks
from .._model.evaluation import Evaluation
from .._model.steady_state import steady_state
from .._model.structure import Structure
from .._model.variances import any_shared, multiplied, powers_of_params

_STEP = 1e-4  # of a finite difference along a direction


def normalise(likelihood: Likelihood, evaluation: Evaluation) -> np.ndarray:
    """Return the parameters with unidentified ones normalised, from an evaluation with a score."""
    blocks = likelihood.with_shares(evaluation)
    for term in likelihood.structure.terms:
        blocks |= term.at_limits(evaluation, likelihood.free(in_basis=False))
    return normaliser(likelihood, evaluation)(likelihood.layout.pack(blocks))


def normaliser(
    likelihood: Likelihood, evaluation: Evaluation
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that normalises the variances and time effects of nearby parameter sets."""
    structure, layout = likelihood.structure, likelihood.layout
    means = _zero_means(likelihood, evaluation)

    def normalised(params: np.ndarray) -> np.ndarray:
        blocks, lead = layout.unpack(params), params.shape[:-1]
        if structure.relative_blocks:
            factors = np.exp(-_log_variances(structure, blocks))
            factors = np.broadcast_to(factors, (*lead, layout.k_clusters))
            blocks |= multiplied(structure.relative_blocks, blocks, factors)
        params = layout.pack(blocks, lead)
        for at, weights in means:
            params[..., at] -= (params[..., at] @ weights)[..., None]
        return params

    return normalised


def needs_normalisation(likelihood: Likelihood) -> bool:
    structure = likelihood.structure
    return bool(structure.relative_blocks) or any(term.is_centred for term in structure.terms)


def normalisation_jacobian(
    likelihood: Likelihood, evaluation: Evaluation, directions: np.ndarray
) -> np.ndarray:
    """Return the normalised quantities' derivatives along columns, as (quantities, directions)."""
    structure, layout = likelihood.structure, likelihood.layout
    rows = [weights @ directions[at] for at, weights in _zero_means(likelihood, evaluation)]
    if structure.relative_blocks:
        moving = directions[layout.positions(*structure.dynamics.block_names)].any(axis=0)

        def log_variances(x: np.ndarray) -> np.ndarray:
            blocks = layout.unpack(evaluation.params + directions[:, moving] @ x)
            return _log_variances(structure, blocks)

        origin = np.zeros(moving.sum())
        slopes = np.zeros((len(log_variances(origin)), directions.shape[1]))
        if moving.any():
            slopes[:, moving] = jacobian(log_variances, origin, origin + _STEP)
        rows += list(np.nan_to_num(slopes))
    return np.array(rows).reshape(len(rows), directions.shape[1])


def relative_entries(structure: Structure) -> np.ndarray:
    """Flag the parameters that the normalisation for a fixed series scale rescales."""
    return powers_of_params(structure.layout, structure.relative_blocks) != 0


def _log_variances(structure: Structure, blocks: Blocks) -> np.ndarray:
    """Return the log of the first variable's steady-state forecast variance in each cluster.

    If a variance is shared, return only their mean. A cluster that has no finite value gives 0.
    """
    matrices = structure.dynamic_matrices(blocks)
    try:
        with np.errstate(all="ignore"):
            logs = np.log(steady_state(matrices)[1][..., 0, 0])
    except np.linalg.LinAlgError:
        logs = np.zeros(matrices["design"].shape[:-2])
    logs = np.where(np.isfinite(logs), logs, 0)
    return logs.mean(axis=-1, keepdims=True) if any_shared(structure.relative_blocks) else logs


def _zero_means(
    likelihood: Likelihood, evaluation: Evaluation
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the positions and averaging weights of each set of free parameters to be centred."""
    terms = (term for term in likelihood.structure.terms if term.is_centred)
    means = (mean for term in terms for mean in term.zero_means(evaluation))
    return [(at, weights) for at, weights in means if likelihood.free(in_basis=False)[at].all()]
