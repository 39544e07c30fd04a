"""The basis in which fits are reported, and the rule for what even that leaves open."""

from __future__ import annotations

import numpy as np

from .linalg import diagonal, outer, psd_factor, symmetric, tr
from .parameters import Blocks
from .specification import Specification

_WORST_CONDITION = 1e8
_SLACK = 1e-10  # lets the centring start from a singular covariance


def observability(blocks: Blocks, lags: int) -> np.ndarray:
    """[C; C A; C A^2; ...], (K, lags * p, n)."""
    rows = [blocks["design"]]
    for _ in range(lags - 1):
        rows.append(rows[-1] @ blocks["transition"])
    return np.concatenate(rows, axis=1)


def structure(spec: Specification) -> dict[int, float]:
    """The entries that the reported basis fixes: states are outputs, then their forecasts."""
    if spec.component:
        return {}
    n, index = spec.k_states, spec.layout.index
    positions = np.concatenate([index["design"], index["transition"]], axis=1)[:, :n]
    values = np.broadcast_to(np.eye(n), positions.shape)
    return dict(zip(positions.ravel().tolist(), values.ravel().tolist(), strict=True))


def in_basis(spec: Specification, params: np.ndarray) -> bool:
    held = structure(spec)
    return bool(np.array_equal(params[list(held)], list(held.values())))


def change_basis(blocks: Blocks, T: np.ndarray) -> Blocks:
    """The same model for the state T x."""
    inverse = np.linalg.inv(T)
    new = blocks | {
        "transition": T @ blocks["transition"] @ inverse,
        "design": blocks["design"] @ inverse,
    }
    for block in {"state_cov", "initial_cov"} & set(blocks):
        new[block] = symmetric(T @ blocks[block] @ tr(T))
    if "initial_mean" in blocks:
        new["initial_mean"] = (T @ blocks["initial_mean"][..., None])[..., 0]
    if "state_coef" in blocks:
        new["state_coef"] = T @ blocks["state_coef"]
    return new


def to_basis(blocks: Blocks) -> Blocks | None:
    """In the basis of the first n rows of the observability matrix; None if they are dependent."""
    _, p, n = blocks["design"].shape
    T = observability(blocks, -(-n // p))[:, :n]
    if not np.isfinite(T).all():
        return None
    balanced = T
    for axis in (2, 1, 2):
        balanced = balanced / np.maximum(np.linalg.norm(balanced, axis=axis, keepdims=True), 1e-300)
    if not (np.linalg.svd(balanced, compute_uv=False)[:, -1] > 1 / _WORST_CONDITION).all():
        return None
    new = change_basis(blocks, T)
    stacked = np.concatenate([new["design"], new["transition"]], axis=1)
    stacked[:, :n] = np.eye(n)  # so they are, but for rounding
    return new | {"design": stacked[:, :p], "transition": stacked[:, p:]}


def centre(blocks: Blocks, scale: np.ndarray) -> Blocks:
    """Choose among the covariances that give the data the same distribution.

    In the reported basis, any symmetric X on the states beyond the first p may be added to
    initial_cov if X - A X A' is added to state_cov. We take the X that makes the product of their
    determinants largest. It is unique, and keeps both off the boundary wherever the data allow.

    ``scale`` is (K, p), the size of each variable's forecast error.
    """
    K, p, n = blocks["design"].shape
    if n <= p:
        return blocks
    rows, columns = np.tril_indices(n - p)
    X = np.zeros((len(rows), n, n))
    X[np.arange(len(rows)), p + rows, p + columns] = 1
    X = X + tr(X)
    names = [name for name in ("state_cov", "initial_cov") if name in blocks]
    new = blocks | {name: blocks[name].copy() for name in names}
    for k in range(K):
        unit = scale[k, np.arange(n) % p]
        A = blocks["transition"][k] * outer(1 / unit, unit)
        moves = np.array([X - A @ X @ A.T, X])[: len(names)]
        covs = _analytic_centre(
            np.array([new[name][k] for name in names]) / outer(unit, unit), moves
        )
        factors = psd_factor(covs)
        for name, cov in zip(names, factors @ tr(factors) * outer(unit, unit), strict=True):
            new[name][k] = cov
    return new


def _analytic_centre(covs: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Damped Newton steps on the sum of log determinants of ``covs + x . moves``."""
    slack = np.eye(covs.shape[1]) * (_SLACK + 1e-14 * diagonal(covs).max(axis=1))[:, None, None]
    for _ in range(300):
        values, vectors = np.linalg.eigh(covs + slack)
        if values.min() <= 0:
            break
        root = (vectors / np.sqrt(values)[:, None, :])[:, None]
        whitened = np.moveaxis(tr(root) @ moves @ root, 1, -1).reshape(-1, moves.shape[1])
        identity = np.broadcast_to(np.eye(covs.shape[1]), covs.shape).ravel()
        step = np.linalg.lstsq(whitened, identity, rcond=None)[0]
        decrement = np.linalg.norm(whitened @ step)
        covs = covs + np.einsum("m,bmij->bij", step / (1 + decrement), moves)
        if decrement < 1e-6:
            break
    return covs
