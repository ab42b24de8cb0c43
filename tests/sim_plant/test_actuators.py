"""Servos, the shaft, and a plant that is not the controller's vehicle."""

import math

import numpy as np
import pytest
from flying import STRAIGHT, plant_of, scenario

from ctrl_core.errors import InputError
from ctrl_core.vehicles.hydrodynamics import hydrodynamics, net_loads


def remus(**changes):
    return scenario(**{"vehicle": "remus100", "speed_mps": 1.5, "path__control_points": STRAIGHT} | changes)


def after(plant, seconds, plane_deg, rps=24.0):
    plant.command([math.radians(plane_deg), 0, rps])
    for _ in range(round(seconds * 1000)):
        plant.advance(plant.c.now_ns + 1_000_000)
    return math.degrees(plant.c.truth.plane_rad[0])


def test_a_servo_waits_and_then_lags():
    plant = plant_of(remus(plant__servo={"delay_s": 0.1, "lag_s": 0.2}))
    assert after(plant, 0.1, 2) == 0
    assert after(plant, 0.2, 2) == pytest.approx(2 * (1 - math.exp(-1)), rel=0.005)


def test_backlash_is_taken_up_at_each_reversal_about_the_offset():
    plant = plant_of(remus(plant__servo={"backlash_deg": 1.0, "offset_deg": [2, 0]}))
    assert [after(plant, 0.2, asked) for asked in (3, 2.1, 1.9, 2.8)] == pytest.approx([4.5, 4.5, 4.4, 4.4])


def test_the_plant_has_the_files_servos_but_for_what_it_is_given():
    flown = remus(vehicle__servo={"delay_s": 0.1, "lag_s": 0.2}, plant__servo={"lag_s": 0.0})
    servo = flown.world.true_vehicle(flown.config.mission.vehicle).servo
    assert (servo.delay_s, servo.lag_s) == (0.1, 0)


def test_the_shaft_lags():
    plant = plant_of(remus(vehicle__propeller__lag_s=1.0, plant__from_rest=True))
    after(plant, 1.0, 0, rps=10)
    assert plant.c.truth.propeller_rps == pytest.approx(10 * (1 - math.exp(-1)), rel=0.005)


def test_the_signs_of_torque_thrust_line_trim_and_damping():
    def force(motion=(1, 0, 0, 0, 0, 0), **changes):
        return net_loads(
            hydrodynamics(remus(**changes).config.mission.vehicle),
            np.array(motion, float),
            np.zeros(2),
            np.zeros(2),
            20,
            9,
        )

    assert force()[3] < 0  # a positive torque heels it to port
    _, _, _, _, pitching, yawing = force(vehicle__propeller__thrust_line_m=[0.1, 0.1]) - force()
    assert pitching > 0 > yawing  # thrust from below lifts the nose, and from starboard turns it to port
    assert (force(vehicle__trim_kgm=1.0) - force())[4] == pytest.approx(9.81)
    for speed in (0.1, 2):
        turning = (speed, 0, 0, 0, 0, 0.1)
        assert (force(turning, vehicle__hull__damping_nms=[0, 0, 5]) - force(turning))[5] == pytest.approx(-0.5)


def test_the_plant_can_be_another_vehicle():
    flown = remus(plant__vehicle={"based_on": "remus100", "mass_kg": 40.0})
    assert (plant_of(flown).c.vehicle.rigid_mass[0], flown.config.mission.vehicle.mass_kg) == (40, 30.48)
    with pytest.raises(InputError, match="give one with 2 planes"):
        remus(plant__vehicle="bb2")
    with pytest.raises(InputError, match=r"plant\.servo\.offset_deg"):
        remus(plant__servo={"offset_deg": [1.0]})
