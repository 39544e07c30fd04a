"""Between ``MLGSSM.fit`` and the engine: its arguments going in, its warnings coming out."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import asdict
from difflib import get_close_matches
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    EstimationWarning,
    PerfectSeparationWarning,
)

from .._estimation.fit import Fit, Options
from .._estimation.problem import Problem
from .._inference.identification import identify
from .._inference.membership import separated
from .._prediction.fitted import Fitted
from .._report.notes import health_notes, separation_note
from .arguments import choice, count, number


def spread(given: Mapping[str, Any], caller: str) -> tuple[Any, ...]:
    """Keyword arguments meant for ``fit``, as (options, cov_type, rng, n_jobs, disp)."""
    defaults = asdict(Options()) | {"cov_type": "oim", "rng": 0, "n_jobs": None, "disp": None}
    if unknown := sorted(set(given) - set(defaults)):
        raise TypeError(f"{caller} does not take {unknown}. It passes {list(defaults)} on to fit.")
    values = list((defaults | dict(given)).values())
    return tuple(values[:4]), *values[4:]


def read_options(
    problem: Problem, has_start: bool, method: Any, n_starts: Any, maxiter: Any, tolerance: Any
) -> Options:
    choice(method, "method", ("em", "umatani"))
    if n_starts is not None:
        n_starts = count(n_starts, "n_starts", most=10_000)
        if has_start and n_starts > 1:
            raise ValueError(
                "start_params means one run from there, so n_starts cannot be used too."
            )
    if maxiter is not None:
        maxiter = count(maxiter, "maxiter", least=0, most=10**7)
    if tolerance is not None and (tolerance := number(tolerance, "tolerance")) < 0:
        raise ValueError(f"tolerance cannot be negative, but is {tolerance}.")
    spec = problem.spec
    beyond_paper = {
        "component": spec.component,
        f'initialization="{spec.initialization}" (pass "estimated")': spec.initialization
        != "estimated",
        "time_effects": spec.time_effects,
        "exog_membership": spec.membership_names,
        "shared": spec.shared,
        "constraints": problem.fixed,
    }
    if method == "umatani" and any(beyond_paper.values()):
        feature = next(name for name, used in beyond_paper.items() if used)
        raise ValueError(f'method="umatani" fits the paper\'s model, which has no {feature}.')
    return Options(method, n_starts, maxiter, tolerance)


def read_constraints(problem: Problem, constraints: Any) -> dict[int, float]:
    if hasattr(constraints, "to_dict"):
        constraints = constraints.to_dict()
    if not isinstance(constraints, Mapping):
        raise TypeError('constraints must be a dict such as {"beta.price[0]": 0.0}.')
    names = problem.spec.layout.names
    fixed = {}
    for name, value in constraints.items():
        if name not in names:
            close = get_close_matches(str(name), names) or names[:3]
            raise ValueError(
                f"constraints: there is no parameter {name!r}. Did you mean one of {close}?"
            )
        fixed[names.index(name)] = number(value, f"constraints[{name!r}]")
    structural = problem.held(in_basis=True)
    unidentified = identify(problem, in_basis=True).unidentified
    for at in fixed:
        if at in structural:
            raise ValueError(
                f"constraints: {names[at]} is structural; the reported basis holds it at "
                f"{structural[at]:g}."
            )
        if unidentified[at]:
            raise ValueError(
                f"constraints: {names[at]} is not identified, so a value for it would restrict "
                "the model in a way that has no meaning."
            )
    return fixed


def warn_about(fitted: Fitted, fit: Fit) -> None:
    health = fitted.health
    trouble = health_notes(health._replace(tied=np.zeros_like(health.tied)), fitted)
    for note in trouble:
        warnings.warn(note, EstimationWarning, stacklevel=4)
    if (at := separated(fitted.problem, fitted.params)).any():
        warnings.warn(separation_note(fitted.spec, at), PerfectSeparationWarning, stacklevel=4)
    if not fit.converged:
        advice = (
            'Plain EM is slow; fit(start_params=results.params) goes on from here by method="em".'
            if fit.options.method == "umatani"
            else "Raise maxiter, or continue with fit(start_params=results.params). If the "
            "likelihood only creeps on, the model has too many clusters or states."
        )
        warnings.warn(
            f"The fit did not converge: {fit.message}. {advice}", ConvergenceWarning, stacklevel=4
        )
