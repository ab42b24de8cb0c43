"""The fitted vehicle as a file: its figures, the limits that follow from them, and their uncertainty."""

import math
from typing import Any

import numpy as np
from scipy import linalg, optimize

from ctrl_core.arrays import Array
from ctrl_core.files.schema import Document, validate
from ctrl_core.offline.identification.dives import U
from ctrl_core.offline.identification.identify import Identification
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics, loads
from ctrl_core.vehicles.linear import plane_mix
from ctrl_core.vehicles.uncertainty import DRAWS, SPREADS

# A figure has been told if its spread is below this share of the prior's, or this share of the figure.
TOLD_SHARE, CLOSE_SHARE = 0.6, 0.15
DIGITS = 5
TURN_TRAVEL = 0.8  # the least turning radius leaves the rest of the planes' travel to steer with
TURN_LENGTHS, TURN_STEPS = 20.0, 1000  # the run in which a turn settles


def spreads(found: Identification) -> Array:
    return np.sqrt(np.diag(found.fit.covariance))


def is_told(found: Identification, number: int) -> bool:
    size = abs(found.figures.value(number, found.fit.changes))
    return bool(spreads(found)[number] < max(TOLD_SHARE * found.figures.figures[number].spread, CLOSE_SHARE * size))


def fitted_vehicle(found: Identification) -> Vehicle:
    document = found.figures.document(found.fit.changes)
    sensors = found.figures.candidate(found.fit.changes).sensors
    speed_mps = float(np.median(found.windows.measured[:, U])) * (1 + sensors.get("speed_error", 0.0))
    if found.windows.has_shaft.any():
        document["propeller"] |= _shaft(found, validate(Vehicle, document, "the fitted vehicle"), speed_mps)
    if "heading" not in found.held:
        radius_m = _turn_radius_m(validate(Vehicle, document, "the fitted vehicle"), speed_mps)
        document["limits"]["min_turn_radius_m"] = max(radius_m, found.start.limits.min_turn_radius_m)
    document["source"] = f"Fitted to logged dives by planesman identify, starting from {found.start.name}."
    document["uncertainty"] = _uncertainty(found)
    return validate(Vehicle, _rounded(document), "the fitted vehicle")


def _shaft(found: Identification, vehicle: Vehicle, speed_mps: float) -> Document:
    """The shaft speed at which the fitted thrust meets the fitted drag, in straight flight."""
    propeller = vehicle.propeller
    if "surge" in found.held:  # there is only the speed at each shaft speed to go by
        ratio = 1 + found.figures.candidate(found.fit.changes).sensors.get("speed_error", 0.0)
        thrust = np.array(propeller.thrust) * [ratio**2, ratio, 1]
        return {"rev_per_m": propeller.rev_per_m / ratio, "thrust": thrust.tolist()}
    model, straight = hydrodynamics(vehicle), np.zeros(len(vehicle.planes))

    def surplus_n(rps: float) -> float:
        return float(loads(model, speed_mps * np.eye(6)[0], np.zeros(2), straight, rps, model.depths_m[-1])[0])

    usual_rps, fastest_rps = (float(of(found.windows.commands[:, -1])) for of in (np.nanmedian, np.nanmax))
    balanced = surplus_n(usual_rps / 2) < 0 < surplus_n(2 * usual_rps)
    rps = optimize.brentq(surplus_n, usual_rps / 2, 2 * usual_rps) if balanced else usual_rps
    return {"rev_per_m": rps / speed_mps, "max_rps": max(propeller.max_rps, fastest_rps)} if rps > 0 else {}


def _turn_radius_m(vehicle: Vehicle, speed_mps: float) -> float:
    """Of a level, upright turn at a steady speed; zero if it does not settle."""
    model, sideways = hydrodynamics(vehicle), [1, 5]
    planes = TURN_TRAVEL * np.radians([plane.limit_deg for plane in vehicle.planes]) * plane_mix(model)[:, 1]
    motion, step_s = speed_mps * np.eye(6)[0], TURN_LENGTHS * vehicle.length_m / speed_mps / TURN_STEPS
    inverse = np.linalg.inv(model.mass_matrix[np.ix_(sideways, sideways)])
    for _ in range(TURN_STEPS):
        motion[sideways] += (
            step_s * inverse @ loads(model, motion, np.zeros(2), planes, 0, model.depths_m[-1])[sideways]
        )
        if abs(motion[1]) > speed_mps:
            return 0.0
    return float(math.hypot(*motion[:2]) / abs(motion[5]))


def _uncertainty(found: Identification) -> Document:
    """Left out are what belongs to the sensors, and what is no less known for this dive's silence about it."""
    figures = found.figures.figures
    silent = [
        (each.group in ("surge", "servo") and each.group in found.held)
        or (each.key.endswith("rate_degps") and not is_told(found, number))
        for number, each in enumerate(figures)
    ]
    kept = [number for number, each in enumerate(figures) if each.group != "sensors" and not silent[number]]
    spread, best = spreads(found)[kept], found.fit.changes[kept]
    correlation = found.fit.covariance[np.ix_(kept, kept)] / np.outer(spread, spread)
    whitening = linalg.inv(linalg.cholesky(correlation, lower=True))
    least, most = ((found.figures.column(name)[kept] - best) / spread for name in ("least", "most"))
    noise = np.random.default_rng(0).standard_normal((DRAWS // 2, len(kept)))
    # Where a draw meets a bound, the other figures move to make up for it.
    draws = [optimize.lsq_linear(whitening, each, (least, most), method="bvls").x for each in [*noise, *-noise]]
    return {
        "within": {figures[number].key: SPREADS * each for number, each in zip(kept, spread.tolist(), strict=True)},
        "draws": (np.trunc(1000 * np.array(draws) / SPREADS) / 1000 + 0.0).tolist(),
    }


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_rounded(entry) for entry in value]
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value
