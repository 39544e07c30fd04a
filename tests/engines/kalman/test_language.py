"""Each construct of the kernel language against NumPy, in the general and the unrolled version.

Compiling is slow, so all the cases share one kernel, in which each fills one output row.
"""

import math
import operator
from functools import cache

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gammaln

from mlgssm_stats._engines.kalman import symbols as s
from mlgssm_stats._engines.kalman.batches import WIDTH
from mlgssm_stats._engines.kalman.flow import backwards, loop, rolled, total, when
from mlgssm_stats._engines.kalman.kernel import Array, Kernel
from mlgssm_stats._engines.kalman.symbols import FLOAT, INTEGER, LANES, Variable, where
from mlgssm_stats._engines.kalman.tables import dot, empty, gather, subtract_multiple, zeros

N = 4
X = np.array([2.0, -3.0, 4.0, 0.5])
Y = np.array([1.5, -3.0, np.nan, 2.0])
K = np.array([7, 2, 3, 5])
INDEX = np.arange(N)
LONG = np.random.default_rng(0).normal(size=19)
V = np.random.default_rng(1).normal(size=(N, WIDTH))
V[1] = np.abs(V[1])
V[2] = -np.abs(V[2])
PLACES = np.arange(WIDTH) * 3 % N
INPUTS = {
    "x": (Array("n"), X),
    "y": (Array("n"), Y),
    "k": (Array("n", of_integers=True), K),
    "long": (Array("long"), LONG),
    "v": (Array("n lanes"), V),
    "places": (Array("each", of_integers=True), PLACES),
    "yes": (bool, True),
}
CASES = {}  # by name: a function that fills a row, and the expected row


def build(write, unrolled):
    """Compile without the disk cache, whose key does not cover the code in this file."""
    arguments = {name: declared for name, (declared, _) in INPUTS.items()}
    arguments["out"] = Array("cases n lanes", is_output=True)
    kernel = Kernel(lambda given, _: write(given), arguments, sizes=(("n", N),) if unrolled else ())
    entry, signature, _ = kernel._for_numba()
    return numba.njit(signature, error_model="numpy")(entry)


def case(expected):
    def register(function):
        CASES[function.__name__] = function, expected

    return register


def elementwise(name, expression, expected):
    def fill(g, out):
        for i in loop(g.x.length):
            out[i] = expression(g, i)

    CASES[name] = fill, expected


# Arithmetic and comparisons

COMPARISONS = ["lt", "le", "gt", "ge", "eq", "ne"]
for name in ["add", "sub", "mul", "truediv", *COMPARISONS]:
    f = getattr(operator, name)
    elementwise(f"{name} floats", lambda g, i, f=f: f(g.x[i], g.y[i]), f(X, Y))
    elementwise(f"{name} reflected", lambda g, i, f=f: f(2, g.x[i]), f(2, X))
    elementwise(f"{name} integers", lambda g, i, f=f: f(i, g.x.length - 2), f(INDEX, N - 2))
    elementwise(f"{name} lanes", lambda g, i, f=f: f(g.v[i], g.x[i]), f(V, X[:, None]))
for name in ["floordiv", "mod", "and_", "or_"]:
    f = getattr(operator, name)
    elementwise(f"{name} integers", lambda g, i, f=f: f(g.k[i], i + 2), f(K, INDEX + 2))
    elementwise(f"{name} reflected", lambda g, i, f=f: f(11, i + 1), f(11, INDEX + 1))
for name in ["add", "sub", "mul", "and_", "or_", *COMPARISONS]:
    f = getattr(operator, name)
    expected = f(1 * (INDEX > 1), 1 * (INDEX % 2 == 0))
    elementwise(f"{name} flags", lambda g, i, f=f: f(i > 1, i % 2 == 0), expected)

for name, expression, expected in [
    ("fused sum", lambda g, i: g.x[i] * g.x[i] + g.k[i], X * X + K),
    ("fused difference", lambda g, i: g.k[i] - g.x[i] * g.x[i], K - X * X),
    ("product less a number", lambda g, i: g.x[i] * g.x[i] - g.k[i], X * X - K),
    ("negative float", lambda g, i: -g.x[i], -X),
    ("negative integer", lambda g, i: -i, -INDEX),
    ("negative flag", lambda g, i: -(i > 1), -1 * (INDEX > 1)),
    ("inverted flag", lambda g, i: ~(g.x[i] > 0), X <= 0),
    ("inverted integer", lambda g, i: ~i, ~INDEX),
    ("abs", lambda g, i: abs(g.v[i]), abs(V)),
    ("exp", lambda g, i: s.exp(g.v[i]), np.exp(V)),
    ("log", lambda g, i: s.log(g.k[i]), np.log(K)),
    ("sqrt", lambda g, i: s.sqrt(g.k[i]), np.sqrt(K)),
    ("log1p", lambda g, i: s.log1p(g.k[i]), np.log1p(K)),
    ("lgamma", lambda g, i: s.lgamma(g.k[i] / 2), gammaln(K / 2)),
    ("integer", lambda g, i: s.integer(g.x[i] * 0.9), np.trunc(X * 0.9)),
    ("present", lambda g, i: s.present(g.y[i]), ~np.isnan(Y)),
    ("where by index", lambda g, i: where(i < 2, g.x[i], 7), np.where(INDEX < 2, X, 7)),
    ("where by value", lambda g, i: where(g.y[i] > 0, g.y[i], i), np.where(Y > 0, Y, INDEX)),
    ("where by lane", lambda g, i: where(g.v[i] > 0, g.v[i], 0.0), np.maximum(V, 0)),
    ("where by argument", lambda g, i: where(g.yes, g.v[i], 0.0), V),
    ("smaller", lambda g, i: s.smaller(i, 2), np.minimum(INDEX, 2)),
    ("larger", lambda g, i: s.larger(g.v[i], g.x[i]), np.maximum(V, X[:, None])),
    ("anywhere", lambda g, i: s.anywhere(g.v[i] > 0), (V > 0).any(axis=1)),
    ("everywhere", lambda g, i: s.everywhere(g.v[i] > 0), (V > 0).all(axis=1)),
    ("lane", lambda g, i: s.lane(g.v[i], g.k[i]), V[INDEX, K]),
    ("over lanes", lambda g, i: s.over_lanes(g.v[i]), V.sum(axis=1)),
    ("by lane", lambda g, i: g.v.by_lane[i, 3], V[:, 3]),
    ("gather", lambda g, i: gather(g.x, g.places), np.tile(X[PLACES], (N, 1))),
    ("part", lambda g, i: g.long.part(3, N, 2)[i, 1], LONG[4:12:2]),
    ("column", lambda g, i: g.long.part(0, N, 3).column(2)(i), LONG[2:12:3]),
    ("unless", lambda g, i: g.x.unless(g.x[i] > 0, g.y)[i], np.where(X > 0, Y, X)),
    ("short dot", lambda g, i: dot(g.x, g.x, 0, i), np.cumsum(X * X) - X * X),
    (
        "long dot",
        lambda g, i: dot(g.long, g.long, i, g.long.length),
        [LONG[i:] @ LONG[i:] for i in INDEX],
    ),
    ("total", lambda g, i: total(g.x[j] for j in loop(i + 1)), np.cumsum(X)),
    ("total from a start", lambda g, i: total((g.v[j] for j in loop(i)), 1), 1 + V.cumsum(0) - V),
    (
        "total over two loops",
        lambda g, i: total(g.x[j] * m for j in loop(g.x.length) for m in loop(i + 1)),
        X.sum() * INDEX.cumsum(),
    ),
]:
    elementwise(name, expression, expected)


# In-place operators


def in_place(name, start, source, values):
    update = getattr(operator, name)

    def on_variable(g, out):
        v = Variable(start)
        for i in loop(g.x.length):
            v = update(v, getattr(g, source)[i])  # as ``v *= x[i]`` does
            out[i] = v

    def on_entry(g, out):
        table = empty(s.kind_of(start), 1)
        table[0] = start
        for i in loop(g.x.length):
            table[0] = update(table[0], getattr(g, source)[i])
            out[i] = table[0]

    expected = np.frompyfunc(update, 2, 1).accumulate(np.array([start, *values], dtype=object))
    CASES[f"{name} on a variable"] = on_variable, expected[1:]
    CASES[f"{name} on an entry"] = on_entry, expected[1:]


for name in ["iadd", "isub", "imul", "itruediv"]:
    in_place(name, 3.0, "x", X)
for name, start in [("ifloordiv", 1000), ("imod", 13), ("iand", 14), ("ior", 8)]:
    in_place(name, start, "k", K)


@case(V.cumprod(axis=0))
def running_product_of_lanes(g, out):
    v = Variable(1.0, LANES)
    for i in loop(g.x.length):
        v *= g.v[i]
        out[i] = v


@case(X.cumsum() - X)
def snapshot_keeps_the_earlier_value(g, out):
    v = Variable(0.0)
    for i in loop(g.x.length):
        before = s.snapshot(v)
        v += g.x[i]
        out[i] = before


# Loops and branches


@case([0, X[1], 0, X[3]])
def loop_with_start_and_step(g, out):
    for i in loop(1, g.x.length, 2):
        out[i] = g.x[i]


@case(np.zeros(N))
def empty_loops(g, out):
    for i in loop(g.x.length, 2):
        out[i] = 1.0
    for i in backwards(g.x.length, 2):
        out[i] = 1.0


@case([0, *X[:0:-1].cumsum()[::-1]])
def backwards_from_a_start(g, out):
    v = Variable(0.0)
    for i in backwards(1, g.x.length):
        v += g.x[i]
        out[i] = v


@case(np.full(N, 3))
def bounds_are_read_once(g, out):
    stop, step = Variable(g.x.length), Variable(1)
    for i in loop(0, stop, step):
        out[i] += 1
        stop -= 1
        step += 1
    stop.set(g.x.length)
    for i in backwards(stop):
        out[i] += 2
        stop -= 1


@case(np.cumsum(X * (X > 0)))
def branch_on_a_value(g, out):
    v = Variable(0.0)
    for i in loop(g.x.length):
        with when(g.x[i] > 0):
            v += g.x[i]
        out[i] = v


@case([0, 1, 1, 3])
def nested_branches_on_an_index(g, out):
    for i in loop(g.x.length):
        with when(i > 0):
            out[i] = 1.0
            with when(g.yes & (i == 3)):
                out[i] += 2.0


# Tables


@case(X * X.sum())
def matrix_and_a_copy_of_its_rows(g, out):
    n = g.x.length
    matrix, copy = empty(FLOAT, n, n), zeros(FLOAT, n, n)
    for i in loop(n):
        for j in loop(n):
            matrix[i, j] = g.x[i] * g.x[j]
        copy[i] = matrix[i]
    for i in loop(n):
        out[i] = total(copy[j][i] for j in loop(n))


@case(K)
def zeros_are_cleared_on_each_pass(g, out):
    for i in loop(g.x.length):
        large = zeros(INTEGER, g.x.length, 100)
        large[1, 99] += g.k[i]
        out[i] = large[1, 99]


@case(LONG[[0, 6, 12, 18]] * [1, -1, -1, -1])
def subtract_a_multiple(g, out):
    target = empty(FLOAT, 1, g.long.length)
    target[0] = g.long
    subtract_multiple(target[0], g.x[0], g.long, 1, g.long.length)
    for i in loop(g.x.length):
        out[i] = target[0, 6 * i]


@case(V * X[:, None] + np.arange(WIDTH) // 4)
def slices_of_lanes(g, out):
    for which in loop(rolled(WIDTH // 4)):
        v, x, part = (table.slice(which, s.vector(4)) for table in (g.v, g.x, out))
        for i in loop(g.x.length):
            part[i] = v[i] * x[i] + which


@cache
def results(unrolled):
    def write(given):
        for at, (fill, _) in enumerate(CASES.values()):
            fill(given, given.out[at])

    out = np.zeros((len(CASES), N, WIDTH))
    build(write, unrolled)((*(value for _, value in INPUTS.values()), out))
    return dict(zip(CASES, out, strict=True))


@pytest.mark.parametrize("name", CASES)
def test_a_construct_equals_numpy_with_the_same_digits_in_both_versions(name):
    expected = np.array(CASES[name][1], dtype=float).reshape(N, -1)
    assert_allclose(results(False)[name], np.broadcast_to(expected, (N, WIDTH)), rtol=1e-13)
    assert_array_equal(results(True)[name], results(False)[name])


# What is refused while a kernel is written


def quarter(g):
    return g.v.slice(0, s.vector(4))


def enter(flag):
    with when(flag):
        pass


REFUSED = {
    "if": (TypeError, lambda g: 1 if g.x[0] > 0 else 2),
    "and": (TypeError, lambda g: g.yes and g.x[0]),
    "or": (TypeError, lambda g: Variable(True) or g.x[0]),
    "not": (TypeError, lambda g: not g.yes),
    "chained comparison": (TypeError, lambda g: 0 < g.x[0] < 1),
    "in": (TypeError, lambda g: g.k[0] in (1, 2)),
    "max": (TypeError, lambda g: max(g.x[0], 0.0)),
    "range": (TypeError, lambda g: range(g.k[0])),
    "math": (TypeError, lambda g: math.log(g.x[0])),
    "dictionary key": (TypeError, lambda g: {g.k[0]: 1}),
    "float in an integer variable": (TypeError, lambda g: Variable(0).set(2.5)),
    "division of an integer variable": (TypeError, lambda g: operator.itruediv(Variable(1), 2)),
    "float in an integer table": (TypeError, lambda g: operator.setitem(zeros(INTEGER, 1), 0, 0.5)),
    "lanes in a scalar variable": (TypeError, lambda g: operator.iadd(Variable(0.0), g.v[0])),
    "float index": (TypeError, lambda g: g.x[1.5]),
    "float step": (TypeError, lambda g: list(loop(0, g.k[0], 0.5))),
    "where on an integer, such as ~True": (TypeError, lambda g: where(-2, 1.0, 2.0)),
    "when on an integer": (TypeError, lambda g: enter(2)),
    "when on lanes": (TypeError, lambda g: enter(g.v[0] > 0)),
    "iteration over a table": (TypeError, lambda g: sum(g.x)),
    "in-place operator on a row": (TypeError, lambda g: operator.iadd(g.out[0], 1.0)),
    "negative index": (IndexError, lambda g: g.x[-1]),
    "too many indices": (IndexError, lambda g: g.x[1, 2]),
    "clearing a slice": (TypeError, lambda g: quarter(g).clear()),
    "part of a slice": (TypeError, lambda g: quarter(g).part(1, 1)),
    "copy of a slice": (TypeError, lambda g: operator.setitem(g.out, 0, quarter(g))),
} | {
    name: (TypeError, lambda g, name=name: getattr(operator, name)(Variable(1), 2))
    for name in ["ipow", "ixor", "ilshift", "irshift", "imatmul"]
}


class Abandon(Exception):
    """Stops a kernel that cannot be compiled, once it has been written."""


@cache
def errors(unrolled):
    found = {}

    def write(given):
        for name, (_, attempt) in REFUSED.items():
            try:
                attempt(given)
            except Exception as error:
                found[name] = type(error)
        raise Abandon

    with pytest.raises(Abandon):
        build(write, unrolled)
    return found


@pytest.mark.parametrize("name", REFUSED)
def test_a_construct_that_would_be_wrong_is_refused_in_both_versions(name):
    assert errors(False).get(name) is errors(True).get(name) is REFUSED[name][0]


@pytest.mark.parametrize("unrolled", [False, True])
def test_a_value_that_escapes_its_body_does_not_compile(unrolled):
    def write(given):
        with when(given.yes):
            value = given.x[0]
        given.out[0, 0] = value

    with pytest.raises(RuntimeError, match="does not dominate"):
        build(write, unrolled)
