"""Parameters as users pass and get them: a vector, or a record of arrays."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._common.data_types import Params
from .._common.linalg import TINY, symmetric
from .._inference.identification import generic_point
from .._model.blocks import Block, Kind, Role
from .._model.evaluation import Evaluation
from .._model.layout import Layout
from .._model.structure import Structure
from .._model.validity import why_invalid
from .magnitudes import check_params
from .setup import ModelSetup
from .ties import check_noise_at_ties

NO_LIKELIHOOD = (
    "params: a forecast variance is zero or overflows, so there is no likelihood. Check the "
    "variances, and rescale any parameter that is far from the units of the data."
)
_EQUAL = 1e-9  # relative difference of entries that are to be one parameter
_STEP = 1e-5  # relative; about the cube root of the rounding error
_LEAST_SIZE = 1e-2  # of a parameter's generic value, for the step from one near zero
_NEGATIVE_WEIGHT = -1e-3  # further below zero than a numerical derivative steps


@dataclass(frozen=True)
class Matrices:
    """A mixture's parameters as arrays, cluster axis first; None for what the model lacks.

    With K clusters, n states and p variables:

    Attributes
    ----------
    weights : (K,)
    transition, state_cov, initial_cov : (K, n, n)
    design : (K, p, n)
    obs_cov : (K, p, p)
    initial_mean : (K, n)
    state_coef : (K, n, state regressors)
    obs_coef : (K, p, trend terms + observation regressors + seasonal terms)
    time_effects : (K, periods, p)
    membership_coef : (K, covariates), zero for cluster 0
    component_params : (K, parameters of the component)
    re_cov : (K, terms * p, terms * p), by term with the level first, and then by variable
    scale_df : (K,)
    scale_coef : (K, regressors of the scale)
    seasonal_cov : (K, p, p), of each series-specific seasonal term
    ar_coef : (K, p, lags * p), by lag and then by variable
    exog_coef : (K, p, constant + regressors), in the equation of a model with lags
    error_params : (K, entries), its errors' variances, or their Cholesky factor's lower triangle
    initial_coef : (K, n, regressors of a projected first state)
    initial_level : (K, n, p), the coefficients of that state on the random levels
    drift : (K, n, n), in place of the transition in continuous time
    alpha : (K, p), the dispersion of a negative binomial count
    infl_coef : (K, p, constant + regressors), of the logit of an extra zero

    Examples
    --------
    This continues the example of `MLGSSMResults`.

    >>> results.matrices.transition[:, 0, 0].round(2).tolist()
    [0.81, 0.53]
    """

    weights: np.ndarray | None = None
    transition: np.ndarray | None = None
    design: np.ndarray | None = None
    state_cov: np.ndarray | None = None
    obs_cov: np.ndarray | None = None
    initial_mean: np.ndarray | None = None
    initial_cov: np.ndarray | None = None
    state_coef: np.ndarray | None = None
    obs_coef: np.ndarray | None = None
    time_effects: np.ndarray | None = None
    membership_coef: np.ndarray | None = None
    component_params: np.ndarray | None = None
    re_cov: np.ndarray | None = None
    scale_df: np.ndarray | None = None
    scale_coef: np.ndarray | None = None
    seasonal_cov: np.ndarray | None = None
    ar_coef: np.ndarray | None = None
    exog_coef: np.ndarray | None = None
    error_params: np.ndarray | None = None
    initial_coef: np.ndarray | None = None
    initial_level: np.ndarray | None = None
    drift: np.ndarray | None = None
    alpha: np.ndarray | None = None
    infl_coef: np.ndarray | None = None


def read_params(layout: Layout, params: Params, name: str = "params") -> np.ndarray:
    """Return the user's parameters as a new vector of floats, matching any labels by name."""
    given: Any = pd.Series(params) if isinstance(params, Mapping) else params
    if isinstance(given, pd.Series) and not pd.api.types.is_integer_dtype(given.index):
        if set(given.index) != set(layout.names) or len(given) != layout.size:
            odd = sorted(map(str, set(given.index) ^ set(layout.names)))[:5]
            raise ValueError(f"{name} does not have this model's parameters; they differ in {odd}.")
        given = given[layout.names]
    values = _floats(given, name)
    if values.shape != (layout.size,):
        raise ValueError(
            f"{name} must hold the model's {layout.size} parameters, not shape {values.shape}. "
            "model.pack(...) builds it from matrices."
        )
    return values


def read_valid_params(structure: Structure, params: Params, name: str) -> np.ndarray:
    """Return the user's parameters as a vector, refusing values that describe no model."""
    values = read_params(structure.layout, params, name)
    check_params(structure, values, name)
    if reason := why_invalid(structure, values):
        raise ValueError(f"{name}: {reason}")
    return values


def evaluate_given(setup: ModelSetup, params: Params, score: bool) -> Evaluation:
    """Evaluate the log-likelihood, and optionally the score, at the user's parameters.

    Only values without a likelihood are refused, so that differences can step over a boundary.
    """
    likelihood = setup.likelihood
    values = read_params(likelihood.layout, params)
    check_noise_at_ties(setup, values)
    evaluation = likelihood.evaluate(values, score=score, floor=False)
    weights = values[likelihood.layout.positions_of_kind(Kind.SIMPLEX)]
    if not np.isfinite(evaluation.llf) or (weights < _NEGATIVE_WEIGHT).any():
        read_valid_params(likelihood.structure, values, "params")
        raise ValueError(NO_LIKELIHOOD)
    return evaluation


def hessian(setup: ModelSetup, params: Params) -> np.ndarray:
    """Return the Hessian by central differences of the score, one-sided at a boundary."""
    likelihood = setup.likelihood
    values = read_params(likelihood.layout, params)
    at_centre = likelihood.score(evaluate_given(setup, values, score=True))
    generic = generic_point(likelihood.counted, in_basis=False)
    steps = _STEP * (np.abs(values) + _LEAST_SIZE * np.abs(generic))
    steps[steps < TINY] = _STEP

    def slopes(step: np.ndarray) -> Iterator[np.ndarray]:
        for move in (step, -step):
            moved = likelihood.evaluate(values + move, floor=False)
            if np.isfinite(moved.llf):
                yield (likelihood.score(moved) - at_centre) / move.sum()

    blank = [np.full(len(values), np.nan)]
    rows = [np.mean(list(slopes(step)) or blank, axis=0) for step in np.diag(steps)]
    return likelihood.summary.weighting.unit * symmetric(np.array(rows))


def pack(structure: Structure, arrays: Mapping[str, ArrayLike | None]) -> np.ndarray:
    """Return the parameter vector of a model's matrices, checking their shapes and values."""
    layout = structure.layout
    given = {name: value for name, value in arrays.items() if value is not None}
    if structure.k_clusters == 1:
        given = {block.name: [1.0] for block in layout.of_kind(Kind.SIMPLEX)} | given
    known = f"Its parameters are {', '.join(layout.blocks)}."
    if extra := sorted(set(given) - set(layout.blocks)):
        raise ValueError(f"This model has no {', '.join(extra)}. {known}")
    if absent := sorted(set(layout.blocks) - set(given)):
        raise ValueError(f"pack needs {', '.join(absent)}. {known}")

    blocks = {
        block.name: _read_block(block, given[block.name], layout.index[block.name])
        for block in structure.blocks
    }
    params = layout.pack(blocks)
    for name, back in layout.unpack(params).items():
        if np.abs(back - blocks[name]).max() > _EQUAL * np.abs(back).max():
            restrictions = _restrictions(layout.blocks[name], structure.k_clusters)
            raise ValueError(f"{name} must be {' and '.join(restrictions)}.")
    return read_valid_params(structure, params, "pack")


def _restrictions(block: Block, k_clusters: int) -> list[str]:
    """Return the restrictions on one of the model's matrices, in words for an error message."""
    restrictions = []
    if block.kind is Kind.COVARIANCE:
        restrictions.append("symmetric")
    if block.diagonal:
        restrictions.append("diagonal")
    if k_clusters > 1 and block.has_shared:
        restrictions.append("equal across clusters where it is shared")
    return restrictions


def _read_block(block: Block, value: Any, index: np.ndarray) -> np.ndarray:
    """Return one of the user's matrices in its full shape, with the cluster axis first.

    Axes of length one may be left out, and so may the cluster axis of a matrix that is shared.
    """
    array, shape = _floats(value, block.name), index.shape
    if isinstance(value, pd.DataFrame) and block.roles[:1] == (Role.PERIOD,) and shape[-1] == 1:
        array = array.T  # a table has a row for each period
    if block.kind is Kind.LOGIT:
        if array.shape == (shape[0] - 1, shape[1]):
            array = np.vstack([np.zeros(shape[1]), array])
        if array.shape == shape:
            return array - array[0]
    elif array.squeeze().shape == index.squeeze().shape and array.ndim <= index.ndim:
        if array.ndim < index.ndim or array.shape == shape:
            return array.reshape(shape)
    elif (index == index[0]).all() and array.squeeze().shape == index[0].squeeze().shape:
        return np.broadcast_to(array.reshape(shape[1:]), shape)
    raise ValueError(
        f"{block.name} must have shape {shape}, cluster axis first, not {array.shape}."
    )


def _floats(value: Any, name: str) -> np.ndarray:
    if np.iscomplexobj(value):
        raise TypeError(f"{name} must be real. For derivatives, model.score is exact.")
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from error
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has a value that is not finite.")
    return array
