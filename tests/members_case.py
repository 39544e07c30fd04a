"""Two clusters of an AR(1) with noise and any kind of regressor, and references that share no code.

The walks in ``tests/single`` and ``tests/api`` compare every public member with these.
"""

import traceback
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.api import SARIMAX
from statsmodels.tsa.statespace.mlemodel import MLEModel

from mlgssm_stats import MLGSSM

PAST, FUTURE, SERIES = 16, 3, 10
YEARS = pd.RangeIndex(2000, 2000 + PAST + FUTURE)
COLUMNS = {"exog": "z", "exog_state": "u", "exog_scale": "g", "exog_re": "r"}
KINDS = ("trend", *COLUMNS, "exog_membership")
NOISY_AR = partial(SARIMAX, order=(1, 0, 0), measurement_error=True)
_AS_OURS = {
    "ar.L1": "transition.1.1",
    "sigma2": "state_cov.1.1",
    "var.measurement_error": "obs_cov.1.1",
}
_TRUTH = {
    "transition.1.1": (0.7, -0.6),
    "state_cov.1.1": (1.0, 1.0),
    "obs_cov.1.1": (0.6, 0.6),
    "beta.const": (1.0, 0.0),
    "beta.z": (0.5, -0.5),
    "state.1.u": (0.8, 0.4),
    "scale.g": (0.3, 0.2),
    "re_cov.1.1": (1.0, 1.0),
    "re_cov.2.2": (0.5, 0.5),
}
_OF_KIND = {
    "beta.const": "trend",
    "beta.z": "exog",
    "state.1.u": "exog_state",
    "scale.g": "exog_scale",
    "re_cov.1.1": "exog_re",
    "re_cov.2.2": "exog_re",
}


def public(thing):
    return {name for name in dir(thing) if not name.startswith("_")}


def walk(thing, checks, case):
    """Run the check of each public member. One that has none fails."""
    unlisted = public(thing) - set(checks)
    assert not unlisted, f"These members have no check: {sorted(unlisted)}"
    failures = []
    for check, name in {checks[name]: name for name in sorted(public(thing))}.items():
        try:
            check(case)
        except (Exception, pytest.fail.Exception):
            failures.append(f"{type(thing).__name__}.{name}: {traceback.format_exc(3)}")
    if failures:
        pytest.fail("\n".join(failures), pytrace=False)


def slow_but(values, *quick):
    return [pytest.param(each, marks=() if each in quick else pytest.mark.slow) for each in values]


def each_alone(kinds):
    """All of these kinds together; and in the long run, none and each alone."""
    sets = {"none": (), **{kind: (kind,) for kind in kinds}}
    others = [pytest.param(each, id=name, marks=pytest.mark.slow) for name, each in sets.items()]
    return [pytest.param(tuple(kinds), id="all"), *others]


def same(found, expected, tolerance=1e-6):
    found, expected = (np.squeeze(np.asarray(each, dtype=float)) for each in (found, expected))
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def equal(found, expected):
    assert found == expected


def refuses(call, reason, error=NotImplementedError):
    with pytest.raises(error, match=reason):
        call()


def named(names, values):
    """A cluster's parameters under the names of LGSSM. One that is absent counts as zero."""
    given = {_AS_OURS.get(name, name): value for name, value in zip(names, values, strict=True)}
    return pd.Series({"design.1.1": 1.0} | given, dtype=np.asarray(values).dtype)


def dense(own, x):
    """The mean of a series, its covariance, and that of its noise, written out in full."""
    own, lag = dict(own), np.subtract.outer(*[np.arange(len(x["z"]))] * 2)
    root, design = own["transition.1.1"], own["design.1.1"]
    carry = design * np.where(lag >= 0, root ** np.abs(lag), 0)
    h = np.exp(own.get("scale.g", 0) * x["g"])
    shocks = own["state_cov.1.1"] * h
    shocks[0] /= 1 - root**2
    push = own.get("state.1.u", 0) * np.append(0, x["u"][1:])
    mean = carry @ push + own.get("beta.const", 0) + own.get("beta.z", 0) * x["z"]
    noise = np.diag(own["obs_cov.1.1"] * h)
    Z = np.column_stack([np.ones(len(h)), x["r"]])
    return mean, carry * shocks @ carry.T + Z @ effects_cov(own) @ Z.T + noise, noise


def effects_cov(own):
    a, b, c = (own.get(f"re_cov.{entry}", 0) for entry in ("1.1", "2.1", "2.2"))
    return np.array([[a, b], [b, c]])


class Panel:
    def __init__(self, kinds, component=None):
        # Seeds at which no covariance of the mixture is estimated on its boundary.
        rng = np.random.default_rng(2 if kinds == ("exog_re",) else 3)
        self.kinds = kinds
        self.x = pd.DataFrame(rng.normal(size=(len(YEARS), 4)), YEARS, list(COLUMNS.values()))
        self.arrays = {name: column.to_numpy() for name, column in self.x.items()}
        self.w = pd.DataFrame({"w": rng.normal(size=SERIES)})
        draws = []
        for i in range(SERIES):
            own = {
                name: values[i % 2]
                for name, values in _TRUTH.items()
                if name not in _OF_KIND or _OF_KIND[name] in kinds
            }
            mean, cov, _ = dense(own | {"design.1.1": 1}, self.arrays)
            draws.append(mean + np.linalg.cholesky(cov) @ rng.normal(size=len(mean)))
        self.y = pd.DataFrame(np.transpose(draws), YEARS)
        self.y.iloc[5, 0] = np.nan
        self.options = {"component": component}
        if component is None:
            self.options = {"k_states": 1, "initialization": "stationary"}
        if "trend" in kinds:
            self.options["trend"] = "c"
        self.model = MLGSSM(self.y[:PAST], 2, **self.options, **self.regressors(slice(PAST)))

    def regressors(self, rows, membership=True):
        given = {kind: self.x[[name]][rows] for kind, name in COLUMNS.items() if kind in self.kinds}
        if membership and "exog_membership" in self.kinds:
            given["exog_membership"] = self.w
        return given

    def exog(self, rows):
        """The regressors of all kinds in one table, or None."""
        names = [name for kind, name in COLUMNS.items() if kind in self.kinds]
        return self.x[names][rows] if names else None

    @cached_property
    def results(self):
        labels = np.arange(SERIES) % 2
        return self.model.fit(start_labels=labels, n_jobs=1)

    def cluster(self, k, params=None):
        values = np.asarray(self.results.params if params is None else params)
        own = {
            name[:-3]: value
            for name, value in zip(self.model.param_names, values, strict=True)
            if name.endswith(f"[{k}]")
        }
        return named(own, list(own.values()))

    def prior(self, params=None):
        """(series, clusters)."""
        own = [self.cluster(k, params) for k in (0, 1)]
        if "exog_membership" not in self.kinds:
            return np.tile([each["weight"] for each in own], (SERIES, 1))
        odds = np.exp(own[1]["membership.const"] + own[1]["membership.w"] * self.w["w"].to_numpy())
        return np.column_stack([np.ones(SERIES), odds]) / (1 + odds[:, None])

    def given(self, periods, params=None):
        """The joint log densities (series, clusters) of the first periods, and what they imply.

        That is the mean and variance of every period, and the mean without noise: each is
        (series, clusters, periods).
        """
        joint = np.log(self.prior(params))
        means, variances, signals = np.zeros((3, SERIES, 2, len(YEARS)))
        y = self.y.to_numpy()
        for k in (0, 1):
            mean, cov, noise = dense(self.cluster(k, params), self.arrays)
            for i in (slice(0, 1), slice(1, None)):  # the first series has a gap
                seen = np.flatnonzero(np.isfinite(y[:periods, i.start]))
                errors, inner = y[seen, i] - mean[seen, None], cov[np.ix_(seen, seen)]
                inverse = np.linalg.inv(inner)
                if len(seen):
                    joint[i, k] += stats.multivariate_normal(cov=inner).logpdf(errors.T)
                means[i, k] = mean + (cov[:, seen] @ inverse @ errors).T
                signals[i, k] = mean + ((cov - noise)[:, seen] @ inverse @ errors).T
                variances[i, k] = np.diag(cov - cov[:, seen] @ inverse @ cov[seen])
        return joint, means, variances, signals


class Peer(MLEModel):
    """One cluster in plain statsmodels. It knows the regressors of the future, as ours cannot."""

    def __init__(self, endog, x, names):
        super().__init__(endog, k_states=1, tolerance=0)
        self.x, self._param_names = x, list(names)
        self["selection"] = [[1.0]]
        self.ssm._time_invariant = False

    def update(self, params, *args, **kwargs):
        params = super().update(params, *args, **kwargs)
        own = {"design.1.1": 1.0}
        own |= {_AS_OURS.get(a, a): b for a, b in zip(self.param_names, params, strict=True)}
        x = {name: np.append(values, 0)[: self.nobs + 1] for name, values in self.x.items()}
        h = np.exp(own.get("scale.g", 0) * x["g"])
        root, shock = own["transition.1.1"], own["state_cov.1.1"]
        self["transition"], self["design"] = [[root]], [[own["design.1.1"]]]
        self["obs_intercept"] = [own.get("beta.const", 0) + own.get("beta.z", 0) * x["z"][:-1]]
        self["state_intercept"] = [own.get("state.1.u", 0) * x["u"][1:]]
        self["obs_cov"], self["state_cov"] = [[own["obs_cov.1.1"] * h[:-1]]], [[shock * h[1:]]]
        self.ssm.initialize_known([0.0], [[shock * h[0] / (1 - root**2)]])
        return params
