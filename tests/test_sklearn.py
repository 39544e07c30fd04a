import inspect
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import MLGSSM
from mlgssm_stats.sklearn import MLGSSMClusterer

pytestmark = pytest.mark.filterwarnings(
    "ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning",
    "ignore::statsmodels.tools.sm_exceptions.EstimationWarning",
)

CANNOT_APPLY = {
    "check_sample_weight_equivalence_on_dense_data": (
        "It wants seven equal digits, but weighted and repeated rows draw other starts, so their "
        "fits agree only as far as they converge. A test below compares them from one start."
    )
}
GROUP = np.arange(16) % 2
MEANS = {"k_states": 0, "trend": "c", "n_starts": 2}


def draw(seed=0, k_endog=None, gaps=True):
    """Two groups that differ in mean and variance, but overlap."""
    rng = np.random.default_rng(seed)
    X = (rng.normal(size=(k_endog or 1, 10, 16)) * (1 + GROUP) + 2 * GROUP).T
    if gaps:
        X[1, :3] = X[2, -2:] = X[3, 4] = np.nan
    return X if k_endog else X[..., 0]


def fit_directly(X, model_options, fit_options):
    return MLGSSM(list(X), **model_options).fit(**fit_options)


@pytest.fixture(scope="module")
def fitted():
    return MLGSSMClusterer(**MEANS).fit(draw())


@pytest.mark.slow
@parametrize_with_checks(
    [MLGSSMClusterer(k_states=1, n_starts=2, maxiter=5)],
    expected_failed_checks=lambda _: CANNOT_APPLY,
)
def test_the_estimator_checks_pass(estimator, check):
    check(estimator)


def test_every_option_without_regressors_is_offered_with_its_default():
    theirs = {**inspect.signature(MLGSSM).parameters, **inspect.signature(MLGSSM.fit).parameters}
    of_data = {"self", "endog", "groups", "time", "freq", "offset", "exposure"}
    by_row = {"known_labels", "start_labels", "series_weights"}
    renamed = {"k_clusters": "n_clusters", "rng": "random_state"}
    defaults = {
        renamed.get(name, name): parameter.default
        for name, parameter in theirs.items()
        if name not in of_data | by_row and not name.startswith("exog")
    }
    defaults.pop("missing", None)  # it concerns regressors
    assert MLGSSMClusterer().get_params() == defaults | {"k_states": 2}


@pytest.mark.parametrize("name", sorted(set(MLGSSMClusterer().get_params()) - {"disp"}))
def test_no_option_is_ignored_and_a_bad_one_is_named(name):
    options = {"k_states": None, name: 1.5 if name == "shared" else "wrong"}
    with pytest.raises((TypeError, ValueError), match=name):
        MLGSSMClusterer(**options).fit(draw())


def test_disp_shows_progress(capsys):
    MLGSSMClusterer(**MEANS, disp=True).fit(draw())
    assert "Fitting" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("k_endog", "model_options", "fit_options"),
    [
        (None, {"k_states": 1, "trend": "ct", "initialization": "diffuse"}, {"cov_type": "opg"}),
        (2, {"k_states": 1, "obs_cov_type": "diagonal", "shared": "transition"}, {}),
        (None, {"k_states": 0, "family": "censored", "limits": (-50, None)}, {}),
        (None, {"k_states": 0, "time_effects": "cluster"}, {"method": "classification"}),
        (None, {"k_states": 1, "series_effects": "fixed", "series_scale": "random"}, {}),
        (None, {"k_states": None, "component": partial(SARIMAX, order=(1, 0, 0))}, {}),
        (None, {"k_states": None, "lags": 1, "seasonal": 3, "series_seasonal": True}, {}),
    ],
)
def test_the_fit_and_its_predictions_are_those_of_the_model(k_endog, model_options, fit_options):
    X, new = draw(0, k_endog), draw(1, k_endog)[:5]
    fit_options = fit_options | {"n_starts": 1, "maxiter": 4}
    results = fit_directly(X, model_options, fit_options | {"rng": 3})
    clusterer = MLGSSMClusterer(**model_options, **fit_options, random_state=3).fit(X)
    assert_allclose(clusterer.results_.params, results.params, rtol=1e-10)
    assert clusterer.results_.cov_type == results.cov_type
    assert_array_equal(clusterer.labels_, results.labels)
    assert_array_equal(clusterer.predict(X), results.labels)
    assert_allclose(clusterer.score(X), results.llf / len(X))

    clusterer = pickle.loads(pickle.dumps(clusterer))
    assert_allclose(clusterer.predict_proba(new), results.apply(list(new)).posterior)
    assert_allclose(clusterer.score_samples(new), [results.apply([one]).llf for one in new])


def test_scores_and_probabilities_are_those_of_the_normal_mixture(fitted):
    new, matrices = draw(1), fitted.results_.matrices
    normal = stats.norm(matrices.obs_coef.ravel(), np.sqrt(matrices.obs_cov.ravel()))
    joint = matrices.weights * np.exp(np.nansum(normal.logpdf(new[..., None]), axis=1))
    scores, weights = np.log(joint.sum(axis=1)), np.arange(16)
    assert_allclose(fitted.predict_proba(new), joint / joint.sum(axis=1, keepdims=True))
    assert_allclose(fitted.score_samples(new), scores)
    assert_allclose(fitted.score(new), scores.mean())
    assert_allclose(fitted.score(new, sample_weight=weights), scores @ weights / weights.sum())


@pytest.mark.parametrize(
    ("row", "scale"),
    [([np.nan] * 10, None), ([1, 2] + [np.nan] * 8, "fixed"), ([3] * 10, "fixed")],
    ids=["empty", "short", "constant"],
)
def test_a_row_that_is_left_out_keeps_its_place(row, scale):
    X = draw()
    padded = np.insert(X, [0, 5, 16], row, axis=0)
    out = np.isin(np.arange(19), [0, 6, 18])
    weights = 1 + np.arange(19) % 3
    without = MLGSSMClusterer(**MEANS, series_scale=scale).fit(X, sample_weight=weights[~out])
    with pytest.warns(ValueWarning, match="left out.*0, 6, 18"):
        clusterer = clone(without).fit(padded, sample_weight=weights)
    assert_array_equal(clusterer.labels_, np.insert(without.labels_, [0, 5, 16], -1))

    with pytest.warns(ValueWarning, match="left out"):
        assert_array_equal(clusterer.predict(padded), clusterer.labels_)
        for method in ("predict_proba", "score_samples"):
            expected = np.insert(getattr(without, method)(X), [0, 5, 16], np.nan, axis=0)
            assert_allclose(getattr(clusterer, method)(padded), expected)
        assert_allclose(clusterer.score(padded), without.score(X))
        assert clusterer.predict([row]).tolist() == [-1]
        with pytest.raises(ValueError, match="no score"):
            clusterer.score([row])


def test_a_series_keeps_its_periods_when_the_first_and_last_columns_are_empty():
    X = draw() + np.arange(10)
    X[:, :2] = X[:, -1] = np.nan
    clusterer = MLGSSMClusterer(1, 0, trend="ct", n_starts=1).fit(X)
    periods = np.broadcast_to(np.arange(10), X.shape)
    seen = ~np.isnan(X)
    line = np.polyval(np.polyfit(periods[seen], X[seen], 1), periods)
    normal = stats.norm(line, np.sqrt(np.nanmean((X - line) ** 2)))
    new = draw(1) + np.arange(10)
    assert_allclose(clusterer.score_samples(new), np.nansum(normal.logpdf(new), axis=1), rtol=1e-5)


@pytest.mark.parametrize(
    "form",
    [
        lambda X: X[..., None],
        lambda X: pd.DataFrame(X, index=np.arange(16)[::-1], columns=np.arange(1990, 2000)),
        lambda X: pd.DataFrame(X).astype("Float64"),
        lambda X: np.ma.masked_equal(np.nan_to_num(X, nan=-99), -99),
        lambda X: np.where(np.isnan(X), None, X).tolist(),
    ],
    ids=["cube", "frame", "nullable", "masked", "lists"],
)
def test_every_form_of_x_has_a_row_for_each_series(fitted, form):
    assert_array_equal(fitted.score_samples(form(draw())), fitted.score_samples(draw()))


def test_a_frame_with_dates_for_rows_gets_a_warning(fitted):
    with pytest.warns(ValueWarning, match=r"X\.T"):
        fitted.predict(pd.DataFrame(draw(), pd.date_range("2000", periods=16)))


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (draw()[:, :9], "X has 9 features, but MLGSSMClusterer is expecting 10"),
        (draw(k_endog=2), "2 variable.*the fit had 1"),
        (draw()[..., None, None], "must be .series, periods."),
        (np.zeros((16, 10, 0)), "at least one of each"),
        (np.full((2, 10), np.inf), "infinity"),
        (pd.DataFrame(draw(), columns=pd.MultiIndex.from_product([[0, 1], range(5)])), "2 levels"),
    ],
)
def test_x_of_another_shape_is_refused(fitted, X, message):
    with pytest.raises(ValueError, match=message):
        fitted.predict(X)


def test_padding_leaves_the_likelihood_of_a_shorter_series():
    clusterer = MLGSSMClusterer(k_states=1, n_starts=1, maxiter=3).fit(draw())
    short = draw(1, gaps=False)[:, :6]
    padded = np.pad(short, [(0, 0), (0, 4)], constant_values=np.nan)
    assert_allclose(
        clusterer.score_samples(padded).sum(), clusterer.results_.apply(list(short)).llf
    )


def test_whole_weights_equal_repeated_rows_from_the_same_start(fitted):
    X, weights = draw(), np.arange(16) % 3
    clusterer = MLGSSMClusterer(k_states=0, trend="c", start_params=fitted.results_.params)
    repeated = clone(clusterer).fit(X.repeat(weights, axis=0))
    # The index of the weights must play no part.
    clusterer.fit(X, sample_weight=pd.Series(weights, np.arange(16)[::-1]))
    assert_allclose(clusterer.predict_proba(X), repeated.predict_proba(X), atol=1e-5)
    assert_array_equal(clusterer.labels_, repeated.predict(X))


def test_a_row_without_weight_plays_no_part_in_predicting_others():
    X = draw()
    X[1:, 0] = np.nan  # so the fit has no time effect for the first value of row 0
    clusterer = MLGSSMClusterer(k_states=0, time_effects="common", n_starts=1, maxiter=3)
    clusterer.fit(X, sample_weight=np.arange(16) > 0)
    assert_array_equal(clusterer.predict(X[1:]), clusterer.labels_[1:])
    before = clusterer.results_.posterior
    X[0, 0] = 1e3
    assert_allclose(clusterer.fit(X, sample_weight=np.arange(16) > 0).results_.posterior, before)


@pytest.mark.parametrize("name", ["known_labels", "start_labels"])
def test_labels_are_given_by_position_with_minus_one_for_none(name):
    X, options = draw(), {"k_states": 0, "trend": "c"}
    labels = pd.Series([1, 0, 1, 1] + [-1] * 12, np.arange(16)[::-1])
    given = {name: {0: 1, 1: 0, 2: 1, 3: 1}}
    of_model, of_fit = (given, {}) if name == "known_labels" else ({}, given)
    results = fit_directly(X, options | of_model, of_fit | {"n_starts": 1, "maxiter": 2})
    clusterer = MLGSSMClusterer(**options, n_starts=1, maxiter=2)
    assert_array_equal(clusterer.fit_predict(X, **{name: labels}), results.labels)
    assert_allclose(clusterer.results_.params, results.params)


@pytest.mark.parametrize(
    ("options", "keywords", "message"),
    [
        ({"n_clusters": 17}, {}, "n_clusters=17 .* its rows"),
        ({"component": SARIMAX}, {}, "Pass k_states=None"),
        ({"random_state": -1}, {}, "random_state must be at least 0"),
        ({}, {"sample_weight": 1 - np.arange(16)}, "sample_weight is -1.0 for row 2"),
        ({}, {"known_labels": [0, 1]}, "known_labels has shape .* 16 rows"),
        ({}, {"start_labels": ["a"] * 16}, "start_labels must hold a number"),
    ],
)
def test_a_refused_fit_names_the_cause_and_leaves_no_earlier_fit(
    fitted, options, keywords, message
):
    clusterer = pickle.loads(pickle.dumps(fitted)).set_params(**options)
    with pytest.raises(ValueError, match=message):
        clusterer.fit(draw(), **keywords)
    with pytest.raises(NotFittedError):
        clusterer.predict(draw())


def test_a_search_over_a_pipeline_scores_held_out_series():
    X = draw(gaps=False) + 3 * GROUP[:, None]
    pipeline = make_pipeline(FunctionTransformer(np.log), MLGSSMClusterer(**MEANS))
    search = GridSearchCV(pipeline, {"mlgssmclusterer__n_clusters": [1, 2]}, cv=KFold(2))
    search.fit(np.exp(X))
    assert search.best_params_ == {"mlgssmclusterer__n_clusters": 2}
    assert len(set(zip(search.predict(np.exp(X)), GROUP, strict=True))) == 2

    results = fit_directly(X[8:], {"k_states": 0, "trend": "c"}, {"n_starts": 2})
    held_out = results.apply(list(X[:8])).llf / 8
    assert_allclose(search.cv_results_["split0_test_score"][1], held_out, rtol=1e-6)
