"""Advice from the methods of results gives what the same data give in their plain form."""

import io
import pickle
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
    YEARS,
    advised,
    assert_holds,
    assert_reads,
    from_formula,
    read,
    smoothed,
)
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import MLGSSM, MLGSSMResults

pytestmark = NO_WARNINGS

EARLY, LATE = WIDE.loc[:1996], WIDE.loc[1997:]


def test_only_later_periods_are_appended():
    results = smoothed(read(EARLY, 1))
    with advised("runs to 1996", "Append only later periods"):
        results.append(WIDE)
    assert_allclose(results.append(LATE).llf, smoothed(read(WIDE, 1)).llf)


def test_new_periods_of_some_series_are_named_or_given_with_the_others():
    results = smoothed(read(EARLY, 1))
    some = LATE[["CA", "AZ"]]
    with advised("Give them all, or name them in a DataFrame or dict"):
        results.append(some.to_numpy())
    for given in (some, some.to_dict("list"), some.reindex(columns=STATES).to_numpy()):
        assert_reads(results.append(given).model, pd.concat([EARLY, some]))


def test_a_new_series_goes_to_apply():
    results = smoothed(read(WIDE.drop(columns="AZ"), 1))
    with advised("New series go to apply"):
        results.append(WIDE[["AZ"]])
    assert_allclose(results.llf + results.apply(WIDE[["AZ"]]).llf, smoothed(read(WIDE, 1)).llf)


@pytest.mark.parametrize(
    "options, kept, advice",
    [
        ({"exog_membership": SIZE}, 0, "Pass it to apply instead"),
        ({"series_scale": "fixed"}, 2, "pass the whole series to apply"),
    ],
)
def test_a_series_that_was_left_out_goes_to_apply(options, kept, advice):
    wide = WIDE.assign(AZ=WIDE["AZ"].where((1990 + kept > YEARS) | (YEARS > 1995)))
    with pytest.warns(ValueWarning, match="left out"):
        results = smoothed(MLGSSM(wide.loc[:1995], 2, 0, **options))
    with advised("'AZ'", advice):
        results.append(wide.loc[1996:])
    covariates = {"exog_membership": options.get("exog_membership")}
    expected = smoothed(MLGSSM(wide, 2, 0, **options)).posterior.loc[["AZ"]]
    assert_frame_equal(results.apply(wide[["AZ"]], **covariates).posterior, expected)


def test_new_data_with_a_longer_step_get_rows_of_nan():
    results, sparse = smoothed(read(WIDE, 1)), WIDE.iloc[[0, 2, 3, 5, 7]]
    with advised("add them as rows of NaN"):
        results.apply(sparse)
    found = results.apply(sparse.reindex(range(1990, 1999)))
    assert_allclose(found.llf, smoothed(read(sparse, 1, freq=1)).llf)


def test_later_waves_are_among_the_categories_of_the_fit():
    names = ["base", "early", "mid", "late", "end", "extra", "last", "final"]
    wide = WIDE.set_axis(names)

    def first_six(categories):
        return smoothed(read(wide[:6].set_axis(pd.Categorical(names[:6], categories, True)), 1))

    with advised("among those of the fitted data, even if unused there"):
        first_six(names[:6]).append(wide[6:])
    assert_reads(first_six(names).append(wide[6:][::-1]).model, wide, 8)


def test_new_data_of_a_formula_bring_their_regressors_and_times_as_columns():
    results = smoothed(from_formula("y ~ np.exp(price)", PRICED[PRICED["year"] < 1997]))
    late = PRICED[PRICED["year"] >= 1997]
    with advised("Put its raw columns in the frame"):
        results.append(late.drop(columns="price"), exog=late["price"])
    with advised("need the column 'year'"):
        results.append(late.drop(columns="year"))
    model = results.append(late).model
    assert_reads(model)
    assert_holds(model, np.exp(PRICE), "exog", column=1)


def test_a_refit_with_weights_starts_from_the_old_estimates():
    results = smoothed(read(EARLY, trend="c", series_weights=SIZE))
    with advised("build a model with series_weights", "start_params=results.params"):
        results.apply(WIDE, refit=True)
    refit = read(WIDE, trend="c", series_weights=SIZE).fit(start_params=results.params)
    assert_allclose(refit.params["beta.const[0]"], np.average(WIDE.mean(), weights=SIZE), 1e-6)


@pytest.mark.parametrize("has_formula", [False, True])
def test_a_forecast_takes_the_table_that_it_describes(has_formula):
    ends = PRICED["state"].map({"NY": 1996, "AZ": 1994, "TX": 1995, "CA": 1996})
    past = PRICED[PRICED["year"] <= ends]
    model = from_formula("y ~ 0 + price", past) if has_formula else read(past, **KEYS, exog="price")
    results = smoothed(model)
    with advised(
        "shape (8, 1), with the columns 'price', indexed by (series, time)", "1995 to 1998"
    ):
        results.forecast(2)
    future = PRICED[(PRICED["year"] - ends).isin([1, 2])].set_index(["state", "year"])[["price"]]
    expected = results.params["beta.price[0]"] * future["price"]
    found = results.forecast(2, exog=future).squeeze()
    assert found.to_dict() == pytest.approx(expected.to_dict())


def test_a_forecast_takes_a_common_regressor_by_time():
    results = smoothed(read(EARLY, exog=OIL))
    with advised("shape (2, 1), with the columns 'oil', indexed by time from 1997 to 1998"):
        results.forecast(2)
    found = results.forecast(2, exog=OIL.loc[[1998, 1997]].to_frame())
    assert_allclose(found["TX"], results.params["beta.oil[0]"] * OIL.loc[1997:])


def test_periods_in_the_sample_are_predicted():
    results = smoothed(read(WIDE, 1))
    with advised("Use get_prediction"):
        results.forecast("1996")
    found = results.get_prediction("1996", "1996").predicted_mean
    assert_allclose(found, results.fittedvalues.loc[[1996]])


def test_a_dynamic_prediction_starts_at_a_time_given_as_text():
    results = smoothed(read(WIDE, 1))
    with advised("Pass True, or the time as text"):
        results.predict(dynamic=1997)
    expected = smoothed(read(EARLY, 1)).forecast(2)
    assert_allclose(results.predict(dynamic="1997").loc[1997:], expected)
    assert_allclose(results.predict(1997, dynamic=True), expected)


def test_a_simulation_beyond_the_data_takes_regressors_for_all_its_periods():
    model = read(EARLY, exog=PRICE)
    results = model.smooth(model.pack(weights=[1], obs_cov=[[[1e-12]]], obs_coef=[[[2]]]))
    with advised("Pass exog for all the simulated periods"):
        results.simulate(9)
    price = PRICE.reindex(range(1990, 1999), fill_value=0)
    assert_allclose(results.simulate(9, exog=price.iloc[::-1, ::-1], rng=0), 2 * price, atol=1e-4)


def test_a_mean_path_is_asked_for_one_value_at_a_time():
    data = PRICED.assign(year=PRICED["year"] - 1990)
    results = smoothed(from_formula("y ~ 0 + price", data))
    with advised("call mean_paths once for each value"):
        results.mean_paths(exog=pd.DataFrame({"price": np.linspace(1, 3, 25)}))
    for value in (1, 3):
        path = results.mean_paths(exog={"price": value})["mean"]
        assert_allclose(path, value * results.params["beta.price[0]"])


def test_time_effects_are_given_as_a_table_or_an_array_with_or_without_clusters():
    results = smoothed(MLGSSM(WIDE.loc[1994:], 2, 0, time_effects="cluster"))
    with advised("from 1999 to 2001", "shape (3, 2), period by cluster", "Without the cluster"):
        results.forecast(3, time_effects=[1.0])
    table = pd.DataFrame({0: [1.0, 2, 3], 1: [4.0, 5, 6]}, [1999, 2000, 2001])
    for given, cluster in [(table.iloc[::-1, ::-1], 1), (table.to_numpy(), 1), ([4, 5, 6], 0)]:
        assert_allclose(results.forecast(3, cluster=cluster, time_effects=given)["AZ"], [4, 5, 6])


def test_a_time_effect_that_the_fit_lacks_is_given_or_estimated():
    results = smoothed(read(WIDE, time_effects="common"))
    whole = WIDE.reindex(range(1990, 1999)).interpolate()
    with advised("1993", "Pass time_effects, or refit=True"):
        results.apply(whole)
    effects = results.time_effects.fillna(5.0)
    found = results.apply(whole, time_effects=effects).resid
    assert_allclose(found, whole.sub(effects[0], axis=0))
    assert_allclose(results.apply(whole, refit=True).time_effects[0], whole.mean(axis=1), atol=1e-6)


def test_periods_before_the_time_effects_are_dropped():
    results = smoothed(read(WIDE.loc[1994:], time_effects="common"))
    with advised("only at 1994", "Drop the earlier periods"):
        results.apply(WIDE)
    assert_allclose(results.apply(WIDE.loc[1994:]).llf, results.llf)


def test_results_without_data_get_them_back_from_apply():
    results, light = (smoothed(MLGSSM(LONG, 2, 1, **KEYS)) for _ in range(2))
    light.remove_data()
    with advised("results.apply(data)"):
        light.impute()
    assert_allclose(light.apply(LONG).impute(), results.impute())


def test_groups_of_errors_are_a_series_once_the_table_is_gone():
    regions = pd.Series(["east", "west", "east", "west"], STATES, name="region")
    model = from_formula("y ~ 1", LONG.join(regions, on="state"))

    def errors(model, groups):
        results = model.fit(n_starts=1, cov_type="cluster", cov_kwds={"groups": groups})
        with pytest.warns(UserWarning, match="only 2 groups"):
            return results.bse

    loaded = pickle.loads(pickle.dumps(model))
    with advised("a Series that is indexed by series"):
        errors(loaded, "region")
    assert_allclose(errors(loaded, regions), errors(model, "region"))


def test_errors_are_clustered_before_the_results_are_applied():
    results = read(WIDE, trend="c").fit(n_starts=1)
    groups = pd.Series([0, 1, 0, 1], STATES)
    with advised("Call get_robustcov_results before apply"):
        results.apply(LATE).get_robustcov_results("cluster", groups=groups)
    with pytest.warns(UserWarning, match="only 2 groups"):
        found = results.get_robustcov_results("cluster", groups=groups).apply(LATE).bse
    means = WIDE.mean().groupby(groups).mean()
    assert_allclose(found["beta.const[0]"], means.sem(), rtol=0.05)


def test_sampling_weights_are_divided_by_their_mean_for_a_bootstrap():
    def fitted(weights):
        return read(WIDE, trend="c", series_weights=weights).fit(n_starts=1)

    weights = 10**7 * SIZE
    with advised("divide them by their mean"):
        fitted(weights).bootstrap(2)
    found, expected = (fitted(each).bootstrap(3) for each in (weights / weights.mean(), SIZE / 2.5))
    assert_allclose(found.bse, expected.bse, rtol=1e-5)
    assert found.n_failed == 0


def test_a_component_is_saved_as_a_partial():
    local = smoothed(MLGSSM(WIDE, 1, component=lambda y: SARIMAX(y, order=(1, 0, 1))))
    with advised("partial(SARIMAX, order=(1, 0, 1))"):
        local.save(io.BytesIO())
    results = smoothed(MLGSSM(WIDE, 1, component=partial(SARIMAX, order=(1, 0, 1))))
    assert_allclose(pickle.loads(pickle.dumps(results)).forecast(2), local.forecast(2))


def test_a_file_is_opened_in_the_mode_that_is_named(tmp_path):
    results, path = smoothed(read(WIDE, 1)), tmp_path / "saved"
    with path.open("w") as file, advised('mode "wb"'):
        results.save(file)
    with path.open("wb") as file:
        results.save(file)
    with path.open() as file, advised('mode "rb"'):
        MLGSSMResults.load(file)
    with path.open("rb") as file:
        assert_frame_equal(MLGSSMResults.load(file).forecast(2), results.forecast(2))


def test_a_pickled_model_is_loaded_by_pickle():
    content = pickle.dumps(read(LONG, **KEYS))
    with advised("try pickle.load"):
        MLGSSMResults.load(io.BytesIO(content))
    assert_reads(pickle.load(io.BytesIO(content)))
