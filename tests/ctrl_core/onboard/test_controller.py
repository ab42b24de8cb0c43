"""`Controller` closed round the plant by a script, as its users do."""

import numpy as np
import pytest
from flying import plant_of, scenario

from ctrl_core import Controller, InputError

CURRENT = [0.0, 0.5]


def errors_m(told):
    """The cross-track error at each tick of a straight run across the current."""
    world = scenario(
        vehicle="remus100", speed_mps=1.5, path__control_points=[[0, 0, 10], [150, 0, 10]], sea__current_mps=CURRENT
    )
    plant, controller, errors = plant_of(world), Controller(world.config.mission.curve, 1.5, "remus100"), []
    truth = plant.c.truth
    for tick in range(1, round(30 / controller.period_s)):
        state = (truth.position_m, truth.attitude, truth.velocity_mps, truth.motion[3:6])
        command = controller.step(*map(list, state), told)
        plant.command([*command.planes_rad, command.propeller_rps])
        plant.advance(round(tick * controller.period_s * 1e9))
        errors.append(abs(truth.position_m[1]))
    return np.array(errors)


def test_a_current_is_used_if_it_is_given_and_estimated_if_not():
    denied, estimated, given = (errors_m(told) for told in ([0, 0], None, CURRENT))
    assert denied.max() > 0.5 and estimated.max() < 0.1 and given.max() < 0.1


@pytest.mark.parametrize("current", [[0.1], [0, 0, 0], [np.nan, 0]])
def test_a_bad_current_is_refused_and_forgotten(current):
    controller, level = (
        Controller(scenario().config.mission.curve, 2.0),
        ([0, 0, 50], [1, 0, 0, 0], [2, 0, 0], [0, 0, 0]),
    )
    with pytest.raises(InputError):
        controller.step(*level, current)
    assert np.isfinite(controller.step(*level).planes_rad).all()
