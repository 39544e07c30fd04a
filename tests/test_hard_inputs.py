"""Small panels on which mixtures of state-space models tend to fail."""

import warnings

import numpy as np
import pandas as pd
import pytest
from cases import check
from numpy.testing import assert_allclose
from reference import ar_panel, mixture, random_matrices
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    EstimationWarning,
    PerfectSeparationWarning,
)

from mlgssm_stats import MLGSSM

quiet = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def panel(seed=0, **options):
    return ar_panel(np.random.default_rng(seed), **{"each": (12, 8)} | options)[0]


def notes(results):
    return " ".join(results.summary().extra_txt.split())


def assert_valid(results):
    assert np.isfinite(results.params).all() and np.isfinite(results.llf)
    assert_allclose(results.posterior.sum(axis=1), 1)
    assert np.diff(results.mle_retvals["llf"]).min() >= 0
    m = results.matrices
    for cov in (m.state_cov, m.obs_cov, m.initial_cov):
        assert (cov == cov.swapaxes(1, 2)).all()
        assert np.linalg.eigvalsh(cov).min() >= -1e-10 * np.abs(cov).max()


@pytest.mark.slow
@quiet
def test_more_parameters_than_the_data_can_bear():
    assert_valid(
        MLGSSM(np.random.default_rng(0).normal(size=(2, 30, 10)), 1, 5).fit(maxiter=500, n_starts=1)
    )


@quiet
@pytest.mark.parametrize(
    "case", ["constant series", "identical variables", "duplicated series", "all constant"]
)
def test_degenerate_series_fit_and_any_collapse_is_reported(case):
    values = panel(each=3)
    data = {
        "constant series": np.column_stack([values[:, 1:], np.full(50, 2.0)]),
        "identical variables": np.stack([values.T, values.T], axis=2),
        "duplicated series": np.tile(values[:, [0, 5]], 3),
        "all constant": np.ones((50, 6)),
    }[case]
    results = MLGSSM(data, k_states=1).fit(n_starts=4, maxiter=200)
    assert_valid(results)
    assert ("floor" in notes(results)) == results.starts.query("best")["collapsed"].any()
    assert "floor" in notes(results) or case in ("constant series", "duplicated series")


@quiet
def test_more_variables_than_periods_advises_a_diagonal_covariance():
    with pytest.warns(EstimationWarning, match='obs_cov_type="diagonal"'):
        MLGSSM(np.random.default_rng(0).normal(size=(2, 4, 10)), 1, 1).fit(n_starts=1, maxiter=100)


@quiet
def test_too_many_clusters_stay_as_many():
    results = MLGSSM(panel(), 4, 1).fit(n_starts=3)
    assert_valid(results)
    assert results.posterior.shape == (20, 4)


def test_a_start_far_from_all_data_leaves_a_cluster_that_is_named_as_empty():
    model = MLGSSM(panel(), 2, 1)
    ones = [1, 1]
    start = model.pack(
        weights=[0.5, 0.5],
        transition=[0.5, 0.5],
        design=ones,
        state_cov=ones,
        obs_cov=ones,
        initial_mean=[0, 1e4],
        initial_cov=ones,
    )
    with pytest.warns(EstimationWarning, match="Empty: cluster 1"):
        results = model.fit(start)
    assert (
        "Empty: cluster 1" in notes(results) and results.bse.filter(like="[0]").notna().sum() >= 4
    )
    assert results.classification_table().loc[0, 0] == 1


@pytest.mark.slow
@quiet
def test_the_likelihood_never_falls_as_clusters_or_states_are_added():
    table = (
        MLGSSM(panel(periods=30)).select_order(range(1, 6), [1, 2], n_starts=1, maxiter=60).table
    )
    llf = table["llf"].unstack().to_numpy()
    assert np.diff(llf, axis=0).min() > -1e-4 and np.diff(llf, axis=1).min() > -1e-4


def test_long_series_do_not_underflow():
    results = MLGSSM(panel(each=3, periods=5000), k_states=1).fit(n_starts=2)
    assert_valid(results)
    assert sorted(results.labels.value_counts()) == [3, 3] and results.entropy == pytest.approx(1)


@pytest.mark.slow
def test_units_and_origin_change_no_posterior():
    values = panel(phis=(0.8, 0.4), periods=30, each=20)
    base = MLGSSM(values, k_states=1, trend="c").fit(n_starts=4)
    for factor, shift in ((1e-7, 0), (1e7, 0), (1, 1e6)):
        other = MLGSSM(values * factor + shift, k_states=1, trend="c").fit(n_starts=4)
        assert_allclose(other.posterior, base.posterior, atol=1e-4)
        assert other.llf == pytest.approx(base.llf - values.size * np.log(factor), abs=1e-4)
        assert_allclose(
            other.bse.filter(like="transition"), base.bse.filter(like="transition"), rtol=1e-2
        )


@quiet
def test_explosive_series_stay_finite():
    values = panel(each=3, periods=300) + 1.05 ** np.arange(300)[:, None] * np.arange(1, 7)
    results = MLGSSM(values, k_states=1).fit(n_starts=2)
    assert_valid(results)
    assert results.dynamics()["coef"][0, "modulus.1"] == pytest.approx(1.05, abs=1e-3)


def test_one_observation_then_a_run_of_gaps():
    values = panel()
    values[1:30, :5] = values[1:, 5] = np.nan
    assert_valid(MLGSSM(values, k_states=1).fit(n_starts=2))


def test_a_missing_cell_beside_correlated_noise_is_exact():
    rng = np.random.default_rng(0)
    data, m = rng.normal(size=(2, 6, 2)), random_matrices(rng, p=2)
    data[0, 2, 1] = np.nan
    model = MLGSSM(data)
    assert model.loglike(model.pack(**m)) == pytest.approx(mixture(m, list(data))[0], abs=1e-9)


def test_short_series_equal_padded_ones():
    values = panel()
    values[1:, 0] = values[2:, 1] = np.nan
    ragged = [column[~np.isnan(column)] for column in values.T]
    fits = [MLGSSM(data, k_states=1).fit(n_starts=2) for data in (values, ragged)]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-4)


def test_too_few_steps_are_not_called_convergence():
    with pytest.warns(ConvergenceWarning, match="maxiter=2"):
        results = MLGSSM(panel()).fit(maxiter=2)
    assert not results.mle_retvals["converged"] and results.mle_retvals["iterations"] == 2


@pytest.mark.parametrize(
    "data, options, message",
    [
        (panel(), {"k_clusters": 21}, "k_clusters=21 is more than the 20 series"),
        (np.where(np.arange(50)[:, None] == 3, np.inf, panel()), {}, "infinite"),
        (pd.DataFrame(), {}, "empty"),
        (panel(), {"k_states": -1}, "k_states must be at least 0"),
        (panel(), {"k_states": 10**6}, "beyond the limit"),
        (
            np.random.default_rng(0).normal(size=(3, 5, 150)),
            {},
            "parameters, beyond the limit.*diagonal",
        ),
        (
            panel(),
            {
                "exog": pd.DataFrame(
                    {"a": np.arange(50) % 3, "b": np.arange(50) % 3 * 2, "c": np.arange(50) % 7}
                )
            },
            "a, b are collinear",
        ),
        (
            panel(),
            {"exog": pd.DataFrame({"one": np.ones(50)}), "trend": "c"},
            "const, one are collinear",
        ),
        (
            panel(),
            {"exog_state": np.arange(50) % 3, "time_effects": "cluster"},
            "time_effects absorb",
        ),
        (panel(each=1), {"time_effects": "cluster"}, "exactly"),
    ],
)
def test_impossible_models_name_the_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        MLGSSM(data, **options)


def test_a_true_variance_of_zero_is_named_and_its_limits_start_at_zero():
    results = MLGSSM(panel(1, phis=(0.8,), each=20, noise=0), 1, 1).fit()
    lower, upper = results.conf_int().loc["obs_cov.1.1[0]"]
    assert results.params["obs_cov.1.1[0]"] < 1e-5 and lower == 0 and 0.03 < upper < 0.15
    assert "boundary of the parameter space: obs_cov.1.1[0]" in notes(results)
    assert results.bse["transition.1.1[0]"] > np.sqrt(0.36 / 1000)  # that of a plain AR(1)


def test_a_covariate_that_separates_a_cluster_fits_with_a_warning():
    covariate = pd.DataFrame({"north": np.repeat([0.0, 1.0], (12, 8))})
    with pytest.warns(PerfectSeparationWarning, match="membership.north"):
        results = MLGSSM(panel(), k_states=1, exog_membership=covariate).fit(n_starts=2)
    assert np.isnan(results.bse["membership.north[1]"]) and np.isfinite(
        results.bse["transition.1.1[0]"]
    )
    assert results.get_margeff()["std_err"].isna().all()


def test_entropy_and_the_classification_table_are_defined_for_certain_memberships():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for K in (1, 2):
            results = MLGSSM(panel() * np.repeat([1, 1e3], (12, 8)), K, 1).fit(n_starts=2)
            assert results.entropy == pytest.approx(1) and results.icl == pytest.approx(results.bic)
            assert_allclose(results.classification_table(), np.eye(K), atol=1e-12)
    assert (results.posterior == 0).any().any()


@quiet
def test_binary_series_that_never_move_collapse_a_random_scale_without_overflow():
    values = (np.random.default_rng(1).random((6, 20)) < 0.2).astype(float)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        results = MLGSSM(values, 2, 0, trend="ct", series_scale="random").fit(n_starts=2)
    assert results.starts.query("best")["collapsed"].all()
    assert results.matrices.scale_df.min() >= 1e-8


def test_a_fixed_scale_collapses_no_further_than_its_likelihood_has_digits():
    assert check(10065) == "collapsed"
