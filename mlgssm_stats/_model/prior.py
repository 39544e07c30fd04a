"""Each series' prior probabilities of the clusters, from the mixing term and any known label."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.arrays import UNKNOWN, PanelArrays
from .terms.mixing import log_prior


class Prior(NamedTuple):
    """The prior over clusters: the mixing term's log odds, and how known labels are treated."""

    log_odds: np.ndarray  # from ``Mixing.log_odds``
    # Each series takes the cluster that fits it best, and the log odds play no part.
    classifies: bool = False
    heeds_labels: bool = True
    set_axes: int = 0  # leading axes of the log odds, which run over parameter sets

    @property
    def is_logit(self) -> bool:
        return self.log_odds.ndim - self.set_axes == 2

    @classmethod
    def certain(cls, cluster: int, k_clusters: int) -> Prior:
        """Return a prior that puts every series in one cluster, whatever its label."""
        return cls(_only(np.array(cluster), k_clusters), heeds_labels=False)

    def of(self, arrays: PanelArrays, series: np.ndarray) -> np.ndarray:
        """Return the log prior probabilities (..., series, K). A label makes other clusters -inf.

        So the likelihood of a labelled series is the joint density of its label and its values.
        """
        if self.is_logit:
            values = log_prior(self.log_odds, arrays.membership[series])
        else:
            values = self.log_odds[..., None, :].repeat(len(series), axis=-2)
        values = self.in_likelihood(values)
        if arrays.label is None or not self.heeds_labels:
            return values
        label = arrays.label[series]
        return np.where(label[:, None] == UNKNOWN, values, values + _only(label, values.shape[-1]))

    def in_likelihood(self, log_prior: np.ndarray) -> np.ndarray:
        """Return the log priors as they enter the likelihood, which in a classification is as 0."""
        return np.zeros(log_prior.shape) if self.classifies else log_prior

    def combine(self, joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each series' log-likelihood and posterior, from joint log densities (..., K)."""
        if self.classifies:
            return joint.max(axis=-1), np.eye(joint.shape[-1])[joint.argmax(axis=-1)]
        total = np.logaddexp.reduce(joint, axis=-1)
        return total, np.exp(joint - total[..., None])

    def given(self, arrays: PanelArrays, series: np.ndarray, loglike: np.ndarray) -> np.ndarray:
        """Return log priors that, under classification, put each series in its best cluster."""
        values = self.of(arrays, series)
        if not self.classifies:
            return values
        return _only((values + loglike).argmax(axis=1), values.shape[-1])


def _only(clusters: np.ndarray, k_clusters: int) -> np.ndarray:
    """Return log probabilities that are 0 for the given clusters and -inf for all others."""
    return np.where(clusters[..., None] == np.arange(k_clusters), 0.0, -np.inf)
