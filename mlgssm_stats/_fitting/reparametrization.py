"""Unconstrained coordinates around a point, each in units of about one standard error.

They follow the data's units and the state's basis, so neither changes the path of a fit. The
optimiser and the standard errors both work in them. A block's kind and axes choose its
coordinates, unless its term supplies some.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._common.linalg import diagonal, jacobian, tr, whitener
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Block, Kind, Role
from .._model.coordinates import (
    Change,
    Coordinates,
    Factors,
    Linear,
    LogRatios,
    partly_fixed_covariance,
)
from .._model.evaluation import Evaluation
from .._model.layout import SHARED
from .centring import choose_centring
from .drift import choose_drift
from .unit_root import choose_folds

_STEP = 1e-3  # standard errors, for the Jacobian
_LOGIT_SPREAD = 5  # 1 / (p (1 - p)) for a cluster of usual size
_NO_DATA = 0.1  # periods; a cluster with fewer has no moments of its own to go by
_TRACE = 1e-13  # of all clusters' moments, for a regressor that is zero in one cluster's members
_LEAST_KEPT = 1e-12  # of a regressor's moments, beside the series' effects
_UNOBSERVABLE = 1e-8  # a ridge for states that the data hardly see


class Reparametrization:
    """Coordinates of the ``free`` parameters around ``origin``, which must have its moments.

    Attributes
    ----------
    owner : (size,)
        The cluster of each coordinate, or ``SHARED``.
    k_measured : int
        The coordinates whose curvature must be measured come first, and are so many.
    """

    def __init__(self, likelihood: Likelihood, origin: Evaluation, free: np.ndarray) -> None:
        self.likelihood = likelihood
        self.layout = likelihood.layout
        self.origin = origin
        self.free = free
        self.drift = choose_drift(likelihood, origin, free)
        coefficients = list(self._coefficients())
        self.folds = choose_folds(likelihood, origin, coefficients)
        # Each changes other entries than the rest do, so that their order does not matter.
        changes = (self.drift, choose_centring(likelihood, origin, free), *self.folds)
        self.changes: list[Change] = [change for change in changes if change]
        parts: list[Coordinates] = [*coefficients, *self._mixing(), *self._covariances()]
        for term in likelihood.structure.terms:
            parts += term.coordinates(origin, free)
        self.parts = sorted(parts, key=lambda part: not part.needs_curvature)
        self._check_complete()
        self.recount()

    def _check_complete(self) -> None:
        """A parameter without a coordinate would never move, and the fit would still converge."""
        covered = np.append(~self.free, True)
        covered[self.layout.positions_of_kind(Kind.SIMPLEX)] = True  # a lone weight has no freedom
        for part in self.parts:
            covered[part.index] = True
        if not covered.all():
            raise NotImplementedError(f"{self.layout.names[covered.argmin()]} has no coordinates.")

    def recount(self) -> None:
        """To be called whenever a part has lost some of its coordinates."""
        owners = [part.owner for part in self.parts]
        self.owner = np.concatenate([np.zeros(0, dtype=int), *owners])
        self.size = len(self.owner)
        stops = np.cumsum([0, *map(len, owners)])
        self._slices = [slice(a, b) for a, b in zip(stops[:-1], stops[1:], strict=True)]
        self.k_measured = sum(len(part.owner) for part in self.parts if part.needs_curvature)

    def _values(self, x: np.ndarray) -> np.ndarray:
        values = (self.drift.origin if self.drift else self.origin.params).copy()
        for part, at in zip(self.parts, self._slices, strict=True):
            part.write(x[at], values)
        return values

    def params(self, x: np.ndarray) -> np.ndarray:
        values = self._values(x)
        for change in self.changes:
            values = change.params(values)
        return values

    def evaluate(self, x: np.ndarray) -> Evaluation:
        return self.likelihood.evaluate(self.params(x))

    def gradient(self, x: np.ndarray, evaluation: Evaluation) -> np.ndarray:
        """The derivative of the log-likelihood in the coordinates, from the evaluation at ``x``."""
        score = self.likelihood.score(evaluation)
        if self.changes:
            score = self._through_changes(self._values(x), score)
        gradient = np.empty(self.size)
        for part, at in zip(self.parts, self._slices, strict=True):
            gradient[at] = part.pull(x[at], score)
        return gradient

    def jacobian(self) -> np.ndarray:
        """d params / d coordinates at the origin."""
        if not self.size:
            return np.zeros((self.layout.size, 0))
        origin, steps = np.zeros(self.size), np.full(self.size, _STEP)
        if not self.drift:
            return jacobian(self.params, origin, steps)
        # The constant is then a drift over 1 - root, too curved for differences: its error would
        # not cancel that of the first state in a mean. The changes know their exact derivatives.
        values = self._values(origin)
        rows = [self._through_changes(values, unit) for unit in np.eye(self.layout.size)]
        return np.array(rows) @ jacobian(self._values, origin, steps)

    def _through_changes(self, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        """A derivative in the parameters, as one in the values that the changes start from."""
        for change in self.changes:
            score = change.pull(values, score)
        return score

    def _coefficients(self) -> Iterator[Linear]:
        """One set for all, whitened cluster by cluster by their rough information."""
        parts = list(self._regression_information())
        for term in self.likelihood.structure.terms:
            for index, information in term.information(self.origin):
                if not (self.drift and np.isin(index, self.drift.positions).any()):
                    parts.append((index, information))

        movable = np.append(self.free, False)
        at = np.unique(np.concatenate([index for index, _ in parts]))
        at = at[movable[at]]
        total = np.zeros((len(at), len(at)))
        for index, information in parts:
            keep = movable[index]
            local = np.searchsorted(at, index[keep])
            total[np.ix_(local, local)] += information[np.ix_(keep, keep)]
        owner = self.layout.owner[at]
        frame = np.zeros_like(total)
        for k in np.unique(owner):
            own = np.ix_(owner == k, owner == k)
            frame[own] = whitener(total[own])
        if len(at):
            yield Linear(at, frame, owner)

    def _regression_information(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """That of both equations, as if their errors were the forecast errors."""
        origin, stats = self.origin, self.origin.stats
        equations = self.likelihood.structure.equations
        obs = equations.observation(self.layout, stats)
        state = equations.state(self.layout, stats)
        if self.drift:
            obs, state = self.drift.regressions(obs, state)
        if self.likelihood.structure.series_effects.size:
            obs = obs._replace(moments=self._net_of_effects(obs.moments))
        weight = stats.typical_precision[:, None]
        obs_precision = np.eye(equations.k_endog) / origin.forecast_variance[:, None]
        for equation, precision, count in (
            (obs, obs_precision, stats.periods),
            (state, origin.state_information, stats.periods - stats.series),
        ):
            # A cluster without data borrows one series' worth of the others' moments.
            share = np.where(count < _NO_DATA, 1 / stats.series.sum(), _TRACE)
            borrowed = (share[:, None] * weight) * (diagonal(equation.moments) / weight).sum(axis=0)
            moments = equation.moments + np.eye(borrowed.shape[1]) * borrowed[:, None]
            for k, index in enumerate(equation.positions):
                yield index.ravel(), np.kron(precision[k], moments[k])

    def _net_of_effects(self, moments: np.ndarray) -> np.ndarray:
        """The series' own effects take most of what the regressors vary between series."""
        whole, within = self.likelihood.mean_factors
        to_white = whitener(whole.T @ whole)
        shares, directions = np.linalg.eigh((within @ to_white).T @ (within @ to_white))
        left = self.likelihood.structure.series_effects.share_left(self.origin)[:, None, None]
        kept = np.sqrt(np.clip(shares + left * (1 - shares), _LEAST_KEPT, 1))
        axes = to_white @ directions
        shrink = np.tile(np.eye(moments.shape[1]), (len(moments), 1, 1))
        first = moments.shape[1] - len(axes)
        shrink[:, first:, first:] = axes * kept @ np.linalg.inv(axes)
        return tr(shrink) @ moments @ shrink

    def _mixing(self) -> Iterator[Coordinates]:
        summary, n_series = self.origin.summary, self.origin.stats.series.sum()
        for block in self.layout.of_kind(Kind.SIMPLEX):
            at = self.layout.positions(block.name)
            at = at[self.free[at]]
            if len(at) > 1:
                yield LogRatios(at, self.origin.params[at], n_series)
        for block in self.layout.of_kind(Kind.LOGIT):
            for at in self.layout.index[block.name][1:]:
                keep = self.free[at]
                gram = summary.membership_gram[np.ix_(keep, keep)] * n_series / summary.n_series
                if keep.any():
                    frame = whitener(gram / _LOGIT_SPREAD)
                    yield Linear(at[keep], frame, np.full(keep.sum(), SHARED))

    def _covariances(self) -> Iterator[Coordinates]:
        covariances = self.layout.of_kind(Kind.COVARIANCE)
        for role in (Role.STATE, Role.VARIABLE, Role.EFFECT):
            if blocks := [block for block in covariances if block.roles[0] is role]:
                reference = self._reference(role)
                for block in blocks:
                    yield from self._covariance(block, reference)

    def _reference(self, role: Role) -> np.ndarray:
        """(K, m, m) a factor of the covariance that would matter as much as the forecast error."""
        if role is Role.STATE:
            return whitener(self.origin.state_information, ridge=_UNOBSERVABLE)
        if role is Role.EFFECT:
            return self.likelihood.structure.series_effects.sampling_factor(self.origin)
        variance = self.origin.forecast_variance
        return np.sqrt(variance)[:, None] * np.eye(variance.shape[1])

    def _covariance(self, block: Block, reference: np.ndarray) -> Iterator[Coordinates]:
        origin, size = self.origin, block.shape[0]
        index = self.layout.index[block.name]
        counts = origin.stats.series if block.per_series else origin.stats.periods
        if block.shared:
            index = index[:1]
            counts = counts.sum(keepdims=True)
            reference = reference.min(axis=0, keepdims=True)
        least = origin.summary.floor if block.floored else np.zeros(size)
        floor = np.broadcast_to(np.diag(least), index.shape)
        if block.diagonal:  # so many covariances of size one
            index, reference, floor = (
                diagonal(array).reshape(-1, 1, 1) for array in (index, reference, floor)
            )
            counts = np.repeat(counts, size)

        cov, free = origin.params[index], self.free[index]
        owner = self.layout.owner[index[:, 0, 0]]
        whole = free.all(axis=(1, 2))
        if whole.any():
            arrays = (index, cov - floor, floor, reference, counts, owner)
            yield Factors(*(array[whole] for array in arrays))
        for b in np.flatnonzero(~whole & free.any(axis=(1, 2))):
            unit = np.linalg.norm(reference[b], axis=1) / np.sqrt(2 * counts[b] + 2)
            yield partly_fixed_covariance(
                index[b], cov[b], free[b], diagonal(floor[b]), unit, owner[b]
            )
