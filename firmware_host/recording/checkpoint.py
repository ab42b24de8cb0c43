"""Where a dive has got to, kept on disk by the recorder, so that a restart under way can take it up again."""

import contextlib
import hashlib
import json
import math
import os
import time
from pathlib import Path

import numpy as np

from ctrl_core.files.schema import FORMAT, FORMATS, Document
from ctrl_core.onboard.events import Event
from firmware_host.recording import journal, layout

FOLDER = Path("runs")
EVERY_S = 1.0
KEPT_S = 1800.0  # any older, and the vehicle has been recovered, or is somewhere else
DRIFT_MPS = 0.5  # how fast its position is lost while the loop is down
_DECIDING = ("origin", "path", "mission", "vehicle")


def checkpoint_path(settings: Document) -> Path:
    """One for each mission, so that a changed configuration never takes up another's dive."""
    text = json.dumps([settings.get(key) for key in _DECIDING], sort_keys=True)
    return FOLDER / f"dive-{hashlib.sha256(text.encode()).hexdigest()[:12]}.json"


def unfinished_dive(path: Path, now_s: float) -> Document | None:
    """The dotted keys that put a configuration back where it was; or None if there is nothing to take up."""
    try:
        stored = json.loads(path.read_bytes())
        # A computer with no clock of its own may wake in the past. The dive is then taken to be recent.
        down_s = max(now_s - stored["written_s"], 0)
        if stored["format"] not in FORMATS or down_s > KEPT_S:
            return None
        return {
            **stored["uploaded"],
            "resume": stored["resume"],
            "navigation.start_m": stored["position_m"],
            "navigation.start_error_m": math.hypot(stored["uncertainty_m"], DRIFT_MPS * down_s),
        }
    except (OSError, ValueError, KeyError, TypeError):
        return None


class Checkpoint:
    """`uploaded` holds the keys that a ground station had changed before this start."""

    def __init__(self, path: Path, uploaded: Document) -> None:
        self._path, self._uploaded = path, uploaded
        self._tick, self._due_s = b"", 0.0
        self._is_diving = False

    def see(self, kind: int, payload: bytes) -> None:
        if kind == journal.TICK:
            self._tick = payload
        elif kind == journal.EVENT:
            self._hear(json.loads(payload))

    def _hear(self, event: Event) -> None:
        if event["kind"] == "mission":
            self._uploaded = self._uploaded | json.loads(event["settings"] or "{}")
        elif event["kind"] == "mode" and event["mode"] == "follow":
            self._is_diving = True
        elif event["kind"] == "mode" and (event["mode"] == "disarmed" or event["reason"] == "end_of_path"):
            self._is_diving = False
            with contextlib.suppress(OSError):
                self._path.unlink()
        self._due_s = 0.0

    def save(self, last: bool = False) -> None:
        """A full disk costs the checkpoint, and nothing else."""
        if not (self._is_diving and self._tick) or (time.monotonic() < self._due_s and not last):
            return
        self._due_s = time.monotonic() + EVERY_S
        tick, draft = np.frombuffer(self._tick, layout.TICK)[0], self._path.with_suffix(".draft")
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
            with draft.open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
