"""``known_labels``, ``start_labels`` and ``series_weights``."""

import pickle
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from growth_case import KEYS, growth_model, growth_panel, kinds
from numpy.testing import assert_allclose, assert_array_equal
from reference import log_density, moments, ragged_panel, random_matrices
from scipy.special import logsumexp
from statsmodels.tools.sm_exceptions import SpecificationWarning, ValueWarning
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import MLGSSM
from mlgssm_stats._fitting.search import search

QUICK = {"n_starts": 2}
REPEATS = np.random.default_rng(0).integers(4, size=40)


@pytest.fixture(scope="module")
def frame():
    frame = growth_panel(slopes=(0, 0.7))
    series = pd.factorize(frame["id"])[0]
    size = np.random.default_rng(1).normal(size=40)
    return frame.assign(w=REPEATS[series], size=size[series] + frame["kind"])


def repeated(frame):
    copies = [frame[frame["w"] > n].assign(id=frame["id"] + f".{n}") for n in range(REPEATS.max())]
    return pd.concat(copies, ignore_index=True)


def test_the_likelihood_with_labels_and_weights_is_the_dense_one():
    rng = np.random.default_rng(0)
    panel, matrices = ragged_panel(rng, 8), random_matrices(rng, 3)
    weights, labels = rng.uniform(0, 5, 8), {0: 2, 3: 0, 4: 2}
    densities = [[log_density(y, *moments(matrices, k, len(y))) for k in range(3)] for y in panel]
    joint = np.log(matrices["weights"]) + densities
    for series, label in labels.items():
        joint[series, np.arange(3) != label] = -np.inf
    model = MLGSSM(panel, 3, known_labels=labels, series_weights=weights)
    params = model.pack(**matrices)
    results = model.smooth(params, cov_type="none")
    assert_allclose([results.llf, model.loglike(params)], weights @ logsumexp(joint, axis=1))
    assert_allclose(
        results.posterior, np.exp(joint - logsumexp(joint, axis=1)[:, None]), atol=1e-12
    )
    step = 1e-6 * rng.normal(size=len(params))
    change = model.loglike(params + step) - model.loglike(params - step)
    assert_allclose(change, 2 * model.score(params) @ step, rtol=1e-6)


# Labels


@pytest.mark.slow
def test_with_all_labels_the_fit_is_a_classifier_that_apply_uses(frame):
    labels = 1 - kinds(frame)  # the larger cluster is not the first
    results = growth_model(frame, known_labels=labels).fit(**QUICK)
    assert_allclose(results.weights, [0.4, 0.6])
    assert_allclose(results.bse["weight[0]"], np.sqrt(0.4 * 0.6 / 40), rtol=1e-5)
    assert_array_equal(results.posterior, np.eye(2)[labels])
    assert re.search(r"Known labels: +40", str(results.summary()))
    new = growth_panel(seed=1, slopes=(0, 0.7))
    applied = results.apply(new)
    assert (applied.labels == 1 - kinds(new)).mean() > 0.8 and applied.entropy < 1
    assert results.bootstrap(5).bse["weight[0]"] > 0.02


@pytest.mark.slow
@pytest.mark.parametrize("labels", [{"s00": 1}, {"s00": 0}, {"s03": 2, "s00": 1}])
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_a_few_labels_number_the_clusters_even_in_a_search_on_a_sample(labels, monkeypatch):
    monkeypatch.setattr(search, "_MOST_SAMPLED", 10)
    frame = growth_panel(size=200, slopes=(0, 2))
    model = growth_model(frame, k_clusters=len(labels) + 1, known_labels=labels)
    results = model.fit(n_starts=4)
    assert "compared on a sample" in str(results.summary())
    assert set(model._setup.likelihood.store.sample(1).label) >= set(labels.values())
    for series, label in labels.items():
        assert_allclose(results.params[f"beta.t[{label}]"], 2 * kinds(frame)[series], atol=0.3)


def test_labels_stay_through_append_and_saving_and_yield_to_a_named_cluster(frame):
    wrong = {"s00": 1, "s01": 0, "s02": 0, "s03": 1, "s04": 1}
    results = growth_model(frame[frame["t"] < 4], known_labels=wrong).fit(**QUICK)
    longer = pickle.loads(pickle.dumps(results)).append(frame[frame["t"] == 4])
    assert longer.posterior.loc["s00", 1] == 1 and results.apply(frame).labels["s00"] == 0
    assert (longer.filtered_posterior[1]["s00"] == 1).all()
    own, other = (results.predict(series="s00", cluster=k) for k in (1, 0))
    assert_allclose(own, results.predict(series="s00"))
    assert np.isfinite(other).all() and not np.allclose(own, other)
    with pytest.warns(ValueWarning, match="The refit has no known_labels"):
        results.apply(frame, refit=True)


@pytest.mark.slow
def test_outliers_are_screened_whatever_the_labels(frame):
    wild = frame.assign(y=frame["y"] + 60 * (frame.index == 17))
    model = growth_model(wild, known_labels="kind", series_weights="w").without_outliers()
    assert ("s03", 2) in model.outliers.index
    assert_array_equal(model.fit(**QUICK).labels, kinds(frame))


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_a_grid_and_a_test_of_clusters_leave_room_for_the_labels(frame):
    model = growth_model(frame, k_clusters=4, known_labels={"s00": 3})
    grid = model.select_order(n_starts=1, maxiter=5)
    assert grid.table.index.get_level_values("k_clusters").tolist() == [4, 5]
    with pytest.raises(ValueError, match="one cluster fewer cannot do"):
        grid.results[4, 0].test_clusters(2)
    with pytest.raises(ValueError, match="known_labels is 3 for series 's00'"):
        model.select_order([2, 3])


def test_start_labels_make_one_run_from_that_partition():
    # The levels part these series in one way, and the slopes in another.
    series = np.arange(40)
    noise = np.random.default_rng(0).normal(size=(5, 40))
    values = 6 * (series % 2) + 4 * (series < 20) * np.arange(-2, 3)[:, None] + noise
    model = MLGSSM(values, 2, 0, trend="ct", shared="obs_cov")
    for labels in (series % 2, series // 20):
        for given in (labels, dict(enumerate(labels[15:25], start=15))):
            results = model.fit(start_labels=given)
            assert (
                len(results.starts) == 1 and abs(np.corrcoef(results.labels, labels)[0, 1]) > 0.99
            )


# Weights

MODELS = {
    "growth": {"membership_formula": "size"},
    "paths": {"k_states": 1, "series_effects": None, "time_effects": "cluster", "shared": "x"},
    "scales": {"series_effects": "fixed", "series_scale": "fixed", "shared": "x"},
    "component": {
        "k_states": None,
        "component": partial(SARIMAX, order=(1, 0, 0)),
        "series_effects": None,
    },
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("cov_type", ["oim", "opg"])
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_whole_weights_equal_repeated_series(frame, name, cov_type):
    options = {"k_states": 0, "series_effects": "random", "shared": ["x", "dynamics"]} | MODELS[
        name
    ]
    formula = "y ~ x" if name == "paths" else "y ~ t + x"
    method = "classification" if name == "paths" and cov_type == "opg" else "em"

    def fitted(data, **weights):
        model = MLGSSM.from_formula(formula, data, **KEYS, **options, **weights)
        return model.fit(start_labels=kinds(data), cov_type=cov_type, method=method)

    weighted, expected = fitted(frame, series_weights="w"), fitted(repeated(frame))
    assert_allclose(weighted.params, expected.params, rtol=1e-8, atol=1e-8)
    for figure in (
        "llf",
        "aic",
        "bic",
        "bic_series",
        "hqic",
        "icl",
        "entropy",
        "df_resid",
        "weights",
    ):
        assert_allclose(getattr(weighted, figure), getattr(expected, figure), rtol=0, atol=1e-7)
    assert_allclose(weighted.bse, expected.bse, rtol=1e-6)
    assert_allclose(weighted.test_normality(), expected.test_normality(), rtol=1e-5)
    assert_allclose(weighted.classification_table(), expected.classification_table(), atol=1e-7)
    assert len(weighted.labels) == 40  # those of weight 0 are classified too
    if name == "growth":
        assert_allclose(weighted.get_margeff(), expected.get_margeff(), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:There are too few series")
def test_the_sandwich_takes_sampling_weights_as_weighted_least_squares_does(frame):
    frame = frame.assign(w=np.exp(frame["size"]))
    options = {"k_clusters": 1, "series_effects": None, "series_weights": "w"}
    results = growth_model(frame, **options).fit(cov_type="robust", **QUICK)
    kwds = {"groups": pd.factorize(frame["id"])[0], "use_correction": False}
    wls = smf.wls("y ~ t + x", frame, weights=frame["w"]).fit(cov_type="cluster", cov_kwds=kwds)
    names = ["beta.Intercept[0]", "beta.t[0]", "beta.x"]
    assert_allclose(results.params[names], wls.params, rtol=1e-8)
    assert_allclose(results.bse[names], wls.bse, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-9, 1e9 + 0.5])
@pytest.mark.filterwarnings("ignore:There are too few series")
def test_the_units_of_sampling_weights_change_only_the_likelihood(frame, factor):
    weights = pd.Series(REPEATS + 0.3, kinds(frame).index)
    base, scaled = (
        growth_model(frame, series_weights=c * weights).fit(cov_type="robust", **QUICK)
        for c in (1, factor)
    )
    assert_allclose(scaled.params, base.params, rtol=1e-7)
    assert_allclose(scaled.bse, base.bse, rtol=1e-5)
    assert_allclose(scaled.llf, factor * base.llf, rtol=1e-10)
    assert "Empty" not in str(scaled.summary())


@pytest.mark.slow
def test_the_bootstraps_follow_the_errors_that_they_stand_for(frame):
    model = growth_model(frame, k_clusters=1, series_effects=None, series_weights=9 * REPEATS)
    for kind, cov_type in (("parametric", "oim"), ("series", "robust")):
        results = model.fit(cov_type=cov_type, n_starts=1)
        draws = results.bootstrap(40, kind=kind)
        assert_allclose(draws.bse["beta.t[0]"], results.bse["beta.t[0]"], rtol=0.3)
    huge = growth_model(frame, series_weights=10**6 * REPEATS).fit(**QUICK)
    with pytest.raises(ValueError, match='sampling weights, use kind="series"'):
        huge.bootstrap(2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_the_test_of_clusters_simulates_the_repeated_series(frame):
    options = {"series_effects": None, "shared": "obs_cov"}
    weighted = growth_model(frame, series_weights="w", **options).fit(**QUICK).test_clusters(3)
    expected = growth_model(repeated(frame), **options).fit(**QUICK).test_clusters(3)
    assert_allclose(weighted.statistic, expected.statistic)
    assert_allclose(weighted.null_statistics, expected.null_statistics, atol=1e-4)


def test_a_search_on_a_sample_sees_the_few_series_that_weigh_most():
    values, weights = np.random.default_rng(0).normal(size=(4, 3000)), np.ones(3000)
    values[:, :2] += 8
    weights[:2] = 1000
    sample = MLGSSM(values, series_weights=weights)._setup.likelihood.store.sample(100)
    is_heavy = sample.series_means(sample.endog[:, 0]) > 4
    assert sample.weight[is_heavy].tolist() == [20, 20] and sample.weight.sum() == 100


def test_weights_that_sum_to_one_are_said_to_spoil_the_criteria(frame):
    model = growth_model(frame, series_weights=(REPEATS + 1) / (REPEATS + 1).sum())
    with pytest.warns(SpecificationWarning, match="make the 40 series count as 1,"):
        best = model.select_order([2], **QUICK).best
    assert "criteria cannot be trusted" in " ".join(str(best.summary()).split())


def test_a_series_of_weight_zero_has_no_say_in_what_can_be_estimated(frame):
    only_there = frame.assign(x=frame["x"] * (frame["w"] == 0))
    with pytest.raises(ValueError, match="the column x is zero wherever it counts"):
        growth_model(only_there, series_weights="w")


def test_a_series_of_weight_zero_is_not_judged_by_a_time_effect_that_none_estimates(frame):
    data = frame[["id", "t", "y", "w"]]
    last = data["t"].max()
    data = data[(data["t"] < last) | (data["w"] == 0)]
    options = KEYS | {"k_states": 0, "series_weights": "w"}
    assert MLGSSM(data, **options).n_series == 40
    with pytest.raises(ValueError, match=f"time {last},.*series_weights are 0.*blank"):
        MLGSSM(data, time_effects="common", **options)
    blanked = data.assign(y=data["y"].where(data["t"] < last))
    results = MLGSSM(blanked, time_effects="common", **options).fit(**QUICK)
    assert_allclose(results.apply(blanked).posterior, results.posterior)


@pytest.mark.slow
@pytest.mark.parametrize("remove_data", [False, True])
def test_weights_stay_through_saving(frame, remove_data):
    results = growth_model(frame, series_weights=REPEATS / 7, membership_formula="size").fit(
        **QUICK
    )
    text = str(results.summary())
    assert 'by their mean and use cov_type="robust"' in " ".join(text.split())
    if remove_data:
        results.remove_data()
    loaded = pickle.loads(pickle.dumps(results))
    assert str(loaded.summary()) == text and loaded.df_resid == results.df_resid
    assert remove_data or loaded.model.loglike(loaded.params) == pytest.approx(results.llf)


def test_weights_stay_through_append_and_their_column_is_no_variable(frame):
    data = frame[["id", "t", "y", "w", "kind"]]
    options = {"k_states": 0, "trend": "ct", "series_weights": "w", "known_labels": data["kind"]}
    results = MLGSSM(data, **KEYS, **options).fit(**QUICK)
    early = MLGSSM(data[data["t"] < 4], **KEYS, **options | {"known_labels": "kind"})
    longer = early.smooth(results.params).append(data[data["t"] == 4])
    assert results.model.k_endog == 1 and longer.llf == pytest.approx(results.llf)
    assert "Sum of weights" not in str(results.apply(data).summary())


# Reading


def forms(frame, column):
    by_series = frame.groupby("id")[column].first()
    return [
        column,
        frame[column],
        frame[column].sample(frac=1, random_state=0),
        frame[column].to_numpy(),
        frame.set_index(["id", "t"])[column][::-1],
        by_series[::-1],
        by_series.astype("category"),
        by_series.astype("Float64"),
        by_series.to_frame(),
        by_series.to_dict(),
        by_series.tolist(),
    ]


def test_every_form_gives_each_series_its_value(frame):
    frame = frame.assign(id=39 - pd.factorize(frame["id"])[0])  # numbers, as the rows have too
    for labels, weights in zip(forms(frame, "kind"), forms(frame, "w"), strict=True):
        index = growth_model(frame, known_labels=labels, series_weights=weights)._setup.index
        assert_array_equal(index.known_labels, kinds(frame)[index.series])
        assert_array_equal(index.series_weights, REPEATS[39 - index.series])


def test_numbers_of_rows_are_never_taken_for_those_of_series(frame):
    frame = frame.assign(id=pd.factorize(frame["id"])[0] + 1).sort_values(
        ["t", "id"], ignore_index=True
    )
    later = growth_model(frame[frame["t"] > 0], series_weights=frame["w"].rename(None))
    assert_array_equal(later._setup.index.series_weights, REPEATS)
    with pytest.raises(ValueError, match="could be of rows or of series"):
        growth_model(frame, known_labels=1 - frame["kind"][4:12])
    with pytest.raises(ValueError, match="a label for series 0, which is not in the data"):
        growth_model(frame, known_labels=pd.Series(np.zeros(41)))
    with pytest.raises(ValueError, match="which is no series of the data"):
        MLGSSM(np.eye(4), series_weights=pd.Series(np.ones(9)))
    by_series = pd.Series(REPEATS, range(1, 41), name="w")
    assert_array_equal(
        growth_model(frame, series_weights=by_series)._setup.index.series_weights, REPEATS
    )


def test_what_is_computed_from_a_column_leaves_that_column_in_the_data(frame):
    data = frame[["id", "t", "y", "x"]]
    by_series = data.groupby("id")["y"]
    for weights in (by_series.var(), by_series.transform("var")):
        assert MLGSSM(data, **KEYS, series_weights=weights).k_endog == 2
    wide = data.pivot(index="t", columns="id", values="y")
    assert MLGSSM(wide, series_weights=wide.corr()["s03"].abs()).n_series == 40


def test_labels_may_be_missing_in_any_way(frame):
    frame = frame.assign(id=pd.factorize(frame["id"])[0])
    frame["some"] = frame["kind"].where(frame["id"].isin([0, 3]))
    listed = [0, None, np.nan, 1] + [pd.NA] * 36
    for labels in ("some", frame["some"].dropna(), {3: 1, 0: 0, 5: None}, listed):
        known = growth_model(frame, known_labels=labels)._setup.index.known_labels
        assert known.tolist() == [0, -1, -1, 1] + [-1] * 36


def test_a_series_that_is_left_out_needs_no_weight_and_shifts_no_other():
    values = np.random.default_rng(0).normal(size=(6, 5))
    values[:, 1] = np.nan
    with pytest.warns(ValueWarning, match="left out"):
        model = MLGSSM(
            values, 2, 0, known_labels=[0, 0, 1, 1, 0], series_weights=[1, None, 2, 3, 4]
        )
    results = model.fit(n_starts=1)
    assert results.labels.to_dict() == {0: 0, 2: 1, 3: 1, 4: 0}
    assert_allclose(results.weights, [0.5, 0.5])


ONES = {f"s{i:02}": 1.0 for i in range(40)}


@pytest.mark.parametrize(
    "options, message",
    [
        ({"known_labels": {"s07": 2}}, "known_labels is 2 for series 's07'. With k_clusters=2"),
        ({"known_labels": {"s07": -1}}, "known_labels is -1 for series 's07'"),
        ({"known_labels": {"s07": 0.5}}, "known_labels is 0.5 for series 's07'"),
        ({"known_labels": {"s07": "flat"}}, "known_labels is 'flat' for series 's07'"),
        ({"known_labels": {"s77": 0}}, "a label for series 's77', which is not in the data"),
        ({"known_labels": "t"}, "known_labels changes within series 's00'"),
        ({"known_labels": [0, 1]}, "has 2 values, but needs one a series: 40"),
        ({"known_labels": "class"}, "known_labels='class' is not a column"),
        ({"series_weights": ONES | {"s07": -1}}, "series_weights is -1 for series 's07'"),
        ({"series_weights": ONES | {"s07": np.inf}}, "series_weights is inf for series 's07'"),
        ({"series_weights": ONES | {"s07": np.nan}}, "series_weights is missing for series 's07'"),
        ({"series_weights": {"s00": 1}}, "series_weights is missing for series 's01'"),
        ({"series_weights": "t"}, "series_weights changes within series 's00'"),
        ({"series_weights": np.zeros(40)}, "0 for every series"),
        ({"series_weights": np.arange(40) == 0}, "1 series whose series_weights are above 0"),
    ],
)
def test_a_bad_label_or_weight_names_its_series(frame, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        growth_model(frame, **options)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"start_labels": {"s01": 0, "s07": 5}}, "start_labels is 5 for series 's07'"),
        ({"start_labels": {"s77": 0}}, "a label for series 's77'"),
        ({"start_labels": {"s01": 0}}, "no series for cluster 1"),
        ({"start_labels": {"s00": 1}}, "puts series 's00' in another cluster than known_labels"),
        ({"start_labels": {"s01": 1}, "n_starts": 3}, "start_labels means one run"),
        ({"start_labels": {"s01": 1}, "start_params": [1]}, "not both"),
    ],
)
def test_bad_start_labels_are_refused(frame, arguments, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        growth_model(frame, known_labels={"s00": 0}).fit(**arguments)


@pytest.mark.parametrize("option", ["known_labels", "series_weights"])
def test_the_papers_method_has_neither(option):
    values = np.random.default_rng(0).normal(size=(6, 4))
    with pytest.raises(ValueError, match=f"which has no {option}"):
        MLGSSM(values, **{option: [1, 1, 1, 1]}).fit(method="umatani")
