"""Each series' estimated effects and scale. They come from its final states, so need no data."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._common.linalg import diagonal, times
from .._data.arrays import PanelArrays
from .._engines.states import FinalStates
from .._model.structure import Structure
from .filtered import Filtered

_UNKNOWN = 1e-12  # an effect's diffuse variance, beside that of the series' least known one


def effects_table(filtered: Filtered) -> pd.DataFrame | None:
    """Tabulate each series' estimated effects, averaged over its posterior of the clusters."""
    structure, states = filtered.structure, filtered.final_states
    if not structure.series_effects.label:
        return None
    n = structure.k_states
    by_cluster = structure.first_state.effects_at_zero(
        states.mean[..., n:], filtered.matrices, filtered.origins
    )
    values = np.einsum("ik,ikq->iq", filtered.posterior, by_cluster)
    if structure.series_effects.is_fixed:
        diffuse = diagonal(states.cov[:, 0, 1])[states.pattern, n:]
        values[diffuse > _UNKNOWN * diffuse.max(axis=1, keepdims=True)] = np.nan
    columns: pd.Index = pd.Index(structure.series_effects.names, name="term")
    if structure.k_endog > 1:
        levels = [columns, filtered.index.variables]
        columns = pd.MultiIndex.from_product(levels, names=["term", "variable"])
    return pd.DataFrame(values, filtered.index.series, columns)


def scale_table(filtered: Filtered) -> pd.Series | None:
    if not filtered.structure.series_scale.label:
        return None
    values = np.sum(filtered.posterior * filtered.final_states.scale, axis=1)
    return pd.Series(values, filtered.index.series, name="scale")


def fixed_part(structure: Structure, find_states: Callable[[], FinalStates]) -> FinalStates | None:
    """Return the final states from which new series take any fixed effects and scales."""
    if not structure.has_fixed_terms:
        return None
    states = find_states()
    if structure.series_effects.is_fixed:
        return states
    return states._replace(mean=np.zeros(states.mean.shape))  # random effects are drawn anew


def originals(filtered: Filtered, series: np.ndarray) -> FinalStates | None:
    return fixed_part(filtered.structure, lambda: filtered.final_states.take(series))


def effects_and_scale(
    filtered: Filtered, series: np.ndarray, rows: PanelArrays, cluster: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the series' estimated effects (rows, p) and scale in each row, under one cluster."""
    of_row = series[rows.row_series()]
    effects = filtered.final_states.mean[of_row, cluster, filtered.structure.k_states :]
    means = times(filtered.engine.by_row(rows).effect_design[0], effects)
    return means, filtered.final_states.scale[of_row, cluster]


def fixed_effects_and_sd(
    filtered: Filtered, series: np.ndarray, rows: PanelArrays, cluster: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's fixed effects and root of its fixed scale, or 0 and 1 if not fixed."""
    structure = filtered.structure
    means, scale = effects_and_scale(filtered, series, rows, cluster)
    return (
        means if structure.series_effects.is_fixed else np.zeros(means.shape),
        np.sqrt(scale) if structure.series_scale.is_fixed else np.ones(len(scale)),
    )
