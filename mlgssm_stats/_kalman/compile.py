"""Compile kernels on first use, keep them on disk, and say when that takes a while."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_LOCK = threading.Lock()
_COMPILED: dict[tuple[Any, ...], Callable[..., Any]] = {}


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a function that only other kernels call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return numba.njit(function, **options)


class _Notice(event.Listener):
    """Speaks once in a process, and only if a kernel was not found on disk."""

    given = False

    def on_start(self, _: event.Event) -> None:
        if not _Notice.given:
            _Notice.given = True
            print(
                "mlgssm_stats: compiling the Kalman kernels; later runs reuse them.",
                file=sys.stderr,
            )

    def on_end(self, _: event.Event) -> None:
        pass


def compiled(function: Callable[..., Any], signature: tuple[Any, ...]) -> Callable[..., Any]:
    """The machine code of ``function`` for one signature.

    A fixed signature keeps read-only inputs, as other processes hand them over, from compiling a
    second copy.
    """
    with _LOCK:
        if (function, signature) not in _COMPILED:
            try:
                kernel = numba.njit(function, cache=True, **_OPTIONS)
            except RuntimeError:  # no folder can be written to
                kernel = numba.njit(function, **_OPTIONS)
            with event.install_listener("numba:compile", _Notice()):
                kernel.compile(signature)
            kernel.disable_compile()
            _COMPILED[function, signature] = kernel
        return _COMPILED[function, signature]
