"""The hull at the surface and adrift, against closed forms and a real vehicle's dive."""

import csv

import numpy as np
import pytest
from flying import plant_of, scenario
from scipy.optimize import brentq

from ctrl_core.rotations import euler_from_quaternion
from sim_plant.world.faults import Fault

REMUS = {"vehicle": "remus100", "speed_mps": 1.5, "path__control_points": [[0, 0, 30], [500, 0, 30]]}
AFLOAT = {"plant__launch": {"position_m": [0, 0]}}
DENSITY, GRAVITY, HEAVE_KG = 1030, 9.81, 30.48 + 35.5
VOLUME_M3 = (30.48 + 0.7136) / DENSITY
RADIUS_M = np.sqrt(VOLUME_M3 / (np.pi * 0.75 * 1.33))


def released(**changes):
    plant = plant_of(scenario(**changes))
    plant.c.condition = 1  # running, with no propeller to start it
    return plant


def track(plant, seconds, read=lambda truth: truth.position_m[2], step_s=0.02):
    rows = []
    for _ in range(round(seconds / step_s)):
        plant.advance(plant.c.now_ns + round(step_s * 1e9))
        rows.append(read(plant.c.truth))
    return np.array(rows)


def wetted_angle(spare_kg):
    """Half the angle of the circular segment that stands clear."""
    return brentq(lambda a: (a - np.sin(a) * np.cos(a)) / np.pi - spare_kg / (DENSITY * VOLUME_M3), 0, np.pi)


@pytest.mark.parametrize("extra_kg", [0, 4, 12])
def test_draught(extra_kg):
    plant = released(**REMUS, plant={"buoyancy_kg": extra_kg, "launch": {"position_m": [0, 0], "depth_m": 1.0}})
    axis_m = RADIUS_M * np.cos(wetted_angle(0.7136 + extra_kg))
    assert track(plant, 60)[-1] == pytest.approx(axis_m + RADIUS_M - 0.08, abs=2e-4)
    assert plant_of(scenario(**REMUS, **AFLOAT, plant__buoyancy_kg=extra_kg)).c.truth.position_m[2] == pytest.approx(
        axis_m + RADIUS_M - 0.08
    )


def test_heave_period():
    plant = released(**REMUS, **AFLOAT, plant__buoyancy_kg=6)
    level_m = plant.c.truth.position_m[2]
    plant.c.truth.position_m[2] += 0.002
    rises = np.flatnonzero(np.diff(np.sign(track(plant, 5, step_s=0.005) - level_m)) < 0) * 0.005
    waterplane_m2 = 2 * RADIUS_M * np.sin(wetted_angle(6.7136)) * 0.75 * 1.33
    assert np.diff(rises).mean() == pytest.approx(
        2 * np.pi * np.sqrt(HEAVE_KG / (DENSITY * GRAVITY * waterplane_m2)), rel=0.02
    )


@pytest.mark.parametrize(
    ("abort", "flood_kg", "spare_kg"), [(False, 0, 0.7136), (True, 0, 2.7136), (False, 1.7136, -1)]
)
def test_terminal_rate_of_rise(abort, flood_kg, spare_kg):
    plant = released(**REMUS, plant__from_rest=True)
    plant.command([0, 0, 0, abort])
    plant.set_active_faults([Fault(kind="leak", at_s=0, flood_kgps=flood_kg / 2)])
    track(plant, 2)
    plant.set_active_faults([])
    rise_mps = -track(plant, 30, lambda truth: truth.velocity_mps[2])[-1]
    assert rise_mps == pytest.approx(np.sign(spare_kg) * np.sqrt(abs(spare_kg) * GRAVITY / 131), rel=0.01)
    assert plant.leaking == (flood_kg > 0)


def test_a_blown_submarine_comes_up_and_lies_upright_with_its_sail_out():
    plant = released(plant__from_rest=True)
    plant.command([0] * 6 + [1])
    track(plant, 900, step_s=1)
    roll, pitch, _ = np.degrees(euler_from_quaternion(tuple(plant.c.truth.attitude)))
    assert (plant.c.truth.afloat, plant.c.rest.at_rest) == (True, True)
    assert 3 < plant.c.truth.position_m[2] < 5 and abs(roll) < 5 and abs(pitch) < 3


@pytest.mark.parametrize("sea", [{"state": 4}, {"hs_m": 1.5, "tp_s": 7.0}])
def test_a_small_hull_rides_the_waves(sea):
    plant = released(**REMUS, **AFLOAT, sea=sea)
    depth, immersion = track(plant, 120, lambda truth: (truth.position_m[2], truth.immersion_m))[1500:].T
    assert depth.std() == pytest.approx(0.94 / np.sqrt(2) if "state" in sea else 1.5 / 4, rel=0.2)
    assert immersion.std() < depth.std() / 5 and np.median(immersion) == pytest.approx(0.11, abs=0.05)


def test_planes_and_propeller_have_no_grip_in_air():
    def accelerations(depth_m, angle, rps):
        plant = released(**REMUS, **AFLOAT)
        truth, rates = plant.c.truth, np.zeros(6)
        truth.position_m[2], truth.motion[0], truth.propeller_rps, truth.plane_rad[0] = depth_m, 1.5, rps, angle
        plant.advance(1000)
        rates[:] = list(truth.motion)
        return (rates - [1.5, 0, 0, 0, 0, 0]) * 1e6

    wet, dry = (accelerations(depth_m, 0.3, 25) - accelerations(depth_m, 0, 0) for depth_m in (1, -1))
    assert wet[0] > 0.1 and wet[4] < -0.3
    assert np.abs(dry).max() < 1e-6


def test_it_dives_from_the_surface_much_as_an_iver_does(reference):
    """A different hull of the same kind, so only the scale is compared: within a factor of two."""
    with reference("logs/iver2_puddingstone_dives12.csv").open() as file:
        rows = list(csv.DictReader(file))
    time_s, depth_m, pitch_rad = (
        np.array([float(row[name]) for row in rows]) for name in ("time_s", "depth_m", "pitch_rad")
    )
    down = np.argmax(depth_m > 1)
    began = np.flatnonzero(depth_m[:down] < 0.05)[-1]
    plant = released(**REMUS, **AFLOAT)
    plant.command([0, 0, 1.3 * 16.17])
    track(plant, 30)
    plant.command([np.radians(20), 0, 1.3 * 16.17])
    depth, pitch = track(plant, 30, lambda t: (t.position_m[2], euler_from_quaternion(tuple(t.attitude))[1])).T
    ours = np.argmax(depth > 1)
    print(
        ours * 0.02, time_s[down] - time_s[began], np.degrees([pitch[:ours].min(), pitch_rad[began : down + 1].min()])
    )
    assert 0.5 < ours * 0.02 / (time_s[down] - time_s[began]) < 2
    assert 0.5 < pitch[:ours].min() / pitch_rad[began : down + 1].min() < 2
