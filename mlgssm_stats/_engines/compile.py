"""Compile kernels on first use, keep them on disk, and say when that takes a while."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Hashable, Sequence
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
_COMPILED: dict[tuple[Any, ...], Any] = {}
_LOOPS: dict[tuple[Any, ...], Any] = {}


class _Notice(event.Listener):
    """A listener that prints a notice the first time that a process has to compile a kernel."""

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
    """Return a numba dispatcher that caches a function on disk, or None if that is impossible."""
    if FINGERPRINT is None:
        return None
    try:
        return numba.njit(named, cache=True, **_OPTIONS, **vars(named))
    except (RuntimeError, OSError):  # no folder can be written to
        return None


def _through_cache(
    function: Callable[..., Any], signature: tuple[Any, ...], variant: Hashable
) -> Any:
    """Load or compile a function through the disk cache; return None if that is unusable."""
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
    """Return a compiled function, using the disk cache if it works and bypassing it if not."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but the Kalman kernels of mlgssm_stats run only as compiled "
            "code. Unset it before starting Python."
        )
    for _ in range(2):  # the first try deletes damaged files, and the second replaces them
        if (kernel := _through_cache(function, signature, variant)) is not None:
            return kernel
    return _compile(numba.njit(function, **_OPTIONS, **vars(function)), signature)


def compiled(
    function: Callable[..., Any], signature: tuple[Any, ...], variant: Hashable = None
) -> Callable[..., Any]:
    """Return a function compiled for one signature, compiling it at most once per process.

    A fixed signature keeps read-only inputs, as other processes hand them over, from compiling a
    second copy. ``variant`` tells apart the functions that have one source and other globals.
    """
    key = function.__code__, signature, variant
    with _LOCK:
        if key not in _COMPILED:
            _COMPILED[key] = _load_or_compile(function, signature, variant)
            _COMPILED[key].disable_compile()
        return _COMPILED[key]


def run_loops(loops: Callable[..., None], inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
    """Compile and call a function of two tuples of arrays, which itself creates no array.

    The inputs may have any strides, so broadcasting them copies nothing.
    """
    key = (
        loops,
        *((x.dtype, x.ndim) for x in inputs),
        *((x.dtype, x.ndim, x.flags.c_contiguous) for x in outputs),
    )
    if key not in _LOOPS:  # numba takes a millisecond to find the types
        vars(loops)["_nrt"] = (
            False  # an option for numba, which then counts no references to slices
        )
        given = [numba.typeof(array).copy(layout="A", readonly=True) for array in inputs]
        _LOOPS[key] = compiled(loops, (numba.types.Tuple(given), numba.typeof(tuple(outputs))))
    _LOOPS[key](tuple(inputs), tuple(outputs))


def is_on_disk(function: Callable[..., Any], signature: tuple[Any, ...], variant: Hashable) -> bool:
    named = with_fingerprint(function, signature, variant)
    kernel = _with_cache(named)
    return kernel is not None and has_files(named, kernel.stats.cache_path)
