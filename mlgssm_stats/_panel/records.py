"""What the stages of reading hand to each other, in the order in which they are made."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._data.arrays import ranges
from .axis import as_names, check_distinct
from .form import ColumnKey, Container, Form, Item
from .messages import show
from .time.calendar import Calendar

# An array here holds real numbers. The items of a dict or list are series, in any form.
Converted: TypeAlias = pd.Series | pd.DataFrame | np.ndarray | Mapping | Sequence


class Part(NamedTuple):
    """Cells as the user gave them: one series of a list or dict, or else all the data."""

    cells: pd.Series | pd.DataFrame | np.ndarray
    name: str  # what messages call it


@dataclass(frozen=True)
class Keyed:
    """Data whose series and times have been told apart from their cells."""

    argument: str
    container: Container
    parts: list[Part]
    series: pd.Index  # of each row of long data; otherwise of each column, item or slice
    times: pd.Index | None = None  # of each row; None if rows are counted, or items have their own
    groups: ColumnKey = None  # the column that named the series
    time: ColumnKey = None  # the column that held the times
    time_stated: bool = False  # with time=, which settles what the rows of a wide table are

    def form(self, item: Item, columns: pd.Index | None = None) -> Form:
        return Form(self.container, item, columns, self.groups, self.time)


@dataclass(frozen=True)
class Observations:
    """Numbers, each with a series and a time. They may be a view of the user's, of any real type.

    A block has values (series, times, variables) and no codes. Otherwise the values are
    (rows, variables), and the codes point into `series` and `times`. Blank rows keep their place,
    with a series code of -1.
    """

    values: np.ndarray
    series: pd.Index
    times: pd.Index | None  # None where rows are only counted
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
    """The rows that the series take up when laid end to end; one that is left out has none."""

    outcomes: Observations
    calendar: Calendar
    periods: np.ndarray  # the calendar position of each of the outcomes' times
    entry: np.ndarray  # (series,)
    lengths: np.ndarray  # (series,)
    source: np.ndarray | None = None  # (rows,) the row of the outcomes, or -1; None for a block

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(self.lengths)])

    @cached_property
    def row_series(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def row_periods(self) -> np.ndarray:
        return ranges(self.entry, self.lengths)

    def place(self, row: int) -> str:
        """The series and period of a row, for a message."""
        series = np.searchsorted(self.offsets, row, side="right") - 1
        period = self.calendar.show(self.entry[series] + row - self.offsets[series])
        return f"series {show(self.outcomes.series[series])} in period {period}"
