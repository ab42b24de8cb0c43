"""The plots that `identify` writes: predictions against measurements."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ctrl_core.offline.identification.identify import SCORED_CHANNELS, SCORED_SPAN_S, Score
from ctrl_core.offline.identification.windows import LEAD_IN_STEPS, WINDOW_STEPS

SHOWN_WINDOWS = 60  # in the time plots


def plot_predictions(score: Score, title: str, path: Path) -> None:
    """Plot predicted against measured pitch, depth and heading, and save the image at `path`.

    The left column shows the most active part of the dives against time. The right column shows the predicted against
    the measured change, for every window.
    """
    windows, errors = score.windows, score.errors()
    measured = windows.measured[LEAD_IN_STEPS:]
    predicted = measured - np.concatenate([0 * score.residuals[:1], score.residuals])[:, : measured.shape[1]]
    time_s = windows.start_s + windows.step_s * np.arange(WINDOW_STEPS + 1)[:, None]
    activity = np.ptp(measured[:, SCORED_CHANNELS["pitch_deg"]], axis=0) + np.ptp(
        measured[:, SCORED_CHANNELS["heading_deg"]], axis=0
    )
    first = int(np.convolve(activity, np.ones(min(SHOWN_WINDOWS, len(activity))), "valid").argmax())
    shown = np.arange(first, min(first + SHOWN_WINDOWS, len(activity)))
    shown = shown[windows.dive[shown] == windows.dive[shown[len(shown) // 2]]]

    figure = Figure(figsize=(13, 8.5), layout="constrained")
    rows = figure.subplots(len(SCORED_CHANNELS), 2, width_ratios=[3.5, 1])
    for (time_axes, scatter_axes), (name, channel) in zip(rows, SCORED_CHANNELS.items(), strict=True):
        quantity, unit = name.split("_")
        measured_values, predicted_values = (
            np.degrees(each[:, channel]) if unit == "deg" else each[:, channel] for each in (measured, predicted)
        )
        time_axes.plot(time_s[:, shown], measured_values[:, shown], color="0.55", linewidth=2.5)[0].set_label(
            "measured"
        )
        time_axes.plot(time_s[:, shown], predicted_values[:, shown], color="C3", linewidth=0.9)[0].set_label(
            "predicted"
        )
        time_axes.set(ylabel=f"{quantity}, {unit}")
        time_axes.yaxis.set_inverted(quantity == "depth")
        scatter_axes.axline((0, 0), slope=1, color="0.55", linewidth=1)
        scatter_axes.plot(
            measured_values[-1] - measured_values[0],
            predicted_values[-1] - measured_values[0],
            ".",
            color="C3",
            markersize=3,
        )
        scatter_axes.set(xlabel="measured change", ylabel="predicted", title=f"RMS error {errors[name]:.2g} {unit}")
    rows[0, 0].legend(loc="upper right")
    rows[-1, 0].set_xlabel("s")
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.suptitle(f"{title}: predictions of {SCORED_SPAN_S:g} s, from the commands and the speed", parse_math=False)
    figure.savefig(path, dpi=110)
