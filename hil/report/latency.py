"""The plot of the latency benchmark."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.latency.compare import DelaySamples
from hil.report import html


def _draw_histogram(panel: Any, values_ns: np.ndarray, **style: Any) -> None:
    """Draw a histogram of durations in microseconds, on logarithmic axes. Draw nothing if there are none."""
    if len(values_ns):
        values_us = np.maximum(values_ns / 1e3, 0.1)
        panel.hist(
            values_us,
            np.geomspace(0.9 * values_us.min(), 1.1 * values_us.max(), 80),
            histtype="step",
            **style,
        )
        panel.set(xscale="log", yscale="log", ylabel="ticks")
        panel.legend()


def plot_latency(links: dict[str, DelaySamples], timer: DelaySamples, path: Path) -> None:
    """Save a picture of each link's latency and the timer's lateness, beside those of bare C.

    The last panel divides each link's median latency into its stages.
    """
    with html.plot_style():
        figure = Figure(figsize=(11, 6.5), layout="constrained")
        *panels, stage_panel = figure.subplots(2, 2, squeeze=False).flat
        by_title = {
            **{f"{link}: sensor to fin (µs)": comparison for link, comparison in links.items()},
            "timer lateness (µs)": timer,
        }
        for panel, (title, comparison) in zip(panels, by_title.items(), strict=True):
            _draw_histogram(panel, np.concatenate(comparison.loop_ns), label="planesman")
            _draw_histogram(panel, np.concatenate(comparison.bare_c_ns), label="bare C")
            panel.set_xlabel(title)
        bar_starts = np.zeros(len(links))
        breakdowns = [comparison.stages_us() for comparison in links.values()]
        for stage in breakdowns[0]:
            widths = [breakdown[stage] for breakdown in breakdowns]
            stage_panel.barh(list(links), widths, 0.5, bar_starts, label=stage)
            bar_starts = bar_starts + widths
        stage_panel.set(xlabel="median latency by stage (µs)", ylim=(-0.5, len(links) + 0.2))
        stage_panel.legend(ncols=2, loc="upper left")
        figure.savefig(path, dpi=120)
