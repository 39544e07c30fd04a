"""Coefficients of a family's model that run to infinity, since their cells are fitted exactly.

That happens to the mean of a cluster of zeros, to the coefficient of a regressor that separates the
successes from the failures, and to the logit of extra zeros that do not exist.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
from scipy.special import expit

from .._common.linalg import TINY, whitener
from .._data.store import Shard
from .._engines.families.states import FamilyStates
from .._engines.protocol import Engine
from .._fitting.degeneracy import EMPTY
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Blocks
from .._model.families.base import NonGaussian
from .._model.families.zero_inflated_poisson import ZeroInflatedPoisson
from .._model.prior import Prior
from .._prediction.traverse import each_batch

_NO_INFORMATION = 1e-6  # the mean curvature of some cells' log densities; 1 is a Poisson mean of 1
_INVOLVED = 1e-3  # a coefficient's share in a direction without information


class Divergence(NamedTuple):
    """Flags of the parameters that have no finite estimate."""

    separated: np.ndarray  # coefficients of which some combination fits its cells exactly
    # All parameters of a cluster that is fitted exactly, and the logit of absent extra zeros.
    at_boundary: np.ndarray


def diverging(likelihood: Likelihood, params: np.ndarray) -> Divergence:
    layout = likelihood.layout
    separated, at_boundary = np.zeros((2, layout.size), dtype=bool)
    if likelihood.structure.family.is_gaussian:
        return Divergence(separated, at_boundary)
    blocks, free = layout.unpack(params), likelihood.free(in_basis=False)
    parts = likelihood.store.map(_shard_sums, likelihood.engine(blocks), likelihood.prior(blocks))
    sums = {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}
    is_exact = {name: _lacks_information(*sums[name].sum(axis=2)) for name in ("cells", "zeros")}
    for name in layout.blocks.keys() & {"obs_coef", "infl_coef"}:
        separated |= _along_directions(layout.index[name], sums[name], free)
    effects = layout.index.get("time_effects", np.zeros(0, dtype=int)).ravel()
    by_effect = (np.bincount(effects, x.ravel(), layout.size) for x in sums["time_effects"])
    separated |= _lacks_information(*by_effect) & free
    for name, index in layout.index.items():
        exact = is_exact["cells"] | is_exact["zeros"] & (name == "infl_coef")
        at = np.setdiff1d(index[exact], index[~exact])
        at_boundary[at[at >= 0]] = not layout.blocks[name].is_mixing
    return Divergence(separated & ~at_boundary, at_boundary & free)


def _lacks_information(information: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return (information < _NO_INFORMATION * cells) & (cells > EMPTY)


def _along_directions(index: np.ndarray, sums: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Flag the coefficients that take part in a direction without information.

    ``sums`` holds the information and the Gram matrix of the coefficients at ``index`` (K, p, m).
    """
    at, places = np.unique(index, return_inverse=True)
    places, (information, gram) = places.reshape(index.shape), np.zeros((2, len(at), len(at)))
    for total, part in zip((information, gram), sums, strict=True):
        np.add.at(total, (places[..., None], places[..., None, :]), part)
    used = np.flatnonzero(free[at] & (gram.diagonal() > TINY))
    frame, flags = whitener(gram[np.ix_(used, used)]), np.zeros(len(free), dtype=bool)
    values, vectors = np.linalg.eigh(frame.T @ information[np.ix_(used, used)] @ frame)
    directions = frame @ vectors
    has_cells = np.sum(directions * (gram[np.ix_(used, used)] @ directions), axis=0) > 0.5
    moves = np.linalg.norm(directions[:, (values < _NO_INFORMATION) & has_cells], axis=1)
    flags[at[used]] = moves > _INVOLVED * np.linalg.norm(directions[:, has_cells], axis=1)
    return flags


def _shard_sums(shard: Shard, engine: Engine, prior: Prior) -> Blocks:
    """Return weighted sums over cells, first of their information and then of 1, by name."""
    sums: Blocks = {}
    for batch in each_batch(shard, engine, prior):
        states, family = cast(FamilyStates, batch.states), cast(NonGaussian, engine.family)
        rows, theta = states.batch, family.theta(engine.matrices, states.batch)
        share = (batch.posterior * rows.weight_or_ones[:, None]).T.repeat(rows.lengths, axis=1)
        share = share[..., None] * ~np.isnan(rows.endog)
        information = np.where(
            share > 0, states.information * (theta if family.has_noise else 1), 0
        )
        weights = np.array([share * information, share])
        of_zeros = np.array([share * np.nan_to_num(expit(theta) * expit(-theta)), share])
        periods = engine.matrices["time_effects"].shape[1]
        found = {"cells": weights.sum(axis=2), "zeros": of_zeros.sum(axis=2)}
        found["time_effects"] = np.array([rows.sum_by_period(x, periods).sum(0) for x in weights])
        found["obs_coef"] = _grams(
            weights, engine.equations.obs_regressors(rows.row_times(), rows.exog)
        )
        if isinstance(family, ZeroInflatedPoisson):
            found["infl_coef"] = _grams(of_zeros, family.columns(rows))
        sums = {name: sums.get(name, 0) + part for name, part in found.items()}
    return sums


def _grams(weights: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the Gram matrices (..., p, m, m) of columns (rows, m) with weights (..., rows, p)."""
    columns = np.nan_to_num(columns)
    return (weights.swapaxes(-1, -2)[..., None, :] * columns.T) @ columns
