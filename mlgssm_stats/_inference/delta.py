"""The delta method, for functions of the parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._common.linalg import TINY, jacobian, stacked_jacobian
from .._model.blocks import Blocks
from .estimate import Estimate

_STEP = 1e-5  # standard errors; about the cube root of the rounding error
_MAX_RELATIVE_ERROR = 100  # a larger error, relative to its parameter, shortens the step
_MIN_SIZE = 1e-3  # of a parameter's generic value, for one that is near zero
_CONSTANT = 1e-8  # a relative standard error that is only the noise of the differences
_MAX_FLAT_CHANGE = 1e-2  # of a value along a direction without information, in standard errors


class Derived(NamedTuple):
    """The values of a function of the estimates, and a factor of their covariance."""

    values: np.ndarray
    factor: np.ndarray  # F with F F' their covariance; a row is NaN if its value has no error

    @property
    def errors(self) -> np.ndarray:
        return np.linalg.norm(self.factor, axis=1)

    def table(self, index: pd.Index, alpha: float) -> pd.DataFrame:
        margin = stats.norm.isf(alpha / 2) * self.errors
        columns = {
            "coef": self.values,
            "std_err": self.errors,
            "ci_lower": self.values - margin,
            "ci_upper": self.values + margin,
        }
        return pd.DataFrame(columns, index)


def delta(
    estimate: Estimate,
    function: Callable[[Blocks], np.ndarray],
    blocks: Iterable[str] | np.ndarray,
    may_be_unidentified: bool = False,
    takes_stacks: bool = False,
) -> Derived:
    """Evaluate a function of the parameters, and find its covariance by the delta method.

    The function depends only on the named ``blocks``, or on the positions in such an array. Its
    values are checked for being identified only with ``may_be_unidentified``.
    """
    layout, covariance = estimate.layout, estimate.covariance
    identification = estimate.identification
    at = blocks if isinstance(blocks, np.ndarray) else layout.positions(*blocks)
    values = function(estimate.blocks)

    def derivatives(origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
        def moved(x: np.ndarray) -> np.ndarray:
            params = np.tile(origin, (*x.shape[:-1], 1))
            params[..., at] += x @ directions.T
            return function(layout.unpack(params))

        if not directions.size:
            return np.zeros((len(values), 0))
        size = np.abs(origin[at]) + np.abs(identification.generic[at]) * _MIN_SIZE + TINY
        with np.errstate(all="ignore"):
            relative = np.abs(directions.T / size).max(axis=1)
            steps = _STEP / np.maximum(relative / _MAX_RELATIVE_ERROR, 1)
            if takes_stacks:
                return stacked_jacobian(moved, steps)
            return jacobian(moved, np.zeros(len(steps)), steps)

    # A function may be infinitely steep on a boundary, as an MA root is where it reaches 1, and
    # undefined beyond. So its slopes are taken a little way inside.
    point = estimate.params if covariance.inward is None else estimate.params + covariance.inward
    root = covariance.factor_of(at)
    factor = derivatives(point, root[:, root.any(axis=0)])
    error = np.linalg.norm(factor, axis=1)
    blank = ~(error > _CONSTANT * np.abs(values)) | ~np.isfinite(error)
    along_flat = np.linalg.norm(derivatives(point, covariance.flat[at]), axis=1)
    blank |= along_flat > _MAX_FLAT_CHANGE * error
    if may_be_unidentified and identification.unidentified[at].any():
        unit = 1 / identification.scale[at]
        gradients = np.zeros((len(values), layout.size))
        gradients[:, at] = derivatives(identification.generic, np.diag(unit)) / unit
        with np.errstate(all="ignore"):  # a value may be infinite at the generic point
            blank |= ~identification.estimable(gradients)
    factor = np.column_stack([factor, np.zeros(len(values))])  # so that a row can hold its NaN
    return Derived(values, np.where(blank[:, None], np.nan, factor))
