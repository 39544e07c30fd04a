"""Read the regressors of the periods to be forecast."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._data.arrays import ranges
from ..axis import PANDAS
from ..form import Container, Form
from ..index import PanelIndex
from ..messages import listing, show
from ..records import Observations, Rows
from ..regressors.align import align
from ..regressors.checks import check_allowed
from ..regressors.columns import match
from ..regressors.kinds import PERIOD_KINDS, period_names

NOT_GIVEN = "The model has regressors, so a forecast needs their future values."


def read_future(
    fitted: PanelIndex,
    table: object,
    series: np.ndarray,
    start: np.ndarray,
    steps: np.ndarray,
    raw: list[str] | None = None,
) -> dict[str, np.ndarray]:
    """Read the future regressors of a forecast, as arrays keyed by their `PanelArrays` field.

    Series `series[i]` gets `steps[i]` rows from period `start[i]`. If a formula makes the
    regressors, `raw` names the source columns that error messages ask for.
    """
    names = list(dict.fromkeys(period_names(fitted)))
    if table is not None and not names:
        raise ValueError("exog was given, but the model has no regressors. Trends need none.")
    needed = [name for name in names if name not in fitted.ones]
    values = np.ones((int(np.sum(steps)), len(names)))
    if len(values) and (needed or table is not None):
        rows = _future_rows(fitted, np.asarray(series), np.asarray(start), np.asarray(steps))
        try:
            values = _read(table, rows, names, fitted.ones, _series_specific(fitted, series))
        except ValueError as error:
            advice = table_advice(fitted, raw or needed or names, series, start, steps)
            raise ValueError(f"{str(error).rstrip('.')}. {advice}") from error
        for kind in PERIOD_KINDS:
            for name in kind.names(fitted):
                check_allowed(kind, name, values[:, names.index(name)], rows.place)
    places = {kind: [names.index(name) for name in kind.names(fitted)] for kind in PERIOD_KINDS}
    return {kind.values_field: np.ascontiguousarray(values[:, at]) for kind, at in places.items()}


def _future_rows(
    fitted: PanelIndex, series: np.ndarray, start: np.ndarray, steps: np.ndarray
) -> Rows:
    """Return the row layout of the forecast periods, to which future regressors are aligned."""
    codes = np.repeat(np.arange(len(series)), steps)
    when = ranges(start, steps)
    periods = np.arange(when.min(), when.max() + 1)
    container: Container = "list" if fitted.form.container == "list" else "long"
    form = Form(container, "frame", groups=fitted.form.groups, time=fitted.form.time)
    values = np.zeros((len(codes), 0))
    outcomes = Observations(values, fitted.series[series], None, form, codes, when - periods[0])
    return Rows(outcomes, fitted.calendar, periods, start, steps, np.arange(len(codes)))


def _read(
    table: object, rows: Rows, names: list[str], ones: list[str], differing: list[str]
) -> np.ndarray:
    """Align a table of future regressors with the forecast rows, and check that it is complete."""
    if table is None:
        raise ValueError(NOT_GIVEN)
    # A constant that is given by name counts, whatever its value; an array may leave it out.
    needed = [name for name in names if name not in ones]
    by_name = isinstance(table, (Mapping, *PANDAS))
    columns = align(table, rows, "exog", names if by_name or not needed else needed)
    values = match(columns, names, ones, "exog").values
    if columns.shared and differing:
        raise ValueError(
            f"exog has one value a period for all series, but {listing(differing)} differs by "
            "series."
        )
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise ValueError(
            f"exog has no finite value of {show(names[column])} for {rows.place(row)}."
        )
    return values


def _series_specific(fitted: PanelIndex, series: np.ndarray) -> list[str]:
    """Return the names of the regressors whose future values must be given for each series."""
    if len(series) <= 1:
        return []
    differing = (
        name
        for kind in PERIOD_KINDS
        for name, common in zip(kind.names(fitted), kind.common(fitted), strict=True)
        if not common
    )
    return list(dict.fromkeys(differing))


def table_advice(
    fitted: PanelIndex, names: list[str], series: np.ndarray, start: np.ndarray, steps: np.ndarray
) -> str:
    """Return a sentence that describes the table of future regressors that a forecast needs."""
    first = np.min(start)
    stop = np.max(np.add(start, steps))
    if _series_specific(fitted, series):
        count = np.sum(steps)
        index = f"(series, time), for {len(series)} series"
    else:
        count = stop - first
        index = "time"
    return (
        f"Pass as exog a frame of shape ({count}, {len(names)}), with the columns "
        f"{listing(names)}, indexed by {index} from {fitted.calendar.show(first)} to "
        f"{fitted.calendar.show(stop - 1)}."
    )
