"""What every results object has: the fit, the information criteria and the memberships."""

from __future__ import annotations

import math
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import entr
from statsmodels.base.model import LikelihoodModelResults

from .._estimation.fit import Fit, Options
from .._estimation.parameters import Matrices
from .._estimation.problem import Problem
from .._inference.inference import Inference
from .._prediction.fitted import Fitted

if TYPE_CHECKING:
    from ..model import MLGSSM


class CoreResults(LikelihoodModelResults):
    """The base of the classes that together make ``MLGSSMResults``.

    ``problem`` is the model's own unless it has constraints. ``fit`` is None if nothing was fitted.
    ``inference`` is given where the parameters were estimated on other data.
    """

    def __init__(
        self,
        model: MLGSSM,
        params: np.ndarray,
        cov_type: str = "oim",
        problem: Problem | None = None,
        fit: Fit | None = None,
        inference: Inference | None = None,
    ) -> None:
        problem = problem or model._problem
        super().__init__(model, pd.Series(params.copy(), model.param_names))
        self._fitted, self._fit = Fitted(problem, model._labels, params), fit
        maximum = fit.maximum if fit else params
        self._inference = inference or Inference(problem, params, maximum, cov_type)
        self.cov_type = self._inference.cov_type
        self.k_clusters, self.k_states = model.k_clusters, model.k_states
        self.n_series, self.nobs = model.n_series, model.nobs
        options = asdict(fit.options if fit else Options())
        self.mle_settings = {"optimizer": options.pop("method") if fit else None, **options}

    @property
    def _clusters(self) -> pd.Index:
        return pd.RangeIndex(self.k_clusters, name="cluster")

    @property
    def llf(self) -> float:
        """The log-likelihood at `params`."""
        return self._fitted.llf

    @property
    def matrices(self) -> Matrices:
        """The parameters as arrays, as ``model.unpack`` gives them."""
        return Matrices(**self._fitted.spec.layout.unpack(self._fitted.params))

    @property
    def weights(self) -> pd.Series:
        """Each cluster's prior probability; with membership covariates, its mean over series."""
        return pd.Series(self._fitted.weights.copy(), self._clusters, name="weight")

    @property
    def mle_retvals(self) -> dict[str, Any] | None:
        """``converged``, ``message``, ``iterations``, and ``llf`` at the start and after each step.

        None if the parameters were given and not fitted.
        """
        if self._fit is None:
            return None
        fit, trace = self._fit, np.array(self._fit.trace)
        return {
            "converged": fit.converged,
            "message": fit.message,
            "iterations": len(trace) - 1,
            "llf": trace,
        }

    @property
    def starts(self) -> pd.DataFrame:
        """A row for each start: its kind, where it got to, and whether that is the best maximum.

        Only promising starts are ``finished``. On a large panel they run on a sample of the
        series, to which their ``llf`` then refers.
        """
        columns = ["kind", "llf", "iterations", "finished", "converged", "collapsed", "best"]
        return pd.DataFrame(self._fit.starts if self._fit else [], columns=columns).rename_axis(
            "start"
        )

    @property
    def df_model(self) -> int:
        """The number of identified parameters, which is less than the length of `params`."""
        return self._inference.identification.df_model

    @property
    def df_resid(self) -> int:
        """Observed values less `df_model`."""
        return int(self._fitted.problem.profile.cells.sum()) - self.df_model

    @property
    def aic(self) -> float:
        """Akaike's information criterion. For all the criteria, lower is better."""
        return -2 * self.llf + 2 * self.df_model

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with `nobs` as the sample size."""
        return float(-2 * self.llf + np.log(self.nobs) * self.df_model)

    @property
    def bic_series(self) -> float:
        """The Bayesian information criterion, with `n_series` as the sample size."""
        return float(-2 * self.llf + np.log(self.n_series) * self.df_model)

    @property
    def hqic(self) -> float:
        """The Hannan-Quinn information criterion."""
        return float(-2 * self.llf + 2 * np.log(np.log(max(self.nobs, math.e))) * self.df_model)

    @property
    def icl(self) -> float:
        """The integrated completed likelihood: `bic` plus twice the posteriors' summed entropy."""
        return self.bic + 2 * self._total_entropy

    @cached_property
    def _total_entropy(self) -> float:
        return float(entr(self._fitted.memberships.posterior).sum())

    @property
    def posterior(self) -> pd.DataFrame:
        """The probability of each cluster given a series' data, series by cluster."""
        fitted = self._fitted
        return pd.DataFrame(
            fitted.memberships.posterior, fitted.labels.series, self._clusters, copy=True
        )

    @property
    def labels(self) -> pd.Series:
        """The most probable cluster of each series."""
        fitted = self._fitted
        return pd.Series(
            fitted.memberships.posterior.argmax(axis=1), fitted.labels.series, name="cluster"
        )

    @property
    def entropy(self) -> float:
        """Relative entropy: 1 if every membership is certain, 0 if all clusters are equally likely.

        It is 1 - sum(-p log p) / (n_series log k_clusters), and 1 for a single cluster.
        """
        if self.k_clusters == 1:
            return 1.0
        return max(1 - self._total_entropy / float(self.n_series * np.log(self.k_clusters)), 0.0)

    def classification_table(self) -> pd.DataFrame:
        """The mean posterior of each cluster (columns) among the series assigned to each (rows).

        Returns
        -------
        DataFrame
            Large values off the diagonal mark clusters that are confused. The row of a cluster
            without members is NaN.
        """
        means = self.posterior.groupby(self.labels.to_numpy()).mean()
        return means.reindex(self._clusters).rename_axis("assigned")
