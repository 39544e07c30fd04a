"""The arrays of kernels: bare, in C order, and indexed by integers that are not negative."""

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
_RUN = 8  # floats of a long vector that one instruction takes
_MOST_ON_STACK = 128  # elements; LLVM can keep such a table in registers


class Table:
    """Its elements are integers, floats or lanes. A size may be a symbol or a plain integer."""

    def __init__(self, pointer: Any, shape: tuple[Any, ...], kind: Any, stride: int = 1) -> None:
        self.pointer = builder().bitcast(pointer, kind.as_pointer())
        self.shape = shape
        self.kind = kind
        self.stride = stride  # above 1 where it sees only some of the lanes

    @property
    def length(self) -> Any:
        return self.shape[0]

    @property
    def size(self) -> Any:
        return _product(self.shape)

    def _locate(self, index: Any) -> tuple[Any, tuple[Any, ...]]:
        """The address of ``self[index]``, and the axes that the index leaves."""
        steps = index if isinstance(index, tuple) else (index,)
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
        """An element, or a copy of a whole table."""
        address, shape = self._locate(index)
        if shape:
            size = _product((*shape, _bytes(self.kind)))
            cgutils.raw_memcpy(builder(), address, value.pointer, as_kind(size, INTEGER), 1, 8)
        else:
            builder().store(as_kind(value, self.kind), address, align=8)

    def part(self, offset: Any, *shape: Any) -> Table:
        """The elements from this place on, in another shape."""
        return Table(builder().gep(self.pointer, [as_kind(offset, INTEGER)]), shape, self.kind)

    def column(self, j: Any) -> Callable[[Any], Symbol]:
        """The function from a row to its entry j."""
        return lambda i: self[i, j]

    def unless(self, flag: Symbol, other: Table) -> Table:
        """Itself, or the other if the flag holds. Their rows must have one shape."""
        return Table(
            builder().select(flag.code, other.pointer, self.pointer), self.shape, self.kind
        )

    def slice(self, which: Any, kind: Any) -> Table:
        """Of its lanes, as many as ``kind`` has. A table of floats serves every slice."""
        if self.kind != LANES or kind == LANES:
            return self
        first = builder().bitcast(self.pointer, kind.as_pointer())
        pointer = builder().gep(first, [as_kind(which, INTEGER)])
        return Table(pointer, self.shape, kind, WIDTH // kind.count)

    @property
    def by_lane(self) -> Table:
        """Floats, with the lanes as a last axis."""
        return Table(self.pointer, (*self.shape, WIDTH), FLOAT)

    def clear(self) -> None:
        size = _product((*self.shape, _bytes(self.kind)))
        cgutils.memset(builder(), self.pointer, as_kind(size, INTEGER), 0)


def empty(kind: Any, *shape: Any) -> Table:
    """Memory to work in. In a loop it is the same every time, so its shape must not change."""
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
    """For each lane, the entry of a table of floats at that lane's place."""
    found = empty(LANES, 1)
    for at in loop(rolled(WIDTH)):
        found.by_lane[0, at] = table[places[at]]
    return found[0]


def dot(a: Table, b: Table, first: Any, stop: Any) -> Any:
    """Of two vectors, over these places."""
    start, rest = Variable(0.0, a.kind), first
    if _may_be_long(a, first, stop):
        rest = first + (stop - first) // _RUN * _RUN
        with when(rest > first):
            runs = (_run(a, at)[0] * _run(b, at)[0] for at in loop(first, rest, _RUN))
            start.set(over_lanes(total(runs)))
    return total((a[at] * b[at] for at in loop(rest, stop)), start)


def subtract_multiple(target: Table, factor: Symbol, source: Table, first: Any, stop: Any) -> None:
    """The same places of one vector, times a factor, from another."""
    rest = first
    if _may_be_long(target, first, stop):
        rest = first + (stop - first) // _RUN * _RUN
        for at in loop(first, rest, _RUN):
            _run(target, at)[0] -= factor * _run(source, at)[0]
    for at in loop(rest, stop):
        target[at] -= factor * source[at]


def _may_be_long(table: Table, first: Any, stop: Any) -> bool:
    """Floats then go a run at a time. Unrolled loops are shorter than one, and so sum alike."""
    return table.kind == FLOAT and (isinstance(first, Symbol) or isinstance(stop, Symbol))


def _run(table: Table, at: Any) -> Table:
    return Table(table.part(at).pointer, (1,), vector(_RUN))


def _product(sizes: tuple[Any, ...]) -> Any:
    """With no instruction where plain integers do."""
    product = math.prod(size for size in sizes if not isinstance(size, Symbol))
    for size in sizes:
        if isinstance(size, Symbol) and (isinstance(product, Symbol) or product):
            product = size * product if isinstance(product, Symbol) or product > 1 else size
    return product


def _bytes(kind: Any) -> int:
    return 8 * getattr(kind, "count", 1)
