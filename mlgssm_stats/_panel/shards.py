"""Read a long frame that comes in partitions, as shards of whole series with one set of labels.

Each function is one step on one part, so that the parts may be on different machines.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._data.arrays import PanelArrays
from . import suspects
from .assemble import first_panel
from .axis import as_index
from .forms import _codes, key_values, without_keys
from .index import PanelIndex
from .membership import with_constant
from .messages import listing, warn
from .read import _inputs
from .time.calendar import Calendar
from .time.grid import read_calendar

_MOST_ROWS = 5_000_000  # of a shard, which bounds the memory that reading one takes
_LEFT_OUT = "series with no observed value left out"
_LOCK = threading.Lock()  # warning filters are the process's


class Request(NamedTuple):
    """The user's arguments. All but `freq` name columns."""

    groups: Any
    time: Any
    freq: Any
    regressors: dict[str, list[str]]  # by the name of the argument, such as "exog"

    @property
    def named(self) -> list[str]:
        return [name for names in self.regressors.values() for name in names]


class Survey(NamedTuple):
    series: pd.Index
    rows: np.ndarray  # of each series
    times: pd.Index


class Plan(NamedTuple):
    series: pd.Index  # sorted
    cuts: np.ndarray  # shard i has series[cuts[i]:cuts[i + 1]]
    times: pd.Index
    periods: np.ndarray  # the calendar position of each of `times`
    calendar: Calendar
    remarks: list[str]


class Digest(NamedTuple):
    """What the labels of the whole panel need to know of a shard."""

    panel_index: PanelIndex  # `kept` counts in the whole panel, and the series are left to the plan
    regressors: np.ndarray  # (2, periods, exog and exog_state) least and greatest; NaN if none
    covariates: np.ndarray  # (2, membership covariates) the same
    varies: np.ndarray  # (variables,) within some series
    remarks: list[str]

    @property
    def n_series(self) -> int:
        return len(self.panel_index.kept)


@contextmanager
def _remarks() -> Iterator[list[str]]:
    """Collect the reader's warnings, which the user would not see on a worker."""
    found: list[str] = []
    with _LOCK, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ValueWarning)
        yield found
    found += [str(one.message) for one in caught if one.category is ValueWarning]


def survey(frame: pd.DataFrame, request: Request, number: int) -> Survey | None:
    if not len(frame):
        return None
    codes, series = _codes(key_values(frame, request.groups, "groups"))
    time_codes, times = _codes(key_values(frame, request.time, "time"))
    for missing, what in ((codes < 0, "series"), (time_codes < 0, "time")):
        outcomes = without_keys(frame[missing], request.groups, request.time, *request.named)
        if (lost := outcomes.notna().to_numpy().any(axis=1)).any():
            raise ValueError(
                f"Row {np.flatnonzero(missing)[lost.argmax()]} of partition {number} of endog "
                f"(counting from 0) has no {what}. Fill it in or drop the row."
            )
    return Survey(series, np.bincount(codes[codes >= 0], minlength=len(series)), times)


def merge(*parts: Survey | None) -> Survey | None:
    found = [part for part in parts if part is not None and len(part.series) and len(part.times)]
    if not found:
        return None
    series, rows, times = zip(*found, strict=True)
    codes, distinct = _codes(_chain(series), sort=True)
    return Survey(distinct, np.bincount(codes, np.concatenate(rows)), _chain(times).unique())


def _chain(indexes: tuple[pd.Index, ...]) -> pd.Index:
    joined = indexes[0].append(list(indexes[1:]))
    if isinstance(joined.dtype, pd.StringDtype):  # Dask's own choice for text, not the user's
        return pd.Index(joined.to_numpy(dtype=object), name=joined.name)
    return joined


def make_plan(whole: Survey | None, request: Request, threads: int) -> Plan:
    """Shards of about equal rows, and the same number of them for each thread."""
    if whole is None:
        raise ValueError("endog is empty: it has no row with a series and a time.")
    suspects.check_spacing(whole.series)
    suspects.check_row_levels(whole.series, whole.times, by_keyword=True)
    with _remarks() as remarks:
        calendar, periods = read_calendar(whole.times, request.freq)
    total = whole.rows.sum()
    count = threads * int(np.ceil(total / (threads * _MOST_ROWS)))
    before = np.cumsum(whole.rows) - whole.rows
    cuts = np.searchsorted(before, np.arange(count) * total / count)
    cuts = np.unique(np.append(cuts, len(before)))
    return Plan(whole.series, cuts, whole.times, periods, calendar, remarks)


def _places(frame: pd.DataFrame, key: Any, among: pd.Index) -> np.ndarray:
    """Where each row's label stands, or -1 if it has none."""
    codes, distinct = pd.factorize(key_values(frame, key, "endog"))
    with _LOCK:  # pandas builds the hash table of a shared index on first use, unguarded
        return np.append(among.get_indexer(as_index(distinct)), -1)[codes]


def route(frame: pd.DataFrame, request: Request, plan: Plan) -> dict[int, pd.DataFrame]:
    """The rows of a partition by shard. Those without a series or a time are blank, and dropped."""
    if not len(frame):
        return {}
    shard = np.searchsorted(plan.cuts, _places(frame, request.groups, plan.series), "right") - 1
    shard[key_values(frame, request.time, "time").isna()] = -1
    rows = pd.Series(shard).groupby(shard).indices
    return {int(i): frame.iloc[at] for i, at in rows.items() if i >= 0}


def read_shard(
    request: Request, plan: Plan, *pieces: pd.DataFrame
) -> tuple[PanelArrays, Digest] | tuple[None, None]:
    """Nothing, if these series have no observed value."""
    frame = pd.concat(pieces)
    # A shard's own times may be too few to settle how they are spelled.
    times = plan.calendar.labels(plan.periods)[_places(frame, request.time, plan.times)]
    if request.time not in request.named:
        frame = without_keys(frame, request.time)
    with _remarks() as remarks:
        inputs = _inputs(frame, request.groups, times, list(request.regressors.values()))
        if np.isnan(inputs.table.values).all():
            return None, None
        panel = first_panel(inputs, None, plan.calendar, membership_constant=False)
        kept = plan.series.get_indexer(panel.index.series)
    arrays = panel.arrays
    if (np.diff(kept) < 0).any():  # labels of several types sort as text, but only among others
        arrays, kept = arrays.take(np.argsort(kept)), np.sort(kept)

    regressors = np.full(
        (2, arrays.n_periods, len(request.named) - arrays.membership.shape[1]), np.nan
    )
    periods = arrays.row_periods()
    for j, column in enumerate([*arrays.exog.T, *arrays.exog_state.T]):
        np.fmin.at(regressors[0, :, j], periods, column)
        np.fmax.at(regressors[1, :, j], periods, column)
    low, high = (f.reduceat(arrays.endog, arrays.offsets[:-1]) for f in (np.fmin, np.fmax))
    none = plan.series[:0].copy(deep=True)
    return arrays, Digest(
        replace(panel.index, given_series=none, series=none, kept=kept, entry=arrays.entry),
        regressors,
        np.array([arrays.membership.min(axis=0), arrays.membership.max(axis=0)]),
        np.asarray((high > low).any(axis=0)),
        [remark for remark in remarks if _LEFT_OUT not in remark],
    )


def whole_labels(request: Request, plan: Plan, digests: list[Digest]) -> PanelIndex:
    """The labels that one reading of all the rows would give, and its warnings."""
    if not digests:
        raise ValueError("endog has no observed value: every cell is missing.")
    first = digests[0].panel_index
    for digest in digests:
        if odd := set(digest.panel_index.variables) ^ set(first.variables):
            raise ValueError(
                f"The columns {listing(sorted(odd))} of endog hold words for some series and not "
                "for others. Keep only the columns of series, times, outcomes and regressors."
            )
    for remark in dict.fromkeys(plan.remarks + [text for one in digests for text in one.remarks]):
        warn(remark)
    kept = np.concatenate([digest.panel_index.kept for digest in digests])
    if len(empty := plan.series.delete(kept)):
        warn(f"{len(empty)} {_LEFT_OUT}: {listing(empty, 20)}.")
    varies = np.any([digest.varies for digest in digests], axis=0)
    if varies.any() and not varies.all():
        warn(
            f"The columns {listing(pd.Index(first.variables)[~varies])} of endog never change "
            "within a series, yet are read as outcomes. Drop them, or name them in exog_membership."
        )

    low = np.fmin.reduce([digest.regressors[0] for digest in digests])
    high = np.fmax.reduce([digest.regressors[1] for digest in digests])
    common = ~(high > low).any(axis=0)
    is_one = common & (low == 1).any(axis=0) & ((low == 1) | np.isnan(low)).all(axis=0)
    ones = dict(zip(first.exog_names + first.state_names, is_one, strict=True))
    covariates = np.concatenate([digest.covariates for digest in digests])
    return replace(
        first,
        given_series=plan.series,
        kept=kept,
        series=plan.series[kept] if len(empty) else plan.series,
        membership_names=with_constant(covariates, first.membership_names)[1],
        common_exog=common[: len(first.exog_names)].tolist(),
        common_state=common[len(first.exog_names) :].tolist(),
        ones=[name for name, one in ones.items() if one],
        form=replace(first.form, time=request.time),
        first_period=0,
        entry=np.concatenate([digest.panel_index.entry for digest in digests]),
    )
