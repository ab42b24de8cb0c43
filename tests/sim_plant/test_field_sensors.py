import numpy as np
import pytest
from flying import plant_of, scenario
from scipy.spatial.transform import Rotation

from sim_plant.sensors import SENSORS
from sim_plant.world.faults import Fault


class Held:
    """A plant that is held, so that a test can put it anywhere and read one sensor."""

    def __init__(self, sensor, **changes):
        self.plant, self.sensor = plant_of(scenario(**{"sensors": "field", **changes})), SENSORS.index(sensor)
        self.truth = self.plant.c.truth

    def read(self, seconds, depth_m=None):
        """Rows of whether it was valid, then its values."""
        if depth_m is not None:
            self.truth.position_m[2] = depth_m
        rows = []
        for _ in range(round(seconds * 2)):
            self.plant.advance(self.plant.c.now_ns + 500_000_000)
            while reading := self.plant.take_reading(self.sensor):
                rows.append([reading.valid, *reading.value])
        return np.array(rows)


@pytest.mark.parametrize("seed", range(3))
def test_the_compass_errs_once_in_each_turn_of_heading(seed):
    held, headings, errors = Held("imu", seed=seed, navigation__declination_deg=12.0), np.arange(0, 360, 30), []
    for heading in headings:
        held.truth.attitude = np.roll(Rotation.from_euler("Z", heading, degrees=True).as_quat(), 1).tolist()
        read = Rotation.from_quat(np.roll(held.read(0.5)[-1, 1:5], -1)).as_euler("ZYX", degrees=True)[0]
        errors.append((read - heading + 180) % 360 - 180)
    mean, once, twice = np.fft.rfft(errors)[:3] / len(errors)
    assert mean.real == pytest.approx(-12, abs=1.5)
    assert 1.45 < 2 * abs(once) < 2.85
    assert 2 * abs(twice) == pytest.approx(0.2, abs=0.08)


def test_the_dvl_misses_a_tenth_of_its_pings_and_all_of_them_in_air():
    held = Held("dvl")
    assert held.read(400)[:, 0].mean() == pytest.approx(0.9, abs=0.02)
    keel_m = held.plant.c.vehicle.keel_m
    assert held.read(5, 0.1 - keel_m)[2:, 0].any()
    assert not held.read(5, -0.1 - keel_m)[2:, 0].any()


def test_depth_has_spikes():
    errors = np.abs(Held("depth", sensors={"depth": {"wild_percent": 5, "wild_m": 1.0}}).read(100)[:, 1] - 50)
    assert (errors > 0).mean() == pytest.approx(0.05, abs=0.015)
    assert 1 <= errors[errors > 0].min() < errors.max() <= 2


def test_a_blocked_port_keeps_its_noise_and_its_depth():
    held = Held("depth", sensors="realistic")
    held.read(1, 30)
    held.plant.set_active_faults([Fault(kind="blocked", target="depth", at_s=0)])
    depths = held.read(20, 70)[:, 1]
    assert [depths.mean(), depths.std()] == [pytest.approx(30, abs=0.1), pytest.approx(0.01, rel=0.2)]
    held.plant.set_active_faults([])
    assert held.read(1)[-1, 1] == pytest.approx(70, abs=0.1)


def test_gnss_is_late_on_surfacing_and_stale_on_diving():
    held = Held("fix")
    afloat_m = held.plant.c.vehicle.surface_depth_m
    assert not held.read(5, afloat_m + 1)[:, 0].any()
    surfaced = held.read(20, afloat_m + 0.7)
    assert surfaced[:, 0].tolist() == 10 * [0] + 10 * [1]
    dived = held.read(10, afloat_m + 1)
    assert dived[:, 0].tolist() == 5 * [1] + 5 * [0]  # the first was taken at the surface
    assert (dived[1:5, 1:3] == dived[0, 1:3]).all()


def test_an_acoustic_fix_takes_the_place_of_gnss_at_any_depth():
    assert Held("fix", sensors={"based_on": "field", "fix": {"rate_hz": 1}}).read(5)[:, 0].all()
