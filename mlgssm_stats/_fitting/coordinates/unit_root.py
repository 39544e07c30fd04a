"""Coordinates in which the largest root that fixed levels allow is an ordinary point.

A stationary state's variance grows without bound as a root nears 1, and that keeps a fit away. But
fixed levels absorb that variance, so the maximum may lie at the limit c. The gap det(c I - A) is
zero there, and is linear in each entry of A. So one entry is set to make the gap a square.
A drift F is treated as the transition I + d F, for the median time d between visits.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._common.linalg import solve, tr
from ..._likelihood.likelihood import Likelihood
from ..._model.coordinates import Change, Linear
from ..._model.evaluation import Evaluation
from ..._model.terms.dynamics import RootMatrix
from ..._model.terms.series_effects import AT_LARGEST_ROOT, LARGEST_ROOT

_NEAR = 0.9  # a smaller root needs no fold for one round of steps
_BESIDE = 1e-9  # an offset from the limit, so that the gap's gradient can use an inverse


class Fold(Change):
    """A change of one transition matrix that reflects its largest root at the upper limit.

    The matrix has the positions ``index`` in the parameter set ``at`` of a stack. ``frame``, with
    shape (n, n, coordinates), is its derivative in the coordinates.
    """

    def __init__(
        self,
        matrix: RootMatrix,
        at: tuple[int, ...],
        index: np.ndarray,
        A: np.ndarray,
        root: float,
        frame: np.ndarray,
    ) -> None:
        self.matrix = matrix
        self.of_set: Any = (..., *at, slice(None))
        self.index = index
        self.limit = max(LARGEST_ROOT, root)
        self.is_at_limit = self.limit - root < AT_LARGEST_ROOT
        self.start = self._gap(A)
        moves = self._gradient(A)[..., None] * frame
        sizes = np.linalg.norm(moves, axis=2)
        self.involved = index[sizes > 0]
        self.inward = self._gradient(A)[sizes > 0]  # a change in those entries that lowers the root
        self.entry: Any = (..., *np.unravel_index(sizes.argmax(), sizes.shape))
        self.root_of_gap = np.sqrt(np.maximum(self.start, 0))
        self.rate = 1 / (2 * np.sqrt(self.root_of_gap**2 + np.linalg.norm(moves.sum(axis=(0, 1)))))

    def hold(self) -> None:
        """Keep the transition's largest root at its present value, whatever the coordinates."""
        self.rate = 0.0

    def _gap(self, A: np.ndarray) -> np.ndarray:
        return np.linalg.det(self.limit * np.eye(len(self.index)) - A)

    def _gradient(self, A: np.ndarray) -> np.ndarray:
        identity = np.broadcast_to(np.eye(len(self.index)), A.shape)
        difference = (self.limit + _BESIDE) * identity - A
        return -np.linalg.det(difference)[..., None, None] * tr(solve(difference, identity))

    def _fold(self, A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the folded transition, and the derivative of its gap in the gap of ``A``."""
        gap = self._gap(A)
        root = self.root_of_gap + self.rate * (gap - self.start)
        folded = A.copy()
        folded[self.entry] += (root**2 - gap) / self._gradient(A)[self.entry]
        return folded, 2 * root * self.rate

    def params(self, values: np.ndarray) -> np.ndarray:
        params = values.copy()
        folded = self._fold(self.matrix.as_step(values[self.of_set][..., self.index]))[0]
        params[self.of_set][..., self.index] = self.matrix.from_step(folded)
        return params

    def backpropagate(self, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        A = self.matrix.as_step(values[self.of_set][..., self.index])
        folded, slope = self._fold(A)
        after = self._gradient(folded)
        of_gap = score[self.of_set][..., self.index[self.entry]] / after[self.entry]
        gradient = score.copy()
        change = slope[..., None, None] * self._gradient(A) - after
        gradient[self.of_set][..., self.index] += of_gap[..., None, None] * change
        return gradient


def choose_folds(
    likelihood: Likelihood, origin: Evaluation, coefficients: Sequence[Linear]
) -> list[Fold]:
    """Return a ``Fold`` for each transition with a real root near 1 that is free to move."""
    limit, layout = likelihood.structure.largest_root, likelihood.layout
    matrix = likelihood.structure.dynamics.root_matrix
    if not (limit < 1 and matrix.name in layout.index and coefficients):
        return []
    (linear,) = coefficients
    folds = []
    for index in np.unique(layout.index[matrix.name], axis=0):  # a shared one, once
        entries = (linear.index == index[..., None]).astype(float)
        entries = entries.reshape(*index.shape, *[1] * len(origin.lead), -1)
        frames = linear.frame.times(entries, transposed=True) * (matrix.gap or 1)
        for at in np.ndindex(origin.lead):
            A = matrix.as_step(origin.params[at][index])
            frame = frames[(slice(None), slice(None), *at)]
            roots = np.linalg.eigvals(A)
            largest = roots.real[roots.imag == 0].max(initial=0)
            if largest > _NEAR and frame.any():
                folds.append(Fold(matrix, at, index, A, largest, frame))
    return folds
