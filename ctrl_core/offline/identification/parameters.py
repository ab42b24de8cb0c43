"""The parameters that are fitted, with the prior and the bounds of each.

Motion reveals only the ratios of forces to masses. The masses and the pitch and yaw inertias therefore keep their
values from the starting file, and every other parameter is fitted relative to them.
"""

import json
import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.files.schema import Document, validate
from ctrl_core.offline.identification.dive_data import Q, U, V
from ctrl_core.offline.identification.windows import DELAY_STEPS, Windows
from ctrl_core.vehicles.description import AXES, MOTIONS, Vehicle, term_factors
from ctrl_core.vehicles.uncertainty import parameter_value, shift_parameter

Group = Literal["pitch", "heading", "roll", "surge", "servo", "trim", "sensors"]
_GROUP_BY_AXIS: dict[str, Group] = {
    "x": "surge",
    "y": "heading",
    "z": "pitch",
    "k": "roll",
    "m": "pitch",
    "n": "heading",
}
# Hull terms that are fitted even if the starting file lacks them.
_USUAL_TERMS = {
    "x": ("u|u|", "vr", "wq"),
    "y": ("uv", "ur", "v|v|"),
    "z": ("uw", "uq", "w|w|"),
    "k": ("up", "uv", "ur"),
    "m": ("uw", "uq", "q|q|"),
    "n": ("uv", "ur", "r|r|", "|v|r"),
}

# The priors' standard deviations. The starting file may describe a different vehicle, so they are wide.
RELATIVE_STD = 0.7  # as a fraction of the parameter's own size
QUADRATIC_TERM_STD = (0.15, 10.0, 10.0, 4.0, 40.0, 40.0)  # terms such as v|v| on each axis, in their natural units
SPEED_SCALE_STD = 0.05  # the scale error of a speed that is logged as a single column
# The scale error of the changes in that speed. It may be smoothed, or be over the ground, or drop in a sideslip.
SPEED_VARIATION_STD = 0.3
BUOYANCY_STD = 0.02  # as a fraction of the mass
THRUST_STD = 0.3  # K_T of an ordinary propeller
TORQUE_STD = 0.02  # K_Q of an ordinary propeller
SERVO_TIME_STD = 0.03  # delay and lag, as a fraction of a window's duration
BACKLASH_STD_DEG = 1.0
OFFSET_STD_DEG = 5.0
CURRENT_STD_MPS = 0.3
ALIGNMENT_STD_RAD = math.radians(1)  # the pitch bias, and the DVL's misalignment
ROLL_BIAS_STD_RAD = math.radians(3)
LEVER_ARM_STD_LENGTHS = 0.3

# Bounds.
MIN_MAGNITUDE_FRACTION = 0.05  # a parameter that must keep its sign keeps at least this fraction of its starting value
MAX_OFFSET_DEG = 30.0


class Parameter(NamedTuple):
    """One fitted parameter, with its prior and its bounds.

    It is fitted as a change from the starting file, so a term that varies with depth shifts equally at every depth.
    """

    key: str  # dotted, in the vehicle file; or, for the group "sensors", a name in `Candidate.sensors`
    group: Group
    prior_std: float  # the prior's mean is a change of zero
    min_change: float = -math.inf
    max_change: float = math.inf


class Candidate(NamedTuple):
    """A trial solution of the fit: a vehicle, with the sensor errors and currents of its logs."""

    vehicle: Vehicle
    sensors: dict[str, float]  # parameters of the log and not of the vehicle; a missing one is zero
    # Added to (u, v, w, p, q, r) as each prediction starts: velocities over u, and rates in radians per length run.
    initial_perturbation: Array | None = None


@dataclass(frozen=True)
class ParameterSet:
    """The parameters of a fit, and the starting vehicle table that they change.

    The methods take `changes`: each parameter's change from its starting value, in the order of `parameters`.
    """

    start: Document
    parameters: list[Parameter]
    fixed_sensors: dict[str, float] = field(default_factory=dict)  # sensor parameters that are not fitted

    def document(self, changes: Array) -> Document:
        """Return a copy of the starting vehicle table with the changes applied."""
        document: Document = json.loads(json.dumps(self.start))  # a deep copy, several times quicker
        for each, change in zip(self.parameters, changes.tolist(), strict=True):
            if each.group != "sensors" and change:
                shift_parameter(document, each.key, change)
        return document

    def candidate(self, changes: Array) -> Candidate:
        """Return the vehicle and the sensor parameters that result from the changes."""
        pairs = zip(self.parameters, changes.tolist(), strict=True)
        sensors = {each.key: change for each, change in pairs if each.group == "sensors"}
        return Candidate(validate(Vehicle, self.document(changes), "the fitted vehicle"), self.fixed_sensors | sensors)

    def value(self, index: int, changes: Array) -> float:
        """Return one parameter's value after the changes. A term that varies with depth gives its deep-water value."""
        each = self.parameters[index]
        start = 0.0 if each.group == "sensors" else np.ravel(parameter_value(self.start, each.key))[-1]
        return float(start + changes[index])

    def field_array(self, name: str) -> Array:
        """Return the field `name` of every parameter, as an array."""
        return np.array([getattr(each, name) for each in self.parameters])


def build_parameter_set(vehicle: Vehicle, windows: Windows) -> ParameterSet:
    """Return all the parameters to fit for this vehicle and these windows, with their priors and bounds."""
    start: Document = vehicle.document() | {"uncertainty": None}
    start["servo"]["offset_deg"] = vehicle.servo.offsets_deg(len(vehicle.planes))
    for axis, terms in _USUAL_TERMS.items():
        present = {frozenset(term_factors(term)) for term in start["hull"][axis]}
        start["hull"][axis] |= {term: 0.0 for term in terms if frozenset(term_factors(term)) not in present}
    speed_mps = float(np.median(windows.measured[:, U]))
    parameters = [
        *_hull_parameters(vehicle, start, speed_mps),
        *_plane_parameters(vehicle),
        *_static_parameters(vehicle),
        *_propeller_parameters(vehicle, windows),
    ]
    return ParameterSet(
        start, [*parameters, *_servo_parameters(vehicle, windows), *sensor_parameters(vehicle, windows)]
    )


def _sign_preserving_parameter(key: str, group: Group, value: float, prior_std: float) -> Parameter:
    """Return a parameter that is bounded so that it keeps the sign of `value`."""
    bound = -(1 - MIN_MAGNITUDE_FRACTION) * value
    return Parameter(key, group, prior_std, *((bound, math.inf) if value > 0 else (-math.inf, bound)))


def _hull_parameters(vehicle: Vehicle, start: Document, speed_mps: float) -> list[Parameter]:
    """Return the hull's parameters: every term except added mass, and the speed-independent damping.

    Each prior is widened by the term's natural unit. That is the mass over the length, times a radius of gyration for
    each rate among its factors, and one more if it is a moment.
    """
    lever = np.array([1, 1, 1, *np.sqrt(np.array(vehicle.inertia_kgm2) / vehicle.mass_kg)])
    per_length = vehicle.mass_kg / vehicle.length_m
    unit, lever_in_file_units = per_length / vehicle.coefficient_scale, lever.copy()
    if vehicle.convention == "prime":
        unit /= 0.5 * vehicle.water_density_kgpm3 * vehicle.length_m**2
        lever_in_file_units[3:] /= vehicle.length_m
    parameters = []
    for row, axis in enumerate(AXES):
        for term, values in start["hull"][axis].items():
            factors = term_factors(term)
            if len(factors) == 1:
                continue
            motions = [MOTIONS.index(factor.strip("|")) for factor in factors]
            natural_size = (
                unit
                * lever_in_file_units[row]
                * lever_in_file_units[motions].prod()
                * (QUADRATIC_TERM_STD[row] if "|" in term else 1)
            )
            # A motion's own damping must not change sign, or the model would diverge beyond the dive's speeds.
            # In pitch and yaw the linear term may, because it also includes part of the Munk moment.
            is_damping = ("|" in term or (U in motions and row < Q)) and MOTIONS[row] in factors and np.max(values) <= 0
            max_change = -float(np.max(values)) * (RELATIVE_STD if row == U else 1) if is_damping else math.inf
            parameters.append(
                Parameter(
                    f"hull.{axis}.{term}",
                    _GROUP_BY_AXIS[axis],
                    RELATIVE_STD * np.abs(values).max() + natural_size,
                    max_change=max_change,
                )
            )
    for row in range(V, 6):
        table, index = ("damping_nspm", row) if row < 3 else ("damping_nms", row - 3)
        value, natural_size = start["hull"][table][index], per_length * lever[row] ** 2 * speed_mps
        parameters.append(
            Parameter(f"hull.{table}.{index}", _GROUP_BY_AXIS[AXES[row]], RELATIVE_STD * (value + natural_size), -value)
        )
    return parameters


def _plane_parameters(vehicle: Vehicle) -> list[Parameter]:
    """Return the parameters for each plane's force and moment coefficients."""
    parameters = []
    for number, plane in enumerate(vehicle.planes):
        lift = math.hypot(plane.y, plane.z)
        radius = math.sqrt(vehicle.inertia_kgm2[0] / vehicle.mass_kg)
        radius /= vehicle.length_m if vehicle.convention == "prime" else 1
        for axis in AXES:
            key, value = f"planes.{number}.{axis}", getattr(plane, axis)
            if axis == "x" and lift:
                parameters.append(
                    Parameter(key, "surge", RELATIVE_STD * (abs(value) + lift), max_change=max(-value, 0))
                )
            elif axis == "k" and lift:
                parameters.append(Parameter(key, "roll", RELATIVE_STD * (abs(value) + lift * radius / 2)))
            elif value:
                parameters.append(
                    _sign_preserving_parameter(key, _GROUP_BY_AXIS[axis], value, RELATIVE_STD * abs(value))
                )
    return parameters


def _static_parameters(vehicle: Vehicle) -> list[Parameter]:
    """Return the parameters for net buoyancy, static trim, righting arm and roll inertia."""
    arm_m = vehicle.buoyancy_above_cg_m
    roll_kgm2 = vehicle.inertia_kgm2[0]
    buoyancy_std_kg = BUOYANCY_STD * vehicle.mass_kg
    return [
        Parameter("net_buoyancy_kg", "trim", buoyancy_std_kg + abs(vehicle.net_buoyancy_kg) / 2),
        Parameter("trim_kgm", "trim", buoyancy_std_kg * vehicle.length_m / 4),
        *(
            [_sign_preserving_parameter("buoyancy_above_cg_m", "pitch", arm_m, RELATIVE_STD * abs(arm_m))]
            if arm_m
            else []
        ),
        Parameter("inertia_kgm2.0", "roll", RELATIVE_STD * roll_kgm2, -RELATIVE_STD * roll_kgm2),
    ]


def _propeller_parameters(vehicle: Vehicle, windows: Windows) -> list[Parameter]:
    """Return the parameters for the propeller's thrust, torque and shaft lag."""
    (at_rest, slope, _), lag_s = vehicle.propeller.thrust, vehicle.propeller.lag_s
    return [
        _sign_preserving_parameter("propeller.thrust.0", "surge", at_rest, RELATIVE_STD * abs(at_rest) + THRUST_STD),
        Parameter("propeller.thrust.1", "surge", RELATIVE_STD * abs(slope) + THRUST_STD, max_change=max(-slope, 0)),
        Parameter("propeller.lag_s", "surge", lag_s + 3 * SERVO_TIME_STD * windows.span_s, -lag_s, max(5 - lag_s, 0)),
        Parameter("propeller.torque.0", "roll", RELATIVE_STD * abs(vehicle.propeller.torque[0]) + TORQUE_STD),
    ]


def _servo_parameters(vehicle: Vehicle, windows: Windows) -> list[Parameter]:
    """Return the parameters for the servos' delay, lag and backlash, and each plane's offset and rate limit."""
    servo, std_s = vehicle.servo, SERVO_TIME_STD * windows.span_s
    longest_s = min((DELAY_STEPS - 1) * windows.step_s, 9.0)
    parameters = [
        Parameter("servo.delay_s", "servo", std_s, -servo.delay_s, max(longest_s - servo.delay_s, 0)),
        Parameter("servo.lag_s", "servo", std_s, -servo.lag_s, max(longest_s - servo.lag_s, 0)),
        Parameter(
            "servo.backlash_deg", "servo", BACKLASH_STD_DEG, -servo.backlash_deg, max(10 - servo.backlash_deg, 0)
        ),
    ]
    for number, (plane, offset) in enumerate(zip(vehicle.planes, servo.offsets_deg(len(vehicle.planes)), strict=True)):
        bounds = min(-MAX_OFFSET_DEG - offset, 0), max(MAX_OFFSET_DEG - offset, 0)
        parameters.append(Parameter(f"servo.offset_deg.{number}", "trim", OFFSET_STD_DEG, *bounds))
        parameters.append(
            Parameter(f"planes.{number}.rate_degps", "servo", 2 * plane.rate_degps, -RELATIVE_STD * plane.rate_degps)
        )
    return parameters


def sensor_parameters(vehicle: Vehicle, windows: Windows) -> list[Parameter]:
    """Return the parameters of the logs: attitude biases, sensor mounting, speed scale errors and currents."""
    parameters = [
        Parameter("pitch_bias", "sensors", ALIGNMENT_STD_RAD),
        Parameter("roll_bias", "sensors", ROLL_BIAS_STD_RAD),
    ]
    if not windows.mounting_corrected.all():
        parameters += [
            Parameter(name, "sensors", LEVER_ARM_STD_LENGTHS * vehicle.length_m)
            for name in ("gauge_ahead", "dvl_ahead")
        ]
        parameters += [Parameter(name, "sensors", ALIGNMENT_STD_RAD) for name in ("dvl_yaw", "dvl_pitch")]
    if not windows.over_ground.all():
        parameters.append(
            Parameter(
                "speed_error", "sensors", RELATIVE_STD if windows.speed_is_estimated.any() else SPEED_SCALE_STD, -0.9
            )
        )
        parameters.append(Parameter("speed_swing", "sensors", SPEED_VARIATION_STD, -1.0))
    return parameters + current_parameters(windows)


def current_parameters(windows: Windows) -> list[Parameter]:
    """Return a north and an east current parameter for each dive whose velocity is measured over the ground."""
    dives = np.unique(windows.dive[windows.over_ground > 0])
    return [
        Parameter(f"current_{direction}_{dive}", "sensors", CURRENT_STD_MPS)
        for dive in dives
        for direction in ("north", "east")
    ]
