"""The regressors of the periods to be forecast."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .form import Form
from .forms import PANDAS, Observations
from .index import PanelIndex
from .messages import listing, show
from .packing import Rows
from .regressors import align, match


def read_future(
    fitted: PanelIndex,
    table: Any,
    series: np.ndarray,
    start: np.ndarray,
    steps: np.ndarray,
    raw: list[str] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Future `exog` and `exog_state`, with `steps[i]` rows from `start[i]` for each `series[i]`.

    `raw` names the columns that errors ask for, if a formula makes the regressors from others.
    """
    names = list(dict.fromkeys(fitted.exog_names + fitted.state_names))
    if table is not None and not names:
        raise ValueError("exog was given, but the model has no regressors. Trends need none.")
    needed = [name for name in names if name not in fitted.ones]
    values = np.ones((int(np.sum(steps)), len(names)))
    if len(values) and (needed or table is not None):
        rows = _future_rows(fitted, np.asarray(series), np.asarray(start), np.asarray(steps))
        try:
            values = _read(table, rows, names, fitted.ones, _differing(fitted, series))
        except ValueError as error:
            advice = wanted(fitted, raw or needed or names, series, start, steps)
            raise ValueError(f"{error} {advice}") from error
    exog, state = (
        np.ascontiguousarray(values[:, [names.index(name) for name in part]])
        for part in (fitted.exog_names, fitted.state_names)
    )
    return exog, state


def _future_rows(
    fitted: PanelIndex, series: np.ndarray, start: np.ndarray, steps: np.ndarray
) -> Rows:
    codes = np.repeat(np.arange(len(series)), steps)
    when = np.arange(len(codes)) + (start - np.cumsum(steps) + steps)[codes]
    periods = np.arange(when.min(), when.max() + 1)
    container = "list" if fitted.form.container == "list" else "long"
    form = Form(container, "frame", groups=fitted.form.groups, time=fitted.form.time)
    values = np.zeros((len(codes), 0))
    table = Observations(values, fitted.series[series], None, form, codes, when - periods[0])
    return Rows(table, fitted.calendar, periods, start, steps, np.arange(len(codes)))


def _read(
    table: Any, rows: Rows, names: list[str], ones: list[str], differing: list[str]
) -> np.ndarray:
    if table is None:
        raise ValueError("The model has regressors, so a forecast needs their future values.")
    # A constant that is given by name counts, whatever its value; an array may leave it out.
    needed = [name for name in names if name not in ones]
    by_name = isinstance(table, (Mapping, *PANDAS))
    columns = align(table, rows, "exog", names if by_name or not needed else needed)
    values = match(columns, names, ones, "exog")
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


def _differing(fitted: PanelIndex, series: np.ndarray) -> list[str]:
    """The regressors that need a value for each series."""
    names, common = fitted.exog_names + fitted.state_names, fitted.common_exog + fitted.common_state
    differing = [name for name, same in zip(names, common, strict=True) if not same]
    return differing if len(series) > 1 else []


def wanted(
    fitted: PanelIndex, names: list[str], series: np.ndarray, start: np.ndarray, steps: np.ndarray
) -> str:
    """A sentence on the table that a forecast needs."""
    first, stop = np.min(start), np.max(np.add(start, steps))
    if _differing(fitted, series):
        count, index = np.sum(steps), f"(series, time), for {len(series)} series"
    else:
        count, index = stop - first, "time"
    return (
        f"Pass as exog a frame of shape ({count}, {len(names)}), with the columns "
        f"{listing(names)}, indexed by {index} from {fitted.calendar.show(first)} to "
        f"{fitted.calendar.show(stop - 1)}."
    )
