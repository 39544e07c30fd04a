"""A key for numba's cache on disk that covers the source of every kernel.

numba watches only the file of the function that it is asked to compile, though the machine code
holds all that the function calls. It names its cache files after the function, so a fingerprint of
the engines' sources in that name makes any edit or upgrade compile anew.

numba also numbers the versions of a function in one index, without a lock, so two processes can
give one number to different code. Here each version has a separate name, and so a separate index.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from importlib import resources
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core.registry import cpu_target

_DIGITS = 16  # of the fingerprint: too many to collide, few enough for the length of a path


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:_DIGITS]


def _sources(folder: Any) -> Iterator[tuple[str, bytes]]:
    for entry in folder.iterdir():
        if entry.is_dir():
            yield from _sources(entry)
        elif entry.name.endswith(".py"):
            yield entry.name, entry.read_bytes()


def _compiled_sources() -> Iterator[tuple[str, bytes]]:
    """Yield the engines' source files and, within the package, those of the families' densities."""
    yield from _sources(resources.files(__package__))
    if package := str(__package__).rpartition(".")[0]:
        yield from _sources(resources.files(package) / "_model" / "families")


def _fingerprint() -> str | None:
    """Return a hash of the compiled source files, or None if only bytecode is installed."""
    try:
        sources = sorted(_compiled_sources())
    except (OSError, ValueError):
        return None
    return _digest(sources) if sources else None


# Taken at import: by the time of the first fit, the files may no longer be those that were loaded.
FINGERPRINT = _fingerprint()


def with_fingerprint(
    function: Callable[..., Any], signature: tuple[Any, ...], variant: Hashable
) -> Callable[..., Any]:
    """Return a copy of a function, named by a hash of all that decides its machine code."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    version = _digest(([str(kind) for kind in signature], variant, numba.__version__, processor))
    copy = FunctionType(
        function.__code__,
        function.__globals__,
        argdefs=function.__defaults__,
        closure=function.__closure__,
    )
    vars(copy).update(vars(function))
    copy.__qualname__ = f"{function.__qualname__}-{FINGERPRINT}-{version}"
    return copy


def has_files(named: Callable[..., Any], folder: str) -> bool:
    """Return whether a folder holds cache files of a function named by ``with_fingerprint``."""
    with suppress(OSError):
        return any(_files(named, folder))
    return False


def remove_stale(function: Callable[..., Any], folder: str) -> None:
    """Delete a function's cache files that were compiled from other versions of the source."""
    _remove(path for path in _files(function, folder) if f"-{FINGERPRINT}-" not in path.name)


def remove_damaged(named: Callable[..., Any], folder: str) -> None:
    """Delete the cache files of a function named by ``with_fingerprint``."""
    _remove(_files(named, folder))


def _files(function: Callable[..., Any], folder: str) -> Iterator[Path]:
    module = Path(function.__code__.co_filename).stem
    yield from Path(folder).glob(f"{module}.{function.__qualname__}-*.nb[ic]")


def _remove(paths: Iterator[Path]) -> None:
    with suppress(OSError):
        for path in paths:
            path.unlink(missing_ok=True)
