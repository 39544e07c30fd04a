"""Apply and check ``known_labels``, ``series_weights`` and ``start_labels``."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common.wording import clusters_named
from .._data.arrays import UNKNOWN
from .._data.store import PanelStore
from .._panel import PanelIndex, check_labels, kept_labels, kept_weights, listing, read_labels


def labelled_and_weighted(store: PanelStore, index: PanelIndex) -> PanelStore:
    """Return the data with any known labels and series weights attached to their series."""
    if (labels := kept_labels(index)) is not None:
        store = store.with_labels(labels)
    weights = kept_weights(index)
    return store if weights is None else store.with_weights(weights)


def check_weightless_periods(index: PanelIndex, store: PanelStore) -> None:
    """Refuse a period that is observed only in series of weight 0, which has no time effect."""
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
    """Return the starting cluster of each series of positive weight, with known labels added."""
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
