"""The `design` command: tune a controller for a vehicle, and assess it by its margins and by test flights."""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.schema import FORMAT, Document, validate
from ctrl_core.files.toml_writer import format_toml
from ctrl_core.offline.design.findings import Finding
from ctrl_core.offline.design.loops import Loop, linearised_loops
from ctrl_core.offline.design.manoeuvres import MANOEUVRES, Flight, FlightSummary
from ctrl_core.offline.design.margins import Margins, margins
from ctrl_core.offline.design.reporting import finding_lines, margin_line
from ctrl_core.offline.design.trim import DEPTH, PITCH, ROLL, NoTrim, Trim, trim
from ctrl_core.offline.design.tuning import count_unstable, margin_findings, max_mean_plane_rate_degps, tune_controller
from ctrl_core.settings.controller import ControllerSettings
from ctrl_core.settings.mission import Mission
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import GRAVITY

MAX_DEPTH_M = 12_000.0
MIN_FROUDE = 0.02  # about where the extended law's gain schedule ends
MAX_CROSS_TRACK_LENGTHS = 0.25  # the control error allowed in a test flight, in vehicle lengths
MAX_PERTURBED_CROSS_TRACK_LENGTHS = 1.0  # the same, for a vehicle sampled from the uncertainty
DETUNING_FACTORS = (1.0, 1.5, 2.5)  # tried in turn, until the mean plane rate is within its limit
_TABLES_BY_PRESET = {"paper": ("guidance", "autopilot", "l1"), "extended": ("extended",)}


# Simulates a mission with realistic sensors. The plant is the given vehicle, or the mission's own if that is None.
FlightSimulator = Callable[[Mission, Vehicle | None], Flight]


@dataclass(frozen=True)
class Robustness:
    """How a design performs on vehicles sampled from the vehicle file's `[uncertainty]`."""

    vehicle_count: int
    unstable_count: int  # vehicles with no level flight, or with a loop that is unstable or nearly so
    summaries: list[FlightSummary]  # of both manoeuvres in each vehicle

    def findings(self, vehicle: Vehicle, latency_lengths: float) -> list[Finding]:
        """Return the findings for stability, control error and plane rate, over all the sampled vehicles.

        `latency_lengths` is the distance run during the servo latency, in vehicle lengths. It adds to the error
        allowed.
        """
        label = f"over {self.vehicle_count} vehicles within the uncertainty"
        return [
            Finding(f"unstable or nearly, {label}", self.unstable_count, "<=", 0),
            _control_error_finding(
                f"worst {label},", self.summaries, vehicle, MAX_PERTURBED_CROSS_TRACK_LENGTHS + latency_lengths
            ),
            _plane_rate_finding(f"worst {label},", self.summaries, vehicle),
        ]


@dataclass(frozen=True)
class Design:
    """A tuned controller, with the trim, the margins and the test flights by which it is assessed."""

    vehicle: Vehicle
    speed_mps: float
    trim: Trim
    settings: ControllerSettings
    loops: list[Loop]
    margins: list[Margins]
    flights: dict[str, Flight]
    robustness: Robustness | None  # if the vehicle's file has an uncertainty

    @property
    def findings(self) -> list[Finding]:
        """The conditions that the design must meet: plane travel, margins, control error and plane rate."""
        travel = Finding("plane travel for level flight", 100 * self.trim.travel_fraction, "<=", 100, "%")
        findings = [travel, *margin_findings(self.margins, self.vehicle)]
        # The distance that the vehicle runs before a plane responds.
        latency_lengths = self.speed_mps * self.vehicle.servo.latency_s / self.vehicle.length_m
        for name, (summary, *_) in self.flights.items():
            label = name.replace("_", " ")
            findings += [
                _control_error_finding(label, [summary], self.vehicle, MAX_CROSS_TRACK_LENGTHS + latency_lengths)
            ]
            findings += [_plane_rate_finding(label, [summary], self.vehicle)]
        return findings + (self.robustness.findings(self.vehicle, latency_lengths) if self.robustness else [])

    @property
    def passed(self) -> bool:
        """Whether every finding holds."""
        return all(finding.holds for finding in self.findings)

    def document(self) -> Document:
        """Return the controller file's contents: the tables that its preset reads, and a `[design]` record."""
        settings, state = self.settings.document(), self.trim.state
        kept = ("preset", "adaptation", "period_s", *_TABLES_BY_PRESET[self.settings.preset])
        record = {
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
            "margins": [_round_floats(vars(each)) for each in self.margins],
            **{name: _rounded_worst_metrics([summary]) for name, (summary, *_) in self.flights.items()},
            **({"within_uncertainty": _rounded_worst_metrics(self.robustness.summaries)} if self.robustness else {}),
        }
        return {"format": FORMAT, **{key: settings[key] for key in kept}, "design": record}

    def as_toml(self) -> str:
        """Return the text of the controller file."""
        return "# From planesman design. The [design] table is a record, and is not read.\n" + format_toml(
            self.document()
        )

    def lines(self) -> Iterator[str]:
        """Yield the lines that `design` prints: the verdict, the trim, the margins and the findings."""
        level_trim, law = self.trim, self.settings
        roll, pitch = np.degrees(level_trim.state[[ROLL, PITCH]])
        planes = ", ".join(f"{angle:z.1f}°" for angle in np.degrees(level_trim.planes_rad))
        yield (
            f"{'PASSED' if self.passed else 'FAILED'}  {law.preset} controller for {self.vehicle.name} "
            f"at {self.speed_mps:g} m/s and {level_trim.state[DEPTH]:g} m, period {law.period_s:g} s"
        )
        yield f"  trim  {level_trim.speed_mps:.3g} m/s, roll {roll:z.1f}°, pitch {pitch:z.1f}°, planes {planes}"
        yield from (f"  loop  {margin_line(each)}" for each in self.margins)
        for finding in self.findings:
            yield from finding_lines(finding)


def design(vehicle: Vehicle, speed_mps: float, depth_m: float, preset: str, fly: FlightSimulator) -> Design:
    """Tune a controller for a vehicle at one speed and depth, and fly the test manoeuvres with it.

    If the planes move too fast in those flights, the tuning is repeated with lower bandwidths. The result may still
    fail its findings.
    """
    _check_request(vehicle, speed_mps, depth_m, preset)

    def mission_for(manoeuvre: str, controller: Document) -> Mission:
        """Return the mission that flies the named test manoeuvre with this controller table."""
        segments = [points.tolist() for points in MANOEUVRES[manoeuvre](vehicle, depth_m)]
        document = {"vehicle": vehicle.document(), "speed_mps": speed_mps, "path": {"segments": segments}}
        return validate(Mission, document | {"controller": controller}, vehicle.name)

    untuned, perturbed = mission_for("lane_change", {"preset": preset}), vehicle.uncertainty_samples()
    use_mix = untuned.controller.preset == "paper"
    level_trim, perturbed_trims = trim(vehicle, speed_mps, depth_m, use_mix=use_mix, speed_loop=not use_mix), []
    for sample in perturbed:
        with contextlib.suppress(NoTrim):
            perturbed_trims.append(
                trim(sample, speed_mps, depth_m, use_mix=use_mix, speed_loop=not use_mix, assumed_vehicle=vehicle)
            )

    for detuning in DETUNING_FACTORS:
        settings = tune_controller(untuned, level_trim, perturbed_trims, detuning)
        missions = {name: mission_for(name, settings.document()) for name in MANOEUVRES}
        flights = {name: fly(each, None) for name, each in missions.items()}
        perturbed_summaries = [fly(each, sample).summary for sample in perturbed for each in missions.values()]
        if _plane_rate_finding(
            "", [*(flight.summary for flight in flights.values()), *perturbed_summaries], vehicle
        ).holds:
            break
    loops = linearised_loops(missions["lane_change"], level_trim)
    unstable = len(perturbed) - len(perturbed_trims) + count_unstable(missions["lane_change"], perturbed_trims)
    robustness = Robustness(len(perturbed), unstable, perturbed_summaries) if perturbed else None
    return Design(
        vehicle, speed_mps, level_trim, settings, loops, [margins(loop) for loop in loops], flights, robustness
    )


def _check_request(vehicle: Vehicle, speed_mps: float, depth_m: float, preset: str) -> None:
    """Raise InputError if the preset is unknown, or the speed or depth is out of range for the vehicle."""
    if preset.lower() not in _TABLES_BY_PRESET:
        raise InputError(f"--preset {preset}: use paper or extended")
    slowest = MIN_FROUDE * math.sqrt(GRAVITY * vehicle.length_m)
    fastest = vehicle.propeller.top_speed_mps
    if not slowest <= speed_mps <= fastest:
        raise InputError(f"--speed {speed_mps:g}: give {slowest:.2g} to {fastest:.3g} m/s for this vehicle")
    if not vehicle.surface_depth_m < depth_m <= MAX_DEPTH_M:
        raise InputError(
            f"--depth {depth_m:g}: give more than {vehicle.surface_depth_m:g} m, where this vehicle breaks "
            f"the surface, and at most {MAX_DEPTH_M:g} m; depth is positive down"
        )


class _WorstMetrics(NamedTuple):
    """The worst value of each metric over several flights. The fields are keys of the controller file's record."""

    outcome: str  # the first that is not "completed", if there is one
    max_cross_track_m: float
    max_control_error_m: float
    mean_rate_degps: float


def _worst_metrics(summaries: list[FlightSummary]) -> _WorstMetrics:
    """Return the worst outcome, cross-track error, control error and mean plane rate among the flights' summaries."""
    return _WorstMetrics(
        next((summary.outcome for summary in summaries if summary.outcome != "completed"), "completed"),
        max(summary.max_cross_track_m for summary in summaries),
        max(summary.max_control_error_m for summary in summaries),
        max(summary.mean_rate_degps for summary in summaries),
    )


def _rounded_worst_metrics(summaries: list[FlightSummary]) -> Document:
    """Return the flights' worst metrics, rounded for the controller file."""
    return _round_floats(_worst_metrics(summaries)._asdict())


def _control_error_finding(
    label: str, summaries: list[FlightSummary], vehicle: Vehicle, limit_lengths: float
) -> Finding:
    """Return the finding that every flight completed with a control error within `limit_lengths` vehicle lengths.

    The control error leaves out navigation drift, which no controller gain can reduce.
    """
    worst, label = _worst_metrics(summaries), f"{label} control error, of the length"
    error_lengths = worst.max_control_error_m / vehicle.length_m
    if worst.outcome != "completed":
        label, error_lengths = f"{label} (the flight ended as {worst.outcome})", math.inf
    return Finding(label, 100 * error_lengths, "<=", 100 * limit_lengths, "%")


def _plane_rate_finding(label: str, summaries: list[FlightSummary], vehicle: Vehicle) -> Finding:
    """Return the finding that the mean plane rate is within its limit in every flight."""
    return Finding(
        f"{label} mean plane rate",
        _worst_metrics(summaries).mean_rate_degps,
        "<=",
        max_mean_plane_rate_degps(vehicle),
        "°/s",
    )


def _round_floats(table: Document) -> Document:
    """Return the table with its floats rounded to four significant digits."""
    return {key: float(f"{value:.4g}") if isinstance(value, float) else value for key, value in table.items()}
