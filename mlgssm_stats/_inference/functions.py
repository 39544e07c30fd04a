"""Standard errors of a user's own function of the parameters, by the delta method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._model.blocks import Blocks
from .._panel import listing, warn
from .delta import Derived, delta
from .estimate import Estimate

_NUDGE = 1e-4  # of a parameter's size, to see which values depend on it
# The statuses that ``delta`` allows for. The errors of the others are unknown, and not zero.
_USABLE = ("", "structural", "fixed", "unidentified", "flat")
_NEED_NO_WARNING = ("", "structural", "fixed", "none")


def function_table(
    estimate: Estimate, params: pd.Series, func: Callable[[pd.Series], Any], alpha: float
) -> pd.DataFrame:
    """Tabulate the values of ``func(params)`` with standard errors and Wald intervals.

    ``params`` may have time effects of later periods too, which count as known.
    """
    if not callable(func):
        raise TypeError(
            f'func must be a function of the parameters, as in lambda p: p["{params.index[-1]}"], '
            f"not {type(func).__name__}."
        )
    layout, names = estimate.layout, params.index
    places = np.arange(len(names)) if len(names) == layout.size else names.get_indexer(layout.names)

    def values(estimated: np.ndarray) -> np.ndarray:
        moved = params.to_numpy(copy=True)
        moved[places] = estimated
        return _as_series(func(pd.Series(moved, names))).to_numpy()

    def of_blocks(blocks: Blocks) -> np.ndarray:
        return values(layout.pack(blocks))

    try:
        first = _as_series(func(params.copy()))
    except KeyError as error:
        raise KeyError(
            f"func asks for {error}, but the parameters are {listing(names)}."
        ) from error
    depends = np.zeros((len(first), layout.size), dtype=bool)
    sizes = _NUDGE * (np.abs(estimate.params) + _NUDGE * np.abs(estimate.identification.generic))
    with np.errstate(all="ignore"):
        for at, size in enumerate(np.where(sizes > 0, sizes, _NUDGE)):
            nudged = estimate.params.copy()
            nudged[at] += size
            depends[:, at] = values(nudged) != first.to_numpy()
    depends &= np.isfinite(first.to_numpy())[:, None]

    status = estimate.covariance.status
    factor = delta(estimate, of_blocks, np.flatnonzero(depends.any(axis=0)), True).factor
    factor[(depends & ~np.isin(status, _USABLE)).any(axis=1)] = np.nan
    causes = depends[np.isnan(factor[:, 0])].any(axis=0) & ~np.isin(status, _NEED_NO_WARNING)
    if causes.any():
        named = [f"{layout.names[at]} ({status[at]})" for at in np.flatnonzero(causes)]
        warn(f"The standard error is NaN where func involves {listing(named)}.")
    return Derived(first.to_numpy(), factor).table(first.index, alpha)


def _as_series(value: Any) -> pd.Series:
    """Return what the user's function gave as a Series of floats."""
    is_labelled = isinstance(value, (pd.Series, Mapping))
    try:
        if value is None or np.iscomplexobj(value):
            raise TypeError
        return pd.Series(value if is_labelled else np.atleast_1d(value), dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"func must return a real number or a Series of them, not {type(value).__name__}."
        ) from error
