"""Covariates of cluster membership, one row a series."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .axis import as_index
from .forms import PANDAS, has_key, key_values, matrix, without_keys
from .messages import listing, show
from .packing import Rows, gather
from .regressors import Columns, as_names, same_rows

_ARGUMENT = "exog_membership"


def read_membership(data: Any, rows: Rows) -> Columns:
    """The covariates of the series that have rows."""
    series, kept = rows.table.series, rows.lengths > 0
    if data is None:
        return Columns(np.zeros((np.count_nonzero(kept), 0)), [])
    if isinstance(data, Mapping):
        by_series = series[kept].isin(list(data)).all()
        data = pd.DataFrame.from_dict(dict(data), orient="index" if by_series else "columns")
    given, owners = _with_owners(data, rows)
    values = gather(given.values, np.flatnonzero(owners >= 0))
    owners = owners[owners >= 0]
    if (lacking := kept & (np.bincount(owners, minlength=len(series)) == 0)).any():
        raise ValueError(
            f"{_ARGUMENT} lacks the series {listing(series[lacking])}. Index it by series, with "
            "one row each."
        )

    result = np.full((len(series), values.shape[1]), np.nan)
    for j, column in enumerate(values.T):
        name = show(given.names[j] if given.names else j)
        known = ~np.isnan(column) & kept[owners]
        result[owners[known], j] = column[known]
        varies = known & ~np.isclose(column, result[owners, j], rtol=1e-12, atol=0)
        if varies.any():
            raise ValueError(
                f"Column {name} of {_ARGUMENT} changes within series "
                f"{show(series[owners[varies.argmax()]])}. A series has one cluster, so use one "
                "value, such as its first or its mean."
            )
        if (unknown := kept & ~np.isfinite(result[:, j])).any():
            raise ValueError(
                f"Column {name} of {_ARGUMENT} is missing or infinite for series "
                f"{listing(series[unknown])}. Fill it in or drop the series."
            )
    return Columns(result[kept], given.names)


def _with_owners(data: Any, rows: Rows) -> tuple[Columns, np.ndarray]:
    """The rows given, and the series that each belongs to, or -1."""
    table = rows.table
    if isinstance(data, Columns):
        return data, table.series_codes
    if isinstance(data, PANDAS):
        keys = (table.form.groups, table.series.name, "series")
        groups = next((key for key in keys if has_key(data, key)), None)
        values, names, _ = matrix(without_keys(data, groups, table.form.time), _ARGUMENT)
        if groups is None and (found := same_rows(data, table)) is not None:
            return Columns(gather(values, found), as_names(names)), table.series_codes
        if groups is not None:
            labels = key_values(data, groups, "groups")
        elif data.index.nlevels > 1 and not isinstance(table.series[0], tuple):
            labels = data.index.get_level_values(0)
        else:
            labels = data.index
        return Columns(values, as_names(names)), table.series.get_indexer(as_index(labels))

    given = Columns(matrix(data, _ARGUMENT)[0], None)
    count, kept = len(given.values), np.flatnonzero(rows.lengths)
    if not table.is_block and count == len(table.values):
        return given, table.series_codes
    if count in (len(table.series), len(kept)):
        return given, kept if count == len(kept) else np.arange(count)
    raise ValueError(f"{_ARGUMENT} has {count} rows, but needs one a series: {len(table.series)}.")


def with_constant(values: np.ndarray, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """Put a constant first, unless there is one or there are no covariates."""
    if not names or ((values == values[0]).all(axis=0) & (values[0] != 0)).any():
        return values, names
    if "const" in names:
        raise ValueError(f"Column 'const' of {_ARGUMENT} is not constant. Rename it.")
    return np.column_stack([np.ones(len(values)), values]), ["const", *names]
