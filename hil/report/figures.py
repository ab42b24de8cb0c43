"""The plots of a run's report. Each takes the runs to overlay, and gives each run one colour."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.report.html import plain
from hil.report.runs import Run

PATH_STYLE: dict[str, Any] = {"color": "0.2", "linestyle": "--", "linewidth": 0.9}
FLOOR_NODES = 120
CLEARANCE_POINTS = 400
AXES = ("pitch", "yaw")


def _figure(rows: int, height: float = 2.6, columns: int = 1, across: str = "time (s)") -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(10, rows * height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    panels[-1].set_xlabel(across)
    return figure, panels


def _coloured(runs: Sequence[Run]) -> Iterator[tuple[Run, dict[str, Any]]]:
    return ((run, {"color": f"C{number}", "label": plain(run.label)}) for number, run in enumerate(runs))


def track(runs: Sequence[Run]) -> Figure:
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    solid: Any = figure.add_subplot(1, 2, 1, projection="3d", computed_zorder=False)
    chart = figure.add_subplot(1, 2, 2)
    if grid := runs[0].grid:
        step = max(1, max(grid.depth_m.shape) // FLOOR_NODES)
        depth = grid.depth_m[::step, ::step]
        rows, columns = np.indices(depth.shape) * step
        north, east = grid.north_m + rows * grid.north_step_m, grid.east_m + columns * grid.east_step_m
        solid.plot_surface(east, north, depth, cmap="GnBu", alpha=0.75, linewidth=0, rcount=60, ccount=60)
        figure.colorbar(
            chart.contourf(east, north, depth, 16, cmap="GnBu"), label=plain(f"floor depth (m): {grid.label}")
        )
        chart.set_aspect("equal")
    lines = [(run.states["position_m"], style) for run, style in _coloured(runs)]
    for points, style in [*lines, (runs[0].path[0], {**PATH_STYLE, "label": "path"})]:
        if grid and style["color"] == "C0":
            style = {**style, "color": "C3"}  # blue would vanish into the sea
        solid.plot(points[:, 1], points[:, 0], points[:, 2], **style)
        chart.plot(points[:, 1], points[:, 0], **style)
    solid.set(xlabel="east (m)", ylabel="north (m)", zlabel="depth (m)")
    solid.invert_zaxis()
    solid.set_box_aspect((1, 1, 0.6), zoom=0.88)
    solid.locator_params(nbins=5)
    chart.set(xlabel="east (m)", ylabel="north (m)")
    chart.legend()
    return figure


def depth(runs: Sequence[Run]) -> Figure:
    figure, (panel,) = _figure(1, 3.2)
    for run, style in _coloured(runs):
        panel.plot(run.times_s, run.states["position_m"][:, 2], **style)
    panel.plot(runs[0].times_s, runs[0].nearest_on_path[:, 2], label="path", **PATH_STYLE)
    panel.set_ylabel("depth (m)")
    panel.invert_yaxis()
    panel.legend()
    return figure


def cross_track(runs: Sequence[Run]) -> Figure:
    figure, (panel,) = _figure(1)
    for run, style in _coloured(runs):
        seen = np.linalg.norm(run.ticks["cross_track_m"], axis=1)
        if run.recording.truth is None:
            panel.plot(run.tick_times_s, seen, **style)
            continue
        panel.plot(run.times_s, np.linalg.norm(run.states["position_m"] - run.nearest_on_path, axis=1), **style)
        panel.plot(run.tick_times_s, seen, ":", color=style["color"], label="as the controller saw it")
    panel.set_ylabel("cross-track error (m)")
    panel.legend()
    return figure


def clearance(runs: Sequence[Run]) -> Figure:
    figure, (panel,) = _figure(1)
    for run, style in _coloured(runs):
        if run.grid:
            step = max(1, len(run.states) // CLEARANCE_POINTS)
            panel.plot(run.times_s[::step], run.grid.clearance(run.states["position_m"][::step]), **style)
    panel.set(ylabel="distance to the floor (m)", ylim=(0, None))
    panel.legend()
    return figure


def rates(runs: Sequence[Run]) -> Figure:
    figure, panels = _figure(2, 2.2)
    for axis, panel in enumerate(panels):
        for run, style in _coloured(runs):
            wanted = "desired model" if run.scenario.controller.preset == "paper" else "the path's own"
            panel.plot(run.times_s, np.degrees(run.rates_radps[:, axis]), **style)
            desired = np.degrees(run.ticks["rate_desired_radps"][:, axis])
            panel.plot(run.tick_times_s, desired, "--", color=style["color"], alpha=0.6, label=wanted)
        panel.set_ylabel(f"{AXES[axis]} rate (°/s)")
    panels[0].legend(ncols=2)
    return figure


def planes(runs: Sequence[Run]) -> Figure:
    figure, panels = _figure(len(runs), 2.6)
    for run, panel in zip(runs, panels, strict=True):
        for number, plane in enumerate(run.scenario.vehicle.planes):
            panel.plot(
                run.times_s,
                np.degrees(run.states["plane_rad"][:, number]),
                label=plain(f"{number + 1} {plane.name}"),
            )
        panel.set_ylabel("commanded angle (°)" if run.recording.truth is None else "angle (°)")
        panel.set_title(plain(run.label), loc="left")
        panel.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def l1_estimate(runs: Sequence[Run]) -> Figure:
    figure, panels = _figure(2, 2.0)
    units = " or ".join(sorted({"°/s" if run.scenario.controller.preset == "paper" else "°/s²" for run in runs}))
    for axis, panel in enumerate(panels):
        for run, style in _coloured(runs):
            style["label"] += "" if run.scenario.controller.adaptation else " (not applied)"
            panel.plot(run.tick_times_s, np.degrees(run.ticks["l1_estimate"][:, axis]), **style)
        panel.set_ylabel(f"{AXES[axis]} ({units})")
    panels[0].legend()
    return figure


def histogram(panel: Any, values_ns: np.ndarray, **style: Any) -> None:
    if len(values_ns):
        values_us = np.maximum(values_ns / 1e3, 0.1)
        panel.hist(
            values_us,
            np.geomspace(0.9 * values_us.min(), 1.1 * values_us.max(), 80),
            histtype="step",
            **style,
        )
        panel.set(xscale="log", yscale="log", ylabel="ticks")
        panel.legend()


def latency(runs: Sequence[Run]) -> Figure:
    seen_by_plant = any(run.latencies_ns is not None for run in runs)
    figure, panels = _figure(1, 3.0, 1 + seen_by_plant, "compute time (µs)")
    for run, style in _coloured(runs):
        if run.latencies_ns is not None:
            histogram(panels[0], run.latencies_ns, **style)
            panels[0].set_xlabel("sensor to fin, as the plant saw it (µs)")
        if run.is_timed:
            histogram(panels[-1], run.recording.ticks["compute_ns"], **style)
    return figure
