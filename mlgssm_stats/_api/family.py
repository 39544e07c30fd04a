"""Read the options of a family of outcomes, and refuse values that the family cannot give."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, get_args

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from .._common.arguments import choice, number
from .._common.types import FamilyName, Integration, Limits
from .._data.arrays import PanelArrays
from .._data.store import PanelStore
from .._likelihood.likelihood import is_exact
from .._model.families.base import Family, NonGaussian
from .._model.structure import Structure
from .._panel import WITHOUT_COEFFICIENT, PanelIndex, listing, show, warn

_FROM_STATSMODELS = {
    families.Gaussian: ("gaussian", "Identity"),
    families.Poisson: ("poisson", "Log"),
    families.NegativeBinomial: ("negative_binomial", "Log"),
    families.Binomial: ("binomial", "Logit"),
}
_LARGEST_COUNT = 2.0**53  # beyond it, double precision cannot tell whole numbers from others


def checked(family: Any, limits: Any, integration: Any) -> dict[str, Any]:
    """Return the three options as the settings hold them, with None for each default."""
    if isinstance(family, families.Family):
        family = _name_of(family)
    choice(family, "family", (None, *get_args(FamilyName)))
    choice(integration, "integration", (None, *get_args(Integration)))
    return {
        "family": None if family == "gaussian" else family,
        "limits": None if limits is None else _checked_limits(limits),
        "integration": None if integration == "auto" else integration,
    }


def _name_of(family: families.Family) -> str:
    name, link = _FROM_STATSMODELS.get(type(family), ("", ""))
    if type(family.link).__name__.lower() != link.lower():
        raise ValueError(
            f"family: statsmodels' {type(family).__name__} with the link "
            f"{type(family.link).__name__} is not supported. Use Poisson, NegativeBinomial or "
            "Binomial with its default link."
        )
    if getattr(family, "alpha", 1.0) != 1.0:
        warn(
            f"The family's alpha={family.alpha:g} is not used, since each cluster's alpha is "
            f'estimated. To hold it, use fit_constrained({{"alpha[0]": {family.alpha:g}}}).'
        )
    return name


def _checked_limits(limits: Any) -> Limits:
    if isinstance(limits, (str, Mapping)) or not isinstance(limits, Collection) or len(limits) != 2:
        raise TypeError(f"limits must be a pair (lower, upper), as in (0, None), not {limits!r}.")
    lower, upper = (
        None if end is None or end == none else number(end, "limits")
        for end, none in zip(limits, (-np.inf, np.inf), strict=True)
    )
    if lower is None and upper is None:
        raise ValueError("limits has neither end. For uncensored outcomes, leave family out.")
    if lower is not None and upper is not None and lower >= upper:
        raise ValueError(f"limits must be (lower, upper), but {lower:g} is not below {upper:g}.")
    return lower, upper


def constants(arguments: Mapping[str, Any]) -> dict[str, float] | None:
    """Return the offset, the exposure and the trials, as far as they are given as numbers."""
    found = {}
    for kind in WITHOUT_COEFFICIENT:
        if isinstance(value := arguments.get(kind.argument), Real):
            found[kind.argument] = number(value, kind.argument)
            if not kind.allows(np.array(value)):
                raise ValueError(f"{kind.argument} must be {kind.must_be}, not {value}.")
    return found or None


def as_columns(arguments: Mapping[str, Any], table: Any) -> dict[str, Any]:
    """Return the offset, the exposure and the trials in the forms that the reader is to take.

    A Series may be named after a column from which it was computed, as a logarithm is. It loses
    that name, lest the raw column be taken for it in new data.
    """
    found = {}
    for kind in WITHOUT_COEFFICIENT:
        value = arguments.get(kind.argument)
        if isinstance(value, pd.Series) and isinstance(value.name, str):
            is_column = isinstance(table, pd.DataFrame) and value.name in table.columns
            if is_column and value.equals(table[value.name]):
                value = value.name
            elif is_column or kind.argument == "offset":
                value = value.rename(kind.argument)
        found[kind.argument] = None if isinstance(value, Real) else value
    return found


def facts(
    limits: Limits | None, numbers: Mapping[str, float], index: PanelIndex, no_constant: bool
) -> dict[str, Any]:
    """Return the fields that the term of a family may have, from the options and the columns."""
    for kind in WITHOUT_COEFFICIENT:
        if (width := len(kind.names(index))) not in (0, 1, len(index.variables)):
            raise ValueError(
                f"{kind.argument} has {width} columns, but needs one, or else one for each of the "
                f"{len(index.variables)} variable(s) in their order."
            )
        if (
            sorted(names := kind.names(index)) == sorted(index.variables)
            and names != index.variables
        ):
            raise ValueError(
                f"The columns of {kind.argument} are named after the variables, but are matched by "
                f"position. Put them in the order {listing(index.variables)}."
            )
    lower, upper = limits or (None, None)
    return {
        "limits": (-np.inf if lower is None else lower, np.inf if upper is None else upper),
        "offset": numbers.get("offset", 0.0) + float(np.log(numbers.get("exposure", 1.0))),
        "trials": numbers.get("trials", 1.0),
        "constants": tuple(numbers),
        "exog_names": tuple(index.infl_names),
        "adds_constant": not (no_constant or set(index.infl_names) & set(index.ones)),
    }


def check_integration(structure: Structure, integration: str | None) -> None:
    if integration == "exact" and not is_exact(structure):
        raise ValueError(
            'integration="exact" takes up to three random effects, or one state and one effect, '
            f"but the model has {structure.k_states} state(s) and {structure.series_effects.size} "
            'effect(s). Use fewer, or integration="laplace".'
        )


def check_values(family: Family, index: PanelIndex, store: PanelStore) -> None:
    """Refuse outcomes that the family cannot give, and name the first such cell."""
    if not isinstance(family, NonGaussian):
        return
    pieces, first = store.map_pieces(_impossible_cells, family), 0
    for n_series, count, (series, time, variable, value, low, high) in pieces:
        if count:
            fault = f"above {high:.15g}" if value > high else "not a whole number"
            fault = f"below {low:.15g}" if value < low else fault
            when = "at time" if index.is_continuous else "in period"
            raise ValueError(
                f'family="{family.name}" takes {family.what_it_takes}, but '
                f"{show(index.variables[variable])} is {value:.15g} for series "
                f"{show(index.series[first + series])} {when} {index.calendar.show(time)}, which "
                f"is {fault} ({sum(piece[1] for piece in pieces)} such value(s) in all). "
                f"{family.on_impossible}"
            )
        first += n_series


def _impossible_cells(rows: PanelArrays, family: NonGaussian) -> tuple[int, int, tuple[Any, ...]]:
    """Return the numbers of series and of impossible values, and the first such value's cell."""
    y = rows.endog
    low, high = (np.broadcast_to(end, y.shape) for end in family.bounds(family.trials_of(rows)))
    is_impossible = (y < low) | (y > high)
    if family.is_discrete:
        high = np.minimum(high, _LARGEST_COUNT)
        is_impossible |= (y > np.floor(y)) | (y > high)
    cell = row, variable = np.unravel_index(is_impossible.argmax(), y.shape)
    keys = rows.row_series()[row], rows.row_times()[row], variable
    return rows.n_series, int(is_impossible.sum()), (*keys, y[cell], low[cell], high[cell])
