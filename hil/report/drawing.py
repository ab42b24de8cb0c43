"""Draws a run's report, and says whether the other pictures can be drawn."""

import importlib.util
import sys
from pathlib import Path

from firmware_host.recording.reader import Recording
from hil.report.page import write_report
from hil.report.runs import Run
from hil.scoring.results import REPORT


def can_plot() -> bool:
    if importlib.util.find_spec("matplotlib") is None:
        print("planesman: no report was drawn: it needs the 'plot' extra", file=sys.stderr)
        return False
    return True


def draw_report(folder: Path, recording: Recording | None) -> None:
    if recording is None or not recording.has_ticks:
        return
    write_report([Run.of(folder, recording)], folder / REPORT)
