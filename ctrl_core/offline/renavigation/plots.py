"""The plots that `renavigate` writes: the track, and the 95 % position-error radius against the actual errors."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ctrl_core.offline.renavigation.dive_errors import dive_spans, fix_tick_indices
from ctrl_core.offline.renavigation.log_replay import RenavigationResult

MAX_POINTS = 20_000  # in one line; a longer log is thinned


def draw_track(result: RenavigationResult, path: Path) -> None:
    """Plot the track with its fixes, and the 95 % position-error radius against time. Save the image at `path`."""
    ticks, stride = result.ticks, len(result.ticks) // MAX_POINTS + 1
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    map_axes, radius_axes = figure.subplots(1, 2, width_ratios=[3, 2])
    track, fix_ticks = ticks["position_m"][:, 1::-1], fix_tick_indices(ticks)
    before = track[np.maximum(fix_ticks - 1, 0)]
    fixes = (before + ticks["fix_miss_m"][fix_ticks][:, ::-1])[fix_ticks > 0]
    if result.logged_track_m is not None:
        map_axes.plot(*result.logged_track_m[::stride, ::-1].T, color="0.7", linewidth=0.8, label="the vehicle's own")
    map_axes.plot(*track[::stride].T, linewidth=1.0, label="renavigated")
    map_axes.plot(*fixes.T, ".", color="C2", markersize=3, label="fixes")
    radius_axes.plot(ticks["time_s"][::stride], ticks["stated_m"][::stride], color="C3", label="stated 95 % radius")
    ends = [end for _, end in dive_spans(ticks)]
    for number, end in enumerate(ends, 1):
        label = "stated, on surfacing" if number == 1 else None
        map_axes.add_patch(Circle(track[end - 1], ticks["stated_m"][end - 1], fill=False, color="C3", label=label))
        map_axes.annotate(str(number), track[end - 1], xytext=(4, 4), textcoords="offset points", color="C3")
    errors = np.linalg.norm(ticks["fix_miss_m"][ends], axis=1)
    radius_axes.plot(ticks["time_s"][ends], errors, "o", color="C2", label="error at the first fix")
    map_axes.set(xlabel="east (m)", ylabel="north (m)")
    map_axes.set_aspect("equal", "datalim")
    radius_axes.set(xlabel="time (s)", ylabel="m", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.savefig(path, dpi=110)
