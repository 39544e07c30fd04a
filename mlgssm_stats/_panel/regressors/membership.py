"""Read the covariates of cluster membership, which have one row per series."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._common.types import Missing
from ..axis import PANDAS, as_index, as_names, is_default
from ..foreign import is_foreign, native
from ..lookup import find_key, key_values, without_keys
from ..messages import listing, show
from ..numbers import gather, table_numbers
from ..records import Rows
from .columns import Columns, Regressors
from .join import same_rows
from .kinds import MEMBERSHIP

CONSTANT = "const"  # the name that statsmodels' add_constant gives
_ARGUMENT = MEMBERSHIP.argument
_ROUNDING_ERROR = 1e-12  # relative: a covariate that was computed row by row may differ by this


def read_membership(data: object, rows: Rows, missing: Missing) -> Columns:
    """Return the membership covariates of each non-empty series; with "drop", NaN if missing."""
    series = rows.outcomes.series
    kept = rows.lengths > 0
    if data is None:
        return Columns(np.zeros((np.count_nonzero(kept), 0)), [])
    if is_foreign(data):
        return _from_foreign(native(data), rows, missing)
    if isinstance(data, Mapping):
        by_series = series[kept].isin(list(data)).all()
        data = pd.DataFrame.from_dict(dict(data), orient="index" if by_series else "columns")
    given, codes = _with_series_codes(native(data), rows)
    values = gather(given.values, np.flatnonzero(codes >= 0))
    codes = codes[codes >= 0]
    if (lacking := kept & (np.bincount(codes, minlength=len(series)) == 0)).any():
        raise ValueError(
            f"{_ARGUMENT} lacks the series {listing(series[lacking])}. Index it by series, with "
            "one row each."
        )

    result = np.full((len(series), values.shape[1]), np.nan)
    for j, column in enumerate(values.T):
        name = show(given.names[j] if given.names else j)
        known = ~np.isnan(column) & kept[codes]
        result[codes[known], j] = column[known]
        varies = known & ~np.isclose(column, result[codes, j], rtol=_ROUNDING_ERROR, atol=0)
        if varies.any():
            raise ValueError(
                f"Column {name} of {_ARGUMENT} changes within series "
                f"{show(series[codes[varies.argmax()]])}. A series has one cluster, so use one "
                "value, such as its first or its mean."
            )
        is_refused = np.isinf(result[:, j]) if missing == "drop" else ~np.isfinite(result[:, j])
        if (unknown := kept & is_refused).any():
            raise ValueError(
                f"Column {name} of {_ARGUMENT} is missing or infinite for series "
                f"{listing(series[unknown])}. Fill it in or drop the series, as "
                'missing="drop" does for a NaN.'
            )
    return Columns(result[kept], given.names)


def _from_foreign(data: object, rows: Rows, missing: Missing) -> Columns:
    """Read another library's membership covariates, by a column of series or else by position."""
    outcomes = rows.outcomes
    is_unlabelled = isinstance(data, PANDAS) and is_default(data.index)
    if not is_unlabelled or find_key(data, outcomes.form.groups, outcomes.series.name, "series"):
        return read_membership(data, rows, missing)
    numbers = table_numbers(data, _ARGUMENT)
    return Columns(read_membership(numbers.values, rows, missing).values, as_names(numbers.columns))


def _with_series_codes(data: object, rows: Rows) -> tuple[Columns, np.ndarray]:
    """Return a table of membership covariates, and the series of each of its rows, or -1."""
    outcomes = rows.outcomes
    if isinstance(data, Columns):
        return data, outcomes.series_codes
    if isinstance(data, PANDAS):
        groups = find_key(data, outcomes.form.groups, outcomes.series.name, "series")
        numbers = table_numbers(without_keys(data, groups, outcomes.form.time), _ARGUMENT)
        names = as_names(numbers.columns)
        if groups is None and (found := same_rows(data, outcomes)) is not None:
            return Columns(gather(numbers.values, found), names), outcomes.series_codes
        if groups is not None:
            labels = key_values(data, groups, "groups")
        elif data.index.nlevels > 1 and not isinstance(outcomes.series[0], tuple):
            labels = data.index.get_level_values(0)
        else:
            labels = data.index
        return Columns(numbers.values, names), outcomes.series.get_indexer(as_index(labels))

    given = Columns(table_numbers(data, _ARGUMENT).values, None)
    count = len(given.values)
    kept = np.flatnonzero(rows.lengths)
    if not outcomes.is_block and count == len(outcomes.values):
        return given, outcomes.series_codes
    if count in (len(outcomes.series), len(kept)):
        return given, kept if count == len(kept) else np.arange(count)
    needed = len(outcomes.series)
    raise ValueError(f"{_ARGUMENT} has {count} rows, but needs one a series: {needed}.")


def with_constant(covariates: Regressors) -> Regressors:
    """Prepend a constant to the membership covariates, unless they have one or there are none."""
    values = covariates.values
    if not covariates.names or ((values == values[0]).all(axis=0) & (values[0] != 0)).any():
        return covariates
    if CONSTANT in covariates.names:
        raise ValueError(f"Column {show(CONSTANT)} of {_ARGUMENT} is not constant. Rename it.")
    values = np.column_stack([np.ones(len(values)), values])
    return Regressors(values, [CONSTANT, *covariates.names])
