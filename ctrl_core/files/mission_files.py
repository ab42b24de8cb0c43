"""Mission items from QGroundControl's .plan files and the plain-text .waypoints format."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files import items as mav
from ctrl_core.files.items import Item
from ctrl_core.files.numbers import parse_numbers
from ctrl_core.files.shapes import check_count

_WAYPOINTS_FIELDS = 12
_GLOBAL_FRAME = 0


def plan_items(plan: Any, path: Path) -> list[Item]:
    """The items of a .plan file, with those of its surveys and corridor scans. Its fences are numbered on from them."""
    try:
        entries, fence = plan["mission"]["items"], plan.get("geoFence") or {}
        check_count(len(entries), path)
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


def waypoints_items(text: str, path: Path) -> list[Item]:
    """The items of a file headed `QGC WPL`. Item 0 is the home position, and is not flown."""
    check_count(text.count("\n") // 3, path)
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
    # The last field, autocontinue, says nothing: pymavlink writes 0 on every line.
    items = [
        Item(int(number), int(command), int(frame), tuple(row[4:8]), tuple(row[8:11]))
        for (number, frame, command), row in zip(codes, rows.tolist(), strict=True)
    ]
    return [item for item in items if item.number != 0 or item.command >= mav.FIRST_FENCE_COMMAND]


def _mission_items(entries: list[dict[str, Any]], path: Path) -> Iterator[Item]:
    for number, entry in enumerate(entries, 1):
        is_pattern = entry.get("type") == "ComplexItem" or "TransectStyleComplexItem" in entry
        simple = entry.get("TransectStyleComplexItem", {}).get("Items") if is_pattern else [entry]
        if not simple:
            kind = entry.get("complexItemType", "pattern")
            raise InputError(f"{path}, item {number}: this {kind!r:.40} stores no waypoints: replace it with some")
        is_survey = is_pattern and entry.get("complexItemType") == "survey"
        for item in simple:
            # Plans from before QGroundControl 3.3 keep the position apart from the parameters.
            position = _numbers(item.get("coordinate") or item["params"][4:7], 3)
            parameters = _numbers(item["params"][:4] if "params" in item else [item[f"param{k}"] for k in "1234"], 4)
            continues = bool(item.get("autoContinue", True))
            yield Item(number, int(item["command"]), int(item["frame"]), parameters, position, continues, is_survey)


def _fence_items(fence: dict[str, Any], first_number: int) -> Iterator[Item]:
    # Version 1 has one polygon, which keeps in.
    older = [{"inclusion": True, "polygon": fence["polygon"]}] if fence.get("polygon") else []
    for number, entry in enumerate([*older, *fence.get("polygons", []), *fence.get("circles", [])], first_number):
        if not isinstance(keeps_in := entry["inclusion"], bool):
            raise TypeError
        if "circle" in entry:
            command, places = mav.KEEP_IN_CIRCLE if keeps_in else mav.KEEP_OUT_CIRCLE, [entry["circle"]["center"]]
            size = float(entry["circle"]["radius"])
        else:
            command, places = mav.KEEP_IN_CORNER if keeps_in else mav.KEEP_OUT_CORNER, entry["polygon"]
            size = len(places)
        for place in places:
            yield Item(number, command, _GLOBAL_FRAME, (size, 0, 0, 0), (*_numbers(place[:2], 2), 0))


def _numbers(values: list[Any], count: int) -> tuple[float, ...]:
    if len(values) != count:
        raise ValueError
    return tuple(math.nan if value is None else float(value) for value in values)
