from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ar_panel
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM
from mlgssm_stats._inference import bootstrap

AR1 = partial(SARIMAX, order=(1, 0, 0))


@pytest.fixture(scope="module")
def values():
    return ar_panel(np.random.default_rng(0), each=(16, 15), periods=40, noise=1)[0]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parametric", "series"])
def test_bootstrap_errors_agree_with_the_information(values, kind):
    results = MLGSSM(values, k_states=1, initialization="stationary").fit(n_starts=2)
    draws = results.bootstrap(40, kind=kind)
    names = ["weight[0]", "transition.1.1[0]"]
    assert_allclose(draws.bse[names], results.bse[names], rtol=0.4)
    assert np.isnan(draws.bse["design.1.1[0]"]) and len(draws.params) == 40 - draws.n_failed
    # Near-equal weights make the replicates come out in either order.
    assert draws.n_swapped > 5 and (draws.params["transition.1.1[0]"] > 0.5).all()
    assert draws.stability.index.equals(results.labels.index) and draws.stability.median() == 1
    lower, upper = draws.conf_int().loc[names[1]]
    assert_allclose(
        draws.dynamics().loc[(0, "modulus.1"), ["ci_lower", "ci_upper"]], [lower, upper]
    )
    assert results.t_test(names[1], cov_p=draws.cov_params()).sd == pytest.approx(
        draws.bse[names[1]]
    )
    assert f"{draws.n_swapped} were renumbered" in " ".join(str(draws.summary()).split())


def test_failed_replicates_are_counted(values, monkeypatch):
    results = MLGSSM(values, k_states=1).fit(n_starts=2)
    outcomes = iter(["collapsed", "", "", ""] * 3)
    real = bootstrap.plan_fit

    def fit(*args):
        if next(outcomes):
            raise np.linalg.LinAlgError
        return real(*args)

    monkeypatch.setattr(bootstrap, "plan_fit", fit)
    with pytest.warns(ConvergenceWarning, match="2 of 8 replicates failed"):
        draws = results.bootstrap(8)
    assert draws.failures == {"no finite likelihood": 2} and len(draws.params) == 6


@pytest.mark.slow
def test_the_likelihood_ratio_test_finds_two_clusters_and_not_a_false_one(values):
    options = {"k_states": 1, "initialization": "stationary"}
    two, one = (MLGSSM(values, K, **options).fit(n_starts=1) for K in (2, 1))
    test = two.test_clusters(9)
    assert test.statistic == pytest.approx(2 * (two.llf - one.llf), abs=1e-4) and test.pvalue == 0.1
    assert MLGSSM(values[:, :16], **options).fit(n_starts=1).test_clusters(9).pvalue > 0.1
    with pytest.raises(ValueError, match="at least two"):
        one.test_clusters()
