"""The recorder's process, which writes the records from the journal's pipe to MCAP files.

It outlives the control loop, so that it can close the files.
"""

import contextlib
import os
import select
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctrl_core.files.schema import Document
from ctrl_core.onboard.events import parse_event
from firmware_host.recording import journal, layout, ros
from firmware_host.recording.checkpoint import CheckpointWriter
from firmware_host.recording.disk_sync import DiskSyncer
from firmware_host.recording.folders import delete_oldest_parts
from firmware_host.recording.status import StatusDisplay
from firmware_host.recording.writer import RecordingWriter

FLUSH_S = 0.25  # a power cut loses this much, plus the journal's delay and the disk's
RETRY_S = 5.0  # the wait before a new part is opened after a failed write
PARTS_UNDER_CAP = 8  # a part is closed when it reaches the size cap divided by this
FOLDERS_TO_SYNC = 3  # those whose entries may be new: the run's folder, runs/, and the parent of runs/
# A file's index stays in memory until it is closed, so a part lasts an hour at most.
MAX_FLUSHES = round(3600 / FLUSH_S)


class RotatingWriter:
    """A writer of one recording as a series of files, called parts, within an optional size cap.

    A failed write ends the current part, and a new part is tried later.
    """

    def __init__(
        self, folder: Path, header: Document, max_bytes: int | None, display: StatusDisplay, planned_path: bytes = b""
    ) -> None:
        self._folder, self._header, self._max_bytes, self._display = folder, header, max_bytes, display
        self._writer: RecordingWriter | None = None
        self._file, self._planned_path = folder / layout.RECORDING_FILE, planned_path
        self._syncer, self._poses, self._pose_due_ns = DiskSyncer(), ros.PoseSampler(), 0
        self._bag = ros.BagMetadata(folder)
        self._part_number = self._flushes = 0
        self._retry_at = 0.0
        self._unflushed = 0  # records given to the writer but not yet flushed
        self.lost = 0  # records that could not be written

    def add(self, kind: int, port: int, wake: int, time_ns: int, payload: bytes) -> None:
        """Write one journal record to its topic, or count it as lost if no part can be opened."""
        self._unflushed += 1
        try:
            if (writer := self._writer or self._open_part(time_ns)) is None:
                self.lost, self._unflushed = self.lost + self._unflushed, 0
            elif kind == journal.TICK:
                writer.add_record("/tick", layout.TICK_DTYPE, time_ns, payload, wake)
                if time_ns >= self._pose_due_ns:
                    self._add_pose(writer, time_ns, payload)
            elif kind == journal.EVENT:
                writer.add_event(time_ns, parse_event(payload))
            else:
                writer.add_bytes("/received" if kind == journal.RECEIVED else "/sent", port, time_ns, payload, wake)
        except OSError as error:
            self._handle_write_error(error)

    def flush(self, last: bool = False) -> None:
        """Flush the current part and start syncing it to disk. If `last`, also close it and wait for the disk."""
        if writer := self._writer:
            self._flush_part(writer, last)
            self._syncer.request_sync(self._file)
        if last:
            self._syncer.wait()

    def _add_pose(self, writer: RecordingWriter, time_ns: int, tick: bytes) -> None:
        """Add a tick's ROS pose for viewers, and schedule the next pose."""
        period_ns = round(ros.POSE_EVERY_S * 1e9)
        self._pose_due_ns = time_ns - time_ns % period_ns + period_ns
        for pose in self._poses.sample("/tick", np.frombuffer(tick, layout.TICK_DTYPE)):
            writer.add_ros(*pose)

    def _flush_part(self, writer: RecordingWriter, last: bool) -> None:
        """Flush the current part, and close it if it is the last, is full or has been open for an hour."""
        try:
            writer.flush()
            self._unflushed = 0
            self._flushes += 1
            full = self._max_bytes and writer.size >= self._max_bytes // PARTS_UNDER_CAP
            if last or full or self._flushes >= MAX_FLUSHES:
                self._writer = None
                writer.close()
                self._bag.add(self._file)
        except OSError as error:
            self._handle_write_error(error)

    def _open_part(self, time_ns: int) -> RecordingWriter | None:
        """Open the next part and return its writer, or return None while waiting to retry after a failure.

        Old parts are deleted first if the size cap requires it.
        """
        if time.monotonic() < self._retry_at:
            return None
        if self._max_bytes:
            delete_oldest_parts(self._folder, self._max_bytes - 2 * self._max_bytes // PARTS_UNDER_CAP)
            self._bag.save()
        self._part_number, self._flushes = self._part_number + 1, 0
        name = layout.RECORDING_FILE if self._part_number == 1 else f"recording-{self._part_number:04}.mcap"
        self._file = self._folder / name
        self._writer = RecordingWriter(self._file, {**self._header, "part": self._part_number})
        self._syncer.request_sync(*self._file.absolute().parents[:FOLDERS_TO_SYNC])
        if self._planned_path:
            self._writer.add_ros(ros.PATH, time_ns, self._planned_path)
        if self.lost:
            text = f"{self.lost} records so far could not be written"
            self._writer.add_event(time_ns, {"kind": "dropped", "count": self.lost, "text": text})
        return self._writer

    def _handle_write_error(self, error: OSError) -> None:
        """Close the current part, count its unflushed records as lost, and set a retry time.

        The user is told of the first failure only.
        """
        writer, self._writer = self._writer, None
        with contextlib.suppress(OSError):
            if writer:
                writer.close()
        if not self.lost:
            self._display.print_line(f"cannot record in {self._folder}: {error.strerror}; the loop carries on")
        self.lost, self._unflushed = self.lost + self._unflushed, 0
        self._retry_at = time.monotonic() + RETRY_S


class RecorderSpec(NamedTuple):
    """The settings of the recorder's process, which are pickled and passed to it."""

    folder: Path
    header: Document
    max_bytes: int | None
    checkpoint: CheckpointWriter | None = None
    path: bytes = b""  # the planned path, as `ros.encode_planned_path` encodes it

    def serve(self, pipe: int) -> None:
        """Record from `pipe` until the loop closes it, keeping the status display and the checkpoint up to date."""
        with StatusDisplay() as display:
            parts = RotatingWriter(self.folder, self.header, self.max_bytes, display, self.path)
            pending, flush_at = bytearray(), 0.0
            while True:
                if select.select([pipe], [], [], FLUSH_S)[0]:
                    if not (data := os.read(pipe, 1 << 20)):
                        break
                    pending += data
                for record in journal.pop_records(pending):
                    parts.add(*record)
                    display.on_record(record[0], record[-1])
                    if self.checkpoint:
                        self.checkpoint.on_record(record[0], record[-1])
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
                display.print_line(f"{parts.lost} records could not be written")
