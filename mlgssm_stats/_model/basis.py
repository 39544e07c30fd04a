"""The observable canonical form, in which fits are reported, and the choice of its covariances.

The states of that form are the observed variables without noise, and then their forecasts.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._common.linalg import TINY, diagonal, outer, psd_factor, symmetric, times, tr
from .blocks import Block, Blocks, Kind, Role

_WORST_CONDITION = 1e8  # of a change of basis; beyond it, half of the digits would be lost
_SLACK = 1e-10  # of the forecast variance; lets the centring start from a singular covariance
_ROUNDING = 1e-14  # of a covariance's largest entry, for the same purpose
_CENTRED = 1e-6  # a Newton decrement; the step taken with it leaves about its square
_MOST_NEWTON_STEPS = 300


def observability(design: np.ndarray, transition: np.ndarray, lags: int) -> np.ndarray:
    """Return the observability matrices [C; C A; C A^2; ...], with shape (K, lags * p, n)."""
    rows = [design]
    for _ in range(lags - 1):
        rows.append(rows[-1] @ transition)
    return np.concatenate(rows, axis=-2)


def change_basis(declared: Iterable[Block], blocks: Blocks, T: np.ndarray) -> Blocks:
    """Return the parameters of the equivalent model whose state is T x in place of x."""
    inverse = np.linalg.inv(T)
    new = dict(blocks)
    for block in declared:
        value = blocks[block.name]
        first, second = (*block.roles, None, None)[:2]
        if first is Role.STATE:
            value = T @ value if second else (T @ value[..., None])[..., 0]
        if second is Role.STATE:
            value = value @ tr(T)
        if second is Role.LOADING:
            value = value @ inverse
        if first is Role.STATE and block.kind is Kind.COVARIANCE:
            value = symmetric(value)
        new[block.name] = value
    return new


def canonical_form(
    declared: Iterable[Block], blocks: Blocks, name: str = "transition"
) -> Blocks | None:
    """Return the parameters in observable canonical form, or None if that form does not exist.

    The basis is the first n rows of the observability matrix, which must be independent. If only
    some parameter sets of a stack lack it, their transitions are NaN. A drift takes the place of
    the transition if that is the ``name``.
    """
    p, n = blocks["design"].shape[-2:]
    T = observability(blocks["design"], blocks[name], -(-n // p))[..., :n, :]
    balanced = np.where(np.isfinite(T).all(axis=(-2, -1), keepdims=True), T, 0)
    for axis in (-1, -2, -1):
        balanced = balanced / np.maximum(np.linalg.norm(balanced, axis=axis, keepdims=True), TINY)
    least = np.linalg.svd(balanced, compute_uv=False)[..., -1].min(axis=-1)
    exists = (least > 1 / _WORST_CONDITION)[..., None, None, None]
    if not exists.any():
        return None
    new = change_basis(declared, blocks, np.where(exists, T, np.eye(n)))
    stacked = np.concatenate([new["design"], new[name]], axis=-2)
    stacked[..., :n, :] = np.eye(n)  # exactly, without the rounding error
    transition = np.where(exists, stacked[..., p:, :], np.nan)
    return new | {"design": stacked[..., :p, :], name: transition}


def centre(blocks: Blocks, scale: np.ndarray, gap: float | None = None) -> Blocks:
    """Choose the most interior of the state covariances that give the data the same distribution.

    In the canonical form, any symmetric X on the states beyond the first p may be added to
    initial_cov if X - A X A' is added to state_cov. We take the X that makes the product of their
    determinants largest. It is unique, and keeps both off the boundary wherever the data allow.

    ``scale`` is (K, p), the size of each variable's forecast error. For a drift F, the change in
    state_cov is -F X - X F', and the median ``gap`` between visits gives the derivatives' units.
    """
    p, n = blocks["design"].shape[1:]
    if n <= p:
        return blocks
    rows, columns = np.tril_indices(n - p)
    X = np.zeros((len(rows), n, n))
    X[np.arange(len(rows)), p + rows, p + columns] = 1
    X = X + tr(X)
    names = [name for name in ("state_cov", "initial_cov") if name in blocks]
    step = gap or 1.0
    unit = scale[:, np.arange(n) % p] / step ** (np.arange(n) // p)
    A = (blocks["drift" if gap else "transition"] * outer(step / unit, unit))[:, None]
    of_shocks = -A @ X - X @ tr(A) if gap else X - A @ X @ tr(A)
    moves = np.stack(np.broadcast_arrays(of_shocks, X)[: len(names)], axis=2)
    units = outer(unit, unit)[:, None] / np.array([step, 1.0])[: len(names), None, None]
    covs = np.stack([blocks[name] for name in names], axis=1) / units
    factors = psd_factor(_analytic_centres(covs, moves))
    return blocks | dict(zip(names, (factors @ tr(factors) * units).swapaxes(0, 1), strict=True))


def _analytic_centres(covs: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Maximise each cluster's sum of log determinants of ``covs + x . moves`` by Newton's method.

    ``covs`` is (K, matrices, n, n), and ``moves`` is (K, x, matrices, n, n).
    """
    identity = np.eye(covs.shape[-1])
    slack = identity * (_SLACK + _ROUNDING * diagonal(covs).max(axis=-1))[..., None, None]
    target = np.tile(identity.ravel(), covs.shape[1])
    covs, going = covs.copy(), np.arange(len(covs))
    for _ in range(_MOST_NEWTON_STEPS):
        values, vectors = np.linalg.eigh((covs + slack)[going])
        is_definite = values.min(axis=(1, 2)) > 0
        going, values, vectors = going[is_definite], values[is_definite], vectors[is_definite]
        if not len(going):
            break
        root = (vectors / np.sqrt(values)[..., None, :])[:, None]
        whitened = (tr(root) @ moves[going] @ root).reshape(len(going), moves.shape[1], -1)
        step = np.array([np.linalg.lstsq(one.T, target, rcond=None)[0] for one in whitened])
        change = times(tr(whitened), step).reshape(len(going), *covs.shape[1:])
        rates = np.linalg.eigvalsh(change).reshape(len(going), -1)
        decrement = np.linalg.norm(rates, axis=1)
        step *= _step_length(rates, decrement)[:, None]
        covs[going] += np.einsum("km,kmbij->kbij", step, moves[going])
        going = going[decrement >= _CENTRED]
    return covs


def _step_length(rates: np.ndarray, decrement: np.ndarray) -> np.ndarray:
    """Return the length of a damped Newton step, or half the way to the boundary if that is better.

    A step of length t multiplies the determinants by all the 1 + t ``rates``. Damped steps alone
    would only double their distance from a boundary each time.
    """
    damped, fastest_fall = 1 / (1 + decrement), -rates.min(axis=1)
    long = np.divide(0.5, fastest_fall, out=damped.copy(), where=fastest_fall > _SLACK)
    gains = [np.log1p(length[:, None] * rates).sum(axis=1) for length in (damped, long)]
    return np.where(gains[1] > gains[0], long, damped)
