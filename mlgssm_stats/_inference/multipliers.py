"""Dynamic multipliers of the regressors, and impulse responses to the innovations."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from .._common.arguments import count
from .._common.linalg import spectral_radius
from .._model.blocks import Blocks, variable_suffixes
from .._model.structure import Structure
from .._panel import PanelIndex
from .._prediction.horizon import MOST_VALUES, variable_number
from .._prediction.responses import responses
from .delta import delta
from .estimate import Estimate

_MAX_STEPS = 10_000
_MULTIPLIER_BLOCKS = ("transition", "design", "state_coef", "obs_coef", "ar_coef", "exog_coef")


def _impacts(
    structure: Structure, blocks: Blocks, names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the named regressors' observation and state coefficients, zero where absent."""
    first = next(block for block in structure.blocks if not block.is_mixing)
    lead = blocks[first.name].shape[: -len(first.axes)]
    direct = np.zeros((*lead, structure.k_endog, len(names)))
    through_state = np.zeros((*lead, structure.k_states, len(names)))
    obs_names, state_names = structure.regressors.names, structure.state_regressors.names
    for j, name in enumerate(names):
        if name in obs_names:
            direct[..., j] = blocks["obs_coef"][..., obs_names.index(name)]
        if name in state_names:
            through_state[..., j] = blocks["state_coef"][..., state_names.index(name)]
    return direct, through_state


def long_run_effects(structure: Structure, blocks: Blocks) -> dict[tuple[int, str], np.ndarray]:
    """Return the long-run effect of a lasting change in each state regressor; NaN if unstable."""
    names = list(structure.state_regressors.varying)
    if not names:
        return {}
    blocks = structure.dynamic_matrices(blocks)
    direct, B = _impacts(structure, blocks, names)
    stable = (spectral_radius(blocks["transition"]) < 1)[..., None, None]
    settled = np.linalg.solve(np.eye(structure.k_states) - blocks["transition"] * stable, B)
    effects = np.where(stable, direct + blocks["design"] @ settled, np.nan)
    return {
        (k, f"long_run.{name}{suffix}"): effects[..., k, i, j]
        for k in range(effects.shape[-3])
        for j, name in enumerate(names)
        for i, suffix in enumerate(variable_suffixes(structure.variables).labels)
    }


def long_run_table(estimate: Estimate, alpha: float) -> pd.DataFrame:
    def effects(blocks: Blocks) -> np.ndarray:
        return np.array(list(long_run_effects(estimate.structure, blocks).values()))

    keys = list(long_run_effects(estimate.structure, estimate.blocks))
    index = pd.MultiIndex.from_tuples(keys, names=["cluster", "quantity"])
    return delta(estimate, effects, _MULTIPLIER_BLOCKS, may_be_unidentified=True).table(
        index, alpha
    )


def _check_size(estimate: Estimate, each: int, blocks: Collection[str]) -> None:
    """Refuse ``each`` responses per cluster and variable if their derivatives would fill memory."""
    structure = estimate.structure
    values = each * structure.k_clusters * structure.k_endog
    if (size := values * len(estimate.layout.positions(*blocks))) > MOST_VALUES:
        raise ValueError(
            f"With their standard errors, these {values:,} responses would take {size:,} values, "
            f"beyond the limit of {MOST_VALUES:,}. Reduce steps."
        )


def multiplier_table(
    estimate: Estimate, panel_index: PanelIndex, steps: int, cumulative: bool, alpha: float
) -> pd.DataFrame:
    structure = estimate.structure
    varying = [name for name in panel_index.exog_names if name not in panel_index.ones]
    names = list(dict.fromkeys(varying + panel_index.state_names))
    if not names:
        raise ValueError("The model has no regressors. See impulse_responses for its shocks.")
    steps = count(steps, "steps", least=0, most=_MAX_STEPS)
    _check_size(estimate, len(names) * (steps + 1), _MULTIPLIER_BLOCKS)

    def effects(blocks: Blocks) -> np.ndarray:
        if structure.state_regressors.names:
            blocks = structure.dynamic_matrices(blocks)
        direct, state = _impacts(structure, blocks, names)
        path = np.zeros((*direct.shape, steps + 1))
        path[..., 0] = direct
        if structure.state_regressors.names:
            for step in range(steps + 1):
                path[..., step] += blocks["design"] @ state
                state = blocks["transition"] @ state
        return (path.cumsum(axis=3) if cumulative else path).swapaxes(1, 2).ravel()

    levels = {
        "cluster": range(structure.k_clusters),
        "regressor": names,
        "variable": structure.variables,
        "step": range(steps + 1),
    }
    if structure.k_endog == 1:
        del levels["variable"]
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    return delta(estimate, effects, _MULTIPLIER_BLOCKS, may_be_unidentified=True).table(
        index, alpha
    )


def impulse_response_table(
    estimate: Estimate,
    steps: int,
    impulse: int | str | None,
    orthogonalized: bool,
    cumulative: bool,
    alpha: float,
) -> pd.DataFrame:
    structure = estimate.structure
    steps = count(steps, "steps", least=0, most=_MAX_STEPS)
    names = list(structure.variables)
    if not structure.family.has_noise and structure.k_states < len(names):
        raise ValueError(
            "With this family, impulse responses are those of the linear predictors, which need a "
            f"state for each variable to have innovations of their own. Use k_states={len(names)}."
        )
    chosen = list(range(len(names)))
    if impulse is not None:
        chosen = [variable_number(names, impulse, "impulse")]
    _check_size(estimate, len(names) * (steps + 1), structure.dynamics.block_names)

    def function(blocks: Blocks) -> np.ndarray:
        matrices = structure.dynamic_matrices(blocks)
        values, cov = responses(
            matrices, steps, structure.dynamics.per_unit(matrices)["transition"]
        )
        if orthogonalized:
            values = values @ np.linalg.cholesky(cov)[:, None]
        if cumulative:
            values = values.cumsum(axis=1)
        return values.transpose(0, 3, 2, 1)[:, chosen].ravel()

    found = delta(estimate, function, structure.dynamics.block_names)
    levels = {
        "cluster": range(structure.k_clusters),
        "impulse": [names[j] for j in chosen],
        "response": names,
        "step": range(steps + 1),
    }
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    is_exact = index.get_level_values("step") == 0
    if orthogonalized:
        is_exact &= found.values == 0
    found.factor[is_exact] = 0
    return found.table(index if len(names) > 1 else index.droplevel([1, 2]), alpha)
