"""Convert data from polars, Arrow, xarray and similar libraries to pandas or NumPy."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .axis import PANDAS, is_default
from .from_xarray import from_xarray

_CONVERSIONS = ("to_pandas", "__arrow_c_stream__")


def is_foreign(data: object) -> bool:
    """Return whether the data belong to another library and can be converted to pandas."""
    if isinstance(data, (*PANDAS, pd.Index, np.ndarray)):
        return False
    # Look at the class, since a frame has an attribute for each of its columns.
    return _is_lazy(data) or any(hasattr(type(data), name) for name in _CONVERSIONS)


def _is_lazy(data: object) -> bool:
    return hasattr(type(data), "collect") and hasattr(type(data), "collect_schema")


def native(data: Any) -> Any:
    """Convert another library's data to pandas or NumPy, and unusual dtypes to standard ones."""
    if not is_foreign(data):
        return with_standard_dtypes(data)
    if hasattr(type(data), "dims"):
        return with_standard_dtypes(from_xarray(data))
    if _is_lazy(data):
        data = data.collect()
    try:
        if not hasattr(data, "to_pandas"):
            import pyarrow

            data = pyarrow.table(data)
        return with_standard_dtypes(data.to_pandas())
    except ImportError as error:
        raise ImportError(
            f"Reading a {type(data).__name__} of {type(data).__module__.partition('.')[0]} needs "
            f"pyarrow ({error}). Install it with pip install pyarrow."
        ) from error
    except (ValueError, NotImplementedError) as error:
        raise ValueError(
            f"This {type(data).__name__} has a column of a type that pandas cannot hold ({error}). "
            "Cast it to 64-bit numbers, dates or text."
        ) from error


def native_item(data: Any) -> Any:
    """Convert one series of a list or dict to pandas or NumPy, if it or its index needs that."""
    # Its columns are never keys, so their dtypes do not matter.
    has_odd_index = isinstance(data, PANDAS) and _standard_dtype(data.index.dtype) is not None
    return native(data) if has_odd_index or is_foreign(data) else data


def native_values(data: Any) -> Any:
    """Convert a vector to pandas, or to an array if it comes unlabelled from another library."""
    converted = native(data)
    if is_foreign(data) and isinstance(converted, pd.Series) and is_default(converted.index):
        is_plain = isinstance(converted.dtype, np.dtype)
        return converted.to_numpy() if is_plain else converted.array
    return converted


def with_standard_dtypes(data: Any) -> Any:
    """Cast the numeric dtypes that pandas cannot index or sort. Other data are not copied.

    Those are half floats, long doubles, and the big-endian numbers of FITS and netCDF files.
    """
    if isinstance(data, (np.ndarray, pd.Index)):
        usual = _standard_dtype(data.dtype) if data.ndim == 1 else None
        return data if usual is None else data.astype(usual)
    if not isinstance(data, PANDAS):
        return data
    if isinstance(data, pd.Series):
        data = data if (usual := _standard_dtype(data.dtype)) is None else data.astype(usual)
    else:
        if any(_standard_dtype(dtype) is not None for dtype in data.dtypes.unique()):
            columns = (
                with_standard_dtypes(column.reset_index(drop=True)) for _, column in data.items()
            )
            data = pd.concat(columns, axis=1).set_axis(data.index).set_axis(data.columns, axis=1)
        if (columns := with_standard_dtypes(data.columns)) is not data.columns:
            data = data.set_axis(columns, axis=1)
    index = with_standard_dtypes(data.index)
    return data if index is data.index else data.set_axis(index)


def _standard_dtype(dtype: object) -> np.dtype | None:
    """Return the standard dtype to which an unusual one must be cast, or None if it is usable."""
    if not isinstance(dtype, np.dtype) or dtype.names:
        return None
    if dtype.kind == "f" and dtype.itemsize not in (4, 8):
        return np.dtype(np.float64)
    return None if dtype.isnative else dtype.newbyteorder("=")
