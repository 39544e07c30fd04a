"""One cluster's model, as the kernels see it.

Both equations are treated as one. Given the past, (y[t], x[t+1]) = M x[t] + noise, with
M = [design; transition] and noise covariance Q = diag(obs_cov, state_cov). The filter conditions
this vector on one observed cell at a time, so that a missing cell is a step left out, whatever
obs_cov is, and no matrix is ever inverted.

That costs the cube of the number of variables p. Where their noise is independent, a period can
instead be taken in p stages of one cell each, in all but the last of which the state stands still.
The recursions are the same, and the work is linear in p.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .flow import backwards, loop, rolled, total
from .kernel import Array
from .symbols import where
from .tables import Table

SYSTEM = {
    "coef": Array("sets clusters rows width"),
    "noise_cov": Array("sets clusters d d"),
    "initial_mean": Array("sets clusters n"),
    "initial_cov": Array("sets clusters orders n n"),
    "limits": Array("sets clusters two p"),
    "rank": Array("one"),
}
_MOST_UNROLLED = 8  # entries of a stage, whose cube is the length of the variances' code


class Cluster(NamedTuple):
    """With n states and p variables, d = p + n. See ``System`` for the meaning of the tables."""

    n: Any
    p: Any
    in_stages: bool
    coef: Table  # (d, n + regressors); in stages, the identity follows in n more rows
    noise_cov: Any = None  # (d, d)
    initial_mean: Any = None  # (n,)
    initial_cov: Any = None  # (orders, n, n) the finite term, then the diffuse one
    limits: Any = None  # (2, p) the least variance of an innovation, then the diffuse limit
    is_diffuse: bool = False

    @classmethod
    def of(cls, given: Any, s: Any, k: Any, in_stages: bool, is_diffuse: bool) -> Cluster:
        """Cluster k of the set of parameters s, from a kernel's arguments ``SYSTEM``."""
        names = ("coef", "noise_cov", "initial_mean", "initial_cov", "limits")
        tables = {name: getattr(given, name)[s, k] for name in names}
        n, p = given.initial_mean.shape[2], given.limits.shape[3]
        return cls(n, p, in_stages, **tables, is_diffuse=is_diffuse)

    @property
    def for_variances(self) -> Cluster:
        """With loops that are not unrolled, if that would take too much code."""
        d = self.p + self.n
        if isinstance(d, int) and d <= _MOST_UNROLLED and not self.is_diffuse:
            return self
        return self._replace(n=rolled(self.n), p=rolled(self.p))

    @property
    def k_stages(self) -> Any:
        return self.p if self.in_stages else 1

    @property
    def cells(self) -> Any:
        """Of a stage."""
        return 1 if self.in_stages else self.p

    def stages(self, t: Any, reverse: bool = False) -> Iterator[Stage]:
        for g in (backwards if reverse else loop)(self.k_stages):
            yield Stage(self, t * self.k_stages + g, g, g == self.k_stages - 1)


class Stage(NamedTuple):
    """Its entries i are its cells, and then the state that follows."""

    cluster: Cluster
    number: Any  # since the first period
    first: Any  # the variable of its first cell
    moves: Any  # it ends the period

    def row(self, i: Any) -> Any:
        """Of (y[t], x[t+1]); beyond those for a state that stands still."""
        c = self.cluster
        if not c.in_stages:
            return i
        return where(i == 0, self.first, i - 1 + c.p + where(self.moves, 0, c.n))

    def is_real(self, i: Any) -> Any:
        """Whether the entry is one of (y[t], x[t+1])."""
        return (self.moves | (i == 0)) if self.cluster.in_stages else True

    def noise(self, i: Any, j: Any) -> Any:
        """Q, for j <= i."""
        Q = self.cluster.noise_cov
        if not self.cluster.in_stages:
            return Q[i, j]
        real = self.is_real(i)
        return where(real, Q[where(real, self.row(i), 0), where(real, self.row(j), 0)], 0.0)

    def times(self, i: Any, x: Callable[[Any], Any], width: Any = None, start: Any = 0.0) -> Any:
        """``start`` plus entry i of M x. A ``width`` beyond n takes in the regressors."""
        real, coef = self.is_real(i), self.cluster.coef[self.row(i)]
        stop = self.cluster.n if width is None else width
        return total(
            (coef[m] * x(m) for m in loop(where(real, 0, i - 1), where(real, stop, i))), start
        )

    def transposed_times(self, j: Any, x: Callable[[Any], Any]) -> Any:
        """Entry j of M' x. The cells come last, since the smoother finds them last."""
        c = self.cluster
        last = where(self.moves, c.cells + c.n - 1, j + 1)
        entries = (last - back for back in loop(0, last + 1, where(self.moves, 1, j + 1)))
        return total(c.coef[self.row(m), j] * x(m) for m in entries)
