"""Guess from names and values whether a column or an axis holds times, identifiers or data."""

from __future__ import annotations

import os.path
import re
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from .messages import show, warn
from .numbers import is_numeric, share_of_numbers
from .time.parse import FIRST_YEAR, LAST_YEAR, are_years, look_like_times

Role = Literal["times", "names", "row numbers"]


class Guess(NamedTuple):
    """A guess at what a column holds, if it does not hold observations."""

    role: Role
    is_sure: bool  # whether the values confirm it; a guess from the name alone gets only a warning


TIME_NAMES = {"time", "t", "date", "datetime", "timestamp", "period", "year", "yr", "quarter"}
TIME_NAMES |= {"month", "week", "day", "hour", "ds", "time_period", "observation_date"}
SERIES_NAMES = {"id", "series", "series_id", "unique_id", "entity", "unit", "group", "groups"}
SERIES_NAMES |= {"firm", "country", "state", "region", "subject", "ticker", "symbol", "fips"}
VARIABLE_NAMES = {"variable", "variables", "var", "field", "measure", "indicator"}
# Names that pandas, polars and Dask give to saved row numbers, and then the names that R, Spark,
# DuckDB, SAS and Stata give. Real variables may have a name of the second kind too.
_ROW_NAMES = {"", "unnamed: 0", "unnamed: 0.1", "level_0", "rownames", "row.names", "row_nr"}
_ROW_NAMES |= {"__index_level_0__", "__null_dask_index__", "_duplicated_0", "...1"}
_MAYBE_ROW_NAMES = re.compile(
    r"(?i:index|idx|#|(s\.? ?)?no\.|s\.no|obs|_n_?|(row|object|f)_?id|row(_?num(ber)?)?|x\.1"
    r"|unnamed\W*_?0|_?(column|col|c|field|h|v|var)[ _]?0*[01])|X"
)
_CLEAR_TIME_NAMES = TIME_NAMES - {"t"}  # "T" is also a ticker, and a temperature
_WAVE_NAMES = TIME_NAMES | {"wave", "w", "d", "visit", "round", "session", "age", "mo", "wk"}
_NUMBERED = re.compile(r"(.*?)(\d{1,9})(\D*)")
_KEY_NAMES = [
    spell(name)
    for name in TIME_NAMES | SERIES_NAMES | _ROW_NAMES | {"index"}
    for spell in (str.lower, str.upper, str.title)
]
_LEADING_COLUMNS = 3  # only these and the last are examined, unless a name suggests a key
_WORST_FIRST: tuple[Role, ...] = ("times", "names", "row numbers")

# How much of a text column is parsed, so that a long one costs no more than a short one.
_CELLS_FOR_TIMES = 200
_CELLS_FOR_NUMBERS = 1000
_EVEN_GAPS = 0.02  # relative; decimal years are rounded
_MOVES_ONE_WAY = 0.8  # times and ids run in order, but for a jump back at each new series
# Fewer distinct values than these are too often evenly spaced by chance.
_FEWEST_EVEN = 3
_FEWEST_YEARS = 5
_FEWEST_COUNTED = 13


def is_named(name: Hashable, names: set[str]) -> bool:
    return isinstance(name, str) and name.strip().lower() in names


def names_series(name: Hashable) -> bool:
    """Return whether a name, such as "firm" or "patient_id", suggests identifiers of series."""
    return is_named(name, SERIES_NAMES) or bool(re.search(r"[_. ](id|ID)$|[a-z]I[dD]$", str(name)))


def _may_name_rows(name: Hashable) -> bool:
    return isinstance(name, str) and bool(_MAYBE_ROW_NAMES.fullmatch(name.strip()))


def warn_of_row_numbers(names: Iterable[Hashable], argument: str) -> None:
    """Warn of columns, such as regressors, whose names suggest that they are saved row numbers."""
    for name in names:
        if is_named(name, _ROW_NAMES):
            warn(
                f"Column {show(name)} of {argument} is used as data, but by its name it holds the "
                "row numbers that were saved in a file. Drop it, or else rename it."
            )


def is_time_axis(index: pd.Index) -> bool:
    """Return whether the name or the labels of an index suggest that it holds times."""
    return is_named(index.name, TIME_NAMES) or look_like_times(index)


def are_waves(labels: pd.Index) -> bool:
    """Return whether labels that are not dates still seem to count time, as "week 4" does."""
    labels = labels[:_CELLS_FOR_TIMES]
    if len(labels) < _FEWEST_EVEN or labels.dtype.kind not in "Ofm":
        return False
    if labels.dtype.kind == "O":
        return _are_numbered(labels) or _are_dated([str(label) for label in labels])
    return labels.dtype.kind == "m" or _run_from_baseline(labels.to_numpy(dtype=float))


def _run_from_baseline(numbers: np.ndarray) -> bool:
    """Return whether numbers look like follow-up times: from 0, in multiples of a step not 1."""
    gaps = np.diff(numbers)  # a gap of 1 is likelier to come from numbered series
    if numbers[0] != 0 or not gaps.min() > 0 or (gaps == 1).any():
        return False
    return bool(np.allclose(gaps / gaps.min(), np.round(gaps / gaps.min())))


def _are_dated(texts: list[str]) -> bool:
    """Return whether labels are dates, months or clock times once a common prefix is removed."""
    stem = re.match(r"\D*", os.path.commonprefix(texts))
    texts = [text[stem.end() if stem else 0 :] for text in texts]
    if look_like_times(pd.Index([text.replace(".", "-") for text in texts])):
        return True
    if look_like_times("2000 " + pd.Index(texts)):  # the names of months
        return True
    if not all(re.search(r"\d:\d\d|\d/\d+/\d", text) for text in texts):
        return False
    dates = pd.to_datetime(pd.Index(texts), format="mixed", errors="coerce", utc=True)
    return bool(dates.is_monotonic_increasing and not dates.hasnans)


def _are_numbered(labels: pd.Index) -> bool:
    """Return whether most labels are one name with a time in it, as "gdp2000" or "bmi_3mo"."""
    parts = [match.groups() for label in labels if (match := _NUMBERED.fullmatch(str(label)))]
    if len(parts) < max(_FEWEST_EVEN, len(labels) / 2):
        return False
    ((before, after), _), *_ = Counter((part[0], part[2]) for part in parts).most_common(1)
    numbers = pd.Index([int(part[1]) for part in parts if part[::2] == (before, after)])
    if len(numbers) < _FEWEST_EVEN:
        return False
    beside = re.findall("[a-z]+", before.lower())[-1:] + re.findall("[a-z]+", after.lower())[:1]
    is_timed = any(word.removesuffix("s") in _WAVE_NAMES for word in beside)
    return bool(is_timed or _run_from_baseline(numbers.to_numpy()) or are_years(numbers))


def find_roles(frame: pd.DataFrame, lacks_times: bool) -> dict[Guess, int]:
    """Return the position of the first column of each suspected role, the most serious first."""
    count = frame.shape[1]
    positions = set(np.flatnonzero(frame.columns.isin(_KEY_NAMES)).tolist())
    positions |= {*range(min(count, _LEADING_COLUMNS)), count - 1}
    found: dict[Guess, int] = {}
    for position in sorted(positions):
        if guess := column_role(frame.iloc[:, position], lacks_times and count > 1):
            found.setdefault(guess, position)
    order = sorted(found, key=lambda guess: (not guess.is_sure, _WORST_FIRST.index(guess.role)))
    return {guess: found[guess] for guess in order}


def column_role(column: pd.Series, lacks_times: bool) -> Guess | None:
    """Guess whether a column holds times, series names or row numbers; None if it holds data.

    `lacks_times` says that the rows have no other times, so that a counter may be meant as one.
    """
    name = column.name
    cells = column.dropna()
    if len(cells) == 0 or cells.dtype.kind in "bc":
        return None
    if not is_numeric(cells.dtype):
        if cells.dtype.kind in "mM" or look_like_times(pd.Index(cells[:_CELLS_FOR_TIMES])):
            if share_of_numbers(cells) < 1:
                return Guess("times", True)
        elif share_of_numbers(cells[:_CELLS_FOR_NUMBERS]) == 0:
            return Guess("times" if is_named(name, _CLEAR_TIME_NAMES) else "names", True)
        cells = pd.to_numeric(cells.astype(object), errors="coerce").dropna()
    if len(cells) == 0:
        return None
    is_key = name in _KEY_NAMES or _may_name_rows(name)
    if not (lacks_times or is_key or FIRST_YEAR <= cells.iloc[0] <= LAST_YEAR):
        return None
    return _role_of_numbers(name, cells.to_numpy(dtype=np.float64), lacks_times)


def _role_of_numbers(name: Hashable, values: np.ndarray, lacks_times: bool) -> Guess | None:
    """Guess from its name, spacing and order whether a numeric column is a key and not data."""
    if not np.isfinite(values).all():
        return None
    distinct = np.unique(values)
    count = len(distinct)
    whole = (distinct % 1 == 0).all()
    gaps = np.diff(distinct)
    even = count >= _FEWEST_EVEN and np.allclose(gaps, gaps[0], rtol=_EVEN_GAPS, atol=0)
    # Counts can be whole and even too, but they do not move in order as times do.
    moves = np.sign(np.diff(values))
    ordered = max(np.sum(moves > 0), np.sum(moves < 0)) >= _MOVES_ONE_WAY * np.count_nonzero(moves)
    if is_named(name, _CLEAR_TIME_NAMES) and (whole or even):
        return Guess("times", bool(ordered and (even or count < len(values) / 2)))
    if is_named(name, _ROW_NAMES) and whole and (count == len(values) or not lacks_times):
        return Guess("row numbers", count == len(values))  # they repeat after pd.concat
    if _may_name_rows(name) and whole and count == len(values):
        if even and is_named(name, {"index"}):
            return Guess("row numbers", True)
        if count >= _FEWEST_COUNTED and distinct[0] >= 0 and np.median(gaps) == 1:
            return Guess("row numbers", False)
    if is_named(name, SERIES_NAMES) and whole and ordered and 2 * count <= len(values):
        return Guess("names", lacks_times)
    if even and ordered:
        years = whole and count >= _FEWEST_YEARS and are_years(pd.Index(distinct.astype(np.int64)))
        counter = whole and count >= _FEWEST_COUNTED and gaps[0] == 1 and distinct[0] in (0, 1)
        if years or (counter and lacks_times) or is_named(name, {"t"}):
            return Guess("times", True)
    if lacks_times and names_series(name) and whole and count == len(values):
        return Guess("names", False)
    return None
