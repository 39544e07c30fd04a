"""The fit that the diagnostic rules examine, and the choice of a remedy for each fault."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._checks.checks import Checks
from .._common.wording import clusters_named, few
from .._fitting.fit import FitReport
from .._inference.estimate import Estimate
from .._model.structure import Structure
from .._panel import INFL, editing
from .._prediction.filtered import Filtered
from .remedy import Remedy

# The words that introduce a remedy, such as "To leave them out", and the remedy if there is one.
Proposal: TypeAlias = tuple[str, Remedy | None]

ONE_VARIANCE = "For a model with one variance in all clusters"


class Choices(NamedTuple):
    """The model's present and past options, which decide whether a remedy can be proposed."""

    options: Mapping[str, Any]  # of the model, with their defaults
    history: Sequence[tuple[str, Any]]  # the values that ``with_options`` has replaced
    is_screened: bool  # the model comes from ``without_outliers``
    # Returns the parameter names of the model with changed options, or None if it is invalid.
    try_options: Callable[[Mapping[str, Any]], list[str] | None]


class Fault(NamedTuple):
    """A problem that a rule has found, with candidate remedies in order of preference."""

    name: str
    text: str  # what is wrong
    remedies: Sequence[Proposal] = ()
    advice: str = ""  # what the user can do if there is no remedy
    warns: bool = False  # the printed numbers mean nothing, so ``fit`` warns too
    allowed_for_by: Sequence[str] = ()  # the values of ``cov_type`` under which it does no harm


class Finding(NamedTuple):
    """A diagnosed problem: its name, its printed note, and the remedy that the note proposes."""

    name: str
    message: str
    remedy: Remedy | None


@dataclass(frozen=True)
class Case:
    """A fit with its checks and options, as the diagnostic rules see it."""

    estimate: Estimate
    filtered: Filtered
    checks: Checks
    choices: Choices

    @property
    def structure(self) -> Structure:
        return self.filtered.structure

    @property
    def report(self) -> FitReport | None:
        """The optimiser's report, or None if the parameters were not fitted to this panel."""
        return self.estimate.report if self.filtered.in_sample else None

    @property
    def has_one_variance(self) -> bool:
        """Whether the model has no states and one error variance for all clusters and series."""
        return not self._changes(self._for_one_variance())

    @property
    def has_constant(self) -> bool:
        return any(term.gives_level for term in self.structure.terms)

    @property
    def has_constant_series(self) -> bool:
        symptoms = self.checks.symptoms
        return bool(symptoms and any(len(one.constant) for one in symptoms.discrete))

    def in_variable(self, variable: int) -> str:
        variables = self.filtered.index.variables
        return f" in {variables[variable]}" if len(variables) > 1 else ""

    def series(self, positions: np.ndarray, verb: str, singular: str | None = None) -> str:
        """Return the series and a verb that agrees with them, as in "3 series (a, b, c) take"."""
        names = few([str(name) for name in self.filtered.index.series[positions]])
        if len(positions) == 1:
            return f"Series {names} {singular or verb + 's'}"
        return f"{len(positions)} series ({names}) {verb}"

    def with_members(self, clusters: np.ndarray, most: int = 6) -> str:
        """Name the flagged clusters and their first members, as in "cluster 1 (series a, b)"."""
        members = self.filtered.index.series[clusters[self.filtered.posterior.argmax(axis=1)]]
        return f"{clusters_named(clusters)} (series {few([str(name) for name in members], most)})"

    def with_constant(self, **options: Any) -> Remedy:
        """Return a remedy that sets options, and adds a constant if the model has none."""
        if not self.has_constant:
            options["trend"] = "c" + self.structure.regressors.trend
        return Remedy(options)

    def with_family(self, family: str, **options: Any) -> Remedy:
        """Return a remedy that sets a family, and drops the options which that does not take."""
        present = self.choices.options
        effects = present["series_effects"]
        options = {"family": family, **options, "series_effects": "random" if effects else None}
        if present["k_states"] is None or (present["k_states"] > 1 and not present["family"]):
            options |= {"k_states": 1, "lags": None, "component": None}
        if family != "zero_inflated_poisson" and self.filtered.index.infl_names:
            options[INFL.formula_argument if self.filtered.formulas else INFL.argument] = None
        lost = ("alpha", "infl", "exog_infl", "scale_df", *["obs_cov"] * (family != "censored"))
        options["shared"] = [name for name in present["shared"] if not name.startswith(lost)]
        return self.with_constant(**options, series_scale=None)

    def other_families(self) -> list[Proposal]:
        """Return a remedy for outcomes that are counts or binary, and are fitted as Gaussian."""
        symptoms = self.checks.symptoms
        if not (symptoms and all(len(one.binary) + len(one.counts) for one in symptoms.discrete)):
            return []
        binary = [("For a logit model", self.with_family("binomial"))]
        counts = [("For a model of counts", self.with_family("poisson"))]
        return [*binary, *counts * any(len(one.counts) for one in symptoms.discrete)]

    def one_variance(self) -> Remedy:
        """Return a remedy with no states and one variance, so that no cluster can collapse."""
        return self.with_constant(**self._for_one_variance())

    def _for_one_variance(self) -> dict[str, Any]:
        options: dict[str, Any] = {"k_states": 0, "series_scale": None}
        shared = self.choices.options["shared"]
        if self.structure.k_clusters > 1 and not {"obs_cov", "dynamics"} & set(shared):
            options["shared"] = [*shared, "obs_cov"]
        return options

    def _changes(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return the options whose values differ from the model's."""
        present = self.choices.options
        return {
            k: v for k, v in options.items() if k not in present or _comparable(v) != present[k]
        }

    def fewer(self, option: str, by: int = 1) -> Remedy | None:
        """Return a remedy that lowers ``k_states`` or ``k_clusters``, or None if it is not set."""
        present = self.choices.options[option]
        return None if present is None else Remedy({option: present - by})

    def without_regressors(self, names: Sequence[str], **options: Any) -> Remedy | None:
        """Return a remedy that drops regressors and sets options, or None if none can do so."""
        index, formulas = self.filtered.index, self.filtered.formulas
        if not names:
            return Remedy(options)
        if formulas:
            formula = editing.without_regressors(formulas, names)
            return None if formula is None else Remedy({"formula": formula, **options})
        return Remedy({"exog": [x for x in index.exog_names if x not in names] or None, **options})

    def time_effects(self) -> tuple[str, Remedy | None]:
        """Return a description and a remedy for time effects in place of what they absorb.

        The remedy is None if the model has time effects already.
        """
        if self.structure.time_effects.periods:
            return "", None
        index, regressors = self.filtered.index, self.structure.regressors
        absorbed = [
            name
            for name, is_common in zip(index.exog_names, index.common_exog, strict=True)
            if is_common and not (self.filtered.formulas and name == "Intercept")
        ]
        options: dict[str, Any] = {"time_effects": "cluster"}
        if regressors.seasons:  # which only these effects leave to the clusters
            options["time_effects"] = "additive"
        elif "t" in regressors.trend:
            options["trend"] = None
        replaced = absorbed + ["the trend"] * ("trend" in options)
        words = f", in place of {few(replaced)}" if replaced else ""
        return f"time effects (a mean for each period){words}", self.without_regressors(
            absorbed, **options
        )

    def harmful(self, faults: Iterable[Fault]) -> list[Fault]:
        """Return the misspecifications that the fit's standard errors do not already allow for."""
        return [fault for fault in faults if self.estimate.cov_type not in fault.allowed_for_by]

    def resolve(self, fault: Fault) -> Finding:
        """Write a fault's note, ending with its first usable remedy or else with its advice."""
        for purpose, proposed in fault.remedies:
            if proposed and (remedy := self._usable(proposed)):
                message = f"{fault.text} {purpose}, use {remedy.expression}"
                return Finding(fault.name, message, remedy)
        return Finding(fault.name, f"{fault.text} {fault.advice}".strip(), None)

    def _usable(self, remedy: Remedy) -> Remedy | None:
        """Complete a remedy with the present fit's keywords and constraints.

        Return None if it changes nothing, undoes an earlier change, or gives an invalid model.
        """
        choices, estimate = self.choices, self.estimate
        if remedy.cov_type:
            return remedy if remedy.cov_type != estimate.cov_type else None
        options = self._changes(remedy.options)
        if remedy.options and not options or remedy.screens and choices.is_screened:
            return None
        if any((name, _comparable(value)) in choices.history for name, value in options.items()):
            return None
        names = self.structure.layout.names
        constraints = {names[at]: float(x) for at, x in self.filtered.likelihood.fixed.items()}
        if options or not self.filtered.in_sample:
            names = choices.try_options(options) or []
        if not names or set(constraints) - set(names):
            return None
        fit = self._fit_keywords(remedy) | dict(remedy.fit)
        is_custom = estimate.cov_options.has_custom_keywords(self.filtered.likelihood.summary)
        keeps = is_custom and fit.get("cov_type") == estimate.cov_type
        return replace(
            remedy, options=options, fit=fit, constraints=constraints, keeps_cov_kwds=keeps
        )

    def _fit_keywords(self, remedy: Remedy) -> dict[str, Any]:
        """Return the present fit's non-default keywords that should carry over to a remedy."""
        report, keywords = self.estimate.report, {}
        if report and report.options.method != "umatani":  # which fits only the paper's model
            keywords = asdict(report.options)
        if remedy.resumes:
            keywords |= {"n_starts": None, "maxiter": None}
        keywords |= {"cov_type": self.estimate.cov_type, "rng": self.estimate.call.seed}
        defaults = {"method": "em", "cov_type": "oim", "rng": 0}
        return {k: v for k, v in keywords.items() if v is not None and v != defaults.get(k)}


def _comparable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
