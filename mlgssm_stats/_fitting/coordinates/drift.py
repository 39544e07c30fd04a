"""Coordinates in which a root can pass through 1 in a model with a constant.

A series that drifts has mean d + C A^t mu with a root near 1, d near minus infinity and mu near
plus infinity, and its maximum often lies beyond, where both have changed sign. No optimiser gets
there. In terms of the first level d + C mu and the first drift (A - I) mu, the same place is an
ordinary one. A linear trend takes the argument one difference further.
"""

from __future__ import annotations

import numpy as np

from ..._common.linalg import TINY, inverse_less_identity, outer, tr
from ..._data.summary import PanelSummary
from ..._likelihood.likelihood import Likelihood
from ..._model.coordinates import Change
from ..._model.evaluation import Evaluation
from ..._model.regression import Regression
from ..._model.statistics import NO_DATA
from ..._model.structure import Structure

_EXACT = 1e-9  # relative error with which regressors count as making a constant or a trend
UNIT_ROOT = 1e-9  # with a root nearer than this to 1, A - I cannot be inverted


class Drift(Change):
    """A change of parameters after which the entries at ``positions`` hold the states' drift."""

    origin: np.ndarray  # the changed parameters at the point around which the coordinates are built
    positions: np.ndarray  # (K, n), or -1
    terms: np.ndarray  # (1 or 2, regressors) the combinations that make 1, and the time since entry
    mean_path: np.ndarray  # (K, n, regressors) the part of the state that the regressors explain

    def regressions(self, obs: Regression, state: Regression) -> tuple[Regression, Regression]:
        """Rewrite both equations' regressions with the state measured from its mean path.

        The drift is then one more coefficient of the state equation, on the last of the terms.
        """
        n, last = self.positions.shape[1], self.terms[-1]
        shear = np.zeros(obs.moments.shape) + np.eye(obs.moments.shape[-1])
        shear[..., :n, n:] = -self.mean_path
        H = shear @ obs.moments @ tr(shear)
        size = state.moments.shape[-1]
        wider = np.zeros((*H.shape[:-2], size + 1, size + 1))
        wider[..., n:size, n:size] = state.moments[..., n:, n:]
        wider[..., :n, :n] = H[..., :n, :n]
        wider[..., -1, -1] = H[..., n:, n:] @ last @ last
        wider[..., :n, -1] = wider[..., -1, :n] = H[..., :n, n:] @ last
        obs_index = np.where(np.isin(obs.positions, self.positions), -1, obs.positions)
        state_index = np.concatenate([state.positions, self.positions[..., None]], axis=2)
        return (
            obs._replace(positions=obs_index, moments=H),
            state._replace(positions=state_index, moments=wider),
        )


class _EstimatedDrift(Drift):
    """The change to level and drift for an estimated first state. The drift replaces its mean."""

    def __init__(self, point: Evaluation, terms: np.ndarray) -> None:
        self.index = point.layout.index
        self.terms = terms
        self.positions = self.index["initial_mean"]
        A, C = point.blocks["transition"], point.blocks["design"]
        differences = [point.blocks["initial_mean"][..., None]]
        for _ in terms:
            differences.append((A - np.eye(A.shape[-1])) @ differences[-1])
        self.mean_path = np.concatenate(differences[:-1], axis=-1) @ terms
        self.origin = point.params.copy()
        self.origin[..., self.index["obs_coef"]] += C @ self.mean_path
        self.origin[..., self.positions] = differences[-1][..., 0]

    def _undo(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (A - I)^-1, and the initial mean with its lower differences, as (K, n, terms)."""
        inverse = inverse_less_identity(values.take(self.index["transition"], axis=-1))
        differences = [values[..., self.positions][..., None]]
        for _ in self.terms:
            differences.insert(0, inverse @ differences[0])
        return inverse, np.concatenate(differences[:-1], axis=-1)

    def params(self, values: np.ndarray) -> np.ndarray:
        _, differences = self._undo(values)
        params = values.copy()
        params[..., self.positions] = differences[..., 0]
        params[..., self.index["obs_coef"]] -= (
            values[..., self.index["design"]] @ differences @ self.terms
        )
        return params

    def backpropagate(self, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        inverse, differences = self._undo(values)
        of_terms = score[..., self.index["obs_coef"]] @ self.terms.T
        gradient = score.copy()
        _add_at(gradient, self.index["design"], -of_terms @ tr(differences))
        direct = tr(values[..., self.index["design"]]) @ of_terms
        carried = score[..., self.positions]
        for j in range(len(self.terms)):
            carried = (tr(inverse) @ (carried - direct[..., j])[..., None])[..., 0]
            _add_at(gradient, self.index["transition"], -outer(carried, differences[..., j]))
        gradient[..., self.positions] = carried
        return gradient


class _DiffuseDrift(Drift):
    """The change to level and drift for one variable with a diffuse first state, without a mean.

    The constant is ``level + drift / det(I - A)``, and the drift takes its place.
    """

    def __init__(self, point: Evaluation, terms: np.ndarray, state_mean: np.ndarray) -> None:
        index = point.layout.index
        column = np.abs(terms[0]).argmax()
        self.terms = terms
        self.unit = terms[0, column]
        self.constant = index["obs_coef"][:, 0, column]
        self.last_row = index["transition"][:, -1]
        self.positions = np.full(self.last_row.shape, -1)
        self.positions[:, -1] = self.constant
        states = state_mean[..., None, None] * np.ones((self.last_row.shape[1], 1))
        self.mean_path = states * terms
        self.level = point.params[..., self.constant] + state_mean * self.unit
        self.origin = point.params.copy()
        self.origin[..., self.constant] = -state_mean * self._gap(point.params)

    def _gap(self, values: np.ndarray) -> np.ndarray:
        """Return det(I - A) for a transition A in the reported basis."""
        return 1 - values[..., self.last_row].sum(axis=-1)

    def params(self, values: np.ndarray) -> np.ndarray:
        params = values.copy()
        drift = values[..., self.constant]
        params[..., self.constant] = self.level + self.unit * drift / self._gap(values)
        return params

    def backpropagate(self, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        gap = self._gap(values)
        gradient = score.copy()
        gradient[..., self.constant] *= self.unit / gap
        of_gap = gradient[..., self.constant] * values[..., self.constant] / gap
        _add_at(gradient, self.last_row[:, None], of_gap[..., None, None])
        return gradient


def _add_at(vector: np.ndarray, index: np.ndarray, values: np.ndarray) -> None:
    """Add to a vector at a matrix's positions (K, rows, columns), summing if clusters share it."""
    if len(index) > 1 and index[0, 0, 0] == index[1, 0, 0]:
        index, values = index[:1], values.sum(axis=-3, keepdims=True)
    vector[..., index] += values


def choose_drift(likelihood: Likelihood, point: Evaluation, free: np.ndarray) -> Drift | None:
    """Return the model's change to level and drift, or None. ``point`` must have its moments."""
    structure, index = likelihood.structure, likelihood.layout.index
    if not {"transition", "obs_coef"} <= set(index) or structure.first_state.stationary:
        return None
    if "initial_coef" in index:  # the first state's mean differs by series
        return None
    terms = polynomial_terms(structure, likelihood.summary)
    used = index["obs_coef"][..., terms.any(axis=0)]
    replaced = [used, index["initial_mean"]] if "initial_mean" in index else [used]
    is_shared = structure.k_clusters > 1 and any((at[0] == at[1]).any() for at in replaced)
    if not len(terms) or is_shared or not all(free[at].all() for at in replaced):
        return None
    if np.abs(np.linalg.eigvals(point.blocks["transition"]) - 1).min() < UNIT_ROOT:
        return None
    if "initial_mean" in index:
        return _EstimatedDrift(point, terms)
    if structure.k_endog > 1 or np.count_nonzero(terms[0]) > 1 or free[index["design"]].any():
        return None
    moments = point.observation_equation().moments
    state_sum = moments[..., 0, structure.k_states :] @ terms[0]
    return _DiffuseDrift(point, terms[:1], state_sum / np.maximum(point.stats.periods, NO_DATA))


def polynomial_terms(structure: Structure, summary: PanelSummary) -> np.ndarray:
    """Return rows that combine the observation regressors into 1 and into the time since entry.

    There are fewer than two rows if the regressors do not span both.
    """
    regressors = structure.regressors.factor(summary)
    norms = np.linalg.norm(regressors, axis=0) + TINY
    ones, time = summary.exog_factor[:, 0], summary.exog_factor[:, 1]
    targets = [ones, time - (summary.first_entry + 1) * ones] if summary.starts_together else [ones]
    terms = []
    for target in targets:
        negligible = _EXACT * np.linalg.norm(target)
        share = np.linalg.lstsq(regressors / norms, target, rcond=None)[0]
        if not np.linalg.norm(regressors / norms @ share - target) < negligible:
            break
        terms.append(np.where(np.abs(share) > negligible, share, 0) / norms)
    return np.array(terms).reshape(len(terms), len(norms))
