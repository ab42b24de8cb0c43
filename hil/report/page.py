"""The report of one run, or of several overlaid: did it pass, where did it go, what happened when, and the detail."""

import itertools
import json
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from hil.report import html, overview, timeline
from hil.report.histograms import histogram
from hil.report.plots import COLOURS, plot_data
from hil.report.runs import Run
from hil.report.traces import Traces

MAX_VALUES = 900_000  # plotted, over all the runs. Each takes 5⅓ bytes of the page
ASSETS = Path(__file__).parent / "assets"
SCRIPTS = ("canvas.js", "time.js", "plot.js", "map.js", "main.js")
_HELP = (
    "Drag across any plot to zoom them all, and double-click to see everything. Ctrl and the wheel zoom too, and "
    "Shift and a drag pan. Click a name in a legend to hide its line."
)
_TIME_BAR = """<div id="time"><div class="tools"><span id="window"></span>
<button data-act="earlier" aria-label="Earlier">←</button><button data-act="later" aria-label="Later">→</button>
<button data-act="in" aria-label="Zoom in">+</button><button data-act="out" aria-label="Zoom out">−</button>
<button data-act="all">All</button></div></div>"""


def _events(traces: Traces, is_alone: bool) -> str:
    marks, count = timeline.marks(traces), len(traces.run.recording.events)
    rows = (
        f'<tr class="{mark.tone}"><td><button data-time="{mark.time_s:.3f}">{overview.clock(mark.time_s)}</button></td>'
        f"<td>{escape(mark.text)}</td></tr>"
        for mark in marks
    )
    name = "" if is_alone else f"<h3>{escape(traces.run.label)}</h3>"
    more = (
        html.paragraph(f"These are {len(marks)} of {count} events; export writes them all.")
        if count > len(marks)
        else ""
    )
    return f'{name}<div class="events"><table>{"".join(rows)}</table></div>{more}'


def _histograms(runs: Sequence[Traces]) -> str:
    coloured = list(zip(itertools.cycle(COLOURS), runs))
    latencies = {colour: traces.run.latencies for colour, traces in coloured if traces.run.latencies}
    computes = {colour: traces.timing.compute for colour, traces in coloured if traces.timing}
    drawn = histogram("Ticks by latency, sensor to fin (µs)", latencies) + histogram(
        "Ticks by compute time (µs)", computes
    )
    return f'<div class="histograms">{drawn}</div>'


def _script(runs: Sequence[Traces]) -> str:
    # With no angle bracket in it, users' text cannot end the element.
    data = json.dumps(plot_data(runs), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    code = "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in SCRIPTS)
    return f'<script type="application/json" id="data">{data}</script><script type="module">{code}</script>'


def _sections(runs: Sequence[Traces]) -> Iterator[str]:
    is_alone = len(runs) == 1
    yield from (overview.verdict(traces, is_alone) for traces in runs)
    yield html.heading("Where it went")
    yield "<noscript><p>The map and the plots need JavaScript.</p></noscript>"
    yield '<div id="map"></div><div id="profile"></div>'
    yield f'<p class="hint">{_HELP}</p>'
    yield html.heading("What happened when")
    yield _TIME_BAR
    yield from (_events(traces, is_alone) for traces in runs)
    yield html.heading("The detail")
    if thinned := [traces.thinned_s for traces in runs if traces.is_thinned]:
        yield f'<p class="hint">Each line keeps its least and greatest value in every {max(thinned):.3g} s or less.</p>'
    yield '<div id="details"></div>'
    yield _histograms(runs)
    yield overview.figures(runs)
    yield _script(runs)


def write_report(runs: Sequence[Run], path: Path) -> None:
    traced = [Traces(run, MAX_VALUES // len(runs)) for run in runs]
    style = (ASSETS / "report.css").read_text(encoding="utf-8")
    html.write_page(
        path,
        runs[0].scenario.config.mission.description or runs[0].label,
        [f"<style>{style}</style>", *_sections(traced)],
    )
