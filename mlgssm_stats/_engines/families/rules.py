"""Gauss-Hermite rules of rising size. An integral takes the next one until its results settle."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

SIZES = (3, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224)  # every second one is twice as large
_REACH = 8.5  # standard deviations, beyond which the grid has no nodes


class Rules(NamedTuple):
    """The rules for a standard normal variable, padded with zeros."""

    sizes: np.ndarray  # (rules,)
    nodes: np.ndarray  # (rules, nodes) from the centre outward
    log_weights: np.ndarray
    inner: np.ndarray  # (rules,) the number of nodes that the grid uses
    polynomials: np.ndarray  # (rules, those nodes, degrees) orthonormal Hermite polynomials


@cache
def rules() -> Rules:
    nodes, log_weights = np.zeros((2, len(SIZES), SIZES[-1]))
    for at, size in enumerate(SIZES):
        roots, weights = roots_hermitenorm(size)
        order = np.argsort(np.abs(roots), kind="stable")
        nodes[at, :size], log_weights[at, :size] = (
            roots[order],
            np.log(weights / weights.sum())[order],
        )
    inner = np.array(
        [np.sum(np.abs(x[:size]) < _REACH) for x, size in zip(nodes, SIZES, strict=True)]
    )
    u = nodes[:, : inner.max()]
    values = [np.ones(u.shape), u]
    for n in range(1, SIZES[-1] - 1):
        values.append((u * values[n] - np.sqrt(n) * values[n - 1]) / np.sqrt(n + 1))
    return Rules(np.array(SIZES), nodes, log_weights, inner, np.stack(values, axis=-1))
