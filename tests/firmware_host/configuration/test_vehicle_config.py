"""A vehicle reads the same configuration from a scenario file as the bench does."""

import datetime
import json

import interface
import pytest

from ctrl_core import InputError
from ctrl_core.onboard.kernel_config.build import build_kernel_config
from firmware_host.configuration.scenario_file import BENCH_KEYS, BUILT_IN, VEHICLE_KEYS
from firmware_host.configuration.vehicle_config import load_config
from firmware_host.recording.checkpoint import checkpoint_path
from hil.definitions.scenario import TrialAndExpectations, load_scenario, parse_recorded_scenario
from sim_plant.world.world import World

OVER_A_CHART = {
    "terrain.grid": "generated-canyon",
    "mission": [{"do": "follow", "waypoints": [[290, 850, 85], [250, 500, 85]], "altitude_m": 60}],
    "Plant.Launch.Position_m": [300, 1000],
}


def test_the_vehicle_knows_the_benchs_keys():
    assert (*World.model_fields, *TrialAndExpectations.model_fields) == BENCH_KEYS


def test_no_key_of_the_bench_is_taken_for_a_misplaced_one():
    of_the_bench = [key for key in interface.declared()["scenario keys"] if key.partition(".")[0] in BENCH_KEYS]
    outside_the_vehicle = [key for key in of_the_bench if not key.startswith("plant.vehicle")]
    assert not {key.rpartition(".")[2] for key in outside_the_vehicle} & set(VEHICLE_KEYS)


@pytest.mark.parametrize("name", sorted(path.stem for path in BUILT_IN.glob("*.toml")))
def test_the_recorded_settings_give_the_scenario_again(name):
    recorded = json.loads(json.dumps(load_config(name, {}).document()))
    assert parse_recorded_scenario(recorded, name).document() == load_scenario(name).document()


@pytest.mark.parametrize(
    "changes",
    [{"sae.state": 3}, {"lnk": "serial"}, {"zzz": 1}, {"vehicle.mas_kg": 3}, {"outputs.propeller.channel": 0}],
)
def test_a_mistake_gets_the_benchs_message(changes):
    with pytest.raises(InputError) as on_the_vehicle:
        load_config("lane-change", changes)
    with pytest.raises(InputError) as on_the_bench:
        load_scenario("lane-change", overrides=changes)
    assert str(on_the_vehicle.value) == str(on_the_bench.value)


@pytest.mark.parametrize("heading", ["[loop]", "[sea]", "[expect.recovery]", "[[faults]]"])
@pytest.mark.parametrize("load", [load_config, lambda name, _: load_scenario(name)])
def test_a_key_under_the_wrong_heading_is_named_and_not_called_missing(tmp_path, heading, load):
    (tmp_path / "s.toml").write_text(f'vehicle = "bb2"\nspeed_mps = 2\n{heading}\npath.waypoints = [[0, 0, 9]]')
    with pytest.raises(InputError, match=r"\.path: unknown key"):
        load(str(tmp_path / "s.toml"), {})


def test_a_bad_table_of_the_benchs_does_not_spoil_a_recording():
    config = load_config("lane-change", {"sea.stat": datetime.date(2025, 1, 1), "seed": 7})
    recorded = json.loads(json.dumps(config.document()))
    assert parse_recorded_scenario(recorded, "dive").world.seed == 7
    with pytest.raises(InputError, match="sensors: no sensor set"):
        parse_recorded_scenario(recorded, "dive", {"sensors": "good"})


def test_the_chart_and_the_wiring_reach_the_kernel_and_outlast_an_upload():
    mission = load_config("lane-change", OVER_A_CHART).mission
    kernel_config = build_kernel_config(mission)
    assert kernel_config == build_kernel_config(load_scenario("lane-change", overrides=OVER_A_CHART).config.mission)
    assert kernel_config == build_kernel_config(mission.revised(mission.document(), "upload"))
    assert kernel_config != build_kernel_config(
        load_config("lane-change", {"mission": OVER_A_CHART["mission"]}).mission
    )
    for outputs in ({}, {"abort": {"channel": 3}}):
        mission = load_config("dive", {"outputs": outputs}).mission
        assert mission.can_abort == mission.revised(mission.document(), "upload").can_abort == bool(outputs)


def test_a_released_checkpoint_is_still_found():
    assert checkpoint_path(load_config("dive", {}).document()).name == "dive-bf2850c0e674.json"
