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


def test_the_summary_prints_the_results_own_numbers(results):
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
    assert (
        rows["obs_cov.1.1"][2:4] == rows["modulus.1"][2:4] == ["", ""]
    )  # zero is no null for these
    assert float(rows["modulus.1"][1]) == pytest.approx(
        results.dynamics()["std_err"][0, "modulus.1"], abs=1e-4
    )


def test_full_matrices_are_printed_on_request(results):
    assert "initial_mean.1[1]" not in str(results.summary())
    assert re.search(r"design.1.1\[0\] +1.0000 +structural", str(results.summary(matrices=True)))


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
    assert 'Try trend="c"' in flat(MLGSSM(values, 1).fit(n_starts=2))
    assert 'Try trend="c"' not in flat(MLGSSM(values, 1, 1, trend="c").fit(n_starts=2))


def test_shared_shocks_are_noted_and_time_effects_remove_them():
    rng = np.random.default_rng(3)
    values = ar_panel(rng, (0.5,), 30)[0] + rng.normal(size=(50, 1))
    assert "not independent" in flat(MLGSSM(values, 1, 1).fit(n_starts=1))
    assert "not independent" not in flat(
        MLGSSM(values, 1, 1, time_effects="common").fit(n_starts=1)
    )
