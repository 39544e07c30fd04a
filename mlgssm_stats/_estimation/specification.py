"""What a model is, apart from its data: which parameters it has, and the system that they make."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._kalman.passes import System
from .linalg import inverse_less_identity, lyapunov, outer, spectral_radius, tr
from .parameters import Blocks, Layout
from .statistics import Statistics
from .wrapped import Wrapped

TREND_NAMES = {"c": "const", "t": "trend"}


@dataclass(frozen=True)
class Specification:
    k_clusters: int
    k_states: int
    variables: tuple[str, ...]
    initialization: str = "estimated"  # unused with a component
    trend: str = ""  # "", "c", "t" or "ct"
    exog_names: tuple[str, ...] = ()
    state_names: tuple[str, ...] = ()
    membership_names: tuple[str, ...] = ()
    time_effects: str | None = None
    period_names: tuple[str, ...] = ()  # only with time effects
    diagonal: bool = False
    shared: tuple[str, ...] = ()  # "obs_cov", and the names of regressors
    component: Wrapped | None = None

    @property
    def k_endog(self) -> int:
        return len(self.variables)

    @property
    def obs_names(self) -> tuple[str, ...]:
        """The columns of ``obs_coef``."""
        return tuple(TREND_NAMES[term] for term in self.trend) + self.exog_names

    @property
    def profile_columns(self) -> np.ndarray:
        """Which of a profile's (1, time, exog) those are."""
        return np.array(["c" in self.trend, "t" in self.trend] + [True] * len(self.exog_names))

    @property
    def k_intercepts(self) -> int:
        """A component's own intercepts take a column of the system, before the trend's."""
        return int(self.component is not None and self.component.has_intercepts)

    @cached_property
    def obs_columns(self) -> slice:
        start = self.k_states + self.k_intercepts
        return slice(start, start + len(self.obs_names))

    @cached_property
    def state_columns(self) -> slice:
        return slice(self.obs_columns.stop, self.obs_columns.stop + len(self.state_names))

    @cached_property
    def diffuse(self) -> np.ndarray:
        if self.component:
            return self.component.diffuse
        return np.full(self.k_states, self.initialization == "diffuse")

    @property
    def stationary(self) -> tuple[slice, ...]:
        """Runs of states that start from their own stationary distribution."""
        if self.component:
            return self.component.stationary
        return (slice(0, self.k_states),) if self.initialization == "stationary" else ()

    @cached_property
    def layout(self) -> Layout:
        layout = Layout(self.k_clusters)
        for k in range(self.k_clusters):
            if self.membership_names:
                names = [f"membership.{name}" if k else None for name in self.membership_names]
                layout.add("membership_coef", (len(names),), names.__getitem__, k)
            else:
                layout.add("weights", (), lambda: "weight", k)
        for k in [*range(self.k_clusters), -1]:
            for block, shape, name in self._blocks(common=k < 0):
                if all(shape):
                    layout.add(block, shape, name, k)
        if self.time_effects:
            for k in range(self.k_clusters) if self.time_effects == "cluster" else [-1]:
                layout.add(
                    "time_effects",
                    (len(self.period_names), self.k_endog),
                    lambda t, j: f"time_effect.{self.period_names[t]}{self._of(j)}",
                    k,
                )
        return layout

    def _of(self, variable: int) -> str:
        return f".{self.variables[variable]}" if self.k_endog > 1 else ""

    def _blocks(self, common: bool) -> list[tuple[str, tuple[int, ...], Callable[..., str | None]]]:
        """Name, shape and entries' names of the blocks: the shared entries, or the others."""
        n, p = self.k_states, self.k_endog

        def numbered(block: str, *entry: int) -> str | None:
            is_zero = block == "obs_cov" and self.diagonal and entry[0] != entry[1]
            if is_zero or (block == "obs_cov" and block in self.shared) != common:
                return None
            return ".".join([block, *(str(i + 1) for i in entry)])

        def beta(i: int, j: int) -> str | None:
            name = self.obs_names[j]
            return f"beta.{name}{self._of(i)}" if (name in self.shared) == common else None

        def state(i: int, j: int) -> str | None:
            name = self.state_names[j]
            return f"state.{i + 1}.{name}" if (name in self.shared) == common else None

        blocks: list[tuple[str, tuple[int, ...], Callable[..., str | None]]] = []
        if self.component is None:
            shapes: dict[str, tuple[int, ...]] = {
                "transition": (n, n), "design": (p, n), "state_cov": (n, n), "obs_cov": (p, p)
            }  # fmt: skip
            if self.initialization == "estimated":
                shapes |= {"initial_mean": (n,), "initial_cov": (n, n)}
            blocks += [(block, shape, partial(numbered, block)) for block, shape in shapes.items()]
        elif not common:
            names = self.component.names
            blocks.append(("component_params", (len(names),), names.__getitem__))
        blocks.append(("state_coef", (n, len(self.state_names)), state))
        return [*blocks, ("obs_coef", (p, len(self.obs_names)), beta)]

    def system(self, blocks: Blocks, least_variance: np.ndarray | None = None) -> System:
        """The first state's covariance is NaN where it is to be stationary and cannot be."""
        K, n, p = self.k_clusters, self.k_states, self.k_endog
        if self.component:
            blocks = blocks | self.component.matrices(blocks["component_params"])
        coef = np.zeros((K, p + n, self.state_columns.stop))
        noise_cov = np.zeros((K, p + n, p + n))
        for block, part in self._parts(coef, noise_cov).items():
            part[...] = blocks.get(block, 0.0)
        mean, cov = np.zeros((K, n)), np.zeros((K, n, n))
        mean[...], cov[...] = blocks.get("initial_mean", 0.0), blocks.get("initial_cov", 0.0)
        for run in self.stationary:
            A = blocks["transition"][:, run, run]
            if not (np.isfinite(A).all() and (spectral_radius(A) < 1 - 1e-10).all()):
                cov[...] = np.nan
                break
            cov[:, run, run] = lyapunov(A, blocks["state_cov"][:, run, run])
            if self.k_intercepts:
                drift = blocks["state_intercept"][:, run, None]
                mean[:, run] = -(inverse_less_identity(A) @ drift)[..., 0]
        return System(
            coef=coef,
            noise_cov=noise_cov,
            initial_mean=mean,
            initial_cov=cov,
            diffuse=self.diffuse,
            path=blocks.get("time_effects", np.zeros((K, 0, p))),
            powers=np.array([float(term == "t") for term in "c" * self.k_intercepts + self.trend]),
            least_variance=np.zeros(p) if least_variance is None else least_variance,
        )

    def _parts(self, coef: np.ndarray, noise_cov: np.ndarray) -> Blocks:
        """Views of the blocks within the stacked matrices, or within their derivatives."""
        n, p = self.k_states, self.k_endog
        parts = {
            "design": coef[..., :p, :n],
            "transition": coef[..., p:, :n],
            "obs_coef": coef[..., :p, self.obs_columns],
            "state_coef": coef[..., p:, self.state_columns],
            "obs_cov": noise_cov[..., :p, :p],
            "state_cov": noise_cov[..., p:, p:],
        }
        if self.k_intercepts:
            parts |= {"obs_intercept": coef[..., :p, n], "state_intercept": coef[..., p:, n]}
        return parts

    def score(self, blocks: Blocks, system: System, stats: Statistics) -> np.ndarray:
        """The derivative of the log-likelihood in ``params``; by series if the statistics are."""
        d = self.k_states + self.k_endog
        grad = self._parts(stats.products[..., :d, d:].copy(), stats.products[..., :d, :d] / 2)
        grad["initial_mean"], grad["initial_cov"] = stats.first_score.copy(), stats.first_outer / 2
        for run in self.stationary:
            A = system.transition[:, run, run]
            adjoint = lyapunov(tr(A), grad["initial_cov"][..., run, run])
            grad["state_cov"][..., run, run] += adjoint
            grad["transition"][..., run, run] += 2 * adjoint @ A @ system.initial_cov[:, run, run]
            if self.k_intercepts:
                inverse = -inverse_less_identity(tr(A))
                drift = (inverse @ stats.first_score[..., run, None])[..., 0]
                grad["state_intercept"][..., run] += drift
                grad["transition"][..., run, run] += outer(drift, system.initial_mean[:, run])
        if self.component:
            grad["component_params"] = self.component.pull(blocks["component_params"], grad)
        if "weights" in blocks:
            # Weights count relative to their sum, so that each has a derivative of its own.
            weights, total = blocks["weights"], stats.series.sum(axis=-1, keepdims=True)
            grad["weights"] = stats.series / np.maximum(weights, 1e-300) - total / weights.sum()
        grad["membership_coef"] = stats.membership_score
        grad["time_effects"] = stats.path_score
        return self.layout.pack_gradient(grad)
