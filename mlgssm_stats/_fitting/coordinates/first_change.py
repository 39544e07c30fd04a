"""Coordinates in which a root can pass through 1 under fixed levels and a free first state.

A series' level absorbs the part of its first state x that does not decay, so the data determine
only the first change (A - I) x. As a root nears 1, the moments of x must therefore grow without
bound, and no optimiser gets to the other side. These coordinates hold the first change instead.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._common.linalg import inverse_less_identity, tr
from ..._likelihood.likelihood import Likelihood
from ..._model.blocks import Kind
from ..._model.coordinates import Change
from ..._model.evaluation import Evaluation
from .drift import UNIT_ROOT


class FirstChange(Change):
    """The first state is multiplied by M = (A - I)^-1 (A0 - I), where A0 is the origin's A."""

    def __init__(
        self, origin: Evaluation, positions: np.ndarray, moments: list[np.ndarray]
    ) -> None:
        """Take the positions of A, and of the first state's covariance and coefficients."""
        self.positions, self.moments = positions, moments
        self.transition = origin.matrices["transition"]
        self.cov_positions = origin.layout.index["initial_cov"]

    def _factors(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (A - I)^-1 and M."""
        A = np.where(self.positions >= 0, values[..., self.positions], self.transition)
        inverse = inverse_less_identity(A)
        return inverse, inverse @ (self.transition - np.eye(A.shape[-1]))

    def _each(self, M: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
        """Yield each block's positions and M, once if shared, and whether it is the covariance."""
        for at in self.moments:
            count = 1 if (at == at[0]).all() else len(at)
            yield at[:count], M[..., :count, :, :], at is self.cov_positions

    def params(self, values: np.ndarray) -> np.ndarray:
        params = values.copy()
        for at, M, is_cov in self._each(self._factors(values)[1]):
            params[..., at] = M @ values[..., at] @ tr(M) if is_cov else M @ values[..., at]
        return params

    def backpropagate(self, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        inverse, whole = self._factors(values)
        gradient, of_factor = score.copy(), np.zeros((*score.shape[:-1], *self.positions.shape))
        for at, M, is_cov in self._each(whole):
            if is_cov:  # an entry off the diagonal stands for two
                times = 2 - np.eye(at.shape[-1])
                of_block = score[..., at] / times @ M
                gradient[..., at] = tr(M) @ of_block * times
                of_factor[..., : len(at), :, :] += 2 * of_block @ values[..., at]
            else:
                gradient[..., at] = tr(M) @ score[..., at]
                of_factor[..., : len(at), :, :] += score[..., at] @ tr(values[..., at])
        of_transition, is_param = -tr(inverse) @ of_factor @ tr(whole), self.positions >= 0
        np.add.at(gradient.T, self.positions[is_param], of_transition[..., is_param].T)
        return gradient


def choose_first_change(
    likelihood: Likelihood, origin: Evaluation, free: np.ndarray
) -> FirstChange | None:
    """Return the change of parameters that holds the first change, or None if it is not needed."""
    structure, index = likelihood.structure, likelihood.layout.index
    blocks = [
        block
        for block in structure.first_state.known_by_change
        if block.name in index and free[index[block.name]].all()
    ]
    positions = structure.dynamics.transition_positions(likelihood.layout)
    if not blocks or positions is None:
        return None
    roots = np.linalg.eigvals(np.nan_to_num(origin.matrices["transition"]))
    if np.abs(roots - 1).min() < UNIT_ROOT:
        return None
    moments = []
    for block in blocks:
        at = index[block.name]
        # A shared block can follow only a transition that is shared too.
        if (positions == positions[0]).all() or not likelihood.layout.blocks[block.name].shared:
            moments.append(at if block.kind is Kind.COVARIANCE else at.reshape(*at.shape[:2], -1))
    return FirstChange(origin, positions, moments)
