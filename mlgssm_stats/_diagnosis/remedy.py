"""Remedies for diagnoses. One record gives both the printed code and the call that is run."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Remedy:
    """A change to a model, its fit or its standard errors, in plain values that can be saved."""

    options: Mapping[str, Any] = field(default_factory=dict)  # for ``with_options``
    fit: Mapping[str, Any] = field(default_factory=dict)  # keywords of ``fit``
    screens: bool = False  # whether to call ``without_outliers``
    resumes: bool = False  # whether to start from the present estimates
    cov_type: str | None = None  # if given, only the standard errors change, with no new fit
    constraints: Mapping[str, float] = field(default_factory=dict)
    keeps_cov_kwds: bool = False

    @property
    def expression(self) -> str:
        """The remedy as a Python expression in the names ``model`` and ``results``."""
        if self.cov_type:
            return f"results.get_robustcov_results(cov_type={_code(self.cov_type)})"
        calls = ["model"]
        if self.options:
            calls.append(f"with_options({', '.join(_keywords(self.options))})")
        if self.screens:
            calls.append("without_outliers()")
        arguments = [_code(self.constraints)] if self.constraints else []
        arguments += ["start_params=results.params"] * self.resumes + _keywords(self.fit)
        arguments += ["cov_kwds=results.cov_kwds"] * self.keeps_cov_kwds
        calls.append(f"{'fit_constrained' if self.constraints else 'fit'}({', '.join(arguments)})")
        return ".".join(calls)

    def run(self, results: Any, **further: Any) -> Any:
        """Apply the remedy to results and return new ones. ``further`` keywords go to ``fit``."""
        if self.cov_type:
            return results.get_robustcov_results(self.cov_type)
        model = results.model.with_options(**self.options) if self.options else results.model
        if self.screens:
            model = model.without_outliers()
        keywords = {**self.fit, **further}
        if self.resumes:
            keywords["start_params"] = results.params
        if self.keeps_cov_kwds:
            keywords["cov_kwds"] = results.cov_kwds
        if self.constraints:
            return model.fit_constrained(self.constraints, **keywords)
        return model.fit(**keywords)


def _keywords(values: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_code(value)}" for name, value in values.items()]


def _code(value: Any) -> str:
    """Return a value as Python code, with the double quotes that the manual uses."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_code(key)}: {_code(one)}" for key, one in value.items()) + "}"
    if isinstance(value, (list, tuple)):
        return f"[{', '.join(map(_code, value))}]"
    return (
        repr(value)
        if value is None or isinstance(value, bool)
        else json.dumps(value, ensure_ascii=False)
    )
