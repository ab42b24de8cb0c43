"""The paper's figures, redrawn. Each law has one colour throughout."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ctrl_core.arrays import Array
from ctrl_core.terrain.grid import Box
from hil.paper import flights as flown
from hil.paper.flights import EXTENDED, OFF, ON, Flight, Flights

COLOURS = {OFF: "#c8501e", ON: "#1565c0", EXTENDED: "#13855a"}
PATH_STYLE: dict[str, Any] = {"color": "0.2", "linestyle": "--", "linewidth": 0.9, "label": "path"}
NORTH, EAST, DOWN = range(3)
PATH_POINTS, FLOOR_NODES = 400, 80
FLOOR_MARGIN_M = 350.0
CLOSE_UP = 0.12  # of a change of depth, on each side of its end


def _panels(rows: int, columns: int, across: str, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 0.6 + 2.6 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, **shared)
    for panel in panels[-1]:
        panel.set_xlabel(across)
    return figure, panels


def _legend(figure: Figure, panel: Any) -> Figure:
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return figure


def _path(flight: Flight) -> Array:
    curve = flight.scenario.config.mission.curve
    return curve.sample(np.linspace(0, curve.length_m, PATH_POINTS))[0]


def _in_time(panel: Any, laws: dict[str, Flight], label: str, values: Callable[[Flight], Array]) -> None:
    for law, colour in COLOURS.items():
        panel.plot(laws[law].time_s, values(laws[law]), color=colour, label=law)
    panel.set_ylabel(label)


def _along(panel: Any, laws: dict[str, Flight], axis: int, title: str) -> None:
    for law, colour in COLOURS.items():
        panel.plot(*laws[law].position_m[:, [NORTH, axis]].T, color=colour, label=law)
    panel.plot(*_path(laws[ON])[:, [NORTH, axis]].T, **PATH_STYLE)
    panel.set(ylabel="depth (m)" if axis == DOWN else "east (m)", title=title)
    panel.yaxis.set_inverted(axis == DOWN)


def _close_up(panel: Any, laws: dict[str, Flight], axis: int, title: str, published_m: dict[str, float]) -> None:
    """The end of the change, with the published overshoots drawn across it."""
    _along(panel, laws, axis, title)
    first, last = _path(laws[ON])[[0, -1]]
    for law, overshoot_m in published_m.items():
        panel.axhline(last[axis] - overshoot_m, color=COLOURS[law], linestyle=":", label=f"published, {law}")
    room_m = CLOSE_UP * abs(last[axis] - first[axis]) * (-1 if axis == DOWN else 1)
    panel.set(xlim=(last[NORTH] / 2, last[NORTH]), ylim=(last[axis] - room_m, last[axis] + room_m))


def depth_change(flights: Flights) -> Figure:
    figure, panels = _panels(2, 2, "north (m)")
    for (whole, close), manoeuvre in zip(panels, (flown.SLOW, flown.FAST), strict=True):
        laws = flights[manoeuvre]
        _along(whole, laws, DOWN, f"{laws[ON].scenario.config.mission.speed_mps:g} m/s")
        _close_up(close, laws, DOWN, "its end", flown.PUBLISHED_OVERSHOOT_M[manoeuvre])
    return _legend(figure, panels[0, 1])


def sampling(flights: Flights) -> Figure:
    figure, (panels,) = _panels(1, 3, "time (s)", sharey=True)
    for panel, (law, colour) in zip(panels, COLOURS.items(), strict=True):
        for manoeuvre, style in ((flown.SLOW, {"color": colour, "linewidth": 2.5}), (flown.FINE, {"color": "k"})):
            flight = flights[manoeuvre][law]
            label = f"$T_s$ = {flight.scenario.config.mission.period_s * 1e3:g} ms"
            panel.plot(flight.time_s, 1e3 * flight.pitch_rate_error_radps, label=label, **{"linewidth": 0.7} | style)
        panel.set_title(law)
        panel.legend(loc="upper right")
    panels[0].set_ylabel("$q_m - q$ (mrad/s)")
    return figure


def lane_change(flights: Flights) -> Figure:
    figure, panels = _panels(2, 2, "north (m)")
    laws = flights[flown.LANE]
    _along(panels[0, 0], laws, DOWN, "vertical plane")
    _close_up(panels[0, 1], laws, DOWN, "its end", flown.PUBLISHED_OVERSHOOT_M[flown.LANE])
    _along(panels[1, 0], laws, EAST, "horizontal plane")
    _close_up(panels[1, 1], laws, EAST, "its end", {})
    return _legend(figure, panels[0, 1])


def vertical_force(flights: Flights) -> Figure:
    figure, ((suction, whole),) = _panels(1, 2, "time (s)")
    _in_time(suction, flights[flown.LANE], "suction (kN, up)", lambda f: f.lift_n(suction_only=True) / 1e3)
    _in_time(whole, flights[flown.LANE], "whole force on the hull (kN, up)", lambda f: f.lift_n(False) / 1e3)
    return _legend(figure, suction)


def sail_planes(flights: Flights) -> Figure:
    figure, ((panel,),) = _panels(1, 1, "time (s)")
    _in_time(panel, flights[flown.LANE], "sail planes (°)", lambda flight: flight.sail_deg)
    return _legend(figure, panel)


def canyon(flights: Flights) -> Figure:
    laws = flights[flown.CANYON]
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    places = figure.add_gridspec(2, 2, width_ratios=(1.15, 1))
    solid: Any = figure.add_subplot(places[:, 0], projection="3d", computed_zorder=False)
    if grid := laws[ON].scenario.grid:
        box = Box.around(_path(laws[ON])).with_margin(FLOOR_MARGIN_M).intersection(grid.extent_m) or grid.extent_m
        north, east = np.meshgrid(np.linspace(*box[:2], FLOOR_NODES), np.linspace(*box[2:], FLOOR_NODES))
        solid.plot_surface(east, north, grid.floor_at(north, east), cmap="GnBu", alpha=0.8, linewidth=0)
    solid.plot(*laws[ON].position_m[:, [EAST, NORTH, DOWN]].T, color=COLOURS[ON], linewidth=2)
    solid.set(xlabel="east (m)", ylabel="north (m)", zlabel="depth (m)")
    solid.invert_zaxis()
    solid.view_init(elev=42, azim=-75)
    solid.set_box_aspect((1, 1.6, 0.5), zoom=0.95)
    solid.locator_params(nbins=4)
    error, rate = figure.add_subplot(places[0, 1]), figure.add_subplot(places[1, 1], xlabel="time (s)")
    _in_time(error, laws, "position error $|p_T|$ (m)", lambda flight: flight.position_error_m)
    _in_time(rate, laws, "desired rate $|y_m|$ (rad/s)", lambda flight: np.linalg.norm(flight.desired_radps, axis=1))
    return _legend(figure, error)
