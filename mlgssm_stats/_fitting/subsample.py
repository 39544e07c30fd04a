"""A weighted subsample for approximating the Hessian, which suffices as BFGS's score is exact.

A large panel is replaced by a sample of each cluster. Where memberships are all but certain, each
series is given its label, so that it is filtered under one cluster only.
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
_WORTH_SORTING_EACH = 150_000  # the same, to sort for each parameter set, at a kernel call each
_MOST_SORTED = 1_000_000  # values, since they are copied
_SURE = 0.99  # the mean posterior of the series' likeliest clusters


def sorted_by_cluster(likelihood: Likelihood, params: np.ndarray) -> Likelihood:
    """Reorder the series by cluster, so that a block seldom needs smoothing under several."""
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
    return likelihood.on_each([Shard(one.store.gather(), one.partition(at)) for one, at in pairs])


def hessian_subsample(likelihood: Likelihood, params: np.ndarray, probes: int) -> Likelihood | None:
    """Return a likelihood on cheaper data for a numerical Hessian, or None if it saves little."""
    K, values = likelihood.structure.k_clusters, likelihood.n_values
    each = likelihood.summary.cells.sum() / likelihood.summary.n_series
    size = int(max(_ENOUGH_VALUES / each / K, _FEWEST_OF_A_CLUSTER))
    is_large = values > _WORTH_SAMPLING * K * size * each
    may_label = K > 2 and values * K * probes > _WORTH_LABELLING
    if not (is_large or may_label):
        return None
    panels = [
        _panel(likelihood.of_set(at), one, size if is_large else None, may_label)
        for at, one in enumerate(np.atleast_2d(params))
    ]
    return likelihood.on_each([Shard(panel) for panel in panels])


def _panel(
    likelihood: Likelihood, params: np.ndarray, size: int | None, may_label: bool
) -> PanelArrays:
    """Draw up to ``size`` series of each cluster, from best to worst fit, and reweight them."""
    loglike, _, posterior = likelihood.memberships(params)
    labels, weights = posterior.argmax(axis=1), likelihood.store.by_series("weight_or_ones")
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
