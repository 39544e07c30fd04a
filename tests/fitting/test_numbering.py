"""Clusters of equal size and variance are numbered by their parameters."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import ar_panel
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
NOISE = ar_panel(np.random.default_rng(0), [0.7], each=8, periods=40, noise=0.3)[0]
TIME = np.arange(40)[:, None]
CENTRED = NOISE - NOISE.mean(axis=0)
WAVE = np.where(TIME % 2, 1.0, -1.0)
SHARED = {"k_states": 0, "shared": "obs_cov"}

# The parts are copies of one panel, and each has a lower parameter than the next.
CASES = {
    "three levels": ([NOISE - 9, NOISE, NOISE + 9], {"k_states": 0, "trend": "c"}),
    "units": ([1e-9 * NOISE, 1e-9 * (NOISE + 9)], {"trend": "c", **SHARED}),
    "slopes beside equal constants": (
        [CENTRED - 3 * WAVE, CENTRED + 3 * WAVE],
        {"trend": "c", "exog": WAVE, **SHARED},
    ),
    "time effects": ([NOISE + 3 * WAVE, NOISE - 3 * WAVE], {"time_effects": "cluster", **SHARED}),
    "roots": ([NOISE * WAVE, NOISE], {"k_states": 1, "initialization": "stationary"}),
    "component": ([NOISE * WAVE, NOISE], {"component": partial(SARIMAX, order=(1, 0, 0))}),
}


@pytest.mark.parametrize("case", CASES)
def test_tied_clusters_are_numbered_by_their_parameters_from_any_start(case):
    parts, options = CASES[case]
    model = MLGSSM(np.hstack(parts), len(parts), **options)
    expected = np.arange(len(parts)).repeat(8)
    for shift in range(len(parts)):
        results = model.fit(start_labels=(expected + shift) % len(parts), cov_type="none")
        assert_array_equal(results.labels, expected)
