"""Every public member of MLGSSM and of its results, against densities written out in full."""

import copy
import io
from functools import cached_property

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from members_case import (
    FUTURE,
    KINDS,
    PAST,
    SERIES,
    YEARS,
    Panel,
    dense,
    each_alone,
    effects_cov,
    equal,
    refuses,
    same,
    walk,
)
from scipy import special, stats

from mlgssm_stats import MLGSSM, MLGSSMResults

pytestmark = pytest.mark.filterwarnings("ignore")
OLD, NEW = slice(PAST), slice(PAST, None)
ROOTS = ["transition.1.1[0]", "transition.1.1[1]"]
EQUAL_ROOTS = " = ".join(ROOTS)
CELLS = PAST * SERIES - 1
Z = stats.norm.isf(0.025)


class Case(Panel):
    def __init__(self, kinds):
        super().__init__(kinds)
        self.ours, self.params = self.results, self.results.params
        self.own = [self.cluster(k) for k in (0, 1)]
        self.steps = [self.given(t) for t in range(PAST + 1)]
        self.posteriors = special.softmax([step[0] for step in self.steps], axis=-1)
        self.posterior, self.llf = self.posteriors[-1], self.loglike(self.params)
        self.labels, self.past = self.posterior.argmax(axis=1), self.y[OLD].to_numpy()
        self.future = self.exog(NEW)
        # The directions in which the parameters are free.
        unit = pd.DataFrame(np.eye(len(self.params)), self.params.index, self.params.index)
        if "weight[0]" in unit:
            unit["weight[0]"] -= unit.pop("weight[1]")
        self.free = unit.drop(columns=["design.1.1[0]", "design.1.1[1]"]).to_numpy()
        self.df_model = self.free.shape[1]

    def loglikeobs(self, params, periods=PAST):
        return special.logsumexp(self.given(periods, params)[0], axis=1)

    def loglike(self, params, periods=PAST):
        return self.loglikeobs(params, periods).sum()

    def slopes(self, function, at=None):
        at = self.params.to_numpy() if at is None else at
        steps = 1e-5 * self.free.T
        return np.array([function(at + step) - function(at - step) for step in steps]).T / 2e-5

    @cached_property
    def information(self):
        """By differences of the score, which its own check compares with the densities."""
        return -self.free.T @ self.slopes(self.model.score)

    def spread(self, matrix):
        cov = self.free @ matrix @ self.free.T
        blank = np.diag(cov) == 0
        names = self.params.index
        return pd.DataFrame(np.where(blank | blank[:, None], np.nan, cov), names, names)

    @cached_property
    def cov(self):
        return self.spread(np.linalg.inv(self.information))

    @cached_property
    def bse(self):
        return np.sqrt(np.diag(self.cov))

    @property
    def largest_root(self):
        return 1 if self.options.get("initialization") == "stationary" else np.inf

    def within_range(self, values):
        names = self.params.index.str
        most = np.where(names.startswith("transition"), self.largest_root, np.inf)
        least = np.where(names.match(r"weight|\w+_cov\.(\d)\.\1"), 0, -most)
        return np.clip(values, least, np.where(names.startswith("weight"), 1, most))

    def delta(self, function):
        """A function of the parameters, with its errors and limits."""
        value, slopes = function(self.params.to_numpy()), self.slopes(function)
        error = np.sqrt(np.diag(slopes @ np.linalg.solve(self.information, slopes.T)))
        return np.column_stack([value, error, value - Z * error, value + Z * error])

    def by_cluster(self, function):
        return self.delta(lambda p: np.hstack([function(self.cluster(k, p)) for k in (0, 1)]))

    def mixed(self, t, what=1):
        """(periods, series) means given the first t periods."""
        return np.einsum("sk,skt->ts", self.posteriors[t], self.steps[t][what])

    def mixed_sd(self, t):
        _, means, variances, _ = self.steps[t]
        square = np.einsum("sk,skt->ts", self.posteriors[t], variances + means**2)
        return np.sqrt(np.maximum(square - self.mixed(t) ** 2, 0))

    @cached_property
    def fitted(self):
        return np.array([self.mixed(t)[t] for t in range(PAST)])

    @cached_property
    def errors(self):
        """(periods, series, clusters) standardised one-step errors."""
        moments = [(step[1][..., t], step[2][..., t]) for t, step in enumerate(self.steps[:-1])]
        means, variances = np.swapaxes(moments, 0, 1)
        return (self.past[..., None] - means) / np.sqrt(variances)

    def average(self, values):
        """By cluster, over periods and series, by the posterior."""
        weights = self.posterior * np.isfinite(values)
        return np.nansum(weights * values, axis=(0, 1)) / weights.sum(axis=(0, 1))

    @cached_property
    def z_of_roots(self):
        variance = np.array([1, -1]) @ self.cov.loc[ROOTS, ROOTS] @ np.array([1, -1])
        return -np.diff(self.params[ROOTS])[0] / np.sqrt(variance)


def close(found, expected):
    """For what rests on differences."""
    same(found, expected, 1e-3)


# The model


def score(c):
    beside = c.params.to_numpy() + 0.01 * c.free.sum(axis=1)
    close(c.model.score(beside) @ c.free, c.slopes(c.loglike, beside))


def hessian(c):
    direction, at = c.free @ np.linspace(0.5, 1, c.df_model), c.params.to_numpy()
    curvature = c.loglike(at + 1e-4 * direction) + c.loglike(at - 1e-4 * direction) - 2 * c.llf
    found = c.model.hessian(at)
    close(direction @ found @ direction, curvature / 1e-8)
    close(c.free.T @ found @ c.free, -c.information)
    same(c.model.information(at), -found)


def fit(c):
    assert np.abs(c.slopes(c.loglike)).max() < 1e-2
    assert np.linalg.eigvalsh(c.information)[0] > 0


def fit_constrained(c):
    value = c.params[ROOTS[0]] * 0.9
    held = c.model.fit_constrained({ROOTS[0]: value}, c.params, n_jobs=1)
    assert held.params[ROOTS[0]] == value and held.df_model == c.df_model - 1
    moves = c.free[c.params.index.get_loc(ROOTS[0])] == 0
    assert np.abs(c.slopes(c.loglike, held.params.to_numpy())[moves]).max() < 1e-2


def from_formula(c):
    long = c.y[OLD].rename_axis(index="t", columns="i").melt(ignore_index=False, value_name="y")
    long = long.join(c.x).join(c.w, on="i").reset_index(names="t")
    texts = {"state": "u", "scale": "g", "re": "r", "membership": "w"}
    formulas = {
        f"{kind}_formula": text for kind, text in texts.items() if f"exog_{kind}" in c.kinds
    }
    formula = "y ~ 0 + z" if "exog" in c.kinds else "y ~ 0"
    model = MLGSSM.from_formula(formula, long, groups="i", time="t", **formulas, **c.options)
    same(model.loglike(c.params.to_numpy()), c.llf)


def packing(c):
    matrices = c.model.unpack(c.params)
    same(matrices.obs_cov, [own["obs_cov.1.1"] for own in c.own])
    same(c.ours.matrices.transition, c.params[ROOTS])
    names = [name for name in dir(matrices) if isinstance(getattr(matrices, name), np.ndarray)]
    same(c.model.pack(**{name: getattr(matrices, name) for name in names}), c.params)


def select_order(c):
    best = c.model.select_order(2, n_starts=1, maxiter=3, n_jobs=1).best
    same(best.bic, -2 * c.loglike(best.params) + c.df_model * np.log(CELLS))


def without_outliers(c):
    assert c.model.outliers is None
    y = c.y[OLD].copy()
    y.loc[2008, 3] = 100
    model = MLGSSM(y, 2, **c.options, **c.regressors(OLD)).without_outliers(6)
    equal(list(model.outliers.index), [(3, 2008)])
    equal(model.nobs, CELLS - 1)


def with_options(c):
    alone = c.model.with_options(k_clusters=1)
    equal((alone.k_clusters, alone.nobs), (1, CELLS))
    same(alone.with_options(k_clusters=2).loglike(c.params), c.llf)


def conf_int(c):
    close(c.ours.conf_int().T, c.within_range([c.params - Z * c.bse, c.params + Z * c.bse]))
    lower, upper = c.ours.conf_int(method="profile", params=ROOTS[0]).iloc[0]
    held = c.model.fit_constrained({ROOTS[0]: upper}, c.params, n_jobs=1)
    assert lower < c.params[ROOTS[0]] and 2 * (c.llf - held.llf) == pytest.approx(Z**2, abs=0.05)


def diagnoses(c):
    notes = " ".join(c.ours.summary().extra_txt.split())
    for number, diagnosis in enumerate(c.ours.diagnoses, start=1):
        assert f"[{number}] {diagnosis.message}" in notes
    equal(notes.count("Standard errors come from"), 1)


def sizes(thing):
    equal((thing.k_clusters, thing.k_states, thing.n_series, thing.nobs), (2, 1, SERIES, CELLS))


MODEL = {
    **dict.fromkeys(["k_clusters", "k_states", "n_series", "nobs"], lambda c: sizes(c.model)),
    "k_endog": lambda c: equal(c.model.k_endog, 1),
    "endog": lambda c: same(c.model.endog, c.past.T.ravel()),
    "data": lambda c: same(c.model.data.endog, c.past.T.ravel()),
    "endog_names": lambda c: equal(c.model.endog_names, "y"),
    # statsmodels' tools label parameters by exog_names, and look for a constant in exog.
    "exog": lambda c: equal(c.model.exog, None),
    "k_constant": lambda c: equal(c.model.k_constant, 0),
    "exog_names": lambda c: equal(c.model.exog_names, list(c.params.index)),
    "param_names": lambda c: equal(c.model.param_names, list(c.params.index)),
    "initialize": lambda c: (c.model.initialize(), same(c.model.loglike(c.params), c.llf)),
    "loglike": lambda c: same(c.model.loglike(c.params), c.llf),
    "score": score,
    **dict.fromkeys(["hessian", "information"], hessian),
    "fit": fit,
    "fit_constrained": fit_constrained,
    "from_formula": from_formula,
    "with_options": with_options,
    **dict.fromkeys(["pack", "unpack"], packing),
    "predict": lambda c: same(c.model.predict(c.params), c.fitted),
    "smooth": lambda c: same(c.model.smooth(c.params).posterior, c.posterior),
    "select_order": select_order,
    **dict.fromkeys(["without_outliers", "outliers"], without_outliers),
}


# The results


def criterion(name, penalty):
    return lambda c: same(getattr(c.ours, name), -2 * c.llf + penalty * c.df_model)


def entropy(c):
    total = special.entr(c.posterior).sum()
    same(c.ours.entropy, 1 - total / (SERIES * np.log(2)))
    same(c.ours.icl, c.ours.bic + 2 * total)


def cov_params(c):
    close(c.ours.cov_params(), c.cov)
    close(c.ours.cov_params(column=ROOTS, scale=3), 3 * c.cov.loc[ROOTS, ROOTS])
    close(c.ours.cov_params(ROOTS[0], other=ROOTS), c.cov.loc[ROOTS[0], ROOTS])
    same(c.ours.cov_params(EQUAL_ROOTS, cov_p=np.eye(len(c.params))), 2)
    refuses(lambda: c.ours.cov_params(other=ROOTS), "needs r_matrix", ValueError)


def hypotheses(c):
    z, df = c.z_of_roots, CELLS - c.df_model
    close(c.ours.t_test(EQUAL_ROOTS).tvalue, z)
    close(c.ours.wald_test(EQUAL_ROOTS).statistic, z**2)
    close(c.ours.test_equal_dynamics().statistic, z**2)
    test = c.ours.f_test(EQUAL_ROOTS)
    close([test.fvalue, test.df_denom], [z**2, df])
    given = c.ours.wald_test(ROOTS[0], invcov=[[4.0]], df_constraints=2)
    statistic = 4 * c.params[ROOTS[0]] ** 2
    same([given.statistic, given.pvalue], [statistic, stats.chi2.sf(statistic, 2)])


def use_t(c):
    assert c.ours.use_t is False
    results, t = copy.copy(c.ours), stats.t(CELLS - c.df_model)
    results.use_t = True
    z, margin = c.ours.tvalues, t.isf(0.025) * c.ours.bse
    same(results.pvalues, 2 * t.sf(np.abs(z)), 1e-10)
    upper = c.within_range(c.params + margin)
    same(results.conf_int()[1], upper)
    same(results.t_test(ROOTS[0]).conf_int()[0, 1], (c.params + margin)[ROOTS[0]])
    assert results.t_test(ROOTS[0], use_t=False).distribution == "norm"
    assert results.wald_test(ROOTS).distribution == "F"
    same(results.dynamics().loc[(0, "ar.L1"), "ci_upper"], upper[ROOTS[0]])
    header, *rows = results.summary().tables[2].data
    row = next(row for row in rows if row[0] == "ar.L1")
    assert header[3:5] == ["t", "P>|t|"]
    same(float(row[-1]), upper[ROOTS[0]], 1e-4)
    assert reloaded(results).use_t and results.get_robustcov_results("opg").use_t
    assert results.apply(c.y[OLD], **c.regressors(OLD)).use_t


def get_robustcov_results(c):
    scores, inverse = c.slopes(c.loglikeobs), np.linalg.inv(c.information)
    expected = c.spread(inverse @ scores.T @ scores @ inverse).loc[ROOTS, ROOTS]
    found = c.ours.get_robustcov_results("robust").cov_params(column=ROOTS)
    close(found, expected)


def innovations_form(own):
    """The variance of the innovation, and the MA coefficient, of an AR(1) with noise."""
    a, q, r = own[["transition.1.1", "state_cov.1.1", "obs_cov.1.1"]]
    total = q + r * (1 + a**2)
    variance = (total + np.sqrt(total**2 - 4 * (a * r) ** 2)) / 2
    return variance, -a * r / variance


def dynamics(c):
    def quantities(own):
        return [abs(own["transition.1.1"]), *innovations_form(own)]

    rows = [(k, name) for k in (0, 1) for name in ("modulus.1", "sigma2", "ma.L1")]
    expected = c.by_cluster(quantities)
    least, most = np.tile([[0, 0, -1], [c.largest_root, np.inf, 1]], 2)[..., None]
    expected[:, 2:] = expected[:, 2:].clip(least, most)
    close(c.ours.dynamics().loc[rows], expected)


def impulse_responses(c):
    def responses(own):
        root = own["transition.1.1"]
        return np.append(1, (root + innovations_form(own)[1]) * root ** np.arange(2))

    close(c.ours.impulse_responses(2), c.by_cluster(responses))


def multipliers(c):
    def effects(own):
        within = [own["beta.z"]] * 3 if "beta.z" in own else []
        lasting = own["state.1.u"] * np.cumsum(own["transition.1.1"] ** np.arange(3))
        return np.append(within, lasting if "exog_state" in c.kinds else [])

    if not {"exog", "exog_state"} & set(c.kinds):
        return refuses(c.ours.multipliers, "regressors", ValueError)
    expected = c.by_cluster(lambda own: effects(pd.Series({"state.1.u": 0} | dict(own))))
    close(c.ours.multipliers(2, cumulative=True), expected)


def get_margeff(c):
    def effects(params):
        slope = c.cluster(1, params)["membership.w"] * c.prior(params).prod(axis=1).mean()
        return np.array([-slope, slope])

    if "exog_membership" not in c.kinds:
        return refuses(c.ours.get_margeff, "membership", ValueError)
    close(c.ours.get_margeff(), c.delta(effects))


def series_effects(c):
    if "exog_re" not in c.kinds:
        return equal(c.ours.series_effects, None)
    Z, expected = np.column_stack([np.ones(PAST), c.x["r"][OLD]]), 0
    for k, own in enumerate(c.own):
        mean, cov, _ = dense(own, c.arrays)
        scaled = np.linalg.solve(cov[OLD, OLD], c.past[:, 1:] - mean[OLD, None])
        expected += c.posterior[1:, k] * (effects_cov(own) @ Z.T @ scaled)
    same(c.ours.series_effects[1:], expected.T)


def describe(c):
    y = pd.DataFrame(c.past)
    for name, feature in (("level", y.mean()), ("volatility", y.diff().std())):
        same(c.ours.describe().loc[name, [0, 1]], feature.groupby(c.labels).median())


def forecasts(c):
    found = c.ours.get_forecast(FUTURE, c.future)
    same([found.predicted_mean, found.se_mean], [c.mixed(PAST)[NEW], c.mixed_sd(PAST)[NEW]])
    same(c.ours.forecast(FUTURE, c.future, cluster=1), c.steps[PAST][1][:, 1, NEW].T)


def predictions(c):
    same(c.ours.get_prediction().se_mean, [c.mixed_sd(t)[t] for t in range(PAST)])
    same(c.ours.predict(2010, 2018, dynamic=True, exog=c.future), c.mixed(10)[10:])


def simulate(c):
    draws = c.ours.simulate(FUTURE, anchor="end", repetitions=2000, exog=c.future, rng=0)
    z = (draws - c.mixed(PAST)[NEW].T.reshape(-1, 1)) / c.mixed_sd(PAST)[NEW].T.reshape(-1, 1)
    assert z.mean(axis=1).abs().max() < 0.1 and (z.std(axis=1) - 1).abs().max() < 0.1


def new_data(c):
    longer = c.ours.append(c.y[NEW], **c.regressors(NEW, membership=False))
    other = c.ours.apply(c.y, **c.regressors(slice(None)))
    same([longer.llf, other.llf], [c.loglike(c.params, len(YEARS))] * 2)


def outliers(c):
    gap = copy.copy(c)
    gap.y = c.y.copy()
    gap.y.iloc[10, 0] = 40
    found = c.ours.apply(gap.y[OLD], **c.regressors(OLD)).outliers()
    gap.y.iloc[10, 0] = np.nan
    joint, means, *_ = gap.given(PAST)
    equal(list(found.index), [(0, 2010)])
    same(found["expected"], special.softmax(joint[0]) @ means[0, :, 10])


def normality(c):
    centred = c.errors - c.average(c.errors)
    moments = [c.average(centred**n) / c.average(centred**2) ** (n / 2) for n in (3, 4)]
    same(c.ours.test_normality()[["skew", "kurtosis"]].T, moments)


def heteroskedasticity(c):
    ratio = c.average(c.errors[-5:] ** 2) / c.average(c.errors[:5] ** 2)
    same(c.ours.test_heteroskedasticity()["statistic"], ratio)


def serial_correlation(c):
    products = c.errors[1:] * c.errors[:-1]
    weights = c.posterior * np.isfinite(products)
    pairs = weights.sum(axis=(0, 1)) ** 2 / (weights**2).sum(axis=(0, 1))
    expected = pairs * (c.average(products) / c.average(c.errors**2)) ** 2
    same(c.ours.test_serial_correlation(df_adjust=False, lags=1)["statistic"], expected)


def cross_dependence(c):
    """Pesaran's statistic by pairs, which differs a little where a series has a gap."""
    errors = pd.DataFrame((c.errors * c.posterior).sum(axis=2))
    correlations = errors.corr().to_numpy()[np.triu_indices(SERIES, 1)]
    expected = np.sqrt(PAST * len(correlations)) * correlations.mean()
    assert c.ours.test_cross_dependence().statistic == pytest.approx(expected, abs=0.1)


def bootstrap(c):
    """Its coverage is measured by simulation elsewhere."""
    draws = c.ours.bootstrap(3, n_jobs=1)
    same(draws.bse[ROOTS], draws.params[ROOTS].std())
    assert (np.abs(draws.params[ROOTS] - c.params[ROOTS]) < 0.7).all(axis=None)


def clusters(c):
    options = c.regressors(OLD, membership=False)
    one = MLGSSM(c.y[OLD], 1, **c.options, **options).fit(n_starts=2, n_jobs=1)
    close(c.ours.test_clusters(1, n_jobs=1).statistic, 2 * (c.llf - one.llf))


def summary(c):
    tables = c.ours.summary().tables
    assert f"{c.llf:.3f}" in str(tables[0])
    row = next(row for row in tables[2].data if row[0] == "ar.L1")
    close(row[1:3], [c.params[ROOTS[0]], np.sqrt(c.cov.loc[ROOTS[0], ROOTS[0]])])


def drawn(figure, label=None, panel=0):
    plt.close(figure)
    lines = figure.axes[panel].lines
    return next(line for line in lines if label in (None, line.get_label())).get_xydata().T


def plot_posterior(c):
    figure = c.ours.plot_posterior()
    plt.close(figure)
    same(np.sort(figure.axes[0].patches[0].get_data().values), np.sort(c.posterior[:, 0]))


def plot_spectra(c):
    cycles, density = drawn(c.ours.plot_spectra())
    a, q, r = c.own[0][["transition.1.1", "state_cov.1.1", "obs_cov.1.1"]]
    expected = r + q / np.abs(1 - a * np.exp(2j * np.pi * cycles)) ** 2
    same(density / density[0], expected / expected[0])


def plot_diagnostics(c):
    weights = c.posterior[:, 0] * np.isfinite(c.past)
    expected = np.nansum(weights * c.errors[..., 0], axis=1) / weights.sum(axis=1)
    same(drawn(c.ours.plot_diagnostics(cluster=0))[1], expected)


def mean_of(own, c):
    return dense(own, c.arrays)[0][OLD]


def reloaded(results):
    file = io.BytesIO()
    results.save(file)
    file.seek(0)
    return MLGSSMResults.load(file)


def remove_data(c):
    results = copy.copy(c.ours)
    results.remove_data()
    assert results.model.endog is None
    same(results.forecast(FUTURE, c.future), c.mixed(PAST)[NEW])


def component(c):
    """It has a walk of its own."""
    own = c.ours.component(1, 2)
    same(own.params["transition.1.1"], c.params[ROOTS[1]])
    if "exog_re" not in c.kinds:
        same(own.llf, c.steps[PAST][0][2, 1] - np.log(c.prior()[2, 1]))


RESULTS = {
    **dict.fromkeys(["k_clusters", "k_states", "n_series", "nobs"], lambda c: sizes(c.ours)),
    "model": lambda c: equal(c.ours.model, c.model),
    "params": fit,
    "matrices": packing,
    "llf": lambda c: same(c.ours.llf, c.llf),
    "mle_retvals": lambda c: same(c.ours.mle_retvals["llf"][-1], c.llf),
    "mle_settings": lambda c: equal(c.ours.mle_settings["optimizer"], "em"),
    "starts": lambda c: same(c.ours.starts["llf"], c.llf),
    "df_model": lambda c: equal(c.ours.df_model, c.df_model),
    "df_resid": lambda c: equal(c.ours.df_resid, CELLS - c.df_model),
    "aic": criterion("aic", 2),
    "bic": criterion("bic", np.log(CELLS)),
    "bic_series": criterion("bic_series", np.log(SERIES)),
    "hqic": criterion("hqic", 2 * np.log(np.log(CELLS))),
    **dict.fromkeys(["entropy", "icl"], entropy),
    "weights": lambda c: same(c.ours.weights, c.prior().mean(axis=0)),
    "posterior": lambda c: same(c.ours.posterior, c.posterior),
    "labels": lambda c: same(c.ours.labels, c.labels),
    "filtered_posterior": lambda c: same(
        c.ours.filtered_posterior, np.vstack(c.posteriors[1:].swapaxes(0, 1))
    ),
    "classification_table": lambda c: same(
        c.ours.classification_table(), pd.DataFrame(c.posterior).groupby(c.labels).mean()
    ),
    "time_effects": lambda c: equal(c.ours.time_effects, None),
    "seasonal": lambda c: equal(c.ours.seasonal, None),
    "delta_method": lambda c: close(
        c.ours.delta_method(lambda p: p[ROOTS] / (1 - p[ROOTS[0]])),
        c.delta(
            lambda p: (
                pd.Series(p, c.params.index)[ROOTS].to_numpy()
                / (1 - pd.Series(p, c.params.index)[ROOTS[0]])
            )
        ),
    ),
    "series_scale": lambda c: equal(c.ours.series_scale, None),
    "series_effects": series_effects,
    "describe": describe,
    "component": component,
    # As in statsmodels' state-space results, the covariance comes whole and not as a product.
    "normalized_cov_params": lambda c: equal(c.ours.normalized_cov_params, None),
    "scale": lambda c: equal(c.ours.scale, 1),
    "k_constant": lambda c: equal(c.ours.k_constant, 0),
    "cov_type": lambda c: equal(c.ours.cov_type, "oim"),
    "cov_kwds": lambda c: equal(c.ours.cov_kwds, {}),
    "cov_params": cov_params,
    "bse": lambda c: close(c.ours.bse, c.bse),
    "tvalues": lambda c: close(c.ours.tvalues, c.params / c.bse),
    "pvalues": lambda c: close(c.ours.pvalues, 2 * stats.norm.sf(np.abs(c.params / c.bse))),
    "conf_int": conf_int,
    "diagnoses": diagnoses,
    "get_robustcov_results": get_robustcov_results,
    **dict.fromkeys(["t_test", "wald_test", "f_test", "test_equal_dynamics"], hypotheses),
    "use_t": use_t,
    "wald_test_terms": lambda c: refuses(c.ours.wald_test_terms, "Name them in wald_test"),
    "t_test_pairwise": lambda c: refuses(c.ours.t_test_pairwise, "Name them in t_test"),
    "initialize": lambda c: refuses(lambda: c.ours.initialize(c.model, c.params), "model.smooth"),
    "dynamics": dynamics,
    "impulse_responses": impulse_responses,
    "multipliers": multipliers,
    "get_margeff": get_margeff,
    "mean_paths": lambda c: close(c.ours.mean_paths(), c.by_cluster(lambda own: mean_of(own, c))),
    "fittedvalues": lambda c: same(c.ours.fittedvalues, c.fitted),
    "resid": lambda c: same(c.ours.resid, c.past - c.fitted),
    "smoothedvalues": lambda c: same(c.ours.smoothedvalues, c.mixed(PAST, what=3)[OLD]),
    "impute": lambda c: same(c.ours.impute(), c.mixed(PAST)[OLD]),
    **dict.fromkeys(["forecast", "get_forecast"], forecasts),
    **dict.fromkeys(["predict", "get_prediction"], predictions),
    "simulate": simulate,
    **dict.fromkeys(["append", "apply"], new_data),
    "outliers": outliers,
    "test_normality": normality,
    "test_heteroskedasticity": heteroskedasticity,
    "test_serial_correlation": serial_correlation,
    "test_cross_dependence": cross_dependence,
    "bootstrap": bootstrap,
    "test_clusters": clusters,
    "summary": summary,
    "plot_clusters": lambda c: same(
        drawn(c.ours.plot_clusters(), "model mean")[1], mean_of(c.own[0], c)
    ),
    "plot_means": lambda c: same(drawn(c.ours.plot_means())[1], mean_of(c.own[0], c)),
    "plot_forecast": lambda c: same(
        drawn(c.ours.plot_forecast(2, FUTURE, exog=c.future), "forecast")[1], c.mixed(PAST)[NEW, 2]
    ),
    "plot_convergence": lambda c: same(
        drawn(c.ours.plot_convergence())[1], c.llf - c.ours.mle_retvals["llf"]
    ),
    "plot_posterior": plot_posterior,
    "plot_spectra": plot_spectra,
    "plot_diagnostics": plot_diagnostics,
    **dict.fromkeys(["save", "load"], lambda c: same(reloaded(c.ours).fittedvalues, c.fitted)),
    "remove_data": remove_data,
}


@pytest.mark.parametrize("kinds", each_alone(KINDS))
@pytest.mark.slow
def test_every_member_of_the_mixture_and_its_results(kinds):
    case = Case(kinds)
    walk(case.model, MODEL, case)
    walk(case.ours, RESULTS, case)
