"""Reading of vehicle logs from tables that have a row for each time and a column for each quantity.

Each column header ends in the unit of its quantity.
"""

import csv
import difflib
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.numbers import is_number, parse_numbers
from ctrl_core.files.table import DELIMITERS, MAX_TITLE_ROWS, Row, read_sheets, split_rows
from ctrl_core.files.text import decode_text, read_bytes

MAX_BYTES = 200_000_000
MAX_ROWS = 1_000_000
MAX_TIME_STEP_BACK_S = 5.0  # Loggers write a little out of order. A longer step back means a clock reset.

# The standard name of each quantity that a log may hold.
# fmt: off
COLUMNS = (
    "time_s", "depth_m", "altitude_m", "roll_rad", "pitch_rad", "heading_rad", "heading_magnetic_rad",
    "p_radps", "q_radps", "r_radps", "accel_x_mps2", "accel_y_mps2", "accel_z_mps2",
    "elevator_cmd_rad", "elevator_cmd_frac", "elevator_meas_rad",
    "rudder_cmd_rad", "rudder_cmd_frac", "rudder_meas_rad",
    "propeller_rps", "motor_cmd_frac", "speed_mps", "speed_from_thrust_mps",
    "dvl_ground_u_mps", "dvl_ground_v_mps", "dvl_ground_w_mps",
    "dvl_water_u_mps", "dvl_water_v_mps", "dvl_water_w_mps", "dvl_bottom_lock_flag", "dvl_ping_flag",
    "gps_lat_deg", "gps_lon_deg", "gps_north_m", "gps_east_m", "gps_speed_mps", "gps_course_rad",
    "gps_satellites_count", "gps_hdop_ratio", "own_north_m", "own_east_m",
)
# fmt: on
_DEGREE, _FOOT_M, _KNOT_MPS = math.pi / 180, 0.3048, 1852 / 3600
# For each standard unit, the units that a file may use and their factors to it. An empty unit is a header without one.
# That is not accepted where radians and degrees could be confused.
_UNIT_SCALES = {
    "s": {"s": 1.0, "": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "m": {"m": 1.0, "": 1.0, "metres": 1.0, "meters": 1.0, "ft": _FOOT_M, "feet": _FOOT_M},
    "rad": {"rad": 1.0, "radians": 1.0, "deg": _DEGREE, "degrees": _DEGREE},
    "radps": {"radps": 1.0, "rads": 1.0, "degps": _DEGREE, "degs": _DEGREE, "dps": _DEGREE},
    "mps": {"mps": 1.0, "ms": 1.0, "kn": _KNOT_MPS, "knots": _KNOT_MPS},
    "mps2": {"mps2": 1.0, "ms2": 1.0, "g": 9.80665},
    "rps": {"rps": 1.0, "rpm": 1 / 60},
    "frac": {"frac": 1.0, "percent": 0.01},
    "deg": {"deg": 1.0, "": 1.0},
}
_MISSING_VALUES = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "inf", "-inf"))
_BOOLEAN_VALUES = {"true": "1", "false": "0"}
_ZIP_SIGNATURE = b"PK\x03\x04"

RowIndices = NDArray[np.intp]


class _Quantity(NamedTuple):
    """The quantity that a column holds, and the factor that converts its values to the standard unit."""

    name: str  # one of COLUMNS
    scale: float


def _normalise(header: str) -> str:
    """Return a column header in lower case with only its letters and digits, and with ° and % spelt out."""
    plain = unicodedata.normalize("NFKC", header).casefold().replace("°", "deg").replace("%", "percent")
    return re.sub(r"[\W_]", "", plain)


def _build_header_lookup() -> dict[str, _Quantity]:
    """Return the quantity for every accepted normalised header: each name in COLUMNS, in each unit it may have."""
    quantities = {}
    for name in COLUMNS:
        stem, _, standard_unit = name.rpartition("_")
        for unit, scale in _UNIT_SCALES.get(standard_unit, {standard_unit: 1.0, "": 1.0}).items():
            quantities[_normalise(stem + unit)] = _Quantity(name, scale)
    return quantities


_QUANTITY_BY_HEADER = _build_header_lookup()


@dataclass(frozen=True)
class Log:
    """A vehicle's logged data, by the names in COLUMNS and in their units. A cell without a value is NaN."""

    source: str  # The name of the file, for messages.
    time_s: Array  # Never decreases, and may be unevenly spaced.
    columns: Mapping[str, Array]  # Only the columns that have at least one value.
    unknown_headers: tuple[str, ...] = ()

    def has(self, *names: str) -> bool:
        """Return whether the log has all of these columns."""
        return all(name in self.columns for name in names)

    def first_available(self, *names: str) -> str:
        """Return the first of these column names that the log has. Raise InputError, naming them, if it has none."""
        for name in names:
            if name in self.columns:
                return name
        raise _missing_column_error(self.source, names, self.unknown_headers)

    def samples(self, name: str) -> tuple[Array, Array]:
        """Return the times at which a column has a value, and those values."""
        values = self.columns[self.first_available(name)]
        has_value = np.isfinite(values)
        return self.time_s[has_value], values[has_value]

    def forward_filled(self, name: str) -> Array:
        """Return a column with each blank filled by the last value before it. Leading blanks stay NaN."""
        values = self.columns[self.first_available(name)]
        return values[np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))]


def read_log(path: Path, renames: Sequence[str] = ()) -> Log:
    """Read a log from delimited text or an xlsx workbook, convert its units, and sort its rows by time.

    Args:
        path: The file.
        renames: Assignments of the form NAME=HEADER, such as "pitch_deg=Pitch Angle", for headers that are not in
            COLUMNS. A minus sign before the header negates the column's values.
    """
    renamed = dict(map(_parse_rename, renames))
    (header_line, headers), rows, default_mark = _find_table(path, renamed)
    body = _data_rows(rows, header_line, headers, path)
    if body and not any(map(is_number, body[0][1])) and _parse_timestamp(body[0][1][0]) is None:
        units = body.pop(0)[1]
        headers = [
            h if _normalise(h) in renamed else _append_unit(h, unit) for h, unit in zip(headers, units, strict=False)
        ]
    known = _recognise_columns(headers, renamed, path)
    if not body:
        raise InputError(f"{path} has no rows of numbers under its header")

    columns = _parse_columns(body, known, headers, default_mark, path)
    order = _chronological_rows(columns["time_s"], [line for line, _ in body], path)
    time_s = columns.pop("time_s")[order]
    return Log(
        source=str(path),
        time_s=time_s,
        columns={name: values[order] for name, values in columns.items() if np.isfinite(values[order]).any()},
        unknown_headers=tuple(
            h.strip() for column_index, h in enumerate(headers) if column_index not in known and h.strip()
        ),
    )


def _parse_rename(text: str) -> tuple[str, _Quantity]:
    """Parse one NAME=HEADER argument of --column, and return the normalised header and the quantity that it holds."""
    name, _, header = (part.strip() for part in text.partition("="))
    if not _normalise(header):
        raise InputError(f"--column {text}: write NAME=HEADING, such as pitch_deg=Pitch")
    if _normalise(name) not in _QUANTITY_BY_HEADER:
        similar = difflib.get_close_matches(name.lower(), COLUMNS, n=1, cutoff=0)[0]
        raise InputError(f"--column {text}: {name} is not a known column and unit; did you mean {similar}?")
    quantity = _QUANTITY_BY_HEADER[_normalise(name)]
    return _normalise(header), quantity._replace(scale=-quantity.scale) if header.startswith("-") else quantity


def _append_unit(header: str, unit: str) -> str:
    """Return the header with `unit` appended if that makes a known header, or else the header unchanged."""
    return f"{header} {unit}" if _normalise(header + unit) in _QUANTITY_BY_HEADER else header


def _find_table(path: Path, renamed: Mapping[str, _Quantity]) -> tuple[Row, Iterable[Row], str]:
    """Read the file, and return the log's header row, all its rows, and its default decimal mark.

    Every delimiter, or every sheet of a workbook, is tried. The header row is the row near the top that has the most
    known headers.
    """
    data = read_bytes(path, MAX_BYTES)
    candidates: list[tuple[list[Row], Iterable[Row], str]]
    if data.startswith(_ZIP_SIGNATURE):
        candidates = [(rows[:MAX_TITLE_ROWS], rows, ".") for rows in read_sheets(data, path).values()]
    else:
        lines = decode_text(data, path).split("\n")
        if len(lines) > MAX_ROWS + MAX_TITLE_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows: thin it or split it")
        candidates = [
            (
                list(islice(_split_rows_checked(lines, d, path), MAX_TITLE_ROWS)),
                _split_rows_checked(lines, d, path),
                "," if d == ";" else ".",
            )
            for d in DELIMITERS
        ]

    def known_names(row: Row) -> set[str]:
        quantities = (renamed.get(_normalise(cell)) or _QUANTITY_BY_HEADER.get(_normalise(cell)) for cell in row[1])
        return {quantity.name for quantity in quantities if quantity}

    tables = [
        (row, rows, mark) for first_rows, rows, mark in candidates for row in first_rows if any(map(str.strip, row[1]))
    ]
    if not tables:
        raise InputError(f"{path} is empty")
    return max(tables, key=lambda table: (len(known_names(table[0])), sum(bool(cell) for cell in table[0][1])))


def _split_rows_checked(lines: list[str], delimiter: str, path: Path) -> Iterator[Row]:
    """Yield the lines as numbered rows of cells. Raise InputError if they are not valid CSV."""
    try:
        yield from split_rows(lines, delimiter)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}): check its quotation marks") from None


def _data_rows(rows: Iterable[Row], header_line: int, headers: list[str], path: Path) -> list[Row]:
    """Return the rows of data under the header row, each padded to the number of headers.

    Blank rows, comments, repeated header rows, a footer and incomplete last rows are left out.
    """
    body = [
        (line, cells)
        for line, cells in rows
        if line > header_line and "".join(cells).strip() and cells != headers and not cells[0].startswith("#")
    ]
    # A short last row is a footer, or was cut off when the logger lost power.
    while len(body) > 1 and (len(body[-1][1]) < len(body[-2][1]) or _is_footer(body[-1][1], body[-2][1])):
        body.pop()
    for line, cells in body:
        if "".join(cells[len(headers) :]).strip():
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells for {len(headers)} columns: "
                "name every column, and with decimal commas separate the cells by semicolons"
            )
        cells += [""] * (len(headers) - len(cells))
    return body


def _is_footer(cells: list[str], above: list[str]) -> bool:
    """Return whether a row looks like a footer: it starts with a letter, and the row above starts with a number."""
    return cells[0].strip()[:1].isalpha() and is_number(above[0])


def _recognise_columns(headers: list[str], renamed: Mapping[str, _Quantity], path: Path) -> dict[int, _Quantity]:
    """Return the quantity in each known column, by column index.

    A renamed column replaces any column that has the standard header for the same quantity. Raise InputError if a
    renamed header or the time is missing, or if two columns give the same quantity.
    """
    keys = [_normalise(header) for header in headers]
    for key, quantity in renamed.items():
        if key not in keys:
            found = ", ".join(header.strip() for header in headers if header.strip())
            raise InputError(f"{path} lacks the heading that --column gives for {quantity.name}; it has {found:.300}")
    renamed_quantities = {quantity.name for quantity in renamed.values()}
    known: dict[int, _Quantity] = {}
    for column_index, key in enumerate(keys):
        if key in renamed or (key in _QUANTITY_BY_HEADER and _QUANTITY_BY_HEADER[key].name not in renamed_quantities):
            known[column_index] = renamed.get(key) or _QUANTITY_BY_HEADER[key]
    names = [quantity.name for quantity in known.values()]
    if duplicate := next((name for name in names if names.count(name) > 1), None):
        raise InputError(
            f"{path}: two columns give {duplicate}: rename one, or choose with --column {duplicate}=HEADING"
        )
    if "time_s" not in names:
        raise _missing_column_error(str(path), ["time_s"], [h.strip() for i, h in enumerate(headers) if i not in known])
    return known


def _parse_columns(
    body: list[Row], known: Mapping[int, _Quantity], headers: list[str], default_mark: str, path: Path
) -> dict[str, Array]:
    """Parse the known columns of the data rows into arrays in standard units, by name. Missing values become NaN.

    The time may be a number or a timestamp. All numbers are parsed together, so that they share one decimal mark.
    """
    columns = {}
    cells: list[str] = []
    numeric_columns: list[tuple[int, RowIndices]] = []  # Each column's index, and the rows in which it has a value.
    for column_index, quantity in known.items():
        texts = [row[column_index] for _, row in body]
        rows = np.flatnonzero([text.strip().lower() not in _MISSING_VALUES for text in texts])
        columns[quantity.name] = np.full(len(body), math.nan)
        if quantity.name == "time_s" and len(rows) and _parse_timestamp(texts[rows[0]]) is not None:
            for row in rows:
                if (seconds := _parse_timestamp(texts[row])) is None:
                    raise InputError(f"{path}, line {body[row][0]}: {texts[row][:40]!r} is not a time like the first")
                columns["time_s"][row] = seconds
        else:
            cells += [_BOOLEAN_VALUES.get(texts[row].lower(), texts[row]) for row in rows]
            numeric_columns.append((column_index, rows))
    starts = np.cumsum([0, *(len(rows) for _, rows in numeric_columns)])

    def describe_cell(index: int) -> str:
        which = int(np.searchsorted(starts, index, side="right")) - 1
        column_index, rows = numeric_columns[which]
        return f"{path}, line {body[rows[index - starts[which]]][0]}, column {headers[column_index].strip()}"

    values = parse_numbers(cells, default_mark, describe_cell)
    values[~np.isfinite(values)] = math.nan
    for (column_index, value_rows), start in zip(numeric_columns, starts, strict=False):
        name, scale = known[column_index]
        columns[name][value_rows] = scale * values[start : start + len(value_rows)]
    return columns


def _parse_timestamp(cell: str) -> float | None:
    """Convert an ISO date and time to Unix seconds, or a time of day to seconds since midnight.

    A time without a zone is taken as UTC. Return None if the cell is neither form.
    """
    text = cell.strip()
    if ":" not in text:
        return None
    for iso_text in (text, f"1970-01-01T{text}", f"1970-01-01T0{text}"):
        try:
            moment = datetime.fromisoformat(iso_text)
        except ValueError:
            continue
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def _chronological_rows(time_s: Array, lines: list[int], path: Path) -> RowIndices:
    """Return the indices of the rows that have a time, sorted from the earliest.

    Raise InputError if there are fewer than two, or if the time steps back by more than MAX_TIME_STEP_BACK_S.
    """
    rows = np.flatnonzero(np.isfinite(time_s))
    if len(rows) < 2:
        raise InputError(f"{path} has fewer than two rows with a time")
    if np.all(np.diff(time_s[rows]) <= 0):
        rows = rows[::-1]  # The file lists the newest row first.
    steps = np.diff(time_s[rows])
    if steps.min() < -MAX_TIME_STEP_BACK_S:
        line = lines[rows[steps.argmin() + 1]]
        raise InputError(f"{path}, line {line}: the time goes back by {-steps.min():g} s: split the log there")
    return rows[np.argsort(time_s[rows], kind="stable")]


def _missing_column_error(source: str, names: Sequence[str], unknown_headers: Sequence[str]) -> InputError:
    """Return the error for a log that has none of the columns in `names`.

    Its message suggests a --column argument, with a likely header from `unknown_headers`.
    """
    stem, _, unit = names[0].rpartition("_")
    likely = next((header for header in unknown_headers if _normalise(stem) in _normalise(header)), "HEADING")
    degrees_hint = f" (or {stem}_{unit.replace('rad', 'deg')}=)" if unit.startswith("rad") else ""
    return InputError(
        f"{source} has no column {' or '.join(names)} with values in it: "
        f"if it has another heading, say --column '{names[0]}={likely}'{degrees_hint}"
    )
