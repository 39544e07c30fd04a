"""States in continuous time, dx = drift x dt + dW, which may be observed at any times.

The block ``state_cov`` is the covariance of dW per unit of time. Among the matrices it is called
"diffusion". There "transition" and "state_cov" are those of the panel's median gap, so that code
which needs only a typical step, as to size the optimiser's, treats the model like any other.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..._common.linalg import TINY, diagonal, kron, lyapunov, outer, tr
from ..._common.wording import clusters_named
from ..._data.arrays import PanelArrays
from ..._data.store import PanelStore
from ..._data.summary import PanelSummary
from ..blocks import Block, Blocks, Kind, Role, numbered
from ..continuous_starts import starting_process
from ..discretisation import discretise
from ..evaluation import Evaluation
from ..rows import RowMatrices, RowTerm
from ..statistics import Statistics
from ..term import Concern, EstimateFacts, StartData, SummaryBlocks, generic_covariance
from ..timing import Timing
from .dynamics import Dynamics, RootMatrix, noise_block
from .first_state import FirstState, StationaryFirstState
from .free_matrices import FreeMatrices
from .no_states import NoStates
from .series_effects import SeriesEffects

_FADED = 0.05  # the share of a shock that a short gap leaves, below which a state is like noise
_SHARE_OF_CHANGES = (0.1, 0.9)  # that a Brownian motion starts with, when starts vary
_INSTANT = 1e-8  # of the median gap
_ON_STATE_COV = "state_cov is the variance that the shocks add in one unit of time."


@dataclass(frozen=True)
class ContinuousTime(Dynamics, RowTerm):
    """The base class of the processes, whose transition and shock depend on each row's gap."""

    k_states: int
    variables: tuple[str, ...]
    diagonal: bool  # whether obs_cov is diagonal
    timing: Timing = Timing(0.0, 1.0, 1.0)

    oldest_format = 3
    varies: ClassVar[tuple[str, ...]] = ("transition", "state_cov")
    unit_root_is = "rate", 0
    on_cancelling = "a state may be like the noise, or have no shocks"

    @property
    def root_matrix(self) -> RootMatrix:
        return RootMatrix("drift", self.timing.gap)

    @property
    def _state_cov(self) -> Block:
        states = numbered(Role.STATE, self.k_states)
        return Block("state_cov", Kind.COVARIANCE, (states, states), unit=1 / self.timing.gap)

    def add_matrices(self, matrices: Blocks) -> None:
        matrices["diffusion"] = matrices["state_cov"]
        matrices |= over_gap(matrices, self.timing.gap)

    def per_unit(self, matrices: Blocks) -> Blocks:
        return matrices | over_gap(matrices, 1.0)

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        gradient["state_cov"] = gradient["diffusion"]

    def add_to_rows(self, matrices: Blocks, rows: PanelArrays, system: RowMatrices) -> None:
        found = discretise(matrices["drift"], matrices["diffusion"], rows.gaps())
        system.transition = _in_corner(system.transition, found.transition)
        system.state_cov = _in_corner(system.state_cov, found.cov)

    def backpropagate_rows(self, matrices: Blocks, rows: PanelArrays, gradient: Blocks) -> Blocks:
        found = discretise(matrices["drift"], matrices["diffusion"], rows.gaps())
        parts = found.backpropagate(
            gradient["transition"], gradient["state_cov"], rows.sum_by_series
        )
        return dict(zip(("drift", "diffusion"), parts, strict=True))

    def check_data(self, store: PanelStore) -> None:
        if not any(store.map_pieces(_has_gaps)):
            raise ValueError(
                "No series has two different times, so the data say nothing of how a state moves. "
                "Check that time is that of each visit, and not of the first. Or use k_states=0."
            )

    def glossary(self, facts: EstimateFacts) -> list[str]:
        return ["obs_cov is the variance of the noise that does not persist."] * (
            "obs_cov" in facts.blocks
        )


def _has_gaps(arrays: PanelArrays) -> bool:
    return bool(arrays.gaps().any())


def over_gap(matrices: Blocks, gap: float) -> Blocks:
    """Return the "transition" and "state_cov" of a series that is observed at even gaps."""
    F, S = matrices["drift"], matrices["diffusion"]
    found = discretise(F.reshape(-1, *F.shape[-2:]), S.reshape(-1, *F.shape[-2:]), np.array([gap]))
    return {
        "transition": found.transition.reshape(F.shape),
        "state_cov": found.cov.reshape(F.shape),
    }


def _in_corner(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
    """Replace the process's part of some matrices, whose further states may hold the noise."""
    n = part.shape[-1]
    if whole.shape[-1] == n:
        return part
    whole = whole.repeat(part.shape[1], axis=1)
    whole[..., :n, :n] = part
    return whole


@dataclass(frozen=True)
class OrnsteinUhlenbeck(ContinuousTime, FreeMatrices):
    """A free drift. In the reported basis the states are the variables and their derivatives."""

    title = "Ornstein-Uhlenbeck"
    on_spectra = "The spectra of the states alone, without the noise"

    @property
    def blocks(self) -> tuple[Block, ...]:
        transition, design, _, noise = super().blocks
        return replace(transition, name="drift"), design, self._state_cov, noise

    def start(self, data: StartData, cluster: Blocks) -> None:
        super().start(data, cluster)  # as if the visits were evenly spaced
        cluster |= starting_process(data, cluster, self.timing)

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        found, gap = super().generic(summary, k_clusters, rng), self.timing.gap
        drift = (found.pop("transition") - 1.2 * np.eye(self.k_states)) / gap
        return found | {"drift": drift, "state_cov": found["state_cov"] / gap}

    def information(self, evaluation: Evaluation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        # A change in the drift changes the transition by about the gap times as much. A fast rate
        # is seen only over gaps that are about as short as its own time scale.
        n, drift = self.k_states, evaluation.blocks["drift"]
        moments = evaluation.with_borrowed_moments(evaluation.state_equation())[..., :n, :n]
        rate = np.abs(np.trace(drift, axis1=-2, axis2=-1))[..., None, None] / n
        gap = 1 / (1 / self.timing.gap + 2 * rate)
        positions = evaluation.layout.index["drift"]
        information = kron(evaluation.state_information, moments) * gap**2
        yield positions.reshape(len(positions), -1), information

    def free_roots(self, blocks: Blocks) -> list[np.ndarray]:
        return [np.exp(x * self.timing.gap) for x in np.linalg.eigvals(blocks["drift"])]

    def _like_noise(self, facts: EstimateFacts) -> tuple[np.ndarray, str]:
        fastest = -np.linalg.eigvals(facts.blocks["drift"]).real.min(axis=1)
        flags = (fastest * self.timing.short_gap > -np.log(_FADED)) & facts.occupied
        return flags, "A half-life that is shorter than nearly all the gaps between visits"

    def _without_shocks(self, blocks: Blocks) -> np.ndarray:
        self.add_matrices(matrices := dict(blocks))
        return super()._without_shocks(matrices)

    def concerns(self, facts: EstimateFacts) -> list[Concern]:
        found = super().concerns(facts)
        fastest = np.linalg.eigvals(facts.blocks["drift"]).imag.max(axis=1)
        if (is_short := (fastest * self.timing.gap > np.pi) & facts.occupied).any():
            text = (
                f"The cycle of {clusters_named(is_short)} is shorter than two median gaps between "
                f"visits ({2 * self.timing.gap:.4g}), so it may be an alias: cycles of other "
                "lengths can fit the visits about as well, and the period's interval ignores them."
            )
            found.append(Concern("alias", text, "Only closer visits can confirm such a cycle."))
        return found

    @property
    def summary_blocks(self) -> SummaryBlocks:
        # For one variable the roots stand for the drift.
        drift = ("drift",) * (len(self.variables) > 1)
        return SummaryBlocks(trailing=("obs_cov", "design", *drift, "state_cov"))

    def summary_shows(self, quantity: str, std_err: float) -> bool:
        return not quantity.startswith("modulus.")

    def glossary(self, facts: EstimateFacts) -> list[str]:
        rows = (
            "For each root of the drift: a shock fades as exp(-rate t), half_life is the time "
            "until half is left, and period is the length of its cycle. var.process is the "
            f"stationary variance that the states give a variable. {_ON_STATE_COV}"
        )
        states = "The leading states are the variables without noise, and any others their slopes."
        return [rows, *super().glossary(facts), *[states] * facts.in_basis]


@dataclass(frozen=True)
class BrownianMotion(ContinuousTime):
    """A state without drift for each variable."""

    title = "Brownian motion"
    on_spectra = "The pseudo-spectra of the states alone, without the noise"
    summary_blocks = SummaryBlocks(trailing=("obs_cov", "state_cov"))
    varies = ("state_cov",)

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self._state_cov, noise_block(len(self.variables), self.diagonal)

    def add_matrices(self, matrices: Blocks) -> None:
        S = matrices["diffusion"] = matrices["state_cov"]
        matrices["drift"], matrices["state_cov"] = np.zeros(S.shape), S * self.timing.gap
        matrices["transition"] = matrices["design"] = matrices["drift"] + np.eye(self.k_states)

    def add_to_rows(self, matrices: Blocks, rows: PanelArrays, system: RowMatrices) -> None:
        shocks = matrices["diffusion"][:, None] * rows.gaps()[:, None, None]
        system.state_cov = _in_corner(system.state_cov, shocks)

    def backpropagate_rows(self, matrices: Blocks, rows: PanelArrays, gradient: Blocks) -> Blocks:
        return {"diffusion": rows.sum_by_series(gradient["state_cov"] * rows.gaps()[:, None, None])}

    def start(self, data: StartData, cluster: Blocks) -> None:
        # The changes between visits are shared out between the motion and the noise.
        later = data.inside[:, 1:]
        changes, gaps = (np.diff(x, axis=1)[later] for x in (data.residuals, data.times))
        NoStates(self.variables, self.diagonal).start(data, cluster)
        squares = np.square(changes).sum(axis=0) * data.summary.scale**2
        squares = np.diag(squares) + cluster["obs_cov"]  # with one more, in case there are none
        share = data.rng.uniform(*_SHARE_OF_CHANGES) if data.vary else 0.5
        cluster["state_cov"] = share * squares / (gaps.sum() + self.timing.gap)
        cluster["obs_cov"] = (1 - share) * squares / (len(gaps) + 1) / 2

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        size = outer(summary.scale, summary.scale)
        shocks, noise = (generic_covariance(k_clusters, len(size), rng) * size for _ in range(2))
        return {"state_cov": shocks / self.timing.gap, "obs_cov": noise}

    def summary_shows(self, quantity: str, std_err: float) -> bool:
        return False

    def glossary(self, facts: EstimateFacts) -> list[str]:
        return [_ON_STATE_COV, *super().glossary(facts)]


@dataclass(frozen=True)
class StationaryProcess(StationaryFirstState):
    """A first state whose covariance P solves drift P + P drift' + diffusion = 0."""

    def defined_from(self, first_times: np.ndarray) -> np.ndarray:
        return np.full(len(first_times), self.earliest_time)

    def ranges(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        return {"drift": (-np.inf, 0.0)} if self.k_states == 1 else {}

    def add_matrices(self, matrices: Blocks) -> None:
        matrices["initial_mean"] = np.zeros(matrices["drift"].shape[:-1])
        matrices["initial_cov"] = stationary_cov(matrices)

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        adjoint = lyapunov(matrices["drift"].swapaxes(-2, -1), gradient["initial_cov"], True)
        gradient["diffusion"] += adjoint
        gradient["drift"] += 2 * adjoint @ matrices["initial_cov"]

    def invalid(self, matrices: Blocks) -> str | None:
        largest = np.linalg.eigvals(matrices["drift"]).real.max(axis=1)
        if largest.max() < 0:
            return None
        return (
            f"the drift of cluster {largest.argmax()} has a root with the real part "
            f"{largest.max():.4g}, but a stationary first state needs all below 0."
        )


def stationary_cov(matrices: Blocks) -> np.ndarray:
    """Return the states' stationary covariance, which is NaN unless the drift is stable."""
    F = np.nan_to_num(matrices["drift"], posinf=0, neginf=0)
    is_stable = np.linalg.eigvals(F).real.max(axis=-1)[..., None, None] < -TINY
    F = np.where(is_stable, F, -np.eye(F.shape[-1]))
    return lyapunov(F, np.where(is_stable, matrices["diffusion"], np.nan), continuous=True)


def process_variances(matrices: Blocks) -> np.ndarray:
    """Return the stationary variance (..., K, p) that the states give each variable, or NaN."""
    C = matrices["design"]
    return diagonal(C @ stationary_cov(matrices) @ tr(C))


@dataclass(frozen=True)
class ZeroAtOrigin(FirstState, RowTerm):
    """The first state of a Brownian motion, which is zero at the panel's earliest time."""

    timing: Timing
    effects: SeriesEffects | None = None

    label = "zero at the start"

    def defined_from(self, first_times: np.ndarray) -> np.ndarray:
        return np.full(len(first_times), self.earliest_time)

    @property
    def known_at(self) -> float | None:
        return None if self.effects and self.effects.size else self.timing.origin

    @property
    def earliest_time(self) -> float:
        return self.timing.origin

    def add_to_rows(self, matrices: Blocks, rows: PanelArrays, system: RowMatrices) -> None:
        """Do nothing, since the term acts only on the first state."""

    def add_to_first_cov(self, matrices: Blocks, rows: PanelArrays, cov: np.ndarray) -> np.ndarray:
        n, cov = self.k_states, cov + np.zeros((rows.n_series, 1, 1))
        cov[..., :n, :n] += matrices["diffusion"][:, None] * self._elapsed(matrices, rows)
        return cov

    def backpropagate_rows(self, matrices: Blocks, rows: PanelArrays, gradient: Blocks) -> Blocks:
        return {"diffusion": gradient["initial_cov"] * self._elapsed(matrices, rows).swapaxes(0, 1)}

    def _elapsed(self, matrices: Blocks, rows: PanelArrays) -> np.ndarray:
        """Return the time from the origin to each series' first row, as (K, series, 1, 1)."""
        # The filter takes the series' effects as given, so without noise a value at the origin
        # would have no variance in it. The motion then starts an instant earlier.
        lacks_noise = (diagonal(matrices["obs_cov"]) == 0).any(axis=1, keepdims=True)
        elapsed = rows.row_times().take(rows.offsets[:-1], mode="clip") - self.timing.origin
        return (elapsed + lacks_noise * _INSTANT * self.timing.gap)[..., None, None]
