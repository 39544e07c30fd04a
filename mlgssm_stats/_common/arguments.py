"""Checks of scalar arguments, with errors that name the argument."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np

from .types import Seed

T = TypeVar("T")


def count(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """Return an argument as an int, after checking that it is an integer within the limits."""
    if isinstance(value, (bool, np.bool_)) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name}={value} is beyond the limit of {most:,}.")
    return int(value)


def choice(value: T, name: str, options: Collection[str | None]) -> T:
    """Return an argument after checking that it is one of the allowed options."""
    if not (value is None or isinstance(value, str)) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def number(value: Any, name: str) -> float:
    """Return an argument as a float, after checking that it is a finite real number."""
    if isinstance(value, (bool, np.bool_)) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}.")
    if not np.isfinite(float(value)):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def probability(value: Any, name: str = "alpha") -> float:
    if not 0 < number(value, name) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {value}.")
    return float(value)


def cluster_number(value: Any, k_clusters: int, name: str = "cluster") -> int:
    if count(value, name, least=0) >= k_clusters:
        raise ValueError(f"{name}={value} does not exist: the clusters are 0 to {k_clusters - 1}.")
    return int(value)


def jobs(value: Any) -> int | None:
    """Return ``n_jobs`` after checking that it is None or a nonzero integer."""
    if value is not None and count(value, "n_jobs", least=-(2**31)) == 0:
        raise ValueError("n_jobs cannot be 0. Use 1 for one core, or -1 for all.")
    return value


def generator(rng: Seed) -> np.random.Generator:
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=4))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be None, a seed or a numpy Generator, not {rng!r}.") from error
