"""A planned route, drawn over its chart, with its depth profile and its clearance."""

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
from hil.report.html import plain, styled

STATIONS = 1500
FLOOR_NODES = 400
NUMBERED_POINTS = 20
_BORDER = 0.15  # of the route's size
_PATH, _FENCE, _FLOOR = "C3", "C1", "#a08f70"


def draw_route(route: Route, title: str, path: Path, mark: str) -> None:
    """As a PNG file, whose metadata holds the mark."""
    distance_m = np.linspace(0, route.path.length_m, STATIONS)
    positions = route.path.sample(distance_m)[0]
    has_room = route.request.grid or route.request.fences
    with styled(), warnings.catch_warnings(action="ignore"):  # of letters in a name that the font lacks
        figure = Figure(figsize=(12, 5.6), layout="constrained")
        panels = figure.subplot_mosaic([["map", "depth"], ["map", "room" if has_room else "depth"]])
        figure.suptitle(plain(sanitise_for_xml(f"{title}: {route.path.length_m:,.0f} m")))
        _map(panels["map"], route, positions)
        _profile(panels["depth"], route, distance_m, positions)
        if has_room:
            panels["room"].sharex(panels["depth"])
            _room(panels["room"], route, distance_m, positions)
        panels["room" if has_room else "depth"].set(xlabel="along the path (m)", xlim=(0, route.path.length_m))
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(
            path, format="png", dpi=120, bbox_inches="tight", metadata={"Software": f"{mark}, format {FORMAT}"}
        )


def _map(panel: Axes, route: Route, positions: Array) -> None:
    request, box = route.request, Box.around(positions)
    (north, east), half_m = box.centre, max(box.size) * (0.5 + _BORDER)
    view = Box(north, north, east, east).with_margin(half_m)
    if request.grid:
        _floor(panel, request.grid, view)
    for fence in request.fences:
        panel.add_patch(_patch(fence))
    panel.plot(positions[:, 1], positions[:, 0], color=_PATH, linewidth=1.8)
    panel.plot(request.points[:, 1], request.points[:, 0], "o", color="black", markersize=3.5)
    for index, (north, east, _) in enumerate(request.points):
        if len(request.points) <= NUMBERED_POINTS or index in (0, len(request.points) - 1):
            name = request.point_name(index).split()[-1]
            panel.annotate(name, (east, north), xytext=(5, 5), textcoords="offset points")
    panel.set(xlabel="east (m)", ylabel="north (m)", xlim=view[2:], ylim=view[:2], aspect="equal")
    panel.ticklabel_format(useOffset=False, style="plain")
    panel.locator_params(nbins=6)


def _floor(panel: Axes, grid: Grid, view: Box) -> None:
    norths, easts = np.linspace(*view[:2], FLOOR_NODES), np.linspace(*view[2:], FLOOR_NODES)
    depth = grid.floor_at(norths[:, None], easts[None, :]).round(3)
    panel.set_facecolor("0.85")
    image = panel.pcolormesh(easts, norths, depth, cmap="GnBu", vmin=0)
    image.set_cmap(image.get_cmap().with_extremes(under=_FLOOR))
    if np.nanmax(depth) > np.nanmin(depth):
        panel.contour(easts, norths, depth, 10, colors="black", linewidths=0.3, alpha=0.4)
    label = plain(sanitise_for_xml(f"floor depth (m), grey where unknown: {grid.label:.40}"))
    panel.figure.colorbar(image, label=label, shrink=0.9).ax.invert_yaxis()


def _patch(fence: Boundary) -> Circle | Polygon:
    corners = fence.corners_m[:, ::-1]
    patch = Circle(tuple(corners[0]), fence.radius_m) if fence.radius_m else Polygon(corners)
    patch.set(fill=False, edgecolor=_FENCE, linewidth=1.5, hatch=None if fence.keeps_in else "//")
    return patch


def _profile(panel: Axes, route: Route, distance_m: Array, positions: Array) -> None:
    deepest_m = positions[:, 2].max()
    if grid := route.request.grid:
        floor = grid.floor_at(positions[:, 0], positions[:, 1])
        deepest_m = np.nanmax(floor)
        panel.fill_between(distance_m, floor, 2 * deepest_m, color=_FLOOR, linewidth=0, label="floor beneath")
    panel.plot(distance_m, positions[:, 2], color=_PATH, linewidth=1.8, label="path")
    panel.set(ylabel="depth (m)", ylim=(1.1 * deepest_m + 1, 0))
    panel.legend()


def _room(panel: Axes, route: Route, distance_m: Array, positions: Array) -> None:
    request = route.request
    if request.grid:
        panel.plot(distance_m, request.grid.conservative_clearance(positions), color="C0", label="to the floor")
        panel.axhline(request.clearance_m, color="C0", linestyle=":", label="clearance asked for")
    if request.fences:
        panel.plot(distance_m, distance_to_fences_m(request.fences, positions), color=_FENCE, label="to a fence")
        panel.axhline(request.fence_margin_m, color=_FENCE, linestyle=":", label="margin asked for")
    panel.set(ylabel="clearance (m)", ylim=(0, None))
    panel.legend()
