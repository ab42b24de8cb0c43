"""A report's words and numbers: the verdict with its reasons, and the table of figures."""

import math
from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from ctrl_core.files.schema import Document
from hil.report import html, timeline
from hil.report.traces import Traces
from hil.scoring.durations import Durations
from hil.scoring.results import lookup, shown
from hil.scoring.verdict import failsafes_of

_FIGURES = {
    "Simulated time (s)": "sim_time_s",
    "Overshoot (m)": "tracking.overshoot_m",
    "Largest cross-track error (m)": "tracking.max_cross_track_m",
    "RMS cross-track error (m)": "tracking.rms_cross_track_m",
    "Largest control error (m)": "tracking.max_control_error_m",
    "RMS altitude error (m)": "tracking.rms_altitude_error_m",
    "Largest navigation error (m)": "navigation.max_horizontal_error_m",
    "Within the stated radius (%)": "navigation.within_stated_percent",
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


def clock(time_s: float) -> str:
    minutes, tenths = divmod(round(abs(time_s) * 10), 600)
    hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{'−' if time_s < 0 and (minutes or tenths) else ''}{hours}:{tenths / 10:04.1f}"


def _extreme(traces: Traces, table: str, column: str, sign: int = 1) -> float | None:
    values = traces.tables[table].get(column, np.zeros(0))
    return sign * float((sign * known).max()) if len(known := values[np.isfinite(values)]) else None


def _summary_of(traces: Traces) -> Document:
    """A vehicle's recording has no verdict and no truth, but it still shows how the controller did."""
    known = {"tracking": {"max_control_error_m": _extreme(traces, "ticks", "control_error")}}
    return traces.run.summary or known | ({"timing": traces.timing.figures(Durations())} if traces.timing else {})


def _headlines(traces: Traces) -> dict[str, str]:
    summary = _summary_of(traces)
    followed = not traces.run.scenario.trial and _extreme(traces, "ticks", "control_error") is not None
    off_path = "tracking.max_cross_track_m" if traces.run.summary else "tracking.max_control_error_m"
    metres = {
        "deepest": _extreme(traces, "states", "depth"),
        "least altitude": _extreme(traces, "states", "altitude", -1),
        "farthest off the path": lookup(summary, off_path) if followed else None,
        "overshoot": lookup(summary, "tracking.overshoot_m") or None,
        "worst navigation error": lookup(summary, "navigation.max_horizontal_error_m"),
    }
    found = {"duration": clock(traces.end_s)[:-2]}
    found |= {name: f"{value:.2f} m" for name, value in metres.items() if isinstance(value, float)}
    if steps := summary.get("steps"):
        found["steps done"] = f"{sum(step['completed'] for step in steps)} of {len(steps)}"
    if recovery := summary.get("recovery"):
        facts = (key.replace("_", " ") for key in ("under_power", "aborted") if recovery[key])
        found["at the end"] = ", ".join([recovery["state"], *facts])
    return found


def _caveats(traces: Traces) -> Iterator[str]:
    run = traces.run
    yield from (run.summary or {}).get("notes", ())
    if not run.recording.has_truth:
        yield f"{run.label} has no true state: its plots show the controller's own estimate."
    elif not traces.shows_truth:
        yield f"{run.label} never got under way: its plots show the controller's own estimate."
    if not run.recording.complete:
        yield f"The recording of {run.label} is incomplete. What survives is shown."
    if run.scenario.config.mission.terrain and run.grid is None:
        yield "Its chart could not be read on this machine, so the map has none."
    if traces.ordered_s > 0:
        yield f"The path and steps shown are those that a ground station uploaded at {clock(traces.ordered_s)}."


def _account(traces: Traces) -> str:
    """In place of a verdict."""
    failsafes = failsafes_of(traces.run.recording.events)
    if not (modes := timeline.modes(traces)):
        return "it recorded no change of mode"
    first = (f"{e['reason']} led to {e['mode']} at {clock(traces.time_of(e))}" for e in failsafes[:1])
    return f"{next(first, 'no failsafe acted')}; it ended in mode {modes[-1].text}"


def _checks(checks: list[Document]) -> str:
    rows = ([c["name"], c["value"], c["wanted"], html.verdict(c["passed"])] for c in checks)
    return html.table(["Check", "Value", "Wanted", ""], rows)


def verdict(traces: Traces, is_alone: bool) -> str:
    summary = traces.run.summary
    word, tone = (
        ("No verdict", "plain") if not summary else ("Passed", "good") if summary["passed"] else ("Failed", "alarm")
    )
    message = escape(summary["message"] if summary else _account(traces))
    name = "" if is_alone else f"{escape(traces.run.label)}: "
    parts = [f'<p class="said"><strong>{word}</strong> {name}{message}</p>']
    checks = summary["checks"] if summary else []
    if failed := [check for check in checks if not check["passed"]]:
        reasons = (f"{c['name']}: {shown(c['value'])}, wanted {c['wanted']}" for c in failed)
        parts.append(html.items(reasons, "reasons"))
    tiles = (f"<div><dd>{escape(value)}</dd><dt>{name}</dt></div>" for name, value in _headlines(traces).items())
    parts += [f"<dl>{''.join(tiles)}</dl>", html.items(_caveats(traces), "caveats")]
    if checks:
        names = "" if failed else ": " + " · ".join(check["name"] for check in checks)
        parts.append(html.folded(f"{len(checks) - len(failed)} of {len(checks)} checks passed{names}", _checks(checks)))
    return f'<div class="verdict {tone}">{"".join(parts)}</div>'


def _plain(value: object) -> object:
    """A large figure in full, and not with an exponent."""
    return round(value) if isinstance(value, float) and 1000 <= abs(value) < math.inf else value


def figures(runs: Sequence[Traces]) -> str:
    summaries, scenarios = [_summary_of(traces) for traces in runs], [traces.run.scenario for traces in runs]
    missions = [scenario.config.mission for scenario in scenarios]
    laws = [mission.controller for mission in missions]
    rows: list[list[object]] = [
        ["Vehicle", *(f"{mission.vehicle.name} at {mission.speed_mps:g} m/s" for mission in missions)],
        ["Controller", *(f"{law.preset}, adaptation {'on' if law.adaptation else 'off'}" for law in laws)],
        ["Link", *(traces.run.scenario.config.host.link if traces.timing else None for traces in runs)],
        *([title, *(_plain(lookup(summary, key)) for summary in summaries)] for title, key in _FIGURES.items()),
    ]
    known = [row for row in rows if any(value is not None for value in row[1:])]
    return html.table(["", *(traces.run.label for traces in runs)], known)
