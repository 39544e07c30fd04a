"""Which parameters the data can determine, and how many there are.

A direction is unidentified if the score along it is zero whatever the data. So the scores of
simulated series have the rank of the Jacobian of the moments, and its null space. The series keep
the panel's lengths, missing values and regressors, and the likelihood supplies the scores, so one
calculation covers every model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common.linalg import column_norms, null_space
from .._data.arrays import PanelArrays, join
from .._data.progress import progress, tick
from .._data.store import MemoryStore, Shard
from .._data.workers import cores, in_threads
from .._fitting.constraints import meet_constraints
from .._fitting.normalisation import needs_normalisation, normalisation_jacobian
from .._likelihood.likelihood import Likelihood
from .._likelihood.scores import series_scores
from .._model.blocks import Kind
from .._model.layout import SHARED
from .._model.structure import Structure, zeroed
from .._model.term import Leverage
from .._model.terms.mixing import Weights
from .._prediction.draw import draw_like

_ZERO = 1e-10  # a singular value of the scaled scores that is rounding error
_NO_SCORE = 1e-11  # a parameter's scores, times its generic value, that are rounding error
_INVOLVED = 1e-5  # an entry's share in the null space; rounding leaves far less
_SURPLUS = 1.5  # simulated series for each parameter
_SPARE = 10  # parameters' worth of further series


@dataclass(frozen=True)
class Identification:
    """The unidentified directions of a model, found at a generic point of its parameter space."""

    generic: np.ndarray  # (params,) the generic point
    null: np.ndarray  # (params, directions) orthonormal once each row is multiplied by ``scale``
    scale: np.ndarray  # (params,) the size of each parameter's scores
    df_model: int  # the number of identified parameters

    @property
    def unidentified(self) -> np.ndarray:
        return np.linalg.norm(self.null * self.scale[:, None], axis=1) > _INVOLVED

    def estimable(self, gradients: np.ndarray) -> np.ndarray:
        """Flag the functions that are identified, given their gradients at the generic point."""
        size = np.linalg.norm(gradients / self.scale, axis=1)
        return np.linalg.norm(gradients @ self.null, axis=1) <= 10 * _INVOLVED * size


def identify(likelihood: Likelihood, in_basis: bool) -> Identification:
    """Find a model's unidentified directions and count its parameters, from simulated scores."""
    layout = likelihood.layout
    generic = generic_point(likelihood, in_basis)
    free = likelihood.free(in_basis)
    weights, logit = layout.positions_of_kind(Kind.SIMPLEX), layout.positions_of_kind(Kind.LOGIT)
    df_mixing = max(free[weights].sum() - 1, 0) + free[logit].sum()
    free[weights] = False
    free[logit] = False
    # The values of a family are too coarse for the rank of a few scores to be sure, and its scores
    # are not exact enough. So its Gaussian analogue stands in, and its own parameters all count.
    of_family = layout.positions(*likelihood.structure.family.block_names)
    df_mixing += free[of_family].sum()
    free[of_family] = False
    size = likelihood.structure.k_with_errors
    df_effects = _count_beyond(likelihood, free, size)
    free[size:] = False

    with cores(None), progress("Counting parameters", None):
        factors = simulated_scores(likelihood, generic, with_time_effects=size == layout.size)
        scale = np.hypot.reduce([column_norms(factor) for factor in factors])
        # A column that is rounding error, as for a constant beside a diffuse level, is a zero.
        has_score = scale > _NO_SCORE / np.where(generic == 0, np.inf, np.abs(generic))
        if (layout.owner[free] == SHARED).any():
            groups = [(factors, free)]
        else:
            groups = [([factor], free & (layout.owner == k)) for k, factor in enumerate(factors)]
        normalisations = _normalisation_gradients(likelihood, generic)
        # A lone variance under a fixed scale has no score, but its normalisation determines it.
        unit = np.where(normalisations.any(axis=0) & (generic != 0), np.abs(generic), 1.0)
        scale = np.where(has_score, scale, 1 / unit)

        def null_directions(group: tuple[list[np.ndarray], np.ndarray]) -> np.ndarray:
            parts, columns = group
            held = normalisations[:, columns] / scale[columns]
            held = held[held.any(axis=1)]
            held /= np.linalg.norm(held, axis=1, keepdims=True)
            # With thousands of common time effects the matrix is large, so it is filled in place.
            ends = np.cumsum([len(part) for part in parts])
            scaled = np.empty((ends[-1] + len(held), np.count_nonzero(columns)))
            divisor = np.where(has_score, scale, np.inf)[columns]
            for part, end in zip(parts, ends, strict=True):
                scaled[end - len(part) : end] = part.compress(columns, axis=1) / divisor
            scaled[ends[-1] :] = held
            local = null_space(scaled, _ZERO)
            directions = np.zeros((layout.size, local.shape[1]))
            directions[columns] = local
            return directions

        null = np.hstack(in_threads(null_directions, groups, factors[0].size))
    scale = np.where(np.isfinite(scale), scale, 1.0)
    df_model = int(df_mixing + df_effects + free.sum() - null.shape[1] - len(normalisations))
    return Identification(generic, null / scale[:, None], scale, df_model)


def _count_beyond(likelihood: Likelihood, free: np.ndarray, size: int) -> int:
    """Count the free time effects with observations, if they are too many to have their scores."""
    if size == len(free):
        return 0
    is_observed = likelihood.store.observed_by_period() > 0
    return int(free[np.unique(likelihood.layout.index["time_effects"][:, is_observed])].sum())


def _normalisation_gradients(likelihood: Likelihood, generic: np.ndarray) -> np.ndarray:
    """Return the gradient of each normalisation, which fixes one unidentified direction."""
    if not needs_normalisation(likelihood):
        return np.zeros((0, len(generic)))
    unit = np.where(generic == 0, 1, np.abs(generic))
    size = likelihood.structure.k_with_errors
    directions = np.eye(len(unit), size) * unit[:, None]
    slopes = normalisation_jacobian(likelihood, likelihood.assess(generic), directions)
    return np.pad(slopes, [(0, 0), (0, len(unit) - size)]) / unit


def generic_point(likelihood: Likelihood, in_basis: bool) -> np.ndarray:
    """Return reproducible random parameters that meet the constraints and are in no way special."""
    structure = likelihood.structure
    blocks = structure.generic(likelihood.summary, np.random.default_rng(1))
    blocks = zeroed(blocks, likelihood.absorbed)
    if in_basis:
        blocks = structure.to_basis(blocks) or blocks
    return meet_constraints(likelihood, structure.layout.pack(blocks))


def simulated_scores(
    likelihood: Likelihood, params: np.ndarray, with_time_effects: bool = True
) -> list[np.ndarray]:
    """Simulate series from each cluster, and return their scores as (series, params) arrays.

    The series are enough to span all the parameters, the time effects only if asked.
    """
    layout = likelihood.layout
    family = likelihood.structure.family.gaussian_analogue
    one_cluster = replace(likelihood.structure, k_clusters=1, mixing=Weights(), family=family)
    template = _template(likelihood, one_cluster, with_time_effects)
    rng = np.random.default_rng(0)
    factors = []
    for k, cluster in enumerate(layout.by_cluster(params)):
        blocks = {name: value[None] for name, value in cluster.items()} | {"weights": np.ones(1)}
        engine = replace(likelihood, structure=one_cluster).engine(blocks)
        with np.errstate(all="ignore"):
            panel = draw_like(engine, template, np.zeros(template.n_series, dtype=int), rng)
            single = Likelihood(one_cluster, MemoryStore(panel), likelihood.summary)
            scores = series_scores(single, one_cluster.layout.pack(blocks))
        scores = np.nan_to_num(scores, posinf=0, neginf=0)
        if one_cluster.first_state.diffuse.any():  # the basis then shifts the likelihood
            scores = scores - scores.mean(axis=0)
        source = np.full(layout.size + 1, -1)  # the last place takes the entries at -1
        for block in one_cluster.blocks:
            if not block.is_mixing:
                source[layout.index[block.name][k]] = one_cluster.layout.index[block.name][0]
        factors.append(scores.take(source[:-1], axis=1) * (source[:-1] >= 0))
        tick()
    return factors


def _template(
    likelihood: Likelihood, one_cluster: Structure, with_time_effects: bool
) -> PanelArrays:
    """Return a sample of the panel's series, repeated by how many parameters depend on each.

    The sample does not grow with the panel, yet it is sure to hold a dummy or a period that only
    one series has.
    """
    store, summary = likelihood.store, likelihood.summary
    n_common = sum(block.count(1) for block in one_cluster.blocks if not block.n_periods)
    per_cell = (n_common + _SPARE) / summary.cells.sum()
    terms = [
        term
        for term in one_cluster.terms
        if with_time_effects or not any(block.n_periods for block in term.blocks)
    ]
    leverages = [found for term in terms if (found := term.leverage(store, summary))]
    parts = store.map(_repeat_as_needed, per_cell, leverages)
    if summary.cells.sum() < (n_common + _SPARE) * summary.n_series:
        # Where most series are too short to identify the model, a few with other gaps may do so.
        patterns = _distinct_gaps(join(store.map_pieces(_distinct_gaps, n_common)), n_common)
        repeats = -(-_SURPLUS * n_common // patterns.n_series)
        parts = [*parts, patterns.take(np.arange(patterns.n_series).repeat(int(repeats)))]
    return replace(join(parts), label=None, weight=None)


def _distinct_gaps(arrays: PanelArrays, most: int) -> PanelArrays:
    """Return the series with the most values, but only one for each pattern of gaps."""
    observed, firsts = ~np.isnan(arrays.endog), arrays.offsets[:-1]
    elapsed = arrays.row_times() - arrays.row_times()[firsts].repeat(arrays.lengths)
    marks = np.sqrt(elapsed / (elapsed.max() or 1) + np.arange(1, observed.shape[1] + 1)[:, None])
    signatures = np.add.reduceat((marks.T * observed).sum(axis=1), firsts).round(9)
    series = np.unique(signatures, return_index=True)[1]
    cells = np.add.reduceat(observed.sum(axis=1), firsts)[series]
    return arrays.take(series[np.argsort(-cells, kind="stable")[:most]])


def _repeat_as_needed(shard: Shard, per_cell: float, leverages: list[Leverage]) -> PanelArrays:
    needs = []
    for piece in shard.arrays.pieces():
        need = (~np.isnan(piece.endog)).sum(axis=1) * per_cell
        for leverage in leverages:
            need += leverage(piece)
        needs.append(np.add.reduceat(need, piece.offsets[:-1]))
    total = np.ceil(np.cumsum(_SURPLUS * np.concatenate(needs))).astype(int)
    return shard.arrays.take(np.repeat(np.arange(len(total)), np.diff(total, prepend=0)))
