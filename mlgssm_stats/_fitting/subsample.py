"""Cheaper data with about the curvature of the whole. BFGS needs no more, since its score is exact.

A large panel gives way to a sample of each cluster. And where memberships are all but certain, each
series takes its label, so that it costs one cluster and not all.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import Shard
from .._data.summary import sample_positions
from .._likelihood.likelihood import Likelihood

_ENOUGH_VALUES = 300_000
_FEWEST_OF_A_CLUSTER = 200  # series
_WORTH_SAMPLING = 4  # times as many series as the sample would have
_WORTH_LABELLING = 20_000_000  # values times clusters times differences
_WORTH_SORTING = 30_000  # values times clusters
_WORTH_SORTING_EACH = 150_000  # set of a stack, which then takes a call of its own
_MOST_SORTED = 1_000_000  # values, since they are copied
_SURE = 0.99  # the mean posterior of the series' likeliest clusters


def sorted_by_cluster(likelihood: Likelihood, params: np.ndarray) -> Likelihood:
    """The same likelihood, in blocks that seldom need smoothing under more than one cluster."""
    K, values = likelihood.structure.k_clusters, likelihood.n_values
    if not (K > 2 and values * K > _WORTH_SORTING and values <= _MOST_SORTED):
        return likelihood
    if values * K <= _WORTH_SORTING_EACH:  # the first set's order is better than none
        if likelihood.panels:
            return likelihood
        order = np.argsort(likelihood.partition(params[0]), kind="stable")
        return likelihood.on(likelihood.store.take(order))
    each = map(likelihood.of_set, range(len(params)))
    pairs = zip(each, params, strict=True)
    return likelihood.on_each([Shard(own.store.gather(), own.partition(at)) for own, at in pairs])


def stand_in(likelihood: Likelihood, params: np.ndarray, differences: int) -> Likelihood | None:
    """For each set of these parameters, a panel for so many differences. None if none would pay."""
    K, values = likelihood.structure.k_clusters, likelihood.n_values
    each = likelihood.summary.cells.sum() / likelihood.summary.n_series
    size = int(max(_ENOUGH_VALUES / each / K, _FEWEST_OF_A_CLUSTER))
    is_large = values > _WORTH_SAMPLING * K * size * each
    may_label = K > 2 and values * K * differences > _WORTH_LABELLING
    if not (is_large or may_label):
        return None
    panels = [
        _panel(likelihood.of_set(at), own, size if is_large else None, may_label)
        for at, own in enumerate(np.atleast_2d(params))
    ]
    return likelihood.on_each([Shard(panel) for panel in panels])


def _panel(
    likelihood: Likelihood, params: np.ndarray, size: int | None, may_label: bool
) -> PanelArrays:
    """Up to ``size`` series of each cluster, from its best fitted to its worst, reweighted."""
    loglike, _, posterior = likelihood.memberships(params)
    labels, weights = posterior.argmax(axis=1), likelihood.store.by_series("weight")
    weights = np.ones(len(labels)) if weights is None else weights
    drawn = np.zeros(len(labels))
    for k in np.unique(labels):
        members = np.flatnonzero(labels == k)
        if size is None or len(members) <= size:
            drawn[members] = weights[members]
        else:
            chosen = members[sample_positions(loglike[None, members, k], size, weights[members])]
            np.add.at(drawn, chosen, weights[members].sum() / size)
    series = np.flatnonzero(drawn)
    arrays = replace(likelihood.store.series(series), weight=drawn[series])
    if may_label and posterior.max(axis=1).mean() > _SURE:
        return replace(arrays, label=labels[series])
    return arrays
