"""Draw clusters for some series, and simulate a panel like a given one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.linalg import psd_factor
from .._data.arrays import PanelArrays
from .._engines.protocol import Engine, Root
from .._engines.states import FinalStates, History


def draw_clusters(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw one cluster for each row of ``probabilities``."""
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=1)


def draw_like(
    engine: Engine,
    arrays: PanelArrays,
    clusters: np.ndarray,
    rng: np.random.Generator,
    originals: FinalStates | None = None,
    root: Root = psd_factor,
) -> PanelArrays:
    """Simulate new series with the lengths, missing cells and regressors of the given ones.

    They take any fixed effects and scales from the final states of the ``originals``.
    """
    values = engine.simulate(arrays, clusters, History(originals), rng, root)
    values = engine.observe(arrays, clusters, values, rng)
    return replace(arrays, endog=np.where(np.isnan(arrays.endog), np.nan, values))
