"""Split a cluster into halves that both start from its own fit.

A fresh start for each half must climb again all that the cluster had climbed, and after its first
steps shows little of where it will end. These starts are near their maxima at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.store import MemoryStore
from ..._likelihood.likelihood import Likelihood
from ..._model.blocks import Blocks
from ..run import Start
from ..schedule import Plan, begun
from ..starts.partitions import HALF_A_SERIES, assemble
from ..starts.sample import Sample
from ..stopping import TOLERANCE

NONE = -1
_STEPS_APART = 3  # with the partition held, by which the two copies come apart


class Halving(NamedTuple):
    """In the numbers of the clusters of a fit."""

    labels: np.ndarray  # (series,)
    cluster: int
    dropped: int = NONE  # no series has this label


def halved(
    likelihood: Likelihood,
    sample: Sample,
    clusters: Sequence[Blocks],
    loglike: np.ndarray,
    halvings: Sequence[Halving],
) -> Plan[list[Start]]:
    """The members that a cluster fits best part from the rest, by their ``loglike`` per value.

    The most promising start comes first. There are no such starts for a model without an M-step.
    """
    if not likelihood.has_m_step:
        return []
    per_value = loglike / np.maximum((~np.isnan(sample.endog)).sum(axis=(1, 2)), 1)[:, None]
    starts, stores = [], []
    for labels, cluster, dropped in halvings:
        members = np.flatnonzero(labels == cluster)
        if len(members) < 2:
            continue
        kept = [k for k in range(len(clusters)) if k != dropped]
        new = np.searchsorted(kept, labels)
        new[members[np.argsort(per_value[members, cluster])[: len(members) // 2]]] = len(kept)
        sizes = np.bincount(new) + HALF_A_SERIES
        copies = [clusters[k] for k in (*kept, cluster)]
        starts.append(Start("halved cluster", assemble(likelihood, copies, sizes)))
        stores.append(MemoryStore(replace(sample.arrays, label=new)))
    apart = yield from begun(likelihood.on(sample.arrays), starts, _STEPS_APART, TOLERANCE, stores)
    return [
        Start(attempt.kind, attempt.run.params)
        for attempt in sorted(apart, key=lambda one: one.rank)
    ]
