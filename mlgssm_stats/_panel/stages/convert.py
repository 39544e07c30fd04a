"""Whatever the user holds becomes a pandas object, an array, or a list or dict."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from ..._common.data_types import Key
from ..axis import PANDAS
from ..foreign import native, native_item
from ..lookup import separator_advice
from ..numbers import array_numbers
from ..records import Converted


def convert(data: object, argument: str, groups: Key, time: Key) -> Converted:
    """A list or dict remains only if it has an item a series."""
    data = native(data)
    if isinstance(data, Mapping) and (groups is not None or time is not None):
        data = pd.DataFrame(data)
    if _is_empty(data):
        advice = separator_advice(data) if isinstance(data, pd.DataFrame) else ""
        raise ValueError(f"{argument} is empty: it has no rows or no columns of data.{advice}")
    if isinstance(data, PANDAS):
        return data
    if isinstance(data, Mapping):
        return {label: native_item(item) for label, item in data.items()}
    if groups is None and isinstance(data, (list, tuple)) and pd.api.types.is_list_like(data[0]):
        return [native_item(item) for item in data]
    return array_numbers(data, argument)


def _is_empty(data: object) -> bool:
    if isinstance(data, PANDAS):
        return data.size == 0
    return isinstance(data, (Mapping, list, tuple)) and len(data) == 0
