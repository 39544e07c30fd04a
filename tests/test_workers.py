"""A fit keeps to the threads that it is allowed, and asks joblib for its workers once."""

from unittest.mock import Mock

import joblib
import numpy as np
import pytest

from mlgssm_stats import MLGSSM
from mlgssm_stats._data import workers


@pytest.mark.parametrize(
    "limits, n_jobs, threads",
    [
        ({}, None, 8),
        ({}, -3, 6),
        ({"OMP_NUM_THREADS": "2"}, None, 2),
        ({"OMP_NUM_THREADS": "3,1"}, -1, 3),
        ({"OMP_NUM_THREADS": "4", "NUMBA_NUM_THREADS": "1"}, None, 1),
        ({"OMP_NUM_THREADS": "64"}, None, 8),
        ({"OMP_NUM_THREADS": "", "NUMBA_NUM_THREADS": "0"}, None, 8),
        ({"OMP_NUM_THREADS": "1"}, 5, 5),
    ],
)
def test_the_default_threads_obey_the_limits_of_the_process(monkeypatch, limits, n_jobs, threads):
    monkeypatch.setattr(workers, "_cpu_count", lambda: 8)
    for name in workers._THREAD_LIMITS:
        monkeypatch.delenv(name, raising=False)
    for name, value in limits.items():
        monkeypatch.setenv(name, value)
    with workers.cores(n_jobs):
        assert workers.threads_for(10**7) == threads


def test_a_job_asks_for_the_number_of_workers_once(monkeypatch):
    values = np.random.default_rng(0).normal(size=(30, 200)) + np.arange(200) % 2 * 4
    results = MLGSSM(values, 2, 0, trend="c").fit(n_jobs=1)
    monkeypatch.setattr(joblib, "effective_n_jobs", asked := Mock(return_value=1))
    for jobs in (1, 2):  # the cluster may have grown since the first
        results.bootstrap(100)
        assert asked.call_count == jobs
