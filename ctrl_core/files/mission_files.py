"""Waypoints from QGroundControl's .plan files and the plain-text .waypoints format."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.numbers import parse_numbers
from ctrl_core.files.table import Table

# MAVLink's MAV_CMD and MAV_FRAME numbers.
_WAYPOINT_COMMANDS = (16, 82)
_LAST_NAVIGATION_COMMAND = 95
_JUMP_COMMANDS = (177, 601)
_SEA_LEVEL_AND_HOME_FRAMES = (0, 3, 5, 6)
_WAYPOINTS_FIELDS = 12


class _Item(NamedTuple):
    number: int
    frame: int
    command: int
    position: list[float]  # Latitude, longitude, altitude.


def qgc_table(text: str, path: Path) -> Table:
    """The waypoints of a .plan file, with those of its surveys and corridor scans."""
    try:
        items = list(_qgc_items(json.loads(text)["mission"]["items"], path))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}: save the plan again") from None
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError, OverflowError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else "an item is malformed"
        raise InputError(f"{path} is not a QGroundControl plan ({problem}): save it again") from None
    return _waypoints(items, path)


def waypoints_table(text: str, path: Path) -> Table:
    """The waypoints of a file headed `QGC WPL`. Item 0 is the home position, and is not flown."""
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(",;") and not line.startswith("#")][1:]
    cells: list[str] = []
    for number, line in lines:
        fields = line.split() if len(line.split()) == _WAYPOINTS_FIELDS else line.split(",")
        if len(fields) != _WAYPOINTS_FIELDS:
            raise InputError(f"{path}, line {number}: a mission item has {_WAYPOINTS_FIELDS} fields, tab-separated")
        cells += fields
    values = parse_numbers(cells, ".", lambda index: f"{path}, line {lines[index // _WAYPOINTS_FIELDS][0]}")
    rows = values.reshape(-1, _WAYPOINTS_FIELDS)
    codes = np.nan_to_num(rows[:, [0, 2, 3]]).tolist()
    items = [
        _Item(int(number), int(frame), int(command), position)
        for (number, frame, command), position in zip(codes, rows[:, 8:11].tolist(), strict=True)
    ]
    return _waypoints([item for item in items if item.number != 0], path)


def _qgc_items(entries: list[dict[str, Any]], path: Path) -> Iterator[_Item]:
    for number, entry in enumerate(entries, 1):
        if "TransectStyleComplexItem" in entry:
            simple = entry["TransectStyleComplexItem"]["Items"]
        elif entry.get("type") == "ComplexItem":
            raise InputError(f"{path}, item {number}: this pattern stores no waypoints: replace it with some")
        else:
            simple = [entry]
        for item in simple:
            # Plans from before QGroundControl 3.3 keep the position apart from the parameters.
            latitude, longitude, altitude = item.get("coordinate") or item["params"][4:7]
            position = [np.nan if value is None else float(value) for value in (latitude, longitude, altitude)]
            yield _Item(number, int(item["frame"]), int(item["command"]), position)


def _waypoints(items: Iterable[_Item], path: Path) -> Table:
    kept = []
    for item in items:
        where = f"{path}, item {item.number}"
        if item.command in _WAYPOINT_COMMANDS:
            if item.frame not in _SEA_LEVEL_AND_HOME_FRAMES:
                raise InputError(
                    f"{where}: frame {item.frame} does not give a depth: "
                    "set the altitude relative to launch or to mean sea level"
                )
            if not np.isfinite(item.position).all() or item.position[:2] == [0, 0]:
                raise InputError(f"{where}: the waypoint has no position: give it one, or remove it")
            kept.append(item)
        elif item.command <= _LAST_NAVIGATION_COMMAND or item.command in _JUMP_COMMANDS:
            raise InputError(
                f"{where}: command {item.command} changes the route and is not a waypoint: "
                "replace take-off, landing, loiter, return and jump items with waypoints"
            )
    if not kept:
        raise InputError(f"{path} has no waypoints: add some to the mission")
    positions = np.array([item.position for item in kept])
    return Table(("latitude", "longitude", "elevation"), positions, [item.number for item in kept], [])
