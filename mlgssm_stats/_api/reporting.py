"""The summary."""

from __future__ import annotations

from statsmodels.iolib.summary import Summary

from .._report.notes import summary_notes
from .._report.summary import cluster_table, estimate_tables, overview
from .._report.tables import Report
from .checks import CheckResults
from .effects import EffectResults


class SummaryResults(EffectResults, CheckResults):
    def summary(self, alpha: float = 0.05, matrices: bool = False) -> Summary:
        """The fit, the clusters, each cluster's identified quantities, and notes on them.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.
        matrices : bool
            Add a table of every entry of `params`.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            It prints, displays in a notebook, and has ``as_latex``, ``as_html`` and ``as_csv``.
        """
        fitted, fit, inference = self._fitted, self._fit, self._inference
        dynamics = self.dynamics(alpha)
        figures = {
            "cov_type": self.cov_type, "df_model": self.df_model, "AIC": self.aic, "BIC": self.bic,
            "BIC (series)": self.bic_series, "HQIC": self.hqic, "ICL": self.icl,
            "Entropy": self.entropy,
        }  # fmt: skip
        tables = [overview(fitted, fit, figures), cluster_table(fitted, self._weight_errors)]
        tables += estimate_tables(fitted, inference, dynamics, alpha, matrices)
        dependence = self._cross_dependence if self.n_series > 1 else None
        return Report(tables, summary_notes(fitted, fit, inference, dependence))
