"""Starting values: a partition of the series, and a regression fit to each part."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from .basis import to_basis
from .linalg import outer, spectral_radius, whitener
from .parameters import Blocks
from .problem import Problem
from .views import Sample, k_means, least_squares

Start = tuple[str, np.ndarray]  # its kind, and its params

_ENOUGH_ROWS = 3000


def make_starts(problem: Problem, sample: Sample, rng: np.random.Generator) -> Iterator[Start]:
    """An endless supply. The first round takes each view at its best; later ones take chances."""
    K, size = problem.spec.k_clusters, len(sample.endog)
    kinds = [*sample.views, "random"] if K > 1 else ["pooled"]
    for number, kind in enumerate(itertools.cycle(kinds)):
        first_round = number < len(kinds)
        if kind in ("random", "pooled"):
            labels = rng.permutation(size) % K
        else:
            labels = k_means(sample.views[kind], K, rng, tries=5 if first_round else 1)
        vary = number % 2 == 1 or not first_round
        clusters = [
            fit_part(problem, sample, np.flatnonzero(labels == k), rng, vary) for k in range(K)
        ]
        yield kind, assemble(problem, clusters, np.bincount(labels, minlength=K) / size)


def assemble(problem: Problem, clusters: list[Blocks], weights: np.ndarray) -> np.ndarray:
    """Params from one record a cluster. What clusters share becomes their weighted mean."""
    spec, layout = problem.spec, problem.spec.layout
    names = [name for name in layout.index if name not in ("weights", "membership_coef")]
    blocks = {name: np.array([cluster[name] for cluster in clusters]) for name in names}
    blocks["weights"] = weights = weights / weights.sum()
    if spec.membership_names:
        odds = np.log(weights / weights[0])
        blocks["membership_coef"] = outer(odds, problem.profile.membership_constant)
    if problem.needs_basis:
        blocks = to_basis(blocks) or blocks
    if problem.holds_mean:
        blocks["initial_mean"] = np.zeros_like(blocks["initial_mean"])
    for name, index in layout.index.items():
        common = (index == index[0]).all(axis=0)
        blocks[name] = np.where(common, np.tensordot(weights, blocks[name], 1), blocks[name])
    return layout.pack(blocks)


def fit_part(
    problem: Problem, sample: Sample, members: np.ndarray, rng: np.random.Generator, vary: bool
) -> Blocks:
    """One cluster's parameters for these series; with ``vary``, one of many plausible sets."""
    spec, scale = problem.spec, sample.scale
    coef, path, residuals = sample.regress(members)
    if sample.has_path and len(members) < 3:  # so few series are their own path
        residuals = sample.residuals[members]
    cluster = {"obs_coef": scale[:, None] * coef, "time_effects": scale * path}
    # A few thousand values are plenty to start from.
    every = max(len(members) * residuals.shape[1] // _ENOUGH_ROWS, 1)
    some = np.arange(0, len(members), min(every, max(len(members) // 4, 1)))
    residuals, inside = _fill(residuals[some]), sample.inside[members[some]]
    if spec.component:
        return cluster | _component_start(problem, residuals * scale, inside, rng, vary)

    drivers = sample.exog_state[members[some]]
    dynamics = _subspace_fit(residuals, inside, drivers, spec.k_states, rng, vary)
    limit = 0.98 if spec.stationary else 1.02
    dynamics["transition"] *= limit / np.maximum(spectral_radius(dynamics["transition"]), limit)
    dynamics["design"] *= scale[:, None]
    dynamics["obs_cov"] = dynamics["obs_cov"] * outer(scale, scale) + 10 * np.diag(problem.floor)
    return cluster | dynamics


def _fill(values: np.ndarray) -> np.ndarray:
    """Carry values forward over gaps; before the first, zero."""
    time = np.arange(values.shape[1])[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, time), axis=1)
    return np.nan_to_num(np.take_along_axis(values, latest, axis=1))


def _subspace_fit(
    y: np.ndarray, inside: np.ndarray, u: np.ndarray, n: int, rng: np.random.Generator, vary: bool
) -> Blocks:
    """Take as states the n summaries of the recent past that best foretell the near future.

    With as few lags as there are states this is an autoregression; more lags find moving averages.
    """
    periods, p = y.shape[1:]
    lags = -(-n // p) + (int(rng.integers(0, 2 * n + 2)) if vary else 0)
    time, shifts = np.arange(periods)[:, None], np.arange(lags)
    past = y[:, np.maximum(time - shifts, 0)].reshape(len(y), periods, -1)
    future = y[:, np.minimum(time + shifts, periods - 1)].reshape(len(y), periods, -1)[inside]

    def white(x: np.ndarray) -> np.ndarray:
        return whitener(x.T @ x / len(x) + 1e-4 * np.eye(x.shape[1]))

    to_white = white(past[inside])
    weigh = white(future) if lags * p > n >= p else np.eye(lags * p)
    directions = np.linalg.svd(to_white.T @ past[inside].T @ future @ weigh)[0][:, :n]
    x = past @ (to_white @ directions)

    C = least_squares(x[inside], y[inside]).T
    follows = inside[:, 1:]
    before, after = np.concatenate([x[:, :-1], u[:, 1:]], axis=2)[follows], x[:, 1:][follows]
    coef = least_squares(before, after).T
    shocks = after - before @ coef.T
    G = shocks.T @ shocks / max(len(shocks), 1)
    # EM cannot raise the rank of a covariance, so each starts full, and the noise starts positive.
    G = G + np.eye(n) * (np.linalg.eigvalsh(G)[-1] * 1e-3 + 1e-6 * np.mean(x[inside] ** 2) + 1e-9)
    noise_share = rng.uniform(0.02, 0.5) if vary else 0.1
    left = np.mean(np.square(y[inside] - x[inside] @ C.T), axis=0)
    A = coef[:, :n] + (1e-3 + 0.1 * vary * rng.random()) * np.sqrt(np.diag(G))[
        :, None
    ] * rng.normal(size=(n, n))
    first = x[:, 0] - x[:, 0].mean(axis=0)
    return {
        "transition": A,
        "design": C
        + 1e-3 * rng.normal(size=C.shape) * np.sqrt(np.diag(C @ G @ C.T) + 1e-6)[:, None],
        "state_coef": coef[:, n:],
        "state_cov": G,
        "obs_cov": np.diag(left + noise_share * np.diag(C @ G @ C.T)),
        "initial_mean": x[:, 0].mean(axis=0),
        "initial_cov": first.T @ first / len(first) + G + np.eye(n) * np.trace(G),
    }


def _component_start(
    problem: Problem, y: np.ndarray, inside: np.ndarray, rng: np.random.Generator, vary: bool
) -> Blocks:
    """The median of the component's own starting values on a few of the longer series."""
    component = problem.spec.component
    assert component is not None
    lengths = inside.sum(axis=1)
    chosen = rng.permutation(np.flatnonzero(lengths >= np.median(lengths)))[: 1 if vary else 3]
    x = np.median([component.start(y[i, : lengths[i]]) for i in chosen], axis=0)
    # A variance that starts at zero has no slope to leave it by.
    x = np.where(np.abs(x) < 1e-2 * component.unit, 1e-2 * component.unit, x)
    if vary:
        noise = rng.normal(size=len(x))
        x = np.where(component.has_units, x * np.exp(0.5 * noise), x + rng.random() * noise)
    return {"component_params": component.transform(x)}


def split_start(
    problem: Problem,
    sample: Sample,
    blocks: Blocks,
    labels: np.ndarray,
    keep: list[int],
    split: int,
    rng: np.random.Generator,
    view: str | None = None,
) -> np.ndarray | None:
    """Keep some clusters of a fit, and part another's members in two, by a random view if none."""
    members = np.flatnonzero(labels == split)
    if len(members) < 2:
        return None
    view = view or list(sample.views)[rng.integers(len(sample.views))]
    half = k_means(sample.views[view][members], 2, rng, tries=2)
    parts = [members[half == h] for h in range(2)]
    clusters = [{name: value[k] for name, value in blocks.items()} for k in keep]
    clusters += [fit_part(problem, sample, part, rng, vary=False) for part in parts]
    sizes = [np.count_nonzero(labels == k) + 0.5 for k in keep] + [len(part) for part in parts]
    return assemble(problem, clusters, np.array(sizes, dtype=float))
