"""Standard errors and tests with series-specific effects and scales."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from statsmodels.tools.numdiff import approx_fprime

from mlgssm_stats import MLGSSM

FIXED = {"series_effects": "fixed", "series_scale": "fixed"}


def test_errors_of_random_terms_are_those_of_the_numerical_hessian():
    rng = np.random.default_rng(0)
    y, g = ar_panel(rng, phis=(0.7,), each=60, periods=25, noise=1)[0], rng.normal(size=(25, 60))
    y = (y * np.exp(0.2 * g) + 2 * rng.normal(size=60)) * np.exp(0.5 * rng.normal(size=60))
    model = MLGSSM(y, 1, 1, series_effects="random", series_scale="random", exog_scale=g + 3)
    results = model.fit(n_starts=2)
    free = results.bse.notna().to_numpy()
    hessian = approx_fprime(results.params.to_numpy(), model.score, centered=True)[free][:, free]
    assert free.sum() == 6
    assert_allclose(results.bse[free], np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-4)


@pytest.mark.parametrize("cov_type", ["oim", "opg", "robust"])
def test_under_a_fixed_scale_a_slope_has_neyman_and_scotts_variance(cov_type):
    rng = np.random.default_rng(0)
    z, errors = rng.normal(size=(2, 7, 6000))
    results = MLGSSM(z + errors, 1, 0, exog=z, **FIXED).fit(n_starts=1, cov_type=cov_type)
    information = np.sum((z - z.mean(axis=0)) ** 2)
    assert_allclose(results.bse["beta.x1[0]"], np.sqrt(6 / (6 - 2) / information), rtol=0.05)


@pytest.mark.parametrize("options", [FIXED, {"series_effects": "random", "series_scale": "random"}])
def test_errors_of_short_series_are_normal_and_white_under_the_true_model(options):
    rng = np.random.default_rng(0)
    y = ar_panel(rng, phis=(0.7,), each=3000, periods=8)[0]
    y = (y + rng.normal(size=3000)) * np.sqrt(3 / rng.chisquare(3, 3000))
    model = MLGSSM(y, 1, 1, **options)
    random_terms = {} if options == FIXED else {"re_cov": 1, "scale_df": 3}

    def pvalues(root):
        params = model.pack(transition=root, design=1, state_cov=1, obs_cov=0.25, **random_terms)
        results = model.smooth(params, cov_type="none")
        tests = results.test_serial_correlation(lags=3), results.test_normality()
        tests += (results.test_heteroskedasticity(),)
        return [test["pvalue"].item() for test in tests]

    assert min(pvalues(0.7)) > 0.01
    assert pvalues(0.3)[0] < 1e-6


def test_a_shared_shock_shows_whatever_the_series_units():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(30, 20)) + 0.5 * rng.normal(size=(30, 1))
    found = [
        MLGSSM(values, 1, 0, **FIXED).smooth([1, 1]).test_cross_dependence().statistic
        for values in (y, y * np.exp(rng.normal(-25, 3, 20)))
    ]
    assert found[0] > 5
    assert_allclose(*found)


@pytest.mark.slow
def test_a_parametric_bootstrap_gives_its_series_their_fixed_scales():
    rng = np.random.default_rng(0)
    z, errors = rng.normal(size=(2, 30, 20))
    results = MLGSSM(z + 50 * errors, 1, 0, exog=z, **FIXED).fit(n_starts=1)
    draws = results.bootstrap(40)
    assert_allclose(draws.bse["beta.x1[0]"], results.bse["beta.x1[0]"], rtol=0.3)
    assert np.isnan(draws.bse["obs_cov.1.1[0]"])
