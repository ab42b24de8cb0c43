import dataclasses
import math

import control
import numpy as np
import pytest

from ctrl_core.offline.design.reference_system import reference_system, vehicle_with_autopilot
from ctrl_core.offline.design.theorem2 import assumed_uncertainty, theorem2
from ctrl_core.offline.design.trim import ROLL, YAW, Q, V
from ctrl_core.onboard.kernel_config.l1 import design_l1, realise
from ctrl_core.settings.controller import L1, Autopilot, System
from ctrl_core.vehicles.linear import plane_mix

ASSUMED = assumed_uncertainty(0.008)
WITH_A_ZERO = L1(model=System(numerators=[[0.2, 0.02], [0.3]], denominators=[[1, 0.5, 0.04], [1, 0.1]]))


@pytest.fixture(scope="module")
def level(trimmed):
    return trimmed(preset="paper", depth_m=20.0)[1]


@pytest.fixture(scope="module")
def plant(level):
    return vehicle_with_autopilot(level, Autopilot())


def test_the_plant_is_the_vehicle_under_a_pi_autopilot(level, plant):
    kept = slice(V, YAW)
    hull = control.ss(level.a[kept, kept], level.b[kept] @ plane_mix(level.model), np.eye(7)[Q - V : ROLL - V], 0)
    pi = control.ss(control.tf(np.radians([3000, 50]), [1, 0]))
    closed = control.feedback(hull * control.append(pi, pi), np.eye(2))
    for s in (0.001j, 0.05j, 2j):
        np.testing.assert_allclose(control.ss(*plant)(s), closed(s), atol=1e-6)


@pytest.mark.parametrize("settings", [L1(), WITH_A_ZERO])
def test_the_reference_system_has_the_papers_transfer_functions(plant, settings):
    model, low_pass = (control.ss(*realise(each, "")) for each in (settings.model, settings.filter))
    ours, n, one, inv = reference_system(plant, settings), len(plant.a), np.eye(2), np.linalg.inv
    for s in (0.003j, 0.1j, 1j):
        free = inv(s * np.eye(n) - plant.a)
        m, c, p, h0, kg = model(s), low_pass(s), control.ss(*plant)(s), free @ plant.b, inv(model.dcgain())
        h1 = inv(one + (inv(m) @ p - one) @ c)
        h4, h5 = h1 @ (inv(m) @ p - one), h0 @ c @ h1 @ inv(m)
        model_free = model.C @ inv(s * np.eye(model.nstates) - model.A) @ np.linalg.pinv(model.C)
        h_in = plant.c @ free - model_free @ plant.c
        printed = np.block(
            [
                [h0 - h5 @ p, (h0 - h0 @ c @ h4) @ kg, free - h5 @ h_in],
                [-c @ h1 @ inv(m) @ p, (one - c @ h4) @ kg, -c @ h1 @ inv(m) @ h_in],
            ]
        )
        from_start = control.ss(ours.a, np.eye(len(ours.a), n), ours.c, 0)
        np.testing.assert_allclose(np.hstack([control.ss(*ours)(s), from_start(s)]), printed, atol=1e-7)


def test_the_g_norm_matches_python_controls_impulse_response(plant):
    g = control.ss(*reference_system(plant, L1()))[: len(plant.a), :2]
    impulse = np.abs(control.impulse_response(g, np.arange(0, 2500, 0.1)).outputs)
    integral = 0.1 * (impulse.sum(axis=2) - impulse[:, :, 0] / 2)
    assert theorem2(plant, L1(), ASSUMED).g_norm == pytest.approx(integral.sum(axis=1).max(), rel=2e-3)


def test_the_reference_system_stays_inside_its_bounds(plant):
    found, n = theorem2(plant, L1(), ASSUMED), len(plant.a)
    assert found.guaranteed
    system = control.ss(*reference_system(plant, L1()))
    tick, impulse = (
        control.c2d(system, 1.0),
        np.asarray(control.impulse_response(control.ss(system.A, system.B, system.C, 0), np.arange(1500.0)).outputs),
    )
    # For each bound, the inputs that drive its worst output furthest: the signs of the impulse response.
    cases = (
        (slice(n), found.rho_2_radps, found.rho_r_radps),
        (slice(n, None), ASSUMED.command_radps, found.rho_ur_radps),
    )
    for rows, reached, bound in cases:
        worst = impulse[rows][np.abs(impulse[rows, 2:]).sum(axis=(1, 2)).argmax()]
        state, largest = np.append(np.full(n, ASSUMED.start_radps), np.zeros(tick.nstates - n)), 0
        for signs in np.sign(worst.T[::-1]):
            f = ASSUMED.slope * np.abs(state[:n]).max() + ASSUMED.bias_radps
            inputs = signs * np.repeat([f, ASSUMED.command_radps], 2)
            state = tick.A @ state + tick.B @ inputs
            largest = max(largest, np.abs(tick.C @ state + tick.D @ inputs)[rows].max())
        assert reached < largest < bound


def test_the_l1_norm_condition_fails_just_past_the_uncertainty_that_it_allows(plant):
    most = 1 / theorem2(plant, L1(), ASSUMED).g_norm
    under, over = (theorem2(plant, L1(), dataclasses.replace(ASSUMED, slope=k * most)) for k in (0.99, 1.01))
    assert under.guaranteed and math.isfinite(under.rho_r_radps)
    assert [each.holds for each in over.conditions] == [True, True, True, False]
    assert over.rho_r_radps == over.rho_ur_radps == math.inf


def test_h1_is_unstable_with_too_fast_a_filter_and_with_no_integrator(level, plant):
    slow_model = System(numerators=[[0.002]] * 2, denominators=[[1, 0.002]] * 2)
    fast = System(numerators=[[1]] * 2, denominators=[[1, 3, 3, 1]] * 2)
    proportional = vehicle_with_autopilot(level, Autopilot(ki_deg_per_rad=[0, 0]))
    for found in (
        theorem2(plant, L1(model=slow_model, filter=fast), ASSUMED),
        theorem2(proportional, L1(), ASSUMED),
    ):
        assert [each.holds for each in found.conditions] == [True, False, True, False]


@pytest.mark.parametrize("settings", [L1(), WITH_A_ZERO])
def test_the_distance_to_the_reference_system_shrinks_with_the_period(plant, settings):
    f, command, n = np.array([0.002, -0.001]), np.array([0.004, 0.003]), len(plant.a)

    def distances(period_s):
        l1, sampled = design_l1(settings, period_s), control.c2d(control.ss(*plant), period_s)
        ideal = control.c2d(control.ss(*reference_system(plant, settings)), period_s)
        x, predictor, filtered = np.zeros(n), np.zeros(len(l1.model_a)), np.zeros(len(l1.filter_a))
        reference, inputs, apart = np.zeros(ideal.nstates), np.append(f, command), []
        for _ in range(round(100 / period_s)):
            u, error = l1.feedforward @ command - l1.filter_c @ filtered, l1.model_c @ predictor - plant.c @ x
            apart.append(np.append(x, u) - ideal.C @ reference - ideal.D @ inputs)
            filtered = l1.filter_a @ filtered + l1.filter_correction @ error
            predictor = l1.model_a @ predictor + l1.model_b @ u + l1.model_correction @ error
            x, reference = sampled.A @ x + sampled.B @ (u + f), ideal.A @ reference + ideal.B @ inputs
        return np.abs(apart)[:, :n].max(), np.abs(apart)[:, n:].max()

    coarse, middle, fine = (np.array(distances(period_s)) for period_s in (0.5, 0.1, 0.02))
    assert np.all(middle < coarse / 4) and np.all(fine < middle / 4)
