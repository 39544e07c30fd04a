"""Give each number its series, its time and its variable. After this, all forms are one."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._data.arrays import ranges
from ..axis import check_spacing, check_unlabelled_rows, factorize, factorize_times, is_default
from ..form import Form, Item
from ..messages import listing, show
from ..numbers import Numbers
from ..records import Keyed, Observations
from ..time.parse import read_times


def arrange(keyed: Keyed, parts: list[Numbers]) -> Observations:
    if keyed.container in ("list", "dict"):
        return _items(keyed, parts)
    (numbers,) = parts
    if keyed.container == "long":
        item: Item = "series" if numbers.item in ("series", "vector") else "frame"
        form = keyed.form(item, numbers.columns)
        return arrange_rows(
            numbers.values, keyed.series, keyed.times, form, numbers.index, keyed.argument
        )
    if keyed.container == "levels":
        return _two_levels(keyed, numbers)
    if numbers.index is None:  # an array
        return Observations(numbers.values, keyed.series, keyed.times, keyed.form(numbers.item))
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
    """Long data. Without times, the rows of each series are counted."""
    series_codes, series = factorize(row_series, sort=True)
    check_spacing(series)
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
    """The series codes, with -1 for the rows that have none in `codes`."""
    if codes.min() >= 0:
        return series_codes
    check_unlabelled_rows(codes < 0, ~np.isnan(values), argument, what)
    return np.where(codes < 0, -1, series_codes)


def _two_levels(keyed: Keyed, numbers: Numbers) -> Observations:
    series_codes, series = factorize(keyed.series)
    variable_codes, variables = factorize(numbers.columns)
    block = np.full((len(series), len(numbers.values), len(variables)), np.nan)
    block[series_codes, :, variable_codes] = numbers.values.T
    return Observations(block, series, keyed.times, keyed.form("frame", variables))


def _items(keyed: Keyed, parts: list[Numbers]) -> Observations:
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
    """A Series is as often named after its series, so its name counts only if all share it."""
    if first.item == "series":
        names = [getattr(part.cells, "name", None) for part in keyed.parts]
        if not all(name == names[0] for name in names):
            return None
    return first.columns


def _in_one_order(
    keyed: Keyed, parts: list[Numbers], variables: pd.Index | None
) -> list[np.ndarray]:
    """The values of each item, with the variables in the order of the first."""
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
            is_turned = len({len(each.values) for each in parts}) == 1
            advice = " If the columns are periods, transpose each with .T." if is_turned else ""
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
    """The time of each row, or None if the rows are only counted."""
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
    """The times in a type that others can share, unless they can be read in two ways."""
    readings = read_times(index)
    return readings[0].rename(index.name) if len(readings) == 1 else index
