"""Has the disk keep what the recorder has written, so that a power cut loses little."""

import contextlib
import os
import threading
from pathlib import Path


class Syncer:
    """Waits for the disk in a thread of its own, so that a slow card does not hold up the pipe from the loop."""

    def __init__(self) -> None:
        self._wanted: set[Path] = set()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def ask(self, *paths: Path) -> None:
        """Each is a file, or a folder whose entries must last."""
        with self._lock:
            self._wanted.update(paths)
            if self._thread is None:
                self._thread = threading.Thread(target=self._work)
                self._thread.start()

    def wait(self) -> None:
        if thread := self._thread:
            thread.join()

    def _work(self) -> None:
        while paths := self._take():
            for path in paths:
                # The file may have been rotated away, and some file systems cannot sync a folder.
                with contextlib.suppress(OSError):
                    descriptor = os.open(path, os.O_RDONLY)
                    try:
                        os.fsync(descriptor)
                    finally:
                        os.close(descriptor)

    def _take(self) -> set[Path]:
        with self._lock:
            paths, self._wanted = self._wanted, set()
            if not paths:
                self._thread = None
            return paths
