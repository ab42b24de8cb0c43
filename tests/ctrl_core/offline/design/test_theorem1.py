"""Theorem 1 against the paper's kinematics, written out with its frames and integrated."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ctrl_core.offline.design.theorem1 import DECAY_FRACTION, Theorem1Assumptions, theorem1
from ctrl_core.settings.controller import Guidance

SPEED = 2.0
STRAIGHT = Theorem1Assumptions(SPEED, SPEED, 0.0, 0.1, 0.0, 0.0)


def desired_frame(gains, offset):
    d, (_, y, z) = gains.approach_m, offset
    first, second = np.array([d, -y, -z]) / math.hypot(d, y, z), np.array([y, d, 0]) / math.hypot(d, y)
    return np.column_stack([first, second, np.cross(first, second)])


def lyapunov(gains, c1, state):
    offset, flow = state[:3], state[3:] / np.linalg.norm(state[3:])
    return (1 - desired_frame(gains, offset)[:, 0] @ flow) / 2 + offset @ offset / c1**2


def rates(gains, state, rate_error):
    """Along a straight path. The rate error always pushes the way that does most harm."""
    offset, flow = state[:3], state[3:] / np.linalg.norm(state[3:])
    velocity = np.array([-gains.target_gain_per_s * offset[0], *SPEED * flow[1:]])
    frame = desired_frame(gains, offset)
    change = desired_frame(gains, offset + 1e-4 * velocity) - desired_frame(gains, offset - 1e-4 * velocity)
    miss = np.cross(flow, frame[:, 0])
    turn = gains.attitude_gain_per_s * miss - rate_error * miss / math.hypot(np.linalg.norm(miss), 1e-9)
    return np.append(velocity, change / 2e-4 @ frame.T @ flow + np.cross(turn, flow))


def on_the_edge(gains, c, c1, direction):
    """The state with V = c², for a direction in (x, y, z, and the two attitude errors)."""
    direction = c * np.asarray(direction) / np.linalg.norm(direction)
    offset, half_sine = c1 * direction[:3], np.linalg.norm(direction[3:])
    angle = 2 * math.asin(half_sine)
    local = [math.cos(angle), *math.sin(angle) * direction[3:] / half_sine]
    return np.append(offset, desired_frame(gains, offset) @ local)


def history(gains, c1, start, rate_error, duration_s):
    time_s = np.linspace(0, duration_s, 200)
    flown = solve_ivp(lambda _, x: rates(gains, x, rate_error), (0, duration_s), start, "LSODA", time_s, rtol=1e-6)
    return time_s, np.array([lyapunov(gains, c1, state) for state in flown.y.T]), flown.y[:3]


@pytest.mark.parametrize("gains", [Guidance(), Guidance(attitude_gain_per_s=0.2, approach_m=80)])
def test_errors_stay_inside_the_bounds_when_the_conditions_hold(gains):
    given = dataclasses.replace(STRAIGHT, rate_error_radps=5e-4)
    found = theorem1(gains, given, (0.1, 150.0))
    assert found.guaranteed
    floor = (found.tight_bound_m / found.c1_m) ** 2
    for direction in np.random.default_rng(1).normal(size=(3, 5)):
        start = on_the_edge(gains, found.c, found.c1_m, direction)
        time_s, value, offset = history(gains, found.c1_m, start, given.rate_error_radps, 700)
        envelope = found.c**2 * np.exp(-2 * found.decay_per_s * (1 - DECAY_FRACTION) * time_s)
        assert np.all(value <= np.maximum(envelope, floor) * (1 + 1e-6))
        assert np.linalg.norm(offset[:, -1]) < found.tight_bound_m < found.ultimate_bound_m < found.region_m


@pytest.mark.parametrize(("c", "c1"), [(0.02, 100.0), (0.05, 400.0), (0.4, 200.0)])
def test_the_decay_rate_is_never_beaten_and_is_nearly_reached(c, c1):
    gains = Guidance()
    decay = theorem1(gains, STRAIGHT, (c, c1)).decay_per_s
    sweep = [[0, math.cos(angle), 0, math.sin(angle), 0] for angle in np.linspace(0.01, 3.13, 150)]
    seen = []
    for direction in [*sweep, *np.random.default_rng(2).normal(size=(100, 5))]:
        state = on_the_edge(gains, c, c1, direction)
        step = 1e-3 * rates(gains, state, 0)
        seen.append((lyapunov(gains, c1, state - step) - lyapunov(gains, c1, state + step)) / 4e-3 / c**2)
    assert 0 < decay <= min(seen)
    assert c > 0.1 or min(seen) < 1.05 * decay


def test_the_printed_conditions_alone_let_the_error_leave_the_region():
    found = theorem1(Guidance(), STRAIGHT, (0.1, 10.0))
    assert found.printed_decay.holds and found.conditions[0].holds
    assert not found.conditions[1].holds and not found.guaranteed
    _, value, _ = history(Guidance(), 10.0, on_the_edge(Guidance(), 0.1, 10.0, [0, 1, 0, 1, 0]), 0, 60)
    assert value.max() > 2 * 0.1**2


def test_each_condition_can_fail_alone():
    def failing(**changes):
        found = theorem1(Guidance(), dataclasses.replace(STRAIGHT, **changes), (0.1, 150.0))
        return [number for number, each in enumerate(found.conditions) if not each.holds]

    bearable = 2 * DECAY_FRACTION * 0.1 * theorem1(Guidance(), STRAIGHT, (0.1, 150.0)).decay_per_s
    assert failing(rate_error_radps=0.99 * bearable, start_angle_rad=0.199, max_command_radps=0.023) == []
    assert failing(max_command_radps=0.022) == failing(max_curvature=0.03) == [0]
    assert failing(rate_error_radps=1.01 * bearable) == [2]
    assert failing(start_angle_rad=0.201) == [3]
