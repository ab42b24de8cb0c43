"""Not speed, but truth: `identify` on real vehicles' logs, and whether its ± holds as often as it says."""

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
from hil.runners.proving import fly

# The log that is fitted, the one that is predicted, the time that parts them, and a linear model's errors.
REAL = {
    "Iver2": (*2 * ["iver2_puddingstone_dives12"], 1280, {"pitch_deg": 3.2, "depth_m": 0.15, "heading_deg": 3.3}),
    "Riptide": ("riptide_hagg1", "riptide_hagg2", None, {"pitch_deg": 1.8, "depth_m": 0.08, "heading_deg": 3.3}),
    "LAUV": (*2 * ["lauv_noptilus2"], 62, {"heading_deg": 3.1}),
}
DIVES = {"remus100": (1.7, 10.0, 200), "bb2": (3.0, 50.0, 3500), "bb2-model": (0.8, 3.0, 190)}  # speed, depth, length
VEHICLES, SPREAD = 20, 0.2


@pytest.mark.parametrize("name", REAL)
def test_real_logs(report, name):
    if not (folder := os.environ.get("PLANESMAN_REFERENCE_DATA")):
        pytest.skip("set PLANESMAN_REFERENCE_DATA to the folder of logs")
    *files, split_s, baseline = REAL[name]
    start, dives = load_vehicle("remus100"), []
    for later, file in enumerate(files):
        log = read_log(Path(folder, "logs", f"{file}.csv"))
        rows = slice(None) if split_s is None else (log.time_s >= split_s) == later
        columns = {column: values[rows] for column, values in log.columns.items()}
        dives.append([dive_from_log(dataclasses.replace(log, time_s=log.time_s[rows], columns=columns), start)])
    score = identify(start, *dives).score
    for key, error in score.errors().items():
        report(
            f"{name}, held out: {key}",
            error,
            baseline.get(key, np.inf),
            f"no change {score.no_change_errors()[key]:.3g}",
        )


def perturbed(vehicle, random):
    true, scale = vehicle.document(), time_scale(vehicle)
    for axis in AXES:
        for table in (true["hull"][axis], *true["planes"]):
            for key in [axis] if "normal" in table else [term for term in table if "dot" not in term]:
                table[key] = np.multiply(table[key], 1 + SPREAD * random.uniform(-1, 1)).tolist()
    true["net_buoyancy_kg"] += 0.0005 * vehicle.mass_kg * random.uniform(-1, 1) / scale
    delay_s, lag_s = random.uniform(0, 0.3 * scale, 2).tolist()
    true["servo"] = {
        "delay_s": delay_s,
        "lag_s": lag_s,
        "offset_deg": random.uniform(-1, 1, len(true["planes"])).tolist(),
    }
    return true


@pytest.mark.parametrize("name", DIVES)
def test_the_truth_is_within_the_uncertainty(report, name):
    (speed_mps, depth_m, length_m), start, inside = DIVES[name], load_vehicle(name), []
    dive = {"vehicle": name, "speed_mps": speed_mps, "sensors": "realistic"}
    dive["mission"] = [{"do": "weave", "depth_m": depth_m, "length_m": length_m}]
    for seed in range(VEHICLES):
        true = perturbed(start, np.random.default_rng(seed))
        flight = fly(parse_scenario(dive | {"seed": seed, "plant": {"vehicle": true}}, name))
        found = identify(start, [dive_from_ticks(flight.outputs, name, start)])
        for number, each in enumerate(found.parameter_set.parameters):
            if each.group != "sensors" and is_identifiable(found, number):
                try:
                    value = np.ravel(parameter_value(true, each.key))[-1]
                except InputError:  # a term that the true vehicle has none of
                    value = 0.0
                miss = found.parameter_set.value(number, found.fit.changes) - value
                inside.append(abs(miss) <= Z_SCORE_95 * standard_errors(found)[number])
    report(f"{name}: true figures inside the 95 % ±, %", 100 * np.mean(inside), 90, f"of {len(inside)}", at_least=True)
