"""Tests of linear hypotheses, allowing for parameters that have no standard error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.stats.contrast import ContrastResults

from .._common.arguments import count
from .._common.data_types import Hypotheses
from .._common.linalg import scaled_eigh
from .._panel import warn
from .._prediction.filtered import Filtered
from .estimate import Estimate

_CANCELLED = 1e-14  # a combination's variance, as a share of its terms', that is rounding error
_REDUNDANT = 1e-11  # an eigenvalue of restrictions' correlations, if one repeats the others
_MAX_NAMED = 5  # parameters in a warning


@dataclass(frozen=True)
class Reference:
    """The null distribution of a t-ratio: Student's t with ``df``, or else the normal."""

    df: int | None = None

    @property
    def letter(self) -> str:
        return "z" if self.df is None else "t"

    def pvalues(self, statistics: ArrayLike) -> np.ndarray:
        size = np.abs(statistics)
        return 2 * (stats.norm.sf(size) if self.df is None else stats.t.sf(size, self.df))

    def quantile(self, alpha: float) -> float:
        return stats.norm.isf(alpha / 2) if self.df is None else stats.t.isf(alpha / 2, self.df)

    def as_normal(self, alpha: float) -> float:
        """Return the significance level at which a normal interval is as wide as a t interval."""
        return alpha if self.df is None else 2 * stats.norm.sf(self.quantile(alpha))


@dataclass(frozen=True)
class Contrast:
    """Linear combinations of the parameters, with their null values and covariance."""

    effect: np.ndarray
    null: np.ndarray
    cov: np.ndarray  # NaN for a combination that has no standard error
    blanked_by: str | None = None  # the cause of any NaN in cov

    def t_test(self, df_resid: int, use_t: bool) -> ContrastResults:
        self._warn_of_nan()
        sd = np.sqrt(np.diag(self.cov))
        statistic = (self.effect - self.null) / sd
        known = {"effect": self.effect, "sd": sd, "df_denom": df_resid}
        if use_t:
            return ContrastResults(t=statistic, **known)
        return ContrastResults(statistic=statistic, distribution="norm", **known)

    def wald_test(
        self,
        df_resid: int | None = None,
        scalar: bool = True,
        invcov: ArrayLike | None = None,
        df_constraints: int | None = None,
    ) -> ContrastResults:
        """Test all restrictions jointly, by F if ``df_resid`` is given and else by chi-squared."""
        if invcov is None:
            self._warn_of_nan()
            value, df = self._wald_statistic()
        else:
            difference, df = self.effect - self.null, len(self.effect)
            value = float(difference @ _square(invcov, df, "invcov") @ difference)
        if df_constraints is not None:
            df = count(df_constraints, "df_constraints")
        statistic = value if scalar else np.array([[value]])
        if df_resid is not None:
            return ContrastResults(F=statistic / df, df_denom=df_resid, df_num=df)
        return ContrastResults(
            chi2=statistic, statistic=statistic, df_denom=df, distribution="chi2", distargs=(df,)
        )

    def _wald_statistic(self) -> tuple[float, int]:
        """Return the Wald statistic and its degrees of freedom, without redundant restrictions."""
        difference = self.effect - self.null
        if not np.isfinite(self.cov).all():
            return np.nan, len(difference)
        values, vectors, scale = scaled_eigh(self.cov)
        keep = values > _REDUNDANT
        statistic = np.sum((difference / scale @ vectors[:, keep]) ** 2 / values[keep])
        return float(statistic), int(keep.sum())

    def _warn_of_nan(self) -> None:
        if self.blanked_by:
            warn(f"The test is NaN where it involves {self.blanked_by}.")


def read_constraint(names: list[str], r_matrix: Hypotheses, argument: str = "r_matrix") -> Any:
    """Parse linear hypotheses into a patsy constraint, which has ``coefs`` and ``constants``."""
    try:
        return patsy.DesignInfo(names).linear_constraint(r_matrix)
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(f"{argument}: {error}\nThe names are those of results.params.") from error


@dataclass(frozen=True)
class ContrastReader:
    """A reader of linear combinations of a fit's parameters, which also finds their covariance."""

    estimate: Estimate
    filtered: Filtered
    names: list[str]  # the model's names of the parameters, which a subclass may have changed
    cov_p: ArrayLike | None  # the user's covariance matrix, to replace that of the estimate

    def read(self, r_matrix: Hypotheses) -> Contrast:
        """Return the estimates, null values and covariance of the hypotheses' combinations."""
        names, layout = self.names, self.filtered.structure.layout
        constraint = read_constraint(names, r_matrix)
        if self.cov_p is None:
            covariance = self.estimate.covariance_in(layout)
            matrix, status = covariance.matrix, covariance.status
        else:
            matrix = _square(self.cov_p, layout.size, "cov_p")
            status = np.where(np.diag(matrix) > 0, "", "blank in cov_p")
            matrix = np.nan_to_num(matrix)

        R = constraint.coefs
        leading = R[:, : len(matrix)]  # time effects may lie beyond the matrix
        cov = leading @ matrix @ leading.T
        touched = (R != 0) & (status != "")
        # The sum of the weights, for one, has no variance though its terms do.
        blank = touched.any(axis=1) | (np.diag(cov) <= _CANCELLED * (leading**2 @ np.diag(matrix)))
        cov[blank] = np.nan
        cov[:, blank] = np.nan
        reason = None
        if blank.any():
            causes = [f"{names[j]} ({status[j]})" for j in np.flatnonzero(touched.any(axis=0))]
            reason = ", ".join(causes[:_MAX_NAMED]) or "a combination that is constant"
        return Contrast(R @ self.filtered.params, constraint.constants[:, 0], cov, reason)

    def cross_covariance(self, r_matrix: Hypotheses, other: Hypotheses | None) -> np.ndarray:
        """Return the covariance of one set of linear combinations with another, or with itself."""
        if other is None:
            return self.read(r_matrix).cov
        left = read_constraint(self.names, r_matrix).coefs
        both = np.vstack([left, read_constraint(self.names, other, "other").coefs])
        return self.read(both).cov[: len(left), len(left) :]

    def covariance_table(self, column: ArrayLike | None) -> pd.DataFrame:
        """Return the covariance of all parameters, or of some given by name or position."""
        layout = self.filtered.structure.layout
        if self.cov_p is None:
            matrix = self.estimate.covariance_in(layout).blanked(np.arange(layout.size))
        else:
            matrix = _square(self.cov_p, layout.size, "cov_p")
        table = pd.DataFrame(matrix, self.names, self.names)
        if column is None:
            return table
        by_name = np.asarray(column).dtype.kind not in "iu"
        return table.loc[column, column] if by_name else table.iloc[column, column]


def _square(given: ArrayLike, size: int, argument: str) -> np.ndarray:
    matrix = np.atleast_2d(np.asarray(given, dtype=float))
    if matrix.shape != (size, size):
        raise ValueError(f"{argument} must have shape {(size, size)}, not {matrix.shape}.")
    return matrix
