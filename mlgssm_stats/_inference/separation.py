"""Membership covariates that separate the clusters, so that the logit has no finite maximum."""

from __future__ import annotations

import numpy as np

from .._common.linalg import whitener
from .._data.store import Shard
from .._likelihood.likelihood import Likelihood
from .._model.blocks import Kind
from .._model.terms.mixing import log_prior

_NO_INFORMATION = 1e-5  # in series; at a finite maximum each direction has more
_INVOLVED = 1e-3  # a coefficient's share in such a direction


def separated(likelihood: Likelihood, params: np.ndarray) -> np.ndarray:
    """Flag the membership logit's coefficients whose estimates diverge to infinity."""
    layout, summary = likelihood.layout, likelihood.summary
    flags = np.zeros(layout.size, dtype=bool)
    at = layout.positions_of_kind(Kind.LOGIT)
    if not len(at):
        return flags
    coef = likelihood.structure.mixing.log_odds(layout.unpack(params))
    information = np.sum(likelihood.store.map(_information, coef), axis=0)
    gram = np.kron(np.eye(layout.k_clusters - 1), summary.membership_gram / summary.n_series)
    free = likelihood.free(in_basis=False)[at]
    frame = whitener(gram[np.ix_(free, free)])
    values, vectors = np.linalg.eigh(frame.T @ information[np.ix_(free, free)] @ frame)
    moves = np.linalg.norm(frame @ vectors[:, values < _NO_INFORMATION], axis=1)
    flags[at[free]] = moves > _INVOLVED * np.linalg.norm(frame, axis=1)
    return flags


def _information(shard: Shard, coef: np.ndarray) -> np.ndarray:
    x = shard.arrays.membership
    prior = np.exp(log_prior(coef, x))[:, 1:]
    spread = prior[:, :, None] * (np.eye(prior.shape[1]) - prior[:, None])
    spread *= shard.arrays.weight_or_ones[:, None, None]
    size = prior.shape[1] * x.shape[1]
    return np.einsum("ikl,im,in->kmln", spread, x, x, optimize=True).reshape(size, size)
