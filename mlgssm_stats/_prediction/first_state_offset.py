"""Find the part of common time effects that only undoes the clusters' first states."""

from __future__ import annotations

import numpy as np

from .._common.linalg import least_squares, times
from .._model.terms.time_effects import TimeEffects
from .filtered import Filtered


def offset_of_first_states(
    filtered: Filtered, term: TimeEffects, stop: int = 0
) -> np.ndarray | None:
    """Return the part (periods, variables) of common time effects that offsets the first states.

    If the clusters' roots are alike, adding to all their first states' means is almost the same as
    adding a decaying path to the time effects, and the fit may do much of one and undo it by the
    other. How much is judged by regressing the effects' changes on that path's.
    """
    matrices, first_state = filtered.matrices, filtered.structure.first_state
    # Other models keep the forecasts that earlier releases gave.
    is_wanted = term.seasons or term.has_reference_cluster or first_state.uses_openings
    if not (term.is_common and is_wanted and "initial_mean" in filtered.blocks):
        return None
    path = np.where(filtered.known_effects, matrices["time_effects"], np.nan)[0]
    state, offset = matrices["initial_mean"], np.zeros((max(stop, len(path)), path.shape[1]))
    with np.errstate(all="ignore"):  # an explosive cluster
        for t in range(np.isfinite(path).any(axis=1).argmax(), len(offset)):
            offset[t] = -times(matrices["design"], state).mean(axis=0)
            state = times(matrices["transition"], state)
    if not np.isfinite(offset).all():
        return None
    periods = np.arange(len(path))
    others = np.column_stack([periods, term.seasons.columns(periods)])
    for effects, own in zip(path.T, offset.T, strict=True):
        changes = np.diff(np.column_stack([effects, own[: len(path)], others]), axis=0)
        changes = changes[~np.isnan(changes[:, 0])]
        own *= np.clip(least_squares(changes[:, 1:], changes[:, 0])[0], 0, 1)
    return offset
