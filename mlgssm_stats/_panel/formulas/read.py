"""Read panels through patsy formulas."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._common.data_types import Frequency, Key
from ..._common.types import Missing
from ..assemble import Panel
from ..axis import is_unnamed_integers
from ..index import PanelIndex
from ..lookup import has_key, key_values
from ..new_data.append import extended_panel
from ..new_data.conform import fitted_keys
from ..new_data.future import read_future, table_advice
from ..new_data.new_series import new_series_panel
from ..read import panel_to_fit
from ..records import Observations
from ..regressors.columns import Columns
from ..regressors.kinds import (
    EXOG,
    FAMILY_KINDS,
    INFL,
    KINDS,
    MEMBERSHIP,
    PERIOD_KINDS,
    RE,
    SCALE,
    STATE,
    WITHOUT_COEFFICIENT,
    Kind,
)
from ..regressors.named import take_named_columns
from ..time.clock import AnyTimes
from .design import Design
from .frames import arrange_outcomes, as_frame, future_frame, with_keys_of
from .syntax import has_implied_intercept, parse, right_side, uses_other_rows


@dataclass(frozen=True)
class Formulas:
    """The formulas of a model, with all that is needed to apply them to new data."""

    texts: dict[Kind, str | None]  # the main formula, with the outcomes, is under EXOG
    endog: Design
    designs: dict[Kind, Design]

    @classmethod
    def read(
        cls,
        formula: str,
        data: object,
        *,
        groups: Key = None,
        time: Key = None,
        freq: Frequency | AnyTimes | None = None,
        state_formula: str | None = None,
        membership_formula: str | None = None,
        re_formula: str | None = None,
        scale_formula: str | None = None,
        infl_formula: str | None = None,
        eval_env: patsy.EvalEnvironment,
        drop_intercept: bool = False,
        missing: Missing = "raise",
        check_size: Callable[[str, int, str], None] | None = None,
        **without_coefficient: Any,
    ) -> tuple[Formulas, Panel]:
        """Evaluate formulas on long data or on one series; return them with the panel.

        Before any columns are built, `check_size` is called with each argument's name, its least
        number of columns, and a phrase that names the widest term. The last arguments are the
        offset, the exposure and the trials, as names of columns or as values.
        """
        frame = as_frame(data)
        names = eval_env.namespace
        main = parse(formula, EXOG.formula_argument)
        if not main.lhs_termlist:
            raise ValueError(f'formula={formula!r} has no outcome. Write it as "y ~ x" or "y ~ 1".')
        state = right_side(state_formula, STATE.formula_argument)
        implied = has_implied_intercept(state_formula, STATE.formula_argument)

        def learn(kind: Kind, terms: list[patsy.Term], drop: bool) -> tuple[Design, Columns]:
            if isinstance(freq, AnyTimes):
                _refuse_dates(terms, frame)
            check = check_size and partial(check_size, kind.argument)
            return Design.learn(terms, frame, names, drop_intercept=drop, check_size=check)

        endog, values = Design.learn(main.lhs_termlist, frame, names, numeric=True)
        membership = right_side(membership_formula, MEMBERSHIP.formula_argument)
        learned = {
            EXOG: learn(EXOG, main.rhs_termlist, drop_intercept),
            STATE: learn(STATE, state, implied),
            MEMBERSHIP: learn(MEMBERSHIP, membership, False),
        }
        # These intercepts would duplicate the model's own level, variance and logit.
        for kind, text in ((RE, re_formula), (SCALE, scale_formula), (INFL, infl_formula)):
            terms = right_side(text, kind.formula_argument)
            is_coded_with_one = patsy.INTERCEPT in terms or (kind is SCALE and bool(terms))
            learned[kind] = learn(kind, terms, is_coded_with_one)

        # The rows' labels align an offset or the like that is given as a Series.
        outcomes = replace(arrange_outcomes(values, frame, groups, time), index=frame.index)
        regressors: dict[Kind, Any] = {kind: columns for kind, (_, columns) in learned.items()}
        given = {kind: without_coefficient.get(kind.argument) for kind in WITHOUT_COEFFICIENT}
        regressors |= take_named_columns(frame, groups, time, given)[1]
        panel = panel_to_fit(
            outcomes, regressors, freq=freq, missing=missing, membership_constant=False
        )
        texts = {EXOG: formula, STATE: state_formula, MEMBERSHIP: membership_formula}
        texts |= {RE: re_formula, SCALE: scale_formula, INFL: infl_formula, **dict.fromkeys(given)}
        designs = {kind: design for kind, (design, _) in learned.items()}
        designs |= {kind: Design.of_columns(kind.names(panel.index)) for kind in given}
        return cls(texts, endog, designs), panel

    def read_like(
        self, fitted: PanelIndex, data: object, *, groups: Key = None, time: Key = None
    ) -> Panel:
        """Return a panel of new series, by evaluating the formulas on their raw columns."""
        return new_series_panel(fitted, *self._evaluate(fitted, data, groups, time, KINDS))

    def append_periods(
        self, panel: Panel, data: object, *, groups: Key = None, time: Key = None
    ) -> Panel:
        """Return a panel extended by later periods, by evaluating the formulas on their rows."""
        return extended_panel(panel, *self._evaluate(panel.index, data, groups, time, PERIOD_KINDS))

    def without_intercept(self) -> Formulas:
        """Return the formulas without the main intercept, for a model that has a constant."""
        design = self.designs[EXOG]  # patsy puts the intercept first
        shorter = replace(design, names=design.names[1:], products=design.products[1:])
        return replace(self, designs=self.designs | {EXOG: shorter})

    @property
    def future_columns(self) -> list[str]:
        """The names of the data columns from which the time-varying regressors are computed."""
        return self.columns_of(PERIOD_KINDS)

    def columns_of(self, kinds: tuple[Kind, ...]) -> list[str]:
        """Return the names of the data columns from which some kinds of regressors are computed."""
        factors = (factor for kind in kinds for factor in self.designs[kind].factors)
        return list(dict.fromkeys(name for factor in factors for name in factor.columns))

    def functions_of(self, name: Hashable, values: pd.Index) -> np.ndarray:
        """Return the main formula's functions of one column alone, at some values of it.

        They include those that are a factor of an interaction.
        """
        design = self.designs[EXOG]
        factors = [factor for factor in design.factors if factor.columns == [name]]
        codes = {factor.code for factor in factors}
        parts = ([pair for pair in product if pair[0] in codes] for product in design.products)
        frame = pd.DataFrame({name: values})
        return Design([], factors, [part for part in parts if part]).build(frame).values

    def at_points(self, kind: Kind, table: pd.DataFrame) -> np.ndarray:
        """Return one kind of regressors for rows that have nothing to do with each other."""
        for factor in self.designs[kind].factors:
            if uses_other_rows(factor.code, factor.columns):
                raise ValueError(
                    f"{factor.code} in the formula depends on all the rows that it is given, so it "
                    "would take other values at new times than in the data. Write the number in "
                    "the formula, use center(...) or standardize(...), or compute a column first."
                )
        return self.designs[kind].build(table).values

    def read_future(
        self,
        fitted: PanelIndex,
        data: object,
        series: np.ndarray,
        start: np.ndarray,
        steps: np.ndarray,
    ) -> dict[str, np.ndarray]:
        """Return a forecast's regressor arrays, by evaluating the formulas on future data."""
        designs = [self.designs[kind] for kind in PERIOD_KINDS]
        if not any(design.factors for design in designs):
            return read_future(fitted, data, series, start, steps)
        raw = self.future_columns
        try:
            frame = future_frame(data, raw)
            values = [design.build(frame).values for design in designs]
        except ValueError as error:
            advice = table_advice(fitted, raw, series, start, steps)
            raise ValueError(f"{error} {advice}") from error
        names = [name for design in designs for name in design.names]
        table = pd.DataFrame(np.hstack(values), frame.index, names)
        table = with_keys_of(frame, table.loc[:, ~table.columns.duplicated()], fitted)
        return read_future(fitted, table, series, start, steps, raw)

    def _evaluate(
        self, fitted: PanelIndex, data: object, groups: Key, time: Key, kinds: tuple[Kind, ...]
    ) -> tuple[Observations, dict[Kind, Columns]]:
        """Return the outcomes and the given kinds of regressor that formulas make of new data."""
        frame = as_frame(data)
        groups, time = fitted_keys(fitted, frame, groups, time)
        if time is None and fitted.form.time is not None and is_unnamed_integers(frame.index):
            raise ValueError(
                f"The new data need the column {fitted.form.time!r}, which holds the times."
            )
        outcomes = arrange_outcomes(self.endog.build(frame), frame, groups, time)
        return outcomes, {kind: self.designs[kind].build(frame) for kind in kinds}

    def to_plain(self) -> dict[str, Any]:
        """Return the formulas as builtins and numeric arrays, without data, for saved files."""
        unused = [
            kind for kind in FAMILY_KINDS if not (self.texts[kind] or self.designs[kind].names)
        ]
        kinds = [kind for kind in KINDS if kind not in unused]  # older formats lack those
        return {
            **{kind.formula_argument: self.texts[kind] for kind in kinds},
            "endog": self.endog.to_plain(),
            **{kind.design_key: self.designs[kind].to_plain() for kind in kinds},
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Formulas:
        """Rebuild saved formulas. A kind of regressor that the file lacks gets no formula."""
        empty = Design([], [], []).to_plain()
        return cls(
            texts={kind: plain.get(kind.formula_argument) for kind in KINDS},
            endog=Design.from_plain(plain["endog"]),
            designs={kind: Design.from_plain(plain.get(kind.design_key, empty)) for kind in KINDS},
        )


def _refuse_dates(terms: list[patsy.Term], frame: pd.DataFrame) -> None:
    """Refuse a column of dates as a regressor, which patsy would turn into a dummy for each."""
    for code in (factor.code for term in terms for factor in term.factors):
        if has_key(frame, code) and key_values(frame, code, code).dtype.kind == "M":
            raise ValueError(
                f"{code!r} in the formula holds dates, which would get a dummy each. For a slope "
                f'in time, pass trend="t" or compute a column such as ({code} - start).dt.days.'
            )
