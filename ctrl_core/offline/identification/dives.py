"""One dive's commands and measurements, from a table or from the controller's own ticks."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import integrate, ndimage, signal
from scipy.spatial.transform import Rotation

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.logs import Log
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.linear import plane_mix
from ctrl_core.vehicles.scale import cruising_speed

# What is measured, in the order of the predictor's state.
U, V, W, P, Q, R, ROLL, PITCH, HEADING, DEPTH = range(10)
CHANNELS = 10

SPIKE_SAMPLES, SPIKE_SCATTERS = 5, 8.0  # a reading this far from its neighbours' median is dropped
CHECK_SPAN_S, MAX_DEPARTURE_DEG = 5.0, 3.5  # of the attitude from the gyros
MAX_GYRO_PERIOD_S = 0.21  # slower, its integral is not to be trusted over the compass
SPEED_LAG_LENGTHS = 2.0  # the distance in which a hull takes up a new speed
GAP_PERIODS = 4.0  # a column that is silent for longer than this many of its periods has a gap
MAX_PLANE_RAD = math.radians(90)
_MAX_GRID = 2_000_000


class Samples(NamedTuple):
    time_s: Array
    values: Array


@dataclass
class Dive:
    source: str
    planes: list[Samples]  # as commanded
    measured: dict[int, Samples]  # by channel; roll, pitch, heading, depth and U are always there
    rps: Samples | None = None
    planes_seen: list[Samples] = field(default_factory=list)  # by sensors on the servos
    speed_is_guessed: bool = False  # from the propeller, and so only in proportion to the true one
    over_ground: bool = False  # U, V and W have the current in them
    sensors_placed: bool = False  # navigation has already allowed for where the sensors sit
    served: bool = True  # False if `planes` are measured angles, which have been through the servos already
    notes: list[str] = field(default_factory=list)


def dive_of_ticks(ticks: np.ndarray, source: str, vehicle: Vehicle) -> Dive:
    """Two parts of the estimate are left out.

    Its rates are smoothed, and their lag would pass for the servos'. Its heave leans on the old vehicle file.
    """
    ticks = ticks[(ticks["mission_s"] > 0) & np.isfinite(ticks["attitude"]).all(axis=1)]
    ticks = ticks[np.isfinite(ticks["velocity_mps"]).all(axis=1) & np.isfinite(ticks["position_m"][:, 2])]
    if len(ticks) < 2:
        raise InputError(f"{source}: the vehicle never got under way; give the recording of a dive")
    time_s = np.array(ticks["time_s"])
    attitude = Rotation.from_quat(ticks["attitude"][:, [1, 2, 3, 0]])
    heading, pitch, roll = attitude.as_euler("ZYX").T
    columns = [*attitude.inv().apply(np.array(ticks["velocity_mps"])).T[:2], roll, pitch, np.unwrap(heading)]
    measured = dict(zip((U, V, ROLL, PITCH, HEADING, DEPTH), [*columns, ticks["position_m"][:, 2]], strict=True))
    held_s = time_s + np.median(np.diff(time_s)) / 2  # each command stands until the next tick
    return Dive(
        source,
        planes=[Samples(held_s, angles) for angles in ticks["plane_rad"].T[: len(vehicle.planes)]],
        measured={channel: Samples(time_s, values) for channel, values in measured.items()},
        rps=Samples(held_s, ticks["propeller_rps"]),
        over_ground=True,
        sensors_placed=True,
    )


def dive_of_log(log: Log, vehicle: Vehicle) -> Dive:
    def read(*names: str) -> Samples:
        return Samples(*log.samples(log.first_of(*names)))

    heading = read("heading_rad", "heading_magnetic_rad")
    measured = {
        PITCH: read("pitch_rad"),
        HEADING: heading._replace(values=np.unwrap(heading.values)),
        DEPTH: _without_spikes(read("depth_m")),
        ROLL: read("roll_rad") if log.has("roll_rad") else heading._replace(values=0 * heading.values),
    }
    if np.abs(measured[PITCH].values).max() > math.pi / 2 or np.abs(heading.values).max() > 100 * math.pi:
        raise InputError(
            f"{log.source}: its angles are too large for radians; say --column pitch_deg=pitch_rad, and so on"
        )
    rates = {P: "p_radps", Q: "q_radps", R: "r_radps"}
    measured |= {channel: read(name) for channel, name in rates.items() if log.has(name)}
    dive = Dive(log.source, [], measured, read("propeller_rps") if log.has("propeller_rps") else None)
    _read_planes(dive, log, vehicle)
    _read_speed(dive, log, vehicle)
    _check_by_gyros(dive)
    return dive


def _read_planes(dive: Dive, log: Log, vehicle: Vehicle) -> None:
    """A table has an elevator and a rudder, positive nose down and to port. The vehicle's mix shares them out."""
    mix = -plane_mix(hydrodynamics(vehicle))
    travel = math.radians(min(plane.limit_deg for plane in vehicle.planes))

    def planes(names: list[str]) -> list[Samples]:
        efforts = [Samples(*log.samples(name)) for name in names]
        first, last = max(each.time_s[0] for each in efforts), min(each.time_s[-1] for each in efforts)
        time_s = np.union1d(*(each.time_s for each in efforts))
        time_s = time_s[(time_s >= first) & (time_s <= last)]
        for each in efforts:  # a gap in either is a gap in both
            after = np.searchsorted(each.time_s, time_s)
            between_s = np.diff(each.time_s, prepend=each.time_s[0])
            time_s = time_s[(each.time_s[after] == time_s) | (between_s[after] <= GAP_PERIODS * np.median(between_s))]
        scales = [[travel if name.endswith("_frac") else 1.0] for name in names]
        angles = np.array([np.interp(time_s, *each) for each in efforts]) * scales
        if not len(time_s) or np.abs(angles).max() > MAX_PLANE_RAD:
            raise InputError(f"{log.source}: {' and '.join(names)} are not angles in that unit, at the same times")
        return [Samples(time_s, values) for values in mix @ angles]

    fins = ("elevator", "rudder")
    names = [log.first_of(f"{fin}_cmd_rad", f"{fin}_cmd_frac", f"{fin}_meas_rad") for fin in fins]
    seen = [f"{fin}_meas_rad" for fin in fins]
    dive.planes, dive.served = planes(names), names != seen
    if dive.served and log.has(*seen):
        dive.planes_seen = planes(seen)
    if any(name.endswith("_frac") for name in names):
        dive.notes.append(f"Fins are logged as shares of their travel, which is taken as {math.degrees(travel):g}°.")


def _read_speed(dive: Dive, log: Log, vehicle: Vehicle) -> None:
    for frame in ("ground", "water"):
        names = {channel: f"dvl_{frame}_{axis}_mps" for channel, axis in ((U, "u"), (V, "v"), (W, "w"))}
        if log.has(names[U]):
            given = {channel: name for channel, name in names.items() if log.has(name)}
            dive.measured |= {channel: _without_spikes(Samples(*log.samples(name))) for channel, name in given.items()}
            dive.over_ground = frame == "ground" and V in given
            return
    if log.has("speed_mps"):
        dive.measured[U] = Samples(*log.samples("speed_mps"))
        return
    propeller, cruise_mps = vehicle.propeller, cruising_speed(vehicle)
    stand_ins = {
        "propeller_rps": 1 / propeller.rev_per_m,
        "speed_from_thrust_mps": 1.0,
        "motor_cmd_frac": propeller.top_speed_mps,
    }
    name = log.first_of("speed_mps", "dvl_ground_u_mps", *stand_ins)
    time_s, values = log.samples(name)
    lag_s = SPEED_LAG_LENGTHS * vehicle.length_m / cruise_mps
    grid_s, step_s = np.linspace(time_s[0], time_s[-1], min(2 * len(time_s), _MAX_GRID), retstep=True)
    keep = math.exp(-step_s / lag_s)
    steady = stand_ins[name] * np.interp(grid_s, time_s, values)
    dive.measured[U] = Samples(grid_s, signal.lfilter([1 - keep], [1, -keep], steady, zi=[keep * steady[0]])[0])
    dive.speed_is_guessed = True
    dive.notes.append(
        f"No speed is measured. It is taken in proportion to {name}, and scaled by how depth follows pitch."
    )


def _without_spikes(samples: Samples) -> Samples:
    miss = np.abs(samples.values - ndimage.median_filter(samples.values, SPIKE_SAMPLES, mode="nearest"))
    usual = np.percentile(np.abs(np.diff(samples.values, prepend=samples.values[0])), 90)
    kept = miss <= SPIKE_SCATTERS * usual
    return Samples(samples.time_s[kept], samples.values[kept])


def _check_by_gyros(dive: Dive) -> None:
    """A compass near a motor can swing when the vehicle does not. If it does, heading is taken from the gyros."""
    if Q not in dive.measured or R not in dive.measured:
        return
    time_s, r = dive.measured[R]
    if len(time_s) < 2 or np.median(np.diff(time_s)) > MAX_GYRO_PERIOD_S:
        return
    q, roll, pitch, heading = (np.interp(time_s, *dive.measured[channel]) for channel in (Q, ROLL, PITCH, HEADING))
    rates = [q * np.cos(roll) - r * np.sin(roll), (q * np.sin(roll) + r * np.cos(roll)) / np.cos(pitch)]
    turned = integrate.cumulative_trapezoid(rates, time_s, initial=0)
    later = np.minimum(np.searchsorted(time_s, time_s + CHECK_SPAN_S), len(time_s) - 1)
    gaps = np.cumsum(np.diff(time_s, prepend=time_s[0]) > 3 * MAX_GYRO_PERIOD_S)
    apart = np.array([pitch, heading]) - turned
    pitch_deg, heading_deg = np.degrees(np.std((apart[:, later] - apart)[:, gaps[later] == gaps], axis=1))
    departs = f"departs from the gyros by {{:.1f}}° in {CHECK_SPAN_S:g} s, so"
    if pitch_deg > MAX_DEPARTURE_DEG:
        dive.notes.append(f"The pitch {departs.format(pitch_deg)} one of them is wrong. The pitch is what is fitted.")
    if heading_deg > MAX_DEPARTURE_DEG:
        dive.measured[HEADING] = Samples(time_s, heading[0] + turned[1])
        dive.notes.append(f"The heading {departs.format(heading_deg)} the gyros' is used.")
