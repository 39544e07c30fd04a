"""Plain pickles as earlier releases wrote them, with their classes' names and fields."""

import pickle
import pickletools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from reference import ar_panel

from mlgssm_stats import LGSSM, MLGSSM

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def old_class(module, name):
    return pickle.loads(f"cmlgssm_stats.{module}\n{name}\n.".encode())


def old_specification(**fields):
    defaults = {"initialization": "estimated", "trend": "", "diagonal": False, "shared": ()}
    defaults |= dict.fromkeys(["exog_names", "state_names", "membership_names", "period_names"], ())
    defaults |= {"time_effects": None, "component": None, "variables": ("y",)}
    layout = old_class("_estimation.parameters", "Layout")()
    return old_class("_estimation.specification", "Specification")(
        **defaults | fields, layout=layout
    )


@pytest.fixture(scope="module")
def values():
    return ar_panel(np.random.default_rng(0), each=10, periods=40)[0]


@pytest.mark.slow
def test_returned_objects_are_found_at_their_old_homes(values):
    model = MLGSSM(values, k_states=1)
    fit = model.fit(n_starts=1)
    for module, returned in [
        ("_api.selection", model.select_order([1, 2], n_starts=1)),
        ("_api.resampling", fit.bootstrap(2)),
        ("_api.resampling", fit.test_clusters(1)),
        ("_api.checks", fit.test_cross_dependence()),
        ("_estimation.parameters", fit.matrices),
    ]:
        assert old_class(module, type(returned).__name__) is type(returned)


def test_an_old_bootstrap_gets_its_structure(values):
    draws = MLGSSM(values, k_states=1, trend="c", shared="const").fit(n_starts=1).bootstrap(3)
    state = {name: value for name, value in vars(draws).items() if name != "_structure"}
    state["_spec"] = old_specification(k_clusters=2, k_states=1, trend="c", shared=("const",))
    loaded = object.__new__(type(draws))
    loaded.__setstate__(state)
    assert_frame_equal(loaded.dynamics(), draws.dynamics())


def test_an_old_single_series_model_keeps_its_regressors_apart(values):
    model = LGSSM(values[:, 0], 1, exog=values[:, 1], exog_state=values[:, 2])
    state = model.__getstate__()
    del state["_names"], state["_g"]
    state["_spec"] = SimpleNamespace(exog_names=("x1",), state_names=("u1",))
    loaded = object.__new__(LGSSM)
    loaded.__setstate__(state)
    assert loaded.param_names == model.param_names
    assert loaded.loglike(model.start_params) == model.loglike(model.start_params)


def test_results_of_a_single_series_name_only_classes_that_stay_put(values):
    results = LGSSM(values[:, 0], 1, trend="c").fit()
    content = pickle.dumps(results, protocol=2)
    names = {arg for op, arg, _ in pickletools.genops(content) if op.name == "GLOBAL"}
    modules = {name.split()[0] for name in names if name.startswith("mlgssm_stats")}
    assert modules == {"mlgssm_stats.component", "mlgssm_stats._single.results"}
    assert_array_equal(pickle.loads(content).forecast(3), results.forecast(3))


@pytest.mark.parametrize(
    "module, names",
    [
        ("_api.components", "Builder"),
        ("_api.exact", "ExactModel ExactResults ExactWrapper _new"),
        ("_api.inherited", "SingleModel SingleResultsWrapper"),
        ("_api.own_likelihood", "Support"),
        ("_api.single", "LGSSMResults LGSSMResultsWrapper"),
        ("_api.volatile", "VolatileComponent VolatileResults"),
    ],
)
def test_the_names_in_released_pickles_of_single_series_are_found(module, names):
    assert all(callable(old_class(module, name)) for name in names.split())
