"""The cost of an EM step beside other packages' smoothers, all measured in this one run.

python benchmarks/speed.py [steps_against_peers | against_dynamax | whole_fit | component_step |
                            first_run]
"""

import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from os import environ
from pathlib import Path

import jax
import numpy as np
import simdkalman
from dynamax.linear_gaussian_ssm import LinearGaussianSSM
from statsmodels.tsa.api import SARIMAX
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from mlgssm_stats import MLGSSM, datasets

SERIES, PERIODS, CLUSTERS = 10_000, 200, 3
LOOPED = 300  # series that the slow peers get; their time is scaled up


def seconds(function, repeats=3):
    """The least of several runs, after one that warms up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def overlapping(n, p=1, n_series=SERIES, periods=PERIODS):
    """Matrices of three similar clusters, and a panel (series, periods, p) drawn from them."""
    rng = np.random.default_rng(0)
    rotation, design = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(p, n))
    design[0] = 1
    m = {
        "weights": np.full(CLUSTERS, 1 / CLUSTERS),
        "transition": np.array([0.6, 0.65, 0.7])[:, None, None] * rotation,
        "design": np.tile(design, (CLUSTERS, 1, 1)),
        "state_cov": np.tile(np.eye(n), (CLUSTERS, 1, 1)),
        "obs_cov": np.tile(np.eye(p), (CLUSTERS, 1, 1)),
        "initial_mean": np.zeros((CLUSTERS, n)),
        "initial_cov": np.tile(np.eye(n), (CLUSTERS, 1, 1)),
    }
    modulus = rng.choice([0.6, 0.65, 0.7], (n_series, 1))
    state, values = rng.normal(size=(n_series, n)), np.empty((n_series, periods, p))
    for t in range(periods):
        values[:, t] = state @ design.T + rng.normal(size=(n_series, p))
        state = modulus * state @ rotation.T + rng.normal(size=state.shape)
    return m, values


def our_step(model, start, steps=10, **options):
    """A whole step, E and M, as the difference between a longer fit and a shorter one."""
    fit = partial(model.fit, start, method="umatani", tolerance=0, **options)
    return (seconds(partial(fit, maxiter=steps + 1)) - seconds(partial(fit, maxiter=1))) / steps


def statsmodels_pass(m, values, intercepts=None):
    """The smoother alone, asked only for what an M-step needs, with one object reused."""
    n, p = m["design"].shape[:0:-1]
    smoother = KalmanSmoother(p, n, selection=np.eye(n))
    smoother.set_smoother_output(
        0, smoother_state=True, smoother_state_cov=True, smoother_state_autocov=True
    )
    some = values[:LOOPED]

    def run():
        for k in range(len(m["weights"])):
            for name in ("transition", "design", "state_cov", "obs_cov"):
                smoother[name] = m[name][k]
            smoother.initialize_known(m["initial_mean"][k], m["initial_cov"][k])
            for i, y in enumerate(some):
                smoother.bind(np.ascontiguousarray(y))
                smoother._statespaces, smoother._representations = (
                    {},
                    {},
                )  # or it keeps the old data
                if intercepts is not None:
                    smoother["obs_intercept"] = m["obs_coef"][k] @ intercepts[i].T
                smoother.smooth()

    return seconds(run, repeats=2) * len(values) / len(some)


def dynamax_pass(m, values):
    n, p = m["design"].shape[:0:-1]
    model = LinearGaussianSSM(n, p, has_dynamics_bias=False, has_emissions_bias=False)
    names = {
        "initial_mean": "initial_mean", "initial_covariance": "initial_cov",
        "dynamics_weights": "transition", "dynamics_covariance": "state_cov",
        "emission_weights": "design", "emission_covariance": "obs_cov",
    }  # fmt: skip
    clusters = [
        model.initialize(**{theirs: jax.numpy.array(m[ours][k]) for theirs, ours in names.items()})[
            0
        ]
        for k in range(CLUSTERS)
    ]
    data = jax.numpy.array(values)

    @jax.jit
    def e_step(params, data):
        """With its statistics added up over the series, as an M-step takes them."""
        by_series = jax.vmap(model.e_step, in_axes=(None, 0))(params, data)
        return jax.tree.map(lambda statistic: statistic.sum(axis=0), by_series)

    return seconds(lambda: [jax.block_until_ready(e_step(params, data)) for params in clusters])


def simdkalman_pass(m, values):
    some = values[: 4 * LOOPED]

    def run():
        for k in range(CLUSTERS):
            peer = simdkalman.KalmanFilter(
                *(m[name][k] for name in ("transition", "state_cov", "design", "obs_cov"))
            )
            peer.compute(
                some, 0, m["initial_mean"][k], m["initial_cov"][k], gains=True, log_likelihood=True
            )

    return seconds(run, repeats=1) * len(values) / len(some)


def steps_against_peers():
    print(
        "| Case | Ours, ns | One thread, ns | statsmodels | simdkalman | dynamax |\n"
        + "|---" * 6
        + "|"
    )
    cases = [
        (2, 1, 0, 0),
        (5, 1, 0, 0),
        (2, 1, 0.1, 0),
        (5, 1, 0.1, 0),
        (3, 3, 0, 0),
        (3, 3, 0.1, 0),
        (2, 1, 0, 3),
    ]
    for n, p, missing, regressors in cases:
        m, values = overlapping(n, p)
        rng = np.random.default_rng(1)
        values[:, 1:][rng.random(values[:, 1:].shape) < missing] = np.nan
        exog = rng.normal(size=(SERIES, PERIODS, regressors)) if regressors else None
        m |= {"obs_coef": np.zeros((CLUSTERS, p, regressors))} if regressors else {}
        model = MLGSSM(values, CLUSTERS, n, exog=exog)
        ours, alone = (
            our_step(model, model.pack(**m), 3 if missing else 40, n_jobs=jobs)
            for jobs in (None, 1)
        )
        peers = [statsmodels_pass(m, values, exog), None, None]
        if not missing and not regressors:  # dynamax takes no missing values
            peers[1:] = simdkalman_pass(m, values), dynamax_pass(m, values)
        label = (
            f"{n} states"
            + f", {p} variables" * (p > 1)
            + ", 10% missing" * bool(missing)
            + ", 3 regressors" * bool(regressors)
        )
        each = 1e9 / (SERIES * PERIODS * CLUSTERS)
        ratios = " | ".join(f"{peer / ours:.0f}×" if peer else "" for peer in peers)
        print(f"| {label} | {ours * each:.1f} | {alone * each:.1f} | {ratios} |", flush=True)


def against_dynamax(runs=5):
    for n in (2, 5):
        m, values = overlapping(n)
        model = MLGSSM(values, CLUSTERS, n)
        times = [
            (dynamax_pass(m, values), our_step(model, model.pack(**m), 40)) for _ in range(runs)
        ]
        theirs, ours = np.array(times).T * 1e9 / (SERIES * PERIODS * CLUSTERS)
        print(
            f"{n} states: dynamax {np.median(theirs):.0f} ns, ours {np.median(ours):.1f} ns; "
            f"the median of the ratios {np.round(theirs / ours)} is {np.median(theirs / ours):.0f}"
        )


def whole_fit():
    data = datasets.make_rotations()[0]
    ours = seconds(lambda: MLGSSM(data, 3).fit().summary())
    one_pass = statsmodels_pass(vars(MLGSSM(data, 3).fit().matrices), data.to_numpy().T[..., None])
    print(
        f"The paper's simulation, fit and summary: {ours:.2f} s, or {ours / one_pass:.1f} "
        "statsmodels passes"
    )


def component_step():
    """Whole fits over their steps, so that the component pays for its measured curvatures too."""
    m, values = overlapping(2, n_series=1000)
    plain = MLGSSM(values, CLUSTERS, 2)
    arma = MLGSSM(values, CLUSTERS, component=partial(SARIMAX, order=(2, 0, 1)))
    rows = [[a, 0.1, 0.2, s] for a, s in ((0.1, 2), (-0.3, 3), (0.5, 4))]
    times = []
    for model, start in (
        (plain, plain.pack(**m)),
        (arma, arma.pack(weights=m["weights"], component_params=rows)),
    ):
        fit = partial(model.fit, start, maxiter=20)
        times.append(seconds(fit) / fit().mle_retvals["iterations"])
    print(
        f"A step of an ARIMA(2,0,1) mixture: {times[1] * 1e3:.1f} ms, or {times[1] / times[0]:.2f} "
        "plain steps"
    )


def first_run():
    script = Path(__file__).parents[1] / "examples" / "quickstart.py"
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            start = time.perf_counter()
            done = subprocess.run(
                [sys.executable, script],
                env=environ | {"NUMBA_CACHE_DIR": folder},
                capture_output=True,
                check=True,
            )
            times.append((round(time.perf_counter() - start, 1), b"compiling" in done.stderr))
    print(f"Quick start (seconds, whether it compiled): first {times[0]}, then {times[1]}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jax.config.update("jax_enable_x64", True)
    every = steps_against_peers, against_dynamax, whole_fit, component_step, first_run
    parts = {f.__name__: f for f in every}
    for name in sys.argv[1:] or parts:
        parts[name]()
