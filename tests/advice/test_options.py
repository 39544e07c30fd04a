"""The option or the call that a refusal points to gives the model that was meant."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from advice.following import (
    KEYS,
    LONG,
    NO_WARNINGS,
    OIL,
    PRICE,
    PRICED,
    SIZE,
    STATES,
    WIDE,
    advised,
    assert_holds,
    assert_reads,
    assert_same_likelihood,
    from_formula,
    read,
    smoothed,
)
from numpy.testing import assert_allclose
from scipy.stats import norm
from statsmodels.formula.api import ols
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import LGSSM, MLGSSM
from mlgssm_stats.metrics import cluster_similarity

pytestmark = NO_WARNINGS

WHOLE = WIDE.reindex(range(1990, 1999))
INPUT = OIL.reindex(WHOLE.index, fill_value=0.0)


def of_statsmodels(params, **options):
    """Return the sum of the series' log-likelihoods."""
    return sum(SARIMAX(WHOLE[name].to_numpy(), **options).loglike(params) for name in STATES)


@pytest.mark.parametrize(
    "component, advice, options, reference",
    [
        (SARIMAX(WHOLE["NY"].to_numpy()), "functools.partial(SARIMAX", {}, {}),
        (partial(SARIMAX, concentrate_scale=True), "concentrate_scale=False", {}, {}),
        (partial(SARIMAX, trend="t"), "own trend=", {"trend": "t"}, {"exog": np.arange(1, 10)}),
        (partial(SARIMAX, exog=INPUT), "MLGSSM's exog", {"exog": INPUT}, {"exog": INPUT.array}),
    ],
)
def test_a_mended_component_has_the_likelihood_of_statsmodels(
    component, advice, options, reference
):
    with advised(advice):
        MLGSSM(WIDE, 1, component=component)
    model = MLGSSM(WIDE, 1, component=partial(SARIMAX, concentrate_scale=False), **options)
    results = smoothed(model)
    params = [*results.params.filter(like="beta"), *results.params.filter(regex="ar.L1|sigma2")]
    exog = {name: np.asarray(value) for name, value in reference.items()}
    assert_allclose(results.llf, of_statsmodels(params, **exog))


@pytest.mark.parametrize(
    "options, advice", [({"k_states": 0}, "Use exog"), ({"component": SARIMAX}, "as exog")]
)
def test_regressors_without_a_state_to_move_go_in_exog(options, advice):
    with advised(advice):
        MLGSSM(WIDE, 1, exog_state=INPUT, **options)
    results = smoothed(MLGSSM(WIDE, 1, exog=INPUT, **options))
    params = results.params.filter(like="beta").tolist() + results.params[1:-1].tolist()
    order = (1, 0, 0) if "component" in options else (0, 0, 0)
    assert_allclose(results.llf, of_statsmodels(params, exog=INPUT.to_numpy(), order=order))


@pytest.mark.parametrize(
    "options, advice, dummies",
    [
        ({"series_effects": "fixed"}, 'series_effects="fixed"', "C(state)"),
        ({"time_effects": "common"}, "time_effects", "C(year)"),
    ],
)
def test_effects_in_place_of_too_many_dummies_give_the_same_slope(options, advice, dummies):
    with advised("beyond the limit", advice):
        from_formula(f"y ~ price + {dummies}", PRICED, k_clusters=5000)
    results = from_formula("y ~ price", PRICED, **options).fit(n_starts=1)
    expected = ols(f"y ~ price + {dummies}", PRICED).fit().params["price"]
    assert_allclose(results.params["beta.price[0]"], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "term, options, advice, dummies",
    [
        ("size", {"series_effects": "fixed"}, "Drop what it absorbs", "C(state)"),
        ("oil", {"time_effects": "common"}, "Drop them", "C(year)"),
        ("I(2 * price)", {}, "Drop one of them", "1"),
        ("I(0 * price)", {}, "Drop it", "1"),
    ],
)
def test_a_redundant_regressor_is_dropped(term, options, advice, dummies):
    data = PRICED.join(SIZE, on="state").join(OIL, on="year")
    with advised(advice):
        from_formula(f"y ~ price + {term}", data, **options).fit(n_starts=1)
    results = from_formula("y ~ price", data, **options).fit(n_starts=1)
    expected = ols(f"y ~ price + {dummies}", data).fit().params["price"]
    assert_allclose(results.params["beta.price[0]"], expected, rtol=1e-5)


def test_an_outcome_far_from_0_is_moved_or_given_fixed_levels():
    far = WIDE + 1e9
    with advised("Subtract a constant", 'series_effects="fixed"'):
        read(far)
    assert_same_likelihood(read(far - 1e9), read(WIDE))
    assert_same_likelihood(read(far, series_effects="fixed"), read(WIDE, series_effects="fixed"))


@pytest.mark.parametrize("units", [(1e90, 1), (1e-90, 1), (1, 1e160), (1, 1e-160), (1e60, 1e-120)])
def test_rescaled_data_have_the_likelihood_of_the_plain_ones(units):
    endog, exog = WIDE * units[0], PRICE * units[1]
    with advised("Rescale"):
        read(endog, exog=exog)
    assert_same_likelihood(read(endog / units[0], exog=exog / units[1]), read(WIDE, exog=PRICE))


def test_a_moving_variance_is_extended_through_the_mixture():
    def results(wide):
        return smoothed(MLGSSM(wide[["AZ"]], 1, component=SARIMAX, exog_scale=INPUT))

    early = results(WIDE.loc[:1996])
    with advised("Use append, apply or simulate of the mixture's results"):
        early.component().append(WIDE["AZ"].loc[1997:].to_numpy())
    assert_allclose(early.append(WIDE.loc[1997:, ["AZ"]], exog_scale=INPUT).llf, results(WIDE).llf)


def test_a_level_alone_is_written_as_1():
    with advised('write "1"'):
        from_formula("y ~ 1", LONG, re_formula="0")
    expected = from_formula("y ~ 1", LONG, series_effects="random")
    assert_same_likelihood(from_formula("y ~ 1", LONG, re_formula="1"), expected)


def test_an_integrated_component_keeps_only_the_slopes_of_its_series():
    walk = {"k_states": None, "component": partial(SARIMAX, order=(0, 1, 0))}
    with advised('re_formula="0 + ..."'):
        from_formula("y ~ 0", PRICED, re_formula="price", **walk)
    results, moved = (
        smoothed(from_formula("y ~ 0", data, re_formula="0 + price", **walk))
        for data in (PRICED, PRICED.assign(y=PRICED["y"] + PRICED["state"].map(SIZE)))
    )
    assert list(results.series_effects.columns) == ["price"]
    assert_allclose(moved.series_effects, results.series_effects)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize(
    "k_clusters, covariate, advice, constraints",
    [
        (2, None, 'use fit_constrained({"weight[0]": 0.5})', {"weight[0]": 0.5}),
        (2, np.arange(12), "leave out the covariates of membership", {"weight[0]": 0.5}),
        (
            3,
            None,
            'fit_constrained({f"weight[{k}]": 1 / 3 for k in range(2)})',
            {f"weight[{k}]": 1 / 3 for k in range(2)},
        ),
    ],
)
def test_constraints_make_the_weights_equal(k_clusters, covariate, advice, constraints):
    values = np.random.default_rng(0).normal(np.repeat([0, 5, 10], [6, 4, 2]), size=(8, 12))
    with advised(advice):
        MLGSSM(values, k_clusters, 0, exog_membership=covariate, shared="weights")
    results = MLGSSM(values, k_clusters, 0, trend="c").fit_constrained(constraints, n_starts=2)
    assert_allclose(results.weights, 1 / k_clusters)


def test_options_change_before_the_outliers_are_taken_out():
    data = PRICED.assign(y=PRICED["y"].mask(PRICED.index == 12, 50))
    model = from_formula("y ~ 1", data)
    with advised("Change the options first, then call without_outliers"):
        model.without_outliers().with_options(formula="y + price ~ 1")
    screened = model.with_options(formula="y + price ~ 1").without_outliers()
    assert_holds(screened, WIDE.mask(LONG["y"][12] == WIDE))
    assert_holds(screened, PRICE, column=1)


def test_one_series_is_fitted_with_one_cluster():
    with advised("use k_clusters=1"):
        MLGSSM(WIDE["AZ"], k_states=0)
    assert_reads(MLGSSM(WIDE["AZ"], k_clusters=1, k_states=0), WIDE[["AZ"]])


def test_a_single_series_with_a_gap_is_reindexed():
    with advised("Reindex it, with NaN for gaps"):
        LGSSM(WIDE["AZ"], 1)
    expected = smoothed(read(WIDE["AZ"], 1))
    assert_allclose(LGSSM(WHOLE["AZ"], 1).loglike(expected.component().params), expected.llf)


def test_a_single_series_takes_its_formula_through_the_mixture():
    data = PRICED[PRICED["state"] == "AZ"]
    with advised("MLGSSM.from_formula with k_clusters=1", "component()"):
        LGSSM.from_formula("y ~ price", data)
    found = from_formula("y ~ price", data, groups=None).fit(n_starts=1).component()
    expected = ols("y ~ price", data).fit()
    assert_allclose(found.llf, expected.llf)
    assert_allclose(found.params.filter(like="price"), expected.params["price"], rtol=1e-5)


@pytest.mark.parametrize(
    "method, advice", [("wald_test_terms", "wald_test"), ("t_test_pairwise", "t_test")]
)
def test_terms_are_tested_by_name(method, advice):
    results = from_formula("y ~ price", PRICED).fit(n_starts=1)
    with advised(f"Name them in {advice}"):
        getattr(results, method)()
    expected = ols("y ~ price", PRICED).fit().tvalues["price"] * np.sqrt(32 / 30)
    test = getattr(results, advice)("beta.price[0] = 0")
    assert_allclose(test.pvalue, 2 * norm.sf(abs(expected)), rtol=1e-4)


def test_partitions_are_compared_by_position_or_without_the_missing_labels():
    true = pd.Series(["a", "b", "a", None], STATES)
    predicted = pd.Series([1, 0, 1, 0])
    with advised("pass arrays"):
        cluster_similarity(true, predicted)
    with advised("Drop those series from both"):
        cluster_similarity(true.to_numpy(), predicted.to_numpy())
    assert cluster_similarity(true.to_numpy()[:3], predicted.to_numpy()[:3]) == 1


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.SpecificationWarning")
def test_the_clusterer_gets_a_row_for_each_series():
    pytest.importorskip("sklearn")
    from mlgssm_stats.sklearn import MLGSSMClusterer

    def fitted(X):
        return MLGSSMClusterer(1, k_states=0, n_starts=1).fit(X).results_.model

    dated = WIDE.set_axis(pd.date_range("2000", periods=8))
    levels = pd.concat({"y": dated.T}, axis=1)
    with advised("pass X.T", "X.to_numpy() silences this"):
        fitted(dated)
    with advised("pass X.to_numpy()"):
        fitted(levels)
    for X in (dated.T, levels.to_numpy()):
        assert_reads(fitted(X), pd.DataFrame(WIDE.to_numpy()), 8)
    assert_reads(fitted(dated.to_numpy()), pd.DataFrame(WIDE.to_numpy().T), 4)


@pytest.mark.slow
def test_a_dask_frame_gives_the_likelihood_of_the_same_rows_in_memory():
    dd, distributed = pytest.importorskip("dask.dataframe"), pytest.importorskip("distributed")
    frame, expected = dd.from_pandas(PRICED, npartitions=2), read(PRICED, **KEYS, exog="price")
    with advised("Start one first", "endog.compute()"):
        read(frame, **KEYS, exog="price")
    assert_same_likelihood(read(frame.compute(), **KEYS, exog="price"), expected)

    results = smoothed(expected)
    with advised("Call .compute() on it", "MLGSSM(endog, ...).smooth(results.params)"):
        results.apply(frame)
    assert_allclose(results.apply(frame.compute()).llf, results.llf)
    with advised("exog=[...], trend='c'"):
        from_formula("y ~ I(price**2)", frame)
    squared = frame.assign(price=frame["price"] ** 2)

    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, **local):
        assert_allclose(read(frame, **KEYS, exog="price").smooth(results.params).llf, results.llf)
        found = smoothed(read(squared, **KEYS, exog=["price"], trend="c")).llf
    assert_allclose(found, smoothed(from_formula("y ~ I(price**2)", PRICED)).llf)
