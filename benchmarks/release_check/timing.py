"""Time one version: read the name of a task from each line, and answer with its seconds.

python timing.py TREE
"""

import sys
import time
from functools import cache, partial

import numpy as np
from record import import_package

CLUSTERS = 3
LARGE = {"series": 10_000, "periods": 200, "steps": 8}
SMALL = {"series": 30, "periods": 20, "steps": 300}


@cache
def model_and_start(series, periods, states, gaps):
    """Three similar clusters, as in speed.py, so that every series is smoothed under each."""
    from mlgssm_stats import MLGSSM

    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.normal(size=(states, states)))[0]
    moduli = np.array([0.6, 0.65, 0.7])
    modulus = rng.choice(moduli, (series, 1))
    state = rng.normal(size=(series, states))
    values = np.empty((series, periods, 1))
    for t in range(periods):
        values[:, t, 0] = state.sum(axis=1) + rng.normal(size=series)
        state = modulus * state @ rotation.T + rng.normal(size=state.shape)
    values[:, 1:][rng.random(values[:, 1:].shape) < gaps] = np.nan

    model = MLGSSM(values, CLUSTERS, states)
    identity = np.tile(np.eye(states), (CLUSTERS, 1, 1))
    start = model.pack(
        weights=np.full(CLUSTERS, 1 / CLUSTERS),
        transition=moduli[:, None, None] * rotation,
        design=np.ones((CLUSTERS, 1, states)),
        state_cov=identity,
        obs_cov=np.ones((CLUSTERS, 1, 1)),
        initial_mean=np.zeros((CLUSTERS, states)),
        initial_cov=identity,
    )
    return model, start


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def em_step(series, periods, steps, states, gaps):
    """A longer fit and a shorter one, each over ``steps``, so that they differ by one step."""
    model, start = model_and_start(series, periods, states, gaps)

    def fit(maxiter):
        results = model.fit(start, method="umatani", tolerance=0, maxiter=maxiter)
        if results.mle_retvals["iterations"] != maxiter:
            raise RuntimeError(f"The fit stopped early: {results.mle_retvals['message']}")

    return seconds(partial(fit, steps + 1)) / steps, seconds(partial(fit, 1)) / steps


@cache
def fertility():
    from mlgssm_stats import datasets

    return datasets.load_fertility()


def fertility_job():
    from mlgssm_stats import MLGSSM

    data = fertility()
    return seconds(lambda: str(MLGSSM(data, 3, 2, trend="c").fit().summary())), 0.0


# Each task gives a time, and the overhead to take from it.
TASKS = {
    "EM step, large, 2 states": partial(em_step, **LARGE, states=2, gaps=0.0),
    "EM step, large, 5 states": partial(em_step, **LARGE, states=5, gaps=0.0),
    "EM step, large, 2 states, gaps": partial(em_step, **LARGE, states=2, gaps=0.1),
    "EM step, small, 2 states": partial(em_step, **SMALL, states=2, gaps=0.0),
    "EM step, small, 5 states": partial(em_step, **SMALL, states=5, gaps=0.0),
    "EM step, small, 2 states, gaps": partial(em_step, **SMALL, states=2, gaps=0.1),
    "fertility, fit and summary": fertility_job,
}

if __name__ == "__main__":
    import_package(sys.argv[1])
    for line in sys.stdin:
        print(*TASKS[line.strip()](), flush=True)
