"""The forms of a family's options, its hard inputs, and the errors for impossible ones."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from family_case import model_of, panel
from numpy.testing import assert_allclose
from scipy import stats

from mlgssm_stats import MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

KEYS = {"groups": "id", "time": "t"}
PLAIN = {"k_clusters": 1, "k_states": 0}


def named_panel(family):
    data = panel(family, 6, 5).astype({"y": float, "size": float})
    return data.assign(id=data["id"].map("abcdef".__getitem__), t=data["t"] + 2001)


@pytest.mark.parametrize(
    "family, column, value, message",
    [
        ("poisson", "y", -1, "y.* is -1 for series 'c' in period 2004, which is below 0"),
        ("negative_binomial", "y", 2.5, "2.5 for series 'c' in period 2004, which is not a whole"),
        ("zero_inflated_poisson", "y", 1e17, "series 'c' in period 2004, which is above 9"),
        ("binomial", "y", 5, "is 5 for series 'c' in period 2004, which is above [1-4] "),
        ("censored", "y", 1.6, "is 1.6 for series 'c' in period 2004, which is above 1.5"),
        ("censored", "y", -99, "is -99 for series 'c' in period 2004, which is below 0"),
        ("poisson", "size", 0, "exposure must be positive, but 'size' is 0 for .*'c'.*2004"),
        ("poisson", "size", np.nan, "'size' of exposure is missing for .*'c'.*2004"),
        ("binomial", "size", 4.5, "trials must be a whole number .* 4.5 for .*'c'.*2004"),
        ("binomial", "size", 0, "trials must be a whole number from 1 up.* 0 for .*'c'.*2004"),
        ("negative_binomial", "w", -np.inf, "'w' of offset is infinite for .*'c'.*2004"),
    ],
)
def test_an_impossible_value_is_named_with_its_cell(family, column, value, message):
    data = named_panel(family)
    results = model_of(family, data, **PLAIN).fit()
    data = data.assign(**{column: data[column].mask(data.index == 13, value)})
    for build in (lambda: model_of(family, data), lambda: results.apply(data)):
        with pytest.raises(ValueError, match=message):
            build()


@pytest.mark.parametrize(
    "options, message",
    [
        ({"family": "poison"}, "family must be"),
        ({"family": sm.families.Gamma()}, "Gamma with the link InversePower is not supported"),
        ({"family": sm.families.Binomial(sm.families.links.Probit())}, "Probit is not supported"),
        ({"family": "censored", "limits": (3, 1)}, "3 is not below 1"),
        ({"family": "censored", "limits": 30}, "limits must be a pair"),
        ({"family": "censored", "limits": (None, np.inf)}, "limits has neither end"),
        ({"family": "poisson", "exposure": 0}, "exposure must be positive, not 0"),
        ({"family": "binomial", "trials": 2.5}, "trials must be a whole number"),
        ({"family": "poisson", "k_states": 2, "integration": "exact"}, "has 2 state"),
        ({"family": "poisson", "integration": "grid"}, "integration must be"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MLGSSM(np.ones((5, 4)), **options)


def test_every_form_of_an_exposure_gives_the_same_model():
    data = panel("poisson", 9, 5)
    long = data.set_index(["id", "t"])
    y, size = long["y"].unstack(0), long["size"].unstack(0)
    options = PLAIN | {"family": "poisson", "trend": "c"}
    models = [
        MLGSSM(data[["id", "t", "y", "size"]], exposure="size", **KEYS, **options),
        MLGSSM(long["y"], exposure=long["size"][::-1], **options),
        MLGSSM(y, exposure=size, **options),
        MLGSSM(y.to_numpy(), exposure=size.to_numpy(), **options),
        MLGSSM(y, offset=np.log(size), **options),
        MLGSSM(y, offset=np.log(2), exposure=size / 2, **options),
        model_of("poisson", data, "y ~ 1", exposure=data["size"], **PLAIN),
        model_of("poisson", data, "y ~ 1", exposure=None, offset=np.log(data["size"]), **PLAIN),
        model_of("poisson", data[::-1], "y ~ 1", exposure=1.0 * data["size"], **PLAIN),
        model_of("poisson", data, "y ~ 1", exposure=data["size"].to_numpy(), **PLAIN),
    ]
    rate = data["y"].sum() / data["size"].sum()
    assert_allclose([np.exp(model.fit().params.iloc[-1]) for model in models], rate, rtol=1e-6)


def test_a_computed_offset_is_not_taken_from_its_raw_column_in_forecasts():
    data = panel("poisson", 9, 5)
    options = PLAIN | {"exposure": None, "offset": np.log(data["size"])}
    results = model_of("poisson", data, "y ~ 1", **options).fit()
    with pytest.raises(ValueError, match="offset"):
        results.forecast(at=[5], exog={"size": 2})
    forecast = results.forecast(at=[5], exog={"offset": np.log(2)}, series=0)
    assert forecast.item() == pytest.approx(2 * data["y"].sum() / data["size"].sum())


def test_a_future_exposure_must_be_positive():
    results = model_of("poisson", panel("poisson", 9, 5), "y ~ 1", **PLAIN).fit()
    future = pd.DataFrame({"id": range(9), "t": 5, "size": -1}).set_index(["id", "t"])
    for given in ({"exog": future}, {"at": [5], "exog": {"size": -1}}):
        with pytest.raises(ValueError, match="exposure must be positive"):
            results.forecast(**given)


def test_future_values_cannot_replace_an_exposure_that_is_one_number():
    results = model_of("poisson", panel("poisson", 9, 5), "y ~ 1", exposure=7, **PLAIN).fit()
    for method in (results.forecast, results.mean_paths):
        with pytest.raises(ValueError, match="exposure is one number"):
            method(at=pd.DataFrame({"id": [0], "t": 8, "exposure": 700}))


def test_exposures_that_are_named_after_the_variables_must_be_in_their_order():
    y = panel("poisson", 9, 5).set_index(["id", "t"])[["y", "size"]]
    with pytest.raises(ValueError, match="in the order 'y', 'size'"):
        MLGSSM(y, family="poisson", exposure=y[["size", "y"]] + 1)


def test_counts_without_a_constant_get_one():
    y = np.random.default_rng(0).poisson(7, (20, 10))
    (first, *_) = (
        x for x in MLGSSM(y, 1, 0, family="poisson").fit().diagnoses if x.name == "no_constant"
    )
    assert first.apply().params["beta.const[0]"] == pytest.approx(np.log(y.mean()))


def test_a_held_alpha_of_statsmodels_is_not_ignored_silently():
    with pytest.warns(UserWarning, match="alpha=0.5 is not used"):
        MLGSSM(np.ones((5, 4)), family=sm.families.NegativeBinomial(alpha=0.5))


@pytest.mark.parametrize("integration", ["exact", "laplace"])
@pytest.mark.parametrize("family", ["poisson", "zero_inflated_poisson", "binomial"])
@pytest.mark.slow
def test_counts_near_a_billion_give_the_gaussian_model_of_their_logarithms(family, integration):
    rng, root = np.random.default_rng(0), np.linalg.cholesky(0.7 ** abs(np.c_[:12] - np.r_[:12]))
    y = rng.poisson(np.exp(19.5 + 0.3 * root @ rng.normal(size=(12, 20))))
    trials = {"trials": 10**15} if family == "binomial" else {}
    results = MLGSSM(y, 1, trend="c", family=family, integration=integration, **trials).fit()
    expected = MLGSSM(np.log(y), 1, lags=1, trend="c", initialization="stationary").fit()
    assert results.mle_retvals["converged"]
    assert results.llf == pytest.approx(expected.llf - np.log(y).sum(), abs=1e-3)
    for found in ("params", "bse"):
        ours, theirs = getattr(results, found), getattr(expected, found)
        assert ours["transition.1.1[0]"] == pytest.approx(theirs["ar.L1[0]"], rel=1e-3)
    limits = np.log(results.get_forecast(series=0).conf_int())
    assert_allclose(limits, expected.get_forecast(series=0).conf_int(), atol=1e-3)


def test_negative_binomial_counts_near_a_billion_are_gamma_values():
    y = np.random.default_rng(0).gamma(4, 2e8, (30, 40)).round()
    results = MLGSSM(y, 1, 0, trend="c", family="negative_binomial").fit()
    shape, _, scale = stats.gamma.fit(y.ravel(), floc=0)
    assert results.params["alpha[0]"] == pytest.approx(1 / shape, rel=1e-5)
    assert results.llf == pytest.approx(stats.gamma.logpdf(y, shape, scale=scale).sum(), abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"k_states": 0}, {}, {"k_states": 0, "series_effects": "random", "shared": "re_cov"}],
)
@pytest.mark.slow
def test_a_cluster_of_zeros_is_a_boundary_and_leaves_the_other_cluster_alone(options):
    data = panel("poisson", 30, 10, gap=0, level=0.1)
    data["y"] = np.random.default_rng(0).poisson(20 * data["size"] * np.sqrt(data["y"] + 9)) * (
        data["id"] >= 10
    )
    results = model_of("poisson", data, **options).fit()
    alone = model_of("poisson", data[data["id"] >= 10], k_clusters=1, **options).fit()
    assert results.mle_retvals["converged"] and results.labels.tolist() == [1] * 10 + [0] * 20
    names = ["beta.Intercept[0]", "beta.x[0]"]
    assert_allclose(results.params[names], alone.params[names], rtol=1e-3)
    assert_allclose(results.bse[names], alone.bse[names], rtol=1e-2)
    assert np.isnan(results.bse["beta.Intercept[1]"]) and "boundary" in str(results.summary())
    assert "constant_cluster" in [one.name for one in results.diagnoses]
    assert results.forecast(at=[10], exog={"x": 0, "size": 1}, series=0).item() < 1e-4


def test_a_panel_of_zeros_fits_and_says_so():
    results = MLGSSM(np.zeros((8, 10)), 1, trend="c", family="poisson").fit()
    assert results.llf == pytest.approx(0, abs=1e-4)
    assert "constant_cluster" in [one.name for one in results.diagnoses]


def test_alpha_is_at_its_boundary_for_counts_that_vary_too_little():
    y = np.random.default_rng(0).binomial(6, 0.5, (10, 30))
    results = MLGSSM(y, 1, 0, trend="c", family="negative_binomial").fit()
    poisson = results.model.with_options(family="poisson").fit()
    assert results.llf == pytest.approx(poisson.llf, abs=1e-7)
    assert results.bse["beta.const[0]"] == pytest.approx(poisson.bse["beta.const[0]"], rel=1e-4)
    assert results.params["alpha[0]"] < 1e-8 and "boundary" in str(results.summary())


def test_integrals_that_do_not_settle_are_named():
    data = panel("censored", 40, 6, variance=400)
    model = model_of("censored", data, "y ~ 1", k_clusters=1)
    given = {"transition": [0.6], "design": [1], "state_cov": [256], "obs_coef": [0.7]}
    results = model.smooth(model.pack(**given, obs_cov=[1e-3]))
    assert "integration" in [one.name for one in results.diagnoses]


@pytest.mark.slow
def test_a_state_whose_variance_runs_to_infinity_ends_the_fit_with_that_reason():
    root = np.linalg.cholesky(0.9 ** abs(np.c_[:8] - np.r_[:8]))
    y = 1.0 * (root @ np.random.default_rng(1).normal(size=(8, 30)) > 0)
    model = MLGSSM(y, 1, trend="c", family="binomial")
    results = model.fit(model.pack(transition=[0.9], design=[1], state_cov=[60], obs_coef=[0]))
    (found,) = (one for one in results.diagnoses if one.name == "not_converged")
    assert "variance of a state runs to infinity" in found.message and found.remedy is None
