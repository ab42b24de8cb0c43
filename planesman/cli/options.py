"""Arguments that several subcommands share."""

import contextlib
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ctrl_core.errors import InputError
from firmware_host.devices.messages import SENSOR_KINDS

if TYPE_CHECKING:  # `--help` imports this module, and must stay fast
    from ctrl_core.files.schema import Document

PORTS = [*SENSOR_KINDS, "servos", "mavlink"]
ScenarioName = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A TOML file, or a built-in: lane-change, depth-change, canyon, dive, survey."
    ),
]
Assignments = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key. Repeatable.")
]
Duration = Annotated[float | None, typer.Option(metavar="SECONDS", help="End after this much simulated time.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="A new or empty folder. Default: one under runs/.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")]
LinkKind = Annotated[str | None, typer.Option("--link", metavar="serial|mavlink", help="Default: the scenario's.")]
Pace = Annotated[str, typer.Option(metavar="lockstep|FACTOR", help="1 is real time.")]
PaceFactor = Annotated[
    float, typer.Option("--pace", metavar="FACTOR", help="Run this many times faster than real time.")
]
Ports = Annotated[
    list[str] | None,
    typer.Option("--port", metavar="NAME=ADDRESS", help=f"{', '.join(PORTS)}. Repeatable."),
]
Junit = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write the checks as JUnit XML.")]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder, or its recording.")]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=HEADING",
        help="A table's own heading for a column, such as pitch_deg=Pitch. -HEADING turns its sign. Repeatable.",
    ),
]
# The options by which `hil` connects its two processes. They are not for users, and so not in the help.
Lockstep = Annotated[str | None, typer.Option(hidden=True)]
BenchFolder = Annotated[Path | None, typer.Option(hidden=True)]

MIN_PACE = 1e-3
MAX_PACE = 1e6


def overrides_from(
    assignments: list[str] | None,
    duration: float | None = None,
    link: str | None = None,
    ports: list[str] | None = None,
) -> "Document":
    """Return the dotted keys that `--set`, `--duration`, `--link` and `--port` override. The last three win."""
    from ctrl_core.files.toml import parse_overrides

    overrides: Document = {key: value for key, value in (("duration_s", duration), ("link", link)) if value is not None}
    for assignment in ports or ():
        port, _, address = assignment.partition("=")
        if port not in PORTS or not address:
            raise InputError(f"--port {assignment}: write NAME=ADDRESS, with one of {', '.join(PORTS)}")
        overrides |= {"mavlink.port": address} if port == "mavlink" else {f"serial.{port}.port": address}
        if port == "mavlink":
            overrides.setdefault("link", "mavlink")
    return parse_overrides(assignments or ()) | overrides


def parse_pace(text: str | float) -> float | None:
    """Return the speed relative to real time that `--pace` gives, or None for lockstep."""
    if str(text).lower() == "lockstep":
        return None
    factor = math.nan
    with contextlib.suppress(ValueError):
        factor = float(text)
    if not MIN_PACE <= factor <= MAX_PACE:
        raise InputError(f"--pace {text}: give lockstep, or a factor from {MIN_PACE:g} to {MAX_PACE:g}; 1 is real time")
    return factor
