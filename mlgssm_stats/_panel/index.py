"""The user's labels for series, variables and periods, and the tables that carry those labels."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from .._common.types import Missing
from .form import Form
from .messages import listing
from .plain import decode, encode
from .time.calendar import Calendar
from .time.clock import Clock

_Shaped: TypeAlias = pd.Series | pd.DataFrame | np.ndarray


@dataclass(frozen=True, eq=False)
class PanelIndex:
    """The labels, calendar and layout of a panel: everything but its numeric values."""

    given_series: pd.Index  # all the user's series, including those left out as empty
    kept: np.ndarray  # (series,) positions in `given_series` of the series in the arrays
    series: pd.Index
    variables: list[str]
    exog_names: list[str]
    state_names: list[str]
    membership_names: list[str]
    common_exog: list[bool]  # whether each regressor is the same for all series
    common_state: list[bool]
    ones: list[str]  # the regressors that are a constant 1
    calendar: Calendar | Clock
    form: Form
    first_period: int  # of the user's data, observed or not
    entry: np.ndarray  # (series,) first observed period
    re_names: list[str] = field(default_factory=list)
    scale_names: list[str] = field(default_factory=list)
    common_re: list[bool] = field(default_factory=list)
    common_scale: list[bool] = field(default_factory=list)
    known_labels: np.ndarray | None = None  # for each of `given_series`; -1 where it is not known
    series_weights: np.ndarray | None = None  # for each of `given_series`
    option_columns: list[str] = field(default_factory=list)  # source of labels and weights
    missing: Missing = "raise"  # how a missing regressor is treated, also in new data
    # For each of `given_series`, the state regressors' values that its first state depends on.
    openings: np.ndarray | None = None
    # The names of the columns that only some families take, and which are common to all series.
    infl_names: list[str] = field(default_factory=list)
    offset_names: list[str] = field(default_factory=list)
    exposure_names: list[str] = field(default_factory=list)
    trials_names: list[str] = field(default_factory=list)
    common_infl: list[bool] = field(default_factory=list)
    common_offset: list[bool] = field(default_factory=list)
    common_exposure: list[bool] = field(default_factory=list)
    common_trials: list[bool] = field(default_factory=list)

    @property
    def is_continuous(self) -> bool:
        return isinstance(self.calendar, Clock)

    @property
    def grid(self) -> Calendar:
        """The calendar, for code that only a model on an even grid reaches."""
        assert isinstance(self.calendar, Calendar)
        return self.calendar

    def without(self, positions: np.ndarray) -> PanelIndex:
        """Return the index with the series at the given positions left out."""
        return replace(
            self,
            kept=np.delete(self.kept, positions),
            series=self.series.delete(positions),
            entry=np.delete(self.entry, positions),
        )

    def positions(self, series: object) -> np.ndarray:
        """Return the positions in the arrays of one series label or a list of labels."""
        is_label = isinstance(series, tuple) and series in self.given_series
        many = pd.api.types.is_list_like(series) and not is_label
        wanted = pd.Index(list(cast(Iterable, series)) if many else [series], tupleize_cols=False)
        positions = self.series.get_indexer(wanted)
        if (positions < 0).any():
            unknown = wanted[positions < 0]
            if unknown.isin(self.given_series).all():
                raise ValueError(
                    f"Series {listing(unknown)} had no observed value, or none that the model "
                    "could use, and was left out."
                )
            raise ValueError(
                f"There is no series {listing(unknown)}. The series are {listing(self.series)}."
            )
        return positions.astype(np.int64)

    def for_new_series(self, size: int) -> PanelIndex:
        """Return an index for ``size`` numbered series, in a layout that can hold several."""
        form = self.form
        if form.container == "single" and len(self.variables) == 1:
            form = replace(form, container="wide")
        elif form.container == "single":
            form = replace(form, container="long" if form.is_pandas else "cube")
        series = pd.RangeIndex(size, name=self.series.name)
        return replace(
            self,
            given_series=series,
            series=series,
            kept=np.arange(size),
            entry=np.full(size, self.first_period),
            form=form,
            known_labels=None,
            series_weights=None,
            openings=None,
        )

    def long_index(
        self, series: np.ndarray, periods: np.ndarray, by_variable: bool
    ) -> pd.MultiIndex:
        """Return a (series, time) MultiIndex, or (series, time, variable) if `by_variable`."""
        if self.is_continuous:
            times, of_rows = np.unique(periods, return_inverse=True)
            of_times, labels = pd.factorize(self.calendar.labels(times))  # rounding may join some
            levels, codes = (
                [self.series, labels.rename(self.calendar.name)],
                [series, of_times[of_rows]],
            )
        else:
            low, length = self._span(periods, from_first=False)
            levels = [self.series, self.calendar.labels(np.arange(low, low + length))]
            codes = [series, periods - low]
        names = [
            default if level.name is None else level.name
            for level, default in zip(levels, ("series", "time"), strict=True)
        ]
        if by_variable:
            width = len(self.variables)
            codes = [np.repeat(code, width) for code in codes]
            codes.append(np.tile(np.arange(width), len(series)))
            levels.append(pd.Index(self.variables))
            names.append("variable")
        return pd.MultiIndex(levels=levels, codes=codes, names=names, verify_integrity=False)

    def shape_like_input(self, values: np.ndarray, series: np.ndarray, periods: np.ndarray) -> Any:
        """Arrange rows of results in the layout in which the user passed the data.

        The rows must be grouped by series, with rising periods. Arrays and lists have no labels, so
        they keep a blank place for each series that was left out, and results that start at the
        series' first observations keep the blank rows before them. Continuous time has no common
        rows, so its results are always long.
        """
        container = self.form.container
        if container == "long" or self.is_continuous:
            return self._as_pandas(values, self.long_index(series, periods, False))
        starts = np.flatnonzero(np.diff(series, prepend=-1))
        covered = series[starts]
        from_entry = len(starts) > 0 and np.array_equal(periods[starts], self.entry[covered])
        if container == "single":
            return self._one_series(values, periods, from_entry)
        if container not in ("list", "dict"):
            return self._block(values, series, periods, covered, from_entry)
        items = [
            self._one_series(values[a:b], periods[a:b], from_entry and not self.form.is_pandas)
            for a, b in pairwise([*starts, len(values)])
        ]
        if container == "dict":
            return dict(zip(self.series[covered], items, strict=True))
        if not self._covers_all_series(covered):
            return items
        placed = dict(zip(self.kept, items, strict=True))
        blank = self._one_series(values[:0], periods[:0], False)
        return [placed.get(place, blank) for place in range(len(self.given_series))]

    def at_periods(self, values: np.ndarray, series: np.ndarray, periods: np.ndarray) -> Any:
        """Do as ``shape_like_input``, but with no rows for the periods in between."""
        if (
            self.form.container not in ("wide", "levels")
            or self.is_continuous
            or not self.form.is_pandas
        ):
            return self._as_pandas(values, self.long_index(series, periods, False))
        whole = self.shape_like_input(values, series, periods)
        return whole.loc[self.calendar.labels(np.unique(periods))]

    def _covers_all_series(self, covered: np.ndarray) -> bool:
        return np.array_equal(covered, np.arange(len(self.series)))

    def _block(
        self,
        values: np.ndarray,
        series: np.ndarray,
        periods: np.ndarray,
        covered: np.ndarray,
        from_entry: bool,
    ) -> pd.DataFrame | np.ndarray:
        """Arrange rows of results as a wide table or a (series, periods, variables) array."""
        form = self.form
        is_all = self._covers_all_series(covered)
        low, length = self._span(periods, from_entry and (is_all or not form.is_pandas))
        if is_all and not form.is_pandas:
            slots = self.kept[series]
            count = len(self.given_series)
        else:
            slots = np.cumsum(np.diff(series, prepend=-1) != 0) - 1
            count = len(covered)
        block = np.full((count, length, values.shape[1]), np.nan)
        block[slots, periods - low] = values
        if form.container == "cube":
            return block
        wide = block.transpose(1, 0, 2).reshape(length, count * values.shape[1])
        if not form.is_pandas:
            return wide
        columns = self.series[covered]
        if form.container == "levels":
            columns = pd.MultiIndex.from_product([columns, form.columns])
        return pd.DataFrame(wide, self._times(low, length), columns, copy=False)

    def _span(self, periods: np.ndarray, from_first: bool) -> tuple[int, int]:
        """Return the first period and the length of a table that covers the given periods."""
        if len(periods) == 0:
            return 0, 0
        low = self.first_period if from_first else int(periods.min())
        return low, int(periods.max()) + 1 - low

    def _times(self, low: int, length: int) -> pd.Index:
        """Return the time labels of consecutive periods, with their frequency if they are dates."""
        if self.grid.scale.is_dates:
            run = self.grid.index(low, length)
            if isinstance(run, pd.DatetimeIndex):
                return run
        return self.calendar.labels(np.arange(low, low + length))

    def _one_series(self, values: np.ndarray, periods: np.ndarray, from_first: bool) -> _Shaped:
        """Return the values of one series as a table or array, with NaN in absent periods."""
        low, length = self._span(periods, from_first)
        run = np.full((length, values.shape[1]), np.nan)
        run[periods - low] = values
        if self.form.is_pandas:
            return self._as_pandas(run, self._times(low, length))
        return run[:, 0] if self.form.item == "vector" else run

    def _as_pandas(self, values: np.ndarray, index: pd.Index) -> pd.Series | pd.DataFrame:
        columns = self.form.columns
        if self.form.item == "series" or (
            columns is None and values.shape[1] == 1 and index.nlevels > 1
        ):
            return pd.Series(values[:, 0], index, name=None if columns is None else columns[0])
        return pd.DataFrame(values, index, columns)

    def to_plain(self) -> dict[str, Any]:
        """Return the index as builtins and numeric arrays, for saved files."""
        # The saved key of the form is "layout".
        plain = {"calendar": self.calendar.to_plain(), "layout": encode(vars(self.form))}
        for name in (each.name for each in fields(self)):
            if name not in plain and name not in ("series", "form"):
                try:
                    plain[name] = encode(getattr(self, name))
                except ValueError as error:
                    raise ValueError(
                        f"The labels of the series cannot be saved: {error}. Use text or numbers."
                    ) from error
        return plain

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> PanelIndex:
        parts = {name: decode(value) for name, value in plain.items() if name != "calendar"}
        parts["form"] = Form(**parts.pop("layout"))
        series = parts["given_series"][parts["kept"]]
        axis = Calendar if "scale" in decode(plain["calendar"]) else Clock
        return cls(series=series, calendar=axis.from_plain(plain["calendar"]), **parts)
