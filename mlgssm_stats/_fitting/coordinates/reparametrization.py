"""Unconstrained coordinates around a point, each in units of about one standard error.

They follow the data's units and the state's basis, so neither changes the path of a fit. The
optimiser and the standard errors both work in them. A block's kind and axes choose its
coordinates, unless its term supplies some.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._common.linalg import BlockDiagonal, diagonal, diagonal_matrix, whitener
from ..._likelihood.likelihood import Likelihood
from ..._model.blocks import Block, Kind, Role
from ..._model.coordinates import (
    Change,
    Coordinates,
    Factors,
    Linear,
    LogRatios,
    Transformed,
    partly_fixed_covariance,
)
from ..._model.evaluation import Evaluation
from ..._model.layout import SHARED
from .centring import choose_centring
from .coefficients import coefficient_coordinates
from .drift import choose_drift
from .first_change import choose_first_change
from .unit_root import choose_folds

_LOGIT_SPREAD = 5  # 1 / (p (1 - p)) for a cluster of usual size
_UNOBSERVABLE = 1e-8  # a ridge for states that are nearly unobservable


class _Covariances(NamedTuple):
    """A batch of B covariance matrices of one size, in the form that ``Factors`` takes."""

    positions: np.ndarray  # (B, m, m)
    floor: np.ndarray  # (B, m, m)
    reference: np.ndarray  # (..., B, m, m)
    counts: np.ndarray  # (..., B, 1, 1)


class Reparametrization:
    """Coordinates of the ``free`` parameters around ``origin``, which must have its moments.

    If ``origin`` is a stack, each parameter set has separate coordinates, and ``x`` has the stack's
    leading axes. Further axes in front of them hold several points around each set.

    Attributes
    ----------
    owner : (size,)
        The cluster of each coordinate, or ``SHARED``.
    k_measured : int
        The number of coordinates whose curvature must be measured. They come first.
    """

    links_clusters = False  # whether every coordinate may change the density of every cluster

    def __init__(self, likelihood: Likelihood, origin: Evaluation, free: np.ndarray) -> None:
        self.likelihood = likelihood
        self.layout = likelihood.layout
        self.origin = origin
        self.free = free
        self.drift = choose_drift(likelihood, origin, free)
        coefficients = coefficient_coordinates(likelihood, origin, free, self.drift)
        self.folds = choose_folds(likelihood, origin, coefficients)
        self.first_change = choose_first_change(likelihood, origin, free)
        centring = choose_centring(likelihood, origin, free)
        changes = (self.drift, centring, self.first_change, *self.folds)
        self.changes: list[Change] = [change for change in changes if change]
        parts: list[Coordinates] = [*coefficients, *self._mixing(), *self._covariances()]
        for term in likelihood.structure.terms:
            parts += term.coordinates(origin, free)
        self.parts = sorted(parts, key=lambda part: not part.needs_curvature)
        self._check_complete()
        self.recount()

    def _check_complete(self) -> None:
        """Raise if a free parameter has no coordinate, since a fit would silently never move it."""
        covered = np.append(~self.free, True)
        covered[self.layout.positions_of_kind(Kind.SIMPLEX)] = True  # a lone weight has no freedom
        for part in self.parts:
            covered[part.index] = True
        if not covered.all():
            raise NotImplementedError(f"{self.layout.names[covered.argmin()]} has no coordinates.")

    def recount(self) -> None:
        """Recompute the coordinates' owners and slices, as is needed after a part has lost some."""
        owners = [part.owner for part in self.parts]
        self.owner = np.concatenate([np.zeros(0, dtype=int), *owners])
        self.size = len(self.owner)
        stops = np.cumsum([0, *map(len, owners)])
        self._slices = [slice(a, b) for a, b in zip(stops[:-1], stops[1:], strict=True)]
        self.k_measured = sum(len(part.owner) for part in self.parts if part.needs_curvature)

    def _values(self, x: np.ndarray) -> np.ndarray:
        values = np.empty((*x.shape[:-1], self.layout.size))
        values[...] = self.drift.origin if self.drift else self.origin.params
        for part, at in zip(self.parts, self._slices, strict=True):
            part.write(x[..., at], values)
        return values

    def _params(self, values: np.ndarray) -> np.ndarray:
        for change in self.changes:
            values = change.params(values)
        return values

    def params(self, x: np.ndarray) -> np.ndarray:
        return self._params(self._values(x))

    def _backpropagate(self, x: np.ndarray, values: np.ndarray, score: np.ndarray) -> np.ndarray:
        inputs = [values]
        for change in self.changes[:-1]:
            inputs.append(change.params(inputs[-1]))
        for change in reversed(self.changes):
            score = change.backpropagate(inputs.pop(), score)
        gradient = np.empty((*score.shape[:-1], self.size))
        for part, at in zip(self.parts, self._slices, strict=True):
            gradient[..., at] = part.backpropagate(x[..., at], score)
        return gradient

    def gradient(self, x: np.ndarray, evaluation: Evaluation) -> np.ndarray:
        """Return the log-likelihood's gradient in the coordinates, from the evaluation at ``x``."""
        return self._backpropagate(x, self._values(x), self.likelihood.score(evaluation))

    @cached_property
    def first_gradient(self) -> np.ndarray:
        """The gradient of the log-likelihood in the coordinates, at their origin."""
        return self.gradient(np.zeros((*self.origin.lead, self.size)), self.origin)

    def evaluate(
        self, x: np.ndarray, chosen: np.ndarray | None = None, on: Likelihood | None = None
    ) -> tuple[Evaluation, np.ndarray]:
        """Return the E-step and the gradient at ``x``, for the likelihood ``on`` if it is given."""
        likelihood = on or self.likelihood
        with np.errstate(all="ignore"):  # a trial step may overflow
            values = self._values(x)
            evaluation = likelihood.evaluate(self._params(values), chosen=chosen)
            return evaluation, self._backpropagate(x, values, likelihood.score(evaluation))

    def jacobian(self) -> np.ndarray:
        """Return d params / d coordinates at the origin, which must be a single parameter set."""
        return self.pull_back(np.eye(self.layout.size))

    def pull_back(self, rows: np.ndarray) -> np.ndarray:
        """Convert gradients in the parameters to the coordinates: a cheap ``rows @ jacobian()``."""
        origin = np.zeros(self.size)
        return self._backpropagate(origin, self._values(origin), rows)

    def _mixing(self) -> Iterator[Coordinates]:
        """Yield the coordinates of the mixture weights or the membership logit's coefficients."""
        summary, n_series = self.origin.summary, self.origin.stats.n_series
        for block in self.layout.of_kind(Kind.SIMPLEX):
            at = self.layout.positions(block.name)
            at = at[self.free[at]]
            if len(at) > 1:
                yield LogRatios(at, self.origin.params[..., at], n_series)
        for block in self.layout.of_kind(Kind.LOGIT):
            index = self.layout.index[block.name][1:]
            real = self.free[index]
            if real.any():
                is_real = real[:, :, None] & real[:, None, :]
                gram = summary.membership_gram * (n_series / summary.n_series)[..., None, None]
                frame = whitener(np.where(is_real, gram / _LOGIT_SPREAD, np.eye(real.shape[1])))
                owner = np.full(real.sum(), SHARED)
                yield Linear(index[real], BlockDiagonal(frame * is_real, real), owner)

    def _covariances(self) -> Iterator[Coordinates]:
        """Yield the covariances' coordinates, batching matrices of one size for speed."""
        by_size: dict[int, list[_Covariances]] = {}
        for block in self.layout.of_kind(Kind.COVARIANCE):
            found = self._covariances_of(block)
            free = self.free[found.positions]
            is_whole = free.all(axis=(1, 2))
            if is_whole.any():
                whole = _Covariances(*(array[..., is_whole, :, :] for array in found))
                by_size.setdefault(free.shape[1], []).append(whole)
            for which in np.flatnonzero(~is_whole & free.any(axis=(1, 2))).tolist():
                yield Transformed.of_each_set(
                    partial(self._partly_fixed, found, which), self.origin.lead
                )
        for alike in by_size.values():
            index, floor, reference, counts = (
                np.concatenate(arrays, axis=-3) for arrays in zip(*alike, strict=True)
            )
            excess = self.origin.params[..., index] - floor
            owner = self.layout.owner[index[:, 0, 0]]
            yield Factors(index, excess, floor, reference, counts[..., 0, 0], owner)

    def _reference(self, block: Block) -> np.ndarray:
        """Return factors (K, m, m) of a covariance that matters as much as the forecast error."""
        if block.roles[0] is Role.STATE:
            return self._state_reference * np.sqrt(block.unit)
        if block.roles[0] is Role.EFFECT:
            return self.likelihood.structure.series_effects.reference(self.origin, block.name)
        return diagonal_matrix(np.sqrt(self.origin.forecast_variance))

    @cached_property
    def _state_reference(self) -> np.ndarray:
        return whitener(self.origin.state_information, ridge=_UNOBSERVABLE)

    def _covariances_of(self, block: Block) -> _Covariances:
        origin, size = self.origin, block.shape[0]
        index, reference = self.layout.index[block.name], self._reference(block)
        counts = origin.stats.series if block.per_series else origin.stats.periods
        if block.shared:
            index = index[:1]
            counts = counts.sum(axis=-1, keepdims=True)
            reference = reference.min(axis=-3, keepdims=True)
        least = origin.summary.least_noise if block.floored else np.zeros(size)
        floor = np.broadcast_to(np.diag(least), index.shape)
        if block.diagonal:  # treat each variance as a covariance of size one
            index, reference, floor = (
                diagonal(array).reshape(*array.shape[:-3], -1, 1, 1)
                for array in (index, reference, floor)
            )
            counts = np.repeat(counts, size, axis=-1)
        return _Covariances(index, floor, reference, counts[..., None, None])

    def _partly_fixed(self, found: _Covariances, which: int, at: tuple[int, ...]) -> Transformed:
        index, count = found.positions[which], found.counts[at][which, 0]
        unit = np.linalg.norm(found.reference[at][which], axis=1) / np.sqrt(2 * count + 2)
        cov, floor = self.origin.params[at][index], diagonal(found.floor[which])
        owner = self.layout.owner[index[0, 0]]
        return partly_fixed_covariance(index, cov, self.free[index], floor, unit, owner)
