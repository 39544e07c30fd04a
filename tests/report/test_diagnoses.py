"""The notes and warnings name each fault of a fit, and end with its remedy."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from reference import ar_panel

from mlgssm_stats import MLGSSM
from mlgssm_stats._checks import sampling

LEVELS, SCALES, SORTED = "differ in level", "differ in scale", "sort the series by volatility"


def two_ar_clusters(seed=0):
    return pd.DataFrame(ar_panel(np.random.default_rng(seed), (0.3, 0.8), 40, 60, noise=0.3)[0])


def report(model):
    """Return a fit's warnings and notes, and check that the notes outlive the data."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        results = model.fit(n_starts=4, cov_type="none")
    light = copy.copy(results)
    light.remove_data()
    notes = results.summary().extra_txt
    assert pickle.loads(pickle.dumps(light)).summary().extra_txt == notes
    return " ".join(str(one.message) for one in seen), " ".join(notes.split())


@pytest.mark.parametrize("seed", range(3))
def test_a_correct_model_has_no_warning_and_no_diagnosis(seed):
    warned, notes = report(MLGSSM(two_ar_clusters(seed), 2, 1, trend="c"))
    assert not warned and notes.startswith("Notes: [1] Standard errors")


@pytest.mark.slow
def test_levels_that_differ_by_series_are_noted_until_they_are_modelled():
    y = two_ar_clusters() + 1.5 * np.random.default_rng(1).normal(size=80)
    notes = report(MLGSSM(y, 2, 1, trend="c", initialization="stationary"))[1]
    assert LEVELS in notes and 'series_effects="random"' in notes and SCALES not in notes
    assert LEVELS not in report(MLGSSM(y, 2, 1, trend="c", series_effects="random"))[1]


@pytest.mark.slow
def test_scales_that_differ_by_series_are_noted_until_they_are_modelled():
    y = two_ar_clusters() * np.exp(0.5 * np.random.default_rng(1).normal(size=80))
    notes = report(MLGSSM(y, 2, 1, trend="c"))[1]
    assert SCALES in notes and SORTED in notes and 'series_scale="fixed"' in notes
    assert LEVELS not in notes
    assert SCALES in report(MLGSSM(y, 1, 1))[1]
    notes = report(MLGSSM(y, 2, 1, trend="c", series_scale="fixed"))[1]
    assert SCALES not in notes and SORTED not in notes


def test_volatility_that_regressors_cause_is_not_called_sorting():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(30, 40)))
    y = x * np.tile([0, 4], 20) + rng.normal(size=x.shape)
    assert SORTED not in report(MLGSSM(y, 2, 0, exog={"x": x}))[1]


@pytest.mark.slow
def test_a_mild_outlier_is_a_note_and_a_code_for_missing_is_a_warning():
    y = two_ar_clusters().add_prefix("s").set_axis(range(1950, 2010))
    y.loc[1970, "s7"] += 9
    warned, notes = report(MLGSSM(y, 2, 1))
    assert not warned and "series s7 at time 1970" in notes and "without_outliers()" in notes
    y.iloc[[5, 30], [50, 3]] = np.where(np.eye(2), -999, 0)
    warned, notes = report(MLGSSM(y, 2, 1))
    assert (
        "-999 occurs 2 times" in warned
        and notes.startswith("Notes: [1] -999")
        and "[2] There are outliers" in notes
    )
    assert "outliers" not in report(MLGSSM(y, 2, 1).without_outliers())[1]


@pytest.mark.slow
@pytest.mark.parametrize("cells", [np.s_[10:16, 5], np.s_[::3, ::2]])
def test_a_code_is_found_in_a_run_and_however_common(cells):
    y = two_ar_clusters()
    y.iloc[cells] = 9999
    warned, notes = report(MLGSSM(y, 2, 1, trend="c"))
    assert (
        f"9999 occurs {y.iloc[cells].size} times" in warned
        and "orders of magnitude below" not in notes
    )


@pytest.mark.slow
def test_a_code_within_the_range_of_the_panel_is_found_as_an_outlier():
    y = two_ar_clusters() + np.linspace(100, 900, 80)
    y.iloc[7, [60, 70]] = 0
    assert "0 occurs 2 times; if" in report(MLGSSM(y, 1, 1, series_effects="fixed"))[0]


def test_errors_that_persist_are_not_taken_for_scales():
    notes = report(MLGSSM(two_ar_clusters().iloc[:, 40:], 1, 0, trend="c"))[1]
    assert notes.startswith("Notes: [1] The errors persist") and SCALES not in notes


def test_common_time_effects_are_said_to_leave_no_constants():
    y = two_ar_clusters() + np.repeat([0, 3], 40)
    notes = report(MLGSSM(y, 2, 1, time_effects="common", initialization="stationary"))[1]
    assert '"additive" lets them differ' in notes


def test_a_jump_that_a_regressor_explains_is_no_outlier():
    y = two_ar_clusters()
    x = pd.DataFrame(np.eye(60, 80))
    assert "outliers" not in report(MLGSSM(y + 100 * x, 2, 1, exog={"x": x}))[1]


def test_a_large_panel_is_sampled_but_its_outlier_is_found(monkeypatch):
    monkeypatch.setattr(sampling, "_ENOUGH_VALUES", 1)
    monkeypatch.setattr(sampling, "_FEWEST_SERIES", 20)
    y = two_ar_clusters()
    y.iloc[17, 33] = 15
    results = MLGSSM(y, 2, 1).fit(n_starts=2, cov_type="none")
    text = " ".join(str(results.summary()).split())
    assert "series 33 at time 17: the value is 15," in text and "on a sample of 20 series" in text


@pytest.mark.slow
def test_a_slope_that_is_collinear_with_the_initial_state_is_warned_of():
    rng = np.random.default_rng(0)
    y = 10 + rng.normal(size=60) + np.arange(6)[:, None] + 0.5 * rng.normal(size=(6, 60))
    warned = report(MLGSSM(y, 1, 1, trend="ct"))[0]
    assert "beta.const[0], beta.trend[0]" in warned and "series_effects" in warned
    for remedy in ({"series_effects": "random"}, {"initialization": "stationary"}):
        assert "Do not quote" not in report(MLGSSM(y, 1, 1, trend="ct", **remedy))[1]


def test_constant_series_and_the_collapse_that_they_cause_are_noted():
    y = two_ar_clusters().iloc[:15, :40].add_prefix("s")
    y.iloc[:, :8] = 0
    warned, notes = report(MLGSSM(y, 2, 0, trend="c"))
    assert "8 series (s0, s1," in warned and "never change" in warned
    assert "ollapsed" in notes
    assert "share shocks" not in report(MLGSSM(y + 5, 1, 1, trend="c"))[1]
    assert not report(MLGSSM(y, 2, 0, trend="c", shared="obs_cov"))[0].count("never change")


def test_a_constant_series_has_no_outlier_however_it_is_predicted():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(1e-3 * rng.normal(size=(15, 20)))
    x.iloc[4, 2] = 1
    y = x + 1e-3 * rng.normal(size=x.shape)
    y.iloc[:, :5] = 0
    model = MLGSSM(y, 1, 0, exog={"x": x})
    results = model.smooth(model.pack(weights=[1], obs_cov=[1e-6], obs_coef=[1]), cov_type="none")
    assert "never change" in str(results.summary()) and "outliers" not in str(results.summary())


@pytest.mark.slow
def test_better_runs_that_were_set_aside_are_counted():
    y = np.random.default_rng(0).poisson(np.tile([0, 1, 5], 20), size=(12, 60))
    with pytest.warns(UserWarning, match="20 series .* never change"):
        results = MLGSSM(y, 3, 1, trend="c").fit(cov_type="none")
    better = results.starts.query(f"collapsed and llf > {results.llf + 0.01}")
    notes = " ".join(results.summary().extra_txt.split())
    assert f"{len(better)} of {len(results.starts)} runs reached a higher" in notes
    assert "40 series (1, 2, 4," in notes and "small counts" in notes


def test_a_variance_far_from_the_others_is_noted():
    y = two_ar_clusters().iloc[:20]
    y.iloc[:, :10] *= 1e-2
    warned, notes = report(MLGSSM(y, 2, 0, trend="c"))
    assert (
        not warned and "cluster 1 (series 0, 1, 2 and 7 more) is orders of magnitude below" in notes
    )
    assert "orders of magnitude below" in report(MLGSSM(y, 2, 0, trend="c", shared="const"))[0]
    y.iloc[:, :10] *= 1e4
    assert (
        "cluster 1 (series 0, 1, 2 and 7 more) is orders of magnitude above"
        in report(MLGSSM(y, 2, 0))[1]
    )


@pytest.mark.slow
@pytest.mark.parametrize("codes", [(0, 1), (-1.5, 2.5)])
def test_a_binary_outcome_is_noted_however_it_is_coded(codes):
    y = np.random.default_rng(0).choice(codes, size=(6, 50))
    warned, notes = report(MLGSSM(y, 2, 1, trend="c"))
    assert "binary" in warned and "only two values" in notes[:120] and "counts" not in notes
    warned, notes = report(MLGSSM(y, 1, 0, trend="c"))
    assert not warned and "linear probability" in notes and "k_states=0" not in notes


def test_large_whole_numbers_are_no_counts_and_one_odd_series_is_named():
    y = (1000 + 50 * two_ar_clusters()).round()
    assert "counts" not in report(MLGSSM(y, 1, 1, trend="c"))[1]
    y[4] = np.where(y[4] > 1000, 1050, 950)
    warned, notes = report(MLGSSM(y, 1, 1, trend="c"))
    assert not warned and "Series 4 takes only two values" in notes


def test_identical_clusters_are_pointed_out():
    model = MLGSSM(two_ar_clusters(), 2, 0)
    results = model.smooth(model.pack(weights=[0.6, 0.4], obs_cov=[2, 2]), cov_type="none")
    assert "Identical: clusters 0 and 1" in str(results.summary())
