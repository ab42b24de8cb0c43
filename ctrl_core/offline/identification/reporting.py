"""The text and JSON output of `identify`."""

import math
import re
from collections.abc import Iterator

import numpy as np

from ctrl_core.files.schema import FORMAT, Document
from ctrl_core.offline.identification.identify import SCORED_CHANNELS, SCORED_SPAN_S, STEERING_AXES, Identification
from ctrl_core.offline.identification.vehicle_file import is_identifiable, standard_errors
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.uncertainty import Z_SCORE_95

# The name shown to the user for each family of parameters, by a pattern of their keys.
PARAMETER_FAMILIES = {
    r"planes\.\d+\.m": "the planes' pitching moment",
    r"planes\.\d+\.n": "the planes' turning moment",
    r"planes\.\d+\.[yz]": "the planes' direct force",
    r"planes\.\d+\.rate_degps": "the servos' rate limit",
    r"servo\.(delay|lag)_s": "the servos' delay apart from their lag",
    r"servo\.backlash_deg": "the backlash",
    r"servo\.offset_deg.*|trim_kgm": "the planes' offsets apart from the trim",
    r"net_buoyancy_kg": "the buoyancy",
    r"buoyancy_above_cg_m": "the righting arm",
    r"hull\.(z\.u?w|y\.u?v)": "the hull's lift",
    r"hull\.(m\.u?w|n\.u?v)": "the hull's moment in a slip",
    r"hull\.(m\.u?q|n\.u?r)": "how the damping of pitch and yaw grows with speed",
    r"propeller\.thrust.*|hull\.x\.u\|u\|": "thrust apart from drag",
    r"propeller\.lag_s": "the shaft's lag",
    r"propeller\.torque.*": "the propeller's torque",
}
# Why each group of parameters may have been left out of the fit.
FIXED_GROUP_MESSAGES = {
    "pitch": "Anything of pitch and heave: the planes did not move it enough. Those figures are as they started.",
    "heading": "Anything of yaw and sway: the planes did not move it enough. Those figures are as they started.",
    "surge": "Thrust and drag: they need both a measured speed and the shaft's.",
    "servo": "The servos: they need the commands, and only measured angles are logged.",
}
# The parameters that the text output lists. The JSON has them all.
_PRINTED_KEYS = re.compile(
    r"servo\.(delay_s|lag_s|backlash_deg|offset_deg.*)|net_buoyancy_kg|trim_kgm|buoyancy_above_cg_m"
)
MIN_TESTED_TRAVEL = 0.75  # if the dives used less of the planes' travel than this, the output says so


def describe_unidentified(result: Identification) -> list[str]:
    """Return sentences that say what the dives could not identify, and why."""
    unidentified_keys = [
        each.key
        for n, each in enumerate(result.parameter_set.parameters)
        if each.group not in result.fixed_groups and not is_identifiable(result, n)
    ]
    families = [
        family
        for pattern, family in PARAMETER_FAMILIES.items()
        if any(re.fullmatch(pattern, key) for key in unidentified_keys)
    ]
    sentences = [FIXED_GROUP_MESSAGES[group] for group in result.fixed_groups]
    errors, baseline = result.score.errors(), result.score.no_change_errors()
    if poorly_predicted := [name.split("_")[0] for name in SCORED_CHANNELS if errors[name] > baseline[name]]:
        sentences.append(
            f"How to predict {' or '.join(poorly_predicted)} better than by no change. Distrust the figures for that."
        )
    if families:
        sentences.append(f"Little of: {'; '.join(families)}.")
    used_deg = math.degrees(np.abs(result.windows.commands[:, :-1]).max())
    if used_deg < MIN_TESTED_TRAVEL * min(plane.limit_deg for plane in result.start.planes):
        sentences.append(f"What the planes do beyond {used_deg:.0f}°, or whether their limit_deg is right.")
    return [*sentences, "Mass and inertia: motion shows only forces over them, so they are as they started."]


def fin_moments_over_inertia(result: Identification, vehicle: Vehicle) -> list[Document]:
    """Return each plane's pitch and yaw acceleration per radian and per (m/s)², with its 95 % confidence interval.

    The controller's gains depend on these more than on any other parameter.
    """
    model, keys, rows = hydrodynamics(vehicle), [each.key for each in result.parameter_set.parameters], []
    for number, plane in enumerate(vehicle.planes):
        for axis, (_, moment) in STEERING_AXES.items():
            letter = "xyzkmn"[moment]
            if (key := f"planes.{number}.{letter}") in keys:
                value = float(model.plane_forces[number, moment] / model.mass_matrix[moment, moment])
                within = (
                    abs(value / getattr(plane, letter)) * Z_SCORE_95 * float(standard_errors(result)[keys.index(key)])
                )
                rows.append({"plane": plane.name, "axis": axis, "value": value, "within": within})
    return rows


def _servo_latency(result: Identification, vehicle: Vehicle) -> Document:
    """Return the servo delay plus lag, with its 95 % confidence interval.

    A dive identifies the sum far better than either term.
    """
    selector = np.array(
        [each.key in ("servo.delay_s", "servo.lag_s") for each in result.parameter_set.parameters], dtype=float
    )
    return {
        "value": vehicle.servo.latency_s,
        "within": Z_SCORE_95 * math.sqrt(selector @ result.fit.covariance @ selector),
    }


def summary_document(result: Identification, vehicle: Vehicle) -> Document:
    """Return the JSON output of `identify`: validation errors, estimates with confidence intervals, and notes."""
    estimates = {
        each.key: {
            "value": result.parameter_set.value(number, result.fit.changes),
            "within": Z_SCORE_95 * float(standard_errors(result)[number]),
            "told": is_identifiable(result, number),
        }
        for number, each in enumerate(result.parameter_set.parameters)
    }
    sensors = {each.key: estimates.pop(each.key) for each in result.parameter_set.parameters if each.group == "sensors"}
    score = result.score
    return {
        "format": FORMAT,
        "identified": True,
        "validation": score.errors()
        | {"no_change": score.no_change_errors(), "windows": len(score.windows.dive), "held_out": result.held_out},
        "fin_moments_over_inertia": fin_moments_over_inertia(result, vehicle),
        "servo_delay_and_lag_s": _servo_latency(result, vehicle),
        "figures": estimates,
        "sensors": sensors,
        "could_not_tell": describe_unidentified(result),
        "notes": [f"{dive.source}: {note}" for dive in result.dives for note in dive.notes],
    }


def summary_lines(summary: Document, vehicle: Vehicle) -> Iterator[str]:
    """Yield the lines that `identify` prints, from the result of `summary_document`."""
    scores = summary["validation"]
    yield f"IDENTIFIED  {vehicle.name}. Each ± holds 19 times in 20."
    for row in summary["fin_moments_over_inertia"]:
        name = f"{row['plane']}: {row['axis']} moment over inertia, /m²"
        yield f"  {name:50} {row['value']:z9.3g} ± {row['within']:.2g}"
    shown = {key: each for key, each in summary["figures"].items() if _PRINTED_KEYS.fullmatch(key)}
    for key, each in (shown | {"the servos' delay and lag together, s": summary["servo_delay_and_lag_s"]}).items():
        yield f"  {key:50} {each['value']:z9.3g} ± {each['within']:.2g}"
    yield f"  {'propeller.rev_per_m':50} {vehicle.propeller.rev_per_m:9.3g}"
    yield f"  {'limits.min_turn_radius_m':50} {vehicle.limits.min_turn_radius_m:9.3g}"
    where = "the other log" if scores["held_out"] else "the log that was fitted (--validate tries another)"
    yield f"Error of a {SCORED_SPAN_S:g} s prediction, RMS over {scores['windows']} windows of {where}:"
    for name in SCORED_CHANNELS:
        quantity, unit = name.split("_")[0], "°" if name.endswith("_deg") else " m"
        yield f"  {quantity:8} {scores[name]:.3g}{unit}, against {scores['no_change'][name]:.3g}{unit} for no change"
    yield "What the data could not tell:"
    yield from (f"  {sentence}" for sentence in summary["could_not_tell"])
    yield from (f"note  {note}" for note in summary["notes"])
