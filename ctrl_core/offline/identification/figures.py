"""The figures that are fitted, and what is believed of each beforehand.

Motion shows only forces over masses. The masses and the pitch and yaw inertias are therefore held as the starting
file has them, and every other figure is fitted to suit.
"""

import json
import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ctrl_core.arrays import Array
from ctrl_core.files.schema import Document, validate
from ctrl_core.offline.identification.dives import Q, U, V
from ctrl_core.offline.identification.windows import DELAY_STEPS, Windows
from ctrl_core.vehicles.description import AXES, MOTIONS, Vehicle, term_factors
from ctrl_core.vehicles.uncertainty import figure, shift_figure

Group = Literal["pitch", "heading", "roll", "surge", "servo", "trim", "sensors"]
_GROUPS: dict[str, Group] = {"x": "surge", "y": "heading", "z": "pitch", "k": "roll", "m": "pitch", "n": "heading"}
# Fitted even if the starting file lacks them.
_USUAL_TERMS = {
    "x": ("u|u|", "vr", "wq"),
    "y": ("uv", "ur", "v|v|"),
    "z": ("uw", "uq", "w|w|"),
    "k": ("up", "uv", "ur"),
    "m": ("uw", "uq", "q|q|"),
    "n": ("uv", "ur", "r|r|", "|v|r"),
}

# Standard deviations. The start may be another vehicle altogether, so they are wide.
SHARE = 0.7  # of a figure's own size
QUADRATIC = (0.15, 10.0, 10.0, 4.0, 40.0, 40.0)  # terms such as v|v| on each axis, in their natural units
LEAST_SHARE = 0.05  # what must keep its sign stays this far from zero
SPEED_SHARE = 0.05  # of a speed that is logged alone
SWING_SHARE = 0.3  # of its changes: it may be smoothed, or over the ground, or fall in a skid
BUOYANCY_SHARE = 0.02  # of the mass
THRUST, TORQUE = 0.3, 0.02  # K_T and K_Q of an ordinary propeller
SERVO_SPANS = 0.03  # delay and lag, in windows
BACKLASH_DEG, OFFSET_DEG, MAX_OFFSET_DEG = 1.0, 5.0, 30.0
CURRENT_MPS, TILT_RAD, HEEL_RAD, LEVER_LENGTHS = 0.3, math.radians(1), math.radians(3), 0.3


class Figure(NamedTuple):
    """It is fitted as a change from the starting file, so a term that varies with depth moves as a whole."""

    key: str  # dotted, in the vehicle file; or, for the group "sensors", a name in `Candidate.sensors`
    group: Group
    spread: float
    least: float = -math.inf  # of the change
    most: float = math.inf


class Candidate(NamedTuple):
    vehicle: Vehicle
    sensors: dict[str, float]  # what belongs to the log and not to the vehicle; zero if it is not there
    kick: Array | None = None  # added to the motion as each prediction starts, in radians and radians for each length


@dataclass(frozen=True)
class Figures:
    start: Document
    figures: list[Figure]
    known: dict[str, float] = field(default_factory=dict)  # of the sensors, and not fitted

    def document(self, changes: Array) -> Document:
        document: Document = json.loads(json.dumps(self.start))  # a deep copy, several times quicker
        for each, change in zip(self.figures, changes.tolist(), strict=True):
            if each.group != "sensors" and change:
                shift_figure(document, each.key, change)
        return document

    def candidate(self, changes: Array) -> Candidate:
        pairs = zip(self.figures, changes.tolist(), strict=True)
        sensors = {each.key: change for each, change in pairs if each.group == "sensors"}
        return Candidate(validate(Vehicle, self.document(changes), "the fitted vehicle"), self.known | sensors)

    def value(self, number: int, changes: Array) -> float:
        """In deep water."""
        each = self.figures[number]
        start = 0.0 if each.group == "sensors" else np.ravel(figure(self.start, each.key))[-1]
        return float(start + changes[number])

    def column(self, name: str) -> Array:
        return np.array([getattr(each, name) for each in self.figures])


def figures_of(vehicle: Vehicle, windows: Windows) -> Figures:
    start: Document = vehicle.document() | {"uncertainty": None}
    start["servo"]["offset_deg"] = vehicle.servo.offsets_deg(len(vehicle.planes))
    for axis, terms in _USUAL_TERMS.items():
        given = {frozenset(term_factors(term)) for term in start["hull"][axis]}
        start["hull"][axis] |= {term: 0.0 for term in terms if frozenset(term_factors(term)) not in given}
    speed_mps = float(np.median(windows.measured[:, U]))
    found = [*_hull(vehicle, start, speed_mps), *_planes(vehicle), *_statics(vehicle), *_propeller(vehicle, windows)]
    return Figures(start, [*found, *_servos(vehicle, windows), *sensor_figures(vehicle, windows)])


def _signed(key: str, group: Group, value: float, spread: float) -> Figure:
    """One that keeps its sign."""
    room = -(1 - LEAST_SHARE) * value
    return Figure(key, group, spread, *((room, math.inf) if value > 0 else (-math.inf, room)))


def _hull(vehicle: Vehicle, start: Document, speed_mps: float) -> list[Figure]:
    """A term's natural unit is the mass over the length, times a radius of gyration for each rate and for a moment."""
    lever = np.array([1, 1, 1, *np.sqrt(np.array(vehicle.inertia_kgm2) / vehicle.mass_kg)])
    per_length = vehicle.mass_kg / vehicle.length_m
    unit, written = per_length / vehicle.coefficient_scale, lever.copy()
    if vehicle.convention == "prime":
        unit /= 0.5 * vehicle.water_density_kgpm3 * vehicle.length_m**2
        written[3:] /= vehicle.length_m
    found = []
    for row, axis in enumerate(AXES):
        for term, values in start["hull"][axis].items():
            factors = term_factors(term)
            if len(factors) == 1:
                continue
            motions = [MOTIONS.index(factor.strip("|")) for factor in factors]
            natural = unit * written[row] * written[motions].prod() * (QUADRATIC[row] if "|" in term else 1)
            # Damping of a motion by itself must not change sign: beyond the dive's speeds it would run away.
            # In pitch and yaw the linear term may, for it holds the Munk moment's share as well.
            damps = ("|" in term or (U in motions and row < Q)) and MOTIONS[row] in factors and np.max(values) <= 0
            most = -float(np.max(values)) * (SHARE if row == U else 1) if damps else math.inf
            found.append(
                Figure(f"hull.{axis}.{term}", _GROUPS[axis], SHARE * np.abs(values).max() + natural, most=most)
            )
    for row in range(V, 6):
        table, place = ("damping_nspm", row) if row < 3 else ("damping_nms", row - 3)
        value, natural = start["hull"][table][place], per_length * lever[row] ** 2 * speed_mps
        found.append(Figure(f"hull.{table}.{place}", _GROUPS[AXES[row]], SHARE * (value + natural), -value))
    return found


def _planes(vehicle: Vehicle) -> list[Figure]:
    found = []
    for number, plane in enumerate(vehicle.planes):
        strength = math.hypot(plane.y, plane.z)
        radius = math.sqrt(vehicle.inertia_kgm2[0] / vehicle.mass_kg)
        radius /= vehicle.length_m if vehicle.convention == "prime" else 1
        for axis in AXES:
            key, value = f"planes.{number}.{axis}", getattr(plane, axis)
            if axis == "x" and strength:
                found.append(Figure(key, "surge", SHARE * (abs(value) + strength), most=max(-value, 0)))
            elif axis == "k" and strength:
                found.append(Figure(key, "roll", SHARE * (abs(value) + strength * radius / 2)))
            elif value:
                found.append(_signed(key, _GROUPS[axis], value, SHARE * abs(value)))
    return found


def _statics(vehicle: Vehicle) -> list[Figure]:
    arm_m, roll_kgm2, weight_kg = vehicle.buoyancy_above_cg_m, vehicle.inertia_kgm2[0], BUOYANCY_SHARE * vehicle.mass_kg
    return [
        Figure("net_buoyancy_kg", "trim", weight_kg + abs(vehicle.net_buoyancy_kg) / 2),
        Figure("trim_kgm", "trim", weight_kg * vehicle.length_m / 4),
        *([_signed("buoyancy_above_cg_m", "pitch", arm_m, SHARE * abs(arm_m))] if arm_m else []),
        Figure("inertia_kgm2.0", "roll", SHARE * roll_kgm2, -SHARE * roll_kgm2),
    ]


def _propeller(vehicle: Vehicle, windows: Windows) -> list[Figure]:
    (at_rest, slope, _), lag_s = vehicle.propeller.thrust, vehicle.propeller.lag_s
    return [
        _signed("propeller.thrust.0", "surge", at_rest, SHARE * abs(at_rest) + THRUST),
        Figure("propeller.thrust.1", "surge", SHARE * abs(slope) + THRUST, most=max(-slope, 0)),
        Figure("propeller.lag_s", "surge", lag_s + 3 * SERVO_SPANS * windows.span_s, -lag_s, max(5 - lag_s, 0)),
        Figure("propeller.torque.0", "roll", SHARE * abs(vehicle.propeller.torque[0]) + TORQUE),
    ]


def _servos(vehicle: Vehicle, windows: Windows) -> list[Figure]:
    servo, spread_s = vehicle.servo, SERVO_SPANS * windows.span_s
    longest_s = min((DELAY_STEPS - 1) * windows.step_s, 9.0)
    found = [
        Figure("servo.delay_s", "servo", spread_s, -servo.delay_s, max(longest_s - servo.delay_s, 0)),
        Figure("servo.lag_s", "servo", spread_s, -servo.lag_s, max(longest_s - servo.lag_s, 0)),
        Figure("servo.backlash_deg", "servo", BACKLASH_DEG, -servo.backlash_deg, max(10 - servo.backlash_deg, 0)),
    ]
    for number, (plane, offset) in enumerate(zip(vehicle.planes, servo.offsets_deg(len(vehicle.planes)), strict=True)):
        bounds = min(-MAX_OFFSET_DEG - offset, 0), max(MAX_OFFSET_DEG - offset, 0)
        found.append(Figure(f"servo.offset_deg.{number}", "trim", OFFSET_DEG, *bounds))
        found.append(Figure(f"planes.{number}.rate_degps", "servo", 2 * plane.rate_degps, -SHARE * plane.rate_degps))
    return found


def sensor_figures(vehicle: Vehicle, windows: Windows) -> list[Figure]:
    found = [Figure("pitch_bias", "sensors", TILT_RAD), Figure("roll_bias", "sensors", HEEL_RAD)]
    if not windows.sensors_placed.all():
        found += [Figure(name, "sensors", LEVER_LENGTHS * vehicle.length_m) for name in ("gauge_ahead", "dvl_ahead")]
        found += [Figure(name, "sensors", TILT_RAD) for name in ("dvl_yaw", "dvl_pitch")]
    if not windows.over_ground.all():
        found.append(Figure("speed_error", "sensors", SHARE if windows.speed_is_guessed.any() else SPEED_SHARE, -0.9))
        found.append(Figure("speed_swing", "sensors", SWING_SHARE, -1.0))
    return found + current_figures(windows)


def current_figures(windows: Windows) -> list[Figure]:
    dives = np.unique(windows.dive[windows.over_ground > 0])
    return [Figure(f"current_{way}_{dive}", "sensors", CURRENT_MPS) for dive in dives for way in ("north", "east")]
