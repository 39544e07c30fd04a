"""Repeated draws of a panel's rows, from given distributions of each series' first state."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.arrays import PanelArrays
from .._estimation.linalg import psd_factor
from .._kalman.passes import System
from .draw import draw_clusters, draw_values
from .effects import Effects
from .forecast import FinalStates, project, state_inputs


def simulate(
    system: System,
    states: FinalStates,
    probabilities: np.ndarray,
    rows: PanelArrays,
    effects: Effects,
    is_common: bool,
    repetitions: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Values (repetitions, rows, p) and clusters (repetitions, series).

    A cell that has no forecast under the cluster drawn is NaN. ``is_common`` says that the clusters
    have one path of time effects.
    """
    series = np.tile(np.arange(rows.n_series), repetitions)
    clusters = draw_clusters(probabilities[series], rng)
    noise = rng.standard_normal((len(series), system.k_states, 1))
    factor = psd_factor(states.cov[:, :, 0])[states.pattern[series], clusters]
    first = states.mean[series, clusters] + (factor @ noise)[..., 0]
    first += state_inputs(system, rows.exog_state[rows.offsets[:-1]])[clusters, series]

    bare = replace(system, path=system.path[:, :0])
    values = draw_values(bare, rows.take(series), clusters, first, rng)
    values = values.reshape(repetitions, *rows.endog.shape)
    clusters = clusters.reshape(repetitions, -1)
    by_row = clusters[:, rows.row_series()]
    if effects.mean.size:
        paths = effects.draw(repetitions, is_common, rng)
        values += paths[np.arange(repetitions)[:, None], by_row, rows.row_periods()]
    absent = np.isnan(np.add(*project(system, states, rows, effects)))
    values[absent[np.arange(len(absent)), :, by_row]] = np.nan
    return values, clusters
