"""Advice on named classes and on columns that hide a function gives the intended model."""

import re

import numpy as np
import pandas as pd
import pytest
from advice.following import (
    KEYS,
    LONG,
    NO_WARNINGS,
    PRICED,
    WIDE,
    advised,
    assert_reads,
    assert_same_likelihood,
    from_formula,
    read,
    smoothed,
)
from numpy.testing import assert_allclose

from mlgssm_stats import MLGSSM

pytestmark = NO_WARNINGS
CLASSES = pd.Series({"TX": "low", "NY": "high", "CA": None, "AZ": "low"})


@pytest.mark.parametrize("names", [CLASSES, CLASSES.astype("category"), LONG["state"].map(CLASSES)])
def test_named_classes_keep_their_series(names):
    with advised("number of its cluster") as caught:
        MLGSSM(LONG, 2, 0, known_labels=names, **KEYS)
    labels = eval("names" + re.search(r"\.map\(.*\)", str(caught.value))[0], {"names": names})
    found = smoothed(MLGSSM(LONG, 2, 0, known_labels=labels, **KEYS)).posterior[0]
    assert found["TX"] == found["AZ"] == 1 - found["NY"] and 0 < found["CA"] < 1


@pytest.mark.parametrize(
    "name, formula",
    [
        ("Q", "y ~ Q('price') + Q"),
        ("Q", "y ~ I(Q('price') / Q)"),
        ("C", "y ~ C(C > 2)"),
        ("I", "y ~ I(I**2)"),
        ("np", "y ~ np.log(np)"),
        ("abs", "y ~ abs(abs - 2)"),
        ("center", "y ~ center(center)"),
    ],
)
def test_a_column_does_not_hide_the_function_of_its_name(name, formula):
    data = PRICED.assign(**{name: 1 + PRICED["price"] ** 2 * 3})
    plain = re.sub(rf"\b{name}\b(?![(.])", "x", formula)
    options = {"k_clusters": 1, "k_states": 0, **KEYS}
    found = smoothed(MLGSSM.from_formula(formula, data, **options))
    renamed = data.rename(columns={name: "x"})
    expected = smoothed(MLGSSM.from_formula(plain, renamed, **options))
    assert_allclose(found.llf, expected.llf)
    later = data["year"] > 1993
    assert_allclose(found.apply(data[later]).llf, expected.apply(renamed[later]).llf)


def test_a_column_does_not_hide_the_contrast_of_its_name():
    formula = "y ~ C(state, Treatment) + Treatment"
    found = from_formula(formula, PRICED.rename(columns={"price": "Treatment"}))
    assert_allclose(smoothed(found).llf, smoothed(from_formula("y ~ C(state) + price", PRICED)).llf)


def test_a_variable_does_not_hide_the_function_of_its_name():
    C, Q = np.eye(2), 0.5  # noqa: F841
    formula = "y ~ C(Q('price') > 0)"
    found = MLGSSM.from_formula(formula, PRICED, k_clusters=1, k_states=0, **KEYS)
    assert_same_likelihood(found, from_formula(formula, PRICED))


def test_a_missing_regressor_of_the_scale_is_dropped_only_without_states():
    data = PRICED.assign(price=PRICED["price"].mask(PRICED.index == 1))
    with advised('Only in a model without states can missing="drop"'):
        read(data, 1, exog_scale="price", **KEYS)
    with pytest.warns(UserWarning, match="makes a gap of 1"):
        model = read(data, exog_scale="price", missing="drop", **KEYS)
    assert_reads(model, WIDE.mask(WIDE.eq(LONG.loc[1, "y"])))


def test_a_column_of_times_is_to_be_used_and_a_second_one_dropped():
    with advised("Pass time='year'") as caught:
        read(LONG, groups="state")
    assert "drop" not in str(caught.value).lower()
    dated = LONG.assign(date=pd.to_datetime(LONG["year"].astype(str), format="%Y"))
    with advised("drop(columns='date')") as caught:
        read(dated, **KEYS)
    assert "time=" not in str(caught.value)
    assert_reads(read(dated.drop(columns="date"), **KEYS))


@pytest.mark.parametrize("written", ["%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y"])
def test_the_format_for_ambiguous_dates_is_theirs(written):
    dates = pd.date_range("2000-02-01", periods=8)
    with advised(f'format="{written}"'):
        read(WIDE.set_axis(dates.strftime(written)))
    converted = WIDE.set_axis(pd.to_datetime(dates.strftime(written), format=written))
    assert_reads(read(converted), WIDE.set_axis(dates), 8)


def test_results_without_data_get_new_errors_from_a_new_model():
    results = read(WIDE, trend="c").fit()
    expected = results.get_robustcov_results("opg")
    results.remove_data()
    with advised("model.smooth(results.params)"):
        results.get_robustcov_results("opg")
    again = read(WIDE, trend="c").smooth(results.params).get_robustcov_results("opg")
    with pytest.warns(UserWarning, match="too few series"):
        assert_allclose(again.bse, expected.bse)
