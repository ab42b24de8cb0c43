"""A route as a scenario file."""

import os
import textwrap
from collections.abc import Mapping
from pathlib import Path

import tomli_w

from ctrl_core.desk.planning.planner import Route
from ctrl_core.files.schema import FORMAT


def scenario_text(route: Route, settings: Mapping[str, object], terrain: Mapping[str, object]) -> str:
    """TOML with the given top-level and terrain keys, less those that are None, and the route's path."""
    document = {"format": FORMAT, **_given(settings)}
    if terrain:
        document["terrain"] = _given(terrain)
    # A segment to a line: the TOML writer would give every number its own.
    segments = "".join(f"    {points.tolist()},\n" for points in route.path.segments)
    comment = textwrap.indent(route.describe(), "# ")
    return f"{tomli_w.dumps(document)}\n{comment}\n[path]\nsegments = [\n{segments}]\n"


def relative_to(folder: Path, name: str) -> str:
    """How a scenario in `folder` refers to a file."""
    return os.path.relpath(Path(name).resolve(), folder.resolve())


def _given(table: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in table.items() if value is not None}
