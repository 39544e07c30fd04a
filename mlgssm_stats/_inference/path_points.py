"""The points at which mean paths are wanted: their times, their regressors and their labels."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._panel import (
    Points,
    as_table,
    listed_times,
    listing,
    locate,
    points_at,
    show,
    time_labels,
    with_exog,
)
from .._prediction.filtered import Filtered
from .._prediction.regressor_curves import TIME, Abscissa
from .._prediction.requested import regressors_of, source_columns


class PathPoints(NamedTuple):
    labels: pd.Index
    times: np.ndarray | None  # None if the mean depends on time only through the regressors
    exog: (
        np.ndarray | None
    )  # (points, columns of ``mean_kinds``); None for each period's usual ones


def read_path_points(filtered: Filtered, exog: Any, at: Any, along: Abscissa) -> PathPoints | None:
    """Return the points that the user asks for, or None for all the periods of an even grid."""
    index = filtered.index
    if (table := as_table(at)) is not None:
        if not len(table):
            raise ValueError("at has no rows.")
        return _given(filtered, table.index, table, time_labels(index, table), exog)
    if at is not None:
        labels = listed_times(at).rename(index.calendar.name or "time")
        if not index.is_continuous and (periods := _in_sample(filtered, labels)) is not None:
            return PathPoints(labels, periods, None)
        if exog is not None or not set(source_columns(filtered, filtered.mean_kinds)) - {
            index.calendar.name
        }:
            return _given(filtered, labels, pd.DataFrame(index=range(len(labels))), labels, exog)
        _check_static(filtered)
        times = locate(index, labels)
        _, usual = filtered.regressors_along(TIME, times)
        _check_known(filtered, labels, usual[:, 1:])
        return PathPoints(labels, times, usual[:, 1:])
    if along is TIME and not index.is_continuous:
        return None

    _check_static(filtered)
    if along is TIME:
        usual = filtered.regressor_means
        labels = index.calendar.labels(usual[:, 0]).rename(index.calendar.name or "time")
        own = {index.calendar.name: labels}
    else:
        values, usual = filtered.regressors_along(along)
        labels = pd.Index(values, name=along.name)
        own = {along.name: labels}
    first, last = filtered.likelihood.summary.first_and_last
    times = usual[:, 0].clip(first, last)
    times = times if index.is_continuous else times.round().astype(np.int64)
    if exog is None:
        return PathPoints(labels, times, usual[:, 1:])
    own = {index.calendar.name: index.calendar.labels(times)} | own
    return PathPoints(labels, times, _exog(filtered, _points(times, None), exog, own))


def _in_sample(filtered: Filtered, labels: pd.Index) -> np.ndarray | None:
    """Return the periods of some times, or None unless all are periods of the sample."""
    try:
        periods = filtered.index.calendar.locate(labels)
    except ValueError:
        return None
    first, last = filtered.likelihood.summary.first_and_last
    return periods if first <= periods.min() <= periods.max() <= last else None


def _check_known(filtered: Filtered, labels: pd.Index, exog: np.ndarray) -> None:
    if np.isnan(exog).any():
        row, column = np.argwhere(np.isnan(exog))[0]
        names = [name for kind in filtered.mean_kinds for name in kind.names(filtered.index)]
        raise ValueError(
            f"The regressor {names[column]!r} is a function of time that the "
            f"model knows only at the data's times, and not at {show(labels[row])}. Give at as a "
            f"frame with the columns {listing(source_columns(filtered, filtered.mean_kinds))}."
        )


def _check_static(filtered: Filtered) -> None:
    if filtered.index.exog_names and not filtered.structure.regressors.given_names:
        raise ValueError(
            "With lags a regressor's effect persists, so the mean depends on its whole past and is "
            "no curve in its present value. Pass exog with a row for each period instead."
        )


def _given(
    filtered: Filtered, labels: pd.Index, table: pd.DataFrame, when: pd.Index | None, exog: Any
) -> PathPoints:
    """Return points whose regressors the user gives, in the columns of a table or in ``exog``."""
    _check_static(filtered)
    index, reason = filtered.index, filtered.structure.why_mean_needs_time
    if reason and when is None:
        raise ValueError(
            f"The mean depends on time, through {reason}, so at needs a column "
            f"{index.calendar.name or 'time'!r}. It has {listing(table.columns)}."
        )
    is_by_time = not (exog is None or isinstance(exog, Mapping))
    times = locate(index, when) if when is not None and (reason or is_by_time) else None
    points = _points(np.zeros(len(table)) if times is None else times, table)
    own = {} if when is None else {index.calendar.name: when}
    return PathPoints(labels, times if reason else None, _exog(filtered, points, exog, own))


def _points(times: np.ndarray, table: pd.DataFrame | None) -> Points:
    return points_at(np.zeros(len(times), dtype=np.int64), times, table)


def _exog(filtered: Filtered, points: Points, exog: Any, own: Mapping[Any, Any]) -> np.ndarray:
    table = with_exog(
        filtered.index, points, exog, source_columns(filtered, filtered.mean_kinds), own
    )
    return np.hstack(list(regressors_of(filtered, table, filtered.mean_kinds).values()))
