"""The REMUS in closed loop, beside a hull of its size in MuJoCo."""

import runpy
import time
from pathlib import Path

import mujoco
import numpy as np
from flying import scenario

from hil.runners.simulation import Simulation

HULL = runpy.run_path(str(Path(__file__).parent.parent / "examples/mujoco_hull.py"))["MODEL"]
SECONDS, REPEATS, THRUST_N = 200, 5, 10.0


def test_simulated_seconds_a_second(report):
    """MuJoCo is given the easier job: the same step, in one call, with no sensors' errors, navigation or control."""
    flown = scenario("survey", duration_s=SECONDS)
    model = mujoco.MjModel.from_xml_string(HULL)
    model.opt.timestep = flown.config.mission.period_s

    def ours():
        summary = Simulation(flown).run()
        return summary["sim_time_s"] / summary["wall_time_s"]

    def theirs():
        data = mujoco.MjData(model)
        data.ctrl[-1] = THRUST_N
        started = time.perf_counter()
        mujoco.mj_step(model, data, round(SECONDS / flown.config.mission.period_s))
        assert np.linalg.norm(data.qvel[:3]) > 0.5 and not data.warning.number.any()
        return data.time / (time.perf_counter() - started)

    pairs = np.array([(ours(), theirs()) for _ in range(REPEATS)])
    detail = "{:,.0f} simulated seconds a second beside {:,.0f}".format(*np.median(pairs, axis=0))
    report("The REMUS in closed loop, over MuJoCo's hull alone", np.median(pairs[:, 0] / pairs[:, 1]), detail=detail)
