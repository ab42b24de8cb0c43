"""Numbers as people type them: decimal commas, grouped thousands, typographic minus signs."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "°": None, "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[., '])\d{3}(?:(?P=mark)\d{3})*(?!\d)")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?nan", re.IGNORECASE)


class Stored(str):
    """A number that a workbook stored as one. It owes nothing to a locale."""


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return any(_number(_tidy(cell), mark) is not None for mark in ".,")


def parse_numbers(cells: Sequence[str], usual_mark: str, place: Callable[[int], str]) -> Array:
    """The cells' values. One decimal mark serves them all, and they are searched for which it is.

    Args:
        cells: The text of each number.
        usual_mark: The decimal mark that the kind of file suggests, for when no cell settles it.
        place: Names the file and position of the cell at an index, for messages.
    """
    if usual_mark == ".":
        try:
            return np.array(cells, dtype=float)
        except ValueError:
            pass  # Not all plain: read them one by one.
    tidy = ["" if isinstance(cell, Stored) else _tidy(cell) for cell in cells]
    mark = _decimal_mark(tidy, usual_mark, place)
    values = np.full(len(tidy), math.nan)
    for index, cell in enumerate(tidy):
        value = float(cells[index]) if isinstance(cells[index], Stored) else _number(cell, mark)
        if value is None:
            problem = f"{cells[index][:40]!r} is not a number" if cell else "the cell is empty"
            fix = "save it from a spreadsheet program" if cell.startswith("=") else f"write one such as -12{mark}5"
            raise InputError(f"{place(index)}: {problem}: {fix}")
        values[index] = value
    return values


def _tidy(cell: str) -> str:
    # Spreadsheets keep a number as text with a leading apostrophe, or as ="12".
    return cell.translate(_TYPOGRAPHY).strip().lstrip("'=").strip('"')


def _decimal_mark(cells: Sequence[str], usual_mark: str, place: Callable[[int], str]) -> str:
    doubtful = None
    for index, cell in enumerate(cells):
        if _EITHER_WAY.fullmatch(cell):
            if doubtful is None and usual_mark not in cell:
                doubtful = index
            continue
        marks = [mark for mark in ".," if _number(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    if doubtful is not None:
        raise InputError(
            f"{place(doubtful)}: {cells[doubtful]!r} could hold a decimal mark or a thousands separator: "
            "save the numbers without thousands separators, or with other than three decimals"
        )
    return usual_mark


def _number(cell: str, decimal_mark: str) -> float | None:
    grouped = _GROUPED.match(cell)
    if grouped and grouped["mark"] != decimal_mark:
        cell = grouped[0].replace(grouped["mark"], "") + cell[grouped.end() :]
    if decimal_mark == "," and "." in cell:
        return None
    cell = cell.replace(decimal_mark, ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None
