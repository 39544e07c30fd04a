import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from reference import ar_panel
from statsmodels.iolib.summary import Summary

from mlgssm_stats import MLGSSM

NAMES = ["<b>", "a_b%", "a,b", "=1+1", "$x$", "a regressor whose name is " + "very " * 20 + "long"]


@pytest.fixture(scope="module")
def results():
    rng = np.random.default_rng(0)
    values = pd.DataFrame(ar_panel(rng, each=3, periods=80, noise=1)[0], columns=NAMES).add_suffix(
        "!"
    )
    return MLGSSM(
        values, k_states=1, exog=pd.DataFrame(rng.normal(size=(80, 6)), columns=NAMES)
    ).fit(n_starts=2)


def flat(results):
    return " ".join(str(results.summary()).split())


def test_the_summary_prints_the_numbers_of_the_results(results):
    summary = results.summary(alpha=0.1)
    assert isinstance(summary, Summary) and max(map(len, str(summary).splitlines())) == 84
    assert f"{results.llf:.3f}" in str(summary) and f"{results.bic:.3f}" in str(summary)
    rows = {row[0]: row[1:] for row in summary.tables[2].data}
    name = "beta.a_b%[0]"
    expected = [
        results.params[name],
        results.bse[name],
        results.tvalues[name],
        results.pvalues[name],
        *results.conf_int(0.1).loc[name],
    ]
    np.testing.assert_allclose(np.array(rows["beta.a_b%"], dtype=float), expected, atol=6e-4)
    # Zero is not a sensible null value for a variance or a modulus.
    assert rows["obs_cov.1.1"][2:4] == rows["modulus.1"][2:4] == ["", ""]
    assert float(rows["modulus.1"][1]) == pytest.approx(
        results.dynamics()["std_err"][0, "modulus.1"], abs=1e-4
    )


def test_full_matrices_are_printed_on_request(results):
    for words in ("half_life the steps", "Set by normalisation"):
        assert words not in flat(results) and words in str(results.summary(matrices=True))
    assert "initial_mean.1[1]" not in str(results.summary())
    assert re.search(r"design.1.1\[0\] +1.0000 +structural", str(results.summary(matrices=True)))


def test_the_summary_opens_with_what_was_read_and_how_the_clusters_differ(results):
    text = flat(results)
    parts = [
        "Periods: 80, spaced by 1 ",
        "Model:",
        "How the clusters differ",
        "Cluster 0 (",
        "Ljung",
    ]
    assert sorted(parts, key=text.index) == parts
    row = re.search(r" share between (\d+)% (\d+)% (\d+)% (\d+)%", text).groups()
    np.testing.assert_allclose(np.array(row, float), 100 * results.describe()["between"], atol=0.5)


@pytest.mark.parametrize(
    "times, spacing",
    [
        (pd.Index([1990, 1995, 2005, 2010]), "5, spaced by 5"),
        (pd.period_range("2000Q1", periods=4, freq="Q"), "4, spaced by 1 quarter"),
        (pd.date_range("2000", periods=4, freq="2MS"), "4, spaced by 2 months"),
        (pd.date_range("2000", periods=4, freq="W"), "4, spaced by 1 week"),
        (pd.date_range("2000", periods=4, freq="15min"), "4, spaced by 15 minutes"),
        (pd.date_range("2000-01-06", periods=4, freq="B"), "4, spaced by 1 business day"),
        (pd.period_range("2000", periods=4, freq="D"), "4, spaced by 1 day"),
    ],
)
def test_the_spacing_and_the_share_missing_are_printed(times, spacing):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(4, 5)), times)
    y.iloc[0, 0] = np.nan
    model = MLGSSM(y, 1, 0)
    missing = 1 - 19 / (5 * int(spacing[0]))
    assert f"{spacing} Share missing: {missing:.1%}" in flat(
        model.smooth([1.0, 1.0], cov_type="none")
    )


@pytest.mark.parametrize("unit", [1e-7, 1e-2, 1, 1e3, 1e8])
def test_a_column_has_one_format_in_which_no_error_is_lost(unit):
    values = unit * ar_panel(np.random.default_rng(0), (0.8,), 20)[0]
    results = MLGSSM(values, 1, 1, trend="c").fit(n_starts=1)
    rows = {row[0]: row[1:] for row in results.summary().tables[2].data[1:]}
    for column in zip(*rows.values(), strict=True):
        assert len({re.sub(r"[-+\d]", "0", cell.partition(".")[2]) for cell in column if cell}) == 1
    for name in ("beta.const", "obs_cov.1.1"):
        assert float(rows[name][1]) == pytest.approx(results.bse[f"{name}[0]"], rel=0.05, abs=0)


def test_the_foot_prints_the_residual_tests_of_the_results(results):
    *_, tests, dependence = results.summary().tables
    parts = (
        results.test_serial_correlation().drop(columns="df"),
        results.test_heteroskedasticity(),
        results.test_normality(),
    )
    np.testing.assert_allclose(np.array(tests.data[1:], float)[:, 1:], np.hstack(parts), atol=0.005)
    assert f"{results.test_cross_dependence().statistic:.2f}" in dependence.as_text()


@pytest.mark.slow
def test_a_correct_model_has_two_notes_however_many_options_it_has():
    rng = np.random.default_rng(0)
    y = ar_panel(rng, each=25, periods=30)[0] + rng.normal(size=(30, 1))
    model = MLGSSM(y, 2, 1, series_effects="fixed", series_scale="fixed", time_effects="common")
    notes = model.without_outliers().fit(n_starts=4, cov_type="twoway").summary().extra_txt
    assert re.findall(r"^\[(\d)\]", notes, re.MULTILINE) == ["1", "2"]


def test_series_effects_print_as_variances():
    rng = np.random.default_rng(0)
    age = pd.DataFrame({"age": np.arange(8.0)})
    y = rng.normal(size=(8, 40)) + rng.normal(size=40) + age.to_numpy() * rng.normal(size=40)
    results = MLGSSM(y, 1, 0, exog_re=age).fit(n_starts=1)
    rows = {row[0]: float(row[1]) for row in results.summary().tables[2].data[1:]}
    printed = [rows[name] for name in ("var(level)", "cov(level, age)", "var(age)")]
    np.testing.assert_allclose(printed, results.matrices.re_cov.ravel()[[0, 1, 3]], atol=1e-4)


def test_names_stay_text_in_every_export(results):
    summary = results.summary()
    for html in (summary.as_html(), summary._repr_html_(), summary.tables[2].as_html()):
        assert "<b>" not in html and "&lt;b&gt;" in html and "$x$" not in html
    latex = summary.as_latex()
    assert r"a\_b\%" in latex and not re.search(r"(?<!\\)[_%$<]", latex)
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert "beta.a,b" in cells and not any(cell.startswith("=") for cell in cells)


def test_an_outcome_named_like_a_formula_is_inert_in_csv():
    y = pd.Series(ar_panel(np.random.default_rng(1), (0.7,), 1, periods=100)[0][:, 0], name="=1+1")
    assert ",'=1+1," in MLGSSM(y, 1, 1).fit().summary().as_csv()


def test_a_root_that_stands_in_for_a_mean_is_pointed_out():
    values = ar_panel(np.random.default_rng(2), (0.3,), 20, noise=0)[0] + 10
    assert 'with_options(trend="c")' in flat(MLGSSM(values, 1).fit(n_starts=2))
    assert "no constant" not in flat(MLGSSM(values, 1, 1, trend="c").fit(n_starts=2))


def test_shared_shocks_are_noted_and_time_effects_remove_them():
    rng = np.random.default_rng(3)
    values = ar_panel(rng, (0.5,), 30)[0] + rng.normal(size=(50, 1))
    results = MLGSSM(values, 1, 1).fit(n_starts=1)
    assert "not independent" in flat(results) and 'cov_type="twoway"' in flat(results)
    assert "errors are too small" not in flat(results.get_robustcov_results("twoway"))
    assert "not independent" not in flat(
        MLGSSM(values, 1, 1, time_effects="common").fit(n_starts=1)
    )
