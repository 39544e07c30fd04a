"""The kinds of regressor, declared once for the rest of this layer to loop over.

A new kind needs a `Kind` here, the fields that it names, and an argument in the entry points.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..._data.arrays import PanelArrays
from ..index import PanelIndex


@dataclass(frozen=True)
class Kind:
    """One kind of regressor, with the names of the arguments and fields that hold it."""

    argument: str  # the argument in which the user passes the regressors
    prefix: str  # unnamed columns are called this, followed by 1, 2, ...
    values_field: str  # the field of `PanelArrays` that holds the values
    names_field: str  # the field of `PanelIndex` that holds the names
    formula_argument: str  # the argument in which the user passes a formula
    design_key: str  # the key of that formula's design in saved files

    def values(self, arrays: PanelArrays) -> np.ndarray:
        return getattr(arrays, self.values_field)

    def names(self, index: PanelIndex) -> list[str]:
        return getattr(index, self.names_field)


@dataclass(frozen=True)
class PeriodKind(Kind):
    """A kind of regressor that has a value for each period of each series."""

    common_field: str  # the field of `PanelIndex` that flags regressors common to all series
    # Needed where an outcome is observed, or from a series' second row to its last observed one.
    needed_in: Literal["observed", "transitions"]
    missing_advice: str
    must_be: str = ""  # what ``allows`` asks of the values, for messages
    allows: Callable[[np.ndarray], np.ndarray] = np.isfinite

    def common(self, index: PanelIndex) -> list[bool]:
        """Return whether each regressor of this kind is the same for all series."""
        return getattr(index, self.common_field)


EXOG = PeriodKind(
    argument="exog",
    prefix="x",
    values_field="exog",
    names_field="exog_names",
    formula_argument="formula",
    design_key="exog",
    common_field="common_exog",
    needed_in="observed",
    missing_advice='Fill it in, or set the outcome to NaN there, as missing="drop" does for a NaN.',
)
STATE = PeriodKind(
    argument="exog_state",
    prefix="u",
    values_field="exog_state",
    names_field="state_names",
    formula_argument="state_formula",
    design_key="state",
    common_field="common_state",
    needed_in="transitions",
    missing_advice='It moves the state in gaps too, so missing="drop" cannot drop it. Fill it in.',
)
RE = PeriodKind(
    argument="exog_re",
    prefix="r",
    values_field="exog_re",
    names_field="re_names",
    formula_argument="re_formula",
    design_key="re",
    common_field="common_re",
    needed_in="observed",
    missing_advice=EXOG.missing_advice,
)
SCALE = PeriodKind(
    argument="exog_scale",
    prefix="g",
    values_field="exog_scale",
    names_field="scale_names",
    formula_argument="scale_formula",
    design_key="scale",
    common_field="common_scale",
    needed_in="observed",  # a model with states needs more, which it checks itself
    missing_advice=(
        'Fill it in. Only in a model without states can missing="drop" make a gap there, since '
        "it scales the states' shocks in gaps too."
    ),
)
INFL = PeriodKind(
    argument="exog_infl",
    prefix="w",
    values_field="exog_infl",
    names_field="infl_names",
    formula_argument="infl_formula",
    design_key="infl",
    common_field="common_infl",
    needed_in="observed",
    missing_advice=EXOG.missing_advice,
)


def _without_coefficient(name: str, *condition: Any) -> PeriodKind:
    """Declare a column that enters a family's distribution as it is. No formula builds it."""
    keys = f"{name}_names", name, f"{name}_design", f"common_{name}"
    return PeriodKind(name, name, name, *keys, "observed", EXOG.missing_advice, *condition)


def _is_positive(values: np.ndarray) -> np.ndarray:
    return values > 0


def _is_count(values: np.ndarray) -> np.ndarray:
    return (values > 0) & (values == np.floor(values))


OFFSET = _without_coefficient("offset")
EXPOSURE = _without_coefficient("exposure", "positive", _is_positive)
TRIALS = _without_coefficient("trials", "a whole number from 1 up", _is_count)
MEMBERSHIP = Kind(
    argument="exog_membership",
    prefix="z",
    values_field="membership",
    names_field="membership_names",
    formula_argument="membership_formula",
    design_key="membership",
)

WITHOUT_COEFFICIENT = (OFFSET, EXPOSURE, TRIALS)
FAMILY_KINDS = (INFL, *WITHOUT_COEFFICIENT)
PERIOD_KINDS = (EXOG, STATE, RE, SCALE, *FAMILY_KINDS)
KINDS = (*PERIOD_KINDS, MEMBERSHIP)


def by_kind(arguments: Mapping[str, object]) -> dict[Kind, object]:
    """Re-key a dict of regressors from argument names, such as "exog", to kinds of regressor."""
    kinds = {kind.argument: kind for kind in KINDS}
    return {kinds[argument]: value for argument, value in arguments.items()}


def period_names(index: PanelIndex) -> list[str]:
    """Return the names of all time-varying regressors. A name may occur more than once."""
    return [name for kind in PERIOD_KINDS for name in kind.names(index)]
