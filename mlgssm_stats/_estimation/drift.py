"""Coordinates in which a root can pass through 1 in a model with a constant.

A series that drifts has mean d + C A^t mu with a root near 1, d near minus infinity and mu near
plus infinity, and its maximum often lies beyond, where both have changed sign. No optimiser gets
there. In terms of the first level d + C mu and the first drift (A - I) mu, the same place is an
ordinary one. A linear trend takes the argument one difference further.
"""

from __future__ import annotations

import numpy as np

from .linalg import inverse_less_identity, outer, tr
from .problem import Point, Problem


class Drift:
    """For an estimated first state. The drift takes the place of mu in ``params``.

    ``terms`` is (1 or 2, regressors): the combinations that make 1, and the time since entry.
    """

    def __init__(self, point: Point, terms: np.ndarray) -> None:
        self.index, self.terms = point.spec.layout.index, terms
        self.positions = self.index["initial_mean"]
        A, C = point.blocks["transition"], point.blocks["design"]
        differences = [point.blocks["initial_mean"][..., None]]
        for _ in terms:
            differences.append((A - np.eye(A.shape[1])) @ differences[-1])
        # What the regressors take out of the state, (K, n, regressors).
        self.centre = np.concatenate(differences[:-1], axis=2) @ terms
        self.anchor = point.params.copy()
        self.anchor[self.index["obs_coef"]] += C @ self.centre
        self.anchor[self.positions] = differences[-1][..., 0]

    def _undo(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(A - I)^-1, and mu with its differences but the last, (K, n, terms)."""
        inverse = inverse_less_identity(values[self.index["transition"]])
        differences = [values[self.positions][..., None]]
        for _ in self.terms:
            differences.insert(0, inverse @ differences[0])
        return inverse, np.concatenate(differences[:-1], axis=2)

    def params(self, values: np.ndarray) -> np.ndarray:
        params, differences = values.copy(), self._undo(values)[1]
        params[self.positions] = differences[..., 0]
        params[self.index["obs_coef"]] -= values[self.index["design"]] @ differences @ self.terms
        return params

    def pull(self, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        inverse, differences = self._undo(values)
        pulled, of_terms = score.copy(), score[self.index["obs_coef"]] @ self.terms.T
        pulled[self.index["design"]] -= of_terms @ tr(differences)
        direct = tr(values[self.index["design"]]) @ of_terms
        carried = score[self.positions]
        for j in range(len(self.terms)):
            carried = (tr(inverse) @ (carried - direct[..., j])[..., None])[..., 0]
            pulled[self.index["transition"]] -= outer(carried, differences[..., j])
        pulled[self.positions] = carried
        return pulled


class DiffuseDrift:
    """For one variable with a diffuse first state, which has no mu.

    The constant is ``level + drift / det(I - A)``, and the drift takes its place in ``params``.
    """

    def __init__(self, point: Point, terms: np.ndarray, state_mean: np.ndarray) -> None:
        index, column = point.spec.layout.index, np.abs(terms[0]).argmax()
        self.terms, self.unit = terms, terms[0, column]
        self.constant, self.last_row = index["obs_coef"][:, 0, column], index["transition"][:, -1]
        self.positions = np.full(self.last_row.shape, -1)
        self.positions[:, -1] = self.constant
        self.centre = np.broadcast_to(state_mean[:, None, None], (*self.last_row.shape, 1)) * terms
        self.level = point.params[self.constant] + state_mean * self.unit
        self.anchor = point.params.copy()
        self.anchor[self.constant] = -state_mean * self._gap(point.params)

    def _gap(self, values: np.ndarray) -> np.ndarray:
        """det(I - A), in the reported basis."""
        return 1 - values[self.last_row].sum(axis=1)

    def params(self, values: np.ndarray) -> np.ndarray:
        params = values.copy()
        params[self.constant] = self.level + self.unit * values[self.constant] / self._gap(values)
        return params

    def pull(self, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        pulled, gap = score.copy(), self._gap(values)
        pulled[self.constant] *= self.unit / gap
        pulled[self.last_row] += (pulled[self.constant] * values[self.constant] / gap)[:, None]
        return pulled


def drift_of(
    problem: Problem, point: Point, free: np.ndarray, moments: np.ndarray
) -> Drift | DiffuseDrift | None:
    """The coordinates that suit the model, if any; ``moments`` are the observation equation's."""
    spec, index, terms = problem.spec, problem.spec.layout.index, problem.polynomial_terms
    if spec.component or spec.stationary or not len(terms):
        return None
    used = index["obs_coef"][..., terms.any(axis=0)]
    is_shared = spec.k_clusters > 1 and (used[0] == used[-1]).any()
    if (
        is_shared
        or not free[used].all()
        or np.abs(np.linalg.eigvals(point.blocks["transition"]) - 1).min() < 1e-9
    ):
        return None
    if "initial_mean" in index:
        return Drift(point, terms) if free[index["initial_mean"]].all() else None
    if spec.k_endog > 1 or np.count_nonzero(terms[0]) > 1 or free[index["design"]].any():
        return None
    state_mean = moments[:, 0, spec.k_states :] @ terms[0] / np.maximum(point.stats.periods, 1e-9)
    return DiffuseDrift(point, terms[:1], state_mean)
