"""The half of the Kalman filter and smoother that does not depend on the data's values.

Both equations are treated as one. Given the past, (y[t], x[t+1]) = M x[t] + noise, with
M = [design; transition] and noise covariance Q = diag(obs_cov, state_cov). The filter conditions
this vector on one observed cell at a time, so that a missing cell is a step left out, whatever
obs_cov is, and no matrix is ever inverted.

A diffuse first state has covariance P0 + kappa P1 with kappa -> infinity. The axis ``o`` holds the
terms of that expansion (Durbin and Koopman's P*, Pinf; K0, K1; N0, N1, N2). Terms beyond the first
exist only in the ``head``, the periods before the data have pinned the diffuse states down.

With n states, p variables and d = p + n, the arrays hold floats, or lanes if series differ:

cov        (2, T + 1, n, n)   covariance of x[t] given the past
gain       (2, T, p, d)       regression of the later entries on the innovation of cell j
precision  (3, T, p)          inverse variance of that innovation; 0 if the cell is missing
h          (T + 1, columns)   the volatility, as in ``volatility``; no rows if it is always 1
"""

from __future__ import annotations

import math
from typing import Any

from .compile import inner
from .lanes import above, anywhere, log, narrow, present, where
from .tables import keep_loops_rolled
from .volatility import INVERSE, INVERSE_NEXT, NEXT, NOW, TRACE

LOG_2PI = math.log(2 * math.pi)


@inner
def filter_variances(
    M: Any, Q: Any, first: Any, rank: float, limits: Any, y: Any, length: Any, h: Any,
    cov: Any, gain: Any, precision: Any, work: Any,
) -> tuple[Any, int]:  # fmt: skip
    """Fill cov, gain and precision. Return the sum of log(2 pi F), and the length of the head.

    ``rank`` counts the diffuse states. The sum is NaN if an innovation variance F of cell j is not
    above ``limits[0, j]``; its diffuse term counts as zero up to ``limits[1, j]``.
    """
    keep_loops_rolled()
    d, n = M.shape
    p = d - n
    end = narrow(length, cov)
    unresolved = narrow(rank, cov)
    total = narrow(0.0, cov)
    head = 0
    for o in range(2 if rank else 1):
        for i in range(n):
            for j in range(n):
                cov[o, 0, i, j] = first[o, i, j]
                if len(h) and not o:
                    cov[o, 0, i, j] = first[o, i, j] * h[0, NOW]

    for t in range(len(y)):
        diffuse = anywhere(unresolved)
        orders = 2 if diffuse else 1
        # work[o] = M cov M' + Q, the lower triangle.
        for o in range(orders):
            for i in range(d):
                for j in range(n):
                    s = narrow(0.0, cov)
                    for m in range(n):
                        s += M[i, m] * cov[o, t, j, m]
                    work[2, 0, j] = s
                for j in range(i + 1):
                    s = narrow(0.0 if o else Q[i, j], cov)
                    if len(h):
                        s = s * h[t, NOW if i < p else NEXT]
                    for m in range(n):
                        s += M[j, m] * work[2, 0, m]
                    work[o, i, j] = s

        for j in range(p):
            seen = narrow(present(y[t, j]), cov)
            F = work[0, j, j]
            size = where(above(F, limits[0, j]), F, math.nan)
            if diffuse:
                head = t + 1
                wide = seen * above(work[1, j, j], limits[1, j]) * above(unresolved, 0.0)
                unresolved -= wide
                size = where(wide, work[1, j, j], size)
                f0 = where(seen - wide, 1.0 / F, 0.0)
                f1 = where(wide, 1.0 / work[1, j, j], 0.0)
                precision[1, t, j] = f1
                precision[2, t, j] = 0.0 - F * f1 * f1
                for i in range(j + 1, d):
                    k0 = work[0, i, j] * f0 + work[1, i, j] * f1
                    k1 = (work[0, i, j] - k0 * F) * f1
                    gain[0, t, j, i] = k0
                    gain[1, t, j, i] = k1
                    for m in range(j + 1, i + 1):
                        work[0, i, m] -= k0 * work[0, m, j] + k1 * work[1, m, j]
                        work[1, i, m] -= wide * k0 * work[1, m, j]
            else:
                f0 = where(seen, 1.0 / F, 0.0)
                for i in range(j + 1, d):
                    k0 = work[0, i, j] * f0
                    gain[0, t, j, i] = k0
                    for m in range(j + 1, i + 1):
                        work[0, i, m] -= k0 * work[0, m, j]
            precision[0, t, j] = f0
            total += where(seen, LOG_2PI + log(size), 0.0)

        # Past the end of a series its lane rests at zero, where it cannot overflow.
        keep = above(end, t)
        for o in range(orders):
            for i in range(n):
                for j in range(i + 1):
                    s = where(keep, work[o, p + i, p + j], 0.0)
                    cov[o, t + 1, i, j] = s
                    cov[o, t + 1, j, i] = s
            keep = keep * above(unresolved, 0.0)
    return total, head


@inner
def smooth_variances(
    M: Any, Q: Any, length: Any, h: Any, head: int, moments: bool,
    cov: Any, gain: Any, precision: Any, work: Any, sums: Any, ends: Any, smoothed: Any,
) -> None:  # fmt: skip
    """Add up the variance terms of the statistics, going backwards.

    N is the variance of the smoother's score rho of (y[t], x[t+1]), and V that of x[t] given all
    the data. ``sums`` gets the lower triangle of the sum of [[-N, .], [-P M' N, V]]; ``ends[0]``
    gets -N of the first state, and ``ends[1]`` the last V. V needs ``moments``. If ``smoothed``
    has room for every period it keeps V, and in one more row the diagonal of N for y[t].

    Under a volatility the terms have the weights of ``volatility.product_weight``, and h gets the
    trace of -N against each period's noise covariance.
    """
    keep_loops_rolled()
    d, n = M.shape
    p = d - n
    end = narrow(length, cov)
    product = 3  # work[o] is N, and work[product + o] is N M
    for i in range(d + n):
        for j in range(i + 1):
            sums[i, j] = 0.0
    for i in range(n):
        for j in range(n):
            ends[1, i, j] = 0.0
            for o in range(3):
                work[o, p + i, p + j] = 0.0

    for t in range(gain.shape[1] - 1, -1, -1):
        orders = 3 if t < head else 1
        for j in range(p - 1, -1, -1):
            for o in range(orders):
                diagonal = precision[o, t, j]
                for i in range(j + 1, d):
                    s = narrow(0.0, cov)
                    for a in range(min(o + 1, 2)):
                        for m in range(j + 1, d):
                            s -= work[o - a, i, m] * gain[a, t, j, m]
                    work[o, i, j] = s
                    work[o, j, i] = s
                    for a in range(min(o + 1, 2)):
                        diagonal -= work[o - a, i, j] * gain[a, t, j, i]
                work[o, j, j] = diagonal

        for o in range(orders):
            for i in range(d):
                for j in range(n):
                    s = narrow(0.0, cov)
                    for m in range(d):
                        s += work[o, i, m] * M[m, j]
                    work[product + o, i, j] = s
        orders = min(orders, 2)
        if len(h):
            h[t, TRACE] = 0.0
        for i in range(d):
            for j in range(i + 1):
                s = work[0, i, j]
                if len(h):
                    period = t if i < p else t + 1
                    s = s * h[period, NOW]
                    h[period, TRACE] -= s * (Q[i, j] if i == j else 2 * Q[i, j])
                sums[i, j] -= s
            for j in range(n):
                s = sums[d + j, i]
                for o in range(orders):
                    for m in range(n):
                        s -= work[product + o, i, m] * cov[o, t, j, m]
                sums[d + j, i] = s

        kept = min(t, len(smoothed) - 1)
        for j in range(p if moments else 0):
            smoothed[kept, n, j] = work[0, j, j]

        # M' N M belongs to x[t], which is the second part of the period before.
        for o in range(2 * orders - 1):
            for i in range(n):
                for j in range(i + 1):
                    s = narrow(0.0, cov)
                    for m in range(d):
                        s += M[m, i] * work[product + o, m, j]
                    work[o, p + i, p + j] = s
                    work[o, p + j, p + i] = s

        if moments:
            alive = above(end, t)
            last = alive - above(end, t + 1)
            if len(h):
                alive = h[t, INVERSE]
                last = alive - h[t, INVERSE_NEXT]
            for i in range(n):
                for a in range(orders):
                    for j in range(n):
                        s = narrow(0.0, cov)
                        for o in range(orders):
                            for m in range(n):
                                s += cov[o, t, i, m] * work[a + o, p + j, p + m]
                        work[product, a, j] = s
                for j in range(i + 1):
                    s = cov[0, t, i, j]
                    for a in range(orders):
                        for m in range(n):
                            s -= work[product, a, m] * cov[a, t, j, m]
                    sums[d + i, d + j] += s * alive
                    ends[1, i, j] += s * last
                    smoothed[kept, i, j] = s

    for i in range(n):
        for j in range(i + 1):
            ends[0, i, j] = 0.0 - work[0, p + i, p + j]
