"""A report's words and numbers: the verdict with its reasons, and the table of figures."""

import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape

import numpy as np

from hil.report import html, timeline
from hil.report.traces import Traces
from hil.scoring.durations import Durations
from hil.scoring.results import describe_recovery, lookup, shown
from hil.scoring.summary import Check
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


def _metrics_of(traces: Traces) -> Mapping[str, object]:
    """Return the metrics in which the table looks up the dotted keys of `_FIGURES`: the run's summary, if it has one.

    A vehicle's recording has no summary and no true state, but it still gives the control error and the timing.
    """
    return traces.run.summary or {
        "tracking": {"max_control_error_m": _extreme(traces, "ticks", "control_error")},
        "timing": traces.timing.figures(Durations()) if traces.timing else None,
    }


def _headlines(traces: Traces) -> dict[str, str]:
    """Return the few values that are shown beside the verdict, as text, by their labels."""
    summary, control_error_m = traces.run.summary, _extreme(traces, "ticks", "control_error")
    followed = not traces.run.scenario.trial and control_error_m is not None
    off_path_m = summary["tracking"]["max_cross_track_m"] if summary else control_error_m
    metres = {
        "deepest": _extreme(traces, "states", "depth"),
        "least altitude": _extreme(traces, "states", "altitude", -1),
        "farthest off the path": off_path_m if followed else None,
    }
    if summary:
        metres["overshoot"] = summary["tracking"]["overshoot_m"] or None
        metres["worst navigation error"] = summary["navigation"]["max_horizontal_error_m"]
    found = {"duration": clock(traces.end_s)[:-2]}
    found |= {name: f"{value:.2f} m" for name, value in metres.items() if isinstance(value, float)}
    if summary and (steps := summary.get("steps")):
        found["steps done"] = f"{sum(step['completed'] for step in steps)} of {len(steps)}"
    if summary and (recovery := summary.get("recovery")):
        found["at the end"] = describe_recovery(recovery)
    return found


def _caveats(traces: Traces) -> Iterator[str]:
    run = traces.run
    yield from run.summary.get("notes", ()) if run.summary else ()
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


def _checks(checks: list[Check]) -> str:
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
    summaries, scenarios = [_metrics_of(traces) for traces in runs], [traces.run.scenario for traces in runs]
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
