"""A lane change and a descending helix, scaled to a vehicle, and what a flight of one gives back."""

import math
from typing import NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.files.schema import Document
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import REFERENCE_LENGTH_M

HELIX_RADIUS_LENGTHS = 6.0
HELIX_RESERVE = 1.5  # times the least turning radius, if that is more
HELIX_PITCH_RAD = math.radians(3)
LEAD_IN_LENGTHS = 10.0
_ARCS = 16


class Flight(NamedTuple):
    summary: Document
    truth: np.ndarray  # a row for each tick under way
    outputs: np.ndarray
    cut_short: bool = False  # to fit in memory


def lane_change(vehicle: Vehicle, depth_m: float) -> list[Array]:
    """The paper's, scaled by length: it rises by half a length, to end at `depth_m`."""
    points = (
        np.array([[60 * i, 35 * (i >= 30), -35 * (i >= 30)] for i in range(61)]) * vehicle.length_m / REFERENCE_LENGTH_M
    )
    return [points + np.array([0, 0, depth_m - points[-1, 2]])]


def helix(vehicle: Vehicle, depth_m: float) -> list[Array]:
    """A straight that noses down from `depth_m`, then one whole turn to starboard, as cubic arcs."""
    radius = max(HELIX_RADIUS_LENGTHS * vehicle.length_m, HELIX_RESERVE * vehicle.limits.min_turn_radius_m)
    slope = math.tan(min(HELIX_PITCH_RAD, math.radians(vehicle.limits.max_path_pitch_deg) / 2))
    run = LEAD_IN_LENGTHS * vehicle.length_m
    lead_in = np.array([[0, 0, depth_m], [run / 2, 0, depth_m], [run, 0, depth_m + slope * run / 2]])
    angle = np.linspace(0, 2 * math.pi, _ARCS + 1)
    knots = lead_in[-1] + radius * np.column_stack([np.sin(angle), 1 - np.cos(angle), slope * angle])
    reach = 4 / 3 * math.tan(angle[1] / 4) * radius  # the usual handle for a circular arc
    handles = reach * np.column_stack([np.cos(angle), np.sin(angle), np.full_like(angle, slope)])
    arcs = np.stack([knots[:-1], (knots + handles)[:-1], (knots - handles)[1:], knots[1:]], axis=1)
    return [lead_in, *arcs]


MANOEUVRES = {"lane_change": lane_change, "helix": helix}
