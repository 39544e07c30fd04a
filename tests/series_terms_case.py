"""Models with series effects, scales or volatility on small panels, and their dense answers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from reference import random_matrices
from scipy import stats
from scipy.linalg import null_space, solve_discrete_lyapunov
from scipy.special import gammaln, logsumexp, softmax

from mlgssm_stats import MLGSSM

AHEAD = 3
K = 2
# Series effects, their slopes, the series scale, regressors of the scale, states, first state.
KINDS = [
    ("random", [], None, [], 2, "stationary"),
    ("fixed", [], None, [], 1, "stationary"),
    (None, [], "random", [], 2, "estimated"),
    (None, [], "fixed", [], 1, "estimated"),
    (None, [], None, ["g", "f"], 2, "estimated"),
    ("random", ["r"], "random", ["g"], 2, "stationary"),
    ("fixed", ["r"], "fixed", ["f"], 1, "estimated"),
    ("random", ["f"], "fixed", [], 0, None),
    ("fixed", ["f"], "random", ["g"], 0, None),
    (None, [], None, [], 0, None),
]


@dataclass
class SeriesTermsCase:
    """``frame`` is long, and runs ``AHEAD`` periods beyond each series' data in ``sample``."""

    frame: pd.DataFrame
    sample: pd.DataFrame
    variables: list
    matrices: dict
    options: dict

    def model(self, data=None):
        return MLGSSM(self.sample if data is None else data, K, **self.options)

    def smooth(self, data=None):
        model = self.model(data)
        return model.smooth(model.pack(**self.matrices), cov_type="none")

    @property
    def series(self):
        return self.sample.index.unique("id")

    @property
    def future(self):
        return self.frame.drop(self.sample.index).drop(columns=self.variables)

    def values(self, series, periods=None):
        """Stacked over all the periods of ``frame``, with NaN beyond the first ``periods``."""
        observed = self.sample.loc[series, self.variables]
        y = np.full((len(self.frame.loc[series]), len(self.variables)), np.nan)
        y[: len(observed)][:periods] = observed[:periods]
        return y.ravel()

    def dense(self, series, k):
        """The mean, the covariance at a scale of 1 with any random effects, and the effects' Z."""
        rows, options = self.frame.loc[series], self.options
        m = {name: np.asarray(value)[k] for name, value in self.matrices.items()}
        T, p, n = len(rows), len(self.variables), options["k_states"]
        h = np.exp(rows[options["exog_scale"]].to_numpy() @ m.get("scale_coef", np.zeros(0)))
        mean = (rows[["z"]].to_numpy() @ m["obs_coef"].T).ravel()
        cov = np.kron(np.diag(h), m["obs_cov"])
        if n:  # y = (I kron C) response (first state, shocks)
            A, G = m["transition"], m["state_cov"]
            response = sum(np.kron(np.eye(T, k=-s), np.linalg.matrix_power(A, s)) for s in range(T))
            response = np.kron(np.eye(T), m["design"]) @ response
            inputs = rows[["u"]].to_numpy() @ m["state_coef"].T
            inputs[0] = m.get("initial_mean", 0)
            shocks = np.kron(np.diag(h), G)
            shocks[:n, :n] = h[0] * m.get("initial_cov", solve_discrete_lyapunov(A, G))
            mean, cov = mean + response @ inputs.ravel(), cov + response @ shocks @ response.T
        terms = np.column_stack([np.ones(T), rows[options["exog_re"]]])
        Z = np.kron(terms, np.eye(p))[:, : None if options["series_effects"] else 0]
        return mean, cov + (Z @ m["re_cov"] @ Z.T if "re_cov" in m else 0), Z

    def condition(self, series, k, y):
        """Given the stacked values ``y``: their log density, and the distribution of every cell.

        That is a location, a squared scale and degrees of freedom; then come the mean of the
        effects and the factor 1 / E[1 / s].
        """
        mean, cov, Z = self.dense(series, k)
        seen = ~np.isnan(y)
        X = Z if self.options["series_effects"] == "fixed" else Z[:, :0]
        e, V = (y - mean)[seen], cov[np.ix_(seen, seen)]
        contrasts = null_space(X[seen].T) if X[seen].size else np.eye(seen.sum())
        x, W = contrasts.T @ e, contrasts.T @ V @ contrasts
        m, Q = len(x), x @ np.linalg.solve(W, x)
        v = {None: np.inf, "fixed": 0.0}.get(self.options["series_scale"])
        v = self.matrices["scale_df"][k] if v is None else v
        if not m:
            log_density = 0.0
        elif v == 0:
            log_density = gammaln(m / 2) - m / 2 * np.log(np.pi * Q) - np.linalg.slogdet(W)[1] / 2
        else:
            law = (
                stats.multivariate_normal(cov=W)
                if np.isinf(v)
                else stats.multivariate_t(shape=W, df=v)
            )
            log_density = law.logpdf(x)
        scale = 1.0 if np.isinf(v) else (v + Q) / (v + m) if v + m else np.nan

        # Universal kriging.
        inverse = np.linalg.inv(V)
        B = np.linalg.pinv(X[seen].T @ inverse @ X[seen], rcond=1e-10)
        b = B @ X[seen].T @ inverse @ e
        slope = cov[:, seen] @ inverse
        left = X - slope @ X[seen]
        location = mean + slope @ e + left @ b
        variance = np.diag(cov - slope @ cov[seen] + left @ B @ left.T)
        unknown = null_space(X[seen]) if X[seen].size else np.eye(X.shape[1])
        location[np.abs(X @ unknown).sum(axis=1) > 1e-8] = np.nan
        if "re_cov" in self.matrices:
            b = self.matrices["re_cov"][k] @ Z[seen].T @ inverse @ e
        return log_density, location, scale * variance, v + m, b, scale

    def given(self, series, y):
        """The log density and the posterior; then the rest of ``condition``, cluster axis first."""
        log_density, *rest = map(
            np.array, zip(*(self.condition(series, k, y) for k in range(K)), strict=True)
        )
        joint = np.log(self.matrices["weights"]) + log_density
        return logsumexp(joint), softmax(joint), *rest


def make_case(kind, p, is_ragged, n_series=5):
    effects, slopes, scale, of_scale, n, initialization = kind
    rng = np.random.default_rng(p)
    variables, frames, samples = ["a", "b"][:p], {}, {}
    used = ["z", *["u"] * bool(n), *dict.fromkeys(slopes + of_scale)]
    for i in range(n_series):
        entry, length = (i % 3, 7 + i % 4) if is_ragged else (0, 7)
        index = pd.RangeIndex(2000 + entry, 2000 + entry + length + AHEAD, name="year")
        frame = pd.DataFrame(rng.normal(size=(len(index), p + 4)), index, [*variables, *"zugr"])
        frame["f"] = np.sin(index)  # the same for all series
        frame[variables] = frame[variables] * np.exp(rng.normal()) + rng.normal(size=p)
        gaps = np.zeros((len(index), p), dtype=bool)
        gaps[[2, 4], [0, p - 1]] = True
        if is_ragged:
            gaps[1:] = np.roll(gaps[1:], i, axis=0)
        frame[variables] = frame[variables].mask(gaps)
        frames[f"s{i:02}"] = frame[variables + used]
        samples[f"s{i:02}"] = frames[f"s{i:02}"][:length]

    matrices = random_matrices(rng, K, max(n, 1), p, 1, 1, initialization == "estimated")
    if not n:
        matrices = {name: matrices[name] for name in ("weights", "obs_cov", "obs_coef")}
    if effects == "random":
        root = rng.normal(size=(K, p * (1 + len(slopes)), 5))
        matrices["re_cov"] = root @ root.swapaxes(1, 2) / 5
    if scale == "random":
        matrices["scale_df"] = np.array([3.0, 90.0])
    if of_scale:
        matrices["scale_coef"] = 0.5 * rng.normal(size=(K, len(of_scale)))
    options = {
        "k_states": n,
        "initialization": initialization,
        "exog": ["z"],
        "exog_state": ["u"] * bool(n),
        "series_effects": effects,
        "exog_re": slopes,
        "series_scale": scale,
        "exog_scale": of_scale,
    }
    frame, sample = (pd.concat(parts, names=["id"]) for parts in (frames, samples))
    return SeriesTermsCase(frame, sample, variables, matrices, options)


# Balanced panels share their variances, and are long enough for two blocks of the kernel.
SHAPES = [(1, True, 5), (2, True, 5), (2, False, 18)]


@pytest.fixture(
    scope="session",
    params=[(kind, *shape) for kind in KINDS for shape in SHAPES],
    ids=lambda one: "-".join(str(part) for part in (*one[0], *one[1:3])).replace("'", ""),
)
def terms_case(request):
    return make_case(*request.param)
