"""Parse the cells, and give each number its series, time and variable, whatever the layout."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..._data.arrays import ranges
from ..axis import (
    check_stray_spaces,
    check_unlabelled_rows,
    factorize,
    factorize_times,
    is_default,
    without_untimed_rows,
)
from ..form import Form
from ..messages import listing, show
from ..numbers import Numbers, frame_numbers, table_numbers
from ..records import Keyed, Observations, Part
from ..time.parse import read_times


def arrange(keyed: Keyed, parts: Iterable[Part]) -> Observations:
    """Parse the cells of data in any layout, and give each number its series and its time."""
    if keyed.container in ("list", "dict"):
        return _items(keyed, [table_numbers(cells, name) for cells, name in parts])
    ((cells, name),) = parts
    if keyed.container == "long":
        if cells.size == 0:
            raise ValueError(f"{name} is empty: it has no numbers besides its series and times.")
        numbers = table_numbers(cells, name)
        form = keyed.form("series" if cells.ndim == 1 else "frame", numbers.columns)
        return arrange_rows(numbers.values, keyed.series, keyed.times, form, numbers.index, name)
    if keyed.container == "levels":
        return _two_levels(keyed, cells)
    if isinstance(cells, np.ndarray):  # already numeric, and (series, times, variables)
        form = keyed.form("vector" if keyed.container == "single" else "matrix")
        return Observations(cells, keyed.series, keyed.times, form)
    # Untimed rows are refused only here, since earlier checks explain a title or a note better.
    numbers = table_numbers(without_untimed_rows(cells, name), name)
    if keyed.container == "single":
        form = keyed.form("series", numbers.columns)
        return Observations(numbers.values[None], keyed.series, numbers.index, form)
    block = numbers.values.T[:, :, None]
    return Observations(block, keyed.series, numbers.index, keyed.form("frame"))


def arrange_rows(
    values: np.ndarray,
    row_series: pd.Index,
    row_times: pd.Index | None,
    form: Form,
    index: pd.Index | None,
    argument: str,
) -> Observations:
    """Give each row of long data a series code and a time code; untimed rows count from 0."""
    series_codes, series = factorize(row_series, sort=True)
    check_stray_spaces(series)
    if row_times is None:
        time_codes = pd.Series(series_codes).groupby(series_codes).cumcount().to_numpy()
        times = None
    else:
        time_codes, times = factorize_times(row_times)
    series_codes = _mark_blank_rows(series_codes, series_codes, values, argument, "series")
    series_codes = _mark_blank_rows(series_codes, time_codes, values, argument, "time")
    return Observations(values, series, times, form, series_codes, time_codes, index)


def _mark_blank_rows(
    series_codes: np.ndarray, codes: np.ndarray, values: np.ndarray, argument: str, what: str
) -> np.ndarray:
    """Return series codes with -1 for the rows that lack a label, which must be blank."""
    if codes.min() >= 0:
        return series_codes
    check_unlabelled_rows(codes < 0, ~np.isnan(values), argument, what)
    return np.where(codes < 0, -1, series_codes)


def _two_levels(keyed: Keyed, frame: pd.DataFrame) -> Observations:
    """Reshape a frame with (series, variable) columns to a (series, times, variables) block."""
    series_codes, series = factorize(keyed.series)
    variable_codes, variables = factorize(frame.columns.get_level_values(1))
    if min(series_codes.min(), variable_codes.min()) < 0:
        raise ValueError(
            f"A column of {keyed.argument} has no label for its series or its variable. Label it "
            "or drop it."
        )
    block = np.full((len(series), len(frame), len(variables)), np.nan)
    block[series_codes, :, variable_codes] = frame_numbers(frame, keyed.argument).T
    return Observations(block, series, keyed.times, keyed.form("frame", variables))


def _items(keyed: Keyed, parts: list[Numbers]) -> Observations:
    """Stack the series of a list or dict into long-format observations."""
    variables = _item_variables(keyed, parts[0])
    blocks = _in_one_order(keyed, parts, variables)
    lengths = np.array([len(block) for block in blocks])
    values = np.concatenate(blocks, dtype=np.float64)
    if values.size == 0:
        raise ValueError(f"{keyed.argument} is empty: none of its series has any data.")
    series_codes = np.repeat(np.arange(len(blocks)), lengths)
    row_times = _item_times(keyed, parts)
    if row_times is None:
        time_codes = ranges(0, lengths)
        times = None
    else:
        time_codes, times = factorize_times(row_times)
        series_codes = _mark_blank_rows(series_codes, time_codes, values, keyed.argument, "time")
    form = keyed.form(parts[0].item, variables)
    return Observations(values, keyed.series, times, form, series_codes, time_codes)


def _item_variables(keyed: Keyed, first: Numbers) -> pd.Index | None:
    """Return the names of the variables in a list or dict of series, or None if it has none."""
    if first.item == "series":  # its name may be that of the series, unless all items share it
        names = [getattr(part.cells, "name", None) for part in keyed.parts]
        if not all(name == names[0] for name in names):
            return None
    return first.columns


def _in_one_order(
    keyed: Keyed, parts: list[Numbers], variables: pd.Index | None
) -> list[np.ndarray]:
    """Return each series' values, with the variables in the same order as in the first series."""
    first = parts[0]
    blocks = []
    for label, part in zip(keyed.series, parts, strict=True):
        values = part.values
        matches = values.shape[1] == first.values.shape[1]
        if (
            first.item == part.item == "frame"
            and variables is not None
            and part.columns is not None
        ):
            matches = matches and set(part.columns) == set(variables)
            if matches:
                values = values[:, part.columns.get_indexer(variables)]
        if not matches:
            may_be_transposed = len({len(each.values) for each in parts}) == 1
            advice = (
                " If the columns are periods, transpose each with .T." if may_be_transposed else ""
            )
            raise ValueError(
                f"Every series of {keyed.argument} needs the same variables, but "
                f"{show(keyed.series[0])} has {_describe(first)} and {show(label)} has "
                f"{_describe(part)}.{advice}"
            )
        blocks.append(values)
    return blocks


def _describe(part: Numbers) -> str:
    return f"{part.values.shape[1]} column(s)" if part.columns is None else listing(part.columns)


def _item_times(keyed: Keyed, parts: list[Numbers]) -> pd.Index | None:
    """Return the time of each row of a list or dict of series, or None if they have no times."""
    indexes = [part.index for part in parts if part.index is not None]
    if len(indexes) < len(parts):
        if all(map(is_default, indexes)):
            return None
        untimed = [part.index is None for part in parts].index(True)
        raise ValueError(
            f"Series {show(keyed.series[untimed])} of {keyed.argument} has no times, but others "
            "do. Give every series an index, or none."
        )
    indexes = [index for index in indexes if len(index)]
    if len({index.dtype for index in indexes}) > 1:
        indexes = [_parsed(index) for index in indexes]
    return indexes[0].append(indexes[1:])


def _parsed(index: pd.Index) -> pd.Index:
    """Parse an index of times to a standard type, unless its day and month are ambiguous."""
    readings = read_times(index)
    return readings[0].rename(index.name) if len(readings) == 1 else index
