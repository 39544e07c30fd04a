"""Fit an ``LGSSM`` as a mixture of one cluster, and then numerically if it has been altered."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._api.fitting import FitArguments, fit_model, mle_retvals, mle_settings, read_constraints
from .._api.settings import Settings
from .._api.setup import ModelSetup
from .._common.arguments import choice
from .._data.store import MemoryStore
from .._fitting.starts.partitions import make_starts
from .._fitting.starts.sample import Sample
from .._panel import Columns, read_panel, warn
from . import numerical
from .base import with_covariance
from .results import LGSSMResultsWrapper

_NO_ERROR = "Entries that are fixed or unidentified have no error."
_CONDITIONAL = "Entries that are fixed, unidentified or on a boundary have no error."


def default_start(model: Any) -> np.ndarray:
    """Return the first starting values that the search would make for one series' model."""
    likelihood = _as_mixture(model).likelihood
    starts = make_starts(likelihood, Sample(likelihood), np.random.default_rng(0))
    return next(starts).params[1:]


def fit_single(
    model: Any, start_params: ArrayLike | None, kwargs: dict[str, Any]
) -> LGSSMResultsWrapper:
    """Fit a model of one series by the mixture's search, and return statsmodels' results."""
    kwargs.pop("includes_fixed", None)  # statsmodels' refits pass it with a full start_params
    cov_type = choice(kwargs.get("cov_type", "oim"), "cov_type", ("oim", "approx", "none"))
    kwargs["cov_type"] = "oim" if cov_type == "approx" else cov_type
    arguments = FitArguments.from_keywords(kwargs, "fit")
    start = None
    if start_params is not None:
        is_whole = np.size(start_params) != len(model._free_params_index or [])
        start = np.append(1, model.handle_params(start_params, includes_fixed=is_whole))
    setup = _as_mixture(model)
    held = dict(model._fixed_params or {})
    if model.ssm.initialization is not model._first_state:  # EM sets the structural entries itself
        for at in numerical.structural(model):
            held.pop(model.param_names[at], None)
    constraints = {f"{name}[0]": value for name, value in held.items()}
    fixed = read_constraints(setup.likelihood, constraints) if held else None
    estimate = fit_model(setup, start, arguments, fixed, is_mixture=False).estimate

    params = estimate.params[1:].copy()
    if model._is_altered(params):
        wrapper = _fit_altered(model, params, arguments)
    else:
        observed = _from_first_observation(model)
        cov = estimate.covariance.blanked(np.arange(1, estimate.layout.size))
        with observed._fixing(model._fixed_params):
            wrapper = with_covariance(observed, params, cov, estimate.cov_type, _NO_ERROR)
        wrapper._results._set_df(estimate.identification.df_model)
        wrapper._results.mle_retvals = mle_retvals(estimate.report)
    wrapper._results.mle_settings = mle_settings(estimate.report)
    return wrapper


def _as_mixture(model: Any) -> ModelSetup:
    """Return the mixture of one cluster that equals a model of one series.

    A mixture's trend starts at 1 in the first row, so the model's trend goes in as regressors.
    """
    structure = model._structure
    panel = read_panel(
        # The reader checks the names of the outcomes, and so refuses a column of years.
        [pd.DataFrame(model.endog, columns=list(structure.variables))],
        exog=Columns(model._z, list(structure.regressors.names)),
        exog_state=Columns(model._u, list(structure.state_regressors.names)),
        exog_scale=Columns(model._g, list(structure.volatility.names)),
    )
    settings = Settings(k_clusters=1, **model._options | {"trend": "n"})
    setup = ModelSetup.build(settings, panel.index, MemoryStore(panel.arrays))
    setup.check_estimable()
    return setup


def _fit_altered(model: Any, start: np.ndarray, arguments: FitArguments) -> LGSSMResultsWrapper:
    """Maximise a log-likelihood that was changed through statsmodels, from EM's estimate."""
    if arguments.method == "umatani":
        raise ValueError(
            'method="umatani" fits the paper\'s model, but the first state or the settings of '
            "this one have been changed. Leave out method, or build a new LGSSM."
        )
    if model.ssm.filter_concentrated:
        raise ValueError("LGSSM estimates all its variances, so leave filter_concentrated off.")
    names = model.param_names
    fixed = {names.index(name): value for name, value in (model._fixed_params or {}).items()}
    found = numerical.maximise(model, start, fixed, arguments.maxiter)
    if not found.converged:
        warn(f"The fit did not converge: {found.message}", ConvergenceWarning)
    support = numerical.support(model, found.params, list(fixed))
    cov = np.full((len(names), len(names)), np.nan)
    if arguments.cov_type != "none":
        cov = numerical.covariance(model, found.params, support)
    wrapper = with_covariance(model, found.params, cov, arguments.cov_type, _CONDITIONAL)
    wrapper._results._set_df(support.df_model)
    wrapper._results.mle_retvals = mle_retvals(found)
    return wrapper


def _from_first_observation(model: Any) -> Any:
    """Return the model without the periods before its first observed value."""
    first = model._first_observed
    if not first:
        return model
    exog = model._regressors[first:] if model.k_exog else None
    endog = model.data.orig_endog[first:]
    return model.clone(endog, exog, trend_offset=model.trend_offset + first)
