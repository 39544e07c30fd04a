"""Starts for a larger model from the fit of a smaller one, so that it can do no worse."""

from __future__ import annotations

import numpy as np

from ..._common.linalg import diagonal, tr
from ..._likelihood.likelihood import Likelihood
from ..._model.blocks import Block, Blocks, Kind, Role
from ..._model.structure import Structure
from ..run import Start
from ..schedule import Plan
from ..starts.partitions import all_but, split_starts
from ..starts.sample import Sample
from .halving import Halving, halving_starts
from .search import on_sample

EXACT = "smaller model"  # the kind of the start that equals the smaller model
_FAINT = 0.1  # loadings of an added state, relative to the forecast error
_ADDED_ROOTS = (-0.8, 0.9)
_HALVED = 6  # so many of the largest clusters are halved, and the best result is a start
_SPLITS = 2  # so many of the largest clusters are split into parts that start afresh


def nested_starts(
    small: Likelihood, params: np.ndarray, large: Likelihood, rng: np.random.Generator
) -> Plan[list[Start]]:
    """Return starts for a larger model: a smaller fit embedded exactly, and variations on it."""
    blocks, pack = small.layout.unpack(params), large.layout.pack
    if large.structure.k_states > small.structure.k_states:
        # States that do nothing need free loadings, and have no reported basis.
        if large.needs_basis or "design" not in large.layout.blocks:
            return []
        matrices = small.structure.dynamic_matrices(blocks)
        C = matrices["design"]
        noise = matrices["obs_cov"] + (not small.structure.family.has_noise)  # 1 on a link's scale
        error = np.sqrt(diagonal(C @ matrices["state_cov"] @ tr(C) + noise))
        blocks = matrices | blocks
        return [
            Start(EXACT, pack(_more_states(blocks, large.structure, rng, 0 * error))),
            Start("added state", pack(_more_states(blocks, large.structure, rng, _FAINT * error))),
        ]
    added = large.structure.k_clusters - small.structure.k_clusters
    exact = Start(EXACT, pack(_more_clusters(small, blocks, added)))
    splits = (yield from _splits(small, params, large, rng)) if added == 1 else []
    return [exact, *splits]


def _splits(
    small: Likelihood, params: np.ndarray, large: Likelihood, rng: np.random.Generator
) -> Plan[list[Start]]:
    """Return starts with one more cluster, made by splitting the largest clusters of a fit."""
    sampled = on_sample(small)
    sample = Sample(sampled)
    loglike, _, posterior = sampled.memberships(params)
    labels, clusters = posterior.argmax(axis=1), small.layout.by_cluster(params)
    by_size = np.argsort(-np.bincount(labels), kind="stable")
    halvings = [Halving(labels, cluster) for cluster in by_size[:_HALVED]]
    starts = (yield from halving_starts(large, sample, clusters, loglike, halvings))[:1]
    for split in by_size[:_SPLITS]:
        starts += split_starts("split", large, sample, all_but(clusters, split), labels, split, rng)
    return starts


def _more_clusters(small: Likelihood, blocks: Blocks, added: int) -> Blocks:
    """Add copies of cluster 0 to a mixture, dividing its probability among them."""
    K = small.structure.k_clusters
    originals = np.r_[:K, np.zeros(added, dtype=int)]
    new = {name: value[originals] for name, value in blocks.items()}
    copies = np.flatnonzero(originals == 0)
    return new | small.structure.mixing.share_out(new, copies, small.summary)


def _more_states(
    blocks: Blocks, large: Structure, rng: np.random.Generator, size: np.ndarray
) -> Blocks:
    """Add independent states, with random loadings of the ``size`` (K, p) of each variable."""
    K, p, old = blocks["design"].shape
    added = large.k_states - old
    new = {block.name: _padded(block, K, blocks.get(block.name)) for block in large.blocks}
    roots = rng.uniform(*_ADDED_ROOTS, (K, added, 1))
    matrix = large.dynamics.root_matrix
    new[matrix.name][:, old:, old:] = matrix.from_step(roots * np.eye(added))
    new["design"][..., old:] = size[..., None] * rng.normal(size=(K, p, added))
    return new


def _padded(block: Block, k_clusters: int, value: np.ndarray | None) -> np.ndarray:
    """Pad a block with zeros to a larger model's shape, giving added states unit variance."""
    padded = np.zeros((k_clusters, *block.shape))
    if block.kind is Kind.COVARIANCE and Role.STATE in block.roles:
        padded[...] = block.unit * np.eye(block.shape[0])
    if value is not None:  # a model without states has no first state
        padded[tuple(slice(size) for size in value.shape)] = value
    return padded
