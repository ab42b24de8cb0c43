"""The `identify` command: fit a starting vehicle to dives, and validate the result by prediction."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ctrl_core.arrays import Array
from ctrl_core.offline.identification.dive_data import DEPTH, HEADING, PITCH, Dive, U
from ctrl_core.offline.identification.fitting import Fit, fit
from ctrl_core.offline.identification.parameters import (
    Candidate,
    Group,
    ParameterSet,
    build_parameter_set,
    current_parameters,
)
from ctrl_core.offline.identification.prediction import prediction_residuals
from ctrl_core.offline.identification.windows import LEAD_IN_STEPS, WINDOW_STEPS, Windows, cut_windows
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics

SCORED_SPAN_S = 5.0  # the duration of the predictions by which a fit is validated
SCORED_CHANNELS = {"pitch_deg": PITCH, "depth_m": DEPTH, "heading_deg": HEADING}
MAX_FITTED_WINDOWS = 220
MAX_SCORED_WINDOWS = 4000
SPAN_RANGE_LENGTHS = (2.0, 6.5)  # a fitted window lasts SCORED_SPAN_S, clipped so that its run is in this range
# An axis is excited if both its angle and the planes that turn it vary by this much, peak to peak, in the windows
# above this percentile of activity.
MIN_ANGLE_RANGE_RAD = math.radians(2.0)
MIN_PLANE_RANGE_RAD = math.radians(0.6)
EXCITATION_PERCENTILE = 85
MAX_ERROR_RATIO = 0.85  # the fit's error, over that of a prediction that ignores the planes
# For each steering axis, the channel of its angle and the index of its moment.
STEERING_AXES: dict[Group, tuple[int, int]] = {"pitch": (PITCH, 4), "heading": (HEADING, 5)}


class NoExcitation(Exception):
    """The error raised when the dives do not show how the vehicle responds to its planes. The message says why."""


@dataclass(frozen=True)
class Score:
    """The residuals of predictions from each window's start, given only the commands and the speed."""

    windows: Windows
    residuals: Array  # steps × channels × windows

    def errors(self) -> dict[str, float]:
        """Return the RMS prediction error in pitch, depth and heading at the ends of the windows."""
        return _rms_by_channel(self.residuals[-1])

    def no_change_errors(self) -> dict[str, float]:
        """Return the same RMS errors for the baseline prediction that nothing changes during a window."""
        return _rms_by_channel(self.windows.measured[-1] - self.windows.measured[LEAD_IN_STEPS])


@dataclass(frozen=True)
class Identification:
    """The result of `identify`: its inputs, the fit, and the validation score."""

    start: Vehicle
    dives: Sequence[Dive]
    windows: Windows
    parameter_set: ParameterSet
    fit: Fit
    fixed_groups: list[Group]  # not identifiable from the dives, and so left at their starting values
    score: Score
    held_out: bool  # the score is of other dives than those fitted


def identify(
    start: Vehicle,
    dives: Sequence[Dive],
    validation_dives: Sequence[Dive] = (),
    progress: Callable[[], None] = lambda: None,
) -> Identification:
    """Fit the vehicle's parameters to `dives`, from the values in `start`, and score the fit's predictions.

    The score is on `validation_dives` if any are given; they are not fitted. Groups of parameters that the dives cannot
    identify are left unchanged. `progress` is called after each iteration.

    Raises:
        NoExcitation: If neither pitch nor heading can be identified.
    """
    scored_windows = cut_windows(validation_dives or dives, start, SCORED_SPAN_S, MAX_SCORED_WINDOWS)
    windows = cut_windows(dives, start, _window_span_s(start, dives), MAX_FITTED_WINDOWS)
    parameter_set = build_parameter_set(start, windows)
    fixed_groups = [axis for axis in STEERING_AXES if not _is_excited(start, windows, axis)]
    if len(fixed_groups) == len(STEERING_AXES):
        raise NoExcitation("its pitch and its heading, or the planes, hardly move")
    if not (windows.has_shaft & (windows.speed_is_estimated == 0)).any():
        fixed_groups.append("surge")
    if not windows.planes_are_commands.any():
        fixed_groups.append("servo")

    estimate = fit(parameter_set, windows, _free_mask(parameter_set, fixed_groups), progress=progress)
    unexplained = _unexplained_axes(parameter_set.candidate(estimate.changes), windows)
    if set(STEERING_AXES) <= {*fixed_groups, *unexplained}:
        raise NoExcitation("the planes do not account for how it moves, which may be the sea's doing")
    if set(unexplained) - set(fixed_groups):
        fixed_groups += sorted(set(unexplained) - set(fixed_groups))
        free = _free_mask(parameter_set, fixed_groups)
        estimate = fit(parameter_set, windows, free, estimate.changes * free, progress)
    best = parameter_set.candidate(estimate.changes)
    score = _score_candidate(_refit_currents(best, scored_windows) if validation_dives else best, scored_windows)
    return Identification(
        start,
        [*dives, *validation_dives],
        windows,
        parameter_set,
        estimate,
        fixed_groups,
        score,
        bool(validation_dives),
    )


def _window_span_s(vehicle: Vehicle, dives: Sequence[Dive]) -> float:
    """Return the duration of the windows to fit, from the vehicle's length and its typical speed in the dives."""
    speeds = np.concatenate([dive.measured[U].values for dive in dives])
    length_s = vehicle.length_m / max(float(np.median(speeds[speeds >= speeds.mean() / 2])), 0.1)
    return min(max(SCORED_SPAN_S, SPAN_RANGE_LENGTHS[0] * length_s), SPAN_RANGE_LENGTHS[1] * length_s)


def _is_excited(vehicle: Vehicle, windows: Windows, axis: Group) -> bool:
    """Return whether the axis's angle, and the planes that turn it, move enough for it to be identified."""
    angle, moment = STEERING_AXES[axis]
    moments = hydrodynamics(vehicle).plane_forces[:, moment]
    effort = np.einsum("ijk,j->ik", windows.commands[:, :-1], moments) / np.abs(moments).sum()
    angle_range, plane_range = np.ptp(windows.measured[:, angle], axis=0), np.ptp(effort, axis=0)
    excitation = np.minimum(angle_range / MIN_ANGLE_RANGE_RAD, plane_range / MIN_PLANE_RANGE_RAD)
    return bool(np.percentile(excitation, EXCITATION_PERCENTILE) > 1)


def _unexplained_axes(candidate: Candidate, windows: Windows) -> list[Group]:
    """Return the axes that the fit predicts little better than a baseline does.

    The baselines are the prediction that nothing changes, and the prediction with the planes held still.
    """
    commands = windows.commands.copy()
    commands[:, :-1] = commands[:, :-1].mean(axis=(0, 2), keepdims=True)
    fitted, planes_fixed = (
        _score_candidate(candidate, each) for each in (windows, replace(windows, commands=commands))
    )
    baselines = {
        axis: min(fitted.no_change_errors()[f"{axis}_deg"], planes_fixed.errors()[f"{axis}_deg"])
        for axis in STEERING_AXES
    }
    return [axis for axis in STEERING_AXES if fitted.errors()[f"{axis}_deg"] > MAX_ERROR_RATIO * baselines[axis]]


def _free_mask(parameter_set: ParameterSet, fixed_groups: list[Group]) -> NDArray[np.bool_]:
    """Return a mask of the parameters to fit: those that are not in a fixed group."""
    return np.array([each.group not in fixed_groups for each in parameter_set.parameters])


def _refit_currents(candidate: Candidate, windows: Windows) -> Candidate:
    """Return the candidate with its currents, and nothing else, fitted again to these windows.

    A validation dive was flown in different water, so the fitted dives' currents do not apply to it.
    """
    kept = {name: value for name, value in candidate.sensors.items() if not name.startswith("current")}
    currents = ParameterSet(candidate.vehicle.document(), current_parameters(windows), kept)
    if not currents.parameters:
        return candidate._replace(sensors=kept)
    count = len(currents.parameters)
    return currents.candidate(fit(currents, windows, np.ones(count, dtype=bool), np.zeros(count)).changes)


def _score_candidate(candidate: Candidate, windows: Windows) -> Score:
    """Predict every step of every window with the candidate, and return the residuals as a Score."""
    return Score(windows, prediction_residuals([candidate], windows, range(1, WINDOW_STEPS + 1))[0])


def _rms_by_channel(residuals: Array) -> dict[str, float]:
    """Return the RMS over the windows of each scored channel, in degrees or metres."""
    rms = {name: float(np.sqrt(np.mean(residuals[channel] ** 2))) for name, channel in SCORED_CHANNELS.items()}
    return {name: math.degrees(value) if name.endswith("_deg") else value for name, value in rms.items()}
