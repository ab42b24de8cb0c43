"""The report of one run, or of several overlaid."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.onboard.events import describe
from hil.judging.results import lookup
from hil.judging.timing import timing_figures
from hil.report import figures, html
from hil.report.runs import Run

MAX_EVENTS = 200
_FIGURES = {
    "Simulated time (s)": "sim_time_s",
    "Overshoot (m)": "tracking.overshoot_m",
    "Largest cross-track error (m)": "tracking.max_cross_track_m",
    "RMS cross-track error (m)": "tracking.rms_cross_track_m",
    "Largest control error (m)": "tracking.max_control_error_m",
    "Largest navigation error (m)": "navigation.max_horizontal_error_m",
    "Plane travel (°)": "fins.travel_deg",
    "Largest plane angle (°)": "fins.max_deg",
    "Trial: peaks (°)": "trial.peaks_deg",
    "Trial: advance (m)": "trial.advance_m",
    "Trial: tactical diameter (m)": "trial.tactical_diameter_m",
    "Pace": "timing.pace",
    "Ticks": "timing.ticks",
    "Deadlines missed": "timing.deadline_misses",
    **{
        f"{title}, {shown} (µs)": f"timing.{key}_us.{percentile}"
        for title, key in (("Latency", "latency"), ("Compute time", "compute"), ("Jitter", "jitter"))
        for shown, percentile in (("median", "p50"), ("p99", "p99"), ("p99.9", "p999"), ("worst", "max"))
    },
}


def _summary_of(run: Run) -> Document:
    """A vehicle's recording has no verdict and no truth, but it still shows how the controller did."""
    if run.summary:
        return run.summary
    ticks, pace = run.recording.ticks, run.recording.header.get("pace")
    known: Document = {"tracking": {"max_control_error_m": float(np.linalg.norm(ticks["cross_track_m"], axis=1).max())}}
    return known | (
        {"timing": timing_figures(ticks, np.zeros(0), run.scenario.period_ns, pace)} if run.is_timed else {}
    )


def _overview(runs: Sequence[Run]) -> Iterator[str]:
    summaries = [_summary_of(run) for run in runs]
    laws = [run.scenario.controller for run in runs]
    rows: list[list[object]] = [
        ["Verdict", *(html.verdict(s["passed"]) if "passed" in s else None for s in summaries)],
        ["Outcome", *(s.get("message") for s in summaries)],
        ["Vehicle", *(f"{run.scenario.vehicle.name} at {run.scenario.speed_mps:g} m/s" for run in runs)],
        ["Controller", *(f"{law.preset}, adaptation {'on' if law.adaptation else 'off'}" for law in laws)],
        ["Link", *(run.scenario.link if run.is_timed else None for run in runs)],
        *([title, *(lookup(summary, key) for summary in summaries)] for title, key in _FIGURES.items()),
    ]
    yield html.table(["", *(run.label for run in runs)], [row for row in rows if any(v is not None for v in row[1:])])
    for run in runs:
        if run.recording.truth is None:
            yield html.paragraph(f"{run.label} has no true state: its plots show the controller's own estimate.")
        if not run.recording.whole:
            yield html.paragraph(f"The recording of {run.label} is incomplete. What survives is shown.")


def _plots(runs: Sequence[Run]) -> Iterator[str]:
    steered = not all(run.scenario.trial for run in runs)
    plots = [
        ("Track", figures.track, True),
        ("Depth", figures.depth, True),
        ("Cross-track error", figures.cross_track, steered),
        ("Clearance", figures.clearance, any(run.grid for run in runs)),
        ("Rates against the desired model", figures.rates, True),
        ("Plane angles", figures.planes, True),
        ("L1 estimate, after the filter", figures.l1_estimate, steered),
        ("Latency", figures.latency, any(run.is_timed for run in runs)),
    ]
    with html.styled():
        yield from [html.heading(title) + html.picture(title, draw(runs)) for title, draw, wanted in plots if wanted]


def _details(run: Run) -> Iterator[str]:
    if run.summary:
        yield html.heading(f"Checks: {run.label}")
        rows = ([c["name"], c["value"], c["wanted"], html.verdict(c["passed"])] for c in run.summary["checks"])
        yield html.table(["Check", "Value", "Wanted", ""], rows)
    events = run.recording.events
    more = f" (the first {MAX_EVENTS} of {len(events)})" if len(events) > MAX_EVENTS else ""
    yield html.heading(f"Events: {run.label}{more}")
    yield html.table(["Loop time (s)", "Event"], ([f"{e['time_s']:.2f}", describe(e)] for e in events[:MAX_EVENTS]))


def write_report(runs: Sequence[Run], path: Path) -> None:
    title = runs[0].scenario.description or runs[0].label
    html.write_page(path, title, [*_overview(runs), *_plots(runs), *(part for run in runs for part in _details(run))])
