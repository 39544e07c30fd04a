"""The form in which the data came, so that tables can go back in the same form."""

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
    """The fields are keys of the saved format."""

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
        """Whether the series have labels of their own, and not just places."""
        if self.container in ("wide", "levels"):
            return self.is_pandas
        return self.container in ("long", "dict")
