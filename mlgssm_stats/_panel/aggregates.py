"""Find a series that is the total or the mean of the others, as published tables often have."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .messages import listing, show, warn
from .records import Rows

_WORDS = "total|totals|subtotal|sum|average|avg|mean|median|overall|aggregate|all|world"
_NAME = re.compile(
    rf"(grand |sub-)?({_WORDS})|(total|all)[ ,:_].*|.*[ _(](total|subtotal|average)\)?", re.I
)
_TICKERS = ("ALL", "SUM", "AVG")
_MOST_NAMED = 1 / 3  # of the series; more are named for what they measure
_MOST_SERIES = 20_000  # in a larger panel, the check would cost more than it is worth
_PERIODS = 50  # the last of them are compared
_VARIABLES = 3  # and the first of these
_FEWEST_PERIODS = 4
_FEWEST_SERIES = 3
_MOST_LEVELS = 3  # of totals and subtotals
_CLOSE = 0.05  # beside the next closest series; this leaves room for rounding
_OWN_CHANGES = 0.5  # so that a flat series is not taken for a mean that hardly moves
_ROUNDING = 1e-9  # relative
_ADVICE = "Drop all aggregates: they count their parts twice, and can take clusters of their own."


def check_aggregates(endog: np.ndarray, rows: Rows) -> None:
    """Warn of a series whose name or values show it to be an aggregate."""
    series = rows.outcomes.series
    named = check_aggregate_names(series[rows.lengths > 0])
    if not _FEWEST_SERIES <= len(series) <= _MOST_SERIES:
        return
    periods = np.arange(-_PERIODS, 0)[:, None] + (rows.entry + rows.lengths).max()
    inside = (periods >= rows.entry) & (periods < rows.entry + rows.lengths)
    at = np.where(inside, rows.offsets[:-1] + periods - rows.entry, 0)
    for values in endog.T[:_VARIABLES]:
        with np.errstate(all="ignore"):
            found = _aggregate(np.where(inside, values[at], np.nan))
        if found and series[found[0]] not in named:
            warn(f"Series {show(series[found[0]])} is {found[1]}. {_ADVICE}")
            return


def check_aggregate_names(series: pd.Index) -> list[Hashable]:
    """Warn of the series that are named as aggregates, and give their labels."""
    if series.dtype.kind != "O" or len(series) > _MOST_SERIES:
        return []
    named = [label for label in series.tolist() if _is_named(label)]
    is_odd = isinstance(series[0], tuple) or len(named) <= _MOST_NAMED * len(series)
    if not (named and is_odd and len(named) < len(series)):
        return []
    warn(
        f"By its name, series {listing(named)} may be an aggregate of other series. {_ADVICE} If "
        "it is a series like the others, rename it to silence this."
    )
    return named


def _is_named(label: Hashable) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_named, label))
    return isinstance(label, str) and label not in _TICKERS and bool(_NAME.fullmatch(label.strip()))


def _aggregate(table: np.ndarray) -> tuple[int, str] | None:
    """The column of a table of periods by series that aggregates the others, and how."""
    counts = np.isfinite(table).sum(axis=1)
    table, counts = table[counts >= _FEWEST_SERIES], counts[counts >= _FEWEST_SERIES]
    columns = np.flatnonzero(np.isfinite(table).sum(axis=0) >= max(len(table) / 2, _FEWEST_PERIODS))
    if len(columns) < 2:
        return None
    # A total is half of the sum of all series, or a third of it beside one set of subtotals.
    total, table = np.nansum(table, axis=1), table[:, columns]
    candidates = {"the mean of the others": total / counts, "the sum of the others": total / 2}
    for levels in range(2, _MOST_LEVELS + 1):
        words = f"1/{levels} of the sum of the others, so it seems to be a total beside subtotals"
        candidates[words] = total / (levels + 1)
    for words, aggregate in candidates.items():
        deviations = pd.DataFrame(table - aggregate[:, None])
        distance = np.sqrt(np.nanmean(np.square(deviations.to_numpy()), axis=0))
        best = int(distance.argmin())
        if not distance[best] < _OWN_CHANGES * pd.Series(table[:, best]).dropna().diff().std():
            continue
        # Series that merely run parallel to each other show nothing.
        of_others = deviations.drop(columns=best).diff().std().min()
        if max(distance[best], _ROUNDING * np.abs(aggregate).max()) < _CLOSE * of_others:
            return int(columns[best]), words
    return None
