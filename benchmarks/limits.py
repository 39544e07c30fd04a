"""Ask for a little more than each limit allows, and time the refusal under a cap on memory.

    python benchmarks/limits.py

Each case runs in a process of its own with 2 GB of address space, so this needs Linux. The exit
status is 1 unless every one ends in a ValueError within a second, and before any fit has begun.
"""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from functools import partial

# Each thread reserves address space, and so does Arrow's own allocator: a gigabyte at once.
os.environ.update(OMP_NUM_THREADS="1", ARROW_DEFAULT_MEMORY_POOL="system")

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

from mlgssm_stats import LGSSM, MLGSSM  # noqa: E402
from mlgssm_stats._fitting.run import Run  # noqa: E402

MEMORY = 2 * 2**30
KEYS = {"groups": "id", "time": "t"}


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def long(series, periods, columns=0):
    frame = pd.DataFrame(noise(series * periods, columns)).add_prefix("x")
    i, t = np.indices((series, periods)).reshape(2, -1)
    return pd.concat([frame, pd.DataFrame({"id": i, "t": t, "y": np.sin(i + t * t)})], axis=1)


def slopes(count, **options):
    names = [f"x{j}" for j in range(count)]
    return partial(MLGSSM, long(10, 50, count), 1, 0, exog_re=names, **KEYS, **options)


def plain(**options):
    return MLGSSM(noise(20, 200), 1, 1, **options).fit(n_starts=1)


def grid(*orders, **options):
    return partial(MLGSSM(noise(100, 5000), 2, 1).select_order, *orders, **options)


def formula(text, **options):
    return partial(MLGSSM.from_formula, text, long(20_000, 10, 1), **KEYS, **options)


def at_times(times, **options):
    return partial(MLGSSM, pd.DataFrame(noise(len(times), 5), times), **options)


def far_apart():
    times = np.column_stack([np.arange(5000), np.arange(5000) + 20_000]).ravel()
    data = pd.DataFrame({"id": np.arange(10_000) // 2, "t": times, "y": noise(10_000)})
    return partial(MLGSSM, data, freq=1, **KEYS)


# Each makes its data and gives the call that is to be refused.
CASES = {
    "51 states": lambda: partial(MLGSSM, noise(100, 5000), 2, 51),
    "51 states of one series": lambda: partial(LGSSM, noise(100), 51),
    "parameters, by states": lambda: partial(MLGSSM, noise(100, 5000), 2, 50),
    "parameters, by clusters": lambda: partial(MLGSSM, noise(20, 5000), 4000, 1),
    "a billion clusters": lambda: partial(MLGSSM, noise(20, 50), 10**9),
    "parameters, by variables": lambda: partial(MLGSSM, noise(10, 20, 5000)),
    "time effects": lambda: partial(MLGSSM, noise(50_001, 60), 20, time_effects="cluster"),
    "lags": lambda: partial(MLGSSM, noise(100, 60, 2), lags=26),
    "seasons": lambda: partial(MLGSSM, noise(5000, 10), seasonal=1001),
    "parameters, by regressors": lambda: partial(MLGSSM, noise(50, 20), exog=noise(50, 6000)),
    "parameters, by covariates": lambda: partial(
        MLGSSM, noise(50, 20), exog_membership=noise(20, 10_001)
    ),
    "parameters, by dummies": lambda: formula("y ~ C(id)"),
    "parameters, by interactions": lambda: formula("y ~ C(id // 20):C(t)"),
    "parameters, by random dummies": lambda: formula("y ~ 1", re_formula="C(id // 100)"),
    "random slopes": lambda: slopes(150),
    "400 fixed slopes": lambda: slopes(400, series_effects="fixed"),
    "1,000 fixed slopes, and scales": lambda: slopes(
        1000, series_effects="fixed", series_scale="fixed"
    ),
    "fixed dummies": lambda: partial(
        MLGSSM.from_formula,
        "y ~ 1",
        long(200, 20).assign(x=np.arange(4000) % 200),
        **KEYS,
        re_formula="C(x)",
        series_effects="fixed",
        k_states=0,
    ),
    "more regressors than values": lambda: partial(
        MLGSSM, noise(50, 10), 1, 0, exog=noise(50, 2000)
    ),
    "the filter's memory": lambda: partial(MLGSSM, noise(430_000, 1), 1, 50),
    "a grid with too many parameters": lambda: grid(range(1, 6), range(1, 51)),
    "a grid with 51 states": lambda: grid(range(1, 6), range(1, 52)),
    "a grid of a billion clusters": lambda: grid(range(1, 10**9)),
    "a grid with more clusters than series": lambda: partial(
        MLGSSM(noise(100, 1000), 2, 0).select_order, range(1, 1002)
    ),
    "a grid's starts": lambda: grid(range(1, 6), range(1, 20), n_starts=10_001),
    "starts": lambda: partial(MLGSSM(noise(100, 5000)).fit, n_starts=10_001),
    "steps of a fit": lambda: partial(MLGSSM(noise(100, 5000)).fit, maxiter=10**7 + 1),
    "two-way errors": lambda: partial(
        MLGSSM(noise(2000, 10), exog=noise(2000, 150)).fit, cov_type="twoway"
    ),
    "a mistyped time": lambda: at_times([*range(1990, 2020), 20210]),
    "a calendar of gaps": lambda: at_times([0, 1, 10**12, 10**12 + 1]),
    "a stated step that is too fine": lambda: at_times(
        pd.date_range("2000", periods=30, freq="YS"), freq="s"
    ),
    "rows of gaps": far_apart,
    "a time far from the fitted ones": lambda: partial(
        plain().append, pd.DataFrame(noise(1, 200), [10**9])
    ),
    "steps of a forecast": lambda: partial(plain().forecast, 100_001),
    "the end of a prediction": lambda: partial(plain().predict, end=10**9),
    "values of a forecast": lambda: partial(
        MLGSSM(noise(10, 2001), 1, 0).fit().get_forecast, 100_000
    ),
    "quantiles": lambda: partial(plain().get_forecast(1000).quantile, np.arange(1, 2000) / 2000),
    "periods of a simulation": lambda: partial(plain().simulate, 100_001),
    "repetitions": lambda: partial(plain().simulate, 1000, repetitions=1999),
    "simulated series": lambda: partial(plain().simulate, 10, n_series=10**9),
    "steps of responses": lambda: partial(plain().impulse_responses, 10_001),
    "responses of many variables": lambda: partial(
        MLGSSM(noise(20, 30, 30), 1, 1).fit(n_starts=1).impulse_responses, 10_000
    ),
    "multipliers of many regressors": lambda: partial(
        MLGSSM(noise(400, 5), 1, 0, exog=noise(400, 200)).fit(n_starts=1).multipliers, 10_000
    ),
    "lags of a test": lambda: partial(
        MLGSSM(noise(2000, 5), 1, 0).fit().test_serial_correlation, lags=1001
    ),
    "replications": lambda: partial(plain().bootstrap, 10**6 + 1),
    "replications of a test": lambda: partial(
        MLGSSM(noise(20, 50), 2, 0, trend="c").fit().test_clusters, 10**6 + 1
    ),
    "repeated series": lambda: partial(plain(series_weights=np.full(200, 10**6)).bootstrap, 10),
}


def no_fit(*_, **__):
    raise RuntimeError("a fit has begun")


def refusal(name):
    """The seconds that the call took, and how it ended."""
    warnings.simplefilter("ignore")
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    call = CASES[name]()
    Run.__init__ = no_fit
    start = time.process_time()
    try:
        call()
        outcome = "accepted"
    except Exception as error:
        outcome = f"{type(error).__name__}: {error}"
    return time.process_time() - start, outcome


def main():
    plain().summary()  # so that the processes below find the kernels loaded
    passed = []
    for name in CASES:
        with multiprocessing.get_context("fork").Pool(1) as pool:
            try:
                seconds, outcome = pool.apply_async(refusal, [name]).get(timeout=60)
            except multiprocessing.TimeoutError:
                seconds, outcome = np.inf, "no end"
        passed.append(seconds < 1 and outcome.startswith("ValueError"))
        print(f"{'' if passed[-1] else 'FAILS':6}{name:40}{seconds:6.2f} s  {outcome[:90]}")
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
