"""The saved format: its envelope, and the record of a model. docs/saving.md describes it.

Every file of a released format must go on loading. A key is never renamed or given another meaning:
if the classes change, the readers here translate.
"""

from __future__ import annotations

import copy
import zlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.arrays import PanelArrays
from .._estimation.profile import Profile
from .._estimation.remote import Remote
from .._estimation.source import Absent, Source
from .._panel import Formulas, PanelIndex, decode, encode
from .settings import Settings

if TYPE_CHECKING:
    from ..model import MLGSSM

FORMAT = 1

_SETTINGS = ("k_clusters", "k_states", "trend", "time_effects", "initialization", "obs_cov_type")
_DATA = ("endog", "exog", "exog_state", "membership", "offsets", "entry", "n_periods")
_PROFILE = (
    "n_series", "nobs", "cells", "log_squares", "log_counts", "membership_sum", "exog_factor",
    "state_factor", "membership_factor", "low", "high", "first_entry", "last_entry", "longest",
    "n_periods",
)  # fmt: skip


class CopiedWhole:
    """A copy stays in this process, so it skips the saved format and keeps lambdas and shards."""

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        twin = memo[id(self)] = object.__new__(type(self))
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin


def seal(record: dict[str, Any]) -> dict[str, Any]:
    """The record in builtins only, with the number of its format."""
    return {"format": FORMAT, **_to_builtins(record)}


def unseal(state: Any) -> dict[str, Any]:
    version = state.get("format") if isinstance(state, dict) else None
    if not isinstance(version, int):
        raise ValueError("This file was not saved by mlgssm_stats: it has no format number.")
    if version > FORMAT:
        raise ValueError(
            f"This file has format {version}, and this release of mlgssm_stats reads formats up to "
            f"{FORMAT}. Upgrade mlgssm_stats."
        )
    return _from_builtins(state)


def _to_builtins(value: Any) -> Any:
    """NumPy's own pickles name private modules, which differ between its releases."""
    if isinstance(value, np.ndarray):
        content = value.tobytes()
        shape, check = list(value.shape), zlib.crc32(content)
        return {"dtype": value.dtype.str, "shape": shape, "bytes": content, "crc32": check}
    if isinstance(value, dict):
        return {str(key): _to_builtins(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_to_builtins(item) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    raise TypeError(f"{value!r} cannot be saved: its type is {type(value).__name__}.")


def _from_builtins(value: Any) -> Any:
    if isinstance(value, list):
        return [_from_builtins(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "crc32" not in value:
        return {key: _from_builtins(item) for key, item in value.items()}
    if zlib.crc32(value["bytes"]) != value["crc32"]:
        raise ValueError("This file is damaged: an array does not match its checksum.")
    dtype = np.dtype(value["dtype"])
    values = np.frombuffer(value["bytes"], dtype).reshape(value["shape"])
    return values.astype(dtype.newbyteorder("="))


def pick(source: Any, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def model_record(model: MLGSSM, with_data: bool) -> dict[str, Any]:
    settings, source = model._settings, model._problem.source
    try:
        component = encode(settings.component)
    except ValueError as error:
        raise ValueError(
            f"The component cannot be saved: {error}. Use such a function, or functools.partial of "
            "one with plain arguments, as in partial(SARIMAX, order=(1, 0, 1))."
        ) from error
    with_data = with_data and not isinstance(source, (Absent, Remote))
    return {
        "settings": pick(settings, (*_SETTINGS, "shared")) | {"component": component},
        "labels": model._labels.to_plain(),
        "formulas": model._formulas.to_plain() if model._formulas else None,
        "data": pick(source.shard.arrays, _DATA) if with_data else None,
        "profile": None if with_data else pick(model._problem.profile, _PROFILE),
    }


def model_parts(record: dict[str, Any]) -> tuple[Settings, PanelIndex, Source, Formulas | None]:
    """The arguments of ``MLGSSM._assemble``."""
    given, data, formulas = record["settings"], record["data"], record["formulas"]
    return (
        Settings(**given | {"component": decode(given["component"])}),
        PanelIndex.from_plain(record["labels"]),
        Source(PanelArrays(**data)) if data else Absent(Profile(**record["profile"])),
        Formulas.from_plain(formulas) if formulas else None,
    )
