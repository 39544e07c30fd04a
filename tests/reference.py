"""The joint Gaussian distribution of a series written out in full, and random models to test on."""

import numpy as np
import statsmodels
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

# The keyword by which statsmodels seeds a simulation.
SEED = {"random_state" if statsmodels.__version__.startswith("0.14.") else "rng": 0}


def random_matrices(rng, K=2, n=2, p=1, k_exog=0, k_state=0, first_state=True):
    """Keyword arguments for ``MLGSSM.pack``."""

    def covariance(size):
        root = rng.normal(size=(K, size, size + 2))
        return root @ root.swapaxes(1, 2) / (size + 2)

    A = rng.normal(size=(K, n, n))
    A *= rng.uniform(0.5, 0.9, (K, 1, 1)) / np.abs(np.linalg.eigvals(A)).max(axis=1)[:, None, None]
    matrices = {
        "weights": rng.dirichlet(np.full(K, 5.0)),
        "transition": A,
        "design": rng.normal(size=(K, p, n)),
        "state_cov": covariance(n),
        "obs_cov": covariance(p),
    }
    if first_state:
        matrices |= {"initial_mean": rng.normal(size=(K, n)), "initial_cov": covariance(n)}
    if k_exog:
        matrices["obs_coef"] = rng.normal(size=(K, p, k_exog))
    if k_state:
        matrices["state_coef"] = rng.normal(size=(K, n, k_state))
    return matrices


def moments(matrices, k, periods, exog=None, exog_state=None):
    """Mean and covariance of the stacked (periods * p) values under cluster k.

    Without ``initial_cov`` the first state is stationary.
    """
    m = {name: np.asarray(value)[k] for name, value in matrices.items() if value is not None}
    A, C, G, S = (m[name] for name in ("transition", "design", "state_cov", "obs_cov"))
    p, n = C.shape
    state = m.get("initial_mean", np.zeros(n))
    P = m["initial_cov"] if "initial_cov" in m else solve_discrete_lyapunov(A, G)
    mean, cov = np.zeros((periods, p)), np.zeros((periods, p, periods, p))
    for s in range(periods):
        if s:
            state = A @ state + (0 if exog_state is None else m["state_coef"] @ exog_state[s])
            P = A @ P @ A.T + G
        mean[s] = C @ state + (0 if exog is None else m["obs_coef"] @ exog[s])
        cross = P
        for t in range(s, periods):
            cov[t, :, s] = C @ cross @ C.T + (S if t == s else 0)
            cov[s, :, t] = cov[t, :, s].T
            cross = A @ cross
    return mean.ravel(), cov.reshape(periods * p, periods * p)


def log_density(y, mean, cov):
    y = np.ravel(y)
    seen = ~np.isnan(y)
    return multivariate_normal.logpdf(y[seen], mean[seen], cov[np.ix_(seen, seen)])


def mixture(matrices, panel, exog=None, exog_state=None):
    """Log-likelihood and posteriors of a list of (periods, p) arrays."""
    K = len(matrices["weights"])
    none = [None] * len(panel)
    joint = np.log(matrices["weights"]) + [
        [log_density(y, *moments(matrices, k, len(y), z, u)) for k in range(K)]
        for y, z, u in zip(panel, exog or none, exog_state or none, strict=True)
    ]
    total = logsumexp(joint, axis=1)
    return total.sum(), np.exp(joint - total[:, None])


def ragged_panel(rng, n_series=6, periods=12, p=1, missing=0.2):
    """Noise with unequal lengths and missing cells; each series' first cell is observed."""
    panel = []
    for _ in range(n_series):
        y = rng.normal(size=(rng.integers(max(periods // 2, 1), periods + 1), p))
        gaps = rng.random(y.shape) < missing
        gaps[0, 0] = False
        panel.append(np.where(gaps, np.nan, y))
    return panel


def ar_panel(rng, phis=(0.8, -0.3), each=30, periods=50, noise=0.5):
    """A wide array of stationary AR(1) series plus noise, and their groups."""
    phi = np.repeat(phis, each)
    x = rng.normal(size=len(phi)) / np.sqrt(1 - phi**2)
    values = np.empty((periods, len(phi)))
    for t in range(periods):
        values[t] = x + noise * rng.normal(size=len(phi))
        x = phi * x + rng.normal(size=len(phi))
    return values, np.repeat(np.arange(len(phis)), each)
