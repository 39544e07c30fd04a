"""Write results to a file atomically, and read them back with clear errors for a bad file."""

from __future__ import annotations

import io
import os
import pickle
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any
from uuid import uuid4

from .._common.data_types import File
from .envelope import has_checksum, is_intact

_PROTOCOL = 4
_RESULTS = ("mlgssm_stats.results", "MLGSSMResults")
# Pickle protocols before 3 need these names to rebuild an object and bytes.
_OLD_PROTOCOL_NAMES = {
    ("copy_reg", "_reconstructor"),
    ("__builtin__", "object"),
    ("__builtin__", "bytes"),
    ("_codecs", "encode"),
}


def write(fname: File, results: object) -> None:
    content = pickle.dumps(results, _PROTOCOL)
    if hasattr(fname, "write"):
        _check_binary(fname, "wb").write(content)
        return
    path = _path(fname)
    if path.exists() and not path.is_file():  # a pipe is written to, never replaced
        path.write_bytes(content)
        return
    path = path.resolve()
    draft = path.with_name(f".{uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(fname)) from error
    finally:
        draft.unlink(missing_ok=True)


def read(fname: File, restore: Callable[[Any], None]) -> None:
    """Read the saved state of results from a file, verify it, and pass it to ``restore``."""
    if hasattr(fname, "read"):
        name = "The file"
        state = _read(_check_binary(fname, "rb"), name)
    else:
        name = repr(str(fname))
        with open(_path(fname), "rb") as file:
            state = _read(file, name)
    if has_checksum(state):
        if not is_intact(state):
            raise ValueError(f"{name} is damaged: its content does not match its checksum.")
        restore(state)
        return
    try:
        restore(state)
    except Exception as error:  # without a checksum, damage can show as any error
        raise ValueError(f"{name} cannot be loaded, and may be damaged: {error}") from error


class _Placeholder:
    """A placeholder for unpickled results, which separates errors in reading from restoring."""

    state: Any = None

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _UnexpectedClass(Exception):
    pass


class _Reader(pickle.Unpickler):
    """An unpickler that refuses every class except saved results."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _OLD_PROTOCOL_NAMES:
            return super().find_class(module, name)
        if (module, name) != _RESULTS:
            raise _UnexpectedClass(f"{module}.{name}")
        return _Placeholder


def _read(file: Any, name: str) -> Any:
    try:
        found = _Reader(file).load()
        if not isinstance(found, _Placeholder):
            raise _UnexpectedClass(type(found).__name__)
    except _UnexpectedClass as error:
        raise ValueError(
            f"{name} is not a file of saved MLGSSMResults: it refers to {error}. If you trust it, "
            "try pickle.load."
        ) from None
    except (
        pickle.UnpicklingError, EOFError, ValueError, TypeError, LookupError, AttributeError,
        OverflowError, MemoryError,
    ) as error:  # fmt: skip
        raise ValueError(
            f"{name} cannot be loaded: it is truncated, damaged, or not a file of saved "
            f"MLGSSMResults ({error})."
        ) from error
    return found.state


def _path(fname: Any) -> Path:
    if not isinstance(fname, (str, os.PathLike)):
        raise TypeError(f"fname must be a path or an open file, not {type(fname).__name__}.")
    return Path(fname)


def _check_binary(file: Any, mode: str) -> Any:
    if isinstance(file, io.TextIOBase):
        raise TypeError(f'fname is open for text. Open it with mode "{mode}".')
    return file
