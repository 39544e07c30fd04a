"""How the options for single series are read, refused, reported and saved."""

import io
import pickle
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from series_terms_case import AHEAD, KINDS, make_case
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning
from statsmodels.tsa.api import SARIMAX

from mlgssm_stats import LGSSM, MLGSSM, MLGSSMResults

KEYS = {"groups": "id", "time": "year"}


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([list("abcdefgh"), range(2000, 2012)], names=["id", "year"])
    frame = pd.DataFrame(rng.normal(size=(len(index), 3)), index, ["y", "x", "g"]).reset_index()
    return frame.assign(size=np.repeat(rng.normal(size=8), 12), one=1.0, age=frame.year - 1990)


def model_of(frame, formula="y ~ x", **options):
    return MLGSSM.from_formula(formula, frame, **KEYS, **options)


@pytest.mark.parametrize(
    "formula, options, message",
    [
        (
            "y ~ x + size",
            {"series_effects": "fixed"},
            "absorbs size, since each series has its own level",
        ),
        ("y ~ age", {"series_effects": "fixed", "re_formula": "age"}, "absorbs age.*slope on age"),
        ("y ~ x + I(x + size)", {"series_effects": "fixed"}, "absorbs a combination of x, I"),
        ("y ~ x", {"series_effects": "fixed", "re_formula": "age", "trend": "t"}, "absorbs trend"),
        (
            "y ~ x",
            {"series_scale": "fixed", "scale_formula": "g + size"},
            "exog_scale.*absorbs size",
        ),
        (
            "y ~ x",
            {"scale_formula": "one"},
            "the variances absorb one, which is constant",
        ),
        ("y ~ x", {"re_formula": "age + year"}, "exog_re: the columns the level, age, year are"),
        ("y ~ x", {"re_formula": "0"}, "re_formula has no term"),
        (
            "y ~ 0",
            {"series_effects": "fixed", "re_formula": "C(year)"},
            "No series has more values",
        ),
        ("y ~ x", {"series_effects": "mixed"}, "series_effects must be one of"),
        ("y ~ x", {"series_scale": True}, "series_scale must be one of"),
        ("y ~ x", {"series_effects": "fixed", "initialization": "diffuse"}, "has no maximum"),
        (
            "y ~ x",
            {"re_formula": "1", "component": partial(SARIMAX, order=(0, 1, 1))},
            "already does",
        ),
        ("y ~ x", {"k_states": 0, "initialization": "stationary"}, "k_states=0 has none"),
        ("y ~ x", {"k_states": 0, "state_formula": "g"}, "k_states=0 has none"),
    ],
)
def test_a_model_without_meaning_is_refused_with_the_reason(frame, formula, options, message):
    with pytest.raises(ValueError, match=message):
        model_of(frame, formula, **options)


def test_the_papers_method_and_relative_variances_refuse_what_they_cannot_do(frame):
    model = model_of(frame, series_scale="fixed", k_states=1)
    with pytest.raises(ValueError, match="which has no series_scale"):
        model.fit(method="umatani")
    with pytest.raises(ValueError, match="only relative"):
        model.fit_constrained({"obs_cov.1.1[0]": 2.0})
    with pytest.raises(ValueError, match="scale_df must be positive"):
        model_of(frame, "y ~ 0", k_clusters=1, k_states=0, series_scale="random").loglike([1, 1, 0])


def test_a_scale_regressor_is_needed_in_observed_rows_and_with_states_in_gaps(frame):
    with pytest.raises(
        ValueError, match="'g' of exog_scale is missing for series 'b' in period 2003"
    ):
        model_of(frame.assign(g=frame.g.mask(frame.index == 15)), scale_formula="g", k_states=0)
    with pytest.raises(ValueError, match="series 'b' in period 2003. It scales the states' shocks"):
        model_of(frame.drop(15), scale_formula="g")
    assert model_of(frame.drop(15), scale_formula="g", k_states=0).fit(n_starts=1).nobs == 95


def test_series_without_a_fixed_scale_are_named_and_left_out(frame):
    frame.loc[frame.id == "c", "y"] = 1e6 + 0.1
    frame = frame[(frame.id != "f") | (frame.year < 2003)]
    options = {"series_effects": "fixed", "series_scale": "fixed", "k_states": 1}
    with pytest.warns(ValueWarning, match="1 too short: 'f'; 1 too constant: 'c'"):
        model = model_of(frame, **options)
    rest = model_of(frame[~frame.id.isin(["c", "f"])], **options)
    assert_allclose(model.loglike(params := rest.fit(n_starts=1).params), rest.loglike(params))
    assert list(model.smooth(params).labels.index) == list("abdegh")
    later = pd.DataFrame({"id": "f", "year": range(2012, 2017), "y": [1, 3, 2, 5, 4], "x": 0})
    with pytest.warns(ValueWarning, match="'f' was left out of the fit, so only its new periods"):
        model.smooth(params).append(later)
    with pytest.raises(ValueError, match="No series has a scale"):
        model_of(frame[frame.year < 2003], **options)


@pytest.mark.parametrize(
    "options, terms, constant",
    [
        ({"series_effects": "random"}, ["level"], True),
        ({"re_formula": "age"}, ["level", "age"], True),
        ({"re_formula": "0 + age", "series_effects": "fixed"}, ["age"], True),
        ({"re_formula": "~ age", "series_effects": "fixed", "trend": "c"}, ["level", "age"], False),
    ],
)
def test_the_level_stays_unless_the_formula_drops_it(frame, options, terms, constant):
    model = model_of(frame, k_clusters=1, **options)
    assert list(model._setup.structure.series_effects.names) == terms
    assert any("Intercept" in name or "const" in name for name in model.param_names) == constant
    assert "initial_mean.1[0]" not in model.param_names


def test_a_constant_among_exog_re_is_the_level(frame):
    given, added = (
        MLGSSM(frame[["id", "year", "y", *names]], 1, 0, exog_re=names, **KEYS)
        for names in (["one", "x"], ["x"])
    )
    with pytest.raises(ValueError, match="'level' is the name"):
        MLGSSM(frame[["id", "year", "y"]].assign(level=frame.x), exog_re="level", **KEYS)
    assert given.param_names == added.param_names
    assert_allclose(given.loglike([1, 1, 2, 0.3, 1]), added.loglike([1, 1, 2, 0.3, 1]))


def test_formulas_of_the_effects_and_the_scale_take_raw_future_columns(frame):
    options = {"k_clusters": 1, "k_states": 0}
    past, future = frame[frame.year < 2010], frame[frame.year >= 2010]
    results = model_of(
        past, "y ~ 0", re_formula="np.log(age)", scale_formula="center(g)", **options
    )
    results = pickle.loads(pickle.dumps(results.fit(n_starts=1)))
    by_hand = frame.assign(r=np.log(frame.age), c=frame.g - past.g.mean())[
        ["id", "year", "y", "r", "c"]
    ]
    model = MLGSSM(by_hand[frame.year < 2010], exog_re="r", exog_scale="c", **KEYS, **options)
    expected = model.smooth(results.params.to_numpy()).get_forecast(2, by_hand[frame.year >= 2010])
    assert_allclose(results.get_forecast(2, future).summary_frame(), expected.summary_frame())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The parameters are not at a maximum")
@pytest.mark.parametrize("kind", KINDS[5:], ids=str)
def test_results_are_saved_whole_as_format_2(kind):
    case = make_case(kind, 2, True)
    model = case.model()
    results = model.smooth(model.pack(**case.matrices))
    assert results.__getstate__()["format"] == model.__getstate__()["format"] == 2
    assert_allclose(pickle.loads(pickle.dumps(model)).loglike(results.params), results.llf)
    results.save(file := io.BytesIO(), remove_data=True)
    loaded = MLGSSMResults.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(results.summary())
    assert str(loaded.series_effects) == str(results.series_effects)
    assert str(loaded.series_scale) == str(results.series_scale)
    expected, found = (one.get_forecast(AHEAD, case.future) for one in (results, loaded))
    pd.testing.assert_frame_equal(found.summary_frame(), expected.summary_frame())
    assert_allclose(loaded.apply(case.sample).llf, results.llf)


def test_a_model_without_the_newer_options_is_saved_as_format_1(frame):
    state = model_of(frame).__getstate__()
    assert state["format"] == 1 and "outliers" not in state["model"]
    assert not {"series_scale", "re_names", "scale", "exog_re"} & {
        key for record in state["model"].values() for key in record or ()
    }


def test_the_plot_of_clusters_takes_fixed_levels_and_scales_out(frame):
    frame["y"] = (frame.y + 1000 * frame["size"]) * np.exp(3 * frame["size"])
    options = {"series_effects": "fixed", "series_scale": "fixed", "k_clusters": 1, "k_states": 0}
    results = model_of(frame, "y ~ 1", **options).fit(n_starts=1)
    ax = results.plot_clusters().axes[0]
    for line in ax.collections[0].get_segments():
        assert_allclose([line[:, 1].mean(), line[:, 1].std(ddof=1)], [0, 1], atol=1e-9)
    assert "less series effects, divided by series scale" in ax.get_ylabel()
    assert len(ax.collections) == 1  # estimated levels leave no band
    plt.close("all")
    assert "cannot be compared" in " ".join(str(results.summary()).split())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale_formula", [None, "g"])
def test_a_users_component_is_net_of_the_series_effects_and_at_its_scale(frame, scale_formula):
    options = {"series_effects": "fixed", "series_scale": "fixed", "scale_formula": scale_formula}
    model = model_of(
        frame[frame.year < 2010],
        "y ~ 1",
        k_clusters=1,
        component=partial(SARIMAX, order=(1, 0, 0)),
        **options,
    )
    results = model.fit(n_starts=1)
    member, level = results.component(series="b"), results.series_effects.loc["b", "level"]
    assert_allclose(member.params["sigma2"], results.series_scale["b"])
    future = frame[(frame.year >= 2010) & (frame.id == "b")] if scale_formula else None
    found = member.get_forecast(2, exog=None if future is None else future[["g"]])
    expected = results.get_forecast(2, future, series="b")
    assert_allclose(found.predicted_mean + level, expected.predicted_mean)
    h = np.exp(results.params["scale.g[0]"] * future.g.iloc[0]) if scale_formula else 1
    assert_allclose(found.var_pred_mean.iloc[0], h * results.series_scale["b"])
    if scale_formula:
        for call in (lambda: member.append([1.0]), lambda: member.simulate(2, anchor="end")):
            with pytest.raises(NotImplementedError, match="of the mixture's results"):
                call()


def test_clusters_that_cannot_differ_get_a_warning(frame):
    model = model_of(frame, "y ~ 1", k_states=0, series_effects="fixed", series_scale="fixed")
    with pytest.warns(EstimationWarning, match="The clusters cannot differ"):
        model.fit(n_starts=1)


def test_a_single_series_takes_new_regressors_of_the_scale_in_exog(frame):
    y, g = frame.y.to_numpy(), frame.g.to_numpy()
    model = LGSSM(y[:60], 1, initialization="stationary", exog_scale=g[:60])
    params = [0.5, 1, 1, 0.3, 0.4]
    results, whole = model.smooth(params), model.clone(y, g).smooth(params)
    assert_allclose(results.append(y[60:], g[60:]).llf, whole.llf)
    assert_allclose(results.llf + results.extend(y[60:], g[60:]).llf, whole.llf)
    with pytest.raises(TypeError, match="go in exog"):
        results.append(y[60:], g[60:], exog_scale=g[60:])
