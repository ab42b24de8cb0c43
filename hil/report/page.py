"""The HTML report of one run, or of several overlaid: the verdict, the map, the events and the detailed plots."""

import itertools
import json
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from hil.report import html, overview, timeline
from hil.report.histograms import histogram_svg
from hil.report.plots import COLOURS, plot_data
from hil.report.runs import Run
from hil.report.traces import Traces

MAX_VALUES = 900_000  # the most values that are plotted, over all the runs. Each takes 5⅓ bytes of the page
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


def _events_table(traces: Traces, is_only_run: bool) -> str:
    """Return an HTML table of a run's events. Clicking an event's time zooms the plots to it."""
    marks, count = timeline.event_marks(traces), len(traces.run.recording.events)
    rows = (
        f'<tr class="{mark.tone}">'
        f'<td><button data-time="{mark.time_s:.3f}">{overview.format_time(mark.time_s)}</button></td>'
        f"<td>{escape(mark.text)}</td></tr>"
        for mark in marks
    )
    heading = "" if is_only_run else f"<h3>{escape(traces.run.label)}</h3>"
    omission_note = (
        html.paragraph(f"These are {len(marks)} of {count} events; export writes them all.")
        if count > len(marks)
        else ""
    )
    return f'{heading}<div class="events"><table>{"".join(rows)}</table></div>{omission_note}'


def _timing_histograms(runs: Sequence[Traces]) -> str:
    """Return the HTML histograms of latency and of compute time, with each run in its own colour."""
    coloured = list(zip(itertools.cycle(COLOURS), runs))
    latencies = {colour: traces.run.latencies for colour, traces in coloured if traces.run.latencies}
    compute_times = {colour: traces.timing.compute for colour, traces in coloured if traces.timing}
    markup = histogram_svg("Ticks by latency, sensor to fin (µs)", latencies) + histogram_svg(
        "Ticks by compute time (µs)", compute_times
    )
    return f'<div class="histograms">{markup}</div>'


def _script_elements(runs: Sequence[Traces]) -> str:
    """Return the page's two script elements: the plots' data as JSON, and the JavaScript that draws it."""
    # Every `<` is escaped, so that a user's text cannot close the script element.
    data = json.dumps(plot_data(runs), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    code = "\n".join((ASSETS / name).read_text(encoding="utf-8") for name in SCRIPTS)
    return f'<script type="application/json" id="data">{data}</script><script type="module">{code}</script>'


def _page_sections(runs: Sequence[Traces]) -> Iterator[str]:
    """Yield the HTML of the report's body, from top to bottom."""
    is_only_run = len(runs) == 1
    yield from (overview.verdict_box(traces, is_only_run) for traces in runs)
    yield html.heading("Where it went")
    yield "<noscript><p>The map and the plots need JavaScript.</p></noscript>"
    yield '<div id="map"></div><div id="profile"></div>'
    yield f'<p class="hint">{_HELP}</p>'
    yield html.heading("What happened when")
    yield _TIME_BAR
    yield from (_events_table(traces, is_only_run) for traces in runs)
    yield html.heading("The detail")
    if intervals_s := [traces.decimation_interval_s for traces in runs if traces.is_decimated]:
        hint = f"Each line keeps its least and greatest value in every {max(intervals_s):.3g} s or less."
        yield f'<p class="hint">{hint}</p>'
    yield '<div id="details"></div>'
    yield _timing_histograms(runs)
    yield overview.metrics_table(runs)
    yield _script_elements(runs)


def write_report(runs: Sequence[Run], path: Path) -> None:
    """Write the HTML report of these runs, overlaid, to `path`."""
    traces = [Traces(run, MAX_VALUES // len(runs)) for run in runs]
    style = (ASSETS / "report.css").read_text(encoding="utf-8")
    html.write_page(
        path,
        runs[0].scenario.config.mission.description or runs[0].label,
        [f"<style>{style}</style>", *_page_sections(traces)],
    )
