"""Starts that split a cluster into halves, both of which begin at the cluster's estimates.

A fresh start for each half must regain all the likelihood that the cluster had, and after its first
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
from ..schedule import Plan, begin_runs
from ..starts.partitions import HALF_A_SERIES, assemble
from ..starts.sample import Sample
from ..stopping import TOLERANCE

_STEPS_APART = 3  # with the partition held, in which the two copies separate


class Halving(NamedTuple):
    """A cluster of a fit to split in two, and optionally another cluster to drop."""

    labels: np.ndarray  # (series,)
    cluster: int
    dropped: int = -1  # no series has this label


def halving_starts(
    likelihood: Likelihood,
    sample: Sample,
    clusters: Sequence[Blocks],
    loglike: np.ndarray,
    halvings: Sequence[Halving],
) -> Plan[list[Start]]:
    """Return starts, best first, that split a cluster into its better and worse fitted halves.

    Series are ranked by ``loglike`` per observed value. A model without an M-step gets no starts.
    """
    if not likelihood.has_free_matrices:
        return []
    per_value = loglike / np.maximum((~np.isnan(sample.endog)).sum(axis=(1, 2)), 1)[:, None]
    candidates = []
    for labels, cluster, dropped in halvings:
        members = np.flatnonzero(labels == cluster)
        if len(members) < 2:
            continue
        kept = [k for k in range(len(clusters)) if k != dropped]
        new = np.searchsorted(kept, labels)
        new[members[np.argsort(per_value[members, cluster])[: len(members) // 2]]] = len(kept)
        candidates.append(([clusters[k] for k in (*kept, cluster)], new))
    return (yield from adapt_starts("halved cluster", likelihood, sample, candidates, _STEPS_APART))


def adapt_starts(
    kind: str,
    likelihood: Likelihood,
    sample: Sample,
    candidates: Sequence[tuple[Sequence[Blocks], np.ndarray]],
    steps: int,
) -> Plan[list[Start]]:
    """Fit each candidate briefly with its labels held, and return them as starts, best first."""
    starts, stores = [], []
    for clusters, labels in candidates:
        sizes = np.bincount(labels, minlength=len(clusters)) + HALF_A_SERIES
        starts.append(Start(kind, assemble(likelihood, clusters, sizes)))
        stores.append(MemoryStore(replace(sample.arrays, label=labels)))
    attempts = yield from begin_runs(likelihood.on(sample.arrays), starts, steps, TOLERANCE, stores)
    return [Start(kind, one.run.params) for one in sorted(attempts, key=lambda one: one.rank)]
