"""Stack series that are observed at any times, with one row for each visit and none in between."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .messages import show, warn
from .numbers import gather
from .records import Observations, Rows
from .time.clock import Clock

_MOSTLY = 0.5  # the share of the tied visits that must be copies, for a warning


def pack_visits(
    outcomes: Observations, clock: Clock, times: np.ndarray, after: np.ndarray | None = None
) -> tuple[np.ndarray, Rows]:
    """Sort the rows by series and time, keeping ties in the order given.

    A series starts at its first observed value. If it has earlier data, which ended at the time
    ``after``, it keeps all its rows instead. That time is NaN for a series without such data.
    """
    rows = outcomes.as_rows()
    source = np.flatnonzero(rows.series_codes >= 0)
    source = source[np.lexsort((times[rows.time_codes[source]], rows.series_codes[source]))]
    series, when = rows.series_codes[source], times[rows.time_codes[source]]
    is_observed = ~np.isnan(rows.values).all(axis=1)[source]

    first = np.full(len(rows.series), len(source))
    np.minimum.at(first, series[is_observed], np.flatnonzero(is_observed))
    if after is not None:
        first[~np.isnan(after)] = 0
        if (is_early := when <= after[series]).any():
            at = is_early.argmax()
            raise ValueError(
                f"The new visits overlap the data: series {show(rows.series[series[at]])} already "
                f"runs to {clock.show(after[series[at]])}, and its new rows start at "
                f"{clock.show(when[at])}. Append only later visits."
            )
    is_kept = np.arange(len(source)) >= first[series]
    source, series, when = source[is_kept], series[is_kept], when[is_kept]
    values, lengths = gather(rows.values, source), np.bincount(series, minlength=len(first))
    found = Rows(outcomes, clock, times, np.zeros_like(lengths), lengths, source, when)
    _warn_of_copies(values, found)
    return values, found


def _warn_of_copies(values: np.ndarray, rows: Rows) -> None:
    """Warn if most tied visits repeat a row exactly, as after a merge that duplicates rows."""
    firsts = np.flatnonzero((np.diff(rows.row_times) == 0) & (np.diff(rows.row_series) == 0))
    tied = np.union1d(firsts, firsts + 1)
    tied = tied[np.isfinite(values[tied]).any(axis=1)]
    table = pd.DataFrame(
        np.column_stack([rows.row_series[tied], rows.row_times[tied], values[tied]])
    )
    if len(copies := tied[table.duplicated()]) > _MOSTLY * table.duplicated([0, 1]).sum():
        warn(
            f"{len(copies)} row(s) repeat the time and the values of another row, first for "
            f"{rows.place(copies[0])}. They count as separate measurements that agree exactly, "
            "which makes the noise too small. If they are copies, use drop_duplicates()."
        )
