"""The simulation speed of the REMUS in closed loop, compared with a hull of its size in MuJoCo."""

import runpy
import time
from pathlib import Path

import mujoco
import numpy as np
from flying import scenario

from hil.runners.simulation import Simulation

HULL = runpy.run_path(str(Path(__file__).parent.parent / "examples/mujoco_hull.py"))["MODEL"]
DURATION_S = 200
REPEATS = 5
THRUST_N = 10.0  # on MuJoCo's hull


def test_simulated_seconds_a_second(report):
    """Report planesman's simulation speed, relative to MuJoCo's.

    MuJoCo has the easier job. It takes the same time steps in one call, with no sensor errors, navigation or control.
    """
    survey = scenario("survey", duration_s=DURATION_S)
    model = mujoco.MjModel.from_xml_string(HULL)
    model.opt.timestep = survey.config.mission.period_s

    def planesman_speed():
        """Return planesman's simulated seconds for each second of wall time."""
        summary = Simulation(survey).run()
        return summary["sim_time_s"] / summary["wall_time_s"]

    def mujoco_speed():
        """Return MuJoCo's simulated seconds for each second of wall time."""
        data = mujoco.MjData(model)
        data.ctrl[-1] = THRUST_N
        started = time.perf_counter()
        mujoco.mj_step(model, data, round(DURATION_S / survey.config.mission.period_s))
        assert np.linalg.norm(data.qvel[:3]) > 0.5 and not data.warning.number.any()
        return data.time / (time.perf_counter() - started)

    pairs = np.array([(planesman_speed(), mujoco_speed()) for _ in range(REPEATS)])
    detail = "{:,.0f} simulated seconds a second beside {:,.0f}".format(*np.median(pairs, axis=0))
    report("The REMUS in closed loop, over MuJoCo's hull alone", np.median(pairs[:, 0] / pairs[:, 1]), detail=detail)
