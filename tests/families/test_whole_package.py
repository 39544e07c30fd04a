"""The families with the other options, and through the methods of the results."""

import io
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from family_case import FAMILIES, LIMITS, SAVED, model_of, panel, saved_figures
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mlgssm_stats import MLGSSM, MLGSSMResults, cluster_similarity

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

TRUTH = np.arange(36) % 3 == 0
FUTURE = pd.DataFrame(
    {"x": 0.2, "w": -0.1, "size": 3},
    index=pd.MultiIndex.from_product([range(36), range(15)], names=["id", "t"]),
)
OPTIONS = {
    **{family: (family, {}) for family in FAMILIES},
    "no latent part": ("zero_inflated_poisson", {"k_states": 0, "shared": "inflate"}),
    "effects": ("binomial", {"k_states": 0, "re_formula": "w"}),
    "state and level": ("poisson", {"series_effects": "random", "shared": "dynamics"}),
    "fixed levels": ("poisson", {"k_states": 0, "series_effects": "fixed"}),
    "two states": ("poisson", {"k_states": 2}),
    "two variables": ("negative_binomial", {"formula": "y + z ~ x", "shared": "alpha"}),
    "two censored": ("censored", {"formula": "y + z ~ x", "k_states": 0, "re_formula": "1"}),
    "seasons": ("poisson", {"seasonal": 2, "series_seasonal": True, "k_states": 0}),
    "time effects": ("binomial", {"time_effects": "common", "membership_formula": "I(id % 2)"}),
    "state regressors": ("poisson", {"state_formula": "w", "initialization": "estimated"}),
    "continuous time": ("censored", {"continuous_time": True}),
    "brownian": ("poisson", {"continuous_time": True, "process": "brownian"}),
    "labels": ("binomial", {"known_labels": {0: 1}, "series_weights": 1 + np.arange(36) % 2}),
}


def data_of(family):
    data = panel(family, 36, 12, gap=1.5).astype({"y": float})
    data["z"] = np.roll(data["y"], 36)
    data.loc[[2, 20, 31], "y"] = np.nan
    return data.drop(index=range(43, 48))


def is_possible(family, values, trials=np.inf):
    if family == "censored":
        return ((values >= LIMITS[0]) & (values <= LIMITS[1])).all()
    return ((values >= 0) & (values % 1 == 0)).all() and (
        family != "binomial" or (values <= trials).all()
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_a_fit_reports_predicts_and_survives_saving(name):
    family, options = OPTIONS[name]
    results = model_of(family, data := data_of(family), **options).fit(n_starts=2)
    assert results.mle_retvals["converged"]
    assert cluster_similarity(TRUTH, results.labels) > 0.8
    assert family in (text := str(results.summary(matrices=True))) and family in repr(results)
    future = {"exog": FUTURE}
    if "time_effects" in options:
        future["time_effects"] = 0.5
    forecast = results.get_forecast(2, **future).summary_frame()
    assert np.isfinite(forecast).all(axis=None)
    assert is_possible(family, forecast.filter(like="ci_").to_numpy(), 3)
    assert is_possible(family, results.simulate(3, anchor="end", rng=0, **future).to_numpy(), 3)
    assert results.impute().notna().all(axis=None)
    assert np.isfinite(results.test_serial_correlation()).all(axis=None)
    later = results.apply(data[data["id"] > 30])
    assert_allclose(later.posterior, results.posterior[31:], atol=1e-9)
    has_means = name != "fixed levels"
    for plot in ("clusters", "diagnostics", "spectra", *["means"] * has_means):
        plt.close(getattr(results, f"plot_{plot}")())
    plt.close(results.plot_forecast(3, steps=2, **future))

    for remove_data in (False, True):
        results.save(file := io.BytesIO(), remove_data)
        loaded = MLGSSMResults.load(io.BytesIO(file.getvalue()))
        assert str(loaded.summary(matrices=True)) == text
        assert_frame_equal(loaded.get_forecast(2, **future).summary_frame(), forecast)
        if has_means:
            assert_frame_equal(loaded.mean_paths(), results.mean_paths())


@pytest.fixture(scope="module")
def results():
    return model_of("poisson", panel("poisson", 36, 8, variance=0), k_states=0).fit(n_starts=2)


def test_appended_periods_give_the_results_of_the_whole_panel():
    data = data_of("binomial")
    results = model_of("binomial", data).fit(n_starts=1, maxiter=2)
    whole = results.apply(data[data["t"] < 5]).append(data[data["t"] >= 5])
    assert whole.llf == pytest.approx(results.llf)
    assert_allclose(whole.fittedvalues, results.fittedvalues)


def test_whole_weights_repeat_their_series():
    data, options = panel("negative_binomial", 12, 8), {"k_clusters": 1}
    twice = pd.concat([data, data[data["id"] < 4].assign(id=lambda x: x["id"] + 12)])
    weights = 1 + (np.arange(12) < 4)
    weighted = model_of("negative_binomial", data, series_weights=weights, **options).fit(
        n_starts=1
    )
    repeated = model_of("negative_binomial", twice, **options).fit(n_starts=1)
    assert weighted.llf == pytest.approx(repeated.llf, abs=1e-5)
    assert_allclose(weighted.bse, repeated.bse, rtol=1e-2)


@pytest.mark.slow
def test_orders_bootstrap_and_the_test_of_clusters(results):
    grid = results.model.select_order(k_clusters=[1, 2, 3], k_states=[0, 1], n_starts=2)
    assert (grid.best.k_clusters, grid.best.k_states) == (2, 0)
    for kind in ("parametric", "series"):
        ratio = (results.bootstrap(40, kind).bse / results.bse).filter(like="beta")
        assert ratio.between(0.6, 1.6).all()
    assert results.test_clusters(9).pvalue == pytest.approx(0.1)


def test_a_profile_limit_of_alpha_lowers_the_likelihood_by_its_critical_value():
    model = model_of("negative_binomial", panel("negative_binomial", 20), k_clusters=1, k_states=0)
    results = model.fit()
    for limit in results.conf_int(method="profile").loc["alpha[0]"]:
        held = model.fit_constrained({"alpha[0]": limit}, results.params)
        assert 2 * (results.llf - held.llf) == pytest.approx(3.84, abs=0.02)


def test_a_component_is_refused(results):
    with pytest.raises(ValueError, match="not available with a family"):
        results.component(0, 0)


def test_threads_change_no_result():
    model = model_of("poisson", panel("poisson", 200, 10))
    one, two = (model.fit(n_starts=1, maxiter=2, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert one.params.equals(two.params)


@pytest.mark.slow
def test_dask_gives_the_fit_of_the_frame():
    dd, distributed = pytest.importorskip("dask.dataframe"), pytest.importorskip("distributed")
    data = panel("zero_inflated_poisson", 24, 10, gap=1.5)
    options = {"groups": "id", "time": "t", "exog": ["x"], "trend": "c", "exog_infl": ["w"]}
    options |= {"family": "zero_inflated_poisson", "exposure": "size", "offset": 0.5}
    options |= {"shared": ["dynamics", "inflate"]}
    expected = MLGSSM(data, **options).fit(n_starts=1)
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=3, **local):
        found = MLGSSM(dd.from_pandas(data, npartitions=3), **options).fit(n_starts=1)
        assert_allclose(found.params, expected.params, atol=1e-3)
        assert_allclose(found.bse, expected.bse, rtol=1e-2)
        assert_allclose(found.fittedvalues, expected.fittedvalues, rtol=1e-2)
        assert_frame_equal(found.mean_paths(), expected.mean_paths(), rtol=1e-2)
        assert "zero_inflated_poisson" in str(found.summary())
        wrong = data.assign(y=data["y"].mask(data.index == 203, -1))
        with pytest.raises(ValueError, match="is -1 for series 20 in period 3"):
            MLGSSM(dd.from_pandas(wrong, npartitions=3), **options)


@pytest.mark.parametrize("data", ["", "_without_data"])
@pytest.mark.parametrize("family", SAVED)
def test_files_of_format_3_load_and_can_be_saved_again(family, data):
    folder = Path(__file__).parents[1] / "data"
    expected = json.loads((folder / "format3_family_figures.json").read_text())[family]
    loaded = MLGSSMResults.load(folder / f"format3_{family}{data}.pickle")
    loaded.save(file := io.BytesIO())
    for results in (loaded, MLGSSMResults.load(io.BytesIO(file.getvalue()))):
        for key, values in saved_figures(results, family).items():
            assert_allclose(values, expected[key], rtol=1e-4, atol=1e-8, err_msg=key)
        assert f"{expected['criteria'][0]:.3f}" in str(results.summary())
