"""Read new periods of the fitted series, for `append`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._common.data_types import Key
from ..._data.arrays import ranges
from ..assemble import Panel, assemble
from ..index import PanelIndex
from ..messages import EXAMPLES, listing
from ..records import Observations, Rows
from ..regressors.columns import Regressors
from ..regressors.kinds import MEMBERSHIP, Kind, by_kind
from ..regressors.missing import drop_periods, warn_of_gaps
from ..stages.check_observed import warn_left_out
from ..stages.packing import pack
from ..stages.periods import lacks_times, locate_periods
from ..time.calendar import Calendar
from ..time.grid import check_frequency
from .conform import in_order, period_regressors, read_as_fitted, variable_order, with_variables_of


def append_periods(
    panel: Panel,
    endog: object,
    *,
    groups: Key = None,
    time: Key = None,
    **given: object,
) -> Panel:
    """Read later periods of some or all series, and return the panel extended by them."""
    outcomes, regressors = read_as_fitted(panel.index, endog, groups, time, by_kind(given))
    return extended_panel(panel, outcomes, regressors)


def extended_panel(panel: Panel, outcomes: Observations, given: Mapping[Kind, object]) -> Panel:
    """Return a fitted panel extended by parsed outcomes and regressors of later periods."""
    old = panel.arrays
    fitted = panel.index
    outcomes = with_variables_of(fitted, outcomes)
    places = _places(fitted, outcomes)
    outcomes = replace(outcomes, series=fitted.given_series[places])
    # These cover all the user's original series. One that was left out of the fit has no rows.
    entry = np.zeros(len(fitted.given_series), dtype=np.int64)
    entry[fitted.kept] = old.entry
    lengths = np.zeros_like(entry)
    lengths[fitted.kept] = old.lengths
    starts = np.full(len(entry), np.nan)
    starts[fitted.kept] = old.ends
    starts = starts[places]

    if isinstance(fitted.calendar, Calendar) and lacks_times(outcomes, fitted.calendar):
        outcomes, periods = _after_the_end(outcomes, starts, int((old.entry + old.lengths).max()))
    else:
        periods = locate_periods(outcomes, fitted.calendar)
        check_frequency(fitted.calendar, outcomes.times, periods)
    endog, rows = pack(outcomes, fitted.calendar, periods, starts)
    endog = in_order(endog, variable_order(fitted, outcomes))
    added = period_regressors(fitted, given, rows)
    has_begun, has_values = lengths[places] > 0, rows.lengths > 0
    kept = drop_periods(fitted.missing, endog, rows, added, has_begun)

    returning = ~has_begun & (kept.rows.lengths > 0)
    if returning.any() and not (old.membership == 1).all():
        if fitted.missing == "raise":
            raise ValueError(
                f"Series {listing(outcomes.series[returning])} was left out of the fit, so its "
                "exog_membership is not known. Pass it to apply instead."
            )
        kept, returning = kept.without_series(returning), np.zeros_like(returning)
    endog, rows, added, _ = kept
    if (left_out := has_values & (rows.lengths == 0)).any():
        warn_left_out(outcomes.series[left_out], fitted.missing)
    warn_of_gaps(kept.n_gaps)
    entry[places[returning]] = rows.entry[returning]
    total = lengths.copy()
    total[places] += rows.lengths
    offsets = np.cumsum(total) - total
    old_rows = ranges(offsets[fitted.kept], old.lengths)
    new_rows = ranges((offsets + lengths)[places], rows.lengths)

    def join(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        joined = np.empty((total.sum(), *before.shape[1:]))
        joined[old_rows] = before
        joined[new_rows] = after
        return joined

    regressors = {
        kind: Regressors(join(kind.values(old), new.values), new.names)
        for kind, new in added.items()
    }
    if returning.any():
        membership = np.ones((np.count_nonzero(total), old.membership.shape[1]))
    else:
        membership = old.membership.copy()
    regressors[MEMBERSHIP] = Regressors(membership, fitted.membership_names)

    calendar, times = fitted.calendar, None
    if isinstance(calendar, Calendar):
        calendar = replace(calendar, n_periods=max(old.n_periods, int(periods.max()) + 1))
    else:
        times = join(old.row_times(), rows.row_times)
    whole = replace(outcomes, series=fitted.given_series, form=fitted.form)
    all_rows = Rows(
        whole, calendar, np.append(periods, fitted.first_period), entry, total, time=times
    )
    longer = assemble(
        all_rows, join(old.endog, endog), fitted.variables, regressors, fitted.missing
    )
    index = replace(
        longer.index,
        known_labels=fitted.known_labels,
        series_weights=fitted.series_weights,
        option_columns=fitted.option_columns,
        openings=fitted.openings,
    )
    return Panel(longer.arrays, index)


def _after_the_end(
    outcomes: Observations, starts: np.ndarray, end: int
) -> tuple[Observations, np.ndarray]:
    """Give untimed new rows the periods after the panel's end, or after their series' end."""
    if outcomes.form.container in ("wide", "levels"):  # each row is one period of all series
        return outcomes, end + np.arange(outcomes.n_times)
    outcomes = outcomes.as_rows()
    starts = np.where(np.isnan(starts), end, starts).astype(np.int64)
    when = starts[outcomes.series_codes] + outcomes.time_codes
    periods, codes = np.unique(when, return_inverse=True)
    return replace(outcomes, times=None, time_codes=codes), periods


def _places(fitted: PanelIndex, outcomes: Observations) -> np.ndarray:
    """Return the position of each appended series among the series of the original data."""
    given = fitted.given_series
    series = outcomes.series
    form = outcomes.form
    if len(given) == len(series) == 1 and not (form.names_series and fitted.form.names_series):
        return np.zeros(1, dtype=np.intp)
    named_single = form.container == "single" and series.equals(form.columns)
    if form.names_series or named_single:
        places = given.get_indexer(series)
        if (places < 0).any():
            raise ValueError(
                f"Series {listing(series[places < 0])} is not in the fitted data, which have "
                f"{listing(given, EXAMPLES)}. New series go to apply."
            )
        return places
    if len(series) == len(given):
        return np.arange(len(given))
    if len(series) == len(fitted.kept):
        return fitted.kept
    raise ValueError(
        f"endog has {len(series)} series without names, but the fitted data have {len(given)}. "
        "Give them all, or name them in a DataFrame or dict."
    )
