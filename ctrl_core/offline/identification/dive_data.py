"""Read one dive's commands and measurements, from a table of logged data or from the controller's recorded ticks."""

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

# Indices of the measurement channels, in the order of the predictor's state.
U, V, W, P, Q, R, ROLL, PITCH, HEADING, DEPTH = range(10)
CHANNELS = 10

SPIKE_FILTER_SAMPLES = 5  # the width of the median filter that finds spikes
SPIKE_THRESHOLD = 8.0  # a reading is dropped if it is this many typical sample-to-sample changes from the median
GYRO_CHECK_SPAN_S = 5.0  # the interval over which the attitude is compared with the integrated gyros
MAX_GYRO_MISMATCH_DEG = 3.5  # the standard deviation allowed in that comparison
MAX_GYRO_PERIOD_S = 0.21  # the integral of a gyro that is logged more slowly is no better than the compass
SPEED_LAG_LENGTHS = 2.0  # the time constant with which a hull reaches a new speed, as a distance run
GAP_PERIODS = 4.0  # a column with no sample for more than this many of its periods has a gap
MAX_PLANE_RAD = math.radians(90)  # a larger logged angle means a wrong unit
_MAX_GRID_POINTS = 2_000_000


class Samples(NamedTuple):
    """A time series: values and the times at which they were sampled."""

    time_s: Array
    values: Array


@dataclass
class Dive:
    """The commands and measurements of one dive, each as a time series with its own sample times."""

    source: str  # the log's name, for messages
    planes: list[Samples]  # as commanded
    measured: dict[int, Samples]  # by channel; roll, pitch, heading, depth and U are always there
    rps: Samples | None = None  # the shaft speed
    measured_planes: list[Samples] = field(default_factory=list)  # from angle sensors on the servos
    speed_is_estimated: bool = False  # from the propeller, and so only proportional to the true speed
    over_ground: bool = False  # U, V and W include the current
    mounting_corrected: bool = False  # navigation has already corrected for how the sensors are mounted
    planes_are_commands: bool = True  # False if `planes` holds measured angles, which need no servo model
    notes: list[str] = field(default_factory=list)


def dive_from_ticks(ticks: np.ndarray, source: str, vehicle: Vehicle) -> Dive:
    """Return the dive in the controller's recorded ticks, using the navigation estimate as the measurements.

    Two parts of the estimate are left out. The body rates are smoothed, and their lag would be mistaken for servo lag.
    The heave velocity depends on the old vehicle file.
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
    held_s = time_s + np.median(np.diff(time_s)) / 2  # each command is held until the next tick
    return Dive(
        source,
        planes=[Samples(held_s, angles) for angles in ticks["plane_rad"].T[: len(vehicle.planes)]],
        measured={channel: Samples(time_s, values) for channel, values in measured.items()},
        rps=Samples(held_s, ticks["propeller_rps"]),
        over_ground=True,
        mounting_corrected=True,
    )


def dive_from_log(log: Log, vehicle: Vehicle) -> Dive:
    """Return the dive in a table of logged data. Spikes are removed, and the attitude is checked against the gyros."""

    def read(*names: str) -> Samples:
        """Return the samples of the first of these columns that the log has."""
        return Samples(*log.samples(log.first_available(*names)))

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
    _check_attitude_against_gyros(dive)
    return dive


def _read_planes(dive: Dive, log: Log, vehicle: Vehicle) -> None:
    """Fill in the dive's plane angles from the log's elevator and rudder columns.

    A positive elevator pitches the nose down, and a positive rudder turns to port. The vehicle's mix distributes them
    over its planes.
    """
    mix = -plane_mix(hydrodynamics(vehicle))
    travel = math.radians(min(plane.limit_deg for plane in vehicle.planes))

    def mix_columns(names: list[str]) -> list[Samples]:
        """Return each plane's angle, from an elevator column and a rudder column, on their combined sample times."""
        columns = [Samples(*log.samples(name)) for name in names]
        first, last = max(each.time_s[0] for each in columns), min(each.time_s[-1] for each in columns)
        time_s = np.union1d(*(each.time_s for each in columns))
        time_s = time_s[(time_s >= first) & (time_s <= last)]
        for each in columns:  # a gap in either is a gap in both
            after = np.searchsorted(each.time_s, time_s)
            between_s = np.diff(each.time_s, prepend=each.time_s[0])
            time_s = time_s[(each.time_s[after] == time_s) | (between_s[after] <= GAP_PERIODS * np.median(between_s))]
        scales = [[travel if name.endswith("_frac") else 1.0] for name in names]
        angles = np.array([np.interp(time_s, *each) for each in columns]) * scales
        if not len(time_s) or np.abs(angles).max() > MAX_PLANE_RAD:
            raise InputError(f"{log.source}: {' and '.join(names)} are not angles in that unit, at the same times")
        return [Samples(time_s, values) for values in mix @ angles]

    fins = ("elevator", "rudder")
    names = [log.first_available(f"{fin}_cmd_rad", f"{fin}_cmd_frac", f"{fin}_meas_rad") for fin in fins]
    measured_names = [f"{fin}_meas_rad" for fin in fins]
    dive.planes, dive.planes_are_commands = mix_columns(names), names != measured_names
    if dive.planes_are_commands and log.has(*measured_names):
        dive.measured_planes = mix_columns(measured_names)
    if any(name.endswith("_frac") for name in names):
        dive.notes.append(f"Fins are logged as shares of their travel, which is taken as {math.degrees(travel):g}°.")


def _read_speed(dive: Dive, log: Log, vehicle: Vehicle) -> None:
    """Fill in the dive's velocity from the log: by DVL, else by a speed column, else estimated from the propeller."""
    for frame in ("ground", "water"):
        names = {channel: f"dvl_{frame}_{axis}_mps" for channel, axis in ((U, "u"), (V, "v"), (W, "w"))}
        if log.has(names[U]):
            logged = {channel: name for channel, name in names.items() if log.has(name)}
            dive.measured |= {channel: _without_spikes(Samples(*log.samples(name))) for channel, name in logged.items()}
            dive.over_ground = frame == "ground" and V in logged
            return
    if log.has("speed_mps"):
        dive.measured[U] = Samples(*log.samples("speed_mps"))
        return
    propeller, cruise_mps = vehicle.propeller, cruising_speed(vehicle)
    proxy_scales = {
        "propeller_rps": 1 / propeller.rev_per_m,
        "speed_from_thrust_mps": 1.0,
        "motor_cmd_frac": propeller.top_speed_mps,
    }
    name = log.first_available("speed_mps", "dvl_ground_u_mps", *proxy_scales)
    time_s, values = log.samples(name)
    lag_s = SPEED_LAG_LENGTHS * vehicle.length_m / cruise_mps
    grid_s, step_s = np.linspace(time_s[0], time_s[-1], min(2 * len(time_s), _MAX_GRID_POINTS), retstep=True)
    decay = math.exp(-step_s / lag_s)
    steady = proxy_scales[name] * np.interp(grid_s, time_s, values)
    dive.measured[U] = Samples(grid_s, signal.lfilter([1 - decay], [1, -decay], steady, zi=[decay * steady[0]])[0])
    dive.speed_is_estimated = True
    dive.notes.append(
        f"No speed is measured. It is taken in proportion to {name}, and scaled by how depth follows pitch."
    )


def _without_spikes(samples: Samples) -> Samples:
    """Return the samples without those that are far from the median of their neighbours."""
    deviation = np.abs(samples.values - ndimage.median_filter(samples.values, SPIKE_FILTER_SAMPLES, mode="nearest"))
    typical_change = np.percentile(np.abs(np.diff(samples.values, prepend=samples.values[0])), 90)
    kept = deviation <= SPIKE_THRESHOLD * typical_change
    return Samples(samples.time_s[kept], samples.values[kept])


def _check_attitude_against_gyros(dive: Dive) -> None:
    """Compare pitch and heading with the integrated gyros, and add a note to the dive for each that disagrees.

    A compass near a motor can swing when the vehicle does not, so a heading that disagrees is replaced by the gyros'
    integral.
    """
    if Q not in dive.measured or R not in dive.measured:
        return
    time_s, r = dive.measured[R]
    if len(time_s) < 2 or np.median(np.diff(time_s)) > MAX_GYRO_PERIOD_S:
        return
    q, roll, pitch, heading = (np.interp(time_s, *dive.measured[channel]) for channel in (Q, ROLL, PITCH, HEADING))
    rates = [q * np.cos(roll) - r * np.sin(roll), (q * np.sin(roll) + r * np.cos(roll)) / np.cos(pitch)]
    integrated = integrate.cumulative_trapezoid(rates, time_s, initial=0)
    later = np.minimum(np.searchsorted(time_s, time_s + GYRO_CHECK_SPAN_S), len(time_s) - 1)
    gaps = np.cumsum(np.diff(time_s, prepend=time_s[0]) > 3 * MAX_GYRO_PERIOD_S)
    mismatch = np.array([pitch, heading]) - integrated
    pitch_deg, heading_deg = np.degrees(np.std((mismatch[:, later] - mismatch)[:, gaps[later] == gaps], axis=1))
    departs = f"departs from the gyros by {{:.1f}}° in {GYRO_CHECK_SPAN_S:g} s, so"
    if pitch_deg > MAX_GYRO_MISMATCH_DEG:
        dive.notes.append(f"The pitch {departs.format(pitch_deg)} one of them is wrong. The pitch is what is fitted.")
    if heading_deg > MAX_GYRO_MISMATCH_DEG:
        dive.measured[HEADING] = Samples(time_s, heading[0] + integrated[1])
        dive.notes.append(f"The heading {departs.format(heading_deg)} the gyros' is used.")
