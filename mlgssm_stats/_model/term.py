"""The base class of a model's terms, whose methods spare other code from asking for a term's type.

The methods come in six groups, each a small class, and their defaults add nothing to the model. A
term that depends on the series or the period also implements ``RowTerm``. docs/contributing.md
lists what a new term must supply, and tests/model/test_terms.py checks every term.

Runs are optimised side by side, so methods that a run calls take arrays with leading stack axes.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._data.arrays import PanelArrays
from .._data.store import PanelStore
from .._data.summary import PanelSummary
from .blocks import Block, Blocks, Share
from .coordinates import Coordinates
from .evaluation import Evaluation
from .statistics import Statistics

# Maps some series to the number of a term's parameters that rest on each of their rows.
Leverage: TypeAlias = Callable[[PanelArrays], np.ndarray]


@dataclass(frozen=True)
class StartData:
    """The series from which one cluster's starting values come, in units of ``summary.scale``."""

    summary: PanelSummary
    coef: np.ndarray  # (p, regressors) of pooled least squares
    period_means: np.ndarray  # (periods, p) from the same regression
    residuals: np.ndarray  # (series, periods since entry, p), with gaps filled
    inside: np.ndarray  # (series, periods since entry) False after a series' end
    times: np.ndarray  # (series, periods since entry)
    exog_state: np.ndarray  # (series, periods since entry, state regressors)
    exog_first: np.ndarray  # (series, regressors of the first state)
    effects: np.ndarray  # (series, terms, p) series-specific levels and slopes, at a scale of 1
    scales: np.ndarray  # (series,) the variances by which the residuals have been divided
    scale_coef: np.ndarray  # of the centred log volatility, which has been divided out too
    declared: tuple[Block, ...]  # the model's blocks
    rng: np.random.Generator
    vary: bool  # draw one of many plausible starts, instead of the likeliest


@dataclass(frozen=True)
class EstimateFacts:
    """The facts about an estimate from which the terms write their notes for the summary."""

    blocks: Blocks
    in_basis: bool  # the states are in the reported basis
    estimated: Collection[str]  # the blocks that no normalisation sets
    roots: list[np.ndarray]  # each cluster's estimated roots, from ``Dynamics.free_roots``
    occupied: np.ndarray  # (K,) the cluster has series
    has_level: bool  # some term gives the series a mean other than zero
    first_state: str  # its label

    def with_root_near(self, value: float, distance: float) -> np.ndarray:
        """Flag the non-empty clusters that have a root within ``distance`` of ``value``."""
        near = [(np.abs(roots - value) < distance).any() for roots in self.roots]
        return np.array(near) & self.occupied


class Concern(NamedTuple):
    """A reason to doubt a term's estimates, which becomes a diagnosis with the same name."""

    name: str
    text: str
    advice: str = ""  # what the user can do; with ``options``, the purpose of changing them
    options: dict[str, Any] | None = None  # new values for some of the model's options


class Needed(NamedTuple):
    """Regressors that must be known in a series' gaps too."""

    field: str  # the array of the panel that holds them
    names: tuple[str, ...]
    argument: str  # in which the user passed them
    advice: str  # why they are needed, and how to supply them


class SummaryBlocks(NamedTuple):
    """The names of a term's blocks that the summary shows in each cluster's table."""

    leading: tuple[str, ...] = ()  # shown in full, above the dynamics
    trailing: tuple[str, ...] = ()  # only the identified entries are shown, below the dynamics


class TermParameters:
    """A term's parameters, and their map to the matrices of the state space model."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        return ()

    @property
    def block_names(self) -> tuple[str, ...]:
        return tuple(block.name for block in self.blocks)

    def add_matrices(self, matrices: Blocks) -> None:
        """Add the system matrices that follow from the term's blocks and from earlier terms.

        A block that is itself one of the matrices of ``Equations`` is there already.
        """

    def backpropagate(self, matrices: Blocks, stats: Statistics, gradient: Blocks) -> None:
        """Carry ``gradient`` from the outputs of ``add_matrices`` to its inputs, by the chain rule.

        The statistics, and so the gradient, may have a leading axis of series that the blocks lack.
        """

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        """Draw well-conditioned parameter values in general position, in the units of the data."""
        return {}

    def ranges(self) -> dict[str, tuple[ArrayLike, ArrayLike]]:
        """Return lower and upper limits for the blocks that have more than their kind implies."""
        return {}

    def scale_variances(self, blocks: Blocks, free: Blocks, factors: np.ndarray) -> Blocks:
        """Return the term's opaque blocks with each cluster's variances multiplied by a factor."""
        return {}

    def ways_to_share(self) -> dict[str, set[Share]]:
        """Return any names for ``shared=`` beyond those of blocks and regressors, with meanings."""
        return {}


class TermColumns:
    """A term's part in making the model's regressors from the ones that were read."""

    derives_columns: ClassVar[bool] = False
    absorbs_seasons: ClassVar[bool] = False  # so that the clusters get no seasonal regressors

    def needs_in_gaps(self, k_states: int) -> Needed | None:
        """Return any regressors that the term needs in gaps, though the reader lets them lack."""
        return None

    def add_columns(self, arrays: PanelArrays) -> PanelArrays:
        """Return some series, observed or future, with the columns that the term derives."""
        return arrays


class TermChecks:
    """A term's checks of the data, of parameter values and of the point where a fit ends."""

    @property
    def absorbs_means_of(self) -> tuple[str, ...]:
        """The panel's arrays, such as "exog", whose mean in each series the term absorbs."""
        return ()

    @property
    def variance_regressors(self) -> tuple[str, ...]:
        """The regressors through which the term changes a series' variances."""
        return ()

    @property
    def exact_periods(self) -> int:
        """The number of opening periods that the term fits exactly, whatever their variance."""
        return 0

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        """Raise a ValueError if the data's summary shows that the term cannot be estimated."""

    def check_data(self, store: PanelStore) -> None:
        """Raise a ValueError if a pass over the data shows that the term cannot be estimated."""

    def invalid(self, matrices: Blocks) -> str | None:
        """Return why parameter values break a condition that is special to the term, or None."""
        return None

    def collapsed(self, evaluation: Evaluation) -> np.ndarray | bool:
        """Flag the clusters whose likelihood the term makes unbounded, other than by a variance."""
        return False

    def remedy_for_collapse(self, k_endog: int) -> dict[str, Any] | None:
        """Return model options under which a cluster is less likely to collapse, or None."""
        return None

    def obstacle(self, blocks: Blocks, summary: PanelSummary) -> str | None:
        """Return a message if a fit has ended at a numerical limit and not at a maximum."""
        return None


class TermFitting:
    """A term's part in estimation: starting values, normalisations, and steps of EM and BFGS."""

    # A value below 1 lifts the variance floor from all blocks. A fit's forecast variances may then
    # fall to this fraction of the floor.
    floor_factor: ClassVar[float] = 1.0

    @property
    def is_centred(self) -> bool:
        """Whether another term absorbs the mean of this one, so that ``zero_means`` must set it."""
        return False

    def zero_means(self, evaluation: Evaluation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions and averaging weights of each set of parameters to centre on 0."""
        return iter(())

    def start(self, data: StartData, cluster: Blocks) -> None:
        """Add the term's starting values for one cluster to those of the earlier terms."""

    def absorbs(self, summary: PanelSummary, k_clusters: int) -> tuple[str, ...]:
        """Name the blocks of other terms that this term makes redundant, to be held at zero."""
        return ()

    def absorb(self, matrices: Blocks, summary: PanelSummary) -> Blocks:
        """Return values of the term's blocks that take over the effect of the redundant blocks."""
        return {}

    def at_limits(self, evaluation: Evaluation, free: np.ndarray) -> Blocks:
        """Return the term's blocks with any free entry that tends to infinity set to its limit."""
        return {}

    def update(self, evaluation: Evaluation, absorbed: Collection[str]) -> Blocks:
        """Return the M-step of the term's blocks, except those in the two joint regressions."""
        return {}

    def expand(self, evaluation: Evaluation, new: Blocks) -> Blocks:
        """Return a parameter-expanded EM step, which may change any of the updated blocks."""
        return {}

    def tentative_update(self, evaluation: Evaluation) -> Blocks:
        """Return an update that usually raises the likelihood, which EM drops if it does not."""
        return {}

    def safeguard(self, evaluation: Evaluation, new: Blocks) -> Blocks:
        """Return replacements for any values proposed by an EM step that are not admissible."""
        return {}

    def information(self, evaluation: Evaluation) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield positions (K, m) and rough information for coefficients outside the regressions."""
        return iter(())

    def coordinates(self, evaluation: Evaluation, free: np.ndarray) -> Iterator[Coordinates]:
        """Yield the optimiser's coordinates for any blocks that cannot use those of their kind."""
        return iter(())


class TermReporting:
    """A term's part in standard errors, and in the tables and notes of the summary."""

    needs_smoother: ClassVar[bool] = False  # results need statistics that the filter does not give
    fixed_name: ClassVar[str] = ""  # of fixed values for each series, such as "effects"
    caption: ClassVar[str] = ""  # follows a variable's name in plots that leave the term out
    on_spectra: ClassVar[str] = ""  # a title for the plot of spectra, lest they be misread
    # The relative standard error from which the estimate of a scalar block is skewed.
    skewed_from: ClassVar[Mapping[str, float]] = {}
    why_unknown: ClassVar[str] = ""  # a clause on why the term may leave a value unpredictable

    def leverage(self, store: PanelStore, summary: PanelSummary) -> Leverage | None:
        """Return a function that gives each row's leverage, if parameters may rest on few rows."""
        return None

    @property
    def gives_level(self) -> bool:
        """Whether the term lets the series have a mean other than zero."""
        return False

    @property
    def time_in_mean(self) -> str:
        """The term's name, if it makes a new series' mean depend on time other than by ``exog``."""
        return ""

    def seasonal_coef(self, values: Blocks) -> np.ndarray | float:
        """Return the term's part (K, seasonal terms, p) of each cluster's seasonal pattern.

        ``values`` has the matrices, with NaN for unknown time effects, and "mean_effects", the mean
        of the series' estimated effects in each cluster.
        """
        return 0.0

    @property
    def summary_blocks(self) -> SummaryBlocks:
        return SummaryBlocks()

    def as_printed(self, name: str, value: float) -> tuple[str, float]:
        """Return the label and the value with which the summary prints one parameter."""
        return name, value

    def concerns(self, facts: EstimateFacts) -> list[Concern]:
        """Return the reasons to doubt the term's estimates, which become notes of the summary."""
        return []

    def remarks(self, facts: EstimateFacts) -> list[str]:
        """Return notes that every summary needs, lest the term's estimates be misread."""
        return []

    def glossary(self, facts: EstimateFacts) -> list[str]:
        """Return notes that explain the term's rows in ``summary(matrices=True)``."""
        return []


class TermSaving:
    """A term's requirements on the saved format, which docs/saving.md describes."""

    oldest_format: ClassVar[int] = 1  # the number of the oldest format that can hold the term
    saved_states: ClassVar[tuple[str, ...]] = ()  # the fields of ``FinalStates`` that it alone sets


class Term(TermParameters, TermColumns, TermChecks, TermFitting, TermReporting, TermSaving):
    """One part of a model, such as its dynamics. A term does not know the number of clusters."""


def generic_covariance(k_clusters: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a covariance matrix near the identity for each cluster, as (K, size, size)."""
    root = np.eye(size) + 0.3 * rng.normal(size=(k_clusters, size, size)) / np.sqrt(size)
    return root @ root.swapaxes(1, 2)
