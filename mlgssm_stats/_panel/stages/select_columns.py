"""Keep the columns of `endog` that are outcomes; refuse or set aside those that are not."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..messages import listing, show, warn
from ..numbers import is_numeric, share_of_numbers
from ..records import Keyed, Part
from ..roles import KEY_NAMES, Role, column_role, is_time_axis

_LEADING_COLUMNS = 3  # keys of any name stand among these, or last
_WORST_FIRST: tuple[Role, ...] = ("times", "names", "row numbers")


def select_columns(keyed: Keyed, part: Part) -> Part:
    frame = part.cells
    if not isinstance(frame, pd.DataFrame) or frame.size == 0 or keyed.container == "levels":
        return part
    if keyed.container == "long":
        _check_long(frame)
        return Part(_without_descriptions(_without_blanks(frame), keyed.series), part.name)
    _check_wide(frame, keyed.time_stated)
    return part


def _find_roles(frame: pd.DataFrame, lacks_times: bool) -> dict[Role, int]:
    """The position of the first column in each role, with the role to report first."""
    count = frame.shape[1]
    positions = set(np.flatnonzero(frame.columns.isin(KEY_NAMES)).tolist())
    positions |= {*range(min(count, _LEADING_COLUMNS)), count - 1}
    found: dict[Role, int] = {}
    for position in sorted(positions):
        if role := column_role(frame.iloc[:, position], lacks_times and count > 1):
            found.setdefault(role, position)
    return {role: found[role] for role in _WORST_FIRST if role in found}


def _check_long(frame: pd.DataFrame) -> None:
    """Refuse a column of times or row numbers. One of names describes the series."""
    if frame.columns.dtype.kind != "O":
        return
    roles = _find_roles(frame, lacks_times=False)
    role = next(iter(roles), None)
    if role is None or role == "names":
        return
    name = show(frame.columns[roles[role]])
    if role == "times":
        raise _not_outcomes(name, role, f"Drop it with drop(columns={name}), or pass time={name}.")
    raise _not_outcomes(name, role, f"Drop it with drop(columns={name}).")


def _check_wide(frame: pd.DataFrame, time_stated: bool) -> None:
    """Refuse a column of times, names or row numbers in a frame with a row a period."""
    if frame.columns.dtype.kind != "O":
        return
    lacks_times = not (time_stated or is_time_axis(frame.index))
    roles = _find_roles(frame, lacks_times)
    if not roles:
        return
    role = next(iter(roles))
    name = show(frame.columns[roles[role]])
    if role == "row numbers" and not lacks_times:
        advice = f"Drop it with drop(columns={name})."
    elif role == "names" or frame.iloc[:, roles[role]].dropna().duplicated().any():
        groups = show(frame.columns[roles["names"]]) if "names" in roles else "..."
        time = name if role == "times" else "..."
        advice = (
            f"For long data, with a row for each series and period, pass groups={groups} and "
            f"time={time}. In a wide table, keep only the series, a column each; if the file has "
            "titles above its header, read it with skiprows=."
        )
    else:
        advice = f"Pass time={name}, or move it to the index with set_index({name}) or index_col=."
    raise _not_outcomes(name, role, advice)


def _not_outcomes(name: str, role: Role, advice: str) -> ValueError:
    return ValueError(f"Column {name} of endog holds {role}, not observations. {advice}")


def _without_blanks(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the empty column that read_csv makes of a separator at the end of each line."""
    unnamed = [name for name in frame if str(name).startswith("Unnamed: ")]
    blank = [name for name in unnamed if frame[name].isna().all()]
    return frame.drop(columns=blank) if blank else frame


def _without_descriptions(frame: pd.DataFrame, row_series: pd.Index) -> pd.DataFrame:
    """Set aside columns of words that describe the series, such as their full names."""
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
