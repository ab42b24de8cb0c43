"""Checkpoints: a dive's progress, saved to disk by the recorder so that the dive can resume after a restart."""

import contextlib
import hashlib
import json
import math
import os
import time
from pathlib import Path

import numpy as np

from ctrl_core.files.schema import FORMAT, FORMATS, Document
from ctrl_core.onboard.events import Event, parse_event
from firmware_host.recording import journal, layout

FOLDER = Path("runs")
SAVE_PERIOD_S = 1.0
MAX_CHECKPOINT_AGE_S = 1800.0  # after this long, the vehicle has been recovered or has drifted away
DRIFT_MPS = 0.5  # how fast the position uncertainty grows while the loop is not running
_MISSION_KEYS = ("origin", "path", "mission", "vehicle")  # the settings that identify a mission


def checkpoint_path(settings: Document) -> Path:
    """Return the checkpoint file for the mission in `settings`.

    Each mission has its own file, so that a changed configuration never resumes another mission's dive.
    """
    text = json.dumps([settings.get(key) for key in _MISSION_KEYS], sort_keys=True)
    return FOLDER / f"dive-{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"


def load_unfinished_dive(path: Path, now_s: float) -> Document | None:
    """Return the settings, by dotted key, that resume the dive in the checkpoint at `path`.

    Return None if the checkpoint is missing, unreadable or too old.
    """
    try:
        stored = json.loads(path.read_bytes())
        # A computer with no real-time clock may boot with a past date. The dive is then taken to be recent.
        downtime_s = max(now_s - stored["written_s"], 0)
        if stored["format"] not in FORMATS or downtime_s > MAX_CHECKPOINT_AGE_S:
            return None
        return {
            **stored["uploaded"],
            "resume": stored["resume"],
            "navigation.start_m": stored["position_m"],
            "navigation.start_error_m": math.hypot(stored["uncertainty_m"], DRIFT_MPS * downtime_s),
        }
    except (OSError, ValueError, KeyError, TypeError):
        return None


class CheckpointWriter:
    """A writer that follows the journal's records, and keeps the checkpoint file up to date during a dive.

    `uploaded` holds the settings that a ground station had changed before this start.
    """

    def __init__(self, path: Path, uploaded: Document) -> None:
        self._path, self._uploaded = path, uploaded
        self._tick, self._next_save_s = b"", 0.0
        self._is_diving = False

    def on_record(self, kind: int, payload: bytes) -> None:
        """Keep the latest tick, or handle an event, from one journal record."""
        if kind == journal.TICK:
            self._tick = payload
        elif kind == journal.EVENT:
            self._on_event(parse_event(payload))

    def _on_event(self, event: Event) -> None:
        """Track uploaded settings and whether a dive is in progress, and delete the checkpoint when the dive ends."""
        if event["kind"] == "mission":
            self._uploaded = self._uploaded | json.loads(event["settings"] or "{}")
        elif event["kind"] == "mode" and event["mode"] == "follow":
            self._is_diving = True
        elif event["kind"] == "mode" and (event["mode"] == "disarmed" or event["reason"] == "end_of_path"):
            self._is_diving = False
            with contextlib.suppress(OSError):
                self._path.unlink()
        self._next_save_s = 0.0

    def save(self, last: bool = False) -> None:
        """Replace the checkpoint file atomically, if a dive is in progress and a save is due or this is the `last`.

        A failed write, as on a full disk, is ignored.
        """
        if not (self._is_diving and self._tick) or (time.monotonic() < self._next_save_s and not last):
            return
        self._next_save_s = time.monotonic() + SAVE_PERIOD_S
        tick, temporary = np.frombuffer(self._tick, layout.TICK_DTYPE)[0], self._path.with_suffix(".draft")
        stored = {
            "format": FORMAT,
            "written_s": time.time(),
            "position_m": tick["position_m"][:2].tolist(),
            "uncertainty_m": float(tick["uncertainty_m"]),
            "resume": {name: tick[name].tolist() for name in ("leg", "progress_m", "under_way_s", "launch_m")},
            "uploaded": self._uploaded,
        }
        with contextlib.suppress(OSError, ValueError):  # a NaN leaves the last good one in place
            text = json.dumps(stored, allow_nan=False)
            self._path.parent.mkdir(exist_ok=True)
            with temporary.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(self._path)
