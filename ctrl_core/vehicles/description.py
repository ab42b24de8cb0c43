"""The schema of the vehicle file, and its loader."""

import itertools
import re
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import (
    Delay,
    Document,
    NonNegative,
    Pair,
    Positive,
    Section,
    Triple,
    document_folder,
    locate_file,
    validate,
)
from ctrl_core.files.toml import find_settings_file, merge_documents, read_toml
from ctrl_core.vehicles.froude import froude_scaled
from ctrl_core.vehicles.tape import estimate_from_tape
from ctrl_core.vehicles.uncertainty import Uncertainty, parameter_value

BUILT_IN = Path(__file__).parent  # the folder of the built-in vehicle files
MAX_PLANES = 16
MAX_SECTIONS = 32
MAX_DEPTHS = 8
MAX_TERMS = 96
AXES = "xyzkmn"  # the forces along the body axes, then the moments about them
MOTIONS = "uvwpqr"  # the body velocities, then the body rates
_FACTOR = r"[uvwpqr]|\|[uvwpqr]\|"
_TERM = re.compile(rf"({_FACTOR})({_FACTOR})?")
_ADDED_MASS = re.compile(r"([uvwpqr])dot")

Terms = dict[str, float | list[float]]
Damping = Annotated[list[NonNegative], Field(min_length=3, max_length=3)]
Backlash = Annotated[float, Field(ge=0, le=20)]
Offset = Annotated[float, Field(ge=-45, le=45)]


@lru_cache(maxsize=1024)
def term_factors(term: str) -> tuple[str, ...]:
    """Return the two factors of a hull term such as `v|v|`, or the one motion of an added-mass term such as `vdot`.

    A lone factor such as `v` is a linear derivative, which is understood to be multiplied by `u`.
    """
    if match := _ADDED_MASS.fullmatch(term.lower()):
        return (match[1],)
    if match := _TERM.fullmatch(term.lower()):
        return (match[1], match[2]) if match[2] else ("u", match[1])
    raise InputError(f"{term!r} is not a term: write one like v, uv, v|v| or vdot, from u, v, w, p, q and r")


class Hull(Section):
    """Hydrodynamic derivatives: a table of terms for each force and moment."""

    reference_m: Triple = [0.0, 0.0, 0.0]
    depths_m: Annotated[list[float], Field(max_length=MAX_DEPTHS)] = []
    # Damping that does not grow with speed: along the three axes, and about them.
    damping_nspm: Damping = [0.0, 0.0, 0.0]
    damping_nms: Damping = [0.0, 0.0, 0.0]
    x: Terms
    y: Terms = {}
    z: Terms = {}
    k: Terms = {}
    m: Terms = {}
    n: Terms = {}

    def terms(self) -> list[tuple[int, str, float | list[float]]]:
        """Return (axis index, term, coefficient) for every term of every axis."""
        return [(i, term, value) for i, axis in enumerate(AXES) for term, value in getattr(self, axis).items()]

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Check the order of the depths, the number of terms, and the length of each list of coefficients."""
        if any(deeper <= depth for depth, deeper in itertools.pairwise(self.depths_m)):
            raise InputError("depths_m must increase")
        if len(self.terms()) > MAX_TERMS:
            raise InputError(f"give at most {MAX_TERMS} terms")
        for axis, term, value in self.terms():
            by_depth = len(term_factors(term)) == 2 and self.depths_m
            if isinstance(value, list) and not (by_depth and len(value) == len(self.depths_m)):
                raise InputError(f"{AXES[axis]}.{term}: give one number, or one for each of depths_m")
        return self


class Plane(Section):
    """One control surface, or several that move as one."""

    name: str
    position_m: Triple
    normal: Triple
    flow_gain: float = 1.0
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    k: float = 0.0
    m: float = 0.0
    n: float = 0.0
    limit_deg: Annotated[float, Field(gt=0, le=90)]
    rate_degps: Positive
    mix: Pair | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Reject a zero normal."""
        if not any(self.normal):
            raise InputError("normal must have a direction")
        return self


class Servo(Section):
    """The delay, lag, backlash and offset between the command and each plane's angle."""

    delay_s: Delay = 0.0
    lag_s: Delay = 0.0  # the time constant of a first-order lag, after the delay
    backlash_deg: Backlash = 0.0  # the full width of the dead band
    offset_deg: Offset | list[Offset] = 0.0  # a plane's angle when zero is commanded

    @property
    def latency_s(self) -> float:
        """The delay plus the time constant of the lag."""
        return self.delay_s + self.lag_s

    def offsets_deg(self, plane_count: int) -> list[float]:
        """Return one offset for each of `plane_count` planes. A single value applies to all of them."""
        if not isinstance(self.offset_deg, list):
            return plane_count * [self.offset_deg]
        if len(self.offset_deg) != plane_count:
            raise InputError(f"servo.offset_deg: give one number, or one for each of the {plane_count} planes")
        return self.offset_deg


class Propeller(Section):
    """The propeller's thrust and torque curves, and the limits of its shaft."""

    diameter_m: Positive
    thrust: Triple  # K_T, as a polynomial in the advance ratio
    torque: Triple = [0.0, 0.0, 0.0]  # K_Q: positive for a right-handed propeller, which heels the hull to port
    thrust_deduction: Annotated[float, Field(ge=0, lt=1)] = 0.0
    thrust_line_m: Pair = [0.0, 0.0]  # to starboard of the centre of gravity, and below it
    lag_s: Delay = 0.0  # the time constant of the shaft's first-order lag
    min_rps: NonNegative = 0.0
    max_rps: Positive
    acceleration_rps2: Positive
    rev_per_m: Positive  # shaft speed for each m/s commanded

    @property
    def top_speed_mps(self) -> float:
        """The commanded speed at which the shaft reaches `max_rps`."""
        return self.max_rps / self.rev_per_m


class HullSection(Section):
    """A slice of the vehicle, for added mass and wave forces."""

    position_m: Triple
    volume_m3: NonNegative
    added_mass_kg: Triple


class Limits(Section):
    """The tightest turn and the steepest pitch that a path may have."""

    min_turn_radius_m: Positive
    max_path_pitch_deg: Annotated[float, Field(gt=0, le=60)]


class AbortDevice(Section):
    """A drop weight or a ballast blow, for an emergency ascent. It works once."""

    lift_kg: Positive  # the buoyancy that it adds
    time_s: NonNegative = 0.0  # the time until the full lift acts
    forward_m: float = 0.0  # where the lift acts, forward of the centre of gravity


class Vehicle(Section):
    """A vehicle: its mass, hydrodynamics, planes and propeller."""

    name: str
    source: str = ""
    convention: Literal["prime", "dimensional"]
    coefficient_scale: Positive = 1.0
    length_m: Positive
    mass_kg: Positive
    inertia_kgm2: Annotated[list[Positive], Field(min_length=3, max_length=3)]
    buoyancy_above_cg_m: float
    net_buoyancy_kg: float = 0.0
    trim_kgm: float = 0.0  # a static moment; positive lifts the nose
    water_density_kgpm3: Positive = 1025.0
    surface_depth_m: NonNegative
    keel_m: NonNegative
    rated_depth_m: Positive | None = None
    abort: AbortDevice | None = None
    limits: Limits
    hull: Hull
    propeller: Propeller
    planes: Annotated[list[Plane], Field(min_length=1, max_length=MAX_PLANES)]
    sections: Annotated[list[HullSection], Field(max_length=MAX_SECTIONS)] = []
    servo: Servo = Servo()
    uncertainty: Uncertainty | None = None

    def uncertainty_samples(self) -> list["Vehicle"]:
        """Return vehicles sampled from within this one's `[uncertainty]`; none if the file has no such table."""
        documents = self.uncertainty.uncertainty_samples(self.document()) if self.uncertainty else []
        return [validate(Vehicle, each, f"vehicle {self.name!r}, within its uncertainty") for each in documents]

    @model_validator(mode="before")
    @classmethod
    def _resolve(cls, given: Any, info: ValidationInfo) -> Any:
        """Expand a vehicle given by name, by `based_on` or by `[tape]` into a full table, before validation."""
        return _resolve_base({"based_on": given} if isinstance(given, str) else given, document_folder(info))

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Check that the mixes, the servo offsets and the uncertainty's keys match the rest of the vehicle."""
        if len({plane.mix is None for plane in self.planes}) > 1:
            raise InputError("planes: give a mix for every plane, or for none")
        self.servo.offsets_deg(len(self.planes))
        if self.uncertainty:
            document = self.document()
            for key in self.uncertainty.within:
                parameter_value(document, key)
        return self


def _resolve_base(table: Any, folder: Path, depth: int = 0) -> Any:
    """Return the full vehicle table: `table` laid over its `based_on` vehicle, or over the estimate from its `[tape]`.

    `depth` counts the nested `based_on` files, to stop a cycle.
    """
    if isinstance(table, dict) and "tape" in map(str.lower, table):
        return estimate_from_tape(table)
    if not isinstance(table, dict) or "based_on" not in table:
        return table
    overrides: Document = dict(table)
    name, length_m = overrides.pop("based_on"), overrides.pop("froude_scale_to_m", None)
    if not isinstance(name, str) or depth > 8:
        raise InputError("based_on: name a vehicle that is not itself based on this one")
    path = find_settings_file(name, BUILT_IN, "vehicle", locate_file(name, folder))
    base = _resolve_base(read_toml(path), path.parent, depth + 1)
    base = validate(Vehicle, base, str(path)).document()
    return merge_documents(base if length_m is None else froude_scaled(base, length_m), overrides)


def load_vehicle(name: str | Path) -> Vehicle:
    """Read a vehicle.

    Args:
        name: A vehicle file, or the name of a built-in vehicle such as "bb2".
    """
    path = find_settings_file(str(name), BUILT_IN, "vehicle")
    return validate(Vehicle, read_toml(path), str(path), path.parent)
