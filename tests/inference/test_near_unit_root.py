"""Next to a unit root a constant and a first state are huge, and their scores all but cancel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from mlgssm_stats import MLGSSM

SERIES, PERIODS = 2000, 30
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Do not quote")]


def loglikes(values, theta):
    """Return each series' dense log density, parametrised by an initial level and a drift."""
    t, by_cluster = np.arange(PERIODS), []
    for weight, cluster in zip((theta[0], 1 - theta[0]), theta[1:].reshape(2, -1), strict=True):
        root, shock, noise, first, level, drift = cluster
        mean = level + drift * np.append(0, np.cumsum(root ** t[:-1]))
        responses = np.tril(root ** (t[:, None] - t))
        cov = responses * np.where(t == 0, first, shock) @ responses.T + noise * np.eye(PERIODS)
        by_cluster.append(np.log(weight) + multivariate_normal(mean, cov).logpdf(values.T))
    return logsumexp(by_cluster, axis=0)


@pytest.fixture(scope="module")
def walks():
    """Return a fit to steep random walks, with the dense density's information and scores."""
    rng, groups = np.random.default_rng(0), np.arange(SERIES) % 2
    steps = 30 + groups / 4 + (1 + groups / 2) * rng.normal(size=(PERIODS, SERIES))
    values = steps.cumsum(axis=0) + rng.normal(size=steps.shape)
    results = MLGSSM(values, 2, 1, trend="c").fit(start_labels=groups)
    m = results.matrices
    root, mean = m.transition.ravel(), m.initial_mean.ravel()
    variances = [cov.ravel() for cov in (m.state_cov, m.obs_cov, m.initial_cov)]
    columns = [root, *variances, m.obs_coef.ravel() + mean, (root - 1) * mean]
    theta = np.append(m.weights[0], np.transpose(columns))
    unit = np.append(0.01, np.tile([1e-5, 0.1, 0.1, 0.1, 0.1, 0.1], 2))

    def each(x):
        return loglikes(values, theta + unit * x)

    origin = np.zeros(len(theta))
    assert np.abs(root - 1).max() < 1e-4 and np.isclose(each(origin).sum(), results.llf)
    information = -approx_hess3(origin, lambda x: each(x).sum(), epsilon=0.003)
    return results, unit, information, approx_fprime(origin, each, epsilon=0.003, centered=True)


@pytest.mark.parametrize("cov_type", ["oim", "opg", "robust"])
def test_errors_equal_those_of_the_dense_density_in_levels_and_drifts(walks, cov_type):
    results, unit, information, scores = walks
    bread, meat = np.linalg.inv(information), scores.T @ scores
    cov = {"oim": bread, "opg": np.linalg.inv(meat), "robust": bread @ meat @ bread}[cov_type]
    names = ["weight[0]", "transition.1.1[0]", "state_cov.1.1[0]", "transition.1.1[1]"]
    expected = (unit * np.sqrt(cov.diagonal()))[[0, 1, 2, 7]]
    assert_allclose(results.get_robustcov_results(cov_type).bse[names], expected, rtol=1e-3)
