"""Writing a planned route as a scenario file."""

import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from ctrl_core.files.schema import FORMAT, Document
from ctrl_core.offline.planning.proof import Route


def scenario_text(route: Route, document: Document) -> str:
    """Return the scenario as TOML, with the route's proved bounds as a comment above its path or mission."""
    settings = {"format": FORMAT, **{key: value for key, value in document.items() if key not in ("path", "mission")}}
    failsafes = dict(settings.pop("failsafes", {}))
    fences = [("[failsafes.fence]", failsafes.pop("fence"))] if "fence" in failsafes else []
    fences += [("[[failsafes.keep_out]]", fence) for fence in failsafes.pop("keep_out", [])]
    tables = [("[[mission]]", step) for step in document.get("mission", [])] or [("[path]", document["path"])]
    parts = [tomli_w.dumps(settings | ({"failsafes": failsafes} if failsafes else {}))]
    parts += [_format_table(*fence) for fence in fences]
    parts.append(textwrap.indent(route.describe(), "# ") + "\n" + "\n".join(_format_table(*table) for table in tables))
    return "\n".join(parts)


def _format_table(header: str, table: Mapping[str, Any]) -> str:
    """Return one TOML table, with a line for each segment or corner.

    The TOML library would put every number on its own line.
    """
    lines = [f"{header}\n"]
    for key, value in table.items():
        if not isinstance(value, list):
            lines.append(tomli_w.dumps({key: value}))
        elif isinstance(value[0], list):
            lines += [f"{key} = [\n", *(f"    {row},\n" for row in value), "]\n"]
        else:
            lines.append(f"{key} = {value}\n")
    return "".join(lines)


def relative_to(folder: Path, name: str) -> str:
    """Return the relative path by which a scenario in `folder` refers to the file `name`."""
    return os.path.relpath(Path(name).resolve(), folder.resolve())
