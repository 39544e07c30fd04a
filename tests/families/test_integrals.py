"""The families' likelihoods and scores, against brute-force integration and differences."""

import numpy as np
import pytest
from family_case import FAMILIES, Posterior, brute_force, differences, model_of, panel
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")

ONE_STATE = {"transition": [[[0.8]], [[-0.4]]], "state_cov": [[[0.3]], [[0.6]]]}
ONE_STATE |= {"design": [[[1.0]], [[0.7]]]}
TWO_STATES = {
    "transition": [[[0.5, 0.3], [-0.4, 0.6]], [[0.1, 0.0], [0.3, 0.8]]],
    "state_cov": [[[0.3, 0.1], [0.1, 0.2]]] * 2,
    "design": [[[1.0, 0.5]], [[0.7, -0.3]]],
}
EFFECTS = np.array([[0.6, 0.1, -0.2], [0.1, 0.4, 0.1], [-0.2, 0.1, 0.5]]) * [[[1.0]], [[0.5]]]
LEVEL = {"series_effects": "random"}
LATENT_PARTS = {
    "none": ({"k_states": 0}, {}),
    "level": ({"k_states": 0} | LEVEL, {"re_cov": EFFECTS[:, :1, :1]}),
    "two effects": ({"k_states": 0, "re_formula": "x"}, {"re_cov": EFFECTS[:, :2, :2]}),
    "three effects": ({"k_states": 0, "re_formula": "x + w"}, {"re_cov": EFFECTS}),
    "state": ({}, ONE_STATE),
    "state and level": (LEVEL, ONE_STATE | {"re_cov": EFFECTS[:, :1, :1]}),
}


def short_series(family, periods=3):
    """Return five series, of which one is all zero, one has a gap and one is shorter."""
    data = panel(family, 5, periods, seed=3, variance=0.8).astype({"y": float})
    data.loc[data["id"] == 0, "y"] = 0.0
    data.loc[periods + 1, "y"] = np.nan
    return data.iloc[:-1]


def packed(model, family, given, p=1):
    own = {
        "negative_binomial": {"alpha": [[0.5, 0.2][:p], [0.05, 1.0][:p]]},
        "zero_inflated_poisson": {"infl_coef": [[[-1.0, 0.8]] * p, [[0.2, -0.5]] * p]},
        "censored": {"obs_cov": [np.diag([0.4, 0.6][:p]), np.diag([0.9, 0.3][:p])]},
    }
    coef = [[[0.5, 0.4], [0.1, 0.3]][:p], [[-0.2, -0.6], [0.4, 0.0]][:p]]
    return model.pack(**{"weights": [0.6, 0.4], "obs_coef": coef} | own.get(family, {}) | given)


def check_score(model, params, tolerance=2e-5):
    expected = differences(model.loglike, params)
    assert_allclose(model.score(params), expected, rtol=tolerance, atol=tolerance)


def check(family, data, options, given, method=Posterior.exact, variables=("y",), tolerance=1e-6):
    model = model_of(family, data, " + ".join(variables) + " ~ x", **options)
    params = packed(model, family, given, len(variables))
    expected = brute_force(family, data, model.unpack(params), method, variables)
    assert model.loglike(params) == pytest.approx(expected, abs=tolerance, rel=0)
    # Three effects have at most 28 nodes each, which a series of zeros uses up.
    check_score(model, params, 2e-4 if options.get("re_formula") == "x + w" else 2e-5)


@pytest.mark.parametrize("latent", LATENT_PARTS)
@pytest.mark.parametrize("family", FAMILIES)
def test_exact_methods_equal_brute_force(family, latent):
    check(family, short_series(family), *LATENT_PARTS[latent])


@pytest.mark.parametrize("family", FAMILIES)
def test_laplace_equals_its_formula_with_two_states_and_two_effects(family):
    options, given = {"k_states": 2, "re_formula": "x"}, TWO_STATES | {"re_cov": EFFECTS[:, :2, :2]}
    check(family, short_series(family, 5), options, given, Posterior.laplace, tolerance=2e-5)


@pytest.mark.parametrize("integration", ["exact", "laplace"])
@pytest.mark.parametrize("family", FAMILIES)
def test_two_variables_share_a_state(family, integration):
    data = short_series(family)
    data["z"] = panel(family, 5, 3, seed=3, variance=0.1)["y"]
    given = ONE_STATE | {"design": [[[1.0], [-0.5]], [[0.7], [0.9]]]}
    method, tolerance = getattr(Posterior, integration), 1e-6 if integration == "exact" else 2e-5
    check(family, data, {"integration": integration}, given, method, ("y", "z"), tolerance)


@pytest.mark.parametrize("options", [{}, LEVEL])
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_continuous_time_with_ties_and_extreme_gaps(family, options):
    data = short_series(family)
    data["t"] = [0, 0, 0.5, 0, 1e-7, 2, 1, 1.001, 900, 3, 3, 3, 0.2, 0.9]
    given = {
        "drift": [[[-0.5]], [[-3.0]]],
        "state_cov": [[[0.8]], [[2.0]]],
        "design": [[[1.0]]] * 2,
    }
    given |= {"re_cov": EFFECTS[:, :1, :1]} if options else {}
    check(family, data, {"continuous_time": True} | options, given)


@pytest.mark.parametrize(
    "root, variance", [(0.99999, 1.0), (-0.999, 1.0), (0.0, 1.0), (0.5, 1e-6), (0.9, 9.0)]
)
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_the_grid_is_exact_at_extreme_roots_and_variances(family, root, variance):
    data = short_series(family, 2)
    model = model_of(family, data)
    given = {"transition": [[[root]]] * 2, "state_cov": [[[variance * (1 - root**2)]]] * 2}
    params = packed(model, family, ONE_STATE | given)
    expected = brute_force(family, data, model.unpack(params))
    assert model.loglike(params) == pytest.approx(expected, abs=1e-6, rel=0)


@pytest.mark.parametrize("integration", ["exact", "laplace"])
@pytest.mark.parametrize(
    "options",
    [
        {"state_formula": "w"},
        {"initialization": "estimated"},
        {"initialization": "projected", "state_formula": "w"} | LEVEL,
        {"time_effects": "common", "seasonal": None},
        {"seasonal": 2, "membership_formula": "I(id % 2)", "shared": ["x"]},
        {"continuous_time": True, "process": "brownian"} | LEVEL,
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_score_equals_differences_with_other_terms(options, integration):
    data = panel("negative_binomial", 12, 4, level=0.3)
    model = model_of("negative_binomial", data, integration=integration, **options)
    check_score(model, np.asarray(model.fit(n_starts=1, maxiter=1).params))


@pytest.mark.parametrize("options", [{"k_states": 0}, {}, {"integration": "laplace"}], ids=str)
@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "censored"])
@pytest.mark.slow
def test_no_parameters_give_counts_a_probability_above_one(family, options):
    model, rng = model_of(family, short_series(family), **options), np.random.default_rng(0)
    params = packed(model, family, ONE_STATE if model.k_states else {})
    is_free = np.array(
        [not name.startswith(("weight", "transition")) for name in model.param_names]
    )
    for _ in range(40):
        wild = params * 10.0 ** (is_free * rng.uniform(-3, 6, len(params)))
        assert not model._setup.likelihood.loglike(wild) > 0  # the public method refuses NaN
