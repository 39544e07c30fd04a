"""Build the design matrix of a formula.

patsy decides the coding and the names. The columns are built here, from plain data, because patsy's
`DesignInfo` cannot be stored and has no notion of a missing category.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..messages import listing
from ..regressors.columns import Columns
from .factors import Factor

# A product of factors: for each, its code and, for a category, its (levels, columns) contrasts.
_Product = list[tuple[str, np.ndarray | None]]


class _Sample:
    """A stand-in for a patsy factor, with just enough rows to show its width or categories."""

    origin = None

    def __init__(self, code: str, rows: object) -> None:
        self.code = code
        self.rows = rows

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: object, eval_env: patsy.EvalEnvironment) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        return self.rows


@dataclass(frozen=True)
class Design:
    """The recipe that builds the design matrix of one side of a formula from any data."""

    names: list[str]
    factors: list[Factor]
    products: list[_Product]

    @classmethod
    def learn(
        cls,
        terms: list[patsy.Term],
        data: pd.DataFrame,
        namespace: Mapping[str, object],
        *,
        drop_intercept: bool = False,
        numeric: bool = False,
        check_size: Callable[[int, str], None] | None = None,
    ) -> tuple[Design, Columns]:
        """Learn the coding of formula terms from data; return the design and its matrix.

        With `drop_intercept`, categories are coded as with an intercept, which is then left out.
        """
        factors = []
        values = {}
        samples = {}
        widths = {}
        for code in dict.fromkeys(factor.code for term in terms for factor in term.factors):
            factor, values[code], contrast = Factor.learn(code, data, namespace, numeric)
            factors.append(factor)
            widths[code] = _least_width(factor, values[code], contrast)
            if factor.levels is None:
                samples[code] = _Sample(code, values[code][:1])
            elif len(factor.levels) == 0:
                raise ValueError(f"{code!r} in the formula is missing in every row. Remove it.")
            else:
                levels = factor.levels.tolist()
                samples[code] = _Sample(code, patsy.builtins.C(levels, contrast, levels))
        if check_size and terms:
            counts = [math.prod(widths[factor.code] for factor in term.factors) for term in terms]
            widest = terms[int(np.argmax(counts))].name()
            check_size(sum(counts), f" or more, most of them for {widest}")
        terms = [patsy.Term([samples[factor.code] for factor in term.factors]) for term in terms]
        if drop_intercept and patsy.INTERCEPT not in terms:
            terms.insert(0, patsy.INTERCEPT)
        try:
            (info,) = patsy.design_matrix_builders(
                [terms], lambda: iter([{}]), patsy.EvalEnvironment([])
            )
        except (patsy.PatsyError, ValueError, TypeError) as error:
            coded = [factor.code for factor in factors if factor.levels is not None]
            raise ValueError(
                f"The categories of {listing(coded)} in the formula cannot be coded: {error}"
            ) from error
        products = [
            [
                (f.code, part.contrast_matrices[f].matrix if f in part.contrast_matrices else None)
                for f in part.factors
            ]
            for term, parts in info.term_codings.items()
            for part in parts
            if term.factors or not drop_intercept
        ]
        names = info.column_names[1:] if drop_intercept else info.column_names
        design = cls(names, factors, products)
        return design, design._multiply(values, len(data))

    @classmethod
    def of_columns(cls, names: list[str]) -> Design:
        """Return the design that takes some columns of new data as they are."""
        factors = [
            Factor(name if name.isidentifier() else f"Q({name!r})", [name]) for name in names
        ]
        return cls(list(names), factors, [[(factor.code, None)] for factor in factors])

    def build(self, data: pd.DataFrame) -> Columns:
        """Return the design matrix for new data."""
        return self._multiply({f.code: f.evaluate(data) for f in self.factors}, len(data))

    def _multiply(self, values: dict[str, np.ndarray], count: int) -> Columns:
        """Build the design matrix by coding categories and multiplying each term's factors."""
        blocks = [np.zeros((count, 0))]
        for product in self.products:
            block = np.ones((count, 1))
            for code, contrasts in product:
                part = values[code]
                if contrasts is not None:
                    part = np.vstack([contrasts, np.full(contrasts.shape[1], np.nan)])[part]
                # In patsy's order, the first factor's columns change fastest.
                width = part.shape[1] * block.shape[1]
                block = (part[:, :, None] * block[:, None, :]).reshape(count, width)
            blocks.append(block)
        return Columns(np.hstack(blocks), self.names)

    def to_plain(self) -> dict[str, Any]:
        return {
            "names": list(self.names),
            "factors": [factor.to_plain() for factor in self.factors],
            "products": [[list(pair) for pair in product] for product in self.products],
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Design:
        factors = [Factor.from_plain(factor) for factor in plain["factors"]]
        products = [[(code, matrix) for code, matrix in product] for product in plain["products"]]
        return cls(list(plain["names"]), factors, products)


def _least_width(factor: Factor, values: np.ndarray, contrast: Any) -> int:
    """Return the least number of design columns that a factor needs, without building them."""
    if factor.levels is None:
        return values.shape[1]
    matrix = getattr(contrast, "matrix", contrast)
    # Asking patsy would build a square matrix as large as the number of categories.
    return np.shape(matrix)[1] if np.ndim(matrix) == 2 else len(factor.levels) - 1
