"""The HTML page that compares the paper's published results with the simulated ones."""

from pathlib import Path

from hil.paper import figures
from hil.paper.flights import Flights
from hil.paper.results import COLUMN_HEADERS, REPRODUCTION_RULE, Result, table_row
from hil.report import html

TITLE = "The paper's experiments, flown again"
_INTRODUCTION = (
    "Rober, Hammond, Cichella, Martin and Carrica, “3D Path Following and L1 Adaptive Control for Underwater "
    "Vehicles”. Each experiment is flown on the Joubert BB2 with perfect sensors: by the paper's law with adaptation "
    "off and on, and by planesman's default law, extended. The paper gives no control points, so the paths are ours, "
    "and its times are not comparable."
)
# Each experiment's title, its description, and the function that plots it.
_EXPERIMENTS = {
    "depth": ("Depth change at 2 and 5 m/s", "From 50 m to 45 m.", figures.plot_depth_change),
    "sampling": (
        "Two sampling times",
        "The pitch rate's error from the desired model, in the depth change at 2 m/s. "
        "extended has no such model, so its error is from the path's own rate.",
        figures.plot_sampling,
    ),
    "lane": (
        "Lane change",
        "From 50 m to 15 m, and 35 m to starboard, at 2 m/s. The sail breaks the surface at 11 m.",
        figures.plot_lane_change,
    ),
    "force": (
        "Vertical force",
        "During the lane change. The hull offsets part of the suction by running nose down.",
        figures.plot_vertical_force,
    ),
    "sail": ("Sail planes", "During the lane change.", figures.plot_sail_planes),
    "canyon": (
        "Canyon",
        "The paper's path through Scripps Canyon is unpublished, and turns more sharply than the boat can. This "
        "canyon is generated and its path is feasible, flown at 3 m/s, so there are no numbers to compare.",
        figures.plot_canyon,
    ),
}


def write_paper_page(path: Path, flights: Flights, results: list[Result]) -> None:
    """Write the page: the results that do not reproduce, and then each experiment's plot and table."""
    comparable = [result for result in results if result.reproduces is not None]
    not_reproduced = [result for result in comparable if not result.reproduces]
    parts = [
        html.paragraph(_INTRODUCTION),
        html.heading(f"{len(comparable) - len(not_reproduced)} of {len(comparable)} published results reproduce"),
        html.paragraph(f"{REPRODUCTION_RULE} These do not:"),
        html.table([*COLUMN_HEADERS[:3], "Why"], ([*table_row(result)[:3], result.why] for result in not_reproduced)),
    ]
    with html.plot_style():
        for experiment, (title, description, draw) in _EXPERIMENTS.items():
            experiment_results = [result for result in results if result.experiment == experiment]
            parts += [
                html.heading(title),
                html.paragraph(description),
                html.embedded_image(title, draw(flights)),
                html.table(COLUMN_HEADERS, map(table_row, experiment_results)),
                *(
                    html.paragraph(f"{result.name}. {result.why}")
                    for result in experiment_results
                    if result.why and result.reproduces
                ),
            ]
    html.write_page(path, TITLE, parts)
