"""`make demo`: the paper's lane change on the bench, without adaptation and with it, then against the wall clock."""

import sys
from pathlib import Path

from ctrl_core.files.schema import Document
from firmware_host.recording.folders import new_run_folder
from hil.definitions.scenario import load_scenario
from hil.report.page import write_report
from hil.report.runs import Run
from hil.runners.bench import run_bench
from hil.scoring.results import REPORT_FILE, save_summary, summary_lines
from hil.scoring.summary import Summary
from planesman.cli.progress import scenario_progress_bar

PAPER_OVERSHOOT_M = {"adaptation-off": 3.02, "adaptation-on": 0.61}
# Five seconds at 100 Hz give enough ticks for the percentiles.
REAL_TIME_OVERRIDES = {"duration_s": 5.0, "controller.period_s": 0.01}


def _run_lane_change(parent: Path, name: str, overrides: Document, pace: float | None) -> tuple[Summary, Run]:
    """Fly the lane change on the bench, in a new folder under `parent`. Exit if it does not run to its end."""
    scenario, folder = load_scenario("lane-change", overrides=overrides), new_run_folder(parent / name, name)
    with scenario_progress_bar(f"{name:<14}", scenario) as progress:
        summary, recording = run_bench(scenario, name, folder, pace, progress)
    save_summary(folder, summary)
    if recording is None or summary["outcome"] not in ("completed", "duration"):
        sys.exit("\n".join(summary_lines(summary)))
    return summary, Run.from_recording(folder, recording)


def main() -> int:
    """Fly the demo's three runs, print their results, and return the exit status."""
    folder = new_run_folder(None, "demo")
    runs = {
        name: _run_lane_change(folder, name, {"controller.adaptation": name.endswith("on")}, None)
        for name in PAPER_OVERSHOOT_M
    }
    timed, timed_run = _run_lane_change(folder, "real-time", REAL_TIME_OVERRIDES, 1.0)
    write_report([*(run for _, run in runs.values()), timed_run], folder / REPORT_FILE)

    print("\nLane change of the BB2 at 2 m/s, controller and plant in two processes over pseudo-terminals")
    print(f"  {'overshoot':<16}{'here':>8}{'paper':>9}")
    for name, (summary, _) in runs.items():
        here_m, paper_m = summary["tracking"]["overshoot_m"], PAPER_OVERSHOOT_M[name]
        print(f"  {name.replace('-', ' '):<16}{here_m:>6.2f} m{paper_m:>7.2f} m")
    print(f"\nTiming verdict, 100 Hz against the wall clock: {'PASSED' if timed['passed'] else 'FAILED'}")
    print(
        *(
            line
            for line in summary_lines(timed)
            if line.lstrip().startswith(("timing", "jitter", "compute", "latency", "real", "failed"))
        ),
        sep="\n",
    )
    print(f"\nReport: {folder / REPORT_FILE}")
    # The timing verdict judges this computer and not the installation, so it does not fail the demo.
    return 0 if all(summary["passed"] for summary, _ in runs.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
