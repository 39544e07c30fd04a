"""Match the keys, variables and regressors of new data to those of the fitted panel."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._common.data_types import Key
from ..axis import as_names, is_default
from ..form import Form
from ..index import PanelIndex
from ..lookup import find_key, without_keys
from ..messages import listing
from ..read import read_inputs
from ..records import Observations, Rows
from ..regressors.align import align
from ..regressors.columns import Regressors, match
from ..regressors.kinds import KINDS, PERIOD_KINDS, Kind


def read_as_fitted(
    fitted: PanelIndex, endog: object, groups: Key, time: Key, given: Mapping[Kind, object]
) -> tuple[Observations, dict[Kind, object]]:
    """Read new outcomes and regressors, using by default the columns that the fit used."""
    groups, time = fitted_keys(fitted, endog, groups, time)
    given = {
        kind: _fitted_columns(fitted, endog, kind) if given.get(kind) is None else given[kind]
        for kind in KINDS
    }
    return read_inputs(without_keys(endog, *fitted.option_columns), groups, time, given)


def fitted_keys(fitted: PanelIndex, data: object, groups: Key, time: Key) -> tuple[Key, Key]:
    """Return `groups` and `time` for new data, by default the columns that the fit used."""
    if groups is None:
        groups = find_key(data, fitted.form.groups)
    if time is None:
        time = find_key(data, fitted.form.time)
    return groups, time


def _fitted_columns(fitted: PanelIndex, endog: object, kind: Kind) -> list[str]:
    """Return the names of the fitted regressors of one kind that are columns of new data."""
    if not isinstance(endog, pd.DataFrame) or endog.columns.nlevels > 1:
        return []
    return [name for name in kind.names(fitted) if name in endog and name not in fitted.variables]


def with_variables_of(fitted: PanelIndex, outcomes: Observations) -> Observations:
    """Read a new wide table as one series if the model is multivariate or names its column."""
    form = outcomes.form
    if form.container != "wide":
        return outcomes
    if len(fitted.variables) == 1 and as_names(outcomes.series) != fitted.variables:
        return outcomes
    columns = outcomes.series if form.is_pandas and not is_default(outcomes.series) else None
    form = replace(form, container="single", columns=columns)
    return replace(outcomes, values=outcomes.values.T, series=pd.RangeIndex(1), form=form)


def variable_order(fitted: PanelIndex, outcomes: Observations) -> list[int]:
    """Return the column of the new outcomes that holds each fitted variable."""
    given = outcomes.variable_names()
    wanted = fitted.variables
    if set(given) == set(wanted):
        return [given.index(name) for name in wanted]
    both_named = _names_variables(outcomes.form) and _names_variables(fitted.form)
    if len(given) == len(wanted) and not both_named:
        return list(range(len(wanted)))
    raise ValueError(
        f"endog has the variables {listing(given)}, but the model was fitted to {listing(wanted)}."
    )


def _names_variables(form: Form) -> bool:
    """Return whether the data named their variables. A Series' name counts only in long data."""
    return form.columns is not None and (form.item != "series" or form.container == "long")


def in_order(endog: np.ndarray, order: list[int]) -> np.ndarray:
    return endog if order == sorted(order) else np.ascontiguousarray(endog[:, order])


def period_regressors(
    fitted: PanelIndex, given: Mapping[Kind, object], rows: Rows
) -> dict[Kind, Regressors]:
    """Align new data's time-varying regressors, and put their columns in the fitted order."""
    regressors: dict[Kind, Regressors] = {}
    for kind in PERIOD_KINDS:
        names = kind.names(fitted)
        columns = align(given.get(kind), rows, kind.argument, names)
        regressors[kind] = match(columns, names, fitted.ones, kind.argument)
    return regressors
