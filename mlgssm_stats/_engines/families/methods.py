"""The ways of integrating a family's states and effects out, and the choice among them."""

from __future__ import annotations

import numpy as np

from ..._model.structure import Structure
from . import laplace, quadrature
from .closed_form import ClosedFormEngine
from .conditional import ConditionalEngine
from .engine import FamilyEngine
from .latent import Integral, Latent, Wanted
from .series import MOST_EFFECTS

_DRAWS = 200  # pairs, for importance sampling


def choose_method(structure: Structure, integration: str) -> type[FamilyEngine]:
    """Return an exact engine if there is one and ``integration`` allows it, or else Laplace."""
    n, q = structure.k_states, structure.series_effects.size
    if structure.series_effects.is_fixed:
        return ConditionalEngine
    if not n + q:
        return ClosedFormEngine
    if integration == "laplace" or n > 1 or q > (1 if n else MOST_EFFECTS):
        return LaplaceEngine
    return GridEngine if n else QuadratureEngine


class QuadratureEngine(FamilyEngine):
    """The engine for up to three random effects and no state."""

    method = "adaptive quadrature"
    noise = (1e-7, 3e-4)

    def integrate(self, latent: Latent, wanted: Wanted) -> Integral:
        accuracy = quadrature.ROUGH if self.family.is_rough else quadrature.EXACT
        return quadrature.integrate(latent, wanted, accuracy)

    def integrate_finer(self, latent: Latent) -> np.ndarray:
        return quadrature.integrate(latent, Wanted.NOTHING, quadrature.FINER).loglike


class GridEngine(QuadratureEngine):
    """The engine for one state, whose filter runs at each node of at most one random effect."""

    method = "grid filter"


class LaplaceEngine(FamilyEngine):
    """The engine for any states and random effects."""

    method = "Laplace"
    is_exact = False

    def integrate(self, latent: Latent, wanted: Wanted) -> Integral:
        return laplace.integrate(latent, wanted)

    def integrate_finer(self, latent: Latent) -> np.ndarray:
        return laplace.Approximation(latent).sampled_loglike(_DRAWS, np.random.default_rng(0))
