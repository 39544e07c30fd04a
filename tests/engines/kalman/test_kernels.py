import os
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import moments, random_matrices

from mlgssm_stats import MLGSSM, datasets
from mlgssm_stats._data.arrays import ROW_FIELDS, blank_rows
from mlgssm_stats._engines import compile as compiling
from mlgssm_stats._engines.gaussian import diffuse_limit
from mlgssm_stats._engines.kalman.innovations import ExactInnovations


def engine_of(panel, n, **options):
    model = MLGSSM(panel, 1, n, **options)
    m = random_matrices(np.random.default_rng(0), 1, n, model.k_endog, first_state=not options)
    return model, m, model.smooth(model.pack(**m))._filtered.engine


def test_the_innovations_form_factors_the_dense_covariance():
    _, m, engine = engine_of(np.ones((2, 5, 2)), 3)
    form, units = ExactInnovations.of(engine.system, 5), np.eye(10).reshape(10, 1, 5, 2)
    L = np.array([form.colour(unit).ravel() for unit in units]).T
    assert_allclose(L, np.linalg.cholesky(moments(m, 0, 5)[1]), atol=1e-12)
    assert_allclose([form.colour_transposed(unit).ravel() for unit in units], L, atol=1e-12)


def test_smoothed_diffuse_states_equal_statsmodels():
    y = np.random.default_rng(1).normal(size=(1, 10, 1))
    y[0, 1] = np.nan
    model, m, engine = engine_of(y, 3, initialization="diffuse")
    mean, cov = next(engine.states(model._setup.likelihood.store.shard, True)).smoothed_states()
    peer = model.smooth(model.pack(**m), cov_type="none").component()
    assert_allclose(mean[0, 0], peer.smoothed_state.T, atol=1e-8)
    assert_allclose(cov[0, 0], peer.smoothed_state_cov.T, atol=1e-7)


@pytest.mark.parametrize("diffuse, largest_loading", [(True, 6.0), (False, 0.0)])
def test_the_diffuse_limit_follows_the_largest_loading_of_a_diffuse_state(diffuse, largest_loading):
    # The second state reaches the variable only through the first, a period later.
    matrices = {
        "design": np.array([[[2.0, 0.0]]]),
        "transition": np.array([[[0.5, 3.0], [0.0, 1.0]]]),
    }
    assert_allclose(
        diffuse_limit(matrices, np.array([False, diffuse])), [[1e-11 * largest_loading**2]]
    )


def test_lengths_end_at_the_last_observation():
    endog = np.array([1, np.nan, np.nan, 1, np.nan, 1, 1, 1, np.nan])[:, None]
    rows = blank_rows(1, np.zeros(4), np.array([3, 3, 1, 2]), dict.fromkeys(ROW_FIELDS, endog))
    assert list(replace(rows, endog=endog).observed_lengths()) == [1, 3, 1, 1]


@pytest.mark.slow
def test_a_later_process_compiles_nothing():
    code = "from mlgssm_stats import *; MLGSSM(datasets.make_rotations(6, 30)[0], 1, 1).fit()"
    exec(code, {})
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "compiling" not in done.stderr


def test_kernels_run_where_no_folder_can_be_written(monkeypatch):
    def refuse(self):
        raise RuntimeError("no locator available")

    monkeypatch.setattr(numba.core.dispatcher.Dispatcher, "enable_caching", refuse)
    assert compiling.compiled(lambda x: 2 * x, (numba.float64,))(2.0) == 4


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_stops_a_fit_and_leaves_the_model_usable():
    model = MLGSSM(datasets.make_rotations()[0], 3)
    model.fit(n_starts=1)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        with pytest.raises(KeyboardInterrupt):
            model.fit(n_starts=10_000)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert model.fit(n_starts=1).mle_retvals["converged"]
