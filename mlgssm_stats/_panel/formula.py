"""Panels from patsy formulas."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from . import suspects
from .assemble import Inputs, Panel, first_panel, like_panel, longer_panel
from .design import Design
from .form import Form
from .forms import Observations, has_key, key_values, long_table, row_keys
from .future import read_future, wanted
from .index import PanelIndex
from .regressors import Columns

_TEXTS = ("formula", "state_formula", "membership_formula")
_DESIGNS = ("endog", "exog", "state", "membership")


@dataclass(frozen=True)
class Formulas:
    """The formulas of a model, with all that is needed to apply them to new data."""

    formula: str
    state_formula: str | None
    membership_formula: str | None
    endog: Design
    exog: Design
    state: Design
    membership: Design

    @classmethod
    def read(
        cls,
        formula: str,
        data: Any,
        *,
        groups: Any = None,
        time: Any = None,
        freq: Any = None,
        state_formula: str | None = None,
        membership_formula: str | None = None,
        eval_env: patsy.EvalEnvironment,
        drop_intercept: bool = False,
    ) -> tuple[Formulas, Panel]:
        """Evaluate the formulas on long data, or on the frame of a single series."""
        data, names = _frame(data), eval_env.namespace
        main = _parse(formula, "formula")
        if not main.lhs_termlist:
            raise ValueError(f'formula={formula!r} has no outcome. Write it as "y ~ x" or "y ~ 1".')
        state = _right_side(state_formula, "state_formula")
        # patsy adds an intercept unless told otherwise; after "0 +" only a written one remains.
        unasked = patsy.INTERCEPT in state and patsy.INTERCEPT not in _right_side(
            "0 + " + str(state_formula).strip().lstrip("~"), "state_formula"
        )
        learned = [
            Design.learn(main.lhs_termlist, data, names, numeric=True),
            Design.learn(main.rhs_termlist, data, names, drop_intercept=drop_intercept),
            Design.learn(state, data, names, drop_intercept=unasked),
            Design.learn(_right_side(membership_formula, "membership_formula"), data, names),
        ]
        designs, columns = [pair[0] for pair in learned], [pair[1] for pair in learned]
        inputs = Inputs(_table(columns[0], data, groups, time), *columns[1:])
        panel = first_panel(inputs, freq, None, membership_constant=False)
        return cls(formula, state_formula, membership_formula, *designs), panel

    def read_like(
        self, fitted: PanelIndex, data: Any, *, groups: Any = None, time: Any = None
    ) -> Panel:
        """New series, from their raw columns."""
        data = _frame(data)
        inputs = self._inputs(fitted, data, groups, time)
        return like_panel(fitted, inputs._replace(membership=self.membership.build(data)))

    def append_periods(
        self, panel: Panel, data: Any, *, groups: Any = None, time: Any = None
    ) -> Panel:
        """The panel with later periods added, from their raw columns."""
        return longer_panel(panel, self._inputs(panel.index, _frame(data), groups, time))

    def read_future(
        self,
        fitted: PanelIndex,
        data: Any,
        series: np.ndarray,
        start: np.ndarray,
        steps: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Future `exog` and `exog_state`, from their raw columns."""
        factors = self.exog.factors + self.state.factors
        raw = list(dict.fromkeys(name for factor in factors for name in factor.columns))
        if not factors:
            return read_future(fitted, data, series, start, steps)
        try:
            frame = _future_frame(data, raw)
            parts = self.exog.build(frame), self.state.build(frame)
        except ValueError as error:
            raise ValueError(f"{error} {wanted(fitted, raw, series, start, steps)}") from error
        names = self.exog.names + self.state.names
        table = pd.DataFrame(np.hstack([part.values for part in parts]), frame.index, names)
        table = table.loc[:, ~table.columns.duplicated()]
        groups = (fitted.form.groups, fitted.series.name, "series")
        times = (fitted.form.time, fitted.calendar.name, "time")
        keys = [
            key_values(frame, key, "groups")
            for options in (groups, times)
            if (key := next((key for key in options if has_key(frame, key)), None)) is not None
        ]
        if len(keys) == 2:
            table.index = pd.MultiIndex.from_arrays(keys)
        elif keys and frame.index.nlevels == 1:
            if any(has_key(frame, key) for key in times):
                table.index = keys[0]
            else:
                table[fitted.series.name or "series"] = keys[0]
        return read_future(fitted, table, series, start, steps, raw)

    def _inputs(self, fitted: PanelIndex, data: pd.DataFrame, groups: Any, time: Any) -> Inputs:
        form = fitted.form
        if groups is None and has_key(data, form.groups):
            groups = form.groups
        if time is None and has_key(data, form.time):
            time = form.time
        elif time is None and form.time is not None and _counts_rows(data.index):
            raise ValueError(f"The new data need the column {form.time!r}, which holds the times.")
        table = _table(self.endog.build(data), data, groups, time)
        return Inputs(table, self.exog.build(data), self.state.build(data))

    def to_plain(self) -> dict[str, Any]:
        """Builtins and numeric arrays only, without the data, for saved files."""
        texts = {name: getattr(self, name) for name in _TEXTS}
        return texts | {name: getattr(self, name).to_plain() for name in _DESIGNS}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Formulas:
        designs = {name: Design.from_plain(plain[name]) for name in _DESIGNS}
        fields: dict[str, Any] = plain | designs
        return cls(**fields)


def _counts_rows(index: pd.Index) -> bool:
    return index.nlevels == 1 and index.name is None and index.dtype.kind == "i"


def _frame(data: Any) -> pd.DataFrame:
    if isinstance(data, (Mapping, pd.Series)):
        data = pd.DataFrame(data)
    elif hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"A formula needs its data in a DataFrame, not {type(data).__name__}.")
    if len(data) == 0:
        raise ValueError("The data are empty: they have no rows.")
    suspects.check_distinct(data.columns, "The columns of the data")
    return data


def _future_frame(data: Any, raw: list[str]) -> pd.DataFrame:
    if data is None:
        raise ValueError("The model has regressors, so a forecast needs their future values.")
    if isinstance(data, pd.Series) and data.name is None and len(raw) == 1:
        data = data.rename(raw[0])
    if isinstance(data, (np.ndarray, list, tuple)):
        if len(raw) != 1 or np.shape(data)[1:] not in ((), (1,)):
            raise ValueError("exog has no column names, which the formula needs.")
        data = {raw[0]: np.ravel(data)}
    return _frame(data)


def _parse(text: Any, argument: str) -> patsy.ModelDesc:
    if not isinstance(text, str):
        raise TypeError(f"{argument} must be text, not {type(text).__name__}.")
    try:
        return patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError as error:
        raise ValueError(f"{argument} cannot be read: {error}") from error


def _right_side(text: str | None, argument: str) -> list[patsy.Term]:
    if text is None:
        return []
    parsed = _parse(text, argument)
    if parsed.lhs_termlist:
        raise ValueError(f"{argument}={text!r} must have nothing to the left of '~'.")
    return parsed.rhs_termlist


def _table(endog: Columns, data: pd.DataFrame, groups: Any, time: Any) -> Observations:
    names = pd.Index(endog.names)
    keys = [key if has_key(data, key) else None for key in (groups, time)]
    item = "series" if len(names) == 1 else "frame"
    if groups is None and data.index.nlevels == 1:
        by_series = pd.Index(np.zeros(len(data), dtype=np.int64))
        by_time = data.index if time is None else key_values(data, time, "time")
        if time is None and _counts_rows(data.index):
            suspects.check_no_times(data)
        table = long_table(
            endog.values, by_series, by_time, Form("single", item, names, *keys), None, "data"
        )
        # The index as given keeps its frequency, which the distinct times have lost.
        return replace(table, times=by_time) if table.n_times == len(by_time) else table
    by_series, by_time = row_keys(data, groups, time)
    if by_time is None:
        suspects.check_no_times(data)
    form = Form("long", item, names, *keys)
    table = long_table(endog.values, by_series, by_time, form, None, "data")
    if table.times is not None:
        suspects.check_row_levels(table.series, table.times, by_keyword=groups is not None)
    return table
