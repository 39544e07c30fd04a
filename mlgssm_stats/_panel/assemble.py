"""Build a panel from the packed outcomes and the regressors that are aligned with them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.types import Missing
from .._data.arrays import PanelArrays
from .index import PanelIndex
from .records import Rows
from .regressors.checks import check_regressors
from .regressors.columns import Regressors
from .regressors.kinds import KINDS, PERIOD_KINDS, Kind


@dataclass(frozen=True)
class Panel:
    """A panel's numeric arrays, with the user's labels for its series, periods and variables."""

    arrays: PanelArrays
    index: PanelIndex
    n_gaps: int = 0  # observed periods that missing="drop" removed; not counted for new data


def assemble(
    rows: Rows,
    endog: np.ndarray,
    variables: list[str],
    regressors: Mapping[Kind, Regressors],
    missing: Missing,
) -> Panel:
    """Check the regressors and build a panel's arrays and index, leaving out empty series.

    `regressors` must have every kind, and its arrays may be changed in place.
    """
    endog = np.ascontiguousarray(endog)
    regressors = {kind: regressors[kind].contiguous() for kind in KINDS}
    check_regressors(rows, endog, regressors)
    series = rows.outcomes.series
    kept = np.flatnonzero(rows.lengths)
    values: dict[str, Any] = {kind.values_field: regressors[kind].values for kind in KINDS}
    first, stop = rows.span
    arrays = PanelArrays(
        endog=endog,
        offsets=np.append(rows.offsets[kept], len(endog)),
        entry=rows.entry[kept],
        n_periods=stop,
        time=rows.time,
        **values,
    )
    index = PanelIndex(
        given_series=series,
        kept=kept,
        series=series if len(kept) == len(series) else series[kept],
        variables=list(variables),
        calendar=rows.calendar,
        form=rows.outcomes.form,
        first_period=first,
        entry=arrays.entry.copy(),
        missing=missing,
        **regressor_fields(regressors, lambda: rows.row_periods),
    )
    return Panel(arrays, index)


def regressor_fields(
    regressors: Mapping[Kind, Regressors], periods: Callable[[], np.ndarray]
) -> dict[str, Any]:
    """Return the regressors' names, and which are common to all series or 1, as index fields.

    `periods` gives the period of each row. To save memory, it is called only if needed.
    """
    fields: dict[str, Any] = {kind.names_field: list(regressors[kind].names) for kind in KINDS}
    is_one: dict[str, bool] = {}
    for kind in PERIOD_KINDS:
        columns = regressors[kind].by_name()
        fields[kind.common_field] = [_is_common(column, periods()) for _, column in columns]
        is_one |= {name: _is_one(column) for name, column in columns}
    fields["ones"] = [name for name, one in is_one.items() if one]
    return fields


def _is_one(column: np.ndarray) -> bool:
    return bool((column == 1).any() and ((column == 1) | np.isnan(column)).all())


def _is_common(column: np.ndarray, row_periods: np.ndarray) -> bool:
    """Return whether a regressor has the same value for all series in each period."""
    known = ~np.isnan(column)
    periods = row_periods[known] - row_periods.min()
    by_period = np.empty(periods.max(initial=0) + 1)
    by_period[periods] = column[known]
    return bool((by_period[periods] == column[known]).all())
