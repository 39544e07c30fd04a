"""A series-specific scale that multiplies all variances: random (inverse gamma) or fixed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma

from ..._common.linalg import TINY, diagonal, tr
from ..._common.wording import few
from ..._data.summary import PanelSummary
from ..blocks import Block, Blocks, Kind
from ..coordinates import Coordinates, InverseSquare
from ..evaluation import Evaluation
from ..standardise import series_scales
from ..statistics import NO_DATA
from ..term import EstimateFacts, StartData, SummaryBlocks, Term
from ..variances import all_shared, any_shared, multiplied, variance_blocks

MOST_DF = 1e12  # stands for infinity, at which all series have one scale

_HUGE_DF = 1e6  # beyond this, a scale_df that is still rising is set to MOST_DF
_LEAST_DF = 0.01  # scales then differ by 100 orders of magnitude, as only in an exact fit
_END_OF_DF = 1e-8  # a fit goes no lower, since 1 / s would overflow in the end
_STARTING_DF = (0.5, 30.0)
# A forecast variance is a difference of larger ones. Below these shares of them it is rounding.
_LEAST_OF_SHOCKS = 1e-10
_LEAST_OF_FIRST_STATE = 1e-13  # lower, since series may well start far apart


@dataclass(frozen=True)
class SeriesScale(Term):
    """The base class of series-specific scales, which itself gives every series the scale 1."""

    label: ClassVar[str | None] = None
    is_fixed: ClassVar[bool] = False

    def rough(self, residuals: np.ndarray) -> np.ndarray:
        """Return a rough estimate of each series' scale, for the starts."""
        return series_scales(residuals) if self.label else np.ones(len(residuals))

    def revise_features(self, feature_sets: dict[str, np.ndarray], scales: np.ndarray) -> None:
        """Revise the feature sets for k-means, which are of residuals divided by rough scales."""

    def absorbed(self, declared: Iterable[Block]) -> list[Block]:
        """Return the variance blocks from which the scales absorb any common factor."""
        return []

    def net_factors(self, factors: np.ndarray) -> np.ndarray:
        """Return what the scales leave of a factor on each cluster's variances."""
        return factors

    def limits(self, matrices: Blocks) -> Blocks:
        """Return changes to the matrices that make a collapsed cluster's likelihood NaN."""
        return {}


@dataclass(frozen=True)
class RandomScale(SeriesScale):
    """An inverse gamma scale for each series, which makes a cluster multivariate Student t."""

    label = "random"
    skewed_from = MappingProxyType({"scale_df": 0.15})
    saved_states = ("scale", "df")
    oldest_format = 2
    summary_blocks = SummaryBlocks(trailing=("scale_df",))

    @property
    def blocks(self) -> tuple[Block, ...]:
        return (Block("scale_df", Kind.COEFFICIENT, per_series=True),)

    def add_matrices(self, matrices: Blocks) -> None:
        matrices["scale_df"] = np.where(matrices["scale_df"] > 0, matrices["scale_df"], np.nan)

    def limits(self, matrices: Blocks) -> Blocks:
        # A series that is fitted exactly evades the floor, by a scale_df that falls to 0.
        df = matrices["scale_df"]
        return {"scale_df": np.where(df >= _END_OF_DF, df, np.nan)}

    def invalid(self, matrices: Blocks) -> str | None:
        if (matrices["scale_df"] > 0).all():
            return None
        return f"scale_df must be positive, not {matrices['scale_df']}."

    def at_limits(self, evaluation: Evaluation, free: np.ndarray) -> Blocks:
        df, is_free = evaluation.blocks["scale_df"], free[evaluation.layout.index["scale_df"]]
        is_infinite = is_free & (df > _HUGE_DF) & (evaluation.stats.field("scale_df") >= 0)
        return {"scale_df": np.where(is_infinite, MOST_DF, df)}

    def revise_features(self, feature_sets: dict[str, np.ndarray], scales: np.ndarray) -> None:
        feature_sets["volatility"] = np.log(scales)[:, None]

    def start(self, data: StartData, cluster: Blocks) -> None:
        # Match the variance of log s, which is about 1 / a + 1 / (2 a^2) for a = scale_df / 2.
        noise = np.mean(2 / data.inside.sum(axis=1))
        spread = max(np.var(np.log(data.scales)) - noise, TINY**0.5)
        cluster["scale_df"] = np.clip((1 + np.sqrt(1 + 2 * spread)) / spread, *_STARTING_DF)

    def expand(self, evaluation: Evaluation, new: Blocks) -> Blocks:
        """Fit a gamma distribution to the inverse scales, and move its mean into the variances.

        This is the step of Kent, Tyler and Vardi. If only some variances are shared, the mean must
        stay at 1, and they converge slowly, at the rate m / (m + scale_df) for m values.
        """
        stats, declared = evaluation.stats, evaluation.layout.blocks
        df = evaluation.blocks["scale_df"]
        variances = variance_blocks(declared.values())
        count = np.where(stats.series > NO_DATA, stats.series, np.inf)
        cluster_mean = np.where(stats.precision / count > 0, stats.precision / count, 1.0)
        mean = cluster_mean
        if any_shared(variances):
            pooled = stats.precision.sum(axis=-1, keepdims=True) / stats.n_series
            mean = np.broadcast_to(pooled if all_shared(variances) else 1.0, df.shape)
        # The shape a solves log(a) - digamma(a) = gap.
        old_gap = np.log(df / 2) - digamma(df / 2)
        of_mean = np.log(mean) - (mean - 1) * cluster_mean / mean
        gap = old_gap - 2 * stats.field("scale_df") / count + of_mean
        gap = declared["scale_df"].pooled(gap, stats.series)
        # The ratio of two approximate shapes is exact where the gap does not move.
        shapes = _gamma_shape(np.maximum([gap, old_gap], 1 / MOST_DF))
        df = np.minimum(df, MOST_DF) * shapes[0] / shapes[1]
        return multiplied(variances, new, 1 / mean) | {"scale_df": df}

    def safeguard(self, evaluation: Evaluation, new: Blocks) -> Blocks:
        df = np.where(new["scale_df"] > 0, new["scale_df"], evaluation.blocks["scale_df"] / 2)
        return {"scale_df": np.minimum(df, MOST_DF)}

    def coordinates(self, evaluation: Evaluation, free: np.ndarray) -> Iterator[Coordinates]:
        stats, layout = evaluation.stats, evaluation.layout
        for at in layout.positions("scale_df"):
            clusters = layout.index["scale_df"] == at
            series, periods = (
                count[..., clusters].sum(axis=-1, keepdims=True) + 1
                for count in (stats.series, stats.periods)
            )
            inverse = 1 / evaluation.params[..., [at]]
            values_each = evaluation.k_endog * periods / series
            error = 2 * (inverse + 1 / values_each) / np.sqrt(series)
            if free[at]:
                yield InverseSquare(at, inverse, 1 / MOST_DF, error, layout.owner[at])

    def collapsed(self, evaluation: Evaluation) -> np.ndarray:
        return evaluation.blocks["scale_df"] < _LEAST_DF

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        return {"scale_df": rng.uniform(6, 10, k_clusters)}

    def ranges(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        return {"scale_df": (0.0, np.inf)}

    def as_printed(self, name: str, value: float) -> tuple[str, float]:
        return name, np.inf if value >= MOST_DF else value

    def remarks(self, facts: EstimateFacts) -> list[str]:
        df = facts.blocks["scale_df"]
        if (df >= MOST_DF).all():
            return []
        factors = [f"{one / (one - 2):.3g}" if one > 2 else "infinity" for one in df]
        by_cluster = [f"{factor} in cluster {k}" for k, factor in enumerate(factors)]
        return [
            "Under a random scale the variances shown are squared scales of a Student t "
            "distribution. For the variances over all series, multiply them by scale_df / "
            f"(scale_df - 2), which is {factors[0] if len(set(factors)) == 1 else few(by_cluster)}."
        ]

    def glossary(self, facts: EstimateFacts) -> list[str]:
        return [
            "Each series multiplies its cluster's variances by a series-specific scale. The lower "
            f"scale_df is, the more the scales differ; {MOST_DF:.0e} stands for infinity."
        ]


def _gamma_shape(gap: np.ndarray) -> np.ndarray:
    """Solve log(a) - digamma(a) = gap for the shape a by Minka's approximation, good to 1.5%."""
    root = np.sqrt((gap - 3) ** 2 + 24 * gap)
    # Two forms of one value, each for the gaps at which its terms do not cancel.
    return np.where(gap < 3, (3 - gap + root) / (12 * gap), 2 / (root + np.abs(gap - 3)))


@dataclass(frozen=True)
class FixedScale(SeriesScale):
    """A fixed scale s for each series, integrated out under ds / s. Variances are only relative."""

    label = "fixed"
    oldest_format = 2
    is_fixed = True
    floor_factor = 0.0
    needs_smoother = True  # for ``Statistics.peak_precision``, which reveals a collapse
    fixed_name = "scales"
    caption = ", divided by series scale"
    on_spectra = "With a fixed scale, only the shapes can be compared"
    saved_states = ("scale", "df")
    absorbs_means_of = ("exog_scale",)

    def revise_features(self, feature_sets: dict[str, np.ndarray], scales: np.ndarray) -> None:
        del feature_sets["volatility"]

    def absorbed(self, declared: Iterable[Block]) -> list[Block]:
        return variance_blocks(declared)

    def net_factors(self, factors: np.ndarray) -> np.ndarray:
        return np.ones(len(factors))

    def add_matrices(self, matrices: Blocks) -> None:
        matrices["scale_df"] = np.zeros(matrices["transition"].shape[:-2])

    def limits(self, matrices: Blocks) -> Blocks:
        # With no floor, the likelihood must end before it is rounding error that BFGS would climb.
        if "scale_coef" in matrices:  # its variances at g = 0 say nothing of those of the data
            return {}
        C = matrices["design"]
        shocks = matrices["obs_cov"] + C @ matrices["state_cov"] @ tr(C)
        first = _LEAST_OF_FIRST_STATE * C @ matrices["initial_cov"] @ tr(C)
        least = diagonal(_LEAST_OF_SHOCKS * shocks + first).min(axis=-2, keepdims=True)
        return {"least_variance": np.broadcast_to(least, C.shape[:-1])}

    def remedy_for_collapse(self, k_endog: int) -> dict[str, Any]:
        return {"series_scale": "random"}

    def remarks(self, facts: EstimateFacts) -> list[str]:
        return ["The variances are only relative: each series multiplies them by its scale."]

    def glossary(self, facts: EstimateFacts) -> list[str]:
        return [
            "With a fixed series scale, the one-step error of the first variable has a variance of "
            "1. Standard errors of the mean's coefficients allow for the estimation of the scales."
        ]
