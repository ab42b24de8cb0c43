"""The doctor on pseudo-terminals, with a thread at the far end of each."""

import contextlib
import io
import select
import threading

import pytest
from flying import scenario
from processes import arrived
from samples import SAMPLES

from firmware_host.devices import maestro, ping
from firmware_host.devices.messages import Fix
from firmware_host.devices.table import DEVICES
from firmware_host.doctor import actuator_link
from firmware_host.doctor.actuator_tests import ABORT_TEST, run_with_consent
from firmware_host.doctor.sensors import check_sensor_data, check_sensor_unit
from firmware_host.links.serial import SensorUnit
from firmware_host.runtime.port_set import PortSpec
from sim_plant.emulator.serial_lines import PseudoTerminal


@contextlib.contextmanager
def device(path, answer):
    line, done = PseudoTerminal(path), threading.Event()

    def serve():
        while select.select([line], [], [], 0.02)[0] or not done.is_set():
            line.write(answer(arrived(line)))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield PortSpec("test", str(path), 115200)
    finally:
        done.set()
        thread.join()
        line.close()


def failures(findings):
    return {finding.name: finding.fix for finding in findings if not finding.passed}


@pytest.mark.parametrize(("name", "kind"), [(name, kind) for name in DEVICES for kind in DEVICES[name].kinds])
def test_every_sensor_passes_when_it_is_well_and_fails_when_it_is_another(name, kind):
    encode = DEVICES[name].encoder()
    data = b"".join(encode(SAMPLES[kind]) or encode(SAMPLES["imu"]) for _ in range(10))
    assert failures(check_sensor_data(kind, name, data, 1, 10, 115200)) == {}
    assert list(failures(check_sensor_data(kind, name, data, 1, 13, 115200))) == [f"{kind} rate"]
    stranger = DEVICES["xsens"].encode(SAMPLES["imu"]) if kind != "imu" else ping.encode(SAMPLES["altimeter"])
    assert list(failures(check_sensor_data(kind, name, 10 * stranger, 1, 10, 115200))) == [f"{kind} protocol"]


@pytest.mark.parametrize(
    ("kind", "named", "data", "fix"),
    [
        ("imu", "vectornav", DEVICES["vn200"].encode(SAMPLES["imu"]), 'device = "vn200"'),
        ("gnss", "nmea", DEVICES["nmea"].encode(Fix(False)), "clear sky"),
        ("gnss", "nmea", b"$GPVTG,0.00,T,,M,0.000,N,0.000,K,N*32\r\n", "turn that output on"),
        ("imu", "nortek", DEVICES["nortek"].encode(SAMPLES["dvl"]), "turn that output on"),
    ],
)
def test_a_sensor_that_speaks_but_is_of_no_use(kind, named, data, fix):
    (found,) = failures(check_sensor_data(kind, named, 10 * data, 1, 1, None)).values()
    assert fix in found


def test_an_altimeter_is_asked(tmp_path):
    with device(tmp_path / "ping", lambda heard: heard.count(ping.REQUEST) * ping.encode(SAMPLES["altimeter"])) as spec:
        assert failures(check_sensor_unit(SensorUnit("ping", ("altimeter",)), spec, 1, {"altimeter": 0.1})) == {}


@pytest.mark.parametrize(("typed", "pulses_us"), [("yes\n", []), ("", []), (None, [2000, 1500])])
def test_the_abort_fires_only_with_consent_and_is_left_safe(tmp_path, monkeypatch, typed, pulses_us):
    board, targets = maestro.MaestroDecoder(crc=False), []

    def answer(heard):
        orders = board.feed(heard)
        targets.extend(order.targets for order in orders if order.targets)
        return b"\0\0" * sum(order.command == maestro.GET_ERRORS for order in orders)

    monkeypatch.setattr(actuator_link, "FIRING_S", 0.2)
    monkeypatch.setattr("sys.stdin", io.StringIO(ABORT_TEST.consent if typed is None else typed))
    config = scenario(vehicle="remus100", speed_mps=1.5, outputs__abort={"channel": 3}).config
    with device(tmp_path / "servos", answer) as spec:
        assert run_with_consent(ABORT_TEST, config, spec, []).passed == bool(pulses_us)
    assert list(dict.fromkeys(sent[3] / 4 for sent in targets)) == pulses_us
    assert all(sent[channel] == 4 * 1500 for sent in targets for channel in range(3))
