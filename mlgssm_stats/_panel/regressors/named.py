"""Regressors that are given as names of columns of `endog`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..._common.data_types import Key
from ..lookup import has_key, is_long, key_names, key_values, separator_advice, without_keys
from ..messages import listing
from ..numbers import frame_numbers
from .columns import Columns
from .kinds import Kind


def take_named_columns(
    endog: object, groups: Key, time: Key, given: Mapping[Any, object]
) -> tuple[object, dict[Kind, object]]:
    """Take the regressors given as column names out of `endog`, and return both."""
    regressors = dict(given)
    taken: list[str] = []
    for kind, value in given.items():
        names = [value] if isinstance(value, str) else value
        if not isinstance(names, (list, tuple, pd.Index)):
            continue
        if len(names) == 0:
            regressors[kind] = None
        elif all(isinstance(name, str) for name in names):
            regressors[kind] = _columns(endog, list(names), kind.argument, groups, time)
            taken += names
    # A column of series or times that is also a regressor has to stay.
    keys = key_names(endog, groups, time)
    return without_keys(endog, *(name for name in taken if name not in keys)), regressors


def _columns(
    endog: object, names: list[str], argument: str, groups: Key, time: Key
) -> Columns | pd.DataFrame:
    """Return named columns of `endog` as regressors: by row if it is long, or else by time."""
    if not isinstance(endog, pd.DataFrame):
        raise ValueError(
            f"{argument} names columns, but endog is not a DataFrame. Pass the values."
        )
    if unknown := [name for name in names if not has_key(endog, name)]:
        raise ValueError(
            f"{argument} names {listing(unknown)}, but endog has the columns "
            f"{listing(endog.columns)}.{separator_advice(endog)}"
        )
    columns = [pd.Series(key_values(endog, name, argument)) for name in names]
    is_wide = not is_long(endog, groups, time)
    index = key_values(endog, time, "time") if is_wide and time is not None else endog.index
    frame = pd.concat(columns, axis=1).set_axis(index)
    if is_wide:
        return frame
    return Columns(frame_numbers(frame, argument), names)
