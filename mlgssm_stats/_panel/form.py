"""The form in which the data came, so that tables can go back in the same form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True, eq=False)
class Form:
    container: str  # "wide", "levels", "long", "list", "dict", "cube" or "single"
    item: str  # "frame" or "series" for pandas objects, "matrix" or "vector" for arrays
    columns: pd.Index | None = None  # the variables as the user labelled them
    groups: Any = None  # the column that named the series
    time: Any = None  # the column that held the times

    @property
    def is_pandas(self) -> bool:
        return self.item in ("frame", "series")

    @property
    def names_series(self) -> bool:
        """Whether the series have labels of their own, and not just places."""
        if self.container in ("wide", "levels"):
            return self.is_pandas
        return self.container in ("long", "dict")
