"""Starts for clusters that share parameters, from the series' scores under a one-cluster fit.

Such clusters may hardly differ in the usual features, and one cluster repeated is a saddle that
attracts most runs. But a series' score under that fit shows how it would change the parameters that
are not shared. Where shared variances can absorb the spread of the scores, as random effects do, a
further cluster shows only as a long tail.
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
_STEPS_APART = 4  # with the partition held, in which the copies of the pooled fit separate
_TAILS = (0.05, 0.3)  # the share of the series that a tail takes
_TURNS = 3  # the most power iterations that turn a direction towards the longest tail
_RIDGE = 1e-2  # keeps directions in which the scores hardly vary from counting as much as others
_TOLERANCE = 1e-3  # of log-likelihood


def score_starts(
    likelihood: Likelihood, sample: Sample, count: int, rng: np.random.Generator
) -> list[Start]:
    """Return starts that group series by their pooled scores, if some parameters are shared."""
    structure, K = likelihood.structure, likelihood.structure.k_clusters
    if not (count and structure.shared and K > 1):
        return []
    one = replace(structure, k_clusters=1, mixing=Weights())
    pooled = replace(likelihood, structure=one, fixed={}).on(replace(sample.arrays, label=None))
    params = few_steps(
        pooled, next(make_starts(pooled, sample, rng)).params, _POOLED_STEPS, _TOLERANCE
    )
    scores = _whitened_scores(pooled, params)
    if not (scores.size and np.isfinite(scores).all()):
        return []

    copies = one.layout.by_cluster(params) * K
    starts = []
    for number in range(count):
        by_tails = number % 4 > 0
        labels = _tails(scores, K, rng) if by_tails else k_means(scores, K, rng, tries=2)
        held = replace(likelihood, fixed={}).with_labels(labels)
        together = assemble(held, copies, np.bincount(labels))
        apart = few_steps(held, together, _STEPS_APART, _TOLERANCE)
        starts.append(Start("tail of the scores" if by_tails else "scores", apart))
    return starts


def _whitened_scores(pooled: Likelihood, params: np.ndarray) -> np.ndarray:
    """Return each series' centred and whitened scores for the free, unshared parameters."""
    layout = pooled.layout
    is_unshared = pooled.free(pooled.needs_basis) & (layout.owner != SHARED)
    is_unshared[layout.positions("weights")] = False
    with np.errstate(all="ignore"):
        scores = series_scores(pooled, params)[:, is_unshared]
        scores /= pooled.store.gather().weight_or_ones[:, None]
        scores = np.nan_to_num(scores - scores.mean(axis=0), posinf=0, neginf=0)
        return scores @ whitener(scores.T @ scores / len(scores), _RIDGE)


def _tails(scores: np.ndarray, k_clusters: int, rng: np.random.Generator) -> np.ndarray:
    """Return labels that give each cluster but the first a tail of the remaining series' scores."""
    labels = np.zeros(len(scores), dtype=int)
    for k in range(1, k_clusters):
        left = np.flatnonzero(labels == 0)
        rows = scores[left] - scores[left].mean(axis=0)
        direction = rng.normal(size=rows.shape[1])
        for _ in range(rng.integers(_TURNS + 1)):  # power iterations on the third moments
            direction = (rows @ direction) ** 2 @ rows
            direction /= np.linalg.norm(direction) or 1
        size = int(np.clip(rng.uniform(*_TAILS) * len(left), 1, len(left) - (k_clusters - k)))
        labels[left[np.argsort(rows @ direction)[-size:]]] = k
    return labels
