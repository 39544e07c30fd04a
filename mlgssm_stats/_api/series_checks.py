"""Check that each series has enough data for its effects and its scale."""

from __future__ import annotations

import numpy as np

from .._common.linalg import EXPLAINED, TINY
from .._data.arrays import PanelArrays
from .._data.store import PanelStore
from .._data.within import regress_within
from .._model.basis import observability
from .._model.structure import Structure
from .._panel import LONG_LIST, PanelIndex, kept_weights, listing, show, warn

# Residual degrees of freedom. One would only say what the scale is, and with two the score of a
# mean has an infinite variance.
_FEWEST_FOR_SCALE = 3
_ROUNDING = 1e-13  # residuals below this share of a series' values count as zero
_IN_SPAN = 1e-8  # the largest residual of a constant path that the diffuse states can make
_MANY_EFFECTS = 30  # the cost of ``regress_within`` grows with the square of their number


def check_regressors_in_gaps(structure: Structure, index: PanelIndex, store: PanelStore) -> None:
    """Refuse regressors that act on the states but are missing in a gap of a series.

    The reader has checked the observed periods, and ``exog_state`` throughout.
    """
    needs = (term.needs_in_gaps(structure.k_states) for term in structure.terms)
    for field, names, argument, advice in filter(None, needs):
        first = 0
        for n_series, found in store.map_pieces(_first_missing, field):
            if found:
                series, period, column = found
                raise ValueError(
                    f"Column {show(names[column])} of {argument} is missing for series "
                    f"{show(index.series[first + series])} in period "
                    f"{index.calendar.show(period)}. {advice}"
                )
            first += n_series


def _first_missing(arrays: PanelArrays, field: str) -> tuple[int, tuple[int, int, int] | None]:
    """Return the number of series, and (series, period, column) of the first missing regressor."""
    series, rows = arrays.row_series(), np.arange(len(arrays.endog))
    observed = ~np.isnan(arrays.endog).all(axis=1)
    last = np.maximum.reduceat(np.where(observed, rows, 0), arrays.offsets[:-1])
    unknown = np.argwhere(np.isnan(getattr(arrays, field)) & (rows <= last[series])[:, None])
    if not len(unknown):
        return arrays.n_series, None
    row, column = unknown[0]
    return arrays.n_series, (series[row], arrays.row_times()[row], column)


def check_lengths(lags: int | None, index: PanelIndex, store: PanelStore) -> None:
    """Refuse series that have no more observed periods than the model has lags."""
    if not lags:
        return
    is_short = np.concatenate(store.map_pieces(_observed_periods)) <= lags
    if (is_short := is_short & (kept_weights(index) > 0)).any():
        raise ValueError(
            f"lags={lags} needs at least {lags + 1} observed periods in each series, but "
            f"{is_short.sum()} series have fewer: {listing(index.series[is_short], LONG_LIST)}. "
            "Drop those series, or use fewer lags."
        )


def _observed_periods(arrays: PanelArrays) -> np.ndarray:
    return np.add.reduceat(~np.isnan(arrays.endog).all(axis=1), arrays.offsets[:-1], dtype=int)


def series_without_scale(structure: Structure, index: PanelIndex, store: PanelStore) -> np.ndarray:
    """Return the positions of the series too short or constant for a fixed scale, and warn.

    A short series says next to nothing of the clusters, and a constant one has an infinite
    likelihood under all of them. So the others are clustered as well without them.
    """
    if not structure.series_scale.is_fixed:
        return np.zeros(0, dtype=int)
    parts = store.map_pieces(_residual_df, structure)
    df, is_constant = map(np.concatenate, zip(*parts, strict=True))
    is_short = df < _FEWEST_FOR_SCALE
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


def warn_of_returning(structure: Structure, old: PanelIndex, new: PanelIndex) -> None:
    """Warn of series with appended periods that were left out for lack of a fixed scale."""
    returning = new.series[~np.isin(new.kept, old.kept)]
    if len(returning) and structure.series_scale.is_fixed:
        warn(
            f"Series {listing(returning)} was left out of the fit, so only its new periods count. "
            "To use any earlier values too, pass the whole series to apply."
        )


def _residual_df(arrays: PanelArrays, structure: Structure) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' residual degrees of freedom, and whether it is constant.

    Fixed effects and diffuse states take one degree each. A series counts as constant if a level
    and its fixed effects fit it exactly.
    """
    effects, size = structure.series_effects, arrays.n_series
    df = np.full(size, -structure.first_state.diffuse.sum())
    is_constant = np.ones(size, dtype=bool)
    for values in arrays.endog.T:
        seen = ~np.isnan(values)
        series, columns = arrays.row_series()[seen], effects.columns(arrays.exog_re[seen])
        df += np.bincount(series, minlength=size)
        if effects.is_fixed:
            df -= _within(values[seen], columns, series, size)[1]
        else:
            columns = columns[:, :0]
        with_level = np.column_stack([np.ones(len(columns)), columns])
        residuals = _within(values[seen], with_level, series, size)[0]
        left, whole = (np.bincount(series, part**2, size) for part in (residuals, values[seen]))
        is_constant &= left <= _ROUNDING**2 * whole
    return df, is_constant


def _within(
    values: np.ndarray, columns: np.ndarray, series: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals and the rank of a regression within each series of consecutive rows."""
    if columns.shape[1] < _MANY_EFFECTS:
        found = regress_within(values, columns, series, size)
        return found.residuals[:, 0], found.rank
    # One series at a time costs no more than the square of its length, however many the columns.
    residuals, ranks = np.empty(len(values)), np.zeros(size, dtype=int)
    for i, rows in enumerate(np.split(np.arange(len(values)), series.searchsorted(range(1, size)))):
        unit = columns[rows] / (np.linalg.norm(columns[rows], axis=0) + TINY)
        coef, _, ranks[i], _ = np.linalg.lstsq(unit, values[rows], rcond=EXPLAINED)
        residuals[rows] = values[rows] - unit @ coef
    return residuals, ranks


def check_effects(structure: Structure, store: PanelStore) -> None:
    """Refuse series effects that are empty or redundant, or that fit every series exactly."""
    effects = structure.series_effects
    if not effects.label:
        return
    if not effects.size:
        raise ValueError('re_formula has no term. For a level alone, write "1".')
    if len(set(effects.names)) < len(effects.names):
        raise ValueError(
            "exog_re: 'level' is the name of the series-specific level. Rename the column."
        )
    if effects.level is not None and _has_diffuse_level(structure, store):
        raise ValueError(
            "series_effects would give each series a level, which the component's diffuse first "
            'state already does. Drop them, or keep only slopes with re_formula="0 + ...".'
        )
    if effects.is_fixed and all(
        df.max() < 1 for df, _ in store.map_pieces(_residual_df, structure)
    ):
        raise ValueError(
            f"No series has more values than its {effects.size} fixed effect(s), so nothing is "
            'left to cluster. Use fewer, or series_effects="random".'
        )


def _has_diffuse_level(structure: Structure, store: PanelStore) -> bool:
    """Return whether the diffuse states can make a constant path, as in an integrated model."""
    diffuse, n, p = structure.first_state.diffuse, structure.k_states, structure.k_endog
    if not diffuse.any():
        return False
    generic = structure.generic(store.summary, np.random.default_rng(0))
    matrices = structure.dynamic_matrices(generic)
    paths = observability(matrices["design"], matrices["transition"], n + 1)[0][:, diffuse]
    constants = np.tile(np.eye(p), (n + 1, 1))
    left = constants - paths @ np.linalg.lstsq(paths, constants, rcond=None)[0]
    return bool((np.abs(left).max(axis=0) < _IN_SPAN).all())
