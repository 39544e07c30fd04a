"""How often 95% confidence intervals cover the truth, over simulated panels.

python benchmarks/coverage_of_intervals.py [PANELS] [DESIGN ...]
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.tsa.api import SARIMAX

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


def own_terms(rng, periods, scales, effects, re_terms, noise=0.7):
    """A long frame of 400 series, with a slope on z and a volatility in g; groups; the truth."""
    groups = (rng.random(400) < 0.4).astype(int)
    roots, beta, gamma = np.array([[0.7, -0.5], [1.0, 0.3], [0.4, -0.3]])
    z, g, r = rng.normal(size=(3, periods, 400))
    if re_terms == 1:  # a regressor that goes with the level, which only fixed effects allow
        z += effects[:, 0]
    sd = np.sqrt(scales * np.exp(gamma[groups] * g))
    states = rng.normal(size=z.shape) * sd
    states[0] /= np.sqrt(1 - roots[groups] ** 2)
    for t in range(1, periods):
        states[t] += roots[groups] * states[t - 1]
    own = effects[:, 0] + (re_terms > 1) * effects[:, 1] * r
    y = states + beta[groups] * z + own + noise * sd * rng.normal(size=z.shape)
    index = pd.MultiIndex.from_product([range(400), range(periods)], names=["series", "time"])
    columns = {"y": y, "z": z, "g": g} | ({"r": r} if re_terms > 1 else {})
    frame = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)
    truth = [{"ar.L1": roots[k], "beta.z": beta[k], "scale.g": gamma[k]} for k in range(2)]
    return frame, groups, truth


def random_terms(rng):
    re_cov = np.array([[2.0, 0.3], [0.3, 0.5]])
    scales = 6 / rng.chisquare(6, 400)
    effects = np.sqrt(scales)[:, None] * rng.multivariate_normal([0, 0], re_cov, 400)
    frame, groups, truth = own_terms(rng, 20, scales, effects, re_terms=2)
    common = {f"re_cov.{i + 1}.{j + 1}": re_cov[i, j] for i, j in ((0, 0), (1, 0), (1, 1))}
    options = {"exog": ["z"], "exog_re": ["r"], "exog_scale": ["g"], "series_scale": "random"}
    model = MLGSSM(frame, k_states=1, trend="c", **options)
    return model, groups, [own | common | {"scale_df": 6} for own in truth]


def fixed_short(rng, spread=0.0, noise=0.0):
    """Eight periods. With a ``spread`` of the log of the series' sd, the scales are fixed too."""
    scales = np.exp(2 * spread * rng.normal(size=400))
    frame, groups, truth = own_terms(rng, 8, scales, 3 * rng.normal(size=(400, 2)), 1, noise)
    options = {"k_states": 1} if noise else {"component": partial(SARIMAX, order=(1, 0, 0))}
    options |= {"exog": ["z"], "exog_scale": ["g"], "series_scale": "fixed" if spread else None}
    return MLGSSM(frame, series_effects="fixed", **options), groups, truth


def both_fixed_short(rng):
    return fixed_short(rng, spread=0.5)


def noisy_short(rng):
    return fixed_short(rng, noise=0.7)


def unequal_short(rng):
    return fixed_short(rng, spread=1.0)


DESIGNS = {
    design.__name__: design
    for design in (
        *(separated, overlapping, multivariate, regressors, time_effects),
        *(random_terms, fixed_short, both_fixed_short, noisy_short, unequal_short),
    )
}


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
