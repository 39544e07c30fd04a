"""Flatten, encode and check the labels along one axis of the user's data."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from .messages import listing, show

PANDAS = (pd.Series, pd.DataFrame)


def as_index(values: object) -> pd.Index:
    """Return one label or many as a flat, non-categorical pandas Index."""
    if not pd.api.types.is_list_like(values):
        values = [values]
    index = values if isinstance(values, pd.Index) else pd.Index(values, tupleize_cols=False)
    if isinstance(index, pd.CategoricalIndex):
        index = index.astype(object)
        with suppress(UnicodeEncodeError):  # pandas' type for text cannot hold every string
            index = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    return index.to_flat_index()


def as_names(columns: pd.Index | None) -> list[str] | None:
    return None if columns is None else [str(name) for name in columns]


def is_unnamed_integers(index: pd.Index) -> bool:
    """Return whether an index could be row numbers, even after dropping or shuffling rows."""
    return index.name is None and index.dtype.kind == "i"


def is_default(index: pd.Index) -> bool:
    """Return whether an index is pandas' default: unnamed, and running 0, 1, 2 and so on."""
    return is_unnamed_integers(index) and index.equals(pd.RangeIndex(len(index)))


def factorize(labels: pd.Index, sort: bool = False) -> tuple[np.ndarray, pd.Index]:
    """Return an integer code for each label, with -1 if it is missing, and the distinct labels."""
    codes, distinct = pd.factorize(labels)
    distinct = as_index(distinct).rename(labels.name)
    if not sort or distinct.is_monotonic_increasing:
        return codes, distinct
    try:
        order = distinct.argsort()
    except TypeError:  # labels of several types
        order = distinct.map(str).argsort()
    return np.append(np.argsort(order), -1)[codes], distinct[order]


def is_ordered(labels: object) -> bool:
    return isinstance(labels, pd.CategoricalIndex) and bool(labels.ordered)


def factorize_times(labels: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Return a code for each time and the distinct times, keeping any order of categories."""
    if not is_ordered(labels):
        return factorize(labels)
    codes, distinct = pd.factorize(labels)
    return codes, distinct.rename(labels.name)


def repeated(labels: pd.Index) -> pd.Index:
    """Return the labels that repeat an earlier label of an index."""
    # In pandas 2.2.0, a slice may wrongly deny that it is unique.
    return labels[:0] if labels.is_unique else labels[labels.duplicated()]


def has_each_once(labels: pd.Index, wanted: pd.Index) -> bool:
    """Return whether an index is unique and contains every wanted label, as reindexing needs."""
    return labels.nlevels == wanted.nlevels and labels.is_unique and bool(wanted.isin(labels).all())


def check_distinct(labels: pd.Index | Sequence[str], what: str) -> None:
    """Raise an error if any label is repeated."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels, tupleize_cols=False)
    if len(repeats := repeated(index)):
        raise ValueError(
            f"{what} must be distinct, but {show(repeats[0])} is repeated. Rename one."
        )


def check_stray_spaces(series: pd.Index) -> None:
    """Raise an error if two series' names differ only in leading or trailing spaces."""
    if series.inferred_type == "string":
        stripped = series.str.strip()
        if not stripped.is_unique:
            similar = series[stripped == stripped[stripped.duplicated()][0]]
            raise ValueError(
                f"The series {listing(similar)} differ only by spaces. Trim the names with "
                "str.strip()."
            )


def check_unlabelled_rows(
    unlabelled: np.ndarray, present: np.ndarray, argument: str, what: str
) -> None:
    """Raise an error if a row has values but no series or time label. Blank rows may lack one."""
    lost = unlabelled & present.reshape(len(unlabelled), -1).any(axis=1)
    if lost.any() or unlabelled.all():
        raise ValueError(
            f"Row {lost.argmax()} of {argument} (counting from 0) has no {what}. Fill it in or "
            "drop the row."
        )


def without_untimed_rows(data: pd.Series | pd.DataFrame, argument: str) -> pd.Series | pd.DataFrame:
    """Drop the rows whose time index is missing, after checking that they hold no values."""
    if not data.index.hasnans:
        return data
    untimed = data.index.isna()
    check_unlabelled_rows(untimed, np.asarray(data.notna()), argument, "time")
    return data[~untimed]
