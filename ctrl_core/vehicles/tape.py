"""A first guess at a vehicle, from what a tape measure and a pair of scales can tell.

The hull is a slender body: Lamb's added masses, Hoerner's body lift, and strips of cross-flow drag. The fins are
wings of low aspect ratio. It is a start for `identify`, and says how little it knows in its `[uncertainty]`.
"""

import itertools
import math
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, Positive, Section, validate
from ctrl_core.files.toml import layer
from ctrl_core.vehicles.uncertainty import SPREADS, figure

MIN_SLENDERNESS, MAX_SLENDERNESS = 3.0, 30.0
MIN_FULLNESS, MAX_FULLNESS = 0.35, 1.1  # displaced volume, over that of the cylinder round the hull
# Places along the hull, as shares of its length from the nose.
CENTRE_OF_GRAVITY, TAIL_BEGINS = 0.46, 0.7
GYRATION_LENGTHS, GYRATION_RADII = 0.24, 0.7  # in pitch and yaw; in roll
RIGHTING_ARM_DIAMETERS = 0.1
CROSS_FLOW_DRAG = 0.95  # a cylinder's 1.1, less for the tapered ends
SECTION_LIFT_SLOPE = 0.9 * 2 * math.pi
PROPELLER_DIAMETERS = 0.75
CRUISE_ADVANCE = 0.7  # the advance ratio at cruise, over the one that gives no thrust
TOP_SPEED_CRUISES = 1.6
SPIN_UP_S = 1.0
TURN_LENGTH_DEGREES = 200.0  # the least turning radius in lengths, times the fins' travel
MAX_PATH_PITCH_DEG = 10.0
FIN_RATE_DEGPS = 60.0
SERVO = {"delay_s": 0.1, "lag_s": 0.065}  # as measured on a LAUV


class Theory(NamedTuple):
    """The factors that a tape measure cannot settle."""

    tail_efficiency: float = 0.4  # fins sit in the hull's slowed flow, and leak round their roots
    moving_share: float = 1.0  # a fin's lift when it is turned, over its lift when the hull is
    body_lift_slope: float = 1.2  # per radian, on the diameter squared
    centre_of_lift: float = 0.7  # the body's, in lengths from the nose
    axial_drag: float = 0.25  # on the frontal area, with appendages
    servo_lateness: float = 1.0


DOUBT = Theory(0.08, 0.12, 0.3, 0.05, 0.05, 0.3)  # one standard deviation of each

# Each plane's name, how many fins it has, and the direction of its force for a positive angle, as (y, z).
_HALF, _SINE_60 = math.sqrt(0.5), math.sqrt(0.75)
_LAYOUTS = {
    "cross": [("stern planes", 2, (0.0, -1.0)), ("rudders", 2, (1.0, 0.0))],
    "x": [
        ("lower starboard", 1, (_HALF, -_HALF)),
        ("upper starboard", 1, (-_HALF, -_HALF)),
        ("upper port", 1, (-_HALF, _HALF)),
        ("lower port", 1, (_HALF, _HALF)),
    ],
    "three": [("top", 1, (-1.0, 0.0)), ("lower starboard", 1, (0.5, -_SINE_60)), ("lower port", 1, (0.5, _SINE_60))],
}


class Fins(Section):
    layout: Literal["cross", "x", "three"]
    span_m: Positive  # of one fin, from its root to its tip
    chord_m: Positive  # the mean
    from_nose_m: Positive
    limit_deg: Annotated[float, Field(ge=1, le=60)]


class Tape(Section):
    length_m: Positive
    diameter_m: Positive
    mass_kg: Positive  # with any water that floods it
    net_buoyancy_kg: float = 0.0
    water_density_kgpm3: Positive = 1025.0
    cruise_mps: Positive
    cruise_rps: Positive
    fins: Fins

    @property
    def displaced_kg(self) -> float:
        return self.mass_kg + self.net_buoyancy_kg

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not MIN_SLENDERNESS <= self.length_m / self.diameter_m <= MAX_SLENDERNESS:
            raise InputError(
                f"diameter_m: the guess is for hulls {MIN_SLENDERNESS:g} to {MAX_SLENDERNESS:g} diameters long; "
                "give both in metres"
            )
        cylinder_kg = self.water_density_kgpm3 * math.pi / 4 * self.diameter_m**2 * self.length_m
        if not MIN_FULLNESS <= self.displaced_kg / cylinder_kg <= MAX_FULLNESS:
            raise InputError(
                f"mass_kg: a hull of this size displaces about {0.75 * cylinder_kg:.3g} kg; "
                "check the sizes, and count the water that floods it"
            )
        if not TAIL_BEGINS * self.length_m <= self.fins.from_nose_m <= 1.1 * self.length_m:
            raise InputError("fins.from_nose_m: the guess is for fins at the tail; measure from the nose, in metres")
        if max(self.fins.span_m, self.fins.chord_m) > self.length_m / 2:
            raise InputError("fins: they are over half as big as the hull; give span_m and chord_m in metres")
        return self


class _Measured(Section):
    tape: Tape


def guessed(table: Document) -> Document:
    """The vehicle that a file's `[tape]` suggests, with the file's other keys laid over it."""
    own = {key.lower(): value for key, value in table.items()}
    if "based_on" in own:
        raise InputError("tape: it describes a whole vehicle, and so does based_on; keep one")
    tape = validate(_Measured, {"tape": own.pop("tape")}, "measurements").tape
    radius, arm_m = tape.diameter_m / 2, RIGHTING_ARM_DIAMETERS * tape.diameter_m
    pitch_kgm2 = tape.mass_kg * (GYRATION_LENGTHS * tape.length_m) ** 2
    guess = {
        "name": "Measured hull",
        "source": "A guess from its measurements.",
        "convention": "dimensional",
        **tape.model_dump(include={"length_m", "mass_kg", "net_buoyancy_kg", "water_density_kgpm3"}),
        "inertia_kgm2": [tape.mass_kg * (GYRATION_RADII * radius) ** 2, pitch_kgm2, pitch_kgm2],
        "buoyancy_above_cg_m": arm_m,
        "surface_depth_m": radius + arm_m,
        "keel_m": radius - arm_m,
        "limits": {
            "min_turn_radius_m": tape.length_m * TURN_LENGTH_DEGREES / tape.fins.limit_deg,
            "max_path_pitch_deg": MAX_PATH_PITCH_DEG,
        },
        "propeller": _propeller(tape),
        **_by_theory(tape, Theory()),
    }
    return layer(guess | {"uncertainty": _uncertainty(tape)}, own)


def _by_theory(tape: Tape, theory: Theory) -> Document:
    servo = {key: theory.servo_lateness * value for key, value in SERVO.items()}
    return {"hull": _hull(tape, theory), "planes": _planes(tape, theory), "servo": servo}


def _uncertainty(tape: Tape) -> Document:
    """From eight other guesses, in which each factor is high or low by its doubt, apart from every other."""
    ends = [(a, b, c, a * b, a * c, b * c) for a, b, c in itertools.product((-1, 1), repeat=3)]
    theories = [Theory(*(np.array(Theory()) + np.multiply(DOUBT, end)).tolist()) for end in ends]
    guess, others = _by_theory(tape, Theory()), [_by_theory(tape, theory) for theory in theories]
    keys = [
        *(f"hull.{axis}.{term}" for axis in "xyzkmn" for term in guess["hull"][axis]),
        *(f"planes.{number}.{axis}" for number in range(len(guess["planes"])) for axis in "yzkmn"),
        *(f"servo.{key}" for key in SERVO),
    ]
    changes = np.array([[np.subtract(figure(other, key), figure(guess, key)) for key in keys] for other in others])
    within = SPREADS * np.sqrt(np.mean(changes**2, axis=0))
    doubted = within > 0
    return {
        "within": dict(itertools.compress(zip(keys, within.tolist(), strict=True), doubted)),
        "draws": (changes[:, doubted] / within[doubted]).round(3).tolist(),
    }


def _lamb_factors(slenderness: float) -> tuple[float, float, float]:
    """A prolate spheroid's added mass along and across it, and added inertia, over those of the water displaced."""
    e = math.sqrt(1 - slenderness**-2)
    spread = math.atanh(e)
    along = 2 * (1 - e**2) / e**3 * (spread - e)
    across = 1 / e**2 - (1 - e**2) / e**3 * spread
    turning = e**4 * (across - along) / ((2 - e**2) * (2 * e**2 - (2 - e**2) * (across - along)))
    return along / (2 - along), across / (2 - across), turning


def _fin_lift(tape: Tape, theory: Theory) -> float:
    """Of one fin, per V² and per radian. The hull mirrors it, which doubles its aspect ratio."""
    fins = tape.fins
    slope = 1 / (1 / SECTION_LIFT_SLOPE + fins.chord_m / (2 * math.pi * fins.span_m))
    return theory.tail_efficiency * 0.5 * tape.water_density_kgpm3 * fins.span_m * fins.chord_m * slope


def _fin_place(tape: Tape) -> tuple[float, float]:
    """Of a fin's middle: forward of the centre of gravity, and out from the axis. The tail has tapered by half."""
    return CENTRE_OF_GRAVITY * tape.length_m - tape.fins.from_nose_m, tape.diameter_m / 4 + tape.fins.span_m / 2


def _drag(tape: Tape, theory: Theory) -> float:
    return 0.5 * tape.water_density_kgpm3 * theory.axial_drag * math.pi / 4 * tape.diameter_m**2


def _hull(tape: Tape, theory: Theory) -> Document:
    length, diameter, density = tape.length_m, tape.diameter_m, tape.water_density_kgpm3
    along, across, turning = _lamb_factors(length / diameter)
    surge, sway = along * tape.displaced_kg, across * tape.displaced_kg
    yaw = turning * tape.displaced_kg * (length**2 + diameter**2) / 20
    fin_m, out_m = _fin_place(tape)
    all_fins = sum(count for _, count, _ in _LAYOUTS[tape.fins.layout]) * _fin_lift(tape, theory)
    # Fins spaced evenly round the hull meet a cross-flow with half of their whole lift.
    lifts = [
        (0.5 * density * diameter**2 * theory.body_lift_slope, (CENTRE_OF_GRAVITY - theory.centre_of_lift) * length),
        (all_fins / 2, fin_m),
    ]
    lift, lift_moment, lift_damping = (sum(force * place**power for force, place in lifts) for power in range(3))
    strip = 0.5 * density * CROSS_FLOW_DRAG * diameter
    slip, spin, upset = -strip * length, -strip * length**4 / 32, sway - surge + lift_moment
    fin_added_kg = density * math.pi / 4 * tape.fins.chord_m**2 * tape.fins.span_m
    return {
        "reference_m": [0.0, 0.0, -RIGHTING_ARM_DIAMETERS * diameter],
        "x": {"udot": -surge, "u|u|": -_drag(tape, theory), "vr": sway, "wq": -sway},
        "y": {"vdot": -sway, "uv": -lift, "ur": -surge - lift_moment, "v|v|": slip, "wp": sway},
        "z": {"wdot": -sway, "uw": -lift, "uq": surge + lift_moment, "w|w|": slip, "vp": -sway},
        "k": {"pdot": -all_fins / _fin_lift(tape, theory) * fin_added_kg * out_m**2, "up": -all_fins * out_m**2},
        "m": {"qdot": -yaw, "uw": upset, "uq": -lift_damping, "q|q|": spin, "rp": yaw},
        "n": {"rdot": -yaw, "uv": -upset, "ur": -lift_damping, "r|r|": spin, "pq": -yaw},
    }


def _planes(tape: Tape, theory: Theory) -> list[Document]:
    (forward_m, out_m), above_m = _fin_place(tape), RIGHTING_ARM_DIAMETERS * tape.diameter_m
    planes = []
    for name, count, (y, z) in _LAYOUTS[tape.fins.layout]:
        lift = count * theory.moving_share * _fin_lift(tape, theory)
        planes.append(
            {
                "name": name,
                "position_m": [forward_m, 0.0, -above_m],
                "normal": [0.0, 0.0 - y, 0.0 - z],
                "flow_gain": 0.0,  # the hull's terms hold the fins' lift at zero angle
                "y": lift * y,
                "z": lift * z,
                # A pair's rolling moments cancel. Each single fin heels the hull to port.
                "k": lift * (y * above_m - (out_m if count == 1 else 0.0)),
                "m": 0.0 - forward_m * lift * z,
                "n": 0.0 + forward_m * lift * y,
                "limit_deg": tape.fins.limit_deg,
                "rate_degps": FIN_RATE_DEGPS,
            }
        )
    return planes


def _propeller(tape: Tape) -> Document:
    """Its thrust falls in a straight line with the advance ratio, and meets the drag at cruise."""
    diameter = PROPELLER_DIAMETERS * tape.diameter_m
    advance = tape.cruise_mps / (tape.cruise_rps * diameter)
    at_cruise = _drag(tape, Theory()) * advance**2 / (tape.water_density_kgpm3 * diameter**2)
    at_rest = at_cruise / (1 - CRUISE_ADVANCE)
    return {
        "diameter_m": diameter,
        "thrust": [at_rest, (at_cruise - at_rest) / advance, 0.0],
        "thrust_line_m": [0.0, -RIGHTING_ARM_DIAMETERS * tape.diameter_m],  # the hull's axis
        "max_rps": TOP_SPEED_CRUISES * tape.cruise_rps,
        "acceleration_rps2": tape.cruise_rps / SPIN_UP_S,
        "rev_per_m": tape.cruise_rps / tape.cruise_mps,
    }
