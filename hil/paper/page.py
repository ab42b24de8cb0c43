"""The page that sets the paper's results beside ours."""

from pathlib import Path

from hil.paper import figures
from hil.paper.flights import Flights
from hil.paper.results import HEADINGS, RULE, Result, cells_of
from hil.report import html

TITLE = "The paper's experiments, flown again"
_INTRODUCTION = (
    "Rober, Hammond, Cichella, Martin and Carrica, “3D Path Following and L1 Adaptive Control for Underwater "
    "Vehicles”. Each experiment is flown on the Joubert BB2 with perfect sensors: by the paper's law with adaptation "
    "off and on, and by planesman's default law, extended. The paper gives no control points, so the paths are ours, "
    "and its times are not comparable."
)
_EXPERIMENTS = {
    "depth": ("Depth change at 2 and 5 m/s", "From 50 m to 45 m.", figures.depth_change),
    "sampling": (
        "Two sampling times",
        "The pitch rate's error from the desired model, in the depth change at 2 m/s. "
        "extended has no such model, so its error is from the path's own rate.",
        figures.sampling,
    ),
    "lane": (
        "Lane change",
        "From 50 m to 15 m, and 35 m to starboard, at 2 m/s. The sail breaks the surface at 11 m.",
        figures.lane_change,
    ),
    "force": (
        "Vertical force",
        "During the lane change. The hull offsets part of the suction by running nose down.",
        figures.vertical_force,
    ),
    "sail": ("Sail planes", "During the lane change.", figures.sail_planes),
    "canyon": (
        "Canyon",
        "The paper's path through Scripps Canyon is unpublished, and turns more sharply than the boat can. This "
        "canyon is generated and its path is feasible, flown at 3 m/s, so there are no numbers to compare.",
        figures.canyon,
    ),
}


def write_paper_page(path: Path, flights: Flights, results: list[Result]) -> None:
    judged = [result for result in results if result.reproduces is not None]
    missed = [result for result in judged if not result.reproduces]
    parts = [
        html.paragraph(_INTRODUCTION),
        html.heading(f"{len(judged) - len(missed)} of {len(judged)} published results reproduce"),
        html.paragraph(f"{RULE} These do not:"),
        html.table([*HEADINGS[:3], "Why"], ([*cells_of(result)[:3], result.why] for result in missed)),
    ]
    with html.styled():
        for experiment, (title, description, draw) in _EXPERIMENTS.items():
            own = [result for result in results if result.experiment == experiment]
            parts += [
                html.heading(title),
                html.paragraph(description),
                html.picture(title, draw(flights)),
                html.table(HEADINGS, map(cells_of, own)),
                *(html.paragraph(f"{result.name}. {result.why}") for result in own if result.why and result.reproduces),
            ]
    html.write_page(path, TITLE, parts)
