"""Read ``x=``, the column that a plot has on its horizontal axis."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from .._data.arrays import PanelArrays
from .._panel import PERIOD_KINDS, PanelIndex, as_frame, has_key, listing, period_names
from .._panel.lookup import key_values
from .._panel.numbers import frame_numbers
from .._panel.stages.keys import row_keys
from .._prediction.regressor_curves import TIME, Abscissa
from .setup import ModelSetup


def read_abscissa(setup: ModelSetup, x: str | None) -> Abscissa:
    """Find a named column: the time, a regressor, or any other of a formula's data."""
    index, source = setup.index, setup.source
    if x is not None and not isinstance(x, str):
        raise TypeError(f"x must be the name of a column, such as 'age', not {x!r}.")
    if x is None or x == index.calendar.name:
        return TIME
    for kind in PERIOD_KINDS:
        if x in (names := kind.names(index)):
            return Abscissa(x, partial(_regressor, kind.values_field, names.index(x)))
    if source and source.has_formula and has_key(frame := as_frame(source.data), x):
        series, times = row_keys(frame, source.arguments["groups"], source.arguments["time"])
        assert times is not None
        values = frame_numbers(key_values(frame, x, "x").to_frame(), "x")[:, 0]
        known = times.notna()
        keys = index.series.get_indexer(series[known]), index.calendar.locate(times[known])
        return Abscissa(x, partial(_looked_up, pd.Series(values[known]).groupby([*keys]).first()))
    raise ValueError(f"x={x!r} is neither the time nor a regressor. {_choices(index, setup)}")


def _choices(index: PanelIndex, setup: ModelSetup) -> str:
    names = [name for name in (index.calendar.name, *period_names(index)) if name is not None]
    text = f"Choose among {listing([name for name in names if name not in index.ones])}"
    if not setup.formulas:
        return f"{text}."
    return f"{text}, or any column of the data if the model still has them, as a new one does."


def _regressor(field: str, column: int, _: np.ndarray, rows: PanelArrays) -> np.ndarray:
    return getattr(rows, field)[:, column]


def _looked_up(by_key: pd.Series, positions: np.ndarray, rows: PanelArrays) -> np.ndarray:
    keys = pd.MultiIndex.from_arrays([positions[rows.row_series()], rows.row_times()])
    return by_key.reindex(keys).to_numpy()
