"""A mixture at given parameters on its panel, from which predictions and reports start."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._estimation.estep import Memberships
from .._estimation.health import Health, examine
from .._estimation.problem import Point, Problem
from .._panel import PanelIndex


class Fitted:
    """Whatever needs the data is computed on first use, and kept."""

    def __init__(self, problem: Problem, labels: PanelIndex, params: np.ndarray) -> None:
        self.problem, self.labels, self.params = problem, labels, params
        self.spec = problem.spec
        self.blocks = self.spec.layout.unpack(params)
        self.system = self.spec.system(self.blocks)

    @cached_property
    def _point(self) -> Point:
        return self.problem.evaluate(self.params, score=bool(self.spec.time_effects), floor=False)

    @cached_property
    def llf(self) -> float:
        return self._point.llf

    @cached_property
    def health(self) -> Health:
        return examine(self.problem, self._point)

    @cached_property
    def memberships(self) -> Memberships:
        return self.problem.memberships(self.params)

    @property
    def weights(self) -> np.ndarray:
        """With membership covariates, the mean of the series' prior probabilities."""
        if "weights" in self.blocks:
            return self.blocks["weights"]
        return np.exp(self.memberships.log_prior).mean(axis=0)

    def typical(self, cluster: int) -> np.ndarray:
        """The cluster's members, the most typical first.

        That is the one with the median log-likelihood among the members whose posterior is at least
        the members' median: neither a doubtful member, nor the calmest, nor an outlier.
        """
        loglike, _, posterior = self.memberships
        members = np.flatnonzero(posterior.argmax(axis=1) == cluster)
        if not len(members):
            return members
        own, sureness = loglike[members, cluster], posterior[members, cluster].round(3)
        doubtful = sureness < np.median(sureness)
        middle = np.sort(own[~doubtful])[np.count_nonzero(~doubtful) // 2]
        return members[np.lexsort((np.abs(own - middle), doubtful))]
