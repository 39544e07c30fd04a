"""Panels of counts, successes and censored scores, and their likelihood by brute force."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats
from scipy.special import expit, logsumexp

from mlgssm_stats import MLGSSM

LIMITS = (0.0, 1.5)
FAMILIES = {
    "poisson": {"exposure": "size"},
    "negative_binomial": {"offset": "w"},
    "zero_inflated_poisson": {"infl_formula": "w"},
    "binomial": {"trials": "size"},
    "censored": {"limits": LIMITS},
}


def draw(family, eta, rows, rng):
    """Draw outcomes for the options in FAMILIES, with alpha 0.3, a logit of w - 1 or noise 0.3."""
    size, w = rows["size"].to_numpy(), rows["w"].to_numpy()
    if family == "poisson":
        return rng.poisson(size * np.exp(eta))
    if family == "negative_binomial":
        return rng.poisson(np.exp(eta + w) * rng.gamma(1 / 0.3, 0.3, len(w)))
    if family == "zero_inflated_poisson":
        return rng.poisson(np.exp(eta)) * (rng.random(len(w)) > expit(w - 1))
    if family == "binomial":
        return rng.binomial(size, expit(eta))
    return np.clip(rng.normal(eta, np.sqrt(0.3)), *LIMITS)


def panel(family, n_series=60, periods=10, seed=0, variance=0.3, level=0.0, gap=1.0):
    """Return two clusters, with slopes of 0.5 -/+ gap on x and a latent AR(1) whose root is 0.6."""
    rng, size = np.random.default_rng(seed), n_series * periods
    data = pd.DataFrame({"id": np.arange(size) // periods, "t": np.arange(size) % periods})
    data["x"], data["w"] = rng.normal(size=size) / 2, rng.normal(size=size) / 2
    data["size"] = rng.integers(1, 5, size)
    root = np.linalg.cholesky(linalg.toeplitz(0.6 ** np.arange(periods)))
    latent = np.sqrt(variance) * rng.normal(size=(n_series, periods)) @ root.T
    latent += np.sqrt(level) * rng.normal(size=(n_series, 1))
    slope = 0.5 + np.where(data["id"] % 3 == 0, gap, -gap)
    data["y"] = draw(family, 0.7 + slope * data["x"].to_numpy() + latent.ravel(), data, rng)
    return data


def model_of(family, data, formula="y ~ x", **options):
    options = {"k_clusters": 2, "family": family} | FAMILIES[family] | options
    return MLGSSM.from_formula(formula, data, groups="id", time="t", **options)


def log_density(family, y, eta, row, m, k, j=0):
    """Return scipy's log density of one value of variable j, at some linear predictors."""
    if family == "binomial":  # written in the smaller probability, which does not round to 1
        successes = np.where(eta > 0, row["size"] - y, y)
        return stats.binom.logpmf(successes, row["size"], expit(-np.abs(eta)))
    if family == "censored":
        normal = stats.norm(eta, np.sqrt(m.obs_cov[k, j, j]))
        return {LIMITS[0]: normal.logcdf, LIMITS[1]: normal.logsf}.get(y, normal.logpdf)(y)
    if family == "poisson":
        return stats.poisson.logpmf(y, row["size"] * np.exp(eta))
    if family == "negative_binomial":
        alpha = m.alpha[k, j]
        return stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * np.exp(eta + row["w"])))
    extra = expit(m.infl_coef[k, j] @ [1, row["w"]])
    counted = np.log1p(-extra) + stats.poisson.logpmf(y, np.exp(eta))
    return np.logaddexp(counted, np.log(extra)) if y == 0 else counted


def predictors(rows, m, k):
    """Return the mean and the covariance of a series' linear predictors, row after row."""
    t, columns = rows["t"].to_numpy(), np.column_stack([np.ones(len(rows)), rows["x"]])
    mean, p = (columns @ m.obs_coef[k].T).ravel(), m.obs_coef.shape[1]
    cov = np.zeros((len(mean), len(mean)))
    if m.re_cov is not None:
        effects = np.column_stack([columns, rows["w"]])[:, : len(m.re_cov[k]) // p]
        cov += np.kron(effects, np.eye(p)) @ m.re_cov[k] @ np.kron(effects, np.eye(p)).T
    if m.design is not None and m.design.size:
        C, Q = m.design[k], m.state_cov[k]
        if m.drift is None:
            P = linalg.solve_discrete_lyapunov(m.transition[k], Q)
            moves = {
                gap: np.linalg.matrix_power(m.transition[k], gap) for gap in range(t.max() + 1)
            }
        else:
            P = linalg.solve_continuous_lyapunov(m.drift[k], -Q)
            moves = {abs(a - b): linalg.expm(m.drift[k] * abs(a - b)) for a in t for b in t}
        lagged = {gap: C @ A @ P @ C.T for gap, A in moves.items()}
        cov += np.block([[lagged[a - b] if a >= b else lagged[b - a].T for b in t] for a in t])
    return mean, cov


class Posterior:
    """The joint density of one series and its standardised latent variables z."""

    def __init__(self, family, rows, m, k, variables=("y",)):
        self.mean, cov = predictors(rows, m, k)
        values, vectors = np.linalg.eigh(cov)
        self.root = (vectors * np.sqrt(np.abs(values)))[:, values > 1e-13]
        cells = [(row[v], row, j) for _, row in rows.iterrows() for j, v in enumerate(variables)]
        self.cells = [(at, *cell) for at, cell in enumerate(cells) if not np.isnan(cell[0])]
        self.density = lambda y, eta, row, j: log_density(family, y, eta, row, m, k, j)

    def log_joint(self, z):
        eta = self.mean + z @ self.root.T
        prior = -np.sum(z * z + np.log(2 * np.pi), axis=-1) / 2
        return prior + sum(self.density(y, eta[..., at], row, j) for at, y, row, j in self.cells)

    def derivatives(self, z, h=1e-3):
        """Return the gradient and the Hessian of ``log_joint``, by differences."""
        steps = h * np.eye(len(z))
        a, b = steps[:, None], steps[None]
        corners = self.log_joint(z + np.array([a + b, -a - b, a - b, b - a]))
        hessian = (corners[0] + corners[1] - corners[2] - corners[3]) / (4 * h * h)
        return (self.log_joint(z + steps / 50) - self.log_joint(z - steps / 50)) * 25 / h, hessian

    def mode(self):
        start = np.zeros(self.root.shape[1])
        return optimize.minimize(
            lambda z: -self.log_joint(z),
            start,
            jac=lambda z: -self.derivatives(z)[0],
            hess=lambda z: -self.derivatives(z)[1],
            method="trust-exact",
            tol=1e-8,
        ).x

    def laplace(self):
        z = self.mode()
        curvature = -self.derivatives(z)[1] / (2 * np.pi)
        return self.log_joint(z) - np.linalg.slogdet(curvature)[1] / 2

    def nodes(self, points=None):
        """Return the nodes of a trapezoid rule around the mode, and the logs of their masses."""
        if not (size := self.root.shape[1]):
            return np.zeros((1, 0)), self.log_joint(np.zeros((1, 0)))
        z = self.mode()
        values, vectors = np.linalg.eigh(-self.derivatives(z)[1])
        # The nodes are close near the mode, and reach 9 of the prior's standard deviations.
        ends = np.arcsinh(9 * np.sqrt(values.clip(1)) / 3)
        s = np.linspace(-ends, ends, points or (801, 121, 45)[size - 1]).T
        axes = 3 * np.sinh(s) / np.sqrt(values.clip(1))[:, None]
        widths = 3 * np.cosh(s) * (s[:, 1] - s[:, 0])[:, None] / np.sqrt(values.clip(1))[:, None]
        grid, width = (np.stack(np.meshgrid(*x), -1).reshape(-1, size) for x in (axes, widths))
        nodes = z + grid @ vectors.T
        return nodes, self.log_joint(nodes) + np.log(width).sum(axis=1)

    def exact(self, points=None):
        return logsumexp(self.nodes(points)[1])


def brute_force(family, data, m, method=Posterior.exact, variables=("y",)):
    """Return a panel's log-likelihood, with the integrals of each series by ``method``."""
    by_cluster = [
        [method(Posterior(family, rows, m, k, variables)) for k in range(len(m.weights))]
        for _, rows in data.groupby("id")
    ]
    return logsumexp(np.array(by_cluster) + np.log(m.weights), axis=1).sum()


def differences(function, params, step=1e-4):
    """Return a gradient by differences of the fourth order."""
    steps = np.diag(step * (np.abs(params) + 0.1))
    wide, narrow = (
        np.array([(function(params + h) - function(params - h)) / (2 * h.sum()) for h in some])
        for some in (2 * steps, steps)
    )
    return (4 * narrow - wide) / 3


# The further options of the files tests/data/format3_FAMILY.pickle.
SAVED = {
    "zero_inflated_poisson": {"exposure": "size", "offset": 0.5, "shared": ["dynamics", "inflate"]},
    "negative_binomial": {"k_states": 0, "re_formula": "1", "integration": "laplace"},
    "binomial": {"k_states": 0, "trials": 4},
    "censored": {"k_states": 0, "shared": "obs_cov"},
}


def saved_figures(results, family):
    """Return the figures that results must still give after they have been saved and loaded."""
    data = panel(family, 18, 8)
    columns = {"zero_inflated_poisson": ["w", "size"], "negative_binomial": ["w"]}.get(family, [])
    found = {
        "params": results.params,
        "bse": results.bse.dropna(),
        "criteria": [results.llf, results.bic],
        "posterior": results.posterior,
        "forecast": results.get_forecast(
            at=data[["id", "x", *columns]][:1].assign(t=9)
        ).summary_frame(),
        "mean paths": results.mean_paths(),
        "applied": results.apply(data[data["id"] > 9]).llf,
    }
    return {name: np.ravel(values).tolist() for name, values in found.items()}
