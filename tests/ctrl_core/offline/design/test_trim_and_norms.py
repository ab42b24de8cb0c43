import math

import control
import numpy as np
import pytest

from ctrl_core.offline.design.linear_systems import l1_norm
from ctrl_core.offline.design.trim import PITCH, ROLL, NoTrim, Q, R, U, V, W, state_rates, trim
from ctrl_core.onboard.kernel_config.l1 import StateSpace
from ctrl_core.vehicles.description import load_vehicle
from ctrl_core.vehicles.hydrodynamics import hydrodynamics
from ctrl_core.vehicles.linear import linear_model, plane_mix


@pytest.mark.parametrize(("vehicle", "speed", "depth"), [("bb2", 2.0, 16.0), ("remus100", 2.0, 10.0)])
def test_trim_and_linearisation_agree_with_python_control(trimmed, vehicle, speed, depth):
    mission, level = trimmed(vehicle, speed, depth, preset="paper")
    mix, rps = plane_mix(level.model), speed * mission.vehicle.propeller.rev_per_m
    plant = control.nlsys(
        lambda t, x, u, _: state_rates(level.model, x, mix @ u, rps),
        lambda t, x, u, _: [],
        states=11,
        inputs=2,
        outputs=0,
    )
    guess = np.array([speed, *9 * [0], depth])
    state, effort = control.find_eqpt(plant, guess, [0, 0], ix=[3, 4, 5, 9, 10], idx=[0, 1, 2, 3, 4, 5, 9, 10])
    np.testing.assert_allclose(level.state, state, atol=1e-6)
    np.testing.assert_allclose(level.planes_rad, mix @ effort, atol=1e-6)
    # Its differences are one-sided, and a term such as u|r| has a corner here.
    linear, behind = (plant.linearize(state, effort, eps=step) for step in (1e-8, -1e-8))
    np.testing.assert_allclose(level.a, (linear.A + behind.A) / 2, rtol=1e-3, atol=1e-5)
    np.testing.assert_allclose(level.b @ mix, linear.B, rtol=1e-3, atol=1e-6)


def test_remus_has_the_published_mass_matrix_about_its_centre_of_buoyancy():
    model, mass, drop = hydrodynamics(load_vehicle("remus100")), 30.48, 0.0196
    published = np.diag([mass + 0.93, mass + 35.5, mass + 35.5, 0.177 + 0.0704, 3.45 + 4.88, 3.45 + 4.88])
    for row, column, value in ((0, 4, mass * drop), (1, 3, -mass * drop), (1, 5, -1.93), (2, 4, 1.93)):
        published[row, column] = published[column, row] = value
    to_gravity = np.eye(6)
    to_gravity[0, 4], to_gravity[1, 3] = drop, -drop
    np.testing.assert_allclose(to_gravity.T @ model.mass_matrix @ to_gravity, published, atol=5e-4)
    damping = linear_model(model).damping
    np.testing.assert_allclose(damping[np.ix_([1, 3], [1, 3])], [[-28.6, mass - 5.22], [24, -2]], rtol=1e-3)


def test_remus_reaches_its_published_speed_and_heel():
    """3.87 N and 0.553 N m at 1,500 rev/min, against 1.62 u² of drag and a righting arm of 19.6 mm."""
    neutral = load_vehicle("remus100").model_copy(update={"net_buoyancy_kg": 0.0})
    level = trim(neutral, 25 / 16.17, 10, use_mix=True)
    assert level.state[U] == pytest.approx(math.sqrt(3.873 / 1.62), rel=0.01)
    assert math.sin(level.state[ROLL]) == pytest.approx(-0.553 / (299 * 0.0196), rel=0.01)
    assert not level.state[[Q, R]].any()


def test_a_buoyant_vehicle_trims_nose_down_and_level():
    level = trim(load_vehicle("remus100"), 1.5, 10, use_mix=False)
    u, v, w, roll, pitch = level.state[[U, V, W, ROLL, PITCH]]
    assert pitch < -0.03
    assert math.tan(pitch) == pytest.approx((v * math.sin(roll) + w * math.cos(roll)) / u)
    with pytest.raises(NoTrim, match="higher speed"):
        trim(load_vehicle("remus100"), 0.8, 10, use_mix=False)


def norm_of(system):
    return l1_norm(StateSpace(*control.ssdata(system)))


@pytest.mark.parametrize("damping", [0.01, 0.3, 0.9])
def test_l1_norm_of_a_resonance_matches_its_closed_form(damping):
    exact = 1 / math.tanh(math.pi * damping / (2 * math.sqrt(1 - damping**2)))
    assert norm_of(control.tf([4], [1, 4 * damping, 4])) == pytest.approx(exact, rel=1e-3)


def test_l1_norm_sums_a_row_and_spans_time_scales():
    s = control.tf("s")
    assert norm_of(s / (s + 3)) == pytest.approx(2, rel=1e-4)
    stiff = control.ss(np.diag([-1e-3, -1e3]), np.diag([1e-3, 1e3]), [[1, -2], [0.5, 0]], 0)
    assert norm_of(stiff) == pytest.approx(3, rel=1e-4)
    assert norm_of(1 / s) == norm_of(1 / (s - 1)) == math.inf
