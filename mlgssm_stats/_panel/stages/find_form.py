"""Tell the form of the data from their type and shape."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._common.data_types import Key
from ..form import Container
from ..lookup import is_long
from ..records import Converted

_BY_DIMENSIONS: dict[int, Container] = {1: "single", 2: "wide", 3: "cube"}


def find_form(data: Converted, argument: str, groups: Key, time: Key) -> Container:
    if is_long(data, groups, time):
        if isinstance(data, pd.DataFrame) and data.columns.nlevels > 1:
            raise ValueError(f"{argument} is long data, so its columns must have one level.")
        return "long"
    if isinstance(data, pd.DataFrame):
        return "wide" if data.columns.nlevels == 1 else "levels"
    if isinstance(data, pd.Series):
        return "single"
    if isinstance(data, Mapping):
        return "dict"
    if isinstance(data, np.ndarray):
        return _array_form(data, argument)
    if time is not None:
        raise ValueError("time= does not apply to a list. Index each item by time.")
    return "list"


def _array_form(values: np.ndarray, argument: str) -> Container:
    if values.size == 0:
        raise ValueError(f"{argument} is empty: its shape is {values.shape}.")
    if values.ndim not in _BY_DIMENSIONS:
        raise ValueError(
            f"{argument} has {values.ndim} dimensions; the most is (series, periods, variables)."
        )
    return _BY_DIMENSIONS[values.ndim]
