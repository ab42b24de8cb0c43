"""Reading of tables of positions from delimited text or xlsx workbooks, skipping any titles and comments."""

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
from ctrl_core.files.adjacent_tables import ColumnGroup, select_position_table
from ctrl_core.files.columns import (
    HEADERLESS_COLUMNS,
    Column,
    apply_units_row,
    coordinate_columns,
    horizontal_columns,
    recognise_columns,
)
from ctrl_core.files.numbers import NumericCell, is_number, parse_numbers
from ctrl_core.files.safe_parsing import open_archive, read_member

DELIMITERS = "\t;,| "
MAX_TITLE_ROWS = 100  # The header row is looked for in this many rows.
MAX_WORKBOOK_ROWS = 100_000
MAX_WORKBOOK_COLUMNS = 256
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|##+)")
_FORMULA_WITHOUT_VALUE = re.compile(rb'<c (?![^<>]*t="str")[^<>]*><f[^<>]*>[^<]*</f>(<v ?/>|<v></v>|</c>)')
_NUMBER_LABEL = re.compile(r"#\s*\d+")
_SUMMARY_LABELS = frozenset(("total", "totals", "sum", "average", "mean"))

Row = tuple[int, list[str]]  # A line number and its cells.


@dataclass(frozen=True)
class Table:
    """The two horizontal columns and any vertical column of a table, in metres or degrees."""

    roles: tuple[str, ...]  # What each column of `values` holds, such as "north" or "depth".
    values: Array
    lines: list[int]  # The number of each row in the file, for messages.
    segments: list[str]  # Each row's entry in the `segment` column. Empty if there is none.
    row_noun: str = "line"  # What messages call a row: "line", "point" or "item".


def parse_text_table(text: str, path: Path, max_rows: int, *, depth_optional: bool = False) -> Table:
    """Parse a table of positions from text delimited by tabs, semicolons, commas, bars or spaces.

    The table must have a vertical column, unless `depth_optional` is set. `path` is only for error messages.
    """
    if not text or text.isspace():
        raise InputError(f"{path} is empty")
    if text.count("\n") > 3 * max_rows + MAX_TITLE_ROWS:
        raise _too_many_rows_error(path, max_rows)
    lines = text.split("\n")
    try:
        for find_header in (
            (_find_3d_header, _find_2d_header, _find_headerless_table)
            if depth_optional
            else (_find_3d_header, _find_headerless_table)
        ):
            for delimiter in DELIMITERS:
                header_row = find_header(islice(split_rows(lines, delimiter), MAX_TITLE_ROWS))
                if header_row:
                    default_mark = "," if delimiter == ";" else "."
                    return _build_table(split_rows(lines, delimiter), header_row, default_mark, path, max_rows)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}): check its quotation marks") from None
    raise _no_header_error(path)


def parse_workbook_table(data: bytes, path: Path, max_rows: int) -> Table:
    """Parse the table of positions in an xlsx workbook. Exactly one visible sheet must hold such a table."""
    sheets = read_sheets(data, path)
    for find_header in (_find_3d_header, _find_2d_header, _find_headerless_table):
        found = {
            name: header_row for name, rows in sheets.items() if (header_row := find_header(rows[:MAX_TITLE_ROWS]))
        }
        if len(found) > 1:
            raise InputError(f"{path}: sheets {', '.join(map(repr, found))} all hold points: keep one")
        if found:
            ((name, header_row),) = found.items()
            return _build_table(sheets[name], header_row, ".", path, max_rows)
    raise _no_header_error(path)


def split_rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Split lines of text into cells, and yield each row with its line number."""
    if delimiter == " ":
        # Join a comment sign to the next word, so that "# x y z" is the header row of three columns.
        return ((number, line.replace("# ", "#", 1).split()) for number, line in enumerate(lines, 1))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def read_sheets(data: bytes, path: Path) -> dict[str, list[Row]]:
    """Return the non-empty rows of each visible sheet of an xlsx workbook, as text, by sheet name."""
    import openpyxl  # Slow to import, and most runs never need it.

    try:
        with open_archive(data, path) as archive:
            sheet_files = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
            # A workbook written by a script may have formulas with no stored value. Those would look like blank cells,
            # so the text of the formulas is read instead.
            formulas_have_values = not any(
                _FORMULA_WITHOUT_VALUE.search(read_member(archive, name, path)) for name in sheet_files
            )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=formulas_have_values)
            sheets = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # type: ignore[union-attr, attr-defined, unused-ignore]
                    sheets[sheet.title] = list(_nonempty_rows(sheet.iter_rows(values_only=True), path))
            return sheets
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail anywhere in the zip and XML readers.
        raise InputError(f"{path} is not a readable workbook ({error}): save it as xlsx or CSV") from None


def _nonempty_rows(rows: Iterable[tuple[object, ...]], path: Path) -> Iterator[Row]:
    """Yield the non-empty rows of a sheet as text, each with its row number and padded to MAX_WORKBOOK_COLUMNS."""
    for number, row in enumerate(rows, 1):
        cells = [_cell_text(cell) for cell in row[:MAX_WORKBOOK_COLUMNS]]
        if any(cells):
            if number > MAX_WORKBOOK_ROWS:
                raise _too_many_rows_error(path, MAX_WORKBOOK_ROWS)
            # Padding disables the check for extra cells, since no stray delimiter can shift a workbook's cells.
            yield number, cells + [""] * (MAX_WORKBOOK_COLUMNS - len(cells))


def _cell_text(value: object) -> str:
    """Return the value of a workbook cell as text. A float becomes a NumericCell, and an empty cell an empty string."""
    return "" if value is None else NumericCell(value) if isinstance(value, float) else str(value)


def _find_3d_header(rows: Iterable[Row]) -> Row | None:
    """Return the first row that names two horizontal columns and a vertical one, or None."""
    return next((row for row in rows if coordinate_columns(recognise_columns(row[1]))), None)


def _find_2d_header(rows: Iterable[Row]) -> Row | None:
    """Return the first row that names two horizontal columns, or None."""
    return next((row for row in rows if horizontal_columns(recognise_columns(row[1]))), None)


def _find_headerless_table(rows: Iterable[Row]) -> Row | None:
    """Return a substitute header row (x, y, z) if the table starts with three columns of numbers, or else None."""
    for line, cells in rows:
        if sum(bool(cell.strip()) for cell in cells) < len(HEADERLESS_COLUMNS) or _is_comment(
            cells, HEADERLESS_COLUMNS
        ):
            continue
        if all(map(is_number, cells[: len(HEADERLESS_COLUMNS)])) and _is_blank(cells[len(HEADERLESS_COLUMNS) :]):
            return line - 1, [column.role for column in HEADERLESS_COLUMNS]
        break
    return None


def _is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def _is_comment(cells: list[str], known_columns: Iterable[Column], start: int = 0) -> bool:
    """Return whether a row is a comment, which starts with #.

    A spreadsheet error such as #N/A in a row that has numbers is not a comment. Nor is a label such as #3, unless it is
    in one of `known_columns`. `start` is the index of the first of `cells` in the whole row.
    """
    first = cells[0].strip()
    if not first.startswith("#"):
        return False
    if _SPREADSHEET_ERROR.fullmatch(first):
        return not any(map(is_number, cells))
    return not _NUMBER_LABEL.fullmatch(first) or any(column.cell_index == start for column in known_columns)


def _columns_and_data_rows(rows: Iterable[Row], header_row: Row, path: Path) -> tuple[list[Column], Iterator[Row]]:
    """Return the table's recognised columns and its rows of data.

    If a row of units follows the header row, it sets the columns' scales and is left out of the data.
    """
    header_line, headers = header_row
    rows_below = (row for row in rows if row[0] > header_line)
    first_rows = list(islice(rows_below, MAX_TITLE_ROWS))
    group = select_position_table(
        headers, [cells for _, cells in first_rows if cells != headers and not _is_blank_or_comment(cells)], path
    )
    body = (
        row for row in chain(first_rows, rows_below) if row[1] != headers and _is_data_row(row[1], group, len(headers))
    )
    first = list(islice(body, 1))
    if first and (scaled := apply_units_row(group.known_columns, first[0][1])):
        return scaled, body
    return group.known_columns, chain(first, body)


def _is_blank_or_comment(cells: list[str]) -> bool:
    return _is_blank(cells) or _is_comment(cells, ())


def _is_data_row(cells: list[str], group: ColumnGroup, width: int) -> bool:
    """Return whether a row holds data in the columns of `group`, and is not blank, a comment or a total.

    `width` is the number of cells in the header row.
    """
    group_cells = cells[group.span.start : group.span.stop]
    return not (
        _is_blank(group_cells + cells[width:])
        or _is_comment(group_cells, group.known_columns, group.span.start)
        or group_cells[0].strip(" :").lower() in _SUMMARY_LABELS
    )


def _build_table(rows: Iterable[Row], header_row: Row, default_mark: str, path: Path, max_rows: int) -> Table:
    """Parse the rows under `header_row` into a Table of coordinates in metres or degrees.

    `default_mark` is the decimal mark to assume if the numbers do not show which it is.
    """
    headers = header_row[1]
    known_columns, body = _columns_and_data_rows(rows, header_row, path)
    columns = coordinate_columns(known_columns) or horizontal_columns(known_columns)
    _check_no_duplicate_columns(columns, known_columns, headers, path)
    segment_index = next((column.cell_index for column in known_columns if column.role == "segment"), None)
    lines: list[int] = []
    cells: list[str] = []
    segments = []
    for line, row in body:
        if len(lines) == max_rows:
            raise _too_many_rows_error(path, max_rows)
        if len(row) > len(headers) and not _is_blank(row[len(headers) :]):
            raise InputError(
                f"{path}, line {line} has {len(row)} cells for {len(headers)} columns: "
                "name every column, and with decimal commas separate the cells by semicolons"
            )
        row = row + [""] * (len(headers) - len(row))
        lines.append(line)
        cells += [row[column.cell_index] for column in columns]
        if segment_index is not None:
            segments.append(row[segment_index].strip())
    if not lines:
        raise InputError(f"{path} has no rows of numbers under its header")

    def describe_cell(index: int) -> str:
        return f"{path}, line {lines[index // len(columns)]}, column {columns[index % len(columns)].role}"

    values = parse_numbers(cells, default_mark, describe_cell).reshape(-1, len(columns))
    scales = np.array([column.scale for column in columns])
    return Table(tuple(column.role for column in columns), values * scales, lines, segments)


def _check_no_duplicate_columns(
    used: Iterable[Column], known_columns: list[Column], headers: list[str], path: Path
) -> None:
    """Raise InputError if two columns give the same coordinate as one of the `used` columns.

    A single-letter header beside a full name is allowed, because the full name is preferred.
    """
    for column in used:
        same_role = [headers[other.cell_index].strip() for other in known_columns if other.role == column.role]
        if sum(len(name) > 1 for name in same_role) > 1 or len({name.lower() for name in same_role}) < len(same_role):
            raise InputError(f"{path}: {len(same_role)} columns give the {column.role}: rename all but one")


def _too_many_rows_error(path: Path, max_rows: int) -> InputError:
    return InputError(f"{path} has more than the limit of {max_rows:,} rows: thin it or split it")


def _no_header_error(path: Path) -> InputError:
    return InputError(
        f"{path} has no header row that names the columns: "
        "head them north, east, depth (metres) or latitude, longitude, depth"
    )
