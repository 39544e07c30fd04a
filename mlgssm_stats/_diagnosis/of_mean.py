"""Diagnose biased or collinear coefficients, and seasons or curves that the mean omits."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks.checks import Symptoms
from .._checks.curves import Curve
from .._checks.patterns import Season
from .._common.wording import few
from .._model.layout import SHARED
from .._panel import Clock, editing, seasonal_drift, usual_period
from .case import Case, Fault, Proposal
from .remedy import Remedy

_INFLATED = 100  # the variance inflation from which a coefficient is reported
_ALSO_INFLATED = 3  # the inflation from which the other coefficients of its equation are named too
_SEVERELY_INFLATED = 1e4  # the inflation from which ``fit`` warns
_MANY_LEVELS = 0.04  # series dummies per observation, from which their bias is reported
_SHORT = 50  # periods in the average series; in longer ones the first state hardly matters
_MOST_DUMMIES = 24  # seasons; a longer cycle gets Fourier terms
_HARMONICS = 6
_HARMONICS_FOR_DUMMIES = 26  # as flexible as a dummy for each week
_YEAR = {52: 52.18, 365: 365.25}  # its length in weeks and in days
_MOST_DRIFT = 0.4  # periods, on average; summer time gives more than this
_PROJECT = "To let the initial state depend on each series' regressors"
_OWN_SEASONS = "To give each series a seasonal pattern"


def lagged_outcome(case: Case, symptoms: Symptoms) -> Iterator[Fault]:
    effects, index = case.structure.series_effects, case.filtered.index
    if not symptoms.lags or (effects.level is None and not symptoms.series_dummies):
        return
    names = [index.exog_names[lag.column] for lag in symptoms.lags]
    why = (
        "With a fixed level for each series its coefficient is biased downward (Nickell's bias)"
        if effects.is_fixed or symptoms.series_dummies
        else "Its first value is correlated with the random level, so its coefficient is biased"
    )
    options: dict[str, Any] = {"lags": max(lag.periods for lag in symptoms.lags)}
    dummies = [index.exog_names[column] for column in symptoms.series_dummies]
    if dummies:
        options["series_effects"] = "fixed"
    yield Fault(
        "lagged_outcome",
        f"The regressor {few(names)} is a lag of the outcome. {why}, however many series there "
        "are.",
        [
            (
                "For the same equation without that bias",
                case.without_regressors(names + dummies, **options),
            )
        ],
        f"Drop it, and build the model with lags={options['lags']}, which has no such bias.",
        warns=True,
    )


def series_dummies(case: Case, symptoms: Symptoms) -> Iterator[Fault]:
    """Yield a fault if dummies for the series bias the variances downward noticeably."""
    if not symptoms.series_dummies:
        return
    index, summary = case.filtered.index, case.filtered.likelihood.summary
    share = summary.n_series / summary.nobs
    if share > _MANY_LEVELS:
        names = [index.exog_names[column] for column in symptoms.series_dummies]
        remedy = case.without_regressors(names, series_effects="fixed")
        yield Fault(
            "series_dummies",
            f"The regressors {few(names)} give each series a level. Maximum likelihood does not "
            f"correct for the degrees of freedom that they use, so the variances are about "
            f"{share:.0%} too small, and the standard errors are too small as well.",
            [("For levels without that bias", remedy)],
            "Use fixed series effects in their place.",
            allowed_for_by=["cluster"],
        )


def state_origin(case: Case, symptoms: Symptoms) -> Iterator[Fault]:
    """Yield a fault if the initial state ignores state regressors' values before the sample."""
    structure, options = case.structure, case.choices.options
    first_state, names = options["initialization"], np.array(structure.state_regressors.names)
    if symptoms.presample is None or first_state == "projected":
        return
    away, differs = symptoms.presample
    remedies = [(_PROJECT, Remedy({"initialization": "projected"}))]
    if first_state == "stationary" and options["lags"]:
        summary, varying = case.filtered.likelihood.summary, structure.state_regressors.varying
        if varying and summary.n_series > 1 and summary.nobs < _SHORT * summary.n_series:
            text = (
                f"A stationary initial state assumes that {few(list(varying))} had been constant "
                "before the sample. In a short panel that biases the slopes and roots."
            )
            yield Fault("first_state_bias", text, remedies)
    elif first_state == "stationary" and away.any():
        yield Fault(
            "state_origin",
            f"A stationary initial state has a mean of zero, as if {few(list(names[away]))} had "
            "been zero before the sample. The data contradict that, so the slopes and roots are "
            "biased, and they depend on the regressor's origin.",
            [*remedies, ("To estimate the initial state", Remedy({"initialization": "estimated"}))],
            "Centre the regressor on its value before the sample.",
            warns=True,
        )
    elif first_state == "estimated" and structure.series_effects.label and differs.any():
        yield Fault(
            "first_state_bias",
            f"The series differ in what {few(list(names[differs]))} was before the sample, but the "
            "initial state has one mean for all of them. So the slopes and roots are biased, "
            "especially in a short panel.",
            remedies,
            "Subtract each series' first value of the regressor, so that its origin is 0.",
            warns=True,
        )


def trade_off(case: Case, symptoms: Symptoms) -> Iterator[Fault]:
    """Yield a fault if coefficients are nearly collinear with an estimated initial state."""
    inflation, shift = symptoms.trade_off
    if not inflation.size:
        return
    layout = case.structure.layout
    occupied = ~case.estimate.degeneracy.empty
    positions, inflation, shift = (
        part[occupied] for part in (layout.index["obs_coef"], inflation, shift)
    )
    # One cluster without collinearity is enough to determine a shared coefficient.
    inflation = np.where(layout.owner[positions] == SHARED, inflation.min(axis=0), inflation)
    is_collinear = inflation > _INFLATED
    is_collinear |= is_collinear.any(axis=2, keepdims=True) & (inflation > _ALSO_INFLATED)
    is_collinear &= case.filtered.likelihood.free(in_basis=False)[positions]
    is_collinear &= ~np.isin(positions, list(case.structure.time_effects.structural(layout)))
    if not is_collinear.any():
        return
    names = [layout.names[at] for at in np.unique(positions[is_collinear])]
    effects = {}
    if case.filtered.n_series > 1:
        effects["series_effects"] = case.choices.options["series_effects"] or "random"
    is_biased = symptoms.presample is not None and symptoms.presample.is_away_from_zero.any()
    remedy = None if is_biased else Remedy(effects | {"initialization": "stationary"})
    yield Fault(
        "trade_off",
        f"Do not quote {few(names)}: the estimated initial state decays so slowly that it acts as "
        "the series' level, and is nearly collinear with the regressors.",
        [("For coefficients that can be interpreted", remedy)],
        "Quote results.mean_paths() instead, which the collinearity does not affect.",
        warns=bool((is_collinear & ((np.abs(shift) > 1) | (inflation > _SEVERELY_INFLATED))).any()),
    )


def seasons(case: Case) -> Iterator[Fault]:
    """Yield the faults of seasonal terms that drift, or else of errors that are seasonal."""
    if drifting := list(_drifting_seasons(case)):
        yield from drifting
        return
    for j, patterns in enumerate(case.checks.patterns):
        if season := patterns.season:
            yield Fault(
                "seasons",
                f"The series are seasonal{case.in_variable(j)}: an error has a correlation of "
                f"{season.correlation:.2f} with the one {season.period} periods before. The model "
                "omits this seasonality, so its forecasts lack it and the clusters may reflect it.",
                _seasonal_remedies(case, season),
                "The seasonal terms do not capture it. Use more harmonics or, for a pattern that "
                "changes over time, a component with a seasonal_order.",
            )


def _drifting_seasons(case: Case) -> Iterator[Fault]:
    """Yield a fault if seasonal dummies, which count periods, lose step with the dates."""
    cycles = case.structure.seasons.cycles
    if not cycles or cycles[0].harmonics:
        return
    period = int(cycles[0].period)
    if (drift := seasonal_drift(case.filtered.index.grid, period)) < _MOST_DRIFT:
        return
    remedy = None
    if period in _YEAR:
        remedy = Remedy({"seasonal": {_YEAR[period]: _HARMONICS_FOR_DUMMIES}})
    yield Fault(
        "drifting_seasons",
        f"The seasonal dummies repeat every {period} periods, but the dates do not, so the two are "
        f"{drift:.1f} periods apart on average. That blurs the pattern and shifts the forecasts.",
        [("To follow the length of the year", remedy)],
        "If the clocks change, use local time without a zone, and drop the repeated hour.",
    )


def _seasonal_remedies(case: Case, season: Season) -> list[Proposal]:
    """Return remedies that add seasonal terms, for the clusters or for each series too."""
    structure, present = case.structure, case.choices.options["seasonal"]
    periods = np.array([cycle.period for cycle in structure.seasons.cycles])
    # Each series' own pattern also correlates its errors at multiples of the period.
    is_repeat = season.differs_by_series and (season.period % periods == 0).any()
    if is_repeat or (abs(periods - season.period) < 1).any():
        return [(_OWN_SEASONS, Remedy({"series_seasonal": True}))]
    seasonal: Any = season.period
    if present or season.period > _MOST_DUMMIES:
        is_weekly = season.period == usual_period(case.filtered.index.grid) == 52
        cycles = {s: h or int(s) // 2 for s, h, *_ in structure.seasons.cycles}
        harmonics = min(season.period // 2, _HARMONICS)
        seasonal = cycles | {_YEAR[52] if is_weekly else season.period: harmonics}
    remedies: list[Proposal] = [
        ("To give each cluster a seasonal pattern", case.with_constant(seasonal=seasonal)),
        (_OWN_SEASONS, case.with_constant(seasonal=seasonal, series_seasonal=True)),
    ]
    return remedies[::-1] if season.differs_by_series else remedies


def curved_mean(case: Case, variable: int, curve: Curve) -> Fault:
    formulas = case.filtered.formulas
    remedies: list[Proposal] = []
    if curve.regressor is None:
        if curve.powers == (1,):
            remedies.append(("For a linear trend", Remedy({"trend": "t" if formulas else "ct"})))
        words, remedy = case.time_effects()
        remedies.append((f"For {words}", remedy))
        clock = case.filtered.index.calendar
        if formulas and isinstance(clock, Clock) and not clock.unit and isinstance(clock.name, str):
            with_curve = editing.with_powers_of_time(formulas, clock.name, curve.powers)
            remedies.append(("To add that curve", Remedy({"formula": with_curve})))
    elif formulas and (formula := editing.with_powers(formulas, curve.regressor, curve.powers)):
        remedies.append(("To add that curve", Remedy({"formula": formula})))
    along = curve.regressor or "time"
    return Fault(
        "curved_mean",
        f"The mean has the wrong shape{case.in_variable(variable)}: the errors follow a "
        f"{'line' if curve.powers == (1,) else 'curve'} in {along}, which explains "
        f"{curve.share:.0%} of their variance. Until the mean is corrected, dependence among "
        "the errors cannot be checked, so do not trust the standard errors.",
        remedies,
        f"Add powers or a spline of {along} to the regressors.",
    )
