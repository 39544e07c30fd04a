"""Starts for clusters that share much: series that depart alike from the fit of one cluster.

Such clusters may differ in little that shows in the views, and one cluster repeated is a saddle
that draws most runs. But a series' score under that fit says which way it pulls the parameters
that clusters may differ in. Where the shared variances can take up the spread of those pulls, as
random effects do, a further cluster shows only as a long tail.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common.linalg import whitener
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.scores import series_scores
from ..._model.layout import SHARED
from ..._model.terms.mixing import Weights
from ..optimiser import few_steps
from ..run import Start
from .features import k_means
from .partitions import assemble, make_starts
from .sample import Sample

_POOLED_STEPS = 20
_STEPS_APART = 4  # with the partition held, by which the copies of the pooled fit come apart
_TAILS = (0.05, 0.3)  # the share of the series that a tail takes
_TURNS = 3  # of a direction towards the longest tail
_RIDGE = 1e-2  # keeps directions in which hardly any series pulls from counting as much as others
_ROUGHLY = 1e-3  # log-likelihood


def departure_starts(
    likelihood: Likelihood, sample: Sample, count: int, rng: np.random.Generator
) -> list[Start]:
    """None unless there are several clusters that share something, and differ in something."""
    structure, K = likelihood.structure, likelihood.structure.k_clusters
    if not (count and structure.shared and K > 1):
        return []
    one = replace(structure, k_clusters=1, mixing=Weights())
    pooled = replace(likelihood, structure=one, fixed={}).on(replace(sample.arrays, label=None))
    params = few_steps(
        pooled, next(make_starts(pooled, sample, rng)).params, _POOLED_STEPS, _ROUGHLY
    )
    pulls = _pulls(pooled, params)
    if not (pulls.size and np.isfinite(pulls).all()):
        return []

    copies = one.layout.by_cluster(params) * K
    starts = []
    for number in range(count):
        by_tails = number % 4 > 0
        labels = _tails(pulls, K, rng) if by_tails else k_means(pulls, K, rng, tries=2)
        held = replace(likelihood, fixed={}).with_labels(labels)
        together = assemble(held, copies, np.bincount(labels))
        apart = few_steps(held, together, _STEPS_APART, _ROUGHLY)
        starts.append(Start("tail of the scores" if by_tails else "scores", apart))
    return starts


def _pulls(pooled: Likelihood, params: np.ndarray) -> np.ndarray:
    """(series, parameters that are not shared) the scores, centred and made uncorrelated."""
    layout = pooled.layout
    is_own = pooled.free(pooled.needs_basis) & (layout.owner != SHARED)
    is_own[layout.positions("weights")] = False
    with np.errstate(all="ignore"):
        scores = series_scores(pooled, params)[:, is_own]
        scores /= pooled.store.gather().weight_or_ones[:, None]
        scores = np.nan_to_num(scores - scores.mean(axis=0), posinf=0, neginf=0)
        return scores @ whitener(scores.T @ scores / len(scores), _RIDGE)


def _tails(pulls: np.ndarray, k_clusters: int, rng: np.random.Generator) -> np.ndarray:
    """Labels: each cluster but the first takes a tail of what the earlier ones have left."""
    labels = np.zeros(len(pulls), dtype=int)
    for k in range(1, k_clusters):
        left = np.flatnonzero(labels == 0)
        rows = pulls[left] - pulls[left].mean(axis=0)
        direction = rng.normal(size=rows.shape[1])
        for _ in range(rng.integers(_TURNS + 1)):  # power iterations on the third moments
            direction = (rows @ direction) ** 2 @ rows
            direction /= np.linalg.norm(direction) or 1
        size = int(np.clip(rng.uniform(*_TAILS) * len(left), 1, len(left) - (k_clusters - k)))
        labels[left[np.argsort(rows @ direction)[-size:]]] = k
    return labels
