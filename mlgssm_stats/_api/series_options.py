"""``known_labels``, ``series_weights`` and ``start_labels``, from the user to the engine."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from .._common.data_types import Key
from .._common.wording import clusters_named
from .._data.arrays import UNKNOWN
from .._data.store import PanelStore
from .._panel import (
    PanelIndex,
    check_labels,
    kept_labels,
    kept_weights,
    listing,
    read_labels,
    series_option_columns,
    series_values_from_rows,
    with_series_options,
)
from . import sharded


def by_series(data: Any, groups: Key, time: Key, value: Any, argument: str) -> Any:
    """Turn a column of long data, or its name, into a Series by series. Keep anything else."""
    read = sharded.from_rows if sharded.is_dask_frame(data) else series_values_from_rows
    return read(data, groups, time, value, argument)


class SeriesOptions(NamedTuple):
    """They leave the data before those are read, and join the index once the series are known."""

    known_labels: Any
    series_weights: Any
    columns: list[str]  # of the data, which hold them and nothing else

    @classmethod
    def read(
        cls,
        data: Any,
        groups: Key,
        time: Key,
        known_labels: Any,
        series_weights: Any,
        regressors: Collection[Any] = (),
    ) -> SeriesOptions:
        return cls(
            by_series(data, groups, time, known_labels, "known_labels"),
            by_series(data, groups, time, series_weights, "series_weights"),
            series_option_columns(data, groups, time, (known_labels, series_weights), regressors),
        )

    def taken_from(self, data: Any) -> Any:
        return data.drop(columns=self.columns) if self.columns else data

    def added_to(self, index: PanelIndex) -> PanelIndex:
        return with_series_options(index, *self)


def labelled_and_weighted(store: PanelStore, index: PanelIndex) -> PanelStore:
    if (labels := kept_labels(index)) is not None:
        store = store.with_labels(labels)
    weights = kept_weights(index)
    return store if weights is None else store.with_weights(weights)


def check_weightless_periods(index: PanelIndex, store: PanelStore) -> None:
    """Under time effects, a series of weight 0 is judged by effects that others must estimate."""
    weights = store.by_series("weight")
    if weights is None or weights.all():
        return
    counted = store.without(np.flatnonzero(weights == 0)).observed_by_period()
    if (alone := ((store.observed_by_period() > 0) & (counted == 0)).any(axis=1)).any():
        raise ValueError(
            f"At the time {listing(index.calendar.labels(np.flatnonzero(alone)))}, an outcome is "
            "observed only in series whose series_weights are 0, so no time effect can be "
            "estimated to judge them by. Drop those series, or blank their values there."
        )


def read_start_labels(index: PanelIndex, given: Any, k_clusters: int) -> np.ndarray:
    """For the series that count, with any known labels filled in."""
    labels = read_labels(index, given, "start_labels")
    if labels is None:
        raise ValueError("start_labels gives no series a cluster.")
    check_labels(index, labels, k_clusters, "start_labels")
    if (known := index.known_labels) is not None:
        differs = (labels != known) & (labels != UNKNOWN) & (known != UNKNOWN)
        if differs.any():
            raise ValueError(
                f"start_labels puts series {listing(index.given_series[differs])} in another "
                "cluster than known_labels does."
            )
        labels = np.maximum(labels, known)
    labels, weights = labels[index.kept], kept_weights(index)
    if weights is not None:
        labels = labels[weights > 0]
    if (empty := ~np.isin(np.arange(k_clusters), labels)).any():
        raise ValueError(
            f"start_labels has no series for {clusters_named(empty)}. Each cluster needs some to "
            "start from."
        )
    return labels
