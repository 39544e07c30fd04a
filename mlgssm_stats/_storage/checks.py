"""The records of a panel's checks and diagnoses. Their keys are part of the saved format."""

from __future__ import annotations

from typing import Any

from .._checks.checks import KeptChecks, Symptoms
from .._checks.codes import Code
from .._checks.description import Description
from .._checks.discrete import Discrete
from .._checks.heterogeneity import Evidence, Heterogeneity
from .._checks.residual_tests import ResidualTests
from .._checks.trade_off import TradeOff
from .._checks.wild_cells import WildCell
from .._diagnosis.case import Finding
from .._diagnosis.remedy import Remedy
from .._inference.cross_dependence import CrossDependence

_KEYS: dict[type, tuple[str, ...]] = {
    Description: ("medians", "between", "distance"),
    Discrete: ("constant", "binary", "counts"),
    Code: ("variable", "value", "cells", "series"),
    WildCell: ("series", "period", "variable", "value", "expected", "repeats", "size", "share"),
    Evidence: ("z", "size"),
    TradeOff: ("inflation", "shift"),
    ResidualTests: ("n_series", "lags", "serial_correlation", "normality", "heteroskedasticity"),
    Remedy: ("options", "fit", "screens", "resumes", "cov_type", "constraints", "keeps_cov_kwds"),
}


def _write(part: object) -> dict[str, Any] | None:
    return None if part is None else {key: getattr(part, key) for key in _KEYS[type(part)]}


def write_checks(checks: KeptChecks) -> dict[str, Any] | None:
    """All but the test of cross-dependence, which has a key of its own."""
    if checks.symptoms is None:
        return None
    discrete, codes, wild_cell, (persistence, levels, scales, variances), trade_off, *_ = (
        checks.symptoms
    )
    return {
        "description": _write(checks.description),
        "residual_tests": _write(checks.residual_tests),
        "discrete": [_write(one) for one in discrete],
        "codes": [_write(one) for one in codes],
        "wild_cell": _write(wild_cell),
        "persistence": _write(persistence),
        "levels": _write(levels),
        "scales": _write(scales),
        "variances": variances,
        "trade_off": _write(trade_off),
    }


def write_findings(findings: list[Finding]) -> list[dict[str, Any]]:
    return [
        {"name": name, "message": message, "remedy": _write(remedy)}
        for name, message, remedy in findings
    ]


def read_findings(records: list[dict[str, Any]] | None) -> list[Finding] | None:
    """None for a file that was saved before results had diagnoses."""
    if records is None:
        return None
    return [
        Finding(one["name"], one["message"], one["remedy"] and Remedy(**one["remedy"]))
        for one in records
    ]


def read_checks(record: dict[str, Any] | None, dependence: list[float] | None) -> KeptChecks:
    test = CrossDependence(*dependence) if dependence else None
    if record is None:
        return KeptChecks(test)
    persistence, levels, scales = (
        Evidence(**record[key]) for key in ("persistence", "levels", "scales")
    )
    symptoms = Symptoms(
        discrete=[Discrete(**one) for one in record["discrete"]],
        codes=[Code(**one) for one in record["codes"]],
        wild_cell=record["wild_cell"] and WildCell(**record["wild_cell"]),
        heterogeneity=Heterogeneity(persistence, levels, scales, record["variances"]),
        trade_off=TradeOff(**record["trade_off"]),
    )
    description = Description(**record["description"])
    return KeptChecks(test, description, symptoms, ResidualTests(**record["residual_tests"]))
