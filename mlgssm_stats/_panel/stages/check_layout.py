"""Warn where the labels, shape or values suggest that time runs along another axis.

These are only guesses, so they are not made if the times are stated or are obvious.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._common.linalg import TINY
from ..form import Form
from ..messages import SHORT_LIST, listing, show, warn
from ..records import Observations
from ..roles import TIME_NAMES, are_waves, is_named, is_time_axis, names_series
from ..time.parse import are_years, look_like_times

_FEWEST_SERIES = 3  # one or two may well have a year in their name
_VARIABLES_PER_PERIOD = 2

_SAMPLE = 200  # the entries examined along each axis
_FEWEST_PLACES = 5  # along an axis, to see whether neighbours are closer than others
_FEWEST_CELLS = 300
_DEPENDENT = 0.3  # a correlation of neighbours above this shows serial dependence
_WEAKEST = 0.1  # quantile of those correlations; low if groups of series merely share shocks
_INDEPENDENT = 0.2  # a correlation of neighbours below this shows none
# The least ratio (1 - lag-2 correlation) / (1 - lag-1 correlation). It is 2 for a random walk, and
# 1 for series that share shocks. Its log must also exceed this many standard errors.
_DECAY = 1.25
_STANDARD_ERRORS = 6

_AS_LEVELS = "A wide table needs a row a period, and columns of (series, variable): pass"
_NAME_LEVELS = "rename_axis(columns=['series', 'variable'])"
_SWAP_VARIABLES = {
    "cube": "A 3-D array is (series, periods, variables). For (series, variables, periods), as "
    "aeon and sktime hold it, pass array.swapaxes(1, 2).",
    "long": "Long data need a row for each series and period: if the columns are periods, melt "
    "them.",
    "levels": f"{_AS_LEVELS} frame.T.unstack(0).swaplevel(axis=1).{_NAME_LEVELS}.",
}
_SWAP_ITEMS = "Each item is periods by variables: transpose each with .T."


def _how_to_transpose(form: Form) -> str:
    """Return advice on exchanging the series and time axes of data in a given layout."""
    # The advice keeps the time labels, which hold the order and the spacing of the periods.
    has_tables = form.item in ("frame", "matrix")
    if form.container == "cube":
        return "A 3-D array is (series, periods, variables): pass array.swapaxes(0, 1)."
    if form.container == "levels":
        return f"{_AS_LEVELS} frame.T.unstack().{_NAME_LEVELS}, with numbers or dates as times."
    if form.container == "list":
        call = "np.stack(data, axis=1)" if has_tables else "np.array(data), whose rows are periods"
        return f"A list needs an item a series: pass {call}."
    if form.container == "dict":
        call = "pd.DataFrame(data).T.set_axis(times)"
        if has_tables:
            call = "pd.concat([pd.DataFrame(x) for x in data.values()], keys=times).swaplevel()"
        return (
            f"A dict needs an item a series: pass {call}, where times has a number or a date for "
            "each key."
        )
    if not form.is_pandas:
        return "A wide table needs a row a period: transpose it, as in array.T."
    return (
        "A wide table needs a row a period: pass frame.T.set_axis(times), where times has a number "
        "or a date for each column. If the columns are in order and evenly spaced, "
        "frame.T.reset_index(drop=True) will do."
    )


def _how_to_confirm(form: Form) -> str:
    if form.container in ("list", "dict"):
        return "If the reading is right, give each item an index of times, named 'time'."
    return "If the reading is right, give the times in time= or in an index named 'time'."


def check_series_labels(outcomes: Observations, time_stated: bool) -> None:
    """Warn if the series labels of a wide table or dict look like periods."""
    series, times, container = outcomes.series, outcomes.times, outcomes.form.container
    if container not in ("wide", "levels", "dict") or names_series(series.name):
        return
    reading = f"The series of endog are read as {listing(series, SHORT_LIST)}"
    if times is not None and not time_stated and _are_parts_of_years(series, times):
        warn(
            f"{reading}, which look like parts of the years in its index. For one series, pass "
            "frame.stack().rename_axis(['year', 'part']) with time=['year', 'part']. If the "
            "reading is right, say so with rename_axis(columns='series')."
        )
    if times is not None and is_time_axis(times):
        return
    like_times = len(series) >= _FEWEST_SERIES and (look_like_times(series) or are_waves(series))
    like_times = like_times or is_named(series.name, TIME_NAMES)
    rows_are_series = times is not None and names_series(times.name)
    if time_stated and not (like_times and rows_are_series):
        return
    transpose, confirm = _how_to_transpose(outcomes.form), _how_to_confirm(outcomes.form)
    if time_stated:
        confirm = "If the reading is right, name the times 'time'."
    if like_times:
        warn(f"{reading}, which look like periods. {transpose} {confirm}")
    elif times is not None and rows_are_series:
        warn(f"{reading}, and its times as {show(times.name)}. {transpose} {confirm}")


def _are_parts_of_years(series: pd.Index, times: pd.Index) -> bool:
    """Return whether a table has years as rows, and months, quarters or weeks as columns."""
    if not (are_years(times) and series.inferred_type == "string"):
        return False
    return len(series) >= _FEWEST_SERIES and look_like_times("2000 " + series[:_SAMPLE])


def check_shape(outcomes: Observations) -> None:
    """Warn if the shape or autocorrelation of the outcomes suggests that axes are swapped."""
    n_series, periods, width = len(outcomes.series), outcomes.n_times, outcomes.values.shape[-1]
    if n_series == 1 or (outcomes.times is not None and is_time_axis(outcomes.times)):
        return
    container = outcomes.form.container
    reading = f"endog is read as {n_series} series of {periods} period(s) and {width} variable(s)"
    confirm = _how_to_confirm(outcomes.form)
    to_variables = f"{_SWAP_VARIABLES.get(container, _SWAP_ITEMS)} {confirm}"
    if width >= _VARIABLES_PER_PERIOD * periods:
        warn(f"{reading}. Are the last two swapped? {to_variables}")
        return
    if container == "long" or outcomes.values.size != n_series * periods * width:
        return
    cube = outcomes.values.reshape(n_series, periods, width)[:_SAMPLE, :_SAMPLE, :_SAMPLE]
    finding = f"{reading}, but its values move like a time series"
    if width > 1 and _runs_in_time(cube[: _SAMPLE // _FEWEST_PLACES].T):
        warn(f"{finding} across the variables, and not over the periods. {to_variables}")
    elif _runs_in_time(cube[:, :, :1]) and not are_waves(
        outcomes.series
    ):  # those have had a warning
        advice = _how_to_transpose(outcomes.form)
        warn(f"{finding} across the series, and not over the periods. {advice} {confirm}")


def _runs_in_time(cube: np.ndarray) -> bool:
    """Return whether an array is autocorrelated along its first axis and not along its second."""
    count = np.count_nonzero(np.isfinite(cube))
    if len(cube) < _FEWEST_PLACES or count < _FEWEST_CELLS:
        return False
    with np.errstate(all="ignore"):
        known = np.isfinite(cube)
        cells = np.where(known, cube, 0.0)
        means = cells.sum(axis=(1, 2), keepdims=True) / known.sum(axis=(1, 2), keepdims=True)
        cells = np.where(known, cells - means, 0.0)
        cells /= np.sqrt(np.square(cells).sum(axis=(1, 2), keepdims=True)) + TINY
        over_periods = np.median((cells[:, 1:] * cells[:, :-1]).sum(axis=(1, 2)))
        near, far = ((cells[lag:] * cells[:-lag]).sum(axis=(1, 2)) for lag in (1, 2))
        decay = np.log((1 - np.median(far)) / (1 - np.median(near)))
    weakest = np.quantile(near, _WEAKEST, method="lower")
    least = max(np.log(_DECAY), _STANDARD_ERRORS * np.sqrt(2 / count))
    return bool(over_periods < _INDEPENDENT and weakest > _DEPENDENT and decay > least)
