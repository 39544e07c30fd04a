"""A fitted mixture on new series, or on its own series with new periods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._estimation.source import Source
from .._inference.lengthened import Lengthened, places
from .._panel import Panel, append_periods, listing, read_like, warn
from .._prediction.effects import extend_effects
from . import fitting
from .horizon import read_effects
from .prediction import ForecastResults
from .sharded import is_dask_frame


class UpdatingResults(ForecastResults):
    def apply(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        groups: Any = None,
        time: Any = None,
        exog_state: Any = None,
        exog_membership: Any = None,
        time_effects: Any = None,
    ) -> Any:
        """Results for other series, of any length: their clusters, forecasts and all the rest.

        Parameters
        ----------
        endog : DataFrame, Series, array, list or dict
            In any layout, with the variables and the frequency of the fit. Data without times
            start in the fit's first period. For a formula, a frame with its raw columns.
        exog, exog_state, exog_membership, groups, time : optional
            As for `MLGSSM`. Columns of `endog` with the names that the fit used are found.
        refit : bool
            Estimate again on these series, from the current estimates. Otherwise parameters and
            standard errors stay those of the fit.
        fit_kwargs : dict, optional
            Arguments of `MLGSSM.fit`, for `refit`.
        time_effects : DataFrame, array or float, optional
            The effects of periods after the fit's, as for `get_forecast`. By default they are
            forecast, with a warning.

        Returns
        -------
        MLGSSMResults
        """
        _refuse_dask(endog)
        labels, formulas = self._fitted.labels, self.model._formulas
        regressors = {"exog": exog, "exog_state": exog_state, "exog_membership": exog_membership}
        if formulas:
            _refuse_regressors(regressors)
            panel = formulas.read_like(labels, endog, groups=groups, time=time)
        else:
            panel = read_like(labels, endog, groups=groups, time=time, **regressors)
        return self._on_panel(panel, refit, fit_kwargs, time_effects)

    def append(
        self,
        endog: Any,
        exog: Any = None,
        refit: bool = False,
        fit_kwargs: Mapping[str, Any] | None = None,
        *,
        groups: Any = None,
        time: Any = None,
        exog_state: Any = None,
        time_effects: Any = None,
    ) -> Any:
        """Results for the panel with later periods added to some or all of its series.

        Parameters
        ----------
        endog : DataFrame, Series, array, list or dict
            The new periods only. Rows without times follow on directly.
        exog, exog_state, groups, time, refit, fit_kwargs, time_effects : optional
            As for `apply`.

        Returns
        -------
        MLGSSMResults
        """
        _refuse_dask(endog)
        old = Panel(self._own_rows(np.arange(self.n_series)), self._fitted.labels)
        regressors = {"exog": exog, "exog_state": exog_state}
        if formulas := self.model._formulas:
            _refuse_regressors(regressors)
            panel = formulas.append_periods(old, endog, groups=groups, time=time)
        else:
            panel = append_periods(old, endog, groups=groups, time=time, **regressors)
        return self._on_panel(panel, refit, fit_kwargs, time_effects)

    def _on_panel(
        self, panel: Panel, refit: bool, fit_kwargs: Mapping[str, Any] | None, given: Any
    ) -> Any:
        fitted, blocks = self._fitted, dict(self._fitted.blocks)
        if fit_kwargs and not refit:
            raise ValueError("fit_kwargs has no effect without refit=True.")
        known = None
        if fitted.spec.time_effects or given is not None:
            periods = max(panel.arrays.n_periods, fitted.system.path.shape[1])
            panel = Panel(replace(panel.arrays, n_periods=periods), panel.index)
            blocks["time_effects"], known = self._effects_for(panel, given, refit)

        model = type(self.model)._assemble(
            self.model._settings, panel.index, Source(panel.arrays), self.model._formulas
        )
        params = model._problem.spec.layout.pack(blocks)
        at = places(fitted.problem, model._problem)
        fixed = {int(at[old]): value for old, value in fitted.problem.fixed.items()}
        problem = replace(model._problem, fixed=fixed)
        if refit:
            model._check_estimable()
            options = {"cov_type": self.cov_type, **(fit_kwargs or {})}
            return model._fit(problem, params, *fitting.spread(options, "fit_kwargs"))

        inference = self._inference
        if len(params) > len(at):
            inference = Lengthened(inference, problem, params)
        results = type(self)(model, params, problem=problem, inference=inference)
        if not np.isfinite(results.llf):
            raise ValueError(
                "The new data have no likelihood at these parameters: a forecast variance is zero "
                "or overflows. Check their units, and for a long gap under an explosive cluster."
            )
        if known is not None:  # which effects were estimated is a fact about the fit's data
            results.__dict__["_final_states"] = results._find_final_states(known)
        return results

    def _effects_for(self, panel: Panel, given: Any, refit: bool) -> tuple[np.ndarray, np.ndarray]:
        """The time effects on the calendar of ``panel``, and which were estimated or given."""
        fitted, arrays, calendar = self._fitted, panel.arrays, panel.index.calendar
        path, stop = fitted.system.path, arrays.n_periods
        values = read_effects(fitted.spec, calendar, given, path.shape[1], stop)
        if arrays.entry.min() < 0:
            raise ValueError(
                f"The new data start at {calendar.show(arrays.entry.min())}, but the time effects "
                f"only at {calendar.show(0)}. Drop the earlier periods, or fit a new model."
            )
        padding = [(0, 0), (0, stop - path.shape[1]), (0, 0)]
        known = np.pad(self._final_states.known_effects, padding)
        effects = extend_effects(path, self._final_states.known_effects, stop, values).mean
        # Where some cluster has an estimate the others keep the fit's values, as in its likelihood.
        keep = known.any(axis=0) | np.isnan(effects)
        if values is not None:
            keep, known = keep & np.isnan(values), known | ~np.isnan(values)

        def periods(flags: np.ndarray) -> str:
            return listing(calendar.labels(np.flatnonzero(flags.any(axis=1))))

        observed = np.zeros(known.shape[1:], dtype=bool)
        rows, variables = np.nonzero(~np.isnan(arrays.endog))
        observed[arrays.row_periods()[rows], variables] = True
        guessed = observed & ~known.any(axis=0) & (not refit)
        if (lacking := guessed & np.isnan(effects).any(axis=0)).any():
            raise ValueError(
                f"The fit has no time effect for {periods(lacking)}, where none of its series was "
                "observed. Pass time_effects, or refit=True."
            )
        if guessed.any():
            warn(
                f"The time effects of {periods(guessed)} are forecasts, and the clusters are "
                "judged as if they were right. Pass time_effects, or refit=True to estimate them."
            )
        return np.where(keep, np.pad(path, padding), effects), known


def _refuse_dask(endog: Any) -> None:
    if is_dask_frame(endog):
        raise TypeError(
            "endog cannot be a Dask DataFrame here. Call .compute() on it, or keep it on the "
            "workers with MLGSSM(endog, ...).smooth(results.params)."
        )


def _refuse_regressors(regressors: dict[str, Any]) -> None:
    if given := [name for name, value in regressors.items() if value is not None]:
        raise ValueError(
            f"{given[0]} cannot be passed to a model from a formula. Put its raw columns in the "
            "frame with the outcomes."
        )
