"""Each cluster's seasonal pattern, from whichever terms of the model hold it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._common.linalg import TINY, tr
from .._model.extended_effects import seasonal_coefficients
from .filtered import Filtered


def seasonal_table(filtered: Filtered) -> pd.DataFrame | None:
    """Tabulate the seasonal part of each cluster's mean by season; None if there is none."""
    structure = filtered.structure
    if not (seasons := structure.seasons):
        return None
    K, p, m = structure.k_clusters, structure.k_endog, len(seasons.names)
    coef = np.zeros((K, m, p))
    if structure.regressors.seasons:
        coef += tr(filtered.blocks["obs_coef"][..., -m:])
    elif structure.series_effects.is_fixed:  # the mean of the members' own patterns
        effects = filtered.final_states.mean[..., -m * p :].reshape(-1, K, m, p)
        weights = filtered.posterior * filtered.series_weights[:, None]
        coef += np.einsum("ik,ikmp->kmp", weights / (weights.sum(axis=0) + TINY), effects)
    if structure.time_effects.periods:
        path = np.where(filtered.known_effects, filtered.matrices["time_effects"], np.nan)
        coef += seasonal_coefficients(path, seasons.columns(np.arange(path.shape[1])))

    labels, regressors = seasons.patterns()
    rows = pd.MultiIndex.from_tuples(labels, names=["period", "season"])
    columns = pd.MultiIndex.from_product(
        [range(K), structure.variables], names=["cluster", "variable"]
    )
    return pd.DataFrame(
        (regressors @ coef).swapaxes(0, 1).reshape(len(rows), -1),
        rows if len(seasons.cycles) > 1 else rows.get_level_values("season"),
        columns if p > 1 else pd.RangeIndex(K, name="cluster"),
    )
