"""The kinds of regressor, declared once for the rest of this layer to loop over.

A new kind needs one here, the fields that it names, and its argument in the entry points.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._data.arrays import PanelArrays
from ..index import PanelIndex


@dataclass(frozen=True)
class Kind:
    argument: str  # under which the user passes it
    prefix: str  # of the names that unnamed columns get
    values_field: str  # of `PanelArrays`
    names_field: str  # of `PanelIndex`
    formula_argument: str  # under which the user passes its formula
    design_key: str  # under which the design of that formula is saved

    def values(self, arrays: PanelArrays) -> np.ndarray:
        return getattr(arrays, self.values_field)

    def names(self, index: PanelIndex) -> list[str]:
        return getattr(index, self.names_field)


@dataclass(frozen=True)
class PeriodKind(Kind):
    """A kind with a value for each period of each series."""

    common_field: str  # of `PanelIndex`
    # Rows with an observed outcome, or those after a series' first and up to its last observed.
    needed_in: Literal["observed", "transitions"]
    missing_advice: str

    def common(self, index: PanelIndex) -> list[bool]:
        """Whether each column is the same for all series."""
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
    missing_advice="Fill it in, or set the outcome to NaN there.",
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
    missing_advice="It moves the state in gaps too, so fill it in.",
)
MEMBERSHIP = Kind(
    argument="exog_membership",
    prefix="z",
    values_field="membership",
    names_field="membership_names",
    formula_argument="membership_formula",
    design_key="membership",
)

PERIOD_KINDS = (EXOG, STATE)
KINDS = (*PERIOD_KINDS, MEMBERSHIP)


def period_names(index: PanelIndex) -> list[str]:
    """The columns of all kinds that have a value a period. Two kinds may share a name."""
    return [name for kind in PERIOD_KINDS for name in kind.names(index)]
