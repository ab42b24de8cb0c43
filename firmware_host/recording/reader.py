"""Reads a run's recordings, whole or cut short."""

import itertools
import json
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mcap.exceptions import McapError
from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader
from zstandard import ZstdError

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, require_format
from ctrl_core.onboard.events import Event
from firmware_host.recording import layout, ros

_FOR_VIEWERS = {ros.PATH_TOPIC, *ros.POSE_TOPICS.values()}


@dataclass(frozen=True)
class Recording:
    """`truth` is None for a real vehicle. `whole` is False if a file ends early or the first parts are gone."""

    header: Document
    ticks: np.ndarray
    truth: np.ndarray | None
    events: list[Event]
    whole: bool


def recording_parts(run: Path) -> list[Path]:
    """The controller's files in order. `run` is a run's folder, or one file of it."""
    parts = [run] if run.is_file() else layout.parts_in(run)
    if not parts:
        raise InputError(f"{run}: no recording there; give a run's folder, or its {layout.RECORDING}")
    return parts


def folder_of_run(run: Path) -> Path | None:
    """None for a recording that has been renamed: what lies beside it may be another run's."""
    return run if run.is_dir() else run.parent if run.match("recording*.mcap") else None


class Messages:
    """The (topic, message) pairs of some files, in the order written. A damaged tail ends a file quietly."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths
        self.schemas: dict[str, str] = {}
        self.header: Document = {}
        self.whole = True

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        for path in self._paths:
            for topic, message in self._read(path):
                if topic in _FOR_VIEWERS:
                    continue
                if topic != "/config":
                    yield topic, message
                elif not self.header:
                    self.header = _checked_header(json.loads(message.data), path)
        if not self.header:
            raise InputError(f"{self._paths[0]}: not a planesman recording, or an empty one")

    def _read(self, path: Path) -> Iterator[tuple[str, Message]]:
        schemas: dict[int, str] = {}
        topics: dict[int, str] = {}
        with path.open("rb") as file:
            try:
                for record in StreamReader(file, validate_crcs=True).records:
                    if isinstance(record, Message):
                        yield topics[record.channel_id], record
                    elif isinstance(record, Schema):
                        schemas[record.id] = record.data.decode()
                    elif isinstance(record, Channel):
                        topics[record.id] = record.topic
                        self.schemas[record.topic] = schemas.get(record.schema_id, "")
            except (McapError, ZstdError, struct.error, ValueError, KeyError):
                self.whole = False


def _checked_header(header: Document, path: Path) -> Document:
    require_format(header.get("format"), path)
    return header


def _read_table(paths: list[Path], topic: str, every: int) -> tuple[Messages, np.ndarray, list[Event]]:
    messages, rows, events = Messages(paths), bytearray(), []
    count = itertools.count()
    for found, message in messages:
        if found == topic:
            rows += message.data[len(layout.CDR) :] if next(count) % every == 0 else b""
        elif found == "/event":
            events.append({"time_s": message.log_time / 1e9, **json.loads(message.data)})
    record = layout.record_of(messages.schemas[topic]) if rows else layout.TICK
    return messages, np.frombuffer(rows, record), events


def read_recording(run: Path, every: int = 1) -> Recording:
    """With `every`, only one tick and one true state in that many are kept."""
    messages, ticks, events = _read_table(recording_parts(run), "/tick", every)
    truth = None
    if (folder := folder_of_run(run)) and (folder / layout.TRUTH).exists():
        try:
            truth = _read_table([folder / layout.TRUTH], "/truth", every)[1]
        except InputError as error:
            raise InputError(f"{error}; or move it away, to do without the true state") from None
    whole = messages.whole and messages.header.get("part", 1) == 1
    return Recording(messages.header, ticks, truth if truth is not None and len(truth) else None, events, whole)
