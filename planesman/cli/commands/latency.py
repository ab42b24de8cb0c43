"""`planesman latency`: measure the loop's timing on this computer."""

import itertools
import json
from typing import TYPE_CHECKING, Annotated

import typer

from planesman.cli import options
from planesman.cli.imports import gc_paused

if TYPE_CHECKING:
    from ctrl_core.files.schema import Document

LINKS = ("serial", "mavlink")


def _print_latencies(summary: "Document") -> None:
    """Print the percentiles of each link's latency and of the timer's lateness, beside those of bare C."""
    print(summary["rights"])
    for name in (*LINKS, "timer"):
        print(f"{name}: {'wake-up lateness' if name == 'timer' else 'sensor to fin'} at 1 kHz")
        for percentile in ("p50", "p99"):
            print(
                "  {}  {loop_us} µs, beside {floor_us} µs in bare C: {ratio} times".format(
                    percentile, **summary[name][percentile]
                )
            )
        if stages := summary[name].get("stages_us"):
            print("  by stage  " + ", ".join(f"{stage} {value} µs" for stage, value in stages.items()))
    print("deadlines missed: {loop_percent} %, beside {floor_percent} %".format(**summary["timer"]["misses"]))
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
        from hil.latency.compare import link_latency, timer_lateness
        from hil.latency.misses import deadline_misses
        from hil.report.drawing import can_plot
        from hil.scoring.results import SUMMARY
        from planesman.cli.progress import progress_bar

    folder, done = new_run_folder(out, "latency"), itertools.count(1)
    with progress_bar("latency", (len(LINKS) + 2) * repeats) as progress:
        links = {link: link_latency(link, seconds, repeats, lambda: progress(next(done))) for link in LINKS}
        timer = timer_lateness(seconds, repeats, lambda: progress(next(done)))
        misses = deadline_misses(seconds, repeats, progress=lambda: progress(next(done)))
    summary: Document = {
        "format": FORMAT,
        "rights": timer.rights,
        **{
            link: {"p50": comparison.at(50), "p99": comparison.at(99), "stages_us": comparison.stages_us()}
            for link, comparison in links.items()
        },
        "timer": {"p50": timer.at(50), "p99": timer.at(99), "misses": misses},
        "folder": str(folder),
    }
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    if can_plot():
        from hil.report.latency import plot_latency

        plot_latency(links, timer, folder / "latency.png")
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print_latencies(summary)
