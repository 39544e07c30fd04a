"""The logit of membership: its marginal effects, and covariates that separate the clusters."""

from __future__ import annotations

import numpy as np

from .._estimation.estep import log_prior
from .._estimation.linalg import whitener
from .._estimation.problem import Problem
from .._estimation.source import Shard

_NO_INFORMATION = 1e-5  # in series; at a finite maximum each direction has more


def separated(problem: Problem, params: np.ndarray) -> np.ndarray:
    """Flags the coefficients whose estimates run off to infinity."""
    layout = problem.spec.layout
    flags = np.zeros(len(params), dtype=bool)
    at = layout.positions("membership_coef")
    if not len(at):
        return flags
    information = np.sum(
        problem.source.map(_information, layout.unpack(params)["membership_coef"]), axis=0
    )
    gram = problem.profile.membership_gram / problem.profile.n_series
    free = problem.free(in_basis=False)[at]
    frame = whitener(np.kron(np.eye(problem.spec.k_clusters - 1), gram)[np.ix_(free, free)])
    values, vectors = np.linalg.eigh(frame.T @ information[np.ix_(free, free)] @ frame)
    moves = np.linalg.norm(frame @ vectors[:, values < _NO_INFORMATION], axis=1)
    flags[at[free]] = moves > 1e-3 * np.linalg.norm(frame, axis=1)
    return flags


def _information(shard: Shard, coef: np.ndarray) -> np.ndarray:
    x = shard.arrays.membership
    prior = np.exp(log_prior(coef, x))[:, 1:]
    spread = prior[:, :, None] * (np.eye(prior.shape[1]) - prior[:, None])
    size = prior.shape[1] * x.shape[1]
    return np.einsum("ikl,im,in->kmln", spread, x, x, optimize=True).reshape(size, size)


def covariates(shard: Shard) -> np.ndarray:
    return shard.arrays.membership


def marginal_effects(coef: np.ndarray, x: np.ndarray) -> np.ndarray:
    """(K, covariates): the mean derivative of each cluster's prior probability."""
    prior = np.exp(log_prior(coef, x))
    return (prior.sum(axis=0)[:, None] * coef - prior.T @ (prior @ coef)) / len(x)


def mean_prior(coef: np.ndarray, x: np.ndarray) -> np.ndarray:
    return np.exp(log_prior(coef, x)).mean(axis=0)
