"""Cells to labels, numbers and flags."""

import numbers
import re

import numpy as np
import pandas as pd

from entrygame._arrays import Bools, Floats
from entrygame._data.table import Table

_MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "null"}
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.ASCII)


def label(cell: object) -> str:
    """An identifier as text. 7 and 7.0 are the same label, since Stata stores either."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return "" if _is_null(cell) else str(cell).strip()


def labels(table: Table, column: str) -> list[str]:
    values = [label(cell) for cell in table.frame[column]]
    table.refuse(np.array([not value for value in values]), column, "the cell is empty.")
    return values


def numeric(table: Table, column: str) -> Floats:
    """A column as numbers, with NaN for empty cells."""
    cells = table.frame[column]
    values, unreadable = _parse(cells)
    table.refuse(
        unreadable,
        column,
        lambda row: f"{cells.iloc[row]!r} is not a plain number such as 1234.5.",
    )
    return values


def flags(table: Table, column: str) -> Bools:
    cells = table.frame[column]
    values = _parse(cells)[0]
    table.refuse(
        ~np.isin(values, (0, 1)),
        column,
        lambda row: f"expected 0 or 1, found {label(cells.iloc[row]) or 'an empty cell'}.",
    )
    return np.equal(values, 1)


def covariate(cells: "pd.Series[str]") -> Floats | list[str | None]:
    """A column of a text file: numbers if all cells are, and text otherwise."""
    values, unreadable = _parse(cells)
    is_code = cells.str.match(r"\s*0\d+\s*$").any()
    if unreadable.any() or is_code:
        return [cell.strip() or None for cell in cells]
    return values


def _is_null(cell: object) -> bool:
    return cell is None or cell is pd.NA or cell is pd.NaT or cell != cell


def _parse(cells: "pd.Series[str]") -> tuple[Floats, Bools]:
    """The numbers, and which cells are neither a number nor empty."""
    if pd.api.types.is_numeric_dtype(cells.dtype):
        return cells.to_numpy(np.float64, na_value=np.nan), np.zeros(len(cells), np.bool_)
    parsed = [_number(cell) for cell in cells]
    return np.array(parsed, np.float64), np.array([value is None for value in parsed], np.bool_)


def _number(cell: object) -> float | None:
    if isinstance(cell, numbers.Real):
        return float(cell)
    text = label(cell).lower()
    if text in _MISSING:
        return np.nan
    return float(text) if _NUMBER.fullmatch(text) else _TRUTH.get(text)
