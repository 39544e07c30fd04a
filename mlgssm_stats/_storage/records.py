"""Convert models and results to and from the saved format, which docs/saving.md describes.

Every file of a released format must go on loading. A key is never renamed or given another meaning:
if the classes change, the readers here translate.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._api.records import Records
from .._api.settings import Settings
from .._api.setup import ModelSetup
from .._data.arrays import PanelArrays, Weighting
from .._data.store import MemoryStore, PanelStore, RemovedStore
from .._data.summary import PanelSummary
from .._engines.states import FinalStates
from .._fitting.degeneracy import Degeneracy
from .._fitting.fit import FitReport, Options
from .._inference.covariance import STATUS_DTYPE, Covariance, CovOptions, placed
from .._inference.estimate import Estimate, Precision, Provenance
from .._inference.identification import Identification
from .._inference.twoway import PeriodsUsed
from .._likelihood.estep import Memberships
from .._model.structure import Structure
from .._panel import (
    FAMILY_KINDS,
    Formulas,
    PanelIndex,
    decode,
    encode,
    kept_weights,
    labelled_and_weighted,
    listing,
)
from .._prediction.filtered import Filtered, Retained
from .._prediction.outliers import Outliers
from .checks import read_checks, write_checks

Record: TypeAlias = dict[str, Any]

# The keys that format 2 adds to a model's records. A model that needs none is saved as format 1.
_SINCE_FORMAT_2 = {
    "settings": ("series_effects", "series_scale", "own_level"),
    "labels": (
        "re_names",
        "scale_names",
        "common_re",
        "common_scale",
        "known_labels",
        "series_weights",
        "option_columns",
        "missing",
    ),
    "formulas": ("re_formula", "scale_formula", "re", "scale"),
    "data": ("exog_re", "exog_scale"),
    "profile": ("re_factor", "scale_factor", "weighted_counts"),
}
# The keys that format 3 adds. Each is written only if the model uses it.
_SINCE_FORMAT_3 = (  # of settings
    "seasonal", "series_seasonal", "lags", "projected_on", "centre", "continuous_time", "process",
    "timing", "family", "limits", "integration", "constants", "no_infl_constant",
)  # fmt: skip
_SHARED_IN_FORMAT_1 = ("obs_cov", "obs_coef", "state_coef")

# Keys are listed, and not taken from the classes, so that a new field cannot change the format.
_SETTINGS = (
    "k_clusters", "k_states", "trend", "time_effects", "initialization", "obs_cov_type", "shared",
    *_SINCE_FORMAT_2["settings"],
)  # fmt: skip
_DATA = (
    "endog", "exog", "exog_state", "membership", "offsets", "entry", "n_periods",
    *_SINCE_FORMAT_2["data"],
)  # fmt: skip
_SUMMARY = (
    "n_series", "nobs", "cells", "log_squares", "log_counts", "membership_sum", "exog_factor",
    "state_factor", "membership_factor", "low", "high", "first_entry", "last_entry", "longest",
    "n_periods", *_SINCE_FORMAT_2["profile"],
)  # fmt: skip
_REPORT = ("trace", "converged", "message", "starts", "searched", "collapsed")
_OPTIONS = ("method", "n_starts", "maxiter", "tolerance")
_DEGENERACY = ("collapsed", "empty", "tied")
_PROVENANCE = ("cluster_sizes", "n_values", "varying_covariates", "failure")
_STATES = ("mean", "cov", "pattern", "end")
_OUTLIERS = ("series", "period", "variable", "value", "expected", "z")


def format_of(setup: ModelSetup, records: Records | None = None) -> int:
    """Return the number of the oldest format that can hold the model and its results."""
    structure, texts = setup.structure, setup.formulas.to_plain() if setup.formulas else {}
    is_newer = (
        setup.outliers is not None
        or setup.index.missing == "drop"
        or not setup.index.calendar.is_in_format_1
        or setup.index.known_labels is not None
        or setup.index.series_weights is not None
        or (records is not None and records.filtered.likelihood.classifies)
        or any(share.block not in _SHARED_IN_FORMAT_1 for share in structure.shared)
        or texts.get("scale_formula") is not None
    )
    of_errors = records.estimate.cov_options.oldest_format if records else 1
    of_terms = max(term.oldest_format for term in structure.terms)
    if structure.timing or structure.k_with_errors < structure.layout.size:
        return 3
    return max(of_terms, of_errors, 2 if is_newer else 1)


def _pick(source: object, names: Iterable[str]) -> Record:
    return {name: getattr(source, name) for name in names}


def _select(record: Record, names: Iterable[str]) -> Record:
    return {name: record[name] for name in names}


def write_model(setup: ModelSetup) -> Record:
    """Return a model's saved record, with its data if they are in memory, or else their summary."""
    try:
        component = encode(setup.settings.component)
    except ValueError as error:
        raise ValueError(
            f"The component cannot be saved: {error}. Use such a function, or functools.partial of "
            "one with plain arguments, as in partial(SARIMAX, order=(1, 0, 1))."
        ) from error
    store, summary = setup.data, setup.likelihood.summary
    with_data = isinstance(store, MemoryStore)
    record: Record = {
        "settings": _pick(setup.settings, _SETTINGS) | {"component": component},
        "labels": setup.index.to_plain(),
        "formulas": setup.formulas.to_plain() if setup.formulas else None,
        "data": _pick(store.gather(), _DATA) if with_data else None,
        "profile": None if with_data else _pick(summary, _SUMMARY),
    }
    for name, value in _pick(setup.settings, _SINCE_FORMAT_3).items():
        if value is not None and value is not False:
            record["settings"][name] = encode(value)
    for kind in FAMILY_KINDS:
        if not kind.names(setup.index):
            del record["labels"][kind.names_field], record["labels"][kind.common_field]
        elif with_data:
            record["data"][kind.values_field] = kind.values(store.gather())
    if setup.index.infl_names and not with_data:
        record["profile"]["infl_factor"] = summary.infl_factor
    if setup.index.openings is None:
        del record["labels"]["openings"]
    elif not with_data:
        record["profile"]["first_factor"] = summary.first_factor
    if setup.structure.timing and with_data:
        record["data"]["time"] = store.gather().time
    elif setup.structure.timing:
        record["profile"]["time_range"] = summary.time_range
    if format_of(setup) > 1:
        fields = (*_OUTLIERS, "time") if setup.structure.timing else _OUTLIERS
        return record | {"outliers": setup.outliers and _pick(setup.outliers, fields)}
    for key, names in _SINCE_FORMAT_2.items():
        record[key] = record[key] and {k: v for k, v in record[key].items() if k not in names}
    return record


def read_model(record: Record) -> ModelSetup:
    given = record["settings"]
    encoded = given.keys() & {"component", *_SINCE_FORMAT_3}
    settings = Settings(**given | {name: decode(given[name]) for name in encoded})
    index = PanelIndex.from_plain(record["labels"])
    store: PanelStore
    if record["data"]:
        no_columns = np.zeros((len(record["data"]["endog"]), 0))
        absent = dict.fromkeys(_SINCE_FORMAT_2["data"], no_columns)
        store = labelled_and_weighted(MemoryStore(PanelArrays(**absent | record["data"])), index)
    else:
        weighting = Weighting.of(kept_weights(index))
        store = RemovedStore(PanelSummary(**record["profile"], weighting=weighting))
    formulas = Formulas.from_plain(record["formulas"]) if record["formulas"] else None
    setup = ModelSetup.build(settings, index, store, formulas)
    cells = record.get("outliers")
    return replace(setup, outliers=cells and Outliers(**{"time": cells["period"]} | cells))


def write_results(records: Records) -> Record:
    estimate, filtered, checks = records
    retained = records.retained()
    names = filtered.structure.layout.names
    inference = _write_inference(estimate, filtered)
    loglike, log_prior, posterior = retained.memberships
    states = sum((term.saved_states for term in filtered.structure.terms), _STATES)
    fit = None
    if estimate.report and filtered.in_sample:
        fit = _pick(estimate.report, _REPORT) | {"maximum": inference["maximum"]}
        fit["options"] = _pick(estimate.report.options, _OPTIONS)
        if estimate.report.swapped:
            fit["swapped"] = True
    return {
        "names": names,
        "params": filtered.params,
        "fixed": [[names[at], value] for at, value in filtered.likelihood.fixed.items()],
        "llf": filtered.llf,
        "fit": fit,
        "health": _pick(estimate.degeneracy, _DEGENERACY),
        "memberships": {
            "loglike": loglike,
            "log_prior": log_prior if filtered.index.membership_names else log_prior[:1],
            "posterior": posterior,
        },
        "inference": inference,
        "weight_errors": retained.weight_errors,
        "final_states": _pick(retained.final_states, states)
        | {"known_effects": filtered.known_effects},
        "regressor_means": retained.regressor_means,
        "cross_dependence": checks.cross_dependence,
        "checks": write_checks(checks.kept()),
    } | ({"classifies": True} if filtered.likelihood.classifies else {})


def _write_inference(estimate: Estimate, filtered: Filtered) -> Record:
    """Return the saved record of the estimates, their covariance and their identification."""
    # The axes follow the panel's parameters, which may include time effects of later periods.
    layout = filtered.structure.layout
    at = layout.positions_of_names(estimate.layout.names)
    covariance, identification = estimate.covariance_in(layout), estimate.identification
    params, maximum = filtered.params.copy(), filtered.params.copy()
    params[at] = estimate.params
    maximum[at] = estimate.precision.maximum
    counts = np.ones(filtered.known_effects.shape)
    counts[:, : estimate.effect_counts.shape[1]] = estimate.effect_counts
    groups = estimate.cov_options.groups
    optional = {
        "periods": covariance.periods and covariance.periods._asdict(),
        "cov_factor": covariance.factor,
        "inward": covariance.inward,
        "n_groups": covariance.n_groups,
        "groups": None
        if groups is None
        else {"series": encode(groups.index), "group": groups.to_numpy()},
        "maxlags": estimate.cov_options.keywords.get("maxlags"),
    }
    return {
        "on_these_data": filtered.in_sample,
        "params": params,
        "maximum": maximum,
        "cov_type": estimate.cov_type,
        "in_basis": estimate.in_basis,
        "generic": placed(identification.generic, at, layout.size, 0),
        "null": placed(identification.null, at, layout.size, 0),
        "scale": placed(identification.scale, at, layout.size, 1),
        "df_model": identification.df_model,
        **_pick(covariance, ("flat", "at_maximum", "too_few")),
        "cov": covariance.matrix,
        "status": covariance.status.tolist(),
        "on_boundary": [layout.names[at] for at in np.flatnonzero(covariance.on_boundary)],
        "provenance": _pick(estimate.provenance, _PROVENANCE),
        "path_counts": counts if counts.size else None,
    } | {name: value for name, value in optional.items() if value is not None}


def read_results(setup: ModelSetup, record: Record) -> Records:
    """Rebuild results from their saved record, matching parameters to the model's by name."""
    names = setup.structure.layout.names
    if unmatched := set(names) ^ set(record["names"]):
        raise ValueError(
            f"The saved parameters are not those of the model as it is built here: only one of "
            f"the two has {listing(sorted(unmatched))}. Has the component changed?"
        )
    members = record["memberships"]
    log_prior = np.broadcast_to(members["log_prior"], members["posterior"].shape)
    fixed = {names.index(name): value for name, value in record["fixed"]}
    likelihood = replace(setup.likelihood, fixed=fixed, classifies=record.get("classifies", False))
    if likelihood.classifies and isinstance(likelihood.store, MemoryStore):
        likelihood = likelihood.with_labels(members["posterior"].argmax(axis=1))
    filtered = Filtered(
        likelihood=likelihood,
        index=setup.index,
        formulas=setup.formulas,
        params=record["params"][pd.Index(record["names"]).get_indexer(names)],
        llf=record["llf"],
        known_effects=record["final_states"]["known_effects"],
        in_sample=record["inference"]["on_these_data"],
        retained=Retained(
            memberships=Memberships(members["loglike"], log_prior, members["posterior"]),
            final_states=_read_states(record["final_states"]),
            weight_errors=record["weight_errors"],
            regressor_means=record.get("regressor_means"),
        ),
    )
    estimate = _read_estimate(setup.structure, setup.likelihood.summary, record)
    if record.get("checks") is None and isinstance(likelihood.store, MemoryStore):
        return Records.of(estimate, filtered)  # the first release saved none
    return Records(
        estimate, filtered, read_checks(record.get("checks"), record["cross_dependence"])
    )


def _read_states(record: Record) -> FinalStates:
    """Rebuild the final states. Without saved series scales, each scale is exactly 1."""
    shape = record["mean"].shape[:2]
    scale, df = record.get("scale", np.ones(shape)), record.get("df", np.full(shape, np.inf))
    return FinalStates(**_select(record, _STATES), scale=scale, df=df, third=record.get("third"))


def _read_estimate(structure: Structure, summary: PanelSummary, record: Record) -> Estimate:
    inference = record["inference"]
    structure, counts = _as_estimated(structure, record)
    at = pd.Index(record["names"]).get_indexer(structure.layout.names)
    generic, null, scale = (inference[name][at] for name in ("generic", "null", "scale"))
    periods = inference.get("periods")
    covariance = Covariance(
        matrix=inference["cov"][np.ix_(*[at[: len(inference["cov"])]] * 2)],
        status=np.array(inference["status"], dtype=STATUS_DTYPE)[at],
        flat=inference["flat"][at],
        on_boundary=np.isin(structure.layout.names, inference["on_boundary"]),
        at_maximum=inference["at_maximum"],
        too_few=tuple(inference["too_few"]),
        periods=periods and PeriodsUsed(periods["number"], tuple(periods["thin"])),
        factor=inference["cov_factor"][at] if "cov_factor" in inference else None,
        inward=inference["inward"][at] if "inward" in inference else None,
        n_groups=inference.get("n_groups", CovOptions(inference["cov_type"]).count_groups(summary)),
    )
    if groups := inference.get("groups"):
        groups = pd.Series(groups["group"], decode(groups["series"]), name="group")
    identification = Identification(generic, null, scale, inference["df_model"])
    report = None
    if fit := record["fit"]:
        options, swapped = Options(**fit["options"]), fit.get("swapped", False)
        report = FitReport(options=options, swapped=swapped, **_select(fit, _REPORT))
    if "provenance" in inference:
        provenance = Provenance(**inference["provenance"])
    else:  # the first release did not save it, and assumed that these were the fitted data
        provenance = Provenance.of(summary, record["memberships"]["posterior"].sum(axis=0), report)
    return Estimate(
        structure=structure,
        params=inference["params"][at],
        cov_options=CovOptions(inference["cov_type"], inference.get("maxlags", 0), groups),
        report=report,
        degeneracy=Degeneracy(**record["health"]),
        provenance=provenance,
        effect_counts=counts,
        precision=Precision(identification, covariance, inference["maximum"][at]),
    )


def _as_estimated(structure: Structure, record: Record) -> tuple[Structure, np.ndarray]:
    """Return the structure and its time effects' series counts, cut to the estimation periods.

    Later periods are recognised by effects that are saved as fixed, with no constraint on them.
    """
    counts = record["inference"]["path_counts"]
    if counts is None:
        return structure, np.zeros((structure.k_clusters, 0, structure.k_endog))
    statuses = zip(record["names"], record["inference"]["status"], strict=True)
    added = {name for name, status in statuses if status == "fixed"} - set(dict(record["fixed"]))
    one_of_each_period = structure.layout.index["time_effects"][0, :, 0]
    periods = sum(structure.layout.names[at] not in added for at in one_of_each_period)
    effects = replace(structure.time_effects, periods=structure.time_effects.periods[:periods])
    return replace(structure, time_effects=effects), counts[:, :periods]
