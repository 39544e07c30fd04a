"""The records that the stages of reading pass to each other, in the order of their creation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data.arrays import ranges
from .axis import as_names, check_distinct
from .form import ColumnKey, Container, Form, Item
from .messages import show
from .time.calendar import Calendar
from .time.clock import Clock


class Part(NamedTuple):
    """A table of unparsed cells: one series of a list or dict, or else all the data."""

    cells: pd.Series | pd.DataFrame | np.ndarray
    name: str  # what messages call it


@dataclass(frozen=True)
class Keyed:
    """The user's data, with the series and time labels separated from the unparsed cells."""

    argument: str
    container: Container
    parts: list[Part]
    series: pd.Index  # the series of each row of long data, or else of each column or item
    times: pd.Index | None = None  # each row's time; None if absent, or if each item has an index
    groups: ColumnKey = None  # the column that named the series
    time: ColumnKey = None  # the column that held the times
    time_stated: bool = False  # whether time= was passed, so a wide table's rows are periods

    def form(self, item: Item, columns: pd.Index | None = None) -> Form:
        return Form(self.container, item, columns, self.groups, self.time)


@dataclass(frozen=True)
class Observations:
    """Numeric values with a series and a time each, before they are put on a calendar.

    A block has values (series, times, variables) and no codes. Otherwise the values are (rows,
    variables), the codes index `series` and `times`, and a blank row has series code -1. The values
    may have any real dtype, and may be a view of the user's data.
    """

    values: np.ndarray
    series: pd.Index
    times: pd.Index | None  # None if the rows have no time labels
    form: Form
    series_codes: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    time_codes: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    index: pd.Index | None = None  # the row labels of long data

    @property
    def is_block(self) -> bool:
        return self.values.ndim == 3

    @property
    def n_times(self) -> int:
        if self.times is not None:
            return len(self.times)
        return self.values.shape[1] if self.is_block else int(self.time_codes.max()) + 1

    def variable_names(self) -> list[str]:
        names = as_names(self.form.columns)
        if names is None:
            width = self.values.shape[-1]
            return ["y"] if width == 1 else [f"y{i + 1}" for i in range(width)]
        check_distinct(names, "The variables of endog")
        return names

    def as_rows(self) -> Observations:
        """Return the observations in long format, with one row for each series and time."""
        if not self.is_block:
            return self
        n_series, n_times, width = self.values.shape
        return replace(
            self,
            values=self.values.reshape(n_series * n_times, width),
            series_codes=np.repeat(np.arange(n_series), n_times),
            time_codes=np.tile(np.arange(n_times), n_series),
        )


@dataclass(frozen=True)
class Rows:
    """The row layout of series stacked end to end. A series that is left out has no rows."""

    outcomes: Observations
    calendar: Calendar | Clock
    periods: np.ndarray  # the calendar position of each of the outcomes' times
    entry: np.ndarray  # (series,) the period of each series' first row
    lengths: np.ndarray  # (series,) the number of rows
    source: np.ndarray | None = None  # (rows,) the row of the outcomes, or -1; None for a block
    time: np.ndarray | None = None  # (rows,) in continuous time, where ``periods`` are times too

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.lengths)])

    @cached_property
    def row_series(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def row_periods(self) -> np.ndarray:
        return ranges(self.entry, self.lengths)

    @property
    def row_times(self) -> np.ndarray:
        """The time of each row, which on an even grid is its period."""
        return self.row_periods if self.time is None else self.time

    @property
    def span(self) -> tuple[int, int]:
        """The first period of the user's data, observed or not, and the length of the calendar."""
        if self.time is not None:
            return 0, int(self.lengths.max())
        return int(self.periods.min()), max(self.calendar.n_periods, int(self.periods.max()) + 1)

    def place(self, row: int) -> str:
        """Return a phrase that names the series and the period of a row, for a message."""
        series = np.searchsorted(self.offsets, row, side="right") - 1
        if self.time is not None:
            when = self.calendar.show(self.time[row])
            return f"series {show(self.outcomes.series[series])} at time {when}"
        period = self.calendar.show(self.entry[series] + row - self.offsets[series])
        return f"series {show(self.outcomes.series[series])} in period {period}"
