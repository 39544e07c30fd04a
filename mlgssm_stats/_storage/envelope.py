"""Convert a saved record to and from builtin types, with a format number and a checksum."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np

FORMAT = 3  # the newest
_FORMATS = range(1, FORMAT + 1)


def seal(record: dict[str, Any], version: int) -> dict[str, Any]:
    """Convert a record to builtin types, and add its format number and a checksum."""
    state = {"format": version, **_to_builtins(record)}
    return state | {"checksum": _checksum(state)}


def has_checksum(state: Any) -> bool:
    """Return whether a saved state has an overall checksum that this release can verify."""
    # The first two releases saved checksums only for arrays. A newer format may use another kind.
    return isinstance(state, dict) and "checksum" in state and state.get("format") in _FORMATS


def is_intact(state: dict[str, Any]) -> bool:
    rest = {key: value for key, value in state.items() if key != "checksum"}
    try:
        return bool(state["checksum"] == _checksum(rest))
    except RecursionError:  # damage has made a list contain itself
        return False


def _checksum(state: dict[str, Any]) -> int:
    return zlib.crc32(ascii(_without_bytes(state)).encode())


def _without_bytes(value: Any) -> Any:
    """Return a saved value without the bytes of its arrays, which have separate checksums."""
    if isinstance(value, dict):
        return {
            key: type(item).__name__ if key == "bytes" else _without_bytes(item)
            for key, item in value.items()
        }
    return [_without_bytes(item) for item in value] if isinstance(value, list) else value


def unseal(state: Any) -> dict[str, Any]:
    """Check the format number of a saved state, and return its record with the arrays restored."""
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
    """Convert a value to builtin types, since NumPy's pickles differ between its releases."""
    if isinstance(value, np.ndarray):
        content = value.tobytes()
        return {
            "dtype": value.dtype.str,
            "shape": list(value.shape),
            "bytes": content,
            "crc32": zlib.crc32(content),
        }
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
