"""`design`: a controller for a vehicle, with its margins and its proving flights."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.schema import FORMAT, Document, validate
from ctrl_core.files.writing import toml_text
from ctrl_core.offline.design.findings import Finding
from ctrl_core.offline.design.loops import Loop, loops_of
from ctrl_core.offline.design.manoeuvres import MANOEUVRES, Flight
from ctrl_core.offline.design.margins import Margins, margins
from ctrl_core.offline.design.trim import DEPTH, PITCH, ROLL, NoTrim, Trim, trim
from ctrl_core.offline.design.tuning import propose, requirements, thrash_degps, unsteady
from ctrl_core.offline.design.wording import finding_lines, margin_line
from ctrl_core.settings.controller import ControllerSettings
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import GRAVITY

MAX_DEPTH_M = 12_000.0
SLOWEST_FROUDE = 0.02  # about where the extended law's schedule ends
MAX_CROSS_TRACK_LENGTHS = 0.25
MAX_DOUBTED_LENGTHS = 1.0  # the same, for a vehicle that is not the one designed for
CAUTIONS = (1.0, 1.5, 2.5)  # tried in turn, while the planes thrash
_TABLES = {"paper": ("guidance", "autopilot", "l1"), "extended": ("extended",)}


# Flies a mission with realistic sensors, in the vehicle that is given or else in the mission's own.
Prover = Callable[[Mission, Vehicle | None], Flight]


@dataclass(frozen=True)
class Doubts:
    """How the design fares in the vehicles that the true one might be."""

    vehicles: int
    unsteady: int  # that have no level flight, or an unstable loop, or nearly
    summaries: list[Document]  # of both manoeuvres in each

    def findings(self, vehicle: Vehicle, late_lengths: float) -> list[Finding]:
        label = f"over {self.vehicles} vehicles within the uncertainty"
        return [
            Finding(f"unstable or nearly, {label}", self.unsteady, "<=", 0),
            _tracking(f"worst {label},", self.summaries, vehicle, MAX_DOUBTED_LENGTHS + late_lengths),
            _quiet(f"worst {label},", self.summaries, vehicle),
        ]


@dataclass(frozen=True)
class Design:
    vehicle: Vehicle
    speed_mps: float
    trim: Trim
    settings: ControllerSettings
    loops: list[Loop]
    margins: list[Margins]
    flights: dict[str, Flight]
    doubts: Doubts | None  # if the vehicle's file has an uncertainty

    @property
    def findings(self) -> list[Finding]:
        travel = Finding("plane travel for level flight", 100 * self.trim.travel_used, "<=", 100, "%")
        found = [travel, *requirements(self.margins, self.vehicle)]
        late_lengths = self.speed_mps * self.vehicle.servo.late_s / self.vehicle.length_m  # run before a plane moves
        for name, (summary, *_) in self.flights.items():
            label = name.replace("_", " ")
            found += [_tracking(label, [summary], self.vehicle, MAX_CROSS_TRACK_LENGTHS + late_lengths)]
            found += [_quiet(label, [summary], self.vehicle)]
        return found + (self.doubts.findings(self.vehicle, late_lengths) if self.doubts else [])

    @property
    def passed(self) -> bool:
        return all(finding.holds for finding in self.findings)

    def document(self) -> Document:
        """The controller file. It holds only the tables that its preset reads."""
        settings, state = self.settings.document(), self.trim.state
        kept = ("preset", "adaptation", "period_s", *_TABLES[self.settings.preset])
        found = {
            "vehicle": self.vehicle.name,
            "speed_mps": self.speed_mps,
            "depth_m": float(state[DEPTH]),
            "passed": self.passed,
            "trim": {
                "water_speed_mps": round(self.trim.speed_mps, 4),
                "roll_deg": round(math.degrees(state[ROLL]), 3),
                "pitch_deg": round(math.degrees(state[PITCH]), 3),
                "planes_deg": np.degrees(self.trim.planes_rad).round(3).tolist(),
            },
            "margins": [_rounded(vars(each)) for each in self.margins],
            **{name: _record([summary]) for name, (summary, *_) in self.flights.items()},
            **({"within_uncertainty": _record(self.doubts.summaries)} if self.doubts else {}),
        }
        return {"format": FORMAT, **{key: settings[key] for key in kept}, "design": found}

    def as_toml(self) -> str:
        return "# From planesman design. The [design] table is a record, and is not read.\n" + toml_text(
            self.document()
        )

    def lines(self) -> Iterator[str]:
        level, law = self.trim, self.settings
        roll, pitch = np.degrees(level.state[[ROLL, PITCH]])
        planes = ", ".join(f"{angle:z.1f}°" for angle in np.degrees(level.planes_rad))
        yield (
            f"{'PASSED' if self.passed else 'FAILED'}  {law.preset} controller for {self.vehicle.name} "
            f"at {self.speed_mps:g} m/s and {level.state[DEPTH]:g} m, period {law.period_s:g} s"
        )
        yield f"  trim  {level.speed_mps:.3g} m/s, roll {roll:z.1f}°, pitch {pitch:z.1f}°, planes {planes}"
        yield from (f"  loop  {margin_line(each)}" for each in self.margins)
        for finding in self.findings:
            yield from finding_lines(finding)


def design(vehicle: Vehicle, speed_mps: float, depth_m: float, preset: str, fly: Prover) -> Design:
    _check_request(vehicle, speed_mps, depth_m, preset)

    def mission(manoeuvre: str, controller: Document) -> Mission:
        segments = [points.tolist() for points in MANOEUVRES[manoeuvre](vehicle, depth_m)]
        document = {"vehicle": vehicle.document(), "speed_mps": speed_mps, "path": {"segments": segments}}
        return validate(Mission, document | {"controller": controller}, vehicle.name)

    untuned, others = mission("lane_change", {"preset": preset}), vehicle.alternatives()
    mixed = untuned.controller.preset == "paper"
    level, other_levels = trim(vehicle, speed_mps, depth_m, mixed=mixed, regulated=not mixed), []
    for other in others:
        with contextlib.suppress(NoTrim):
            other_levels.append(trim(other, speed_mps, depth_m, mixed=mixed, regulated=not mixed, believed=vehicle))

    for caution in CAUTIONS:
        settings = propose(untuned, level, other_levels, caution)
        missions = {name: mission(name, settings.document()) for name in MANOEUVRES}
        flights = {name: fly(each, None) for name, each in missions.items()}
        doubted = [fly(each, other).summary for other in others for each in missions.values()]
        if _quiet("", [*(flight.summary for flight in flights.values()), *doubted], vehicle).holds:
            break
    loops = loops_of(missions["lane_change"], level)
    lost = len(others) - len(other_levels) + unsteady(missions["lane_change"], other_levels)
    doubts = Doubts(len(others), lost, doubted) if others else None
    return Design(vehicle, speed_mps, level, settings, loops, [margins(loop) for loop in loops], flights, doubts)


def _check_request(vehicle: Vehicle, speed_mps: float, depth_m: float, preset: str) -> None:
    if preset.lower() not in _TABLES:
        raise InputError(f"--preset {preset}: use paper or extended")
    slowest = SLOWEST_FROUDE * math.sqrt(GRAVITY * vehicle.length_m)
    fastest = vehicle.propeller.top_speed_mps
    if not slowest <= speed_mps <= fastest:
        raise InputError(f"--speed {speed_mps:g}: give {slowest:.2g} to {fastest:.3g} m/s for this vehicle")
    if not vehicle.surface_depth_m < depth_m <= MAX_DEPTH_M:
        raise InputError(
            f"--depth {depth_m:g}: give more than {vehicle.surface_depth_m:g} m, where this vehicle breaks "
            f"the surface, and at most {MAX_DEPTH_M:g} m; depth is positive down"
        )


def _worst(summaries: list[Document]) -> Document:
    outcomes = [summary["outcome"] for summary in summaries]
    keys = (("tracking", "max_cross_track_m"), ("tracking", "max_control_error_m"), ("fins", "mean_rate_degps"))
    return {
        "outcome": next((outcome for outcome in outcomes if outcome != "completed"), "completed"),
        **{key: float(max(summary[table][key] for summary in summaries)) for table, key in keys},
    }


def _record(summaries: list[Document]) -> Document:
    return _rounded(_worst(summaries))


def _tracking(label: str, summaries: list[Document], vehicle: Vehicle, lengths: float) -> Finding:
    """By the control error, for no gain can cure navigation's drift."""
    worst, label = _worst(summaries), f"{label} control error, of the length"
    share = worst["max_control_error_m"] / vehicle.length_m
    if worst["outcome"] != "completed":
        label, share = f"{label} (the flight ended as {worst['outcome']})", math.inf
    return Finding(label, 100 * share, "<=", 100 * lengths, "%")


def _quiet(label: str, summaries: list[Document], vehicle: Vehicle) -> Finding:
    return Finding(f"{label} mean plane rate", _worst(summaries)["mean_rate_degps"], "<=", thrash_degps(vehicle), "°/s")


def _rounded(table: Document) -> Document:
    return {key: float(f"{value:.4g}") if isinstance(value, float) else value for key, value in table.items()}
