"""Panels at uneven times, and their exact distribution written out with scipy's exponential."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

from mlgssm_stats import MLGSSM

KEYS = {"groups": "id", "time": "t", "continuous_time": True}


def covariance(times, m, k, origin=0.0):
    """Return the covariance of a series' cells under cluster k, apart from any effects."""
    S, noise = m.state_cov[k], m.obs_cov[k]
    if m.drift is None:
        return np.kron(np.minimum.outer(times, times) - origin, S) + np.kron(
            np.eye(len(times)), noise
        )
    F, C = m.drift[k], m.design[k]
    stationary = linalg.solve_continuous_lyapunov(F, -S)
    excess = 0 * S if m.initial_cov is None else m.initial_cov[k] - stationary

    def block(later, earlier):
        if later < earlier:
            return block(earlier, later).T
        since = linalg.expm(F * (earlier - times.min()))
        return (
            C @ linalg.expm(F * (later - earlier)) @ (stationary + since @ excess @ since.T) @ C.T
        )

    return np.block([[block(a, b) for b in times] for a in times]) + np.kron(
        np.eye(len(times)), noise
    )


def moments(rows, m, k, mean_of, effects_of, origin):
    """Return the mean and the covariance of a series' cells, in the order of its rows."""
    times, p = rows["t"].to_numpy(), m.obs_cov.shape[-1]
    mean = np.zeros((len(rows), p)) if mean_of is None else mean_of(rows) @ m.obs_coef[k].T
    if m.initial_mean is not None:
        decay = [linalg.expm(m.drift[k] * (t - times.min())) for t in times]
        mean = mean + m.design[k] @ np.array(decay) @ m.initial_mean[k]
    cov = covariance(times, m, k, origin)
    if m.re_cov is not None:
        Z = np.kron(effects_of(rows), np.eye(p))
        cov = cov + Z @ m.re_cov[k] @ Z.T
    return mean.ravel(), cov


def dense_loglike(data, variables, m, mean_of=None, effects_of=None):
    """Return each series' log-likelihood under each cluster."""
    found = []
    for _, rows in data.groupby("id"):
        y = rows[variables].to_numpy().ravel()
        seen = ~np.isnan(y)
        for k in range(len(m.weights)):
            mean, cov = moments(rows, m, k, mean_of, effects_of, data["t"].min())
            cov = cov[np.ix_(seen, seen)]
            if m.scale_df is None:
                found.append(stats.multivariate_normal(mean[seen], cov).logpdf(y[seen]))
            else:
                found.append(stats.multivariate_t(mean[seen], cov, m.scale_df[k]).logpdf(y[seen]))
    return np.reshape(found, (-1, len(m.weights)))


def visits(n_series=60, most=9, seed=0, rates=(0.3, 2.0), slopes=(0.5, -0.5), noise=0.2):
    """Return visits at random times from two OU processes of variance 1, with a covariate z."""
    rng, frames = np.random.default_rng(seed), []
    for i in range(n_series):
        t = rng.uniform(0, 2) + rng.exponential(0.6, rng.integers(most // 2, most + 1)).cumsum()
        cov = np.exp(-rates[i % 2] * abs(t[:, None] - t)) + noise * np.eye(len(t))
        z = float(rng.integers(2))
        y = 1 + slopes[i % 2] * t + z + np.linalg.cholesky(cov) @ rng.normal(size=len(t))
        frames.append(pd.DataFrame({"id": i, "t": t, "z": z, "y": y}))
    return pd.concat(frames, ignore_index=True)


def model_of(data, formula="y ~ t + z", **options):
    if options.get("process") != "brownian":
        options = {"k_states": 1} | options
    return MLGSSM.from_formula(formula, data, **KEYS | options)


def _dated():
    data = visits(16)
    data.loc[9, "y"] += 15  # an outlier
    dates = pd.Timestamp("2019-03-01", tz="UTC") + pd.to_timedelta((365 * data["t"]).round(), "D")
    return data.assign(t=dates)


# The data and the options of the files tests/data/format3_NAME.pickle.
SAVED = {
    "brownian": (visits(16), {"process": "brownian", "re_formula": "1", "shared": "dynamics"}),
    "dates": (
        _dated(),
        {"formula": "y ~ z", "trend": "t", "freq": "Y", "seasonal": {2: 1}, "shared": "dynamics"},
    ),
}


def saved_figures(results, data):
    """Return the figures that results must still give after they have been saved and loaded."""
    at = data.nlargest(1, "t").assign(id=3)
    found = {
        "params": results.params,
        "bse": results.bse.dropna(),
        "criteria": [results.llf, results.bic],
        "posterior": results.posterior,
        "dynamics": results.dynamics().dropna(),
        "forecast": results.get_forecast(at=at).summary_frame(),
        "mean paths": results.mean_paths()[::20],
        "applied": results.apply(data[data["id"] > 9]).llf,
    }
    return {name: np.ravel(values).tolist() for name, values in found.items()}
