"""Time the likelihood on each engine beside statsmodels' filter, series for series, on one thread.

    python benchmarks/engines.py

statsmodels gets its fastest path: a filter for each series is built beforehand, and only its
likelihood is timed. The exit status is 1 if the reference engine is slower than that anywhere.
"""

import os
import sys
import timeit

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np  # noqa: E402
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter  # noqa: E402

from mlgssm_stats import MLGSSM  # noqa: E402
from mlgssm_stats._engines.kalman.engine import KalmanEngine  # noqa: E402
from mlgssm_stats._engines.reference.engine import ReferenceEngine  # noqa: E402

# Series, periods, variables, states, and the share of the cells that are missing.
SIZES = [
    (500, 10, 1, 1, 0.0),
    (200, 200, 1, 2, 0.0),
    (200, 200, 1, 2, 0.1),
    (1, 20_000, 1, 2, 0.1),
    (100, 200, 1, 5, 0.0),
    (100, 200, 1, 5, 0.1),
    (100, 200, 3, 3, 0.1),
    (50, 200, 12, 4, 0.1),
    (50, 200, 1, 13, 0.1),
]


def statsmodels_loglike(matrices, values):
    """Return a function that filters every series."""
    filters = []
    for series in values:
        one = KalmanFilter(series.shape[1], matrices["transition"].shape[1])
        one.bind(series.copy())
        for name in ("design", "transition", "state_cov", "obs_cov"):
            one[name] = matrices[name][0]
        one["selection"] = np.eye(one.k_states)
        one.initialize_known(matrices["initial_mean"][0], matrices["initial_cov"][0])
        filters.append(one)
    return lambda: np.array([one.loglike() for one in filters])


def main():
    print("| Series | Periods | Variables | States | Missing | statsmodels | Reference | Tuned |")
    print("|---" * 8 + "|")
    passed = True
    for n_series, periods, p, n, missing in SIZES:
        rng = np.random.default_rng(0)
        values = rng.normal(size=(n_series, periods, p))
        values[:, 1:][rng.random(values[:, 1:].shape) < missing] = np.nan
        likelihood = MLGSSM(values, 1, n, initialization="estimated")._setup.likelihood
        structure, shard = likelihood.structure, likelihood.store.shard
        matrices = structure.matrices(structure.generic(likelihood.summary, rng))
        jobs = [statsmodels_loglike(matrices, values)]
        for kind in (ReferenceEngine, KalmanEngine):
            engine = kind(structure.equations, matrices)
            jobs.append(lambda engine=engine, shard=shard: engine.loglike(shard)[:, 0])
        for job in jobs[1:]:
            np.testing.assert_allclose(job(), jobs[0](), rtol=1e-7)
        seconds = [min(timeit.repeat(job, number=1, repeat=7)) for job in jobs]
        times = " | ".join(f"{1e9 * one / n_series / periods:,.0f}" for one in seconds)
        print(f"| {n_series} | {periods:,} | {p} | {n} | {missing:.0%} | {times} |", flush=True)
        passed &= seconds[1] <= seconds[0]
    print("The times are in nanoseconds for each series and period.")
    return passed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
