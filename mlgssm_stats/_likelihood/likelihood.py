"""A structure together with its data: the function that a fit maximises."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import MemoryStore, PanelStore, RemovedStore, Shard
from .._data.summary import PanelSummary
from .._engines.kalman.system import System
from .._model.blocks import Blocks, Kind
from .._model.evaluation import Evaluation
from .._model.layout import Layout
from .._model.prior import Prior
from .._model.statistics import Statistics
from .._model.structure import Structure
from .estep import Memberships, Query, expect, expect_each, memberships

_STACK_VALUES = 500_000


@dataclass(frozen=True)
class Likelihood:
    structure: Structure
    store: PanelStore
    summary: PanelSummary  # of the whole panel, also where the store holds a sample of it
    fixed: Mapping[int, float] = field(default_factory=dict)  # the user's constraints
    separate: bool = False  # the clusters are separate fits, each to all the series
    classifies: bool = False  # each series counts only in the cluster that fits it best
    # Panels like that of the store, for a stack whose last leading axis has a set for each.
    panels: tuple[Shard, ...] = ()

    @property
    def layout(self) -> Layout:
        return self.structure.layout

    def on(self, arrays: PanelArrays) -> Likelihood:
        """For a sample or a replicate of the panel. The summary stays, and with it the floor."""
        return replace(self, store=MemoryStore(arrays))

    def on_each(self, panels: Sequence[Shard]) -> Likelihood:
        return replace(self, panels=tuple(panels))

    def of_sets(self, sets: Sequence[int] | np.ndarray) -> Likelihood:
        """For these sets of a stack alone."""
        return self.on_each([self.panels[at] for at in sets]) if self.panels else self

    def of_set(self, at: int) -> Likelihood:
        """For that one, outside its stack."""
        if not self.panels:
            return self
        return replace(self, store=MemoryStore(self.panels[at].arrays), panels=())

    @property
    def n_values(self) -> int:
        """In the store, or about so many."""
        if isinstance(self.store, MemoryStore):
            return self.store.shard.arrays.endog.size
        return int(self.summary.cells.sum())

    @property
    def stack_size(self) -> int:
        """How many sets of parameters a stack may have, for its arrays to stay small."""
        structure = self.structure
        each = structure.k_clusters * (structure.k_endog + 2 * structure.k_states) ** 2
        return max(_STACK_VALUES // (each + 4 * self.layout.size), 1)

    def without_data(self) -> Likelihood:
        return replace(self, store=RemovedStore(self.summary))

    def with_clusters(self, k_clusters: int) -> Likelihood:
        return replace(self, structure=replace(self.structure, k_clusters=k_clusters))

    def with_labels(self, labels: np.ndarray) -> Likelihood:
        return replace(self, store=self.store.with_labels(labels))

    def at_partition(self, params: np.ndarray) -> Likelihood:
        """A classification with the series held where these parameters put them."""
        return self.with_labels(self.partition(params)) if self.classifies else self

    @property
    def counted(self) -> Likelihood:
        """Without the series of weight zero, so that estimation need never allow for them."""
        weights = self.store.by_series("weight") if self.summary.is_weighted else None
        if weights is None or weights.all():
            return self
        store = self.store.without(np.flatnonzero(weights == 0))
        return replace(self, store=store, summary=store.summary)

    # E-steps

    def evaluate(
        self,
        params: np.ndarray,
        *,
        score: bool = True,
        moments: bool = False,
        floor: bool = True,
        chosen: np.ndarray | None = None,
    ) -> Evaluation:
        """One E-step, with the statistics for the ``score`` and, with ``moments``, the M-step.

        Where no block can be held at the variance floor, ``floor`` makes the likelihood end where
        a forecast variance reaches it. It also applies the limits of the series' scales.

        Leading axes make ``params`` a stack of sets, of which ``chosen`` flags those that matter.
        """
        blocks = self.layout.unpack(params)
        with np.errstate(all="ignore"):  # a trial step may overflow; its likelihood is then -inf
            system = self.structure.system(blocks, self._least_variance if floor else None)
            if floor:
                system = self.structure.series_scale.limited(system)
            query = self.query(blocks, system, score=score, moments=moments)
            if self.panels:
                stats = expect_each(self.panels, query, chosen)
            else:
                stats = expect(self.store, query, chosen)
        return Evaluation(self.layout, self.summary, params, blocks, system, stats)

    def assess(self, params: np.ndarray) -> Evaluation:
        """The cheapest E-step that results can rest on: llf with no floor, and all the counts."""
        smooth = any(term.needs_smoother for term in self.structure.terms)
        return self.evaluate(params, score=smooth, floor=False)

    def recall(self, params: np.ndarray, stats: Statistics) -> Evaluation:
        """The evaluation whose E-step gave these statistics, with no pass over the data."""
        blocks = self.layout.unpack(params)
        with np.errstate(all="ignore"):
            system = self.structure.system(blocks, self._least_variance)
        return Evaluation(self.layout, self.summary, params, blocks, system, stats)

    def loglike(self, params: np.ndarray, floor: bool = True) -> float:
        return self.evaluate(params, score=False, floor=floor).llf

    def score(self, evaluation: Evaluation) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.structure.score(evaluation.blocks, evaluation.system, evaluation.stats)

    def memberships(self, params: np.ndarray) -> Memberships:
        blocks = self.layout.unpack(params)
        with np.errstate(all="ignore"):
            query = self.query(blocks, self.structure.system(blocks), score=False)
            return memberships(self.store, query)

    def partition(self, params: np.ndarray) -> np.ndarray:
        """(series,) the most probable cluster of each."""
        return self.memberships(params).posterior.argmax(axis=1)

    def prior(self, blocks: Blocks) -> Prior:
        mixing = self.structure.mixing
        block = mixing.blocks[0]
        set_axes = blocks[block.name].ndim - 1 - len(block.axes)
        return Prior(mixing.log_odds(blocks), self.classifies, set_axes=set_axes)

    def query(self, blocks: Blocks, system: System, *, score: bool, moments: bool = False) -> Query:
        prior = None if self.separate else self.prior(blocks)
        return Query(system, prior, self.structure.equations.products, score, moments)

    @cached_property
    def _least_variance(self) -> np.ndarray | None:
        is_floored = any(block.floored for block in self.structure.blocks)
        return None if is_floored else self.summary.floor * self.structure.floor_factor

    @cached_property
    def mean_factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the mean's regressors, whole and net of the series' effects. They take a pass."""
        return self.structure.series_effects.mean_factors(self.store)

    # What is estimated, and what is held

    @cached_property
    def is_restricted(self) -> bool:
        """Whether constraints, or values shared in the states' basis, tie a fit to one basis."""
        return bool(self.fixed) or self.structure.shares_in_basis

    @property
    def has_m_step(self) -> bool:
        return not (self.fixed or self.layout.of_kind(Kind.OPAQUE))

    @cached_property
    def needs_basis(self) -> bool:
        """Whether a fit must stay in the reported basis throughout."""
        is_tied = self.is_restricted or self.structure.first_state.depends_on_basis
        return self.structure.dynamics.has_basis and is_tied

    @cached_property
    def absorbed(self) -> list[str]:
        """The blocks that are held at zero, since some term does their work."""
        structure = self.structure
        return [
            name for term in structure.terms for name in structure.absorbed_by(term, self.summary)
        ]

    def held(self, in_basis: bool) -> dict[int, float]:
        """Positions and values of the parameters that are not estimated."""
        structural = self.structure.structural if in_basis else {}
        zeros = dict.fromkeys(self.layout.positions(*self.absorbed).tolist(), 0.0)
        return structural | zeros | dict(self.fixed)

    def free(self, in_basis: bool) -> np.ndarray:
        """Flags of the parameters that are estimated."""
        free = np.ones(self.layout.size, dtype=bool)
        free[list(self.held(in_basis))] = False
        if self.classifies:
            free[self.layout.positions_of_kind(Kind.SIMPLEX)] = False
        return free
