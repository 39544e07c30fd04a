"""Trends and regressors. Their M-step is joint with that of the dynamics."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ..._common.linalg import outer, psd_inverse, tr
from ..._data.arrays import PanelArrays
from ..._data.store import PanelStore
from ..._data.summary import PanelSummary
from ..blocks import Axis, Block, Blocks, Kind, Role, numbered, variable_suffixes
from ..rank import check_rank
from ..rows import KernelTerm, RowMatrices
from ..seasons import Seasons
from ..term import Leverage, StartData, SummaryBlocks, Term

_TREND_NAMES = {"c": "const", "t": "trend"}


@dataclass(frozen=True)
class Regressors(Term, KernelTerm):
    """The observation equation's trend and ``exog``, whose coefficients are one block."""

    variables: tuple[str, ...]
    trend: str = ""  # "", "c", "t" or "ct"
    exog_names: tuple[str, ...] = ()
    exog_has_constant: bool = False
    # The name, for error messages, of another term that contains a constant.
    implicit_constant: str | None = None
    seasons: Seasons = Seasons()  # whose terms are the last of ``exog_names``
    origin: float = -1.0  # the time at which the linear trend is zero

    summary_blocks = SummaryBlocks(leading=("obs_coef",))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the trend terms and regressors, which are the columns of ``obs_coef``."""
        return tuple(_TREND_NAMES[term] for term in self.trend) + self.exog_names

    @property
    def given_names(self) -> tuple[str, ...]:
        """The names of the regressors that the user gave."""
        return self.exog_names[: len(self.exog_names) - len(self.seasons.names)]

    @property
    def deterministic(self) -> np.ndarray:
        """The positions in ``names`` of the constant, the trend and the seasonal terms."""
        return np.r_[: len(self.trend), len(self.trend) + len(self.given_names) : len(self.names)]

    @property
    def trend_powers(self) -> tuple[float, ...]:
        return tuple(float(term == "t") for term in self.trend)

    @property
    def blocks(self) -> tuple[Block, ...]:
        axes = (variable_suffixes(self.variables), Axis(Role.REGRESSOR, self.names))
        return (Block("obs_coef", Kind.COEFFICIENT, axes, "beta.{1}{0}"),)

    def columns(self, times: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """Return the trend's columns at some times or periods, followed by ``exog``."""
        trend = (times[..., None] - self.origin) ** np.array(self.trend_powers)
        return np.concatenate([trend, exog], axis=-1)

    def add_matrices(self, matrices: Blocks) -> None:
        matrices.setdefault("obs_coef", np.zeros((*matrices["design"].shape[:-1], 0)))

    def add_to_rows(self, matrices: Blocks, rows: PanelArrays, system: RowMatrices) -> None:
        if self.names:
            columns = self.columns(rows.row_times(), rows.exog)
            system.obs_mean = system.obs_mean + columns @ tr(matrices["obs_coef"])

    def backpropagate_rows(self, matrices: Blocks, rows: PanelArrays, gradient: Blocks) -> Blocks:
        columns = self.columns(rows.row_times(), rows.exog)
        return {"obs_coef": rows.sum_by_series(outer(gradient["obs_mean"], columns))}

    def factor(self, summary: PanelSummary) -> np.ndarray:
        """Return a factor F for which F'F is the Gram matrix of the trend and the regressors."""
        used = ["c" in self.trend, "t" in self.trend] + [True] * len(self.exog_names)
        factor = summary.exog_factor.copy()  # whose time is 1 in period 0
        factor[:, 1] -= (self.origin + 1) * factor[:, 0]
        return factor[:, np.array(used)]

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        factor, names = self.factor(summary), self.names
        if self.implicit_constant and "c" not in self.trend:
            factor = np.column_stack([summary.exog_factor[:, 0], factor])
            names = (f"the {self.implicit_constant}", *names)
        check_rank(factor, names, "exog")

    def start(self, data: StartData, cluster: Blocks) -> None:
        cluster["obs_coef"] = data.summary.scale[:, None] * data.coef[:, : len(self.names)]

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        shape = (k_clusters, len(self.variables))
        coef = generic_coef(shape, self.factor(summary), summary.nobs, rng)
        return {"obs_coef": summary.scale[:, None] * coef}

    def leverage(self, store: PanelStore, summary: PanelSummary) -> Leverage | None:
        return partial(hat_leverage, "exog", summary.exog_factor[:, 2:])

    @property
    def time_in_mean(self) -> str:
        return "the trend" if "t" in self.trend else "the seasons" * bool(self.seasons)

    @property
    def gives_level(self) -> bool:
        return "c" in self.trend or self.exog_has_constant


@dataclass(frozen=True)
class StateRegressors(Term, KernelTerm):
    """The state equation's regressors, ``exog_state``. Their starts come with the dynamics."""

    k_states: int
    names: tuple[str, ...] = ()
    ones: tuple[str, ...] = ()  # those that stand for the constant of the equation

    argument: ClassVar[str] = "exog_state"  # in which the user passes them
    summary_blocks = SummaryBlocks(trailing=("state_coef",))

    @property
    def time_in_mean(self) -> str:
        return "the state equation" * bool(self.names)

    @property
    def varying(self) -> tuple[str, ...]:
        """The names of the regressors other than a constant."""
        return tuple(name for name in self.names if name not in self.ones)

    @property
    def given_names(self) -> tuple[str, ...]:
        """The names of the regressors that the user gave."""
        return self.names

    @property
    def blocks(self) -> tuple[Block, ...]:
        axes = (numbered(Role.STATE, self.k_states), Axis(Role.REGRESSOR, self.names))
        return (Block("state_coef", Kind.COEFFICIENT, axes, "state.{0}.{1}"),)

    def add_matrices(self, matrices: Blocks) -> None:
        matrices.setdefault("state_coef", np.zeros((*matrices["transition"].shape[:-1], 0)))

    def add_to_rows(self, matrices: Blocks, rows: PanelArrays, system: RowMatrices) -> None:
        if self.names:
            system.state_input = system.state_input + rows.exog_state @ tr(matrices["state_coef"])

    def backpropagate_rows(self, matrices: Blocks, rows: PanelArrays, gradient: Blocks) -> Blocks:
        return {"state_coef": rows.sum_by_series(outer(gradient["state_input"], rows.exog_state))}

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        check_rank(summary.state_factor, self.names, self.argument)

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        shape = (k_clusters, self.k_states)
        return {"state_coef": generic_coef(shape, summary.state_factor, summary.nobs, rng)}

    def leverage(self, store: PanelStore, summary: PanelSummary) -> Leverage | None:
        return partial(hat_leverage, "exog_state", summary.state_factor)


def generic_coef(
    shape: tuple[int, int], factor: np.ndarray, nobs: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw coefficients that give each regressor an effect of about 1."""
    size = np.linalg.norm(factor, axis=0) / np.sqrt(nobs)
    return rng.uniform(0.5, 1.5, (*shape, len(size))) / np.where(size > 0, size, 1)


def hat_leverage(field: str, factor: np.ndarray, arrays: PanelArrays) -> np.ndarray:
    """Return twice each row's hat value in some regressors, times its number of observed values."""
    if not factor.shape[1]:
        return np.zeros(len(arrays.endog))
    values = np.nan_to_num(getattr(arrays, field))
    hat = np.sum(values @ psd_inverse(factor.T @ factor) * values, axis=1)
    hat *= np.repeat(arrays.weight_or_ones, arrays.lengths)
    return np.minimum(hat, 1) * 2 * (~np.isnan(arrays.endog)).sum(axis=1)
