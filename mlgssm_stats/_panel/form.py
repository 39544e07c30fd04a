"""The layout of the user's data, recorded so that results can be returned in the same layout."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import pandas as pd

# "levels" is a wide frame with (series, variable) columns; "cube" is a 3-D array.
Container = Literal["wide", "levels", "long", "list", "dict", "cube", "single"]
# "frame" and "series" are pandas objects; "matrix" and "vector" are arrays.
Item = Literal["frame", "series", "matrix", "vector"]
ColumnKey = Hashable | list[Hashable]  # a column or index level, or several that make one key


@dataclass(frozen=True, eq=False)
class Form:
    """The layout in which the user passed a panel. The field names are keys in saved files."""

    container: Container
    item: Item
    columns: pd.Index | None = None  # the variables as the user labelled them
    groups: ColumnKey = None  # the column that named the series
    time: ColumnKey = None  # the column that held the times

    @property
    def is_pandas(self) -> bool:
        return self.item in ("frame", "series")

    @property
    def names_series(self) -> bool:
        """Whether the user labelled the series, as opposed to giving them only by position."""
        if self.container in ("wide", "levels"):
            return self.is_pandas
        return self.container in ("long", "dict")
