"""Starts that put a few of the worst fitted series in a separate cluster.

Where the clusters share their variances, a few extreme series may gain more from a separate mean
than a large group gains from being split. Starts from k-means seldom lead there, and neither do
moves of one series at a time.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from ..._likelihood.likelihood import Likelihood
from ..._model.variances import any_shared, variance_blocks
from ..run import Start
from ..schedule import Plan
from ..starts.sample import Sample
from .halving import adapt_starts
from .regrouping import by_dispensability

_KIND = "worst fitted series"
_MANY_COEFFICIENTS = 6  # with fewer, the usual starts find groups of extreme series
_FAR_WORSE = 10.0  # than the median series, in standard deviations of a log-likelihood
_CANDIDATES = 6  # series, of which each pair is tried
_STEPS_APART = 2  # with the partition held, in which the new cluster adapts to its series
_KEPT = 4  # starts


def worst_fitted_starts(
    likelihood: Likelihood, sample: Sample, params: np.ndarray
) -> Plan[list[Start]]:
    """Return starts that give the smallest or a dispensable cluster to a few badly fitted series.

    There are none unless some series are fitted far worse than the model allows.
    """
    if not _can_gain(likelihood):
        return []
    loglike = likelihood.memberships(params).loglike
    values = np.maximum((~np.isnan(sample.endog)).sum(axis=(1, 2)), 1)
    if not (np.isfinite(loglike).all() and _misfit(loglike.max(axis=1), values).max() > _FAR_WORSE):
        return []
    dispensable, without = by_dispensability(loglike)
    smallest = np.bincount(loglike.argmax(axis=1), minlength=len(dispensable)).argmin()
    clusters = likelihood.layout.by_cluster(params)
    candidates = []
    for dropped in (smallest, next(k for k in dispensable if k != smallest)):
        labels = without[dropped]
        misfit = _misfit(loglike[np.arange(len(labels)), labels], values)
        worst = np.argsort(-misfit, kind="stable")[:_CANDIDATES].tolist()
        for group in (*combinations(worst, 2), worst[:3]):
            new = labels.copy()
            new[list(group)] = dropped
            candidates.append((clusters, new))
    starts = yield from adapt_starts(_KIND, likelihood, sample, candidates, _STEPS_APART)
    return starts[:_KEPT]


def _can_gain(likelihood: Likelihood) -> bool:
    """Return whether EM applies, a variance is shared, and each mean has many coefficients."""
    layout = likelihood.layout
    unshared = np.count_nonzero(layout.owner[layout.positions("obs_coef", "time_effects")] == 1)
    is_shared = any_shared(variance_blocks(likelihood.structure.blocks))
    return bool(unshared >= _MANY_COEFFICIENTS) and is_shared and likelihood.has_free_matrices


def _misfit(loglike: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return how far each series' log-likelihood is below the median for its number of values.

    The unit is the standard deviation that normal errors would give the log-likelihood.
    """
    return (np.median(loglike / values) * values - loglike) / np.sqrt(values / 2)
