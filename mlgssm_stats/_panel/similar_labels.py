"""Detect one series that inconsistent labels have split in two."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable

import pandas as pd

from .messages import warn

_INVISIBLE = re.compile(r"[\s\x00-\x1f\u00ad\u200b-\u200f\u2060\ufeff]+")
_WHOLE = re.compile(r"0*(\d+?)(\.0*)?")


def warn_of_similar_labels(series: pd.Index) -> None:
    """Warn of two series whose labels differ only in spaces, case, type or Unicode form."""
    if series.dtype.kind != "O" or isinstance(series, (pd.PeriodIndex, pd.IntervalIndex)):
        return
    labels = series.tolist()
    keys = [_comparison_key(label) for label in labels]
    if len(set(keys)) < len(keys):
        # This is not an error, since tickers, for example, may differ in nothing but case.
        second = int(pd.Index(keys, tupleize_cols=False).duplicated().argmax())
        first = keys.index(keys[second])
        warn(
            f"{labels[first]!a} and {labels[second]!a} are read as two series, but differ only in "
            "spaces, case, type or Unicode form. If they are one, tidy the labels, as with "
            f"{_how_to_join(labels[first], labels[second])}."
        )
    elif isinstance(labels[0], tuple):
        _check_blank_parts(labels, keys)


def _how_to_join(first: Hashable, second: Hashable) -> str:
    """Return the text of a pandas call that would make two similar labels equal."""
    pairs = [(first, second)]
    if isinstance(first, tuple) and isinstance(second, tuple):
        pairs = list(zip(first, second, strict=True))
    if all(_tidied(one) == _tidied(other) for one, other in pairs):
        return ".astype(str).str.normalize('NFKC').str.strip().str.casefold()"
    changes = {other: one for one, other in pairs if repr(one) != repr(other)}
    return f".replace({changes!a})"


def _tidied(label: Hashable) -> str:
    return unicodedata.normalize("NFKC", str(label)).strip().casefold()


def _comparison_key(label: Hashable) -> Hashable:
    """Return a label as text without case, invisible characters or padding zeros; None if blank."""
    if isinstance(label, tuple):
        return tuple(map(_comparison_key, label))
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if not isinstance(label, str) and pd.isna(label):
        return None
    text = str(label)
    if not (text.isascii() and text.isalnum()):
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    whole = text[:1].isdigit() and _WHOLE.fullmatch(text)
    return whole[1] if whole else text.casefold() or None


def _check_blank_parts(labels: list[Hashable], keys: list[Hashable]) -> None:
    """Warn of a series whose multi-column label has a blank part and otherwise matches another."""
    parts = pd.DataFrame([key if isinstance(key, tuple) else (key,) for key in keys])
    blank = parts.isna()
    for _, pattern in blank[blank.any(axis=1)].drop_duplicates().iterrows():
        is_partial = (blank == pattern).all(axis=1)
        shares_the_rest = (
            parts.loc[:, ~pattern].duplicated(keep=False) if not pattern.all() else True
        )
        if (suspects := is_partial & shares_the_rest).any():
            warn(
                f"{labels[suspects.argmax()]!a} is read as a series of its own, though part of its "
                "label is missing. If its rows belong to another, fill that part in."
            )
            return
