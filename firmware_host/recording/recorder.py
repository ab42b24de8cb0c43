"""The recorder's process: from the journal's pipe to MCAP files. It outlives the loop, and closes them."""

import contextlib
import json
import os
import select
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctrl_core.files.schema import Document
from firmware_host.recording import journal, layout, ros
from firmware_host.recording.checkpoint import Checkpoint
from firmware_host.recording.folders import make_room
from firmware_host.recording.status import StatusDisplay
from firmware_host.recording.syncing import Syncer
from firmware_host.recording.writer import RecordingWriter

FLUSH_S = 0.25  # with the journal's wait and the disk's, this is what a power cut loses
RETRY_S = 5.0
PARTS_UNDER_CAP = 8
NEW_FOLDERS = 3  # whose entries lead to a part: the run's, runs/, and the one that holds that
# A file's index stays in memory until it is closed, so a part lasts an hour at most.
MAX_FLUSHES = round(3600 / FLUSH_S)


class Parts:
    """A recording as a series of files. A write that fails ends one part, and a later one is tried."""

    def __init__(
        self, folder: Path, header: Document, max_bytes: int | None, display: StatusDisplay, path: bytes = b""
    ) -> None:
        self._folder, self._header, self._max_bytes, self._display = folder, header, max_bytes, display
        self._writer: RecordingWriter | None = None
        self._file, self._planned_path = folder / layout.RECORDING, path
        self._syncer, self._poses, self._pose_due_ns = Syncer(), ros.Poses(), 0
        self._bag = ros.Bag(folder)
        self._number = self._flushes = 0
        self._retry_at = 0.0
        self._unsaved = 0  # records given to the writer but not yet flushed
        self.lost = 0

    def add(self, kind: int, port: int, wake: int, time_ns: int, payload: bytes) -> None:
        self._unsaved += 1
        try:
            if (writer := self._writer or self._open(time_ns)) is None:
                self.lost, self._unsaved = self.lost + self._unsaved, 0
            elif kind == journal.TICK:
                writer.add_record("/tick", layout.TICK, time_ns, payload, wake)
                if time_ns >= self._pose_due_ns:
                    self._add_pose(writer, time_ns, payload)
            elif kind == journal.EVENT:
                writer.add_json("/event", time_ns, json.loads(payload))
            else:
                writer.add_bytes("/received" if kind == journal.RECEIVED else "/sent", port, time_ns, payload, wake)
        except OSError as error:
            self._fail(error)

    def flush(self, last: bool = False) -> None:
        if writer := self._writer:
            self._flush(writer, last)
            self._syncer.ask(self._file)
        if last:
            self._syncer.wait()

    def _add_pose(self, writer: RecordingWriter, time_ns: int, tick: bytes) -> None:
        period_ns = round(ros.POSE_EVERY_S * 1e9)
        self._pose_due_ns = time_ns - time_ns % period_ns + period_ns
        for pose in self._poses.due("/tick", np.frombuffer(tick, layout.TICK)):
            writer.add_ros(*pose)

    def _flush(self, writer: RecordingWriter, last: bool) -> None:
        try:
            writer.flush()
            self._unsaved = 0
            self._flushes += 1
            full = self._max_bytes and writer.size >= self._max_bytes // PARTS_UNDER_CAP
            if last or full or self._flushes >= MAX_FLUSHES:
                self._writer = None
                writer.close()
                self._bag.add(self._file)
        except OSError as error:
            self._fail(error)

    def _open(self, time_ns: int) -> RecordingWriter | None:
        if time.monotonic() < self._retry_at:
            return None
        if self._max_bytes:
            make_room(self._folder, self._max_bytes - 2 * self._max_bytes // PARTS_UNDER_CAP)
            self._bag.save()
        self._number, self._flushes = self._number + 1, 0
        name = layout.RECORDING if self._number == 1 else f"recording-{self._number:04}.mcap"
        self._file = self._folder / name
        self._writer = RecordingWriter(self._file, {**self._header, "part": self._number})
        self._syncer.ask(*self._file.absolute().parents[:NEW_FOLDERS])
        if self._planned_path:
            self._writer.add_ros(ros.PATH, time_ns, self._planned_path)
        if self.lost:
            text = f"{self.lost} records so far could not be written"
            self._writer.add_json("/event", time_ns, {"kind": "dropped", "count": self.lost, "text": text})
        return self._writer

    def _fail(self, error: OSError) -> None:
        writer, self._writer = self._writer, None
        with contextlib.suppress(OSError):
            if writer:
                writer.close()
        if not self.lost:
            self._display.say(f"cannot record in {self._folder}: {error.strerror}; the loop carries on")
        self.lost, self._unsaved = self.lost + self._unsaved, 0
        self._retry_at = time.monotonic() + RETRY_S


class RecorderSpec(NamedTuple):
    folder: Path
    header: Document
    max_bytes: int | None
    checkpoint: Checkpoint | None = None
    path: bytes = b""  # the planned one, as `ros.planned_path` encodes it

    def serve(self, pipe: int) -> None:
        with StatusDisplay() as display:
            parts = Parts(self.folder, self.header, self.max_bytes, display, self.path)
            pending, flush_at = bytearray(), 0.0
            while True:
                if select.select([pipe], [], [], FLUSH_S)[0]:
                    if not (data := os.read(pipe, 1 << 20)):
                        break
                    pending += data
                for record in journal.take_records(pending):
                    parts.add(*record)
                    display.see(record[0], record[-1])
                    if self.checkpoint:
                        self.checkpoint.see(record[0], record[-1])
                if time.monotonic() >= flush_at:
                    flush_at = time.monotonic() + FLUSH_S
                    parts.flush()
                    display.refresh()
                    if self.checkpoint:
                        self.checkpoint.save()
            parts.flush(last=True)
            if self.checkpoint:
                self.checkpoint.save(last=True)
            if parts.lost:
                display.say(f"{parts.lost} records could not be written")
