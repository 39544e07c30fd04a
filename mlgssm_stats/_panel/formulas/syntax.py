"""Parse the text of a formula into its terms, and find the names in each expression."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from tokenize import TokenError
from types import ModuleType

import patsy.builtins

HOW_TO_QUOTE = "Quote a column whose name has spaces or signs, as in Q('interest rate')."
_ACROSS_ROWS = (
    "mean", "median", "min", "max", "sum", "std", "var", "quantile", "percentile", "ptp", "nanmean",
    "nanmedian", "nanmin", "nanmax", "nanstd", "cumsum", "diff", "shift", "rank", "groupby",
    "rolling", "zscore",
)  # fmt: skip


def parse(text: object, argument: str) -> patsy.ModelDesc:
    """Parse a formula with patsy, turning its syntax errors into errors that give advice."""
    if not isinstance(text, str):
        raise TypeError(f"{argument} must be text, not {type(text).__name__}.")
    try:
        parsed = patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError as error:
        raise ValueError(f"{argument} cannot be read: {error}\n{HOW_TO_QUOTE}") from error
    except (TokenError, SyntaxError) as error:
        raise ValueError(
            f"{argument}={text!r} cannot be read: a bracket or quote is not closed. {HOW_TO_QUOTE}"
        ) from error
    for term in parsed.lhs_termlist + parsed.rhs_termlist:
        for factor in term.factors:
            _check_expression(factor, argument)
    return parsed


def _check_expression(factor: patsy.EvalFactor, argument: str) -> None:
    try:
        ast.parse(factor.code, mode="eval")
    except SyntaxError as error:
        written = factor.origin.relevant_code()
        advice = (
            HOW_TO_QUOTE if "(" in written else f"If it is a column's name, write Q({written!r})."
        )
        raise ValueError(f"{written!r} in {argument} is not an expression. {advice}") from error


def right_side(text: str | None, argument: str) -> list[patsy.Term]:
    """Return the terms of a one-sided formula, refusing one that has a left side."""
    if text is None:
        return []
    parsed = parse(text, argument)
    if parsed.lhs_termlist:
        raise ValueError(f"{argument}={text!r} must have nothing to the left of '~'.")
    return parsed.rhs_termlist


def has_intercept(text: str, argument: str) -> bool:
    return patsy.INTERCEPT in right_side(text, argument)


def has_implied_intercept(text: str | None, argument: str) -> bool:
    """Return whether a formula has an intercept that patsy added and the user did not write."""
    if text is None or not has_intercept(text, argument):
        return False
    # After "0 +", only a written intercept stays.
    return not has_intercept("0 + " + text.strip().lstrip("~"), argument)


def treats_as_text(code: str) -> bool:
    """Return whether an expression is C(...) or has a string other than a quoted column name."""
    tree = ast.parse(code, mode="eval")
    constants = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
    texts = {constant for constant in constants if isinstance(constant, str)}
    return bool(texts - set(quoted_names(tree))) or code.startswith("C(")


def uses_other_rows(code: str, columns: list[str]) -> bool:
    """Return whether an expression's value in one row depends on other rows, as x.mean() does."""
    return any(
        isinstance(node, ast.Call)
        and getattr(node.func, "attr", getattr(node.func, "id", None)) in _ACROSS_ROWS
        and not any(keyword.arg == "axis" for keyword in node.keywords)
        and bool({*plain_names(node), *quoted_names(node)} & set(columns))
        for node in ast.walk(ast.parse(code, mode="eval"))
    )


def is_bare_name(code: str) -> bool:
    """Return whether an expression is just a column, with nothing computed from it."""
    node = ast.parse(code, mode="eval").body
    while isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("I", "Q") and node.args:
        node = node.args[0]
    return isinstance(node, (ast.Name, ast.Constant))


def plain_names(tree: ast.AST) -> list[str]:
    return [node.id for node in ast.walk(tree) if isinstance(node, ast.Name)]


def names_of_code(tree: ast.AST, variables: Mapping[str, object]) -> list[ast.Name]:
    """Return an expression's names that cannot be columns: functions, contrasts and modules."""
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            found.append(node.func)
            if node.func.id == "C":  # its contrast, such as Treatment
                others = [*node.args[1:2], *(k.value for k in node.keywords if k.arg == "contrast")]
                names = [other for other in others if isinstance(other, ast.Name)]
                found += [name for name in names if name.id in patsy.builtins.__all__]
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            module = variables.get(node.value.id)
            found += [node.value] * (isinstance(module, ModuleType) and hasattr(module, node.attr))
    return found


def quoted_names(tree: ast.AST) -> list[str]:
    """Return the column names that an expression writes as Q("...")."""
    return [
        str(node.args[0].value)
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", None) == "Q"
        and node.args
        and isinstance(node.args[0], ast.Constant)
    ]


def compared_names(tree: ast.AST) -> list[str]:
    """Return the names in an expression's comparisons, except those used with a method."""
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Compare):
            inner = list(ast.walk(node))  # a method such as fillna may handle missing values
            with_method = {
                name for n in inner if isinstance(n, ast.Attribute) for name in plain_names(n)
            }
            names += [
                name for name in plain_names(node) + quoted_names(node) if name not in with_method
            ]
    return names
