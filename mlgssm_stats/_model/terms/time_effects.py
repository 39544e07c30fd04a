"""Time effects, a free mean for each period: one path for all clusters, or a path for each."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from ..._common.linalg import TINY
from ..._common.wording import clusters_named
from ..._data.arrays import PanelArrays
from ..._data.store import PanelStore
from ..._data.summary import PanelSummary
from ..blocks import Axis, Block, Blocks, Kind, Role, variable_suffixes
from ..coordinates import Coordinates, Prewhitened
from ..evaluation import Evaluation
from ..extended_effects import (
    LEAST_COUNT,
    ExtendedEffects,
    fit_autoregression,
    fit_deterministic,
    seasonal_coefficients,
)
from ..innovations import Innovations
from ..layout import Layout
from ..rows import KernelTerm, RowMatrices
from ..seasons import Seasons
from ..statistics import NO_DATA, Statistics
from ..term import Concern, EstimateFacts, Leverage, StartData, Term

_FEWEST_ON_A_PATH = 1.5  # series, by posterior mass; one alone is fitted exactly
_CELLS = (-2, -1)  # the axes of periods and variables
_BORROWED = 1e-12  # of all clusters' observations, to weigh the path of a cluster without any
_PERSISTENT = 0.1  # a root this near 1 carries the first state through much of a panel


def variance_factors(counts: np.ndarray) -> np.ndarray:
    """Return each cluster's variance correction m / (m - 1) for time effects of m series each.

    A mean of m series leaves residuals with (m - 1) / m of the errors' variance. The factor is 1
    without time effects, or with too few series.
    """
    m = _series_per_effect(counts)
    m = np.where(m >= _FEWEST_ON_A_PATH, m, np.nan)
    return np.nan_to_num(m / (m - 1), nan=1.0)


def _series_per_effect(counts: np.ndarray) -> np.ndarray:
    """Return the mean number of series behind each cluster's estimated time effects."""
    return counts.sum(axis=_CELLS) / np.maximum(np.minimum(counts, 1).sum(axis=_CELLS), TINY)


def _precision_of_one(stats: Statistics) -> np.ndarray:
    """Return the mean weight (K, periods, p) of one observation, from its scale and volatility."""
    ratio = (stats.path_precision + TINY) / (stats.path_count + TINY)
    return np.where(stats.path_count > NO_DATA, ratio, stats.typical_precision[..., None, None])


def _leverage(observed: np.ndarray, arrays: PanelArrays) -> np.ndarray:
    return (~np.isnan(arrays.endog) / np.maximum(observed[arrays.row_periods()], 1)).sum(axis=1)


@dataclass(frozen=True)
class TimeEffects(Term, KernelTerm):
    """The base class of time effects, which itself stands for a model without any."""

    variables: tuple[str, ...]
    periods: tuple[str, ...] = ()
    common_regressors: tuple[str, ...] = ()  # the regressors that are the same for all series
    beside_fixed_levels: bool = False  # the series' levels absorb the mean of each path
    seasons: Seasons = Seasons()  # with which the effects are extended

    label: ClassVar[str] = "none"
    description: ClassVar[str | None] = None  # for messages
    is_common: ClassVar[bool] = False  # the clusters have one path
    has_reference_cluster: ClassVar[bool] = False  # they hold part of the mean of cluster 0
    series_per_cluster: ClassVar[int] = 1  # the fewest with which a cluster can be fitted
    on_whole_weights: ClassVar[tuple[str, ...]] = ()  # sentences for the note on integer weights

    def n_paths(self, k_clusters: int) -> int:
        return 1 if self.is_common else k_clusters

    def structural(self, layout: Layout) -> dict[int, float]:
        """Return the positions and values of the parameters that a reference cluster fixes."""
        return {}

    def to_basis(self, blocks: Blocks) -> Blocks:
        """Return equivalent parameters in which cluster 0 is the reference, if there is one."""
        return blocks

    def add_matrices(self, matrices: Blocks) -> None:
        *clusters, p, _ = matrices["design"].shape
        matrices.setdefault("time_effects", np.zeros((*clusters, 0, p)))

    def add_to_rows(self, matrices: Blocks, rows: PanelArrays, system: RowMatrices) -> None:
        if matrices["time_effects"].size:
            system.obs_mean = system.obs_mean + matrices["time_effects"][:, rows.row_periods()]

    def backpropagate_rows(self, matrices: Blocks, rows: PanelArrays, gradient: Blocks) -> Blocks:
        return {"time_effects": rows.sum_by_period(gradient["obs_mean"], len(self.periods))}

    def extend(
        self, path: np.ndarray, known: np.ndarray, stop: int, given: np.ndarray | None
    ) -> ExtendedEffects:
        """Forecast the time effects ``path`` (K, periods, p) so that they cover ``stop`` periods.

        ``known`` flags the estimated effects. ``given`` holds the user's values, and NaN elsewhere.
        """
        return ExtendedEffects.certain(path)

    def counts(self, evaluation: Evaluation) -> np.ndarray:
        """Return the number of observations (K, periods, p) behind each cluster's time effects."""
        return evaluation.path_counts

    def shares(self, posterior: np.ndarray) -> np.ndarray:
        """Return each series' weight in each distinct path of time effects, as (paths, series)."""
        return np.zeros((0, len(posterior)))

    def unknown(self, counts: np.ndarray, n_periods: int) -> np.ndarray:
        """Flag the means (K, periods, p) that have no data, in as many periods as have a mean."""
        return np.zeros((len(counts), n_periods, len(self.variables)), dtype=bool)

    def on_levels(self, k_clusters: int) -> str:
        """Return a sentence on why the clusters cannot differ in level, or "" if they can."""
        return ""

    def on_shared_shocks(self, blocks: Collection[str]) -> list[str]:
        """Return sentences on the shocks that two-way standard errors take as given."""
        return [
            "Those of initial_mean, and so of the start of the mean paths, are conditional on "
            'the first period\'s shared shock; initialization="stationary" avoids that.'
        ] * ("initial_mean" in blocks)


@dataclass(frozen=True)
class _Paths(TimeEffects):
    """The base class of time effects that are common to all clusters or specific to each."""

    description = "time effects"
    absorbs_seasons = True
    needs_smoother = True  # for ``counts``
    time_in_mean = "the time effects"
    why_unknown = "no series of its cluster is observed then, so its time effect is unknown"
    on_whole_weights = ("So does the correction for time effects, since the weights are integers.",)
    gives_level = True

    @property
    def blocks(self) -> tuple[Block, ...]:
        axes = (Axis(Role.PERIOD, self.periods), variable_suffixes(self.variables))
        naming = "time_effect.{0}{1}"
        return (Block("time_effects", Kind.COEFFICIENT, axes, naming, shared=self.is_common),)

    @property
    def has_trend(self) -> bool:
        """Whether the paths contain a linear trend of the model, which their forecasts continue."""
        return False

    def extend(
        self, path: np.ndarray, known: np.ndarray, stop: int, given: np.ndarray | None
    ) -> ExtendedEffects:
        # An AR(1) covers effects that are noise around a mean as well as a random walk with drift.
        clusters, fitted_periods, p = path.shape
        periods = max(stop, fitted_periods)
        effects = ExtendedEffects.certain(np.full((clusters, periods, p), np.nan))
        mean, variance, root, shock = effects
        mean[:, :fitted_periods] = np.where(known, path, np.nan)

        columns = self.seasons.columns(np.arange(periods))
        regular, inflation = fit_deterministic(mean, columns, self.has_trend)
        constant, slope, factor = fit_autoregression((mean - regular)[:, :fitted_periods])
        factor = factor * inflation[..., None]
        if given is not None:
            np.copyto(mean[:, : given.shape[1]], given, where=~np.isnan(given))
        ends = fitted_periods - known[:, ::-1].argmax(axis=1)
        for t in range(ends.min(), periods):
            ahead = (t >= ends) & np.isnan(mean[:, t])
            forecast = constant + slope * (mean[:, t - 1] - regular[:, t - 1]) + regular[:, t]
            mean[:, t] = np.where(ahead, forecast, mean[:, t])
            root[:, t] = ahead * slope
            shock[:, t] = ahead[..., None] * factor
            variance[:, t] = root[:, t] ** 2 * variance[:, t - 1] + np.square(shock[:, t]).sum(-1)
        return effects

    def seasonal_coef(self, values: Blocks) -> np.ndarray:
        columns = self.seasons.columns(np.arange(len(self.periods)))
        return seasonal_coefficients(values["time_effects"], columns)

    def unknown(self, counts: np.ndarray, n_periods: int) -> np.ndarray:
        return counts[:, :n_periods] < LEAST_COUNT

    def on_shared_shocks(self, blocks: Collection[str]) -> list[str]:
        return ["Those of time effects and mean paths are conditional on each period's shock."]

    @property
    def is_centred(self) -> bool:
        return self.beside_fixed_levels

    def zero_means(self, evaluation: Evaluation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        index, counts = evaluation.layout.index["time_effects"], self.counts(evaluation)
        counts = counts + _BORROWED * counts.sum(axis=0)
        weights = counts / np.maximum(counts.sum(axis=1, keepdims=True), TINY)
        for k, j in np.ndindex(self.n_paths(len(index)), len(self.variables)):
            yield index[k, :, j], weights[k, :, j]

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        if summary.n_series < 2 * self.n_paths(k_clusters):
            raise ValueError(
                f"time_effects={self.label!r} would fit the {summary.n_series} series exactly: "
                "each path needs at least two. Use fewer k_clusters, or no time_effects."
            )
        if self.common_regressors:
            raise ValueError(
                f"The regressors {list(self.common_regressors)} are the same for all series, so "
                "time_effects absorb them. Drop them, or the time effects."
            )

    def absorbs(self, summary: PanelSummary, k_clusters: int) -> tuple[str, ...]:
        # If all series start together, a cluster's path can take the place of its initial_mean.
        has_path_each = self.n_paths(k_clusters) == k_clusters
        return ("initial_mean",) if has_path_each and summary.starts_together else ()

    def absorb(self, matrices: Blocks, summary: PanelSummary) -> Blocks:
        path = matrices["time_effects"].copy()
        state = matrices["initial_mean"][..., None]
        for t in range(summary.first_entry, len(self.periods)):
            path[:, t] += (matrices["design"] @ state)[..., 0]
            state = matrices["transition"] @ state
        return {"time_effects": path}

    def start(self, data: StartData, cluster: Blocks) -> None:
        cluster["time_effects"] = data.summary.scale * data.period_means

    def tentative_update(self, evaluation: Evaluation) -> Blocks:
        # Step by the score times the errors' covariance, which is exact only in a balanced panel.
        index = evaluation.layout.index["time_effects"]
        params, score = evaluation.params.copy(), np.zeros(evaluation.params.shape)
        of_paths = evaluation.stats.field("time_effects")
        score[..., index] = of_paths.sum(axis=-3, keepdims=True) if self.is_common else of_paths
        for coordinates in self.coordinates(evaluation, np.ones(params.shape[-1], dtype=bool)):
            coordinates.write(coordinates.backpropagate(np.zeros(0), score), params)
        return {"time_effects": params[..., index]}

    def _innovations(self, evaluation: Evaluation) -> Innovations:
        """Return the factor of the errors' covariance over the periods of the time effects."""
        return evaluation.innovations.until(len(self.periods))

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        shape = (k_clusters, len(self.periods), len(self.variables))
        return {"time_effects": np.broadcast_to(summary.scale, shape)}

    def leverage(self, store: PanelStore, summary: PanelSummary) -> Leverage | None:
        return partial(_leverage, store.observed_by_period())

    def concerns(self, facts: EstimateFacts) -> list[Concern]:
        persistent = facts.with_root_near(1, _PERSISTENT)
        if not (persistent.any() and "initial_mean" in facts.estimated):
            return []
        text = (
            f"With a root near 1 in {clusters_named(persistent)}, the time effects can barely be "
            "told apart from initial_mean, and only the two together describe the mean path."
        )
        purpose = "To make the time effects interpretable without initial_mean"
        return [Concern("confounded_time_effects", text, purpose, {"initialization": "stationary"})]


@dataclass(frozen=True)
class CommonTimeEffects(_Paths):
    label = "common"
    is_common = True

    def counts(self, evaluation: Evaluation) -> np.ndarray:
        counts = evaluation.path_counts
        return np.broadcast_to(counts.sum(axis=-3, keepdims=True), counts.shape)

    def shares(self, posterior: np.ndarray) -> np.ndarray:
        return np.ones((1, len(posterior)))

    def on_levels(self, k_clusters: int) -> str:
        return (
            "With common time effects the clusters have no separate constants; "
            'time_effects="additive" lets them differ.'
        ) * (k_clusters > 1)

    def coordinates(self, evaluation: Evaluation, free: np.ndarray) -> Iterator[Coordinates]:
        # Whiten by the dynamics of the cluster that has the most information on the path.
        innovations, counts = self._innovations(evaluation), evaluation.stats.path_precision
        # At least the floor, so that a cluster whose filter has broken down cannot overflow.
        variance = np.maximum(innovations.variance[..., -1:, :], evaluation.floor[..., None, :])
        k = np.argmax((counts * (variance[..., :1, :, :] / variance)).sum(axis=_CELLS), axis=-1)
        chosen, least = (
            np.take_along_axis(values, k[..., None, None, None], axis=-3)
            for values in (variance, _precision_of_one(evaluation.stats))
        )
        pooled = np.maximum((counts * (chosen / variance)).sum(axis=-3, keepdims=True), least)
        index = evaluation.layout.index["time_effects"][:1]
        yield Prewhitened(index, innovations.of_cluster(k), pooled, free[index])


@dataclass(frozen=True)
class ClusterTimeEffects(_Paths):
    label = "cluster"
    series_per_cluster = 2

    def shares(self, posterior: np.ndarray) -> np.ndarray:
        return posterior.T

    def collapsed(self, evaluation: Evaluation) -> np.ndarray:
        return _series_per_effect(evaluation.path_counts) < _FEWEST_ON_A_PATH

    def coordinates(self, evaluation: Evaluation, free: np.ndarray) -> Iterator[Coordinates]:
        index = evaluation.layout.index["time_effects"]
        counts = np.maximum(evaluation.stats.path_precision, _precision_of_one(evaluation.stats))
        yield Prewhitened(index, self._innovations(evaluation), counts, free[index])
