"""Prepare the frame on which a formula is evaluated, and find the series and times of its rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._common.data_types import Key
from ..axis import check_distinct, is_unnamed_integers
from ..foreign import native, native_values
from ..form import Form, Item
from ..index import PanelIndex
from ..lookup import find_key, is_long, key_values
from ..new_data.future import NOT_GIVEN
from ..records import Observations
from ..regressors.columns import Columns
from ..stages.arrange import arrange_rows
from ..stages.check_axes import check_no_times, check_swapped
from ..stages.keys import row_keys


def as_frame(data: object) -> pd.DataFrame:
    data = native(data)
    if isinstance(data, (Mapping, pd.Series)):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"A formula needs its data in a DataFrame, not {type(data).__name__}.")
    if len(data) == 0:
        raise ValueError("The data are empty: they have no rows.")
    check_distinct(data.columns, "The columns of the data")
    return data


def future_frame(data: object, raw: list[str]) -> pd.DataFrame:
    """Return a forecast's regressors as a frame, naming a lone vector after the needed column."""
    if data is None:
        raise ValueError(NOT_GIVEN)
    data = native_values(data)
    if isinstance(data, pd.Series) and data.name is None and len(raw) == 1:
        data = data.rename(raw[0])
    if isinstance(data, (np.ndarray, list, tuple)):
        if len(raw) != 1 or np.shape(data)[1:] not in ((), (1,)):
            raise ValueError("exog has no column names, which the formula needs.")
        data = {raw[0]: np.ravel(data)}
    return as_frame(data)


def arrange_outcomes(endog: Columns, frame: pd.DataFrame, groups: Key, time: Key) -> Observations:
    """Attach the series and time of each row of a frame to the outcomes of a formula."""
    names = pd.Index(endog.names)
    item: Item = "series" if len(names) == 1 else "frame"
    form = Form("long", item, names, find_key(frame, groups), find_key(frame, time))
    if not is_long(frame, groups, time):
        return _single(endog.values, frame, replace(form, container="single"), time)
    row_series, row_times = row_keys(frame, groups, time)
    if row_times is None:
        check_no_times(frame)
    outcomes = arrange_rows(endog.values, row_series, row_times, form, None, "data")
    check_swapped(
        outcomes.series, outcomes.times, by_keyword=groups is not None or time is not None
    )
    return outcomes


def _single(values: np.ndarray, frame: pd.DataFrame, form: Form, time: Key) -> Observations:
    """Attach times to a formula's outcomes when the frame holds a single series."""
    row_series = pd.Index(np.zeros(len(frame), dtype=np.int64))
    row_times = frame.index if time is None else key_values(frame, time, "time")
    if time is None and is_unnamed_integers(frame.index):
        check_no_times(frame)
    outcomes = arrange_rows(values, row_series, row_times, form, None, "data")
    # The index as given keeps its frequency, which the distinct times have lost.
    return replace(outcomes, times=row_times) if outcomes.n_times == len(row_times) else outcomes


def with_keys_of(frame: pd.DataFrame, table: pd.DataFrame, fitted: PanelIndex) -> pd.DataFrame:
    """Label a design matrix with the series and times of the frame from which it was built."""
    groups = find_key(frame, fitted.form.groups, fitted.series.name, "series")
    time = find_key(frame, fitted.form.time, fitted.calendar.name, "time")
    series = None if groups is None else key_values(frame, groups, "groups")
    times = None if time is None else key_values(frame, time, "time")
    if series is not None and times is not None:
        table.index = pd.MultiIndex.from_arrays([series, times])
    elif times is not None and not is_long(frame, None, time):
        table.index = times
    elif series is not None and frame.index.nlevels == 1:
        table[fitted.series.name or "series"] = series
    return table
