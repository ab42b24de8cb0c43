"""Reading of MAVLink mission items from QGroundControl .plan files and plain-text .waypoints files."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.mavlink_mission import (
    FIRST_FENCE_COMMAND,
    KEEP_IN_CIRCLE,
    KEEP_IN_CORNER,
    KEEP_OUT_CIRCLE,
    KEEP_OUT_CORNER,
    MissionItem,
)
from ctrl_core.files.numbers import parse_numbers
from ctrl_core.files.shapes import check_point_count

_WAYPOINTS_FIELDS = 12  # on each line of a .waypoints file
_GLOBAL_FRAME = 0  # MAV_FRAME_GLOBAL


def parse_plan_file(plan: Any, path: Path) -> list[MissionItem]:
    """Return the mission items and then the fence items of a .plan file, given as parsed JSON.

    Surveys and corridor scans are expanded into their stored items. The fences' numbers continue from the mission's.
    """
    try:
        entries, fence = plan["mission"]["items"], plan.get("geoFence") or {}
        check_point_count(len(entries), path)
        if (plan.get("rallyPoints") or {}).get("points") or fence.get("breachReturn"):
            raise InputError(
                f"{path}: rally points and a fence's return point cannot be obeyed, "
                "for a failsafe holds or surfaces where the vehicle is: remove them"
            )
        return [*_mission_items(entries, path), *_fence_items(fence, len(entries) + 1)]
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else "an item is malformed"
        raise InputError(f"{path} is not a QGroundControl plan ({problem}): save it again") from None


def parse_waypoints_file(text: str, path: Path) -> list[MissionItem]:
    """Return the mission items in the text of a .waypoints file, which starts with `QGC WPL`.

    Item 0 is the home position. It is not flown, and is left out.
    """
    check_point_count(text.count("\n") // 3, path)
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
    # The last field, autocontinue, is ignored, because pymavlink writes 0 on every line.
    items = [
        MissionItem(int(number), int(command), int(frame), tuple(row[4:8]), tuple(row[8:11]))
        for (number, frame, command), row in zip(codes, rows.tolist(), strict=True)
    ]
    return [item for item in items if item.number != 0 or item.command >= FIRST_FENCE_COMMAND]


def _mission_items(entries: list[dict[str, Any]], path: Path) -> Iterator[MissionItem]:
    """Yield the items of a plan's mission. The items of a survey or corridor scan all take that entry's number."""
    for number, entry in enumerate(entries, 1):
        is_pattern = entry.get("type") == "ComplexItem" or "TransectStyleComplexItem" in entry
        simple_items = entry.get("TransectStyleComplexItem", {}).get("Items") if is_pattern else [entry]
        if not simple_items:
            kind = entry.get("complexItemType", "pattern")
            raise InputError(f"{path}, item {number}: this {kind!r:.40} stores no waypoints: replace it with some")
        is_survey = is_pattern and entry.get("complexItemType") == "survey"
        for item in simple_items:
            # Plans from before QGroundControl 3.3 keep the position apart from the parameters.
            position = _to_floats(item.get("coordinate") or item["params"][4:7], 3)
            parameters = _to_floats(item["params"][:4] if "params" in item else [item[f"param{k}"] for k in "1234"], 4)
            autocontinue = bool(item.get("autoContinue", True))
            yield MissionItem(
                number, int(item["command"]), int(item["frame"]), parameters, position, autocontinue, is_survey
            )


def _fence_items(fence: dict[str, Any], first_number: int) -> Iterator[MissionItem]:
    """Yield MAVLink fence items for a plan's `geoFence`: one for each circle, and one for each corner of a polygon.

    An item's first parameter is the circle's radius, or the polygon's number of corners.
    """
    # Version 1 of geoFence has a single polygon, which is an inclusion fence.
    version_1_polygons = [{"inclusion": True, "polygon": fence["polygon"]}] if fence.get("polygon") else []
    for number, entry in enumerate(
        [*version_1_polygons, *fence.get("polygons", []), *fence.get("circles", [])], first_number
    ):
        if not isinstance(keeps_in := entry["inclusion"], bool):
            raise TypeError
        if "circle" in entry:
            command, points = KEEP_IN_CIRCLE if keeps_in else KEEP_OUT_CIRCLE, [entry["circle"]["center"]]
            param1 = float(entry["circle"]["radius"])
        else:
            command, points = KEEP_IN_CORNER if keeps_in else KEEP_OUT_CORNER, entry["polygon"]
            param1 = len(points)
        for point in points:
            yield MissionItem(number, command, _GLOBAL_FRAME, (param1, 0, 0, 0), (*_to_floats(point[:2], 2), 0))


def _to_floats(values: list[Any], count: int) -> tuple[float, ...]:
    """Convert JSON values to floats, with NaN for null. Raise ValueError unless there are exactly `count`."""
    if len(values) != count:
        raise ValueError
    return tuple(math.nan if value is None else float(value) for value in values)
