"""`run` and `doctor` take any scenario file, and load nothing of the bench to do so."""

import json
import os
import re
import socket
import subprocess
import sys

import pytest
from processes import PATIENT_FLAGS, started, wait_for

from firmware_host.recording.reader import read_recording
from hil.runners.bench import free_port

# Every table of the bench, a chart, and a ground station, whose process is given the configuration.
SCENARIO = """
format = 2
vehicle = "remus100"
speed_mps = 1.5
controller.period_s = 0.02
path.waypoints = [[0, 0, 10], [500, 0, 10]]
terrain.grid = "flat.asc"
plant.vehicle = "true.toml"
seed = 3
duration_s = 600
sea.current_mps = [0, 0.1]
sensors = "realistic"
faults = [{ kind = "battery", at_s = 9000 }] # with a fault to come, the plant outlasts a silence
timing.miss_percent = 50
expect.max_depth_m = 20
"""
FLAT = "ncols 2\nnrows 2\nxllcenter -500\nyllcenter -500\ncellsize 3000\n-100 -100\n-100 -100\n"
PORTS = ("imu", "dvl", "depth", "servos")
# Python then lists every import on stderr: in each child process too, and after `run` has replaced itself.
LISTING_IMPORTS = {**os.environ, "PYTHONVERBOSE": "1"}


def imported(log):
    return set(re.findall(r"^import '([\w.]+)'", log, flags=re.MULTILINE))


def of_the_bench(modules):
    return {name for name in modules if name.partition(".")[0] in ("hil", "sim_plant")}


@pytest.fixture
def ports(tmp_path):
    """The controller's flags for the ports of a running plant."""
    (tmp_path / "site").mkdir()
    for name, text in {"s.toml": SCENARIO, "flat.asc": FLAT, "true.toml": 'based_on = "remus100"'}.items():
        (tmp_path / "site" / name).write_text(text)
    ours, theirs = ([f"--port={name}={prefix}{tmp_path / name}" for name in PORTS] for prefix in ("", "pty:"))
    with started(tmp_path, "plant", "site/s.toml", "--set=sensors.baud_delay=false", *theirs):
        wait_for((tmp_path / "servos").exists)
        yield ours


def test_run_loads_nothing_of_the_bench_and_its_recording_can_be_studied(planesman, tmp_path, ports):
    flags = ["--start", "--out=dive", "--set=sea.heading_deg=90", *ports, *PATIENT_FLAGS]
    flags += ["--set", f"ground_station.listen=127.0.0.1:{free_port(socket.SOCK_DGRAM)}"]
    with (
        (tmp_path / "log").open("w") as log,
        started(tmp_path, "run", "site/s.toml", *flags, stderr=log, env=LISTING_IMPORTS) as run,
    ):
        wait_for(lambda: read_recording(tmp_path / "dive").ticks["propeller_rps"].any())
        run.terminate()
        assert run.wait(60) == 0
    modules = imported((tmp_path / "log").read_text())
    assert {"planesman.cli.commands.run", "ctrl_core.onboard.loop", "firmware_host.ground.server"} <= modules
    assert not of_the_bench(modules)

    # The file that plant.vehicle names is not in the working folder. That must not matter.
    assert read_recording(tmp_path / "dive").header["settings"]["sea"] == {"current_mps": [0, 0.1], "heading_deg": 90}
    assert json.loads(planesman("replay", "dive", "--json").stdout)["identical"]
    assert [planesman(command, "dive").returncode for command in ("report", "export")] == [0, 0]


@pytest.mark.parametrize("name", ["site/s.toml", "dive"])
def test_doctor_loads_nothing_of_the_bench(tmp_path, ports, name):
    command = [sys.executable, "-m", "planesman", "doctor", name, "--seconds=0.2", "--json", *ports]
    done = subprocess.run(command, cwd=tmp_path, env=LISTING_IMPORTS, capture_output=True, text=True)
    assert "servos protocol" in [finding["name"] for finding in json.loads(done.stdout)["findings"]]
    assert "firmware_host.doctor.wiring" in imported(done.stderr)
    assert not of_the_bench(imported(done.stderr))
