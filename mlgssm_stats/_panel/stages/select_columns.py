"""Keep the columns of `endog` that are outcomes, and refuse or drop those that are not."""

from __future__ import annotations

from collections.abc import Hashable

import pandas as pd

from ..form import ColumnKey
from ..messages import listing, show, warn
from ..numbers import is_numeric, share_of_numbers
from ..records import Keyed, Part
from ..roles import TIME_NAMES, Guess, are_waves, find_roles, is_named, is_time_axis, names_series


def select_columns(keyed: Keyed, part: Part) -> Part:
    """Return a table's outcome columns, refusing columns of times, identifiers or row numbers."""
    frame = part.cells
    if not isinstance(frame, pd.DataFrame) or frame.size == 0 or keyed.container == "levels":
        return part
    if keyed.container == "long":
        _check_long(frame, keyed)
        return Part(_without_descriptions(_without_blanks(frame), keyed.series), part.name)
    _check_wide(frame, keyed)
    return part


def _check_long(frame: pd.DataFrame, keyed: Keyed) -> None:
    """Refuse or warn of a column of times or row numbers among the outcomes of long data."""
    if frame.columns.dtype.kind != "O":
        return
    roles = find_roles(frame, lacks_times=False)
    guess = next((guess for guess in roles if guess.role != "names"), None)
    if guess is None:  # a column of names merely describes the series
        return
    column = frame.iloc[:, roles[guess]]
    name = show(column.name)
    advice = _how_to_drop(name)
    if guess.role == "times" and keyed.times is None:  # without it, the rows' order would count
        advice = f"Pass time={name}."
    if guess.role == "times" and keyed.times is not None:
        rows = pd.DataFrame({"series": keyed.series, "time": keyed.times, "column": column.array})
        if keyed.time is not None and _completes_the_time(rows):
            parts = [*_as_list(keyed.time), column.name]
            raise _not_outcomes(name, "part of the times", f"Pass time={parts}.")
        if is_numeric(column.dtype):  # the times are known, so this may be what is measured
            if frame.shape[1] == 1:
                return
            guess = Guess("times", guess.is_sure and _follows_the_time(rows))
    _report(guess, name, advice)


def _how_to_drop(name: str) -> str:
    return f"Drop it with drop(columns={name}), or in polars with drop({name})."


def _as_list(key: ColumnKey) -> list[Hashable]:
    return key if isinstance(key, list) else [key]


def _completes_the_time(rows: pd.DataFrame) -> bool:
    """Return whether a column distinguishes rows that have the same series and time."""
    return bool(rows.duplicated(["series", "time"]).any() and not rows.duplicated().any())


def _follows_the_time(rows: pd.DataFrame) -> bool:
    """Return whether a column has only one value at each time."""
    return not rows[["time", "column"]].dropna().drop_duplicates()["time"].duplicated().any()


def _check_wide(frame: pd.DataFrame, keyed: Keyed) -> None:
    """Refuse or warn of a column of times, names or row numbers among a wide table's series."""
    if frame.columns.dtype.kind != "O":
        return
    lacks_times = not (keyed.time_stated or is_time_axis(frame.index))
    roles = find_roles(frame, lacks_times)
    if not roles:
        return
    guess = next(iter(roles))
    column = frame.iloc[:, roles[guess]]
    name = show(column.name)
    is_unique = column.dropna().is_unique
    has_subjects = guess.role == "names" or names_series(column.name) or are_waves(frame.columns)
    if guess.role == "row numbers" and not lacks_times:
        advice = _how_to_drop(name)
    elif guess.role == "times" and not is_unique and (parts := _parts_of_time(frame, keyed.time)):
        advice = f"Pass time={parts}."
    elif lacks_times and is_unique and has_subjects:
        guess = Guess("names", guess.is_sure)
        advice = (
            "If each row is a series and each column a period, transpose: "
            f"frame.set_index({name}).T.set_axis(times), where times has a number or a date for "
            "each column. If the columns are in order and evenly spaced, "
            f"frame.set_index({name}).T.reset_index(drop=True) will do. {_long_advice(name, '...')}"
        )
    elif guess.role == "names" or not is_unique:
        of_names = [frame.columns[at] for each, at in roles.items() if each.role == "names"]
        guess = Guess(guess.role, guess.is_sure or not frame.index.is_unique)
        groups = show(of_names[0]) if of_names else "..."
        advice = _long_advice(groups, name if guess.role == "times" else "...")
    else:
        advice = f"Pass time={name}, or move it to the index with set_index({name}) or index_col=."
    _report(guess, name, advice)


def _parts_of_time(frame: pd.DataFrame, time: ColumnKey) -> list[Hashable]:
    """Return the time columns, such as year and month, that only jointly identify each row."""
    named = [name for name in frame.columns if is_named(name, TIME_NAMES)]
    stated = [] if time is None else _as_list(time)
    if len(stated + named) < 2 or (stated and frame.index.is_unique):
        return []
    keys = frame[named].assign(_stated=frame.index) if stated else frame[named]
    return [] if keys.duplicated().any() else stated + named


def _long_advice(groups: str, time: str) -> str:
    return (
        f"For long data, with a row for each series and period, pass groups={groups} and "
        f"time={time}. In a wide table, keep only the series, a column each; if the file has "
        "titles above its header, read it with skiprows=."
    )


def _report(guess: Guess, name: str, advice: str) -> None:
    """Raise an error if a column surely holds no observations, or warn if that is a guess."""
    if guess.is_sure:
        raise _not_outcomes(name, guess.role, advice)
    warn(
        f"Column {name} of endog is read as observations, but by its name it may hold "
        f"{guess.role}. {advice} If the reading is right, rename the column to silence this."
    )


def _not_outcomes(name: str, role: str, advice: str) -> ValueError:
    return ValueError(f"Column {name} of endog holds {role}, not observations. {advice}")


def _without_blanks(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the empty column that read_csv makes of a separator at the end of each line."""
    unnamed = [name for name in frame if str(name).startswith("Unnamed: ")]
    blank = [name for name in unnamed if frame[name].isna().all()]
    return frame.drop(columns=blank) if blank else frame


def _without_descriptions(frame: pd.DataFrame, row_series: pd.Index) -> pd.DataFrame:
    """Drop, with a warning, text columns that are constant in each series, such as full names."""
    words = [
        name
        for name, column in frame.items()
        if not is_numeric(column.dtype) and share_of_numbers(column) == 0
    ]
    if not words or len(words) == frame.shape[1]:
        return frame
    varies = frame[words].groupby(pd.factorize(row_series)[0]).nunique().max() > 1
    if descriptions := list(varies.index[~varies]):
        warn(
            f"The columns {listing(descriptions)} of endog hold words that describe the series, "
            "and are left out. Select the outcomes to silence this."
        )
    return frame.drop(columns=descriptions)
