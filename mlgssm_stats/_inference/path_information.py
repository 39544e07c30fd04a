"""The information on the time effects, given the memberships, in closed form.

A series of covariance V adds V^-1 to that of its periods. The smoother gives a column of V^-1 as
the score of a series that is 1 in one cell and 0 in the others, and takes many such series at once.

Under a scale, with w = E[1 / s], m values and the score w u, it adds w V^-1 less
2 w^2 u u' / (scale_df + m).
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._likelihood.estep import Query, series_statistics
from .._likelihood.likelihood import Likelihood

_VALUES_AT_A_TIME = 1_000_000


def path_information(held: Likelihood, params: np.ndarray) -> np.ndarray:
    """(paths, periods * p, the same), for a likelihood with its memberships held."""
    blocks = held.layout.unpack(params)
    query = held.query(blocks, held.structure.system(blocks), score=True)
    n_paths = 1 if held.structure.time_effects.is_common else held.structure.k_clusters
    first, *rest = held.store.map(_shard_information, query, n_paths)
    return sum(rest, first)


def _shard_information(shard: Shard, query: Query, n_paths: int) -> np.ndarray:
    arrays, system = shard.arrays, query.system
    assert arrays.label is not None
    size = system.path[0].size
    information = np.zeros((n_paths, size, size))
    weight, own = arrays.weight_or_ones.copy(), system.heterogeneity
    for batch in shard.batches if own and own.has_scale else ():
        assert own
        stats, labels = series_statistics(arrays, query, batch), arrays.label[batch.series]
        at = np.arange(len(labels)), labels
        weight[batch.series] = stats.precision[at]
        df = stats.series[at] * own.scale_df[labels] + stats.cells[at]
        rows = stats.path_score[at].reshape(-1, size)
        rows = rows * np.sqrt(2 / np.where(df > 0, df, np.inf))[:, None]
        for path in range(n_paths):
            of_path = rows[labels % n_paths == path]
            information[path] -= of_path.T @ of_path

    errors = replace(
        system.without_mean(),
        path=np.zeros(system.path.shape),
        heterogeneity=own and own.at_unit_scale(),
    )
    examples, kind = _distinct(arrays)
    _add_precisions(information, examples, np.bincount(kind, weight), replace(query, system=errors))
    return information


def _distinct(arrays: PanelArrays) -> tuple[PanelArrays, np.ndarray]:
    """A series for each covariance and set of periods, and which of those every series has."""
    assert arrays.label is not None
    pattern = np.hstack([np.isnan(arrays.endog), arrays.exog_re, arrays.exog_scale])
    numbers: dict[tuple[int, int, bytes], int] = {}
    keys = zip(arrays.label, arrays.entry, np.split(pattern, arrays.offsets[1:-1]), strict=True)
    kind = np.array(
        [numbers.setdefault((k, entry, rows.tobytes()), len(numbers)) for k, entry, rows in keys]
    )
    return replace(arrays.take(np.unique(kind, return_index=True)[1]), weight=None), kind


def _add_precisions(
    information: np.ndarray, examples: PanelArrays, weight: np.ndarray, query: Query
) -> None:
    assert examples.label is not None
    n_paths, size, _ = information.shape
    rows, variables = np.nonzero(~np.isnan(examples.endog))
    series = examples.row_series()[rows]
    since_entry = rows - examples.offsets[series]
    cell = (examples.entry[series] + since_entry) * examples.endog.shape[1] + variables
    at_a_time = max(_VALUES_AT_A_TIME // size, 1)
    for start in range(0, len(rows), at_a_time):
        some = np.arange(start, min(start + at_a_time, len(rows)))
        impulses = examples.take(series[some])
        impulses.endog[...] *= 0
        impulses.endog[impulses.offsets[:-1] + since_entry[some], variables[some]] = 1
        for batch in Shard(impulses).batches:
            own = some[batch.series]
            labels = examples.label[series[own]]
            scores = series_statistics(impulses, query, batch).path_score
            columns = scores[np.arange(len(own)), labels].reshape(-1, size)
            columns *= weight[series[own], None]
            for path, at, column in zip(labels % n_paths, cell[own], columns, strict=True):
                information[path, at] += column
