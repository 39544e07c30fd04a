"""Every public function, class and method has an example in its docstring, and the example runs.

A class's example is the setup of its methods' examples. Those of the objects that results return
continue the example of `MLGSSMResults`, as their docstrings say.
"""

import doctest
import inspect
from functools import cache

import matplotlib.pyplot as plt
import pytest

import mlgssm_stats
from mlgssm_stats import MLGSSM, MLGSSMResults, datasets
from mlgssm_stats.sklearn import MLGSSMClusterer

CONTINUES = "continues the example of `MLGSSMResults`"
# Steps that only statsmodels or scikit-learn call, and inherited methods that only refuse.
NOT_FOR_USERS = {
    "MLGSSMResults": {"initialize", "wald_test_terms", "t_test_pairwise"},
    "LGSSM": {"initialize_statespace", "update", "transform_params", "untransform_params"}
    | {"predict", "information", "from_formula"},
    "MLGSSMClusterer": {"set_fit_request", "set_score_request"},
}
RETURNED = {
    "Matrices": lambda results: results.matrices,
    "Diagnosis": lambda results: results.diagnoses[0],
    "OrderSelection": lambda results: results.model.select_order(1),
    "Bootstrap": lambda results: results.bootstrap(2),
    "ClusterTest": lambda results: results.test_clusters(1),
    "PredictionResults": lambda results: results.get_forecast(),
}
EXPORTED = {
    name: value
    for module in (mlgssm_stats, datasets)
    for name in module.__all__
    if callable(value := getattr(module, name))
} | {"MLGSSMClusterer": MLGSSMClusterer}

pytestmark = pytest.mark.filterwarnings(
    "error::statsmodels.tools.sm_exceptions.ConvergenceWarning",
    "error::statsmodels.tools.sm_exceptions.SpecificationWarning",
)


def run_example(documented, names):
    """Run the object's example among a copy of ``names``, and return the names that it leaves."""
    name, text = documented.__qualname__, inspect.getdoc(documented) or ""
    test = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    assert "Examples\n--------\n" in text and test.examples, f"{name} has no Examples section."
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(test, out=report.append, clear_globs=False)
    plt.close("all")
    assert not outcome.failed, "".join(report)
    return test.globs


@cache
def shared_names():
    return run_example(MLGSSMResults, {})


def public_methods(documented):
    """Return the public methods that the package defines for a class, by name."""
    ours = [c for c in getattr(documented, "__mro__", ()) if c.__module__.startswith("mlgssm_")]
    names = {name for c in ours for name in vars(c) if not name.startswith("_")}
    names -= NOT_FOR_USERS.get(documented.__name__, set())
    members = {name: getattr(documented, name) for name in sorted(names)}
    return {name: member for name, member in members.items() if callable(member)}


@pytest.mark.parametrize("name", [*EXPORTED, *RETURNED])
def test_the_examples_of_a_public_object_and_its_methods_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    documented = EXPORTED.get(name) or type(RETURNED[name](shared_names()["results"]))
    assert documented.__name__ == name
    names = run_example(documented, shared_names() if CONTINUES in documented.__doc__ else {})
    for method in public_methods(documented).values():
        run_example(method, names)


def test_a_method_without_an_example_is_found():
    assert {"fit", "from_formula"} <= set(public_methods(MLGSSM))
    with pytest.raises(AssertionError, match="initialize has no Examples"):
        run_example(MLGSSMResults.initialize, {})
