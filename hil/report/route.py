"""Draws a planned route over its chart, with its depth profile and its clearance."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon

from ctrl_core.arrays import Array
from ctrl_core.files.schema import FORMAT
from ctrl_core.files.text import sanitise_for_xml
from ctrl_core.offline.planning.proof import Route
from ctrl_core.paths.fences import Boundary, distance_to_fences_m
from ctrl_core.terrain.grid import Box, Grid
from hil.report.html import escape_plot_text, plot_style

PATH_SAMPLES = 1500
FLOOR_NODES = 400  # samples of the floor along each side of the map
MAX_LABELLED_POINTS = 20  # a route with more waypoints has only its first and last labelled
_MAP_MARGIN = 0.15  # as a fraction of the route's size
_PATH_COLOUR = "C3"
_FENCE_COLOUR = "C1"
_FLOOR_COLOUR = "#a08f70"


def draw_route(route: Route, title: str, path: Path, software: str) -> None:
    """Save a PNG picture of a route: its map, its depth profile, and its clearance from any floor or fences.

    `software` is written into the file's metadata, so that the picture can be recognised later.
    """
    distance_m = np.linspace(0, route.path.length_m, PATH_SAMPLES)
    positions = route.path.sample(distance_m)[0]
    has_obstacles = route.request.grid or route.request.fences
    with plot_style(), warnings.catch_warnings(action="ignore"):  # Matplotlib warns of letters that its font lacks
        figure = Figure(figsize=(12, 5.6), layout="constrained")
        panels = figure.subplot_mosaic([["map", "depth"], ["map", "clearance" if has_obstacles else "depth"]])
        figure.suptitle(escape_plot_text(sanitise_for_xml(f"{title}: {route.path.length_m:,.0f} m")))
        _draw_map(panels["map"], route, positions)
        _draw_depth_profile(panels["depth"], route, distance_m, positions)
        if has_obstacles:
            panels["clearance"].sharex(panels["depth"])
            _draw_clearance(panels["clearance"], route, distance_m, positions)
        panels["clearance" if has_obstacles else "depth"].set(
            xlabel="along the path (m)", xlim=(0, route.path.length_m)
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(
            path, format="png", dpi=120, bbox_inches="tight", metadata={"Software": f"{software}, format {FORMAT}"}
        )


def _draw_map(panel: Axes, route: Route, positions: Array) -> None:
    """Draw the route from above, with the floor, the fences and the waypoints."""
    request, box = route.request, Box.around(positions)
    (north, east), half_m = box.centre, max(box.size) * (0.5 + _MAP_MARGIN)
    view = Box(north, north, east, east).with_margin(half_m)
    if request.grid:
        _draw_floor(panel, request.grid, view)
    for fence in request.fences:
        panel.add_patch(_fence_patch(fence))
    panel.plot(positions[:, 1], positions[:, 0], color=_PATH_COLOUR, linewidth=1.8)
    panel.plot(request.points[:, 1], request.points[:, 0], "o", color="black", markersize=3.5)
    for index, (north, east, _) in enumerate(request.points):
        if len(request.points) <= MAX_LABELLED_POINTS or index in (0, len(request.points) - 1):
            name = request.point_name(index).split()[-1]
            panel.annotate(name, (east, north), xytext=(5, 5), textcoords="offset points")
    panel.set(xlabel="east (m)", ylabel="north (m)", xlim=view[2:], ylim=view[:2], aspect="equal")
    panel.ticklabel_format(useOffset=False, style="plain")
    panel.locator_params(nbins=6)


def _draw_floor(panel: Axes, grid: Grid, view: Box) -> None:
    """Draw the floor's depth within `view` as colours and contours, with a colour bar."""
    norths, easts = np.linspace(*view[:2], FLOOR_NODES), np.linspace(*view[2:], FLOOR_NODES)
    depth = grid.floor_at(norths[:, None], easts[None, :]).round(3)
    panel.set_facecolor("0.85")
    image = panel.pcolormesh(easts, norths, depth, cmap="GnBu", vmin=0)
    image.set_cmap(image.get_cmap().with_extremes(under=_FLOOR_COLOUR))
    if np.nanmax(depth) > np.nanmin(depth):
        panel.contour(easts, norths, depth, 10, colors="black", linewidths=0.3, alpha=0.4)
    label = escape_plot_text(sanitise_for_xml(f"floor depth (m), grey where unknown: {grid.label:.40}"))
    panel.figure.colorbar(image, label=label, shrink=0.9).ax.invert_yaxis()


def _fence_patch(fence: Boundary) -> Circle | Polygon:
    """Return a fence's outline as a Matplotlib patch. A keep-out area is hatched."""
    corners = fence.corners_m[:, ::-1]
    patch = Circle(tuple(corners[0]), fence.radius_m) if fence.radius_m else Polygon(corners)
    patch.set(fill=False, edgecolor=_FENCE_COLOUR, linewidth=1.5, hatch=None if fence.keeps_in else "//")
    return patch


def _draw_depth_profile(panel: Axes, route: Route, distance_m: Array, positions: Array) -> None:
    """Draw the depth of the path, and of any floor beneath it, against the distance along the path."""
    deepest_m = positions[:, 2].max()
    if grid := route.request.grid:
        floor = grid.floor_at(positions[:, 0], positions[:, 1])
        deepest_m = np.nanmax(floor)
        panel.fill_between(distance_m, floor, 2 * deepest_m, color=_FLOOR_COLOUR, linewidth=0, label="floor beneath")
    panel.plot(distance_m, positions[:, 2], color=_PATH_COLOUR, linewidth=1.8, label="path")
    panel.set(ylabel="depth (m)", ylim=(1.1 * deepest_m + 1, 0))
    panel.legend()


def _draw_clearance(panel: Axes, route: Route, distance_m: Array, positions: Array) -> None:
    """Draw the distance to the floor and to the nearest fence along the path, each with its required minimum."""
    request = route.request
    if request.grid:
        panel.plot(distance_m, request.grid.conservative_clearance(positions), color="C0", label="to the floor")
        panel.axhline(request.clearance_m, color="C0", linestyle=":", label="clearance asked for")
    if request.fences:
        panel.plot(distance_m, distance_to_fences_m(request.fences, positions), color=_FENCE_COLOUR, label="to a fence")
        panel.axhline(request.fence_margin_m, color=_FENCE_COLOUR, linestyle=":", label="margin asked for")
    panel.set(ylabel="clearance (m)", ylim=(0, None))
    panel.legend()
