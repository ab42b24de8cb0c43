"""The track of a renavigated log, and its stated radius against its errors."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ctrl_core.offline.renavigation.dives import dive_spans, fixed_ticks
from ctrl_core.offline.renavigation.tables import Renavigated

MOST_POINTS = 20_000


def draw_track(result: Renavigated, path: Path) -> None:
    ticks, every = result.ticks, len(result.ticks) // MOST_POINTS + 1
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    chart, radius = figure.subplots(1, 2, width_ratios=[3, 2])
    track, fixed = ticks["position_m"][:, 1::-1], fixed_ticks(ticks)
    before = track[np.maximum(fixed - 1, 0)]
    fixes = (before + ticks["fix_miss_m"][fixed][:, ::-1])[fixed > 0]
    if result.own_m is not None:
        chart.plot(*result.own_m[::every, ::-1].T, color="0.7", linewidth=0.8, label="the vehicle's own")
    chart.plot(*track[::every].T, linewidth=1.0, label="renavigated")
    chart.plot(*fixes.T, ".", color="C2", markersize=3, label="fixes")
    radius.plot(ticks["time_s"][::every], ticks["stated_m"][::every], color="C3", label="stated 95 % radius")
    ends = [end for _, end in dive_spans(ticks)]
    for number, end in enumerate(ends, 1):
        label = "stated, on surfacing" if number == 1 else None
        chart.add_patch(Circle(track[end - 1], ticks["stated_m"][end - 1], fill=False, color="C3", label=label))
        chart.annotate(str(number), track[end - 1], xytext=(4, 4), textcoords="offset points", color="C3")
    errors = np.linalg.norm(ticks["fix_miss_m"][ends], axis=1)
    radius.plot(ticks["time_s"][ends], errors, "o", color="C2", label="error at the first fix")
    chart.set(xlabel="east (m)", ylabel="north (m)")
    chart.set_aspect("equal", "datalim")
    radius.set(xlabel="time (s)", ylabel="m", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=110)
