"""`identify`: from dives and a starting vehicle to a fitted one, and what can be said of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ctrl_core.arrays import Array
from ctrl_core.offline.identification.dives import DEPTH, HEADING, PITCH, Dive, U
from ctrl_core.offline.identification.figures import Candidate, Figures, Group, current_figures, figures_of
from ctrl_core.offline.identification.fitting import Fit, fit
from ctrl_core.offline.identification.prediction import misses
from ctrl_core.offline.identification.windows import LEAD_STEPS, STEPS, Windows, cut
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics

SCORED_SPAN_S = 5.0
SCORED = {"pitch_deg": PITCH, "depth_m": DEPTH, "heading_deg": HEADING}
MAX_WINDOWS, MAX_SCORED_WINDOWS = 220, 4000
SPAN_LENGTHS = (2.0, 6.5)  # a window that is fitted is SCORED_SPAN_S long, unless that is outside these runs
# An axis is excited if its angle, and the planes that turn it, swing by this much in the livelier windows.
MIN_SWING_RAD, MIN_PLANE_SWING_RAD, LIVELIER_PERCENT = math.radians(2.0), math.radians(0.6), 85
MAX_UNEXPLAINED = 0.85  # of the miss of a prediction that ignores the planes
AXES: dict[Group, tuple[int, int]] = {"pitch": (PITCH, 4), "heading": (HEADING, 5)}  # the angle, and its moment


class NoExcitation(Exception):
    """The dives cannot tell how the vehicle steers. The message says why."""


@dataclass(frozen=True)
class Score:
    """Predictions from each window's start, given only the commands and the speed."""

    windows: Windows
    misses: Array  # steps × channels × windows

    def errors(self) -> dict[str, float]:
        """RMS, at the windows' ends."""
        return _scored(self.misses[-1])

    def unchanged(self) -> dict[str, float]:
        """The same, for the prediction that nothing changes."""
        return _scored(self.windows.measured[-1] - self.windows.measured[LEAD_STEPS])


@dataclass(frozen=True)
class Identification:
    start: Vehicle
    dives: Sequence[Dive]
    windows: Windows
    figures: Figures
    fit: Fit
    held: list[Group]  # those that the dives could not tell, and so are as they started
    score: Score
    held_out: bool  # the score is of other dives than those fitted


def identify(
    start: Vehicle, dives: Sequence[Dive], others: Sequence[Dive] = (), progress: Callable[[], None] = lambda: None
) -> Identification:
    """`others` are only predicted. `progress` hears of each round of the fit."""
    scored = cut(others or dives, start, SCORED_SPAN_S, MAX_SCORED_WINDOWS)
    windows = cut(dives, start, _span_s(start, dives), MAX_WINDOWS)
    figures = figures_of(start, windows)
    held = [axis for axis in AXES if not _excited(start, windows, axis)]
    if len(held) == len(AXES):
        raise NoExcitation("its pitch and its heading, or the planes, hardly move")
    if not (windows.has_shaft & (windows.speed_is_guessed == 0)).any():
        held.append("surge")
    if not windows.served.any():
        held.append("servo")

    found = fit(figures, windows, _free(figures, held), progress=progress)
    stray = _unexplained(figures.candidate(found.changes), windows)
    if set(AXES) <= {*held, *stray}:
        raise NoExcitation("the planes do not account for how it moves, which may be the sea's doing")
    if set(stray) - set(held):
        held += sorted(set(stray) - set(held))
        free = _free(figures, held)
        found = fit(figures, windows, free, found.changes * free, progress)
    best = figures.candidate(found.changes)
    score = _score(_with_own_currents(best, scored) if others else best, scored)
    return Identification(start, [*dives, *others], windows, figures, found, held, score, bool(others))


def _span_s(vehicle: Vehicle, dives: Sequence[Dive]) -> float:
    speeds = np.concatenate([dive.measured[U].values for dive in dives])
    length_s = vehicle.length_m / max(float(np.median(speeds[speeds >= speeds.mean() / 2])), 0.1)
    return min(max(SCORED_SPAN_S, SPAN_LENGTHS[0] * length_s), SPAN_LENGTHS[1] * length_s)


def _excited(vehicle: Vehicle, windows: Windows, axis: Group) -> bool:
    angle, moment = AXES[axis]
    moments = hydrodynamics(vehicle).plane_forces[:, moment]
    effort = np.einsum("ijk,j->ik", windows.commands[:, :-1], moments) / np.abs(moments).sum()
    swing, plane_swing = np.ptp(windows.measured[:, angle], axis=0), np.ptp(effort, axis=0)
    return bool(
        np.percentile(np.minimum(swing / MIN_SWING_RAD, plane_swing / MIN_PLANE_SWING_RAD), LIVELIER_PERCENT) > 1
    )


def _unexplained(candidate: Candidate, windows: Windows) -> list[Group]:
    """The axes that are predicted about as well by saying that nothing changes, or with the planes held still."""
    commands = windows.commands.copy()
    commands[:, :-1] = commands[:, :-1].mean(axis=(0, 2), keepdims=True)
    own, still = (_score(candidate, each) for each in (windows, replace(windows, commands=commands)))
    rivals = {axis: min(own.unchanged()[f"{axis}_deg"], still.errors()[f"{axis}_deg"]) for axis in AXES}
    return [axis for axis in AXES if own.errors()[f"{axis}_deg"] > MAX_UNEXPLAINED * rivals[axis]]


def _free(figures: Figures, held: list[Group]) -> NDArray[np.bool_]:
    return np.array([each.group not in held for each in figures.figures])


def _with_own_currents(candidate: Candidate, windows: Windows) -> Candidate:
    """Another dive was in other water, so its current is the one thing that is fitted to it."""
    kept = {name: value for name, value in candidate.sensors.items() if not name.startswith("current")}
    currents = Figures(candidate.vehicle.document(), current_figures(windows), kept)
    if not currents.figures:
        return candidate._replace(sensors=kept)
    count = len(currents.figures)
    return currents.candidate(fit(currents, windows, np.ones(count, dtype=bool), np.zeros(count)).changes)


def _score(candidate: Candidate, windows: Windows) -> Score:
    return Score(windows, misses([candidate], windows, range(1, STEPS + 1))[0])


def _scored(miss: Array) -> dict[str, float]:
    sizes = {name: float(np.sqrt(np.mean(miss[channel] ** 2))) for name, channel in SCORED.items()}
    return {name: math.degrees(size) if name.endswith("_deg") else size for name, size in sizes.items()}
