"""What the clusters' parameters imply: their dynamics, and the effects of regressors and time."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from .._inference import dynamics, membership
from .._inference.wald import wald_statistic
from .arguments import cluster_number, count, probability
from .core import CoreResults
from .errors import chi2_result

_MOST_STEPS = 10_000


class EffectResults(CoreResults):
    def dynamics(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each cluster's persistence, cycles and ARMA form, with delta-method standard errors.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        DataFrame
            Index (cluster, quantity); columns ``coef``, ``std_err``, ``ci_lower``, ``ci_upper``.
            The quantities are ``modulus.j``, ``period.j`` and ``half_life.j`` of each root of the
            transition, by falling modulus and a conjugate pair once; for one observed variable its
            ARMA form, ``ar.Lj``, ``ma.Lj`` and ``sigma2``; and ``long_run.<name>``, the lasting
            effect of a lasting unit change in a state regressor. A positive real root has an
            infinite period, and a negative one a period of 2.
        """
        return dynamics.dynamics_table(self._inference, probability(alpha))

    def test_equal_dynamics(
        self, a: int = 0, b: int = 1, moving_average: bool | None = None
    ) -> ContrastResults:
        """Wald test that two clusters have the same roots, whatever their variances.

        It takes for granted that the two clusters exist. `test_clusters` tests whether they do.

        Parameters
        ----------
        a, b : int
            The clusters.
        moving_average : bool, optional
            Compare the MA part of the ARMA form too, which needs a single observed variable. By
            default only a component's is compared.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With ``statistic``, ``pvalue`` and the degrees of freedom ``df_denom``.
        """
        a, b = cluster_number(a, self.k_clusters, "a"), cluster_number(b, self.k_clusters, "b")
        spec = self._fitted.spec
        if a == b:
            raise ValueError(f"a and b are both cluster {a}. Name two different clusters.")
        if moving_average is None:
            moving_average = bool(spec.component) and spec.k_endog == 1
        if moving_average and spec.k_endog > 1:
            raise ValueError("moving_average=True needs a single observed variable.")
        difference, cov = dynamics.lag_differences(self._inference, a, b, moving_average)
        if not len(difference):
            raise ValueError(
                "The model gives all clusters the same roots, so there is nothing to test."
            )
        return chi2_result(*wald_statistic(difference, cov))

    def multipliers(
        self, steps: int = 10, cumulative: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The effect on the outcome of raising a regressor by one unit for one period.

        Parameters
        ----------
        steps : int
            The effect is given for that period, step 0, and for this many after it.
        cumulative : bool
            Add the effects up, which gives that of a lasting change.
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        DataFrame
            Index (cluster, regressor, step), with the variable before the step if there are
            several. The columns are those of `dynamics`.
        """
        labels = self._fitted.labels
        names = [name for name in labels.exog_names if name not in labels.ones] + labels.state_names
        if not names:
            raise ValueError("The model has no regressors. See impulse_responses for its shocks.")
        steps = count(steps, "steps", least=0, most=_MOST_STEPS)
        names = list(dict.fromkeys(names))
        return dynamics.multiplier_table(
            self._inference, names, steps, cumulative, probability(alpha)
        )

    def get_margeff(self, alpha: float = 0.05) -> pd.DataFrame:
        """Average marginal effects of the membership covariates on each cluster's probability.

        Parameters
        ----------
        alpha : float
            The intervals have level 1 - `alpha`.

        Returns
        -------
        DataFrame
            Index (cluster, covariate), with the columns of `dynamics`. The effects are
            derivatives, for dummies too, averaged over the series.
        """
        names = self._fitted.labels.membership_names
        if not names:
            raise ValueError("The model has no exog_membership or membership_formula.")
        x = np.concatenate(self._fitted.problem.source.map(membership.covariates))
        varies = np.ptp(x, axis=0) > 0
        values, factor = self._inference.delta(
            lambda blocks: membership.marginal_effects(blocks["membership_coef"], x)[
                :, varies
            ].ravel(),
            ("membership_coef",),
        )
        levels = [self._clusters, np.array(names)[varies]]
        index = pd.MultiIndex.from_product(levels, names=["cluster", "covariate"])
        return dynamics.interval_table(values, factor, index, probability(alpha))

    @cached_property
    def _weight_errors(self) -> np.ndarray:
        inference = self._inference
        if "weights" in self._fitted.blocks:
            return np.linalg.norm(inference.delta(lambda b: b["weights"], ("weights",))[1], axis=1)
        x = np.concatenate(self._fitted.problem.source.map(membership.covariates))
        factor = inference.delta(
            lambda b: membership.mean_prior(b["membership_coef"], x), ("membership_coef",)
        )[1]
        return np.linalg.norm(factor, axis=1)

    @property
    def time_effects(self) -> pd.DataFrame | None:
        """The mean paths, period by cluster; None if the model has none.

        With several variables the columns are (cluster, variable). A period in which a cluster has
        no observation is NaN.
        """
        fitted = self._fitted
        if not fitted.spec.time_effects:
            return None
        paths = fitted.blocks["time_effects"].copy()
        paths[self._inference.path_counts < 0.01] = np.nan
        columns = self._clusters
        if fitted.spec.k_endog > 1:
            columns = pd.MultiIndex.from_product(
                [columns, fitted.labels.variables], names=["cluster", "variable"]
            )
        periods = fitted.labels.calendar.labels(np.arange(paths.shape[1]))
        return pd.DataFrame(paths.swapaxes(0, 1).reshape(len(periods), -1), periods, columns)
