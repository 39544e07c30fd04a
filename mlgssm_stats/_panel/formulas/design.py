"""The columns that the terms of a formula stand for.

patsy decides the coding and the names. The columns are built here, from plain data, because
patsy's own record cannot be stored and has no notion of a missing category.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..regressors.columns import Columns
from .factors import Factor

# A product of factors: for each, its code and, for a category, its (levels, columns) contrasts.
_Product = list[tuple[str, np.ndarray | None]]


class _Sample:
    """A factor as patsy sees it: a few rows that show its width or its categories."""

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
    """One side of a formula."""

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
    ) -> tuple[Design, Columns]:
        """The design, and its columns in the data.

        With `drop_intercept`, categories are coded as with an intercept, which is then left out.
        """
        factors = []
        values = {}
        samples = {}
        for code in dict.fromkeys(factor.code for term in terms for factor in term.factors):
            factor, values[code], contrast = Factor.learn(code, data, namespace, numeric)
            factors.append(factor)
            if factor.levels is None:
                samples[code] = _Sample(code, values[code][:1])
            elif len(factor.levels) == 0:
                raise ValueError(f"{code!r} in the formula is missing in every row.")
            else:
                levels = factor.levels.tolist()
                samples[code] = _Sample(code, patsy.builtins.C(levels, contrast, levels))
        terms = [patsy.Term([samples[factor.code] for factor in term.factors]) for term in terms]
        if drop_intercept and patsy.INTERCEPT not in terms:
            terms.insert(0, patsy.INTERCEPT)
        (info,) = patsy.design_matrix_builders(
            [terms], lambda: iter([{}]), patsy.EvalEnvironment([])
        )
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

    def build(self, data: pd.DataFrame) -> Columns:
        """The columns in new data."""
        return self._multiply({f.code: f.evaluate(data) for f in self.factors}, len(data))

    def _multiply(self, values: dict[str, np.ndarray], count: int) -> Columns:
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
