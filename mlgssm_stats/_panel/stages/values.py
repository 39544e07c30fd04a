"""Read the cells as numbers."""

from __future__ import annotations

import pandas as pd

from ..axis import PANDAS, without_untimed_rows
from ..form import Container
from ..numbers import Numbers, frame_numbers, table_numbers
from ..records import Part


def read_values(container: Container, part: Part) -> Numbers:
    cells, name = part
    if container in ("list", "dict"):
        return table_numbers(cells, name)
    if container == "long":
        if cells.size == 0:
            raise ValueError(f"{name} is empty: it has no numbers besides its series and times.")
        return table_numbers(cells, name)
    if container == "levels":
        return _two_levels(cells, name)
    if isinstance(cells, PANDAS):
        # Not before the checks, which explain a title or a note among the rows better.
        return table_numbers(without_untimed_rows(cells, name), name)
    # An array became numbers at the door.
    return Numbers(cells, "vector" if container == "single" else "matrix")


def _two_levels(frame: pd.DataFrame, name: str) -> Numbers:
    series = frame.columns.get_level_values(0)
    variables = frame.columns.get_level_values(1)
    if series.hasnans or variables.hasnans:
        raise ValueError(f"A column of {name} has no label for its series or its variable.")
    return Numbers(frame_numbers(frame, name), "frame", variables, frame.index)
