"""Draws the README's picture of the lane change: python bench/draw_lane_change.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hil.definitions.scenario import load_scenario
from hil.runners.simulation import Simulation

LAWS = {
    "paper, adaptation off": {"controller.adaptation": False},
    "paper, adaptation on": {},
    "extended": {"controller.preset": "extended"},
}


def simulate_track(overrides):
    """Simulate the lane change with these overrides, and return the true positions."""
    blocks = []
    Simulation(load_scenario("lane-change", overrides=overrides)).run(
        sink=lambda truth, _: blocks.append(truth["position_m"].copy())
    )
    return np.concatenate(blocks)


figure = Figure(figsize=(9, 2.9), layout="constrained")
whole, close = figure.subplots(1, 2)
curve = load_scenario("lane-change").config.mission.curve
lines = [(simulate_track(overrides), {"label": name}) for name, overrides in LAWS.items()]
lines.append(
    (curve.sample(np.linspace(0, curve.length_m, 400))[0], {"label": "path", "color": "0.2", "ls": "--", "lw": 0.8})
)
for panel in (whole, close):
    for points, style in lines:
        panel.plot(points[:, 0], points[:, 2], **style)
    panel.axhline(11, color="0.6", lw=0.8)
    panel.set(xlabel="north (m)")
whole.set(ylabel="depth (m)", ylim=(52, 8), title="The BB2's lane change at 2 m/s")
close.set(xlim=(1950, 3600), ylim=(18, 10), title="Arriving at 15 m")
close.annotate("the sail breaks the surface", (3580, 10.85), ha="right", color="0.4")
whole.legend(loc="lower right", fontsize=8)
figure.savefig(Path(__file__).parents[1] / "docs/lane-change.png", dpi=110)
