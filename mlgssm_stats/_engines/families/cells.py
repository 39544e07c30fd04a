"""A family's log density and its derivatives at given linear predictors, for all cells at once."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._model.families.densities import curvature, log_density
from ..compile import run_loops
from .latent import Latent


class Expansion(NamedTuple):
    """The log density l of each cell, and derivatives. Each is (K, rows, p), and 0 if missing."""

    value: np.ndarray
    slope: np.ndarray  # l' in the linear predictor
    of_theta: np.ndarray
    # The rest are zero unless they were asked for.
    weight: np.ndarray  # W = -l''
    weight_slope: np.ndarray  # W'
    weight_of_theta: np.ndarray
    slope_of_theta: np.ndarray


def expand(latent: Latent, eta: np.ndarray, with_curvature: bool = True) -> Expansion:
    found = np.zeros((len(Expansion._fields), *latent.shape))
    given = [np.array([latent.family, with_curvature]), latent.y]
    run_loops(_expand, [*given, *map(latent.by_cell, (eta, latent.a, latent.b))], [found])
    return Expansion(*found)


def _expand(given: Any, out: Any) -> None:
    (family, with_curvature), y, eta, a, b = given
    for k in range(eta.shape[0]):
        for row in range(eta.shape[1]):
            for j in range(eta.shape[2]):
                if math.isnan(y[row, j]):
                    continue
                cell = family, eta[k, row, j], y[row, j], a[k, row, j], b[k, row, j]
                for place, value in enumerate(log_density(*cell)):
                    out[0][place, k, row, j] = value
                if with_curvature:
                    for place, value in enumerate(curvature(*cell)):
                        out[0][3 + place, k, row, j] = value
