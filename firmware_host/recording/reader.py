"""Reads a run's recordings, whole or cut short."""

import json
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from mcap.records import Message

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, require_format
from ctrl_core.onboard.events import Event
from firmware_host.recording import layout, ros
from firmware_host.recording.container import Container, Raw

BLOCK = 4096  # rows, or a chunk's more
_NOT_THE_LOOPS = {"/config", ros.PATH_TOPIC, *ros.POSE_TOPICS.values()}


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
    """The (topic, message) pairs of some files, in the order written. A damaged tail ends a file quietly.

    `whole` and `events` are known once the files have been read to their end.
    """

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths
        self.schemas: dict[str, str] = {}
        self.whole = True
        self.events: list[Event] | None = None
        headers = (data for chunk in self._chunks(lambda topic: topic == "/config") for *_, data in chunk)
        if (header := next(headers, None)) is None:
            raise InputError(f"{paths[0]}: not a planesman recording, or an empty one")
        self.header: Document = json.loads(header)
        require_format(self.header.get("format"), paths[0])

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        for chunk in self._chunks(lambda topic: topic not in _NOT_THE_LOOPS):
            for topic, sequence, time_ns, data in chunk:
                yield topic, Message(0, time_ns, data, time_ns, sequence)

    def blocks(self, wanted: str) -> Iterator[np.ndarray]:
        """One topic's records, some thousands at a time."""
        rows: list[bytes] = []
        events, skipped = [], len(layout.CDR)
        for chunk in self._chunks(lambda topic: topic in (wanted, "/event")):
            for topic, _, time_ns, data in chunk:
                if topic == wanted:
                    rows.append(data[skipped:])
                else:
                    events.append({"time_s": time_ns / 1e9, **json.loads(data)})
            if len(rows) >= BLOCK:
                yield np.frombuffer(b"".join(rows), layout.record_of(self.schemas[wanted]))
                rows.clear()
        self.events = events
        if rows:
            yield np.frombuffer(b"".join(rows), layout.record_of(self.schemas[wanted]))

    def _chunks(self, wanted: Callable[[str], bool]) -> Iterator[list[Raw]]:
        for path in self._paths:
            container = Container(path, wanted)
            container.schemas = self.schemas
            yield from container
            self.whole &= container.whole


class Recording:
    """The files are read when something is asked for. Reading by blocks takes the same memory however long they are."""

    def __init__(self, controller: Messages, plant: Messages | None) -> None:
        self._controller, self._plant = controller, plant
        self.header = controller.header

    def tick_blocks(self) -> Iterator[np.ndarray]:
        return self._controller.blocks("/tick")

    def truth_blocks(self) -> Iterator[np.ndarray]:
        return self._plant.blocks("/truth") if self._plant else iter(())

    @cached_property
    def has_ticks(self) -> bool:
        return next(self.tick_blocks(), None) is not None

    @cached_property
    def has_truth(self) -> bool:
        """A real vehicle has none."""
        return next(self.truth_blocks(), None) is not None

    @cached_property
    def ticks(self) -> np.ndarray:
        """All at once."""
        return self._joined(self.tick_blocks()) if self.has_ticks else np.zeros(0, layout.TICK)

    @cached_property
    def truth(self) -> np.ndarray | None:
        return self._joined(self.truth_blocks()) if self.has_truth else None

    @property
    def events(self) -> list[Event]:
        self._read_to_the_end()
        return self._controller.events or []

    @property
    def whole(self) -> bool:
        """False if a file ends early, or the first parts are gone."""
        self._read_to_the_end()
        return self._controller.whole and self.header.get("part", 1) == 1

    def _read_to_the_end(self) -> None:
        if self._controller.events is None:
            for _ in self.tick_blocks():
                pass

    def _joined(self, blocks: Iterator[np.ndarray]) -> np.ndarray:
        rows = bytearray()
        for block in blocks:
            rows += block.data
        return np.frombuffer(rows, block.dtype)


def read_recording(run: Path) -> Recording:
    controller, plant = Messages(recording_parts(run)), None
    if (folder := folder_of_run(run)) and (folder / layout.TRUTH).exists():
        try:
            plant = Messages([folder / layout.TRUTH])
        except InputError as error:
            raise InputError(f"{error}; or move it away, to do without the true state") from None
    return Recording(controller, plant)
