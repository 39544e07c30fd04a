"""Options with one value for each series: its known cluster, its first one, and its weight."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.data_types import Key
from .._data.arrays import UNKNOWN
from .axis import PANDAS, as_index, is_unnamed_integers
from .foreign import native_values
from .index import PanelIndex
from .lookup import is_long, key_names, key_values
from .messages import LONG_LIST, SHORT_LIST, listing, show
from .stages.keys import row_keys

_ROUNDING_ERROR = 1e-12  # relative: a weight that was computed row by row may differ by this
_MOST_CLUSTERS = 2**31


def series_values_from_rows(data: Any, groups: Key, time: Key, value: Any, argument: str) -> Any:
    """A column of long data, by name or as it is, indexed by series. Anything else is kept."""
    is_table = isinstance(data, (*PANDAS, np.ndarray))
    has_rows = is_table and is_long(data, groups, time)
    value = native_values(value)
    if isinstance(value, str) and not (has_rows and isinstance(data, PANDAS)):
        raise ValueError(
            f"{argument}={value!r} names a column, which only long data in a DataFrame have. Pass "
            "a Series that is indexed by series."
        )
    if not has_rows or value is None:
        return value
    series = as_index(row_keys(data, groups, time)[0])
    if not _has_a_value_a_row(data, series, value, argument):
        return value
    if isinstance(value, pd.Series) and not value.index.equals(getattr(data, "index", value.index)):
        value = value.reindex(data.index)
    pairs = pd.DataFrame({"series": series, "value": key_values(data, value, argument)})
    pairs = pairs[pairs["series"].notna()].drop_duplicates()
    return pd.Series(pairs["value"].to_numpy(), as_index(pairs["series"]).rename("series"))


def _has_a_value_a_row(data: Any, series: pd.Index, value: Any, argument: str) -> bool:
    """``series`` is that of each row. Where both are numbered, an index could be of either."""
    if isinstance(value, str):
        return True
    if not (isinstance(value, pd.Series) and isinstance(data, PANDAS)):
        return isinstance(
            value, (list, np.ndarray, pd.Series, pd.api.extensions.ExtensionArray)
        ) and len(value) == len(data)
    given, rows = value.index, data.index
    if given.equals(rows):
        return True
    if not (given.is_unique and rows.is_unique and given.names == rows.names):
        return False
    if _is_a_column(data, value) or (len(rows) > series.nunique() and rows.isin(given).all()):
        return True
    could_be_both = given.isin(series).all() and given.isin(rows).all()
    if not (could_be_both and _names_a_column(data, value) and len(given) < series.nunique()):
        return False
    raise ValueError(
        f"The index of {argument} ({listing(given, SHORT_LIST)}) could be of rows or of series. "
        f"For series pass {argument}.to_dict(); for rows, {argument}.reindex(data.index)."
    )


def _names_a_column(data: Any, value: pd.Series) -> bool:
    return isinstance(data, pd.DataFrame) and value.name in data.columns


def _is_a_column(data: Any, value: pd.Series) -> bool:
    """In the rows that both have. What is computed from a column keeps its name, and is not it."""
    if not _names_a_column(data, value) or value.index.names != data.index.names:
        return False
    column = data[value.name]
    if value.index.equals(data.index) or not (value.index.is_unique and data.index.is_unique):
        return value.equals(column)
    rows = data.index.intersection(value.index)
    return len(rows) > 0 and value.loc[rows].equals(column.loc[rows])


def series_option_columns(
    data: Any, groups: Key, time: Key, values: Collection[Any], regressors: Collection[Any]
) -> list[str]:
    """The columns that these options stand for, but for those that have another use too."""
    names = [value for value in values if isinstance(value, str)]
    names += [str(v.name) for v in values if isinstance(v, pd.Series) and _is_a_column(data, v)]
    in_use = key_names(data, groups, time)
    for given in regressors:
        in_use += [given] if isinstance(given, str) else key_names(data, _as_list(given))
    return [name for name in names if name in getattr(data, "columns", ()) and name not in in_use]


def _as_list(given: Any) -> list[Any] | None:
    return list(given) if isinstance(given, (list, tuple, pd.Index)) else None


def with_series_options(
    index: PanelIndex, known_labels: Any, series_weights: Any, columns: Collection[str]
) -> PanelIndex:
    """The index with these options read. They came from the data's ``columns``, if any."""
    return replace(
        index,
        known_labels=read_labels(index, known_labels, "known_labels"),
        series_weights=_read_weights(index, series_weights),
        option_columns=list(columns),
    )


def read_labels(index: PanelIndex, given: Any, argument: str) -> np.ndarray | None:
    """A cluster or ``UNKNOWN`` for each of the series as given; None if none has a label."""
    if given is None:
        return None
    values = _numbers(index, given, argument).dropna()
    if len(unknown := values.index[index.given_series.get_indexer(values.index) < 0]):
        raise ValueError(
            f"{argument} has a label for series {listing(unknown.unique())}, which is not in the "
            f"data. The series are {listing(index.given_series)}."
        )
    is_cluster = (values >= 0) & (values == values.round()) & (values < _MOST_CLUSTERS)
    _refuse(
        values,
        ~is_cluster,
        argument,
        "Clusters are numbered 0, 1, and so on. Where one is not known, leave it out or use NaN.",
    )
    labels = _for_each_series(index, values, argument)
    return np.nan_to_num(labels, nan=UNKNOWN).astype(np.int64) if len(values) else None


def check_labels(index: PanelIndex, labels: np.ndarray, k_clusters: int, argument: str) -> None:
    advice = f"With k_clusters={k_clusters} the clusters are 0 to {k_clusters - 1}."
    _refuse(pd.Series(labels, index.given_series), labels >= k_clusters, argument, advice)


def _read_weights(index: PanelIndex, given: Any) -> np.ndarray | None:
    """For each of the series as given; NaN for one that was left out and has none."""
    if given is None:
        return None
    argument = "series_weights"
    values = _numbers(index, given, argument)
    is_present = index.given_series.get_indexer(values.index) >= 0
    # A table of more series may serve, but so many plain numbers are likelier to be those of rows.
    if isinstance(given, pd.Series) and is_unnamed_integers(given.index) and not is_present.all():
        raise ValueError(
            f"{argument} has a weight for {listing(values.index[~is_present], SHORT_LIST)}, which "
            "is no series of the data. If its index does hold series, give that index a name."
        )
    values = values[is_present]
    _refuse(
        values, (values < 0) | np.isinf(values), argument, "Weights are finite, and at least 0."
    )
    weights = _for_each_series(index, values.dropna(), argument)
    weights[index.given_series.get_indexer(values.index[values.isna()])] = np.nan
    return weights


def read_groups(index: PanelIndex, given: Any, argument: str) -> pd.Series:
    """Number the groups, which may have any labels, of the series whose weight is not zero."""
    cells = _cells(index, given, argument).dropna()
    cells = cells[index.given_series.get_indexer(cells.index) >= 0]
    codes = pd.Series(pd.factorize(cells)[0], cells.index, dtype=float)
    groups = pd.Series(_for_each_series(index, codes, argument)[index.kept], index.series)
    if (weights := kept_weights(index)) is not None:
        groups = groups[weights > 0]
    if groups.isna().any():
        raise ValueError(
            f"{argument} is missing for series {listing(groups.index[groups.isna()])}. Give every "
            "series a group."
        )
    return pd.Series(pd.factorize(groups)[0], groups.index, name="group")


def kept_labels(index: PanelIndex) -> np.ndarray | None:
    """The known labels of the series that are in the arrays."""
    return None if index.known_labels is None else index.known_labels[index.kept]


def kept_weights(index: PanelIndex) -> np.ndarray | None:
    """The weights of the series that are in the arrays."""
    if index.series_weights is None:
        return None
    weights = index.series_weights[index.kept]
    if np.isnan(weights).any():
        raise ValueError(
            f"series_weights is missing for series {listing(index.series[np.isnan(weights)])}. "
            "Fill it in, with 0 for a series that is not to count."
        )
    if not weights.any():
        raise ValueError("series_weights is 0 for every series, so there is nothing to fit.")
    return weights


def _cells(index: PanelIndex, given: Any, argument: str) -> pd.Series:
    """The values as they were given, indexed by series, which may repeat."""
    given = native_values(given)
    if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
        given = given.iloc[:, 0]
    if isinstance(given, Mapping):
        given = pd.Series(list(given.values()), as_index(list(given)), dtype=object)
    if not isinstance(given, pd.Series):
        given = _by_position(index, given, argument)
    series = given.index
    if series.nlevels > 1 and not isinstance(index.given_series[0], tuple):
        series = series.get_level_values(0)
    return pd.Series(given.to_numpy(dtype=object), as_index(series))


def _numbers(index: PanelIndex, given: Any, argument: str) -> pd.Series:
    """Floats indexed by series, which may repeat."""
    cells = _cells(index, given, argument)
    values = pd.to_numeric(cells.where(cells.notna(), np.nan), errors="coerce")
    is_name = values.isna() & cells.notna()
    advice = "It must be a number."
    if argument != "series_weights" and is_name.any():
        numbers = {name: k for k, name in enumerate(cells.dropna().unique()[:LONG_LIST])}
        advice += (
            " Replace each name by the number of its cluster, and keep the series beside it: for a "
            f"Series or a column, use .map({numbers})."
        )
    _refuse(cells, is_name, argument, advice)
    return values.astype(float)


def _by_position(index: PanelIndex, given: Any, argument: str) -> pd.Series:
    if isinstance(given, str) or np.ndim(given) != 1:
        raise TypeError(
            f"{argument} must have one value for each series: a Series or a dict by their names, "
            f"or an array in their order, not {show(given) if np.isscalar(given) else 'a table'}."
        )
    if np.ma.isMaskedArray(given):
        given = np.ma.filled(given.astype(float), np.nan)
    for series in (index.given_series, index.series):
        if len(given) == len(series):
            return pd.Series(list(given), series, dtype=object)
    raise ValueError(
        f"{argument} has {len(given)} values, but needs one a series: {len(index.given_series)}."
    )


def _for_each_series(index: PanelIndex, values: pd.Series, argument: str) -> np.ndarray:
    places = index.given_series.get_indexer(values.index)
    result = np.full(len(index.given_series), np.nan)
    result[places] = values
    varies = ~np.isclose(values, result[places], rtol=_ROUNDING_ERROR, atol=0)
    if varies.any():
        raise ValueError(
            f"{argument} changes within series {listing(values.index[varies].unique())}. Give each "
            "series one value."
        )
    return result


def _refuse(values: pd.Series, flags: Any, argument: str, advice: str) -> None:
    faulty = values[np.asarray(flags)]
    if len(faulty):
        others = faulty.index.unique()[1:]
        also = f" (see also series {listing(others)})" if len(others) else ""
        raise ValueError(
            f"{argument} is {show(faulty.iloc[0])} for series {show(faulty.index[0])}{also}. "
            + advice
        )
