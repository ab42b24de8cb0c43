"""planesman latency"""

import itertools
import json
from typing import Annotated

import typer

from ctrl_core.files.schema import FORMAT, Document
from firmware_host.recording.folders import new_run_folder
from hil.cli.options import AsJson, Out
from hil.cli.progress import counting_bar
from hil.latency.compare import link_latency, timer_lateness
from hil.latency.misses import deadline_misses
from hil.report.drawing import can_plot
from hil.scoring.results import SUMMARY

LINKS = ("serial", "mavlink")


def _print(summary: Document) -> None:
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
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Measure this computer: the loop at 1 kHz beside bare C, with a breakdown by stage and a plot."""
    folder, done = new_run_folder(out, "latency"), itertools.count(1)
    with counting_bar("latency", (len(LINKS) + 2) * repeats) as progress:
        links = {link: link_latency(link, seconds, repeats, lambda: progress(next(done))) for link in LINKS}
        timer = timer_lateness(seconds, repeats, lambda: progress(next(done)))
        misses = deadline_misses(seconds, repeats, progress=lambda: progress(next(done)))
    summary: Document = {
        "format": FORMAT,
        "rights": timer.rights,
        **{
            link: {"p50": found.at(50), "p99": found.at(99), "stages_us": found.stages_us()}
            for link, found in links.items()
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
        _print(summary)
