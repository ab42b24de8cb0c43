"""Creating run folders, and deleting old recordings to stay under a size cap."""

import contextlib
import itertools
import re
import time
from pathlib import Path

from ctrl_core.errors import InputError
from firmware_host.recording.layout import METADATA_FILE

# Only files like these, which this program wrote, are ever deleted.
_OWN_PART_PATTERN = re.compile(r"[\w.-]+-\d{8}-\d{6}(-\d+)?/recording(-\d+)?\.mcap")


def new_run_folder(out: Path | None, name: str, parent: Path = Path("runs")) -> Path:
    """Create and return a run's folder: `out` if it is given, or else a dated folder in `parent`.

    `out` must be new or empty.
    """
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


def delete_oldest_parts(run: Path, max_bytes: int) -> None:
    """Delete the oldest recording files, of this run and the dated runs beside it, until the rest fit in `max_bytes`.

    A bench run, which has a summary, is a result that someone wants, so it is never deleted.
    """
    candidates = (path for path in run.parent.glob("*/recording*.mcap") if not path.with_name("summary.json").exists())
    own = {path for path in candidates if _OWN_PART_PATTERN.fullmatch(f"{path.parent.name}/{path.name}")}
    parts = sorted(own | set(run.glob("recording*.mcap")), key=lambda path: path.stat().st_mtime_ns)
    used = sum(path.stat().st_size for path in parts)
    for path in parts:
        if used <= max_bytes:
            return
        used -= path.stat().st_size
        path.unlink()
        if path.parent != run:
            (path.parent / METADATA_FILE).unlink(missing_ok=True)  # it would name a part that is gone
            if not any(path.parent.iterdir()):
                path.parent.rmdir()
