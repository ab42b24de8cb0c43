"""The plant against the BB2 model's check values, and its authors' recorded Simulink runs."""

import itertools

import numpy as np
import pytest
from flying import STRAIGHT, fly, plant_of, scenario
from scipy.spatial.transform import Rotation

from ctrl_core.vehicles.hydrodynamics import hydrodynamics, net_loads
from sim_plant._native import ffi, lib

STEP_NS = 50_000_000
CHECKS = [
    ((100, 0, 0), (5, 0, 0, 0, 0, 0), (0, 0, 0, 0, 0), 1.25,
     (6.632e-3, 8.289e-4, -2.335e-3, -1.447e-3, 6.345e-5, 1.770e-5)),
    ((16, 0.05, -0.08), (2, 0.1, -0.06, 0.01, 0.004, -0.012), (10, -5, 3, 8, -12), 0.5,
     (-2.655e-4, 1.605e-2, 4.947e-3, -1.643e-2, 2.853e-4, 4.062e-4)),
    ((25, -0.1, 0.1), (4, -0.4, 0.2, -0.02, -0.01, 0.03), (-20, 20, 15, -15, 6), 1.1,
     (4.241e-3, -4.355e-2, -1.313e-2, 3.857e-2, 7.050e-4, -4.478e-4)),
]  # fmt: skip


def plant_at(position, euler, motion, planes_deg=(), rps=0.0, **changes):
    plant = plant_of(scenario(path__control_points=STRAIGHT, sea__floor_m=5000, **changes))
    truth = plant.c.truth
    truth.position_m, truth.motion, truth.propeller_rps = list(position), list(motion), rps
    truth.attitude = np.roll(Rotation.from_euler("ZYX", euler[::-1]).as_quat(), 1).tolist()
    truth.plane_rad = np.radians(planes_deg).tolist()
    return plant


def accelerations(plant):
    rates = ffi.new("double[6]")
    lib.sp_accelerations(plant.c, rates)
    return np.array(list(rates))


@pytest.mark.parametrize(("pose", "motion", "planes_deg", "rps", "expected"), CHECKS)
def test_accelerations(pose, motion, planes_deg, rps, expected):
    plant = plant_at((0, 0, pose[0]), (*pose[1:], 2.0), motion, planes_deg, rps)
    assert accelerations(plant) == pytest.approx(expected, rel=1e-3)


LOPSIDED = {
    "based_on": "remus100",
    "trim_kgm": 0.1,
    "hull": {"damping_nspm": [1, 2, 3], "damping_nms": [0.4, 5, 6]},
    "propeller": {"thrust_line_m": [0.02, 0.05]},
}


@pytest.mark.parametrize("vehicle", ["bb2", "remus100", LOPSIDED])
def test_the_design_model_is_the_plant(vehicle):
    model, random = hydrodynamics(scenario(vehicle=vehicle).config.mission.vehicle), np.random.default_rng(0)
    for _ in range(10):
        motion, attitude = (
            np.array([2, 0, 0, 0, 0, 0]) + random.normal(0, [0.3, 0.3, 0.3, 0.02, 0.02, 0.02]),
            random.normal(0, 0.3, 2),
        )
        planes = random.normal(0, 0.2, len(model.plane_forces))
        plant = plant_at((0, 0, 17), (*attitude, 1.0), motion, np.degrees(planes), 2.0, vehicle=vehicle)
        expected = np.linalg.solve(model.mass_matrix, net_loads(model, motion, attitude, planes, 2.0, 17))
        assert accelerations(plant) == pytest.approx(expected, rel=1e-10, abs=1e-14)


def test_added_mass():
    diagonal = np.diag(hydrodynamics(scenario().config.mission.vehicle).added_mass)
    assert diagonal == pytest.approx([0.2174e6, 5.294e6, 3.710e6, 36.13e6, 1015.8e6, 1189.8e6], rel=1e-3)


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("near_surface", (0.8, 0.8, 0.055, 0.0006, 0.0021, 0.011, 0.021, 0.0004)),
        ("circle", (5.5, 5.5, 5.6, 0.008, 0.025, 0.014, 0.051, 0.0008)),
    ],
)
def test_recorded_simulink_runs(reference, name, listed):
    rows = np.loadtxt(reference(f"bb2/simulink_{name}.csv"), delimiter=",", skiprows=1)
    plant = plant_at(rows[0, 1:4], rows[0, 4:7], rows[0, 7:13])
    truth, differences = plant.c.truth, []
    for step, (row, after) in enumerate(itertools.pairwise(rows), 1):
        plant.command([*np.radians(row[13:18]), row[18]])
        plant.advance(step * STEP_NS)
        euler = Rotation.from_quat(np.roll(list(truth.attitude), -1)).as_euler("ZYX")[::-1]
        turned = (euler - after[4:7] + np.pi) % (2 * np.pi) - np.pi
        differences.append(
            [*(list(truth.position_m) - after[1:4]), *turned, truth.motion[0] - after[7], truth.motion[5] - after[12]]
        )
    assert plant.condition == "running"
    assert np.all(np.abs(differences).max(axis=0) <= 1.2 * np.array(listed))


@pytest.mark.parametrize(
    ("name", "peaks_deg", "times_s"),
    [("vertical-zigzag", [11.8, -13.0], [24.5, 55.9]), ("zigzag", [-32.9, 36.6], [30.3, 77.5])],
)
def test_zigzags(name, peaks_deg, times_s):
    trial = fly(name)["trial"]
    assert trial["peaks_deg"][:2] == pytest.approx(peaks_deg, abs=0.06)
    assert trial["peak_times_s"][:2] == pytest.approx(times_s, abs=0.1)


@pytest.mark.parametrize(("vehicle", "scale"), [("bb2", 1), ("bb2-model", 3.826 / 70.2)])
def test_the_turning_circle_and_its_froude_scaling(vehicle, scale):
    course = (scale * np.array([[0, 0, 100], [200, 0, 100]])).tolist()
    trial = fly(
        "turning-circle",
        vehicle=vehicle,
        speed_mps=5.14444 * scale**0.5,
        path__control_points=course,
        duration_s=200 * scale**0.5,
    )["trial"]
    assert [trial["advance_m"] / scale, trial["tactical_diameter_m"] / scale] == pytest.approx([195, 229], abs=0.6)


def test_actuators_keep_to_their_limits():
    plant = plant_at((0, 0, 500), (0, 0, 0), (2, 0, 0, 0, 0, 0))
    plant.command([1, -1, 0.01, 0, 0, 50])
    plant.advance(10 * STEP_NS)
    assert list(plant.c.truth.plane_rad[0:3]) == pytest.approx([np.radians(3.555), -np.radians(3.555), 0.01])
    assert plant.c.truth.propeller_rps == pytest.approx(14.65 / 2)
    plant.advance(100 * STEP_NS)
    assert [np.degrees(plant.c.truth.plane_rad[1]), plant.c.truth.propeller_rps] == pytest.approx([-30, 10])


def test_a_current_only_carries_the_vehicle_along():
    calm, carried = (
        plant_at((0, 0, 50), (0, 0, 1), (2, 0, 0, 0, 0, 0), sea__current_mps=c) for c in ([0, 0], [0.3, -0.5])
    )
    for plant in (calm, carried):
        plant.command([0.1, 0, 0, 0, 0, 0.5])
        plant.advance(200 * STEP_NS)
    assert np.subtract(list(carried.c.truth.position_m), list(calm.c.truth.position_m)) == pytest.approx(
        [3, -5, 0], abs=1e-9
    )


def test_buoyancy_and_trim_errors():
    state = (0, 0, 50), (0, 0, 0), (2, 0, 0, 0, 0, 0)
    change = accelerations(plant_at(*state, plant={"buoyancy_kg": 2000, "trim_kgm": 5000})) - accelerations(
        plant_at(*state)
    )
    assert hydrodynamics(scenario().config.mission.vehicle).mass_matrix @ change == pytest.approx(
        [0, 0, -19620, 0, 49050, 0], abs=1e-3
    )


@pytest.mark.parametrize(
    ("depth_m", "condition"), [(11.05, "running"), (10.95, "surfaced"), (4995.1, "running"), (4995.3, "grounded")]
)
def test_the_surface_and_the_floor(depth_m, condition):
    plant = plant_at((0, 0, depth_m), (0, 0, 0), (2, 0, 0, 0, 0, 0))
    plant.command([0, 0, 0, 0, 0, 0.5])
    plant.advance(STEP_NS)
    assert ("surfaced" if plant.c.surface.has_surfaced else plant.condition) == condition
