"""A plan as a scenario file."""

import os
import textwrap
from collections.abc import Mapping
from pathlib import Path

import tomli_w

from ctrl_core.files.schema import FORMAT
from ctrl_core.planning.planner import Plan


def scenario_text(plan: Plan, settings: Mapping[str, object], terrain: Mapping[str, object]) -> str:
    """TOML with the given top-level and terrain keys, less those that are None, and the plan's path."""
    document = {"format": FORMAT, **_given(settings)}
    if terrain:
        document["terrain"] = _given(terrain)
    # A segment to a line: the TOML writer would give every number its own.
    segments = "".join(f"    {points.tolist()},\n" for points in plan.path.segments)
    comment = textwrap.indent(plan.describe(), "# ")
    return f"{tomli_w.dumps(document)}\n{comment}\n[path]\nsegments = [\n{segments}]\n"


def relative_to(folder: Path, name: str) -> str:
    """How a scenario in `folder` refers to a file."""
    return os.path.relpath(Path(name).resolve(), folder.resolve())


def _given(table: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in table.items() if value is not None}
