"""Multiply all of a cluster's variances by one factor, in the way that the blocks declare."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .blocks import Block, Blocks, Kind, Role
from .layout import Layout


def variance_blocks(declared: Iterable[Block]) -> list[Block]:
    """Return the blocks that hold variances: covariance matrices, and a component's parameters."""
    return [
        block for block in declared if block.kind is Kind.COVARIANCE or any(block.variance_powers)
    ]


def noise_blocks(declared: Iterable[Block]) -> list[Block]:
    """Return the variance blocks that a volatility multiplies: all but the random effects'."""
    return [block for block in variance_blocks(declared) if Role.EFFECT not in block.roles]


def any_shared(declared: Iterable[Block]) -> bool:
    """Return whether the clusters share any of the variances in the given blocks."""
    return any((block.shared_entries & (_powers(block) != 0)).any() for block in declared)


def all_shared(declared: Iterable[Block]) -> bool:
    return all((block.shared_entries | (_powers(block) == 0)).all() for block in declared)


def multiplied(declared: Iterable[Block], blocks: Blocks, factors: np.ndarray) -> Blocks:
    """Return the values of the ``declared`` blocks with their variances multiplied by ``factors``.

    ``factors`` is a scalar or (..., K). A shared variance takes the factors' geometric mean.
    """
    new = {}
    for block in declared:
        factor = factors.reshape(factors.shape + (1,) * len(block.axes))
        if block.has_shared and factors.ndim:
            mean = np.exp(np.log(factor).mean(axis=factors.ndim - 1, keepdims=True))
            factor = np.where(block.shared_entries, mean, factor)
        if block.kind is not Kind.COVARIANCE:
            factor = factor ** _powers(block)
        new[block.name] = blocks[block.name] * factor
    return new


def powers_of_params(layout: Layout, declared: Iterable[Block]) -> np.ndarray:
    """Return the power of a factor that multiplies each parameter when variances are scaled."""
    return layout.pack(
        dict.fromkeys(layout.blocks, np.zeros(())) | {b.name: _powers(b) for b in declared}
    )


def _powers(block: Block) -> np.ndarray:
    return np.array(1.0 if block.kind is Kind.COVARIANCE else block.variance_powers or 0.0)
