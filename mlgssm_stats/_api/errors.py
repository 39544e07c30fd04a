"""Standard errors and tests of parameters, where some entries have no standard error."""

from __future__ import annotations

import warnings
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import ValueWarning

from .._inference.wald import wald_statistic
from .arguments import probability
from .core import CoreResults


class ErrorResults(CoreResults):
    @property
    def bse(self) -> pd.Series:
        """Standard errors; NaN for an entry that is fixed, unidentified or on a boundary."""
        covariance = self._inference.covariance
        variances = np.where(covariance.valid, np.diag(covariance.matrix), np.nan)
        return pd.Series(np.sqrt(variances), self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """The z statistics, `params` over `bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`. Zero is no valid null for a weight or a variance."""
        return pd.Series(2 * stats.norm.sf(np.abs(self.tvalues)), self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Normal confidence intervals of level 1 - `alpha`, in the columns 0 and 1."""
        margin = stats.norm.isf(probability(alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def cov_params(self, r_matrix: Any = None, column: Any = None) -> pd.DataFrame | np.ndarray:
        """The covariance of the estimates, NaN wherever an entry has no standard error.

        Parameters
        ----------
        r_matrix : array_like or str, optional
            Give the covariance of these linear combinations instead.
        column : name, position or list of them, optional
            Give only these parameters.

        Returns
        -------
        DataFrame, or ndarray with `r_matrix`
        """
        if r_matrix is not None:
            if column is not None:
                raise ValueError("Pass r_matrix or column, not both.")
            return self._contrast(r_matrix, None, warn=False)[2]
        covariance, names = self._inference.covariance, self.params.index
        matrix = np.where(np.outer(covariance.valid, covariance.valid), covariance.matrix, np.nan)
        table = pd.DataFrame(matrix, names, names)
        if column is None:
            return table
        by_name = np.asarray(column).dtype.kind not in "iu"
        return table.loc[column, column] if by_name else table.iloc[column, column]

    def _contrast(
        self, r_matrix: Any, cov_p: Any, warn: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """R params, the values of the null, and their covariance."""
        names = list(self.params.index)
        try:
            constraint = patsy.DesignInfo(names).linear_constraint(r_matrix)
        except patsy.PatsyError as error:
            raise ValueError(
                f"r_matrix: {error}\nThe names are those of results.params."
            ) from error
        R = constraint.coefs
        if cov_p is None:
            matrix, status = self._inference.covariance.matrix, self._inference.covariance.status
        else:
            matrix = np.asarray(cov_p, dtype=float)
            if matrix.shape != (len(names), len(names)):
                raise ValueError(f"cov_p must have shape {(len(names),) * 2}, not {matrix.shape}.")
            matrix, status = (
                np.nan_to_num(matrix),
                np.where(np.diag(matrix) > 0, "", "blank in cov_p"),
            )
        touched = (R != 0) & (status != "")
        cov = R @ matrix @ R.T
        # The sum of the weights, for one, has no variance though its terms do.
        blank = touched.any(axis=1) | (np.diag(cov) <= 1e-14 * (R**2 @ np.diag(matrix)))
        if warn and blank.any():
            culprits = [f"{names[j]} ({status[j]})" for j in np.flatnonzero(touched.any(axis=0))]
            reason = ", ".join(culprits[:5]) or "a combination that is constant"
            warnings.warn(
                f"The test is NaN where it involves {reason}.", ValueWarning, stacklevel=3
            )
        cov[blank] = cov[:, blank] = np.nan
        return R @ self._fitted.params, constraint.constants[:, 0], cov

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one at a time.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As in statsmodels, for example ``"beta.price[0] = beta.price[1]"``. A hypothesis that
            involves an entry without a standard error is NaN, and leaves the others as they are.
        cov_p : array_like, optional
            Another covariance of `params`, such as a bootstrap's.
        use_t : bool, optional
            Use the t distribution with `df_resid` degrees of freedom instead of the normal.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        effect, null, cov = self._contrast(r_matrix, cov_p)
        sd = np.sqrt(np.diag(cov))
        known = {"effect": effect, "sd": sd, "df_denom": self.df_resid}
        if use_t:
            return ContrastResults(t=(effect - null) / sd, **known)
        return ContrastResults(statistic=(effect - null) / sd, distribution="norm", **known)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix, cov_p
            As for `t_test`.
        use_f : bool, optional
            Use the F distribution instead of the chi-squared.
        scalar : bool
            Give the statistic as a number, and not as a 1 by 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        effect, null, cov = self._contrast(r_matrix, cov_p)
        value, df = wald_statistic(effect - null, cov)
        statistic: Any = value if scalar else np.array([[value]])
        if use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
        return chi2_result(statistic, df)

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> ContrastResults:
        """`wald_test` with the F distribution."""
        return self.wald_test(r_matrix, cov_p, use_f=True)

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available, since each cluster has its own terms. Name them in `wald_test`."""
        raise NotImplementedError("Each cluster has its own terms. Name them in wald_test.")

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available, since each cluster has its own terms. Name them in `t_test`."""
        raise NotImplementedError("Each cluster has its own terms. Name them in t_test.")


def chi2_result(statistic: Any, df: int) -> ContrastResults:
    return ContrastResults(
        chi2=statistic, statistic=statistic, df_denom=df, distribution="chi2", distargs=(df,)
    )
