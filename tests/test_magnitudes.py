"""Data far from 0, or in extreme units, against the same data in ordinary ones."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from reference import ar_panel
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats import LGSSM, MLGSSM
from mlgssm_stats._fitting.origin import nearer_origin

pytestmark = pytest.mark.filterwarnings(
    "error", "ignore::statsmodels.tools.sm_exceptions.EstimationWarning"
)
FIT = {"n_starts": 1, "n_jobs": 1}
KINDS = ["exog", "exog_state", "exog_re", "exog_scale", "exog_membership"]


@cache
def frame():
    """In multiples of 2^-10, so that an offset of up to 1e12 rounds nothing away."""
    rng = np.random.default_rng(0)
    values = ar_panel(rng, each=(7, 5), periods=20)[0].T
    index = pd.MultiIndex.from_product([range(12), range(20)], names=["id", "t"])
    x, z = rng.normal(size=values.size), rng.normal(size=12).repeat(20)
    data = pd.DataFrame({"y": values.ravel() + x / 2, "x": x, "z": z}, index)
    return (data * 1024).round() / 1024


def model(data, k_clusters=1, k_states=1, **options):
    return MLGSSM(data[["y"]], k_clusters, k_states, **options)


def with_regressor(data, kind, **options):
    column = data[["z"]].groupby("id").first() if kind == "exog_membership" else data[["x"]]
    return model(data, 1 + (kind == "exog_membership"), **{kind: column}, **options)


def assert_same_fit(found, base, but="beta.const|time_effect|Intercept"):
    same = ~base.params.index.str.contains(but)
    assert found.mle_retvals["converged"] and found.df_model == base.df_model
    assert found.llf == pytest.approx(base.llf, abs=0.01)
    assert_allclose(found.params[same], base.params[same], atol=1e-3, rtol=1e-3)
    assert_allclose(found.bse[same], base.bse[same], rtol=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"trend": "c", "k_clusters": 2},
        {"trend": "ct", "series_scale": "fixed"},
        {"time_effects": "common"},
        {"series_effects": "fixed"},
    ],
)
def test_outcomes_at_1e12_give_the_fit_of_those_at_0(options):
    base, found = (model(frame() + level, **options).fit(**FIT) for level in (0, 1e12))
    assert_same_fit(found, base)
    assert_allclose(found.bse, base.bse, rtol=2e-3)
    assert_allclose(found.forecast(2) - 1e12, base.forecast(2), atol=5e-3)
    assert_allclose(found.mean_paths()["mean_se"], base.mean_paths()["mean_se"], rtol=2e-3)


def test_fixed_levels_may_each_lie_anywhere():
    levels = 1e11 * (frame().index.get_level_values("id").to_numpy() - 4)
    base = model(frame(), series_effects="fixed").fit(**FIT)
    assert_same_fit(model(frame().add(levels, axis=0), series_effects="fixed").fit(**FIT), base)


@pytest.mark.parametrize("terms", ["x", "0 + C(z > 0) + x"])
def test_a_formula_has_its_constant_in_an_intercept_or_in_dummies(terms):
    base, found = (
        MLGSSM.from_formula(f"y ~ {terms}", data, k_clusters=1, k_states=1).fit(**FIT)
        for data in (frame(), frame() + [1e12, 1e5, 0])
    )
    assert_same_fit(found, base, but=r"const|Intercept|C\(")


def test_a_constraint_holds_a_huge_constant():
    base, found = (
        model(frame() + level, trend="c").fit_constrained({"beta.const[0]": level + 0.5}, **FIT)
        for level in (0, 1e12)
    )
    assert_same_fit(found, base)
    assert found.params["beta.const[0]"] == 1e12 + 0.5


def test_outcomes_whose_changes_are_lost_in_rounding_say_so():
    with pytest.warns(ValueWarning, match="'y' changes only in the last.*Subtract a constant"):
        model(frame() + 1e13, trend="c")
    with pytest.raises(ValueError, match="'y' changes only in the last.*Subtract a constant"):
        model(frame() + 1e15, trend="c")


def test_a_level_that_no_parameter_takes_is_warned_of():
    with pytest.warns(ValueWarning, match="'y' has a series that lies.*Subtract a constant"):
        model(frame() + 1e10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"trend": "c", "k_clusters": 2},
        {"time_effects": "cluster", "k_clusters": 2},
        {"time_effects": "common", "k_clusters": 2, "shared": ["exog"]},
        {"series_effects": "fixed"},
    ],
)
def test_unix_times_as_a_regressor_give_the_slope_of_centred_ones(options):
    start = {"start_labels": np.repeat([0, 1], (7, 5)) % options.get("k_clusters", 1)}
    base = with_regressor_at(0, **options).fit(**start)
    with pytest.warns(ValueWarning, match="'x' varies by only.*Centre it"):
        far = with_regressor_at(1.7e9, **options)
    assert_same_fit(far.fit(**start), base)


def with_regressor_at(level, **options):
    return model(frame(), exog=frame()[["x"]] + level, **options)


def test_the_constant_beside_a_far_regressor_has_the_error_of_least_squares():
    results = with_regressor_at(1e5, k_states=0, trend="c").fit(**FIT)
    ols = sm.OLS(frame()["y"], sm.add_constant(frame()["x"] + 1e5)).fit()
    assert_allclose(results.params.filter(like="beta"), ols.params, rtol=1e-6)
    assert_allclose(results.bse.filter(like="beta"), ols.bse * np.sqrt(238 / 240), rtol=1e-5)


def test_a_regressor_is_not_moved_where_that_would_change_the_model():
    # With one path and a slope for each cluster, its origin gives the clusters their constants.
    far = with_regressor_at(5e3, k_clusters=2, k_states=0, time_effects="common")
    assert nearer_origin(far._setup.likelihood) is None


@pytest.mark.parametrize("kind", KINDS)
def test_a_regressor_far_from_0_is_told_to_be_centred(kind):
    advice = f"{kind}: '[xz]' varies by only.*subtract a constant such as"
    with pytest.warns(ValueWarning, match=advice):
        with_regressor(frame() + [0, 1e7, 1e7], kind, trend="c")
    for level in (1e12, 1e15):
        with pytest.raises(ValueError, match=advice) as error:
            with_regressor(frame() + [0, level, level], kind, trend="c")
        centre = float(str(error.value).split("such as ")[1].split(". ")[0])
        with_regressor(frame() + [0, level, level] - [0, centre, centre], kind, trend="c")


@pytest.mark.parametrize("of_y, of_x", [(1e75, 1), (2e-77, 1), (1, 1e149), (1, 1e-149)])
def test_units_near_the_limits_change_no_test_statistic(of_y, of_x):
    base, found = (
        with_regressor(data, "exog").fit(**FIT) for data in (frame(), frame() * [of_y, of_x, 1])
    )
    assert_allclose(found.tvalues, base.tvalues, rtol=1e-3)
    assert found.summary()


@pytest.mark.parametrize("factor", [1e-300, 1e-100, 1e100, 1e307])
def test_outcomes_beyond_the_limits_are_told_to_be_rescaled(factor):
    data = frame() * factor
    arma = partial(sm.tsa.SARIMAX, order=(1, 0, 1))
    for build in (
        lambda: model(data),
        lambda: model(data, k_states=None, component=arma),
        lambda: LGSSM(data["y"].reset_index(drop=True)).fit(),
    ):
        with pytest.raises(ValueError, match="endog: 'y'.*Rescale it"):
            build()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("factor", [1e-300, 1e300])
def test_regressors_beyond_the_limits_are_told_to_be_rescaled(kind, factor):
    with pytest.raises(ValueError, match=f"{kind}: '[xz]'.*Rescale it"):
        with_regressor(frame() * [1, factor, factor], kind)


def test_sizes_that_are_too_much_only_together_are_told_to_be_rescaled():
    with pytest.raises(ValueError, match="'x' is of size.*'y'.*Rescale either"):
        with_regressor(frame() * [1e60, 1e-120, 1], "exog")
    results = model(frame() * 1e60, series_weights=np.full(12, 1e-100)).fit(**FIT)
    with pytest.raises(ValueError, match="Rescale the series_weights"):
        results.summary()


def test_weights_of_any_size_describe_alike_or_are_refused():
    base, found = (
        model(frame(), 2, series_weights=np.arange(1.0, 13) * unit).fit(**FIT)
        for unit in (1, 1e200)
    )
    pd.testing.assert_frame_equal(found.describe(), base.describe(), rtol=1e-4)
    with pytest.raises(ValueError, match="series_weights.*Rescale"):
        model(frame(), series_weights=np.full(12, 1e308))


def test_extreme_parameters_and_new_data_are_named():
    mixture = model(frame(), 2, trend="c")
    results = mixture.fit(**FIT)
    for name, value, message in (
        ("obs_cov.1.1[1]", 1e300, r"obs_cov.1.1\[1\] is 1.0e\+300"),
        ("design.1.1[1]", 1e100, "cluster 1 give 'y' a variance"),
    ):
        for use in (mixture.smooth, mixture.fit):
            with pytest.raises(ValueError, match=f"{message}.*Rescale"):
                use(dict(results.params) | {name: value})
    with pytest.raises(ValueError, match="endog: 'y'.*Rescale"):
        results.apply(frame()[["y"]] * 1e200)


def test_new_series_need_regressors_whose_own_slopes_have_a_variance():
    results = with_regressor(frame(), "exog_re", series_effects="fixed").fit(**FIT)
    with pytest.raises(ValueError, match="exog_re: 'x' is at most.*Rescale"):
        results.apply(frame()[["y"]], exog_re=frame()[["x"]] * 1e-300)


def test_a_cluster_far_from_all_series_leaves_the_tests_of_the_others_alone():
    mixture = model(frame(), 2, trend="c")
    params = dict(mixture.fit(**FIT).params)
    near, far = (
        mixture.smooth(params | {"beta.const[1]": level}, cov_type="none").test_normality()
        for level in (1e3, 1e100)
    )
    assert np.isfinite(near.loc[0]).all()
    assert_allclose(far.loc[0], near.loc[0])


def prices(level):
    """With two decimals, and often raised by the same step as before; one always is."""
    cents = np.random.default_rng(0).choice([0, 10, 10, 10, 30], size=(60, 8))
    cents[:, 0] = 10
    return level + cents.cumsum(axis=0) / 100


@pytest.mark.parametrize("level", [1, 5000])
def test_the_rounding_in_differences_of_ordinary_data_is_no_alarm(level):
    changes = np.diff(prices(level), axis=0)
    assert (changes != changes.round(2)).mean() > 0.5
    found, exact = (MLGSSM(y, 1, 0, trend="c").fit(**FIT) for y in (changes, changes.round(2)))
    assert_same_fit(found, exact)


def test_series_that_have_lost_their_changes_are_named_among_ordinary_ones():
    values = prices(1)
    values[:, 4:] += 1e14
    with pytest.warns(ValueWarning, match="changes only in the last three"):
        MLGSSM(values, 1, 0, series_effects="fixed")
