"""Read new series, for `apply`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ..._common.data_types import Key
from ..aggregates import check_aggregates
from ..assemble import Panel, assemble
from ..index import PanelIndex
from ..records import Observations
from ..regressors.checks import warn_of_unused_rows
from ..regressors.columns import match
from ..regressors.kinds import MEMBERSHIP, Kind, by_kind
from ..regressors.membership import CONSTANT
from ..regressors.missing import drop_periods, read_covariates, warn_of_gaps
from ..stages.check_observed import check_any_observed, check_series
from ..stages.packing import pack
from ..stages.periods import locate_periods
from ..time.grid import check_frequency
from .conform import in_order, period_regressors, read_as_fitted, variable_order, with_variables_of


def read_like(
    fitted: PanelIndex,
    endog: object,
    *,
    groups: Key = None,
    time: Key = None,
    **given: object,
) -> Panel:
    """Read new series with the variables, regressors and calendar of a fitted panel."""
    outcomes, regressors = read_as_fitted(fitted, endog, groups, time, by_kind(given))
    return new_series_panel(fitted, outcomes, regressors)


def new_series_panel(
    fitted: PanelIndex, outcomes: Observations, given: Mapping[Kind, object]
) -> Panel:
    """Build a panel of new series from parsed outcomes, with the fitted calendar and regressors."""
    outcomes = with_variables_of(fitted, outcomes)
    periods = locate_periods(outcomes, fitted.calendar)
    if outcomes.times is not None:
        check_frequency(fitted.calendar, outcomes.times, periods)
    endog, rows = pack(outcomes, fitted.calendar, periods)
    check_any_observed(rows)
    order = variable_order(fitted, outcomes)
    regressors = period_regressors(fitted, given, rows)
    kept = drop_periods(fitted.missing, endog, rows, regressors)
    kept, covariates = read_covariates(fitted.missing, kept, given.get(MEMBERSHIP))
    endog, rows, regressors, _ = kept
    check_series(rows, fitted.missing)
    warn_of_gaps(kept.n_gaps)
    check_aggregates(endog, rows)
    regressors[MEMBERSHIP] = match(
        covariates, fitted.membership_names, [CONSTANT], MEMBERSHIP.argument
    )
    warn_of_unused_rows(rows, given)
    panel = assemble(rows, in_order(endog, order), fitted.variables, regressors, fitted.missing)

    form = outcomes.form
    if form.columns is not None and len(order) > 1:
        form = replace(form, columns=form.columns[order])
    # What the new series happen to hold says nothing of which regressors are constants.
    ones = [name for name in panel.index.ones if name in fitted.ones]
    index = replace(panel.index, form=form, ones=ones, option_columns=fitted.option_columns)
    return Panel(panel.arrays, index)
