"""Feed a table of logged data to the kernel's navigation filter, row by row and never looking ahead."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.files.geodesy import Origin, check_origin, to_local
from ctrl_core.files.logs import Log
from ctrl_core.files.schema import FORMAT, Document, validate
from ctrl_core.files.toml import apply_overrides
from ctrl_core.kernel.binding import Kernel, ffi, lib
from ctrl_core.kernel.structs import dtype_of, fill
from ctrl_core.onboard.kernel_config.build import build_kernel_config
from ctrl_core.settings.mission import Mission

OUTPUTS = dtype_of(ffi, "pm_outputs")
# The columns that can give the speed, in order of preference.
MEASURED_SPEEDS = ("dvl_ground_u_mps", "speed_mps")
COMMANDED_SPEEDS = ("speed_from_thrust_mps", "propeller_rps", "motor_cmd_frac")
# A table does not say what its vehicle is. Of this one, only the time that it takes to accelerate is used.
PLACEHOLDER_MISSION: Document = {
    "format": FORMAT,
    "vehicle": "remus100",
    "speed_mps": 1.5,
    "path": {"control_points": [[0, 0, 0], [100, 0, 0]]},
}
# With a measured speed, no vehicle model is used: the velocity is a slowly decaying random walk.
VELOCITY_PROCESS_NOISE = 3e-3  # (m/s)² per second
VELOCITY_TIME_CONSTANT_S = 300.0
UNKNOWN_PROPELLER_PERCENT = 50.0  # the prior uncertainty of a speed that is taken from the propeller
UNKNOWN_DECLINATION_DEG = 10.0  # the prior uncertainty of a magnetic heading's bias
# The logged attitude is already filtered. With this much gyro noise, the filter accepts it unchanged.
NO_GYRO_NOISE_DEGPS = 100.0
# A receiver goes on reporting for a while under water. Fixes from deeper than this are ignored.
MAX_FIX_DEPTH_M = 1.0
MIN_SATELLITES = 4
GAP_STEP_S = 1.0  # how often the filter is stepped through a gap in the log
MAX_GAP_STEPS = 600  # a longer gap gets longer steps
IMU_TIMEOUT_PERIODS = 4  # in sample periods of the logged heading
# An angle in radians may be unwrapped, but it neither starts above this nor jumps by more. One in degrees would.
MAX_PLAUSIBLE_RAD = 4 * math.pi


class RenavigationResult(NamedTuple):
    """The navigation filter's outputs over a log, with notes for the user."""

    ticks: np.ndarray
    notes: list[str]
    logged_track_m: Array | None = None  # (north, east) by the vehicle's own navigation, if the log has it


def renavigate_table(log: Log, overrides: Document) -> RenavigationResult:
    """Run the navigation filter over a table from its first fix on, and return the kernel's outputs at each step.

    `overrides` maps dotted keys under `navigation` to values, as in a scenario.
    """
    heading = log.first_available("heading_rad", "heading_magnetic_rad")
    speed = log.first_available(*MEASURED_SPEEDS, *COMMANDED_SPEEDS)
    depth, attitude = log.columns[log.first_available("depth_m")], _read_attitudes(log, heading)
    fixes = _read_fixes(log)
    kernel, mission, notes = _configure_kernel(log, heading, speed, overrides)
    has_dvl = mission.navigation.has_dvl
    velocity = _read_velocities(log, speed) if has_dvl else np.full((len(depth), 3), math.nan)
    rps = np.zeros(len(depth)) if has_dvl else _read_shaft_speeds(log, mission)

    first = int(np.isfinite(fixes).all(axis=1).argmax())
    rows = np.column_stack([log.time_s - log.time_s[0], depth, rps, attitude, velocity, fixes])[first:]
    rows[:, -1] *= mission.navigation.fix_noise_m
    ticks = bytearray()
    for _ in _step_through_rows(kernel.c, rows):
        ticks += ffi.buffer(kernel.outputs)
    logged_track = [
        log.forward_filled(name) for name in ("own_north_m", "own_east_m") if log.has("own_north_m", "own_east_m")
    ]
    return RenavigationResult(
        np.frombuffer(ticks, OUTPUTS), notes, np.column_stack(logged_track) if logged_track else None
    )


def _step_through_rows(kernel: Any, rows: Array) -> Iterator[None]:
    """Feed each row's measurements to the kernel and step its navigation, yielding after every step.

    A gap between rows is filled with steps that have no measurements.
    """
    last_s, last_rps = rows[0, 0], 0.0
    for number, row in enumerate(rows):
        time_s, depth_m, rps, w, x, y, z, forward, starboard, down, north_m, east_m, error_m = row.tolist()
        steps = min(int((time_s - last_s) / GAP_STEP_S), MAX_GAP_STEPS)
        for step in range(1, steps):
            lib.pm_tick_navigation(kernel, last_s + (time_s - last_s) * step / steps, last_rps)
            yield
        if not math.isnan(w):
            lib.pm_feed_imu(kernel, time_s, True, w, x, y, z, 0, 0, 0)
        if not math.isnan(depth_m):
            lib.pm_feed_depth(kernel, time_s, True, depth_m)
        if not math.isnan(forward) and number > 0:  # the first row is before launch
            lib.pm_feed_dvl(kernel, time_s, True, lib.PM_FRAME_BODY, forward, starboard, down)
        if not math.isnan(north_m):
            lib.pm_feed_fix(kernel, time_s, north_m, east_m, error_m)
        lib.pm_tick_navigation(kernel, time_s, last_rps)
        last_s, last_rps = time_s, rps
        yield


def _configure_kernel(log: Log, heading: str, speed: str, overrides: Document) -> tuple[Kernel, Mission, list[str]]:
    """Return a kernel configured for this table's sensors, its placeholder mission, and notes on what is assumed.

    `heading` and `speed` are the names of the columns to use.
    """
    if unsupported := [key for key in overrides if not key.lower().startswith("navigation.")]:
        raise InputError(f"--set {unsupported[0]}: a table has only [navigation] to set, as in navigation.compass=gyro")
    settings = {
        "has_dvl": speed in MEASURED_SPEEDS,
        "start_m": [0.0, 0.0],
        "gyro_noise_degps": NO_GYRO_NOISE_DEGPS,
        "gyro_bias_degps": 0.0,
        "speed_error_percent": UNKNOWN_PROPELLER_PERCENT,
    }
    mission = validate(Mission, apply_overrides(PLACEHOLDER_MISSION | {"navigation": settings}, overrides), "--set")
    if mission.navigation.has_dvl:
        log.first_available(*MEASURED_SPEEDS)
    kernel, notes = Kernel(build_kernel_config(mission)), []
    config = kernel.config.navigation
    config.frozen_s = math.inf
    config.imu_timeout_s = IMU_TIMEOUT_PERIODS * max(np.median(np.diff(log.samples(heading)[0][:100])), 0.25)
    fill(config.model, {"turn": 0, "buoyancy_mps2": 0, "sway": ffi.new("pm_slip_model *")[0]})
    config.model.heave = config.model.sway
    if mission.navigation.has_dvl:
        config.motion_noise.fast_decay = 1 / VELOCITY_TIME_CONSTANT_S
        config.motion_noise.fast = VELOCITY_PROCESS_NOISE
        for state in (lib.PM_SURGE_ERROR, lib.PM_SWAY_ERROR):
            config.process_noise[state] = config.unaided_process_noise[state] = VELOCITY_PROCESS_NOISE
            config.prior_variance[state] = mission.speed_mps**2
        if not log.has("dvl_ground_v_mps"):
            notes.append(f"{speed} is taken to be straight ahead, so a current from the side is not allowed for")
    else:
        notes.append(
            f"there is no DVL: the speed is taken from {log.first_available(*COMMANDED_SPEEDS)}, and learnt from fixes"
        )
    if heading == "heading_magnetic_rad" and not mission.navigation.declination_deg:
        config.prior_variance[lib.PM_HEADING_BIAS] = math.radians(UNKNOWN_DECLINATION_DEG) ** 2
        notes.append("the heading is magnetic, and its declination is learnt; give it as navigation.declination_deg")
    lib.pm_init(kernel.c, kernel.config, kernel.c.path)  # again, for the new priors
    return kernel, mission, notes


def _read_attitudes(log: Log, heading: str) -> Array:
    """Return the attitude quaternion of each row; NaN where it has no heading. An unlogged pitch or roll is zero."""
    tilts = [
        np.nan_to_num(log.forward_filled(name)) if log.has(name) else 0 * log.time_s
        for name in ("pitch_rad", "roll_rad")
    ]
    angles = np.column_stack([log.columns[heading], *tilts])
    has_heading, attitudes = np.isfinite(angles[:, 0]), np.full((len(angles), 4), math.nan)
    if (
        np.abs(angles[has_heading][0]).max() > MAX_PLAUSIBLE_RAD
        or np.abs(np.diff(angles[has_heading], axis=0)).max(initial=0) > MAX_PLAUSIBLE_RAD
    ):
        raise InputError(f"{log.source}: its angles look like degrees; end their headings in _deg, and not _rad")
    attitudes[has_heading] = np.roll(Rotation.from_euler("ZYX", angles[has_heading]).as_quat(), 1, axis=1)
    return attitudes


def _read_velocities(log: Log, speed: str) -> Array:
    """Return the measured body velocity of each row. The forward part is NaN where the DVL has no bottom lock."""
    forward = log.columns[speed]
    if log.has("dvl_bottom_lock_flag"):
        forward = np.where(log.forward_filled("dvl_bottom_lock_flag") == 0, math.nan, forward)
    lateral = [log.columns.get(f"dvl_ground_{axis}_mps", 0 * log.time_s) for axis in "vw"]
    return np.column_stack([forward, *np.nan_to_num(lateral)])


def _read_shaft_speeds(log: Log, mission: Mission) -> Array:
    """Return the placeholder vehicle's shaft speed at each row, in rev/s, from the log's propulsion column."""
    name, propeller = log.first_available(*COMMANDED_SPEEDS), mission.vehicle.propeller
    scale = dict(zip(COMMANDED_SPEEDS, (propeller.rev_per_m, 1.0, propeller.max_rps), strict=True))[name]
    return np.maximum(np.nan_to_num(log.forward_filled(name)), 0) * scale


def _read_fixes(log: Log) -> Array:
    """Return north, east and the dilution of precision for each row; NaN where it has no usable GPS fix."""
    local = log.first_available("gps_north_m", "gps_lat_deg") == "gps_north_m"
    names = ("gps_north_m", "gps_east_m") if local else ("gps_lat_deg", "gps_lon_deg")
    north, east = (log.columns[log.first_available(name)] for name in names)
    usable = np.isfinite(north + east)
    present = np.flatnonzero(usable)
    usable[present[1:]] = (np.diff(north[present]) != 0) | (np.diff(east[present]) != 0)  # loggers may repeat a fix
    if not local:
        usable &= (north != 0) | (east != 0)  # receivers report (0, 0) when they have no fix
    if log.has("gps_satellites_count"):
        usable &= ~(log.forward_filled("gps_satellites_count") < MIN_SATELLITES)
    usable &= ~(log.forward_filled("depth_m") > MAX_FIX_DEPTH_M)
    if not usable.any():
        raise InputError(
            f"{log.source}: no fix in {names[0]} has {MIN_SATELLITES} satellites "
            f"and a depth_m under {MAX_FIX_DEPTH_M:g} m"
        )
    if not local:
        origin = check_origin(Origin(float(north[usable][0]), float(east[usable][0])))
        north, east = to_local(origin, np.where(usable, north, origin[0]), np.where(usable, east, origin[1]))
    dilution = np.fmax(log.forward_filled("gps_hdop_ratio"), 1) if log.has("gps_hdop_ratio") else np.ones(len(usable))
    return np.where(usable[:, None], np.column_stack([north, east, dilution]), math.nan)
