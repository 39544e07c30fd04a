"""The ``repr`` of a model and of its results, which shows how the data were read."""

from __future__ import annotations

import numpy as np

from .._panel import KINDS, SHORT_LIST, Calendar, listing
from .records import Records
from .setup import ModelSetup

_Lines = dict[str, str]
_OPTIONS = (
    "family", "limits", "integration", "continuous_time", "process", "lags", "trend", "seasonal",
    "time_effects", "initialization", "series_effects", "series_seasonal", "series_scale", "shared",
)  # fmt: skip
_UNSET = (None, "n", ())


def outline_model(name: str, setup: ModelSetup) -> str:
    """Return a model's ``repr``: the data as they were read, and the options."""
    return _text(name, _what_was_read(setup) | _specification(setup))


def outline_results(name: str, setup: ModelSetup, records: Records) -> str:
    """Return the results' ``repr``. It uses no standard errors, which may take long."""
    estimate, filtered, _ = records
    fit = "parameters given" if filtered.in_sample else "parameters from other data"
    if filtered.in_sample and (report := estimate.report):
        fit = f"{report.options.method}, {'converged' if report.converged else 'NOT converged'}"
    members = np.bincount(filtered.posterior.argmax(axis=1), minlength=setup.structure.k_clusters)
    lines = {
        "Fit": f"{fit}, log-likelihood {filtered.llf:.3f}",
        "Members": listing(members.tolist()),
    }
    return _text(name, _what_was_read(setup) | _specification(setup) | lines)


def _what_was_read(setup: ModelSetup) -> _Lines:
    """Describe the panel's series, periods, variables and regressors, by heading."""
    index, summary = setup.index, setup.likelihood.summary
    series = f"{summary.n_series:,}: {listing(index.series, SHORT_LIST)}"
    if left_out := len(index.given_series) - summary.n_series:
        series += f" ({left_out:,} left out)"
    calendar = index.calendar
    span = " to ".join(map(calendar.show, summary.first_and_last))
    if isinstance(calendar, Calendar):
        times = {"Periods": f"{summary.span:,}: {span}, spaced by {calendar.spacing}"}
    else:
        times = {"Times": f"{span}, {calendar.described(summary.span)[1]}"}
    lines = {
        "Series": series,
        **times,
        "Variables": f"{len(index.variables):,}: {listing(index.variables, SHORT_LIST)}",
        "Values": f"{summary.cells.sum():,}, with {summary.share_missing:.1%} missing",
    }
    return lines | {
        kind.argument: listing(kind.names(index)) for kind in KINDS if kind.names(index)
    }


def _specification(setup: ModelSetup) -> _Lines:
    """Describe the options that are set, and any component, by heading."""
    structure = setup.structure
    options = {"k_clusters": structure.k_clusters, "k_states": structure.k_states}
    options |= {name: getattr(setup.settings, name) for name in _OPTIONS}
    given = [
        f"{name}={value!r}"
        for name, value in options.items()
        if value not in _UNSET and value is not False
    ]
    lines = {"Model": ", ".join(given)}
    if setup.settings.component is not None:
        lines["Component"] = structure.dynamics.title
    return lines


def _text(name: str, lines: _Lines) -> str:
    width = max(map(len, lines))
    return "\n".join([name, *(f"  {key:<{width}}  {value}" for key, value in lines.items())])
