"""What a finished run leaves behind and prints."""

import json
from collections.abc import Iterator
from pathlib import Path

from ctrl_core.files.schema import Document

SUMMARY, REPORT, SCENARIO_FILE = "summary.json", "report.html", "scenario.toml"


def save_summary(folder: Path, summary: Document) -> None:
    summary["folder"] = str(folder)
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def lookup(document: Document | None, dotted: str) -> object:
    node: object = document
    for key in dotted.split("."):
        node = node.get(key) if isinstance(node, dict) else None
    return node


def shown(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def summary_lines(summary: Document) -> Iterator[str]:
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
        facts = [recovery["state"], *(key.replace("_", " ") for key in ("under_power", "aborted") if recovery[key])]
        yield (
            f"  recovery     {', '.join(facts)} at {recovery['time_s']:.0f} s; "
            f"deepest {recovery['max_depth_m']:.1f} m, farthest {recovery['distance_m']:.0f} m"
        )
    for name, value in summary.get("trial", {}).items():
        yield f"  trial        {name}: {shown(value)}"
    if timing := summary.get("timing"):
        yield "  timing       {ticks} ticks, {deadline_misses} deadlines missed, pace {pace}".format(**timing)
        for measure in ("jitter", "compute", "latency"):
            figures = timing[f"{measure}_us"]
            yield f"    {measure:<8} µs  " + "  ".join(f"{k.replace('p999', 'p99.9')} {v}" for k, v in figures.items())
    for event in summary["events"]:
        if event["kind"] == "realtime" and summary["timing"]["pace"] != "lockstep":
            yield f"  real time    {event['text']}"
    for entry in summary["checks"]:
        if not entry["passed"]:
            yield f"  failed       {entry['name']}: {shown(entry['value'])}, wanted {entry['wanted']}"
    yield from (f"  note         {note}" for note in summary["notes"])
    if "folder" in summary:
        yield f"  results      {summary['folder']}"


def print_summary(summary: Document, as_json: bool) -> None:
    print(json.dumps(summary, indent=2) if as_json else "\n".join(summary_lines(summary)))
