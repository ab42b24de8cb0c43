"""`planesman latency`: measure the loop's timing on this computer."""

import itertools
import json
from typing import TYPE_CHECKING, Annotated

import typer

from planesman.cli import options
from planesman.cli.imports import gc_paused

if TYPE_CHECKING:
    from hil.latency.summary import DelayComparison, LatencySummary

LINKS = ("serial", "mavlink")


def _print_percentiles(title: str, delay: "DelayComparison") -> None:
    """Print the median and the 99th percentile of one delay, beside those of bare C."""
    print(f"{title} at 1 kHz")
    for name, values in (("p50", delay["p50"]), ("p99", delay["p99"])):
        print(f"  {name}  {values['loop_us']} µs, beside {values['floor_us']} µs in bare C: {values['ratio']} times")


def _print_latencies(summary: "LatencySummary") -> None:
    """Print the percentiles of each link's latency and of the timer's lateness, beside those of bare C."""
    print(summary["rights"])
    for name, link in (("serial", summary["serial"]), ("mavlink", summary["mavlink"])):
        _print_percentiles(f"{name}: sensor to fin", link)
        print("  by stage  " + ", ".join(f"{stage} {value} µs" for stage, value in link["stages_us"].items()))
    _print_percentiles("timer: wake-up lateness", summary["timer"])
    misses = summary["timer"]["misses"]
    print(f"deadlines missed: {misses['loop_percent']} %, beside {misses['floor_percent']} %")
    print("results in", summary["folder"])


def command(
    seconds: Annotated[float, typer.Option(min=0.1, max=120, help="The length of each measurement.")] = 3,
    repeats: Annotated[int, typer.Option(min=1, max=100)] = 3,
    out: options.Out = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure this computer: the loop at 1 kHz beside bare C, with a breakdown by stage and a plot."""
    with gc_paused():
        from ctrl_core.files.schema import FORMAT
        from firmware_host.recording.folders import new_run_folder
        from hil.latency.compare import measure_link_latency, measure_timer_lateness
        from hil.latency.deadline_misses import measure_deadline_misses
        from hil.report.drawing import can_plot
        from hil.scoring.results import SUMMARY_FILE
        from planesman.cli.progress import progress_bar

    folder, done = new_run_folder(out, "latency"), itertools.count(1)
    with progress_bar("latency", (len(LINKS) + 2) * repeats) as progress:
        links = {link: measure_link_latency(link, seconds, repeats, lambda: progress(next(done))) for link in LINKS}
        timer = measure_timer_lateness(seconds, repeats, lambda: progress(next(done)))
        misses = measure_deadline_misses(seconds, repeats, progress=lambda: progress(next(done)))
    summary: LatencySummary = {
        "format": FORMAT,
        "rights": timer.rights,
        "serial": links["serial"].link_summary(),
        "mavlink": links["mavlink"].link_summary(),
        "timer": {"p50": timer.compare_percentile(50), "p99": timer.compare_percentile(99), "misses": misses},
        "folder": str(folder),
    }
    (folder / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    if can_plot():
        from hil.report.latency import plot_latency

        plot_latency(links, timer, folder / "latency.png")
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print_latencies(summary)
