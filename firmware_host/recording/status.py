"""The status that `run` shows: a live line in a terminal, and plain lines anywhere else.

It runs in the recorder's process.
"""

import contextlib
import math
import time
from typing import Self

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text

from ctrl_core.kernel.binding import MODES, hazard_names
from ctrl_core.onboard.events import describe_event, parse_event
from ctrl_core.rotations import euler_from_quaternion
from firmware_host.recording import journal, layout

# Without a terminal: the delay before the first status line, and the time between lines.
FIRST_LINE_S = 2.0
PLAIN_LINE_S = 10.0


def status_line(tick: np.void, missed_deadlines: int) -> str:
    """Return one line with a tick's mode, time, depth, attitude, speed, cross-track error and hazards."""
    _, pitch, yaw = map(math.degrees, euler_from_quaternion(tuple(tick["attitude"])))
    mode, hazards = MODES[tick["mode"]], ", ".join(hazard_names(int(tick["hazards"])))
    hazard_text = f"  {'cannot arm' if mode == 'disarmed' else 'hazards'}: {hazards}" if hazards else ""
    return (
        f"{mode}  {tick['mission_s']:.0f} s  depth {tick['position_m'][2]:.1f} m  heading {yaw % 360:.0f}°  "
        f"pitch {pitch:.1f}°  {np.linalg.norm(tick['velocity_mps']):.2f} m/s  "
        f"off path {np.linalg.norm(tick['cross_track_m']):.2f} m  missed {missed_deadlines}{hazard_text}"
    )


class StatusDisplay:
    """A display of the loop's events and latest status on standard error. Use it as a context manager."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)
        self._live = None
        if self._console.is_terminal:
            self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._tick = b""
        self._missed_deadlines = 0
        self._print_at = time.monotonic() + FIRST_LINE_S

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError, SystemExit):
            if self._live:
                self._live.stop()

    def print_line(self, text: str) -> None:
        """Print one line, ignoring any failure to write it."""
        with contextlib.suppress(OSError, SystemExit):  # a lost terminal must not end the recording
            self._console.print(text)

    def on_record(self, kind: int, payload: bytes) -> None:
        """Handle one journal record: keep a tick and count its missed deadlines, or print an event."""
        if kind == journal.TICK:
            self._tick = payload
            self._missed_deadlines += journal.TIMING.unpack(payload[-journal.TIMING.size :])[-1]
        elif kind == journal.EVENT:
            self.print_line(describe_event(parse_event(payload)))

    def refresh(self) -> None:
        """Show the latest tick: update the live line, or print a plain line if one is due."""
        if not self._tick:
            return
        line = status_line(np.frombuffer(self._tick, layout.TICK_DTYPE)[0], self._missed_deadlines)
        if self._live:
            with contextlib.suppress(OSError, SystemExit):
                self._live.update(Text(line), refresh=True)
        elif time.monotonic() >= self._print_at:
            self._print_at = time.monotonic() + PLAIN_LINE_S
            self.print_line(line)
