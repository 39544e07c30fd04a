"""Each cluster's seasonal pattern, from whichever terms of the model hold it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._common.linalg import TINY
from .filtered import Filtered
from .first_state_offset import offset_of_first_states


def seasonal_table(filtered: Filtered) -> pd.DataFrame | None:
    """Tabulate the seasonal part of each cluster's mean by season; None if there is none."""
    structure = filtered.structure
    if not (seasons := structure.seasons):
        return None
    K, p, m = structure.k_clusters, structure.k_endog, len(seasons.names)
    shares = filtered.posterior * filtered.series_weights[:, None]
    effects = filtered.final_states.mean[..., structure.k_states :]
    path = np.where(filtered.known_effects, filtered.matrices["time_effects"], np.nan)
    offset = offset_of_first_states(filtered, structure.time_effects)
    values = filtered.matrices | {
        "time_effects": path if offset is None else path - offset,
        "mean_effects": np.einsum("ik,ikq->kq", shares / (shares.sum(axis=0) + TINY), effects),
    }
    coef = sum((term.seasonal_coef(values) for term in structure.terms), np.zeros((K, m, p)))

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
