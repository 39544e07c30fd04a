"""Laplace's approximation, by the reference engine's smoother on pseudo-observations.

Each cell's log density is replaced by the normal one with the same slope and curvature at the
present linear predictor. Smoothing those is a Newton step to the joint mode of a series' states and
effects (Durbin and Koopman, 2012, chapter 10). The effects count as states that never move.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from ..._common.linalg import (
    block_diagonal,
    diagonal_matrix,
    outer,
    psd_inverse,
    side_by_side,
    times,
    tr,
    variance_along,
)
from ..._data.arrays import blank_rows, ranges
from ..reference.recursions import Filtered, Smoothed, kalman_filter, kalman_smoother
from .cells import expand
from .forward import draw_predictors
from .latent import Details, Integral, Latent, Moments, Wanted

_MOST_STEPS = 100
_MOST_HALVINGS = 50
_CONVERGED = 1e-5  # a step, in standard deviations of a pseudo-observation; its square is the error
_NEAR = 1e-2  # a step after which the mode is near enough to use a negative curvature too
_ROUNDING = 1e-9  # of a log density, relative to 1 plus its size
_LEAST_WEIGHT = 1e-30


class Approximation:
    """The normal distribution of the latent vectors that matches the posterior at its mode.

    Arrays by cell are (K, rows, p), with the runs' rows one after another.
    """

    def __init__(self, latent: Latent) -> None:
        self.latent = latent = latent.end_to_end()
        system, m = latent.system, latent.first.mean.shape[-1]
        self.n = n = system.transition.shape[-1]
        inputs = system.state_intercept + system.state_input
        self.system = replace(
            system,
            design=side_by_side(system.design, system.effect_design),
            transition=block_diagonal(system.transition, np.eye(m - n)),
            state_cov=block_diagonal(system.state_cov, np.zeros((m - n, m - n))),
            state_intercept=side_by_side(inputs, np.zeros(m - n)),
            state_input=np.zeros((1, 1, m)),
        )
        rows = blank_rows(latent.y.shape[1], 0 * latent.lengths, latent.lengths, {})
        self.rows, self.seen = replace(rows, endog=latent.y), ~np.isnan(latent.y)
        self._run_of_row, self._place_in_run = rows.row_series(), ranges(0, latent.lengths)
        self._find_mode()

    def by_row(self, padded: np.ndarray) -> np.ndarray:
        """Arrange the output (runs, K, T, ...) of the filter or the smoother as (K, rows, ...)."""
        return padded[self._run_of_row, :, self._place_in_run].swapaxes(0, 1)

    def _by_run(self, values: np.ndarray) -> np.ndarray:
        """Sum the values (K, rows, p, ...) of each run's observed cells."""
        seen = self.seen.reshape(*self.seen.shape, *[1] * (values.ndim - 3))
        return np.add.reduceat(np.where(seen, values, 0).sum(axis=2), self.latent.starts, axis=1)

    def _smooth(self, weight: np.ndarray, columns: np.ndarray) -> tuple[Filtered, Smoothed, Any]:
        """Smooth columns (K, rows, p, c) of precision ``weight``; also return the latent vectors.

        Only the first column has the model's mean.
        """
        system, (mean, cov, _) = self.system, self.latent.first
        system = replace(system, obs_cov=diagonal_matrix(1 / weight))
        first = side_by_side(mean[..., None], np.zeros((mean.shape[-1], columns.shape[-1] - 1)))
        moments = first.swapaxes(0, 1), cov.swapaxes(0, 1)
        filtered = kalman_filter(system, self.rows, columns, *moments, keep=True)
        smoothed = kalman_smoother(system, self.rows, filtered)
        a, P, r = map(self.by_row, (filtered.predicted_mean, filtered.predicted_cov, smoothed.r))
        return filtered, smoothed, a + P @ r

    def _pseudo_observations(self, eta: np.ndarray, signed: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return their precisions, which may be negative where ``signed``, and their values."""
        weight = np.where(signed, self.cells.weight, np.maximum(self.cells.weight, 0))
        weight = np.where(np.abs(weight) < _LEAST_WEIGHT, _LEAST_WEIGHT, weight)
        return weight, eta + self.cells.slope / weight - self.system.obs_mean

    def _find_mode(self) -> None:
        """Set eta and u, for which eta is its prior mean plus its prior covariance times u."""
        latent, design, of_rows = self.latent, self.system.design, self._run_of_row
        eta, u = latent.by_cell(latent.guess), np.zeros(latent.shape)
        # The prior mean is what the smoother gives when no cell counts.
        states = self._smooth(u + _LEAST_WEIGHT, u[..., None])[2]
        self.prior = self.system.obs_mean + times(design, states[..., 0])
        self.cells, best = expand(latent, eta), np.full(latent.first.mean.shape[:2], -np.inf)
        is_near = np.zeros(best.shape, dtype=bool)
        for step in range(_MOST_STEPS):
            weight, values = self._pseudo_observations(eta, is_near[:, of_rows, None])
            _, smoothed, states = self._smooth(weight, values[..., None])
            new_eta = self.system.obs_mean + times(design, states[..., 0])
            new_u = self.by_row(smoothed.u)[..., 0]
            for _ in range(_MOST_HALVINGS):
                self.cells = expand(latent, new_eta)
                value = self._by_run(self.cells.value - new_u * (new_eta - self.prior) / 2)
                is_worse = ~(value >= best - _ROUNDING * (1 + np.abs(best))) & np.isfinite(best)
                if not is_worse.any():
                    break
                share = np.where(is_worse, 0.5, 1.0)[:, of_rows, None]
                new_eta, new_u = eta + share * (new_eta - eta), u + share * (new_u - u)
            moves = np.sqrt(self._by_run(np.abs(weight) * (new_eta - eta) ** 2))
            eta, u, best, is_near = new_eta, new_u, value, moves < _NEAR
            if step and not (moves > _CONVERGED).any():
                break
        self.eta, self.at_mode = eta, best
        self.weight, self.values = self._pseudo_observations(eta, True)

    @cached_property
    def _at_mode(self) -> tuple[Filtered, Smoothed, np.ndarray]:
        return self._smooth(self.weight, self.values[..., None])

    @cached_property
    def loglike(self) -> np.ndarray:
        """The approximate log-likelihood (K, runs), without the constants of the densities."""
        ratios = self.by_row(self._at_mode[0].precision) / self.weight
        with np.errstate(divide="ignore"):
            return self.at_mode + self._by_run(np.log(np.abs(ratios))) / 2

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of each linear predictor."""
        smoothed = self._at_mode[1]
        with_u = np.sum(self.system.design * self.by_row(smoothed.u_state_cov), axis=-1)
        if self.seen.all():
            return with_u / self.weight  # which keeps its digits where a cell is very precise
        others = variance_along(self.system.design, self.cov)
        return np.where(self.seen, with_u / self.weight, others)

    @property
    def mode(self) -> np.ndarray:
        """The mode (K, rows, m) of the latent vectors."""
        return self._at_mode[2][..., 0]

    @property
    def cov(self) -> np.ndarray:
        """The covariance (K, rows, m, m) of the latent vectors."""
        P, N = self.by_row(self._at_mode[0].predicted_cov), self.by_row(self._at_mode[1].N)
        return P - P @ N @ P

    @cached_property
    def _with_skew(self) -> tuple[Filtered, Smoothed, np.ndarray]:
        """The smoother's output with a second column, by which the skewness moves the means.

        That column also gives the change in the log determinant when the mode moves.
        """
        pull = -self.cells.weight_slope * self.variance / 2
        return self._smooth(self.weight, np.stack([self.values, pull / self.weight], axis=-1))

    @property
    def mean(self) -> np.ndarray:
        """The mean (K, rows, m) of the latent vectors, to second order."""
        return self._with_skew[2].sum(axis=-1)

    @property
    def precision(self) -> np.ndarray:
        """The inverse variance of each pseudo-observation given the earlier ones."""
        return self.by_row(self._at_mode[0].precision)

    @property
    def deletion(self) -> tuple[np.ndarray, np.ndarray]:
        """The smoother's u and its variance D, for the pseudo-observations."""
        smoothed = self._at_mode[1]
        return self.by_row(smoothed.u)[..., 0], self.by_row(smoothed.D)

    @property
    def left_out(self) -> np.ndarray:
        """The cumulants of each linear predictor without its own pseudo-observation."""
        u, D = self.deletion
        with np.errstate(all="ignore"):
            variance = self.variance * self.weight / D
            return np.array([self.eta - variance * u, variance, 0 * u])

    def final(self) -> Moments:
        last = self.latent.starts + self.latent.lengths - 1
        cov = self.by_row(self._at_mode[0].filtered_cov)[:, last]
        return Moments.normal(self.mean[:, last], cov)

    def details(self) -> Details:
        """Differentiate the approximation, as "Other outcomes" in docs/mathematics.md says."""
        (filtered, smoothed, x), n, cells = self._with_skew, self.n, self.cells
        u, u_state_cov, r, N = map(self.by_row, (smoothed.u, *smoothed[2:]))

        def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            """Return a b' for the data's column, plus its first-order change by the other."""
            return outer(a[..., 0], b.sum(axis=-1)) + outer(a[..., 1], b[..., 0])

        before = np.roll(x, 1, axis=1)
        cov_before = np.roll(self.by_row(filtered.filtered_cov), 1, axis=1)
        of_transition = products(r, before) - N @ self.system.transition @ cov_before
        of_transition[:, self.latent.starts] = 0
        of_cov, shift = (products(r, r) - N) / 2, times(self.system.design, x[..., 1])
        of_theta = cells.of_theta - cells.weight_of_theta * self.variance / 2
        by_row = {
            "obs_mean": u.sum(axis=-1),
            "theta": np.where(self.seen, of_theta + shift * cells.slope_of_theta, 0),
            "design": (products(u, x) - u_state_cov)[..., :n],
            "state_input": r.sum(axis=-1)[..., :n],
            "state_cov": of_cov[..., :n, :n],
            "transition": of_transition[..., :n, :n],
        }
        # The first state is its own part plus loadings times the effects.
        of_first, cov = of_cov[:, self.latent.starts], self.latent.first.cov[:, :1]
        loadings = (
            cov[..., :, n:] @ psd_inverse(cov[..., n:, n:]) if cov[..., :n, n:].any() else None
        )
        both = np.eye(cov.shape[-1])[:, n:] if loadings is None else loadings
        by_series = {"re_cov": tr(both) @ of_first @ both}
        by_series["initial_effects"] = 2 * (of_first @ cov[..., n:])[..., :n, :]
        cumulants = np.array([self.eta + shift, self.variance, np.zeros(shift.shape)])
        return Details(cumulants, by_row, by_series)

    def sampled_loglike(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Estimate the exact log-likelihood by importance sampling from a normal approximation."""
        latent, (weight, values) = self.latent, self._pseudo_observations(self.eta, False)
        # A draw from the prior, less its smoothed value, is a draw of the posterior's error.
        prior = np.stack([draw_predictors(latent, rng) - self.prior for _ in range(draws)], axis=-1)
        noisy = prior + rng.standard_normal(prior.shape) / np.sqrt(weight)[..., None]
        filtered, _, states = self._smooth(weight, side_by_side(values[..., None], noisy))
        errors, cells = prior - self.system.design @ states[..., 1:], self.cells
        ratios = [
            self._by_run(expand(latent, self.eta + d, False).value - cells.value - d * cells.slope)
            + self._by_run(weight * d * d / 2)
            for d in np.moveaxis(side_by_side(errors, -errors), -1, 0)
        ]
        with np.errstate(divide="ignore"):
            determinant = self._by_run(np.log(self.by_row(filtered.precision) / weight))
        return self.at_mode + determinant / 2 + logsumexp(ratios, axis=0) - np.log(len(ratios))


def integrate(latent: Latent, wanted: Wanted) -> Integral:
    found = Approximation(latent)
    final = found.final() if wanted is Wanted.FINAL else None
    return Integral(found.loglike, final, found.details() if wanted is Wanted.DETAILS else None)
