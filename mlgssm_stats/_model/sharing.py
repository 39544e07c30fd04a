"""Read ``shared=``: which blocks, and which single columns of blocks, are equal in all clusters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from .blocks import Block, Role, Share
from .equations import MEAN_BLOCKS
from .structure import Structure

_MIXING = ("weights", "membership_coef")


def with_sharing(structure: Structure, names: Sequence[str]) -> Structure:
    """Return the structure in which all clusters share the parameters that the user has named."""
    meanings = _meanings(structure)
    for name in names:
        if name in meanings:
            continue
        advice = f"Choose among {', '.join(map(repr, meanings))}, or a formula's term."
        if name in _MIXING and structure.k_clusters > 1:
            advice = _how_to_equal_weights(structure)
        raise ValueError(f"shared: {name!r} cannot be shared in this model. {advice}")
    shares = frozenset(share for name in names for share in meanings[name])
    return replace(structure, shared=shares)


def _how_to_equal_weights(structure: Structure) -> str:
    K = structure.k_clusters
    held = '{"weight[0]": 0.5}'
    if K > 2:
        held = f'{{f"weight[{{k}}]": 1 / {K} for k in range({K - 1})}}'
    has_weights = any(block.name == "weights" for block in structure.blocks)
    first = "" if has_weights else "leave out the covariates of membership and "
    return f"For equal weights, {first}use fit_constrained({held})."


def blocks_of_states(structure: Structure, names: Sequence[str]) -> list[str]:
    """Return the names in ``shared=`` that stand for a whole block that involves the states."""
    meanings = _meanings(structure)
    of_states = [{Share(block.name)} for block in structure.blocks if block.is_in_basis]
    return [name for name in names if meanings[name] in of_states]


def _meanings(structure: Structure) -> dict[str, set[Share]]:
    """Map each name that ``shared=`` accepts to what it shares. Regressors win a clash of names."""
    blocks = [block for block in structure.blocks if not block.is_mixing]

    def regressors(names: Iterable[str]) -> set[Share]:
        """Return the named regressors' coefficients, in whichever equations they occur."""
        return {Share(b.name, name) for name in names for b in blocks if name in b.regressors}

    meanings = {"dynamics": _dynamics(structure, blocks)}
    meanings |= {block.name: {Share(block.name)} for block in blocks}
    meanings["exog_scale"] = meanings.get("scale_coef", set())
    meanings |= {name: {Share("scale_coef", name)} for name in structure.volatility.names}
    for block in blocks:
        if block.roles == (Role.OTHER,):  # by the names that they have in ``params``
            for place, label in enumerate(block.columns):
                meanings[block.entry_name((place,))] = {Share(block.name, label)}
    meanings["exog"] = regressors(structure.regressors.given_names)
    meanings["exog_state"] = regressors(structure.state_regressors.given_names)
    for term in structure.terms:
        meanings |= term.ways_to_share()
    meanings |= {block.name: regressors(block.regressors) for block in blocks if block.regressors}
    meanings |= {name: regressors([name]) for block in blocks for name in block.regressors}
    return {name: shares for name, shares in meanings.items() if shares}


def _dynamics(structure: Structure, blocks: Sequence[Block]) -> set[Share]:
    """Return what ``shared="dynamics"`` stands for: all parameters but those of the mean."""
    intercepts = structure.dynamics.intercept_names
    shares: set[Share] = set()
    for block in blocks:
        if intercepts and block.name in structure.dynamics.block_names:
            shares |= {Share(block.name, name) for name in block.columns if name not in intercepts}
        elif block.name not in MEAN_BLOCKS:
            shares.add(Share(block.name))
    return shares
