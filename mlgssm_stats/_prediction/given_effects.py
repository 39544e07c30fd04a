"""Time effects as users see them: the table that results give, and the values that users pass."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.data_types import GivenEffects
from .._model.blocks import Blocks
from .._model.extended_effects import LEAST_COUNT, ExtendedEffects
from .._model.seasons import Cycle, Seasons
from .._model.structure import Structure
from .._model.terms.time_effects import TimeEffects
from .._panel import Calendar, Clock, Panel, first_season, listing, native, usual_period, warn
from .filtered import Filtered
from .first_state_offset import offset_of_first_states


def effects_table(filtered: Filtered, counts: np.ndarray) -> pd.DataFrame | None:
    """Tabulate the time effects by period and cluster, with NaN where ``counts`` has no series."""
    structure = filtered.structure
    if not structure.time_effects.periods:
        return None
    paths = filtered.matrices["time_effects"].copy()
    paths[:, : counts.shape[1]][counts < LEAST_COUNT] = np.nan  # later periods have no counts
    columns: pd.Index = pd.RangeIndex(structure.k_clusters, name="cluster")
    if structure.k_endog > 1:
        levels = [columns, filtered.index.variables]
        columns = pd.MultiIndex.from_product(levels, names=["cluster", "variable"])
    periods = filtered.index.calendar.labels(np.arange(paths.shape[1]))
    return pd.DataFrame(paths.swapaxes(0, 1).reshape(len(periods), -1), periods, columns)


def effects_until(
    filtered: Filtered, stop: int = 0, given: GivenEffects | None = None
) -> ExtendedEffects:
    """Return the time effects up to period ``stop``: estimated, given by the user, or forecast."""
    term, values = _term_and_values(filtered.structure, filtered.index.calendar, given, stop)
    return _extend(filtered, term, stop, values)


def _extend(
    filtered: Filtered, term: TimeEffects, stop: int, values: np.ndarray | None
) -> ExtendedEffects:
    """Extend the time effects net of any part that only offsets the first states."""
    path, known = filtered.matrices["time_effects"], filtered.known_effects
    offset = offset_of_first_states(filtered, term, stop)
    if offset is None:
        return term.extend(path, known, stop, values)
    values = None if values is None else values - offset[: values.shape[1]]
    effects = term.extend(path - offset[: path.shape[1]], known, stop, values)
    return effects._replace(mean=effects.mean + offset)


def _term_and_values(
    structure: Structure, calendar: Calendar | Clock, given: GivenEffects | None, stop: int
) -> tuple[TimeEffects, np.ndarray | None]:
    """Return the term that extends the time effects as the user asks, and any given values."""
    term = structure.time_effects
    if given is None:
        return term, None
    if not (term.periods and isinstance(calendar, Calendar)):
        raise ValueError("time_effects was given, but the model has none. Leave it out.")
    if not isinstance(given, str):
        return term, _read(structure, calendar, given, stop)
    if given != "seasonal":
        raise ValueError(f'time_effects must be "seasonal" or hold numbers, not {given!r}.')
    if term.seasons:
        return term, None
    period = usual_period(calendar)
    if period is None:
        raise ValueError(
            f'time_effects="seasonal" takes the season from the dates, but the times are '
            f'{calendar}. Give the data dates, or fit time_effects="additive" with the number of '
            "seasons as seasonal."
        )
    if len(term.periods) < 2 * period:
        raise ValueError(
            f'time_effects="seasonal" needs two cycles of {period} periods, but the time effects '
            f"cover {len(term.periods)}. Pass their future values instead."
        )
    cycle = Cycle(period, None, first_season(calendar, period))
    return replace(term, seasons=Seasons((cycle,))), None


def carry_over(
    filtered: Filtered, panel: Panel, given: GivenEffects | None, refit: bool
) -> tuple[Panel, Blocks, np.ndarray]:
    """Extend a fit's time effects over the periods of a new panel.

    Return the panel on the longer calendar, the parameter blocks, and flags of the effects that
    were estimated or given.
    """
    path, calendar = filtered.matrices["time_effects"], panel.index.calendar
    stop = max(panel.arrays.n_periods, path.shape[1])
    term, values = _term_and_values(filtered.structure, calendar, given, stop)
    if not filtered.structure.time_effects.periods:
        return panel, filtered.blocks, filtered.known_effects
    if (first := panel.arrays.entry.min()) < 0:
        raise ValueError(
            f"The new data start at {calendar.show(first)}, but the time effects only at "
            f"{calendar.show(0)}. Drop the earlier periods, or fit a new model."
        )
    padding = [(0, 0), (0, stop - path.shape[1]), (0, 0)]
    known = np.pad(filtered.known_effects, padding)
    extended = _extend(filtered, term, stop, values).mean
    # Where some cluster has an estimate the others keep the fit's values, as in its likelihood.
    keep = known.any(axis=0) | np.isnan(extended)
    if values is not None:
        keep &= np.isnan(values)
        known |= ~np.isnan(values)
    if not refit:
        _warn_of_forecasts(panel, known, extended)
    blocks = filtered.blocks | {"time_effects": np.where(keep, np.pad(path, padding), extended)}
    return Panel(replace(panel.arrays, n_periods=stop), panel.index), blocks, known


def _warn_of_forecasts(panel: Panel, known: np.ndarray, extended: np.ndarray) -> None:
    """Warn if new data rest on forecast time effects, and refuse data in periods that have none."""

    def periods(flags: np.ndarray) -> str:
        return listing(panel.index.calendar.labels(np.flatnonzero(flags.any(axis=1))))

    observed = replace(panel.arrays, n_periods=known.shape[1]).observed_by_period() > 0
    forecast = observed & ~known.any(axis=0)
    if (lacking := forecast & np.isnan(extended).any(axis=0)).any():
        raise ValueError(
            f"The fit has no time effect for {periods(lacking)}, where none of its series was "
            "observed. Pass time_effects, or refit=True."
        )
    if forecast.any():
        warn(
            f"The time effects of {periods(forecast)} are forecasts, and the clusters are "
            "judged as if they were right. Pass time_effects, or refit=True to estimate them."
        )


def _read(structure: Structure, calendar: Calendar, given: Any, stop: int) -> np.ndarray:
    """Check that the user's time effects cover all new periods, and return them as (K, stop, p)."""
    first = len(structure.time_effects.periods)
    K, p = structure.k_clusters, structure.k_endog
    wanted = _advice(calendar, first, stop, K, p)
    given = native(given)
    if isinstance(given, Mapping):
        given = pd.DataFrame(given)
    if isinstance(given, pd.DataFrame):
        given = _in_order(given, structure)
    periods = _periods_of(given, calendar, np.arange(first, stop))
    values = _values_of(given, len(periods), K, p, wanted)
    if len(values) != len(periods) or len(set(periods)) < len(periods):
        raise ValueError(f"time_effects has {len(values)} rows, not one a period. {wanted}")

    effects = np.full((K, stop, p), np.nan)
    inside = (periods >= 0) & (periods < stop)
    width = K if values.size == len(values) * K * p else 1
    effects[:, periods[inside]] = values.reshape(len(values), width, p)[inside].swapaxes(0, 1)
    absent = first + np.flatnonzero(~np.isfinite(effects[:, first:]).all(axis=(0, 2)))
    faulty = [*absent, *np.flatnonzero(np.isinf(effects).any(axis=(0, 2)))]
    if faulty:
        raise ValueError(
            f"time_effects has no finite value for {calendar.show(faulty[0])}. {wanted}"
        )
    if structure.time_effects.is_common and (np.abs(effects - effects[0]) > 0).any():
        raise ValueError('time_effects is "common" in this model, so it cannot differ by cluster.')
    return effects


def _advice(calendar: Calendar, first: int, stop: int, K: int, p: int) -> str:
    """Return the sentence of an error message that says how to pass future time effects."""
    if first >= stop:
        return "Give a table like results.time_effects, indexed by time."
    shape = f"({stop - first}, {K}), period by cluster"
    if p > 1:
        shape = f"({stop - first}, {K}, {p}), period by cluster by variable"
    return (
        f"Give a value for each period from {calendar.show(first)} to {calendar.show(stop - 1)}: "
        f"a table like results.time_effects, or an array of shape {shape}. Without the cluster "
        "axis it holds for all clusters."
    )


def _periods_of(given: Any, calendar: Calendar, new: np.ndarray) -> np.ndarray:
    """Return the periods of the user's time effects: those in their index, or else the new ones."""
    if not isinstance(given, (pd.Series, pd.DataFrame)):
        return new
    is_counted = isinstance(given.index, pd.RangeIndex) and given.index.start == 0
    if is_counted and len(given) == len(new):
        return new
    try:
        return calendar.locate(given.index, exact=True)
    except ValueError as error:
        raise ValueError(f"time_effects: {error}") from error


def _values_of(given: Any, rows: int, K: int, p: int, wanted: str) -> np.ndarray:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"time_effects must hold numbers. {wanted}") from error
    if values.ndim == 0:
        return np.full((rows, p), values)
    is_vector = values.ndim == 1 and p == 1
    if not is_vector and values.shape[1:] not in [(K, p), (K * p,), (p,), (1, p)]:
        raise ValueError(f"time_effects has shape {values.shape}. {wanted}")
    return values


def _in_order(table: pd.DataFrame, structure: Structure) -> pd.DataFrame:
    """Sort the columns of the user's table of time effects by cluster and then by variable."""
    clusters, variables = list(range(structure.k_clusters)), list(structure.variables)
    pairs = [(k, name) for k in clusters for name in variables]
    needed: list[Any] = clusters if structure.k_endog == 1 else pairs
    for columns in (pairs, variables, needed):
        if len(columns) == table.shape[1] and set(columns) == set(table.columns):
            return table[columns]
    if table.shape[1] == 1:
        return table
    raise ValueError(
        f"time_effects has the columns {listing(table.columns)}, but needs {listing(needed)}."
    )
