"""What `identify` prints."""

import math
import re
from collections.abc import Iterator

import numpy as np

from ctrl_core.files.schema import FORMAT, Document
from ctrl_core.offline.identification.identify import AXES, SCORED, SCORED_SPAN_S, Identification
from ctrl_core.offline.identification.vehicle_file import is_told, spreads
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.uncertainty import SPREADS

# What the user knows each family of figures as. The first that matches a key has it.
TOPICS = {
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
HELD = {
    "pitch": "Anything of pitch and heave: the planes did not move it enough. Those figures are as they started.",
    "heading": "Anything of yaw and sway: the planes did not move it enough. Those figures are as they started.",
    "surge": "Thrust and drag: they need both a measured speed and the shaft's.",
    "servo": "The servos: they need the commands, and only measured angles are logged.",
}
_SHOWN = re.compile(r"servo\.(delay_s|lag_s|backlash_deg|offset_deg.*)|net_buoyancy_kg|trim_kgm|buoyancy_above_cg_m")
UNTRIED_TRAVEL = 0.75


def could_not_tell(found: Identification) -> list[str]:
    loose = [
        each.key
        for n, each in enumerate(found.figures.figures)
        if each.group not in found.held and not is_told(found, n)
    ]
    topics = [topic for pattern, topic in TOPICS.items() if any(re.fullmatch(pattern, key) for key in loose)]
    sentences = [HELD[group] for group in found.held]
    errors, unchanged = found.score.errors(), found.score.unchanged()
    if poor := [name.split("_")[0] for name in SCORED if errors[name] > unchanged[name]]:
        sentences.append(f"How to predict {' or '.join(poor)} better than by no change. Distrust the figures for that.")
    if topics:
        sentences.append(f"Little of: {'; '.join(topics)}.")
    used_deg = math.degrees(np.abs(found.windows.commands[:, :-1]).max())
    if used_deg < UNTRIED_TRAVEL * min(plane.limit_deg for plane in found.start.planes):
        sentences.append(f"What the planes do beyond {used_deg:.0f}°, or whether their limit_deg is right.")
    return [*sentences, "Mass and inertia: motion shows only forces over them, so they are as they started."]


def fin_moments(found: Identification, vehicle: Vehicle) -> list[Document]:
    """Each plane's angular acceleration, per radian and per (m/s)², which is what the gains depend on most."""
    model, keys, rows = hydrodynamics(vehicle), [each.key for each in found.figures.figures], []
    for number, plane in enumerate(vehicle.planes):
        for axis, (_, moment) in AXES.items():
            letter = "xyzkmn"[moment]
            if (key := f"planes.{number}.{letter}") in keys:
                value = float(model.plane_forces[number, moment] / model.mass_matrix[moment, moment])
                within = abs(value / getattr(plane, letter)) * SPREADS * float(spreads(found)[keys.index(key)])
                rows.append({"plane": plane.name, "axis": axis, "value": value, "within": within})
    return rows


def _lateness(found: Identification, vehicle: Vehicle) -> Document:
    """A dive tells their sum far better than either."""
    both = np.array([each.key in ("servo.delay_s", "servo.lag_s") for each in found.figures.figures], dtype=float)
    return {"value": vehicle.servo.late_s, "within": SPREADS * math.sqrt(both @ found.fit.covariance @ both)}


def document(found: Identification, vehicle: Vehicle) -> Document:
    figures = {
        each.key: {
            "value": found.figures.value(number, found.fit.changes),
            "within": SPREADS * float(spreads(found)[number]),
            "told": is_told(found, number),
        }
        for number, each in enumerate(found.figures.figures)
    }
    sensors = {each.key: figures.pop(each.key) for each in found.figures.figures if each.group == "sensors"}
    score = found.score
    return {
        "format": FORMAT,
        "identified": True,
        "validation": score.errors()
        | {"no_change": score.unchanged(), "windows": len(score.windows.dive), "held_out": found.held_out},
        "fin_moments_over_inertia": fin_moments(found, vehicle),
        "servo_delay_and_lag_s": _lateness(found, vehicle),
        "figures": figures,
        "sensors": sensors,
        "could_not_tell": could_not_tell(found),
        "notes": [f"{dive.source}: {note}" for dive in found.dives for note in dive.notes],
    }


def lines(account: Document, vehicle: Vehicle) -> Iterator[str]:
    check = account["validation"]
    yield f"IDENTIFIED  {vehicle.name}. Each ± holds 19 times in 20."
    for row in account["fin_moments_over_inertia"]:
        name = f"{row['plane']}: {row['axis']} moment over inertia, /m²"
        yield f"  {name:50} {row['value']:z9.3g} ± {row['within']:.2g}"
    shown = {key: each for key, each in account["figures"].items() if _SHOWN.fullmatch(key)}
    for key, each in (shown | {"the servos' delay and lag together, s": account["servo_delay_and_lag_s"]}).items():
        yield f"  {key:50} {each['value']:z9.3g} ± {each['within']:.2g}"
    yield f"  {'propeller.rev_per_m':50} {vehicle.propeller.rev_per_m:9.3g}"
    yield f"  {'limits.min_turn_radius_m':50} {vehicle.limits.min_turn_radius_m:9.3g}"
    where = "the other log" if check["held_out"] else "the log that was fitted (--validate tries another)"
    yield f"Error of a {SCORED_SPAN_S:g} s prediction, RMS over {check['windows']} windows of {where}:"
    for name in SCORED:
        what, unit = name.split("_")[0], "°" if name.endswith("_deg") else " m"
        yield f"  {what:8} {check[name]:.3g}{unit}, against {check['no_change'][name]:.3g}{unit} for no change"
    yield "What the data could not tell:"
    yield from (f"  {sentence}" for sentence in account["could_not_tell"])
    yield from (f"note  {note}" for note in account["notes"])
