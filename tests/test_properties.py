import numpy as np
import pandas as pd
import pytest
from cases import check, random_case
from numpy.testing import assert_allclose, assert_array_equal
from reference import ar_panel
from statsmodels.tools.sm_exceptions import ModelWarning

from mlgssm_stats import MLGSSM

# How each seed's case ends, as ``python tests/cases.py --pin SEED`` shows. A seed has several
# outcomes where rounding decides. Seeds 246, 319, 1561, 10397, 10934, 20009 and 20401 once failed.
CONVERGED = [2, 4, 5, 7, 10, 14, 17, 23, 24, 26, 28, 43, 51, 56, 58, 66, 70, 72, 79, 146, 246]
CONVERGED += [672, 718, 777, 886, 20401]
OUTCOMES = {
    **dict.fromkeys(CONVERGED, {"converged"}),
    **dict.fromkeys([8, 13, 16, 20, 22, 10397], {"unfinished"}),
    **dict.fromkeys([6, 21, 87, 319, 10934, 20009], {"collapsed"}),
    **dict.fromkeys([1, 9, 15, 25], {"collapsed", "unfinished"}),
    **dict.fromkeys([0, 19], {"converged", "unfinished"}),
}
REFUSALS = {
    3: "const, trend are collinear",
    11: "time_effects='cluster' would fit the 1 series exactly",
    12: "which has no exog_membership",
    27: "time_effects='common' would fit the 1 series exactly",
    29: "const, trend are collinear",
    33: "which has no time_effects",
    47: "which has an estimated first state",
    53: "exog_state is zero wherever it counts",
    68: "would fit the 3 series exactly",
    95: "k_clusters=3 is more than the 2 series",
    108: "every cell is missing",
}


def marked(seed):
    return pytest.param(seed, marks=[pytest.mark.slow] if "unfinished" in OUTCOMES[seed] else [])


@pytest.mark.parametrize("seed", [marked(seed) for seed in sorted(OUTCOMES)])
def test_a_fit_is_valid_and_ends_as_pinned(seed):
    assert check(seed) in OUTCOMES[seed]


@pytest.mark.parametrize("seed", REFUSALS)
def test_a_refusal_is_in_our_own_words_and_as_pinned(seed):
    outcome = check(seed)
    assert outcome.startswith("refused")
    assert REFUSALS[seed] in outcome


@pytest.mark.slow
@pytest.mark.parametrize("seed, nudge", [(1561, 0), (1561, 1), (18, 6)])
def test_a_fit_that_runs_off_is_refused_or_unfinished(seed, nudge):
    outcome = check(seed, nudge)  # rounding decides how far it runs
    assert outcome == "unfinished" or outcome.startswith("refused: The fit ran off")


@pytest.mark.parametrize("seed", [211, 395, 415])
def test_a_filter_that_breaks_down_beside_the_estimate_leaves_a_summary(seed):
    assert not check(seed).startswith("refused")


def test_an_empty_cluster_under_a_volatility_does_not_run_off():
    frame, options, fit = random_case(10866)
    with pytest.warns(ModelWarning):
        results = MLGSSM(frame, **options).fit(**fit)
    assert results.params.abs().max() < 1e20


def test_every_option_has_a_case_that_is_pinned_to_converge():
    used = set()
    for seed in CONVERGED:
        _, options, fit = random_case(seed)
        used |= {name for name, value in options.items() if value}
        used |= {value for value in (options | fit).values() if isinstance(value, str)}
        if options["k_clusters"] > 1:
            used |= {f"shared {name}" for name in options["shared"]}
        if "component" in options:
            used.add(options["component"].func.__name__)
    assert used >= {
        *("SARIMAX", "UnobservedComponents", "VARMAX"),
        *("stationary", "diffuse", "diagonal", "c", "ct", "common", "cluster"),
        *("exog", "exog_state", "exog_membership"),
        *("shared exog", "shared exog_state", "shared obs_cov"),
        *("em", "umatani", "oim", "opg", "robust"),
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_layout_order_and_units_do_not_change_the_answer(seed):
    rng = np.random.default_rng(seed)
    values = ar_panel(rng, each=(14, 9), periods=30)[0]
    values[rng.random(values.shape) < 0.1 * seed] = np.nan
    wide = pd.DataFrame(values, range(1990, 2020), [f"s{i:02}" for i in range(23)])
    long = wide.rename_axis("year").reset_index().melt("year", var_name="id", value_name="y")

    def fit(data, **layout):
        return MLGSSM(data, k_states=1, trend="c", **layout).fit(n_starts=3)

    base = fit(wide)
    for other in (
        fit(values),
        fit(values.T[..., None]),
        fit(dict(wide.items())),
        fit(long.set_index(["id", "year"])["y"]),
        fit(long.sample(frac=1, random_state=seed), groups="id", time="year"),
    ):
        assert_array_equal(other.params, base.params)
    assert_allclose(fit(wide.iloc[:, ::-1]).posterior.loc[wide.columns], base.posterior, atol=1e-6)
    assert_allclose(fit(wide * 10.0 ** rng.integers(-7, 8)).posterior, base.posterior, atol=1e-5)


def test_a_collapse_under_a_fixed_scale_is_not_blamed_on_a_floor_that_it_lacks():
    frame, options, fit = random_case(20009)
    with pytest.warns(ModelWarning) as caught:
        MLGSSM(frame, **options).fit(**fit)
    (text,) = (str(one.message) for one in caught if "Collapsed" in str(one.message))
    assert "has no maximum" in text and "floor" not in text
