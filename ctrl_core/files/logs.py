"""Tables of logged data: a row for each instant, and a column for each quantity, whose heading ends in its unit."""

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
from ctrl_core.files.table import DELIMITERS, MAX_TITLE_ROWS, Row, sheet_rows, split_rows
from ctrl_core.files.text import decode, read_bytes

MAX_BYTES = 200_000_000
MAX_ROWS = 1_000_000
MAX_DISORDER_S = 5.0  # Loggers write a little out of order. A longer step back is a clock that was reset.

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
# For each unit that a column is given in, those that a file may use. An angle must always say which it is in.
_UNITS = {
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
_NO_VALUE = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "inf", "-inf"))
_FLAGS = {"true": "1", "false": "0"}
_ZIP_MARK = b"PK\x03\x04"

Rows = NDArray[np.intp]


class _Meaning(NamedTuple):
    name: str  # one of COLUMNS
    scale: float


def _key(heading: str) -> str:
    plain = unicodedata.normalize("NFKC", heading).casefold().replace("°", "deg").replace("%", "percent")
    return re.sub(r"[\W_]", "", plain)


def _meanings() -> dict[str, _Meaning]:
    meanings = {}
    for name in COLUMNS:
        stem, _, own_unit = name.rpartition("_")
        for unit, scale in _UNITS.get(own_unit, {own_unit: 1.0, "": 1.0}).items():
            meanings[_key(stem + unit)] = _Meaning(name, scale)
    return meanings


_MEANINGS = _meanings()


@dataclass(frozen=True)
class Log:
    """Logged data, in the units that end the names in COLUMNS. A cell without a value is NaN."""

    source: str
    time_s: Array  # never falls, and may be uneven
    columns: Mapping[str, Array]  # those that have at least one value
    other_headings: tuple[str, ...] = ()

    def has(self, *names: str) -> bool:
        return all(name in self.columns for name in names)

    def first_of(self, *names: str) -> str:
        """The first of these columns that the log has. If it has none, the error names them."""
        for name in names:
            if name in self.columns:
                return name
        raise _missing(self.source, names, self.other_headings)

    def samples(self, name: str) -> tuple[Array, Array]:
        """The times at which a column has a value, and those values."""
        values = self.columns[self.first_of(name)]
        given = np.isfinite(values)
        return self.time_s[given], values[given]

    def held(self, name: str) -> Array:
        """A column with each blank filled by the value before it. Blanks before its first value stay NaN."""
        values = self.columns[self.first_of(name)]
        return values[np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))]


def read_log(path: Path, renames: Sequence[str] = ()) -> Log:
    """Read delimited text or a workbook.

    Args:
        path: The table.
        renames: For headings that are not in COLUMNS, such as "pitch_deg=Pitch Angle". A minus before the heading
            turns its sign over.
    """
    renamed = dict(map(_rename, renames))
    (header_line, headings), rows, usual_mark = _find_table(path, renamed)
    body = _data_rows(rows, header_line, headings, path)
    if body and not any(map(is_number, body[0][1])) and _time_of(body[0][1][0]) is None:
        units = body.pop(0)[1]
        headings = [h if _key(h) in renamed else _with_unit(h, unit) for h, unit in zip(headings, units, strict=False)]
    known = _recognise(headings, renamed, path)
    if not body:
        raise InputError(f"{path} has no rows of numbers under its header")

    columns = _parse(body, known, headings, usual_mark, path)
    order = _in_order(columns["time_s"], [line for line, _ in body], path)
    time_s = columns.pop("time_s")[order]
    return Log(
        source=str(path),
        time_s=time_s,
        columns={name: values[order] for name, values in columns.items() if np.isfinite(values[order]).any()},
        other_headings=tuple(h.strip() for position, h in enumerate(headings) if position not in known and h.strip()),
    )


def _rename(text: str) -> tuple[str, _Meaning]:
    name, _, heading = (part.strip() for part in text.partition("="))
    if not _key(heading):
        raise InputError(f"--column {text}: write NAME=HEADING, such as pitch_deg=Pitch")
    if _key(name) not in _MEANINGS:
        close = difflib.get_close_matches(name.lower(), COLUMNS, n=1, cutoff=0)[0]
        raise InputError(f"--column {text}: {name} is not a known column and unit; did you mean {close}?")
    meaning = _MEANINGS[_key(name)]
    return _key(heading), meaning._replace(scale=-meaning.scale) if heading.startswith("-") else meaning


def _with_unit(heading: str, unit: str) -> str:
    return f"{heading} {unit}" if _key(heading + unit) in _MEANINGS else heading


def _find_table(path: Path, renamed: Mapping[str, _Meaning]) -> tuple[Row, Iterable[Row], str]:
    """The header, which is the row that has a time and the most known headings; all the rows; the decimal mark."""
    data = read_bytes(path, MAX_BYTES)
    readings: list[tuple[list[Row], Iterable[Row], str]]
    if data.startswith(_ZIP_MARK):
        readings = [(rows[:MAX_TITLE_ROWS], rows, ".") for rows in sheet_rows(data, path).values()]
    else:
        lines = decode(data, path).split("\n")
        if len(lines) > MAX_ROWS + MAX_TITLE_ROWS:
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows: thin it or split it")
        readings = [
            (list(islice(_rows(lines, d, path), MAX_TITLE_ROWS)), _rows(lines, d, path), "," if d == ";" else ".")
            for d in DELIMITERS
        ]

    def names(row: Row) -> set[str]:
        meanings = (renamed.get(_key(cell)) or _MEANINGS.get(_key(cell)) for cell in row[1])
        return {meaning.name for meaning in meanings if meaning}

    tables = [(row, rows, mark) for top, rows, mark in readings for row in top if any(map(str.strip, row[1]))]
    if not tables:
        raise InputError(f"{path} is empty")
    return max(tables, key=lambda table: (len(names(table[0])), sum(bool(cell) for cell in table[0][1])))


def _rows(lines: list[str], delimiter: str, path: Path) -> Iterator[Row]:
    try:
        yield from split_rows(lines, delimiter)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}): check its quotation marks") from None


def _data_rows(rows: Iterable[Row], header_line: int, headings: list[str], path: Path) -> list[Row]:
    body = [
        (line, cells)
        for line, cells in rows
        if line > header_line and "".join(cells).strip() and cells != headings and not cells[0].startswith("#")
    ]
    # A logger that loses its power leaves half a row. So may a footer look.
    while len(body) > 1 and (len(body[-1][1]) < len(body[-2][1]) or _is_footer(body[-1][1], body[-2][1])):
        body.pop()
    for line, cells in body:
        if "".join(cells[len(headings) :]).strip():
            raise InputError(
                f"{path}, line {line} has {len(cells)} cells for {len(headings)} columns: "
                "name every column, and with decimal commas separate the cells by semicolons"
            )
        cells += [""] * (len(headings) - len(cells))
    return body


def _is_footer(cells: list[str], above: list[str]) -> bool:
    return cells[0].strip()[:1].isalpha() and is_number(above[0])


def _recognise(headings: list[str], renamed: Mapping[str, _Meaning], path: Path) -> dict[int, _Meaning]:
    """What is in each known column, by position. A renamed column takes the place of one that has the name."""
    keys = [_key(heading) for heading in headings]
    for key, meaning in renamed.items():
        if key not in keys:
            found = ", ".join(heading.strip() for heading in headings if heading.strip())
            raise InputError(f"{path} lacks the heading that --column gives for {meaning.name}; it has {found:.300}")
    taken = {meaning.name for meaning in renamed.values()}
    known: dict[int, _Meaning] = {}
    for position, key in enumerate(keys):
        if key in renamed or (key in _MEANINGS and _MEANINGS[key].name not in taken):
            known[position] = renamed.get(key) or _MEANINGS[key]
    names = [meaning.name for meaning in known.values()]
    if twin := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"{path}: two columns give {twin}: rename one, or choose with --column {twin}=HEADING")
    if "time_s" not in names:
        raise _missing(str(path), ["time_s"], [h.strip() for i, h in enumerate(headings) if i not in known])
    return known


def _parse(
    body: list[Row], known: Mapping[int, _Meaning], headings: list[str], usual_mark: str, path: Path
) -> dict[str, Array]:
    columns = {}
    cells: list[str] = []
    places: list[tuple[int, Rows]] = []  # each numeric column's position, and the rows in which it has a value
    for position, meaning in known.items():
        texts = [row[position] for _, row in body]
        rows = np.flatnonzero([text.strip().lower() not in _NO_VALUE for text in texts])
        columns[meaning.name] = np.full(len(body), math.nan)
        if meaning.name == "time_s" and len(rows) and _time_of(texts[rows[0]]) is not None:
            for row in rows:
                if (seconds := _time_of(texts[row])) is None:
                    raise InputError(f"{path}, line {body[row][0]}: {texts[row][:40]!r} is not a time like the first")
                columns["time_s"][row] = seconds
        else:
            cells += [_FLAGS.get(texts[row].lower(), texts[row]) for row in rows]
            places.append((position, rows))
    starts = np.cumsum([0, *(len(rows) for _, rows in places)])

    def place(index: int) -> str:
        which = int(np.searchsorted(starts, index, side="right")) - 1
        position, rows = places[which]
        return f"{path}, line {body[rows[index - starts[which]]][0]}, column {headings[position].strip()}"

    values = parse_numbers(cells, usual_mark, place)
    values[~np.isfinite(values)] = math.nan
    for (position, given), start in zip(places, starts, strict=False):
        name, scale = known[position]
        columns[name][given] = scale * values[start : start + len(given)]
    return columns


def _time_of(cell: str) -> float | None:
    """Seconds, from an ISO date and time or from a time of day."""
    text = cell.strip()
    if ":" not in text:
        return None
    for full in (text, f"1970-01-01T{text}", f"1970-01-01T0{text}"):
        try:
            moment = datetime.fromisoformat(full)
        except ValueError:
            continue
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def _in_order(time_s: Array, lines: list[int], path: Path) -> Rows:
    """The rows that have a time, from the earliest."""
    rows = np.flatnonzero(np.isfinite(time_s))
    if len(rows) < 2:
        raise InputError(f"{path} has fewer than two rows with a time")
    if np.all(np.diff(time_s[rows]) <= 0):
        rows = rows[::-1]  # The newest was first.
    steps = np.diff(time_s[rows])
    if steps.min() < -MAX_DISORDER_S:
        line = lines[rows[steps.argmin() + 1]]
        raise InputError(f"{path}, line {line}: the time goes back by {-steps.min():g} s: split the log there")
    return rows[np.argsort(time_s[rows], kind="stable")]


def _missing(source: str, names: Sequence[str], others: Sequence[str]) -> InputError:
    stem, _, unit = names[0].rpartition("_")
    likely = next((heading for heading in others if _key(stem) in _key(heading)), "HEADING")
    degrees = f" (or {stem}_{unit.replace('rad', 'deg')}=)" if unit.startswith("rad") else ""
    return InputError(
        f"{source} has no column {' or '.join(names)} with values in it: "
        f"if it has another heading, say --column '{names[0]}={likely}'{degrees}"
    )
