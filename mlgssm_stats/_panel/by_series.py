"""Read, check and apply the options with one value per series: labels, weights and groups."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._common.data_types import Key
from .._common.wording import clusters_named
from .._data.arrays import UNKNOWN
from .._data.store import PanelStore
from .axis import PANDAS, as_index, is_unnamed_integers
from .foreign import native_values
from .index import PanelIndex
from .lookup import is_long, key_names, key_values
from .messages import LONG_LIST, SHORT_LIST, listing, show, warn
from .stages.keys import row_keys

_ROUNDING_ERROR = 1e-12  # relative: a weight that was computed row by row may differ by this
_MOST_CLUSTERS = 2**31
_LARGEST_WEIGHT = 1e290  # leaves room for the log-likelihood that it multiplies
_LEAST_WEIGHT = 1e-290


def series_values_from_rows(data: Any, groups: Key, time: Key, value: Any, argument: str) -> Any:
    """Turn an option given for each row of long data, or as a column name, into a Series.

    The result is indexed by series. An option in any other form is returned as it is.
    """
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
    if not _is_given_by_row(data, series, value, argument):
        return value
    if isinstance(value, pd.Series) and not value.index.equals(getattr(data, "index", value.index)):
        value = value.reindex(data.index)
    pairs = pd.DataFrame({"series": series, "value": key_values(data, value, argument)})
    pairs = pairs[pairs["series"].notna()].drop_duplicates()
    return pd.Series(pairs["value"].to_numpy(), as_index(pairs["series"]).rename("series"))


def _is_given_by_row(data: Any, series: pd.Index, value: Any, argument: str) -> bool:
    """Return whether an option has a value for each row of long data, not for each series.

    ``series`` holds each row's series. Raise an error if an integer index could mean either.
    """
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
    """Return whether a Series equals the data's column of that name in the rows they share."""
    if not _names_a_column(data, value) or value.index.names != data.index.names:
        return False
    column = data[value.name]  # the name is not enough: a transformed column keeps it
    if value.index.equals(data.index) or not (value.index.is_unique and data.index.is_unique):
        return value.equals(column)
    rows = data.index.intersection(value.index)
    return len(rows) > 0 and value.loc[rows].equals(column.loc[rows])


def series_option_columns(
    data: Any, groups: Key, time: Key, values: Collection[Any], regressors: Collection[Any]
) -> list[str]:
    """Return the data's columns that hold per-series options and are not keys or regressors."""
    names = [value for value in values if isinstance(value, str)]
    names += [str(v.name) for v in values if isinstance(v, pd.Series) and _is_a_column(data, v)]
    in_use = key_names(data, groups, time)
    for given in regressors:
        if isinstance(given, str):
            in_use.append(given)
        elif isinstance(given, (list, tuple, pd.Index)):
            in_use += key_names(data, list(given))
    return [name for name in names if name in getattr(data, "columns", ()) and name not in in_use]


def with_series_options(
    index: PanelIndex, known_labels: Any, series_weights: Any, columns: Collection[str]
) -> PanelIndex:
    """Return the panel index with known labels, weights and their source columns recorded."""
    return replace(
        index,
        known_labels=_read_labels(index, known_labels, "known_labels"),
        series_weights=_read_weights(index, series_weights),
        option_columns=list(columns),
    )


def labelled_and_weighted(store: PanelStore, index: PanelIndex) -> PanelStore:
    """Return the data with any known labels and series weights attached to their series."""
    if index.known_labels is not None:
        store = store.with_labels(kept_labels(index))
    return store if index.series_weights is None else store.with_weights(kept_weights(index))


def in_one_cluster(index: PanelIndex) -> PanelIndex:
    """Return the panel index for a model with one cluster, in which every known label is 0."""
    if index.known_labels is None:
        return index
    return replace(index, known_labels=np.minimum(index.known_labels, 0))


def warn_of_lost_options(old: PanelIndex, new: PanelIndex) -> None:
    for name in ("known_labels", "series_weights"):
        if getattr(old, name) is not None and getattr(new, name) is None:
            warn(
                f"The refit has no {name}, since those belong to the series of the first fit. To "
                f"use some, build a model with {name}, and pass start_params=results.params to fit."
            )


def _read_labels(index: PanelIndex, given: Any, argument: str) -> np.ndarray | None:
    """Return each series' given cluster number or ``UNKNOWN``, or None if no series has one."""
    if given is None:
        return None
    values = _as_floats(index, given, argument).dropna()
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
    """Raise an error if a series is given a cluster number that the model does not have."""
    advice = f"With k_clusters={k_clusters} the clusters are 0 to {k_clusters - 1}."
    _refuse(pd.Series(labels, index.given_series), labels >= k_clusters, argument, advice)


def read_start_labels(index: PanelIndex, given: Any, k_clusters: int) -> np.ndarray:
    """Return the starting cluster of each series of positive weight, with known labels added."""
    labels, known = _read_labels(index, given, "start_labels"), given_labels(index)
    if labels is None:
        raise ValueError("start_labels gives no series a cluster.")
    check_labels(index, labels, k_clusters, "start_labels")
    if (differs := (labels != known) & (labels != UNKNOWN) & (known != UNKNOWN)).any():
        raise ValueError(
            f"start_labels puts series {listing(index.given_series[differs])} in another "
            "cluster than known_labels does."
        )
    labels = np.maximum(labels, known)[index.kept][kept_weights(index) > 0]
    if (empty := ~np.isin(np.arange(k_clusters), labels)).any():
        raise ValueError(
            f"start_labels has no series for {clusters_named(empty)}. Each cluster needs some to "
            "start from."
        )
    return labels


def _read_weights(index: PanelIndex, given: Any) -> np.ndarray | None:
    """Return the checked weight of each series in the user's data, with NaN where none is given."""
    if given is None:
        return None
    argument = "series_weights"
    values = _as_floats(index, given, argument)
    is_present = index.given_series.get_indexer(values.index) >= 0
    # Weights of extra series are ignored, but unnamed integers are likelier to be row numbers.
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
    size = np.fmax.reduce(weights, initial=0)
    if size and not _LEAST_WEIGHT <= size <= _LARGEST_WEIGHT:
        raise ValueError(
            f"The largest of the series_weights is {size:.1e}, but double precision needs it "
            f"between {_LEAST_WEIGHT:.0e} and {_LARGEST_WEIGHT:.0e}. Rescale them."
        )
    return weights


def check_weightless_periods(
    index: PanelIndex, whole: PanelStore, counted: PanelStore, n_effects: int
) -> None:
    """Refuse any of ``n_effects`` time effects whose period has only series of weight 0."""
    is_alone = (whole.observed_by_period() > 0) & (counted.observed_by_period() == 0)
    if len(periods := np.flatnonzero(is_alone[:n_effects].any(axis=1))):
        raise ValueError(
            f"At the time {listing(index.calendar.labels(periods))}, an outcome is "
            "observed only in series whose series_weights are 0, so no time effect can be "
            "estimated to judge them by. Drop those series, or blank their values there."
        )


def read_groups(index: PanelIndex, given: Any, argument: str) -> pd.Series:
    """Return an integer code for the group of each series whose weight is not zero."""
    cells = _as_series(index, given, argument).dropna()
    cells = cells[index.given_series.get_indexer(cells.index) >= 0]
    codes = pd.Series(pd.factorize(cells)[0], cells.index, dtype=float)
    groups = pd.Series(_for_each_series(index, codes, argument)[index.kept], index.series)
    groups = groups[kept_weights(index) > 0]
    if groups.isna().any():
        raise ValueError(
            f"{argument} is missing for series {listing(groups.index[groups.isna()])}. Give every "
            "series a group."
        )
    return pd.Series(pd.factorize(groups)[0], groups.index, name="group")


def given_labels(index: PanelIndex) -> np.ndarray:
    """Return the known cluster of each of the user's series, or ``UNKNOWN``."""
    labels = index.known_labels
    return np.broadcast_to(UNKNOWN, len(index.given_series)) if labels is None else labels


def kept_labels(index: PanelIndex) -> np.ndarray:
    return given_labels(index)[index.kept]


def fewest_clusters(index: PanelIndex) -> int:
    """Return the least number of clusters that the known labels allow."""
    return max(int(given_labels(index).max()) + 1, 1)


def kept_weights(index: PanelIndex) -> np.ndarray:
    """Return the weights of the series that were not left out, which are 1 by default."""
    if index.series_weights is None:
        return np.broadcast_to(1.0, len(index.kept))
    weights = index.series_weights[index.kept]
    if np.isnan(weights).any():
        raise ValueError(
            f"series_weights is missing for series {listing(index.series[np.isnan(weights)])}. "
            "Fill it in, with 0 for a series that is not to count."
        )
    if not weights.any():
        raise ValueError("series_weights is 0 for every series, so there is nothing to fit.")
    return weights


def _as_series(index: PanelIndex, given: Any, argument: str) -> pd.Series:
    """Return a per-series option in any form as a Series indexed by series, which may repeat."""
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


def _as_floats(index: PanelIndex, given: Any, argument: str) -> pd.Series:
    """Return a per-series option as floats indexed by series, refusing values that are text."""
    cells = _as_series(index, given, argument)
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
    """Label an array that has one value for each series with the names of those series."""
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
    """Return one value for each series, NaN if it has none, refusing values that conflict."""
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
    """Raise an error that names the first flagged value and its series, if any is flagged."""
    faulty = values[np.asarray(flags)]
    if len(faulty):
        others = faulty.index.unique()[1:]
        also = f" (see also series {listing(others)})" if len(others) else ""
        raise ValueError(
            f"{argument} is {show(faulty.iloc[0])} for series {show(faulty.index[0])}{also}. "
            + advice
        )
