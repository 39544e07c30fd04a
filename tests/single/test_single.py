"""Every public member of LGSSM, of what component() returns, and of their models."""

import copy
import io
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from members_case import (
    FUTURE,
    NOISY_AR,
    PAST,
    YEARS,
    Panel,
    Peer,
    dense,
    each_alone,
    effects_cov,
    equal,
    public,
    refuses,
    same,
    walk,
)
from reference import SEED
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

from mlgssm_stats import LGSSM

pytestmark = pytest.mark.filterwarnings("ignore")
FITTED = 2  # a series that is long enough for a fit of its own
NEW = slice(PAST, None)
TERMS = {"beta.const": "const", "beta.z": "z", "state.1.u": "u", "scale.g": "g"}


class Case:
    """Our results, and a peer's on the same series with the covariance that they should have."""

    def __init__(self, panel, ours, y, params, cov, exog):
        self.ours, self.model, self.y, self.exog = ours, ours.model, y.rename("y"), exog
        self.names = list(ours.params.index)
        self.params, self.cov = (
            params[self.names].to_numpy(),
            cov.loc[self.names, self.names].to_numpy(),
        )
        self.x, self.blank = panel.arrays, np.isnan(np.diag(self.cov))
        self.peer = self.on(self.y[:PAST])
        self.whole, self.padded = self.on(self.y), self.on(self.y[:PAST].reindex(YEARS))
        self.is_own = isinstance(self.model, LGSSM)
        self.is_volatile = not self.is_own and "scale.g" in self.names
        self.root = self.names.index("transition.1.1" if self.is_own else "ar.L1")
        self.free = np.array([name != "design.1.1" for name in self.names])
        self.future = {} if exog is None else {"exog": exog[NEW]}

    def on(self, y):
        cov = {"custom_cov_params": np.nan_to_num(self.cov), "custom_description": ""}
        cov["custom_cov_type"] = "oim"
        return Peer(y, self.x, self.names).smooth(self.params, cov_type="custom", cov_kwds=cov)

    def spare(self):
        """A copy, for a member that changes it."""
        return copy.deepcopy(self.ours)

    def blanked(self, values):
        return np.where(self.blank, np.nan, np.transpose(values)).T


def conf_int(c):
    limits = c.blanked(c.peer.conf_int(0.1))
    is_variance = [bool(re.fullmatch(r"\w*cov\.(\w+)\.\1", name)) for name in c.names]
    limits[is_variance] = limits[is_variance].clip(min=0)
    same(c.ours.conf_int(0.1), limits)


def component_of(panel):
    """Series 0 under cluster 1."""
    results, own, y = panel.results, panel.cluster(1), panel.y[0]
    suffixed = [name for name in results.params.index if name.endswith("[1]")]
    names = [name[:-3] for name in suffixed]
    params = results.params[suffixed].set_axis(names)
    cov = pd.DataFrame(results.cov_params().loc[suffixed, suffixed].to_numpy(), names, names)
    exog = panel.exog(slice(None))
    if "exog_re" in panel.kinds:
        # The series' effects under this cluster: what its data say beyond the rest of the model.
        mean, total, _ = dense(own, panel.arrays)
        Z, seen = np.column_stack([np.ones(len(y)), panel.x["r"]]), np.flatnonzero(y[:PAST].notna())
        scaled = np.linalg.solve(total[np.ix_(seen, seen)], (y - mean).iloc[seen])
        y = y - Z @ effects_cov(own) @ Z[seen].T @ scaled
        exog = exog.drop(columns="r") if exog.shape[1] > 1 else None
    if "component" in panel.options:
        y = y - own.get("beta.const", 0) - own.get("beta.z", 0) * panel.x["z"]
        exog = panel.x[["g"]] if "exog_scale" in panel.kinds else None
    return Case(panel, results.component(1, 0), y, params, cov, exog)


# The results


def attribute(name):
    return lambda c: same(getattr(c.ours, name), getattr(c.peer, name))


def call(name, *args, **kwargs):
    return lambda c: same(*(getattr(each, name)(*args, **kwargs) for each in (c.ours, c.peer)))


def with_final_state(name, regressor):
    """The last entry needs a future regressor, if the model has that one."""

    def check(c):
        expected = getattr(c.peer, name).copy()
        if regressor in c.names:
            expected[..., -1] = np.nan
        same(getattr(c.ours, name), expected)

    return check


def in_sample(name):
    """Without the shock that follows the last period."""
    return lambda c: same(getattr(c.ours, name)[..., :-1], getattr(c.peer, name)[..., :-1])


def criterion(name, penalty):
    return lambda c: same(getattr(c.ours, name), -2 * c.peer.llf + penalty(c.free.sum(), PAST))


def covariance(name):
    def check(c):
        """statsmodels' own, with the entries that can have no error held fixed."""
        found = np.asarray(getattr(c.ours, name))
        held = np.isnan(np.diag(found))
        assert not held[c.root] and (held | c.free).all()
        assert all("_cov" in name or "design" in name for name in np.array(c.names)[held])
        model = Peer(c.y[:PAST], c.x, c.names)
        with model.fix_params(pd.Series(c.params, c.names)[held].to_dict()):
            peer = model.smooth(c.params, includes_fixed=True, cov_type="none")
        same(found, getattr(peer, name), 1e-3)

    return check


def cov_params(c):
    same(c.ours.cov_params(), c.cov)
    assert list(c.ours.cov_params().index) == c.names
    unit, variance = np.eye(len(c.names)), c.cov[c.root, c.root]
    same(c.ours.cov_params(column=c.root, scale=3), 3 * variance)
    same(c.ours.cov_params(unit), c.cov)
    same(c.ours.cov_params(2 * unit[[c.root]], other=unit), 2 * c.cov[c.root])
    same(c.ours.cov_params(unit[c.root], cov_p=4 * unit), 4)


def hypotheses(c):
    unit, z = np.eye(len(c.names)), c.blanked(c.peer.params / c.peer.bse)
    same(c.ours.t_test(unit).tvalue, z)
    same(c.ours.wald_test(unit[c.root], scalar=True).statistic, z[c.root] ** 2)
    same(c.ours.f_test(unit[c.root]).fvalue, z[c.root] ** 2)
    if c.blank.any():
        refuses(lambda: c.ours.wald_test(unit), "without a standard error", ValueError)


def wald_test_terms(c):
    expected = {TERMS[name]: c.peer.pvalues[name] for name in TERMS if name in c.names}
    if not expected:
        return refuses(c.ours.wald_test_terms, "no regressors", ValueError)
    found = c.ours.wald_test_terms().table["pvalue"]
    equal(list(found.index), list(expected))
    same(found, list(expected.values()))


def use_t(c):
    assert c.ours.use_t is False
    results = c.spare()
    results.use_t = True
    t, test = stats.t(results.df_resid), results.t_test(np.eye(len(c.names))[c.root])
    assert test.distribution == "t" and "P>|t|" in str(results.summary())
    same([test.pvalue, results.pvalues.iloc[c.root]], [2 * t.sf(abs(test.tvalue.item()))] * 2)
    same(np.diff(results.conf_int().iloc[c.root]), 2 * t.isf(0.025) * test.sd)


def predictions(c):
    for options in ({}, {"dynamic": 4}, {"information_set": "smoothed"}):
        ours = c.ours.get_prediction(2, PAST + FUTURE - 1, **options, **c.future)
        peer = c.padded.get_prediction(2, **options)
        same(ours.summary_frame(), peer.summary_frame())
        equal(list(ours.predicted_mean.index), list(YEARS[2:]))
    same(c.ours.predict(), c.peer.predict())


def forecasts(c):
    peer = c.padded.get_prediction(PAST)
    same(c.ours.get_forecast(FUTURE, **c.future).summary_frame(), peer.summary_frame())
    same(c.ours.forecast(FUTURE, **c.future), peer.predicted_mean)
    if c.future:
        refuses(lambda: c.ours.forecast(FUTURE), "exog", ValueError)


def simulation(c, ours, peer):
    """With given shocks, and with drawn ones, whose size depends on the period."""
    periods = PAST + FUTURE
    same(ours(PAST, initial_state=[1.0], **SEED), peer(c.peer)(PAST, initial_state=[1.0], **SEED))
    if c.is_volatile:
        return refuses(lambda: ours(periods), "not extended or simulated")
    for anchor, steps in ((0, periods), (PAST, FUTURE)):
        options = {"anchor": anchor, "initial_state": [1.0], **SEED}
        same(ours(steps, **options, **c.future), peer(c.padded)(steps, **options))


def simulate(c):
    simulation(c, c.ours.simulate, lambda peer: peer.simulate)
    if c.is_volatile:
        return refuses(lambda: c.ours.simulate(1, anchor="end"), "not extended or simulated")
    np.random.seed(0)  # noqa: NPY002 - statsmodels 0.14 draws the first state from here
    found = c.ours.simulate(FUTURE, anchor="end", **SEED, **c.future)
    np.random.seed(0)  # noqa: NPY002
    same(found, c.padded.simulate(FUTURE, anchor=PAST, **SEED))


def impulse_responses(c):
    same(c.ours.impulse_responses(40), c.params[c.root] ** np.arange(41))
    for anchor in (3, PAST - 1) if c.is_own else (3,):
        found = c.ours.impulse_responses(1, orthogonalized=True, anchor=anchor, **c.future)
        same(found, c.padded.impulse_responses(1, orthogonalized=True, anchor=anchor))


def on_new_data(check):
    def checked(c):
        if c.is_volatile:
            return refuses(lambda: check(c), "Use append, apply or simulate of the mixture's")
        check(c)

    return checked


def keeps_the_estimates(c, results):
    same(results.cov_params(), c.cov)
    equal(results.df_model, c.ours.df_model)


@on_new_data
def append(c):
    for options in ({}, {"copy_initialization": True}):
        longer = c.ours.append(c.y[NEW], **c.future, **options)
        same(longer.llf_obs, c.whole.llf_obs)
        keeps_the_estimates(c, longer)


@on_new_data
def extend(c):
    rest = c.ours.extend(c.y[NEW], **c.future)
    same(rest.llf_obs, c.whole.llf_obs[NEW])
    keeps_the_estimates(c, rest)


@on_new_data
def apply(c):
    other = c.ours.apply(-c.y, c.exog)
    same(other.smoothed_state, c.on(-c.y).smoothed_state)
    keeps_the_estimates(c, other)


@on_new_data
def news(c):
    """A revision and a new period, and their impact on a period after those."""
    y = c.y[: PAST + 1] + (YEARS[: PAST + 1] == 2013)
    updated = c.ours.apply(y, None if c.exog is None else c.exog[: PAST + 1])
    future = {} if c.exog is None else {"exog": c.exog[PAST + 1 :]}
    for results in (updated, c.ours):
        results.model.loglike(0.5 * c.params)  # which must leave no trace
    found = updated.news(c.ours, start=PAST, end=PAST + FUTURE - 1, **future)
    before, after = (
        results.predict(PAST, information_set="smoothed")
        for results in (c.padded, c.on(y.reindex(YEARS)))
    )
    same(found.prev_impacted_forecasts, before)
    same(found.total_impacts[1:], (after - before)[1:])


def decomposition(c):
    c.model.loglike(0.5 * c.params)  # which must leave no trace
    found, expected = (each.get_smoothed_decomposition() for each in (c.ours, c.on(c.y[:PAST])))
    for ours, theirs in zip(found, expected, strict=True):
        same(ours, theirs)


def states(c):
    for name in ("filtered", "filtered_cov", "smoothed", "smoothed_cov"):
        same(getattr(c.ours.states, name), getattr(c.peer.states, name))
    same(c.ours.states.predicted, c.ours.predicted_state)


def summary(c):
    ours, theirs = (each.summary().tables for each in (c.ours, c.peer))
    equal(ours[1].data[1 + c.root], theirs[1].data[1 + c.root])
    equal(ours[2].data, theirs[2].data)


def plot_diagnostics(c):
    figure = c.ours.plot_diagnostics()
    errors = c.peer.standardized_forecasts_error[0]
    same(figure.axes[0].lines[0].get_ydata(), errors[np.isfinite(errors)])
    plt.close(figure)


def saving(c):
    file = io.BytesIO()
    c.ours.save(file)
    file.seek(0)
    loaded = c.ours.load(file)
    assert type(loaded) is type(c.ours) and type(loaded.model) is type(c.model)
    same(loaded.forecast(FUTURE, **c.future), c.padded.predict(PAST))
    same(loaded.model.loglike(0.9 * c.params), c.peer.model.loglike(0.9 * c.params))
    same(loaded.cov_params(np.eye(len(c.names))), c.cov)


def remove_data(c):
    results = c.spare()
    results.remove_data()
    assert results.model.endog is None and results.smoothed_state is None
    same(pickle.loads(pickle.dumps(results)).bse, np.sqrt(np.diag(c.cov)))


def df_resid(c):
    is_sarimax = not (c.is_own or c.is_volatile)
    equal(c.ours.df_resid, np.inf if is_sarimax else PAST - c.free.sum())


AS_IN_STATSMODELS = """filtered_state filtered_state_cov fittedvalues forecasts forecasts_error
    forecasts_error_cov forecasts_error_diffuse_cov k_diffuse_states llf llf_obs loglikelihood_burn
    mae mse nobs nobs_diffuse nobs_effective normalized_cov_params params resid scale sse
    predicted_diffuse_state_cov scaled_smoothed_estimator scaled_smoothed_estimator_cov
    smoothed_measurement_disturbance smoothed_measurement_disturbance_cov smoothed_state
    smoothed_state_autocov smoothed_state_cov smoothed_state_disturbance smoothing_error
    standardized_forecasts_error k_constant"""
COVARIANCES = "approx oim opg robust robust_approx robust_oim"
RESULTS = {
    **{name: attribute(name) for name in AS_IN_STATSMODELS.split()},
    **{f"cov_params_{name}": covariance(f"cov_params_{name}") for name in COVARIANCES.split()},
    **{
        name: lambda c, name=name: same(getattr(c.ours, name), c.blanked(getattr(c.peer, name)))
        for name in ("bse", "pvalues", "tvalues", "zvalues")
    },
    **{
        name: call(name, None)
        for name in ("test_heteroskedasticity", "test_normality", "test_serial_correlation")
    },
    "aic": criterion("aic", lambda k, n: 2 * k),
    "aicc": criterion("aicc", lambda k, n: 2 * k * n / (n - k - 1)),
    "bic": criterion("bic", lambda k, n: k * np.log(n)),
    "hqic": criterion("hqic", lambda k, n: 2 * k * np.log(np.log(n))),
    "info_criteria": lambda c: same(c.ours.info_criteria("bic"), c.ours.bic),
    "df_model": lambda c: equal(c.ours.df_model, c.free.sum()),
    "df_resid": df_resid,
    "predicted_state": with_final_state("predicted_state", "state.1.u"),
    "predicted_state_cov": with_final_state("predicted_state_cov", "scale.g"),
    "smoothed_state_disturbance_cov": in_sample("smoothed_state_disturbance_cov"),
    "states": states,
    "filter_results": lambda c: same(c.ours.filter_results.llf_obs, c.peer.llf_obs),
    "smoother_results": lambda c: same(c.ours.smoother_results.llf_obs, c.peer.llf_obs),
    "data": lambda c: same(c.ours.data.endog, c.y[:PAST]),
    "model": lambda c: same(c.ours.model.loglike(c.params), c.peer.llf),
    "param_names": lambda c: equal(c.ours.param_names, c.names),
    "fixed_params": lambda c: equal(c.ours.fixed_params, []),
    "cov_type": lambda c: equal(c.ours.cov_type, "oim"),
    "cov_kwds": lambda c: equal(list(c.ours.cov_kwds), ["description"]),
    "cov_params": cov_params,
    "cov_params_default": lambda c: same(c.ours.cov_params_default, c.cov),
    "conf_int": conf_int,
    **dict.fromkeys(["t_test", "wald_test", "f_test"], hypotheses),
    "wald_test_terms": wald_test_terms,
    "t_test_pairwise": lambda c: refuses(lambda: c.ours.t_test_pairwise("z"), "no formula"),
    "use_t": use_t,
    **dict.fromkeys(["predict", "get_prediction"], predictions),
    **dict.fromkeys(["forecast", "get_forecast"], forecasts),
    "simulate": simulate,
    "impulse_responses": impulse_responses,
    "append": append,
    "extend": extend,
    "apply": apply,
    "news": news,
    "get_smoothed_decomposition": decomposition,
    "summary": summary,
    "plot_diagnostics": plot_diagnostics,
    **dict.fromkeys(["save", "load"], saving),
    "remove_data": remove_data,
    "initialize": lambda c: refuses(lambda: c.ours.initialize(c.model, c.params), "model.smooth"),
    # Of a fit only
    "mle_retvals": lambda c: same(c.ours.mle_retvals["llf"][-1], c.peer.llf),
    "mle_settings": lambda c: equal(c.ours.mle_settings["optimizer"], "em"),
}


# The model


def of_params(name):
    return lambda c: same(*(getattr(m, name)(c.params) for m in (c.model, c.peer.model)), 1e-4)


def model_attribute(name):
    return lambda c: same(getattr(c.model, name), getattr(c.peer.model, name))


def setter(name, value):
    def check(c):
        model = c.spare().model
        getattr(model, f"set_{name}")(value)
        equal(getattr(model.ssm, name), value)

    return check


def first_state(name, *args):
    def check(c):
        model = c.spare().model
        if c.is_volatile:
            return refuses(lambda: getattr(model, name)(*args), "that of its component")
        getattr(model, name)(*args)
        peer = Peer(c.y[:PAST], c.x, c.names)
        peer.update(c.params)
        getattr(peer, name)(*args)
        same(model.loglike(c.params), peer.ssm.loglike())

    return check


def transforms(c):
    free = c.model.untransform_params(c.params)
    same(c.model.transform_params(free), c.params)
    expected = approx_fprime(free, c.model.transform_params, centered=True)
    same(c.model.transform_jacobian(free), expected, 1e-5)


def fit(c):
    """At its estimate the peer has the same likelihood, and no slope but at a variance of zero."""
    options = {"n_jobs": 1} if c.is_own else {"disp": 0, "method": "bfgs", "maxiter": 200}
    model, root = c.spare().model, c.names[c.root]
    with model.fix_params({root: 0.2}):
        start = np.delete(c.params, c.root)
        held = model.fit(start, **options)
    same(model.fit_constrained({root: 0.2}, start, **options).llf, held.llf)
    assert held.params[root] == 0.2 and held.df_model == c.free.sum() - 1
    same(held.llf, c.peer.model.loglike(held.params))
    slopes = c.peer.model.score(held.params) * held.params
    assert slopes[c.free].drop(root).abs().max() < 1e-2


@on_new_data
def clone(c):
    same(c.model.clone(c.y, exog=c.exog).loglike(c.params), c.whole.llf)


def update(c):
    model = c.spare().model
    model.update(0.9 * c.params)
    same(model.ssm.loglike(), c.peer.model.loglike(0.9 * c.params))


def simulation_smoother(c):
    draws = []
    for model in (c.spare().model, Peer(c.y[:PAST], c.x, c.names)):
        model.update(c.params)
        smoother, rng = model.simulation_smoother(), np.random.default_rng(0)
        shocks = rng.normal(size=(2, PAST))
        smoother.simulate(
            measurement_disturbance_variates=shocks[0],
            state_disturbance_variates=shocks[1],
            initial_state_variates=np.ones(1),
        )
        draws.append(smoother.simulated_state)
    same(*draws)


def regressors(c):
    if c.is_own and c.exog is not None:
        equal((c.model.exog_names, c.model.k_exog), (list(c.exog), c.exog.shape[1]))
        same(c.model.exog, c.exog[:PAST])
    else:
        assert c.model.exog is None and not c.model.exog_names


def initialize_statespace(c):
    model = c.spare().model
    if c.is_own:
        return refuses(model.initialize_statespace, "Build a new one")
    model.initialize_statespace()
    same(model.ssm.endog, c.y[:PAST])


def initialization(c):
    c.model.update(c.params)
    same(c.model.initialization(model=c.model.ssm)[2], c.peer.predicted_state_cov[..., 0])


def model_simulate(c):
    def ours(*args, **kwargs):
        return c.model.simulate(c.params, *args, **kwargs)

    simulation(c, ours, lambda peer: peer.simulate)


def start_params(c):
    assert np.isfinite(c.peer.model.loglike(c.model.start_params))


OF_PARAMS = """loglike loglikeobs score score_obs hessian observed_information_matrix
    opg_information_matrix handle_params"""
MODEL = {
    **{name: of_params(name) for name in OF_PARAMS.split()},
    **{
        name: model_attribute(name)
        for name in ("endog", "k_constant", "k_endog", "k_states", "nobs", "initial_variance")
    },
    **{name: model_attribute(name) for name in ("loglikelihood_burn", "tolerance")},
    **{
        f"set_{name}": setter(name, 1)
        for name in ("conserve_memory", "filter_method", "inversion_method", "smoother_output")
    },
    "set_stability_method": setter("stability_method", 0),
    "initialize_known": first_state("initialize_known", [2.0], [[3.0]]),
    "initialize_stationary": first_state("initialize_stationary"),
    "initialize_approximate_diffuse": first_state("initialize_approximate_diffuse", 100),
    "initialization": initialization,
    "initialize": lambda c: (c.model.initialize(), of_params("loglike")(c)),
    "initialize_statespace": initialize_statespace,
    **dict.fromkeys(["transform_params", "untransform_params", "transform_jacobian"], transforms),
    **dict.fromkeys(["fit", "fit_constrained", "fix_params"], fit),
    **dict.fromkeys(["exog", "exog_names", "k_exog"], regressors),
    **dict.fromkeys(["update", "ssm"], update),
    "filter": lambda c: same(c.model.filter(c.params).filtered_state, c.peer.filtered_state),
    "smooth": lambda c: same(c.model.smooth(c.params).smoothed_state, c.peer.smoothed_state),
    "predict": lambda c: same(c.model.predict(c.params, 3), c.peer.predict(3)),
    "simulate": model_simulate,
    "impulse_responses": lambda c: same(
        c.model.impulse_responses(c.params, 3), c.params[c.root] ** np.arange(4)
    ),
    "simulation_smoother": simulation_smoother,
    "clone": clone,
    "start_params": start_params,
    "data": lambda c: same(c.model.data.endog, c.y[:PAST]),
    "prepare_data": lambda c: same(c.model.prepare_data()[0], c.y[:PAST]),
    "endog_names": lambda c: equal(c.model.endog_names, "y"),
    "param_names": lambda c: equal(c.model.param_names, c.names),
    "state_names": lambda c: equal(c.model.state_names, ["state.0"]),
    "k_trend": lambda c: equal(c.model.k_trend, "beta.const" in c.names),
    "trend_offset": lambda c: equal(c.model.trend_offset, 1),
    "information": lambda c: refuses(lambda: c.model.information(c.params), "Use hessian"),
    "from_formula": lambda c: refuses(lambda: c.model.from_formula("y ~ 1", None), "MLGSSM.from"),
}


def as_in(original, ours, known):
    """Checks of what a component's class adds, against that class untouched."""

    def check(name):
        found, expected = (getattr(each, name, "raises") for each in (ours, original))
        if callable(expected):
            found, expected = found(), expected()
        equal(repr(found), repr(expected))

    return {name: lambda c, name=name: check(name) for name in public(original) - set(known)}


@pytest.mark.parametrize(
    "kinds", each_alone(["trend", "exog", "exog_state", "exog_scale", "exog_re"])
)
def test_every_member_of_a_cluster_of_free_matrices(kinds):
    case = component_of(Panel(kinds))
    walk(case.ours, RESULTS, case)
    walk(case.model, MODEL, case)


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [(), ("trend", "exog", "exog_state", "exog_scale")], ids=len)
def test_every_member_of_a_fitted_lgssm(kinds):
    panel = Panel(kinds)
    y = panel.y[FITTED].rename("y")
    options = {"trend": "c" if kinds else "n", "initialization": "stationary"}
    ours = LGSSM(y[:PAST], 1, **options, **panel.regressors(slice(PAST))).fit(n_starts=1, n_jobs=1)
    case = Case(panel, ours, y, ours.params, ours.cov_params(), panel.exog(slice(None)))
    inside = np.ix_(~case.blank, ~case.blank)
    information = -PAST * case.peer.model.hessian(case.params)[inside]
    same(case.cov[inside], np.linalg.inv(information), 1e-2)
    walk(ours, RESULTS, case)


@pytest.mark.parametrize("kinds", each_alone(["trend", "exog", "exog_re"]))
@pytest.mark.slow
def test_every_member_of_a_users_component(kinds):
    case = component_of(Panel(kinds, NOISY_AR))
    original = NOISY_AR(case.model.data.orig_endog, use_exact_diffuse=True).smooth(case.params)
    assert isinstance(case.ours, type(original)) and isinstance(case.model, type(original.model))
    walk(case.ours, RESULTS | as_in(original, case.ours, RESULTS), case)
    walk(case.model, MODEL | as_in(original.model, case.spare().model, MODEL), case)


@pytest.mark.parametrize("kinds", [("exog_scale",), ("trend", "exog", "exog_scale")], ids=len)
@pytest.mark.slow
def test_every_member_of_a_component_whose_variances_move(kinds):
    case = component_of(Panel(kinds, NOISY_AR))
    walk(case.ours, RESULTS, case)
    walk(case.model, MODEL, case)
