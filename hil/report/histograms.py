"""Durations as a histogram in SVG, on logarithmic axes: the tail is what misses a deadline."""

import math
from html import escape

import numpy as np

from hil.scoring.durations import RESOLUTION_NS, Durations

BINS = 80
WIDTH, HEIGHT, LEFT, FOOT, RIM = 480, 190, 56, 22, 16


def histogram(title: str, by_colour: dict[str, Durations]) -> str:
    found = {
        colour: (np.log10(np.maximum(durations.values_us, RESOLUTION_NS / 1e3)), durations.counts)
        for colour, durations in by_colour.items()
        if len(durations.counts)
    }
    if not found:
        return ""
    least = math.floor(min(powers[0] for powers, _ in found.values()))
    most = math.floor(max(powers[-1] for powers, _ in found.values())) + 1
    counted = {c: np.histogram(powers, BINS, (least, most), weights=counts)[0] for c, (powers, counts) in found.items()}
    top = math.floor(math.log10(max(counts.max() for counts in counted.values()))) + 1

    def x(power: float) -> float:
        return float(round(LEFT + (power - least) / (most - least) * (WIDTH - LEFT - 2 * RIM), 1))

    def y(power: float) -> float:  # half a decade below one tick is the foot
        return round(HEIGHT - FOOT - (power + 0.5) / (top + 0.5) * (HEIGHT - FOOT - RIM), 1)

    parts = [
        f'<path d="M{x(p)} {y(top)}V{y(-0.5)}"/><text x="{x(p)}" y="{HEIGHT - 5}" text-anchor="middle">{10**p:,}</text>'
        for p in range(least, most + 1)
    ]
    parts += [
        f'<path d="M{x(least)} {y(p)}H{x(most)}"/>'
        f'<text x="{LEFT - 5}" y="{y(p) + 4}" text-anchor="end">{10**p:,}</text>'
        for p in range(top + 1)
    ]
    edges = np.linspace(least, most, BINS + 1)[1:]
    for colour, counts in counted.items():
        steps = (f"V{y(math.log10(n) if n else -0.5)}H{x(edge)}" for n, edge in zip(counts, edges, strict=True))
        parts.append(f'<path style="stroke: {colour}" d="M{x(least)} {y(-0.5)}{"".join(steps)}"/>')
    drawing = f'<svg role="img" aria-label="{escape(title)}" viewBox="0 0 {WIDTH} {HEIGHT}">{"".join(parts)}</svg>'
    return f"<figure><figcaption><b>{escape(title)}</b></figcaption>{drawing}</figure>"
