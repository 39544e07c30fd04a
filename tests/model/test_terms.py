"""The contract that every term keeps."""

import inspect
import pickle
from dataclasses import dataclass, fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.numdiff import approx_fprime
from term_cases import OPTIONS, make_model

from mlgssm_stats import MLGSSM
from mlgssm_stats._api.params import Matrices
from mlgssm_stats._fitting.constraints import make_feasible
from mlgssm_stats._fitting.coordinates.reparametrization import Reparametrization
from mlgssm_stats._fitting.correction import scale_variances
from mlgssm_stats._fitting.mstep import maximise
from mlgssm_stats._fitting.optimiser import begin
from mlgssm_stats._fitting.schedule import run_plan
from mlgssm_stats._fitting.search.nesting import nested_starts
from mlgssm_stats._fitting.starts.partitions import make_starts
from mlgssm_stats._fitting.starts.sample import Sample
from mlgssm_stats._inference.information import observed_information
from mlgssm_stats._likelihood.scores import series_scores
from mlgssm_stats._model.basis import change_basis
from mlgssm_stats._model.blocks import Block, Kind
from mlgssm_stats._model.families.base import Family
from mlgssm_stats._model.term import Term
from mlgssm_stats._model.terms.mixing import Weights
from mlgssm_stats._model.validity import why_invalid

FREE_MATRICES = [
    name
    for name, options in OPTIONS.items()
    if not {"component", "lags", "continuous_time"} & set(options)
]
IN_ANY_BASIS = [
    name
    for name in FREE_MATRICES
    if name == "shared, diagonal" or not name.startswith(("shared", "diffuse"))
] + ["continuous", "continuous, two variables", "continuous, fixed levels"]


def generic(likelihood):
    """A point that a fit could be at, with clusters that compete for the series."""
    blocks = likelihood.structure.generic(likelihood.summary, np.random.default_rng(2))
    blocks |= likelihood.structure.mixing.from_weights(np.array([0.6, 0.4]), likelihood.summary)
    return make_feasible(likelihood, likelihood.layout.pack(blocks))


def start(likelihood):
    starts = make_starts(likelihood, Sample(likelihood), np.random.default_rng(0))
    return make_feasible(likelihood, next(starts).params)


@pytest.fixture(scope="module", params=OPTIONS)
def likelihood(request):
    return make_model(request.param)._setup.likelihood


@pytest.mark.slow
def test_every_term_is_in_some_model_here():
    def leaves(cls):
        children = [one for one in cls.__subclasses__() if one.__module__.startswith("mlgssm")]
        return {leaf for child in children for leaf in leaves(child)} or {cls}

    used = {type(term) for name in OPTIONS for term in make_model(name)._setup.structure.terms}
    assert leaves(Term) - leaves(Family) <= used  # tests/families has the families


def test_blocks_count_their_parameters_and_have_public_names(likelihood):
    layout = likelihood.layout
    public = {field.name for field in fields(Matrices)}
    for name, block in layout.blocks.items():
        assert block.count(2) == len(layout.positions(name))
        assert name in public and name in inspect.signature(MLGSSM.pack).parameters
    assert len(set(layout.names)) == layout.size == len(layout.positions(*layout.blocks))


@pytest.mark.parametrize("point", [start, generic])
def test_starts_and_generic_points_are_valid(likelihood, point):
    params = point(likelihood)
    assert why_invalid(likelihood.structure, params) is None
    assert np.isfinite(likelihood.loglike(params))


def test_the_score_equals_differences(likelihood):
    params = generic(likelihood)
    score = likelihood.score(likelihood.evaluate(params))
    numeric = approx_fprime(params, likelihood.loglike, epsilon=1e-6, centered=True)
    assert_allclose(score, numeric, rtol=1e-5, atol=1e-5)
    assert_allclose(series_scores(likelihood, params).sum(axis=0), score, atol=1e-9)


@pytest.mark.parametrize("name", FREE_MATRICES)
def test_the_m_step_of_each_term_raises_the_likelihood_and_moves_every_block(name):
    likelihood = make_model(name)._setup.likelihood
    structure, pack = likelihood.structure, likelihood.layout.pack
    current = likelihood.evaluate(start(likelihood), moments=True)
    new = maximise(likelihood, current)
    assert likelihood.loglike(pack(new)) > current.llf
    for term in structure.terms:
        updated = term.update(current, likelihood.absorbed) | term.tentative_update(current)
        if updated:
            moved = current.blocks | updated
            assert likelihood.loglike(pack(moved | term.safeguard(current, moved))) > current.llf
        new |= updated
    moved = {block for block, value in new.items() if (value != current.blocks[block]).any()}
    free = likelihood.free(structure.shares_in_basis)
    estimated = {
        block for block in current.blocks if free[likelihood.layout.positions(block)].any()
    }
    estimated -= {"initial_coef", "initial_level"}  # which only the quasi-Newton steps move
    assert estimated <= moved <= set(structure.layout.blocks) - set(likelihood.absorbed)
    for block, value in likelihood.layout.unpack(pack(new)).items():  # what is shared stays equal
        assert_allclose(value, new[block], rtol=1e-12, atol=1e-14)


def test_every_free_entry_has_a_coordinate_and_no_other_moves(likelihood):
    free = likelihood.free(likelihood.needs_basis)
    origin = likelihood.evaluate(start(likelihood), moments=True)
    around = Reparametrization(likelihood, origin, free)
    assert_allclose(around.params(np.zeros(around.size)), origin.params, atol=1e-9)
    jacobian = around.jacobian()
    assert not jacobian[~free].any()
    numeric = approx_fprime(np.zeros(around.size), around.params, epsilon=1e-5, centered=True)
    assert_allclose(jacobian, numeric, rtol=1e-5, atol=1e-7)
    expected = free.sum() - len(likelihood.layout.of_kind(Kind.SIMPLEX))  # weights sum to one
    assert np.linalg.matrix_rank(jacobian) == around.size == expected

    x = 0.1 * np.random.default_rng(1).normal(size=around.size)
    numeric = approx_fprime(x, lambda x: around.evaluate(x)[0].llf, epsilon=1e-5, centered=True)
    assert_allclose(around.evaluate(x)[1], numeric, rtol=1e-4, atol=1e-5)


def test_a_stack_of_sets_gives_what_each_gives_alone(likelihood):
    sets = np.array([start(likelihood), generic(likelihood)])
    free = likelihood.free(likelihood.needs_basis)
    stack = likelihood.evaluate(sets, moments=True)
    around = Reparametrization(likelihood, stack, free)
    x = 0.1 * np.random.default_rng(1).normal(size=(3, 2, around.size))
    there, gradient = around.evaluate(x)
    runs = begin(likelihood, list(sets), 2, 1e-8)
    for at, params in enumerate(sets):
        alone = Reparametrization(likelihood, likelihood.evaluate(params, moments=True), free)
        single, slope = alone.evaluate(x[2, at])
        assert_allclose(there.llfs[2, at], single.llf, rtol=1e-10)
        assert_allclose(gradient[2, at], slope, rtol=1e-6, atol=1e-7)
        assert_allclose(runs[at].trace, begin(likelihood, [params], 2, 1e-8)[0].trace, rtol=1e-7)


def test_the_information_equals_differences_of_the_score(likelihood):
    # A drift starts where the likelihood is too steep for differences of this accuracy.
    point = generic if likelihood.structure.timing else start
    origin = likelihood.evaluate(point(likelihood), moments=True)
    around = Reparametrization(likelihood, origin, likelihood.free(likelihood.needs_basis))
    steps = 1e-4 * np.eye(around.size)
    numeric = (around.evaluate(-steps)[1] - around.evaluate(steps)[1]) / 2e-4
    found = observed_information(around, around.jacobian())
    assert found.missing.any()
    assert_allclose(found.matrix, numeric, rtol=1e-4, atol=1e-4)


def test_a_block_without_coordinates_is_an_error_and_not_a_parameter_that_never_moves():
    @dataclass(frozen=True)
    class Forgetful(Weights):
        @property
        def blocks(self):
            return (*super().blocks, Block("forgotten", Kind.COEFFICIENT))

    plain = make_model("the paper's")._setup.likelihood
    likelihood = replace(plain, structure=replace(plain.structure, mixing=Forgetful()))
    params = likelihood.layout.pack(plain.layout.unpack(start(plain)) | {"forgotten": 0})
    with pytest.raises(NotImplementedError, match=r"forgotten\[0\] has no coordinates"):
        Reparametrization(
            likelihood, likelihood.evaluate(params, moments=True), likelihood.free(False)
        )


def test_scaling_the_variances_scales_every_forecast_variance(likelihood):
    params = generic(likelihood)
    scaled = scale_variances(likelihood, params, np.full(2, 1.5), pooled=1.5)
    before, after = (likelihood.evaluate(one).innovations.variance for one in (params, scaled))
    assert_allclose(after, 1.5 * before, rtol=1e-7)


@pytest.mark.parametrize("name", IN_ANY_BASIS)
def test_a_change_of_basis_keeps_the_likelihood(name):
    likelihood = make_model(name)._setup.likelihood
    layout, params = likelihood.layout, generic(likelihood)
    n = likelihood.structure.k_states
    T = np.eye(n) + np.random.default_rng(3).normal(size=(2, n, n))
    moved = change_basis(likelihood.structure.blocks, layout.unpack(params), T)
    assert_allclose(likelihood.loglike(layout.pack(moved)), likelihood.loglike(params), rtol=1e-10)


def test_absorbing_a_block_keeps_the_likelihood():
    likelihood = make_model("cluster effects")._setup.likelihood
    blocks = likelihood.structure.generic(likelihood.summary, np.random.default_rng(2))
    params = likelihood.layout.pack(blocks)
    admitted = make_feasible(likelihood, params)
    assert not likelihood.layout.unpack(admitted)["initial_mean"].any()
    assert_allclose(likelihood.loglike(admitted), likelihood.loglike(params), rtol=1e-12)


@pytest.mark.parametrize(
    "name, larger",
    [(name, {"k_clusters": 4}) for name in OPTIONS if "labels" not in name]
    + [(name, {"k_states": 4}) for name in IN_ANY_BASIS],
)
def test_a_larger_model_nests_the_smaller(name, larger):
    small = make_model(name)._setup.likelihood
    large = make_model(name, **larger)._setup.likelihood
    params = generic(small)
    exact = run_plan(nested_starts(small, params, large, np.random.default_rng(0)))[0]
    assert_allclose(large.loglike(exact.params), small.loglike(params), rtol=1e-10)


def test_matrices_can_be_made_of_several_parameter_sets_at_once(likelihood):
    structure = likelihood.structure
    sets = [structure.layout.unpack(point(likelihood)) for point in (start, generic)]
    joined = {name: np.concatenate([blocks[name] for blocks in sets]) for name in sets[0]}
    for name, together in structure.matrices(joined).items():
        apart = [structure.matrices(blocks)[name] for blocks in sets]
        assert_allclose(together, np.concatenate(apart), rtol=1e-12)


def test_a_structure_can_be_sent_to_another_process(likelihood):
    params = generic(likelihood)
    sent = pickle.loads(pickle.dumps(likelihood))
    assert_array_equal(
        sent.score(sent.evaluate(params)), likelihood.score(likelihood.evaluate(params))
    )
