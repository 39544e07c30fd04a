"""Refuse data that double precision cannot fit, and warn of data near its limits.

The limits are measured, against the same data in ordinary units. docs/mathematics.md lists them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common.linalg import diagonal
from .._data import extent
from .._data.store import PanelStore
from .._fitting.origin import level_taken_out, means_taken_out
from .._likelihood.likelihood import Likelihood
from .._model.structure import Structure
from .._panel import KINDS, WITHOUT_COEFFICIENT, PanelIndex, show, warn

# The variance of an estimated variance has the fourth power of the data's units.
_LARGEST_OUTCOME = 1e77
_LEAST_OUTCOME = 1e-77
# The variance of a coefficient has the square of the coefficient's units.
_LARGEST_REGRESSOR = 1e151
_LEAST_REGRESSOR = 1e-150
_LEAST_COVARIATE = 1e-148  # of membership, whose mean square must be above TINY
_LARGEST_PARAMETER = 1e155  # the variance of the largest outcomes

# Limits on a regressor's mean over its standard deviation. Normal equations lose twice its digits.
_LARGE_OFFSET = 3e4
_LARGE_CENTRED_OFFSET = 1e6  # the fit is right, but a mean is a difference of huge terms
_LARGEST_OFFSET = 5e9  # here the checks of rank would take it for a constant
_FAR_OUTCOME = 1e8  # a series' distance from 0 in its changes, if no parameter takes its level
_MOST_ROUNDED = 0.25  # changes that are lost in rounding, for each one that is not

_FIELDS = ("endog", *(kind.values_field for kind in KINDS if kind not in WITHOUT_COEFFICIENT))


def check_range(index: PanelIndex, store: PanelStore) -> dict[str, np.ndarray]:
    """Refuse values too large or small for double precision, in fitted or in new data.

    Return each column's largest absolute value, by the name of its array.
    """
    largest = extent.largest(store, _FIELDS)
    for field, sizes in largest.items():
        limit = _LARGEST_OUTCOME if field in ("endog", "exog_re") else _LARGEST_REGRESSOR
        for name, size in zip(_column_labels(index, field), sizes, strict=True):
            if size > limit:
                raise ValueError(
                    f"{name} has a value of size {size:.1e}, beyond the {limit:.0e} that double "
                    "precision allows here. Rescale it, or blank that value if it is an error."
                )
            if field == "exog_re":  # new series get series-specific slopes too
                _check_least(name, size, _LEAST_OUTCOME)
    return largest


def check_precision(index: PanelIndex, likelihood: Likelihood) -> None:
    """Refuse or warn of data whose units or offsets would cost a fit its precision."""
    structure = likelihood.structure
    index = replace(  # these are the columns of the likelihood's arrays
        index,
        exog_names=list(structure.regressors.exog_names),
        state_names=list(structure.state_regressors.names),
        re_names=list(structure.series_effects.slopes),
    )
    largest = check_range(index, likelihood.store)
    _check_outcomes(index, likelihood)
    for field in _FIELDS[1:]:
        if len(largest[field]):
            _check_units(index, likelihood, field, largest[field])
            _check_offsets(index, likelihood, field, largest[field])


def check_params(structure: Structure, params: np.ndarray, argument: str) -> None:
    """Refuse parameters beyond any that a fit can give, whose squares would overflow."""
    layout = structure.layout
    sizes = np.abs(params)
    sizes[layout.positions("scale_df")] = 0  # a large one stands for infinity
    if sizes.max() > _LARGEST_PARAMETER:
        at = sizes.argmax()
        raise ValueError(
            f"{argument}: {layout.names[at]} is {params[at]:.1e}, beyond the "
            f"{_LARGEST_PARAMETER:.0e} that double precision allows here. Rescale it with the data."
        )
    with np.errstate(all="ignore"):
        matrices = structure.matrices(layout.unpack(params))
        loadings = np.square(matrices["design"])
        states = diagonal(matrices["state_cov"]) + diagonal(matrices["initial_cov"])
        is_beyond = (loadings @ states[..., None])[..., 0] > _LARGEST_PARAMETER
    for k, j in np.argwhere(is_beyond):
        raise ValueError(
            f"{argument}: the states of cluster {k} give {show(structure.variables[j])} a variance "
            f"beyond the {_LARGEST_PARAMETER:.0e} that double precision allows here. Rescale them."
        )


def _column_labels(index: PanelIndex, field: str) -> list[str]:
    """Return a label for each column of one of the panel's arrays, such as "exog: 'price'"."""
    argument, names = "endog", index.variables
    for kind in KINDS:
        if kind.values_field == field:
            argument, names = kind.argument, kind.names(index)
    return [f"{argument}: {show(name)}" for name in names]


def _check_outcomes(index: PanelIndex, likelihood: Likelihood) -> None:
    """Refuse or warn of outcomes whose changes are too small, or are lost in rounding."""
    structure, summary = likelihood.structure, likelihood.summary
    has_changes = summary.log_counts[0] > 0  # or else the scale is that of the values
    # A fixed scale magnifies each series to the size of the others, with all its rounding.
    typical = summary.scale * (has_changes & (not structure.series_scale.is_fixed))
    steps = extent.steps(likelihood.store, level_taken_out(structure, summary), typical)
    for name, scale, resolved, rounded, distance in zip(
        _column_labels(index, "endog"), summary.scale, *steps, strict=True
    ):
        if scale < _LEAST_OUTCOME:
            raise ValueError(
                f"{name} typically changes by less than the {_LEAST_OUTCOME:.0e} that double "
                "precision needs here. Rescale it."
            )
        lost = (
            f"{name} changes only in the last three of the 16 digits that double precision keeps, "
            "which cannot be told from rounding"
        )
        remedy = "Subtract a constant from it, at the source if that has more digits."
        if rounded and not resolved:
            raise ValueError(f"{lost}. {remedy}")
        if rounded > _MOST_ROUNDED * resolved:
            warn(f"In many periods {lost}, so the results may be wrong. {remedy}")
        elif distance > _FAR_OUTCOME and not _only_within_series(structure, "endog"):
            warn(
                f"{name} has a series that lies {distance:.0e} of its own changes from 0, so "
                "rounding may spoil the estimates and their errors. Subtract a constant from it, "
                'or give each series a level with series_effects="fixed".'
            )


def _check_units(
    index: PanelIndex, likelihood: Likelihood, field: str, largest: np.ndarray
) -> None:
    """Refuse regressors in such units that their coefficients' variances cannot be held."""
    least, most = _LEAST_REGRESSOR, _LARGEST_REGRESSOR
    if field == "exog_re":  # its slopes have a variance
        least, most = _LEAST_OUTCOME, _LARGEST_OUTCOME
    elif field == "membership":
        least = _LEAST_COVARIATE
    for name, size in zip(_column_labels(index, field), largest, strict=True):
        if not size:
            continue
        _check_least(name, size, least)
        if field in ("exog_scale", "exog_infl", "membership"):
            continue
        for variable, scale in zip(index.variables, likelihood.summary.scale, strict=True):
            if not least <= size / scale <= most:
                raise ValueError(
                    f"{name} is of size {size:.1e} and {show(variable)} changes by {scale:.1e}, "
                    "so double precision cannot hold the coefficient's variance. Rescale either."
                )


def _check_least(name: str, largest: float, least: float) -> None:
    if 0 < largest < least:
        raise ValueError(
            f"{name} is at most {largest:.1e} in size, less than the {least:.0e} that double "
            "precision needs here. Rescale it."
        )


def _check_offsets(
    index: PanelIndex, likelihood: Likelihood, field: str, largest: np.ndarray
) -> None:
    """Refuse or warn of regressors that vary very little relative to their mean."""
    structure = likelihood.structure
    mean, whole, within = extent.spread(likelihood.store, field, largest)
    spread = np.where(within > 0, within, whole) if _only_within_series(structure, field) else whole
    distance = np.abs(mean) / np.where(spread > 0, spread, np.inf)
    limit = np.full(len(mean), _LARGE_OFFSET)
    if field == "exog":  # centring removes the mean, but not what differs between series
        is_centred = (means_taken_out(likelihood) != 0) & (whole < _LARGE_OFFSET * spread)
        limit[is_centred] = _LARGE_CENTRED_OFFSET
    is_far = distance > limit
    # Without another constant, a nearly constant column serves as one, and the fit works.
    has_other_constant = _has_constant(structure, field) or (is_far | (whole == 0)).sum() > 1
    for j in np.flatnonzero(is_far):
        fault = (
            f"{_column_labels(index, field)[j]} varies by only {1 / distance[j]:.0e} of its size"
        )
        remedy = (
            f"Centre it: subtract a constant such as {mean[j] * largest[j]:.15g}. Drop it if it is "
            "meant to be constant."
        )
        if distance[j] > _LARGEST_OFFSET and has_other_constant:
            raise ValueError(f"{fault}, too little for double precision. {remedy}")
        warn(f"{fault}, so rounding may spoil the estimates and their errors. {remedy}")


def _only_within_series(structure: Structure, field: str) -> bool:
    """Return whether some term leaves one of the panel's arrays only its variation in a series."""
    return any(field in term.absorbs_means_of for term in structure.terms)


def _has_constant(structure: Structure, field: str) -> bool:
    """Return whether the equation of one kind of regressor has a constant from another term."""
    if field == "exog_re":
        return structure.series_effects.has_level
    if field in ("exog", "exog_state"):
        return any(term.gives_level for term in structure.terms)
    return field in ("exog_scale", "exog_infl")
