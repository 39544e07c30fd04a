"""The base class of the terms that define the states and their dynamics."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, NamedTuple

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


class RootMatrix(NamedTuple):
    """The matrix whose eigenvalues are a model's roots: a transition, or a drift."""

    name: str = "transition"
    gap: float | None = None  # for a drift, the median time between visits

    def as_step(self, matrix: np.ndarray) -> np.ndarray:
        """Return the transition itself, or the linear approximation to that of a median gap."""
        return matrix if self.gap is None else np.eye(matrix.shape[-1]) + self.gap * matrix

    def from_step(self, step: np.ndarray) -> np.ndarray:
        return step if self.gap is None else (step - np.eye(step.shape[-1])) / self.gap


class Dynamics(Term, ABC):
    """A term that supplies ``transition``, ``design``, ``state_cov`` and ``obs_cov``."""

    k_states: int
    variables: tuple[str, ...]

    n_starts: ClassVar[int] = 16  # of a default search with several clusters
    has_basis: ClassVar[bool] = False  # the states can be mixed without changing the model
    is_vectorised: ClassVar[bool] = True  # a stack of parameter sets costs little more than one
    has_free_roots: ClassVar[bool] = False  # nothing restricts the characteristic polynomial
    starts_from_static_fit: ClassVar[bool] = False  # starts regress on the state regressors too
    # A root or an ARMA coefficient of at most this size is one that the model does not have.
    structural_zero: ClassVar[float] = -np.inf
    # A repeated root of zero comes out of an eigenvalue routine as a power of the rounding error.
    least_root: ClassVar[float] = -np.inf
    # Whether clusters with equal dynamics must by default have equal MA terms too.
    compares_moving_average: ClassVar[bool] = False
    unit_root_is: ClassVar[tuple[str, int]] = "root", 1  # in the words and the value of the summary
    on_cancelling: ClassVar[str] = "an AR root may cancel an MA root"  # why a row is marked

    @property
    def root_matrix(self) -> RootMatrix:
        return RootMatrix()

    @property
    @abstractmethod
    def title(self) -> str:
        """The model's name in the heading of the summary."""

    @property
    def has_intercepts(self) -> bool:
        """Whether the term also supplies ``obs_intercept`` and ``state_intercept``."""
        return False

    @property
    def time_in_mean(self) -> str:
        return "the component's own mean" * self.has_intercepts

    @property
    def intercept_names(self) -> tuple[str, ...]:
        """The names of the term's parameters that move only the mean."""
        return ()

    @property
    def root_blocks(self) -> tuple[str, ...]:
        """The names of the blocks that determine the roots and, for one variable, the ARMA form."""
        is_free = len(self.variables) > 1 and "transition" in self.block_names
        return ("transition",) if is_free else self.block_names

    @property
    def is_scalable(self) -> bool:
        """Whether the term's blocks declare how to multiply all its variances by one factor."""
        return True

    def to_basis(self, declared: Iterable[Block], blocks: Blocks) -> Blocks | None:
        """Return the parameters in the states' reported basis, or None if that does not exist."""
        return blocks

    def structural(self, layout: Layout) -> dict[int, float]:
        """Return the positions and values of the parameters that the reported basis fixes."""
        return {}

    def reported_forms(
        self, declared: Iterable[Block], blocks: Blocks, scale: np.ndarray
    ) -> Iterator[Blocks]:
        """Yield equivalent parameters to report, best first, given the forecast errors' sizes."""
        return iter(())

    def per_unit(self, matrices: Blocks) -> Blocks:
        """Return the matrices of a series that is observed once in each unit of time."""
        return matrices

    def distinct(self, generic: Blocks) -> Blocks:
        """Adjust generic parameter values so that no two clusters have the same dynamics."""
        return generic

    def roots(self, transition: np.ndarray) -> list[np.ndarray]:
        """Return each transition matrix's eigenvalues by falling modulus, a conjugate pair once."""
        found = []
        for values in np.linalg.eigvals(transition).astype(complex):
            values = np.where(np.abs(values.imag) < _REAL, values.real, values)
            values = values[(values.imag >= 0) & (np.abs(values) > self.structural_zero)]
            order = np.lexsort((np.angle(values), -np.abs(values).round(_SAME_MODULUS)))
            found.append(values[order])
        return found

    def transition_positions(self, layout: Layout) -> np.ndarray | None:
        """Return the transition's positions in ``params``, with -1 for constants, if it has any."""
        return layout.index.get("transition")

    def free_roots(self, blocks: Blocks) -> list[np.ndarray]:
        """Return each cluster's freely estimated roots, which are the ones that notes warn of."""
        return [np.zeros(0) for _ in blocks[self.block_names[0]]]

    def remedy_for_collapse(self, k_endog: int) -> dict[str, Any] | None:
        is_full = any(block.name == "obs_cov" and not block.diagonal for block in self.blocks)
        return {"obs_cov_type": "diagonal"} if k_endog > 1 and is_full else None

    def summary_shows(self, quantity: str, std_err: float) -> bool:
        """Return whether the summary should show a given row of ``results.dynamics()``."""
        return True
