"""What the term that owns the states must supply, and how their roots are listed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import numpy as np

from ..blocks import Block, Blocks, Kind, Role, numbered
from ..layout import Layout
from ..term import Term

NEAR_UNIT_ROOT = 0.01  # a root this near 1 cannot be told from a level in a usual panel
_REAL = 1e-7  # a repeated real root comes back as a pair with an imaginary part of this size
_SAME_MODULUS = 9  # decimals


def noise_block(k_endog: int, diagonal: bool) -> Block:
    axes = (numbered(Role.VARIABLE, k_endog),) * 2
    return Block("obs_cov", Kind.COVARIANCE, axes, diagonal=diagonal, floored=True)


def remedy_of_diagonal(k_endog: int, diagonal: bool) -> dict[str, Any] | None:
    return {"obs_cov_type": "diagonal"} if k_endog > 1 and not diagonal else None


class Dynamics(Term, ABC):
    """It supplies ``transition``, ``design``, ``state_cov`` and ``obs_cov``."""

    k_states: int
    variables: tuple[str, ...]

    n_starts: ClassVar[int]  # of a default search with several clusters
    has_basis: ClassVar[bool] = False  # the states can be mixed without changing the model
    # A root or an ARMA coefficient of at most this size is one that the model does not have.
    structural_zero: ClassVar[float] = -np.inf
    # A repeated root of zero comes out of an eigenvalue routine as a power of the rounding error.
    least_root: ClassVar[float] = -np.inf
    # Whether clusters with equal dynamics must by default have equal MA terms too.
    compares_moving_average: ClassVar[bool] = False

    @property
    @abstractmethod
    def title(self) -> str:
        """What the summary calls the mixture."""

    @property
    def has_intercepts(self) -> bool:
        """Whether it also supplies ``obs_intercept`` and ``state_intercept``."""
        return False

    @property
    def intercept_names(self) -> tuple[str, ...]:
        """Those of its parameters that move only the mean."""
        return ()

    @property
    def root_blocks(self) -> tuple[str, ...]:
        """The blocks on which its roots depend, with those of the ARMA form of one variable."""
        is_free = len(self.variables) > 1 and "transition" in self.block_names
        return ("transition",) if is_free else self.block_names

    @property
    def is_scalable(self) -> bool:
        """Whether its blocks declare how to multiply all its variances by one factor."""
        return True

    def to_basis(self, declared: Iterable[Block], blocks: Blocks) -> Blocks | None:
        """The same model in the reported basis; None if it has none."""
        return None

    def structural(self, layout: Layout) -> dict[int, float]:
        """Positions and values of the entries that the reported basis sets."""
        return {}

    def reported_forms(
        self, declared: Iterable[Block], blocks: Blocks, scale: np.ndarray
    ) -> Iterator[Blocks]:
        """Other ways to write the same model, best first. ``scale`` is the forecast errors' sd."""
        return iter(())

    def distinct(self, generic: Blocks) -> Blocks:
        """Generic values at which no two clusters are alike."""
        return generic

    def roots(self, transition: np.ndarray) -> list[np.ndarray]:
        """Each cluster's roots by falling modulus, a conjugate pair once."""
        found = []
        for values in np.linalg.eigvals(transition).astype(complex):
            values = np.where(np.abs(values.imag) < _REAL, values.real, values)
            values = values[(values.imag >= 0) & (np.abs(values) > self.structural_zero)]
            order = np.lexsort((np.angle(values), -np.abs(values).round(_SAME_MODULUS)))
            found.append(values[order])
        return found

    @abstractmethod
    def free_roots(self, blocks: Blocks) -> list[np.ndarray]:
        """The roots that notes may warn of, since the user did not choose them."""

    def summary_shows(self, quantity: str, std_err: float) -> bool:
        """Whether a row of ``results.dynamics()`` adds to what the parameters say."""
        return True
