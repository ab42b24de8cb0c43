"""The starter files, the service, and the doctor's judgements."""

import json
import socket
import subprocess
import sys

import pytest
from flying import fly

from ctrl_core import InputError
from firmware_host.devices.messages import Dvl, Imu
from firmware_host.devices.table import DEVICES
from firmware_host.doctor.machine import check_probe_results
from firmware_host.doctor.sensors import check_latency_timer, check_sensor_data, identify_protocol
from firmware_host.runtime import systemd as systemd_link
from firmware_host.service import starter

IMU = Imu((1, 0, 0, 0), (0, 0, 0))


def failures(findings):
    failed = [finding for finding in findings if not finding.passed]
    assert all(finding.fix for finding in failed)
    return [finding.name for finding in failed]


@pytest.mark.parametrize("vehicle", ["bb2", "bb2-model", "remus100"])
def test_the_starter_configuration_flies(tmp_path, vehicle):
    (tmp_path / "boat.toml").write_text(starter.render_configuration(vehicle, "serial"))
    summary = fly(str(tmp_path / "boat.toml"))
    assert (summary["outcome"], summary["passed"]) == ("completed", True)


def test_the_unit_verifies_and_starts_disarmed(planesman, tmp_path, tool):
    folder = tmp_path / "my 100% $boat"
    assert planesman("init", folder).returncode == 0
    unit = (folder / "planesman.service").read_text()
    (tmp_path / "planesman.service").write_text(unit)
    verified = subprocess.run(
        [tool("systemd-analyze"), "verify", tmp_path / "planesman.service"], capture_output=True, text=True
    )
    assert (verified.returncode, "planesman.service" in verified.stderr) == (0, False)
    settings = dict(line.split("=", 1) for line in unit.splitlines() if "=" in line and line[0] != "#")
    assert settings["ExecStart"].endswith('/my 100%% $$boat/planesman.toml"')
    assert (settings["User"], settings["Type"], "--start" in settings["ExecStart"]) == ("planesman", "notify", False)
    assert planesman("init", folder).returncode == 2


@pytest.mark.parametrize("user", ["root", "a\nExecStartPre=/bin/false"])
def test_the_service_user_is_checked(tmp_path, user):
    with pytest.raises(InputError, match="unprivileged"):
        starter.render_unit(tmp_path, user)


def test_the_watchdog_is_patted_no_more_than_it_needs(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        monkeypatch.setenv("WATCHDOG_USEC", "4000000")
        service = systemd_link.SystemdNotifier()
        for tenth in range(25):
            monkeypatch.setattr(systemd_link.time, "monotonic_ns", lambda tenth=tenth: tenth * 10**8)
            service.feed_watchdog()
        assert [systemd.recv(99) for _ in range(3)] == 3 * [b"WATCHDOG=1"]
        with pytest.raises(BlockingIOError):
            systemd.recv(99)


def test_refused_rights_are_named(tmp_path):
    script = (
        "import json, os, resource; from firmware_host.runtime import realtime\n"
        "for limit in (resource.RLIMIT_RTPRIO, resource.RLIMIT_MEMLOCK): resource.setrlimit(limit, (0, 0))\n"
        "if os.geteuid() == 0: os.setuid(65534)\n"
        "print(json.dumps(realtime.request_rights(50, 4095)))"
    )
    granted = json.loads(subprocess.check_output([sys.executable, "-c", script]))
    assert failures(check_probe_results(granted, [1000], 10**6)) == ["scheduling", "core", "memory"]


@pytest.mark.parametrize(("late_us", "failed"), [(249, []), (251, ["wake-up jitter"])])
def test_jitter_is_judged_against_the_period(late_us, failed):
    assert (
        failures(check_probe_results({"scheduling": "SCHED_FIFO 50"}, 50 * [0] + 50 * [1000 * late_us], 10**6))
        == failed
    )


@pytest.mark.parametrize("device", ["vectornav", "xsens", "waterlinked", "pd0", "pd4", "pd6"])
def test_it_tells_which_protocol_a_port_speaks(device):
    reading = IMU if DEVICES[device].kind == "imu" else Dvl(True, "body", (1, 0, 0), 5)
    assert identify_protocol(5 * DEVICES[device].encode(reading)) == device


@pytest.mark.parametrize(
    ("device", "sent_hz", "needed_hz", "failed"),
    [
        ("vectornav", 100, 100, []),
        ("vectornav", 144, 200, ["imu rate", "imu baud budget"]),
        ("vectornav-ascii", 70, 70, []),
        ("vectornav-ascii", 80, 80, ["imu baud budget"]),
        ("xsens", 100, 100, ["imu protocol"]),
    ],
)
def test_rates_and_the_baud_budget(device, sent_hz, needed_hz, failed):
    assert (
        failures(check_sensor_data("imu", "vectornav", sent_hz * DEVICES[device].encode(IMU), 1, needed_hz, 115200))
        == failed
    )


@pytest.mark.parametrize(("wait_ms", "failed"), [(1, []), (16, ["imu USB latency timer"])])
def test_the_usb_latency_timer(tmp_path, wait_ms, failed):
    (tmp_path / "ttyUSB9").mkdir()
    (tmp_path / "ttyUSB9/latency_timer").write_text(f"{wait_ms}\n")
    assert failures(check_latency_timer("imu", str(tmp_path / "ttyUSB9"), tmp_path)) == failed
