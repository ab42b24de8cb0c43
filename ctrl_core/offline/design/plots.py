"""The figure that goes with a design."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctrl_core.offline.design.manoeuvres import Flight
from ctrl_core.offline.design.margins import frequencies
from ctrl_core.offline.design.proposal import Design
from ctrl_core.offline.design.wording import margin_line


def draw(design: Design, path: Path) -> None:
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    (gain, *errors), (loci, *planes) = figure.subplots(2, 1 + len(design.flights))
    _draw_loop(design, gain, loci)
    for (name, flight), error, angles in zip(design.flights.items(), errors, planes, strict=True):
        _draw_flight(design, name, flight, error, angles)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    title = f"{design.vehicle.name}, {design.settings.preset}, {design.speed_mps:g} m/s"
    figure.suptitle(f"{title}\n{margin_line(design.margins[0])}", parse_math=False)
    figure.savefig(path, dpi=110)


def _draw_loop(design: Design, gain: Axes, loci: Axes) -> None:
    """Calm water, and the seaway loop with the least delay margin."""
    pairs = list(zip(design.loops, design.margins, strict=True))
    shown = pairs[:1] + sorted(pairs[1:], key=lambda pair: pair[1].delay_s)[:1]
    for number, (loop, _) in enumerate(shown):
        radps = frequencies(loop)
        radps = np.geomspace(radps[0], radps[-1], 4 * len(radps))
        values = np.linalg.eigvals(loop.open(radps))
        sizes = np.sort(np.abs(values), axis=1)
        gain.loglog(radps, sizes, color=f"C{number}", linewidth=1)[0].set_label(loop.name)
        loci.plot(values.real, values.imag, ".", color=f"C{number}", markersize=1.5)
    gain.axhline(1, color="black", linewidth=0.8)
    gain.set(title="Loop gain at the planes", xlabel="rad/s", ylabel="size of each eigenvalue", ylim=(1e-2, 1e3))
    lengths_per_s = design.speed_mps / design.vehicle.length_m
    gain.set_xlim(0.04 * lengths_per_s, 400 * lengths_per_s)
    gain.legend()
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    loci.plot(circle.real, circle.imag, color="black", linewidth=0.8)
    loci.plot(-1, 0, "+", color="red", markersize=12)
    loci.set(title="Eigenvalue loci", xlabel="real", ylabel="imaginary", xlim=(-3, 1.5), ylim=(-2.25, 1.5))
    loci.set_aspect("equal")


def _draw_flight(design: Design, name: str, flight: Flight, error: Axes, angles: Axes) -> None:
    time_s = flight.truth["time_s"]
    error.plot(time_s, flight.outputs["cross_track_m"], label=["sideways", "downward"])
    error.set(title=f"{name.replace('_', ' ').capitalize()}: cross-track error", xlabel="s", ylabel="m")
    error.legend()
    count = len(design.vehicle.planes)
    lines = angles.plot(time_s, np.degrees(flight.truth["plane_rad"][:, :count]), linewidth=1)
    angles.set(title="Planes", xlabel="s", ylabel="degrees")
    labels = [f"{number}: {plane.name}" for number, plane in enumerate(design.vehicle.planes, 1)]
    for text in angles.legend(lines, labels, fontsize="small").get_texts():
        text.set_parse_math(False)
