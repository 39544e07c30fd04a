"""Convert the cells of tables and arrays to numbers, with NaN for a missing value."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from .axis import check_distinct, is_default
from .form import Item
from .messages import listing, show, warn

# Text that marks a missing value. A lone dash does not: some publishers mean zero by it.
_NA_MARKERS = {"", ".", "..", "...", ":", "(na)", "(d)", "(nm)"}
_NA_MARKERS |= {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)")
# A number with separators, a unit, a footnote flag, or an accountant's minus.
_WRITTEN_NUMBER = re.compile(r"[($€£]?[-+]?\d[\d.,\s'’]*( [a-z]{1,3}|[-)%$€£*])?")
_SAMPLED_CELLS = 1000  # distinct values: enough to tell words from numbers in a long column
_NESTED = "has cells that hold lists or arrays. Pass a list with one item a series."
_REPLACE = "Use the column's replace(..., regex=True), which leaves its other numbers as they are."
_ADVICE = [
    (r".*\t.*", 'The file seems to be split by tabs: read it with sep="\\t".'),
    (r".*;.*", 'The file seems to be split by semicolons: read it with sep=";".'),
    (
        r"[-+]?[1-9]\d{0,2},\d{3}",
        'Read the file with thousands="," or, if that is a decimal comma, with decimal=",".',
    ),
    (r"[-+]?\d{1,3}(,\d{3})+(\.\d*)?", 'Read the file with thousands=",".'),
    (r"[-+]?\d*,\d+([eE][-+]?\d+)?", 'Read the file with decimal=",".'),
    (r"[-+]?\d{1,3}(\.\d{3})+(,\d*)?", 'Read the file with thousands="." and decimal=",".'),
    (
        r"[-+]?\d{1,3}([\xa0\u2009\u202f\u2019]\d{3})+([.,]\d*)?",
        'Read the file with thousands={mark!a}{decimal} and engine="python", which that character '
        "needs.",
    ),
    (
        r"[-+]?\d{1,3}([\s']\d{3})+([.,]\d*)?",
        'Read the file with thousands= set to the separator, such as thousands=" "{decimal}.',
    ),
    (
        r"(?i:[$€£]?\s*[-+]?[\d.,]+\s*(k|m|mn|mio|bn|tn))",
        "If the letters stand for thousands, millions or the like, multiply each number by that "
        "first. If they are a flag or a unit, strip them. " + _REPLACE,
    ),
    (
        r"([-+]?[\d.]+|:)\s*[a-zA-Z*]{1,3}",
        'Strip the flags first: frame.replace(r"^([-+.\\d:]+)\\s*[a-zA-Z*]+$", r"\\1", '
        "regex=True), for the columns of values alone.",
    ),
    (r"\([\d.,]+\)|[\d.,]+-", "If it is negative, write it with a leading minus. " + _REPLACE),
    (r"[$€£]?\s*[-+]?[\d.,]+\s*[%$€£]?", "Strip the unit first. " + _REPLACE),
]
_OTHER_ADVICE = (
    "If it marks a missing value, give it to read_csv in na_values=. Otherwise keep only the rows "
    "and columns that hold numbers (skiprows= and skipfooter= drop titles and notes); a regressor "
    "that is a category needs a formula, or pd.get_dummies with drop_first=True beside a constant."
)


@dataclass(slots=True)  # for speed, since a list of series needs one for each
class Numbers:
    """The numeric values of a table, with its row and column labels."""

    values: np.ndarray
    item: Item
    columns: pd.Index | None = None  # None if the columns have no names
    index: pd.Index | None = None  # None for an array


def is_plain(dtype: object) -> bool:
    """Return whether a dtype is a NumPy boolean, integer or float, which needs no parsing."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def is_numeric(dtype: object) -> bool:
    return getattr(dtype, "kind", "O") in "biuf"


def _tidy(text: str) -> str:
    return text.strip().lower().replace("\N{MINUS SIGN}", "-")


def share_of_numbers(column: pd.Series) -> float:
    """Return the share of a text column's distinct values that look like numbers."""
    try:
        distinct = column.dropna().unique()
    except TypeError as error:
        raise TypeError(f"Column {show(column.name)} {_NESTED}") from error
    cells = [_tidy(str(cell)) for cell in distinct[:_SAMPLED_CELLS]]
    cells = [cell for cell in cells if cell not in _NA_MARKERS]
    matches = [_NUMBER.fullmatch(cell) or _WRITTEN_NUMBER.fullmatch(cell) for cell in cells]
    return float(np.mean([match is not None for match in matches])) if cells else 1.0


def table_numbers(data: object, argument: str) -> Numbers:
    """Convert a Series, frame, vector or matrix to a numeric 2-D array with its labels."""
    if isinstance(data, pd.Series):
        columns = None if data.name is None else pd.Index([data.name], tupleize_cols=False)
        return Numbers(frame_numbers(data.to_frame(), argument), "series", columns, data.index)
    if isinstance(data, pd.DataFrame):
        check_distinct(data.columns, f"The columns of {argument}")
        columns = None if is_default(data.columns) else data.columns.to_flat_index()
        return Numbers(frame_numbers(data, argument), "frame", columns, data.index)
    values = array_numbers(data, argument)
    if values.ndim > 2:
        raise ValueError(f"{argument} must have one or two dimensions here, not {values.ndim}.")
    return Numbers(values, "matrix") if values.ndim == 2 else Numbers(values[:, None], "vector")


def frame_numbers(frame: pd.DataFrame, argument: str) -> np.ndarray:
    """Return a frame's cells as a numeric array, which may be a view and must not be changed."""
    codes, dtypes = pd.factorize(frame.dtypes.to_numpy())
    if len(dtypes) == 1 and is_plain(dtypes[0]):
        return frame.to_numpy()
    numeric = np.array([is_numeric(dtype) for dtype in dtypes], dtype=bool)[codes]
    if numeric.all():
        return frame.to_numpy(dtype=np.float64, na_value=np.nan)
    values = np.empty(frame.shape)
    values[:, numeric] = frame.iloc[:, numeric].to_numpy(dtype=np.float64, na_value=np.nan)
    text = frame.iloc[:, ~numeric]
    values[:, ~numeric] = _parse(
        text.astype(object).to_numpy(),
        argument,
        lambda at: f"column {show(text.columns[at[1]])}, row {show(text.index[at[0]])}",
    )
    return values


def array_numbers(data: object, argument: str) -> np.ndarray:
    """Convert an array, masked array or nested list to a numeric array, with NaN if missing."""
    if isinstance(data, np.ma.MaskedArray):
        data = np.ma.filled(data.astype(np.float64 if is_plain(data.dtype) else object), np.nan)
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"{argument} has rows of different lengths. Pad them with NaN.") from error
    if values.dtype.names:
        raise TypeError(f"{argument} is a record array. Pass pd.DataFrame({argument}).")
    if values.ndim == 0:
        raise TypeError(
            f"{argument} must be a DataFrame, a Series, an array, or a list or dict of those, "
            f"not {type(data).__name__}."
        )
    if is_plain(values.dtype):
        return values
    if values.dtype.kind in "mM":
        raise TypeError(f"{argument} holds times, not numbers. Times go in the index or in time=.")
    return _parse(values.astype(object), argument, lambda at: f"position {list(map(int, at))}")


def gather(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return a float copy of the given rows of an array, with NaN for row number -1."""
    taken = np.ascontiguousarray(values[rows], dtype=np.float64)
    taken[rows < 0] = np.nan
    return taken


def _parse(
    cells: np.ndarray, argument: str, place: Callable[[tuple[np.intp, ...]], str]
) -> np.ndarray:
    """Parse cells of any type as floats, reading markers such as "n/a" as missing values."""
    try:
        codes, distinct = pd.factorize(cells.ravel())
    except TypeError as error:
        raise TypeError(f"{argument} {_NESTED}") from error
    numbers = np.full(len(distinct) + 1, np.nan)  # the last is for code -1, a missing cell
    markers = []
    for code, cell in enumerate(distinct):
        if isinstance(cell, (Real, Decimal, np.bool_)):
            numbers[code] = float(cell)
        elif isinstance(cell, str) and _NUMBER.fullmatch(_tidy(cell)):
            numbers[code] = float(_tidy(cell))
        elif isinstance(cell, str) and _tidy(cell) in _NA_MARKERS:
            markers.append(cell)
        else:
            where = place(np.unravel_index(np.argmax(codes == code), cells.shape))
            raise _not_a_number(cell, f"{argument} has {show(cell)} in {where}")
    if markers:
        warn(
            f"{argument} has the text {listing(markers)} among its numbers; these cells are read "
            "as missing. Give the markers to read_csv in na_values= to silence this."
        )
    return numbers[codes].reshape(cells.shape)


def _not_a_number(cell: object, found: str) -> Exception:
    """Return the error for a cell that is not a number, with advice that suits its spelling."""
    if isinstance(cell, complex):
        return TypeError(f"{found}, which is complex. Give the real and imaginary parts apart.")
    advice = (text for pattern, text in _ADVICE if re.fullmatch(pattern, str(cell).strip()))
    mark = next((character for character in str(cell) if not character.isascii()), "")
    decimal = ', decimal=","' * ("," in str(cell))
    remedy = next(advice, _OTHER_ADVICE).format(mark=mark, decimal=decimal)
    return ValueError(f"{found}, which is not a number. {remedy}")
