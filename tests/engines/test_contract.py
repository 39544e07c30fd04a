"""The contract that every Gaussian engine keeps. A new engine needs only a place in ``PAIRS``.

The independent answer is the joint normal distribution of a whole series, written out in full.
"""

from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag, expm
from scipy.special import gammaln
from statsmodels.tsa.api import SARIMAX, UnobservedComponents
from term_cases import OPTIONS, make_model

from mlgssm_stats._data.store import Shard
from mlgssm_stats._engines.families.engine import FamilyEngine
from mlgssm_stats._engines.kalman.engine import KalmanEngine
from mlgssm_stats._engines.protocol import Engine
from mlgssm_stats._engines.reference.engine import ReferenceEngine
from mlgssm_stats._engines.reference.one_state import OneStateEngine
from mlgssm_stats._engines.states import History
from mlgssm_stats._likelihood import likelihood as likelihoods
from mlgssm_stats._model.equations import ALL_MATRICES
from mlgssm_stats._model.rows import RowTerm
from mlgssm_stats._model.terms.volatility import ConstantVolatility
from mlgssm_stats._prediction.traverse import final_states

ENGINES = [KalmanEngine, ReferenceEngine]
CASES = OPTIONS | {
    "diffuse, two variables": {
        "initialization": "diffuse",
        "variables": ["y1", "y2"],
        "k_states": 3,
    },
    "fixed slopes": {"series_effects": "fixed", "exog_re": ["x"], "exog_scale": ["u"]},
    "fixed scale, two variables": {"series_scale": "fixed", "variables": ["y1", "y2"]},
    "no noise": {"component": partial(UnobservedComponents, level="random trend")},
    "classified": {"trend": "c"},
}
CONTINUOUS = [name for name, options in CASES.items() if "continuous_time" in options]
ON_GRID = [name for name in CASES if name not in CONTINUOUS]
ONE_STATE = ["continuous", "continuous, estimated", "brownian"]  # which OneStateEngine takes too
# These get the term ``Gaps`` too, which the tuned kernels cannot take.
BY_ROW = {
    "by row": {"exog": ["x"], "exog_state": ["u"], "series_scale": "random", "exog_scale": ["u"]},
    "by row, two variables": {"exog": ["x"], "variables": ["y1", "y2"], "series_effects": "fixed"},
    "by row, diffuse": {"exog": ["x"], "component": partial(SARIMAX, order=(1, 1, 0), trend="c")},
}
AHEAD = 2  # rows at the end of each series, which are hidden from the filter and then predicted
EXACT = {"rtol": 1e-9, "atol": 1e-9}


@cache
def case(name):
    """Return a likelihood on ragged series with gaps and staggered starts, and generic values."""
    likelihood = make_model(name, options=(CASES | BY_ROW)[name])._setup.likelihood
    arrays = likelihood.store.gather().take(np.arange(9))
    arrays = arrays.truncated(arrays.lengths - np.arange(9) % 3)
    arrays = replace(arrays, entry=arrays.entry + np.arange(9) % 3 // 2)
    structure = likelihood.structure
    blocks = structure.generic(likelihood.summary, np.random.default_rng(2))
    blocks |= structure.mixing.from_weights(np.array([0.6, 0.4]), likelihood.summary)
    if "time_effects" in blocks:
        blocks["time_effects"] = np.random.default_rng(3).normal(size=blocks["time_effects"].shape)
    likelihood = replace(likelihood.on(arrays), classifies=name == "classified")
    return likelihood, structure.layout.pack(blocks)


def engine_of(kind, name):
    likelihood, params = case(name)
    structure, equations = likelihood.structure, likelihood.structure.equations
    if name in BY_ROW:
        equations = replace(equations, row_terms=(*equations.row_terms, Gaps()))
    engine = kind(equations, structure.matrices(structure.layout.unpack(params)))
    return engine, likelihood.store.gather()


class Gaps(RowTerm):
    """A term that multiplies four matrices by a factor that differs by series and by period."""

    varies = ("transition", "state_cov")
    fields = ("design", "obs_cov", "transition", "state_cov")

    @staticmethod
    def of(rows):
        return 1 + np.sin(rows.row_periods() + rows.exog[:, 0]) / 3

    def add_to_rows(self, matrices, rows, system):
        for name in self.fields:
            setattr(system, name, getattr(system, name) * self.of(rows)[:, None, None])

    def backpropagate_rows(self, matrices, rows, gradient):
        scaled = {name: (gradient[name].T * self.of(rows)[:, None]).T for name in self.fields}
        return {name: rows.sum_by_series(value) for name, value in scaled.items()}


def van_loan(F, S, gaps):
    """Return the transitions and the shocks' covariances over some gaps."""
    n, whole = len(F), expm(np.block([[-F, S], [0 * F, F.T]]) * gaps[:, None, None])
    transitions = whole[:, n:, n:].swapaxes(1, 2)
    return transitions, transitions @ whole[:, :n, n:]


class Dense(NamedTuple):
    """A series' cells are mean + flat beta + sqrt(s) N(0, cov), with a flat prior on beta."""

    mean: np.ndarray
    cov: np.ndarray
    diffuse: np.ndarray  # the columns of ``flat`` for the first state
    fixed: np.ndarray  # and for the effects
    df: float

    @classmethod
    def of(cls, engine, series, k):
        m = {name: value[k] for name, value in engine.matrices.items()}
        (p, n), T, equations = m["design"].shape, len(series.endog), engine.equations
        periods = series.row_periods()
        h = np.exp(series.exog_scale @ m.get("scale_coef", np.zeros(0)))
        has_gaps = any(isinstance(term, Gaps) for term in equations.row_terms)
        gap = Gaps.of(series) if has_gaps else np.ones(T)
        A, Q = (gap[1:, None, None] * m[name] for name in ("transition", "state_cov"))
        first_cov, elapsed = m["initial_cov"], periods + 1.0
        if equations.timing:
            elapsed = series.time - equations.timing.origin
        if "drift" in m:
            A, Q = van_loan(m["drift"], m["diffusion"], np.diff(elapsed))
            first_cov = first_cov + (not m["drift"].any()) * m["diffusion"] * elapsed[0]
        steps = np.roll(block_diag(*A, np.zeros((n, n))), n, axis=0)
        response = np.kron(np.diag(gap), m["design"]) @ np.linalg.inv(np.eye(T * n) - steps)
        inputs = series.exog_state @ m["state_coef"].T + m.get("state_intercept", 0)
        inputs[0] = m["initial_mean"]
        if "initial_coef" in m:
            inputs[0] += m["initial_coef"] @ series.exog_first[0]
        trend = elapsed[:, None] ** np.array(equations.trend_powers)
        mean = np.hstack([trend, series.exog]) @ m["obs_coef"].T + m.get("obs_intercept", 0)
        if m["time_effects"].size:
            mean = mean + m["time_effects"][periods]
        shocks = block_diag(h[0] * first_cov, *(h[1:, None, None] * Q))
        cov = response @ shocks @ response.T + np.kron(np.diag(h * gap), m["obs_cov"])
        D = m.get("re_cov", np.zeros((0, 0)))
        terms = np.column_stack([np.ones(T), series.exog_re])
        Z = np.kron(terms, np.eye(p))[:, terms.shape[1] * p - len(D) :]
        Z = Z + response[:, :n] @ m.get("initial_effects", np.zeros((n, len(D))))
        diffuse = response[:, :n][:, equations.diffuse]
        cov += Z @ D @ Z.T + diffuse @ diffuse.T  # a flat prior absorbs the last term
        fixed = Z if equations.fixed_effects else Z[:, :0]
        df = m.get("scale_df", np.inf)
        return cls(mean.ravel() + response @ inputs.ravel(), cov, diffuse, fixed, df)

    def given(self, y):
        """Return the log density of y, and every cell's location, squared scale and df given y."""
        seen, flat = ~np.isnan(y), np.hstack([self.diffuse, self.fixed])
        e, V, X = (y - self.mean)[seen], self.cov[np.ix_(seen, seen)], flat[seen]
        inverse = np.linalg.inv(V)
        B = np.linalg.inv(X.T @ inverse @ X)
        beta = B @ X.T @ inverse @ e
        Q, count, v = (e - X @ beta) @ inverse @ (e - X @ beta), len(e) - len(beta), self.df
        Z = self.fixed[seen]
        logdet = np.linalg.slogdet(V)[1] - np.linalg.slogdet(B)[1] - np.linalg.slogdet(Z.T @ Z)[1]
        logdet += np.log(2 * np.pi) * self.diffuse.shape[1]
        if v == np.inf:
            kernel, scale = -count / 2 * np.log(2 * np.pi) - Q / 2, 1.0
        elif v == 0:
            kernel, scale = gammaln(count / 2) - count / 2 * np.log(np.pi * Q), Q / count
        else:
            kernel = gammaln((v + count) / 2) - gammaln(v / 2) - count / 2 * np.log(v * np.pi)
            kernel, scale = kernel - (v + count) / 2 * np.log1p(Q / v), (v + Q) / (v + count)
        slope = self.cov[:, seen] @ inverse
        left = flat - slope @ X
        variance = np.diag(self.cov - slope @ self.cov[seen] + left @ B @ left.T)
        location = self.mean + slope @ e + left @ beta
        return kernel - logdet / 2, location, scale * variance, v + count


def each_series(arrays):
    return (arrays.take(np.array([i])) for i in range(arrays.n_series))


def past_and_future(arrays):
    past = arrays.truncated(arrays.lengths - AHEAD)
    is_future = arrays.row_periods() >= (past.entry + past.lengths)[arrays.row_series()]
    offsets, entry = AHEAD * np.arange(arrays.n_series + 1), past.entry + past.lengths
    future = replace(arrays, **arrays.at_rows(is_future), offsets=offsets, entry=entry)
    return past, replace(future, since=past.ends)


def history_of(engine, past):
    return History(final_states(likelihoods.MemoryStore(past), engine), continues=True)


def by_row(engine, arrays, function, smooth=False):
    """Gather the arrays (S, K, T, ...) that a function takes from each batch, as (rows, K, ...)."""
    parts, rows = [], []
    for states in engine.states(Shard(arrays), smooth):
        shape = (len(states.series), engine.k_clusters, states.inside.shape[1])
        found = (np.broadcast_to(x, shape + np.shape(x)[3:]) for x in function(states))
        parts.append([x.swapaxes(1, 2)[states.inside] for x in found])
        rows.append(states.rows[states.inside])
    return [np.concatenate(x)[np.argsort(np.concatenate(rows))] for x in zip(*parts, strict=True)]


every_case = pytest.mark.parametrize("name", ON_GRID)
every_engine = pytest.mark.parametrize("kind", ENGINES)
PAIRS = [*product(ENGINES, ON_GRID), *product([ReferenceEngine], [*BY_ROW, *CONTINUOUS])]
PAIRS += product([OneStateEngine], ONE_STATE)
every_pair = pytest.mark.parametrize("kind, name", PAIRS)


def test_every_engine_is_held_to_the_contract():
    def concrete(cls):
        return {*[cls] * (not cls.__abstractmethods__)}.union(*map(concrete, cls.__subclasses__()))

    ours = {one for one in concrete(Engine) if one.__module__.startswith("mlgssm")}
    of_families = concrete(FamilyEngine)  # tests/families holds these to brute-force integration
    assert ours - of_families == {kind for kind, _ in PAIRS}


@every_pair
def test_likelihoods_equal_the_dense_density(kind, name):
    engine, arrays = engine_of(kind, name)
    expected = [
        [Dense.of(engine, series, k).given(series.endog.ravel())[0] for k in range(2)]
        for series in each_series(arrays)
    ]
    assert_allclose(engine.loglike(Shard(arrays)), expected, **EXACT)
    assert_allclose(engine.score(Shard(arrays))[0], expected, **EXACT)
    for states in engine.states(Shard(arrays)):
        assert_allclose(states.loglike, np.array(expected)[states.series], **EXACT)


@every_pair
def test_scores_equal_differences_in_every_matrix(kind, name):
    engine, arrays = engine_of(kind, name)
    shard, rng, step = Shard(arrays), np.random.default_rng(0), 1e-6
    gradient = engine.score(shard)[1]
    constant = {"re_cov"} if engine.equations.fixed_effects else set()
    constant |= set() if np.any(engine.matrices.get("scale_df", 1)) else {"scale_df"}
    if engine.equations.timing:  # these stand only for a typical gap, or are set by the process
        constant |= {"transition", "state_cov"} | ({"drift"} if name.startswith("brown") else set())
    matrices = engine.matrices.keys() & set(ALL_MATRICES)
    for matrix in sorted(matrices - constant):
        value = engine.matrices[matrix]
        direction = rng.normal(size=value.shape)
        slope = gradient[matrix]
        if matrix.endswith(("_cov", "diffusion")):  # within the covariances of this rank
            direction = direction @ value + value @ direction.swapaxes(1, 2)
        if matrix == "obs_cov" and engine.equations.independent_noise:
            direction, slope = direction * np.eye(value.shape[1]), slope[..., None]
        ahead, behind = (
            engine.with_matrices(**{matrix: value + h * direction}).loglike(shard)
            for h in (step, -step)
        )
        found = (slope * direction).reshape(*ahead.shape, direction[0].size).sum(axis=2)
        assert_allclose(found, (ahead - behind) / (2 * step), 1e-5, 1e-6, err_msg=matrix)


@every_pair
def test_forecasts_and_one_step_predictions_equal_the_dense_distribution(kind, name):
    engine, arrays = engine_of(kind, name)
    past, future = past_and_future(arrays)
    forecast = np.broadcast_arrays(*engine.predict(future, history_of(engine, past)))
    one_step = by_row(engine, arrays, lambda states: np.broadcast_arrays(*states.one_step()))
    p = arrays.endog.shape[1]
    for i, series in enumerate(each_series(arrays)):
        y = np.where(np.arange(len(series.endog))[:, None] < past.lengths[i], series.endog, np.nan)
        for k in range(2):
            expected = np.broadcast_arrays(*Dense.of(engine, series, k).given(y.ravel())[1:])
            for ours, in_sample, dense in zip(forecast, one_step, expected, strict=True):
                dense = dense.reshape(-1, p)[-AHEAD:]
                assert_allclose(ours[AHEAD * i : AHEAD * (i + 1), k], dense, **EXACT)
                assert_allclose(in_sample[arrays.offsets[i + 1] - AHEAD, k], dense[0], **EXACT)


@every_case
def test_the_engines_agree_on_states_and_forecasts(name):
    def filtered(states):
        mean, variance, df = np.broadcast_arrays(*states.one_step())
        so_far = states.loglike_so_far[..., 1:]
        predictions = mean, np.where(np.isnan(mean), np.nan, variance), df
        return *predictions, *states.errors, states.precision, so_far - so_far[:, :1]

    def smoothed(states):
        return *np.broadcast_arrays(*states.smoothed()), *states.smoothed_states(), *states.deletion

    def everything(kind):
        engine, arrays = engine_of(kind, name)
        past, future = past_and_future(arrays)
        history = history_of(engine, past)
        in_sample = *by_row(engine, arrays, filtered), *by_row(engine, arrays, smoothed, True)
        return *in_sample, history.states.mean, *engine.predict(future, history)

    first, *others = map(everything, ENGINES)
    for other in others:
        for at, (ours, theirs) in enumerate(zip(first, other, strict=True)):
            assert_allclose(ours * 1.0, theirs * 1.0, err_msg=f"array {at}", **EXACT)


def some_pairs(*names):
    return pytest.mark.parametrize("kind, name", [pair for pair in PAIRS if pair[1] in names])


@some_pairs("random, two variables", "component with a scale", "fixed slopes", *BY_ROW, *CONTINUOUS)
def test_simulated_futures_have_the_predicted_distribution(kind, name):
    engine, arrays = engine_of(kind, name)
    past, future = past_and_future(arrays)
    history, copies = history_of(engine, past), np.full(20_000, 3)
    mean, variance, df = (x[3 * AHEAD : 4 * AHEAD, 1] for x in engine.predict(future, history))
    drawn = engine.simulate(
        future.take(copies), copies * 0 + 1, history.take(copies), np.random.default_rng(0)
    )
    z = (drawn.reshape(len(copies), *mean.shape) - mean) / np.sqrt(variance / (1 - 2 / df))
    assert_allclose(z.mean(axis=0), 0, atol=0.03)
    assert_allclose(z.std(axis=0), 1, atol=0.03)


@some_pairs("stationary", "component", "cluster effects", *BY_ROW, *ONE_STATE)
def test_the_mean_path_is_the_dense_mean(kind, name):
    engine, arrays = engine_of(kind, name)
    series = arrays.take(np.array([2]))
    expected = [Dense.of(engine, series, k).mean for k in range(2)]
    assert_allclose(engine.mean_path(series).reshape(2, -1), expected, **EXACT)


@every_case
def test_the_general_e_step_gives_the_sums_of_the_fused_one(name, monkeypatch):
    likelihood, params = case(name)
    stack, chosen = params * np.array([[1.0], [1.01], [0.99]]), np.array([True, False, True])

    def sums():
        found = likelihood.evaluate(stack, moments=True, chosen=chosen)
        stats, regression = found.stats, found.observation_equation()
        counts = stats.series, stats.squared_weights, stats.periods, stats.path_count
        weights = stats.precision, stats.first_precision, stats.path_precision
        variances = found.innovations.variance, found.floor
        return found.llfs, likelihood.score(found), *counts, *weights, *variances, *regression[1:]

    fused = sums()
    monkeypatch.setattr(likelihoods, "choose_engine", lambda structure: ReferenceEngine)
    for at, (ours, theirs) in enumerate(zip(sums(), fused, strict=True)):
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8, err_msg=f"array {at}")


def test_the_engines_agree_on_series_too_short_to_settle_their_diffuse_states():
    found = []
    for kind in ENGINES:
        engine, arrays = engine_of(kind, "diffuse, two variables")
        past, future = past_and_future(arrays.truncated(np.full(9, 1 + AHEAD)))
        loglike, gradient = engine.score(Shard(past))
        assert np.isnan(engine.predict(future, history_of(engine, past)).variance).all()
        found.append((loglike, gradient["design"], gradient["obs_cov"]))
    for ours, theirs in zip(*found, strict=True):
        assert_allclose(ours, theirs, **EXACT)


@every_engine
def test_a_variance_below_the_limit_leaves_no_likelihood(kind):
    engine, arrays = engine_of(kind, "the paper's")
    limited = engine.with_matrices(least_variance=np.array([[1e-9], [1e9]]))
    assert_array_equal(np.isnan(limited.loglike(Shard(arrays))), [[False, True]] * 9)


def test_a_term_that_the_kernels_lack_gets_the_reference_engine():
    class VolatilityWithGaps(ConstantVolatility, Gaps):
        pass

    structure = case("stationary")[0].structure
    assert likelihoods.choose_engine(structure) is KalmanEngine
    other = replace(structure, volatility=VolatilityWithGaps())
    assert likelihoods.choose_engine(other) is ReferenceEngine
