"""The arrays that kernels take: their types, and where they lie."""

from __future__ import annotations

import math

import numpy as np
from numba import types

_CACHE_LINE = 8  # floats; lanes that straddle two lines are slower to load


def floats(*ndims: int, readonly: bool = False) -> list[types.Array]:
    return [types.Array(types.float64, ndim, "C", readonly=readonly) for ndim in ndims]


def aligned(*shapes: tuple[int, ...], zero: bool) -> list[np.ndarray]:
    """Arrays cut from one allocation, each starting on a cache line."""
    sizes = [math.prod(shape) for shape in shapes]
    memory = (np.zeros if zero else np.empty)(sum(sizes) + _CACHE_LINE * (len(sizes) + 1))
    at = -(memory.ctypes.data // memory.itemsize) % _CACHE_LINE
    arrays = []
    for shape, size in zip(shapes, sizes, strict=True):
        arrays.append(memory[at : at + size].reshape(shape))
        at += size + -size % _CACHE_LINE
    return arrays
