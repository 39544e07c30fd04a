"""The door for other libraries' data: polars, Arrow, xarray and whatever else converts itself."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .axis import PANDAS, is_default
from .roles import VARIABLE_NAMES, is_named, is_time_axis

_CONVERSIONS = ("to_pandas", "__arrow_c_stream__")
_CUBE = 3  # dimensions: series, times, variables


def is_foreign(data: object) -> bool:
    """Asked of the class, since a frame has an attribute for each of its columns."""
    if isinstance(data, (*PANDAS, pd.Index, np.ndarray)):
        return False
    return _is_lazy(data) or any(hasattr(type(data), name) for name in _CONVERSIONS)


def _is_lazy(data: object) -> bool:
    return hasattr(type(data), "collect") and hasattr(type(data), "collect_schema")


def native(data: Any) -> Any:
    """As a pandas object or an array. Anything that is not foreign is returned as it is."""
    if not is_foreign(data):
        return data
    if hasattr(type(data), "dims"):
        return _from_xarray(data)
    if _is_lazy(data):
        data = data.collect()
    if not hasattr(data, "to_pandas"):
        import pyarrow

        data = pyarrow.table(data)
    return data.to_pandas()


def native_values(data: Any) -> Any:
    """As `native`, for values by row or by series. Those without labels go by position."""
    converted = native(data)
    if converted is not data and isinstance(converted, pd.Series) and is_default(converted.index):
        is_plain = isinstance(converted.dtype, np.dtype)
        return converted.to_numpy() if is_plain else converted.array
    return converted


def _is_time(labels: pd.Index) -> bool:
    return str(labels.name).lower().startswith("time") or is_time_axis(labels)


def _from_xarray(data: Any) -> pd.Series | pd.DataFrame | np.ndarray:
    """The dimensions are in the order of an array's, unless their labels tell which is time."""
    dims = list(data.dims)
    if len(dims) < 2:
        return data.to_pandas()
    is_dataset = hasattr(data, "data_vars")
    if len(dims) > _CUBE - is_dataset:
        raise ValueError(
            f"The data have the dimensions {dims}, but a panel has only series, times and "
            "variables. Join the others with stack()."
        )
    times = [dim for dim in dims if _is_time(data.get_index(dim).rename(dim))]
    time = times[0] if len(times) == 1 else dims[1 if len(dims) == _CUBE or is_dataset else 0]
    others = [dim for dim in dims if dim != time]
    series, *variables = sorted(others, key=lambda dim: is_named(dim, VARIABLE_NAMES))
    if is_dataset:
        return data.to_dataframe([series, time])[list(data.data_vars)]
    if not variables:
        return data.transpose(time, series).to_pandas()
    if not data.indexes:
        return data.transpose(series, time, *variables).to_numpy()
    values = data.transpose(time, series, *variables).to_numpy()
    columns = pd.MultiIndex.from_product(
        [data.get_index(dim) for dim in (series, *variables)], names=[series, "variable"]
    )
    return pd.DataFrame(values.reshape(len(values), -1), data.get_index(time), columns)
