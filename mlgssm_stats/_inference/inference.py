"""What is known of the precision of one set of estimates, each part computed on first use."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
from statsmodels.tools.sm_exceptions import EstimationWarning, HessianInversionWarning

from .._estimation.basis import in_basis
from .._estimation.linalg import jacobian, psd_factor
from .._estimation.parameters import Blocks
from .._estimation.problem import Problem
from .._estimation.workers import cores, progress
from .covariance import Covariance, estimate_covariance
from .identification import Identification, identify

NOT_AT_MAXIMUM = (
    "The parameters are not at a maximum of the likelihood, so the standard errors may be wrong. "
    "fit(start_params=results.params) goes on to one."
)


def too_few_note(cov_type: str, clusters: tuple[int, ...]) -> str:
    return (
        f"There are too few series in cluster {', '.join(map(str, clusters))} for "
        f'cov_type="{cov_type}", which rests on the number of series and not on their length. Use '
        '"oim" or bootstrap().'
    )


class Inference:
    """It belongs to the data that were fitted, so results for other data share it."""

    def __init__(
        self, problem: Problem, params: np.ndarray, maximum: np.ndarray, cov_type: str
    ) -> None:
        self.problem, self.params, self.maximum, self.cov_type = problem, params, maximum, cov_type
        self.in_basis = in_basis(problem.spec, params)

    @cached_property
    def identification(self) -> Identification:
        return identify(self.problem, self.in_basis)

    @cached_property
    def covariance(self) -> Covariance:
        with cores(None), progress("Standard errors", None):
            covariance = estimate_covariance(
                self.problem,
                self.maximum,
                self.params,
                self.identification,
                self.in_basis,
                self.cov_type,
            )
        if not covariance.at_maximum:
            warnings.warn(NOT_AT_MAXIMUM, HessianInversionWarning, stacklevel=2)
        if covariance.too_few:
            warnings.warn(
                too_few_note(self.cov_type, covariance.too_few), EstimationWarning, stacklevel=2
            )
        return covariance

    @cached_property
    def path_counts(self) -> np.ndarray:
        """(K, periods, p) the observations behind each time effect."""
        counts = self.problem.evaluate(self.params, floor=False).stats.path_count
        pooled = np.repeat(counts.sum(axis=0, keepdims=True), len(counts), axis=0)
        return counts if self.problem.spec.time_effects == "cluster" else pooled

    def delta(
        self, function: Callable[[Blocks], np.ndarray], blocks: tuple[str, ...], check: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Values of a function of some blocks, and F with F F' their covariance.

        A row of F is NaN for a value that has no standard error. The function is taken to be
        identified, unless ``check`` asks to find out.
        """
        layout, covariance = self.problem.spec.layout, self.covariance
        at = np.concatenate([layout.positions(block) for block in blocks])

        def along(origin: np.ndarray, directions: np.ndarray) -> np.ndarray:
            """Derivatives, by steps that are small beside the parameters themselves too."""

            def moved(x: np.ndarray) -> np.ndarray:
                params = origin.copy()
                params[at] += directions @ x
                return function(layout.unpack(params))

            if not directions.size:
                return np.zeros((len(values), 0))
            size = np.abs(origin[at]) + np.abs(self.identification.generic[at]) * 1e-3 + 1e-300
            with np.errstate(all="ignore"):
                return jacobian(
                    moved,
                    np.zeros(directions.shape[1]),
                    1e-5 / np.maximum(np.abs(directions.T / size).max(axis=1) / 100, 1),
                )

        values = function(layout.unpack(self.params))
        # Steps along the covariance's own factor stay on any boundary that the estimate is on.
        root = psd_factor(covariance.matrix[np.ix_(at, at)])
        factor = along(self.params, root[:, root.any(axis=0)])
        error = np.linalg.norm(factor, axis=1)
        blank = ~(error > 1e-8 * np.abs(values)) | ~np.isfinite(error)
        blank |= np.linalg.norm(along(self.params, covariance.flat[at]), axis=1) > 1e-2 * error
        if check and self.identification.unidentified[at].any():
            unit = 1 / self.identification.scale[at]
            gradients = np.zeros((len(values), len(self.params)))
            gradients[:, at] = along(self.identification.generic, np.diag(unit)) / unit
            blank |= ~self.identification.estimable(gradients)
        return values, np.where(
            blank[:, None], np.nan, np.column_stack([factor, np.zeros(len(values))])
        )
