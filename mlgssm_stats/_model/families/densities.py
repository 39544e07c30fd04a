"""The list of the families, and the two compiled functions that stand for those of them all.

The loops that call these take a family's position in the list, so they are compiled only once.
"""

from __future__ import annotations

from . import binomial, censored, negative_binomial, poisson, zero_inflated_poisson
from .base import NonGaussian
from .special import scalar_function

FAMILIES: tuple[type[NonGaussian], ...] = (
    poisson.Poisson,
    negative_binomial.NegativeBinomial,
    zero_inflated_poisson.ZeroInflatedPoisson,
    binomial.Binomial,
    censored.Censored,
)


@scalar_function
def log_density(family: int, eta: float, y: float, a: float, b: float) -> tuple[float, ...]:
    if family == 0:
        return poisson.log_density(eta, y, a, b)
    if family == 1:
        return negative_binomial.log_density(eta, y, a, b)
    if family == 2:
        return zero_inflated_poisson.log_density(eta, y, a, b)
    if family == 3:
        return binomial.log_density(eta, y, a, b)
    return censored.log_density(eta, y, a, b)


@scalar_function
def curvature(family: int, eta: float, y: float, a: float, b: float) -> tuple[float, ...]:
    if family == 0:
        return poisson.curvature(eta, y, a, b)
    if family == 1:
        return negative_binomial.curvature(eta, y, a, b)
    if family == 2:
        return zero_inflated_poisson.curvature(eta, y, a, b)
    if family == 3:
        return binomial.curvature(eta, y, a, b)
    return censored.curvature(eta, y, a, b)
