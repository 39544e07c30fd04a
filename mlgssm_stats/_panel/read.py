"""Read the user's data into a panel, in one pass.

`read_inputs` and then `panel_to_fit` run the stages in order. New series, new periods, formulas and
shards go through the same stages.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import get_args

from .._common.arguments import choice
from .._common.data_types import Frequency, Key
from .._common.types import Missing
from .aggregates import check_aggregates
from .assemble import Panel, assemble
from .records import Observations
from .regressors.align import align
from .regressors.checks import warn_of_unused_rows
from .regressors.columns import Regressors, with_names
from .regressors.kinds import MEMBERSHIP, PERIOD_KINDS, Kind, by_kind
from .regressors.membership import with_constant
from .regressors.missing import drop_periods, read_covariates, warn_of_gaps
from .regressors.named import take_named_columns
from .roles import warn_of_row_numbers
from .stages.arrange import arrange
from .stages.check_axes import check_axes, check_swapped
from .stages.check_layout import check_series_labels, check_shape
from .stages.check_observed import check_any_observed, check_series, check_step, check_variables
from .stages.keys import read_keys
from .stages.packing import pack
from .stages.periods import find_periods
from .stages.select_columns import select_columns
from .time.calendar import Calendar
from .time.clock import AnyTimes, Clock


def read_inputs(
    endog: object, groups: Key, time: Key, given: Mapping[Kind, object]
) -> tuple[Observations, dict[Kind, object]]:
    """Read outcomes in any layout as numbers with a series and a time each.

    Also return the regressors, with columns in place of column names, but not yet aligned.
    """
    endog, regressors = take_named_columns(endog, groups, time, given)
    keyed = read_keys(endog, "endog", groups, time)
    check_axes(keyed)
    outcomes = arrange(keyed, (select_columns(keyed, part) for part in keyed.parts))
    if keyed.container == "long":
        check_swapped(outcomes.series, outcomes.times, groups is not None or time is not None)
    check_series_labels(outcomes, time_stated=time is not None)
    return outcomes, regressors


def panel_to_fit(
    outcomes: Observations,
    regressors: Mapping[Kind, object],
    *,
    freq: Frequency | AnyTimes | None = None,
    calendar: Calendar | Clock | None = None,
    missing: Missing = "raise",
    membership_constant: bool,
) -> Panel:
    """Build and check the panel to be fitted, from parsed outcomes and unaligned regressors.

    A calendar is given if the outcomes are only one shard of a larger panel.
    """
    choice(missing, "missing", get_args(Missing))
    is_whole = calendar is None
    calendar, periods = find_periods(outcomes, freq, calendar)
    endog, rows = pack(outcomes, calendar, periods)
    check_any_observed(rows)
    if freq is None:
        check_step(endog, rows)
    named: dict[Kind, Regressors] = {
        kind: with_names(align(regressors.get(kind), rows, kind.argument), kind)
        for kind in PERIOD_KINDS
    }
    kept = drop_periods(missing, endog, rows, named)
    kept, columns = read_covariates(missing, kept, regressors.get(MEMBERSHIP))
    endog, rows, named, _ = kept
    check_series(rows, missing)
    warn_of_gaps(kept.n_gaps)
    if is_whole:
        check_variables(endog, rows)
        check_aggregates(endog, rows)
    covariates = with_names(columns, MEMBERSHIP)
    if membership_constant:
        covariates = with_constant(covariates)
    warn_of_unused_rows(rows, regressors)
    named[MEMBERSHIP] = covariates
    for kind, each in named.items():
        warn_of_row_numbers(each.names, kind.argument)
    panel = assemble(rows, endog, outcomes.variable_names(), named, missing)
    return replace(panel, n_gaps=kept.n_gaps)


def read_panel(
    endog: object,
    *,
    groups: Key = None,
    time: Key = None,
    freq: Frequency | AnyTimes | None = None,
    missing: Missing = "raise",
    **given: object,
) -> Panel:
    """Read outcomes and regressors in any accepted layout into a panel."""
    outcomes, regressors = read_inputs(endog, groups, time, by_kind(given))
    if time is None:  # new data skip this check, since they may well be a single period
        check_shape(outcomes)
    return panel_to_fit(outcomes, regressors, freq=freq, missing=missing, membership_constant=True)
