"""Measure what Theorem 1 assumes, a bound on the rate error and a range of speeds, in a simulated flight."""

import numpy as np
from scipy.spatial.transform import Rotation

from ctrl_core.arrays import Array
from ctrl_core.offline.design.manoeuvres import Flight
from ctrl_core.offline.design.theorem1 import Theorem1Assumptions
from ctrl_core.paths.bernstein import Path


def measure_assumptions(
    path: Path, flight: Flight, max_curvature: float, max_command_radps: float
) -> Theorem1Assumptions:
    """Return Theorem 1's assumptions, with the speeds, rate error and starting angle measured in `flight`."""
    velocity = flight.truth["velocity_mps"]
    speed = np.linalg.norm(velocity, axis=1)
    direction = velocity / speed[:, None]
    turn_rate = np.cross(direction[:-1], direction[1:]) / np.diff(flight.truth["time_s"])[:, None]
    rate_error = np.linalg.norm(_commanded_turn_rate(flight, direction)[:-1] - turn_rate, axis=1)
    tangent = path.sample(0)[1][0]
    return Theorem1Assumptions(
        min_speed_mps=float(speed.min()),
        max_speed_mps=float(speed.max()),
        max_curvature=max_curvature,
        max_command_radps=max_command_radps,
        rate_error_radps=float(rate_error.max()),
        start_angle_rad=float(np.arccos(np.clip(direction[0] @ tangent, -1, 1))),
    )


def _commanded_turn_rate(flight: Flight, direction: Array) -> Array:
    """Return the commanded angular velocity of the flow frame at each tick, in world axes.

    The roll component is not recorded. It is recovered from the command being perpendicular to `direction`, the unit
    velocity.
    """
    attitude = Rotation.from_quat(np.roll(flight.truth["attitude"], -1, axis=1))
    flow, command = attitude.inv().apply(direction), flight.outputs["rate_command_radps"]
    roll = -np.sum(flow[:, 1:] * command, axis=1) / flow[:, 0]
    return np.asarray(attitude.apply(np.column_stack([roll, command])))
