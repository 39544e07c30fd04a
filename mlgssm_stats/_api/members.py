"""One cluster's model on one series, handed over to statsmodels."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import PrecisionWarning

from .._data.arrays import PanelArrays
from ..component import LGSSM
from .arguments import cluster_number
from .core import CoreResults
from .foreign import as_pandas
from .single import with_covariance


class MemberResults(CoreResults):
    def component(self, cluster: int | None = None, series: Any = None) -> Any:
        """statsmodels' results of one cluster's model on one series.

        Parameters
        ----------
        cluster : int, optional
            By default the series' own cluster, or without a series cluster 0.
        series : label, optional
            By default the cluster's most typical series.

        Returns
        -------
        statsmodels.tsa.statespace.mlemodel.MLEResults
            Those of an `LGSSM`, or of the model that ``component=`` builds, with the mixture's
            estimates and standard errors. Time effects are taken out of the series first; for a
            ``component=`` model, so are the trend and the regressors. Its forecasts take a
            formula's regressors as they enter the model, already transformed.
        """
        fitted = self._fitted
        posterior = fitted.memberships.posterior
        k = 0 if cluster is None else cluster_number(cluster, self.k_clusters)
        if series is None:
            members = fitted.typical(k)
            i = int(members[0] if len(members) else posterior[:, k].argmax())
        else:
            i, *others = fitted.labels.positions(series)
            if others:
                raise ValueError("series must name one series.")
            k = int(posterior[i].argmax()) if cluster is None else k

        arrays = fitted.problem.source.series(np.array([i]))
        values = arrays.endog
        if fitted.spec.time_effects:
            values = values - fitted.blocks["time_effects"][k, arrays.row_periods()]
        build = self._foreign_model if fitted.spec.component else self._own_model
        model, at = build(arrays, values, k)

        inference = self._inference
        names = [fitted.spec.layout.names[position] for position in at]
        there = pd.Index(inference.problem.spec.layout.names).get_indexer(names)
        valid = inference.covariance.valid[there]
        cov = np.where(
            np.outer(valid, valid), inference.covariance.matrix[np.ix_(there, there)], np.nan
        )
        description = f"Parameters and standard errors are those of cluster {k} of the mixture."
        removed = ["time effects"] * bool(fitted.spec.time_effects)
        removed += ["regression terms"] * bool(fitted.spec.component and fitted.spec.obs_names)
        if removed:
            description += (
                f" The series, and so any forecast, is net of its {' and '.join(removed)}."
            )
        results = with_covariance(model, fitted.params[at], cov, self.cov_type, description)
        expected = fitted.memberships.loglike[i, k]
        if not abs(results.llf - expected) < 1e-3 + 1e-6 * abs(expected):
            warnings.warn(
                f"statsmodels' filter gives a log-likelihood of {results.llf:.4f} where the exact "
                f"one is {expected:.4f}. Some of its thresholds are absolute; rescale the data.",
                PrecisionWarning,
                stacklevel=2,
            )
        return results

    def _foreign_model(
        self, arrays: PanelArrays, values: np.ndarray, k: int
    ) -> tuple[Any, np.ndarray]:
        spec, blocks = self._fitted.spec, self._fitted.blocks
        assert spec.component is not None
        if spec.obs_names:
            trend = [(arrays.row_periods() + 1.0) ** (term == "t") for term in spec.trend]
            values = values - np.column_stack([*trend, arrays.exog]) @ blocks["obs_coef"][k].T
        return spec.component.build(values, int(arrays.entry[0])), spec.layout.index[
            "component_params"
        ][k]

    def _own_model(
        self, arrays: PanelArrays, values: np.ndarray, k: int
    ) -> tuple[LGSSM, np.ndarray]:
        spec, labels, settings = self._fitted.spec, self._fitted.labels, self.model._settings
        index = labels.calendar.index(int(arrays.entry[0]), len(values))
        exog = pd.DataFrame(arrays.exog, index, labels.exog_names)
        trend, columns = spec.trend, list(spec.obs_names)
        if self.model._formulas and "Intercept" in exog:  # as a trend, it needs no future values
            exog, trend = exog.drop(columns="Intercept"), "c" + trend
            columns.insert(0, columns.pop(columns.index("Intercept")))
        model = LGSSM(
            as_pandas(values, labels.variables, index),
            spec.k_states,
            exog=exog,
            exog_state=pd.DataFrame(arrays.exog_state, index, labels.state_names),
            trend=trend or "n",
            initialization=settings.initialization,
            obs_cov_type=settings.obs_cov_type,
            trend_offset=int(arrays.entry[0]) + 1,
        )
        positions = {name: value[k : k + 1] for name, value in spec.layout.index.items()}
        if columns:
            positions["obs_coef"] = positions["obs_coef"][
                ..., [spec.obs_names.index(c) for c in columns]
            ]
        return model, model._spec.layout.pack(positions | {"weights": np.zeros(1)})[1:].astype(int)
