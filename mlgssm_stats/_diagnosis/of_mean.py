"""Diagnose biased or collinear coefficients, and seasons or curves that the mean omits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._checks.checks import Symptoms
from .._checks.curves import Curve
from .._common.wording import few
from .._model.layout import SHARED
from .._panel import editing
from .case import Case, Fault, Proposal
from .remedy import Remedy

_INFLATED = 100  # the variance inflation from which a coefficient is reported
_ALSO_INFLATED = 3  # the inflation from which the other coefficients of its equation are named too
_SEVERELY_INFLATED = 1e4  # the inflation from which ``fit`` warns
_MANY_LEVELS = 0.04  # series dummies per observation, from which their bias is reported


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
    # A state gives the same model only if no other regressor's effect is meant to persist.
    others = set(index.exog_names) - {*names, *index.ones}
    order = max(lag.periods for lag in symptoms.lags) * case.structure.k_endog
    k_states = max(order, case.structure.k_states)
    remedy = None if others else case.without_regressors(names, k_states=k_states)
    yield Fault(
        "lagged_outcome",
        f"The regressor {few(names)} is a lag of the outcome. {why}, however many series there "
        "are.",
        [("To put the dynamics in the state, which has no such bias", remedy)],
        "Drop it and put the dynamics in the state, which has no such bias. Enter the regressors "
        "whose effects persist as state regressors.",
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
    structure, first_state = case.structure, case.choices.options["initialization"]
    if symptoms.presample is None:
        return
    away, differs = symptoms.presample
    names = np.array(structure.state_regressors.names)
    if first_state == "stationary" and away.any():
        yield Fault(
            "state_origin",
            f"A stationary initial state has a mean of zero, as if {few(list(names[away]))} had "
            "been zero before the sample. The data contradict that, so the slopes and roots are "
            "biased, and they depend on the regressor's origin.",
            [("To estimate the initial state", Remedy({"initialization": "estimated"}))],
            "Centre the regressor on its value before the sample.",
            warns=True,
        )
    elif first_state == "estimated" and structure.series_effects.label and differs.any():
        yield Fault(
            "first_state_bias",
            f"The series differ in what {few(list(names[differs]))} was before the sample, but the "
            "initial state has one mean for all of them. So the slopes and roots are biased, "
            "especially in a short panel.",
            advice="Subtract each series' first value of the regressor, so that its origin is 0.",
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
    for j, patterns in enumerate(case.checks.patterns):
        if season := patterns.season:
            yield Fault(
                "seasons",
                f"The series are seasonal{case.in_variable(j)}: an error has a correlation of "
                f"{season.correlation:.2f} with the one {season.period} periods before. The model "
                "omits this seasonality, so its forecasts lack it and the clusters may reflect it.",
                advice="Seasonally adjust each series first, or add seasonal dummies if the "
                "series of a cluster share their pattern.",
            )


def curved_mean(case: Case, variable: int, curve: Curve) -> Fault:
    formulas = case.filtered.formulas
    remedies: list[Proposal] = []
    if curve.regressor is None:
        if curve.powers == (1,):
            remedies.append(("For a linear trend", Remedy({"trend": "t" if formulas else "ct"})))
        words, remedy = case.time_effects()
        remedies.append((f"For {words}", remedy))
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
