"""Compile kernels on first use, keep them on disk, and say when that takes a while."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Hashable
from typing import Any

import numba
from numba.core import event

from .cache import FINGERPRINT, has_files, remove_damaged, remove_stale, with_fingerprint

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_LOCK = threading.Lock()
_COMPILED: dict[tuple[Any, ...], Callable[..., Any]] = {}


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


def _compile(kernel: Any, signature: tuple[Any, ...]) -> Any:
    with event.install_listener("numba:compile", _Notice()):
        kernel.compile(signature)
    return kernel


def _with_cache(named: Callable[..., Any]) -> Any:
    """numba's dispatcher; None if there is no cache."""
    if FINGERPRINT is None:
        return None
    try:
        return numba.njit(named, cache=True, **_OPTIONS)
    except (RuntimeError, OSError):  # no folder can be written to
        return None


def _through_cache(
    function: Callable[..., Any], signature: tuple[Any, ...], variant: Hashable
) -> Any:
    """None if there is no cache, or if it cannot be read. What is damaged is then deleted."""
    named = with_fingerprint(function, signature, variant)
    kernel = _with_cache(named)
    if kernel is None:
        return None
    try:
        _compile(kernel, signature)
    except Exception:  # a damaged pickle can raise anything
        if not kernel.stats.cache_misses:
            remove_damaged(named, kernel.stats.cache_path)
            return None
        if not kernel.signatures:  # the compiler failed, and not just the saving after it
            raise
    if kernel.stats.cache_misses:
        remove_stale(function, kernel.stats.cache_path)
    return kernel


def _load_or_compile(
    function: Callable[..., Any], signature: tuple[Any, ...], variant: Hashable
) -> Any:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but the Kalman kernels of mlgssm_stats run only as compiled "
            "code. Unset it before starting Python."
        )
    kernel = _through_cache(function, signature, variant)
    if kernel is None:  # a second try replaces damaged files
        kernel = _through_cache(function, signature, variant)
    if kernel is None:
        kernel = _compile(numba.njit(function, **_OPTIONS), signature)
    kernel.disable_compile()
    return kernel


def compiled(
    function: Callable[..., Any], signature: tuple[Any, ...], variant: Hashable = None
) -> Callable[..., Any]:
    """The machine code of ``function`` for one signature.

    A fixed signature keeps read-only inputs, as other processes hand them over, from compiling a
    second copy. ``variant`` tells apart the functions that have one source and other globals.
    """
    key = function.__code__, signature, variant
    with _LOCK:
        if key not in _COMPILED:
            _COMPILED[key] = _load_or_compile(function, signature, variant)
        return _COMPILED[key]


def is_on_disk(function: Callable[..., Any], signature: tuple[Any, ...], variant: Hashable) -> bool:
    named = with_fingerprint(function, signature, variant)
    kernel = _with_cache(named)
    return kernel is not None and has_files(named, kernel.stats.cache_path)
