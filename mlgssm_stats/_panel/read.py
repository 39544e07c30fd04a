"""The ways in for data: a panel to fit, new series, new periods, and future regressors."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .assemble import Inputs, Panel, first_panel, like_panel, longer_panel
from .forms import has_key, key_values, read_table, without_keys
from .future import read_future
from .index import PanelIndex
from .messages import listing
from .numbers import frame_numbers
from .regressors import Columns
from .time.calendar import Calendar

__all__ = ["Panel", "append_periods", "read_future", "read_like", "read_panel"]

_ARGUMENTS = ("exog", "exog_state", "exog_membership")


def read_panel(
    endog: Any,
    *,
    groups: Any = None,
    time: Any = None,
    freq: Any = None,
    exog: Any = None,
    exog_state: Any = None,
    exog_membership: Any = None,
    calendar: Calendar | None = None,
    membership_constant: bool = True,
) -> Panel:
    """Read data in any accepted form, on a calendar of their own or on the one given."""
    if calendar is not None and freq is not None:
        raise ValueError("Pass freq= or calendar=, not both.")
    inputs = _inputs(endog, groups, time, [exog, exog_state, exog_membership])
    return first_panel(inputs, freq, calendar, membership_constant)


def read_like(
    fitted: PanelIndex,
    endog: Any,
    *,
    groups: Any = None,
    time: Any = None,
    exog: Any = None,
    exog_state: Any = None,
    exog_membership: Any = None,
) -> Panel:
    """Read new series with the variables, regressors and calendar of a fitted panel."""
    regressors = [exog, exog_state, exog_membership]
    return like_panel(fitted, _inputs_like(fitted, endog, groups, time, regressors))


def append_periods(
    panel: Panel,
    endog: Any,
    *,
    groups: Any = None,
    time: Any = None,
    exog: Any = None,
    exog_state: Any = None,
) -> Panel:
    """The panel with later periods added to some or all of its series."""
    inputs = _inputs_like(panel.index, endog, groups, time, [exog, exog_state, None])
    return longer_panel(panel, inputs)


def _inputs_like(
    fitted: PanelIndex, endog: Any, groups: Any, time: Any, regressors: list[Any]
) -> Inputs:
    """As `_inputs`, with the columns that the fit used as defaults."""
    if groups is None and has_key(endog, fitted.form.groups):
        groups = fitted.form.groups
    if time is None and has_key(endog, fitted.form.time):
        time = fitted.form.time
    if isinstance(endog, pd.DataFrame) and endog.columns.nlevels == 1:
        known = (fitted.exog_names, fitted.state_names, fitted.membership_names)
        for i, names in enumerate(known):
            present = [name for name in names if name in endog and name not in fitted.variables]
            if regressors[i] is None and present:
                regressors[i] = present
    return _inputs(endog, groups, time, regressors)


def _inputs(endog: Any, groups: Any, time: Any, regressors: list[Any]) -> Inputs:
    """Take the regressors that are given as column names out of the outcomes."""
    named: list[str] = []
    for i, (argument, value) in enumerate(zip(_ARGUMENTS, regressors, strict=True)):
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, (list, tuple, pd.Index)):
            continue
        if len(names) == 0:
            regressors[i] = None
        elif all(isinstance(name, str) for name in names):
            regressors[i] = _named_columns(endog, list(names), argument, groups, time)
            named += names
    keys = [key for key in (groups, time) if has_key(endog, key)]
    keys = [name for key in keys for name in (key if isinstance(key, list) else [key])]
    outcomes = without_keys(endog, *(name for name in named if name not in keys))
    return Inputs(read_table(outcomes, "endog", groups, time), *regressors)


def _named_columns(endog: Any, names: list[str], argument: str, groups: Any, time: Any) -> Any:
    if not isinstance(endog, pd.DataFrame):
        raise ValueError(f"{argument} names columns, but endog is not a DataFrame.")
    if unknown := [name for name in names if not has_key(endog, name)]:
        raise ValueError(
            f"{argument} names {listing(unknown)}, but endog has the columns "
            f"{listing(endog.columns)}."
        )
    columns = [pd.Series(key_values(endog, name, argument)) for name in names]
    is_wide = groups is None and endog.index.nlevels == 1
    index = key_values(endog, time, "time") if is_wide and time is not None else endog.index
    frame = pd.concat(columns, axis=1).set_axis(index)
    if is_wide:
        return frame
    return Columns(frame_numbers(frame, argument), names)
