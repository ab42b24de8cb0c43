import numpy as np
import pytest
from flying import scenario
from wired import Wired

from ctrl_core import InputError
from firmware_host._native import ffi, lib
from firmware_host.devices.messages import Fix, Range
from firmware_host.devices.table import DEVICES
from firmware_host.links.depth import DepthGauge, GaugeSpec
from firmware_host.links.pulses import PulseConverter
from firmware_host.links.timing import FixClock

TURN = {"path__control_points": [[0, 0, 50], [100, 100, 50], [200, 200, 53], [500, 250, 60]], "speed_mps": 4.0}
MOUNT = {"rotation_deg": [170, -15, 45], "lever_m": [12, 1, 4]}


@pytest.mark.parametrize("device", [name for name in DEVICES if DEVICES[name].kind in ("imu", "dvl", "depth")])
def test_every_device_closes_the_loop_however_it_is_mounted(device):
    kind = DEVICES[device].kind
    wired = Wired(**TURN, **{f"serial__{kind}__device": device, f"navigation__{kind}": MOUNT}).run(50)
    assert wired.mode == "follow"
    assert list(wired.kernel.outputs.estimate.position_m) == pytest.approx(list(wired.truth.position_m), abs=0.1)
    assert np.hypot(*wired.kernel.outputs.command.cross_track_m) < 3


def test_trim_direction_and_range():
    planes = [{"channel": 2 * n, "trim_us": 1400 + 10 * n, "range_us": 300, "reverse": n == 1} for n in range(5)]
    pulses = Wired(outputs={"planes": planes, "propeller": {"channel": 11, "stop_us": 1000, "full_us": 1800}})
    command = pulses.kernel.outputs.command
    command.plane_rad, command.propeller_rps = np.radians([30, 15, -30, 0, 0]).tolist(), 5
    assert PulseConverter(pulses.scenario.config.pulses, 4, command).compute_widths() == [
        4 * us for us in (1700, 1260, 1120, 1430, 1440, 1400)
    ]


@pytest.mark.parametrize("servos", [{"crc": True, "device_number": 12}, {"multiple_targets": False}])
def test_the_maestros_other_forms(servos):
    wired = Wired(**TURN, serial__servos=servos).run(10)
    assert list(wired.truth.plane_rad) == pytest.approx(list(wired.kernel.outputs.command.plane_rad), abs=2e-3)
    assert abs(wired.truth.plane_rad[0]) > 0.01


def test_a_board_that_never_replies_is_not_armed():
    wired = Wired()
    wired.rig.devices.receive = lambda *_: False
    assert wired.run(5).mode == "disarmed"


def test_the_boards_errors_are_polled_and_named():
    wired = Wired(faults=[{"kind": "corrupt", "target": "servos", "share": 0.05, "at_s": 1, "for_s": 1}]).run(4)
    assert "the servo board reports: protocol" in wired.said


def test_a_baud_rate_too_low_for_the_imu_shows_as_stale_data():
    def mode(baud):
        return Wired(sensors__baud_delay=True, controller__period_s=0.01, serial__imu__baud=baud).run(8).mode

    assert (mode(57600), mode(38400)) == ("follow", "stop")


def test_intervals_come_from_the_devices_clock():
    clock = ffi.new("fw_clock *")
    bunched = [
        lib.fw_measurement_time(clock, 0.016 * np.ceil((0.005 * n + 0.001) / 0.016), 1000 + 0.005 * n)
        for n in range(200)
    ]
    assert np.diff(bunched[50:]) == pytest.approx(0.005, abs=1e-4)
    assert lib.fw_measurement_time(clock, 2.0, 3.0) == 2.0  # it has restarted


@pytest.mark.parametrize(
    ("surface_pa", "expected_m"), [(99_000, 10), (300, 10), (160_000, 10 + (160_000 - 101_325) / 9806.2)]
)
def test_a_tare_is_taken_only_at_the_surface(surface_pa, expected_m):
    notes = []
    gauge = DepthGauge(GaugeSpec(True, None, 1000, np.radians(45)), notes.append)
    assert [gauge.depth_m(0, surface_pa) for _ in range(10)] == 10 * [None]
    assert gauge.depth_m(0, surface_pa + 98_062) == pytest.approx(expected_m, abs=1e-3)
    assert notes[-1]["text"].startswith("no tare" if surface_pa == 160_000 else "surface pressure taken")


@pytest.mark.parametrize(
    ("device", "kinds", "ports"),
    [("nortek", ("imu", "dvl", "depth", "altimeter"), ["imu"]), ("exail", ("imu", "dvl"), ["imu", "depth"])],
)
def test_one_unit_serves_as_several_sensors_on_one_port(device, kinds, ports):
    wired = Wired(**TURN, serial={kind: {"device": device, "port": "/dev/ttyS9"} for kind in kinds}).run(20)
    assert list(wired.scenario.config.ports) == [f"serial.{name}" for name in (*ports, "servos")]
    assert wired.mode == "follow"
    assert list(wired.kernel.outputs.estimate.position_m) == pytest.approx(list(wired.truth.position_m), abs=0.1)


def test_the_altimeter_is_asked_and_the_dvl_stands_in_for_it():
    wired = Wired(serial__altimeter={"device": "ping"}).run(2)
    assert wired.kernel.readings.altitude_m == pytest.approx(wired.truth.altitude_m, abs=0.01)
    wired.rig.devices._encoders[3] = lambda _: DEVICES["ping"].encode(Range(True, 77.0))
    assert wired.run(1).kernel.readings.altitude_m == 77
    wired.rig.devices._encoders[3] = lambda _: DEVICES["ping"].encode(Range(False))
    assert wired.run(1.5).kernel.readings.altitude_m == 77
    assert wired.run(1).kernel.readings.altitude_m == pytest.approx(wired.truth.altitude_m, abs=0.01)


@pytest.mark.parametrize("device", ["nmea", "exail"])
@pytest.mark.parametrize("origin", [(36.8, -121.8), (-16.5, 179.9995)])
def test_fixes_are_placed_by_the_origin_and_timed_by_the_receiver(device, origin):
    place = dict(zip(("latitude_deg", "longitude_deg"), origin, strict=True))
    late = {"kind": "delay", "target": "fix", "delay_s": 2, "at_s": 20}
    wired = Wired(**TURN, origin=place, serial__gnss={"device": device}, sensors__fix={"rate_hz": 1}, faults=[late])
    fed = wired.run(25).kernel.readings
    age_s = wired.now() / 1e9 - fed.fix.time_s
    assert 1.99 < age_s < 3.01
    then_m = np.array(list(wired.truth.position_m)) - age_s * np.array(list(wired.truth.velocity_mps))
    assert list(fed.fix_m) == pytest.approx(then_m[:2], abs=0.3)


def test_a_fix_is_as_late_as_its_stamp_says_across_midnight_and_a_dive():
    clock = FixClock()
    arrivals = [(10.3, 86_398), (11.0, 86_399), (15.0, 1), (15.5, 0), (1015.0, 1000), (1016.0, 500)]
    assert [clock.measurement_time(*pair) for pair in arrivals] == pytest.approx(
        [10.3, 11, 13, None, 1012.1, 1016], abs=0.01
    )


@pytest.mark.parametrize(
    ("serial", "named"),
    [
        ({"gnss": {"port": "/dev/ttyS9"}}, "placed by origin"),
        ({"altimeter": {"device": "pd0"}}, "use one of nortek, ping"),
        (
            {"imu": {"device": "nortek", "port": "a"}, "dvl": {"device": "Nortek", "port": "b"}},
            "same unit as serial.imu",
        ),
    ],
)
def test_wiring_that_cannot_work_is_named(serial, named):
    with pytest.raises(InputError, match=named):
        scenario(serial=serial)


def test_a_vehicle_with_no_dvl_needs_no_port_for_one():
    wired = Wired(navigation__has_dvl=False, serial__altimeter={}).run(3)
    assert list(wired.scenario.config.ports) == ["serial.imu", "serial.depth", "serial.altimeter", "serial.servos"]
    assert wired.kernel.readings.altitude_m == pytest.approx(wired.truth.altitude_m, abs=0.01)
    assert wired.mode == "follow"


@pytest.mark.parametrize("device", ["nmea", "exail"])
def test_a_position_that_its_device_disowns_is_no_fix(device):
    wired = Wired(origin={"latitude_deg": 1, "longitude_deg": 2}, serial__gnss={"device": device}).run(1)
    wired.write(3, DEVICES[device].encode(Fix(False, 1.0, 2.0)))
    assert not wired.run(0.1).kernel.readings.fix.valid
    wired.write(3, DEVICES[device].encode(Fix(True, 1.0, 2.0)))
    assert wired.run(0.1).kernel.readings.fix.valid
