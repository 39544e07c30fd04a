"""A fit under examination, and how a fault that is found in it becomes a note with a remedy."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._checks.checks import Checks
from .._common.wording import few
from .._fitting.fit import FitReport
from .._inference.estimate import Estimate
from .._inference.twoway import default_lags
from .._model.structure import Structure
from .._panel import editing
from .._prediction.filtered import Filtered
from .remedy import Remedy, changing


class Choices(NamedTuple):
    """What the user has chosen so far."""

    options: Mapping[str, Any]  # of the model, with their defaults
    history: Sequence[tuple[str, Any]]  # the values that ``with_options`` has replaced
    is_screened: bool  # the model comes from ``without_outliers``
    # From changes of the options to the names of that model's parameters; None if it is refused.
    try_options: Callable[[Mapping[str, Any]], list[str] | None]


class Fault(NamedTuple):
    """What a rule has found. The first of its remedies that can be used is the one proposed."""

    name: str
    text: str  # what is wrong
    remedies: Sequence[
        tuple[str, Remedy | None]
    ] = ()  # each after its purpose, as "To leave them out"
    advice: str = ""  # what the user can do if there is no remedy
    warns: bool = False  # the printed numbers mean nothing, so ``fit`` warns too


class Finding(NamedTuple):
    """A fault with its note, and the remedy that the note ends with."""

    name: str
    message: str
    remedy: Remedy | None


@dataclass(frozen=True)
class Case:
    estimate: Estimate
    filtered: Filtered
    checks: Checks
    choices: Choices

    @property
    def structure(self) -> Structure:
        return self.filtered.structure

    @property
    def report(self) -> FitReport | None:
        """That of the fit to this panel, if there was one."""
        return self.estimate.report if self.filtered.in_sample else None

    @property
    def has_one_variance(self) -> bool:
        """Whether no cluster and no series can gain by a variance of its own."""
        if self.structure.k_states or self.structure.series_scale.label:
            return False
        return self.structure.k_clusters == 1 or self.structure.layout.blocks["obs_cov"].shared

    @property
    def has_constant(self) -> bool:
        return any(term.gives_level for term in self.structure.terms)

    # Words

    def in_variable(self, variable: int) -> str:
        variables = self.filtered.index.variables
        return f" in {variables[variable]}" if len(variables) > 1 else ""

    def series(self, positions: np.ndarray, verb: str, singular: str | None = None) -> str:
        """These series as the subject of the verb, as in "3 series (a, b, c) take"."""
        names = few([str(name) for name in self.filtered.index.series[positions]])
        if len(positions) == 1:
            return f"Series {names} {singular or verb + 's'}"
        return f"{len(positions)} series ({names}) {verb}"

    # Remedies that several faults share. Each is None where this model has no use for it.

    def with_constant(self, **options: Any) -> Remedy:
        """These options, and a constant for each cluster if the model has none."""
        if not self.has_constant:
            options["trend"] = "c" + self.structure.regressors.trend
        return Remedy(options)

    def one_variance(self) -> Remedy:
        """The model in which no cluster can gain by fitting some series exactly."""
        shared = list(self.choices.options["shared"])
        if self.structure.k_clusters > 1 and not {"obs_cov", "dynamics"} & set(shared):
            return self.with_constant(k_states=0, series_scale=None, shared=[*shared, "obs_cov"])
        return self.with_constant(k_states=0, series_scale=None)

    def fewer(self, option: str, by: int = 1) -> Remedy | None:
        """Fewer ``k_states`` or ``k_clusters``."""
        present = self.choices.options[option]
        return None if present is None else changing(**{option: present - by})

    def without_regressors(self, names: Sequence[str], **options: Any) -> Remedy | None:
        """These options, and the mean without these columns of ``exog``."""
        index, formulas = self.filtered.index, self.filtered.formulas
        if not names:
            return Remedy(options)
        if formulas:
            formula = editing.without_regressors(formulas, names)
            return None if formula is None else Remedy({"formula": formula, **options})
        return Remedy({"exog": None, **options}) if set(names) == set(index.exog_names) else None

    def time_effects(self) -> tuple[str, Remedy | None]:
        """A free mean for each period and cluster, with the words for what that replaces."""
        index, regressors = self.filtered.index, self.structure.regressors
        absorbed = [
            name
            for name, is_common in zip(index.exog_names, index.common_exog, strict=True)
            if is_common and not (self.filtered.formulas and name == "Intercept")
        ]
        options: dict[str, Any] = {"time_effects": "cluster"}
        if "t" in regressors.trend:
            options["trend"] = None
        replaced = absorbed + ["the trend"] * ("t" in regressors.trend)
        words = f", in place of {few(replaced)}" if replaced else ""
        return f"a free mean for each period{words}", self.without_regressors(absorbed, **options)

    # From a fault to its note

    def resolve(self, fault: Fault) -> Finding:
        for purpose, proposed in fault.remedies:
            if proposed and (remedy := self._usable(proposed)):
                return Finding(
                    fault.name, f"{fault.text} {purpose}, use {remedy.expression}", remedy
                )
        return Finding(fault.name, f"{fault.text} {fault.advice}".strip(), None)

    def _usable(self, remedy: Remedy) -> Remedy | None:
        """Add the options of the fit to it. It is None if it is idle, a step back, or refused."""
        choices, estimate = self.choices, self.estimate
        if remedy.cov_type:
            return remedy if remedy.cov_type != estimate.cov_type else None
        options = {
            name: value
            for name, value in remedy.options.items()
            if name not in choices.options or _comparable(value) != choices.options[name]
        }
        if remedy.options and not options or remedy.screens and choices.is_screened:
            return None
        if any((name, _comparable(value)) in choices.history for name, value in options.items()):
            return None
        layout = self.structure.layout
        constraints = {
            layout.names[at]: float(x) for at, x in self.filtered.likelihood.fixed.items()
        }
        names = layout.names
        if options or not self.filtered.in_sample:
            names = choices.try_options(options) or []
        if not names or set(constraints) - set(names):
            return None
        fit = self._fit_keywords(remedy) | dict(remedy.fit)
        keeps = fit.get("cov_type") == estimate.cov_type and self._has_own_cov_kwds
        return replace(
            remedy, options=options, fit=fit, constraints=constraints, keeps_cov_kwds=keeps
        )

    def _fit_keywords(self, remedy: Remedy) -> dict[str, Any]:
        """Those of the present fit that are not the defaults, and that suit the remedy."""
        report, keywords = self.estimate.report, {}
        if report and report.options.method != "umatani":  # which fits only the paper's model
            keywords = asdict(report.options)
        if remedy.resumes:
            keywords |= {"n_starts": None, "maxiter": None}
        keywords |= {"cov_type": self.estimate.cov_type, "rng": self.estimate.call.seed}
        defaults = {"method": "em", "cov_type": "oim", "rng": 0}
        return {k: v for k, v in keywords.items() if v is not None and v != defaults.get(k)}

    @property
    def _has_own_cov_kwds(self) -> bool:
        kind, maxlags, groups = self.estimate.cov_options
        if kind == "twoway":
            return maxlags != default_lags(self.filtered.likelihood.summary)
        return groups is not None


def _comparable(value: Any) -> Any:
    return tuple(value) if isinstance(value, list) else value
