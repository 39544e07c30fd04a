"""Seasonal terms: each cluster's pattern in the mean, and each series' departure from it.

Both are regressors that the model adds to the panel, so they are estimated like any others.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._common.linalg import TINY, block_diagonal, kron, outer, qr_triangle, square_factor, tr
from ..._data.arrays import PanelArrays
from ..._data.store import PanelStore
from ..._data.summary import PanelSummary
from ..blocks import Block, Blocks, Kind, Role, Share, numbered
from ..evaluation import Evaluation
from ..rank import check_not_explained, collinear
from ..seasons import Seasons
from ..statistics import Statistics
from ..term import EstimateFacts, SummaryBlocks, generic_covariance
from .regressors import Regressors
from .series_effects import FixedEffects, RandomEffects, SeriesEffects

_CONSTANT = 1e-10  # a column whose spread is a smaller share of its size does not vary


def _with_seasons(arrays: PanelArrays, field: str, seasons: Seasons) -> PanelArrays:
    columns = np.hstack([getattr(arrays, field), seasons.columns(arrays.row_times())])
    return replace(arrays, **{field: columns})  # type: ignore[arg-type]


def _check_observed(seasons: Seasons, store: PanelStore) -> None:
    """Refuse seasonal terms that the periods with observations cannot tell apart."""
    factor = qr_triangle(np.vstack(store.map_pieces(_factor_of_times, seasons)))
    if not collinear(factor, ("const", *seasons.names)):
        return
    for period, harmonics, phase, _ in seasons.cycles:
        if harmonics:
            continue
        periods = np.flatnonzero(store.observed_by_period().any(axis=1))
        if len(absent := np.setdiff1d(np.arange(int(period)), (periods + phase) % period) + 1):
            raise ValueError(
                f"seasonal={period}: no series is observed in season(s) {absent.tolist()}, so the "
                f"pattern cannot be estimated. Use Fourier terms, as in seasonal={{{period}: 1}}."
            )
    raise ValueError(
        "seasonal: the Fourier terms are collinear in the observed periods. Use fewer harmonics, "
        "and leave out a period that is a harmonic of another."
    )


def _factor_of_times(arrays: PanelArrays, seasons: Seasons) -> np.ndarray:
    """Return a Gram factor of a constant and the seasonal terms, at each observed time once."""
    times = np.unique(arrays.row_times()[~np.isnan(arrays.endog).all(axis=1)])
    return square_factor(np.column_stack([np.ones(len(times)), seasons.columns(times)]))


@dataclass(frozen=True)
class SeasonalRegressors(Regressors):
    """A mean whose last regressors are seasonal terms."""

    derives_columns = True
    oldest_format = 3

    def add_columns(self, arrays: PanelArrays) -> PanelArrays:
        return _with_seasons(arrays, "exog", self.seasons)

    def ways_to_share(self) -> dict[str, set[Share]]:
        return {"seasonal": {Share("obs_coef", name) for name in self.seasons.names}}

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        """Do nothing, since ``check_data`` names the seasons' faults before it checks the rank."""

    def check_data(self, store: PanelStore) -> None:
        _check_observed(self.seasons, store)
        check_seasons_absorb_none(self.seasons, store, "exog", self.given_names)
        super().check_estimable(store.summary, 1)

    def seasonal_coef(self, values: Blocks) -> np.ndarray:
        return tr(values["obs_coef"][..., -len(self.seasons.names) :])

    def remarks(self, facts: EstimateFacts) -> list[str]:
        if self.seasons.cycles[0].harmonics:
            return []
        return [
            "The seasonal effects sum to zero, so the last has no row; results.seasonal has all."
        ]


def check_seasons_absorb_none(
    seasons: Seasons, store: PanelStore, field: str, names: tuple[str, ...]
) -> None:
    """Refuse regressors, the first of one of the panel's arrays, that follow the seasons."""
    if not (seasons and names):
        return
    factor = qr_triangle(np.vstack(store.map_pieces(_factor, seasons, field, len(names))))
    of_seasons, given = factor[1:, 1 : -len(names)], factor[1:, -len(names) :]  # both are centred
    varies = np.linalg.norm(given, axis=0) > _CONSTANT * np.abs(factor[0, -len(names) :])
    given, names = given[:, varies], tuple(np.array(names)[varies])
    message = "exog: the seasonal terms absorb {}. Drop what they absorb, or leave out seasonal."
    check_not_explained(given, of_seasons, names, message)


def _factor(arrays: PanelArrays, seasons: Seasons, field: str, count: int) -> np.ndarray:
    """Return a factor of the Gram matrix of a constant, the seasonal terms and some regressors."""
    periods, given = arrays.row_times(), getattr(arrays, field)[:, :count]
    rows = np.column_stack([np.ones(len(periods)), seasons.columns(periods), given])
    rows = rows[~np.isnan(rows).any(axis=1) & ~np.isnan(arrays.endog).all(axis=1)]
    return square_factor(rows)


@dataclass(frozen=True)
class _SeasonalEffects(SeriesEffects):
    """Series effects whose last slopes are those on seasonal terms."""

    derives_columns = True
    oldest_format = 3

    def add_columns(self, arrays: PanelArrays) -> PanelArrays:
        return _with_seasons(arrays, "exog_re", self.seasons)

    @property
    def descriptions(self) -> list[str]:
        return [*super().descriptions[: -len(self.seasons.names)], "seasonal pattern"]

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        """Do nothing, since ``check_data`` names the seasons' faults before it checks the rank."""

    def check_data(self, store: PanelStore) -> None:
        _check_observed(self.seasons, store)
        super().check_estimable(store.summary, 1)
        super().check_data(store)


@dataclass(frozen=True)
class FixedSeasonalEffects(_SeasonalEffects, FixedEffects):
    """Fixed effects with a free seasonal pattern for each series, which absorbs the cluster's."""

    absorbs_seasons = True
    seasonal_label = "fixed"

    def seasonal_coef(self, values: Blocks) -> np.ndarray:
        by_term = values["mean_effects"].reshape(
            -1, len(self.names), len(self.regressors.variables)
        )
        return by_term[:, -len(self.seasons.names) :]


@dataclass(frozen=True)
class RandomSeasonalEffects(_SeasonalEffects, RandomEffects):
    """Random effects whose seasonal terms have one variance, and are independent of the others."""

    seasonal_label = "random"
    summary_blocks = SummaryBlocks(trailing=("re_cov", "seasonal_cov"))

    @property
    def _k_others(self) -> int:
        """The number of levels and slopes, whose covariance is the parameter ``re_cov``."""
        return self.size - len(self.seasons.names) * len(self.regressors.variables)

    @property
    def blocks(self) -> tuple[Block, ...]:
        sizes = {"re_cov": self._k_others, "seasonal_cov": len(self.regressors.variables)}
        return tuple(
            Block(name, Kind.COVARIANCE, (numbered(Role.EFFECT, size),) * 2, per_series=True)
            for name, size in sizes.items()
        )

    def add_matrices(self, matrices: Blocks) -> None:
        of_seasons = kron(self.seasons.unit_cov, matrices["seasonal_cov"])
        matrices["re_cov"] = block_diagonal(matrices.get("re_cov", np.zeros((0, 0))), of_seasons)

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        gradient |= self._parts(gradient["re_cov"], self.seasons.unit_cov)

    def _parts(self, whole: np.ndarray, weights: np.ndarray) -> Blocks:
        """Split a matrix over all effects, summing its seasonal part with weights for the terms."""
        m, terms, p = self._k_others, len(weights), len(self.regressors.variables)
        seasonal = whole[..., m:, m:].reshape(*whole.shape[:-2], terms, p, terms, p)
        summed = np.einsum("ab,...aibj->...ij", weights, seasonal)
        return {"re_cov": whole[..., :m, :m], "seasonal_cov": summed}

    def covariances(self, second_moments: Callable[[str], np.ndarray]) -> Blocks:
        weights = np.linalg.inv(self.seasons.unit_cov) / len(self.seasons.names)
        names = (block.name for block in self.blocks if all(block.shape))
        return {name: self._parts(second_moments(name), weights)[name] for name in names}

    def reference(self, evaluation: Evaluation, block: str) -> np.ndarray:
        factor = self.sampling_factor(evaluation)
        cov = self.covariances(lambda _: factor @ tr(factor))[block]
        return np.linalg.cholesky(cov + TINY * np.eye(cov.shape[-1]))

    def features(self, effects: np.ndarray) -> dict[str, np.ndarray]:
        count = len(self.seasons.names)
        others = super().features(effects[:, :-count]) if effects.shape[1] > count else {}
        return others | {"seasons": effects[:, -count:].reshape(len(effects), -1)}

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        m, scale = self._k_others, summary.scale
        others = super().generic(summary, k_clusters, rng)["re_cov"][..., :m, :m]
        seasonal = generic_covariance(k_clusters, len(scale), rng) * outer(scale, scale)
        return {"re_cov": others, "seasonal_cov": seasonal}

    def as_printed(self, name: str, value: float) -> tuple[str, float]:
        if not name.startswith("seasonal_cov"):
            return super().as_printed(name, value)
        return self._printed(name, ["seasonal"]), value

    def glossary(self, facts: EstimateFacts) -> list[str]:
        return [
            "re_cov is the covariance of the series-specific levels and slopes, and seasonal_cov "
            "is the variance of each series-specific seasonal term."
        ]
