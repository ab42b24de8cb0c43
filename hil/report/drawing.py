"""Helpers for commands that draw their results: a finished run's report, and the check for Matplotlib."""

import importlib.util
import sys
from pathlib import Path

from firmware_host.recording.reader import Recording
from hil.report.page import write_report
from hil.report.runs import Run
from hil.scoring.results import REPORT_FILE


def can_plot() -> bool:
    """Return whether Matplotlib is installed. If it is not, say on stderr that nothing was drawn."""
    if importlib.util.find_spec("matplotlib") is None:
        print("planesman: no report was drawn: it needs the 'plot' extra", file=sys.stderr)
        return False
    return True


def draw_report(folder: Path, recording: Recording | None) -> None:
    """Write the HTML report of a run into its folder. Do nothing if no tick was recorded."""
    if recording is None or not recording.has_ticks:
        return
    write_report([Run.from_recording(folder, recording)], folder / REPORT_FILE)
