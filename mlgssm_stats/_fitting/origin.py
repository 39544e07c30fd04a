"""Centre outcomes and ``exog`` that lie far from 0, where that leaves the model as it is.

A constant of 1e12 moves in steps of 1e-4, too coarse for a line search or a numerical Hessian, and
a timestamp is all but collinear with a constant. So a fit and its errors are found on centred data.
What was subtracted is then added to the constant or to the time effects.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from .._data.arrays import PanelArrays
from .._data.summary import PanelSummary
from .._likelihood.likelihood import Likelihood, shortcuts_of
from .._model.layout import SHARED
from .._model.structure import Structure
from .coordinates.drift import polynomial_terms

# Levels nearer to 0 than these cost no digit that matters.
_FAR_OUTCOME = 1e5  # typical changes
_FAR_REGRESSOR = 1e3  # standard deviations
_CONSTANT = 1e10  # a column whose mean is so many standard deviations is constant up to rounding


@dataclass(frozen=True)
class Origin:
    """A likelihood on centred data, and the maps between its parameters and the user's."""

    likelihood: Likelihood
    shift: np.ndarray  # (params,) what the outcomes' level adds to each parameter
    transfer: sparse.csr_array  # (params, params) adds slopes times means to the constants

    def to_centred(self, params: np.ndarray) -> np.ndarray:
        return params - self.shift + self.transfer @ params

    def from_centred(self, params: np.ndarray) -> np.ndarray:
        """Convert a parameter set or a stack from the centred data to the user's data."""
        columns = params.reshape(-1, params.shape[-1]).T
        return self.directions_from_centred(columns).T.reshape(params.shape) + self.shift

    def directions_from_centred(self, directions: np.ndarray) -> np.ndarray:
        return directions - self.transfer @ directions


def nearer_origin(likelihood: Likelihood) -> Origin | None:
    """Centre outcomes and regressors that lie far from 0, or return None if none need it."""
    if not shortcuts_of(likelihood.structure).centring:
        return None
    structure, summary, store = likelihood.structure, likelihood.summary, likelihood.store
    shift, means = shift_of_params(structure, summary), means_taken_out(likelihood)
    opening = np.where(summary.low <= summary.high, np.fmax(-summary.low, summary.high), 0)
    is_far = bool((opening > _FAR_OUTCOME * summary.scale).any())
    by_series = is_far and structure.series_effects.has_fixed_levels
    if not (shift.any() or means.any() or by_series):
        return None
    edit = partial(_centred, structure, shift, means, by_series)
    factor = summary.exog_factor.copy()
    factor[:, 2:] -= np.outer(factor[:, 0], means)
    centred = replace(
        likelihood,
        store=store.edited(edit, np.arange(store.summary.n_series)),
        summary=replace(summary, exog_factor=factor),
        fixed={at: value - shift[at] for at, value in likelihood.fixed.items()},
    )
    return Origin(centred, shift, _transfer(structure, summary, means))


def level_taken_out(structure: Structure, summary: PanelSummary) -> np.ndarray:
    """Return the level to subtract from each outcome: 0 if it is small or nothing absorbs it."""
    level = np.zeros(structure.k_endog)
    if not shortcuts_of(structure).centring:
        return level
    for j, (low, high) in enumerate(zip(summary.low.T, summary.high.T, strict=True)):
        if (seen := low <= high).any():
            # The value nearest to 0 in a typical period, which no single outlier can set.
            level[j] = np.median(np.clip(0, low[seen], high[seen]))
    level[np.abs(level) <= _FAR_OUTCOME * summary.scale] = 0
    return level if level.any() and _constants(structure, summary)[0].size else np.zeros(len(level))


def shift_of_params(structure: Structure, summary: PanelSummary) -> np.ndarray:
    """Return what the level subtracted from the outcomes adds to each parameter."""
    shift = np.zeros(structure.layout.size)
    if (level := level_taken_out(structure, summary)).any():
        positions, amounts = _constants(structure, summary)
        shift[positions] = np.outer(level, amounts)
    return shift


def means_taken_out(likelihood: Likelihood) -> np.ndarray:
    """Return the mean to subtract from each regressor: 0 if small, or if the model would change."""
    structure, layout = likelihood.structure, likelihood.layout
    means = _far_means(likelihood.summary) * shortcuts_of(structure).centring
    # A regressor that also has series-specific slopes must stay equal in both roles.
    means[np.isin(structure.regressors.exog_names, structure.series_effects.slopes)] = 0
    if not means.any() or structure.series_effects.has_fixed_levels:
        return means
    positions, _ = _constants(structure, likelihood.summary)
    if not positions.size or np.isin(positions, list(likelihood.fixed)).any():
        return np.zeros(len(means))
    if layout.k_clusters > 1 and (layout.owner[positions] == SHARED).any():
        slopes = layout.index["obs_coef"][..., -len(means) :]
        means[(layout.owner[slopes] != SHARED).any(axis=(0, 1))] = 0
    return means


def _far_means(summary: PanelSummary) -> np.ndarray:
    """Return the mean of each regressor that is far from 0 for its spread, and 0 for the others."""
    factor = summary.exog_factor
    along, across = np.abs(factor[0, 2:]), np.linalg.norm(factor[1:, 2:], axis=0)
    is_far = (along > _FAR_REGRESSOR * across) & (along < _CONSTANT * across)
    return np.where(is_far, factor[0, 2:] / factor[0, 0], 0.0)


def _constants(structure: Structure, summary: PanelSummary) -> tuple[np.ndarray, np.ndarray]:
    """Return parameter positions (K, p, m) and steps (m,) that raise an outcome's mean by 1."""
    regressors, index = structure.regressors, structure.layout.index
    nothing = np.zeros((structure.k_clusters, structure.k_endog, 0), dtype=int), np.zeros(0)
    if structure.series_effects.has_fixed_levels:  # they need no parameter, so m is 0
        return nothing
    if periods := len(structure.time_effects.periods):
        return index["time_effects"].swapaxes(1, 2), np.ones(periods)
    if "c" in regressors.trend:
        return index["obs_coef"][..., :1], np.ones(1)
    factor = summary.exog_factor.copy()
    factor[:, 2:] *= _far_means(summary) == 0  # far regressors would pass for the constant
    terms = polynomial_terms(structure, replace(summary, exog_factor=factor))
    if not len(terms):
        return nothing
    return index["obs_coef"][..., terms[0] != 0], terms[0, terms[0] != 0]


def _transfer(structure: Structure, summary: PanelSummary, means: np.ndarray) -> sparse.csr_array:
    """Return the matrix that adds the slopes times the regressors' means to the constants."""
    size = structure.layout.size
    if not means.any():
        return sparse.csr_array((size, size))
    positions, amounts = _constants(structure, summary)
    slopes = structure.layout.index["obs_coef"][..., -len(means) :][..., None, means != 0]
    rows, columns, values = np.broadcast_arrays(
        positions[..., None], slopes, np.outer(amounts, means[means != 0])
    )
    once = np.unique(rows * size + columns, return_index=True)[1]  # clusters may share both
    return sparse.csr_array(
        (values.flat[once], (rows.flat[once], columns.flat[once])), shape=(size, size)
    )


def _centred(
    structure: Structure,
    shift: np.ndarray,
    means: np.ndarray,
    by_series: bool,
    arrays: PanelArrays,
    _: np.ndarray,
) -> PanelArrays:
    endog, blocks = arrays.endog, structure.layout.unpack(shift)
    if by_series:
        levels = np.column_stack([arrays.series_means(values) for values in endog.T])
        endog = endog - levels[arrays.row_series()]
    elif shift.any() and structure.time_effects.periods:
        endog = endog - blocks["time_effects"][0, 0]
    elif shift.any():
        columns = structure.regressors.columns(arrays.row_times(), np.nan_to_num(arrays.exog))
        endog = endog - columns @ blocks["obs_coef"][0].T
    return replace(arrays, endog=endog, exog=arrays.exog - means)
