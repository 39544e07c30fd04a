from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from reference import ragged_panel

from mlgssm_stats import MLGSSM
from mlgssm_stats._engines.kalman import passes, versions


def with_thresholds(monkeypatch, large, seconds):
    monkeypatch.setattr(passes, "versions_of", cache(versions.Versions))
    monkeypatch.setattr(versions, "LARGE_BATCH", large)
    monkeypatch.setattr(versions, "_WORTH_LOOKING", np.inf)
    monkeypatch.setattr(versions, "_WORTH_COMPILING", seconds)


def e_step(likelihood):
    blocks = likelihood.structure.generic(likelihood.summary, np.random.default_rng(0))
    found = likelihood.evaluate(likelihood.layout.pack(blocks), moments=True)
    task = likelihood.e_step(found.params, score=True).task
    return found.stats.vector, [one.fast is not None for one in task.sweeps.values()]


@pytest.mark.slow
@pytest.mark.parametrize(
    "missing, p, n, options",
    [
        (0, 1, 4, {"trend": "c", "time_effects": None}),
        (0.1, 2, 1, {"initialization": "diffuse"}),
        (0, 1, 1, {"series_effects": "random", "series_scale": "random", "time_effects": "common"}),
    ],
)
def test_the_unrolled_kernel_gives_the_same_digits(monkeypatch, missing, p, n, options):
    panel = ragged_panel(np.random.default_rng(1), 40, 70, p, missing)
    likelihood = MLGSSM(panel, 2, n, **options)._setup.likelihood
    with_thresholds(monkeypatch, np.inf, np.inf)
    general, unrolled = e_step(likelihood)
    assert not any(unrolled)

    # By the size of the batch, or once the general kernel has run for long enough.
    with_thresholds(monkeypatch, *((np.inf, 0) if missing else (0, np.inf)))
    e_step(likelihood)
    found, unrolled = e_step(likelihood)
    assert any(unrolled)
    assert_array_equal(found, general)
