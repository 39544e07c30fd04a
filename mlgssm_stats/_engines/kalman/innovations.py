"""The innovations form of each cluster: its filter on a series with no cell missing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._model.innovations import Innovations
from .cluster import SYSTEM, Cluster
from .flow import backwards, loop, rolled, total, when
from .kernel import Array, Kernel
from .symbols import FLOAT
from .system import System
from .tables import empty, zeros
from .variances import Extent, Gains, filter_variances

_GAIN = "forms periods stages cells entries"


class _Form(NamedTuple):
    in_stages: bool
    is_diffuse: bool


@dataclass(frozen=True)
class ExactInnovations(Innovations):
    """The exact factor of the covariance of all the cells of a series, kept as a recursion."""

    coef: np.ndarray  # (..., K, rows, columns) as ``Cluster`` has it
    gain: np.ndarray  # (..., K, periods, stages, cells, cells + n)

    is_exact = True

    @classmethod
    def of(cls, system: System, periods: int) -> Innovations:
        *lead, p, n = system.matrices["design"].shape
        cells = 1 if system.equations.in_stages else p
        gain = np.zeros((*lead, periods, p // cells, cells, cells + n))
        precision = np.empty((*lead, periods, p))
        form = _Form(system.equations.in_stages, system.is_diffuse)
        _filter_kernel(form)((*system.arguments, _flat(gain, 4), _flat(precision, 2)))
        variance = np.divide(1, precision, out=np.zeros_like(precision), where=precision > 0)
        coef = system.arguments.coef
        return cls(variance, coef.reshape(*lead, *coef.shape[2:]), gain)

    def until(self, periods: int) -> Innovations:
        gain = np.ascontiguousarray(self.gain[..., :periods, :, :, :])
        return replace(self, gain=gain, variance=self.variance[..., :periods, :])

    def _multiply(self, values: np.ndarray, transpose: bool) -> np.ndarray:
        out = np.array(values, order="C")
        kernel = _colour_kernel(self.gain.shape[-3] > 1)
        kernel((_flat(self.coef, 2), _flat(self.gain, 4), _flat(out, 2), transpose))
        return out


def _flat(array: np.ndarray, rank: int) -> np.ndarray:
    """Merge all the axes of an array before its last ``rank`` into one."""
    return array.reshape(int(np.prod(array.shape[:-rank])), *array.shape[-rank:])


@cache
def _filter_kernel(form: _Form) -> Any:
    outputs = {
        "gain": Array(_GAIN, is_output=True),
        "precision": Array("forms periods p", is_output=True),
    }
    return Kernel(_filter, SYSTEM | outputs, form).compile()


def _filter(given: Any, form: _Form) -> None:
    K, T = given.coef.shape[1], given.precision.shape[1]
    extent = Extent(T, T, seen=lambda t, j: rolled(0) == 0, ends_after=lambda t: False)
    for at in loop(given.precision.length):
        cluster = Cluster.of(given, at // K, at % K, *form)
        gains = Gains.for_clusters(1, cluster, T, FLOAT).of(0)
        gains.gain.clear()
        filter_variances(cluster, given.rank[0], extent, gains)
        given.gain[at], given.precision[at] = gains.gain[0], gains.precision[0]


@cache
def _colour_kernel(in_stages: bool) -> Any:
    arguments: dict[str, Any] = {
        "coef": Array("forms rows width"),
        "gain": Array(_GAIN),
        "values": Array("all periods p", is_output=True),
        "transpose": bool,
    }
    return Kernel(_colour, arguments, in_stages).compile()


def _colour(given: Any, in_stages: bool) -> None:
    """Turn innovations into observations in place, or apply the transpose of that map."""
    forms, T, _, cells, d = given.gain.shape
    n, p = d - cells, given.values.shape[2]
    for at in loop(given.values.length):
        coef, gains, values = given.coef[at % forms], given.gain[at % forms], given.values[at]
        cluster = Cluster(n, p, in_stages, coef)
        state, entries = zeros(FLOAT, n), empty(FLOAT, d)
        with when(~given.transpose):
            for t in loop(T):
                for stage in cluster.stages(t):
                    gain, v = gains[t, stage.first], values[t].part(stage.first, cells)
                    for i in loop(d):
                        earlier = (gain[j, i] * v[j] for j in loop(cells))
                        entries[i] = total(earlier, stage.times(i, state.__getitem__))
                    for j in loop(cells):
                        v[j] += entries[j]
                    for i in loop(n):
                        state[i] = entries[cells + i]
        with when(given.transpose):
            for t in backwards(T):
                for stage in cluster.stages(t, reverse=True):
                    gain, v = gains[t, stage.first], values[t].part(stage.first, cells)
                    for j in loop(cells):
                        entries[j] = v[j]
                    for i in loop(n):
                        entries[cells + i] = state[i]
                    for j in loop(cells):
                        v[j] = total((gain[j, i] * entries[i] for i in loop(j + 1, d)), v[j])
                    for i in loop(n):
                        state[i] = stage.transposed_times(i, entries.__getitem__)
