from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import mixture, random_matrices
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM
from mlgssm_stats._engines.kalman import passes, segments, versions

pytestmark = pytest.mark.slow


@pytest.fixture
def e_step(monkeypatch):
    """Its statistics with small batches taken for large or not, and whether segments were used."""
    used, run = [], versions.Versions.run

    def spy(self, *arguments):
        used.append(self.form.in_segments)
        run(self, *arguments)

    def evaluate(model, matrices, large):
        used.clear()
        monkeypatch.setattr(passes, "LARGE_BATCH", 0 if large else np.inf)
        params = np.asarray(model.pack(**matrices))
        return model._setup.likelihood.evaluate(params, moments=True, floor=False).stats, any(used)

    monkeypatch.setattr(versions.Versions, "run", spy)
    monkeypatch.setattr(segments, "_FEWEST_BLOCKS", 0)
    return evaluate


@pytest.mark.parametrize("periods", [2, 6, 19, 150])
@pytest.mark.parametrize("p, trend", [(1, "n"), (2, "c")])
def test_segments_give_the_dense_density_and_the_statistics_of_periods(e_step, p, trend, periods):
    rng = np.random.default_rng(periods)
    matrices = random_matrices(rng, 3, 2, p, k_exog=int(trend == "c"))
    panel = list(rng.normal(size=(37, periods, p)))
    model = MLGSSM(panel, 3, 2, trend=trend)
    stats, in_segments = e_step(model, matrices, large=True)
    assert in_segments
    constant = [np.ones((periods, 1))] * len(panel) if trend == "c" else None
    assert_allclose(stats.llf, mixture(matrices, panel, constant)[0], rtol=1e-11)
    assert_allclose(stats.vector, e_step(model, matrices, large=False)[0].vector, 1e-9, 1e-9)


def test_segments_take_weights_and_blocks_that_labels_keep_out_of_a_cluster(e_step):
    rng = np.random.default_rng(0)
    matrices = random_matrices(rng, 2, 2)
    labels, weights = np.repeat([1, 0, np.nan], 20), rng.uniform(0.5, 2, 60)
    model = MLGSSM(rng.normal(size=(80, 60)), 2, 2, known_labels=labels, series_weights=weights)
    stats, in_segments = e_step(model, matrices, large=True)
    assert in_segments
    assert_allclose(stats.vector, e_step(model, matrices, large=False)[0].vector, 1e-9, 1e-9)


def test_a_high_level_costs_segments_no_more_digits_than_periods(e_step):
    rng = np.random.default_rng(0)
    matrices = random_matrices(rng, 1, 2) | {
        "transition": np.diag([1.0, 0.5])[None],
        "design": np.ones((1, 1, 2)),
        "initial_mean": np.array([[1e6, 0]]),
    }
    model = MLGSSM(1e6 + rng.normal(size=(100, 20)).cumsum(axis=0), 1, 2)
    stats, in_segments = e_step(model, matrices, large=True)
    assert in_segments
    assert_allclose(stats.vector, e_step(model, matrices, large=False)[0].vector, 1e-7)


@pytest.mark.parametrize("fault", ["gap", "ragged", "trend", "exog", "time effects", "explosive"])
def test_other_panels_and_models_are_taken_period_by_period(e_step, fault):
    rng = np.random.default_rng(0)
    matrices = random_matrices(rng, 2, 2, k_exog=int(fault in ("trend", "exog")))
    values, options = rng.normal(size=(30, 20)), {}
    if fault == "gap":
        values[7] = np.nan
    elif fault == "ragged":
        values[25:, :10] = np.nan
    elif fault == "trend":
        options["trend"] = "t"
    elif fault == "exog":
        options["exog"] = rng.normal(size=30)
    elif fault == "time effects":
        options["time_effects"], matrices["time_effects"] = "cluster", rng.normal(size=(2, 30, 1))
    else:
        matrices["transition"] *= 50
    assert not e_step(MLGSSM(values, 2, 2, **options), matrices, large=True)[1]


@pytest.mark.parametrize("trend, takes_segments", [("n", True), ("c", False)])
def test_a_components_intercept_is_a_constant_too(e_step, trend, takes_segments):
    values = 5 + np.random.default_rng(0).normal(size=(30, 20))
    model = MLGSSM(values, 1, component=partial(SARIMAX, order=(1, 0, 0), trend="c"), trend=trend)
    matrices = {"component_params": [[0.1, 0.3, 1]]} | ({"obs_coef": 5} if trend == "c" else {})
    stats, in_segments = e_step(model, matrices, large=True)
    assert in_segments == takes_segments
    assert_allclose(stats.vector, e_step(model, matrices, large=False)[0].vector, 1e-9, 1e-9)
