"""The combinations of options that are refused whatever the data, in one table.

The errors are raised from this table, and docs/combinations.md prints it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._common.wording import joined
from .._panel import KINDS


class Condition(NamedTuple):
    """A test of one option's value, which is None if the option was left out."""

    option: str
    text: str  # for the manual
    holds: Callable[[Any], bool]


class Rule(NamedTuple):
    """A refused combination of options. It is broken if all its conditions hold."""

    conditions: list[Condition]
    reason: str
    remedy: str
    error: type[Exception] = ValueError


def broken_rules(**options: Any) -> list[Rule]:
    """Return the rules that a set of options breaks, without reading data or fitting.

    The options are arguments of ``MLGSSM``, of its methods and of ``results.apply``, by name. For
    regressors, labels, weights and starts, True will do. Pass ``dask=True`` for a Dask DataFrame,
    and ``select_order=True`` for that method. Defaults that depend on the data are not filled in.
    """
    for kind in KINDS:
        options.setdefault(kind.argument, options.get(kind.formula_argument))
    return [
        rule
        for rule in RULES
        if all(holds(options.get(option)) for option, _, holds in rule.conditions)
    ]


def check_combination(**options: Any) -> None:
    """Raise the error of the first rule that a set of options breaks."""
    for rule in broken_rules(**options):
        raise rule.error(f"{rule.reason} {rule.remedy}")


def _is_given(value: Any) -> bool:
    return bool(value) if isinstance(value, (bool, tuple, list, dict)) else value is not None


def _given(option: str) -> Condition:
    return Condition(option, f"`{option}`", _is_given)


def _absent(option: str) -> Condition:
    return Condition(option, f"no `{option}`", lambda value: not _is_given(value))


def _is(option: str, *values: Any) -> Condition:
    text = " or ".join(f"`{option}={value!r}`".replace("'", '"') for value in values)
    return Condition(option, text, lambda value: np.isscalar(value) and value in values)


def _cov_keyword(keyword: str, cov_type: str) -> Rule:
    """Return the rule that a key of ``cov_kwds`` belongs to only one ``cov_type``."""
    return Rule(
        [
            Condition(
                "cov_kwds", f"`{keyword}` in `cov_kwds`", lambda kwds: keyword in (kwds or ())
            ),
            Condition("cov_type", f'a `cov_type` other than "{cov_type}"', lambda c: c != cov_type),
        ],
        f"This cov_type does not take {keyword} in cov_kwds.",
        f'Use cov_type="{cov_type}", or leave {keyword} out.',
    )


_DASK = Condition("dask", "a Dask DataFrame", _is_given)
_SEVERAL_STARTS = Condition("n_starts", "`n_starts` above 1", lambda n: n is not None and n > 1)
_FIXED_WEIGHT = Condition(
    "constraints",
    "a weight in `constraints`",
    lambda fixed: fixed is not None and any(name.startswith("weight[") for name in dict(fixed)),
)
_SHORT_GRID = Condition(
    "k_clusters",
    "fewer than three values of `k_clusters`",
    lambda grid: grid is not None and len(np.unique(grid)) < 3,
)
_FREE_MEANS = _is("time_effects", "common", "cluster")
_UMATANI, _CLASSIFICATION = _is("method", "umatani"), _is("method", "classification")
_PAPER = 'method="umatani" fits the paper\'s model, which has'
_NOT_IN_PAPER = (
    "exog_re", "series_effects", "series_scale", "exog_scale", "component", "time_effects",
    "exog_membership", "shared", "known_labels", "series_weights", "constraints", "seasonal",
    "lags", "continuous_time", "family",
)  # fmt: skip
_NO_WEIGHTS = (
    'method="classification" has no weights: each series takes the cluster that fits best.'
)
_USE_EM = 'Use method="em".'

_NEED_A_GRID = (
    (
        _given("time_effects"),
        "cannot be combined with time_effects, which need periods that the series have in common.",
        "Put a curve in time among the regressors, such as bs(time, df=6) in a formula.",
    ),
    (
        Condition(
            "seasonal", "seasonal dummies", lambda s: _is_given(s) and not isinstance(s, dict)
        ),
        "cannot be combined with seasonal dummies, which need an even grid of periods.",
        "Pass Fourier terms in units of time, as in seasonal={365.25: 2} for days.",
    ),
    (
        _given("lags"),
        "cannot be combined with lags, which count the periods of an even grid.",
        "Use k_states=1, which is the continuous form of one lag.",
    ),
    (
        _given("component"),
        "cannot be combined with component, since statsmodels' models need an even grid.",
        'Use k_states, or process="brownian" for a local level.',
    ),
    (
        _given("exog_state"),
        "cannot be combined with exog_state, which would move the states between the visits too, "
        "where its values are not known.",
        "Pass those regressors as exog, or in the main formula.",
    ),
    (
        _is("initialization", "projected"),
        'cannot be combined with initialization="projected", which is for state regressors.',
        'Leave initialization out, or use "estimated".',
    ),
    (
        _is("cov_type", "twoway"),
        'cannot be combined with cov_type="twoway", which needs periods that the series have in '
        "common.",
        'Use cov_type="cluster", with groups of series that may share shocks.',
    ),
)

_COUNTS = ("poisson", "negative_binomial", "zero_inflated_poisson")
_TAKEN_BY = {
    "offset": (*_COUNTS, "binomial"),
    "exposure": _COUNTS,
    "trials": ("binomial",),
    "limits": ("censored",),
    "exog_infl": ("zero_inflated_poisson",),
}
_FAMILY = Condition("family", "a `family`", lambda family: family not in (None, "gaussian"))
_NOT_WITH_A_FAMILY = (
    (
        _given("series_scale"),
        "series_scale, which multiplies the variance of normal errors.",
        'For counts that vary more than Poisson ones, use family="negative_binomial".',
    ),
    (
        _given("exog_scale"),
        "exog_scale, which multiplies the variance of normal errors.",
        "Leave it out.",
    ),
    (
        _given("lags"),
        "lags, which regress a normal outcome on its own past.",
        "Use k_states, for an autoregression in the linear predictor.",
    ),
    (
        _given("component"),
        "component, which is a model of normal outcomes.",
        "Use k_states, for an autoregression in the linear predictor.",
    ),
    (
        _is("initialization", "diffuse"),
        'initialization="diffuse", under which a series of zeros has no likelihood.',
        'Leave initialization out, or use "estimated".',
    ),
    (
        _is("obs_cov_type", "unstructured"),
        'obs_cov_type="unstructured", since its cells are independent given the linear predictors.',
        "Leave obs_cov_type out. States and random effects correlate the variables.",
    ),
)
_NO_FIXED_EFFECTS = (
    'With a family, series_effects="fixed" is exact only for the levels of a Poisson model with '
    "k_states=0."
)
_USE_RANDOM = 'Use series_effects="random".'


def _other_family(*names: str) -> Condition:
    text = "a `family` other than " + joined([f'"{name}"' for name in names], "or")
    return Condition("family", text, lambda family: family not in names)


RULES = (
    # The model
    Rule(
        [_is("k_states", 0), _given("initialization")],
        "initialization is that of the first state, and k_states=0 has none.",
        "Leave initialization out.",
    ),
    Rule(
        [_is("k_states", 0), _given("exog_state")],
        "exog_state moves the states, and k_states=0 has none.",
        "Use exog.",
    ),
    Rule(
        [_is("series_effects", "fixed"), _is("initialization", "diffuse")],
        'series_effects="fixed" cannot be combined with initialization="diffuse": near a root of 1 '
        "both give a series its level, and the likelihood has no maximum.",
        'Use initialization="stationary".',
    ),
    Rule(
        [_FREE_MEANS, _is("trend", "t", "ct")],
        "A linear trend cannot be told apart from time_effects, which already give every period a "
        "free mean.",
        'Drop trend or time_effects, or use time_effects="additive" for trends that differ by '
        "cluster.",
    ),
    Rule(
        [_FREE_MEANS, _given("seasonal"), _absent("series_seasonal")],
        "Seasonal terms cannot be told apart from time_effects, which already give every period a "
        "free mean.",
        'Drop seasonal and forecast with get_forecast(time_effects="seasonal"), or use '
        'time_effects="additive" for seasons that differ by cluster.',
    ),
    Rule(
        [_given("series_seasonal"), _absent("seasonal")],
        "series_seasonal gives each series the terms of seasonal, and there are none.",
        "Pass seasonal too, as in seasonal=True or seasonal=12.",
    ),
    *(
        Rule(
            [_given("lags"), _given(name)],
            f"lags cannot be combined with {name}, since each of them sets the dynamics.",
            "Leave out one of the two.",
        )
        for name in ("k_states", "component")
    ),
    Rule(
        [_given("lags"), _given("exog_state")],
        "With lags the effects of exog already persist, so exog_state would mean the same.",
        "Pass those regressors as exog, or in the main formula.",
    ),
    *(
        Rule(
            [_given("component"), _given(name)],
            f"{name} cannot be combined with component, which sets the states, the noise and the "
            "initialization itself.",
            f"Pass {name}=None.",
        )
        for name in ("k_states", "initialization", "obs_cov_type")
    ),
    Rule(
        [_given("component"), _given("exog_state")],
        "exog_state cannot be combined with component, which sets the state equation itself.",
        "Pass the regressors as exog, for a regression with the component as its errors.",
    ),
    Rule(
        [_given("process"), _absent("continuous_time")],
        "process names the motion of the states in continuous time.",
        "Pass continuous_time=True too, or leave process out.",
    ),
    *(
        Rule([_given("continuous_time"), condition], f"continuous_time {reason}", remedy)
        for condition, reason, remedy in _NEED_A_GRID
    ),
    Rule(
        [_is("process", "brownian"), _given("initialization")],
        'With process="brownian" the state is zero at the earliest time, so it takes no '
        "initialization.",
        "Leave initialization out. For series that start at different levels, use "
        'series_effects="random".',
    ),
    *(
        Rule(
            [_given(option), _other_family(*names)],
            f"{option} belongs to family=" + joined([f'"{name}"' for name in names], "or") + ".",
            f"Pass such a family, or {option}=None.",
        )
        for option, names in _TAKEN_BY.items()
    ),
    Rule(
        [_is("family", "censored"), _absent("limits")],
        'family="censored" needs the values at which the outcome is cut off.',
        "Pass limits=(lower, upper), with None for an end that has no limit.",
    ),
    Rule(
        [_is("integration", "exact", "laplace"), _absent("family")],
        "integration is for a family, since a Gaussian likelihood needs no numerical integral.",
        "Pass a family, or leave integration out.",
    ),
    *(
        Rule([_FAMILY, condition], f"A family cannot be combined with {reason}", remedy)
        for condition, reason, remedy in _NOT_WITH_A_FAMILY
    ),
    Rule(
        [_FAMILY, _other_family("censored"), _is("obs_cov_type", "diagonal")],
        "This family has no obs_cov.",
        "Leave obs_cov_type out.",
    ),
    *(
        Rule([_FAMILY, _is("series_effects", "fixed"), condition], _NO_FIXED_EFFECTS, _USE_RANDOM)
        for condition in (
            _other_family("poisson"),
            Condition("k_states", "a `k_states` other than 0", lambda k_states: k_states != 0),
            _given("exog_re"),
            _given("series_seasonal"),
        )
    ),
    Rule(
        [_DASK, _given("formula")],
        "from_formula does not take a Dask DataFrame.",
        "Compute the columns with Dask's assign, and pass their names: "
        "MLGSSM(frame, groups=..., time=..., exog=[...], trend='c').",
        TypeError,
    ),
    # The fit
    Rule(
        [_given("start_params"), _given("start_labels")],
        "A run has only one start.",
        "Pass start_params or start_labels, not both.",
    ),
    *(
        Rule(
            [_given(start), _SEVERAL_STARTS],
            f"{start} means one run from there, so n_starts cannot be used too.",
            "Leave out one of the two.",
        )
        for start in ("start_params", "start_labels")
    ),
    *(Rule([_UMATANI, _given(name)], f"{_PAPER} no {name}.", _USE_EM) for name in _NOT_IN_PAPER),
    Rule([_UMATANI, _is("k_states", 0)], f"{_PAPER} states, but k_states=0.", _USE_EM),
    Rule(
        [_UMATANI, _is("initialization", "stationary", "diffuse", "projected")],
        f"{_PAPER} an estimated first state.",
        'Pass initialization="estimated", or use method="em".',
    ),
    Rule(
        [_UMATANI, _DASK, _absent("start_params"), _absent("start_labels")],
        'method="umatani" starts from a fit of every series, which needs them all in this process.',
        'On a Dask DataFrame use method="em", or give fit its start_params.',
    ),
    Rule(
        [_CLASSIFICATION, _given("exog_membership")],
        f"{_NO_WEIGHTS} So exog_membership has nothing to explain.",
        _USE_EM,
    ),
    Rule(
        [_CLASSIFICATION, _FIXED_WEIGHT], f"{_NO_WEIGHTS} So no weight can be constrained.", _USE_EM
    ),
    _cov_keyword("groups", "cluster"),
    _cov_keyword("maxlags", "twoway"),
    # Repeated fits
    Rule(
        [_given("select_order"), _given("start_labels")],
        "select_order does not take start_labels, which suit only one k_clusters.",
        "Leave them out, or pass them to fit.",
        TypeError,
    ),
    Rule(
        [_is("criterion", "elbow"), _SHORT_GRID],
        'criterion="elbow" needs at least three values of k_clusters.',
        "Widen the grid, or use another criterion.",
    ),
    Rule(
        [_given("fit_kwargs"), _absent("refit")],
        "fit_kwargs has no effect without refit=True.",
        "Pass refit=True, or leave fit_kwargs out.",
    ),
)
