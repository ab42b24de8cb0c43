"""Redraws the paper's figures from simulated flights. Each control law has the same colour in all of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ctrl_core.arrays import Array
from ctrl_core.terrain.grid import Box
from hil.paper.flights import (
    ADAPTATION_OFF,
    ADAPTATION_ON,
    CANYON,
    EXTENDED,
    FAST_DEPTH_CHANGE,
    FINE_SAMPLING,
    LANE_CHANGE,
    PUBLISHED_OVERSHOOT_M,
    SLOW_DEPTH_CHANGE,
    Flight,
    Flights,
)

COLOURS = {ADAPTATION_OFF: "#c8501e", ADAPTATION_ON: "#1565c0", EXTENDED: "#13855a"}
PATH_STYLE: dict[str, Any] = {"color": "0.2", "linestyle": "--", "linewidth": 0.9, "label": "path"}
NORTH, EAST, DOWN = range(3)
PATH_POINTS = 400
FLOOR_NODES = 80  # samples along each side of the canyon's floor
FLOOR_MARGIN_M = 350.0  # how much of the floor is drawn around the path
CLOSE_UP_FRACTION = 0.12  # half the height of a close-up, as a fraction of the path's total change on that axis


def _new_figure(rows: int, columns: int, x_label: str, **subplot_options: Any) -> tuple[Figure, Any]:
    """Return a new figure and its grid of panels, with `x_label` under the bottom row."""
    figure = Figure(figsize=(10, 0.6 + 2.6 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, **subplot_options)
    for panel in panels[-1]:
        panel.set_xlabel(x_label)
    return figure, panels


def _add_legend(figure: Figure, panel: Any) -> Figure:
    """Put one panel's legend above the whole figure, and return the figure."""
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return figure


def _path_points(flight: Flight) -> Array:
    """Return evenly spaced points along the flight's planned path."""
    curve = flight.scenario.config.mission.curve
    return curve.sample(np.linspace(0, curve.length_m, PATH_POINTS))[0]


def _draw_time_series(
    panel: Any, flights_by_law: dict[str, Flight], label: str, values: Callable[[Flight], Array]
) -> None:
    """Draw `values(flight)` against time, with a line for each control law."""
    for law, colour in COLOURS.items():
        panel.plot(flights_by_law[law].time_s, values(flights_by_law[law]), color=colour, label=law)
    panel.set_ylabel(label)


def _draw_tracks(panel: Any, flights_by_law: dict[str, Flight], axis: int, title: str) -> None:
    """Draw each law's track and the planned path, as depth or east against north. `axis` is `DOWN` or `EAST`."""
    for law, colour in COLOURS.items():
        panel.plot(*flights_by_law[law].position_m[:, [NORTH, axis]].T, color=colour, label=law)
    panel.plot(*_path_points(flights_by_law[ADAPTATION_ON])[:, [NORTH, axis]].T, **PATH_STYLE)
    panel.set(ylabel="depth (m)" if axis == DOWN else "east (m)", title=title)
    panel.yaxis.set_inverted(axis == DOWN)


def _draw_close_up(
    panel: Any, flights_by_law: dict[str, Flight], axis: int, title: str, published_m: dict[str, float]
) -> None:
    """Draw the tracks enlarged near the end of the manoeuvre, with a level line for each published overshoot."""
    _draw_tracks(panel, flights_by_law, axis, title)
    first, last = _path_points(flights_by_law[ADAPTATION_ON])[[0, -1]]
    for law, overshoot_m in published_m.items():
        panel.axhline(last[axis] - overshoot_m, color=COLOURS[law], linestyle=":", label=f"published, {law}")
    half_height_m = CLOSE_UP_FRACTION * abs(last[axis] - first[axis]) * (-1 if axis == DOWN else 1)
    panel.set(xlim=(last[NORTH] / 2, last[NORTH]), ylim=(last[axis] - half_height_m, last[axis] + half_height_m))


def plot_depth_change(flights: Flights) -> Figure:
    """Plot the depth change at both speeds, each in full and as a close-up of its end."""
    figure, panels = _new_figure(2, 2, "north (m)")
    for (whole, close), manoeuvre in zip(panels, (SLOW_DEPTH_CHANGE, FAST_DEPTH_CHANGE), strict=True):
        flights_by_law = flights[manoeuvre]
        _draw_tracks(
            whole, flights_by_law, DOWN, f"{flights_by_law[ADAPTATION_ON].scenario.config.mission.speed_mps:g} m/s"
        )
        _draw_close_up(close, flights_by_law, DOWN, "its end", PUBLISHED_OVERSHOOT_M[manoeuvre])
    return _add_legend(figure, panels[0, 1])


def plot_sampling(flights: Flights) -> Figure:
    """Plot each law's pitch-rate error in the slow depth change, at both sampling periods."""
    figure, (panels,) = _new_figure(1, 3, "time (s)", sharey=True)
    for panel, (law, colour) in zip(panels, COLOURS.items(), strict=True):
        for manoeuvre, style in (
            (SLOW_DEPTH_CHANGE, {"color": colour, "linewidth": 2.5}),
            (FINE_SAMPLING, {"color": "k"}),
        ):
            flight = flights[manoeuvre][law]
            label = f"$T_s$ = {flight.scenario.config.mission.period_s * 1e3:g} ms"
            panel.plot(flight.time_s, 1e3 * flight.pitch_rate_error_radps, label=label, **{"linewidth": 0.7} | style)
        panel.set_title(law)
        panel.legend(loc="upper right")
    panels[0].set_ylabel("$q_m - q$ (mrad/s)")
    return figure


def plot_lane_change(flights: Flights) -> Figure:
    """Plot the lane change in the vertical and the horizontal plane, each in full and as a close-up of its end."""
    figure, panels = _new_figure(2, 2, "north (m)")
    flights_by_law = flights[LANE_CHANGE]
    _draw_tracks(panels[0, 0], flights_by_law, DOWN, "vertical plane")
    _draw_close_up(panels[0, 1], flights_by_law, DOWN, "its end", PUBLISHED_OVERSHOOT_M[LANE_CHANGE])
    _draw_tracks(panels[1, 0], flights_by_law, EAST, "horizontal plane")
    _draw_close_up(panels[1, 1], flights_by_law, EAST, "its end", {})
    return _add_legend(figure, panels[0, 1])


def plot_vertical_force(flights: Flights) -> Figure:
    """Plot the surface suction and the total vertical force on the hull during the lane change."""
    figure, ((suction, whole),) = _new_figure(1, 2, "time (s)")
    _draw_time_series(suction, flights[LANE_CHANGE], "suction (kN, up)", lambda f: f.lift_n(suction_only=True) / 1e3)
    _draw_time_series(whole, flights[LANE_CHANGE], "whole force on the hull (kN, up)", lambda f: f.lift_n(False) / 1e3)
    return _add_legend(figure, suction)


def plot_sail_planes(flights: Flights) -> Figure:
    """Plot the angle of the sail planes during the lane change."""
    figure, ((panel,),) = _new_figure(1, 1, "time (s)")
    _draw_time_series(panel, flights[LANE_CHANGE], "sail planes (°)", lambda flight: flight.sail_deg)
    return _add_legend(figure, panel)


def plot_canyon(flights: Flights) -> Figure:
    """Plot the canyon flight in three dimensions, beside each law's position error and desired rate."""
    flights_by_law = flights[CANYON]
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    layout = figure.add_gridspec(2, 2, width_ratios=(1.15, 1))
    view_3d: Any = figure.add_subplot(layout[:, 0], projection="3d", computed_zorder=False)
    if grid := flights_by_law[ADAPTATION_ON].scenario.grid:
        box = (
            Box.around(_path_points(flights_by_law[ADAPTATION_ON]))
            .with_margin(FLOOR_MARGIN_M)
            .intersection(grid.extent_m)
            or grid.extent_m
        )
        north, east = np.meshgrid(np.linspace(*box[:2], FLOOR_NODES), np.linspace(*box[2:], FLOOR_NODES))
        view_3d.plot_surface(east, north, grid.floor_at(north, east), cmap="GnBu", alpha=0.8, linewidth=0)
    view_3d.plot(
        *flights_by_law[ADAPTATION_ON].position_m[:, [EAST, NORTH, DOWN]].T, color=COLOURS[ADAPTATION_ON], linewidth=2
    )
    view_3d.set(xlabel="east (m)", ylabel="north (m)", zlabel="depth (m)")
    view_3d.invert_zaxis()
    view_3d.view_init(elev=42, azim=-75)
    view_3d.set_box_aspect((1, 1.6, 0.5), zoom=0.95)
    view_3d.locator_params(nbins=4)
    error_panel, rate_panel = figure.add_subplot(layout[0, 1]), figure.add_subplot(layout[1, 1], xlabel="time (s)")
    _draw_time_series(error_panel, flights_by_law, "position error $|p_T|$ (m)", lambda flight: flight.position_error_m)
    _draw_time_series(
        rate_panel,
        flights_by_law,
        "desired rate $|y_m|$ (rad/s)",
        lambda flight: np.linalg.norm(flight.desired_radps, axis=1),
    )
    return _add_legend(figure, error_panel)
