"""The accuracy of `identify`: its predictions of real logs, and the coverage of its 95 % confidence intervals."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pytest

from ctrl_core.errors import InputError
from ctrl_core.files.logs import read_log
from ctrl_core.offline.identification.dive_data import dive_from_log, dive_from_ticks
from ctrl_core.offline.identification.identify import identify
from ctrl_core.offline.identification.vehicle_file import is_identifiable, standard_errors
from ctrl_core.vehicles.description import AXES, load_vehicle
from ctrl_core.vehicles.scale import time_scale
from ctrl_core.vehicles.uncertainty import Z_SCORE_95, parameter_value
from hil.definitions.scenario import parse_scenario
from hil.runners.verification_flights import simulate_flight

# For each vehicle: the log that is fitted, the log that is predicted, the time that splits them if they are the same
# file, and a linear model's errors as the baseline.
REAL_LOGS = {
    "Iver2": (*2 * ["iver2_puddingstone_dives12"], 1280, {"pitch_deg": 3.2, "depth_m": 0.15, "heading_deg": 3.3}),
    "Riptide": ("riptide_hagg1", "riptide_hagg2", None, {"pitch_deg": 1.8, "depth_m": 0.08, "heading_deg": 3.3}),
    "LAUV": (*2 * ["lauv_noptilus2"], 62, {"heading_deg": 3.1}),
}
DIVES = {"remus100": (1.7, 10.0, 200), "bb2": (3.0, 50.0, 3500), "bb2-model": (0.8, 3.0, 190)}  # speed, depth, length
VARIANT_COUNT = 20  # random variants of each built-in vehicle
MAX_PERTURBATION = 0.2  # the largest relative change of a coefficient


@pytest.mark.parametrize("name", REAL_LOGS)
def test_real_logs(report, name):
    """Fit a model to one real dive, and report its prediction errors on another."""
    if not (folder := os.environ.get("PLANESMAN_REFERENCE_DATA")):
        pytest.skip("set PLANESMAN_REFERENCE_DATA to the folder of logs")
    *files, split_s, baseline = REAL_LOGS[name]
    initial_vehicle, dives = load_vehicle("remus100"), []
    for is_validation, file in enumerate(files):
        log = read_log(Path(folder, "logs", f"{file}.csv"))
        rows = slice(None) if split_s is None else (log.time_s >= split_s) == is_validation
        columns = {column: values[rows] for column, values in log.columns.items()}
        dives.append(
            [dive_from_log(dataclasses.replace(log, time_s=log.time_s[rows], columns=columns), initial_vehicle)]
        )
    score = identify(initial_vehicle, *dives).score
    for key, error in score.errors().items():
        report(
            f"{name}, held out: {key}",
            error,
            baseline.get(key, np.inf),
            f"no change {score.no_change_errors()[key]:.3g}",
        )


def perturb_vehicle(vehicle, random):
    """Return the vehicle's document with random changes to its coefficients, its buoyancy and its servos."""
    document, scale = vehicle.document(), time_scale(vehicle)
    for axis in AXES:
        for table in (document["hull"][axis], *document["planes"]):
            for key in [axis] if "normal" in table else [term for term in table if "dot" not in term]:
                table[key] = np.multiply(table[key], 1 + MAX_PERTURBATION * random.uniform(-1, 1)).tolist()
    document["net_buoyancy_kg"] += 0.0005 * vehicle.mass_kg * random.uniform(-1, 1) / scale
    delay_s, lag_s = random.uniform(0, 0.3 * scale, 2).tolist()
    document["servo"] = {
        "delay_s": delay_s,
        "lag_s": lag_s,
        "offset_deg": random.uniform(-1, 1, len(document["planes"])).tolist(),
    }
    return document


@pytest.mark.parametrize("name", DIVES)
def test_confidence_interval_coverage(report, name):
    """Report how often an identifiable parameter's 95 % confidence interval holds its true value."""
    (speed_mps, depth_m, length_m), initial_vehicle, inside = DIVES[name], load_vehicle(name), []
    dive = {"vehicle": name, "speed_mps": speed_mps, "sensors": "realistic"}
    dive["mission"] = [{"do": "weave", "depth_m": depth_m, "length_m": length_m}]
    for seed in range(VARIANT_COUNT):
        true_vehicle = perturb_vehicle(initial_vehicle, np.random.default_rng(seed))
        flight = simulate_flight(parse_scenario(dive | {"seed": seed, "plant": {"vehicle": true_vehicle}}, name))
        result = identify(initial_vehicle, [dive_from_ticks(flight.outputs, name, initial_vehicle)])
        for index, parameter in enumerate(result.parameter_set.parameters):
            if parameter.group != "sensors" and is_identifiable(result, index):
                try:
                    value = np.ravel(parameter_value(true_vehicle, parameter.key))[-1]
                except InputError:  # the true vehicle does not have this term
                    value = 0.0
                error = result.parameter_set.value(index, result.fit.changes) - value
                inside.append(abs(error) <= Z_SCORE_95 * standard_errors(result)[index])
    report(f"{name}: true figures inside the 95 % ±, %", 100 * np.mean(inside), 90, f"of {len(inside)}", at_least=True)
