"""The dynamics of ``lags=p``: an autoregression whose equation contains the regressors.

    x[t] = A1 x[t-1] + ... + Ap x[t-p] + B u[t] + w[t],      y[t] = x[t] + the rest of the mean

The state is in Harvey's form. Its first part is x[t], and each later part is what the past has
already contributed to a later period. So a first state means the same however small Ap is.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._common.linalg import (
    diagonal,
    diagonal_matrix,
    kron,
    least_squares,
    outer,
    psd_inverse,
    spectral_radius,
    tr,
)
from ..._common.wording import clusters_named
from ..._data.summary import PanelSummary
from ..blocks import Axis, Block, Blocks, Kind, Role, Share, variable_suffixes
from ..evaluation import Evaluation
from ..layout import Layout
from ..statistics import Statistics
from ..term import Concern, EstimateFacts, StartData, SummaryBlocks, generic_covariance
from .dynamics import NEAR_UNIT_ROOT, Dynamics
from .equation_regressors import CONSTANT, EquationRegressors
from .regressors import generic_coef

_LARGEST_STARTING_ROOT = 0.98
_LEAST_START = 1e-4  # of the squared typical change, for the errors' variance


@dataclass(frozen=True)
class Lags(Dynamics):
    """An AR or a VAR without observation noise. Its parameters have statsmodels' names."""

    k_states: int
    variables: tuple[str, ...]
    regressors: EquationRegressors
    diagonal: bool = False  # whether the errors of the variables are independent

    oldest_format = 3
    structural_zero = 1e-7  # the MA terms of its ARMA form come out about this small
    least_root = 1e-3
    has_free_roots = True
    starts_from_static_fit = True
    # The first value may have a millionth of the errors' variance, so the limit lies below that.
    floor_factor = 1e-6
    root_blocks = ("ar_coef", "error_params")
    summary_blocks = SummaryBlocks(leading=("ar_coef", "exog_coef", "error_params"))

    @property
    def order(self) -> int:
        return self.k_states // len(self.variables)

    @property
    def title(self) -> str:
        kind = "V" * (len(self.variables) > 1) + "AR" + "X" * bool(self.regressors.varying)
        return f"Panel {kind}({self.order})"

    @cached_property
    def _has_factor(self) -> bool:
        """Whether the errors' parameters are a Cholesky factor, as in VARMAX, and not variances."""
        return len(self.variables) > 1 and not self.diagonal

    @cached_property
    def _entries(self) -> tuple[Any, ...]:
        """The row and the column that each of the errors' parameters has in its matrix."""
        p = len(self.variables)
        return np.tril_indices(p) if self._has_factor else np.diag_indices(p)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        names, equations = self.variables, variable_suffixes(self.variables)
        lags = [f"L{lag + 1}.{name}" for lag in range(self.order) for name in names]
        errors = [f"sigma2{suffix}" for suffix in equations.labels]
        intercepts = {}
        if len(names) == 1:
            lags = [f"ar.L{lag + 1}" for lag in range(self.order)]
        elif self.regressors.adds_constant:
            intercepts = {f"beta.{CONSTANT}.{name}": f"intercept.{name}" for name in names}
        if self._has_factor:
            errors = [
                f"sqrt.var.{names[i]}" if i == j else f"sqrt.cov.{names[j]}.{names[i]}"
                for i, j in zip(*self._entries, strict=True)
            ]
        regressors = Axis(Role.REGRESSOR, self.regressors.names)
        powers = (0.5 if self._has_factor else 1.0,) * len(errors)
        return (
            Block("ar_coef", Kind.OPAQUE, (equations, Axis(Role.OTHER, tuple(lags))), "{1}{0}"),
            Block(
                "exog_coef",
                Kind.COEFFICIENT,
                (equations, regressors),
                "beta.{1}{0}",
                renamed=tuple(intercepts.items()),
            ),
            Block(
                "error_params",
                Kind.OPAQUE,
                (Axis(Role.OTHER, tuple(errors)),),
                "{}",
                variance_powers=powers,
            ),
        )

    def ways_to_share(self) -> dict[str, set[Share]]:
        ways = {lag: {Share("ar_coef", lag)} for lag in self.blocks[0].columns}
        ways["exog"] = {Share("exog_coef", name) for name in self.regressors.given_names}
        return ways | {"ar": {Share("ar_coef")}, "sigma2": {Share("error_params")}}

    # The matrices

    def _matrix(self, params: np.ndarray) -> np.ndarray:
        """Arrange the errors' parameters as a diagonal or a lower triangular matrix."""
        matrix = np.zeros((*params.shape[:-1], *[len(self.variables)] * 2))
        matrix[(..., *self._entries)] = params
        return matrix

    def _error_cov(self, params: np.ndarray) -> np.ndarray:
        matrix = self._matrix(params)
        return matrix @ tr(matrix) if self._has_factor else matrix

    def _error_params(self, cov: np.ndarray) -> np.ndarray:
        return (np.linalg.cholesky(cov) if self._has_factor else cov)[(..., *self._entries)]

    def _transition(self, ar_coef: np.ndarray) -> np.ndarray:
        *lead, p, n = ar_coef.shape
        transition = np.zeros((*lead, n, n)) + np.eye(n, k=p)
        by_lag = ar_coef.reshape(*lead, p, self.order, p).swapaxes(-3, -2)
        transition[..., :p] = by_lag.reshape(*lead, n, p)
        return transition

    def transition_positions(self, layout: Layout) -> np.ndarray:
        positions = self._transition(layout.index["ar_coef"]).astype(int)
        positions[..., len(self.variables) :] = -1
        return positions

    def add_matrices(self, matrices: Blocks) -> None:
        *lead, p, n = matrices["ar_coef"].shape
        design = np.eye(p, n)
        matrices["design"] = np.zeros((*lead, p, n)) + design
        matrices["transition"] = self._transition(matrices["ar_coef"])
        matrices["state_cov"] = design.T @ self._error_cov(matrices["error_params"]) @ design
        matrices["obs_cov"] = np.zeros((*lead, p, p))
        matrices["state_coef"] = design.T @ matrices.get("exog_coef", np.zeros((*lead, p, 0)))

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        p, lead = len(self.variables), gradient["transition"].shape[:-2]
        by_lag = gradient["transition"][..., :p].reshape(*lead, self.order, p, p)
        gradient["ar_coef"] = by_lag.swapaxes(-3, -2).reshape(*lead, p, self.k_states)
        gradient["exog_coef"] = gradient["state_coef"][..., :p, :]
        of_errors = gradient["state_cov"][..., :p, :p]
        if self._has_factor:
            of_errors = (of_errors + tr(of_errors)) @ self._matrix(matrices["error_params"])
        gradient["error_params"] = of_errors[(..., *self._entries)]

    def scale_variances(self, blocks: Blocks, free: Blocks, factors: np.ndarray) -> Blocks:
        powers = np.array(self.blocks[2].variance_powers)
        return {"error_params": blocks["error_params"] * factors[:, None] ** powers}

    def ranges(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        return {"error_params": (np.where(np.equal(*self._entries), 0, -np.inf), np.inf)}

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        K, p, scale = k_clusters, len(self.variables), summary.scale
        coef = np.tile(np.eye(p), self.order) * rng.uniform(0.3, 0.6, (K, p, self.k_states))
        coef = (coef + rng.uniform(-0.2, 0.2, coef.shape) / p) / self.order
        slopes = generic_coef((K, p), summary.state_factor, summary.nobs, rng)
        cov = generic_covariance(K, p, rng) * outer(scale, scale)
        return {
            "ar_coef": coef * outer(scale, np.tile(1 / scale, self.order)),
            "exog_coef": scale[:, None] * slopes,
            "error_params": self._error_params(cov),
        }

    # Estimation

    def start(self, data: StartData, cluster: Blocks) -> None:
        # The residuals are those of a static regression, whose slopes stand for long-run effects.
        p, scale, y = len(self.variables), data.summary.scale, data.residuals
        series, time = data.inside.nonzero()
        series, time = series[time > 0], time[time > 0]
        past = y[series[:, None], np.maximum(time[:, None] - 1 - np.arange(self.order), 0)]
        past, present = past.reshape(len(time), self.k_states), y[series, time]
        coef = least_squares(past, present).T
        errors = present - past @ coef.T
        cov = errors.T @ errors / max(len(errors), 1) + _LEAST_START * np.eye(p)
        if data.vary:  # least squares within series understates the persistence
            coef += data.rng.uniform(-0.1, 0.3) * np.eye(p, self.k_states)
        radius = max(float(spectral_radius(self._transition(coef))), _LARGEST_STARTING_ROOT)
        coef *= (_LARGEST_STARTING_ROOT / radius) ** (1 + np.arange(self.k_states) // p)
        coef *= outer(scale, np.tile(1 / scale, self.order))
        long_run = scale[:, None] * data.coef[:, data.coef.shape[1] - len(self.regressors.names) :]
        cluster["ar_coef"] = coef
        cluster["exog_coef"] = (np.eye(p) - coef.reshape(p, -1, p).sum(axis=1)) @ long_run
        cluster["error_params"] = self._error_params(cov * outer(scale, scale))
        self.add_matrices(cluster)

        # The first state: the regressors' steady state, and a residual that had also held before.
        A, B = cluster["transition"], cluster["state_coef"]
        inputs = data.exog_state[:, 0] @ B.T @ np.linalg.inv(np.eye(len(A)) - A).T
        sums = np.triu(np.ones((self.order,) * 2)) @ A[:, :p].reshape(self.order, -1)
        carried = np.vstack([np.eye(p), sums.reshape(-1, p)[p:]])
        cluster["first_states"] = inputs + (y[:, 0] * scale) @ carried.T

    def information(self, evaluation: Evaluation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        index, stats, n = evaluation.layout.index, evaluation.stats, self.k_states
        p, params = len(self.variables), evaluation.blocks["error_params"]
        cov = self._error_cov(params) + diagonal_matrix(evaluation.floor)
        precision, count = psd_inverse(cov), (stats.periods - stats.series + 1)[..., None, None]

        # Each further lag is taken for the first lag plus a random walk.
        moments = evaluation.with_borrowed_moments(evaluation.state_equation())
        columns = np.r_[np.tile(np.arange(p), self.order), n : moments.shape[-1]]
        moments = moments[..., columns[:, None], columns]
        steps = np.minimum.outer(*[np.arange(self.order)] * 2)
        moments[..., :n, :n] += count * kron(steps, cov)
        positions = np.concatenate([index[b] for b in ("ar_coef", "exog_coef") if b in index], 2)
        yield positions.reshape(len(positions), -1), kron(precision, moments)

        slopes = self._matrix(np.eye(params.shape[-1]))  # of the covariance, in each parameter
        if self._has_factor:
            slopes = slopes @ tr(self._matrix(params))[..., None, :, :]
            slopes = slopes + tr(slopes)
        relative = precision[..., None, :, :] @ slopes
        traces = np.einsum("...aij,...bji->...ab", relative, relative)
        yield index["error_params"], count / 2 * traces

    def at_limits(self, evaluation: Evaluation, free: np.ndarray) -> Blocks:
        # The sign of a column of the Cholesky factor is arbitrary, so make its diagonal positive.
        params, layout = evaluation.blocks["error_params"], evaluation.layout
        is_free = free[layout.index["error_params"]].all()
        if not (self._has_factor and is_free) or layout.blocks["error_params"].shared_columns:
            return {}
        signs = np.where(diagonal(self._matrix(params)) < 0, -1, 1)
        return {"error_params": params * signs[..., self._entries[1]]}

    def remedy_for_collapse(self, k_endog: int) -> dict[str, Any] | None:
        return {"obs_cov_type": "diagonal"} if self._has_factor else None

    # Reporting

    def free_roots(self, blocks: Blocks) -> list[np.ndarray]:
        return self.roots(self._transition(blocks["ar_coef"]))

    def summary_shows(self, quantity: str, std_err: float) -> bool:
        is_repeat = self.k_states == 1 and quantity.startswith("modulus")
        return not (is_repeat or quantity.startswith(("ar.", "ma.", "sigma2")))

    def concerns(self, facts: EstimateFacts) -> list[Concern]:
        near_one = facts.with_root_near(1, NEAR_UNIT_ROOT)
        if facts.has_level or not (near_one.any() or self.regressors.names):
            return []
        text = "The equation has no constant, so its slopes depend on the origins of the variables."
        if near_one.any():
            text = (
                f"The root near 1 in {clusters_named(near_one)} may only be imitating a mean, "
                "since the model has no constant."
            )
        return [Concern("no_constant", text, "To add one", {"trend": "c"})]

    def remarks(self, facts: EstimateFacts) -> list[str]:
        notes = [
            "A regressor's beta is its effect in the same period, and long_run is the final effect "
            "of a lasting change in it."
        ] * bool(self.regressors.varying)
        notes += [
            "The likelihood is conditional on each series' first values, so the information "
            "criteria cannot be compared with those of other lags."
        ] * bool(facts.first_state == "diffuse")
        return notes + [
            "The lags are those of the outcome less its trend, seasons and any effects, so the "
            "coefficients of a trend or of seasons describe the outcome itself."
        ] * ("obs_coef" in facts.blocks)
