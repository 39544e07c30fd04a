"""What a term of the model can say for itself, so that no stage need ask which term it is.

Each method's default suits a term that has nothing to add. docs/contributing.md lists what a new
term must supply, and tests/model/test_terms.py holds every term to it.

Runs go side by side, so the methods that a run calls take blocks and statistics with leading axes.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._data.arrays import PanelArrays
from .._data.store import PanelStore
from .._data.summary import PanelSummary
from .blocks import Block, Blocks
from .coordinates import Coordinates
from .evaluation import Evaluation
from .statistics import Statistics

# From some series to (rows,): how many of a term's parameters rest on each row.
Leverage: TypeAlias = Callable[[PanelArrays], np.ndarray]


@dataclass(frozen=True)
class Part:
    """Some series from which one cluster starts, in units of the panel's ``summary.scale``."""

    summary: PanelSummary
    coef: np.ndarray  # (p, regressors) of pooled least squares
    period_means: np.ndarray  # (periods, p) from the same regression
    residuals: np.ndarray  # (series, periods since entry, p), with gaps filled
    inside: np.ndarray  # (series, periods since entry) False after a series' end
    exog_state: np.ndarray  # (series, periods since entry, state regressors)
    effects: np.ndarray  # (series, terms, p) each one's own level and slopes, at a scale of 1
    scales: np.ndarray  # (series,) the variances by which the residuals have been divided
    scale_coef: np.ndarray  # of the volatility, about its mean, by which they have been too
    declared: tuple[Block, ...]  # the model's blocks
    rng: np.random.Generator
    vary: bool  # draw one of many plausible starts, instead of the likeliest


@dataclass(frozen=True)
class Findings:
    """What the notes on an estimate are drawn from."""

    blocks: Blocks
    in_basis: bool  # the states are in the reported basis
    estimated: Collection[str]  # the blocks that no normalisation sets
    roots: list[np.ndarray]  # by cluster, those that the dynamics leave free
    occupied: np.ndarray  # (K,) the cluster has series
    has_level: bool  # some term gives the series a mean other than zero

    def with_root_near(self, value: float, distance: float) -> np.ndarray:
        """(K,) flags."""
        near = [(np.abs(roots - value) < distance).any() for roots in self.roots]
        return np.array(near) & self.occupied


class Concern(NamedTuple):
    """Something that makes a term's estimates doubtful. It becomes a diagnosis of that name."""

    name: str
    text: str
    advice: str = ""  # what the user can do; with ``options``, the purpose of changing those
    options: dict[str, Any] | None = None  # of the model


class SummaryBlocks(NamedTuple):
    """The blocks of a term that a cluster's table shows."""

    leading: tuple[str, ...] = ()  # every entry, above the dynamics
    trailing: tuple[str, ...] = ()  # the identified entries, below them


class Term:
    """One part of the model. It knows its own sizes, but not the number of clusters."""

    # Below 1, the variance floor holds no block, and a fit's forecast variances may fall to this
    # share of it.
    floor_factor: ClassVar[float] = 1.0
    needs_smoother: ClassVar[bool] = False  # results need statistics that the filter does not give

    # The parameters, and the system that they make

    @property
    def blocks(self) -> tuple[Block, ...]:
        return ()

    @property
    def block_names(self) -> tuple[str, ...]:
        return tuple(block.name for block in self.blocks)

    def add_matrices(self, matrices: Blocks) -> None:
        """Add the matrices of the system that follow from the blocks and from earlier terms.

        A block that is itself one of the matrices of ``Equations`` is there already.
        """

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        """The adjoint of ``enter``: carry ``gradient`` back from its outputs to its inputs.

        The statistics, and so the gradient, may have a leading axis of series that the blocks lack.
        """

    # Checks and normalisations

    @property
    def beyond_paper(self) -> str | None:
        """The option that asks for this term, if the model of Umatani et al. lacks it."""
        return None

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        """Raise a ValueError if these data cannot fit the term."""

    def check_data(self, store: PanelStore) -> None:
        """The same, where it takes a pass over the data to tell."""

    def invalid(self, matrices: Blocks) -> str | None:
        """Why these values describe no distribution, beyond what the blocks' kinds demand."""
        return None

    def absorbs(self, summary: PanelSummary, k_clusters: int) -> tuple[str, ...]:
        """Other terms' blocks that this one makes redundant. They are held at zero."""
        return ()

    def absorb(self, blocks: Blocks, summary: PanelSummary) -> Blocks:
        """New values of its own blocks, which do what the absorbed ones did."""
        return {}

    def collapsed(self, evaluation: Evaluation) -> np.ndarray | bool:
        """(K,) where the term raises the likelihood without bound, other than by a variance."""
        return False

    def remedy_for_collapse(self, k_endog: int) -> dict[str, Any] | None:
        """Other options for this term, with which a collapse is less likely."""
        return None

    # Fitting

    def start(self, part: Part, cluster: Blocks) -> None:
        """Add starting values to those of earlier terms. They have no cluster axis."""

    def update(self, evaluation: Evaluation, absorbed: Collection[str]) -> Blocks:
        """The M-step of its blocks, but for those in the two regressions, which are joint."""
        return {}

    def expand(self, evaluation: Evaluation, new: Blocks) -> Blocks:
        """Parameter-expanded EM: after all the updates, changes to any of the ``new`` blocks."""
        return {}

    def tentative_update(self, evaluation: Evaluation) -> Blocks:
        """A step that usually raises the likelihood. EM goes on without it when it does not."""
        return {}

    def safeguard(self, evaluation: Evaluation, new: Blocks) -> Blocks:
        """Replacements for those of the ``new`` values that a step from here cannot take."""
        return {}

    def obstacle(self, blocks: Blocks, summary: PanelSummary) -> str | None:
        """Why a fit that ends at these values has only run into a limit, and is at no maximum."""
        return None

    def information(self, evaluation: Evaluation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Positions (K, m) and rough information of its coefficients outside the regressions."""
        return iter(())

    def coordinates(self, evaluation: Evaluation, free: np.ndarray) -> Iterator[Coordinates]:
        """Coordinates for its blocks, where those of their kind do not serve."""
        return iter(())

    def scale_variances(self, blocks: Blocks, free: Blocks, factors: np.ndarray) -> Blocks:
        """Its opaque blocks, with each cluster's variances multiplied by its factor."""
        return {}

    # Inference and the report

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        """Well-conditioned values with no coincidence among them, in the units of the data."""
        return {}

    def ranges(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        """The least and greatest values of entries, by block, beyond what its kind implies."""
        return {}

    def leverage(self, store: PanelStore, summary: PanelSummary) -> Leverage | None:
        """For a term whose parameters may rest on few rows, as a dummy's coefficient does."""
        return None

    @property
    def gives_level(self) -> bool:
        """Whether it lets the series have a mean other than zero."""
        return False

    @property
    def summary_blocks(self) -> SummaryBlocks:
        return SummaryBlocks()

    def concerns(self, findings: Findings) -> list[Concern]:
        """What makes its estimates doubtful. Each is a note of the summary."""
        return []

    def remarks(self, findings: Findings) -> list[str]:
        """Sentences without which even a sound fit's estimates would be misread."""
        return []

    def glossary(self, findings: Findings) -> list[str]:
        """Notes that explain its rows, for ``summary(matrices=True)``."""
        return []

    def as_printed(self, name: str, value: float) -> tuple[str, float]:
        """The label and the value of one of its entries in a cluster's table."""
        return name, value


def generic_covariance(k_clusters: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """(K, size, size) near the identity."""
    root = np.eye(size) + 0.3 * rng.normal(size=(k_clusters, size, size)) / np.sqrt(size)
    return root @ root.swapaxes(1, 2)
