"""Rewrite a model's main formula, for the remedies of diagnoses, and look up its terms."""

from __future__ import annotations

from collections.abc import Collection

import patsy

from ..regressors.kinds import EXOG, SCALE, STATE
from .read import Formulas
from .syntax import is_bare_name, parse


def _parsed(formulas: Formulas) -> patsy.ModelDesc:
    return parse(formulas.texts[EXOG], EXOG.formula_argument)


def _as_text(parsed: patsy.ModelDesc) -> str:
    return " ".join(parsed.describe().split())


def without_regressors(formulas: Formulas, names: Collection[str]) -> str | None:
    """Return the formula without the named regressors, or None if that would split a term."""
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
    text = _as_text(patsy.ModelDesc(parsed.lhs_termlist, kept))
    return text + " 1" * text.endswith("~")


def columns_of_term(formulas: Formulas, name: str) -> list[str]:
    """Return the regressors that a term such as "C(year)" makes in any formula, or else none."""
    try:
        (wanted,) = patsy.ModelDesc.from_formula(f"0 + {name}").rhs_termlist
    except (patsy.PatsyError, ValueError):
        return []
    columns = []
    for kind in (EXOG, STATE, SCALE):
        terms = parse(formulas.texts[kind] or "0", kind.formula_argument).rhs_termlist
        design = formulas.designs[kind]
        for column in design.names if wanted in terms else ():
            # Where an interaction lacks a main effect, patsy gives it columns of fewer factors.
            codes = {f.code for f in design.factors if _mentions(column, f.code)}
            owners = (term for term in terms if codes <= {f.code for f in term.factors})
            if min(owners, key=lambda term: len(term.factors), default=None) == wanted:
                columns.append(column)
    return columns


def _mentions(column: str, code: str) -> bool:
    """Return whether a design column, such as "x:C(g)[T.b]", involves the given factor."""
    return f":{code}:" in f":{column}:" or f":{code}[" in f":{column}"


def with_powers(formulas: Formulas, regressor: str, powers: Collection[int]) -> str | None:
    """Return the formula with powers of a regressor added, or None unless it is a whole term."""
    parsed = _parsed(formulas)
    if regressor not in [term.name() for term in parsed.rhs_termlist]:
        return None
    return " + ".join([_as_text(parsed), *(f"I({regressor}**{power})" for power in powers)])


def with_powers_of_time(formulas: Formulas, column: str, powers: Collection[int]) -> str:
    """Return the formula with powers of the times added, which are centred to keep their digits."""
    name = column if column.isidentifier() else f"Q({column!r})"
    terms = (f"I(center({name})**{power})" if power > 1 else name for power in powers)
    return " + ".join([_as_text(_parsed(formulas)), *terms])


def with_log_outcome(formulas: Formulas, variable: str) -> str | None:
    """Return the formula with an outcome in logarithms, or None if it is already transformed."""
    parsed = _parsed(formulas)
    names = [term.name() for term in parsed.lhs_termlist]
    if variable not in names or not is_bare_name(variable):
        return None
    left = " + ".join(f"np.log({name})" if name == variable else name for name in names)
    return f"{left} {_as_text(patsy.ModelDesc([], parsed.rhs_termlist))}"
