"""Write a model's main formula anew with a change, for the remedies that a diagnosis proposes."""

from __future__ import annotations

from collections.abc import Collection

import patsy

from ..regressors.kinds import EXOG
from .read import Formulas
from .syntax import is_bare_name, parse


def _parsed(formulas: Formulas) -> patsy.ModelDesc:
    return parse(formulas.texts[EXOG], EXOG.formula_argument)


def _written(parsed: patsy.ModelDesc) -> str:
    return " ".join(parsed.describe().split())


def without_regressors(formulas: Formulas, names: Collection[str]) -> str | None:
    """Without the terms that make these columns; None if a term makes other columns too."""
    design, parsed = formulas.designs[EXOG], _parsed(formulas)
    by_term: dict[frozenset[str], list[bool]] = {}
    for name in design.names:
        codes = frozenset(f.code for f in design.factors if _mentions(name, f.code))
        by_term.setdefault(codes, []).append(name in names)
    if any(any(flags) and not all(flags) for flags in by_term.values()):
        return None
    kept = [
        term
        for term in parsed.rhs_termlist
        if not (term.factors and any(by_term.get(frozenset(f.code for f in term.factors), ())))
    ]
    text = _written(patsy.ModelDesc(parsed.lhs_termlist, kept))
    return text + " 1" * text.endswith("~")


def _mentions(column: str, code: str) -> bool:
    """patsy joins a column's factors by colons, and puts a level or a number in brackets."""
    return f":{code}:" in f":{column}:" or f":{code}[" in f":{column}"


def with_powers(formulas: Formulas, regressor: str, powers: Collection[int]) -> str | None:
    """With these powers of a regressor added; None unless that is a term of its own."""
    parsed = _parsed(formulas)
    if regressor not in [term.name() for term in parsed.rhs_termlist]:
        return None
    return " + ".join([_written(parsed), *(f"I({regressor}**{power})" for power in powers)])


def with_log_outcome(formulas: Formulas, variable: str) -> str | None:
    """With the logarithm of this outcome; None if the formula has transformed it already."""
    parsed = _parsed(formulas)
    names = [term.name() for term in parsed.lhs_termlist]
    if variable not in names or not is_bare_name(variable):
        return None
    left = " + ".join(f"np.log({name})" if name == variable else name for name in names)
    return f"{left} {_written(patsy.ModelDesc([], parsed.rhs_termlist))}"
