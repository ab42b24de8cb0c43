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
PATH_COLOUR = "#30373f"
FLOOR_COLOUR = "#9a8560"
CHART_NODES = 300  # samples of the floor along each side of the map
MAP_PATH_POINTS = 20_000  # the most points of the planned paths on the map, over all the runs
CHART_MARGIN = 1.35  # the chart's margin round the tracks, as a multiple of their longer side. It fills the map


class Line(NamedTuple):
    """One line of a time plot: which column of which table of `Traces` it shows, and how it is drawn."""

    table: str
    column: str
    label: str
    style: str = "solid"  # or dashed, or floor
    colour: str | None = None  # by default, each overlaid run has a colour; in a plot of one run, each line has one


class Plot(NamedTuple):
    """A plot of one or more lines against time."""

    title: str
    unit: str
    lines: Sequence[Line]
    # The vertical axis: "plain", "down" (values grow downwards), "size" (starts at zero) or "compass" (headings).
    scale: str = "plain"


DEPTH_PLOT = Plot(
    "Depth",
    "m",
    [
        Line("states", "depth", "depth"),
        Line("ticks", "path_depth", "path", "dashed", PATH_COLOUR),
        Line("states", "floor", "floor", "floor", FLOOR_COLOUR),
    ],
    "down",
)


def _state_plot(title: str, unit: str, *columns: str, scale: str = "plain") -> Plot:
    """Return a plot of these columns of the `states` table, each labelled with its own name."""
    return Plot(title, unit, [Line("states", column, column) for column in columns], scale)


def _detail_plots(runs: Sequence[Traces]) -> Iterator[Plot]:
    """Yield the plots of the report's detail section.

    Those about path following are left out if every run is a manoeuvring trial.
    """
    scenarios = [traces.run.scenario for traces in runs]
    follows_path = not all(scenario.trial for scenario in scenarios)
    if follows_path:
        control_error = Line("ticks", "control_error", "as the controller saw it", "dashed")
        yield Plot("Cross-track error", "m", [Line("states", "cross_track", "true"), control_error], "size")
    error_radius = Line("ticks", "stated", "stated 95 % radius", "dashed")
    yield Plot("Navigation error", "m", [Line("states", "navigation_error", "true"), error_radius], "size")
    yield _state_plot("Altitude", "m", "altitude", scale="size")
    yield Plot("Clearance", "m", [Line("clearance", "clearance", "to the nearest floor")], "size")
    yield _state_plot("Speed over ground", "m/s", "speed", scale="size")
    yield _state_plot("Heading", "°", "heading", scale="compass")
    yield Plot("Pitch and roll", "°", [Line("states", "pitch", "pitch"), Line("states", "roll", "roll", "dashed")])
    laws = [scenario.config.mission.controller for scenario in scenarios]
    l1_unit = " or ".join(sorted({"°/s" if law.preset == "paper" else "°/s²" for law in laws}))
    for axis in ("pitch", "yaw"):
        desired = [Line("ticks", f"desired_{axis}", "desired", "dashed")] if follows_path else []
        yield Plot(f"{axis.title()} rate", "°/s", [Line("states", f"{axis}_rate", "rate"), *desired])
    if follows_path:
        suffix = "" if any(law.adaptation for law in laws) else " (not applied)"
        lines = [Line("ticks", "l1_pitch", "pitch"), Line("ticks", "l1_yaw", "yaw", "dashed")]
        yield Plot(f"L1 estimate, after the filter{suffix}", l1_unit, lines)
    yield _state_plot("Propeller", "rev/s", "propeller", scale="size")
    yield Plot("Compute time", "µs", [Line("ticks", "compute", "each tick")], "size")


def _plane_angle_plot(traces: Traces, is_only_run: bool) -> Plot:
    """Return the plot of one run's plane angles, with a line for each plane."""
    lines = [
        Line("states", f"plane_{number}", f"{number + 1} {plane.name}", colour=COLOURS[number % len(COLOURS)])
        for number, plane in enumerate(traces.run.scenario.config.mission.vehicle.planes)
    ]
    title = "Plane angles" + ("" if traces.shows_truth else ", as commanded")
    return Plot(title if is_only_run else f"{title}: {traces.run.label}", "°", lines)


def _plot_document(plot: Plot, runs: Sequence[Traces], only: Traces | None = None) -> Document:
    """Return a plot as data for the report's JavaScript, with one curve for each of its signals in each run.

    If `only` is given, the other runs are left out.
    """
    lines = []
    for (run_index, traces), (line_index, line) in itertools.product(enumerate(runs), enumerate(plot.lines)):
        values = traces.tables.get(line.table, {}).get(line.column)
        if only in (None, traces) and values is not None and np.isfinite(values).any():
            overlaid = len(runs) > 1 and only is None
            colour = COLOURS[(run_index if overlaid else line_index) % len(COLOURS)]
            label = f"{traces.run.label}: {line.label}" if overlaid else line.label
            lines.append(line._asdict() | {"run": run_index, "label": label, "colour": line.colour or colour})
    return plot._asdict() | {"lines": lines}


def _encode_float32(values: Array) -> str:
    """Return the values as little-endian 32-bit floats, in Base64."""
    with np.errstate(over="ignore"):
        return base64.b64encode(values.astype("<f4").tobytes()).decode()


def _bounding_box(runs: Sequence[Traces]) -> Box:
    """Return the horizontal bounding box of the runs' tracks and planned paths."""
    tracks = [np.column_stack([t.tables["states"]["north"], t.tables["states"]["east"]]) for t in runs]
    tracks += [traces.path_m[:, :2] for traces in runs if not traces.run.scenario.trial]
    points = np.concatenate(tracks)
    return Box.around(finite) if len(finite := points[np.isfinite(points).all(axis=1)]) else Box(0, 0, 0, 0)


def _chart_document(traces: Traces, extent: Box) -> Document | None:
    """Return the floor's depths around `extent` as data for the map, or None if the run's chart has none there."""
    grid = traces.run.grid
    if grid is None or not (box := extent.with_margin(CHART_MARGIN * max(*extent.size, 1)).intersection(grid.extent_m)):
        return None
    north, east = np.linspace(box.south, box.north, CHART_NODES), np.linspace(box.west, box.east, CHART_NODES)
    depth_m = grid.floor_at(north[:, None], east)
    has_depths = np.isfinite(depth_m).any()
    return (
        {"box": box._asdict(), "nodes": CHART_NODES, "depth": _encode_float32(depth_m), "label": grid.label}
        if has_depths
        else None
    )


def _run_document(traces: Traces, run_index: int, run_count: int, centre: dict[str, float]) -> Document:
    """Return one run as data for the page's script: its time series, events, timeline and fences.

    Positions are measured from `centre`, so that single precision is enough even for a map projection's large
    coordinates.
    """
    scenario = traces.run.scenario
    path_m = traces.path_m[:0] if scenario.trial else traces.path_m
    rows = np.linspace(0, len(path_m) - 1, min(len(path_m), MAP_PATH_POINTS // run_count)).astype(int)
    tables = traces.tables | {"path": {"north": path_m[rows, 0], "east": path_m[rows, 1]}}
    lanes = {
        "step": timeline.step_spans(traces),
        "mode": timeline.mode_spans(traces),
        "hazard": timeline.hazard_spans(traces),
    }
    spans = {
        name: [span._asdict() for span in itertools.islice(lane, timeline.MAX_EVENTS)] for name, lane in lanes.items()
    }
    return {
        "label": traces.run.label,
        "colour": COLOURS[run_index % len(COLOURS)],
        "hasTruth": traces.shows_truth,
        "tables": {
            name: {column: _encode_float32(values - centre.get(column, 0)) for column, values in table.items()}
            for name, table in tables.items()
        },
        "marks": [mark._asdict() for mark in timeline.event_marks(traces)],
        "lanes": {name: lane for name, lane in spans.items() if lane},
        "fences": [
            {"corners": fence.corners_m, "radius": fence.radius_m, "keepsOut": keeps_out}
            for fence, keeps_out in scenario.config.mission.limits.fences
        ],
    }


def plot_data(runs: Sequence[Traces]) -> Document:
    """Return all the data from which the page's script draws the map, the timeline and the plots."""
    extent = _bounding_box(runs)
    centre = dict(zip(("north", "east"), extent.centre, strict=True))
    details = [_plot_document(plot, runs) for plot in _detail_plots(runs)]
    details += [_plot_document(_plane_angle_plot(traces, len(runs) == 1), runs, traces) for traces in runs]
    return {
        "span": [min(float(traces.tables["ticks"]["time"][0]) for traces in runs), max(t.end_s for t in runs)],
        "extent": extent._asdict(),
        "centre": centre,
        "chart": _chart_document(runs[0], extent),
        "runs": [_run_document(traces, run_index, len(runs), centre) for run_index, traces in enumerate(runs)],
        "profile": _plot_document(DEPTH_PLOT, runs),
        "details": [plot for plot in details if plot["lines"]],
    }
