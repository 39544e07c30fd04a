"""How often 95% confidence intervals cover the truth, over simulated panels.

python benchmarks/coverage_of_intervals.py [PANELS] [DESIGN ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from mlgssm_stats import MLGSSM


def simulate(rng, groups, periods, A, C, G, S, push=None):
    """(series, periods, variables), each series with its group's matrices, after a burn-in."""
    A, C, G, S = (np.array(m, dtype=float)[groups] for m in (A, C, G, S))
    state, values = np.zeros((*A.shape[:2], 1)), []
    for t in range(-50, periods):
        state = A @ state + np.linalg.cholesky(G) @ rng.normal(size=state.shape)
        if push is not None and t > 0:
            state += push[:, t, None, None]
        values.append(C @ state + np.linalg.cholesky(S) @ rng.normal(size=(*C.shape[:2], 1)))
    return np.stack(values[50:], axis=1)[..., 0]


def cycles(rng, n_series, periods, moduli, lengths, C, S, missing=0.0):
    angles = 2 * np.pi / np.array(lengths)
    A = [
        m * np.array([[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]])
        for m, a in zip(moduli, angles, strict=True)
    ]
    groups = (rng.random(n_series) < 0.4).astype(int)
    values = simulate(rng, groups, periods, A, [C, C], [np.eye(2)] * 2, S)
    values[rng.random(values.shape) < missing] = np.nan
    truth = [
        {"weight": (0.6, 0.4)[k], "modulus.1": moduli[k], "period.1": lengths[k]}
        | {f"obs_cov.{i + 1}.{j + 1}": S[k][i][j] for i in range(len(C)) for j in range(i + 1)}
        for k in range(2)
    ]
    return MLGSSM(values), groups, truth


def separated(rng):
    return cycles(rng, 80, 60, (0.9, 0.85), (12, 4.5), [[1, 0]], [[[2.0]], [[3.0]]])


def overlapping(rng):
    return cycles(rng, 200, 40, (0.9, 0.85), (10, 7), [[1, 0]], [[[2.0]], [[3.0]]])


def multivariate(rng):
    S = [[[1.0, 0.3], [0.3, 1.5]], [[1.5, -0.3], [-0.3, 1.0]]]
    return cycles(rng, 80, 50, (0.9, 0.8), (10, 5), [[1, 0], [0.5, 1]], S, missing=0.15)


def one_state(rng, groups, periods, push=None):
    ones = np.ones((2, 1, 1))
    return simulate(rng, groups, periods, [[[0.8]], [[-0.6]]], ones, ones, ones, push)[..., 0]


def regressors(rng):
    z, u = rng.normal(size=(2, 200, 30))
    x = rng.normal(size=200)
    groups = (rng.random(200) < expit(-0.5 + x)).astype(int)
    beta, gamma = np.array([1.0, 0.5]), np.array([0.3, -0.4])
    values = one_state(rng, groups, 30, gamma[groups, None] * u) + beta[groups, None] * z
    model = MLGSSM(
        values.T,
        k_states=1,
        exog={"z": pd.DataFrame(z.T)},
        exog_state={"u": pd.DataFrame(u.T)},
        exog_membership=pd.DataFrame({"x": x}),
    )
    truth = [{"beta.z": beta[k], "state.1.u": gamma[k]} for k in range(2)]
    truth[0] |= {"membership.const": 0.5, "membership.x": -1.0}  # if it is reported as cluster 1
    truth[1] |= {"membership.const": -0.5, "membership.x": 1.0}
    return model, groups, truth


def time_effects(rng):
    groups = np.repeat([0, 1], 10)
    values = one_state(rng, groups, 70) + 2 * rng.normal(size=(2, 70))[groups]
    truth = [{"obs_cov.1.1": 1.0, "state_cov.1.1": 1.0}] * 2
    return MLGSSM(values.T, k_states=1, time_effects="cluster"), groups, truth


DESIGNS = {f.__name__: f for f in (separated, overlapping, multivariate, regressors, time_effects)}


def trial(design, seed):
    """Whether each interval covers. One that is missing, as on a boundary, counts as a miss."""
    model, groups, truth = design(np.random.default_rng(seed))
    results = model.fit(n_starts=3, n_jobs=1)
    flipped = np.mean(results.labels == groups) < 0.5
    intervals, dynamics = results.conf_int(), results.dynamics()[["ci_lower", "ci_upper"]]
    row = {"entropy": results.entropy}
    for k in range(2):
        group = k ^ int(flipped)
        for name, value in truth[group].items():
            if name.startswith("membership"):
                if k:
                    row[name] = value == np.clip(value, *intervals.loc[f"{name}[1]"])
                continue
            is_entry = f"{name}[{k}]" in intervals.index
            lower, upper = intervals.loc[f"{name}[{k}]"] if is_entry else dynamics.loc[(k, name)]
            row[f"{name}[{group}]"] = lower <= value <= upper
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    panels = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    for name in sys.argv[2:] or DESIGNS:
        table = pd.DataFrame([trial(DESIGNS[name], seed) for seed in range(panels)]).astype(float)
        print(f"\n{name}: {panels} panels, mean entropy {table.pop('entropy').mean():.2f}")
        for quantity, share in (100 * table.mean()).sort_index().items():
            print(
                f"  {quantity:20}{share:6.1f}%{'' if 92 <= share <= 98 else '  outside 92 to 98'}"
            )
