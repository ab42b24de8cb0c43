"""Parsing of numbers as people type them, with decimal commas, thousands separators or typographic minus signs."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError

_TO_ASCII = str.maketrans({"−": "-", "–": "-", "°": None, "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # such as 1,234 or 1.234
_GROUPED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[., '])\d{3}(?:(?P=mark)\d{3})*(?!\d)")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?nan", re.IGNORECASE)


class NumericCell(str):
    """The text of a workbook cell that is stored as a number. Its decimal mark is a point, whatever the locale."""


def is_number(cell: str) -> bool:
    """Return whether the cell is a number, with either a point or a comma as its decimal mark."""
    return any(_parse_number(_clean_cell(cell), mark) is not None for mark in ".,")


def parse_numbers(cells: Sequence[str], default_mark: str, describe_cell: Callable[[int], str]) -> Array:
    """Convert text cells to an array of floats. All share one decimal mark, which is detected from the cells.

    Args:
        cells: The text of each number.
        default_mark: The decimal mark that is usual in this type of file. It is used if no cell shows which it is.
        describe_cell: Returns the file and position of the cell at an index, for error messages.

    Raises:
        InputError: A cell is not a number, or the decimal mark is ambiguous.
    """
    if default_mark == ".":
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass  # Some cell is not a plain number, so the cells are parsed one by one below.
    cleaned = ["" if isinstance(cell, NumericCell) else _clean_cell(cell) for cell in cells]
    mark = _detect_decimal_mark(cleaned, default_mark, describe_cell)
    values = np.full(len(cleaned), math.nan)
    for index, cell in enumerate(cleaned):
        value = float(cells[index]) if isinstance(cells[index], NumericCell) else _parse_number(cell, mark)
        if value is None:
            problem = f"{cells[index][:40]!r} is not a number" if cell else "the cell is empty"
            fix = "save it from a spreadsheet program" if cell.startswith("=") else f"write one such as -12{mark}5"
            raise InputError(f"{describe_cell(index)}: {problem}: {fix}")
        values[index] = value
    return values


def _clean_cell(cell: str) -> str:
    """Return the cell with typographic characters replaced by ASCII, and without a spreadsheet's quoting."""
    # Spreadsheets keep a number as text with a leading apostrophe, or as ="12".
    return cell.translate(_TO_ASCII).strip().lstrip("'=").strip('"')


def _detect_decimal_mark(cells: Sequence[str], default_mark: str, describe_cell: Callable[[int], str]) -> str:
    """Return the decimal mark of the first cell that can be read in only one way, or else `default_mark`.

    Raise InputError if no cell decides it, and a cell such as 1,234 holds the mark that is not the default.
    """
    ambiguous = None
    for index, cell in enumerate(cells):
        if _AMBIGUOUS_NUMBER.fullmatch(cell):
            if ambiguous is None and default_mark not in cell:
                ambiguous = index
            continue
        marks = [mark for mark in ".," if _parse_number(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    if ambiguous is not None:
        raise InputError(
            f"{describe_cell(ambiguous)}: {cells[ambiguous]!r} could hold a decimal mark or a thousands separator: "
            "save the numbers without thousands separators, or with other than three decimals"
        )
    return default_mark


def _parse_number(cell: str, decimal_mark: str) -> float | None:
    """Return the cell's value with the given decimal mark and any thousands separators, or None if it is no number."""
    grouped = _GROUPED_THOUSANDS.match(cell)
    if grouped and grouped["mark"] != decimal_mark:
        cell = grouped[0].replace(grouped["mark"], "") + cell[grouped.end() :]
    if decimal_mark == "," and "." in cell:
        return None
    cell = cell.replace(decimal_mark, ".")
    return float(cell) if _PLAIN_NUMBER.fullmatch(cell) else None
