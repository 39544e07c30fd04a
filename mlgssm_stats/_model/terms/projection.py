"""First states that depend on the series' state regressors u, as those of a dynamic panel must.

The projection of Hsiao, Pesaran and Tahmiscioglu (2002) is

    E x[1] = c + D0 u[1] + D1 (u[2] - u[1]) + D2 (mean of u - u[1])

Under fixed levels u is measured from its first value in each series, and so D0 drops out. A series
that is simulated with other first values gains the steady state (I - A)^-1 B u[1].

Time effects leave the equation without a constant, so beside them u is measured from the mean of
the series' first values. Its origin then affects neither the fit nor the time effects.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._common.linalg import (
    EXPLAINED,
    diagonal,
    inverse_less_identity,
    kron,
    least_squares,
    outer,
    psd_inverse,
    qr_triangle,
    times,
    tr,
)
from ..._data.arrays import PanelArrays
from ..._data.summary import PanelSummary
from ..blocks import Axis, Block, Blocks, Kind, Role, numbered
from ..evaluation import Evaluation
from ..rank import check_not_absorbed
from ..statistics import Statistics
from ..term import EstimateFacts, StartData
from .first_state import EstimatedFirstState, FirstState, StationaryFirstState
from .regressors import StateRegressors, generic_coef
from .series_effects import SeriesEffects

_FEATURES = ("first", "change", "mean")  # the three regressors that each state regressor gives
# Without observation noise the filter needs some variance in the first value, even where a series'
# level gives it plenty. So the first state has at least this share of the shocks' covariance.
_LEAST_SHARE = 1e-6
_COLLAPSED = 1e-4  # a first value with a smaller share of the shocks' variance is fitted exactly
_LEAST_GAP = 0.05  # between a root and 1, for the size of the optimiser's steps


def openings(arrays: PanelArrays, lengths: np.ndarray | None = None) -> np.ndarray:
    """Return each series' u[1], u[2] - u[1] and mean of u - u[1], as (series, 3, regressors).

    The mean is over the first ``lengths`` rows, and by default up to the last observation. A
    missing first value, which no transition needs, is replaced by the second.
    """
    lengths = arrays.observed_lengths() if lengths is None else lengths
    u, starts = arrays.exog_state, arrays.offsets[:-1]
    if not u.size:
        return np.zeros((arrays.n_series, len(_FEATURES), u.shape[1]))
    first, second = (u.take(rows, axis=0, mode="clip") for rows in (starts, starts + (lengths > 1)))
    first = np.nan_to_num(np.where(np.isnan(first), second, first))
    series = arrays.row_series()
    is_used = np.arange(len(u)) - starts[series] < lengths[series]
    later = np.where(is_used[:, None], np.nan_to_num(u - first[series]), 0)
    sums = np.column_stack([np.bincount(series, column, len(starts)) for column in later.T])
    mean = sums / np.maximum(lengths, 1)[:, None]
    return np.stack([first, np.nan_to_num(second - first), mean], axis=1)


@dataclass(frozen=True)
class _OnRegressors(FirstState):
    """A first state whose mean is linear in ``exog_first``, which starts with any steady part."""

    regressors: StateRegressors = StateRegressors(0)
    effects: SeriesEffects = SeriesEffects()
    centre: tuple[float, ...] = ()  # the regressors' origin in all series, if it is not zero
    beside_time_effects: bool = False

    oldest_format = 3
    uses_openings = True

    @property
    def _k_steady(self) -> int:
        """The number of columns of ``exog_first`` whose coefficients are the steady state."""
        return len(self.regressors.names)

    def _free_columns(self, opening: np.ndarray) -> np.ndarray:
        return opening[:, 0, :0]

    def with_openings(
        self, arrays: PanelArrays, opening: np.ndarray, origin: np.ndarray
    ) -> PanelArrays:
        opening = np.concatenate([opening[:, :1] - origin[:, None], opening[:, 1:]], axis=1)
        inputs = arrays.exog_state - origin.repeat(arrays.lengths, axis=0)
        columns = np.hstack([opening[:, 0, : self._k_steady], self._free_columns(opening)])
        return replace(arrays, exog_state=inputs, exog_first=columns)

    def choices(self, opening: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
        if self.effects.has_fixed_levels or not self.beside_time_effects:
            return {}
        return {"centre": tuple(np.average(opening[:, 0], axis=0, weights=weights).tolist())}

    def effects_at_zero(
        self, effects: np.ndarray, matrices: Blocks, origins: np.ndarray
    ) -> np.ndarray:
        if self.effects.level is None or not self.effects.is_fixed:
            return effects
        steady = matrices["design"] @ matrices["initial_coef"][..., : self._k_steady]
        effects, p = effects.copy(), steady.shape[-2]
        first = self.effects.level * p
        effects[..., first : first + p] -= times(steady, origins[:, None])
        return effects

    def origins(self, opening: np.ndarray) -> np.ndarray:
        if self.effects.has_fixed_levels:
            return opening[:, 0]
        return super().origins(opening) + (self.centre or 0)

    def of_new_rows(self, rows: PanelArrays, origin: np.ndarray) -> PanelArrays:
        return self.with_openings(rows, openings(rows, rows.lengths), origin)

    def remarks(self, facts: EstimateFacts) -> list[str]:
        return [
            "The time effects and any constants apply where the regressors are at the mean of the "
            "series' first values."
        ] * bool(self.centre)

    def _inverse(self, matrices: Blocks) -> np.ndarray:
        """Return (I - A)^-1, or zero at a unit root, which has no steady state."""
        return -np.nan_to_num(inverse_less_identity(matrices["transition"]), posinf=0, neginf=0)

    def add_matrices(self, matrices: Blocks) -> None:
        super().add_matrices(matrices)
        coef = matrices.get("initial_coef", matrices["transition"][..., :0])
        if self._k_steady:
            coef = np.concatenate([self._inverse(matrices) @ matrices["state_coef"], coef], axis=-1)
        matrices["initial_coef"] = coef

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        if count := self._k_steady:
            of_coef = tr(self._inverse(matrices)) @ gradient["initial_coef"][..., :count]
            gradient["state_coef"] += of_coef
            gradient["transition"] += of_coef @ tr(matrices["initial_coef"][..., :count])
            gradient["initial_coef"] = gradient["initial_coef"][..., count:]
        super().backpropagate(matrices, stats, gradient)

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        if self.effects.has_fixed_levels and self.regressors.names:
            message = (
                f'{self.regressors.argument}: series_effects="fixed" absorbs {{}}, since each '
                'series has its own level. Drop what it absorbs, or use "random".'
            )
            check_not_absorbed(
                summary.state_factor, summary.state_factor, self.regressors.names, message
            )


@dataclass(frozen=True)
class SteadyFirstState(_OnRegressors, StationaryFirstState):
    """The stationary distribution of an autoregression whose regressors had always been u[1]."""

    def ranges(self) -> dict[str, Any]:
        return {"ar_coef": (-1.0, 1.0)} if self.k_states == 1 else {}


@dataclass(frozen=True)
class ObservedFirstState(EstimatedFirstState):
    """An estimated first state that, in a model with lags, is observed without noise."""

    effects: SeriesEffects = SeriesEffects()
    is_observed: bool = True

    @property
    def known_by_change(self) -> tuple[Block, ...]:
        return self.blocks if self.effects.has_fixed_levels else ()

    @property
    def exact_periods(self) -> int:
        return int(self.is_observed)  # ``collapsed`` judges the first period

    def add_matrices(self, matrices: Blocks) -> None:
        super().add_matrices(matrices)
        if self.is_observed:
            matrices["initial_cov"] += _LEAST_SHARE * matrices["state_cov"]

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        if self.is_observed:
            gradient["state_cov"] += _LEAST_SHARE * gradient["initial_cov"]

    def _units(self, summary: PanelSummary) -> np.ndarray:
        return np.resize(summary.scale if self.is_observed else 1.0, self.k_states)

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        unit, found = self._units(summary), super().generic(summary, k_clusters, rng)
        mean, cov = found["initial_mean"], found["initial_cov"]
        return {"initial_mean": mean * unit, "initial_cov": cov * outer(unit, unit)}

    def start(self, data: StartData, cluster: Blocks) -> None:
        super().start(data, cluster)
        if self.is_observed:
            self._regress(data, cluster, data.exog_first[:, :0])

    def _regress(self, data: StartData, cluster: Blocks, columns: np.ndarray) -> np.ndarray:
        """Start from a regression of rough first states on a constant and on some columns."""
        states, centre = cluster["first_states"], columns.mean(axis=0)
        is_enough = len(states) > 2 * (1 + columns.shape[1])
        centred = states - states.mean(axis=0), (columns - centre) * is_enough
        coef = least_squares(centred[1], centred[0]).T
        errors = centred[0] - centred[1] @ coef.T
        margin = np.resize(diagonal(cluster["state_cov"])[: len(data.summary.scale)], len(coef))
        cluster["initial_mean"] = states.mean(axis=0) - coef @ centre
        cluster["initial_cov"] = errors.T @ errors / len(errors) + np.diag(margin) / 2
        return coef

    def collapsed(self, evaluation: Evaluation) -> np.ndarray | bool:
        if not self.is_observed or self.effects.has_fixed_levels:
            return False
        matrices, p = evaluation.matrices, evaluation.k_endog
        first = matrices["initial_cov"][..., :p, :p]
        if self.effects.level is not None:
            at = slice(self.effects.level * p, (self.effects.level + 1) * p)
            loading = np.eye(p) + matrices.get("initial_level", np.zeros((p, p)))[..., :p, :]
            first = first + loading @ matrices["re_cov"][..., at, at] @ tr(loading)
        # Where all series start at one value, as an index does, a variance of zero is right.
        sd = np.sqrt(evaluation.forecast_variance)
        relative = np.nan_to_num(first / outer(sd, sd)) + np.diag(evaluation.summary.tied[0])
        return np.linalg.eigvalsh(relative)[..., 0] < _COLLAPSED

    def remedy_for_collapse(self, k_endog: int) -> dict[str, Any] | None:
        is_free = self.is_observed and not self.effects.label
        return {"initialization": "diffuse"} if is_free else None


@dataclass(frozen=True)
class ProjectedFirstState(_OnRegressors, ObservedFirstState):
    """A first state with a free variance, regressed on the regressors and on any random level."""

    columns: tuple[str, ...] = ()  # those of ``candidates`` that the projection uses

    label = "projected"

    @property
    def candidates(self) -> list[str]:
        """The names of the flattened ``openings``."""
        return [f"{feature}.{name}" for feature in _FEATURES for name in self.regressors.names]

    def choices(self, opening: np.ndarray, weights: np.ndarray) -> dict[str, Any]:
        return super().choices(opening, weights) | {"projected_on": self._independent(opening)}

    def _independent(self, opening: np.ndarray) -> tuple[str, ...]:
        """Name the candidates that differ between series, and that no earlier ones explain."""
        opening = opening.copy()
        opening[:, 0] *= not self.effects.has_fixed_levels
        table = np.column_stack([np.ones(len(opening)), opening.reshape(len(opening), -1)])
        sizes = np.linalg.norm(table, axis=0)
        table, kept = qr_triangle(table), [0]
        for at in range(1, table.shape[1]):
            left = table[:, at] - table[:, kept] @ least_squares(table[:, kept], table[:, at])
            kept += [at] * bool(np.linalg.norm(left) > EXPLAINED * sizes[at])
        return tuple(self.candidates[at - 1] for at in kept[1:])

    @property
    def _k_steady(self) -> int:
        return len(self.regressors.names) * self.effects.has_fixed_levels

    def _free_columns(self, opening: np.ndarray) -> np.ndarray:
        at = [self.candidates.index(name) for name in self.columns]
        return opening.reshape(len(opening), -1)[:, at]

    def with_past_of(self, rows: PanelArrays, other: PanelArrays) -> PanelArrays:
        is_own = [True] * self._k_steady + [name.startswith("first.") for name in self.columns]
        assert rows.exog_first is not None and other.exog_first is not None
        return replace(rows, exog_first=np.where(is_own, rows.exog_first, other.exog_first))

    @property
    def _levels(self) -> slice:
        """The positions of the random levels among the series' effects, which may be none."""
        if self.effects.level is None or self.effects.is_fixed:
            return slice(0, 0)
        p = len(self.effects.regressors.variables)
        return slice(self.effects.level * p, (self.effects.level + 1) * p)

    @property
    def blocks(self) -> tuple[Block, ...]:
        states = numbered(Role.STATE, self.k_states)
        levels = numbered(Role.VARIABLE, self._levels.stop - self._levels.start)
        axes = {"initial_coef": Axis(Role.OTHER, self.columns), "initial_level": levels}
        return *super().blocks, *(
            Block(name, Kind.COEFFICIENT, (states, axis), per_series=True)
            for name, axis in axes.items()
        )

    def add_matrices(self, matrices: Blocks) -> None:
        super().add_matrices(matrices)
        if "initial_level" in matrices:
            coef = np.zeros((*matrices["initial_mean"].shape, self.effects.size))
            coef[..., self._levels] = matrices["initial_level"]
            matrices["initial_effects"] = coef

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        if "initial_level" in matrices:
            gradient["initial_level"] = gradient["initial_effects"][..., self._levels]
        super().backpropagate(matrices, stats, gradient)

    def _factor(self, summary: PanelSummary) -> np.ndarray:
        """Return a factor of the Gram matrix of a constant and the projection's regressors."""
        return np.delete(summary.first_factor, slice(1, 1 + self._k_steady), axis=1)

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        shape, unit = (k_clusters, self.k_states), self._units(summary)[:, None]
        coef = generic_coef(shape, self._factor(summary)[:, 1:], summary.n_series, rng)
        on_level = rng.uniform(0.2, 0.6, (*shape, len(summary.scale))) / summary.scale
        found = super().generic(summary, k_clusters, rng)
        return found | {"initial_coef": unit * coef, "initial_level": unit * on_level}

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        super().check_estimable(summary, k_clusters)
        if summary.n_series <= 1 + len(self.columns):
            raise ValueError(
                f'initialization="projected" would fit the first values of the {summary.n_series} '
                "series exactly, since it needs more series than it has regressors. Use "
                '"stationary" or, without series effects, "diffuse", which conditions on the first '
                "values."
            )

    def start(self, data: StartData, cluster: Blocks) -> None:
        super().start(data, cluster)
        cluster["initial_coef"] = np.zeros((self.k_states, len(self.columns)))
        cluster["initial_level"] = np.zeros((self.k_states, len(data.summary.scale)))
        if self.is_observed:
            columns = data.exog_first[:, self._k_steady :]
            cluster["initial_coef"] = self._regress(data, cluster, columns)

    def information(self, evaluation: Evaluation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        index, summary, stats = evaluation.layout.index, evaluation.summary, evaluation.stats
        on_state = evaluation.state_information
        if self.effects.has_fixed_levels:  # a level absorbs a first state that does not decay
            roots = np.linalg.eigvals(np.nan_to_num(evaluation.matrices["transition"]))
            gap = np.clip(np.abs(1 - roots).min(axis=-1), _LEAST_GAP, 1)
            on_state = on_state * gap[..., None, None] ** 2
        spread = evaluation.blocks["initial_cov"] + psd_inverse(on_state)
        weight = (stats.series + 1) * stats.typical_precision
        precision, factor = psd_inverse(spread) * weight[..., None, None], self._factor(summary)
        positions = index["initial_mean"][..., None]
        if self.columns:
            positions = np.concatenate([positions, index["initial_coef"]], axis=2)
        gram = factor.T @ factor / summary.n_series
        yield positions.reshape(len(positions), -1), kron(precision, gram)
        if "initial_level" in index:
            levels = evaluation.matrices["re_cov"][..., self._levels, self._levels]
            levels = levels + evaluation.forecast_variance[..., None] * np.eye(len(summary.scale))
            yield index["initial_level"].reshape(len(positions), -1), kron(precision, levels)

    def remarks(self, facts: EstimateFacts) -> list[str]:
        if not (self.columns and "initial_level" in facts.blocks):
            return super().remarks(facts)
        return [
            *super().remarks(facts),
            "Random levels must be uncorrelated with the regressors, or else the roots and slopes "
            'are biased. Compare them with those of series_effects="fixed", which needs no such '
            "assumption.",
        ]

    def glossary(self, facts: EstimateFacts) -> list[str]:
        meanings = {
            "initial_coef": "initial_coef regresses the first state on each regressor's first "
            "value, its first change, and its mean less its first value.",
            "initial_level": "initial_level regresses the first state on the series' random level.",
        }
        return [text for name, text in meanings.items() if name in facts.blocks]
