"""Make the records behind a model's results, by a fit or at given parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from difflib import get_close_matches
from typing import Any, get_args

import numpy as np
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    EstimationWarning,
    PerfectSeparationWarning,
)

from .._checks.checks import KeptChecks
from .._common.arguments import choice, count, generator, jobs, number
from .._common.data_types import BySeries, Params
from .._common.types import CovType, Method, Seed
from .._data.progress import progress
from .._data.store import RemovedStore
from .._data.workers import cores
from .._diagnosis.case import Case, Finding
from .._diagnosis.diagnose import diagnose, faults_of_fit, faults_of_panel
from .._diagnosis.of_standard_errors import separation
from .._fitting.fit import Fit, FitReport, Options, fit, start_from_labels
from .._fitting.normalisation import relative_entries
from .._inference.covariance import CovOptions
from .._inference.divergence import diverging
from .._inference.estimate import Call, Estimate
from .._inference.identification import identify
from .._inference.separation import separated
from .._likelihood.likelihood import Likelihood
from .._model.evaluation import Evaluation
from .._model.extended_effects import LEAST_COUNT
from .._panel import read_start_labels, warn
from .._prediction.filtered import Filtered
from .changes import choices_of
from .combinations import check_combination
from .cov_options import read_cov_options
from .params import NO_LIKELIHOOD, read_valid_params
from .records import Records
from .setup import ModelSetup
from .ties import check_noise_at_ties

_MOST_STARTS = 10_000
_MOST_STEPS = 10**7


@dataclass(frozen=True)
class FitArguments:
    """The keywords of ``MLGSSM.fit``, as the user gave them."""

    method: Method = "em"
    n_starts: int | None = None
    maxiter: int | None = None
    tolerance: float | None = None
    cov_type: CovType = "oim"
    rng: Seed = 0
    n_jobs: int | None = None
    disp: bool | None = None
    start_labels: BySeries | None = None
    cov_kwds: Mapping[str, Any] | None = None

    @classmethod
    def from_keywords(cls, given: Mapping[str, Any], caller: str) -> FitArguments:
        """Collect the keywords that a method passes on to ``fit``, refusing unknown ones."""
        known = [field.name for field in fields(cls)]
        if unknown := sorted(set(given) - set(known)):
            raise TypeError(f"{caller} does not take {unknown}. It passes {known} on to fit.")
        return cls(**given)

    def options(self, setup: ModelSetup, **others: Any) -> Options:
        """Check the keywords, and return those that decide the estimate.

        ``others`` are the call's further options, as ``broken_rules`` takes them.
        """
        choice(self.method, "method", get_args(Method))
        n_starts, maxiter, tolerance = self.n_starts, self.maxiter, self.tolerance
        if n_starts is not None:
            n_starts = count(n_starts, "n_starts", most=_MOST_STARTS)
        if maxiter is not None:
            maxiter = count(maxiter, "maxiter", least=0, most=_MOST_STEPS)
        if tolerance is not None:
            tolerance = number(tolerance, "tolerance")
            if tolerance < 0:
                raise ValueError(f"tolerance cannot be negative, but is {tolerance}.")
        check_combination(
            **setup.all_options,
            **others,
            method=self.method,
            n_starts=n_starts,
            start_labels=self.start_labels is not None,
        )
        return Options(self.method, n_starts, maxiter, tolerance)

    def cov_options(self, setup: ModelSetup) -> CovOptions:
        return read_cov_options(self.cov_type, self.cov_kwds, setup)


def read_constraints(likelihood: Likelihood, constraints: Any) -> dict[int, float]:
    """Check fixed values that are given by name, and return them by position in ``params``."""
    if hasattr(constraints, "to_dict"):
        constraints = constraints.to_dict()
    if not isinstance(constraints, Mapping):
        raise TypeError('constraints must be a dict such as {"beta.price[0]": 0.0}.')
    names = likelihood.layout.names
    fixed = {}
    for name, value in constraints.items():
        if name not in names:
            close = get_close_matches(str(name), names) or names[:3]
            raise ValueError(
                f"constraints: there is no parameter {name!r}. Did you mean one of {close}?"
            )
        fixed[names.index(name)] = number(value, f"constraints[{name!r}]")
    structural = likelihood.held(in_basis=True)
    unidentified = identify(likelihood.counted, in_basis=True).unidentified
    relative = relative_entries(likelihood.structure)
    for at in fixed:
        if at in structural:
            raise ValueError(
                f"constraints: {names[at]} is structural; the reported basis holds it at "
                f"{structural[at]:g}."
            )
        if relative[at] and fixed[at]:
            raise ValueError(
                f'constraints: with series_scale="fixed", {names[at]} is only relative to the '
                "other variances, so 0 is the one value that it can be held at."
            )
        if unidentified[at]:
            raise ValueError(
                f"constraints: {names[at]} is not identified, so a value for it would restrict "
                "the model in a way that has no meaning."
            )
    return fixed


def fit_model(
    setup: ModelSetup,
    start_params: Params | None,
    arguments: FitArguments,
    fixed: Mapping[int, float] | None = None,
    is_mixture: bool = True,
) -> Records:
    """Fit a model, warn of its faults, and return the records of its results."""
    likelihood = replace(setup.likelihood, fixed=fixed or {})
    check_noise_at_ties(setup, likelihood.fixed)
    constraints = {likelihood.layout.names[at]: value for at, value in likelihood.fixed.items()}
    options = arguments.options(setup, start_params=start_params, constraints=constraints)
    likelihood, cov_options = for_method(likelihood, options), arguments.cov_options(setup)
    rng, start = generator(arguments.rng), None
    if start_params is not None:
        start = read_valid_params(setup.structure, start_params, "start_params")
    with cores(jobs(arguments.n_jobs)), progress("Fitting", arguments.disp):
        counted = likelihood.counted
        if arguments.start_labels is not None:
            labels = read_start_labels(
                setup.index, arguments.start_labels, setup.structure.k_clusters
            )
            start = start_from_labels(counted, options, labels, rng)
        found = fit(counted, options, start, rng, arguments.n_jobs)
        records = records_of_fit(setup, likelihood, found, cov_options, arguments)
        warn_about(setup, records, is_mixture)
    return records


def for_method(likelihood: Likelihood, options: Options) -> Likelihood:
    """Return the likelihood that the method maximises: the mixture's or the classification's."""
    return replace(likelihood, classifies=options.method == "classification")


def records_of_fit(
    setup: ModelSetup,
    likelihood: Likelihood,
    found: Fit,
    cov_options: CovOptions,
    given: FitArguments,
) -> Records:
    """Return the records of the results for a fit that has finished."""
    likelihood = likelihood.at_partition(found.maximum)
    counted = likelihood.counted
    evaluation = counted.recall(found.params, found.stats)
    seed = int(given.rng) if isinstance(given.rng, (int, np.integer)) else None
    estimate = Estimate.at(counted, evaluation, cov_options, found)
    estimate = replace(estimate, call=Call(seed, given.n_jobs, given.disp))
    return _in_sample(setup, likelihood, estimate, evaluation)


def records_at(
    setup: ModelSetup, params: Params, cov_type: CovType, cov_kwds: Mapping[str, Any] | None
) -> Records:
    """Return the records of the results at the user's parameters, without fitting."""
    values = read_valid_params(setup.structure, params, "params")
    check_noise_at_ties(setup, values)
    cov_options = read_cov_options(cov_type, cov_kwds, setup)
    counted = setup.likelihood.counted
    evaluation = counted.assess(values)
    if not np.isfinite(evaluation.llf):
        raise ValueError(NO_LIKELIHOOD)
    return _in_sample(
        setup, setup.likelihood, Estimate.at(counted, evaluation, cov_options), evaluation
    )


def with_covariance(
    setup: ModelSetup, records: Records, cov_type: CovType, cov_kwds: Mapping[str, Any]
) -> Records:
    """Return the records with another estimator of the parameters' covariance."""
    fitted = records.fitted_likelihood("get_robustcov_results")
    if not records.filtered.in_sample and cov_kwds.get("groups") is not None:
        raise ValueError(
            "groups are those of the fitted series, and these results are of other data. Call "
            "get_robustcov_results before apply or append."
        )
    options = read_cov_options(cov_type, cov_kwds, replace(setup, likelihood=fitted))
    return records.with_covariance(options, fitted)


def _in_sample(
    setup: ModelSetup, likelihood: Likelihood, estimate: Estimate, evaluation: Evaluation
) -> Records:
    """Return the records of an estimate on the data from which it was made."""
    filtered = Filtered(
        likelihood=likelihood,
        index=setup.index,
        formulas=setup.formulas,
        params=evaluation.params,
        llf=evaluation.reported_llf,
        known_effects=estimate.effect_counts > LEAST_COUNT,
        in_sample=True,
    )
    return Records.of(estimate, filtered)


def findings(setup: ModelSetup, records: Records) -> list[Finding]:
    """Return the diagnoses of a fit. Loaded results that have their data are measured anew."""
    if isinstance(records.checks, KeptChecks) and not isinstance(
        records.filtered.store, RemovedStore
    ):
        records = Records.of(records.estimate, records.filtered)
    return diagnose(Case(*records, choices_of(setup)))


def warn_about(setup: ModelSetup, records: Records, is_mixture: bool = True) -> None:
    """Warn of the faults that make a fit's numbers meaningless.

    An ``LGSSM`` is fitted as a mixture of one, but has none of the options that remedies name.
    """
    case, filtered = Case(*records, choices_of(setup)), records.filtered
    faults = [*(faults_of_panel(case) if is_mixture else ()), *faults_of_fit(case)]
    for fault in filter(lambda fault: fault.warns, faults):
        message = case.resolve(fault if is_mixture else fault._replace(remedies=())).message
        warn(message, ConvergenceWarning if fault.name == "not_converged" else EstimationWarning)
    at = filtered.likelihood.counted, filtered.params
    for fault in separation(case, separated(*at) | diverging(*at).separated):
        warn(case.resolve(fault).message, PerfectSeparationWarning)


def mle_settings(report: FitReport | None) -> dict[str, Any]:
    """Return the options of a fit, under statsmodels' names for them."""
    if report is None:
        return {"optimizer": None, **asdict(Options())}
    options = asdict(report.options)
    return {"optimizer": options.pop("method"), **options}


def mle_retvals(report: Any) -> dict[str, Any] | None:
    """Return how a run ended, from a record with ``converged``, ``message`` and ``trace``."""
    if report is None:
        return None
    return {
        "converged": report.converged,
        "message": report.message,
        "iterations": len(report.trace) - 1,
        "llf": np.array(report.trace),
    }
