"""The five methods that the paper compares with. Each maps (data, k, seed) to labels.

The paper quotes their scores and gives no settings, so these are ours, the same for every panel.
`data` is periods by series. Only the ARMA mixture handles gaps; the others interpolate them.
"""

from functools import partial

import numpy as np
import pandas as pd
import pywt
from common import fit
from scipy.spatial.distance import pdist, squareform
from scipy.special import digamma, gammaln, logsumexp
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mlgssm_stats import MLGSSM

AR_ORDER = 2  # the least that can hold a cycle
COEFFICIENTS = 10  # kept of each transform
RESTARTS = 10
VAGUE = 1e-3  # the parameters of the priors, for data of unit variance


def arma_mixture(data: pd.DataFrame, k: int, seed: int) -> np.ndarray:
    """A mixture of ARMA(2, 1) models with a constant, by maximum likelihood (Xiong and Yeung)."""
    model = MLGSSM(data, k, component=partial(SARIMAX, order=(AR_ORDER, 0, 1), trend="c"))
    return fit(model, seed).labels[data.columns].to_numpy()


def bayes_ar_mixture(data: pd.DataFrame, k: int, seed: int) -> np.ndarray:
    """A mixture of autoregressions by variational Bayes (Kini and Sekhar), with restarts."""
    series = _filled(data)
    x, y = _lagged(series / series.std())
    rng = np.random.default_rng(seed)
    runs = [_variational(x, y, np.eye(k)[rng.permutation(len(y)) % k]) for _ in range(RESTARTS)]
    return max(runs, key=lambda run: run[0])[1].argmax(axis=1)


def _variational(x: np.ndarray, y: np.ndarray, share: np.ndarray) -> tuple[float, np.ndarray]:
    """The evidence bound, less a constant, and the memberships that `share` converges to.

    A cluster's coefficients and precision have a normal-gamma prior, and the weights a flat one.
    """
    xx, xy, yy = x.swapaxes(1, 2) @ x, np.einsum("ita,it->ia", x, y), np.sum(y**2, axis=1)
    periods, bound = y.shape[1], -np.inf
    while True:
        count = share.sum(axis=0)
        cov = np.linalg.inv(VAGUE * np.eye(x.shape[2]) + np.tensordot(share.T, xx, 1))
        coef = np.einsum("kab,kb->ka", cov, share.T @ xy)
        shape = VAGUE + count * periods / 2
        rate = VAGUE + (yy @ share - np.sum(coef * (share.T @ xy), axis=1)) / 2
        # Just after this update the bound is the weighted data's evidence, plus the entropy.
        evidence = np.linalg.slogdet(cov)[1] / 2 + gammaln(shape) - shape * np.log(rate)
        before = bound
        bound = np.sum(evidence + gammaln(1 + count)) - np.sum(share * np.log(share + 1e-300))
        if bound - before < 1e-6:
            return bound, share
        squares = yy[:, None] - 2 * xy @ coef.T + np.einsum("ka,iab,kb->ik", coef, xx, coef)
        log_share = digamma(1 + count) + periods / 2 * (digamma(shape) - np.log(rate))
        log_share = log_share - (shape / rate * squares + np.einsum("iab,kab->ik", xx, cov)) / 2
        share = np.exp(log_share - logsumexp(log_share, axis=1, keepdims=True))


def cepstral(data: pd.DataFrame, k: int, seed: int) -> np.ndarray:
    """Distances between the cepstra of each series' own autoregression (Kalpakis et al.)."""
    fits = [
        np.linalg.lstsq(x, y, rcond=None)[0] for x, y in zip(*_lagged(_filled(data)), strict=True)
    ]
    roots = np.array([np.roots([1, *-coef[:AR_ORDER]]) for coef in fits])
    n = np.arange(1, COEFFICIENTS + 1)
    return _medoids((roots[..., None] ** n).sum(axis=1).real / n, k, seed)


def fourier(data: pd.DataFrame, k: int, seed: int) -> np.ndarray:
    """Distances between the first Fourier coefficients (Agrawal et al.)."""
    first = np.fft.rfft(_filled(data))[:, :COEFFICIENTS]
    return _medoids(np.hstack([first.real, first.imag]), k, seed)


def wavelet(data: pd.DataFrame, k: int, seed: int) -> np.ndarray:
    """Distances between the coarsest Haar wavelet coefficients."""
    return _medoids(np.hstack(pywt.wavedec(_filled(data), "haar"))[:, :COEFFICIENTS], k, seed)


def _filled(data: pd.DataFrame) -> np.ndarray:
    return np.array(data.interpolate(limit_direction="both").T)


def _lagged(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Regressors, (series, periods, lags and a constant), and outcomes."""
    y = series[:, AR_ORDER:]
    lags = [series[:, AR_ORDER - lag : -lag] for lag in range(1, AR_ORDER + 1)]
    return np.stack([*lags, np.ones_like(y)], axis=2), y


def _medoids(features: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Partitioning around medoids: make the best swap until none shortens the distances."""
    distance = squareform(pdist(features))
    medoids = np.random.default_rng(seed).choice(len(features), k, replace=False)
    while True:
        to_others = [distance[np.delete(medoids, j)].min(axis=0) for j in range(k)]
        cost = np.minimum(np.array(to_others)[:, None], distance).sum(axis=2)
        out, new = np.unravel_index(cost.argmin(), cost.shape)
        if cost[out, new] >= cost[out, medoids[out]]:
            return distance[medoids].argmin(axis=0)
        medoids[out] = new


RIVALS = {
    "ARMA mixture": arma_mixture,
    "Bayes AR mixture": bayes_ar_mixture,
    "Cepstral": cepstral,
    "Fourier": fourier,
    "Wavelet": wavelet,
}
