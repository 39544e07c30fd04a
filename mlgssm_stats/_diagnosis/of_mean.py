"""Faults of the model's mean: coefficients that are biased, and patterns that it leaves out."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._checks.checks import Symptoms
from .._checks.curves import Curve
from .._common.wording import few
from .._model.layout import SHARED
from .._panel import editing
from .case import Case, Fault
from .remedy import Remedy, changing

_INFLATED = 100  # a coefficient's variance, so that its error is ten times as large
_DRAWN_IN = 3  # the same, for another coefficient of that equation
_MANY_LEVELS = 0.04  # for each observation
_HOPELESS = 1e4  # the same, for a warning


def lagged_outcome(case: Case, symptoms: Symptoms) -> Iterator[Fault]:
    effects, index = case.structure.series_effects, case.filtered.index
    if not symptoms.lags or (effects.level is None and not symptoms.series_dummies):
        return
    names = [index.exog_names[lag.column] for lag in symptoms.lags]
    why = (
        "Beside fixed levels its coefficient is biased downward (Nickell's bias)"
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
        "Drop it and put the dynamics in the state, which has no such bias, with the regressors "
        "whose effects persist as state regressors.",
        warns=True,
    )


def series_dummies(case: Case, symptoms: Symptoms) -> Iterator[Fault]:
    """Maximum likelihood does not allow for the degrees of freedom that the dummies take."""
    if not symptoms.series_dummies or case.estimate.cov_type == "cluster":
        return
    index, summary = case.filtered.index, case.filtered.likelihood.summary
    share = summary.n_series / summary.nobs
    if share > _MANY_LEVELS:
        names = [index.exog_names[column] for column in symptoms.series_dummies]
        remedy = case.without_regressors(names, series_effects="fixed")
        yield Fault(
            "series_dummies",
            f"The regressors {few(names)} give each series a level. Maximum likelihood does not "
            f"allow for estimating so many, so the variances are about {share:.0%} too small, and "
            "the standard errors with them.",
            [("For levels without that bias", remedy)],
            "Use fixed series effects in their place.",
        )


def state_origin(case: Case, symptoms: Symptoms) -> Iterator[Fault]:
    structure, first_state = case.structure, case.choices.options["initialization"]
    if symptoms.presample is None or not structure.state_regressors.names:
        return
    away, differs = symptoms.presample
    names = np.array(structure.state_regressors.names)
    if first_state == "stationary" and away.any():
        yield Fault(
            "state_origin",
            f"A stationary first state has a mean of zero, as if {few(list(names[away]))} had been "
            "zero before the sample. The data say otherwise, so the slopes and roots are biased, "
            "and they depend on the regressor's origin.",
            [("To estimate the first state", changing(initialization="estimated"))],
            "Centre the regressor on its value before the sample.",
            warns=True,
        )
    elif first_state == "estimated" and structure.series_effects.label and differs.any():
        yield Fault(
            "first_state_bias",
            f"The series differ in what {few(list(names[differs]))} was before the sample, but the "
            "first state has one mean for all of them. So the slopes and roots are biased, most of "
            "all in a short panel.",
            advice="Give each series its own origin, by subtracting the regressor's first value.",
            warns=True,
        )


def trade_off(case: Case, symptoms: Symptoms) -> Iterator[Fault]:
    inflation, shift = symptoms.trade_off
    if not inflation.size:
        return
    layout = case.structure.layout
    occupied = ~case.estimate.degeneracy.empty
    positions, inflation, shift = (
        part[occupied] for part in (layout.index["obs_coef"], inflation, shift)
    )
    # Any cluster that is free of the trouble pins a shared coefficient down.
    inflation = np.where(layout.owner[positions] == SHARED, inflation.min(axis=0), inflation)
    is_traded = inflation > _INFLATED
    is_traded |= is_traded.any(axis=2, keepdims=True) & (inflation > _DRAWN_IN)
    is_traded &= case.filtered.likelihood.free(in_basis=False)[positions]
    if not is_traded.any():
        return
    names = [layout.names[at] for at in np.unique(positions[is_traded])]
    effects = {}
    if case.filtered.n_series > 1:
        effects["series_effects"] = case.choices.options["series_effects"] or "random"
    is_biased = symptoms.presample is not None and symptoms.presample.is_away_from_zero.any()
    remedy = None if is_biased else changing(**effects, initialization="stationary")
    yield Fault(
        "trade_off",
        f"Do not quote {few(names)}: a persistent first state, which is free, stands in for the "
        "series' levels, and the coefficients trade off against it.",
        [("For coefficients that can be read alone", remedy)],
        "Quote results.mean_paths() instead, which the trade does not affect.",
        warns=bool((is_traded & ((np.abs(shift) > 1) | (inflation > _HOPELESS))).any()),
    )


def seasons(case: Case) -> Iterator[Fault]:
    for j, patterns in enumerate(case.checks.patterns):
        if season := patterns.season:
            yield Fault(
                "seasons",
                f"The series are seasonal{case.in_variable(j)}: an error has a correlation of "
                f"{season.correlation:.2f} with the one {season.period} periods before. The model "
                "misses that season, so its forecasts lack it and the clusters may reflect it.",
                advice="Adjust each series for the season first, or add seasonal dummies if the "
                "series of a cluster share their pattern.",
            )


def curved_mean(case: Case, variable: int, curve: Curve) -> Fault:
    formulas = case.filtered.formulas
    remedies: list[tuple[str, Remedy | None]] = []
    if curve.regressor is None:
        if curve.powers == (1,):
            remedies.append(("For a linear trend", changing(trend="t" if formulas else "ct")))
        words, remedy = case.time_effects()
        remedies.append((f"For {words}", remedy))
    elif formulas and (formula := editing.with_powers(formulas, curve.regressor, curve.powers)):
        remedies.append(("To add that curve", Remedy({"formula": formula})))
    along = curve.regressor or "time"
    return Fault(
        "curved_mean",
        f"The mean has the wrong shape{case.in_variable(variable)}: the errors follow a "
        f"{'line' if curve.powers == (1,) else 'curve'} in {along}, which explains "
        f"{curve.share:.0%} of their variance. Until that is mended it hides any dependence among "
        "the errors, so do not trust the standard errors.",
        remedies,
        f"Add powers or a spline of {along} to the regressors.",
    )
