"""The plot of the latency benchmark."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.latency.compare import Comparison
from hil.report import html


def _histogram(panel: Any, values_ns: np.ndarray, **style: Any) -> None:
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


def plot_latency(links: dict[str, Comparison], timer: Comparison, path: Path) -> None:
    with html.styled():
        figure = Figure(figsize=(11, 6.5), layout="constrained")
        *panels, stages = figure.subplots(2, 2, squeeze=False).flat
        titled = {
            **{f"{link}: sensor to fin (µs)": found for link, found in links.items()},
            "timer lateness (µs)": timer,
        }
        for panel, (title, found) in zip(panels, titled.items(), strict=True):
            _histogram(panel, np.concatenate(found.loop), label="planesman")
            _histogram(panel, np.concatenate(found.floor), label="bare C")
            panel.set_xlabel(title)
        left = np.zeros(len(links))
        breakdowns = [found.stages_us() for found in links.values()]
        for stage in breakdowns[0]:
            widths = [breakdown[stage] for breakdown in breakdowns]
            stages.barh(list(links), widths, 0.5, left, label=stage)
            left = left + widths
        stages.set(xlabel="median latency by stage (µs)", ylim=(-0.5, len(links) + 0.2))
        stages.legend(ncols=2, loc="upper left")
        figure.savefig(path, dpi=120)
