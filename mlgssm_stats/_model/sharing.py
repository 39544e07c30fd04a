"""Read ``shared=``: which blocks and regressors are equal in all clusters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .structure import Structure


def shared_names(structure: Structure, given: str | Sequence[str]) -> tuple[str, ...]:
    """Names of blocks and of single regressors, from names that may also stand for groups."""
    meanings = _meanings(structure)
    if isinstance(given, str):
        given = [given]
    if not np.iterable(given):
        raise TypeError(f"shared must be a name or a list of names, not {given!r}.")
    names: list[str] = []
    for name in given:
        if str(name) not in meanings:
            options = ", ".join(map(repr, meanings))
            advice = f"Choose among {options}." if options else "It has nothing that can."
            raise ValueError(f"shared: {name!r} cannot be shared in this model. {advice}")
        names += meanings[str(name)]
    return tuple(dict.fromkeys(names))


def _meanings(structure: Structure) -> dict[str, tuple[str, ...]]:
    """A regressor's own name wins over that of a group."""
    meanings = {
        "exog": structure.regressors.exog_names,
        "exog_state": structure.state_regressors.names,
    }
    blocks = structure.blocks[::-1]  # the observation equation first
    meanings |= {block.name: block.regressors for block in blocks if block.regressors}
    meanings |= {name: (name,) for block in blocks for name in block.regressors}
    meanings |= {block.name: (block.name,) for block in blocks if block.shareable}
    return {name: members for name, members in meanings.items() if members}
