"""A model with every kind of regressor on a ragged panel, and its dense Gaussian answers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from reference import log_density, moments, random_matrices
from scipy.special import softmax

from mlgssm_stats import MLGSSM

AHEAD = 4


@dataclass
class Case:
    """``frame`` is long, and runs ``AHEAD`` periods beyond each series' data in ``sample``."""

    frame: pd.DataFrame
    sample: pd.DataFrame
    variables: list
    matrices: dict
    options: dict

    def smooth(self, data):
        model = MLGSSM(data, **self.options)
        return model.smooth(model.pack(**self.matrices))

    @property
    def future(self):
        return self.frame.drop(self.sample.index)[["z", "u"]]

    def given(self, series, periods=None):
        """Weights (K,), means and variances (K, all periods, p), given the first ``periods``."""
        rows, own = self.frame.loc[series], self.sample.loc[series, self.variables]
        y = np.full((len(rows), len(self.variables)), np.nan)
        y[: len(own)][:periods] = own[:periods]
        y, seen = y.ravel(), ~np.isnan(y.ravel())
        exog = np.column_stack([np.ones(len(rows)), rows.index - 1999, rows.z])
        joint, means, variances = np.log(self.matrices["weights"]), [], []
        for k in range(len(joint)):
            mean, cov = moments(self.matrices, k, len(rows), exog, rows[["u"]].to_numpy())
            joint[k] += log_density(y, mean, cov) if seen.any() else 0
            slope = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
            means.append(mean + slope @ (y - mean)[seen])
            variances.append(np.diag(cov - slope @ cov[seen]))
        shape = len(joint), len(rows), -1
        return softmax(joint), np.reshape(means, shape), np.reshape(variances, shape)

    def moments(self, series, periods=None):
        """The mixture's mean and variance, (all periods, p)."""
        weight, means, variances = self.given(series, periods)
        mean = np.tensordot(weight, means, 1)
        return mean, np.tensordot(weight, variances + means**2, 1) - mean**2


@pytest.fixture(scope="session", params=[(1, True), (2, True), (2, False)], ids=str)
def case(request):
    p, is_ragged = request.param
    rng = np.random.default_rng(p)
    variables, frames, samples = ["a", "b"][:p], {}, {}
    for i in range(6):
        entry, length = (i % 3, [1, 3, 9, 6, 8, 7][i]) if is_ragged else (0, 6)
        index = pd.RangeIndex(2000 + entry, 2000 + entry + length + AHEAD, name="year")
        frame = pd.DataFrame(rng.normal(size=(len(index), p + 2)), index, [*variables, "z", "u"])
        gaps = (rng if is_ragged else np.random.default_rng(0)).random((len(index), p)) < 0.3
        gaps[0, 0], gaps[length - 1] = False, gaps[length - 1] | (i == 3 and is_ragged)
        frame[variables] = frame[variables].mask(gaps)
        frames[f"s{i}"], samples[f"s{i}"] = frame, frame[:length]
    matrices = random_matrices(rng, K=3, p=p, k_exog=3, k_state=1)
    matrices["obs_coef"] *= 0.2
    options = {"k_clusters": 3, "trend": "ct", "exog": ["z"], "exog_state": ["u"]}
    frame, sample = (pd.concat(parts, names=["id"]) for parts in (frames, samples))
    return Case(frame, sample, variables, matrices, options)


@pytest.fixture(scope="session")
def results(case):
    return case.smooth(case.sample)
