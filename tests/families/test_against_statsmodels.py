"""One cluster without states or effects is a model that statsmodels has."""

import numpy as np
import pytest
import statsmodels.api as sm
from family_case import LIMITS, model_of, panel
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.conditional_models import ConditionalPoisson
from statsmodels.tools.numdiff import approx_hess

from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def theirs(family, data):
    X = sm.add_constant(data["x"])
    if family == "poisson":
        return sm.GLM(data["y"], X, sm.families.Poisson(), exposure=data["size"]).fit()
    if family == "binomial":
        both = np.column_stack([data["y"], data["size"] - data["y"]])
        return sm.GLM(both, X, sm.families.Binomial()).fit()
    if family == "negative_binomial":
        model = sm.NegativeBinomial(data["y"], X, offset=data["w"])
    else:
        model = sm.ZeroInflatedPoisson(data["y"], X, sm.add_constant(data["w"]))
    return model.fit(method="bfgs", gtol=1e-9, maxiter=500, disp=False)


@pytest.mark.parametrize(
    "family, names",
    [
        ("poisson", ["beta.Intercept", "beta.x"]),
        ("binomial", ["beta.Intercept", "beta.x"]),
        ("negative_binomial", ["beta.Intercept", "beta.x", "alpha"]),
        ("zero_inflated_poisson", ["inflate.const", "inflate.w", "beta.Intercept", "beta.x"]),
    ],
)
def test_estimates_errors_and_likelihoods_are_those_of_statsmodels(family, names):
    data, names = panel(family), [f"{name}[0]" for name in names]
    results, expected = model_of(family, data, k_clusters=1, k_states=0).fit(), theirs(family, data)
    errors = expected.bse
    if family == "zero_inflated_poisson":  # statsmodels' Hessian leaves out the cross derivatives
        errors = (
            np.diag(np.linalg.inv(-approx_hess(expected.params, expected.model.loglike))) ** 0.5
        )
    assert results.llf == pytest.approx(expected.llf, abs=1e-8)
    assert results.aic == pytest.approx(expected.aic, abs=1e-7)
    assert_allclose(results.params[names], expected.params, atol=1e-6)
    assert_allclose(results.bse[names], errors, rtol=1e-4)
    trials = data["size"] if family == "binomial" else 1
    assert_allclose(results.fittedvalues, trials * expected.predict(), rtol=1e-5)


def test_robust_errors_are_those_of_a_glm_clustered_by_series():
    data = panel("poisson")
    results = model_of("poisson", data, k_clusters=1, k_states=0).fit(cov_type="robust")
    options = {"groups": data["id"], "use_correction": False}
    expected = theirs("poisson", data).model.fit(cov_type="cluster", cov_kwds=options)
    assert_allclose(results.bse.filter(like="beta"), expected.bse, rtol=0.03)


def test_fixed_levels_give_the_conditional_poisson_model():
    data = panel("poisson", level=1.0)
    data.loc[data["id"] == 4, "y"] = 0
    options = {"k_clusters": 1, "k_states": 0, "series_effects": "fixed", "exposure": None}
    results = model_of("poisson", data, **options).fit()
    used = data[data["id"] != 4]
    expected = ConditionalPoisson(used["y"], used[["x"]], groups=used["id"]).fit(method="newton")
    assert results.params["beta.x[0]"] == pytest.approx(expected.params["x"], abs=1e-6)
    assert results.bse["beta.x[0]"] == pytest.approx(expected.bse["x"], rel=1e-4)
    shares = used.assign(p=np.exp(expected.params["x"] * used["x"])).groupby("id")
    multinomials = (
        stats.multinomial(x["y"].sum(), x["p"] / x["p"].sum()).logpmf(x["y"].to_numpy())
        for _, x in shares
    )
    assert results.llf == pytest.approx(sum(multinomials), abs=1e-7)


def test_limits_that_no_value_reaches_give_the_gaussian_model():
    data = panel("censored").assign(y=lambda x: x["y"] + x["w"])
    options = {"k_clusters": 1, "series_effects": "random", "k_states": 1}
    gaussian = MLGSSM.from_formula("y ~ x", data, groups="id", time="t", **options)
    censored = gaussian.with_options(family="censored", limits=(LIMITS[0] - 50, None))
    params = gaussian.fit(maxiter=3, n_starts=1).params
    ours, expected = censored.smooth(params), gaussian.smooth(params)
    assert ours.llf == pytest.approx(expected.llf, abs=1e-7)
    for name in ("fittedvalues", "smoothedvalues", "series_effects"):
        assert_allclose(getattr(ours, name), getattr(expected, name), atol=1e-6)
    future = {"exog": {"x": 1.0}, "at": [10, 12]}
    assert_allclose(
        *(x.get_forecast(**future).summary_frame() for x in (ours, expected)), atol=1e-6
    )
    assert_allclose(ours.test_normality(), expected.test_normality(), rtol=1e-4)


@pytest.mark.parametrize(
    "family, name",
    [
        (sm.families.Poisson(), "poisson"),
        (sm.families.Binomial(), "binomial"),
        (sm.families.NegativeBinomial(alpha=1.0), "negative_binomial"),
    ],
)
def test_a_family_of_statsmodels_stands_for_its_name(family, name):
    y = np.random.default_rng(0).integers(2, size=(6, 10))
    by_object, by_name = (
        MLGSSM(y, 1, 0, trend="c", family=x).fit(maxiter=5) for x in (family, name)
    )
    assert by_object.llf == by_name.llf and name in repr(by_object.model)
