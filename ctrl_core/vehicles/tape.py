"""A first estimate of a vehicle from its `[tape]` table: what a tape measure and weighing scales give.

The hull is a slender body, with Lamb's added masses, Hoerner's body lift, and cross-flow drag by strip theory. The fins
are wings of low aspect ratio. The estimate is a starting point for `identify`, and carries a large `[uncertainty]`.
"""

import itertools
import math
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, Positive, Section, validate
from ctrl_core.files.toml import merge_documents
from ctrl_core.vehicles.uncertainty import Z_SCORE_95, parameter_value

# The hulls that the estimate is valid for.
MIN_SLENDERNESS, MAX_SLENDERNESS = 3.0, 30.0  # length over diameter
MIN_FULLNESS, MAX_FULLNESS = 0.35, 1.1  # displaced volume, over that of the enclosing cylinder

# Typical values, assumed for what is not measured.
CG_FROM_NOSE_LENGTHS = 0.46  # the position of the centre of gravity
TAIL_FROM_NOSE_LENGTHS = 0.7  # where the tail begins
PITCH_GYRATION_LENGTHS = 0.24  # the radius of gyration in pitch and in yaw
ROLL_GYRATION_RADII = 0.7  # the radius of gyration in roll, in hull radii
RIGHTING_ARM_DIAMETERS = 0.1  # the height of the centre of buoyancy above the centre of gravity
CROSS_FLOW_DRAG = 0.95  # a cylinder's drag coefficient of 1.1, reduced for the tapered ends
SECTION_LIFT_SLOPE = 0.9 * 2 * math.pi  # of the fin's two-dimensional section, per radian
PROPELLER_DIAMETER_RATIO = 0.75  # the propeller's diameter over the hull's
CRUISE_ADVANCE_FRACTION = 0.7  # the advance ratio at cruise, over the one that gives no thrust
TOP_SPEED_RATIO = 1.6  # top speed over cruising speed
SPIN_UP_S = 1.0  # the shaft's time from rest to cruise
TURN_LENGTH_DEGREES = 200.0  # the minimum turning radius in lengths, times the fins' angle limit in degrees
MAX_PATH_PITCH_DEG = 10.0
FIN_RATE_DEGPS = 60.0
TYPICAL_SERVO = {"delay_s": 0.1, "lag_s": 0.065}  # as measured on a LAUV


class EmpiricalFactors(NamedTuple):
    """The empirical factors of the estimate, which the measurements do not determine. The defaults are nominal."""

    tail_efficiency: float = 0.4  # fins lose lift in the hull's boundary layer, and through the gaps at their roots
    control_lift_ratio: float = 1.0  # a fin's lift per radian of deflection, over its lift per radian of hull incidence
    body_lift_slope: float = 1.2  # per radian, on the diameter squared
    centre_of_lift: float = 0.7  # the body's, in lengths from the nose
    axial_drag: float = 0.25  # on the frontal area, with appendages
    servo_latency_factor: float = 1.0  # multiplies the typical delay and lag


FACTOR_STD = EmpiricalFactors(0.08, 0.12, 0.3, 0.05, 0.05, 0.3)  # one standard deviation of each factor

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
    """The `[tape.fins]` table: the layout and size of the tail fins."""

    layout: Literal["cross", "x", "three"]
    span_m: Positive  # of one fin, from its root to its tip
    chord_m: Positive  # the mean chord
    from_nose_m: Positive
    limit_deg: Annotated[float, Field(ge=1, le=60)]


class Tape(Section):
    """The `[tape]` table: the vehicle's measured size, mass and cruising point."""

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
        """The mass of the water that the hull displaces."""
        return self.mass_kg + self.net_buoyancy_kg

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Reject measurements that are inconsistent, or outside the range of hulls that the estimate is valid for."""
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
        if not TAIL_FROM_NOSE_LENGTHS * self.length_m <= self.fins.from_nose_m <= 1.1 * self.length_m:
            raise InputError("fins.from_nose_m: the guess is for fins at the tail; measure from the nose, in metres")
        if max(self.fins.span_m, self.fins.chord_m) > self.length_m / 2:
            raise InputError("fins: they are over half as big as the hull; give span_m and chord_m in metres")
        return self


class _TapeDocument(Section):
    """A wrapper that makes validation errors name their keys as `tape.*`."""

    tape: Tape


def estimate_from_tape(table: Document) -> Document:
    """Return the vehicle table estimated from a file's `[tape]`, with the file's other keys laid over it."""
    overrides = {key.lower(): value for key, value in table.items()}
    if "based_on" in overrides:
        raise InputError("tape: it describes a whole vehicle, and so does based_on; keep one")
    tape = validate(_TapeDocument, {"tape": overrides.pop("tape")}, "measurements").tape
    radius, arm_m = tape.diameter_m / 2, RIGHTING_ARM_DIAMETERS * tape.diameter_m
    pitch_kgm2 = tape.mass_kg * (PITCH_GYRATION_LENGTHS * tape.length_m) ** 2
    estimate = {
        "name": "Measured hull",
        "source": "A guess from its measurements.",
        "convention": "dimensional",
        **tape.model_dump(include={"length_m", "mass_kg", "net_buoyancy_kg", "water_density_kgpm3"}),
        "inertia_kgm2": [tape.mass_kg * (ROLL_GYRATION_RADII * radius) ** 2, pitch_kgm2, pitch_kgm2],
        "buoyancy_above_cg_m": arm_m,
        "surface_depth_m": radius + arm_m,
        "keel_m": radius - arm_m,
        "limits": {
            "min_turn_radius_m": tape.length_m * TURN_LENGTH_DEGREES / tape.fins.limit_deg,
            "max_path_pitch_deg": MAX_PATH_PITCH_DEG,
        },
        "propeller": _estimate_propeller(tape),
        **_factor_dependent_tables(tape, EmpiricalFactors()),
    }
    return merge_documents(estimate | {"uncertainty": _estimate_uncertainty(tape)}, overrides)


def _factor_dependent_tables(tape: Tape, factors: EmpiricalFactors) -> Document:
    """Return the tables that depend on the empirical factors: hull, planes and servo."""
    servo = {key: factors.servo_latency_factor * value for key, value in TYPICAL_SERVO.items()}
    return {"hull": _estimate_hull(tape, factors), "planes": _estimate_planes(tape, factors), "servo": servo}


def _estimate_uncertainty(tape: Tape) -> Document:
    """Return the estimate's `[uncertainty]` table.

    It comes from eight perturbed estimates. In each, every empirical factor is one standard deviation high or low, in
    an orthogonal design, so that the factors are uncorrelated.
    """
    sign_rows = [(a, b, c, a * b, a * c, b * c) for a, b, c in itertools.product((-1, 1), repeat=3)]
    perturbed_factors = [
        EmpiricalFactors(*(np.array(EmpiricalFactors()) + np.multiply(FACTOR_STD, signs)).tolist())
        for signs in sign_rows
    ]
    nominal = _factor_dependent_tables(tape, EmpiricalFactors())
    perturbed = [_factor_dependent_tables(tape, factors) for factors in perturbed_factors]
    keys = [
        *(f"hull.{axis}.{term}" for axis in "xyzkmn" for term in nominal["hull"][axis]),
        *(f"planes.{number}.{axis}" for number in range(len(nominal["planes"])) for axis in "yzkmn"),
        *(f"servo.{key}" for key in TYPICAL_SERVO),
    ]
    changes = np.array(
        [
            [np.subtract(parameter_value(estimate, key), parameter_value(nominal, key)) for key in keys]
            for estimate in perturbed
        ]
    )
    within = Z_SCORE_95 * np.sqrt(np.mean(changes**2, axis=0))
    uncertain = within > 0
    return {
        "within": dict(itertools.compress(zip(keys, within.tolist(), strict=True), uncertain)),
        "draws": (changes[:, uncertain] / within[uncertain]).round(3).tolist(),
    }


def _lamb_factors(slenderness: float) -> tuple[float, float, float]:
    """Return Lamb's k-factors for a prolate spheroid: axial added mass, lateral added mass, and added inertia.

    Each is relative to the mass or inertia of the displaced water.
    """
    e = math.sqrt(1 - slenderness**-2)
    atanh_e = math.atanh(e)
    along = 2 * (1 - e**2) / e**3 * (atanh_e - e)
    across = 1 / e**2 - (1 - e**2) / e**3 * atanh_e
    turning = e**4 * (across - along) / ((2 - e**2) * (2 * e**2 - (2 - e**2) * (across - along)))
    return along / (2 - along), across / (2 - across), turning


def _fin_lift(tape: Tape, factors: EmpiricalFactors) -> float:
    """Return the lift of one fin, per V² and per radian. The hull mirrors the fin, which doubles its aspect ratio."""
    fins = tape.fins
    slope = 1 / (1 / SECTION_LIFT_SLOPE + fins.chord_m / (2 * math.pi * fins.span_m))
    return factors.tail_efficiency * 0.5 * tape.water_density_kgpm3 * fins.span_m * fins.chord_m * slope


def _fin_position_m(tape: Tape) -> tuple[float, float]:
    """Return how far a fin's centre is forward of the centre of gravity, and out from the hull's axis.

    The tail is taken to have tapered to half the hull's diameter there.
    """
    return CG_FROM_NOSE_LENGTHS * tape.length_m - tape.fins.from_nose_m, tape.diameter_m / 4 + tape.fins.span_m / 2


def _axial_drag(tape: Tape, factors: EmpiricalFactors) -> float:
    """Return the axial drag, in newtons per (m/s)²."""
    return 0.5 * tape.water_density_kgpm3 * factors.axial_drag * math.pi / 4 * tape.diameter_m**2


def _estimate_hull(tape: Tape, factors: EmpiricalFactors) -> Document:
    """Return the estimated `[hull]` table. It includes the lift of the fins at zero deflection."""
    length, diameter, density = tape.length_m, tape.diameter_m, tape.water_density_kgpm3
    along, across, turning = _lamb_factors(length / diameter)
    surge_added, sway_added = along * tape.displaced_kg, across * tape.displaced_kg
    yaw_added = turning * tape.displaced_kg * (length**2 + diameter**2) / 20
    fin_forward_m, out_m = _fin_position_m(tape)
    total_fin_lift = sum(count for _, count, _ in _LAYOUTS[tape.fins.layout]) * _fin_lift(tape, factors)
    # Fins spaced evenly round the hull meet a cross-flow with half of their whole lift.
    lifts = [
        (
            0.5 * density * diameter**2 * factors.body_lift_slope,
            (CG_FROM_NOSE_LENGTHS - factors.centre_of_lift) * length,
        ),
        (total_fin_lift / 2, fin_forward_m),
    ]
    lift, lift_moment, lift_damping = (sum(force * arm_m**power for force, arm_m in lifts) for power in range(3))
    strip_drag = 0.5 * density * CROSS_FLOW_DRAG * diameter
    cross_flow_force = -strip_drag * length
    cross_flow_moment = -strip_drag * length**4 / 32
    destabilising_moment = sway_added - surge_added + lift_moment
    fin_added_kg = density * math.pi / 4 * tape.fins.chord_m**2 * tape.fins.span_m
    return {
        "reference_m": [0.0, 0.0, -RIGHTING_ARM_DIAMETERS * diameter],
        "x": {"udot": -surge_added, "u|u|": -_axial_drag(tape, factors), "vr": sway_added, "wq": -sway_added},
        "y": {
            "vdot": -sway_added,
            "uv": -lift,
            "ur": -surge_added - lift_moment,
            "v|v|": cross_flow_force,
            "wp": sway_added,
        },
        "z": {
            "wdot": -sway_added,
            "uw": -lift,
            "uq": surge_added + lift_moment,
            "w|w|": cross_flow_force,
            "vp": -sway_added,
        },
        "k": {
            "pdot": -total_fin_lift / _fin_lift(tape, factors) * fin_added_kg * out_m**2,
            "up": -total_fin_lift * out_m**2,
        },
        "m": {
            "qdot": -yaw_added,
            "uw": destabilising_moment,
            "uq": -lift_damping,
            "q|q|": cross_flow_moment,
            "rp": yaw_added,
        },
        "n": {
            "rdot": -yaw_added,
            "uv": -destabilising_moment,
            "ur": -lift_damping,
            "r|r|": cross_flow_moment,
            "pq": -yaw_added,
        },
    }


def _estimate_planes(tape: Tape, factors: EmpiricalFactors) -> list[Document]:
    """Return the estimated `[[planes]]` tables for the fin layout."""
    (forward_m, out_m), above_m = _fin_position_m(tape), RIGHTING_ARM_DIAMETERS * tape.diameter_m
    planes = []
    for name, count, (y, z) in _LAYOUTS[tape.fins.layout]:
        lift = count * factors.control_lift_ratio * _fin_lift(tape, factors)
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


def _estimate_propeller(tape: Tape) -> Document:
    """Return the estimated `[propeller]` table.

    Its thrust coefficient falls linearly with the advance ratio, and the thrust equals the drag at cruise.
    """
    diameter = PROPELLER_DIAMETER_RATIO * tape.diameter_m
    advance = tape.cruise_mps / (tape.cruise_rps * diameter)
    at_cruise = _axial_drag(tape, EmpiricalFactors()) * advance**2 / (tape.water_density_kgpm3 * diameter**2)
    at_rest = at_cruise / (1 - CRUISE_ADVANCE_FRACTION)
    return {
        "diameter_m": diameter,
        "thrust": [at_rest, (at_cruise - at_rest) / advance, 0.0],
        "thrust_line_m": [0.0, -RIGHTING_ARM_DIAMETERS * tape.diameter_m],  # the hull's axis
        "max_rps": TOP_SPEED_RATIO * tape.cruise_rps,
        "acceleration_rps2": tape.cruise_rps / SPIN_UP_S,
        "rev_per_m": tape.cruise_rps / tape.cruise_mps,
    }
