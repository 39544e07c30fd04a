"""Check the packed outcomes for series, variables and periods that hold nothing to model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._common.types import Missing
from ..axis import is_default
from ..messages import LONG_LIST, listing, warn
from ..records import Rows
from ..similar_labels import warn_of_similar_labels
from ..time.calendar import Calendar
from ..time.checks import check_series_step

NOTHING_OBSERVED = "endog has no observed value: every cell is missing."
LEFT_OUT = "series with no observed value left out"
_SAMPLED_ROWS = 1_000_000


class AllDroppedError(ValueError):
    """The error raised when missing="drop" leaves no value. A single shard may ignore it."""


def check_any_observed(rows: Rows) -> None:
    if not rows.lengths.any():
        raise ValueError(NOTHING_OBSERVED)


def check_series(rows: Rows, missing: Missing) -> None:
    """Warn of series with nearly equal labels or no usable value; raise if all are empty."""
    warn_of_similar_labels(rows.outcomes.series)
    if not rows.lengths.any():
        raise AllDroppedError(
            'Every observed period lacks some regressor, so missing="drop" leaves nothing. Fill '
            "in the regressors, or remove the ones that are mostly missing."
        )
    if not rows.lengths.all():
        warn_left_out(rows.outcomes.series[rows.lengths == 0], missing)


def check_step(endog: np.ndarray, rows: Rows) -> None:
    """Warn if the series are regularly observed less often than the calendar's step."""
    times = rows.outcomes.times
    assert isinstance(rows.calendar, Calendar)
    if times is None or is_default(times) or rows.calendar.scale.kind == "category":
        return
    seen = np.flatnonzero(~np.isnan(endog[:_SAMPLED_ROWS]).all(axis=1))
    series = rows.offsets.searchsorted(seen, side="right")
    check_series_step(rows.calendar, np.diff(seen)[np.diff(series) == 0])


def check_variables(endog: np.ndarray, rows: Rows) -> None:
    """Refuse an outcome that is never observed, and warn of one that is constant in each series."""
    if endog.shape[1] == 1:
        return
    names = pd.Index(rows.outcomes.variable_names())
    starts = rows.offsets[:-1][rows.lengths > 0]
    highest = np.fmax.reduceat(endog, starts)
    lowest = np.fmin.reduceat(endog, starts)
    if (empty := np.isnan(highest).all(axis=0)).any():
        raise ValueError(f"Variable {listing(names[empty])} of endog is never observed. Drop it.")
    if rows.outcomes.form.is_pandas:
        warn_of_constant_outcomes(names, np.asarray((highest > lowest).any(axis=0)))


def warn_left_out(series: pd.Index, missing: Missing) -> None:
    text = f"{len(series)} {LEFT_OUT}: {listing(series, LONG_LIST)}."
    if missing == "drop":
        text += (
            ' With missing="drop", a value counts as observed only if its regressors and the '
            "membership covariates of its series are known."
        )
    warn(text)


def warn_of_constant_outcomes(variables: pd.Index, varies: np.ndarray) -> None:
    """Warn of outcomes that never change within a series, if other outcomes do."""
    if varies.any() and not varies.all():
        warn(
            f"The columns {listing(variables[~varies])} of endog never change within a series, yet "
            "are read as outcomes. Drop them, or name them in exog_membership."
        )
