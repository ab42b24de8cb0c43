"""The test manoeuvres, a lane change and a descending helix scaled to a vehicle, and the record of a flight."""

import math
from typing import NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.scale import REFERENCE_LENGTH_M

HELIX_RADIUS_LENGTHS = 6.0
HELIX_MIN_TURN_RADII = 1.5  # the helix's radius is also at least this many minimum turning radii
HELIX_PITCH_RAD = math.radians(3)
LEAD_IN_LENGTHS = 10.0  # the straight run before the helix
_HELIX_ARCS = 16  # Bézier segments in the helix's one turn


class FlightSummary(NamedTuple):
    """The values from a simulated run's summary by which a controller is assessed, under the summary's own keys."""

    outcome: str  # how the run ended, such as "completed"
    mode: str  # the controller's, at the end
    sim_time_s: float
    max_cross_track_m: float  # of the true position from the path
    max_control_error_m: float  # of the estimated position from the path
    mean_rate_degps: float  # of the planes


class Flight(NamedTuple):
    """The record of a simulated flight: its summary, the plant's true state, and the controller's outputs."""

    summary: FlightSummary
    truth: np.ndarray  # a row for each tick under way
    outputs: np.ndarray
    cut_short: bool = False  # stopped early, to fit in memory


def lane_change(vehicle: Vehicle, depth_m: float) -> list[Array]:
    """Return the Bézier control points of the paper's lane change, scaled by the vehicle's length.

    The path moves half a length to starboard and rises by half a length, to end at `depth_m`.
    """
    points = (
        np.array([[60 * i, 35 * (i >= 30), -35 * (i >= 30)] for i in range(61)]) * vehicle.length_m / REFERENCE_LENGTH_M
    )
    return [points + np.array([0, 0, depth_m - points[-1, 2]])]


def helix(vehicle: Vehicle, depth_m: float) -> list[Array]:
    """Return the Bézier segments of a lead-in that pitches down from `depth_m`, then one turn of a starboard helix."""
    radius = max(HELIX_RADIUS_LENGTHS * vehicle.length_m, HELIX_MIN_TURN_RADII * vehicle.limits.min_turn_radius_m)
    slope = math.tan(min(HELIX_PITCH_RAD, math.radians(vehicle.limits.max_path_pitch_deg) / 2))
    lead_in_m = LEAD_IN_LENGTHS * vehicle.length_m
    lead_in = np.array([[0, 0, depth_m], [lead_in_m / 2, 0, depth_m], [lead_in_m, 0, depth_m + slope * lead_in_m / 2]])
    angle = np.linspace(0, 2 * math.pi, _HELIX_ARCS + 1)
    knots = lead_in[-1] + radius * np.column_stack([np.sin(angle), 1 - np.cos(angle), slope * angle])
    handle_length = 4 / 3 * math.tan(angle[1] / 4) * radius  # the standard cubic approximation of a circular arc
    handles = handle_length * np.column_stack([np.cos(angle), np.sin(angle), np.full_like(angle, slope)])
    arcs = np.stack([knots[:-1], (knots + handles)[:-1], (knots - handles)[1:], knots[1:]], axis=1)
    return [lead_in, *arcs]


MANOEUVRES = {"lane_change": lane_change, "helix": helix}
