"""Compares the results that the paper states with those of the simulated flights."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from hil.paper.flights import (
    ADAPTATION_OFF,
    ADAPTATION_ON,
    CANYON,
    EXTENDED,
    FAST_DEPTH_CHANGE,
    FASTER_FILTER,
    FINE_SAMPLING,
    HEAVE,
    LANE_CHANGE,
    NO_INTEGRAL,
    PUBLISHED_OVERSHOOT_M,
    SAIL_PLANES,
    SLOW_DEPTH_CHANGE,
    Flight,
    Flights,
)

RELATIVE_TOLERANCE = 0.1  # a result reproduces if it is within this fraction of the published one
OVERSHOOT_TOLERANCE_M = 0.03  # or within this distance: the paper gives its smallest overshoots only roughly
REPRODUCTION_RULE = (
    f"A result reproduces if it is within {RELATIVE_TOLERANCE:.0%} of the published one, "
    f"or for an overshoot {OVERSHOOT_TOLERANCE_M} m."
)
COLUMN_HEADERS = ("Result", "Published", "Here", "extended", "Reproduces")
SETTLING_BAND_DEG = 1.0  # the sail planes have settled once they stay this near to their trim angle
SEVERAL_HUNDRED_S = (200.0, 1000.0)  # the range that counts as the paper's "several hundred seconds"
STEADY_AT_DEPTH_S = 400.0  # a time in the lane change after the initial transient, and before the climb
CALIBRATION_NOTE = "The path's spacing was chosen to match this, so it is a calibration and no prediction."


class Result(NamedTuple):
    """One quantity of an experiment, as published and as simulated. The fields are keys of `paper.json`."""

    experiment: str
    name: str
    unit: str
    published: float | None  # None where the paper gives no number
    here: float  # simulated with the paper's law
    extended: float | None  # simulated with the `extended` law
    reproduces: bool | None  # None where the paper gives nothing to compare
    why: str = ""  # an explanation for the reader


def _compare_with_published(
    experiment: str, name: str, unit: str, published: float, here: float, extended: float | None, why: str = ""
) -> Result:
    """Return a result that reproduces if the simulated value, `here`, is within tolerance of the published one."""
    tolerance = max(RELATIVE_TOLERANCE * published, OVERSHOOT_TOLERANCE_M if unit == "m" else 0)
    return Result(experiment, name, unit, published, here, extended, abs(here - published) <= tolerance, why)


def _overshoot_results(
    experiment: str, title: str, flights: Flights, manoeuvre: str, explanations_by_law: dict[str, str]
) -> Iterator[Result]:
    """Yield a manoeuvre's overshoot beside the published one, with adaptation off and on."""
    flights_by_law = flights[manoeuvre]
    for law, published in PUBLISHED_OVERSHOOT_M[manoeuvre].items():
        here, extended = flights_by_law[law].overshoot_m, flights_by_law[EXTENDED].overshoot_m
        yield _compare_with_published(
            experiment, f"{title}, {law}: overshoot", "m", published, here, extended, explanations_by_law.get(law, "")
        )


def _depth_change_results(flights: Flights) -> Iterator[Result]:
    """Yield the overshoots of the depth change at both speeds."""
    yield from _overshoot_results(
        "depth", "Depth change at 2 m/s", flights, SLOW_DEPTH_CHANGE, {ADAPTATION_OFF: CALIBRATION_NOTE}
    )
    yield from _overshoot_results("depth", "Depth change at 5 m/s", flights, FAST_DEPTH_CHANGE, {})


def _rate_error_reduction_percent(before: Flight, after: Flight) -> float:
    """Return by what percentage the peak pitch-rate error is lower in `after` than in `before`."""
    return 100 * float(1 - np.abs(after.pitch_rate_error_radps).max() / np.abs(before.pitch_rate_error_radps).max())


def _sampling_results(flights: Flights) -> Iterator[Result]:
    """Yield how much a shorter sampling period lowers the peak pitch-rate error."""
    slow, fine = flights[SLOW_DEPTH_CHANGE], flights[FINE_SAMPLING]
    why = (
        "The filter's bandwidth sets this error, and the sampling hardly does: at 50 ms, a pitch filter four times as "
        f"fast lowers it by {_rate_error_reduction_percent(slow[ADAPTATION_ON], slow[FASTER_FILTER]):.0f} %."
    )
    here, extended = (_rate_error_reduction_percent(slow[law], fine[law]) for law in (ADAPTATION_ON, EXTENDED))
    name = "Sampling time from 50 to 5 ms: fall in the largest |qm − q|"
    yield _compare_with_published("sampling", name, "%", 19.9, here, extended, why)


def _unpublished_results(
    experiment: str, name: str, unit: str, flights_by_law: dict[str, Flight], measure: Callable[[Flight], float]
) -> Iterator[Result]:
    """Yield a quantity for which the paper gives no number, with adaptation off and on.

    `name` has a `{}` for the name of the law.
    """
    for law in (ADAPTATION_OFF, ADAPTATION_ON):
        yield Result(
            experiment,
            name.format(law),
            unit,
            None,
            measure(flights_by_law[law]),
            measure(flights_by_law[EXTENDED]),
            None,
        )


def _lane_change_results(flights: Flights) -> Iterator[Result]:
    """Yield the overshoots and the largest cross-track errors of the lane change."""
    lane = flights[LANE_CHANGE]
    why = (
        "It depends on the autopilot's integral gain. With none, as in the authors' public controller, it is "
        f"{lane[NO_INTEGRAL].overshoot_m:.2f} m; the published figure lies between the two."
    )
    yield from _overshoot_results(
        "lane", "Lane change", flights, LANE_CHANGE, {ADAPTATION_OFF: CALIBRATION_NOTE, ADAPTATION_ON: why}
    )
    yield from _unpublished_results("lane", "Lane change, {}: largest cross-track error", "m", lane, _max_cross_track_m)


def _max_cross_track_m(flight: Flight) -> float:
    """Return the largest true cross-track error that the flight's summary reports."""
    return flight.summary["tracking"]["max_cross_track_m"]


def _vertical_force_results(flights: Flights) -> Iterator[Result]:
    """Yield the surface suction on the hull before and after the climb of the lane change."""
    lane = flights[LANE_CHANGE]
    deep_kn, shallow_kn = (
        [
            float(np.interp(at_s, lane[law].time_s, lane[law].lift_n(suction_only=True))) / 1e3
            for law in (ADAPTATION_ON, EXTENDED)
        ]
        for at_s in (STEADY_AT_DEPTH_S, math.inf)
    )
    vehicle = lane[ADAPTATION_ON].scenario.config.mission.vehicle
    lift_n_per_rad = hydrodynamics(vehicle).plane_forces[SAIL_PLANES, HEAVE] * lane[ADAPTATION_ON].motion[-1, 0] ** 2
    max_lift_kn = abs(lift_n_per_rad) * math.radians(vehicle.planes[SAIL_PLANES].limit_deg) / 1e3
    why_deep = "The model's force tables end at 35 m, and it keeps their last suction at any greater depth."
    why_shallow = (
        "This model is fitted to the authors' own, and has no such force. Nor could the boat hold "
        f"its depth against it: at this speed the sail planes give {max_lift_kn:.0f} kN at their stops."
    )
    yield _compare_with_published("force", "Vertical force: suction at 50 m", "kN", 0, deep_kn[0], deep_kn[1], why_deep)
    yield _compare_with_published(
        "force", "Vertical force: suction at 15 m", "kN", 1000, shallow_kn[0], shallow_kn[1], why_shallow
    )


def _settling_time_s(flight: Flight, trim_deg: float) -> float:
    """Return the last time at which the sail planes were more than `SETTLING_BAND_DEG` from `trim_deg`."""
    return float(flight.time_s[np.abs(flight.sail_deg - trim_deg) > SETTLING_BAND_DEG][-1])


def _sail_plane_results(flights: Flights) -> Iterator[Result]:
    """Yield how much sooner the sail planes settle with adaptation than without it."""
    lane = flights[LANE_CHANGE]
    # The paper's law has the same trim angle with and without adaptation. Only the adaptive flight reaches it.
    off_s = _settling_time_s(lane[ADAPTATION_OFF], lane[ADAPTATION_ON].sail_deg[-1])
    here, extended = (off_s - _settling_time_s(lane[law], lane[law].sail_deg[-1]) for law in (ADAPTATION_ON, EXTENDED))
    name = f"Sail planes: how much sooner they settle to {SETTLING_BAND_DEG:g}° with adaptation"
    agrees = SEVERAL_HUNDRED_S[0] <= here < SEVERAL_HUNDRED_S[1]
    yield Result("sail", name, "s", None, here, extended, agrees, "The paper says several hundred seconds.")


def _canyon_results(flights: Flights) -> Iterator[Result]:
    """Yield the largest position errors and the largest desired rates of the canyon flight."""
    canyon = flights[CANYON]
    name = "Canyon, {}: largest position error"
    yield from _unpublished_results("canyon", name, "m", canyon, lambda f: float(f.position_error_m.max()))
    name = "Canyon, {}: largest desired rate"
    yield from _unpublished_results(
        "canyon", name, "rad/s", canyon, lambda f: float(np.linalg.norm(f.desired_radps, axis=1).max())
    )


def compare_with_paper(flights: Flights) -> list[Result]:
    """Return the results of all the paper's experiments, each beside its published value."""
    experiments = (
        _depth_change_results,
        _sampling_results,
        _lane_change_results,
        _vertical_force_results,
        _sail_plane_results,
        _canyon_results,
    )
    return [result for experiment in experiments for result in experiment(flights)]


def _format_value(value: float | None, unit: str) -> str:
    """Return a value with its unit, rounded to suit that unit, or a dash for None."""
    if value is None:
        return "–"
    places = {"m": 3, "rad/s": 4, "s": 0}.get(unit, 1)
    return f"{round(value, places) + 0.0:g} {unit}"


def table_row(result: Result) -> list[str]:
    """Return a result as a table row, with a text for each of `COLUMN_HEADERS`."""
    values = (_format_value(value, result.unit) for value in (result.published, result.here, result.extended))
    return [result.name, *values, {True: "yes", False: "no", None: "–"}[result.reproduces]]
