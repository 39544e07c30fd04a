"""Read ``at=``: the times for which a prediction is wanted, and the regressors at those times."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._data.arrays import ranges
from ..axis import PANDAS, as_index, is_unnamed_integers
from ..foreign import native, native_values
from ..form import ColumnKey
from ..index import PanelIndex
from ..lookup import find_key, key_values
from ..messages import listing, show


class Points(NamedTuple):
    """Pairs of a series and a time. They are grouped by series, and each series' times rise."""

    series: np.ndarray  # positions in the panel
    times: np.ndarray  # positions on its calendar or clock
    table: pd.DataFrame  # a row for each, with any columns that the user gave for it
    run: np.ndarray  # differs from one series to the next, even where a series is repeated

    def take(self, rows: np.ndarray) -> Points:
        return Points(self.series[rows], self.times[rows], self.table.iloc[rows], self.run[rows])

    @property
    def runs(self) -> tuple[np.ndarray, np.ndarray]:
        """The series in their order, and the number of points of each."""
        firsts = np.flatnonzero(np.diff(self.run, prepend=-1))
        return self.series[firsts], np.diff(firsts, append=len(self.series))

    def of_runs(self, places: np.ndarray) -> Points:
        """Return the points of the series at some places among the ``runs``, which may repeat."""
        counts = self.runs[1]
        chosen = self.take(ranges((counts.cumsum() - counts)[places], counts[places]))
        return chosen._replace(run=np.arange(len(places)).repeat(counts[places]))


def as_table(given: Any) -> pd.DataFrame | None:
    """Return ``at`` as a frame, or None if it holds only times."""
    given = native_values(given)
    if isinstance(given, pd.MultiIndex):
        return pd.DataFrame(index=given)
    if isinstance(given, Mapping):
        is_one_row = not any(map(pd.api.types.is_list_like, given.values()))
        return pd.DataFrame([given] if is_one_row else dict(given))
    return given if isinstance(given, pd.DataFrame) else None


def time_labels(fitted: PanelIndex, table: pd.DataFrame) -> pd.Index | None:
    """Return the times that a table has in a column or in its index, or None if it has none."""
    if (key := _time_key(fitted, table)) is not None:
        return key_values(table, key, "time")
    if table.index.nlevels == 2:
        return table.index.get_level_values(1)
    is_of_series = table.index.name is not None and table.index.name == _series_key(fitted, table)
    return None if is_of_series or is_unnamed_integers(table.index) else table.index


def _time_key(fitted: PanelIndex, table: pd.DataFrame) -> ColumnKey:
    return find_key(table, fitted.form.time, fitted.calendar.name, "time")


def _series_key(fitted: PanelIndex, table: pd.DataFrame) -> ColumnKey:
    return find_key(table, fitted.form.groups, fitted.series.name, "series")


def series_labels(fitted: PanelIndex, table: pd.DataFrame) -> pd.Index | None:
    """Return the series that a table has in a column or in its index, or None if it has none."""
    if (key := _series_key(fitted, table)) is not None:
        return key_values(table, key, "groups")
    return table.index.get_level_values(0) if table.index.nlevels == 2 else None


def listed_times(at: Any) -> pd.Index:
    labels = as_index(native_values(at) if np.ndim(at) < 2 else [])
    if not len(labels):
        raise ValueError("at must be a time, a list of times or a DataFrame, and not be empty.")
    return labels


def locate(fitted: PanelIndex, labels: pd.Index, argument: str = "at") -> np.ndarray:
    try:
        return fitted.calendar.locate(labels)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{argument}: {error}") from error


def read_points(fitted: PanelIndex, at: Any, chosen: np.ndarray | None) -> Points:
    """Read times for all the ``chosen`` series, or a long frame of series and times.

    None chooses all series, or those of the frame.
    """
    if isinstance(at, pd.Series) and _is_by_series(fitted, at.index):
        at = pd.MultiIndex.from_arrays([at.index, at], names=[None, None])
    table = as_table(at)
    if table is None:
        labels = listed_times(at)
        table = pd.DataFrame(index=range(len(labels)))
    elif (labels := time_labels(fitted, table)) is None or not len(table):
        raise ValueError(
            f"at needs rows with times, in a column {fitted.calendar.name or 'time'!r} or in its "
            f"index, but it has {len(table)} rows and the columns {listing(table.columns)}."
        )
    times, named = locate(fitted, labels), series_labels(fitted, table)
    if named is None:
        _check_spelling(fitted, table)
        order = np.arange(len(fitted.series)) if chosen is None else chosen
        rows = np.tile(np.argsort(times, kind="stable"), len(order))
        return points_at(order.repeat(len(table)), times[rows], table.iloc[rows])
    series = fitted.positions(named)
    order = pd.unique(series) if chosen is None else chosen
    if len(absent := np.setdiff1d(order, series)):
        raise ValueError(f"at has no row for series {listing(fitted.series[absent])}.")
    rank = pd.Index(order).get_indexer(series)
    return points_at(series, times, table).take(
        np.lexsort((times, rank))[np.count_nonzero(rank < 0) :]
    )


def _is_by_series(fitted: PanelIndex, index: pd.Index) -> bool:
    """Return whether an index is named like the series or, unless it numbers rows, holds some."""
    if index.name is not None:
        return bool(index.name == fitted.series.name)
    return not is_unnamed_integers(index) and bool(index.isin(fitted.series).all())


def _check_spelling(fitted: PanelIndex, table: pd.DataFrame) -> None:
    name = str(fitted.series.name)
    for column in table.columns:
        if str(column).strip().casefold() == name.casefold():
            raise ValueError(
                f"at has a column {column!r}, but the series are in {name!r}. Rename it."
            )


def points_at(series: np.ndarray, times: np.ndarray, table: pd.DataFrame | None = None) -> Points:
    table = pd.DataFrame(index=range(len(series))) if table is None else table
    return Points(series, times, table, series)


def columns_at(fitted: PanelIndex, points: Points, exog: Any, needed: list[str]) -> pd.DataFrame:
    """Return the ``needed`` columns at each point, from its table, its labels and ``exog``.

    Those that none of them has are left out.
    """
    own = {fitted.calendar.name: fitted.calendar.labels(points.times)}
    own[fitted.series.name] = fitted.series[points.series]
    return with_exog(fitted, points, exog, needed, own)


def with_exog(
    fitted: PanelIndex, points: Points, exog: Any, needed: list[str], own: Mapping[Any, Any]
) -> pd.DataFrame:
    """Return the ``needed`` columns from ``own``, from the points' table and from ``exog``."""
    found = {name: own[name] for name in needed if name in own} | _columns(points.table, needed)
    if exog is not None:
        if not needed:
            raise ValueError("exog was given, but the model has no regressors. Trends need none.")
        added = _columns(_aligned(fitted, points, exog, needed), needed)
        added = {name: values for name, values in added.items() if name not in own}
        if twice := sorted(added.keys() & found.keys()):
            raise ValueError(f"at and exog both have {listing(twice)}. Give each only once.")
        found |= added
    return pd.DataFrame(found, index=range(len(points.times)))


def _columns(table: pd.DataFrame, names: list[str]) -> dict[str, Any]:
    table = table.rename(columns=str)
    return {x: key_values(table, x, x).array for x in names if find_key(table, x) is not None}


def _aligned(fitted: PanelIndex, points: Points, exog: Any, needed: list[str]) -> pd.DataFrame:
    """Return a row of ``exog`` for each point, by whichever of series and time it has."""
    given = native(exog)
    if isinstance(given, pd.Series):
        given = given.to_frame(given.name if given.name is not None else needed[0])
    table = as_table(given) if isinstance(given, (Mapping, *PANDAS)) else None
    if table is None:
        raise ValueError(f"exog must be a DataFrame or a dict with the columns {listing(needed)}.")
    if isinstance(given, Mapping) and (unknown := [x for x in given if x not in needed]):
        raise ValueError(f"exog has {listing(unknown)}, but the regressors are {listing(needed)}.")
    if isinstance(given, Mapping) and fitted.calendar.name in given and len(table) == 1:
        raise ValueError(
            f"exog sets {fitted.calendar.name!r}, which is the time. Give times in at."
        )
    keys, wanted = [], []
    if (series := series_labels(fitted, table)) is not None:
        keys, wanted = [fitted.series.get_indexer(as_index(series))], [points.series]
    if (times := time_labels(fitted, table)) is not None:
        keys, wanted = [*keys, locate(fitted, times, "exog")], [*wanted, points.times]
    if not keys:
        if len(table) != 1:
            raise ValueError(
                f"exog has {len(table)} rows, but neither series nor times to match them by. Add "
                "such a column, or put the regressors in at, as further columns."
            )
        return table.iloc[np.zeros(len(points.times), dtype=int)]
    have, want = (pd.MultiIndex.from_arrays(parts) for parts in (keys, wanted))
    is_used = have.isin(want)
    have, table = have[is_used], table[is_used]
    if not have.is_unique:
        raise ValueError("exog has several rows for one series and time. Put them in at instead.")
    if (rows := have.get_indexer(want)).min() < 0:
        at = rows.argmin()
        raise ValueError(
            f"exog has no row for series {show(fitted.series[points.series[at]])} at "
            f"{fitted.calendar.show(points.times[at])}."
        )
    return table.iloc[rows]
