import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

from mlgssm_stats._panel import read_panel

pytestmark = pytest.mark.filterwarnings("error")
VALUES = np.random.default_rng(0).normal(size=(4, 2))


def two_series(first, second):
    ids = pd.Series([first] * 4 + [second] * 4, dtype=object)
    return pd.DataFrame({"id": ids, "s": "x", "t": range(8), "y": VALUES.ravel()})


@pytest.mark.parametrize(
    "pair",
    [
        ("Chile", "CHILE"),
        ("\u00e9", "e\u0301"),
        (1, "1"),
        ("007", 7),
        ("7.0", "7"),
        ("New York", "New\xa0York"),
        ("New York", "New  York"),
        ("\ufeffAZ", "AZ"),
        ("\uff21", "A"),
        (b"a", "a"),
    ],
)
def test_labels_that_differ_only_in_spelling_get_a_warning_in_any_form(pair):
    long = two_series(*pair)
    for endog, keys in [
        (long.drop(columns="s"), {"groups": "id", "time": "t"}),
        (long, {"groups": ["s", "id"], "time": "t"}),
        (pd.DataFrame(VALUES, columns=pd.Index(pair, dtype=object)), {}),
        (dict(zip(pair, VALUES.T, strict=True)), {}),
    ]:
        with pytest.warns(ValueWarning, match="read as two series"):
            read_panel(endog, **keys)


def test_a_stray_space_shows_in_one_of_several_columns():
    with pytest.warns(ValueWarning, match=r"\('A', 'x'\) and \('A ', 'x'\)"):
        read_panel(two_series("A", "A "), groups=["id", "s"], time="t")


@pytest.mark.parametrize("blank", [None, np.nan, ""])
def test_a_blank_part_gets_a_warning_if_the_rest_names_another_series(blank):
    keys = {"groups": ["id", "s"], "time": "t"}
    with pytest.warns(ValueWarning, match="part of its label is missing"):
        read_panel(two_series("A", "B").assign(s=["x"] * 7 + [blank]), **keys)
    assert read_panel(two_series("A", "B").assign(s=["x"] * 4 + [blank] * 4), **keys)


@pytest.mark.parametrize("pair", [("10", "100"), ("1.5", "15"), ("a-b", "ab"), ("0", "1")])
def test_labels_that_really_differ_get_none(pair):
    assert len(read_panel(two_series(*pair), groups=["id", "s"], time="t").index.series) == 2
