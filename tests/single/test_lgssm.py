"""LGSSM beyond the one state and variable of the walk, and once statsmodels has altered it."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from members_case import same, slow_but
from reference import ar_panel
from statsmodels.tsa.statespace.mlemodel import MLEModel

from mlgssm_stats import LGSSM

QUICK = {"n_starts": 1, "n_jobs": 1}
Y = ar_panel(np.random.default_rng(0), (0.7,), 1, periods=60, noise=1)[0][:, 0]
X = pd.DataFrame(np.random.default_rng(1).normal(size=(60, 3)), columns=["x", "x2", "u"])

CHANGES = {
    "approximate": lambda model: model.initialize_approximate_diffuse(2),
    "stationary": lambda model: model.initialize_stationary(),
    "burn": lambda model: setattr(model, "loglikelihood_burn", 20),
    "in place": lambda model: model.initialization.set(None, "stationary"),
    "intercept": lambda model: model.__setitem__("obs_intercept", [2.0]),
    "selection": lambda model: model.__setitem__("selection", [[2.0]]),
}


def by_statsmodels(model, start, held):
    with model.fix_params(held):
        free = [name not in held for name in model.param_names]
        options = {"method": "bfgs", "maxiter": 200, "disp": 0, "cov_type": "none"}
        return MLEModel.fit(model, start[free], **options)


@pytest.mark.filterwarnings("ignore:Care should be used")
@pytest.mark.parametrize("change", slow_but(CHANGES, "stationary", "burn"))
def test_a_fit_maximises_the_likelihood_that_statsmodels_was_told_of(change):
    model = LGSSM(Y, 1)
    before = model.fit(**QUICK)
    CHANGES[change](model)
    ours = model.fit(**QUICK)
    theirs = by_statsmodels(model, before.params, {"design.1.1": 1})
    assert ours.mle_retvals["converged"] and ours.df_model == 3
    assert ours.llf == pytest.approx(model.loglike(ours.params))
    assert ours.llf > model.loglike(before.params) + 1e-4
    same(ours.params, theirs.params, 1e-3)
    free = np.ix_([0, 2, 3], [0, 2, 3])
    information = -model.hessian(ours.params)[free] * ours.nobs_effective
    same(ours.cov_params()[free], np.linalg.inv(information), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-7, 1, 1e7])
def test_with_two_states_and_any_units_it_is_the_fit_of_the_same_option(scale):
    y = scale * ar_panel(np.random.default_rng(2), (0.8, -0.7), 1, periods=150, noise=1)[0].sum(1)
    x = np.random.default_rng(3).normal(size=150)
    model = LGSSM(y, 2, exog=x)
    model.initialize_stationary()
    ours, expected = (
        each.fit(n_starts=2, n_jobs=1)
        for each in (model, LGSSM(y, 2, exog=x, initialization="stationary"))
    )
    assert ours.df_model == expected.df_model and ours.mle_retvals["converged"]
    assert ours.llf == pytest.approx(expected.llf, abs=1e-5)
    same(ours.zvalues[[2, 3, -1]], expected.zvalues[[2, 3, -1]], 1e-2)


@pytest.mark.slow
def test_a_known_first_state_frees_the_basis_unless_it_is_fixed():
    y = Y.copy()
    y[0] = -4
    model = LGSSM(y, 1)
    model.initialize_known([5.0], [[0.01]])
    ours = model.fit(**QUICK)
    assert ours.params[3] < 1e-8  # the noise, which leaves three parameters with a slope of zero
    assert ours.params[1] < 0 and ours.df_model == 4 and np.isfinite(ours.bse[:3]).all()
    assert np.abs(model.score(ours.params)[:3]).max() < 1e-3
    held = model.fit_constrained({"design.1.1": 1}, **QUICK)
    assert held.df_model == 3 and held.llf < ours.llf
    same(held.llf, by_statsmodels(model, held.params, {"design.1.1": 1}).llf)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_parameters_that_a_new_first_state_leaves_idle_are_not_counted():
    model = LGSSM(np.append([np.nan] * 2, Y), 1, initialization="estimated")
    model.initialize_stationary()
    ours = model.fit(**QUICK)
    assert ours.nobs == 62 and ours.df_model == 3 and np.isnan(ours.bse[-2:]).all()
    same(ours.llf, LGSSM(Y, 1, initialization="stationary").fit(**QUICK).llf)
    with pytest.raises(ValueError, match="umatani.*have been changed"):
        model.fit(method="umatani", **QUICK)


def test_statsmodels_covariances_blank_what_two_states_leave_open():
    model = LGSSM(pd.Series(Y), 2, exog=X[["x"]], initialization="stationary")
    params = pd.Series([0, 1, -0.3, 0.9, 1, 0, 1, 0.2, 1, 0.5, 0.1], model.param_names)
    found = model.smooth(params, cov_type="opg").bse
    assert found.filter(like="state_cov").isna().any() and found.filter(like="design").isna().all()
    # Any other way of choosing among the equal models gives the rest the same errors.
    held = [0, 1, 4, 5, 7]
    scores = np.delete(model.score_obs(params), held, axis=1)
    expected = pd.Series(np.diag(np.linalg.inv(scores.T @ scores)), params.index.delete(held))
    same(found.dropna() ** 2, expected[found.dropna().index], 1e-5)
    assert {"beta.x", "transition.2.1", "transition.2.2"} <= set(found.dropna().index)


@pytest.fixture(scope="module")
def two_variables():
    y = pd.DataFrame({"a": Y + X["x"], "b": Y[::-1] + Y})
    model = LGSSM(y, 1, exog=X[["x", "x2"]], exog_state=X[["u", "x"]], initialization="stationary")
    return model.fit(**QUICK)


def test_a_term_is_tested_in_all_variables_and_equations(two_variables):
    results = two_variables
    groups = {
        "x": ["beta.x.a", "beta.x.b", "state.1.x"],
        "x2": ["beta.x2.a", "beta.x2.b"],
        "u": ["state.1.u"],
    }
    table = results.wald_test_terms().table
    for term, names in groups.items():
        b, cov = results.params[names], results.cov_params().loc[names, names]
        same(table.loc[term, ["statistic", "df_constraint"]], [b @ np.linalg.solve(cov, b), len(b)])
    extra = [("root", "transition.1.1 = 0"), ("loading", "design.1.1 = 0")]
    table = results.wald_test_terms(True, extra, ["x"]).table
    assert list(table["df_constraint"].items())[:3] == [("x", 3), ("x2", 2), ("x", 5)]
    same(table["pvalue"][3:], results.pvalues[["transition.1.1", "design.1.1"]])


def test_a_prediction_without_its_regressors_is_missing():
    y, x = pd.Series(Y).mask(X.index.isin([10, 58, 59])), X.copy()
    x.loc[10, "x"] = x.loc[59, "u"] = np.nan
    params = [0.7, 1, 1, 1, 2, 3]
    found, known = (
        LGSSM(y, 1, exog=table[["x"]], exog_state=table[["u"]]).smooth(params) for table in (x, X)
    )
    same(found.llf_obs, known.llf_obs)
    same(found.smoothed_state[:, :59], known.smoothed_state[:, :59])
    same(found.model.score(params), known.model.score(params))
    same(found.predict(), known.predict().mask(X.index.isin([10, 59])))
    with pytest.raises(ValueError, match="missing value in a future period"):
        known.forecast(1, exog=[[0.0, np.nan]])
    x.loc[20, "u"] = np.nan
    with pytest.raises(ValueError, match="exog_state has a missing value"):
        LGSSM(y, 1, exog_state=x[["u"]])


def test_names_stay_text_in_every_format():
    name = '<b>x</b>, "$a$" 5%'
    model = LGSSM(pd.Series(Y, name="=1+1"), 1, exog=X["x"].rename(name))
    summary = model.smooth([0.7, 1, 1, 1, 0]).summary()
    assert name in str(summary)
    for html in (summary.as_html(), summary._repr_html_(), summary.tables[1].as_html()):
        assert "&lt;b&gt;x" in html and "<b>" not in html and "$a$" not in html
    for latex in (summary.as_latex(), summary._repr_latex_()):
        assert r"\$a\$" in latex and r"5\%" in latex and "<b>" not in latex
    cells = {cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row}
    assert {f"beta.{name}", "'=1+1"} <= cells
