"""Build the fitted vehicle file: its parameters, the limits that follow from them, and their uncertainty."""

import math
from typing import Any

import numpy as np
from scipy import linalg, optimize

from ctrl_core.arrays import Array
from ctrl_core.files.schema import Document, validate
from ctrl_core.offline.identification.dive_data import U
from ctrl_core.offline.identification.identify import Identification
from ctrl_core.vehicles.description import Vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics, net_loads
from ctrl_core.vehicles.linear import plane_mix
from ctrl_core.vehicles.uncertainty import DEFAULT_DRAWS, Z_SCORE_95

# A parameter is identifiable if its standard error is below either of these fractions.
IDENTIFIABLE_PRIOR_FRACTION = 0.6  # of its prior standard deviation
IDENTIFIABLE_VALUE_FRACTION = 0.15  # of its own magnitude
SIGNIFICANT_DIGITS = 5
TURN_TRAVEL_FRACTION = 0.8  # of the planes' travel, at the minimum turning radius; the rest is left for corrections
TURN_RUN_LENGTHS = 20.0  # the distance over which a turn is simulated, so that it settles
TURN_STEPS = 1000


def standard_errors(result: Identification) -> Array:
    """Return the standard error of each fitted parameter."""
    return np.sqrt(np.diag(result.fit.covariance))


def is_identifiable(result: Identification, index: int) -> bool:
    """Return whether the dives identified a parameter: its standard error is small beside its prior or its value."""
    magnitude = abs(result.parameter_set.value(index, result.fit.changes))
    prior_std = result.parameter_set.parameters[index].prior_std
    threshold = max(IDENTIFIABLE_PRIOR_FRACTION * prior_std, IDENTIFIABLE_VALUE_FRACTION * magnitude)
    return bool(standard_errors(result)[index] < threshold)


def fitted_vehicle(result: Identification) -> Vehicle:
    """Return the identified vehicle, ready to be written as a vehicle file.

    It has the fitted parameters, the shaft speed and turning radius that follow from them, and an `[uncertainty]`
    table.
    """
    document = result.parameter_set.document(result.fit.changes)
    sensors = result.parameter_set.candidate(result.fit.changes).sensors
    speed_mps = float(np.median(result.windows.measured[:, U])) * (1 + sensors.get("speed_error", 0.0))
    if result.windows.has_shaft.any():
        document["propeller"] |= _propeller_calibration(
            result, validate(Vehicle, document, "the fitted vehicle"), speed_mps
        )
    if "heading" not in result.fixed_groups:
        radius_m = _turn_radius_m(validate(Vehicle, document, "the fitted vehicle"), speed_mps)
        document["limits"]["min_turn_radius_m"] = max(radius_m, result.start.limits.min_turn_radius_m)
    document["source"] = f"Fitted to logged dives by planesman identify, starting from {result.start.name}."
    document["uncertainty"] = _uncertainty_table(result)
    return validate(Vehicle, _round_floats(document), "the fitted vehicle")


def _propeller_calibration(result: Identification, vehicle: Vehicle, speed_mps: float) -> Document:
    """Return the `[propeller]` keys to update, so that a commanded speed gives that speed in straight flight.

    `rev_per_m` comes from the shaft speed at which the fitted thrust equals the fitted drag.
    """
    propeller = vehicle.propeller
    if "surge" in result.fixed_groups:  # thrust and drag were not fitted, so only the speed's scale is corrected
        ratio = 1 + result.parameter_set.candidate(result.fit.changes).sensors.get("speed_error", 0.0)
        thrust = np.array(propeller.thrust) * [ratio**2, ratio, 1]
        return {"rev_per_m": propeller.rev_per_m / ratio, "thrust": thrust.tolist()}
    model, straight = hydrodynamics(vehicle), np.zeros(len(vehicle.planes))

    def net_thrust_n(rps: float) -> float:
        """Return the thrust minus the drag at this shaft speed."""
        return float(net_loads(model, speed_mps * np.eye(6)[0], np.zeros(2), straight, rps, model.depths_m[-1])[0])

    median_rps, fastest_rps = (
        float(statistic(result.windows.commands[:, -1])) for statistic in (np.nanmedian, np.nanmax)
    )
    bracketed = net_thrust_n(median_rps / 2) < 0 < net_thrust_n(2 * median_rps)
    rps = optimize.brentq(net_thrust_n, median_rps / 2, 2 * median_rps) if bracketed else median_rps
    return {"rev_per_m": rps / speed_mps, "max_rps": max(propeller.max_rps, fastest_rps)} if rps > 0 else {}


def _turn_radius_m(vehicle: Vehicle, speed_mps: float) -> float:
    """Return the radius of a steady, level turn with no roll; zero if the turn diverges.

    The planes are at `TURN_TRAVEL_FRACTION` of their travel.
    """
    model, sideways = hydrodynamics(vehicle), [1, 5]
    planes = TURN_TRAVEL_FRACTION * np.radians([plane.limit_deg for plane in vehicle.planes]) * plane_mix(model)[:, 1]
    motion, step_s = speed_mps * np.eye(6)[0], TURN_RUN_LENGTHS * vehicle.length_m / speed_mps / TURN_STEPS
    inverse = np.linalg.inv(model.mass_matrix[np.ix_(sideways, sideways)])
    for _ in range(TURN_STEPS):
        motion[sideways] += (
            step_s * inverse @ net_loads(model, motion, np.zeros(2), planes, 0, model.depths_m[-1])[sideways]
        )
        if abs(motion[1]) > speed_mps:
            return 0.0
    return float(math.hypot(*motion[:2]) / abs(motion[5]))


def _uncertainty_table(result: Identification) -> Document:
    """Return the fitted vehicle's `[uncertainty]` table: 95 % confidence intervals, and correlated samples.

    Sensor parameters are left out. So are surge and servo parameters that were not fitted, and rate limits that were
    not identified: a dive that says nothing about them does not make them less certain.
    """
    parameters = result.parameter_set.parameters
    unobserved = [
        (each.group in ("surge", "servo") and each.group in result.fixed_groups)
        or (each.key.endswith("rate_degps") and not is_identifiable(result, number))
        for number, each in enumerate(parameters)
    ]
    kept = [number for number, each in enumerate(parameters) if each.group != "sensors" and not unobserved[number]]
    std, best = standard_errors(result)[kept], result.fit.changes[kept]
    correlation = result.fit.covariance[np.ix_(kept, kept)] / np.outer(std, std)
    whitening = linalg.inv(linalg.cholesky(correlation, lower=True))
    lower, upper = (
        (result.parameter_set.field_array(name)[kept] - best) / std for name in ("min_change", "max_change")
    )
    noise = np.random.default_rng(0).standard_normal((DEFAULT_DRAWS // 2, len(kept)))
    # Where a draw meets a bound, the other parameters move to compensate.
    draws = [optimize.lsq_linear(whitening, each, (lower, upper), method="bvls").x for each in [*noise, *-noise]]
    return {
        "within": {parameters[number].key: Z_SCORE_95 * each for number, each in zip(kept, std.tolist(), strict=True)},
        "draws": (np.trunc(1000 * np.array(draws) / Z_SCORE_95) / 1000 + 0.0).tolist(),
    }


def _round_floats(value: Any) -> Any:
    """Return the value with every float in it rounded to `SIGNIFICANT_DIGITS`."""
    if isinstance(value, dict):
        return {key: _round_floats(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_round_floats(entry) for entry in value]
    return float(f"{value:.{SIGNIFICANT_DIGITS}g}") if isinstance(value, float) else value
