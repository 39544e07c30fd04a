"""From a table to series laid end to end."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .forms import Observations
from .messages import show
from .time.calendar import Calendar

AT_FIRST_VALUE = np.iinfo(np.int64).max  # as a start: wherever the series is first observed
_CHUNK = 2**18  # cells handled at once, which bounds the temporaries
# Filling the gaps may multiply the rows by the second number, or reach the first.
_ROW_LIMIT = (20_000_000, 50)


@dataclass(frozen=True)
class Rows:
    """The rows that the series of a table take up; one that is left out has none."""

    table: Observations
    calendar: Calendar
    periods: np.ndarray  # the calendar position of each of the table's times
    entry: np.ndarray  # (series,)
    lengths: np.ndarray  # (series,)
    source: np.ndarray | None = None  # (rows,) the table's row, or -1; None for a block

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.lengths)])

    @cached_property
    def row_series(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def row_periods(self) -> np.ndarray:
        return np.arange(self.offsets[-1]) + np.repeat(self.entry - self.offsets[:-1], self.lengths)

    def place(self, row: int) -> str:
        """The series and period of a row, for a message."""
        series = np.searchsorted(self.offsets, row, side="right") - 1
        period = self.calendar.show(self.entry[series] + row - self.offsets[series])
        return f"series {show(self.table.series[series])} in period {period}"


def gather(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A float copy of the given rows, with NaN for row -1."""
    taken = np.ascontiguousarray(values[rows], dtype=np.float64)
    taken[rows < 0] = np.nan
    return taken


def pack(
    table: Observations, calendar: Calendar, periods: np.ndarray, starts: np.ndarray | None = None
) -> tuple[np.ndarray, Rows]:
    """The values of each series from its first observed period, or its start, to its last row."""
    if table.is_block and starts is None:
        values, rows = _pack_block(table, calendar, periods)
    else:
        if table.is_block:
            check_distinct_periods(calendar, periods, "endog")
        values, rows = _pack_rows(table.as_rows(), calendar, periods, starts)
    step = max(1, _CHUNK // values.shape[1])
    for start in range(0, len(values), step):
        if (infinite := np.isinf(values[start : start + step])).any():
            raise ValueError(
                f"endog is infinite for {rows.place(start + infinite.any(axis=1).argmax())}. If "
                "the value is unknown, as with the log of zero, replace it with NaN."
            )
    return values, rows


def check_distinct_periods(calendar: Calendar, periods: np.ndarray, argument: str) -> None:
    """Refuse a block with two rows for one period."""
    repeat = first_repeat(periods)
    if repeat is not None:
        raise ValueError(
            f"{argument} has more than one row for period {calendar.show(periods[repeat])}. Drop "
            "or average the repeats; if the rows belong to different series, pass groups= and "
            "time= or use a (series, time) index."
        )


def first_repeat(keys: np.ndarray) -> int | None:
    order = np.argsort(keys, kind="stable")
    repeats = order[1:][np.diff(keys[order]) == 0]
    return int(repeats.min()) if len(repeats) else None


def repeated_pair(argument: str, series: object, period: str) -> ValueError:
    return ValueError(
        f"{argument} has more than one row for series {show(series)} in period {period}. Drop or "
        "average the repeats; if they are different variables, give each its own column."
    )


def _check_size(total: float, given: int) -> None:
    if total > max(_ROW_LIMIT[0], _ROW_LIMIT[1] * given):
        raise ValueError(
            f"With their gaps filled in, the {given:,} rows of endog would become {total:,.0f}, "
            "almost all empty. Look for a mistyped time, or choose a longer step with freq=."
        )


def _pack_block(
    table: Observations, calendar: Calendar, periods: np.ndarray
) -> tuple[np.ndarray, Rows]:
    check_distinct_periods(calendar, periods, "endog")
    n_series, n_times, width = table.values.shape
    low, stop = periods.min(), periods.max() + 1
    _check_size(float(stop - low) * n_series, n_series * n_times)
    size = max(1, _CHUNK // ((stop - low) * width))
    chunks = [slice(start, min(start + size, n_series)) for start in range(0, n_series, size)]
    in_order = np.array_equal(periods, np.arange(low, stop))

    entry = np.empty(n_series, dtype=np.int64)
    for chunk in chunks:
        blank = np.isnan(table.values[chunk]).all(axis=2)
        entry[chunk] = np.where(blank, stop, periods).min(axis=1) if blank.any() else low
    rows = Rows(table, calendar, periods, entry, stop - entry)

    values = np.empty((rows.offsets[-1], width))
    for chunk in chunks:
        block = table.values[chunk]
        if not in_order:
            block = np.full((len(block), stop - low, width), np.nan)
            block[:, periods - low] = table.values[chunk]
        target = values[rows.offsets[chunk.start] : rows.offsets[chunk.stop]]
        if target.size == block.size:
            target.reshape(block.shape)[:] = block
        else:
            target[:] = block[np.arange(low, stop) >= entry[chunk, None]]
    return values, rows


def _pack_rows(
    table: Observations, calendar: Calendar, periods: np.ndarray, starts: np.ndarray | None
) -> tuple[np.ndarray, Rows]:
    series, when = table.series_codes, periods[table.time_codes]
    origin, observed = np.arange(len(series)), ~np.isnan(table.values).all(axis=1)
    if series.min() < 0:
        series, when, origin, observed = (a[series >= 0] for a in (series, when, origin, observed))

    stop = np.full(len(table.series), when.min())
    np.maximum.at(stop, series, when + 1)
    first = stop.copy()
    np.minimum.at(first, series, when)
    entry = first
    if not observed.all():
        entry = stop.copy()
        np.minimum.at(entry, series[observed], when[observed])
    if starts is not None:
        if (early := (first < starts) & (first < stop) & (starts != AT_FIRST_VALUE)).any():
            at = early.argmax()
            raise ValueError(
                f"The new periods overlap the data: series {show(table.series[at])} already runs "
                f"to {calendar.show(starts[at] - 1)}, and its new rows start at "
                f"{calendar.show(first[at])}. Append only later periods."
            )
        entry = np.where((starts == AT_FIRST_VALUE) | (first == stop), entry, starts)
        first = np.minimum(first, entry)

    # Repeats count before a series' entry too, so every row gets a slot at first.
    spans = stop - first
    _check_size(spans.sum(dtype=np.float64), len(series))
    slots = (np.cumsum(spans) - spans - first)[series] + when
    source = np.full(spans.sum(), -1)
    source[slots] = origin
    if np.count_nonzero(source >= 0) < len(slots):
        at = first_repeat(slots)
        raise repeated_pair("endog", table.series[series[at]], calendar.show(when[at]))
    if (entry > first).any():
        source = source[np.arange(len(source)) >= np.repeat(np.cumsum(spans) - stop + entry, spans)]
    return gather(table.values, source), Rows(table, calendar, periods, entry, stop - entry, source)
