"""Copy models and results without the saved format, so that copies keep lambdas and shards."""

from __future__ import annotations

import copy
from typing import Any, TypeVar

T = TypeVar("T")


def shallow_copy(original: T) -> T:
    copied = object.__new__(type(original))
    vars(copied).update(vars(original))
    return copied


def deep_copy(original: T, memo: dict[int, Any]) -> T:
    copied = memo[id(original)] = object.__new__(type(original))
    vars(copied).update(copy.deepcopy(vars(original), memo))
    return copied
