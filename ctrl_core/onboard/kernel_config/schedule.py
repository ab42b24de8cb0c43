"""The extended law's gains: a linear-quadratic regulator about the path, at each of a range of speeds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.onboard.kernel_config.l1 import discretise
from ctrl_core.settings.controller import Extended
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.linear import LinearModel
from ctrl_core.vehicles.scale import time_scale

# The signals, in the kernel's order. The first ten are the state of the error model.
OFFSET, DRIFT, ROLL, MOTION, DISTURBANCE = slice(0, 2), slice(2, 4), 4, slice(5, 10), slice(10, 15)
SLOPE, PATH_RATES = 15, slice(16, 18)
STATES, SIGNALS = 10, 18
SPEEDS = 24
# The schedule's ends, for the BB2. Beyond them the gains are held.
SPEED_RANGE_MPS = (0.6, 20.0)
# Encounter frequencies that the wave filter follows. They belong to the sea, so they are not scaled.
WAVE_BAND_RADPS = (0.3, 1.5)

# Each of the two notches is (s² + ω²) / (s² + lag ω² s + ω²). This is the lag at the schedule's lowest speed.
NOTCH_LAG_S = 1.7
MAX_SEAWAY_TRACKING_RADPS = 0.0425  # a seventh of the lowest notch
# The demand reaches the planes through a first-order lag of this length, on the BB2. Margins must count it.
SMOOTHING_S = 0.6
MIN_SMOOTHING = 0.25  # the share of it that is left when slow servos smooth the demand anyway
# For each second of the servos' lag, these are the seconds of lead, and the seconds added to each time constant.
SERVO_LEAD = 2.0
SERVO_TRACKING = 4.0
SERVO_ADAPTATION = 6.0

# Each error is weighed against moving every plane by this share of its travel.
PLANE_EFFORT = 1 / 3
MIN_OFFSET_LENGTHS = 0.004
ROLL_RAD = 0.5
TURN_RATE_PER_LENGTH = 0.1
PITCH_TRIM_RAD = 0.1
FREE_TRIM_RAD = 10.0  # so large that heel and sideslip cost nothing
MAX_APPROACH_SLOPE = 0.5  # sideways: about 30° to the path
# An uncertain hull may turn far less readily than its file says.
# Its cap on steering grows by this factor times the uncertainty.
UNCERTAIN_TURN_FACTOR = 5.0
CLIMB_TRAVEL = 0.5  # a climb may take this share of any plane's travel, which leaves the rest to steer with


class Bandwidths(NamedTuple):
    """How fast the law is to be: in tracking the path, and in its L1 filter."""

    tracking_radps: float
    adaptation_radps: float
    lead_s: float = 0.0  # the gains act on the state that the model expects this much later


# On the BB2. In a seaway the loop must stay well below the notches.
CALM, SEAWAY = Bandwidths(0.09, 0.25), Bandwidths(0.036, 0.105, 7.0)


@dataclass(frozen=True)
class GainSet:
    """The gains at one speed, with plane angles = gain × signals, and the line-of-sight caps that go with them."""

    gain: Array
    approach_m: Array
    max_approach: Array
    max_steering: Array
    bandwidth_radps: float


def bandwidths(settings: Extended, vehicle: Vehicle) -> tuple[Bandwidths, Bandwidths]:
    """Return the bandwidths for calm water and for a seaway.

    What the settings leave out is the BB2's, scaled by length and slowed for the servos' lag.
    """
    scale, late_s = time_scale(vehicle), vehicle.servo.latency_s
    confidence = 1 - _yaw_moment_uncertainty(vehicle)  # the lead is the model's own prediction

    def with_defaults(
        usual: Bandwidths, tracking: float | None, adaptation: float | None, lead_s: float | None
    ) -> Bandwidths:
        return Bandwidths(
            tracking or usual.tracking_radps / (scale + usual.tracking_radps * SERVO_TRACKING * late_s),
            adaptation or usual.adaptation_radps / (scale + usual.adaptation_radps * SERVO_ADAPTATION * late_s),
            usual.lead_s * scale + (SERVO_LEAD * confidence * late_s if lead_s is None else lead_s),
        )

    return (
        with_defaults(CALM, settings.tracking_radps, settings.adaptation_radps, settings.lead_s),
        with_defaults(SEAWAY, settings.seaway_tracking_radps, settings.seaway_adaptation_radps, settings.lead_s),
    )


def smoothing(vehicle: Vehicle, period_s: float) -> float:
    """Return the share of each new demand that reaches the planes."""
    whole_s = SMOOTHING_S * time_scale(vehicle)
    return -math.expm1(-period_s / max(whole_s - vehicle.servo.latency_s, MIN_SMOOTHING * whole_s))


def notch_lag_s(vehicle: Vehicle, u: float) -> float:
    """Return the lag of each wave notch at speed `u`, as control/wave_filter.c sets it."""
    return NOTCH_LAG_S * math.sqrt(min(SPEED_RANGE_MPS[0] * time_scale(vehicle) / u, 1))


def filters_waves(settings: Extended, vehicle: Vehicle) -> bool:
    """Return whether the law uses its wave filter, and raise InputError if the settings ask for one that cannot work.

    A notch suits only a loop that is much slower than the waves. A small vehicle moves with the waves instead.
    """
    slow_enough = bandwidths(settings, vehicle)[1].tracking_radps <= MAX_SEAWAY_TRACKING_RADPS
    if settings.wave_filter and not slow_enough:
        raise InputError(
            "controller.extended.wave_filter: the notch would sit inside the loop's own band; "
            f"turn it off, or set seaway_tracking_radps to {MAX_SEAWAY_TRACKING_RADPS:g} or less"
        )
    return slow_enough and settings.wave_filter is not False


def scheduled_speeds(vehicle: Vehicle) -> Array:
    """Return the speeds at which the gains are designed, in m/s."""
    return np.geomspace(*SPEED_RANGE_MPS, SPEEDS) * time_scale(vehicle)


def error_model(linear: LinearModel, u: float) -> tuple[Array, Array]:
    """Return the linear model of the tracking errors at speed `u` through the water.

    The two matrices give the states' rates: from all the signals, and from the plane angles.
    """
    damping, planes, restoring = linear.acceleration_matrices()
    a, b = np.zeros((STATES, SIGNALS)), np.zeros((STATES, planes.shape[1]))
    v, w, p, q, r = range(MOTION.start, MOTION.stop)
    pitch = np.zeros(SIGNALS)
    pitch[[SLOPE, w, DRIFT.stop - 1]] = 1, 1, -1
    a[MOTION, MOTION] = u * damping + linear.zero_speed_acceleration_matrix()
    a[MOTION, DISTURBANCE] = u * np.eye(5)
    a[MOTION, ROLL] = restoring[:, 0] / u
    a[MOTION] += np.outer(restoring[:, 1], pitch) / u
    b[MOTION] = u * planes
    a[OFFSET, DRIFT] = u * np.eye(2)
    a[DRIFT], b[DRIFT] = a[[v, w]], b[[v, w]]
    a[DRIFT, [r, q]] += u * np.diag([1, -1])
    a[DRIFT, PATH_RATES] += u * np.array([[0, -1], [1, 0]])
    a[ROLL, p] = u
    return a, b


def design_gains(vehicle: Vehicle, linear: LinearModel, u: float, wanted: Bandwidths) -> GainSet:
    """Design the feedback and feed-forward gains at speed `u`, for the wanted bandwidths."""
    a, b = error_model(linear, u)
    travel = np.radians([plane.limit_deg for plane in vehicle.planes])
    effort = PLANE_EFFORT * travel

    # An offset costs as much as the effort whose direct force would shake the hull that far at the
    # tracking frequency. That keeps the loop's speed, in seconds, much the same at every vehicle speed.
    acceleration = u**2 * np.linalg.norm(linear.planes[:2] * effort, axis=1) / np.diag(linear.inertia)[:2]
    offset_m = np.maximum(acceleration / wanted.tracking_radps**2, MIN_OFFSET_LENGTHS * vehicle.length_m)
    turn_rate = TURN_RATE_PER_LENGTH / vehicle.length_m
    size = np.array([*offset_m, np.inf, np.inf, ROLL_RAD, np.inf, np.inf, np.inf, turn_rate, turn_rate])
    try:
        cost = linalg.solve_continuous_are(a[:, :STATES], b * effort, np.diag(size**-2.0), np.eye(len(effort)))
    except (linalg.LinAlgError, ValueError):
        raise InputError(
            f"vehicle {vehicle.name!r}: planes: they cannot hold a path at {u:.2g} m/s; check their coefficients"
        ) from None
    feedback = effort[:, None] ** 2 * (b.T @ cost)
    feedback = _add_lead(feedback, a[:, :STATES], b, wanted.lead_s)
    state, planes = _steady_state(a, b, effort, u)
    gain = np.hstack([-feedback, planes + feedback @ state])

    steering = np.linalg.norm(gain[:, DRIFT], axis=0)
    climb = min(
        math.radians(vehicle.limits.max_path_pitch_deg), CLIMB_TRAVEL / np.abs(planes[:, SLOPE - STATES] / travel).max()
    )
    turn = np.linalg.norm(gain[:, PATH_RATES.stop - 1]) / vehicle.limits.min_turn_radius_m / steering[0]
    turn *= 1 + UNCERTAIN_TURN_FACTOR * _yaw_moment_uncertainty(vehicle)
    return GainSet(
        gain=gain,
        approach_m=steering / np.linalg.norm(gain[:, OFFSET], axis=0),
        max_approach=np.array([MAX_APPROACH_SLOPE, climb]),
        max_steering=np.array([turn, climb]),
        bandwidth_radps=wanted.adaptation_radps,
    )


def _yaw_moment_uncertainty(vehicle: Vehicle) -> float:
    """Return the uncertainty of the planes' turning moment, as a share of it, up to a half."""
    within = vehicle.uncertainty.within if vehicle.uncertainty else {}
    uncertainty = sum(within.get(f"planes.{number}.n", 0.0) for number in range(len(vehicle.planes)))
    return min(uncertainty / max(sum(abs(plane.n) for plane in vehicle.planes), 1e-30), 0.5)


def _add_lead(feedback: Array, a: Array, b: Array, lead_s: float) -> Array:
    """Return feedback that acts on the state predicted `lead_s` from now, with the planes held until then."""
    if not lead_s:
        return feedback
    ahead, held = discretise(a, lead_s)
    return np.asarray(np.linalg.solve(np.eye(len(feedback)) + feedback @ held @ b, feedback @ ahead), dtype=float)


def _steady_state(a: Array, b: Array, effort: Array, u: float) -> tuple[Array, Array]:
    """Return the state and the plane angles that hold the path against each disturbance and path signal.

    With more planes than it needs, the vehicle picks the least effort. That is how heave and pitch come
    to be shared between bow and stern planes, differently at each speed.
    """
    v, w, _, q, r = range(MOTION.start, MOTION.stop)
    state = np.zeros((STATES, SIGNALS - STATES))
    state[[q, r], [-2, -1]] = 1
    free = [ROLL, v, w]
    scales = np.array([FREE_TRIM_RAD, FREE_TRIM_RAD, PITCH_TRIM_RAD, *effort])
    effects = np.hstack([a[MOTION][:, free], b[MOTION]]) * scales
    load = a[MOTION, :STATES] @ state + a[MOTION, STATES:]
    solution = -scales[:, None] * np.linalg.lstsq(effects / u, load / u, rcond=None)[0]
    state[free] = solution[:3]
    return state, solution[3:]
