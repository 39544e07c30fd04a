"""One cluster's model, as the kernels see it.

Both equations are treated as one. Given the past, (y[t], x[t+1]) = M x[t] + noise, with
M = [design; transition] and noise covariance Q = diag(obs_cov, state_cov). The filter conditions
this vector on one observed cell at a time, so that a missing cell is a step left out, whatever
obs_cov is, and no matrix is ever inverted.

That costs the cube of the number of variables p. Where their noise is independent, a period can
instead be taken in p stages of one cell each, and only the last stage advances the state.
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
_MOST_UNROLLED = 8  # the largest p + n to unroll; the variances' code grows with its cube


class Cluster(NamedTuple):
    """One cluster's matrices, as in ``System``, for n states and p variables. d is p + n."""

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
        """Return cluster k of parameter set s, from the kernel arguments that ``SYSTEM`` lists."""
        names = ("coef", "noise_cov", "initial_mean", "initial_cov", "limits")
        tables = {name: getattr(given, name)[s, k] for name in names}
        n, p = given.initial_mean.shape[2], given.limits.shape[3]
        return cls(n, p, in_stages, **tables, is_diffuse=is_diffuse)

    @property
    def for_variances(self) -> Cluster:
        """The cluster with symbolic sizes, if unrolling its variances would take too much code."""
        d = self.p + self.n
        if isinstance(d, int) and d <= _MOST_UNROLLED and not self.is_diffuse:
            return self
        return self._replace(n=rolled(self.n), p=rolled(self.p))

    @property
    def k_stages(self) -> Any:
        return self.p if self.in_stages else 1

    @property
    def cells(self) -> Any:
        """The number of variables that one stage of the filter conditions on."""
        return 1 if self.in_stages else self.p

    def stages(self, t: Any, reverse: bool = False) -> Iterator[Stage]:
        """Loop over the stages in which the filter takes period t."""
        for g in (backwards if reverse else loop)(self.k_stages):
            yield Stage(self, t * self.k_stages + g, g, g == self.k_stages - 1)


class Stage(NamedTuple):
    """One step of the filter. Its entries are the cells that it observes, then the next state."""

    cluster: Cluster
    number: Any  # counted from the first stage of the first period
    first: Any  # the variable of its first cell
    moves: Any  # whether it ends the period, and so advances the state

    def row(self, i: Any) -> Any:
        """Return entry i's row of the coefficients; a row of the identity for an unmoved state."""
        c = self.cluster
        if not c.in_stages:
            return i
        return where(i == 0, self.first, i - 1 + c.p + where(self.moves, 0, c.n))

    def has_equation(self, i: Any) -> Any:
        """Return whether entry i is in (y[t], x[t+1]), rather than a copy of an unmoved state."""
        return (self.moves | (i == 0)) if self.cluster.in_stages else True

    def noise(self, i: Any, j: Any) -> Any:
        """Return the noise covariance Q of entries i and j of the stage, for j <= i."""
        Q = self.cluster.noise_cov
        if not self.cluster.in_stages:
            return Q[i, j]
        noisy = self.has_equation(i)
        return where(noisy, Q[where(noisy, self.row(i), 0), where(noisy, self.row(j), 0)], 0.0)

    def times(self, i: Any, x: Callable[[Any], Any], width: Any = None, start: Any = 0.0) -> Any:
        """Return ``start`` plus entry i of the product M x. A width above n adds the regressors."""
        is_full, coef = self.has_equation(i), self.cluster.coef[self.row(i)]
        stop = self.cluster.n if width is None else width
        terms = (coef[m] * x(m) for m in loop(where(is_full, 0, i - 1), where(is_full, stop, i)))
        return total(terms, start)

    def transposed_times(self, j: Any, x: Callable[[Any], Any]) -> Any:
        """Return entry j of the product M' x, adding the cells last as the smoother finds them."""
        c = self.cluster
        last = where(self.moves, c.cells + c.n - 1, j + 1)
        entries = (last - back for back in loop(0, last + 1, where(self.moves, 1, j + 1)))
        return total(c.coef[self.row(m), j] * x(m) for m in entries)
