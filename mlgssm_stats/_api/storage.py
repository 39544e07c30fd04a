"""Save and load results, and keep them without their data."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._estimation.estep import Memberships
from .._estimation.fit import Fit, Options
from .._estimation.health import Health
from .._estimation.problem import Problem
from .._estimation.source import Absent
from .._inference.covariance import Covariance
from .._inference.identification import Identification
from .._inference.inference import Inference
from .._panel import listing
from .._prediction.forecast import FinalStates
from . import files
from .checks import CheckResults
from .core import CoreResults
from .effects import EffectResults
from .prediction import ForecastResults
from .records import CopiedWhole, model_parts, model_record, pick, seal, unseal

if TYPE_CHECKING:
    from ..model import MLGSSM

_FIT = ("maximum", "trace", "converged", "message", "starts", "searched", "collapsed")
_OPTIONS = ("method", "n_starts", "maxiter", "tolerance")


class Recalled(Inference):
    """An inference whose parts are given, since its data may be gone."""

    def __init__(self, problem: Problem, record: dict[str, Any], at: np.ndarray) -> None:
        params, maximum = record["params"][at], record["maximum"][at]
        super().__init__(problem, params, maximum, record["cov_type"])
        self.in_basis, self.path_counts = record["in_basis"], record["path_counts"]
        generic, null, scale = (record[name][at] for name in ("generic", "null", "scale"))
        self.identification = Identification(generic, null, scale, record["df_model"])
        self.covariance = Covariance(
            matrix=record["cov"][np.ix_(at, at)],
            status=np.array(record["status"], dtype="U12")[at],
            flat=record["flat"][at],
            on_boundary=np.isin(problem.spec.layout.names, record["on_boundary"]),
            at_maximum=record["at_maximum"],
            too_few=tuple(record["too_few"]),
        )


class StorageResults(CopiedWhole, EffectResults, ForecastResults, CheckResults):
    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Write the results to a file, which appears whole or not at all.

        Standard errors and all that forecasts need are computed first, if they have not been.

        Parameters
        ----------
        fname : str, path or file open for bytes
        remove_data : bool
            Leave the data out of the file, as is always done for a Dask DataFrame. These results
            keep theirs.
        """
        results = self
        if remove_data:
            model_record(self.model, with_data=False)  # refuses a lambda before the long part
            results = copy.copy(self)
            results.remove_data()
        files.write(fname, results)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Read saved results. A saved file can run code, so it must be trusted.

        Parameters
        ----------
        fname : str, path or file open for bytes

        Returns
        -------
        MLGSSMResults
        """
        results = cls.__new__(cls)
        results.__setstate__(files.read(fname))
        return results

    def remove_data(self) -> None:
        """Let go of the data, after computing what the results report about them.

        The summary, standard errors, dynamics, memberships, forecasts and `apply` still work.
        ``model`` becomes a copy without data; the model that was fitted keeps its own.
        """
        figures, old = self._figures(), self.model
        absent = Absent(old._problem.profile)
        self._recall(old._assemble(old._settings, old._labels, absent, old._formulas), figures)

    def __getstate__(self) -> dict[str, Any]:
        model = model_record(self.model, with_data=True)
        return seal({"model": model, "results": self._figures()})

    def __setstate__(self, state: dict[str, Any]) -> None:
        from ..model import MLGSSM  # which imports this module

        record = unseal(state)
        self._recall(MLGSSM._assemble(*model_parts(record["model"])), record["results"])

    def _figures(self) -> dict[str, Any]:
        """Everything that was estimated, or that takes the data to compute."""
        fitted, fit, inference = self._fitted, self._fit, self._inference
        names, covariance = fitted.spec.layout.names, inference.covariance
        loglike, log_prior, posterior = fitted.memberships
        return {
            "names": names,
            "params": fitted.params,
            "fixed": [[names[at], value] for at, value in fitted.problem.fixed.items()],
            "llf": fitted.llf,
            "fit": fit and pick(fit, _FIT) | {"options": pick(fit.options, _OPTIONS)},
            "health": pick(fitted.health, ("collapsed", "empty", "tied")),
            "memberships": {
                "loglike": loglike,
                "log_prior": log_prior if fitted.spec.membership_names else log_prior[:1],
                "posterior": posterior,
            },
            "inference": {
                "on_these_data": inference.problem is fitted.problem,
                **pick(inference, ("params", "maximum", "cov_type", "in_basis")),
                **pick(inference.identification, ("generic", "null", "scale", "df_model")),
                **pick(covariance, ("flat", "at_maximum", "too_few")),
                "cov": covariance.matrix,
                "status": covariance.status.tolist(),
                "on_boundary": [names[at] for at in np.flatnonzero(covariance.on_boundary)],
                "path_counts": inference.path_counts if fitted.spec.time_effects else None,
            },
            "weight_errors": self._weight_errors,
            "final_states": pick(
                self._final_states, ("mean", "cov", "pattern", "end", "known_effects")
            ),
            "cross_dependence": self._cross_dependence if self.n_series > 1 else None,
        }

    def _recall(self, model: MLGSSM, figures: dict[str, Any]) -> None:
        """Become the results that `_figures` describes, with nothing cached from before."""
        names = model.param_names
        if odd := set(names) ^ set(figures["names"]):
            raise ValueError(
                f"The saved parameters are not those of the model as it is built here: only one of "
                f"the two has {listing(sorted(odd))}. Has the component changed?"
            )
        at = pd.Index(figures["names"]).get_indexer(names)
        params = figures["params"][at]
        fixed = {names.index(name): value for name, value in figures["fixed"]}
        problem = replace(model._problem, fixed=fixed)
        fit = None
        if found := figures["fit"]:
            parts = {"maximum": found["maximum"][at], "options": Options(**found["options"])}
            fit = Fit(params=params, **found | parts)
        origin = problem
        if not figures["inference"]["on_these_data"]:
            origin = replace(problem, source=Absent(problem.profile))
        inference = Recalled(origin, figures["inference"], at)

        for name in list(vars(self)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(self, name)
        CoreResults.__init__(self, model, params, problem=problem, fit=fit, inference=inference)
        members = figures["memberships"]
        log_prior = np.broadcast_to(members["log_prior"], members["posterior"].shape)
        self._fitted.memberships = Memberships(**members | {"log_prior": log_prior})
        self._fitted.llf, self._fitted.health = figures["llf"], Health(**figures["health"])
        self._weight_errors = figures["weight_errors"]
        self._final_states = FinalStates(**figures["final_states"])
        if figures["cross_dependence"]:
            self._cross_dependence = tuple(figures["cross_dependence"])
