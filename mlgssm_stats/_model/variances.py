"""Multiply all of a cluster's variances by one factor, as the blocks declare how."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .blocks import Block, Blocks, Kind, Role
from .layout import Layout


def variance_blocks(declared: Iterable[Block]) -> list[Block]:
    return [
        block for block in declared if block.kind is Kind.COVARIANCE or any(block.variance_powers)
    ]


def noise_blocks(declared: Iterable[Block]) -> list[Block]:
    """Those that a volatility multiplies: all but that of the series' effects."""
    return [block for block in variance_blocks(declared) if Role.EFFECT not in block.roles]


def any_shared(declared: Iterable[Block]) -> bool:
    """Whether clusters share any of the variances in these blocks."""
    return any((block.shared_entries & (_powers(block) != 0)).any() for block in declared)


def all_shared(declared: Iterable[Block]) -> bool:
    return all((block.shared_entries | (_powers(block) == 0)).all() for block in declared)


def multiplied(declared: Iterable[Block], blocks: Blocks, factors: np.ndarray) -> Blocks:
    """New values of these blocks. ``factors`` has their axes up to that of the clusters, if any.

    A shared variance takes the geometric mean of the factors.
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
    """The power of the factor that multiplies each parameter; 0 outside these blocks."""
    return layout.pack(
        dict.fromkeys(layout.blocks, np.zeros(())) | {b.name: _powers(b) for b in declared}
    )


def _powers(block: Block) -> np.ndarray:
    return np.array(1.0 if block.kind is Kind.COVARIANCE else block.variance_powers or 0.0)
