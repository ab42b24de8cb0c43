"""`design`: a controller for a vehicle, with its margins and two proving flights."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import tomli_w

from ctrl_core.desk.design.findings import Finding
from ctrl_core.desk.design.loops import Loop, loops_of
from ctrl_core.desk.design.manoeuvres import MANOEUVRES, Flight
from ctrl_core.desk.design.margins import Margins, margins
from ctrl_core.desk.design.trim import DEPTH, PITCH, ROLL, Trim, trim
from ctrl_core.desk.design.tuning import propose, requirements
from ctrl_core.desk.design.wording import finding_lines, margin_line
from ctrl_core.errors import InputError
from ctrl_core.files.schema import FORMAT, Document, validate
from ctrl_core.settings.controller import ControllerSettings
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import GRAVITY

MAX_DEPTH_M = 12_000.0
SLOWEST_FROUDE = 0.02  # about where the extended law's schedule ends
MAX_CROSS_TRACK_LENGTHS = 0.25
_TABLES = {"paper": ("guidance", "autopilot", "l1"), "extended": ("extended",)}


@dataclass(frozen=True)
class Design:
    vehicle: Vehicle
    speed_mps: float
    trim: Trim
    settings: ControllerSettings
    loops: list[Loop]
    margins: list[Margins]
    flights: dict[str, Flight]

    @property
    def findings(self) -> list[Finding]:
        travel = Finding("plane travel for level flight", 100 * self.trim.travel_used, "<=", 100, "%")
        flights = [_judged(name, flight, self.vehicle) for name, flight in self.flights.items()]
        return [travel, *requirements(self.margins, self.vehicle), *flights]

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
            **{
                name: _rounded({"outcome": summary["outcome"], "max_cross_track_m": _error_m(summary)})
                for name, (summary, *_) in self.flights.items()
            },
        }
        return {"format": FORMAT, **{key: settings[key] for key in kept}, "design": found}

    def as_toml(self) -> str:
        text = tomli_w.dumps(self.document())
        for spread, tight in ((r",\n *\]", "]"), (r"\[\n +", "["), (r",\n +", ", ")):  # a line for each array
            text = re.sub(spread, tight, text)
        return "# From planesman design. The [design] table is a record, and is not read.\n" + text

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


def design(vehicle: Vehicle, speed_mps: float, depth_m: float, preset: str, fly: Callable[[Mission], Flight]) -> Design:
    """`fly` makes the proving flights."""
    _check_request(vehicle, speed_mps, depth_m, preset)

    def mission(manoeuvre: str, controller: Document) -> Mission:
        segments = [points.tolist() for points in MANOEUVRES[manoeuvre](vehicle, depth_m)]
        document = {"vehicle": vehicle.document(), "speed_mps": speed_mps, "path": {"segments": segments}}
        return validate(Mission, document | {"controller": controller}, vehicle.name)

    untuned = mission("lane_change", {"preset": preset})
    level = trim(vehicle, speed_mps, depth_m, mixed=untuned.controller.preset == "paper")
    settings = propose(untuned, level)
    missions = {name: mission(name, settings.document()) for name in MANOEUVRES}
    loops = loops_of(missions["lane_change"], level)
    flights = {name: fly(each) for name, each in missions.items()}
    return Design(vehicle, speed_mps, level, settings, loops, [margins(loop) for loop in loops], flights)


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


def _error_m(summary: Document) -> float:
    return float(summary["tracking"]["max_cross_track_m"])


def _judged(name: str, flight: Flight, vehicle: Vehicle) -> Finding:
    outcome, label = flight.summary["outcome"], f"{name.replace('_', ' ')} cross-track error, of the length"
    share = _error_m(flight.summary) / vehicle.length_m
    if outcome != "completed":
        label, share = f"{label} (the flight ended as {outcome})", math.inf
    return Finding(label, 100 * share, "<=", 100 * MAX_CROSS_TRACK_LENGTHS, "%")


def _rounded(table: Document) -> Document:
    return {key: float(f"{value:.4g}") if isinstance(value, float) else value for key, value in table.items()}
