"""A structure together with its data: the function that a fit maximises."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import MemoryStore, PanelStore, RemovedStore, Shard
from .._data.summary import PanelSummary
from .._engines.families.methods import choose_method
from .._engines.kalman.engine import KalmanEngine
from .._engines.protocol import Engine, EStep, Shortcuts
from .._engines.reference.engine import ReferenceEngine
from .._engines.reference.one_state import OneStateEngine
from .._model.blocks import Blocks, Kind
from .._model.evaluation import Evaluation
from .._model.families.base import NonGaussian
from .._model.layout import Layout
from .._model.prior import Prior
from .._model.rows import KernelTerm
from .._model.statistics import Statistics
from .._model.structure import Structure
from .estep import Memberships, expect, expect_each, memberships
from .general import GeneralEStep, general_innovations

_STACK_VALUES = 500_000


def choose_engine(structure: Structure) -> type[Engine]:
    """Return the tuned engine if its kernels hold all of a model's terms, or else the plain one."""
    if isinstance(structure.family, NonGaussian):
        return choose_method(structure, structure.family.integration)
    if structure.timing:  # the kernels count periods
        return OneStateEngine if OneStateEngine.suits(structure) else ReferenceEngine
    is_in_kernels = all(isinstance(term, KernelTerm) for term in structure.equations.row_terms)
    return KalmanEngine if is_in_kernels else ReferenceEngine


def is_exact(structure: Structure) -> bool:
    """Return whether a model's likelihood is exact, and no approximation such as Laplace's."""
    return choose_engine(structure).is_exact


def shortcuts_of(structure: Structure) -> Shortcuts:
    return choose_engine(structure).shortcuts


@dataclass(frozen=True)
class Likelihood:
    """The log-likelihood of a mixture on a panel, as a function of its parameters."""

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
        """Return the likelihood of a sample or a replicate, with the panel's variance floor."""
        return replace(self, store=MemoryStore(arrays))

    def on_each(self, panels: Sequence[Shard]) -> Likelihood:
        return replace(self, panels=tuple(panels))

    def of_sets(self, sets: Sequence[int] | np.ndarray) -> Likelihood:
        """Return the likelihood for some of the parameter sets of a stack."""
        return self.on_each([self.panels[at] for at in sets]) if self.panels else self

    def of_set(self, at: int) -> Likelihood:
        """Return the likelihood for one parameter set of a stack."""
        if not self.panels:
            return self
        return replace(self, store=MemoryStore(self.panels[at].arrays), panels=())

    @property
    def n_values(self) -> int:
        """The number of outcome values, which is approximate if they are not in memory."""
        if isinstance(self.store, MemoryStore):
            return self.store.shard.arrays.endog.size
        return int(self.summary.cells.sum())

    @property
    def stack_size(self) -> int:
        """The most parameter sets that a stack may have, for its arrays to stay small."""
        structure = self.structure
        each = structure.k_clusters * (structure.k_endog + 2 * structure.k_states) ** 2
        return max(_STACK_VALUES // (each + 4 * self.layout.size), 1)

    @property
    def noise(self) -> float:
        """The least change of the log-likelihood that any numerical integrals can measure."""
        return choose_engine(self.structure).noise[self.structure.family.is_rough]

    @property
    def rough(self) -> Likelihood:
        """The likelihood with any numerical integrals made cheaper, for comparing starts."""
        return replace(self, structure=self.structure.rough) if self.noise else self

    def without_data(self) -> Likelihood:
        return replace(self, store=RemovedStore(self.summary))

    def with_clusters(self, k_clusters: int) -> Likelihood:
        return replace(self, structure=replace(self.structure, k_clusters=k_clusters))

    def with_labels(self, labels: np.ndarray) -> Likelihood:
        return replace(self, store=self.store.with_labels(labels))

    @property
    def method(self) -> str:
        """The ``method`` of a fit that maximises this likelihood."""
        return "classification" if self.classifies else "em"

    def with_shares(self, evaluation: Evaluation) -> Blocks:
        """Return the evaluated blocks. A classification's weights become its clusters' shares."""
        shares = self.structure.mixing.update(evaluation, ()) if self.classifies else {}
        return {**evaluation.blocks, **shares}

    def at_partition(self, params: np.ndarray) -> Likelihood:
        """Return a classification likelihood with each series held in its cluster at ``params``."""
        return self.with_labels(self.partition(params)) if self.classifies else self

    @property
    def counted(self) -> Likelihood:
        """The likelihood without the series of weight zero, which estimation then never meets."""
        return self._on_store(self.store.counted())

    @property
    def repeated(self) -> Likelihood:
        """The likelihood of the counted series, with integer weights turned into repeats."""
        return self._on_store(self.store.counted().repeated())

    def _on_store(self, store: PanelStore) -> Likelihood:
        if store is self.store:
            return self
        return replace(
            self, store=store, summary=self.structure.family.on_link_scale(store.summary)
        )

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
        """Run an E-step, with the statistics for the ``score`` and with the states' ``moments``.

        Where no block can be held at the variance floor, ``floor`` makes the likelihood end where
        a forecast variance reaches it. It also applies the limits of the series' scales.

        Leading axes make ``params`` a stack of sets, of which ``chosen`` flags those that matter.
        """
        blocks = self.layout.unpack(params)
        with np.errstate(all="ignore"):  # a trial step may overflow; its likelihood is then -inf
            matrices = self.structure.matrices(blocks)
            if floor:
                matrices |= self.structure.limits(matrices, self._least_variance)
            e_step = self._e_step(blocks, matrices, score=score, moments=moments)
            if self.panels:
                stats = expect_each(self.panels, e_step, chosen)
            else:
                stats = expect(self.store, e_step, chosen)
        return self._evaluation(params, blocks, e_step.engine, stats)

    def assess(self, params: np.ndarray) -> Evaluation:
        """Run the cheapest E-step that results can rest on: all the counts, and no floor."""
        smooth = any(term.needs_smoother for term in self.structure.terms)
        return self.evaluate(params, score=smooth, floor=False)

    def recall(self, params: np.ndarray, stats: Statistics) -> Evaluation:
        """Rebuild the evaluation whose E-step gave these statistics, without reading the data."""
        blocks = self.layout.unpack(params)
        with np.errstate(all="ignore"):
            return self._evaluation(params, blocks, self.engine(blocks), stats)

    def _evaluation(
        self, params: np.ndarray, blocks: Blocks, engine: Engine, stats: Statistics
    ) -> Evaluation:
        factor = partial(engine.shortcuts.innovations or general_innovations, engine)
        return Evaluation(self.layout, self.summary, params, blocks, engine.matrices, stats, factor)

    def loglike(self, params: np.ndarray, floor: bool = True) -> float:
        return self.evaluate(params, score=False, floor=floor).llf

    def score(self, evaluation: Evaluation) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.structure.score(evaluation.matrices, evaluation.stats)

    def memberships(self, params: np.ndarray) -> Memberships:
        with np.errstate(all="ignore"):
            return memberships(self.store, self.e_step(params))

    def partition(self, params: np.ndarray) -> np.ndarray:
        """Return the most probable cluster of each series."""
        return self.memberships(params).posterior.argmax(axis=1)

    def prior(self, blocks: Blocks) -> Prior:
        mixing = self.structure.mixing
        block = mixing.blocks[0]
        set_axes = blocks[block.name].ndim - 1 - len(block.axes)
        return Prior(mixing.log_odds(blocks), self.classifies, set_axes=set_axes)

    def engine(self, blocks: Blocks) -> Engine:
        """Return the clusters' models at these parameters, ready to be applied to data."""
        structure = self.structure
        return choose_engine(structure)(structure.equations, structure.matrices(blocks))

    def e_step(self, params: np.ndarray, **options: bool) -> EStep:
        """Return an E-step at these parameters, which is yet to be run on the data."""
        blocks = self.layout.unpack(params)
        return self._e_step(blocks, self.structure.matrices(blocks), **options)

    def _e_step(self, blocks: Blocks, matrices: Blocks, **options: bool) -> EStep:
        engine = choose_engine(self.structure)(self.structure.equations, matrices)
        prior = None if self.separate else self.prior(blocks)
        return (engine.shortcuts.e_step or GeneralEStep)(engine, prior, **options)

    @cached_property
    def _least_variance(self) -> np.ndarray | None:
        is_floored = any(block.floored for block in self.structure.blocks)
        return None if is_floored else self.summary.floor * self.structure.floor_factor

    @cached_property
    def mean_factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Factors of the regressors' Gram matrix, as they are and net of the series' effects."""
        return self.structure.series_effects.mean_factors(self.store)

    # What is estimated, and what is held

    @cached_property
    def is_restricted(self) -> bool:
        """Whether constraints, or values shared in the states' basis, tie a fit to one basis."""
        return bool(self.fixed) or self.structure.shares_in_basis

    @property
    def has_free_matrices(self) -> bool:
        """Whether the matrices are parameters themselves, with no component and no constraint."""
        return not (self.fixed or self.layout.of_kind(Kind.OPAQUE))

    @property
    def has_m_step(self) -> bool:
        return shortcuts_of(self.structure).m_step and self.has_free_matrices

    @cached_property
    def needs_basis(self) -> bool:
        """Whether a fit must stay in the reported basis throughout."""
        if self.fixed and self.structure.structural:  # the constraints refer to that basis
            return True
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
        """Return the positions and values of the parameters that are not estimated."""
        structural = self.structure.structural if in_basis else {}
        zeros = dict.fromkeys(self.layout.positions(*self.absorbed).tolist(), 0.0)
        return structural | zeros | dict(self.fixed)

    def free(self, in_basis: bool) -> np.ndarray:
        """Return flags of the parameters that are estimated."""
        free = np.ones(self.layout.size, dtype=bool)
        free[list(self.held(in_basis))] = False
        if self.classifies:
            free[self.layout.positions_of_kind(Kind.SIMPLEX)] = False
        return free
