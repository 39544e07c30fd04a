"""Run the diagnostic rules in order, so that a cause is reported before its consequences.

Their thresholds keep a correct model nearly free of notes; benchmarks/diagnoses.py measures that.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from . import of_family, of_fit, of_mean
from .case import Case, Fault, Finding
from .of_data import DataFaults
from .of_errors import ErrorFaults, shared_shocks
from .of_standard_errors import standard_errors

_ROOT_CAUSES = ("counts", "floor", "skew", "seasons")  # these may cause any milder fault


@dataclass(frozen=True)
class Diagnosis:
    """A problem found in a fit, with its remedy: one item of `MLGSSMResults.diagnoses`.

    Attributes
    ----------
    name : str
        A stable word for the kind of fault, such as ``"outliers"``.
    message : str
        The note under the summary. It ends with the remedy, if there is one.
    remedy : str or None
        A Python expression in the names ``model`` and ``results`` that gives new results. It is
        None where only the user can mend the data, or where nothing can be done.

    Examples
    --------
    This continues the example of `MLGSSMResults`.

    >>> diagnosis = next(found for found in results.diagnoses if found.remedy)
    >>> print(diagnosis.remedy)
    model.with_options(series_scale="fixed").fit()
    """

    name: str
    message: str
    remedy: str | None
    _finding: Finding = field(repr=False, compare=False)
    _results: Any = field(repr=False, compare=False)

    @classmethod
    def _of(cls, finding: Finding, results: Any) -> Diagnosis:
        name, message, remedy = finding
        return cls(name, message, remedy.expression if remedy else None, finding, results)

    def apply(self) -> Any:
        """Carry out the `remedy` with the options of the fit, and return the new results.

        Returns
        -------
        MLGSSMResults

        Examples
        --------
        >>> remedied = diagnosis.apply()
        >>> remedied.series_scale.shape
        (193,)
        """
        if self._finding.remedy is None:
            raise ValueError(f"The diagnosis {self.name!r} has no remedy to apply. {self.message}")
        call = self._results._estimate.call
        new = self._finding.remedy.run(self._results, n_jobs=call.n_jobs, disp=call.disp)
        new.use_t = self._results.use_t
        return new


def diagnose(case: Case) -> list[Finding]:
    """Return all the diagnoses of a fit, the most serious first."""
    faults = [*faults_of_panel(case), *faults_of_fit(case), *misfits(case), *_of_inference(case)]
    faults.sort(key=lambda fault: (not fault.warns, fault.name not in _ROOT_CAUSES))
    return [case.resolve(fault) for fault in case.harmful(faults)]


def faults_of_panel(case: Case) -> Iterator[Fault]:
    """Yield the cheaply found faults of the data or model that can invalidate the estimates."""
    if (symptoms := case.checks.symptoms) is None:  # the first release saved none
        return
    data = DataFaults(case, symptoms)
    yield from data.codes()
    yield from data.padding()
    yield from data.binary()
    yield from data.outliers(warns=True)
    yield from data.constant()
    yield from of_mean.lagged_outcome(case, symptoms)
    yield from of_mean.state_origin(case, symptoms)
    yield from of_mean.trade_off(case, symptoms)
    yield from ErrorFaults(case, data).unequal_variances()


def faults_of_fit(case: Case) -> Iterator[Fault]:
    yield from of_fit.degeneracy(case)
    yield from of_fit.convergence(case)
    yield from of_fit.swapped(case)


def misfits(case: Case) -> Iterator[Fault]:
    """Yield the kinds of misspecification that can make a mixture find spurious clusters."""
    if (symptoms := case.checks.all_symptoms) is None:
        return
    data = DataFaults(case, symptoms)
    errors = ErrorFaults(case, data)
    yield from data.counts()
    yield from data.censoring()
    yield from data.skew()
    yield from of_mean.series_dummies(case, symptoms)
    omitted = [*of_mean.seasons(case), *errors.curves(), *errors.persistence()]
    omitted += [*errors.scales(), *errors.levels()]
    yield from omitted
    yield from (spread := list(of_family.dispersion(case, symptoms, is_explained=bool(omitted))))
    if not (symptoms.dispersion and (spread or omitted)):  # which make counts look like outliers
        yield from data.outliers(warns=False)


def _of_inference(case: Case) -> Iterator[Fault]:
    """Yield the faults of the estimates, standard errors and search, which a refit may remove."""
    yield from (of_terms := list(of_fit.of_terms(case)))
    if all(fault.name != "confounded_time_effects" for fault in of_terms):
        yield from of_fit.offset_first_states(case)
    if symptoms := case.checks.all_symptoms:
        yield from of_family.integration(case, symptoms)
    yield from of_family.boundaries(case)
    if not (symptoms and ErrorFaults(case, DataFaults(case, symptoms)).mimics_shared_shocks):
        yield from shared_shocks(case)
    yield from of_fit.set_aside(case)
    yield from standard_errors(case)
    yield from of_fit.tied_start(case)
    yield from of_fit.search(case)
