"""A controller that is killed under way, and started again beside a plant that has carried on."""

import json
import subprocess
import time

import pytest
from processes import PATIENT_FLAGS, started, wait_for

from firmware_host.recording.checkpoint import MAX_CHECKPOINT_AGE_S, load_unfinished_dive
from firmware_host.recording.reader import read_recording

SCENARIO = """
format = 2
vehicle = "remus100"
speed_mps = 1.5
controller.period_s = 0.02
failsafes.actions = { actuator_link = "report", steering_lost = "report" }
faults = [{ kind = "battery", at_s = 9000 }] # with a fault to come, the plant outlasts a silence
mission = [
    { do = "goto", to_m = [0, 0, 10] },
    { do = "goto", to_m = [2, 0] },
    { do = "goto", to_m = [500, 0] },
]
"""
PORTS = ("imu", "dvl", "depth", "servos")


def test_it_keeps_its_place_and_comes_up_disarmed_until_told_to_resume(planesman, tmp_path):
    (tmp_path / "s.toml").write_text(SCENARIO)
    ours, theirs = ([f"--port={name}={prefix}{tmp_path / name}" for name in PORTS] for prefix in ("", "pty:"))

    def run(folder, *flags):
        return started(
            tmp_path, "run", "s.toml", "--out", folder, *flags, *ours, *PATIENT_FLAGS, stderr=subprocess.PIPE
        )

    def stored():
        return next((json.loads(path.read_text()) for path in tmp_path.glob("runs/dive-*.json")), None)

    def ticks(folder):
        return read_recording(tmp_path / folder).ticks

    assert "no unfinished dive" in planesman("run", "s.toml", "--resume", *ours).stderr
    with started(tmp_path, "plant", "s.toml", *theirs):
        wait_for((tmp_path / "servos").exists)
        with run("first", "--start"):
            wait_for(lambda: stored() and stored()["resume"]["leg"] == 2 and stored()["position_m"][0] > 4)
        north_m = stored()["position_m"][0]
        with run("second"):
            wait_for(lambda: len(ticks("second")) > 50)
        with run("third", "--resume"):
            wait_for(lambda: ticks("third")["propeller_rps"].any())
    woken, resumed = ticks("second"), ticks("third")
    assert not woken["mode"].any() and not woken["propeller_rps"].any() and woken["step"][-1] == 2
    assert woken["position_m"][-1][0] >= north_m - 0.5
    assert resumed["step"][-1] == 2 and resumed["position_m"][-1][0] >= north_m - 0.5
    assert resumed["launch_m"][-1] == pytest.approx(ticks("first")["launch_m"][-1])


@pytest.mark.parametrize(("age_s", "kept"), [(5, True), (-1e6, True), (MAX_CHECKPOINT_AGE_S + 1, False)])
def test_an_old_dive_is_not_taken_up(tmp_path, age_s, kept):
    now_s, path = time.time(), tmp_path / "dive.json"
    stored = {"format": 2, "position_m": [1, 2], "uncertainty_m": 3, "resume": {}, "uploaded": {}}
    path.write_text(json.dumps(stored | {"written_s": now_s - age_s}))
    assert bool(load_unfinished_dive(path, now_s)) == kept


@pytest.mark.parametrize("text", ["", "[]", '{"format": 2', '{"format": 99, "written_s": 0}'])
def test_a_damaged_checkpoint_does_not_stop_a_start(tmp_path, text):
    (tmp_path / "dive.json").write_text(text)
    assert load_unfinished_dive(tmp_path / "dive.json", 0) is None
