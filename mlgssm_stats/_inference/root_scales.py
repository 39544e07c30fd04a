"""How the roots are reported: by period on an even grid, and by unit of time in continuous time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.linalg import diagonal, lyapunov, tr
from .._model.blocks import Blocks, variable_suffixes
from .._model.structure import Structure
from .._model.terms.continuous import process_variances
from .arma import arma_forms

_UNIT_ROOT = 1 - 1e-9  # a modulus that is 1 but for rounding
_NEAR_LIMIT = 1e-5  # of the largest root, which a profile only approaches


@dataclass(frozen=True)
class PerPeriod:
    """The roots of a transition. Their intervals are found for the modulus."""

    structure: Structure

    leading = "modulus"  # the quantity whose limits give those of ``derived``
    sign = 1  # of its change as a root becomes more persistent

    def matrix(self, matrices: Blocks) -> np.ndarray:
        """Return the matrix, free of units, whose eigenvalues are the roots."""
        return matrices["transition"]

    def named_roots(self, matrices: Blocks) -> list[np.ndarray]:
        """Return each cluster's roots, the most persistent first and a conjugate pair once."""
        return self.structure.dynamics.roots(matrices["transition"])

    def size(self, roots: np.ndarray) -> np.ndarray:
        """Return the ``leading`` quantity of some roots."""
        return np.abs(roots)

    def of_root(self, root: np.ndarray) -> dict[str, Any]:
        with np.errstate(divide="ignore"):  # a positive root has an infinite period
            period = 2 * np.pi / np.abs(np.angle(root))
        return {"modulus": np.abs(root), "period": period, **self.derived(np.abs(root))}

    def derived(self, modulus: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            periods = np.log(0.5) / np.log(np.maximum(modulus, 0))
        return {"half_life": np.where(modulus >= _UNIT_ROOT, np.inf, periods)[()]}

    def others(self, matrices: Blocks) -> tuple[list[str], np.ndarray | None]:
        """Return the names and the values (..., K, names) of the quantities besides the roots."""
        structure, n, found = self.structure, self.structure.k_states, {}
        if structure.k_endog == 1 and (n or structure.family.has_noise):
            lags = [f"{part}.L{lag}" for part in ("ar", "ma") for lag in range(1, n + 1)]
            found = dict(zip([*lags, "sigma2"], arma_forms(matrices).T, strict=True))
            if not structure.family.has_noise:
                del found[lags[-1]]
        if n and self.is_stable and not structure.family.is_gaussian:
            A, C = matrices["transition"], matrices["design"]
            variances = diagonal(C @ lyapunov(A, matrices["state_cov"]) @ tr(C))
            found |= zip(self._variance_names, variances.T, strict=True)
        return list(found), np.array(list(found.values())).T if found else None

    @property
    def _variance_names(self) -> list[str]:
        return [f"var.process{x}" for x in variable_suffixes(self.structure.variables).labels]

    @property
    def is_stable(self) -> bool:
        runs = self.structure.first_state.stationary
        return sum(run.stop - run.start for run in runs) == self.structure.k_states

    def range_of(self, name: str) -> tuple[float, float]:
        """Return the least and the greatest value that a named quantity can have."""
        (kind, _, lag), n = name.partition("."), self.structure.k_states
        if kind == "ma" or (kind == "ar" and self.is_stable):  # the roots are in the unit circle
            return -math.comb(n, int(lag[1:])), math.comb(n, int(lag[1:]))
        least = {"modulus": 0, "half_life": 0, "sigma2": 0, "var": 0, "period": 2}.get(
            kind, -np.inf
        )
        return least, 1 if kind == "modulus" and self.is_stable else np.inf

    def beyond_limit(self, limits: np.ndarray) -> np.ndarray:
        """Replace limits at the largest root that a fit allows by the unit root it stands for."""
        return np.where(at_largest_root(self.structure, limits), 1.0, limits)


@dataclass(frozen=True)
class PerUnitOfTime(PerPeriod):
    """The roots of a drift. Their intervals are found for the rate, or minus the real part."""

    gap: float

    leading = "rate"
    sign = -1

    def matrix(self, matrices: Blocks) -> np.ndarray:
        return matrices["drift"] * self.gap

    def named_roots(self, matrices: Blocks) -> list[np.ndarray]:
        by_modulus = self.structure.dynamics.roots(self.matrix(matrices))
        return [roots[np.argsort(-roots.real, kind="stable")] for roots in by_modulus]

    def size(self, roots: np.ndarray) -> np.ndarray:
        return 0.0 - roots.real / self.gap

    def of_root(self, root: np.ndarray) -> dict[str, Any]:
        with np.errstate(divide="ignore"):
            period = 2 * np.pi * self.gap / np.abs(root.imag)
        return {"rate": self.size(root), "period": period, **self.derived(self.size(root))}

    def derived(self, rate: np.ndarray) -> dict[str, np.ndarray]:
        with np.errstate(all="ignore"):
            half_life = np.where(rate <= 0, np.inf, np.log(2) / rate)[()]
            return {"half_life": half_life, "modulus": np.exp(-rate)}

    def others(self, matrices: Blocks) -> tuple[list[str], np.ndarray | None]:
        if not self.is_stable:
            return [], None
        return self._variance_names, process_variances(matrices)

    def range_of(self, name: str) -> tuple[float, float]:
        kind = name.partition(".")[0]
        least = -np.inf if kind == "rate" and not self.is_stable else 0
        return least, 1 if kind == "modulus" and self.is_stable else np.inf

    def beyond_limit(self, limits: np.ndarray) -> np.ndarray:
        return np.where(at_largest_root(self.structure, 1 - limits * self.gap), 0.0, limits)


def root_scale(structure: Structure) -> PerPeriod:
    gap = structure.dynamics.root_matrix.gap
    return PerPeriod(structure) if gap is None else PerUnitOfTime(structure, gap)


def at_largest_root(structure: Structure, modulus: np.ndarray) -> np.ndarray:
    """Flag moduli at the limit just below 1, which stands for a unit root under fixed effects."""
    return modulus > structure.largest_root - _NEAR_LIMIT
