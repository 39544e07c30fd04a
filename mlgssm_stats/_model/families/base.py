"""The term that says how a cell is distributed, given its linear predictor.

The linear predictor is the sum of the mean, the states' part and the series' effects. Besides it,
a cell's distribution may depend on one parameter of the family, ``theta``, and on its ``trials``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._common.linalg import diagonal, lyapunov, tr
from ..._data.arrays import FAMILY_FIELDS, PanelArrays
from ..._data.store import PanelStore
from ..._data.summary import PanelSummary
from ..blocks import Block, Blocks
from ..rows import RowMatrices, RowTerm
from ..term import Concern, EstimateFacts, Term

_LARGEST_VARIANCE = 100.0  # of the states on the scale of a link; the grid resolves little more
_WORKING_VARIANCES = (1e-4, 1e2)  # the least and the greatest; they only size the optimiser's steps


@dataclass(frozen=True)
class Family(Term):
    """The base class of the families, which itself stands for the Gaussian one."""

    # Numerical integrals need only be exact enough to compare starts.
    is_rough: bool = field(default=False, kw_only=True)
    constants: tuple[str, ...] = field(default=(), kw_only=True)  # the options that were numbers

    name: ClassVar[str] = "gaussian"
    is_gaussian: ClassVar[bool] = True
    has_noise: ClassVar[bool] = True  # obs_cov is a parameter
    noise: ClassVar[float] = 0.0  # otherwise, each variable's obs_cov
    mean_fields: ClassVar[tuple[str, ...]] = ()  # on which a mean depends, besides the regressors

    def with_noise(self, blocks: Blocks, declared: Sequence[Block], p: int) -> Blocks:
        """Return a copy of the blocks that has an obs_cov, even if that is no parameter."""
        if self.has_noise:
            return dict(blocks)
        first = next(block for block in declared if block.name in blocks)
        clusters = blocks[first.name].shape[: blocks[first.name].ndim - len(first.axes)]
        return blocks | {"obs_cov": np.zeros((*clusters, p, p)) + self.noise * np.eye(p)}

    @property
    def gaussian_analogue(self) -> Family:
        """The Gaussian family in which the same parameters of the other terms are identified."""
        return Family() if self.has_noise else UnitNoise()

    def on_link_scale(self, summary: PanelSummary) -> PanelSummary:
        """Return a panel's summary, with the typical size of a linear predictor as its scale."""
        return summary if self.has_noise else summary.with_unit_scale()

    def sized_for(self, store: PanelStore) -> Family:
        """Return the family with whatever it needs to know of the size of the data."""
        return self

    def working_response(self, rows: PanelArrays) -> np.ndarray:
        """Return the outcomes on the scale of the linear predictor, less any offset."""
        return rows.endog

    def wald_limits(self, mean: np.ndarray, margin: np.ndarray, trials: Any) -> np.ndarray:
        """Return the two limits of a mean, from a Wald interval on the scale of the link."""
        return np.array([mean - margin, mean + margin])

    def lenient_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return changes to a model's options that let one cluster hold all sorts of series."""
        return {"series_scale": options["series_scale"] or "random"}


@dataclass(frozen=True)
class UnitNoise(Family):
    """Gaussian outcomes whose noise is known to have the variance 1."""

    has_noise = False
    noise = 1.0


class Prepared(NamedTuple):
    """The numbers on which each cell's log density depends. They broadcast to (K, rows, p)."""

    a: Any  # the last two arguments of the family's compiled functions
    b: Any
    constant: Any  # the part of the log density that those functions leave out
    constant_slope: Any = 0.0  # its derivative in theta


class Threshold(NamedTuple):
    """The range of linear predictors over which P(Y <= y) falls from its greatest to its least."""

    centre: np.ndarray
    sd: np.ndarray
    below: np.ndarray  # the distances from the centre beyond which it has changed by under 1e-10
    above: np.ndarray


@dataclass(frozen=True)
class NonGaussian(Family, RowTerm, ABC):
    """A family whose likelihood needs an integral over the states and the series' effects.

    Its file also has two compiled functions of (eta, y, a, b), which ``densities.py`` lists.
    ``log_density`` returns the log density l and its derivatives in eta and in theta.
    ``curvature`` returns W = -l'', the derivatives of W in eta and in theta, and that of l' in
    theta.
    """

    variables: tuple[str, ...]
    integration: str = "auto"
    offset: float = 0.0  # the offset plus the log of the exposure, where the user gave numbers
    trials: float = 1.0  # likewise
    is_stationary: bool = True  # any states have the same variance at all times
    working_variance: tuple[float, ...] = ()  # of each variable's noise on the link's scale

    is_gaussian = False
    has_noise = False
    oldest_format = 3
    saved_states = ("third",)
    mean_fields = ("exog_re", *FAMILY_FIELDS)
    on_spectra = "The spectra of the linear predictor"
    link: ClassVar[str]
    is_discrete: ClassVar[bool] = True
    # For the message on a value that the family cannot give.
    what_it_takes: ClassVar[str] = "counts, which are whole numbers from 0 up"
    on_impossible: ClassVar[str] = (
        "Replace a code for a missing value by NaN. For a rate, pass the count and its exposure."
    )

    @property
    def time_in_mean(self) -> str:
        return "" if self.is_stationary else "the variance of the states"

    # The cells' data and parameters

    def offsets(self, rows: PanelArrays) -> np.ndarray:
        """Return what the offset and the exposure add to the linear predictors."""
        total = np.full((1, 1), self.offset)
        if rows.offset.shape[1]:
            total = total + rows.offset
        if rows.exposure.shape[1]:  # which is 0 where an unknown one has been filled in
            total = total + np.log(np.where(rows.exposure == 0, 1, rows.exposure))
        return total

    def trials_of(self, rows: PanelArrays) -> np.ndarray:
        return rows.trials if rows.trials.shape[1] else np.full((1, 1), self.trials)

    def add_to_rows(self, matrices: Blocks, rows: PanelArrays, system: RowMatrices) -> None:
        system.obs_mean = system.obs_mean + self.offsets(rows)

    def theta(self, matrices: Blocks, rows: PanelArrays) -> np.ndarray:
        """Return the family's own parameter in each cell, in a shape that broadcasts."""
        return np.zeros((1, 1, 1))

    def backpropagate_theta(self, rows: PanelArrays, of_theta: np.ndarray) -> Blocks:
        """Convert derivatives (K, rows, p) in theta to each series' in the model's matrices."""
        return {}

    def lenient_options(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return {"series_effects": "random", "integration": None}

    def obstacle(self, blocks: Blocks, summary: PanelSummary) -> str | None:
        if self.has_noise or not (self.is_stationary and "design" in blocks):
            return None
        C, A = blocks["design"], blocks["drift" if "drift" in blocks else "transition"]
        variances = diagonal(C @ lyapunov(A, blocks["state_cov"], "drift" in blocks) @ tr(C))
        if not variances.max() > _LARGEST_VARIANCE:
            return None
        return (
            "the variance of a state runs to infinity, as it does when an outcome only says "
            "whether a persistent variable is above a threshold. The coefficients then have no "
            "scale. Hold state_cov with fit_constrained, or use k_states=0 with random levels"
        )

    def concerns(self, facts: EstimateFacts) -> list[Concern]:
        if self.has_noise or facts.has_level or "obs_coef" in facts.blocks:
            return []
        text = "The model has no constant, so the linear predictor must have a mean of 0."
        return [Concern("no_constant", text, "To add one", {"trend": "c"})]

    def glossary(self, facts: EstimateFacts) -> list[str]:
        has_states = "transition" in facts.blocks and self.is_stationary
        return [
            "The coefficients, states and effects are those of the linear predictor."
            + " var.process is the stationary variance that the states give it." * has_states
        ]

    # The likelihood

    @abstractmethod
    def prepare(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Prepared:
        """Compute all of the log density that does not depend on the linear predictor."""

    @abstractmethod
    def guess(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """Return for each value a finite linear predictor that fits it well."""

    # The distribution given the linear predictor

    @abstractmethod
    def moments(self, eta: Any, theta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of the outcome."""

    @abstractmethod
    def tail(self, y: Any, eta: Any, theta: Any, trials: Any, upper: bool) -> np.ndarray:
        """Return P(Y > y) if ``upper``, or else P(Y <= y), for y below the greatest value."""

    @abstractmethod
    def threshold(self, y: np.ndarray, theta: np.ndarray, trials: np.ndarray) -> Threshold:
        """Return where P(Y <= y) changes with the linear predictor."""

    @abstractmethod
    def draw(self, eta: Any, theta: Any, trials: Any, rng: np.random.Generator) -> np.ndarray:
        """Draw a value for each of some finite linear predictors."""

    def bounds(self, trials: Any) -> tuple[Any, Any]:
        """Return the least and the greatest value that the outcome can take."""
        return 0.0, np.inf

    def is_binary(self, rows: PanelArrays) -> bool:
        """Return whether most of some cells can take only two values."""
        most = np.broadcast_to(self.bounds(self.trials_of(rows))[1], rows.endog.shape)
        return self.is_discrete and bool(np.median(most[~np.isnan(rows.endog)]) <= 1)

    def before(self, y: np.ndarray) -> np.ndarray:
        """Return the greatest possible value below y."""
        return y - 1 if self.is_discrete else np.nextafter(y, -np.inf)

    # Starting values and the optimiser's units

    def working_response(self, rows: PanelArrays) -> np.ndarray:
        return self.guess(rows.endog, self.trials_of(rows)) - self.offsets(rows)

    @abstractmethod
    def scoring_step(self, y: Any, eta: Any, trials: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the working residuals and weights of a rough GLM, for starting values."""

    def sized_for(self, store: PanelStore) -> Family:
        weight, count = np.sum(store.map_pieces(_weights_and_counts, self), axis=0)
        variances = np.clip((count + 1) / (weight + 1), *_WORKING_VARIANCES)
        return replace(self, working_variance=tuple(variances.tolist()))

    def working_noise(self, matrices: Blocks) -> np.ndarray:
        """Return the obs_cov of a Gaussian model that has about as much information."""
        variances = np.array(self.working_variance or 1.0)
        return matrices["obs_cov"] + variances * np.eye(len(self.variables)) * (not self.has_noise)


def _weights_and_counts(rows: PanelArrays, family: NonGaussian) -> list[np.ndarray]:
    y, trials = rows.endog, family.trials_of(rows)
    with np.errstate(all="ignore"):  # the values have not been checked yet
        weights = family.scoring_step(y, family.guess(y, trials), trials)[1]
    return [np.where(np.isnan(y), 0, np.nan_to_num(weights)).sum(axis=0), (y == y).sum(axis=0)]
