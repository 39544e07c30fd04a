"""The distribution of a series' first state."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._common.linalg import (
    TINY,
    inverse_less_identity,
    lyapunov,
    nearest_psd,
    outer,
    psd_inverse,
    spectral_radius,
    times,
    tr,
)
from ..._data.arrays import PanelArrays
from ..._data.summary import PanelSummary
from ..basis import observability
from ..blocks import Block, Blocks, Kind, Role, numbered
from ..evaluation import Evaluation
from ..regression import Regression, coefficient_step, noise_after
from ..statistics import Statistics
from ..term import StartData, Term, generic_covariance

_LARGEST_STATIONARY_ROOT = 1 - 1e-10  # nearer to 1, the stationary variance is rounding error
_VANISHED = 1e-8  # a variable's loadings, beside the largest of any variable


@dataclass(frozen=True)
class FirstState(Term):
    """The first state's distribution. Each part is stationary, diffuse or given by moments."""

    k_states: int

    label: ClassVar[str]
    # A diffuse likelihood changes with the basis of the states, so a fit must keep to one.
    depends_on_basis: ClassVar[bool] = False
    uses_openings: ClassVar[bool] = False  # its mean depends on each series' state regressors

    @cached_property
    def diffuse(self) -> np.ndarray:
        """Flags (n,) of the states whose first value is diffuse."""
        return np.zeros(self.k_states, dtype=bool)

    @property
    def stationary(self) -> tuple[slice, ...]:
        """The slices of the state vector that start from their stationary distribution."""
        return ()

    @property
    def earliest_time(self) -> float:
        """The time before which no series can start."""
        return -np.inf

    @property
    def time_in_mean(self) -> str:
        return "the estimated first state" * ("initial_mean" in self.block_names)

    def defined_from(self, first_times: np.ndarray) -> np.ndarray:
        """Return the times from which series that start at ``first_times`` have a state."""
        return first_times

    @property
    def known_at(self) -> float | None:
        """The time, if any, at which the model knows a series' value but for its noise."""
        return None

    def with_openings(
        self, arrays: PanelArrays, opening: np.ndarray, origin: np.ndarray
    ) -> PanelArrays:
        """Return series with the regressors of their first states, made from their ``openings``.

        ``origin`` holds the series' ``origins``.
        """
        return arrays

    @property
    def known_by_change(self) -> tuple[Block, ...]:
        """The blocks that fixed levels leave to be determined by the first change, (A - I) x[1]."""
        return ()

    def choices(self, opening: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
        """Return the settings that the first state takes from the series that are first fitted."""
        return {}

    def effects_at_zero(
        self, effects: np.ndarray, matrices: Blocks, origins: np.ndarray
    ) -> np.ndarray:
        """Return series' effects (series, K, effects) with the regressors measured from zero."""
        return effects

    def origins(self, opening: np.ndarray) -> np.ndarray:
        """Return the values (series, state regressors) from which the regressors are measured."""
        return np.zeros(opening.shape[::2])

    def with_past_of(self, rows: PanelArrays, other: PanelArrays) -> PanelArrays:
        """Return rows whose first state ignores their later regressors, and takes another's."""
        return rows

    def of_new_rows(self, rows: PanelArrays, origin: np.ndarray) -> PanelArrays:
        """Do as ``with_openings`` for rows without values, taking the openings from the rows."""
        return rows

    def add_matrices(self, matrices: Blocks) -> None:
        # The covariance is NaN for stationary states whose transition is not stable.
        mean = matrices["initial_mean"] = self._copy(matrices, "initial_mean", rank=1)
        cov = matrices["initial_cov"] = self._copy(matrices, "initial_cov", rank=2)
        for run in self.stationary:
            A = matrices["transition"][..., run, run]
            is_stable = np.isfinite(A).all(axis=(-2, -1), keepdims=True)
            radius = spectral_radius(np.where(is_stable, A, 0))[..., None, None]
            is_stable &= radius < _LARGEST_STATIONARY_ROOT
            A = np.where(is_stable, A, 0)
            shocks = np.where(is_stable, matrices["state_cov"][..., run, run], np.nan)
            cov[..., run, run] = lyapunov(A, shocks)
            if "state_intercept" in matrices:
                drift = matrices["state_intercept"][..., run]
                mean[..., run] = -times(inverse_less_identity(A), drift)

    def _copy(self, matrices: Blocks, name: str, rank: int) -> np.ndarray:
        if name in matrices:
            return matrices[name].copy()
        return np.zeros((*matrices["transition"].shape[:-2], *[self.k_states] * rank))

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        for run in self.stationary:
            A = matrices["transition"][..., run, run]
            adjoint = lyapunov(tr(A), gradient["initial_cov"][..., run, run])
            of_transition = gradient["transition"][..., run, run]
            gradient["state_cov"][..., run, run] += adjoint
            of_transition += 2 * adjoint @ A @ matrices["initial_cov"][..., run, run]
            if "state_intercept" in gradient:
                inverse = -inverse_less_identity(tr(A))
                drift = (inverse @ gradient["initial_mean"][..., run, None])[..., 0]
                gradient["state_intercept"][..., run] += drift
                of_transition += outer(drift, matrices["initial_mean"][..., run])

    def invalid(self, matrices: Blocks) -> str | None:
        for run in self.stationary:
            radius = spectral_radius(matrices["transition"][:, run, run])
            if (radius >= _LARGEST_STATIONARY_ROOT).any():
                return (
                    f"the transition of cluster {radius.argmax()} has a root of modulus "
                    f"{radius.max():.4g}, but a stationary first state needs all below 1."
                )
        return None


@dataclass(frozen=True)
class _OfFreeMatrices(FirstState):
    """The base class of the first states that the option ``initialization`` chooses among."""

    largest_starting_root: ClassVar[float] = 1.02  # a start may grow, but must not overflow

    def start(self, data: StartData, cluster: Blocks) -> None:
        limit = self.largest_starting_root
        cluster["transition"] *= limit / np.maximum(spectral_radius(cluster["transition"]), limit)

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        # These are drawn even if they are not parameters, so that later terms get the same draws.
        return {
            "initial_mean": rng.uniform(1, 2, (k_clusters, self.k_states)),
            "initial_cov": 2 * generic_covariance(k_clusters, self.k_states, rng),
        }


@dataclass(frozen=True)
class EstimatedFirstState(_OfFreeMatrices):
    """A first state with a free mean and covariance. The dynamics supply its starting values."""

    label = "estimated"

    @property
    def blocks(self) -> tuple[Block, ...]:
        states = numbered(Role.STATE, self.k_states)
        return (
            Block("initial_mean", Kind.COEFFICIENT, (states,), per_series=True),
            Block("initial_cov", Kind.COVARIANCE, (states, states), per_series=True),
        )

    def update(self, evaluation: Evaluation, absorbed: Collection[str]) -> Blocks:
        # Regress the first states on a constant. Each series is weighted by its precision, which is
        # 1 without a scale or a volatility.
        old, stats, layout = evaluation.blocks, evaluation.stats, evaluation.layout
        equation = Regression(
            positions=layout.index["initial_mean"][..., None],
            score=stats.field("initial_mean")[..., None],
            moments=stats.first_precision[..., None, None],
            noise_score=stats.field("initial_cov"),
        )
        P = old["initial_cov"]
        step = coefficient_step(equation, P, stats.series) * ("initial_mean" not in absorbed)
        cov = noise_after(step, equation, P, stats.series, layout.blocks["initial_cov"])
        return {"initial_mean": old["initial_mean"] + step[..., 0], "initial_cov": nearest_psd(cov)}

    def information(self, evaluation: Evaluation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        spread = psd_inverse(evaluation.state_information) + evaluation.blocks["initial_cov"]
        stats = evaluation.stats
        weight = (stats.series + 1) * stats.typical_precision
        information = psd_inverse(spread) * weight[..., None, None]
        yield evaluation.layout.index["initial_mean"], information


@dataclass(frozen=True)
class StationaryFirstState(_OfFreeMatrices):
    label = "stationary"
    largest_starting_root = 0.98

    @property
    def stationary(self) -> tuple[slice, ...]:
        return (slice(0, self.k_states),)

    def ranges(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        return {"transition": (-1.0, 1.0)} if self.k_states == 1 else {}

    def safeguard(self, evaluation: Evaluation, new: Blocks) -> Blocks:
        # The M-step leaves the first state out, so it may propose an unstable transition.
        stable = spectral_radius(new["transition"])[..., None, None] < 1
        return {"transition": np.where(stable, new["transition"], evaluation.blocks["transition"])}


@dataclass(frozen=True)
class DiffuseFirstState(_OfFreeMatrices):
    label = "diffuse"
    depends_on_basis = True

    @cached_property
    def diffuse(self) -> np.ndarray:
        return np.ones(self.k_states, dtype=bool)

    def collapsed(self, evaluation: Evaluation) -> np.ndarray:
        # As a variable's loadings vanish, any series that starts with it alone gains likelihood.
        matrices, scale, n = evaluation.matrices, evaluation.summary.scale, self.k_states
        loadings = np.abs(observability(matrices["design"], matrices["transition"], n))
        sizes = loadings.reshape(*loadings.shape[:-2], -1, len(scale), n) / scale[:, None]
        largest = np.maximum(sizes.max(axis=(-3, -2), keepdims=True), TINY)
        by_variable = (sizes / largest).max(axis=(-3, -1))
        return ((by_variable > 0) & (by_variable < _VANISHED)).any(axis=-1)

    def remedy_for_collapse(self, k_endog: int) -> dict[str, Any] | None:
        return {"initialization": "estimated"} if k_endog > 1 else None


@dataclass(frozen=True)
class ComponentFirstState(FirstState):
    """The first state that a statsmodels model declares. Known moments come with its matrices."""

    diffuse_runs: tuple[slice, ...]
    stationary_runs: tuple[slice, ...]

    label = "the component's"

    @cached_property
    def diffuse(self) -> np.ndarray:
        flags = np.zeros(self.k_states, dtype=bool)
        for run in self.diffuse_runs:
            flags[run] = True
        return flags

    @property
    def stationary(self) -> tuple[slice, ...]:
        return self.stationary_runs
