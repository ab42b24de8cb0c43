"""Which plots a report has, and the data from which its script draws them."""

import base64
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.files.schema import Document
from ctrl_core.terrain.grid import Box
from hil.report import timeline
from hil.report.traces import Traces

COLOURS = ("#1565c0", "#d1581a", "#13855a", "#8e44ad", "#b0890a", "#0e8fa3", "#c2266d", "#5d6b78")
PATH_COLOUR, FLOOR_COLOUR = "#30373f", "#9a8560"
CHART_NODES, MAP_PATH_POINTS = 300, 20_000
CHART_MARGIN = 1.35  # of the track's longer side: enough to fill the map's frame


class Line(NamedTuple):
    table: str
    column: str
    label: str
    style: str = "solid"  # or dashed, or floor
    colour: str | None = None  # by default the run's, or in a plot of one run the next


class Plot(NamedTuple):
    title: str
    unit: str
    lines: Sequence[Line]
    scale: str = "plain"  # or down, or size (from zero), or compass


DEPTH = Plot(
    "Depth",
    "m",
    [
        Line("states", "depth", "depth"),
        Line("ticks", "path_depth", "path", "dashed", PATH_COLOUR),
        Line("states", "floor", "floor", "floor", FLOOR_COLOUR),
    ],
    "down",
)


def _of_states(title: str, unit: str, *columns: str, scale: str = "plain") -> Plot:
    return Plot(title, unit, [Line("states", column, column) for column in columns], scale)


def _details(runs: Sequence[Traces]) -> Iterator[Plot]:
    scenarios = [traces.run.scenario for traces in runs]
    steered = not all(scenario.trial for scenario in scenarios)
    if steered:
        seen = Line("ticks", "control_error", "as the controller saw it", "dashed")
        yield Plot("Cross-track error", "m", [Line("states", "cross_track", "true"), seen], "size")
    stated = Line("ticks", "stated", "stated 95 % radius", "dashed")
    yield Plot("Navigation error", "m", [Line("states", "navigation_error", "true"), stated], "size")
    yield _of_states("Altitude", "m", "altitude", scale="size")
    yield Plot("Clearance", "m", [Line("clearance", "clearance", "to the nearest floor")], "size")
    yield _of_states("Speed over ground", "m/s", "speed", scale="size")
    yield _of_states("Heading", "°", "heading", scale="compass")
    yield Plot("Pitch and roll", "°", [Line("states", "pitch", "pitch"), Line("states", "roll", "roll", "dashed")])
    laws = [scenario.config.mission.controller for scenario in scenarios]
    l1_unit = " or ".join(sorted({"°/s" if law.preset == "paper" else "°/s²" for law in laws}))
    for axis in ("pitch", "yaw"):
        desired = [Line("ticks", f"desired_{axis}", "desired", "dashed")] if steered else []
        yield Plot(f"{axis.title()} rate", "°/s", [Line("states", f"{axis}_rate", "rate"), *desired])
    if steered:
        unused = "" if any(law.adaptation for law in laws) else " (not applied)"
        lines = [Line("ticks", "l1_pitch", "pitch"), Line("ticks", "l1_yaw", "yaw", "dashed")]
        yield Plot(f"L1 estimate, after the filter{unused}", l1_unit, lines)
    yield _of_states("Propeller", "rev/s", "propeller", scale="size")
    yield Plot("Compute time", "µs", [Line("ticks", "compute", "each tick")], "size")


def _planes(traces: Traces, is_alone: bool) -> Plot:
    lines = [
        Line("states", f"plane_{number}", f"{number + 1} {plane.name}", colour=COLOURS[number % len(COLOURS)])
        for number, plane in enumerate(traces.run.scenario.config.mission.vehicle.planes)
    ]
    title = "Plane angles" + ("" if traces.shows_truth else ", as commanded")
    return Plot(title if is_alone else f"{title}: {traces.run.label}", "°", lines)


def _drawn(plot: Plot, runs: Sequence[Traces], only: Traces | None = None) -> Document:
    """With a line for each run that has anything to show in it."""
    lines = []
    for (number, traces), (place, line) in itertools.product(enumerate(runs), enumerate(plot.lines)):
        values = traces.tables.get(line.table, {}).get(line.column)
        if only in (None, traces) and values is not None and np.isfinite(values).any():
            overlaid = len(runs) > 1 and only is None
            colour = COLOURS[(number if overlaid else place) % len(COLOURS)]
            label = f"{traces.run.label}: {line.label}" if overlaid else line.label
            lines.append(line._asdict() | {"run": number, "label": label, "colour": line.colour or colour})
    return plot._asdict() | {"lines": lines}


def _packed(values: Array) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype("<f4").tobytes()).decode()


def _extent(runs: Sequence[Traces]) -> Box:
    tracks = [np.column_stack([t.tables["states"]["north"], t.tables["states"]["east"]]) for t in runs]
    tracks += [traces.path_m[:, :2] for traces in runs if not traces.run.scenario.trial]
    points = np.concatenate(tracks)
    return Box.around(known) if len(known := points[np.isfinite(points).all(axis=1)]) else Box(0, 0, 0, 0)


def _chart(traces: Traces, extent: Box) -> Document | None:
    grid = traces.run.grid
    if grid is None or not (box := extent.with_margin(CHART_MARGIN * max(*extent.size, 1)).intersection(grid.extent_m)):
        return None
    north, east = np.linspace(box.south, box.north, CHART_NODES), np.linspace(box.west, box.east, CHART_NODES)
    depth_m = grid.floor_at(north[:, None], east)
    known = np.isfinite(depth_m).any()
    return (
        {"box": box._asdict(), "nodes": CHART_NODES, "depth": _packed(depth_m), "label": grid.label} if known else None
    )


def _run(traces: Traces, number: int, runs: int, centre: dict[str, float]) -> Document:
    """Places are measured from `centre`, so that single precision holds them even in a projection's own metres."""
    scenario = traces.run.scenario
    path_m = traces.path_m[:0] if scenario.trial else traces.path_m
    rows = np.linspace(0, len(path_m) - 1, min(len(path_m), MAP_PATH_POINTS // runs)).astype(int)
    tables = traces.tables | {"path": {"north": path_m[rows, 0], "east": path_m[rows, 1]}}
    lanes = {"step": timeline.steps(traces), "mode": timeline.modes(traces), "hazard": timeline.hazards(traces)}
    spans = {
        name: [span._asdict() for span in itertools.islice(lane, timeline.MAX_EVENTS)] for name, lane in lanes.items()
    }
    return {
        "label": traces.run.label,
        "colour": COLOURS[number % len(COLOURS)],
        "hasTruth": traces.shows_truth,
        "tables": {
            name: {column: _packed(values - centre.get(column, 0)) for column, values in table.items()}
            for name, table in tables.items()
        },
        "marks": [mark._asdict() for mark in timeline.marks(traces)],
        "lanes": {name: lane for name, lane in spans.items() if lane},
        "fences": [
            {"corners": fence.corners_m, "radius": fence.radius_m, "keepsOut": keeps_out}
            for fence, keeps_out in scenario.config.mission.limits.fences
        ],
    }


def plot_data(runs: Sequence[Traces]) -> Document:
    extent = _extent(runs)
    centre = dict(zip(("north", "east"), extent.centre, strict=True))
    details = [_drawn(plot, runs) for plot in _details(runs)]
    details += [_drawn(_planes(traces, len(runs) == 1), runs, traces) for traces in runs]
    return {
        "span": [min(float(traces.tables["ticks"]["time"][0]) for traces in runs), max(t.end_s for t in runs)],
        "extent": extent._asdict(),
        "centre": centre,
        "chart": _chart(runs[0], extent),
        "runs": [_run(traces, number, len(runs), centre) for number, traces in enumerate(runs)],
        "profile": _drawn(DEPTH, runs),
        "details": [plot for plot in details if plot["lines"]],
    }
