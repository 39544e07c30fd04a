"""Volatility: the log of a factor on each period's noise is linear in ``exog_scale``, called g.

The variances are those at g = 0, which may lie far from the data, as for a calendar year. So each
step of the coefficients is taken with the variances at the mean of g held fixed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._common.linalg import qr_triangle
from ..._data.arrays import PanelArrays
from ..._data.store import PanelStore, Shard
from ..._data.summary import PanelSummary
from ..._data.within import regress_within
from ..blocks import Axis, Block, Blocks, Kind, Role
from ..evaluation import Evaluation
from ..rank import check_not_absorbed, check_rank
from ..regression import Regression, coefficient_step
from ..rows import KernelTerm, RowMatrices
from ..term import EstimateFacts, Leverage, Needed, StartData, SummaryBlocks, Term
from ..variances import any_shared, multiplied, noise_blocks
from .regressors import hat_leverage

# The limit on the log volatility at the mean of g, beyond which squared variances would overflow.
FURTHEST = 200.0

_NEAR_FURTHEST = 0.98 * FURTHEST
_LONGEST_STEP = 0.5  # root mean square change of the log volatility; scoring overshoots from afar
_GENERIC_EFFECT = 0.3  # of all the regressors on the log volatility


def mean_of_regressors(summary: PanelSummary) -> np.ndarray:
    """Return the mean of each column of ``exog_scale`` over the panel. There may be no columns."""
    return (summary.scale_factor[:1, 1:] / summary.scale_factor[:1, :1]).ravel()


def _covariance_of_regressors(summary: PanelSummary) -> np.ndarray:
    centred = summary.scale_factor[1:, 1:]
    return centred.T @ centred / summary.nobs


@dataclass(frozen=True)
class ConstantVolatility(Term):
    """The base class of volatility, which itself stands for noise of constant variance."""

    names: tuple[str, ...] = ()
    within_series: bool = False  # a fixed scale absorbs all differences between series


@dataclass(frozen=True)
class Volatility(ConstantVolatility, KernelTerm):
    # The floor cannot hold obs_cov, which is that at g = 0. A limit on the forecast variances stops
    # a collapse instead, far enough below the floor for it to show if few series take part.
    floor_factor = 1e-3
    needs_smoother = True
    varies = ("volatility",)
    oldest_format = 2
    summary_blocks = SummaryBlocks(trailing=("scale_coef",))

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (Block("scale_coef", Kind.COEFFICIENT, (Axis(Role.OTHER, self.names),), "scale.{}"),)

    @property
    def variance_regressors(self) -> tuple[str, ...]:
        return self.names

    def needs_in_gaps(self, k_states: int) -> Needed | None:
        advice = (
            'It scales the states\' shocks in gaps too, so missing="drop" cannot drop it. Give it '
            "a value in that period, in a row with a blank outcome if the period has no row, or "
            "pass exog_scale as a table indexed by time."
        )
        return Needed("exog_scale", self.names, "exog_scale", advice) if k_states else None

    def add_to_rows(self, matrices: Blocks, rows: PanelArrays, system: RowMatrices) -> None:
        if "scale_coef" in matrices:
            system.volatility = np.exp(matrices["scale_coef"] @ rows.exog_scale.T)

    def backpropagate_rows(self, matrices: Blocks, rows: PanelArrays, gradient: Blocks) -> Blocks:
        by_row = gradient["volatility"][..., None] * rows.exog_scale
        return {"scale_coef": rows.sum_by_series(by_row)}

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        whole, centred = summary.scale_factor[:, 1:], summary.scale_factor[1:, 1:]
        check_rank(whole, self.names, "exog_scale")
        check_not_absorbed(
            whole,
            centred,
            self.names,
            "exog_scale: the variances absorb {}, which is constant. Drop a column.",
        )

    def check_data(self, store: PanelStore) -> None:
        if self.within_series:
            check_not_absorbed(
                store.summary.scale_factor[:, 1:],
                qr_triangle(np.vstack(store.map(_within_factor))),
                self.names,
                'exog_scale: series_scale="fixed" absorbs {}, since each series has its own scale. '
                'Drop what it absorbs, or use "random".',
            )

    def start(self, data: StartData, cluster: Blocks) -> None:
        # The earlier terms' starting variances are those at the mean of the regressors.
        noise = noise_blocks(data.declared)
        # Variances at g = 0 that go with different coefficients could not be averaged.
        is_tied = any(block.has_shared for block in data.declared if block.name == "scale_coef")
        coef = np.zeros(len(self.names)) if is_tied or any_shared(noise) else data.scale_coef
        mean = mean_of_regressors(data.summary)
        coef = coef * FURTHEST / max(2 * abs(coef @ mean), FURTHEST)
        at_zero = np.exp(-coef @ mean)
        cluster |= multiplied(noise, cluster, at_zero) | {"scale_coef": coef}

    def tentative_update(self, evaluation: Evaluation) -> Blocks:
        # Take a step of Fisher scoring, as if the errors were the forecast errors.
        stats, summary = evaluation.stats, evaluation.summary
        mean, covariance = mean_of_regressors(summary), _covariance_of_regressors(summary)
        score = stats.field("scale_coef") - stats.noise_score[..., None] * mean
        information = (evaluation.k_endog * stats.periods / 2)[..., None, None] * covariance
        ones = np.ones((*score.shape[:-1], 1, 1))
        positions = evaluation.layout.index["scale_coef"][:, None]
        equation = Regression(positions, score[..., None, :], information, noise_score=0 * ones)
        step = coefficient_step(equation, ones, stats.periods)[..., 0, :]
        length = np.sqrt(np.abs(np.sum(step @ covariance * step, axis=-1, keepdims=True)))
        if evaluation.layout.blocks["scale_coef"].has_shared:
            length = length.max(axis=-2, keepdims=True)
        step = step * _LONGEST_STEP / np.maximum(length, _LONGEST_STEP)
        return {"scale_coef": evaluation.blocks["scale_coef"] + step}

    def safeguard(self, evaluation: Evaluation, new: Blocks) -> Blocks:
        old, mean = evaluation.blocks["scale_coef"], mean_of_regressors(evaluation.summary)
        is_within = np.abs(new["scale_coef"] @ mean) < FURTHEST
        coef = np.where(is_within[..., None], new["scale_coef"], old)
        noise = noise_blocks(evaluation.layout.blocks.values())
        return multiplied(noise, new, np.exp((old - coef) @ mean)) | {"scale_coef": coef}

    def obstacle(self, blocks: Blocks, summary: PanelSummary) -> str | None:
        if (np.abs(blocks["scale_coef"] @ mean_of_regressors(summary)) < _NEAR_FURTHEST).all():
            return None
        return (
            "exog_scale is so far from 0 that the variances there are beyond the range of floats. "
            'Centre it, as in "I(year - 2000)"'
        )

    def information(self, evaluation: Evaluation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        values = evaluation.k_endog * (evaluation.stats.periods + 1)
        information = values[..., None, None] / 2 * _covariance_of_regressors(evaluation.summary)
        yield evaluation.layout.index["scale_coef"], information

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        size = np.linalg.norm(summary.scale_factor[:, 1:], axis=0) / np.sqrt(summary.nobs)
        effects = rng.uniform(0.5, 1.5, (k_clusters, len(size))) * _GENERIC_EFFECT / len(size)
        return {"scale_coef": effects / np.where(size > 0, size, 1)}

    def leverage(self, store: PanelStore, summary: PanelSummary) -> Leverage | None:
        return partial(hat_leverage, "exog_scale", summary.scale_factor[:, 1:])

    def remarks(self, facts: EstimateFacts) -> list[str]:
        return [
            "The rows scale.* are effects on the log of the noise variances. The variances shown "
            "are those at which all these regressors are 0, so centre any that is far from it."
        ]


def _within_factor(shard: Shard) -> np.ndarray:
    """Return a factor of the Gram matrix of ``exog_scale`` after removing each series' mean."""
    factors = [np.zeros((shard.arrays.exog_scale.shape[1],) * 2)]
    for piece in shard.arrays.pieces():
        seen = ~np.isnan(piece.endog).all(axis=1)
        ones, series = np.ones((seen.sum(), 1)), piece.row_series()[seen]
        within = regress_within(piece.exog_scale[seen], ones, series, piece.n_series)
        factors.append(qr_triangle(within.residuals))
    return np.vstack(factors)
