"""Tables of positions, from delimited text or a workbook, found beneath any titles and comments."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.columns import UNNAMED, Column, coordinates, horizontal, recognise, with_units
from ctrl_core.files.nested import open_archive, unpack
from ctrl_core.files.numbers import Stored, is_number, parse_numbers
from ctrl_core.files.sides import Side, choose_side

DELIMITERS = "\t;,| "
MAX_TITLE_ROWS = 100
MAX_WORKBOOK_ROWS = 100_000
MAX_WORKBOOK_COLUMNS = 256
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+)")
_UNCALCULATED = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(<v ?/>|<v></v>|</c>)')
_NUMBER_LABEL = re.compile(r"#\s*\d+")
_SUMMARY_LABELS = frozenset(("total", "totals", "sum", "average", "mean"))

Row = tuple[int, list[str]]  # A line number and its cells.


@dataclass(frozen=True)
class Table:
    """The two horizontal columns and any vertical column of a table, in metres or degrees."""

    roles: tuple[str, ...]
    values: Array
    lines: list[int]
    segments: list[str]  # Each row's entry in the `segment` column. Empty if there is none.
    row_word: str = "line"  # What `lines` counts.


def text_table(text: str, path: Path, max_rows: int, *, level_too: bool = False) -> Table:
    """The table in text delimited by tabs, semicolons, commas, bars or spaces. `level_too` lets it lack depths."""
    if not text or text.isspace():
        raise InputError(f"{path} is empty")
    if text.count("\n") > 3 * max_rows + MAX_TITLE_ROWS:
        raise _too_long(path, max_rows)
    lines = text.split("\n")
    try:
        for find in (
            (_find_header, _find_level_header, _find_bare_numbers) if level_too else (_find_header, _find_bare_numbers)
        ):
            for delimiter in DELIMITERS:
                header = find(islice(split_rows(lines, delimiter), MAX_TITLE_ROWS))
                if header:
                    mark = "," if delimiter == ";" else "."
                    return _table(split_rows(lines, delimiter), header, mark, path, max_rows)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}): check its quotation marks") from None
    raise _no_header(path)


def workbook_table(data: bytes, path: Path, max_rows: int) -> Table:
    """The table on the one sheet of an xlsx workbook that has one."""
    sheets = sheet_rows(data, path)
    for find in (_find_header, _find_level_header, _find_bare_numbers):
        found = {name: header for name, rows in sheets.items() if (header := find(rows[:MAX_TITLE_ROWS]))}
        if len(found) > 1:
            raise InputError(f"{path}: sheets {', '.join(map(repr, found))} all hold points: keep one")
        for name, header in found.items():
            return _table(sheets[name], header, ".", path, max_rows)
    raise _no_header(path)


def split_rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        # A comment sign is joined to its word, so that "# x y z" heads three columns.
        return ((number, line.replace("# ", "#", 1).split()) for number, line in enumerate(lines, 1))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def sheet_rows(data: bytes, path: Path) -> dict[str, list[Row]]:
    import openpyxl  # Slow to import, and most runs never need it.

    try:
        with open_archive(data, path) as archive:
            sheet_files = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            # A script leaves its formulas without values. Read as they are, they cannot pass for blank cells.
            calculated = not any(_UNCALCULATED.search(unpack(archive, name, path)) for name in sheet_files)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=calculated)
            sheets = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # type: ignore[union-attr, attr-defined, unused-ignore]
                    sheets[sheet.title] = list(_filled_rows(sheet.iter_rows(values_only=True), path))
            return sheets
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in the zip and XML readers.
        raise InputError(f"{path} is not a readable workbook ({error}): save it as xlsx or CSV") from None


def _filled_rows(rows: Iterable[tuple[object, ...]], path: Path) -> Iterator[Row]:
    for number, row in enumerate(rows, 1):
        cells = [_cell_text(cell) for cell in row[:MAX_WORKBOOK_COLUMNS]]
        if any(cells):
            if number > MAX_WORKBOOK_ROWS:
                raise _too_long(path, MAX_WORKBOOK_ROWS)
            # Padded, because a workbook's cells cannot slip sideways as delimited text can.
            yield number, cells + [""] * (MAX_WORKBOOK_COLUMNS - len(cells))


def _cell_text(value: object) -> str:
    return "" if value is None else Stored(value) if isinstance(value, float) else str(value)


def _find_header(rows: Iterable[Row]) -> Row | None:
    return next((row for row in rows if coordinates(recognise(row[1]))), None)


def _find_level_header(rows: Iterable[Row]) -> Row | None:
    return next((row for row in rows if horizontal(recognise(row[1]))), None)


def _find_bare_numbers(rows: Iterable[Row]) -> Row | None:
    """A stand-in header, for three columns of numbers that have none."""
    for line, cells in rows:
        if sum(bool(cell.strip()) for cell in cells) < len(UNNAMED) or _is_comment(cells, UNNAMED):
            continue
        if all(map(is_number, cells[: len(UNNAMED)])) and _is_blank(cells[len(UNNAMED) :]):
            return line - 1, [column.role for column in UNNAMED]
        break
    return None


def _is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def _is_comment(cells: list[str], known: Iterable[Column], start: int = 0) -> bool:
    """Whether a row starts with #, other than as a failed formula or a label such as #3."""
    first = cells[0].strip()
    if not first.startswith("#"):
        return False
    if _SPREADSHEET_ERROR.fullmatch(first):
        return not any(map(is_number, cells))
    return not _NUMBER_LABEL.fullmatch(first) or any(column.position == start for column in known)


def _body(rows: Iterable[Row], header: Row, path: Path) -> tuple[list[Column], Iterator[Row]]:
    """The table's known columns, scaled by any row of units under the header, and its rows of data."""
    header_line, headings = header
    beneath = (row for row in rows if row[0] > header_line)
    top = list(islice(beneath, MAX_TITLE_ROWS))
    side = choose_side(headings, [cells for _, cells in top if cells != headings and not _is_remark(cells)], path)
    body = (row for row in chain(top, beneath) if row[1] != headings and _is_data(row[1], side, len(headings)))
    first = list(islice(body, 1))
    if first and (scaled := with_units(side.known, first[0][1])):
        return scaled, body
    return side.known, chain(first, body)


def _is_remark(cells: list[str]) -> bool:
    return _is_blank(cells) or _is_comment(cells, ())


def _is_data(cells: list[str], side: Side, width: int) -> bool:
    own = cells[side.span.start : side.span.stop]
    return not (
        _is_blank(own + cells[width:])
        or _is_comment(own, side.known, side.span.start)
        or own[0].strip(" :").lower() in _SUMMARY_LABELS
    )


def _table(rows: Iterable[Row], header: Row, usual_mark: str, path: Path, max_rows: int) -> Table:
    headings = header[1]
    known, body = _body(rows, header, path)
    columns = coordinates(known) or horizontal(known)
    _refuse_twins(columns, known, headings, path)
    segment = next((column.position for column in known if column.role == "segment"), None)
    lines: list[int] = []
    cells: list[str] = []
    segments = []
    for line, row in body:
        if len(lines) == max_rows:
            raise _too_long(path, max_rows)
        if len(row) > len(headings) and not _is_blank(row[len(headings) :]):
            raise InputError(
                f"{path}, line {line} has {len(row)} cells for {len(headings)} columns: "
                "name every column, and with decimal commas separate the cells by semicolons"
            )
        row = row + [""] * (len(headings) - len(row))
        lines.append(line)
        cells += [row[column.position] for column in columns]
        if segment is not None:
            segments.append(row[segment].strip())
    if not lines:
        raise InputError(f"{path} has no rows of numbers under its header")

    def place(index: int) -> str:
        return f"{path}, line {lines[index // len(columns)]}, column {columns[index % len(columns)].role}"

    values = parse_numbers(cells, usual_mark, place).reshape(-1, len(columns))
    scales = np.array([column.scale for column in columns])
    return Table(tuple(column.role for column in columns), values * scales, lines, segments)


def _refuse_twins(used: Iterable[Column], known: list[Column], headings: list[str], path: Path) -> None:
    for column in used:
        twins = [headings[other.position].strip() for other in known if other.role == column.role]
        if sum(len(name) > 1 for name in twins) > 1 or len({name.lower() for name in twins}) < len(twins):
            raise InputError(f"{path}: {len(twins)} columns give the {column.role}: rename all but one")


def _too_long(path: Path, max_rows: int) -> InputError:
    return InputError(f"{path} has more than the limit of {max_rows:,} rows: thin it or split it")


def _no_header(path: Path) -> InputError:
    return InputError(
        f"{path} has no header row that names the columns: "
        "head them north, east, depth (metres) or latitude, longitude, depth"
    )
