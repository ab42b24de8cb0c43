"""The plots that `design` writes."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ctrl_core.offline.design.controller_design import Design
from ctrl_core.offline.design.manoeuvres import Flight
from ctrl_core.offline.design.margins import frequency_grid
from ctrl_core.offline.design.reporting import margin_line


def plot_design(design: Design, path: Path) -> None:
    """Plot the design's loop gain, eigenvalue loci and test flights, and save the image at `path`."""
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    (gain_axes, *error_row), (loci_axes, *plane_row) = figure.subplots(2, 1 + len(design.flights))
    _draw_loop(design, gain_axes, loci_axes)
    for (name, flight), error_axes, plane_axes in zip(design.flights.items(), error_row, plane_row, strict=True):
        _draw_flight(design, name, flight, error_axes, plane_axes)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    title = f"{design.vehicle.name}, {design.settings.preset}, {design.speed_mps:g} m/s"
    figure.suptitle(f"{title}\n{margin_line(design.margins[0])}", parse_math=False)
    figure.savefig(path, dpi=110)


def _draw_loop(design: Design, gain_axes: Axes, loci_axes: Axes) -> None:
    """Plot the open-loop eigenvalues of the calm-water loop, and of the seaway loop with the least delay margin."""
    pairs = list(zip(design.loops, design.margins, strict=True))
    shown = pairs[:1] + sorted(pairs[1:], key=lambda pair: pair[1].delay_s)[:1]
    for number, (loop, _) in enumerate(shown):
        radps = frequency_grid(loop)
        radps = np.geomspace(radps[0], radps[-1], 4 * len(radps))
        eigenvalues = np.linalg.eigvals(loop.open_loop_response(radps))
        magnitudes = np.sort(np.abs(eigenvalues), axis=1)
        gain_axes.loglog(radps, magnitudes, color=f"C{number}", linewidth=1)[0].set_label(loop.name)
        loci_axes.plot(eigenvalues.real, eigenvalues.imag, ".", color=f"C{number}", markersize=1.5)
    gain_axes.axhline(1, color="black", linewidth=0.8)
    gain_axes.set(title="Loop gain at the planes", xlabel="rad/s", ylabel="size of each eigenvalue", ylim=(1e-2, 1e3))
    lengths_per_s = design.speed_mps / design.vehicle.length_m
    gain_axes.set_xlim(0.04 * lengths_per_s, 400 * lengths_per_s)
    gain_axes.legend()
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    loci_axes.plot(circle.real, circle.imag, color="black", linewidth=0.8)
    loci_axes.plot(-1, 0, "+", color="red", markersize=12)
    loci_axes.set(title="Eigenvalue loci", xlabel="real", ylabel="imaginary", xlim=(-3, 1.5), ylim=(-2.25, 1.5))
    loci_axes.set_aspect("equal")


def _draw_flight(design: Design, name: str, flight: Flight, error_axes: Axes, plane_axes: Axes) -> None:
    """Plot one test flight's cross-track error and plane angles against time."""
    time_s = flight.truth["time_s"]
    error_axes.plot(time_s, flight.outputs["cross_track_m"], label=["sideways", "downward"])
    error_axes.set(title=f"{name.replace('_', ' ').capitalize()}: cross-track error", xlabel="s", ylabel="m")
    error_axes.legend()
    count = len(design.vehicle.planes)
    lines = plane_axes.plot(time_s, np.degrees(flight.truth["plane_rad"][:, :count]), linewidth=1)
    plane_axes.set(title="Planes", xlabel="s", ylabel="degrees")
    labels = [f"{number}: {plane.name}" for number, plane in enumerate(design.vehicle.planes, 1)]
    for text in plane_axes.legend(lines, labels, fontsize="small").get_texts():
        text.set_parse_math(False)
