"""Read a partitioned long frame as shards of whole series, which share one panel index.

Each function does one step on one part of the data, so the parts may be on different machines.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._common.data_types import Frequency
from .._common.types import Missing
from .._data.arrays import PanelArrays
from .aggregates import check_aggregate_names
from .assemble import regressor_fields
from .axis import as_index, check_stray_spaces, factorize, factorize_times
from .foreign import with_standard_dtypes
from .form import ColumnKey
from .index import PanelIndex
from .lookup import key_names, key_values, without_keys
from .messages import listing, warn
from .read import panel_to_fit, read_inputs
from .regressors.columns import Regressors
from .regressors.kinds import KINDS, MEMBERSHIP, PERIOD_KINDS, Kind
from .regressors.membership import with_constant
from .regressors.missing import DROPPED, warn_of_gaps
from .similar_labels import warn_of_similar_labels
from .stages.check_axes import check_swapped
from .stages.check_observed import (
    LEFT_OUT,
    NOTHING_OBSERVED,
    AllDroppedError,
    warn_left_out,
    warn_of_constant_outcomes,
)
from .time.calendar import Calendar
from .time.clock import AnyTimes, Clock
from .time.grid import read_calendar

_MOST_ROWS = 5_000_000  # in a shard, which bounds the memory needed to read it
_LOCK = threading.Lock()  # warning filters are shared by all threads


class Request(NamedTuple):
    """The user's arguments for reading a partitioned frame. Keys and regressors name columns."""

    groups: ColumnKey
    time: ColumnKey
    freq: Frequency | AnyTimes | None
    regressors: dict[str, list[str]]  # by the name of the argument, such as "exog"
    missing: Missing = "raise"

    @property
    def named(self) -> list[str]:
        return [name for names in self.regressors.values() for name in names]


class Survey(NamedTuple):
    """The distinct series and times that occur in some partitions of a frame."""

    series: pd.Index
    rows: np.ndarray  # the number of rows of each series
    times: pd.Index


class Plan(NamedTuple):
    """The calendar that all shards share, and the assignment of series to shards."""

    series: pd.Index  # sorted
    cuts: np.ndarray  # shard i has series[cuts[i]:cuts[i + 1]]
    times: pd.Index
    periods: np.ndarray  # the calendar position of each of `times`
    calendar: Calendar | Clock
    warnings: list[str]


class ShardSummary(NamedTuple):
    """The summary of one shard from which the index of the whole panel is built."""

    panel_index: PanelIndex  # without series labels; `kept` holds positions in `Plan.series`
    # Each regressor's least values by period, then its greatest; NaN if no series has a value.
    extremes: dict[Kind, np.ndarray]  # (2 * periods, columns), or (2, columns) for membership
    varies: np.ndarray  # (variables,) whether the variable changes within some series
    n_gaps: int  # the observed periods that missing="drop" removed
    warnings: list[str]

    @property
    def n_series(self) -> int:
        return len(self.panel_index.kept)


@contextmanager
def _caught_warnings() -> Iterator[list[str]]:
    """Collect the text of warnings about the data, which the user would not see on a worker."""
    found: list[str] = []
    with _LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ValueWarning)
        yield found
    found += [str(one.message) for one in caught if one.category is ValueWarning]


def survey(frame: pd.DataFrame, request: Request, number: int) -> Survey | None:
    """List the series, their row counts and the times in one partition; None if it is empty."""
    if not len(frame):
        return None
    frame = with_standard_dtypes(frame)
    codes, series = factorize(key_values(frame, request.groups, "groups"))
    time_codes, times = factorize_times(key_values(frame, request.time, "time"))
    for missing, what in ((codes < 0, "series"), (time_codes < 0, "time")):
        outcomes = without_keys(frame[missing], request.groups, request.time, *request.named)
        if (lost := outcomes.notna().to_numpy().any(axis=1)).any():
            raise ValueError(
                f"Row {np.flatnonzero(missing)[lost.argmax()]} of partition {number} of endog "
                f"(counting from 0) has no {what}. Fill it in or drop the row."
            )
    return Survey(series, np.bincount(codes[codes >= 0], minlength=len(series)), times)


def merge(*parts: Survey | None) -> Survey | None:
    """Combine the series, row counts and times that were found in several partitions."""
    found = [part for part in parts if part is not None and len(part.series) and len(part.times)]
    if not found:
        return None
    series, rows, times = zip(*found, strict=True)
    codes, distinct = factorize(_chain(series), sort=True)
    return Survey(distinct, np.bincount(codes, np.concatenate(rows)), _chain(times).unique())


def _chain(indexes: tuple[pd.Index, ...]) -> pd.Index:
    joined = indexes[0].append(list(indexes[1:]))
    if isinstance(joined.dtype, pd.StringDtype):  # Dask's own choice for text, not the user's
        return pd.Index(joined.to_numpy(dtype=object), name=joined.name)
    return joined


def make_plan(whole: Survey | None, request: Request, threads: int) -> Plan:
    """Find the calendar, and divide the series into shards of about equal numbers of rows."""
    if whole is None:
        raise ValueError("endog is empty: it has no row with a series and a time.")
    check_stray_spaces(whole.series)
    with _caught_warnings() as caught:
        warn_of_similar_labels(whole.series)
        check_swapped(whole.series, whole.times, by_keyword=True)
        calendar, periods = read_calendar(whole.times, request.freq)
    total = whole.rows.sum()
    count = threads * int(np.ceil(total / (threads * _MOST_ROWS)))  # as many for each thread
    before = np.cumsum(whole.rows) - whole.rows
    cuts = np.searchsorted(before, np.arange(count) * total / count)
    cuts = np.unique(np.append(cuts, len(before)))
    return Plan(whole.series, cuts, whole.times, periods, calendar, caught)


def _places(labels: pd.Index, among: pd.Index) -> np.ndarray:
    """Return the position of each label in another index, or -1 if it is missing or absent."""
    codes, distinct = pd.factorize(labels)
    with _LOCK:  # pandas builds the hash table of a shared index on first use, unguarded
        return np.append(among.get_indexer(as_index(distinct)), -1)[codes]


def route(frame: pd.DataFrame, request: Request, plan: Plan) -> dict[int, pd.DataFrame]:
    """Split a partition's rows by shard, dropping the blank rows that have no series or time."""
    if not len(frame):
        return {}
    frame = with_standard_dtypes(frame)
    places = _places(key_values(frame, request.groups, "groups"), plan.series)
    shard = np.searchsorted(plan.cuts, places, "right") - 1
    shard[key_values(frame, request.time, "time").isna()] = -1
    rows = pd.Series(shard).groupby(shard).indices
    return {int(i): frame.iloc[at] for i, at in rows.items() if i >= 0}


def read_shard(
    request: Request, plan: Plan, *pieces: pd.DataFrame
) -> tuple[PanelArrays, ShardSummary] | tuple[None, None]:
    """Read one shard's rows into arrays and a summary; both are None if nothing is observed."""
    frame = pd.concat(pieces)
    # Use the plan's periods, since one shard may have too few times to show their date format.
    places = _places(key_values(frame, request.time, "time"), plan.times)
    times = plan.calendar.labels(plan.periods)[places]
    only_times = [name for name in key_names(frame, request.time) if name not in request.named]
    frame = without_keys(frame, *only_times)
    given = {kind: request.regressors.get(kind.argument) for kind in KINDS}
    with _caught_warnings() as caught:
        outcomes, regressors = read_inputs(frame, request.groups, times, given)
        if np.isnan(outcomes.values).all():
            return None, None
        try:
            panel = panel_to_fit(
                outcomes,
                regressors,
                freq=request.freq,
                calendar=plan.calendar,
                missing=request.missing,
                membership_constant=False,
            )
        except AllDroppedError:
            return None, None
        kept = plan.series.get_indexer(panel.index.series)
    arrays = panel.arrays
    if (np.diff(kept) < 0).any():  # labels of mixed types may sort differently within one shard
        arrays = arrays.take(np.argsort(kept))
        kept = np.sort(kept)

    none = plan.series[:0].copy(deep=True)
    starts = arrays.offsets[:-1]
    changes = np.fmax.reduceat(arrays.endog, starts) > np.fmin.reduceat(arrays.endog, starts)
    return arrays, ShardSummary(
        replace(panel.index, given_series=none, series=none, kept=kept, entry=arrays.entry),
        extremes=_extremes(arrays),
        varies=np.asarray(changes.any(axis=0)),
        n_gaps=panel.n_gaps,
        warnings=[text for text in caught if LEFT_OUT not in text and DROPPED not in text],
    )


def _extremes(arrays: PanelArrays) -> dict[Kind, np.ndarray]:
    """Return the least and the greatest value of each regressor, by period if it varies in time."""
    periods = arrays.row_periods()
    found = {MEMBERSHIP: np.array([arrays.membership.min(axis=0), arrays.membership.max(axis=0)])}
    for kind in PERIOD_KINDS:
        values = kind.values(arrays)
        low, high = np.full((2, arrays.n_periods, values.shape[1]), np.nan)
        for j, column in enumerate(values.T):
            np.fmin.at(low[:, j], periods, column)
            np.fmax.at(high[:, j], periods, column)
        found[kind] = np.vstack([low, high])
    return found


def combined_index(request: Request, plan: Plan, summaries: list[ShardSummary]) -> PanelIndex:
    """Combine the shards' summaries into the whole panel's index, and issue their warnings."""
    if not summaries:
        raise ValueError(NOTHING_OBSERVED)
    first = summaries[0].panel_index
    for summary in summaries:
        if odd := set(summary.panel_index.variables) ^ set(first.variables):
            raise ValueError(
                f"The columns {listing(sorted(odd))} of endog hold words for some series and not "
                "for others. Keep only the columns of series, times, outcomes and regressors."
            )
    texts = plan.warnings + [text for summary in summaries for text in summary.warnings]
    for text in dict.fromkeys(texts):
        warn(text)
    kept = np.concatenate([summary.panel_index.kept for summary in summaries])
    empty = plan.series.delete(kept)
    if len(empty):
        warn_left_out(empty, request.missing)
    check_aggregate_names(plan.series[kept])
    warn_of_gaps(sum(summary.n_gaps for summary in summaries))
    varies = np.any([summary.varies for summary in summaries], axis=0)
    warn_of_constant_outcomes(pd.Index(first.variables), varies)

    # The extremes are constant, or common to all series, exactly when the regressors are.
    regressors = {
        kind: Regressors(np.vstack([each.extremes[kind] for each in summaries]), kind.names(first))
        for kind in KINDS
    }
    regressors[MEMBERSHIP] = with_constant(regressors[MEMBERSHIP])
    spans = (len(summary.extremes[PERIOD_KINDS[0]]) // 2 for summary in summaries)
    periods = np.concatenate([np.tile(np.arange(span), 2) for span in spans])
    return replace(
        first,
        given_series=plan.series,
        kept=kept,
        series=plan.series[kept] if len(empty) else plan.series,
        form=replace(first.form, time=request.time),
        first_period=0,
        entry=np.concatenate([summary.panel_index.entry for summary in summaries]),
        **regressor_fields(regressors, lambda: periods),
    )
