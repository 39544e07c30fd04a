"""The constant and the regressors in the equation of a model with lags, and their checks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._common.linalg import qr_triangle, square_factor
from ..._data.arrays import PanelArrays
from ..._data.store import PanelStore
from ..._data.summary import PanelSummary
from ..blocks import Block, Blocks
from ..rank import check_not_explained
from ..seasons import Seasons
from ..term import Needed, SummaryBlocks
from .regressors import StateRegressors
from .seasonal import check_seasons_absorb_none

CONSTANT = "const"


@dataclass(frozen=True)
class EquationRegressors(StateRegressors):
    """The constant and ``exog`` of a model with lags. ``Lags`` holds their coefficients."""

    adds_constant: bool = False  # as the first column
    seasons: Seasons = Seasons()
    beside_trend: bool = False

    argument = "exog"
    derives_columns = True
    summary_blocks = SummaryBlocks()

    @property
    def blocks(self) -> tuple[Block, ...]:
        return ()

    @property
    def given_names(self) -> tuple[str, ...]:
        return self.names[self.adds_constant :]

    def add_columns(self, arrays: PanelArrays) -> PanelArrays:
        columns = np.pad(arrays.exog, [(0, 0), (int(self.adds_constant), 0)])
        columns[:, np.isin(self.names, self.ones)] = 1  # also in a gap that has no row of data
        return replace(arrays, exog=arrays.exog_state, exog_state=columns)

    def needs_in_gaps(self, k_states: int) -> Needed:
        advice = (
            'With lags its effect persists, so it is needed in gaps too, and missing="drop" cannot '
            "drop it. Give it a value in that period, in a row with a blank outcome if the period "
            "has no row, or give the periods after the gap another series name."
        )
        return Needed("exog_state", self.names, self.argument, advice)

    def generic(self, summary: PanelSummary, k_clusters: int, rng: np.random.Generator) -> Blocks:
        return {}

    def check_estimable(self, summary: PanelSummary, k_clusters: int) -> None:
        """Do nothing, since a term that absorbs a regressor gives a clearer error than the rank."""

    def check_data(self, store: PanelStore) -> None:
        try:
            super().check_estimable(store.summary, 1)
        except ValueError as error:
            raise ValueError(
                f"{error} For period dummies, use time_effects instead, since with lags a series' "
                "first period does not count."
            ) from None
        check_seasons_absorb_none(self.seasons, store, "exog_state", self.names)
        self._check_not_also_outside(store)

    def _check_not_also_outside(self, store: PanelStore) -> None:
        """Refuse a regressor that is also outside the equation, as the trend or in ``exog_re``."""
        factor = qr_triangle(np.vstack(store.map_pieces(_factor_of_changes)))
        others, changes = np.hsplit(factor, [factor.shape[1] - len(self.names)])
        varies = changes.any(axis=0)
        changes, names = changes[:, varies], tuple(np.array(self.names, dtype=object)[varies])
        messages = (
            "exog: the linear trend absorbs {}. Drop what it absorbs, or the trend.",
            "With lags, the series cannot have their own slopes on {}: the equation's slope would "
            "persist, and theirs would not. Leave it out of exog_re or re_formula. For slopes on "
            'time, use trend="ct" in place of the regressor, and for autocorrelated errors, use '
            "k_states in place of lags.",
        )
        parts = others[:, : int(self.beside_trend)], others[:, 1:]
        for columns, message in zip(parts, messages, strict=True):
            check_not_explained(changes, columns, names, message)

    @property
    def gives_level(self) -> bool:
        return bool(self.ones)


def _factor_of_changes(arrays: PanelArrays) -> np.ndarray:
    """Return a factor of the Gram matrix of changes in time, ``exog_re`` and ``exog_state``."""
    columns = np.column_stack([arrays.row_periods(), arrays.exog_re, arrays.exog_state])
    rows = np.diff(columns, axis=0)[np.diff(arrays.row_series()) == 0]
    rows = rows[~np.isnan(rows).any(axis=1)]
    return square_factor(rows)
