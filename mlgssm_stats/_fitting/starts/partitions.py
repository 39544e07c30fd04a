"""Starting values made by partitioning the series and starting one cluster from each part."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..._data.arrays import UNKNOWN
from ..._likelihood.likelihood import Likelihood
from ..._model.blocks import Blocks
from ..._model.structure import zeroed
from ..._model.term import StartData
from ..._model.validity import why_invalid
from ..run import Start
from .features import k_means
from .sample import Sample

HALF_A_SERIES = 0.5  # added to a cluster's size, so that no weight starts at zero
_KNOWN = "known labels"


def make_starts(
    likelihood: Likelihood, sample: Sample, rng: np.random.Generator
) -> Iterator[Start]:
    """Yield starts endlessly from k-means on each feature set, with more noise after one cycle."""
    K = likelihood.structure.k_clusters
    known = sample.arrays.label_or_unknown
    kinds = [*sample.feature_sets, "random"] if K > 1 else ["pooled"]
    if K > 1 and np.isin(np.arange(K), known).all():
        kinds = [_KNOWN, *kinds] if (known == UNKNOWN).any() else [_KNOWN]
    for number, kind in enumerate(itertools.cycle(kinds)):
        first_round = number < len(kinds)
        if kind == _KNOWN:
            labels = known
        elif kind in ("random", "pooled"):
            labels = rng.permutation(sample.size) % K
        else:
            labels = k_means(sample.feature_sets[kind], K, rng, tries=5 if first_round else 1)
        vary = number % 2 == 1 or not first_round
        yield Start(kind, partition_start(likelihood, sample, labels, rng, vary))


def correlation_starts(likelihood: Likelihood, sample: Sample) -> list[Start]:
    """Return a start that groups series which move together, if the model has time effects."""
    K, rng = likelihood.structure.k_clusters, np.random.default_rng(0)
    if K == 1 or (features := sample.comovements) is None:
        return []
    labels = k_means(features, K, rng, tries=10)
    return [Start("correlations", partition_start(likelihood, sample, labels, rng, vary=False))]


def partition_start(
    likelihood: Likelihood, sample: Sample, labels: np.ndarray, rng: np.random.Generator, vary: bool
) -> np.ndarray:
    """Return a start with each cluster estimated from its series, randomised if ``vary`` is set."""
    # Every cluster must have some series.
    parts = [np.flatnonzero(labels == k) for k in range(likelihood.structure.k_clusters)]
    clusters = [_start_cluster(likelihood, sample.part(part, rng, vary)) for part in parts]
    return assemble(likelihood, clusters, np.array([len(part) for part in parts]))


def _start_cluster(likelihood: Likelihood, part: StartData) -> Blocks:
    """Return one cluster's starting values, to which each term adds its blocks in turn."""
    cluster: Blocks = {}
    for term in likelihood.structure.terms:
        term.start(part, cluster)
    return cluster


def assemble(likelihood: Likelihood, clusters: Sequence[Blocks], sizes: np.ndarray) -> np.ndarray:
    """Pack the clusters' blocks and sizes into one vector, averaging the shared parameters."""
    structure = likelihood.structure
    weights = sizes / sizes.sum()
    blocks = {
        block.name: np.array([cluster[block.name] for cluster in clusters])
        for block in structure.blocks
        if not block.is_mixing
    }
    blocks |= structure.mixing.from_weights(weights, likelihood.summary)
    if likelihood.needs_basis:
        blocks = structure.to_basis(blocks) or blocks
    blocks = zeroed(blocks, likelihood.absorbed)
    pooled = {block.name: block.pooled(blocks[block.name], weights) for block in structure.blocks}
    if likelihood.needs_basis:
        pooled = structure.time_effects.to_basis(pooled)
    params = structure.layout.pack(pooled)
    if structure.shared and np.isfinite(params).all() and why_invalid(structure, params):
        # A mean of stable dynamics need not be stable. Those of the largest cluster are.
        names = blocks.keys() & structure.dynamics.block_names
        largest = {name: blocks[name][sizes.argmax()] for name in names}
        params = structure.layout.pack(pooled | largest)
    return params


def split_starts(
    kind: str,
    likelihood: Likelihood,
    sample: Sample,
    kept: dict[int, Blocks],
    labels: np.ndarray,
    split: int,
    rng: np.random.Generator,
    feature_set: str | None = None,
) -> list[Start]:
    """Return a start that keeps some clusters of a fit and splits another in two by k-means.

    The feature set is drawn at random unless given. The list is empty if members are too few.
    """
    members = np.flatnonzero(labels == split)
    if len(members) < 2:
        return []
    feature_set = feature_set or list(sample.feature_sets)[rng.integers(len(sample.feature_sets))]
    half = k_means(sample.feature_sets[feature_set][members], 2, rng, tries=2)
    parts = [members[half == 0], members[half == 1]]
    new = [_start_cluster(likelihood, sample.part(part, rng, vary=False)) for part in parts]
    sizes = [float(np.count_nonzero(labels == k)) + HALF_A_SERIES for k in kept]
    sizes += [len(part) for part in parts]
    return [Start(kind, assemble(likelihood, [*kept.values(), *new], np.array(sizes)))]


def all_but(clusters: Sequence[Blocks], *dropped: int) -> dict[int, Blocks]:
    return {k: cluster for k, cluster in enumerate(clusters) if k not in dropped}
