"""Starting values for a drift, from matrices that were fitted as if the visits were even."""

from __future__ import annotations

import numpy as np

from .._common.linalg import TINY, lyapunov
from .blocks import Blocks
from .discretisation import discretise
from .term import StartData
from .timing import Timing

_MODULI = (0.05, 0.98)  # the range of a starting root over a median gap
_LARGEST_ANGLE = 0.9 * np.pi
_SPEEDS = (0.25, 4.0)  # the range of a factor on the rates, when starts vary
_MOST_VARIANCE = 2.0  # of the process, as a multiple of that of the data
_PAIRS_APART = 4  # pairs of visits up to so many apart show a cycle
_FREQUENCIES = 60  # that are tried, from one cycle in the longest lag to one in two short gaps
_DAMPINGS = (0.05, 0.15, 0.5)  # the rates that are tried, relative to the frequency
_CHANCE_OF_CYCLE = 0.5  # that a start which varies takes its first two roots from those pairs


def starting_process(data: StartData, even: Blocks, timing: Timing) -> Blocks:
    """Return a stable "drift" and a "state_cov" that act like ``even`` over a median gap."""
    roots, vectors = np.linalg.eig(even["transition"].astype(complex))
    # No drift gives a negative root, so that becomes a fast rate.
    is_real = np.abs(roots.imag) < _MODULI[0] ** 2
    moduli = np.where(is_real, roots.real, np.abs(roots)).clip(*_MODULI)
    angles = np.where(is_real, 0, np.angle(roots)).clip(-_LARGEST_ANGLE, _LARGEST_ANGLE)
    speed = np.exp(data.rng.uniform(*np.log(_SPEEDS))) if data.vary else 1.0
    rates = (np.log(moduli) * speed + 1j * angles) / timing.gap
    drift = (vectors * rates @ np.linalg.pinv(vectors)).real
    if len(roots) > 1 and data.vary and data.rng.random() < _CHANCE_OF_CYCLE:
        drift = _with_cycle(drift, even, *_likeliest_cycle(data, timing))
    # The variables keep about the shocks that they had, however fast the states now move, unless
    # that gives them much more variance than they have.
    shocks, C = even["state_cov"], even["design"] / data.summary.scale[:, None]
    over_gap = discretise(drift[None], shocks[None], np.array([timing.gap / speed])).cov[0, 0]
    stationary = lyapunov(drift, shocks, continuous=True)
    before, after, in_all = (
        np.trace(C @ cov @ C.T) + TINY for cov in (shocks, over_gap, stationary)
    )
    most = _MOST_VARIANCE * np.square(data.residuals[data.inside]).sum(axis=1).mean()
    return {"drift": drift, "state_cov": shocks * min(before / after, (most or in_all) / in_all)}


def _likeliest_cycle(data: StartData, timing: Timing) -> tuple[float, float]:
    """Return the rate and angular frequency of the damped cosine that best fits pairs of visits.

    Uneven visits blur a short cycle in any statistic that counts visits instead of time.
    """
    y, apart = data.residuals[..., 0], range(1, _PAIRS_APART + 1)
    products = np.concatenate([(y[:, h:] * y[:, :-h])[data.inside[:, h:]] for h in apart])
    times = data.times
    lags = np.concatenate([(times[:, h:] - times[:, :-h])[data.inside[:, h:]] for h in apart])
    longest = max(lags.max(initial=0), 2 * timing.gap)
    frequencies = np.geomspace(np.pi / longest, 0.9 * np.pi / timing.short_gap, _FREQUENCIES)
    angles, fits = np.outer(frequencies, lags), []
    waves = np.cos(angles)
    for damping in _DAMPINGS:
        curves = np.exp(-damping * angles) * waves
        fits.append(curves @ products / (np.linalg.norm(curves, axis=1) + TINY))
    row, column = divmod(int(np.argmax(fits)), _FREQUENCIES)
    return _DAMPINGS[row] * frequencies[column], frequencies[column]


def _with_cycle(drift: np.ndarray, even: Blocks, rate: float, frequency: float) -> np.ndarray:
    """Return a drift whose first two states rotate, and whose others fade by themselves."""
    new = np.eye(len(drift)) * np.trace(drift) / len(drift)
    ratio = np.sqrt(even["state_cov"][0, 0] / even["state_cov"][1, 1])
    new[:2, :2] = [[-rate, frequency * ratio], [-frequency / ratio, -rate]]
    return new
