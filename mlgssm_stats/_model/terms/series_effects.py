"""Series-specific levels and slopes, as normal random effects or as fixed effects."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._common.linalg import (
    TINY,
    diagonal_matrix,
    kron,
    nearest_psd,
    outer,
    psd_inverse,
    qr_triangle,
    spectral_radius,
    tr,
    whitener,
)
from ..._common.wording import clusters_named
from ..._data.arrays import PanelArrays
from ..._data.store import PanelStore, Shard
from ..._data.summary import PanelSummary
from ..._data.within import regress_within
from ..blocks import Block, Blocks, Kind, Role, numbered
from ..evaluation import Evaluation
from ..rank import check_not_absorbed, check_rank
from ..regression import Regression, coefficient_step, noise_after
from ..rows import KernelTerm, RowMatrices
from ..seasons import Seasons
from ..term import Concern, EstimateFacts, StartData, SummaryBlocks, Term, generic_covariance
from .first_state import FirstState
from .regressors import Regressors

LEVEL = "level"
# Fixed levels give a stationary state a finite likelihood at a root of 1, where its variance is
# infinite. Nearer than this, the filter would lose too many digits of the score.
LARGEST_ROOT = 1 - 1e-4
AT_LARGEST_ROOT = 1e-6

_STARTING_MARGIN = 0.1  # of the effects' sampling variance; EM cannot leave a singular covariance
_LEAST_KEPT = 1e-12  # share of a regressor's moments that is left net of the series effects


@dataclass(frozen=True)
class SeriesEffects(Term, KernelTerm):
    """The base class of series-specific effects, which itself stands for a model without any."""

    regressors: Regressors = Regressors(())  # of the mean, which the effects may absorb
    has_level: bool = False  # a column of ones that the data do not hold
    slopes: tuple[str, ...] = ()
    ones: tuple[str, ...] = ()  # those among the slopes and the regressors that are a constant 1
    seasons: Seasons = Seasons()  # whose terms are the last of the slopes

    label: ClassVar[str | None] = None
    seasonal_label: ClassVar[str] = "none"  # the kind of any series-specific seasons
    description: ClassVar[str | None] = None  # for messages
    is_fixed: ClassVar[bool] = False
    between_weight: ClassVar[float] = 0.0  # in a start, of the regressors' variation between series

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the series-specific level and slopes. Each applies to every variable."""
        return (LEVEL,) * self.has_level + self.slopes

    @property
    def size(self) -> int:
        return len(self.names) * len(self.regressors.variables)

    @property
    def k_fixed(self) -> int:
        return self.size if self.is_fixed else 0

    @property
    def variance_regressors(self) -> tuple[str, ...]:
        return self.slopes

    @property
    def level(self) -> int | None:
        """The position of the level among the series-specific effects, or None if there is none."""
        if self.has_level:
            return 0
        return next((at for at, name in enumerate(self.slopes) if name in self.ones), None)

    @property
    def has_fixed_levels(self) -> bool:
        return self.is_fixed and self.level is not None

    @property
    def descriptions(self) -> list[str]:
        """A phrase for each series-specific effect, such as "slope on x", for use in messages."""
        names = enumerate(self.names)
        return [LEVEL if at == self.level else f"slope on {name}" for at, name in names]

    def columns(self, exog_re: np.ndarray) -> np.ndarray:
        """Return the regressors of the series' effects: ones for any level, then ``exog_re``."""
        ones = np.ones((*exog_re.shape[:-1], int(self.has_level)))
        return np.concatenate([ones, exog_re], axis=-1)

    def add_to_rows(self, matrices: Blocks, rows: PanelArrays, system: RowMatrices) -> None:
        if "re_cov" in matrices:  # the effects go by term, and then by variable
            terms = self.columns(rows.exog_re if self.slopes else np.zeros((1, 0)))
            identity = np.eye(len(self.regressors.variables))
            system.effect_design = np.kron(terms[None, :, None], identity)

    def factor(self, summary: PanelSummary) -> np.ndarray:
        """Return a factor F for which F'F is the Gram matrix of the effects' regressors."""
        if not self.slopes:
            return summary.exog_factor[:, : int(self.has_level)]
        return summary.re_factor[:, int(not self.has_level) :]

    def mean_factors(self, store: PanelStore) -> tuple[np.ndarray, np.ndarray]:
        """Return factors of the regressors' Gram matrix, before and net of series effects."""
        whole, within = zip(*store.map(_mean_factors, self), strict=True)
        return qr_triangle(np.vstack(whole)), qr_triangle(np.vstack(within))

    def net_moments(
        self, evaluation: Evaluation, moments: np.ndarray, factors: Callable[[], Sequence]
    ) -> np.ndarray:
        """Shrink the regressors' moments by the variation that the series' effects absorb.

        ``factors`` returns the ``mean_factors``, which cost a pass over the data.
        """
        if not self.size:
            return moments
        whole, within = factors()
        to_white = whitener(whole.T @ whole)
        shares, directions = np.linalg.eigh((within @ to_white).T @ (within @ to_white))
        left = self.share_left(evaluation)[..., None, None]
        kept = np.sqrt(np.clip(shares + left * (1 - shares), _LEAST_KEPT, 1))
        axes = to_white @ directions
        shrink = np.zeros(moments.shape) + np.eye(moments.shape[-1])
        first = moments.shape[-1] - len(axes)
        shrink[..., first:, first:] = axes * kept @ np.linalg.inv(axes)
        return tr(shrink) @ moments @ shrink

    def largest_root(self, first_state: FirstState) -> float:
        return LARGEST_ROOT if self.is_fixed and first_state.stationary else np.inf

    def residual_df(self, df: int, n_series: int) -> int:
        """Return the residual degrees of freedom ``df``, less those of any fixed effects."""
        return max(df - self.size * n_series, 1) if self.is_fixed else df

    def features(self, effects: np.ndarray) -> dict[str, np.ndarray]:
        """Return feature sets for k-means, from rough effects (series, terms, p)."""
        return {}

    def centre_levels(self, effects: np.ndarray, period_means: np.ndarray) -> None:
        """Move the mean of rough levels into the period means, if the model has it there."""

    def share_left(self, evaluation: Evaluation) -> np.ndarray:
        """Return the rough share (K,) of between-series information that the effects leave."""
        return np.zeros(evaluation.stats.series.shape)

    def sampling_factor(self, evaluation: Evaluation) -> np.ndarray:
        """Return a factor (K, size, size) of the covariance of a series' least-squares effects."""
        stats = evaluation.stats
        volatility = (stats.precision + TINY) / (stats.first_precision + TINY)
        sd = np.sqrt(evaluation.forecast_variance * volatility[..., None])
        by_term = self._per_unit_variance(evaluation.summary)
        return kron(by_term, diagonal_matrix(sd))

    def reference(self, evaluation: Evaluation, block: str) -> np.ndarray:
        """Return a factor of the value at which a block matters as much as the sampling error."""
        return self.sampling_factor(evaluation)

    def _per_unit_variance(self, summary: PanelSummary) -> np.ndarray:
        factor = self.factor(summary)
        return whitener(factor.T @ factor / summary.n_series)

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        names = ("the level",) * self.has_level + self.slopes
        check_rank(self.factor(summary), names, "exog_re")


def _mean_factors(shard: Shard, effects: SeriesEffects) -> tuple[np.ndarray, np.ndarray]:
    square = np.zeros((len(effects.regressors.names),) * 2)
    whole, within = [square], [square]
    for piece in shard.arrays.pieces():
        seen = ~np.isnan(piece.endog).all(axis=1)
        columns = effects.regressors.columns(piece.row_times()[seen], piece.exog[seen])
        design, series = effects.columns(piece.exog_re[seen]), piece.row_series()[seen]
        whole.append(qr_triangle(columns))
        residuals = regress_within(columns, design, series, piece.n_series).residuals
        within.append(qr_triangle(residuals))
    return np.vstack(whole), np.vstack(within)


@dataclass(frozen=True)
class RandomEffects(SeriesEffects):
    """Normal random effects for each series, with the mean zero and the covariance ``re_cov``."""

    label = "random"
    description = "series-specific effects"
    between_weight = 0.05
    oldest_format = 2
    summary_blocks = SummaryBlocks(trailing=("re_cov",))

    @property
    def blocks(self) -> tuple[Block, ...]:
        effects = numbered(Role.EFFECT, self.size)
        return (Block("re_cov", Kind.COVARIANCE, (effects, effects), per_series=True),)

    def start(self, data: StartData, cluster: Blocks) -> None:
        effects = (data.effects * data.summary.scale).reshape(len(data.effects), -1)
        margin = _STARTING_MARGIN * self._sampling_cov(data.summary)
        cluster |= self.covariances(lambda _: effects.T @ effects / len(effects) + margin)

    def covariances(self, second_moments: Callable[[str], np.ndarray]) -> Blocks:
        """Return the parameters that best fit the effects' second moments, pooled for a block."""
        return {"re_cov": second_moments("re_cov")}

    def features(self, effects: np.ndarray) -> dict[str, np.ndarray]:
        values = effects.reshape(len(effects), -1)
        values = values / (values.std(axis=0) + TINY)
        slopes = values[:, effects.shape[2] :]
        named = {"effects": values, "own slopes": slopes}
        return {name: features for name, features in named.items() if features.size}

    def centre_levels(self, effects: np.ndarray, period_means: np.ndarray) -> None:
        if self.level is not None:
            mean = effects[:, self.level].mean(axis=0)
            period_means += mean
            effects[:, self.level] -= mean

    def _sampling_cov(self, summary: PanelSummary) -> np.ndarray:
        root = np.kron(self._per_unit_variance(summary), np.diag(summary.scale))
        return root @ root.T

    def expand(self, evaluation: Evaluation, new: Blocks) -> Blocks:
        """Update the random effects' covariance D to the mean of E[b b' / s] over the series.

        For one series that is D + D (2 dl/dD) D. If every effect has a matching regressor, the
        effects get a mean, which is then moved to those regressors' coefficients. Plain EM would
        change the coefficients only by what the effects leave unexplained.
        """
        D, stats, layout = evaluation.matrices["re_cov"], evaluation.stats, evaluation.layout
        positions = np.full((layout.k_clusters, self.size, 1), -1)
        if self._matches:
            positions = tr(layout.index["obs_coef"][..., self._matches]).reshape(positions.shape)
        equation = Regression(
            positions,
            score=stats.effect_score[..., None],
            moments=stats.precision[..., None, None],
            noise_score=stats.field("re_cov"),
        )
        mean = coefficient_step(equation, D, stats.series)
        found = self.covariances(
            lambda name: nearest_psd(
                noise_after(mean, equation, D, stats.series, layout.blocks[name])
            )
        )
        if not self._matches:
            return found
        coef = new["obs_coef"].copy()
        coef[..., self._matches] += tr(mean.reshape(*mean.shape[:-2], len(self._matches), -1))
        return {"obs_coef": coef, **found}

    @cached_property
    def _matches(self) -> list[int]:
        """The column of ``obs_coef`` that matches each random effect; empty unless all have one."""
        names = self.regressors.names
        constants = [name for name in self.regressors.exog_names if name in self.ones]
        constant = "const" if "c" in self.regressors.trend else next(iter(constants), None)
        slopes = [name if name in self.regressors.exog_names else None for name in self.slopes]
        wanted = [constant] * self.has_level + slopes
        return [] if None in wanted else [names.index(str(name)) for name in wanted]

    def share_left(self, evaluation: Evaluation) -> np.ndarray:
        factor = self.sampling_factor(evaluation)
        ratios = psd_inverse(factor @ tr(factor)) @ evaluation.matrices["re_cov"]
        return 1 / (1 + np.trace(ratios, axis1=-2, axis2=-1) / self.size)

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        typical = np.linalg.norm(self.factor(summary), axis=0) / np.sqrt(summary.nobs)
        unit = np.kron(1 / np.where(typical > 0, typical, 1), summary.scale)
        return {"re_cov": generic_covariance(k_clusters, self.size, rng) * outer(unit, unit)}

    def _of_each_variable(self, terms: Sequence[str]) -> list[str]:
        variables = self.regressors.variables
        return [
            f"{term} of {variable}" if len(variables) > 1 else term
            for term in terms
            for variable in variables
        ]

    def as_printed(self, name: str, value: float) -> tuple[str, float]:
        return self._printed(name, self.names), value

    def _printed(self, name: str, terms: Sequence[str]) -> str:
        """Return a label such as "var(level)" for an entry of the covariance of some terms."""
        effects = self._of_each_variable(terms)
        row, column = (effects[int(number) - 1] for number in name.split(".")[1:])
        return f"var({row})" if row == column else f"cov({column}, {row})"

    def glossary(self, facts: EstimateFacts) -> list[str]:
        effects = self._of_each_variable(self.descriptions)
        if len(effects) == 1:
            return [f"re_cov is the variance of the series-specific {effects[0]}."]
        listed = ", ".join(f"{number} {name}" for number, name in enumerate(effects, start=1))
        return [f"re_cov is the covariance of the series-specific effects: {listed}."]


@dataclass(frozen=True)
class FixedEffects(SeriesEffects):
    """Fixed series effects, which are integrated out under a flat prior and have no parameters."""

    label = "fixed"
    oldest_format = 2
    description = "series-specific effects"
    is_fixed = True
    fixed_name = "effects"
    caption = ", less series effects"

    @property
    def absorbs_means_of(self) -> tuple[str, ...]:
        return ("endog", "exog", "exog_state", "exog_re") * self.has_fixed_levels

    @property
    def exact_periods(self) -> int:
        return int(self.has_fixed_levels)

    def add_matrices(self, matrices: Blocks) -> None:
        matrices["re_cov"] = np.zeros((*matrices["transition"].shape[:-2], self.size, self.size))

    def check_data(self, store: PanelStore) -> None:
        if not self.regressors.names:
            return
        check_not_absorbed(
            *self.mean_factors(store),
            self.regressors.names,
            'exog: series_effects="fixed" absorbs {}, since each series has its own '
            f'{" and ".join(self.descriptions)}. Drop what it absorbs, or use "random".',
        )

    def safeguard(self, evaluation: Evaluation, new: Blocks) -> Blocks:
        if "transition" not in new or "initial_cov" in new:
            return {}
        allowed = spectral_radius(new["transition"])[..., None, None] <= LARGEST_ROOT
        return {"transition": np.where(allowed, new["transition"], evaluation.blocks["transition"])}

    @property
    def gives_level(self) -> bool:
        return self.level is not None

    def concerns(self, facts: EstimateFacts) -> list[Concern]:
        at_limit = facts.with_root_near(1, 1 - LARGEST_ROOT + AT_LARGEST_ROOT)
        if not at_limit.any() or facts.first_state == "projected":  # which has no limit
            return []
        text = (
            "A {} of {} is at its limit of {:g}: these series do not revert to a series-specific "
            "level."
        )
        if "drift" in facts.blocks:
            motion = {"process": "brownian", "k_states": None, "initialization": None}
            text = text.format("rate", clusters_named(at_limit), 0)
            return [Concern("unit_root", text, "For a process that never reverts", motion)]
        text = text.format("root", clusters_named(at_limit), LARGEST_ROOT)
        return [Concern("unit_root", text, "Consider clustering their changes instead.")]

    def glossary(self, facts: EstimateFacts) -> list[str]:
        if "time_effects" not in facts.blocks or self.level is None:
            return []
        return ["The time effects are centred on 0, since the series' levels absorb their mean."]
