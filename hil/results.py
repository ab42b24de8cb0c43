"""What a finished run leaves behind and prints."""

import contextlib
import importlib.util
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ctrl_core.files.schema import Document
from firmware_host.recording.reader import Recording
from hil.scenario import Scenario

SUMMARY, REPORT = "summary.json", "report.html"


@contextlib.contextmanager
def progress_bar(label: str, scenario: Scenario) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the simulated time. The bar is drawn on stderr, if that is a terminal."""
    console = Console(stderr=True)
    expected_s = min(scenario.time_limit_s, scenario.curve.length_m / scenario.speed_mps)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns, console=console, disable=not console.is_terminal, refresh_per_second=4
    ) as progress:
        task = progress.add_task(label, total=expected_s)
        yield lambda time_s: progress.update(task, completed=min(time_s, 0.99 * expected_s))
        progress.update(task, completed=expected_s)


def save_results(folder: Path, summary: Document, recording: Recording | None) -> None:
    summary["folder"] = str(folder)
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    if recording is None or not len(recording.ticks):
        return
    if importlib.util.find_spec("matplotlib") is None:
        print("planesman: no report was drawn: it needs the 'plot' extra", file=sys.stderr)
        return
    from hil.report.page import write_report
    from hil.report.runs import Run

    write_report([Run.of(folder, recording)], folder / REPORT)


def shown(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def summary_lines(summary: Document) -> Iterator[str]:
    tracking, navigation, fins = summary["tracking"], summary["navigation"], summary["fins"]
    yield f"{'PASSED' if summary['passed'] else 'FAILED'}  {summary['scenario']}: {summary['message']}"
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
    if timing := summary.get("timing"):
        yield f"  timing       {timing['ticks']} ticks, {timing['deadline_misses']} deadlines missed, pace {timing['pace']}"
        for measure in ("jitter", "compute", "latency"):
            figures = timing[f"{measure}_us"]
            yield f"    {measure:<8} µs  " + "  ".join(
                f"{k.replace('p999', 'p99.9')} {v}" for k, v in figures.items()
            )
    for event in summary["events"]:
        if event["kind"] == "realtime" and summary["timing"]["pace"] != "lockstep":
            yield f"  real time    {event['text']}"
    for entry in summary["checks"]:
        if not entry["passed"]:
            yield f"  failed       {entry['name']}: {shown(entry['value'])}, wanted {entry['wanted']}"
    if "folder" in summary:
        yield f"  results      {summary['folder']}"


def print_summary(summary: Document, as_json: bool) -> None:
    print(json.dumps(summary, indent=2) if as_json else "\n".join(summary_lines(summary)))
