"""The regressors of a model of one series, matched by position to the rows of its outcomes.

statsmodels takes every row as a period, whatever its date, and builds models without any observed
value in order to simulate. The reader of panels refuses both, so it runs only before a fit.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def with_range_index(endog: Any) -> Any:
    """Replace an index of integers, such as years, by a range, which statsmodels can extend."""
    index = getattr(endog, "index", None)
    if not (isinstance(index, pd.Index) and index.dtype.kind in "iu" and len(index) > 1):
        return endog
    step = max(int(index[1]) - int(index[0]), 1)
    run = pd.RangeIndex(index[0], index[0] + step * len(index), step, name=index.name)
    if not run.equals(index):
        raise ValueError("endog's index must rise in equal steps. Reindex it, with NaN for gaps.")
    return endog.set_axis(run)


def read_regressors(
    endog: Any, exog: Any, exog_state: Any, exog_scale: Any
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """Return a table of regressors for each argument, and one with every distinct column."""
    tables = {
        "exog": _as_table(exog, "exog", "x", endog),
        "exog_state": _as_table(exog_state, "exog_state", "u", endog),
        "exog_scale": _as_table(exog_scale, "exog_scale", "g", endog),
    }
    joined = pd.concat(tables.values(), axis=1)
    joined = joined.loc[:, ~joined.columns.duplicated()]
    for argument, table in tables.items():
        if not joined[table.columns].equals(table):
            raise ValueError(
                f"{argument} and another table have columns of one name but different values. "
                "Rename one of them."
            )
    return tables, joined


def _as_table(given: Any, argument: str, prefix: str, endog: Any) -> pd.DataFrame:
    """Return regressors as a frame of floats, with named columns and the index of ``endog``."""
    is_pandas = isinstance(endog, (pd.Series, pd.DataFrame))
    index = endog.index if is_pandas else pd.RangeIndex(len(endog))
    frame = pd.DataFrame(index=index) if given is None else pd.DataFrame(given)
    if len(frame) != len(index):
        raise ValueError(f"{argument} has {len(frame)} rows, but endog has {len(index)}.")
    is_positional = frame.index.equals(pd.RangeIndex(len(frame))) or not is_pandas
    if not is_positional and not frame.index.equals(index):
        raise ValueError(f"{argument} must have the index of endog.")
    unnamed = frame.columns.equals(pd.RangeIndex(frame.shape[1]))
    names = [f"{prefix}{j + 1}" if unnamed else str(name) for j, name in enumerate(frame.columns)]
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    return pd.DataFrame(values, index, pd.Index(names, dtype=object))


def check_missing(endog: np.ndarray, tables: Mapping[str, pd.DataFrame], has_states: bool) -> None:
    """Refuse a regressor that is missing in a period in which the likelihood needs it."""
    observed = ~np.isnan(endog).all(axis=1)
    to_last = np.logical_or.accumulate(observed[::-1])[::-1] if has_states else observed
    after_first = np.cumsum(observed) > observed
    for argument, needed, where in (
        ("exog", observed, "in a period in which endog is observed"),
        ("exog_scale", to_last, "in a period whose noise enters the likelihood"),
        ("exog_state", to_last & after_first, "between two observed periods"),
    ):
        if np.isnan(tables[argument].to_numpy()[needed]).any():
            raise ValueError(f"{argument} has a missing value {where}. Fill it in.")


def future_regressors(
    exog: Any, names: list[str], periods: int, complete: bool = False
) -> pd.DataFrame:
    """Read new periods' regressors from a frame with their names, or from an array in their order.

    With ``complete``, a missing value is refused.
    """
    if isinstance(exog, pd.DataFrame):
        if absent := [name for name in names if name not in exog.columns.astype(str)]:
            raise ValueError(f"exog lacks the regressors {absent}.")
        exog = exog.rename(columns=str)[names]
    has_other_rows = np.ndim(exog) == 2 and len(exog) != periods
    if exog is None or np.size(exog) != periods * len(names) or has_other_rows:
        raise ValueError(f"exog must have {periods} rows, and the columns {names}.")
    values = np.asarray(exog, dtype=float).reshape(periods, -1)
    if complete and np.isnan(values).any():
        raise ValueError("exog has a missing value in a future period. Fill it in.")
    return pd.DataFrame(values, columns=names)
