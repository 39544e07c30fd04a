"""Write and read a panel's checks and diagnoses. The keys are part of the saved format."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._checks.checks import KeptChecks, ResidualTests, Symptoms
from .._checks.description import Description
from .._checks.discrete import Discrete
from .._checks.heterogeneity import Evidence, Heterogeneity
from .._checks.missing_codes import MissingCode
from .._checks.outliers import WorstOutlier
from .._checks.trade_off import TradeOff
from .._diagnosis.case import Finding
from .._diagnosis.remedy import Remedy
from .._inference.cross_dependence import CrossDependence
from .._panel import decode, encode

_KEYS: dict[type, tuple[str, ...]] = {
    Description: ("medians", "between", "distance"),
    Discrete: ("constant", "binary", "counts"),
    MissingCode: ("variable", "value", "cells", "series"),
    WorstOutlier: ("series", "period", "variable", "value", "expected", "repeats", "size", "share"),
    Evidence: ("z", "size"),
    TradeOff: ("inflation", "shift"),
    ResidualTests: ("n_series", "lags", "serial_correlation", "normality", "heteroskedasticity"),
    Remedy: ("options", "fit", "screens", "resumes", "cov_type", "constraints", "keeps_cov_kwds"),
}
_EVIDENCE = ("persistence", "levels", "scales")


def _write(part: object) -> dict[str, Any] | None:
    return None if part is None else {key: getattr(part, key) for key in _KEYS[type(part)]}


def write_checks(checks: KeptChecks) -> dict[str, Any] | None:
    """Return the saved record of the checks, except the cross-dependence test, saved apart."""
    if (symptoms := checks.symptoms) is None:
        return None
    return {
        "description": _write(checks.description),
        "residual_tests": _write(checks.residual_tests),
        "discrete": [_write(one) for one in symptoms.discrete],
        "codes": [_write(one) for one in symptoms.codes],
        "wild_cell": _write(symptoms.outlier),
        **{key: _write(getattr(symptoms.heterogeneity, key)) for key in _EVIDENCE},
        "variances": symptoms.heterogeneity.variances,
        "trade_off": _write(symptoms.trade_off),
    }


def write_findings(findings: list[Finding]) -> list[dict[str, Any]]:
    return [
        {"name": name, "message": message, "remedy": remedy and _write(_recoded(remedy, encode))}
        for name, message, remedy in findings
    ]


def _recoded(remedy: Remedy, code: Callable[[Any], Any]) -> Remedy:
    """Encode or decode a remedy's options that are dicts, whose keys may be numbers."""
    options = remedy.options.items()
    return replace(remedy, options={k: code(v) if isinstance(v, dict) else v for k, v in options})


def read_findings(records: list[dict[str, Any]] | None) -> list[Finding] | None:
    """Return the saved diagnoses, or None for an older file that has none."""
    if records is None:
        return None
    return [
        Finding(
            one["name"], one["message"], one["remedy"] and _recoded(Remedy(**one["remedy"]), decode)
        )
        for one in records
    ]


def read_checks(record: dict[str, Any] | None, dependence: list[float] | None) -> KeptChecks:
    test = CrossDependence(*dependence) if dependence else None
    if record is None:
        return KeptChecks(test)
    evidence = {key: Evidence(**record[key]) for key in _EVIDENCE}
    symptoms = Symptoms(
        discrete=[Discrete(**one) for one in record["discrete"]],
        codes=[MissingCode(**one) for one in record["codes"]],
        outlier=record["wild_cell"] and WorstOutlier(**record["wild_cell"]),
        heterogeneity=Heterogeneity(**evidence, variances=record["variances"]),
        trade_off=TradeOff(**record["trade_off"]),
    )
    description = Description(**record["description"])
    return KeptChecks(test, description, symptoms, ResidualTests(**record["residual_tests"]))
