"""Short ways to fly a scenario, or to feed a kernel by hand."""

import numpy as np

from ctrl_core.kernel.binding import MODES, REASONS, Kernel, hazard_names, lib
from ctrl_core.onboard.kernel_config.build import build_kernel_config
from hil.definitions.scenario import load_scenario
from hil.runners.trials import simulation_of
from sim_plant.plant import Plant

# Down Monterey Canyon: 2.2 km, with a tightest radius of 458 m.
CANYON = [
    [290, 850, 85], [270, 700, 85], [250, 500, 85], [150, 300, 88], [-100, 150, 92], [-260, 0, 96],
    [-120, -300, 100], [-80, -560, 105], [-300, -640, 110], [-600, -640, 115], [-800, -720, 120], [-950, -820, 120],
]  # fmt: skip
STRAIGHT = [[0, 0, 50], [5000, 0, 50]]


def scenario(name="lane-change", **changes):
    """A double underscore in a keyword stands for a dot."""
    return load_scenario(name, overrides={key.replace("__", "."): value for key, value in changes.items()})


def plant_of(scenario):
    return Plant(scenario.config, scenario.world)


def fly(name="lane-change", **changes):
    return simulation_of(scenario(name, **changes)).run(name)


def fly_logged(name="lane-change", **changes):
    """The summary, the true states and the kernel's outputs."""
    blocks = []
    summary = simulation_of(scenario(name, **changes)).run(
        name, lambda *block: blocks.append([b.copy() for b in block])
    )
    return summary, *(np.concatenate(side) for side in zip(*blocks, strict=True))


def hazards_of(summary):
    return [event["hazard"] for event in summary["events"] if event["kind"] == "hazard"]


class FedKernel:
    """A kernel on a straight path, told tick by tick that it is running along it, whatever its planes do."""

    def __init__(self, start=True, **changes):
        self.scenario = scenario(**{"path__control_points": STRAIGHT, "failsafes__frozen_s": 1000, **changes})
        self.kernel = Kernel(build_kernel_config(self.scenario.config.mission, start_when_ready=start))
        self.kernel.equipment.actuators_ready = True
        self.c, self.out = self.kernel.c, self.kernel.outputs
        self.time_s = 0.0

    def tick(self, attitude=(1, 0, 0, 0), rate=(0, 0, 0), velocity=(2, 0, 0), frame=0, depth=50, missed=0):
        """None leaves a sensor silent."""
        if attitude is not None:
            lib.pm_feed_imu(self.c, self.time_s, True, *attitude, *rate)
        if velocity is not None:
            lib.pm_feed_dvl(self.c, self.time_s, True, frame, *velocity)
        if depth is not None:
            lib.pm_feed_depth(self.c, self.time_s, True, depth)
        lib.pm_tick(self.c, self.time_s, missed)
        self.time_s += self.scenario.config.mission.period_s

    def run(self, seconds, **readings):
        for _ in range(round(seconds / self.scenario.config.mission.period_s)):
            self.tick(**readings)
        return self

    def request(self, mode):
        """Asks for a mode, and returns why it was refused: nothing if it was granted."""
        answer = lib.pm_request(self.c, MODES.index(mode))
        return [] if answer.granted else hazard_names(answer.hazards) or ["impossible"]

    @property
    def mode(self):
        return MODES[self.out.status.mode]

    @property
    def reason(self):
        return REASONS[self.out.status.reason]

    @property
    def hazards(self):
        return hazard_names(self.out.status.hazards)

    @property
    def planes(self):
        return np.array(list(self.out.command.plane_rad[0:5]))
