"""Convert xarray's arrays and data sets to pandas, by the meaning of their dimensions."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .roles import TIME_NAMES, VARIABLE_NAMES, is_named, is_time_axis
from .time.parts import join_parts

_NAME_SEPARATOR = ", "
_MOST_DIMS = 3  # series, times, variables


def from_xarray(data: Any) -> pd.Series | pd.DataFrame | np.ndarray:
    """Convert xarray data to a panel, finding the time dimension by its labels or position."""
    if len(data.dims) < 2:
        return data.to_pandas()
    data = _without_stacked_times(data)
    labels = {dim: _flat_labels(data.get_index(dim), dim) for dim in data.dims}
    dims, is_dataset = list(labels), hasattr(data, "data_vars")
    if len(dims) > _MOST_DIMS - is_dataset:
        raise ValueError(
            f"The data have the dimensions {dims}, but a panel has only series, times and "
            "variables. Join those that name a series with stack(series=[...])."
        )
    times = [dim for dim in dims if _is_time(labels[dim])]
    time = times[0] if len(times) == 1 else dims[1 if len(dims) == _MOST_DIMS or is_dataset else 0]
    others = [dim for dim in dims if dim != time]
    series, *variables = sorted(others, key=lambda dim: is_named(dim, VARIABLE_NAMES))
    if is_dataset:
        frame = data.drop_vars(list(data.coords)).to_dataframe([series, time])
        return frame.set_axis(pd.MultiIndex.from_product([labels[series], labels[time]]))
    if variables and not data.indexes:
        return data.transpose(series, time, *variables).to_numpy()
    values = data.transpose(time, series, *variables).to_numpy()
    columns = labels[series]
    if variables:
        columns = pd.MultiIndex.from_product([columns, labels[variables[0]].rename("variable")])
    return pd.DataFrame(values.reshape(len(values), -1), labels[time], columns)


def _is_time(labels: pd.Index) -> bool:
    return str(labels.name).lower().startswith("time") or is_time_axis(labels)


def _without_stacked_times(data: Any) -> Any:
    """Unstack an xarray dimension that combines series and times, as rows of long data do."""
    for dim in data.dims:
        flags = [is_named(name, TIME_NAMES) for name in data.get_index(dim).names]
        if any(flags) and not all(flags):
            return data.unstack(dim)
    return data


def _flat_labels(index: pd.Index, dim: Hashable) -> pd.Index:
    """Return a dimension's labels as a flat index: times or tuples, if it is stacked.

    The names of a tuple's parts are joined in the index's name, so that their order can be checked.
    """
    if index.nlevels == 1:
        return index.rename(dim)
    if all(is_named(name, TIME_NAMES) for name in index.names):
        return join_parts([index.get_level_values(at) for at in range(index.nlevels)]).rename(dim)
    return index.to_flat_index().rename(_NAME_SEPARATOR.join(map(str, index.names)))


def check_stacking_order(regressors: pd.DataFrame, series: pd.Index, argument: str) -> None:
    """Raise an error if regressors stack the keys of their series in another order than endog."""
    in_endog = str(series.name).split(_NAME_SEPARATOR)
    for name in (*regressors.columns.names, *regressors.index.names):
        if (given := str(name).split(_NAME_SEPARATOR)) != in_endog and sorted(given) == sorted(
            in_endog
        ):
            raise ValueError(
                f"{argument} is stacked as {given}, but endog as {in_endog}, so their series "
                "would be mismatched. Stack both in the same order."
            )
