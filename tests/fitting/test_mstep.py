"""The default M-step against the textbook's, which is computed from the dense Gaussian.

A fit rejects a bad EM step and lets BFGS do the work, so tests of whole fits cannot see one.
"""

from dataclasses import dataclass, field

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import log_density, ragged_panel, random_matrices
from scipy.linalg import block_diag, solve_discrete_lyapunov
from scipy.special import log_softmax, softmax

from mlgssm_stats import MLGSSM
from mlgssm_stats._fitting.mstep import maximise


def m_step(model, params):
    """Return the blocks after one default M-step. Nothing else here uses private code."""
    likelihood = model._setup.likelihood
    return maximise(likelihood, likelihood.evaluate(params, moments=True))


@dataclass
class Case:
    """A model, a point to step from, and the model's inputs as plain arrays."""

    model: MLGSSM
    start: dict
    panel: list  # each (periods, p)
    exog: list  # each (periods, trend terms + regressors)
    exog_state: list
    membership: np.ndarray | None = None  # with its constant
    diagonal: bool = False
    shared: tuple = ()  # whole blocks
    shared_columns: list = field(default_factory=list)  # of obs_coef

    @property
    def keeps_basis(self):
        """Whether the clusters share a block of the states, but not both transition and design."""
        return bool(set(self.shared) - {"obs_cov"}) and not {"transition", "design"} <= set(
            self.shared
        )

    @property
    def params(self):
        return self.model.pack(**self.start)


def make_case(
    K=2,
    n=2,
    p=1,
    missing=0.0,
    regressors=False,
    logit=False,
    stationary=False,
    diagonal=False,
    shared=(),
):
    """Return series of unequal lengths, and random parameters that leave memberships uncertain."""
    rng = np.random.default_rng(0)
    # The twenty complete series of one length take the kernel that shares its variances.
    panel = ragged_panel(rng, 9, 8, p, missing)
    panel += list(rng.normal(size=(20, 5, p)))
    panel.append(rng.normal(size=(1, p)))
    options = {
        "initialization": "stationary" if stationary else "estimated",
        "obs_cov_type": "diagonal" if diagonal else "unstructured",
        "shared": shared,
    }
    exog = exog_state = [np.zeros((len(y), 0)) for y in panel]
    if regressors:
        slopes = [rng.normal(size=(len(y), 2)) for y in panel]
        exog = [np.column_stack([np.ones(len(z)), np.arange(1, len(z) + 1), z]) for z in slopes]
        exog_state = [rng.normal(size=(len(y), 2)) for y in panel]
        options |= {"trend": "ct", "exog": slopes, "exog_state": exog_state}

    start = random_matrices(rng, K, n, p, exog[0].shape[1], exog_state[0].shape[1], not stationary)
    for name in ("obs_coef", "state_coef"):
        if name in start:
            start[name] *= 0.1
    if diagonal:
        start["obs_cov"] *= np.eye(p)
    blocks = tuple(set(shared) & set(start))
    if set(blocks) - {"obs_cov"}:  # in the reported basis
        start["design"][:, :n] = np.eye(n)
    for name in blocks:
        start[name][:] = start[name][0]
    columns = [0] if "const" in shared else []
    if "exog" in shared:
        columns += [2, 3]
    for column in columns:
        start["obs_coef"][..., column] = start["obs_coef"][0, :, column]

    membership = None
    if logit:
        membership = np.column_stack([np.ones(len(panel)), rng.normal(size=(len(panel), 2))])
        options["exog_membership"] = membership
        del start["weights"]
        start["membership_coef"] = np.vstack([np.zeros(3), rng.normal(size=(K - 1, 3))])
    model = MLGSSM(panel, K, n, **options)
    return Case(model, start, panel, exog, exog_state, membership, diagonal, blocks, columns)


def joint_moments(cluster, z, u):
    """Return the mean and covariance of all the states of a series, followed by all its values."""
    A, C, G, S = (cluster[name] for name in ("transition", "design", "state_cov", "obs_cov"))
    p, n = C.shape
    periods = len(z)
    first_cov = cluster.get("initial_cov")
    if first_cov is None:
        first_cov = solve_discrete_lyapunov(A, G)
    shifts = u @ cluster.get("state_coef", np.zeros((n, 0))).T
    shifts[0] = cluster.get("initial_mean", 0.0)
    offsets = z @ cluster.get("obs_coef", np.zeros((p, 0))).T

    # Both equations for all periods: links @ (states, values) = shifts and offsets + noise.
    links = np.eye(periods * (n + p))
    links[:, : periods * n] -= np.vstack(
        [np.kron(np.eye(periods, k=-1), A), np.kron(np.eye(periods), C)]
    )
    noise_cov = block_diag(first_cov, *[G] * (periods - 1), *[S] * periods)
    inverse = np.linalg.inv(links)
    return inverse @ np.append(shifts, offsets), inverse @ noise_cov @ inverse.T


def smooth_series(cluster, y, z, u):
    """Return the log density of a series, and the expected products that each regression needs.

    Gaps count as missing data. The periods after the last observation are no part of the series.
    """
    periods = np.flatnonzero(~np.isnan(y).all(axis=1))[-1] + 1
    y, z, u = y[:periods], z[:periods], u[:periods]
    p, n = cluster["design"].shape
    mean, cov = joint_moments(cluster, z, u)
    density = log_density(y, mean[periods * n :], cov[periods * n :, periods * n :])

    known = np.append(np.full(periods * n, np.nan), y)
    seen = ~np.isnan(known)
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    mean = mean + gain @ (known - mean)[seen]
    cov = cov - gain @ cov[seen]
    states = np.arange(periods * n).reshape(periods, n)
    values = periods * n + np.arange(periods * p).reshape(periods, p)

    def product(outcome, state, regressors):
        """Return E[v v'] for v = (outcome, state, regressors)."""
        at = np.r_[outcome, state].astype(int)
        v = np.append(mean[at], regressors)
        expected = np.outer(v, v)
        expected[: len(at), : len(at)] += cov[np.ix_(at, at)]
        return expected

    return density, {
        "first": product(states[0], [], 1.0),
        "state": sum(product(states[t], states[t - 1], u[t]) for t in range(1, periods)),
        "obs": sum(product(values[t], states[t], z[t]) for t in range(periods)),
        "series": 1,
        "transitions": periods - 1,
        "periods": periods,
    }


def e_step(case, blocks):
    """Return the log-likelihood, the posterior, and each cluster's posterior-weighted sums."""
    K = len(blocks["design"])
    if case.membership is None:
        joint = np.tile(np.log(blocks["weights"]), (len(case.panel), 1))
    else:
        joint = log_softmax(case.membership @ blocks["membership_coef"].T, axis=1)
    products = {}
    for k in range(K):
        cluster = {name: value[k] for name, value in blocks.items()}
        for i, series in enumerate(zip(case.panel, case.exog, case.exog_state, strict=True)):
            density, products[i, k] = smooth_series(cluster, *series)
            joint[i, k] += density
    posterior = softmax(joint, axis=1)
    sums = {}
    for name in products[0, 0]:
        sums[name] = np.array(
            [
                sum(weight * products[i, k][name] for i, weight in enumerate(posterior[:, k]))
                for k in range(K)
            ]
        )
    return np.logaddexp.reduce(joint, axis=1).sum(), posterior, sums


def least_squares(products, size):
    """Return each cluster's regression of the first ``size`` entries on the others."""
    return np.linalg.solve(products[:, size:, size:], products[:, size:, :size]).swapaxes(1, 2)


def pooled_least_squares(products, noise_cov, columns):
    """Fit by generalised least squares, given the noise, with some columns shared by clusters."""
    K, p, _ = noise_cov.shape
    entries = np.arange(K * p * (products.shape[1] - p)).reshape(K, p, -1)
    entries[..., columns] = entries[0][:, columns]
    selection = (entries.reshape(-1, 1) == np.unique(entries)).astype(float)
    precision = np.linalg.inv(noise_cov)
    information = block_diag(*map(np.kron, precision, products[:, p:, p:]))
    target = (precision @ products[:, :p, p:]).ravel()
    free = np.linalg.solve(selection.T @ information @ selection, selection.T @ target)
    return (selection @ free).reshape(entries.shape)


def residual_squares(products, coef):
    K, size, _ = coef.shape
    residual = np.concatenate([np.tile(np.eye(size), (K, 1, 1)), -coef], axis=2)
    return residual @ products @ residual.swapaxes(1, 2)


def boehning_step(X, coef, posterior):
    """Take Newton's step for the logit, with the bound (I - 11'/K) / 2 (x) X'X as curvature."""
    K = len(coef)
    gradient = (posterior - softmax(X @ coef.T, axis=1)).T @ X
    bound = np.kron((np.eye(K - 1) - 1 / K) / 2, X.T @ X)
    step = np.linalg.solve(bound, gradient[1:].ravel())
    return coef + np.append(np.zeros(X.shape[1]), step).reshape(coef.shape)


def textbook_step(case):
    """Return the closed-form M-step. A stationary first state is held, and so adds no term."""
    old = case.start
    K, p, n = old["design"].shape
    _, posterior, sums = e_step(case, old)
    new = {}

    def regression(equation, noise, on_states, count, columns=()):
        """Return an equation's coefficients, and store its new ``noise`` covariance."""
        products, size = sums[equation], n if equation != "obs" else p
        if on_states in case.shared:
            columns = [*columns, *range(1 if equation == "first" else n)]
        coef = least_squares(products, size)
        if columns:
            coef = pooled_least_squares(products, old[noise], columns)
        if equation == "obs" and case.keeps_basis:  # with as many states as variables
            on_regressors = products[:, : size + n, size + n :]
            rest = on_regressors[:, :size] - on_regressors[:, size:]
            coef[..., :n] = np.eye(n)
            coef[..., n:] = rest @ np.linalg.inv(products[:, size + n :, size + n :])
        squares, count = residual_squares(products, coef), sums[count][:, None, None]
        if noise in case.shared:
            squares, count = np.tile(squares.sum(axis=0), (K, 1, 1)), count.sum()
        new[noise] = squares / count
        return coef

    new["initial_mean"] = regression("first", "initial_cov", "initial_mean", "series")[..., 0]
    coef = regression("state", "state_cov", "transition", "transitions")
    new["transition"], new["state_coef"] = coef[..., :n], coef[..., n:]
    coef = regression("obs", "obs_cov", "design", "periods", [n + j for j in case.shared_columns])
    new["design"], new["obs_coef"] = coef[..., :n], coef[..., n:]
    if case.diagonal:
        new["obs_cov"] *= np.eye(p)

    if case.membership is None:
        new["weights"] = posterior.mean(axis=0)
    else:
        new["membership_coef"] = boehning_step(case.membership, old["membership_coef"], posterior)
    return {name: new[name] for name in old}


def assert_same_blocks(found, expected, tolerance=1e-9):
    assert set(found) == set(expected)
    for name, value in expected.items():
        # A shared block may come back once, or once for each cluster.
        block = np.broadcast_to(found[name], value.shape)
        assert_allclose(block, value, rtol=tolerance, atol=tolerance, err_msg=name)


CASES = {
    "plain": {},
    "one cluster, one state": {"K": 1, "n": 1},
    "two variables": {"p": 2, "K": 3},
    "more variables than states": {"p": 3, "n": 1},
    "gaps": {"missing": 0.3},
    "gaps in two variables": {"p": 2, "missing": 0.3},
    "regressors": {"regressors": True},
    "regressors and gaps in two variables": {"regressors": True, "p": 2, "missing": 0.3},
    "shared slopes": {"regressors": True, "p": 2, "shared": ["exog"]},
    "shared constant": {"regressors": True, "K": 3, "missing": 0.3, "shared": ["const"]},
    "shared obs_cov": {"p": 2, "missing": 0.3, "shared": ["obs_cov"]},
    "diagonal": {"p": 3, "missing": 0.3, "diagonal": True},
    "shared and diagonal": {
        "regressors": True,
        "p": 2,
        "diagonal": True,
        "shared": ["exog", "obs_cov"],
    },
    "shared dynamics": {
        "regressors": True,
        "p": 2,
        "missing": 0.3,
        "shared": ["transition", "design", "state_cov", "obs_cov", "initial_cov"],
    },
    "shared transition and first mean": {
        "regressors": True,
        "p": 2,
        "K": 3,
        "shared": ["transition", "initial_mean"],
    },
    "shared state_cov": {"n": 1, "shared": ["state_cov"]},
    "logit": {"logit": True},
    "logit of three clusters": {"logit": True, "K": 3},
    "stationary": {"stationary": True},
    "stationary with regressors": {"stationary": True, "regressors": True, "p": 2},
}
each_case = pytest.mark.parametrize("options", CASES.values(), ids=CASES)


@each_case
def test_the_m_step_equals_the_textbook_one(options):
    case = make_case(**options)
    assert_same_blocks(m_step(case.model, case.params), textbook_step(case))


@each_case
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_the_first_step_of_a_fit_is_the_m_step(options):
    case = make_case(**options)
    before = e_step(case, case.start)[0]
    after = e_step(case, textbook_step(case))[0]
    results = case.model.fit(case.params, maxiter=1)
    assert after > before + 1
    assert_allclose(results.mle_retvals["llf"], [before, after], rtol=1e-10)
    assert_allclose(results.llf, after, rtol=1e-8)


def test_the_m_step_raises_obs_cov_to_the_floor_only_where_it_is_below():
    # One variable is a multiple of the other, so the textbook's obs_cov is singular.
    rng = np.random.default_rng(1)
    values = rng.normal(size=(12, 8, 1)) * [1.0, 3.0]
    nothing = [np.zeros((8, 0))] * 12
    case = Case(MLGSSM(values), random_matrices(rng, p=2), list(values), nothing, nothing)
    expected = textbook_step(case)

    # The mean of log z^2 is -(Euler's constant + log 2) for a standard normal z.
    log_squares = np.log(np.diff(values, axis=1) ** 2).mean(axis=(0, 1))
    floor = 1e-6 * np.exp(log_squares + np.euler_gamma + np.log(2))
    unit = np.sqrt(np.outer(floor, floor))
    free_values, free_vectors = np.linalg.eigh(expected.pop("obs_cov") / unit)
    assert (free_values[:, 0] < 1e-6).all()

    found = dict(m_step(case.model, case.params))
    along = free_vectors.swapaxes(1, 2) @ (found.pop("obs_cov") / unit) @ free_vectors
    assert_allclose(along[:, 0, 0], 1, rtol=1e-4)  # the package rounds that mean to four decimals
    assert_allclose(along[:, 0, 1], 0, atol=1e-6)
    assert_allclose(along[:, 1, 1], free_values[:, 1], rtol=1e-9)
    assert_same_blocks(found, expected)


@pytest.mark.parametrize("weight, first_mean", [(1e-20, 0.0), (0.5, 1e3)], ids=["rare", "far"])
def test_the_m_step_leaves_a_cluster_without_series_as_it_is(weight, first_mean):
    case = make_case(regressors=True, p=2)
    case.start["weights"] = np.array([1 - weight, weight])
    case.start["initial_mean"][1] = first_mean
    found = m_step(case.model, case.params)
    assert 0 < found["weights"][1] < 1e-12
    for name in set(case.start) - {"weights"}:
        assert_allclose(found[name][1], case.start[name][1], atol=1e-3, err_msg=name)
