"""Draws the README's picture of the survey: python bench/draw_survey.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from hil.definitions.scenario import load_scenario
from hil.runners.simulation import Simulation

scenario, blocks = load_scenario("survey"), []
summary = Simulation(scenario).run(sink=lambda truth, _: blocks.append(truth[::20].copy()))
truth = np.concatenate(blocks)
north, east, depth = truth["position_m"].T
minutes = truth["time_s"] / 60

figure = Figure(figsize=(9, 2.9), layout="constrained")
plan, profile = figure.subplots(1, 2)
for area in (step.area_m for step in scenario.config.mission.steps if step.do == "survey"):
    plan.add_patch(Polygon(area, color="0.92"))
plan.plot(north, east, lw=1)
profile.plot(minutes, depth, lw=1)
profile.fill_between(minutes, depth + truth["altitude_m"], 28, color="0.85")
fixes = np.searchsorted(truth["time_s"], [step["end_s"] for step in summary["steps"] if step["do"] == "fix"])
for name, rows, style in [("launch", [0], "^C2"), ("fix", fixes, "oC1"), ("recovery", [-1], "sC3")]:
    plan.plot(north[rows], east[rows], style, label=name, ms=5)
    profile.plot(minutes[rows], depth[rows], style, ms=5, clip_on=False)
plan.set(xlabel="north (m)", ylabel="east (m)", aspect="equal", title="A REMUS's survey: its true track")
plan.invert_yaxis()
profile.set(xlabel="minutes", ylabel="depth (m)", ylim=(28, -1), title="5 m above the floor")
figure.legend(loc="outside left center", fontsize=8, frameon=False)
figure.savefig(Path(__file__).parents[1] / "docs/survey.png", dpi=110)
