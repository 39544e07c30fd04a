"""Add to a panel the regressors that its model derives: seasonal terms, and the first state's."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .._data.arrays import PanelArrays
from .._data.store import PanelStore, RemovedStore
from .._model.structure import Structure
from .._model.terms.projection import openings
from .._panel import PanelIndex, kept_weights
from .settings import Settings


def with_openings(structure: Structure, index: PanelIndex, store: PanelStore) -> PanelIndex:
    """Return the index with the openings of all its series, if the first state depends on them.

    Those that it has already are kept, so that appended periods cannot change a first state.
    """
    if not structure.first_state.uses_openings or isinstance(store, RemovedStore):
        return index
    if index.openings is not None and not np.isnan(index.openings[index.kept]).any():
        return index
    found = np.concatenate(store.map_pieces(_openings, structure))
    whole = np.full((len(index.given_series), *found.shape[1:]), np.nan)
    whole[index.kept] = found
    if index.openings is not None:
        whole = np.where(np.isnan(index.openings), whole, index.openings)
    return replace(index, openings=whole)


def with_choices(settings: Settings, structure: Structure, index: PanelIndex) -> Settings:
    """Return the settings with what the first state takes from the data that are first fitted."""
    if index.openings is None:
        return settings
    weights = kept_weights(index)
    found = structure.first_state.choices(
        index.openings[index.kept][weights > 0], weights[weights > 0]
    )
    chosen = {name: value for name, value in found.items() if getattr(settings, name) is None}
    return replace(settings, **chosen) if chosen else settings


def _openings(arrays: PanelArrays, structure: Structure) -> np.ndarray:
    return openings(structure.with_columns(arrays))


def with_columns(structure: Structure, index: PanelIndex, store: PanelStore) -> PanelStore:
    """Return the store whose arrays are those of the model's equations."""
    terms = structure.terms
    is_derived = structure.first_state.uses_openings or any(t.derives_columns for t in terms)
    if not is_derived or isinstance(store, RemovedStore):  # whose summary has the columns already
        return store
    by_series = [] if index.openings is None else [index.openings[index.kept]]
    return store.edited(partial(_edit, structure), np.arange(len(index.series)), *by_series)


def _edit(
    structure: Structure, arrays: PanelArrays, _: np.ndarray, opening: np.ndarray | None = None
) -> PanelArrays:
    arrays = structure.with_columns(arrays)
    if opening is None:
        return arrays
    first_state = structure.first_state
    return first_state.with_openings(arrays, opening, first_state.origins(opening))
