"""Prediction against measurement."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ctrl_core.offline.identification.identify import SCORED, SCORED_SPAN_S, Score
from ctrl_core.offline.identification.windows import LEAD_STEPS, STEPS

SHOWN_WINDOWS = 60  # in the close view


def draw(score: Score, title: str, path: Path) -> None:
    """On the left, the liveliest stretch. On the right, every window's change."""
    windows, errors = score.windows, score.errors()
    measured = windows.measured[LEAD_STEPS:]
    predicted = measured - np.concatenate([0 * score.misses[:1], score.misses])[:, : measured.shape[1]]
    time_s = windows.start_s + windows.step_s * np.arange(STEPS + 1)[:, None]
    lively = np.ptp(measured[:, SCORED["pitch_deg"]], axis=0) + np.ptp(measured[:, SCORED["heading_deg"]], axis=0)
    first = int(np.convolve(lively, np.ones(min(SHOWN_WINDOWS, len(lively))), "valid").argmax())
    shown = np.arange(first, min(first + SHOWN_WINDOWS, len(lively)))
    shown = shown[windows.dive[shown] == windows.dive[shown[len(shown) // 2]]]

    figure = Figure(figsize=(13, 8.5), layout="constrained")
    rows = figure.subplots(len(SCORED), 2, width_ratios=[3.5, 1])
    for (trace, changes), (name, channel) in zip(rows, SCORED.items(), strict=True):
        what, unit = name.split("_")
        seen, said = (
            np.degrees(each[:, channel]) if unit == "deg" else each[:, channel] for each in (measured, predicted)
        )
        trace.plot(time_s[:, shown], seen[:, shown], color="0.55", linewidth=2.5)[0].set_label("measured")
        trace.plot(time_s[:, shown], said[:, shown], color="C3", linewidth=0.9)[0].set_label("predicted")
        trace.set(ylabel=f"{what}, {unit}")
        trace.yaxis.set_inverted(what == "depth")
        changes.axline((0, 0), slope=1, color="0.55", linewidth=1)
        changes.plot(seen[-1] - seen[0], said[-1] - seen[0], ".", color="C3", markersize=3)
        changes.set(xlabel="measured change", ylabel="predicted", title=f"RMS error {errors[name]:.2g} {unit}")
    rows[0, 0].legend(loc="upper right")
    rows[-1, 0].set_xlabel("s")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.suptitle(f"{title}: predictions of {SCORED_SPAN_S:g} s, from the commands and the speed", parse_math=False)
    figure.savefig(path, dpi=110)
