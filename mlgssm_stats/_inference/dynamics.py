"""Quantities that no change of basis affects: roots, the ARMA form, and effects of regressors."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from .._estimation.linalg import spectral_radius
from .._estimation.parameters import Blocks
from .._estimation.specification import Specification
from .._prediction.responses import DYNAMIC_BLOCKS
from .inference import Inference

_EFFECTS = ("transition", "design", "state_coef", "obs_coef")
_ZERO = 1e-7  # a component's root or lag this small is one that it does not have


def interval_table(
    values: np.ndarray, factor: np.ndarray, index: pd.Index, alpha: float
) -> pd.DataFrame:
    error = np.linalg.norm(factor, axis=1)
    margin = stats.norm.isf(alpha / 2) * error
    columns = {
        "coef": values,
        "std_err": error,
        "ci_lower": values - margin,
        "ci_upper": values + margin,
    }
    return pd.DataFrame(columns, index)


def _with_matrices(spec: Specification, blocks: Blocks) -> Blocks:
    return (
        blocks | spec.component.matrices(blocks["component_params"]) if spec.component else blocks
    )


def roots(spec: Specification, blocks: Blocks) -> list[np.ndarray]:
    """Each cluster's roots by falling modulus, a conjugate pair once."""
    found = []
    for values in np.linalg.eigvals(_with_matrices(spec, blocks)["transition"]).astype(complex):
        # A repeated real root comes back as a pair with an imaginary part of rounding size.
        values = np.where(np.abs(values.imag) < _ZERO, values.real, values)
        values = values[(values.imag >= 0) & (np.abs(values) > (_ZERO if spec.component else -1))]
        found.append(values[np.lexsort((np.angle(values), -np.abs(values).round(9)))])
    return found


def describe_root(root: complex) -> list[float]:
    """Modulus, period and half-life. A positive root never turns, and a large one never halves."""
    modulus, angle = abs(root), abs(np.angle(root))
    return [modulus, 2 * np.pi / angle if angle else np.inf, float(half_life(modulus))]


def half_life(modulus: np.ndarray | float) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(modulus >= 1 - 1e-9, np.inf, np.log(0.5) / np.log(np.maximum(modulus, 0)))


def arma_form(A: np.ndarray, C: np.ndarray, G: np.ndarray, S: np.ndarray) -> np.ndarray:
    """AR coefficients, MA coefficients and innovation variance of one observed variable.

    The characteristic polynomial of A, applied to y, leaves a moving average of order n. Wilson's
    iteration factors its autocovariances, with the roots outside the unit circle.
    """
    n, phi = len(A), np.poly(A).real
    loadings = [C[0]]
    for j in range(1, n):
        loadings.append(loadings[-1] @ A + phi[j] * C[0])
    cov = np.outer(phi, phi) * S[0, 0]
    cov[1:, 1:] += np.array(loadings) @ G @ np.array(loadings).T
    gamma = np.array([np.trace(cov, lag) for lag in range(n + 1)])

    lags = np.arange(n + 1)
    ahead, behind = lags + lags[:, None], lags - lags[:, None]
    theta, last = np.eye(n + 1)[0], np.inf
    for _ in range(100):
        padded = np.append(theta, np.zeros(n + 1))
        try:
            step = np.linalg.solve(
                padded[ahead] + padded[behind], gamma / gamma[0] - padded[behind] @ theta
            )
        except np.linalg.LinAlgError:  # it has landed on a unit root
            break
        size = np.abs(step).max()
        if not (size > 1e-15 and (size < last or size > 1e-6)):  # only rounding error is left
            break
        theta, last = theta + step, size
    return np.concatenate([-phi[1:], theta[1:] / theta[0], [gamma[0] * theta[0] ** 2]])


def arma_forms(spec: Specification, blocks: Blocks) -> np.ndarray:
    """(K, 2 n + 1)."""
    blocks = _with_matrices(spec, blocks)
    return np.array(
        [
            arma_form(*parts)
            for parts in zip(*(blocks[name] for name in DYNAMIC_BLOCKS[:4]), strict=True)
        ]
    )


def quantities(spec: Specification, blocks: Blocks, anchor: Blocks) -> dict[tuple[int, str], float]:
    """Roots and ARMA form at ``blocks``, named after the nearest of those at ``anchor``."""
    values = {}
    transitions = _with_matrices(spec, blocks)["transition"]
    n = spec.k_states
    names = [f"{part}.L{lag + 1}" for part in ("ar", "ma") for lag in range(n)] + ["sigma2"]
    forms = arma_forms(spec, blocks) if spec.k_endog == 1 else np.zeros((spec.k_clusters, 0))
    for k, named in enumerate(roots(spec, anchor)):
        moved = np.linalg.eigvals(transitions[k])
        for j, root in enumerate(named, start=1):
            nearest = root if blocks is anchor else moved[np.abs(moved - root).argmin()]
            for name, value in zip(
                ("modulus", "period", "half_life"), describe_root(nearest), strict=True
            ):
                values[k, f"{name}.{j}"] = value
        values |= {(k, name): value for name, value in zip(names, forms[k], strict=False)}
    return values


def dynamics_table(inference: Inference, alpha: float) -> pd.DataFrame:
    spec = inference.problem.spec
    anchor = spec.layout.unpack(inference.params)
    named = quantities(spec, anchor, anchor)
    _, factor = inference.delta(
        lambda b: np.array(list(quantities(spec, b, anchor).values())), DYNAMIC_BLOCKS
    )
    index = pd.MultiIndex.from_tuples(list(named), names=["cluster", "quantity"])
    table = interval_table(np.array(list(named.values())), factor, index, alpha)

    # The half-life is so curved in the modulus that its interval is the image of that one's.
    kind = index.get_level_values(1).str.split(".").str[0]
    limits = ["ci_lower", "ci_upper"]
    table.loc[kind == "modulus", "ci_lower"] = table["ci_lower"].clip(lower=0)
    table.loc[kind == "half_life", limits] = half_life(
        table.loc[kind == "modulus", limits].to_numpy()
    )
    for k in np.flatnonzero(without_noise(inference)):
        table.loc[(k, f"ma.L{spec.k_states}"), ["std_err", *limits]] = np.nan
    if spec.component:
        table = table[~(kind.isin(["ar", "ma"]) & (table["coef"].abs() < _ZERO))]
    if spec.state_names:
        table = pd.concat([table, _long_run(inference, alpha)]).sort_index(
            level=0, sort_remaining=False, kind="stable"
        )
    return table


def without_noise(inference: Inference) -> np.ndarray:
    """Clusters whose one obs_cov is at its floor. So is their last MA term."""
    spec = inference.problem.spec
    if spec.component or spec.k_endog > 1:
        return np.zeros(spec.k_clusters, dtype=bool)
    return inference.covariance.on_boundary[spec.layout.index["obs_cov"].ravel()]


def _impacts(
    spec: Specification, blocks: Blocks, names: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of these regressors in each equation, zero where they have none."""
    K, n, p = spec.k_clusters, spec.k_states, spec.k_endog
    direct, through_state = np.zeros((K, p, len(names))), np.zeros((K, n, len(names)))
    for j, name in enumerate(names):
        if name in spec.obs_names:
            direct[..., j] = blocks["obs_coef"][..., spec.obs_names.index(name)]
        if name in spec.state_names:
            through_state[..., j] = blocks["state_coef"][..., spec.state_names.index(name)]
    return direct, through_state


def _long_run(inference: Inference, alpha: float) -> pd.DataFrame:
    spec = inference.problem.spec
    names = list(spec.state_names)

    def effects(blocks: Blocks) -> np.ndarray:
        direct, B = _impacts(spec, blocks, names)
        stable = (spectral_radius(blocks["transition"]) < 1)[:, None, None]
        settled = np.linalg.solve(np.eye(spec.k_states) - blocks["transition"] * stable, B)
        return np.where(stable, direct + blocks["design"] @ settled, np.nan).swapaxes(1, 2).ravel()

    suffixes = [f".{name}" for name in spec.variables] if spec.k_endog > 1 else [""]
    labels = [f"long_run.{name}{suffix}" for name in names for suffix in suffixes]
    index = pd.MultiIndex.from_product(
        [range(spec.k_clusters), labels], names=["cluster", "quantity"]
    )
    return interval_table(*inference.delta(effects, _EFFECTS, check=True), index, alpha)


def multiplier_table(
    inference: Inference, names: list[str], steps: int, cumulative: bool, alpha: float
) -> pd.DataFrame:
    spec = inference.problem.spec

    def effects(blocks: Blocks) -> np.ndarray:
        direct, state = _impacts(spec, blocks, names)
        path = np.zeros((*direct.shape, steps + 1))
        path[..., 0] = direct
        for step in range(steps + 1 if spec.state_names else 0):
            path[..., step] += blocks["design"] @ state
            state = blocks["transition"] @ state
        return (path.cumsum(axis=3) if cumulative else path).swapaxes(1, 2).ravel()

    levels = {
        "cluster": range(spec.k_clusters),
        "regressor": names,
        "variable": spec.variables,
        "step": range(steps + 1),
    }
    if spec.k_endog == 1:
        del levels["variable"]
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    return interval_table(*inference.delta(effects, _EFFECTS, check=True), index, alpha)


def lag_differences(
    inference: Inference, a: int, b: int, moving_average: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Differences between two clusters' lag polynomials, and their covariance."""
    spec = inference.problem.spec

    def difference(blocks: Blocks) -> np.ndarray:
        if moving_average:
            lags = arma_forms(spec, blocks)[:, :-1]
        else:
            lags = np.array(
                [np.poly(A).real[1:] for A in _with_matrices(spec, blocks)["transition"]]
            )
        return lags[a] - lags[b]

    values, factor = inference.delta(difference, DYNAMIC_BLOCKS)
    # Lags that the specification makes equal, as the zeros of a seasonal model, test nothing.
    tested = np.abs(difference(_apart(inference))) > _ZERO
    if moving_average and without_noise(inference)[[a, b]].all():
        tested[-1] = False
    return values[tested], factor[tested] @ factor[tested].T


def _apart(inference: Inference) -> Blocks:
    """A generic point at which no two clusters are alike."""
    spec = inference.problem.spec
    blocks = spec.layout.unpack(inference.identification.generic)
    if spec.component:
        first, second = (spec.component.untransform(params) for params in spec.component.generic)
        steps = np.linspace(first, second, spec.k_clusters)
        blocks["component_params"] = np.array([spec.component.transform(x) for x in steps])
    return blocks
