"""What the paper states, beside what the flights give."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from hil.paper import flights as flown
from hil.paper.flights import EXTENDED, OFF, ON, Flight, Flights

# A result reproduces if it is within this share of the published one. The paper gives its smallest overshoots only
# roughly, so those get this much room instead.
AGREEMENT, AGREEMENT_M = 0.1, 0.03
RULE = f"A result reproduces if it is within {AGREEMENT:.0%} of the published one, or for an overshoot {AGREEMENT_M} m."
HEADINGS = ("Result", "Published", "Here", "extended", "Reproduces")
SETTLED_DEG = 1.0
SEVERAL_HUNDRED_S = (200.0, 1000.0)
STEADY_AT_DEPTH_S = 400.0  # the start has died away, and the climb has not begun
CALIBRATED = "The path's spacing was chosen to match this, so it is a calibration and no prediction."


class Result(NamedTuple):
    """`published` is None where the paper gives no number, and `reproduces` where it gives nothing to compare."""

    experiment: str
    name: str
    unit: str
    published: float | None
    here: float
    extended: float | None
    reproduces: bool | None
    why: str = ""


def _compared(
    experiment: str, name: str, unit: str, published: float, here: float, extended: float | None, why: str = ""
) -> Result:
    room = max(AGREEMENT * published, AGREEMENT_M if unit == "m" else 0)
    return Result(experiment, name, unit, published, here, extended, abs(here - published) <= room, why)


def _overshoots(
    experiment: str, title: str, flights: Flights, manoeuvre: str, whys: dict[str, str]
) -> Iterator[Result]:
    laws = flights[manoeuvre]
    for law, published in flown.PUBLISHED_OVERSHOOT_M[manoeuvre].items():
        here, extended = laws[law].overshoot_m, laws[EXTENDED].overshoot_m
        yield _compared(experiment, f"{title}, {law}: overshoot", "m", published, here, extended, whys.get(law, ""))


def _depth_change(flights: Flights) -> Iterator[Result]:
    yield from _overshoots("depth", "Depth change at 2 m/s", flights, flown.SLOW, {OFF: CALIBRATED})
    yield from _overshoots("depth", "Depth change at 5 m/s", flights, flown.FAST, {})


def _fall_percent(before: Flight, after: Flight) -> float:
    return 100 * float(1 - np.abs(after.pitch_rate_error_radps).max() / np.abs(before.pitch_rate_error_radps).max())


def _sampling(flights: Flights) -> Iterator[Result]:
    slow, fine = flights[flown.SLOW], flights[flown.FINE]
    why = (
        "The filter's bandwidth sets this error, and the sampling hardly does: at 50 ms, a pitch filter four times as "
        f"fast lowers it by {_fall_percent(slow[ON], slow[flown.FASTER_FILTER]):.0f} %."
    )
    here, extended = (_fall_percent(slow[law], fine[law]) for law in (ON, EXTENDED))
    name = "Sampling time from 50 to 5 ms: fall in the largest |qm − q|"
    yield _compared("sampling", name, "%", 19.9, here, extended, why)


def _unpublished(
    experiment: str, name: str, unit: str, laws: dict[str, Flight], measure: Callable[[Flight], float]
) -> Iterator[Result]:
    for law in (OFF, ON):
        yield Result(experiment, name.format(law), unit, None, measure(laws[law]), measure(laws[EXTENDED]), None)


def _lane_change(flights: Flights) -> Iterator[Result]:
    lane = flights[flown.LANE]
    why = (
        "It depends on the autopilot's integral gain. With none, as in the authors' public controller, it is "
        f"{lane[flown.NO_INTEGRAL].overshoot_m:.2f} m; the published figure lies between the two."
    )
    yield from _overshoots("lane", "Lane change", flights, flown.LANE, {OFF: CALIBRATED, ON: why})
    yield from _unpublished("lane", "Lane change, {}: largest cross-track error", "m", lane, _cross_track_m)


def _cross_track_m(flight: Flight) -> float:
    return flight.summary["tracking"]["max_cross_track_m"]


def _force(flights: Flights) -> Iterator[Result]:
    lane = flights[flown.LANE]
    deep, shallow = (
        [float(np.interp(at_s, lane[law].time_s, lane[law].lift_n(suction_only=True))) / 1e3 for law in (ON, EXTENDED)]
        for at_s in (STEADY_AT_DEPTH_S, math.inf)
    )
    vehicle = lane[ON].scenario.config.mission.vehicle
    lift = hydrodynamics(vehicle).plane_forces[flown.SAIL, flown.HEAVE] * lane[ON].motion[-1, 0] ** 2
    most_kn = abs(lift) * math.radians(vehicle.planes[flown.SAIL].limit_deg) / 1e3
    why_deep = "The model's force tables end at 35 m, and it keeps their last suction at any greater depth."
    why_shallow = (
        "This model is fitted to the authors' own, and has no such force. Nor could the boat hold "
        f"its depth against it: at this speed the sail planes give {most_kn:.0f} kN at their stops."
    )
    yield _compared("force", "Vertical force: suction at 50 m", "kN", 0, deep[0], deep[1], why_deep)
    yield _compared("force", "Vertical force: suction at 15 m", "kN", 1000, shallow[0], shallow[1], why_shallow)


def settling_s(flight: Flight, trim_deg: float) -> float:
    """When the sail planes were last away from `trim_deg`."""
    return float(flight.time_s[np.abs(flight.sail_deg - trim_deg) > SETTLED_DEG][-1])


def _sail_planes(flights: Flights) -> Iterator[Result]:
    lane = flights[flown.LANE]
    # The paper's law has one trim, with adaptation or without, and only with it is that reached by the end.
    off_s = settling_s(lane[OFF], lane[ON].sail_deg[-1])
    here, extended = (off_s - settling_s(lane[law], lane[law].sail_deg[-1]) for law in (ON, EXTENDED))
    name = f"Sail planes: how much sooner they settle to {SETTLED_DEG:g}° with adaptation"
    agrees = SEVERAL_HUNDRED_S[0] <= here < SEVERAL_HUNDRED_S[1]
    yield Result("sail", name, "s", None, here, extended, agrees, "The paper says several hundred seconds.")


def _canyon(flights: Flights) -> Iterator[Result]:
    canyon = flights[flown.CANYON]
    name = "Canyon, {}: largest position error"
    yield from _unpublished("canyon", name, "m", canyon, lambda f: float(f.position_error_m.max()))
    name = "Canyon, {}: largest desired rate"
    yield from _unpublished(
        "canyon", name, "rad/s", canyon, lambda f: float(np.linalg.norm(f.desired_radps, axis=1).max())
    )


def results_of(flights: Flights) -> list[Result]:
    experiments = (_depth_change, _sampling, _lane_change, _force, _sail_planes, _canyon)
    return [result for experiment in experiments for result in experiment(flights)]


def figure_of(value: float | None, unit: str) -> str:
    if value is None:
        return "–"
    places = {"m": 3, "rad/s": 4, "s": 0}.get(unit, 1)
    return f"{round(value, places) + 0.0:g} {unit}"


def cells_of(result: Result) -> list[str]:
    """A row under `HEADINGS`."""
    figures = (figure_of(value, result.unit) for value in (result.published, result.here, result.extended))
    return [result.name, *figures, {True: "yes", False: "no", None: "–"}[result.reproduces]]
