"""Starts for a larger model from the fit of a smaller one, so that it can do no worse."""

from __future__ import annotations

import numpy as np

from .parameters import Blocks
from .problem import Problem
from .search import sample_problem
from .starts import Start, split_start
from .views import Sample

EXACT = "smaller model"


def nested_starts(
    small: Problem, params: np.ndarray, large: Problem, rng: np.random.Generator
) -> list[Start]:
    """The smaller model itself, written as the larger; then variations that use the added room."""
    blocks = small.spec.layout.unpack(params)
    if large.spec.k_states > small.spec.k_states:
        if large.needs_basis:  # which states that do nothing do not have
            return []
        return [
            (kind, large.spec.layout.pack(_more_states(blocks, large.spec.k_states, rng, size)))
            for kind, size in ((EXACT, 0.0), ("added state", 0.1))
        ]

    added = large.spec.k_clusters - small.spec.k_clusters
    starts = [(EXACT, large.spec.layout.pack(_more_clusters(small, blocks, added)))]
    local = sample_problem(small)
    sample = Sample(local.source.shard.arrays, large.spec, large.profile.scale)
    labels = local.memberships(params).posterior.argmax(axis=1)
    for split in np.argsort(-np.bincount(labels), kind="stable")[: 2 if added == 1 else 0]:
        keep = [k for k in range(small.spec.k_clusters) if k != split]
        start = split_start(large, sample, blocks, labels, keep, split, rng)
        starts += [] if start is None else [("split", start)]
    return starts


def _more_clusters(small: Problem, blocks: Blocks, added: int) -> Blocks:
    """Copies of cluster 0, which share out its probability."""
    K = small.spec.k_clusters
    new = {name: value[[*range(K), *[0] * added]] for name, value in blocks.items()}
    copies = np.r_[0, K : K + added]
    if "weights" in new:
        new["weights"][copies] /= added + 1
    else:
        new["membership_coef"][1:K] += np.log(added + 1) * small.profile.membership_constant
    return new


def _more_states(blocks: Blocks, n: int, rng: np.random.Generator, size: float) -> Blocks:
    """Further states, which reach the data with loadings of this size beside the forecast error."""
    K, p, old = blocks["design"].shape
    new = dict(blocks)
    for name in {"transition", "state_cov", "initial_cov"} & set(blocks):
        new[name] = np.tile(np.eye(n), (K, 1, 1))
        new[name][:, :old, :old] = blocks[name]
    new["transition"][:, old:, old:] *= rng.uniform(-0.8, 0.9, (K, n - old, 1))
    C = blocks["design"]
    error = np.sqrt(
        (C @ blocks["state_cov"] @ C.swapaxes(1, 2) + blocks["obs_cov"]).diagonal(0, 1, 2)
    )
    new["design"] = np.concatenate(
        [C, size * error[..., None] * rng.normal(size=(K, p, n - old))], axis=2
    )
    for name in {"initial_mean", "state_coef"} & set(blocks):
        new[name] = np.concatenate(
            [blocks[name], np.zeros((K, n - old, *blocks[name].shape[2:]))], axis=1
        )
    return new
