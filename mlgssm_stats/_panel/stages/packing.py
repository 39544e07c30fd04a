"""Stack the series end to end, with one row per period and NaN in the gaps."""

from __future__ import annotations

import numpy as np

from ..messages import show
from ..numbers import gather
from ..records import Observations, Rows
from ..time.calendar import Calendar
from ..time.clock import Clock
from ..visits import pack_visits

_CHUNK = 2**18  # cells handled at once, which bounds the temporaries
# Data are refused if filling their gaps takes the number of rows beyond both of these limits.
_MOST_ROWS = 20_000_000
_MOST_GROWTH = 50  # times the rows given


def pack(
    outcomes: Observations,
    calendar: Calendar | Clock,
    periods: np.ndarray,
    starts: np.ndarray | None = None,
) -> tuple[np.ndarray, Rows]:
    """Stack the series end to end with NaN in gaps, and return the values and their row layout.

    Each series runs from its first observed period, or from its entry in `starts`, to its last row.
    That entry is the end of the series' earlier data, or NaN if it has none.
    """
    if isinstance(calendar, Clock):
        values, rows = pack_visits(outcomes, calendar, periods, starts)
    else:
        values, rows = _pack_periods(outcomes, calendar, periods, starts)
    _check_finite(values, rows)
    return values, rows


def _pack_periods(
    outcomes: Observations, calendar: Calendar, periods: np.ndarray, starts: np.ndarray | None
) -> tuple[np.ndarray, Rows]:
    if outcomes.is_block:
        check_distinct_periods(calendar, periods, "endog")
    if outcomes.is_block and starts is None:
        return _pack_block(outcomes, calendar, periods)
    return _pack_rows(outcomes.as_rows(), calendar, periods, starts)


def _check_finite(values: np.ndarray, rows: Rows) -> None:
    step = max(1, _CHUNK // values.shape[1])
    for start in range(0, len(values), step):
        if (infinite := np.isinf(values[start : start + step])).any():
            raise ValueError(
                f"endog is infinite for {rows.place(start + infinite.any(axis=1).argmax())}. If "
                "the value is unknown, as with the log of zero, replace it with NaN."
            )


def _check_size(total: float, given: int) -> None:
    if total > max(_MOST_ROWS, _MOST_GROWTH * given):
        raise ValueError(
            f"With their gaps filled in, the {given:,} rows of endog would become {total:,.0f}, "
            "almost all empty. Look for a mistyped time, or choose a longer step with freq=."
        )


def _pack_block(
    outcomes: Observations, calendar: Calendar, periods: np.ndarray
) -> tuple[np.ndarray, Rows]:
    """Stack a (series, times, variables) array end to end, without each series' leading blanks."""
    n_series, n_times, width = outcomes.values.shape
    low = periods.min()
    stop = periods.max() + 1
    _check_size(float(stop - low) * n_series, n_series * n_times)
    size = max(1, _CHUNK // ((stop - low) * width))
    chunks = [slice(start, min(start + size, n_series)) for start in range(0, n_series, size)]
    in_order = np.array_equal(periods, np.arange(low, stop))

    entry = np.empty(n_series, dtype=np.int64)
    for chunk in chunks:
        blank = np.isnan(outcomes.values[chunk]).all(axis=2)
        entry[chunk] = np.where(blank, stop, periods).min(axis=1) if blank.any() else low
    rows = Rows(outcomes, calendar, periods, entry, stop - entry)

    values = np.empty((rows.offsets[-1], width))
    for chunk in chunks:
        block = outcomes.values[chunk]
        if not in_order:
            block = np.full((len(block), stop - low, width), np.nan)
            block[:, periods - low] = outcomes.values[chunk]
        target = values[rows.offsets[chunk.start] : rows.offsets[chunk.stop]]
        if target.size == block.size:
            target.reshape(block.shape)[:] = block
        else:
            target[:] = block[np.arange(low, stop) >= entry[chunk, None]]
    return values, rows


def _pack_rows(
    outcomes: Observations, calendar: Calendar, periods: np.ndarray, starts: np.ndarray | None
) -> tuple[np.ndarray, Rows]:
    """Sort long-format rows by series and period, filling gaps and refusing repeated periods."""
    series = outcomes.series_codes
    when = periods[outcomes.time_codes]
    origin = np.arange(len(series))
    observed = ~np.isnan(outcomes.values).all(axis=1)
    if series.min() < 0:  # drop the blank rows
        series, when, origin, observed = (a[series >= 0] for a in (series, when, origin, observed))

    # For each series: the period of its first row, of its first value, and after its last row.
    stop = np.full(len(outcomes.series), when.min())
    np.maximum.at(stop, series, when + 1)
    first = stop.copy()
    np.minimum.at(first, series, when)
    entry = first
    if not observed.all():
        entry = stop.copy()
        np.minimum.at(entry, series[observed], when[observed])
    if starts is not None:
        if (early := (first < starts) & (first < stop)).any():
            one = early.argmax()
            raise ValueError(
                f"The new periods overlap the data: series {show(outcomes.series[one])} already "
                f"runs to {calendar.show(starts[one] - 1)}, and its new rows start at "
                f"{calendar.show(first[one])}. Append only later periods."
            )
        entry = np.where(np.isnan(starts) | (first == stop), entry, starts).astype(np.int64)
        first = np.minimum(first, entry)

    # Blank rows before a series' first value also get a slot, so that their repeats are found.
    spans = stop - first
    _check_size(spans.sum(dtype=np.float64), len(series))
    slots = (np.cumsum(spans) - spans - first)[series] + when
    source = np.full(spans.sum(), -1)
    source[slots] = origin
    if np.count_nonzero(source >= 0) < len(slots):
        at = first_repeat(slots)
        raise repeated_pair("endog", outcomes.series[series[at]], calendar.show(when[at]))
    if (entry > first).any():
        source = source[np.arange(len(source)) >= np.repeat(np.cumsum(spans) - stop + entry, spans)]
    values = gather(outcomes.values, source)
    return values, Rows(outcomes, calendar, periods, entry, stop - entry, source)


def first_repeat(keys: np.ndarray) -> int | None:
    """Return the position of the first key that repeats an earlier one, or None."""
    order = np.argsort(keys, kind="stable")
    repeats = order[1:][np.diff(keys[order]) == 0]
    return int(repeats.min()) if len(repeats) else None


def check_distinct_periods(calendar: Calendar | Clock, periods: np.ndarray, argument: str) -> None:
    """Raise an error if a table with one row per period has two rows for the same period."""
    repeat = first_repeat(periods)
    if repeat is not None:
        by_keyword = "pass groups= and time= or " if argument == "endog" else ""
        raise ValueError(
            f"{argument} has more than one row for period {calendar.show(periods[repeat])}. Drop "
            f"or average the repeats; if the rows belong to different series, {by_keyword}use a "
            "(series, time) index."
        )


def repeated_pair(argument: str, series: object, period: str) -> ValueError:
    """Return the error for two rows that have the same series and period."""
    return ValueError(
        f"{argument} has more than one row for series {show(series)} in period {period}. Drop or "
        "average the repeats; if they are different variables, give each its own column. If "
        "the series or the time is in several columns, list them, as in time=['year', 'month']."
        + " For repeated measurements at one time, pass continuous_time=True."
        * (argument == "endog")
    )
