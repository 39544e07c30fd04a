"""A key for numba's cache on disk that covers the source of every kernel.

numba watches only the file of the function that it is asked to compile, though the machine code
holds all that the function calls. It names its cache files after the function, so a fingerprint of
this folder's sources in that name makes any edit or upgrade compile anew.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib import resources
from pathlib import Path
from types import FunctionType
from typing import Any

_DIGITS = 16  # of the fingerprint: too many to collide, few enough for the length of a path


def _fingerprint() -> str | None:
    """None where the sources cannot be read, as in an installation of bytecode alone."""
    try:
        files = resources.files(__package__).iterdir()
        sources = {file.name: file.read_bytes() for file in files if file.name.endswith(".py")}
    except (OSError, ValueError):
        return None
    if not sources:
        return None
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:_DIGITS]


# Taken at import: by the time of the first fit, the files may no longer be those that were loaded.
FINGERPRINT = _fingerprint()


def with_fingerprint(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of the function, under a name that changes with the sources."""
    copy = FunctionType(
        function.__code__,
        function.__globals__,
        argdefs=function.__defaults__,
        closure=function.__closure__,
    )
    copy.__qualname__ = f"{function.__qualname__}-{FINGERPRINT}"
    return copy


def remove_stale(function: Callable[..., Any], folder: str) -> None:
    """Delete the function's cache files of other sources. A process that misses one compiles."""
    module = Path(function.__code__.co_filename).stem
    with suppress(OSError):
        for path in Path(folder).glob(f"{module}.{function.__qualname__}-*.nb[ic]"):
            if f"-{FINGERPRINT}-" not in path.name:
                path.unlink(missing_ok=True)
