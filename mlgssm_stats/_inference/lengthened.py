"""The precision of a fit's estimates, for a vector that also has time effects of later periods."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .._estimation.problem import Problem
from .covariance import Covariance
from .identification import Identification
from .inference import Inference


class Lengthened(Inference):
    """The added entries were not estimated, so they count as fixed."""

    def __init__(self, original: Inference, problem: Problem, params: np.ndarray) -> None:
        # A copy, since sharing the results' problem would say that these data were the ones fitted.
        super().__init__(replace(problem), params, params, original.cov_type)
        self.original = original
        self.at = places(original.problem, problem)

    def _pad(self, values: np.ndarray, filler: Any) -> np.ndarray:
        padded = np.full((len(self.params), *values.shape[1:]), filler, dtype=values.dtype)
        padded[self.at] = values
        return padded

    @cached_property
    def identification(self) -> Identification:
        old = self.original.identification
        generic, null = self._pad(old.generic, 0), self._pad(old.null, 0)
        return replace(old, generic=generic, null=null, scale=self._pad(old.scale, 1))

    @cached_property
    def covariance(self) -> Covariance:
        old = self.original.covariance
        matrix, flat = self._pad(self._pad(old.matrix, 0).T, 0), self._pad(old.flat, 0)
        status, on_boundary = self._pad(old.status, "fixed"), self._pad(old.on_boundary, False)
        return replace(old, matrix=matrix, flat=flat, status=status, on_boundary=on_boundary)

    @cached_property
    def path_counts(self) -> np.ndarray:
        """The added effects are given, and count as known."""
        counts = self.original.path_counts
        added = len(self.problem.spec.period_names) - counts.shape[1]
        return np.pad(counts, [(0, 0), (0, added), (0, 0)], constant_values=1)


def places(old: Problem, new: Problem) -> np.ndarray:
    """Where each parameter of a problem stands in the same problem on a longer calendar."""
    position = {name: at for at, name in enumerate(new.spec.layout.names)}
    return np.array([position[name] for name in old.spec.layout.names])
