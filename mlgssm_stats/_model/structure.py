"""A model apart from its data: its terms, and the matrices and score that they make together."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._data.arrays import PanelArrays
from .._data.summary import PanelSummary
from .blocks import Block, Blocks, Kind, Share
from .equations import MEAN_MATRICES, Equations
from .families.base import Family
from .layout import Layout
from .rows import RowTerm
from .seasons import Seasons
from .statistics import Statistics
from .term import Term
from .terms.dynamics import Dynamics
from .terms.first_state import FirstState
from .terms.mixing import Mixing
from .terms.regressors import Regressors, StateRegressors
from .terms.series_effects import SeriesEffects
from .terms.series_scale import SeriesScale
from .terms.time_effects import TimeEffects
from .terms.volatility import ConstantVolatility
from .timing import Timing

MOST_PARAMETERS = 10_000  # the covariance of so many takes 800 MB


@dataclass(frozen=True)
class Structure:
    """The terms of a model, one in each slot. A slot that is not used has a term with no blocks."""

    k_clusters: int
    mixing: Mixing
    dynamics: Dynamics
    first_state: FirstState
    state_regressors: StateRegressors
    regressors: Regressors
    time_effects: TimeEffects
    series_effects: SeriesEffects
    series_scale: SeriesScale
    volatility: ConstantVolatility
    shared: frozenset[Share] = frozenset()
    seasons: Seasons = Seasons()  # whichever terms hold them
    timing: Timing | None = None  # None on an even grid
    family: Family = Family()

    @cached_property
    def rough(self) -> Structure:
        """The same model, with numerical integrals that are only exact enough for a search."""
        return replace(self, family=replace(self.family, is_rough=True))

    @property
    def mean_terms(self) -> tuple[Term, ...]:
        return self.state_regressors, self.regressors, self.time_effects

    @property
    def series_terms(self) -> tuple[Term, ...]:
        """The series-specific terms: effects, scale and volatility."""
        return self.series_effects, self.series_scale, self.volatility

    @property
    def has_fixed_terms(self) -> bool:
        """Whether the model has fixed series effects or fixed series scales."""
        return any(term.fixed_name for term in self.terms)

    @property
    def k_diffuse(self) -> int:
        """The number of values in a series' mean that have a flat prior: states and effects."""
        return int(self.first_state.diffuse.sum()) + self.series_effects.k_fixed

    @property
    def largest_root(self) -> float:
        """The limit on the transition's roots at which a maximum may lie, or else infinity."""
        return self.series_effects.largest_root(self.first_state)

    @property
    def has_state_mean(self) -> bool:
        """Whether the states make the mean of a new series depend on time."""
        of_states = self.first_state, self.dynamics, self.state_regressors, self.family
        return bool(_time_in_mean(*of_states))

    @property
    def why_mean_needs_time(self) -> str:
        """The term, if any, through which the mean depends on time other than by ``exog``."""
        return _time_in_mean(*self.terms)

    @property
    def why_mean_needs_sample(self) -> str:
        """The term, if any, for which a mean path can cover only the time of the sample."""
        return _time_in_mean(*(term for term in self.terms if term is not self.regressors))

    @cached_property
    def relative_blocks(self) -> list[Block]:
        """The blocks whose variances are determined only up to a factor in each cluster."""
        return self.series_scale.absorbed(self.blocks) if self.dynamics.is_scalable else []

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """All terms, in the order of their blocks in ``params``. Each may build on earlier ones."""
        of_cells = *self.mean_terms, *self.series_terms, self.family
        return self.mixing, self.dynamics, self.first_state, *of_cells

    @property
    def terms_as_reported(self) -> tuple[Term, ...]:
        """All terms in the summary's order, which starts with the mean as a regression's does."""
        of_states = self.dynamics, self.first_state
        return *self.mean_terms, *of_states, *self.series_terms, self.family, self.mixing

    @property
    def k_states(self) -> int:
        return self.dynamics.k_states

    @property
    def variables(self) -> tuple[str, ...]:
        return self.dynamics.variables

    @property
    def k_endog(self) -> int:
        return len(self.variables)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The parameter blocks of all terms, without empty ones, and marked where shared."""
        declared = (block for term in self.terms for block in term.blocks)
        if not self.family.has_noise:
            declared = (block for block in declared if block.name != "obs_cov")
        if self.floor_factor < 1:
            declared = (replace(block, floored=False) for block in declared)
        return tuple(block.sharing(self.shared) for block in declared if all(block.shape))

    @cached_property
    def shares_in_basis(self) -> bool:
        """Whether clusters share values that have a meaning only in the reported basis."""
        return any(block.is_in_basis and block.has_shared for block in self.blocks)

    @property
    def floor_factor(self) -> float:
        return min(term.floor_factor for term in self.terms)

    @property
    def k_with_errors(self) -> int:
        """The number of first parameters that can have standard errors.

        That is all of them, unless the time effects, which come last, take them beyond the limit.
        """
        layout = self.layout
        counted = layout.size - len(layout.positions_of_kind(Kind.SIMPLEX))
        return layout.size - len(layout.positions("time_effects")) * (counted > MOST_PARAMETERS)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.blocks, self.k_clusters)

    @cached_property
    def equations(self) -> Equations:
        return Equations(
            k_endog=self.k_endog,
            k_states=self.k_states,
            diffuse=self.first_state.diffuse,
            fixed_effects=self.series_effects.is_fixed,
            independent_noise=any(block.diagonal for block in self.blocks),
            trend_powers=self.regressors.trend_powers,
            obs_regressors=self.regressors.columns,
            row_terms=tuple(term for term in self.terms if isinstance(term, RowTerm)),
            timing=self.timing,
        )

    def with_columns(self, arrays: PanelArrays) -> PanelArrays:
        """Return series as they were read, with the regressors that the terms derive or move."""
        for term in self.terms:
            arrays = term.add_columns(arrays)
        return arrays

    def matrices(self, blocks: Blocks) -> Blocks:
        """Return the parameter blocks together with every system matrix that they imply."""
        matrices = self.family.with_noise(blocks, self.blocks, self.k_endog)
        for term in self.terms:
            term.add_matrices(matrices)
        return matrices

    def dynamic_matrices(self, blocks: Blocks) -> Blocks:
        """Return the parameter blocks together with the system matrices of the dynamics alone."""
        matrices = self.family.with_noise(blocks, self.blocks, self.k_endog)
        self.dynamics.add_matrices(matrices)
        return matrices

    def limits(self, matrices: Blocks, least_variance: np.ndarray | None) -> Blocks:
        """Return changes to the matrices that make a collapsed cluster's likelihood NaN."""
        found = self.series_scale.limits(matrices)
        if least_variance is None or "least_variance" in found:
            return found
        shape = matrices["design"].shape[:-1]
        return found | {"least_variance": np.broadcast_to(least_variance, shape)}

    def score(self, matrices: Blocks, stats: Statistics) -> np.ndarray:
        """Return the log-likelihood's derivative in ``params``, by series if the statistics are."""
        gradient = stats.gradient()
        for term in reversed(self.terms):
            term.backpropagate(matrices, stats, gradient)
        return self.layout.pack_gradient(gradient)

    def mean_score(self, matrices: Blocks, stats: Statistics, k: int) -> np.ndarray:
        """Return the part of each series' score that comes through the mean of cluster k."""
        whole = stats.gradient()
        gradient = {name: np.zeros(value.shape) for name, value in whole.items()}
        for name in whole.keys() & MEAN_MATRICES:
            gradient[name][:, k] = whole[name][:, k]
        for term in reversed(self.terms):
            term.backpropagate(matrices, stats, gradient)
        for name in self.mixing.block_names:
            gradient[name] = np.zeros(gradient[name].shape)
        return self.layout.pack_gradient(gradient)

    def to_basis(self, blocks: Blocks) -> Blocks | None:
        """Return the parameters in their reported basis, or None if that does not exist."""
        found = self.dynamics.to_basis(self.blocks, blocks)
        return None if found is None else self.time_effects.to_basis(found)

    @cached_property
    def structural(self) -> dict[int, float]:
        """The positions and values of the parameters that the reported basis fixes."""
        return self.dynamics.structural(self.layout) | self.time_effects.structural(self.layout)

    def in_basis(self, params: np.ndarray) -> bool:
        return bool(np.array_equal(params[list(self.structural)], list(self.structural.values())))

    @cached_property
    def ranges(self) -> np.ndarray:
        """The lower and upper limit of each parameter, with shape (2, params)."""
        by_block: dict[str, Any] = {block.name: (-np.inf, np.inf) for block in self.blocks}
        for block in self.blocks:
            if block.kind is Kind.SIMPLEX:
                by_block[block.name] = 0.0, 1.0
            elif block.kind is Kind.COVARIANCE:
                by_block[block.name] = np.where(np.eye(block.shape[0]), 0, -np.inf), np.inf
        for term in self.terms:
            by_block |= term.ranges()
        ends = ({name: pair[side] for name, pair in by_block.items()} for side in range(2))
        return np.array([self.layout.pack(blocks) for blocks in ends])

    def absorbed_by(self, term: Term, summary: PanelSummary) -> list[str]:
        """Return the names of the model's blocks that ``term`` makes redundant on these data."""
        names = term.absorbs(summary, self.k_clusters)
        return [name for name in names if name in self.layout.blocks]

    def generic(self, summary: PanelSummary, rng: np.random.Generator) -> Blocks:
        """Draw well-conditioned values of all blocks in general position, in the data's units."""
        # Keep the order of the draws: where a rank is borderline, as for very few values, other
        # ones could change a released ``df_model``.
        others = [term for term in self.terms if term is not self.regressors]
        blocks: Blocks = {}
        for term in (self.regressors, *others):
            blocks |= term.generic(summary, self.k_clusters, rng)
        return blocks


def _time_in_mean(*terms: Term) -> str:
    return next(filter(None, (term.time_in_mean for term in terms)), "")


def zeroed(blocks: Blocks, names: Collection[str]) -> Blocks:
    """Return a copy of the parameter blocks in which the named ones are zero."""
    return blocks | {name: np.zeros_like(blocks[name]) for name in names}
