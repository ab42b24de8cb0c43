"""Dives cut into short windows, on one grid, so that all of them can be predicted at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import integrate

from ctrl_core.arrays import Array
from ctrl_core.errors import InputError
from ctrl_core.offline.identification.dives import CHANNELS, DEPTH, GAP_PERIODS, HEADING, PITCH, ROLL, Dive, Samples, U
from ctrl_core.vehicles.description import Vehicle

STEPS = 100  # in a window
LEAD_STEPS = 50  # before it, in which the predictor follows the measurements to find what they do not give
SERVO_SUBSTEPS = 2
DELAY_STEPS = 20  # of commands before that: the longest delay that can be fitted
MIN_WINDOWS = 4
OVERLAP = 2  # windows that cover each instant, unless the log is long
SURFACE_DEPTHS = 4.0  # shallower than this many times the depth at which it broaches, the surface pulls on a hull
MIN_FROUDE = 0.02
GUESSED_SPEED_BAND = 0.25  # a speed that is guessed from the motor is trusted only this near its usual setting
MAX_PITCH_RAD = math.radians(60)
GAP_SHARE = 0.3  # of a window: a shorter gap is bridged, and so is twice that in a slow column

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Windows:
    """The last axis of each array runs over the windows. What a dive does not have is NaN."""

    step_s: float
    dive: Indices
    start_s: Array  # of the prediction, after the lead-in
    measured: Array  # steps × channels, from the start of the lead-in
    commands: Array  # substeps × (planes, then the shaft), from DELAY_STEPS earlier; each a mean over its substep
    planes_seen: Array  # steps × planes
    served: Array  # these four are 1 or 0; see Dive
    speed_is_guessed: Array
    over_ground: Array
    sensors_placed: Array

    @property
    def span_s(self) -> float:
        return STEPS * self.step_s

    @property
    def has_shaft(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.commands[0, -1]))

    @property
    def overlap(self) -> float:
        """How many windows cover each instant."""
        return max(self.span_s / float(np.median(np.abs(np.diff(self.start_s)))), 1.0)


def cut(dives: Sequence[Dive], vehicle: Vehicle, span_s: float, most: int) -> Windows:
    """Up to `most` windows, where the vehicle is under water and under way, and the log has no gap."""
    step_s = span_s / STEPS
    starts = [_starts(dive, vehicle, step_s) for dive in dives]
    count = sum(map(len, starts))
    if count < MIN_WINDOWS:
        needed_s = (MIN_WINDOWS / OVERLAP + 1.5) * span_s
        raise InputError(
            f"{', '.join(dive.source for dive in dives)}: there is not {needed_s:.0f} s without a gap in which the "
            f"vehicle is under way below {_least_depth_m(vehicle):.2g} m; give a longer dive, with depth positive down"
        )
    kept = np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.intp))
    which = np.repeat(np.arange(len(dives)), [len(each) for each in starts])[kept]
    start_s = np.concatenate(starts)[kept]
    parts = [_sampled(dive, start_s[which == number], step_s) for number, dive in enumerate(dives)]
    flags = {
        name: np.array([getattr(dive, name) for dive in dives], dtype=float)[which]
        for name in ("served", "speed_is_guessed", "over_ground", "sensors_placed")
    }
    measured, commands, seen = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    return Windows(step_s, which, start_s, measured, commands, seen, **flags)


def _least_depth_m(vehicle: Vehicle) -> float:
    """A large vehicle's file has the surface's pull in its terms."""
    return vehicle.surface_depth_m * (1.0 if vehicle.hull.depths_m else SURFACE_DEPTHS)


def _starts(dive: Dive, vehicle: Vehicle, step_s: float) -> Array:
    """Each is the time of a reading, so that nothing later is drawn on to start a prediction."""
    time_s, pitch = dive.measured[PITCH]
    slot = np.floor((time_s - time_s[0]) / (STEPS * step_s / OVERLAP))
    start_s = time_s[np.unique(slot, return_index=True)[1]]
    first_s, last_s = start_s - LEAD_STEPS * step_s, start_s + STEPS * step_s
    slowest_mps = MIN_FROUDE * math.sqrt(9.81 * vehicle.length_m)
    unfit = {
        DEPTH: dive.measured[DEPTH].values < _least_depth_m(vehicle),
        U: dive.measured[U].values < slowest_mps,
        PITCH: np.abs(pitch) > MAX_PITCH_RAD,
    }
    if dive.speed_is_guessed:
        speed = dive.measured[U].values
        usual = np.median(speed[speed >= slowest_mps]) if speed.max() >= slowest_mps else math.inf
        unfit[U] = np.abs(speed / usual - 1) > GUESSED_SPEED_BAND
    usable = np.ones(len(start_s), dtype=bool)
    for channel, bad in unfit.items():
        bad_s = dive.measured[channel].time_s[bad]
        usable &= np.searchsorted(bad_s, first_s) == np.searchsorted(bad_s, last_s, side="right")
    for samples in [*dive.planes, *(dive.measured[channel] for channel in (U, ROLL, PITCH, HEADING, DEPTH))]:
        usable &= _unbroken(samples.time_s, first_s, last_s, GAP_SHARE * STEPS * step_s)
    return np.asarray(start_s[usable])


def _unbroken(time_s: Array, first_s: Array, last_s: Array, gap_s: float) -> NDArray[np.bool_]:
    if len(time_s) < 2:
        return np.zeros(len(first_s), dtype=bool)
    steps = np.diff(time_s)
    gaps = np.cumsum([0, *(steps > max(gap_s, min(GAP_PERIODS * float(np.median(steps)), 2 * gap_s)))])
    before, after = np.searchsorted(time_s, first_s, side="right") - 1, np.searchsorted(time_s, last_s)
    inside = (before >= 0) & (after < len(time_s))
    return np.asarray(inside & (gaps[before] == gaps[np.minimum(after, len(time_s) - 1)]))


def _sampled(dive: Dive, start_s: Array, step_s: float) -> tuple[Array, Array, Array]:
    time_s = start_s + step_s * np.arange(-LEAD_STEPS, STEPS + 1)[:, None]
    substeps = np.arange(-(LEAD_STEPS + DELAY_STEPS) * SERVO_SUBSTEPS, STEPS * SERVO_SUBSTEPS + 1)
    edges_s = start_s + step_s / SERVO_SUBSTEPS * substeps[:, None]
    seen = dive.planes_seen or len(dive.planes) * [None]
    return (
        np.stack([_at(dive.measured.get(channel), time_s) for channel in range(CHANNELS)], axis=1),
        np.stack([_means(samples, edges_s) for samples in [*dive.planes, dive.rps]], axis=1),
        np.stack([_at(samples, time_s) for samples in seen], axis=1),
    )


def _at(samples: Samples | None, time_s: Array) -> Array:
    return np.full(time_s.shape, math.nan) if samples is None else np.interp(time_s, *samples)


def _means(samples: Samples | None, edges_s: Array) -> Array:
    """Between each edge and the next, with the samples joined by straight lines."""
    if samples is None or not edges_s.size:
        return np.full(edges_s[1:].shape, math.nan)
    knots_s = np.union1d(samples.time_s, edges_s)
    area = integrate.cumulative_trapezoid(np.interp(knots_s, *samples), knots_s, initial=0)
    return np.asarray(np.diff(np.interp(edges_s, knots_s, area), axis=0) / np.diff(edges_s, axis=0))
