"""Run folders: making a new one, and keeping old ones under a size cap."""

import contextlib
import itertools
import re
import time
from pathlib import Path

from ctrl_core.errors import InputError
from firmware_host.recording.layout import METADATA

# Only files like these, which this program wrote, are ever deleted.
_OWN_PART = re.compile(r"[\w.-]+-\d{8}-\d{6}(-\d+)?/recording(-\d+)?\.mcap")


def new_run_folder(out: Path | None, name: str, parent: Path = Path("runs")) -> Path:
    """`out`, which must be new or empty; or else a dated folder in `parent`."""
    if out is not None:
        if out.exists() and (not out.is_dir() or any(out.iterdir())):
            raise InputError(f"{out}: --out: something is already there; name a new folder, or remove that one")
        out.mkdir(parents=True, exist_ok=True)
        return out
    stem = re.sub(r"[^\w.-]+", "-", Path(name).stem) + time.strftime("-%Y%m%d-%H%M%S")
    parent.mkdir(parents=True, exist_ok=True)
    for attempt in itertools.count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def make_room(run: Path, max_bytes: int) -> None:
    """Delete the oldest parts, of this run and the dated ones beside it, until they fit.

    A bench run, which leaves a summary, is somebody's result and is left alone.
    """
    beside = (path for path in run.parent.glob("*/recording*.mcap") if not path.with_name("summary.json").exists())
    own = {path for path in beside if _OWN_PART.fullmatch(f"{path.parent.name}/{path.name}")}
    parts = sorted(own | set(run.glob("recording*.mcap")), key=lambda path: path.stat().st_mtime_ns)
    used = sum(path.stat().st_size for path in parts)
    for path in parts:
        if used <= max_bytes:
            return
        used -= path.stat().st_size
        path.unlink()
        if path.parent != run:
            (path.parent / METADATA).unlink(missing_ok=True)  # it would name a part that is gone
            if not any(path.parent.iterdir()):
                path.parent.rmdir()
