"""Wald and profile-likelihood confidence intervals, for parameters and for dynamics."""

from __future__ import annotations

from collections.abc import Sequence
from difflib import get_close_matches
from typing import get_args

import numpy as np
import pandas as pd

from .._common.arguments import choice
from .._common.types import IntervalMethod
from .._inference.dynamics import dynamics_table
from .._inference.profile import Profiler
from .._inference.wald import wald_limits
from .records import Records


def of_parameters(
    records: Records,
    names: list[str],
    alpha: float,
    method: IntervalMethod,
    wanted: str | Sequence[str] | None,
) -> pd.DataFrame:
    """Return the lower and upper confidence limits of the ``wanted`` parameters, or of all.

    ``names`` are the model's names for the parameters, which a subclass may have changed.
    """
    estimate, filtered, _ = records
    layout, positions = filtered.structure.layout, _positions(names, wanted)
    if choice(method, "method", get_args(IntervalMethod)) == "wald":
        limits = wald_limits(estimate, layout, filtered.params, alpha)
    else:
        # The panel's calendar may be longer than the fit's, and then has more time effects.
        fitted = layout.positions_of_names(estimate.layout.names)
        chosen = np.flatnonzero(np.isin(fitted, positions))
        limits = np.full((layout.size, 2), np.nan)
        limits[fitted[chosen]] = _profiler(records, alpha).of_parameters(chosen)
    return pd.DataFrame(limits, names, [0, 1]).iloc[positions]


def of_dynamics(records: Records, alpha: float, method: IntervalMethod) -> pd.DataFrame:
    """Return the table of each cluster's dynamics, with confidence limits."""
    if choice(method, "method", get_args(IntervalMethod)) == "wald":
        return dynamics_table(records.estimate, alpha)
    return _profiler(records, alpha).of_dynamics()


def _profiler(records: Records, alpha: float) -> Profiler:
    return Profiler(records.estimate, records.fitted_likelihood('method="profile"'), alpha)


def _positions(names: list[str], wanted: str | Sequence[str] | None) -> np.ndarray:
    """Return the positions of the wanted parameters, suggesting names for an unknown one."""
    if wanted is None:
        return np.arange(len(names))
    wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]  # type: ignore[list-item]
    position = {name: at for at, name in enumerate(names)}
    for name in wanted:
        if name not in position:
            close = [one for one in names if f".{name}" in one][:3]
            close = close or get_close_matches(str(name), names) or names[:3]
            raise ValueError(
                f"params: there is no parameter {name!r}. Did you mean one of {close}? Roots and "
                "the ARMA form have their intervals in dynamics()."
            )
    return np.array([position[name] for name in wanted], dtype=int)
