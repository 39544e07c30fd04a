"""Type aliases for the data that users pass and get back. Unlike ``types``, they need pandas."""

from __future__ import annotations

import datetime
import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tsa.statespace.mlemodel import MLEModel

Tabular: TypeAlias = pd.DataFrame | pd.Series | ArrayLike
# One table, or one for each series. A model also takes a Dask DataFrame.
PanelLike: TypeAlias = Tabular | Sequence[Tabular] | Mapping[Any, Tabular]
# Regressors in any form that a panel may have, or the names of columns of ``endog``.
RegressorsLike: TypeAlias = PanelLike | str | Sequence[str]
# Results in the same layout as the user's data.
LikeData: TypeAlias = pd.DataFrame | pd.Series | np.ndarray | list[Any] | dict[Any, Any]

# The name of a column or of an index level, several such names, or a value for each row.
Key: TypeAlias = Hashable | Sequence[Hashable] | ArrayLike
Frequency: TypeAlias = str | float | pd.DateOffset | datetime.timedelta
Time: TypeAlias = int | float | str | datetime.date | pd.Period | np.datetime64
# Times for all series, or a long frame of series, times and any regressors.
At: TypeAlias = Time | ArrayLike | Sequence[Time] | pd.DataFrame | Mapping[Any, Any]
SeriesLabels: TypeAlias = Hashable | Sequence[Hashable] | pd.Index
# A value for each series, by name or in their order; or the name of a column that holds them.
BySeries: TypeAlias = pd.Series | Mapping[Any, Any] | ArrayLike | str

Params: TypeAlias = ArrayLike | pd.Series | Mapping[str, float]
Hypotheses: TypeAlias = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]
GivenEffects: TypeAlias = Tabular | Mapping[Any, Any]
Component: TypeAlias = Callable[..., MLEModel]
File: TypeAlias = str | os.PathLike[str] | IO[bytes]
FigureSize: TypeAlias = tuple[float, float]
