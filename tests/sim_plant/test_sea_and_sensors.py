import numpy as np
import pytest
from flying import STRAIGHT, fly_logged, plant_of, scenario
from scipy.signal import periodogram
from scipy.spatial.transform import Rotation

from sim_plant.emulator.serial_lines import SerialLine
from sim_plant.waves import jonswap

STEP_NS = 50_000_000


def towed(sea, seconds, volume_only=False):
    """The wave loads and water velocity on a vehicle too heavy to be moved: level at 15 m, heading north at 2 m/s."""
    plant = plant_of(scenario(path__control_points=[[0, 0, 15], [9000, 0, 15]], sea=sea))
    vehicle, field = plant.c.vehicle, plant.c.wave_field
    vehicle.inverse_mass = 6 * [6 * [0]]
    for number, section in enumerate(scenario().config.mission.vehicle.sections if volume_only else ()):
        vehicle.section_mass_kg[number] = 3 * [1025 * section.volume_m3]
    plant.command([0, 0, 0, 0, 0, 0.5])
    plant.advance(2400 * STEP_NS)  # past the ramp
    log = []
    for step in range(round(seconds * 20)):
        plant.advance((2401 + step) * STEP_NS)
        log.append([*field.load, *field.water_mps])
    return np.array(log)


@pytest.mark.parametrize(("state", "force_n", "moment_nm"), [(3, 234.5e3, 5314e3), (5, 1267e3, 14810e3)])
def test_wave_pressure_against_the_hull_mesh(state, force_n, moment_nm):
    amplitude = np.abs(towed({"state": state}, 20, volume_only=True)).max(axis=0)
    assert amplitude[[0, 2, 4]] == pytest.approx([force_n, force_n, moment_nm], rel=0.02)


@pytest.mark.parametrize(("heading_deg", "doppler"), [(0, 1), (90, 0), (180, -1)])
def test_encounter_frequency_and_orbital_speed(heading_deg, doppler):
    k = 2 * np.pi / 140.9
    omega = np.sqrt(9.81 * k)
    heave = towed({"state": 5, "heading_deg": heading_deg}, 100)[:, 8]
    crossings = np.flatnonzero(np.diff(np.sign(heave))) * 0.05
    assert np.pi / np.diff(crossings).mean() == pytest.approx(omega + doppler * 2 * k, rel=2e-3)
    assert heave.max() == pytest.approx(1.625 * omega * np.exp(-15 * k), rel=1e-3)


def test_a_jonswap_sea_has_its_height_and_its_peak():
    radps, amplitude = jonswap(3.25, 9.5, 3.3, np.random.default_rng(0))
    time_s = np.arange(0, 20_000, 0.5)
    surface = np.cos(np.outer(time_s, radps) + np.arange(len(radps)) ** 2) @ amplitude
    hertz, power = periodogram(surface, 2)
    assert 4 * surface.std() == pytest.approx(3.25, rel=0.02)
    assert 1 / hertz[power.argmax()] == pytest.approx(9.5, rel=0.04)
    # For γ = 3.3 the mean period T01 is 0.834 Tp; the cut at three times the peak adds about 2 %.
    assert power.sum() / (hertz @ power) == pytest.approx(0.834 * 9.5, rel=0.03)


def test_a_seed_repeats_its_sea():
    first, again, other = (towed({"hs_m": 3.25, "tp_s": 9.5, "seed": seed}, 2) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def readings(plant, sensor, seconds):
    found = []
    while plant.c.now_ns < seconds * 1e9:
        plant.advance(plant.next_reading_ns())
        while reading := plant.take_reading(sensor):
            found.append([plant.c.now_ns, reading.taken_ns, reading.valid, *reading.value])
    return np.array(found)


def test_rate_age_noise_and_resolution():
    model = {"rate_hz": 8, "age_s": 0.3, "noise_m": 0.05, "resolution_m": 0.01}
    found = readings(plant_of(scenario(sensors={"depth": model})), 2, 400)
    assert set(np.diff(found[:, 1])) == {125e6}
    assert set(found[:, 0] - found[:, 1]) == {300e6}
    assert [found[:, 3].mean(), found[:, 3].std()] == pytest.approx([50, 0.05], abs=0.003)
    assert 100 * found[:, 3] == pytest.approx(np.round(100 * found[:, 3]))


@pytest.mark.parametrize(("floor_m", "locked"), [(174.9, True), (175.1, False)])
def test_the_dvls_range(floor_m, locked):
    assert set(readings(plant_of(scenario(sensors="realistic", sea__floor_m=floor_m)), 1, 1)[:, 2]) == {locked}


def test_a_mounted_dvl_at_a_tilted_pose():
    pose, mount = Rotation.from_euler("ZYX", [1, 0.3, -0.4]), Rotation.from_euler("ZYX", [45, -10, 20], degrees=True)
    plant = plant_of(scenario(navigation={"dvl": {"rotation_deg": [20, -10, 45], "lever_m": [3, -1, 2]}}))
    truth = plant.c.truth
    truth.attitude, truth.motion = np.roll(pose.as_quat(), 1).tolist(), [0, 0, 0, 0.1, 0.2, -0.3]
    truth.velocity_mps = [1, 2, 0.5]
    expected = mount.inv().apply(pose.inv().apply([1, 2, 0.5]) + np.cross([0.1, 0.2, -0.3], [3, -1, 2]))
    assert readings(plant, 1, 0.01)[0, 3:7] == pytest.approx([*expected, 50 - pose.apply([3, -1, 2])[2]])


def test_altitude_comes_from_the_grid():
    _, truth, _ = fly_logged("canyon", duration_s=300)
    north, east, depth = truth["position_m"].T
    assert truth["altitude_m"] == pytest.approx(scenario("canyon").grid.floor_at(north, east) - depth)


def test_the_delay_to_the_planes():
    _, truth, out = fly_logged(path__control_points=STRAIGHT, plant__delay_s=0.2, duration_s=20)
    assert truth["plane_rad"][5:] == pytest.approx(out["plane_rad"][:-5])


def test_bytes_take_their_time_on_a_line():
    line = SerialLine(115200, 0)
    for _ in range(2):
        line.put(0, bytes(122), False)
    assert [1e9 / through_ns for through_ns, *_ in line.queue] == pytest.approx([94.4, 47.2], abs=0.1)
