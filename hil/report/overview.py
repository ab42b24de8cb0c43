"""The text of a run's report: the verdict with its reasons, and the table of metrics."""

import math
from collections.abc import Iterator, Mapping, Sequence
from html import escape

import numpy as np

from hil.report import html, timeline
from hil.report.traces import Traces
from hil.scoring.durations import DurationHistogram
from hil.scoring.results import describe_recovery, format_value, lookup
from hil.scoring.summary import Check
from hil.scoring.verdict import failsafe_events

# The rows of the table of metrics: each row's label, and the dotted key of its value in the summary.
_METRIC_KEYS = {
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
        f"{title}, {statistic} (µs)": f"timing.{key}_us.{percentile}"
        for title, key in (("Latency", "latency"), ("Compute time", "compute"), ("Jitter", "jitter"))
        for statistic, percentile in (("median", "p50"), ("p99", "p99"), ("p99.9", "p999"), ("worst", "max"))
    },
}


def format_time(time_s: float) -> str:
    """Return a time as `m:ss.s`, or from one hour on as `h:mm:ss.s`."""
    minutes, tenths = divmod(round(abs(time_s) * 10), 600)
    hours_and_minutes = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{'−' if time_s < 0 and (minutes or tenths) else ''}{hours_and_minutes}:{tenths / 10:04.1f}"


def _column_extreme(traces: Traces, table: str, column: str, sign: int = 1) -> float | None:
    """Return a column's largest finite value, or with a `sign` of -1 its smallest. Return None if it has none."""
    values = traces.tables[table].get(column, np.zeros(0))
    return sign * float((sign * finite).max()) if len(finite := values[np.isfinite(values)]) else None


def _metrics_of(traces: Traces) -> Mapping[str, object]:
    """Return the metrics in which the table looks up the dotted keys of `_METRIC_KEYS`: the run's summary, if any.

    A vehicle's recording has no summary and no true state, but it still gives the control error and the timing.
    """
    return traces.run.summary or {
        "tracking": {"max_control_error_m": _column_extreme(traces, "ticks", "control_error")},
        "timing": traces.timing.summary(DurationHistogram()) if traces.timing else None,
    }


def _headline_values(traces: Traces) -> dict[str, str]:
    """Return the few values that are shown beside the verdict, as text, by their labels."""
    summary, control_error_m = traces.run.summary, _column_extreme(traces, "ticks", "control_error")
    followed_path = not traces.run.scenario.trial and control_error_m is not None
    off_path_m = summary["tracking"]["max_cross_track_m"] if summary else control_error_m
    distances_m = {
        "deepest": _column_extreme(traces, "states", "depth"),
        "least altitude": _column_extreme(traces, "states", "altitude", -1),
        "farthest off the path": off_path_m if followed_path else None,
    }
    if summary:
        distances_m["overshoot"] = summary["tracking"]["overshoot_m"] or None
        distances_m["worst navigation error"] = summary["navigation"]["max_horizontal_error_m"]
    headlines = {"duration": format_time(traces.end_s)[:-2]}
    headlines |= {name: f"{value:.2f} m" for name, value in distances_m.items() if isinstance(value, float)}
    if summary and (steps := summary.get("steps")):
        headlines["steps done"] = f"{sum(step['completed'] for step in steps)} of {len(steps)}"
    if summary and (recovery := summary.get("recovery")):
        headlines["at the end"] = describe_recovery(recovery)
    return headlines


def _caveats(traces: Traces) -> Iterator[str]:
    """Yield the run's notes, and warnings of what its report lacks or shows differently from usual."""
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
    if traces.upload_s > 0:
        yield f"The path and steps shown are those that a ground station uploaded at {format_time(traces.upload_s)}."


def _describe_outcome(traces: Traces) -> str:
    """Return a sentence on the run's first failsafe and its last mode, for a run that has no verdict."""
    failsafes = failsafe_events(traces.run.recording.events)
    if not (modes := timeline.mode_spans(traces)):
        return "it recorded no change of mode"
    first_failsafe = (
        f"{event['reason']} led to {event['mode']} at {format_time(traces.time_of(event))}" for event in failsafes[:1]
    )
    return f"{next(first_failsafe, 'no failsafe acted')}; it ended in mode {modes[-1].text}"


def _checks_table(checks: list[Check]) -> str:
    """Return an HTML table of the checks: each one's value, its requirement, and whether it passed."""
    rows = ([c["name"], c["value"], c["wanted"], html.verdict_word(c["passed"])] for c in checks)
    return html.table(["Check", "Value", "Wanted", ""], rows)


def verdict_box(traces: Traces, is_only_run: bool) -> str:
    """Return the HTML box with a run's verdict, its failed checks, its headline values and its caveats.

    The run is named in the box only if the report shows other runs too.
    """
    summary = traces.run.summary
    word, tone = (
        ("No verdict", "plain") if not summary else ("Passed", "good") if summary["passed"] else ("Failed", "alarm")
    )
    message = escape(summary["message"] if summary else _describe_outcome(traces))
    name = "" if is_only_run else f"{escape(traces.run.label)}: "
    parts = [f'<p class="said"><strong>{word}</strong> {name}{message}</p>']
    checks = summary["checks"] if summary else []
    if failed := [check for check in checks if not check["passed"]]:
        reasons = (f"{c['name']}: {format_value(c['value'])}, wanted {c['wanted']}" for c in failed)
        parts.append(html.bullet_list(reasons, "reasons"))
    tiles = (f"<div><dd>{escape(value)}</dd><dt>{name}</dt></div>" for name, value in _headline_values(traces).items())
    parts += [f"<dl>{''.join(tiles)}</dl>", html.bullet_list(_caveats(traces), "caveats")]
    if checks:
        names = "" if failed else ": " + " · ".join(check["name"] for check in checks)
        parts.append(
            html.collapsible_section(
                f"{len(checks) - len(failed)} of {len(checks)} checks passed{names}", _checks_table(checks)
            )
        )
    return f'<div class="verdict {tone}">{"".join(parts)}</div>'


def _round_if_large(value: object) -> object:
    """Return a float of magnitude 1000 or more as an integer, so that it is shown without an exponent.

    Any other value is returned unchanged.
    """
    return round(value) if isinstance(value, float) and 1000 <= abs(value) < math.inf else value


def metrics_table(runs: Sequence[Traces]) -> str:
    """Return an HTML table of settings and metrics, with a column for each run. Empty rows are left out."""
    summaries, scenarios = [_metrics_of(traces) for traces in runs], [traces.run.scenario for traces in runs]
    missions = [scenario.config.mission for scenario in scenarios]
    laws = [mission.controller for mission in missions]
    rows: list[list[object]] = [
        ["Vehicle", *(f"{mission.vehicle.name} at {mission.speed_mps:g} m/s" for mission in missions)],
        ["Controller", *(f"{law.preset}, adaptation {'on' if law.adaptation else 'off'}" for law in laws)],
        ["Link", *(traces.run.scenario.config.host.link if traces.timing else None for traces in runs)],
        *(
            [title, *(_round_if_large(lookup(summary, key)) for summary in summaries)]
            for title, key in _METRIC_KEYS.items()
        ),
    ]
    filled_rows = [row for row in rows if any(value is not None for value in row[1:])]
    return html.table(["", *(traces.run.label for traces in runs)], filled_rows)
