"""The likelihood and the score in continuous time, against the dense density and differences."""

import numpy as np
import pandas as pd
import pytest
from continuous_case import KEYS, dense_loglike, model_of, visits
from numpy.testing import assert_allclose
from scipy import integrate, linalg
from scipy.special import logsumexp

from mlgssm_stats import MLGSSM
from mlgssm_stats._model.discretisation import discretise

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

# Each drift's slowest root has a half-life of about 1.
DRIFTS = {
    "one state": [[-0.7]],
    "complex": [[-0.7, 3.0], [-2.0, -0.7]],
    "repeated": [[-0.7, 1.0], [0.0, -0.7]],
    "nearly repeated": [[0.0, 1.0], [-0.49 - 1e-13, -1.4]],
    "three times repeated": [[-0.7, 1.0, 0.0], [0.0, -0.7, 1.0], [0.0, 0.0, -0.7]],
    "stiff": [[-0.7, 0.5], [0.0, -4000.0]],
}
GAPS = [0.0, 1e-9, 1e-5, 0.01, 0.4, 1.0, 3.0, 60.0, 1e4]


def hard_panel(p):
    """Return shuffled visits with ties, extreme gaps, missing cells and a series of one visit."""
    rng = np.random.default_rng(0)
    times = [np.r_[i, i + rng.permutation(GAPS).cumsum()] for i in range(4)] + [np.array([2.5])]
    data = pd.DataFrame([(i, t) for i, some in enumerate(times) for t in some], columns=["id", "t"])
    variables = ["a", "b"][:p]
    data[[*variables, "x"]] = rng.normal(size=(len(data), p + 1))
    data.loc[[3, 14, 29], "a"] = np.nan
    if p > 1:
        data.loc[[0, 3, 15, 22], "b"] = np.nan
    return data.sample(frac=1, random_state=0), variables


def covariances(size, rng):
    root = np.eye(size) + 0.3 * rng.normal(size=(2, size, size))
    return root @ root.swapaxes(1, 2)


def check(drift, p, **options):
    (data, variables), rng = hard_panel(p), np.random.default_rng(1)
    given = {"weights": [0.6, 0.4], "obs_cov": covariances(p, rng) / 3}
    given["obs_coef"] = rng.normal(size=(2, p, 2))
    if drift is None:
        options["process"], given["state_cov"] = "brownian", covariances(p, rng)
    else:
        n = options["k_states"] = len(drift)
        given |= {
            "drift": np.array([drift, 1.5 * np.array(drift)]),
            "state_cov": covariances(n, rng),
        }
        given["design"] = rng.normal(size=(2, p, n))
    if "exog_re" in options:
        given["re_cov"] = covariances(2 * p, rng)
    if "series_scale" in options:
        given["scale_df"] = [5.0, 9.0]
    if "initialization" in options:
        given |= {"initial_mean": rng.normal(size=(2, n)), "initial_cov": covariances(n, rng)}
    model = MLGSSM(data, exog=["x"], trend="c", **KEYS, **options)
    params = model.pack(**given)

    def columns(rows):
        return np.column_stack([np.ones(len(rows)), rows["x"]])

    dense = dense_loglike(data, variables, model.unpack(params), columns, columns)
    expected = logsumexp(dense + np.log(given["weights"]), axis=1).sum()
    assert model.loglike(params) == pytest.approx(expected, abs=1e-8, rel=0)

    steps = np.diag(1e-5 * (np.abs(params) + 0.1))
    differences = [
        (model.loglike(params + h) - model.loglike(params - h)) / (2 * h.sum()) for h in steps
    ]
    assert_allclose(model.score(params), differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("name", [*DRIFTS, "brownian"])
def test_likelihood_and_score_with_ties_and_extreme_gaps(name, p):
    check(DRIFTS.get(name), p)


@pytest.mark.parametrize(
    "name, p", [("one state", 1), ("complex", 2), ("brownian", 1), ("brownian", 2)]
)
@pytest.mark.parametrize("options", [{"exog_re": ["x"]}, {"series_scale": "random"}], ids=str)
def test_likelihood_and_score_with_series_terms(name, p, options):
    check(DRIFTS.get(name), p, **options)


@pytest.mark.parametrize("name", ["one state", "complex"])
def test_likelihood_and_score_with_an_estimated_first_state(name):
    check(DRIFTS[name], 1, initialization="estimated")


@pytest.mark.parametrize("name", DRIFTS)
@pytest.mark.parametrize("gap", [1e-9, 1e-4, 2.0])
def test_every_entry_of_a_shock_keeps_its_digits_over_a_short_gap(name, gap):
    F = np.array(DRIFTS[name])
    S = np.diag(np.eye(len(F))[-1])  # so that the first state's variance is of a high order in gap

    def integrand(share):
        A = linalg.expm(F * gap * share)
        return gap * A @ S @ A.T

    found = discretise(F[None], S[None], np.array([gap]))
    expected = integrate.quad_vec(integrand, 0, 1, epsabs=0, epsrel=1e-13)[0]
    assert_allclose(found.cov[0, 0], expected, rtol=1e-9)
    assert_allclose(found.transition[0, 0], linalg.expm(F * gap), rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize(
    "options", [{}, {"series_effects": "fixed"}, {"initialization": "estimated"}], ids=str
)
def test_on_an_even_grid_one_state_is_the_discrete_model(options):
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.normal(size=(15, 30)), 2.5 * np.arange(15)).ewm(alpha=0.4).mean()
    wide = (wide + 0.3 * rng.normal(size=wide.shape)).mask(rng.random(wide.shape) < 0.1)
    options = {"initialization": "stationary", "trend": "c"} | options
    discrete = MLGSSM(wide, 1, 1, **options).fit()
    continuous = MLGSSM(wide, 1, 1, continuous_time=True, **options).fit()
    assert continuous.llf == pytest.approx(discrete.llf, abs=1e-6)
    assert continuous.df_model == discrete.df_model
    in_periods, in_time = (x.dynamics().loc[(0, "half_life.1")] for x in (discrete, continuous))
    assert_allclose(in_time[:2], 2.5 * in_periods[:2], rtol=1e-3)


@pytest.mark.parametrize("unit, origin", [(1e-4, 0.0), (3e7, 1.6e9)])
@pytest.mark.parametrize(
    "options",
    [{}, {"process": "brownian"}, pytest.param({"k_states": 2}, marks=pytest.mark.slow)],
    ids=str,
)
def test_estimates_do_not_depend_on_the_unit_or_the_origin_of_time(unit, origin, options):
    data = visits(80, 14)
    options = {"formula": "y ~ z", "trend": "t", "k_clusters": 1} | options
    first = model_of(data, **options).fit()
    second = model_of(data.assign(t=origin + unit * data["t"]), **options).fit()
    assert second.llf == pytest.approx(first.llf, abs=1e-6)
    assert second.df_model == first.df_model
    assert_allclose(second.tvalues.filter(like="beta"), first.tvalues.filter(like="beta"), 1e-3)
    assert second.params["beta.trend[0]"] * unit == pytest.approx(
        first.params["beta.trend[0]"], 1e-4
    )
    before, after = (x.dynamics().loc[(0, "half_life.1")] for x in (first, second))
    assert_allclose(after, unit * before, rtol=1e-2)


@pytest.mark.parametrize(
    "p, options, expected",
    [
        (1, {"k_states": 0}, 1),
        (1, {"k_states": 1}, 3),  # the rate, the variance and the noise
        (1, {"k_states": 2}, 5),  # a CARMA(2, 1) and the noise
        (1, {"k_states": 3}, 7),
        (2, {"k_states": 2}, 10),  # the drift, and two covariance matrices
        (2, {"k_states": 1}, 6),
        (2, {"process": "brownian"}, 6),
        (1, {"k_states": 1, "initialization": "estimated"}, 5),
    ],
)
def test_df_model_counts_the_identified_parameters(p, options, expected):
    data = visits(30).assign(w=lambda x: np.sin(x.index))[["id", "t", "y", "w"][: 2 + p]]
    assert MLGSSM(data, 1, **KEYS, **options).fit(n_starts=1, maxiter=1).df_model == expected


@pytest.mark.parametrize("continuous_time", [False, True])
@pytest.mark.parametrize("first_long", [0, 170, 333, 597])
def test_a_few_long_series_identify_what_many_short_ones_cannot(first_long, continuous_time):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 600)))
    wide.loc[2:, ~wide.columns.isin(range(first_long, first_long + 3))] = np.nan
    model = MLGSSM(wide, 1, 1, series_effects="random", continuous_time=continuous_time)
    assert model.fit(n_starts=1, maxiter=1).df_model == 4


@pytest.mark.parametrize("continuous_time", [False, True])
def test_two_visits_at_one_gap_cannot_identify_a_root_beside_noise(continuous_time):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(2, 300))).cumsum()
    results = MLGSSM(wide, 1, 1, initialization="stationary", continuous_time=continuous_time).fit()
    assert results.df_model == 2
    assert np.isnan(results.dynamics()["std_err"]).all()
    assert "unidentified_roots" in [found.name for found in results.diagnoses]


def test_a_state_needs_some_series_with_two_times():
    at_entry = visits(20).assign(t=lambda x: x.groupby("id")["t"].transform("min"))
    with pytest.raises(ValueError, match="No series has two different times"):
        model_of(at_entry).fit()
    assert model_of(at_entry, k_states=0, k_clusters=1).fit().df_model == 4
