"""Syncing of the recorder's files to disk, so that a power cut loses little."""

import contextlib
import os
import threading
from pathlib import Path


class DiskSyncer:
    """A background thread that calls `fsync`, so that a slow disk does not delay reading the loop's pipe."""

    def __init__(self) -> None:
        self._pending: set[Path] = set()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def request_sync(self, *paths: Path) -> None:
        """Queue files or folders to be synced, and start the thread if it is not running."""
        with self._lock:
            self._pending.update(paths)
            if self._thread is None:
                self._thread = threading.Thread(target=self._sync_pending)
                self._thread.start()

    def wait(self) -> None:
        """Block until everything that was queued has been synced."""
        if thread := self._thread:
            thread.join()

    def _sync_pending(self) -> None:
        """Sync the queued paths until none are left. This is the body of the thread."""
        while paths := self._take_pending():
            for path in paths:
                # The file may have been rotated away, and some file systems cannot sync a folder.
                with contextlib.suppress(OSError):
                    descriptor = os.open(path, os.O_RDONLY)
                    try:
                        os.fsync(descriptor)
                    finally:
                        os.close(descriptor)

    def _take_pending(self) -> set[Path]:
        """Remove and return the queued paths. If there are none, mark the thread as finished."""
        with self._lock:
            paths, self._pending = self._pending, set()
            if not paths:
                self._thread = None
            return paths
