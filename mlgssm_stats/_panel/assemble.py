"""A panel from a table of outcomes and its regressors: a first one, a like one, a longer one."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.arrays import PanelArrays
from . import suspects
from .forms import Observations
from .index import PanelIndex
from .membership import read_membership, with_constant
from .messages import listing, show, warn
from .packing import AT_FIRST_VALUE, Rows, pack
from .regressors import Columns, align, as_names, match, name_columns
from .time.calendar import Calendar
from .time.grid import check_frequency, read_calendar
from .time.parse import are_years

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Panel:
    """The numbers of a panel, and the labels that go back on the results."""

    arrays: PanelArrays
    index: PanelIndex


class Inputs(NamedTuple):
    """The outcomes as a table, and the regressors as the user gave them."""

    table: Observations
    exog: Any = None
    exog_state: Any = None
    membership: Any = None


def first_panel(
    inputs: Inputs, freq: Any, calendar: Calendar | None, membership_constant: bool
) -> Panel:
    table, is_shard = inputs.table, calendar is not None
    if calendar is None:
        times = pd.RangeIndex(table.n_times) if table.times is None else table.times
        calendar, periods = read_calendar(times, freq)
    else:
        periods = _locate(table, calendar)
        if (outside := (periods < 0) | (periods >= calendar.n_periods)).any():
            raise ValueError(
                f"Period {calendar.show(periods[outside][0])} is outside the calendar, which runs "
                f"from {calendar.show(0)} to {calendar.show(calendar.n_periods - 1)}."
            )
    endog, rows = _pack_observed(table, calendar, periods)
    if not is_shard:
        _check_variables(endog, rows)
    exog = align(inputs.exog, rows, "exog")
    state = align(inputs.exog_state, rows, "exog_state")
    covariates = read_membership(inputs.membership, rows)
    membership = covariates.values, name_columns(covariates, "z", "exog_membership")
    if membership_constant:
        membership = with_constant(*membership)
    names = (
        _variable_names(table),
        name_columns(exog, "x", "exog"),
        name_columns(state, "u", "exog_state"),
        membership[1],
    )
    return _panel(rows, (endog, exog.values, state.values, membership[0]), names)


def like_panel(fitted: PanelIndex, inputs: Inputs) -> Panel:
    table = _with_variables_of(fitted, inputs.table)
    periods = _locate(table, fitted.calendar)
    if table.times is not None:
        check_frequency(fitted.calendar, table.times, periods)
    endog, rows = _pack_observed(table, fitted.calendar, periods)
    covariates = read_membership(inputs.membership, rows)
    values = (
        _in_order(fitted, table, endog),
        *_regressors_of(fitted, inputs, rows),
        match(covariates, fitted.membership_names, ["const"], "exog_membership"),
    )
    names = (fitted.variables, fitted.exog_names, fitted.state_names, fitted.membership_names)
    if table.form.columns is not None and len(fitted.variables) > 1:
        columns = table.form.columns[_variable_order(fitted, table)]
        rows = replace(rows, table=replace(table, form=replace(table.form, columns=columns)))
    panel = _panel(rows, values, names)
    # What the new series happen to hold says nothing of which regressors are constants.
    ones = [name for name in panel.index.ones if name in fitted.ones]
    return Panel(panel.arrays, replace(panel.index, ones=ones))


def longer_panel(panel: Panel, inputs: Inputs) -> Panel:
    old, fitted = panel.arrays, panel.index
    table = _with_variables_of(fitted, inputs.table)
    places = _places(fitted, table)
    table = replace(table, series=fitted.given_series[places])
    entry, lengths = np.zeros((2, len(fitted.given_series)), dtype=np.int64)
    entry[fitted.kept], lengths[fitted.kept] = old.entry, old.lengths
    starts = np.where(lengths > 0, entry + lengths, AT_FIRST_VALUE)[places]

    if _only_counted(table, fitted.calendar):
        table, periods = _after_the_end(table, starts, int((old.entry + old.lengths).max()))
    else:
        periods = _locate(table, fitted.calendar)
        check_frequency(fitted.calendar, table.times, periods)
    endog, rows = pack(table, fitted.calendar, periods, starts)
    new = (_in_order(fitted, table, endog), *_regressors_of(fitted, inputs, rows))

    returning = (lengths[places] == 0) & (rows.lengths > 0)
    if returning.any() and not (old.membership == 1).all():
        raise ValueError(
            f"Series {listing(table.series[returning])} was left out of the fit, so its "
            "exog_membership is not known. Pass it to apply instead."
        )
    entry[places[returning]] = rows.entry[returning]
    total = lengths.copy()
    total[places] += rows.lengths
    offsets = np.cumsum(total) - total
    old_rows = np.arange(len(old.endog)) + np.repeat(
        offsets[fitted.kept] - old.offsets[:-1], old.lengths
    )
    new_rows = np.arange(len(endog)) + np.repeat(
        (offsets + lengths)[places] - rows.offsets[:-1], rows.lengths
    )
    joined = []
    for before, after in zip((old.endog, old.exog, old.exog_state), new, strict=True):
        joined.append(np.empty((total.sum(), before.shape[1])))
        joined[-1][old_rows], joined[-1][new_rows] = before, after
    membership = old.membership.copy()
    if returning.any():
        membership = np.ones((np.count_nonzero(total), membership.shape[1]))

    calendar = replace(fitted.calendar, n_periods=max(old.n_periods, int(periods.max()) + 1))
    whole = replace(table, series=fitted.given_series, form=fitted.form)
    return _panel(
        Rows(whole, calendar, np.append(periods, fitted.first_period), entry, total),
        (*joined, membership),
        (fitted.variables, fitted.exog_names, fitted.state_names, fitted.membership_names),
    )


def _only_counted(table: Observations, calendar: Calendar) -> bool:
    """Whether the rows have no times, or only the numbers that pandas makes up for them."""
    if table.times is None:
        return True
    counts_too = calendar.scale.kind == "integer" and not are_years(calendar.labels(0))
    made_up = table.form.container != "long" and suspects.is_default(table.times)
    return made_up and not counts_too


def _locate(table: Observations, calendar: Calendar) -> np.ndarray:
    if _only_counted(table, calendar):
        return np.arange(table.n_times)
    periods = calendar.locate(table.times, exact=True)
    distance = np.maximum(-periods, periods - calendar.n_periods)
    if distance.max() > max(1000, 10 * (calendar.n_periods + len(periods))):
        raise ValueError(
            f"Period {calendar.show(periods[distance.argmax()])} lies {distance.max():,} periods "
            f"from the fitted data, which run from {calendar.show(0)} to "
            f"{calendar.show(calendar.n_periods - 1)}. Is it mistyped?"
        )
    return periods


def _after_the_end(
    table: Observations, starts: np.ndarray, end: int
) -> tuple[Observations, np.ndarray]:
    """Give periods to rows that have none: a wide table follows the panel, an item its series."""
    if table.form.container in ("wide", "levels"):
        return table, end + np.arange(table.n_times)
    table = table.as_rows()
    when = np.where(starts == AT_FIRST_VALUE, end, starts)[table.series_codes] + table.time_codes
    periods, codes = np.unique(when, return_inverse=True)
    return replace(table, times=None, time_codes=codes), periods


def _places(fitted: PanelIndex, table: Observations) -> np.ndarray:
    """Where each series of the table stands among those first given."""
    given, count = fitted.given_series, len(table.series)
    named_single = table.form.container == "single" and table.series.equals(table.form.columns)
    if len(given) == count == 1 and not (table.form.names_series and fitted.form.names_series):
        return np.zeros(1, dtype=np.intp)
    if table.form.names_series or named_single:
        places = given.get_indexer(table.series)
        if (places < 0).any():
            raise ValueError(
                f"Series {listing(table.series[places < 0])} is not in the fitted data, which have "
                f"{listing(given, 5)}. New series go to apply."
            )
        return places
    if count in (len(given), len(fitted.kept)):
        return np.arange(count) if count == len(given) else fitted.kept
    raise ValueError(
        f"endog has {count} series without names, but the fitted data have {len(given)}. Give "
        "them all, or name them in a DataFrame or dict."
    )


def _variable_names(table: Observations) -> list[str]:
    names, width = as_names(table.form.columns), table.values.shape[-1]
    if names is None:
        return ["y"] if width == 1 else [f"y{i + 1}" for i in range(width)]
    suspects.check_distinct(names, "The variables of endog")
    return names


def _with_variables_of(fitted: PanelIndex, table: Observations) -> Observations:
    """Read a flat table as one series, if the model has several variables or it has the one."""
    form, width = table.form, len(fitted.variables)
    if form.container != "wide" or (width == 1 and as_names(table.series) != fitted.variables):
        return table
    columns = table.series if form.is_pandas and not suspects.is_default(table.series) else None
    form = replace(form, container="single", columns=columns)
    return replace(table, values=table.values.T, series=pd.RangeIndex(1), form=form)


def _variable_order(fitted: PanelIndex, table: Observations) -> list[int]:
    """The table's column for each variable of the fit."""
    given, wanted = _variable_names(table), fitted.variables
    # The name of a lone Series may be that of the series.
    named = [
        form.columns is not None and not (form.item == "series" and form.container != "long")
        for form in (table.form, fitted.form)
    ]
    if set(given) == set(wanted):
        return [given.index(name) for name in wanted]
    if len(given) == len(wanted) and not all(named):
        return list(range(len(wanted)))
    raise ValueError(
        f"endog has the variables {listing(given)}, but the model was fitted to {listing(wanted)}."
    )


def _in_order(fitted: PanelIndex, table: Observations, endog: np.ndarray) -> np.ndarray:
    order = _variable_order(fitted, table)
    return endog if order == sorted(order) else np.ascontiguousarray(endog[:, order])


def _regressors_of(fitted: PanelIndex, inputs: Inputs, rows: Rows) -> list[np.ndarray]:
    return [
        match(align(data, rows, argument, names), names, fitted.ones, argument)
        for data, names, argument in (
            (inputs.exog, fitted.exog_names, "exog"),
            (inputs.exog_state, fitted.state_names, "exog_state"),
        )
    ]


def _pack_observed(
    table: Observations, calendar: Calendar, periods: np.ndarray
) -> tuple[np.ndarray, Rows]:
    endog, rows = pack(table, calendar, periods)
    if len(endog) == 0:
        raise ValueError("endog has no observed value: every cell is missing.")
    if not rows.lengths.all():
        empty = table.series[rows.lengths == 0]
        warn(f"{len(empty)} series with no observed value left out: {listing(empty, 20)}.")
    return endog, rows


def _check_variables(endog: np.ndarray, rows: Rows) -> None:
    """Refuse an empty variable; warn of traits of the series left among the outcomes."""
    if endog.shape[1] == 1:
        return
    names = pd.Index(_variable_names(rows.table))
    starts = rows.offsets[:-1][rows.lengths > 0]
    highest, lowest = np.fmax.reduceat(endog, starts), np.fmin.reduceat(endog, starts)
    if (empty := np.isnan(highest).all(axis=0)).any():
        raise ValueError(f"Variable {listing(names[empty])} of endog is never observed. Drop it.")
    varies = (highest > lowest).any(axis=0)
    if rows.table.form.is_pandas and varies.any() and not varies.all():
        warn(
            f"The columns {listing(names[~varies])} of endog never change within a series, yet are "
            "read as outcomes. Drop them, or name them in exog_membership."
        )


def _panel(rows: Rows, values: tuple[np.ndarray, ...], names: tuple[list[str], ...]) -> Panel:
    endog, exog, state, membership = (np.ascontiguousarray(part) for part in values)
    variables, exog_names, state_names, membership_names = map(list, names)
    regressors = Columns(exog, exog_names), Columns(state, state_names)
    if exog_names or state_names:
        _check_regressors(rows, endog, *regressors)
    kept = np.flatnonzero(rows.lengths)
    series, entry = rows.table.series, rows.entry[kept]
    offsets = np.append(rows.offsets[kept], len(endog))
    n_periods = max(rows.calendar.n_periods, int(rows.periods.max()) + 1)
    is_one = {
        name: (column == 1).any() and ((column == 1) | np.isnan(column)).all()
        for name, column in zip(exog_names + state_names, [*exog.T, *state.T], strict=True)
    }
    fitted = PanelIndex(
        given_series=series,
        kept=kept,
        series=series if len(kept) == len(series) else series[kept],
        variables=variables,
        exog_names=exog_names,
        state_names=state_names,
        membership_names=membership_names,
        common_exog=[_is_common(column, rows) for column in exog.T],
        common_state=[_is_common(column, rows) for column in state.T],
        ones=[name for name, one in is_one.items() if one],
        calendar=rows.calendar,
        form=rows.table.form,
        first_period=int(rows.periods.min()),
        entry=entry.copy(),
    )
    return Panel(PanelArrays(endog, exog, state, membership, offsets, entry, n_periods), fitted)


def _is_common(column: np.ndarray, rows: Rows) -> bool:
    known = ~np.isnan(column)
    periods = rows.row_periods[known] - rows.row_periods.min()
    by_period = np.empty(periods.max(initial=0) + 1)
    by_period[periods] = column[known]
    return bool((by_period[periods] == column[known]).all())


def _check_regressors(rows: Rows, endog: np.ndarray, exog: Columns, state: Columns) -> None:
    """Refuse regressors that are unknown where the likelihood needs them; tidy the others."""
    observed = ~np.isnan(endog).all(axis=1)
    last = np.zeros(len(rows.lengths), dtype=np.int64)
    np.maximum.at(last, rows.row_series[observed], np.flatnonzero(observed))
    number = np.arange(len(endog))
    moves_state = (number > rows.offsets[rows.row_series]) & (number <= last[rows.row_series])
    for columns, needed, argument, advice in (
        (exog, observed, "exog", "Fill it in, or set the outcome to NaN there."),
        (state, moves_state, "exog_state", "It moves the state in gaps too, so fill it in."),
    ):
        for name, column in zip(columns.names or [], columns.values.T, strict=True):
            if name == INTERCEPT and (column[~np.isnan(column)] == 1).all():
                column[:] = 1  # also in the periods that have no row
            unknown = ~np.isfinite(column)
            if (unknown & needed).any():
                row = int((unknown & needed).argmax())
                raise ValueError(
                    f"Column {show(name)} of {argument} is "
                    f"{'missing' if np.isnan(column[row]) else 'infinite'} for {rows.place(row)} "
                    f"({np.count_nonzero(unknown & needed)} such row(s) in all). {advice}"
                )
            column[unknown] = np.nan
    in_state = dict(zip(state.names or [], state.values.T, strict=True))
    for name, column in zip(exog.names or [], exog.values.T, strict=True):
        if name in in_state and (np.abs(column - in_state[name]) > 0).any():
            raise ValueError(
                f"exog and exog_state both have a column {show(name)}, with different values. "
                "Rename one, since future values are matched by name."
            )
