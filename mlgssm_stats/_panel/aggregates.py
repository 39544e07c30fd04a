"""Find a series that is the total or the mean of the others, as published tables often have."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .messages import listing, show, warn
from .records import Rows

_WORDS = "total[est]?|totaal|(ins)?gesamt|sub-?total|sum|average|avg|mean|median|overall|aggregate"
# "All countries" and "Total Europe" match, but not "All Nippon Airways" or "Total System Services".
_AGGREGATE_NAME = re.compile(
    rf"(?i:\(?(grand )?({_WORDS}|all|world|both sexes)\)?)|(?i:all|total)[ ,:_]+[a-z].*"
    r"|(?i:(sub-?)?total[ ,:_]+\S+|.*[ _(](total|subtotal|average)\)?)"
)
_TICKERS = ("ALL", "SUM", "AVG")
_MOST_NAMED = 1 / 3  # share of the series; if more match, the word describes the variable
_MOST_SERIES = 5000  # in a larger panel, the check would cost more than it is worth
_PERIODS = 50  # only this many of the last periods are compared
_VARIABLES = 3  # and only this many of the first variables
_FEWEST_PERIODS = 4
_FEWEST_SERIES = 3
_MOST_LEVELS = 3  # of totals and subtotals
# An aggregate's greatest distance, relative to the other series' noise. It allows for rounding.
_CLOSE_TO_MEAN, _CLOSE_TO_SUM = 0.05, 0.2
_BY_CHANCE = 1e-7  # the accepted chance of a false match, which tightens those in short panels
_CLOSE_TO_CHANGES = 0.5  # relative distance, so that a flat series is not taken for a steady mean
_ROUNDING = 1e-9  # relative
_ADVICE = "Drop all aggregates: they count their parts twice, and can take clusters of their own."


def check_aggregates(endog: np.ndarray, rows: Rows) -> None:
    """Warn of a series whose name or values suggest that it is a total or mean of the others."""
    series = rows.outcomes.series
    named = check_aggregate_names(series[rows.lengths > 0])
    if rows.time is not None or not _FEWEST_SERIES <= len(series) <= _MOST_SERIES:
        return
    periods = np.arange(-_PERIODS, 0)[:, None] + (rows.entry + rows.lengths).max()
    inside = (periods >= rows.entry) & (periods < rows.entry + rows.lengths)
    at = np.where(inside, rows.offsets[:-1] + periods - rows.entry, 0)
    for values in endog.T[:_VARIABLES]:
        table = np.where(inside, values[at], np.nan)
        counts = np.isfinite(table).sum(axis=1)
        is_fullest = counts == counts.max()  # a total may count cells that are suppressed
        with np.errstate(all="ignore"):
            found = _find_aggregate(table[counts >= _FEWEST_SERIES])
            if not found and counts.max() >= _FEWEST_SERIES and (counts[~is_fullest] > 0).any():
                found = _find_aggregate(table[is_fullest])
        if found and series[found[0]] not in named:
            warn(f"Series {show(series[found[0]])} is {found[1]}. {_ADVICE}")
            return


def check_aggregate_names(series: pd.Index) -> list[Hashable]:
    """Warn of series with names such as "Total" or "Average", and return those names."""
    if series.dtype.kind != "O" or len(series) > _MOST_SERIES:
        return []
    named = [label for label in series.tolist() if _is_aggregate_name(label)]
    # Where several columns name the series, one of them may have a total for every other.
    most = len(series) - 1 if isinstance(series[0], tuple) else _MOST_NAMED * len(series)
    if not 0 < len(named) <= most:
        return []
    warn(
        f"By its name, series {listing(named)} may be an aggregate of other series. {_ADVICE} If "
        "it is a series like the others, rename it to silence this."
    )
    return named


def _is_aggregate_name(label: Hashable) -> bool:
    if isinstance(label, tuple):
        return any(map(_is_aggregate_name, label))
    return (
        isinstance(label, str)
        and label not in _TICKERS
        and bool(_AGGREGATE_NAME.fullmatch(label.strip()))
    )


def _find_aggregate(table: np.ndarray) -> tuple[int, str] | None:
    """Return the column that is a sum or mean of the other columns, and a phrase saying which."""
    counts = np.isfinite(table).sum(axis=1)
    columns = np.flatnonzero(np.isfinite(table).sum(axis=0) >= max(len(table) / 2, _FEWEST_PERIODS))
    if len(columns) < 2:
        return None
    # A total is half of the sum of all series, or a third of it beside one set of subtotals.
    total, table = np.nansum(table, axis=1), table[:, columns]
    candidates = [
        (total / counts, _CLOSE_TO_MEAN, "the mean of the others"),
        (total / 2, _CLOSE_TO_SUM, "the sum of the others"),
        (total / (2 + 1 / (counts - 2)), _CLOSE_TO_SUM, "the sum of the others but their mean"),
    ]
    for levels in range(2, _MOST_LEVELS + 1):
        words = f"1/{levels} of the sum of the others, so it seems to be a total beside subtotals"
        candidates.append((total / (levels + 1), _CLOSE_TO_SUM, words))
    for aggregate, close, words in candidates:
        deviations = table - aggregate[:, None]
        distance = np.sqrt(np.nanmean(np.square(deviations), axis=0))
        best = int(distance.argmin())
        observed = table[np.isfinite(table[:, best]), best]
        if not distance[best] < _CLOSE_TO_CHANGES * np.diff(observed).std():
            continue
        # The others are judged by their noise, since trends that run parallel show nothing.
        second_differences = pd.DataFrame(np.diff(np.delete(deviations, best, axis=1), 2, axis=0))
        noise = np.sqrt(second_differences.pow(2).mean().min() / 3)
        close = min(close, _BY_CHANCE ** (1 / len(observed)))
        if max(distance[best], _ROUNDING * np.abs(aggregate).max()) < close * noise:
            return int(columns[best]), words
    return None
