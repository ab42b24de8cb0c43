"""Saves, reads and prints a run's summary."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import cast

from ctrl_core.files.schema import FORMATS
from hil.scoring.summary import LoopTiming, Recovery, Summary

# The files in a run's folder.
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
SCENARIO_FILE = "scenario.toml"


def save_summary(folder: Path, summary: Summary) -> None:
    """Set the summary's `folder` key, and write the summary to `summary.json` in that folder."""
    summary["folder"] = str(folder)
    (folder / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def read_summary(path: Path) -> Summary:
    """Read a run's summary of any format, or raise `ValueError` if the file holds something else."""
    summary = json.loads(path.read_bytes())
    sections = {"checks", "tracking", "navigation"}
    if not isinstance(summary, dict) or summary.get("format") not in FORMATS or not sections <= summary.keys():
        raise ValueError("not a run's summary")
    return cast(Summary, summary)


def lookup(document: Mapping[str, object], dotted: str) -> object:
    """Return the value at a dotted key, such as "tracking.overshoot_m", or None if there is none."""
    node: object = document
    for key in dotted.split("."):
        node = node.get(key) if isinstance(node, dict) else None
    return node


def format_value(value: object) -> str:
    """Return a value as text for a user, with a float rounded to four significant digits."""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def describe_recovery(recovery: Recovery) -> str:
    """Return the vehicle's final state in a few words, such as "afloat, aborted"."""
    flags = {"under power": recovery["under_power"], "aborted": recovery["aborted"]}
    return ", ".join([recovery["state"], *(words for words, is_set in flags.items() if is_set)])


def _timing_lines(timing: LoopTiming) -> Iterator[str]:
    """Yield the printed lines on the loop's timing: the counts, then the percentiles of each duration."""
    yield f"  timing       {timing['ticks']} ticks, {timing['deadline_misses']} deadlines missed, pace {timing['pace']}"
    durations = {"jitter": timing["jitter_us"], "compute": timing["compute_us"], "latency": timing["latency_us"]}
    for name, percentiles in durations.items():
        yield f"    {name:<8} µs  " + "  ".join(f"{k.replace('p999', 'p99.9')} {v}" for k, v in percentiles.items())


def summary_lines(summary: Summary) -> Iterator[str]:
    """Yield the lines of a summary as a terminal shows it: the verdict, main metrics, failed checks and notes."""
    tracking, navigation, fins = summary["tracking"], summary["navigation"], summary["fins"]
    yield f"{'PASSED' if summary['passed'] else 'FAILED'}  {summary['scenario']}: {summary['message']}"
    if "trial" not in summary:
        yield f"  controller   {summary['preset']}, adaptation {'on' if summary['adaptation'] else 'off'}"
    yield f"  time         {summary['sim_time_s']:.1f} s simulated in {summary['wall_time_s']:.2f} s"
    yield (
        f"  cross-track  largest {tracking['max_cross_track_m']:.3f} m, RMS {tracking['rms_cross_track_m']:.3f} m; "
        f"overshoot {tracking['overshoot_m']:.3f} m"
    )
    yield (
        f"  of which     control {tracking['max_control_error_m']:.3f} m, navigation "
        f"{navigation['max_horizontal_error_m']:.3f} m ({navigation['drift_percent']:.2f} % of the distance)"
    )
    yield f"  planes       {fins['travel_deg']:.0f}° of travel, largest angle {fins['max_deg']:.1f}°"
    if recovery := summary.get("recovery"):
        yield (
            f"  recovery     {describe_recovery(recovery)} at {recovery['time_s']:.0f} s; "
            f"deepest {recovery['max_depth_m']:.1f} m, farthest {recovery['distance_m']:.0f} m"
        )
    for name, value in summary.get("trial", {}).items():
        yield f"  trial        {name}: {format_value(value)}"
    if timing := summary.get("timing"):
        yield from _timing_lines(timing)
    for event in summary["events"]:
        if event["kind"] == "realtime" and summary["timing"]["pace"] != "lockstep":
            yield f"  real time    {event['text']}"
    for entry in summary["checks"]:
        if not entry["passed"]:
            yield f"  failed       {entry['name']}: {format_value(entry['value'])}, wanted {entry['wanted']}"
    yield from (f"  note         {note}" for note in summary["notes"])
    if "folder" in summary:
        yield f"  results      {summary['folder']}"


def print_summary(summary: Summary, as_json: bool) -> None:
    """Print a summary to stdout, as JSON or as lines for a person to read."""
    print(json.dumps(summary, indent=2) if as_json else "\n".join(summary_lines(summary)))
