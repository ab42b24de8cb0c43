"""Cut dives into short windows on a common time grid, so that all of them can be predicted at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import integrate

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.offline.identification.dive_data import (
    CHANNELS,
    DEPTH,
    GAP_PERIODS,
    HEADING,
    PITCH,
    ROLL,
    Dive,
    Samples,
    U,
)
from ctrl_core.vehicles.description import Vehicle

WINDOW_STEPS = 100  # the prediction steps in a window
LEAD_IN_STEPS = 50  # steps before a window, in which an observer estimates the states that are not measured
SERVO_SUBSTEPS = 2  # servo simulation steps in each prediction step
DELAY_STEPS = 20  # steps of commands before the lead-in: the longest delay that can be fitted
MIN_WINDOWS = 4
OVERLAP = 2  # how many windows cover each instant, unless the log is long
SURFACE_EFFECT_DEPTHS = 4.0  # surface suction reaches this many times the depth at which the hull breaks the surface
MIN_FROUDE = 0.02  # a slower vehicle is not under way
ESTIMATED_SPEED_BAND = 0.25  # a speed estimated from the motor is used only within this fraction of its median
MAX_PITCH_RAD = math.radians(60)
MAX_GAP_FRACTION = 0.3  # of a window. A shorter gap is interpolated, and so is up to twice that in a slow column

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Windows:
    """Short stretches of dives, resampled on a common time grid.

    The last axis of each array runs over the windows. A quantity that a dive does not have is NaN.
    """

    step_s: float
    dive: Indices  # the dive that each window is from
    start_s: Array  # of the prediction, after the lead-in
    measured: Array  # steps × channels, from the start of the lead-in
    commands: Array  # substeps × (planes, then the shaft), from DELAY_STEPS earlier; each a mean over its substep
    measured_planes: Array  # steps × planes
    planes_are_commands: Array  # this and the next three are the flags of `Dive`, as 1 or 0
    speed_is_estimated: Array
    over_ground: Array
    mounting_corrected: Array

    @property
    def span_s(self) -> float:
        """The duration of a window, without its lead-in."""
        return WINDOW_STEPS * self.step_s

    @property
    def has_shaft(self) -> NDArray[np.bool_]:
        """A mask of the windows whose dive has a shaft speed."""
        return np.asarray(np.isfinite(self.commands[0, -1]))

    @property
    def overlap(self) -> float:
        """The typical number of windows that cover each instant; at least 1."""
        return max(self.span_s / float(np.median(np.abs(np.diff(self.start_s)))), 1.0)


def cut_windows(dives: Sequence[Dive], vehicle: Vehicle, span_s: float, max_windows: int) -> Windows:
    """Return up to `max_windows` windows of `span_s`, spread evenly over the usable parts of the dives.

    A part is usable where the vehicle is submerged and under way, and the log has no gap.
    """
    step_s = span_s / WINDOW_STEPS
    starts = [_window_starts(dive, vehicle, step_s) for dive in dives]
    count = sum(map(len, starts))
    if count < MIN_WINDOWS:
        needed_s = (MIN_WINDOWS / OVERLAP + 1.5) * span_s
        raise InputError(
            f"{', '.join(dive.source for dive in dives)}: there is not {needed_s:.0f} s without a gap in which the "
            f"vehicle is under way below {_min_depth_m(vehicle):.2g} m; give a longer dive, with depth positive down"
        )
    kept = np.unique(np.linspace(0, count - 1, min(count, max_windows)).round().astype(np.intp))
    dive_index = np.repeat(np.arange(len(dives)), [len(each) for each in starts])[kept]
    start_s = np.concatenate(starts)[kept]
    parts = [_resample(dive, start_s[dive_index == number], step_s) for number, dive in enumerate(dives)]
    flags = {
        name: np.array([getattr(dive, name) for dive in dives], dtype=float)[dive_index]
        for name in ("planes_are_commands", "speed_is_estimated", "over_ground", "mounting_corrected")
    }
    measured, commands, measured_planes = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Windows(step_s, dive_index, start_s, measured, commands, measured_planes, **flags)


def _min_depth_m(vehicle: Vehicle) -> float:
    """Return the shallowest depth at which data are used, to avoid unmodelled surface suction.

    A vehicle whose hull terms vary with depth models that suction, so its data are used right up to the surface.
    """
    return vehicle.surface_depth_m * (1.0 if vehicle.hull.depths_m else SURFACE_EFFECT_DEPTHS)


def _window_starts(dive: Dive, vehicle: Vehicle, step_s: float) -> Array:
    """Return the start times of a dive's usable windows.

    Each is the time of a pitch reading, so that a prediction's initial state is not interpolated from a later one.
    """
    time_s, pitch = dive.measured[PITCH]
    slot = np.floor((time_s - time_s[0]) / (WINDOW_STEPS * step_s / OVERLAP))
    start_s = time_s[np.unique(slot, return_index=True)[1]]
    first_s, last_s = start_s - LEAD_IN_STEPS * step_s, start_s + WINDOW_STEPS * step_s
    slowest_mps = MIN_FROUDE * math.sqrt(9.81 * vehicle.length_m)
    unusable = {
        DEPTH: dive.measured[DEPTH].values < _min_depth_m(vehicle),
        U: dive.measured[U].values < slowest_mps,
        PITCH: np.abs(pitch) > MAX_PITCH_RAD,
    }
    if dive.speed_is_estimated:
        speed = dive.measured[U].values
        median_mps = np.median(speed[speed >= slowest_mps]) if speed.max() >= slowest_mps else math.inf
        unusable[U] = np.abs(speed / median_mps - 1) > ESTIMATED_SPEED_BAND
    usable = np.ones(len(start_s), dtype=bool)
    for channel, bad in unusable.items():
        bad_s = dive.measured[channel].time_s[bad]
        usable &= np.searchsorted(bad_s, first_s) == np.searchsorted(bad_s, last_s, side="right")
    for samples in [*dive.planes, *(dive.measured[channel] for channel in (U, ROLL, PITCH, HEADING, DEPTH))]:
        usable &= _has_no_gap(samples.time_s, first_s, last_s, MAX_GAP_FRACTION * WINDOW_STEPS * step_s)
    return np.asarray(start_s[usable])


def _has_no_gap(time_s: Array, first_s: Array, last_s: Array, gap_s: float) -> NDArray[np.bool_]:
    """Return, for each interval from `first_s` to `last_s`, whether the sample times cover it with no long gap."""
    if len(time_s) < 2:
        return np.zeros(len(first_s), dtype=bool)
    steps = np.diff(time_s)
    gaps = np.cumsum([0, *(steps > max(gap_s, min(GAP_PERIODS * float(np.median(steps)), 2 * gap_s)))])
    before, after = np.searchsorted(time_s, first_s, side="right") - 1, np.searchsorted(time_s, last_s)
    inside = (before >= 0) & (after < len(time_s))
    return np.asarray(inside & (gaps[before] == gaps[np.minimum(after, len(time_s) - 1)]))


def _resample(dive: Dive, start_s: Array, step_s: float) -> tuple[Array, Array, Array]:
    """Return the measurements, commands and measured plane angles of the windows that start at `start_s`."""
    time_s = start_s + step_s * np.arange(-LEAD_IN_STEPS, WINDOW_STEPS + 1)[:, None]
    substeps = np.arange(-(LEAD_IN_STEPS + DELAY_STEPS) * SERVO_SUBSTEPS, WINDOW_STEPS * SERVO_SUBSTEPS + 1)
    edges_s = start_s + step_s / SERVO_SUBSTEPS * substeps[:, None]
    measured_planes = dive.measured_planes or len(dive.planes) * [None]
    return (
        np.stack([_interpolate(dive.measured.get(channel), time_s) for channel in range(CHANNELS)], axis=1),
        np.stack([_interval_means(samples, edges_s) for samples in [*dive.planes, dive.rps]], axis=1),
        np.stack([_interpolate(samples, time_s) for samples in measured_planes], axis=1),
    )


def _interpolate(samples: Samples | None, time_s: Array) -> Array:
    """Return the samples interpolated linearly at `time_s`, or NaN if there are none."""
    return np.full(time_s.shape, math.nan) if samples is None else np.interp(time_s, *samples)


def _interval_means(samples: Samples | None, edges_s: Array) -> Array:
    """Return the mean of the linearly interpolated samples between each edge and the next, or NaN if there are none."""
    if samples is None or not edges_s.size:
        return np.full(edges_s[1:].shape, math.nan)
    knots_s = np.union1d(samples.time_s, edges_s)
    area = integrate.cumulative_trapezoid(np.interp(knots_s, *samples), knots_s, initial=0)
    return np.asarray(np.diff(np.interp(edges_s, knots_s, area), axis=0) / np.diff(edges_s, axis=0))
