"""The arrays of the kernel language. They are in C order, and have no bounds checks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from numba.core import cgutils

from .flow import loop, rolled, total, when
from .symbols import (
    FLOAT,
    INTEGER,
    LANES,
    WIDTH,
    WRITER,
    Symbol,
    Variable,
    as_kind,
    builder,
    over_lanes,
    vector,
)

_CACHE_LINE = 64  # bytes; lanes that straddle two lines are slower to load
_RUN = 8  # consecutive floats of a long vector that one SIMD instruction takes
_MOST_ON_STACK = 128  # elements; LLVM can keep such a table in registers


class Table:
    """An array in a kernel, of integers, floats or SIMD vectors. Its sizes may be symbols."""

    __iter__ = None  # Python would otherwise iterate by indexing, and never stop

    def __init__(self, pointer: Any, shape: tuple[Any, ...], kind: Any, stride: int = 1) -> None:
        self.pointer = builder().bitcast(pointer, kind.as_pointer())
        self.shape = shape
        self.kind = kind
        self.stride = stride  # above 1 in a view of only some of the lanes

    @property
    def length(self) -> Any:
        return self.shape[0]

    @property
    def size(self) -> Any:
        return _product(self.shape)

    @property
    def _contiguous(self) -> Any:
        """The pointer to the data, for operations that need adjacent elements."""
        if self.stride != 1:
            raise TypeError("A view of some of a table's lanes can only be used by element.")
        return self.pointer

    def _locate(self, index: Any) -> tuple[Any, tuple[Any, ...]]:
        """Return the address of an element or subarray, and the shape of the remaining axes."""
        steps = index if isinstance(index, tuple) else (index,)
        if len(steps) > len(self.shape) or any(isinstance(i, int) and i < 0 for i in steps):
            raise IndexError("A table takes at most one index for each axis, and none below 0.")
        offset = steps[0]
        for axis, size in enumerate(self.shape[1:], start=1):
            offset = _product((offset, size))
            if axis < len(steps):
                offset = offset + steps[axis]
        offset = as_kind(_product((offset, self.stride)), INTEGER)
        return builder().gep(self.pointer, [offset]), self.shape[len(steps) :]

    def __getitem__(self, index: Any) -> Any:
        address, shape = self._locate(index)
        if shape:
            return Table(address, shape, self.kind, self.stride)
        return Symbol(builder().load(address, align=8))

    def __setitem__(self, index: Any, value: Any) -> None:
        """Store one element, or copy a whole table into a subarray of the same shape."""
        address, shape = self._locate(index)
        if shape:
            size = _product((*shape, _bytes(self.kind)))
            target = Table(address, shape, self.kind, self.stride)._contiguous
            cgutils.raw_memcpy(builder(), target, value._contiguous, as_kind(size, INTEGER), 1, 8)
        else:
            builder().store(as_kind(value, self.kind), address, align=8)

    def part(self, offset: Any, *shape: Any) -> Table:
        """Return a view of the elements from a flat offset on, in another shape."""
        return Table(builder().gep(self._contiguous, [as_kind(offset, INTEGER)]), shape, self.kind)

    def column(self, j: Any) -> Callable[[Any], Symbol]:
        """Return column j of a matrix, as a function of the row index."""
        return lambda i: self[i, j]

    def unless(self, flag: Symbol, other: Table) -> Table:
        """Return this table, or another with rows of the same shape if a flag holds at run time."""
        pointer = builder().select(flag.code, other._contiguous, self._contiguous)
        return Table(pointer, self.shape, self.kind)

    def slice(self, which: Any, kind: Any) -> Table:
        """Return a view of one group of lanes, as wide as ``kind``. Scalars are left whole."""
        if self.kind != LANES or kind == LANES:
            return self
        first = builder().bitcast(self.pointer, kind.as_pointer())
        pointer = builder().gep(first, [as_kind(which, INTEGER)])
        return Table(pointer, self.shape, kind, WIDTH // kind.count)

    @property
    def by_lane(self) -> Table:
        """A view of a table of SIMD vectors as floats, with the lanes as a last axis."""
        return Table(self._contiguous, (*self.shape, WIDTH), FLOAT)

    def clear(self) -> None:
        size = _product((*self.shape, _bytes(self.kind)))
        cgutils.memset(builder(), self._contiguous, as_kind(size, INTEGER), 0)


def empty(kind: Any, *shape: Any) -> Table:
    """Allocate an uninitialised table. A loop reuses the memory, so the shape must not change."""
    size = _product(shape)
    if not isinstance(size, Symbol) and size <= _MOST_ON_STACK:
        return Table(cgutils.alloca_once(builder(), kind, size=max(size, 1)), shape, kind)
    context, emit, allocations = WRITER.get()
    place = cgutils.alloca_once(emit, cgutils.voidptr_t)  # which starts as null
    allocations.append(place)
    with when(Symbol(cgutils.is_null(emit, emit.load(place)))):
        room = rolled(size * _bytes(kind) + _CACHE_LINE)
        emit.store(context.nrt.allocate(emit, room.code), place)
    start = emit.load(place)
    padding = -Symbol(emit.ptrtoint(start, INTEGER)) & (_CACHE_LINE - 1)
    return Table(emit.gep(start, [padding.code]), shape, kind)


def zeros(kind: Any, *shape: Any) -> Table:
    table = empty(kind, *shape)
    table.clear()
    return table


def gather(table: Table, places: Table) -> Symbol:
    """Return a SIMD vector whose lane i is ``table[places[i]]``, from a table of floats."""
    found = empty(LANES, 1)
    for at in loop(rolled(WIDTH)):
        found.by_lane[0, at] = table[places[at]]
    return found[0]


def dot(a: Table, b: Table, first: Any, stop: Any) -> Any:
    """Return the dot product of two vectors over the indices from ``first`` up to ``stop``."""
    start, rest = Variable(0.0, a.kind), first
    if _may_be_long(a, first, stop):
        rest = first + (stop - first) // _RUN * _RUN
        with when(rest > first):
            runs = (_run(a, at)[0] * _run(b, at)[0] for at in loop(first, rest, _RUN))
            start.set(over_lanes(total(runs)))
    return total((a[at] * b[at] for at in loop(rest, stop)), start)


def subtract_multiple(target: Table, factor: Symbol, source: Table, first: Any, stop: Any) -> None:
    """Subtract ``factor * source[first:stop]`` from ``target[first:stop]``, in place."""
    rest = first
    if _may_be_long(target, first, stop):
        rest = first + (stop - first) // _RUN * _RUN
        for at in loop(first, rest, _RUN):
            _run(target, at)[0] -= factor * _run(source, at)[0]
    for at in loop(rest, stop):
        target[at] -= factor * source[at]


def _may_be_long(table: Table, first: Any, stop: Any) -> bool:
    """Return whether to take floats ``_RUN`` at a time. Unrolled ranges are always shorter."""
    return table.kind == FLOAT and (isinstance(first, Symbol) or isinstance(stop, Symbol))


def _run(table: Table, at: Any) -> Table:
    return Table(table.part(at).pointer, (1,), vector(_RUN))


def _product(sizes: tuple[Any, ...]) -> Any:
    """Multiply sizes, emitting instructions only for those that are symbols."""
    product = math.prod(size for size in sizes if not isinstance(size, Symbol))
    for size in sizes:
        if isinstance(size, Symbol) and (isinstance(product, Symbol) or product):
            product = size * product if isinstance(product, Symbol) or product > 1 else size
    return product


def _bytes(kind: Any) -> int:
    return 8 * getattr(kind, "count", 1)
