"""Histograms of durations, as SVG. The axes are logarithmic, since it is the rare long tick that misses a deadline."""

import math
from html import escape

import numpy as np

from hil.scoring.durations import RESOLUTION_NS, DurationHistogram

BINS = 80
# Sizes in SVG units.
WIDTH = 480
HEIGHT = 190
LEFT_MARGIN = 56  # holds the labels of the counts
BOTTOM_MARGIN = 22  # holds the labels of the durations
PADDING = 16  # above the plot; twice as much is left on its right


def histogram_svg(title: str, durations_by_colour: dict[str, DurationHistogram]) -> str:
    """Return an HTML figure with a histogram for each set of durations, in the colour that is its key.

    The result is empty if there are no durations.
    """
    log_durations = {
        colour: (np.log10(np.maximum(durations.values_us, RESOLUTION_NS / 1e3)), durations.counts)
        for colour, durations in durations_by_colour.items()
        if len(durations.counts)
    }
    if not log_durations:
        return ""
    min_power = math.floor(min(powers[0] for powers, _ in log_durations.values()))
    max_power = math.floor(max(powers[-1] for powers, _ in log_durations.values())) + 1
    bin_counts = {
        c: np.histogram(powers, BINS, (min_power, max_power), weights=counts)[0]
        for c, (powers, counts) in log_durations.items()
    }
    top_power = math.floor(math.log10(max(counts.max() for counts in bin_counts.values()))) + 1

    def x(power: float) -> float:
        """Return the horizontal position of a duration of 10 ** `power` microseconds."""
        return float(
            round(LEFT_MARGIN + (power - min_power) / (max_power - min_power) * (WIDTH - LEFT_MARGIN - 2 * PADDING), 1)
        )

    def y(power: float) -> float:
        """Return the vertical position of a count of 10 ** `power`. The baseline is at a power of -0.5."""
        return round(HEIGHT - BOTTOM_MARGIN - (power + 0.5) / (top_power + 0.5) * (HEIGHT - BOTTOM_MARGIN - PADDING), 1)

    parts = [
        f'<path d="M{x(p)} {y(top_power)}V{y(-0.5)}"/>'
        f'<text x="{x(p)}" y="{HEIGHT - 5}" text-anchor="middle">{10**p:,}</text>'
        for p in range(min_power, max_power + 1)
    ]
    parts += [
        f'<path d="M{x(min_power)} {y(p)}H{x(max_power)}"/>'
        f'<text x="{LEFT_MARGIN - 5}" y="{y(p) + 4}" text-anchor="end">{10**p:,}</text>'
        for p in range(top_power + 1)
    ]
    edges = np.linspace(min_power, max_power, BINS + 1)[1:]
    for colour, counts in bin_counts.items():
        steps = (f"V{y(math.log10(n) if n else -0.5)}H{x(edge)}" for n, edge in zip(counts, edges, strict=True))
        parts.append(f'<path style="stroke: {colour}" d="M{x(min_power)} {y(-0.5)}{"".join(steps)}"/>')
    svg = f'<svg role="img" aria-label="{escape(title)}" viewBox="0 0 {WIDTH} {HEIGHT}">{"".join(parts)}</svg>'
    return f"<figure><figcaption><b>{escape(title)}</b></figcaption>{svg}</figure>"
