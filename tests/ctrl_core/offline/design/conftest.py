import pytest

from ctrl_core.files.schema import validate
from ctrl_core.offline.design.trim import trim
from ctrl_core.settings.mission import Mission


@pytest.fixture(scope="session")
def trimmed():
    """A mission along a straight line, and its trim."""

    def make(vehicle="bb2", speed_mps=2.0, depth_m=50.0, **controller):
        path = {"control_points": [[0, 0, depth_m], [1000, 0, depth_m]]}
        document = {"vehicle": vehicle, "speed_mps": speed_mps, "path": path, "controller": controller}
        mission = validate(Mission, document, "test")
        return mission, trim(mission.vehicle, speed_mps, depth_m, use_mix=mission.controller.preset == "paper")

    return make
