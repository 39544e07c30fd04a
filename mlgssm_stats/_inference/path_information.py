"""The information matrix of the time effects, given the cluster memberships, in closed form.

A series with covariance V adds V^-1 to the information of its periods. A column of V^-1 is the
score of a series that is 1 in one cell and 0 in the others, and the smoother takes many such series
at once.

A series with a random scale s, m values and the score w u, where w = E[1 / s], adds
w V^-1 - 2 w^2 u u' / (scale_df + m).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._engines.protocol import EStep
from .._likelihood.estep import series_statistics
from .._likelihood.likelihood import Likelihood

_VALUES_AT_A_TIME = 1_000_000


def path_information(held: Likelihood, params: np.ndarray) -> np.ndarray:
    """Return the information of the time effects, with shape (paths, periods * p, periods * p).

    The likelihood must have its memberships fixed. Common time effects make one path.
    """
    e_step = held.e_step(params, score=True, by_series=True)
    n_paths = held.structure.time_effects.n_paths(held.structure.k_clusters)
    first, *rest = held.store.map(_shard_information, e_step, n_paths)
    return sum(rest, first)


def _shard_information(shard: Shard, e_step: EStep, n_paths: int) -> np.ndarray:
    arrays, matrices = shard.arrays, e_step.engine.matrices
    assert arrays.label is not None
    size = matrices["time_effects"][0].size
    information = np.zeros((n_paths, size, size))
    weight, scale_df = arrays.weight_or_ones.copy(), matrices.get("scale_df", np.full(1, np.inf))
    for batch in e_step.batches(shard) if np.isfinite(scale_df).any() else ():
        stats, labels = series_statistics(arrays, e_step, batch), arrays.label[batch.series]
        at = np.arange(len(labels)), labels
        weight[batch.series] = stats.precision[at]
        df = stats.series[at] * scale_df[labels] + stats.cells[at]
        rows = stats.field("time_effects")[at].reshape(-1, size)
        rows = rows * np.sqrt(2 / np.where(df > 0, df, np.inf))[:, None]
        for path in range(n_paths):
            of_path = rows[labels % n_paths == path]
            information[path] -= of_path.T @ of_path

    errors = replace(e_step, engine=e_step.engine.without_mean().at_unit_scale())
    distinct, pattern_of_series = _distinct_patterns(arrays)
    _add_precisions(information, distinct, np.bincount(pattern_of_series, weight), errors)
    return information


def _distinct_patterns(arrays: PanelArrays) -> tuple[PanelArrays, np.ndarray]:
    """Return one series for each distinct covariance and entry, and every series' index in them."""
    assert arrays.label is not None
    pattern = np.hstack([np.isnan(arrays.endog), arrays.exog_re, arrays.exog_scale])
    numbers: dict[tuple[int, int, bytes], int] = {}
    keys = zip(arrays.label, arrays.entry, np.split(pattern, arrays.offsets[1:-1]), strict=True)
    pattern_of_series = np.array(
        [numbers.setdefault((k, entry, rows.tobytes()), len(numbers)) for k, entry, rows in keys]
    )
    first = np.unique(pattern_of_series, return_index=True)[1]
    return replace(arrays.take(first), weight=None), pattern_of_series


def _add_precisions(
    information: np.ndarray, distinct: PanelArrays, weight: np.ndarray, e_step: EStep
) -> None:
    """Add each series' weighted inverse covariance to the information of its time effects."""
    assert distinct.label is not None
    n_paths, size, _ = information.shape
    rows, variables = np.nonzero(~np.isnan(distinct.endog))
    series = distinct.row_series()[rows]
    since_entry = rows - distinct.offsets[series]
    cell = (distinct.entry[series] + since_entry) * distinct.endog.shape[1] + variables
    at_a_time = max(_VALUES_AT_A_TIME // size, 1)
    for start in range(0, len(rows), at_a_time):
        chunk = np.arange(start, min(start + at_a_time, len(rows)))
        impulses = distinct.take(series[chunk])
        impulses.endog[...] *= 0
        impulses.endog[impulses.offsets[:-1] + since_entry[chunk], variables[chunk]] = 1
        for batch in e_step.batches(Shard(impulses)):
            in_batch = chunk[batch.series]
            labels = distinct.label[series[in_batch]]
            scores = series_statistics(impulses, e_step, batch).field("time_effects")
            columns = scores[np.arange(len(in_batch)), labels].reshape(-1, size)
            columns *= weight[series[in_batch], None]
            for path, at, column in zip(labels % n_paths, cell[in_batch], columns, strict=True):
                information[path, at] += column
