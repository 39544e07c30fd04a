"""Unconstrained coordinates around a point, each in units of about one standard error.

They follow the data's units and the state's basis, so neither changes the path of a fit. The
optimiser and the standard errors both work in them.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._kalman.innovations import Innovations
from .basis import observability
from .coordinates import Factors, Linear, Path, Piece, Transformed, Weights, constrained_cholesky
from .drift import drift_of
from .linalg import diagonal, jacobian, psd_inverse, tr, whitener
from .mstep import equation
from .problem import Point, Problem


class Chart:
    """Coordinates of the ``free`` parameters around ``point``, which must have its moments."""

    def __init__(self, problem: Problem, point: Point, free: np.ndarray) -> None:
        self.problem, self.point, self.free = problem, point, free
        self.layout = problem.spec.layout
        self.innovations = problem.innovations(point.system)
        self.variance = forecast_variance(problem, self.innovations)
        system = point.system
        lags = observability(
            {"design": system.design, "transition": system.transition}, system.k_states
        )
        # How much a state matters: its effect on the next forecasts, against their errors.
        self.state_information = tr(lags) / np.tile(self.variance, system.k_states)[:, None] @ lags

        self.drift = drift_of(problem, point, free, equation(point, state=False)[2])
        self.pieces: list[Piece] = [*self._coefficients(), *self._mixing(), *self._covariances()]
        self.pieces += self._components()
        self.path = path_piece(point, self.innovations, free)
        self.pieces += [self.path] if self.path else []
        self.measure()

    def measure(self) -> None:
        """Count the coordinates; again whenever a piece has lost some."""
        owners = [piece.owner for piece in self.pieces]
        self.owner = np.concatenate([np.zeros(0, dtype=int), *owners])
        stops = np.cumsum([len(owner) for owner in owners], dtype=int)
        self.slices = [
            slice(stop - len(owner), stop) for stop, owner in zip(stops, owners, strict=True)
        ]
        self.size = len(self.owner)
        self.k_dense = self.size - (len(self.path.owner) if self.path else 0)  # time effects last

    def _values(self, x: np.ndarray, pieces: int | None = None) -> np.ndarray:
        values = (self.drift.anchor if self.drift else self.point.params).copy()
        for piece, at in zip(self.pieces[:pieces], self.slices, strict=False):
            piece.write(x[at], values)
        return values

    def params(self, x: np.ndarray) -> np.ndarray:
        return self.drift.params(self._values(x)) if self.drift else self._values(x)

    def pull(self, x: np.ndarray, score: np.ndarray) -> np.ndarray:
        if self.drift:  # which reads only the coefficients
            score = self.drift.pull(self._values(x, pieces=1), score)
        gradient = np.empty(self.size)
        for piece, at in zip(self.pieces, self.slices, strict=True):
            gradient[at] = piece.pull(x[at], score)
        return gradient

    def jacobian(self) -> np.ndarray:
        """d params / d coordinates at the anchor."""
        if not self.size:
            return np.zeros((len(self.free), 0))
        return jacobian(self.params, np.zeros(self.size), np.full(self.size, 1e-3))

    def _mixing(self) -> Iterator[Piece]:
        point, n_series = self.point, self.point.stats.series.sum()
        at = self.layout.positions("weights")
        at = at[self.free[at]]
        if len(at) > 1:
            yield Weights(at, point.params[at], n_series)
        profile = self.problem.profile
        for at in self.layout.index.get("membership_coef", np.zeros((1, 0)))[1:]:
            keep = self.free[at]
            gram = profile.membership_gram[np.ix_(keep, keep)] * n_series / profile.n_series
            if keep.any():
                yield Linear(at[keep], whitener(gram / 5), np.full(keep.sum(), -1))

    def _coefficients(self) -> Iterator[Piece]:
        """Whitened by the information of a regression whose errors are the forecast errors."""
        point, stats, spec = self.point, self.point.stats, self.problem.spec
        precision = np.eye(spec.k_endog) / self.variance[:, None]
        parts = []
        weights, counts = (
            (precision, self.state_information),
            (stats.periods, stats.periods - stats.series),
        )
        for (index, moments), weight, count in zip(
            self._regressions(), weights, counts, strict=True
        ):
            # A cluster without such data borrows one series' worth of the others' moments. Every
            # cluster borrows a trace, for a regressor that is zero in all of its members.
            share = np.where(count < 0.1, 1 / stats.series.sum(), 1e-13)
            borrowed = share[:, None] * diagonal(moments).sum(axis=0)
            moments = moments + np.eye(moments.shape[1]) * borrowed[:, None]
            parts += [
                (i.ravel(), np.kron(w, m)) for i, w, m in zip(index, weight, moments, strict=True)
            ]
        if "initial_mean" in point.blocks and not self.drift:
            spread = psd_inverse(self.state_information) + point.blocks["initial_cov"]
            information = psd_inverse(spread) * (point.stats.series + 1)[:, None, None]
            parts += zip(self.layout.index["initial_mean"], information, strict=True)

        movable = np.append(self.free, False)
        at = np.unique(np.concatenate([index for index, _ in parts]))
        at = at[movable[at]]
        total = np.zeros((len(at), len(at)))
        for index, information in parts:
            keep = movable[index]
            local = np.searchsorted(at, index[keep])
            total[np.ix_(local, local)] += information[np.ix_(keep, keep)]
        owner = np.array(self.layout.owner)[at]
        frame = np.zeros_like(total)
        for k in np.unique(owner):
            own = np.ix_(owner == k, owner == k)
            frame[own] = whitener(total[own])
        if len(at):
            yield Linear(at, frame, owner)

    def _regressions(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Positions of the coefficients and moments of the regressors, for both equations."""
        (obs, _, H, _), (state, _, state_H, _) = (
            equation(self.point, flag) for flag in (False, True)
        )
        if self.drift:  # the state is measured from its mean path, and the drift is its regressor
            n, last = self.problem.spec.k_states, self.drift.terms[-1]
            shear = np.tile(np.eye(H.shape[1]), (len(H), 1, 1))
            shear[:, :n, n:] = -self.drift.centre
            H = shear @ H @ tr(shear)
            wider = np.pad(state_H, ((0, 0), (0, 1), (0, 1)))
            wider[:, :n], wider[:, :, :n] = 0, 0
            wider[:, :n, :n], wider[:, -1, -1] = H[:, :n, :n], H[:, n:, n:] @ last @ last
            wider[:, :n, -1] = wider[:, -1, :n] = H[:, :n, n:] @ last
            state, state_H = np.concatenate([state, self.drift.positions[..., None]], axis=2), wider
            obs = np.where(np.isin(obs, self.drift.positions), -1, obs)
        return [(obs, H), (state, state_H)]

    def _covariances(self) -> Iterator[Piece]:
        spec, stats = self.problem.spec, self.point.stats
        if spec.component:
            return
        n, p, owners = spec.k_states, spec.k_endog, np.array(self.layout.owner)
        state_reference = whitener(self.state_information, ridge=1e-8)
        cases = [
            ("state_cov", state_reference, stats.periods, np.zeros(n)),
            ("initial_cov", state_reference, stats.series, np.zeros(n)),
            (
                "obs_cov",
                np.sqrt(self.variance)[:, None] * np.eye(p),
                stats.periods,
                self.problem.floor,
            ),
        ]
        for block, reference, counts, floor in cases:
            if block not in self.layout.index:
                continue
            index = self.layout.index[block]
            if block == "obs_cov" and block in spec.shared:
                index, counts = index[:1], counts.sum(keepdims=True)
                reference = reference.min(axis=0, keepdims=True)
            floors = np.broadcast_to(np.diag(floor), index.shape)
            if block == "obs_cov" and spec.diagonal:  # p covariances of size one
                index, reference, floors = (
                    diagonal(a).reshape(-1, 1, 1) for a in (index, reference, floors)
                )
                counts = np.repeat(counts, p)
            owner, excess = owners[index[:, 0, 0]], self.point.params[index] - floors
            whole = self.free[index].all(axis=(1, 2))
            if whole.any():
                yield Factors(
                    *(a[whole] for a in (index, excess, floors, reference, counts, owner))
                )
            for b in np.flatnonzero(~whole & self.free[index].any(axis=(1, 2))):
                unit = np.linalg.norm(reference[b], axis=1) / np.sqrt(2 * counts[b] + 2)
                yield self._partly_fixed(index[b], diagonal(floors[b]), unit, owner[b])

    def _partly_fixed(
        self, index: np.ndarray, floor: np.ndarray, unit: np.ndarray, owner: int
    ) -> Piece:
        cov, free = self.point.params[index], self.free[index]
        floor = floor * diagonal(free)
        fixed, lower = np.where(free, np.nan, cov), np.tri(len(cov), dtype=bool)
        excess = cov - np.diag(floor)
        origin = constrained_cholesky(np.zeros_like(cov), excess + np.diag(1e-6 * unit**2), floor)[
            0
        ]

        def covariance(entries: np.ndarray) -> np.ndarray:
            factor = np.zeros_like(cov)
            factor[free & lower] = entries
            return constrained_cholesky(factor, fixed, floor)[1][lower]

        rows = np.nonzero(free & lower)[0]
        return Transformed(index[lower], covariance, origin[free & lower], unit[rows], owner)

    def _components(self) -> Iterator[Piece]:
        for k, at in enumerate(self.layout.index.get("component_params", [])):
            if self.free[at].any():
                yield self._component(k, at)

    def _component(self, k: int, at: np.ndarray) -> Piece:
        """The component's own untransformed parameters.

        Where its transform ties a free parameter to a fixed one, as in a lag polynomial, the free
        one moves as it is.
        """
        component = self.problem.spec.component
        assert component is not None
        params, free = self.point.params[at], self.free[at]
        generic = component.untransform(component.generic[0])
        plain = ~free
        if plain.any():
            tied = jacobian(component.transform, generic, 1e-4 * component.unit) != 0
            plain = tied[:, tied[~free].any(axis=0)].any(axis=1) | ~free
        x = component.untransform(np.where(plain, component.generic[0], params))

        def values(moved: np.ndarray) -> np.ndarray:
            full = params.copy()
            full[free] = moved
            return np.where(plain, full, component.transform(np.where(plain, x, full)))

        # This cluster may be far calmer than the panel.
        ratio = np.sqrt(np.mean(self.variance[k] / component.scale**2))
        unit = np.where(component.has_units, component.unit * ratio, 1 + np.abs(x))
        unit = unit / np.sqrt(self.point.stats.periods[k] + 1)
        return Transformed(at, values, np.where(plain, params, x)[free], unit[free], k)


def forecast_variance(problem: Problem, innovations: Innovations) -> np.ndarray:
    """(K, p): each variable's innovation variance late in a series, and no less than the floor."""
    return np.fmax(innovations.variance[:, -1], problem.floor)


def path_piece(point: Point, innovations: Innovations, free: np.ndarray) -> Path | None:
    spec, counts = point.spec, point.stats.path_count
    if not spec.time_effects:
        return None
    index = spec.layout.index["time_effects"]
    periods = index.shape[1]
    innovations = Innovations(
        innovations.coef, innovations.gain[:, :periods].copy(), innovations.variance[:, :periods]
    )
    if spec.time_effects == "common":  # in the dynamics of the cluster that says the most
        variance = np.maximum(innovations.variance[:, -1:], 1e-300)
        k = int(np.argmax((counts / variance * variance[0]).sum(axis=(1, 2))))
        counts = (counts * variance[k] / variance).sum(axis=0, keepdims=True)
        index, innovations = index[:1], innovations.take([k])
    return Path(index, innovations, counts, free[index])
