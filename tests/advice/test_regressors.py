"""Advice on regressors, formulas, labels and weights gives each series its own values."""

import pickle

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
    YEARS,
    advised,
    assert_holds,
    assert_reads,
    assert_same_likelihood,
    from_formula,
    melted,
    read,
    smoothed,
)
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from mlgssm_stats import MLGSSM

pytestmark = NO_WARNINGS

COMMON = pd.DataFrame(dict.fromkeys(STATES, OIL))
REGIONS = pd.Series(["east", "west", "south", "west"], STATES, name="region")


def by_series(model, values):
    return dict(zip(model._setup.index.series, values, strict=True))


def covariate(model, column=1):
    return by_series(model, model._setup.likelihood.store.gather().membership[:, column])


@pytest.mark.parametrize("endog, oil", [(WIDE[::-1], OIL[::-1]), (LONG, OIL)])
def test_a_numbered_regressor_is_indexed_by_time_or_matched_by_position(endog, oil):
    exog, keys = oil.reset_index(drop=True), KEYS if endog is LONG else {}
    with advised("Index it by time", "exog.to_numpy()"):
        read(endog, exog=exog, **keys)
    for mended in (exog.set_axis(oil.index), exog.to_numpy()):
        assert_holds(read(endog, exog=mended, **keys), COMMON, "exog")


@pytest.mark.parametrize(
    "exog, truth",
    [
        (PRICE.sort_index(axis=1), PRICE),
        (PRICE.set_axis(list("abcd"), axis=1).assign(a=OIL), COMMON),  # as many as the series
    ],
)
def test_a_numbered_table_is_not_told_to_drop_the_labels_of_its_columns(exog, truth):
    with advised("Index it by time") as caught:
        read(WIDE, exog=exog.reset_index(drop=True))
    assert "to_numpy" not in str(caught.value)
    assert_holds(read(WIDE, exog=exog), truth, "exog")


@pytest.mark.parametrize(
    "exog, advice, mend",
    [
        (
            PRICED.set_index("year")["price"],
            "different series, use a (series, time) index",
            lambda exog: exog.set_axis([PRICED["state"], exog.index]),
        ),
        (
            PRICED.set_index(["year", "state"])["price"].rename_axis([None, None]),
            "Use swaplevel()",
            lambda exog: exog.swaplevel(),
        ),
        (
            {"price": PRICE.add_prefix("p")},
            "a table with a column for each of the series",
            lambda exog: {"price": exog["price"].rename(columns=lambda name: name[1:])},
        ),
    ],
)
def test_a_regressor_reaches_its_own_series(exog, advice, mend):
    with advised(advice):
        read(WIDE, exog=exog)
    assert_holds(read(WIDE, exog=mend(exog)), PRICE, "exog")


def test_a_regressor_of_an_array_is_cut_to_its_rows():
    changes, exog = np.diff(WIDE, axis=0), OIL.reset_index(drop=True)
    with advised("only the rows that belong to endog"):
        read(changes, exog=exog)
    truth = pd.DataFrame(COMMON.to_numpy()[1:])
    assert_holds(read(changes, exog=exog[1:].reset_index(drop=True)), truth, "exog")


def test_a_regressor_of_the_state_is_filled_in_where_no_series_has_a_row():
    with advised("period 1993", "Fill it in"):
        read(WIDE, 1, exog_state=OIL)
    filled = OIL.reindex(range(1990, 1999)).interpolate()
    truth = pd.DataFrame(dict.fromkeys(STATES, filled))
    assert_holds(read(WIDE, 1, exog_state=filled), truth, "exog_state")


def test_two_regressors_of_one_name_are_renamed():
    oil = OIL.reindex(range(1990, 1999), fill_value=0)
    with advised("Rename one"):
        read(WIDE, 1, exog=oil, exog_state=2 * oil)
    model = read(WIDE, 1, exog=oil, exog_state=(2 * oil).rename("gas"))
    truth = pd.DataFrame(dict.fromkeys(STATES, oil))
    assert_holds(model, truth, "exog")
    assert_holds(model, 2 * truth, "exog_state")


def test_covariates_of_membership_are_indexed_by_series():
    with advised("Index it by series"):
        read(LONG, **KEYS, exog_membership=SIZE.reset_index(drop=True))
    assert covariate(read(LONG, **KEYS, exog_membership=SIZE)) == SIZE.to_dict()


def test_a_covariate_that_changes_is_replaced_by_its_mean():
    with advised("its first or its mean"):
        read(PRICED, **KEYS, exog_membership="price")
    means = PRICED.groupby("state")["price"]
    for given in (means.mean(), means.transform("mean")):
        model = read(LONG, **KEYS, exog_membership=given)
        assert covariate(model) == pytest.approx(PRICE.mean().to_dict())


def test_a_category_becomes_dummies_or_a_formula():
    with advised("pd.get_dummies", "a formula"):
        read(WIDE, exog_membership=REGIONS)
    dummies = read(WIDE, exog_membership=pd.get_dummies(REGIONS, drop_first=True))
    formula = from_formula("y ~ 0", LONG.join(REGIONS, on="state"), membership_formula="region")
    assert covariate(dummies, 2) == covariate(formula, 2) == (REGIONS == "west").to_dict()


def test_weights_of_a_wide_table_are_a_series():
    with advised("a Series that is indexed by series"):
        read(WIDE, series_weights="size")
    model = read(WIDE, series_weights=SIZE.sort_index())
    assert by_series(model, model._setup.index.series_weights) == SIZE.to_dict()


def test_a_series_without_a_weight_counts_for_nothing_at_0():
    weights = pd.Series({"CA": 1, "AZ": 1, "NY": 1})
    with advised("'TX'", "with 0 for a series that is not to count"):
        read(WIDE, series_weights=weights)
    model = read(WIDE, series_weights=weights.reindex(STATES, fill_value=0))
    assert_same_likelihood(model, read(WIDE.drop(columns="TX")))


def test_weights_of_more_series_are_taken_once_their_index_has_a_name():
    wide, weights = WIDE.set_axis([7, 2, 5, 3], axis=1), pd.Series(np.arange(1.0, 10))
    with advised("give that index a name"):
        read(wide, series_weights=weights)
    model = read(wide, series_weights=weights.rename_axis("id"))
    assert by_series(model, model._setup.index.series_weights) == {7: 8, 2: 3, 5: 6, 3: 4}


def test_labels_whose_index_could_be_either_are_given_by_series_or_by_row():
    data = melted(WIDE.set_axis([3, 0, 2, 1], axis=1)).assign(kind=np.nan)
    labels = pd.Series({1: 1, 2: 0}, name="kind")

    def known(given):
        model = MLGSSM.from_formula("y ~ 1", data, **KEYS, k_states=0, known_labels=given)
        return by_series(model, model._setup.index.known_labels)

    with advised("known_labels.to_dict()", "known_labels.reindex(data.index)"):
        known(labels)
    assert known(labels.to_dict()) == {0: -1, 1: 1, 2: 0, 3: -1}
    labels = pd.Series({1: 1, 2: 1}, name="kind")  # both rows are of series 3
    assert known(labels.reindex(data.index)) == {0: -1, 1: -1, 2: -1, 3: 1}


def test_a_label_that_is_not_known_is_left_out_or_nan():
    labels = pd.Series([1, -1, 0, -1], STATES)
    with advised("leave it out or use NaN"):
        MLGSSM(LONG, 2, 0, **KEYS, known_labels=labels)
    for given in (labels[labels >= 0], labels.where(labels >= 0)):
        posterior = smoothed(MLGSSM(LONG, 2, 0, **KEYS, known_labels=given)).posterior[1]
        assert posterior[["NY", "TX"]].tolist() == [1, 0]
        assert posterior[["AZ", "CA"]].between(0, 1, inclusive="neither").all()


@pytest.mark.parametrize("name", ["interest rate", "2nd", "class", "it's"])
def test_a_quoted_name_is_its_column(name):
    data = PRICED.rename(columns={"price": name})
    with advised("Q("):
        from_formula(f"y ~ 0 + {name}", data)
    assert_holds(from_formula(f"y ~ 0 + Q({name!r})", data), PRICE, "exog")


def test_text_in_a_formula_becomes_numbers_or_categories():
    data = PRICED.assign(price=PRICED["price"].astype(str))
    with advised("pd.to_numeric", "C(price)"):
        from_formula("y ~ 0 + price", data)
    numbers = data.assign(price=pd.to_numeric(data["price"]))
    assert_holds(from_formula("y ~ 0 + price", numbers), PRICE, "exog")
    first = PRICE.astype(str) == data["price"].min()
    assert_holds(from_formula("y ~ 0 + C(price)", data), first.astype(float), "exog")


@pytest.mark.parametrize(
    "term, options", [("1", {"series_effects": "random"}), ("price", {"re_formula": "price"})]
)
def test_the_grouping_of_lme4_becomes_its_mixed_model(term, options):
    with advised("groups='state' with series_effects=\"random\"", "re_formula="):
        from_formula(f"y ~ 0 + ({term} | state)", PRICED)
    model, size = from_formula("y ~ 0", PRICED, **options), 1 + (term == "price")
    cov = np.array([[0.8, 0.2], [0.2, 0.5]])[:size, :size]
    expected = 0
    for name in STATES:
        design = np.c_[np.ones(8), PRICE[name]][:, :size]
        expected += multivariate_normal(cov=design @ cov @ design.T + np.eye(8)).logpdf(WIDE[name])
    params = model.pack(weights=[1], obs_cov=[[[1]]], re_cov=[cov])
    assert_allclose(model.loglike(params), expected)


def test_regressors_of_a_formula_model_go_in_its_formula():
    with advised("regressors go in the formulas"):
        from_formula("y ~ 0", PRICED, exog="price")
    model = from_formula("y ~ 0 + price", PRICED)
    assert_reads(model)
    assert_holds(model, PRICE, "exog")


def test_the_result_of_a_local_function_is_saved_as_a_column():
    def double(x):
        return 2 * x

    options = KEYS | {"k_clusters": 1, "k_states": 0}
    results = smoothed(MLGSSM.from_formula("y ~ double(price)", PRICED, **options))
    with advised("put its result in a column of the data"):
        pickle.dumps(results)
    model = from_formula("y ~ doubled", PRICED.assign(doubled=double(PRICED["price"])))
    assert_allclose(smoothed(pickle.loads(pickle.dumps(model))).llf, results.llf)


def test_a_constant_is_subtracted_from_a_regressor_far_from_0():
    far = pd.Series(1e12 + (YEARS - 1990), YEARS, name="clock")
    with advised("subtract a constant such as ") as caught:
        read(WIDE, exog=far, trend="c")
    centre = float(str(caught.value).split("such as ")[1].split(". ")[0])
    slope = read(WIDE, exog=far - centre, trend="c").fit(n_starts=1).params["beta.clock[0]"]
    assert_allclose(slope, np.polyfit(YEARS, WIDE.mean(axis=1), 1)[0], rtol=1e-5)
