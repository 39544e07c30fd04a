"""Once the outcomes are packed: series and variables that hold nothing to model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._common.types import Missing
from ..axis import is_default
from ..messages import LONG_LIST, listing, warn
from ..records import Rows
from ..time.doubts import check_series_step
from ..twins import check_twins

NOTHING_OBSERVED = "endog has no observed value: every cell is missing."
LEFT_OUT = "series with no observed value left out"
_SAMPLED_ROWS = 1_000_000


class AllDroppedError(ValueError):
    """No value is left. In one shard of a larger panel, that is no fault."""


def check_any_observed(rows: Rows) -> None:
    if not rows.lengths.any():
        raise ValueError(NOTHING_OBSERVED)


def check_series(rows: Rows, missing: Missing) -> None:
    """Warn of series that are split in two, or have no value once regressors are accounted for."""
    check_twins(rows.outcomes.series)
    if not rows.lengths.any():
        raise AllDroppedError(
            'Every observed period lacks some regressor, so missing="drop" leaves nothing.'
        )
    if not rows.lengths.all():
        warn_left_out(rows.outcomes.series[rows.lengths == 0], missing)


def check_step(endog: np.ndarray, rows: Rows) -> None:
    """The first rows show whether the series skip periods as a rule."""
    times = rows.outcomes.times
    if times is None or is_default(times) or rows.calendar.scale.kind == "category":
        return
    seen = np.flatnonzero(~np.isnan(endog[:_SAMPLED_ROWS]).all(axis=1))
    series = rows.offsets.searchsorted(seen, side="right")
    check_series_step(rows.calendar, np.diff(seen)[np.diff(series) == 0])


def check_variables(endog: np.ndarray, rows: Rows) -> None:
    """Refuse an empty variable; warn of traits of the series left among the outcomes."""
    if endog.shape[1] == 1:
        return
    names = pd.Index(rows.outcomes.variable_names())
    starts = rows.offsets[:-1][rows.lengths > 0]
    highest = np.fmax.reduceat(endog, starts)
    lowest = np.fmin.reduceat(endog, starts)
    if (empty := np.isnan(highest).all(axis=0)).any():
        raise ValueError(f"Variable {listing(names[empty])} of endog is never observed. Drop it.")
    if rows.outcomes.form.is_pandas:
        warn_unchanging(names, np.asarray((highest > lowest).any(axis=0)))


def warn_left_out(series: pd.Index, missing: Missing) -> None:
    text = f"{len(series)} {LEFT_OUT}: {listing(series, LONG_LIST)}."
    if missing == "drop":
        text += (
            ' With missing="drop", a value counts as observed only if its regressors and the '
            "membership covariates of its series are known."
        )
    warn(text)


def warn_unchanging(variables: pd.Index, varies: np.ndarray) -> None:
    """Warn if some variables change within a series and others never do."""
    if varies.any() and not varies.all():
        warn(
            f"The columns {listing(variables[~varies])} of endog never change within a series, yet "
            "are read as outcomes. Drop them, or name them in exog_membership."
        )
