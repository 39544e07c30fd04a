"""The series and the regressors of an ``LGSSM``, read and checked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def with_range_index(endog: Any) -> Any:
    """statsmodels cannot forecast from years that are plain integers, but can from their range."""
    index = getattr(endog, "index", None)
    if not (isinstance(index, pd.Index) and index.dtype.kind in "iu" and len(index) > 1):
        return endog
    step = max(int(index[1]) - int(index[0]), 1)
    run = pd.RangeIndex(index[0], index[0] + step * len(index), step, name=index.name)
    if not run.equals(index):
        raise ValueError("endog's index must rise in equal steps. Reindex it, with NaN for gaps.")
    return endog.set_axis(run)


def named_regressors(table: Any, argument: str, prefix: str, endog: Any) -> pd.DataFrame:
    """Regressors as floats with names, on the rows of ``endog``."""
    index = (
        endog.index if isinstance(endog, (pd.Series, pd.DataFrame)) else pd.RangeIndex(len(endog))
    )
    if table is None:
        return pd.DataFrame(index=index, columns=pd.Index([], dtype=object), dtype=float)
    frame = pd.DataFrame(table)
    if len(frame) != len(index):
        raise ValueError(f"{argument} has {len(frame)} rows, but endog has {len(index)}.")
    is_counted = frame.index.equals(pd.RangeIndex(len(frame))) or not hasattr(endog, "loc")
    if not is_counted and not frame.index.equals(index):
        raise ValueError(f"{argument} must have the index of endog.")
    unnamed = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    names = [f"{prefix}{j + 1}" if unnamed else str(name) for j, name in enumerate(frame.columns)]
    return pd.DataFrame(
        frame.to_numpy(dtype=float, na_value=np.nan), index, pd.Index(names, dtype=object)
    )


def all_regressors(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The columns of every kind, each once. ``tables`` is by the name of the argument."""
    both = pd.concat(tables.values(), axis=1)
    both = both.loc[:, ~both.columns.duplicated()]
    for argument, table in tables.items():
        if not both[table.columns].equals(table):
            raise ValueError(
                f"{argument} and another table have columns of one name but different values."
            )
    return both


def check_gaps(endog: np.ndarray, tables: Mapping[str, pd.DataFrame], has_states: bool) -> None:
    """A regressor may be missing only in periods where the likelihood does not need it."""
    lacks = {argument: table.isna().to_numpy().any(axis=1) for argument, table in tables.items()}
    observed = ~np.isnan(endog).all(axis=1)
    if lacks["exog"][observed].any():
        raise ValueError("exog has a missing value in a period in which endog is observed.")
    needed = np.logical_or.accumulate(observed[::-1])[::-1] if has_states else observed
    if lacks["exog_scale"][needed].any():
        raise ValueError("exog_scale has a missing value in a period whose noise counts.")
    has_begun = np.logical_or.accumulate(observed)
    if lacks["exog_state"][1:][needed[1:] & has_begun[:-1]].any():
        raise ValueError("exog_state has a missing value between two observed periods.")


def future_regressors(exog: Any, names: list[str], periods: int) -> pd.DataFrame:
    """From a frame with these names, or an array in their order."""
    if isinstance(exog, pd.DataFrame):
        if absent := [name for name in names if name not in exog.columns.astype(str)]:
            raise ValueError(f"exog lacks the regressors {absent}.")
        exog = exog.rename(columns=str)[names]
    if (
        exog is None
        or np.size(exog) != periods * len(names)
        or (np.ndim(exog) == 2 and len(exog) != periods)
    ):
        raise ValueError(f"exog must have {periods} rows, and the columns {names}.")
    return pd.DataFrame(np.asarray(exog, dtype=float).reshape(periods, -1), columns=names)
