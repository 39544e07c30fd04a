"""What the options for single series demand of each series."""

from __future__ import annotations

import numpy as np

from .._common.linalg import TINY
from .._data.arrays import PanelArrays
from .._data.store import PanelStore, Shard
from .._data.within import regress_within
from .._engines.kalman.effects import DEPENDENT
from .._model.basis import observability
from .._model.structure import Structure
from .._panel import LONG_LIST, PanelIndex, listing, show, warn

# Values beyond the fixed effects. One would only say what the scale is, and with two the score of
# a mean has an infinite variance.
_FEWEST_FOR_SCALE = 3
_ROUNDING = 1e-13  # of a series' values: residuals so small are none
_IN_SPAN = 1e-8
_MANY_EFFECTS = 30


def check_scale_regressors(structure: Structure, index: PanelIndex, store: PanelStore) -> None:
    """The reader has checked the observed rows. States have shocks in the gaps too."""
    if not (structure.volatility.names and structure.k_states):
        return
    first = 0
    for n_series, found in store.map(_first_unknown):
        if found:
            series, period, column = found
            raise ValueError(
                f"Column {show(index.scale_names[column])} of exog_scale is missing for series "
                f"{show(index.series[first + series])} in period {index.calendar.show(period)}. It "
                'scales the states\' shocks in gaps too, so missing="drop" cannot drop it. Give '
                "it a value in that period, in a row with a blank outcome if the period has no "
                "row, or pass exog_scale as a table indexed by time."
            )
        first += n_series


def _first_unknown(shard: Shard) -> tuple[int, tuple[int, int, int] | None]:
    arrays = shard.arrays
    series, rows = arrays.row_series(), np.arange(len(arrays.endog))
    observed = ~np.isnan(arrays.endog).all(axis=1)
    last = np.maximum.reduceat(np.where(observed, rows, 0), arrays.offsets[:-1])
    unknown = np.argwhere(np.isnan(arrays.exog_scale) & (rows <= last[series])[:, None])
    if not len(unknown):
        return arrays.n_series, None
    row, column = unknown[0]
    return arrays.n_series, (series[row], arrays.row_periods()[row], column)


def series_without_scale(structure: Structure, index: PanelIndex, store: PanelStore) -> np.ndarray:
    """Positions of the series that a fixed scale cannot use, of which it warns.

    One that is too short says next to nothing of the clusters, and a constant one has an infinite
    likelihood under all of them. So the others are clustered as well without them.
    """
    if not structure.series_scale.is_fixed:
        return np.zeros(0, dtype=int)
    spare, is_constant = map(np.concatenate, zip(*store.map(_room, structure), strict=True))
    is_short = spare < _FEWEST_FOR_SCALE
    faults = {"too short": is_short, "too constant": is_constant & ~is_short}
    found = "; ".join(
        f"{flags.sum()} {fault}: {listing(index.series[flags], LONG_LIST)}"
        for fault, flags in faults.items()
        if flags.any()
    )
    if (is_short | is_constant).all():
        raise ValueError(
            f'No series has a scale for series_scale="fixed" ({found}). A series must move, and '
            f"have at least {_FEWEST_FOR_SCALE} values beyond those that its fixed effects take."
        )
    if found:
        warn(f'Series that have no scale for series_scale="fixed" are left out ({found}).')
    return np.flatnonzero(is_short | is_constant)


def _room(shard: Shard, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Each series' values beyond those that flat priors take up, and whether it never moves."""
    parts = [_room_of(piece, structure) for piece in shard.arrays.pieces()]
    return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])


def _room_of(arrays: PanelArrays, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    effects, size = structure.series_effects, arrays.n_series
    spare = np.full(size, -structure.first_state.diffuse.sum())
    is_constant = np.ones(size, dtype=bool)
    for values in arrays.endog.T:
        seen = ~np.isnan(values)
        series, own = arrays.row_series()[seen], effects.columns(arrays.exog_re[seen])
        spare += np.bincount(series, minlength=size)
        if effects.is_fixed:
            spare -= _within(values[seen], own, series, size)[1]
        else:
            own = own[:, :0]
        with_level = np.column_stack([np.ones(len(own)), own])
        residuals = _within(values[seen], with_level, series, size)[0]
        left, whole = (np.bincount(series, part**2, size) for part in (residuals, values[seen]))
        is_constant &= left <= _ROUNDING**2 * whole
    return spare, is_constant


def _within(
    values: np.ndarray, columns: np.ndarray, series: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The residuals and the rank of each series' regression. Its rows are consecutive."""
    if columns.shape[1] < _MANY_EFFECTS:
        found = regress_within(values, columns, series, size)
        return found.residuals[:, 0], found.rank
    # One series at a time costs no more than the square of its length, however many the columns.
    residuals, ranks = np.empty(len(values)), np.zeros(size, dtype=int)
    for i, rows in enumerate(np.split(np.arange(len(values)), series.searchsorted(range(1, size)))):
        own = columns[rows] / (np.linalg.norm(columns[rows], axis=0) + TINY)
        coef, _, ranks[i], _ = np.linalg.lstsq(own, values[rows], rcond=DEPENDENT)
        residuals[rows] = values[rows] - own @ coef
    return residuals, ranks


def check_effects(structure: Structure, store: PanelStore) -> None:
    """Refuse series effects that are empty, or that leave the model nothing to do."""
    effects = structure.series_effects
    if not effects.label:
        return
    if not effects.size:
        raise ValueError('re_formula has no term. For a level alone, write "1".')
    if len(set(effects.names)) < len(effects.names):
        raise ValueError(
            "exog_re: 'level' is the name of each series' own level. Rename the column."
        )
    if effects.level is not None and _has_diffuse_level(structure, store):
        raise ValueError(
            "series_effects would give each series a level, which the component's diffuse first "
            'state already does. Drop them, or keep only slopes with re_formula="0 + ...".'
        )
    if effects.is_fixed and not any((spare > 0).any() for spare, _ in store.map(_room, structure)):
        raise ValueError(
            f"No series has more values than its {effects.size} fixed effect(s), so nothing is "
            'left to cluster. Use fewer, or series_effects="random".'
        )


def _has_diffuse_level(structure: Structure, store: PanelStore) -> bool:
    """Whether the diffuse states can make a constant path, as those of an integrated model do."""
    diffuse, n, p = structure.first_state.diffuse, structure.k_states, structure.k_endog
    if not diffuse.any():
        return False
    generic = structure.generic(store.summary, np.random.default_rng(0))
    matrices = structure.dynamic_matrices(generic)
    paths = observability(matrices["design"], matrices["transition"], n + 1)[0][:, diffuse]
    constants = np.tile(np.eye(p), (n + 1, 1))
    left = constants - paths @ np.linalg.lstsq(paths, constants, rcond=None)[0]
    return bool((np.abs(left).max(axis=0) < _IN_SPAN).all())
