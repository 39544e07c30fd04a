"""Every axis counts towards a limit, and the refusal comes before the work."""

import numpy as np
import pandas as pd
import pytest

from mlgssm_stats import MLGSSM
from mlgssm_stats._api import series_checks
from mlgssm_stats._api.setup import ModelSetup
from mlgssm_stats._fitting.run import Run


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def forbid(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *_, **__: pytest.fail(f"{name} was called"))


@pytest.mark.parametrize("scale", [None, "fixed"])
def test_too_many_fixed_slopes_are_refused_series_by_series(monkeypatch, scale):
    forbid(monkeypatch, series_checks, "regress_within")
    with pytest.raises(ValueError, match="No series has") as caught:
        MLGSSM(
            noise(4, 50, 1),
            1,
            0,
            exog_re=noise(4, 50, 60),
            series_effects="fixed",
            series_scale=scale,
        )
    assert len(str(caught.value)) < 300


def test_more_regressors_than_values_are_refused_by_counting(monkeypatch):
    forbid(monkeypatch, np.linalg, "svd")
    with pytest.raises(
        ValueError, match="exog has 200 columns, but the series have only 150 periods"
    ):
        MLGSSM(noise(50, 3), 1, 0, exog=noise(50, 200))


def test_many_fixed_slopes_are_accepted_if_each_series_has_few_of_them():
    slopes = noise(30, 10, 60) * (np.arange(60) // 2 == np.arange(30)[:, None, None])
    assert MLGSSM(noise(30, 10, 1), 1, 0, exog_re=slopes, series_effects="fixed").nobs == 300


@pytest.mark.parametrize(
    "k_clusters, k_states, message",
    [
        (range(1, 6), range(1, 51), "parameters, beyond the limit"),
        (range(1, 3), range(10**12), "k_states=51"),
        (range(1, 10**12), 1, "k_clusters=10001"),
    ],
)
def test_a_grid_is_refused_before_its_data_are_checked(monkeypatch, k_clusters, k_states, message):
    model = MLGSSM(noise(20, 30))
    forbid(monkeypatch, ModelSetup, "check_estimable")
    with pytest.raises(ValueError, match=message):
        model.select_order(k_clusters, k_states)


def test_two_way_errors_that_are_too_large_are_refused_before_the_fit(monkeypatch):
    model = MLGSSM(noise(2000, 4), 1, exog=noise(2000, 130))
    forbid(monkeypatch, Run, "__init__")
    with pytest.raises(ValueError, match="too much memory"):
        model.with_options(k_clusters=2).fit(cov_type="twoway")
    with pytest.raises(ValueError, match="too much memory"):
        model.select_order([1, 2], cov_type="twoway")


def test_quantiles_and_responses_count_all_their_axes():
    forecast = MLGSSM(noise(10, 200), 1, 0).fit(n_starts=1).get_forecast(1000)
    with pytest.raises(ValueError, match="200,200,000 values.*the list q"):
        forecast.quantile(np.arange(1, 1002) / 1002)
    model = MLGSSM(noise(300, 2), 1, 0, exog=noise(300, 150))
    results = model.smooth(pd.Series(1.0, model.param_names), cov_type="none")
    with pytest.raises(ValueError, match="225,022,500 values.*Reduce steps"):
        results.multipliers(10_000)
    model = MLGSSM(noise(5, 30, 20), 1, 0)
    results = model.smooth(model.pack(obs_cov=[np.eye(20)]), cov_type="none")
    with pytest.raises(ValueError, match="Reduce steps"):
        results.impulse_responses(10_000)
