"""Reading of a run's recordings, whether complete or truncated."""

import json
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from mcap.records import Message

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document, require_format
from ctrl_core.onboard.events import Event, parse_event
from firmware_host.recording import layout, ros
from firmware_host.recording.mcap_reader import McapReader, RawMessage

BLOCK_ROWS = 4096  # a block may exceed this by up to one chunk's rows
_NON_LOOP_TOPICS = {"/config", ros.PATH_TOPIC, *ros.POSE_TOPICS.values()}  # added by the recorder


def recording_parts(run: Path) -> list[Path]:
    """Return the files of the controller's recording in order, or raise `InputError` if there are none.

    `run` is a run's folder, or one file of it.
    """
    parts = [run] if run.is_file() else layout.list_parts(run)
    if not parts:
        raise InputError(f"{run}: no recording there; give a run's folder, or its {layout.RECORDING_FILE}")
    return parts


def folder_of_run(run: Path) -> Path | None:
    """Return the run's folder, given that folder or one of its recording files.

    Return None for a file that has been renamed, because the files beside it may belong to another run.
    """
    return run if run.is_dir() else run.parent if run.match("recording*.mcap") else None


class MessageReader:
    """A reader of one recording's files, which iterates over the loop's (topic, message) pairs in the order written.

    Corrupt data ends a file without an error. `complete` and `events` are known once the files have been read to their
    end.
    """

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths
        self.schemas: dict[str, str] = {}
        self.complete = True
        self.events: list[Event] | None = None
        headers = (data for chunk in self._chunks(lambda topic: topic == "/config") for *_, data in chunk)
        if (header := next(headers, None)) is None:
            raise InputError(f"{paths[0]}: not a planesman recording, or an empty one")
        self.header: Document = json.loads(header)
        require_format(self.header.get("format"), paths[0])

    def __iter__(self) -> Iterator[tuple[str, Message]]:
        for chunk in self._chunks(lambda topic: topic not in _NON_LOOP_TOPICS):
            for topic, sequence, time_ns, data in chunk:
                yield topic, Message(0, time_ns, data, time_ns, sequence)

    def blocks(self, wanted_topic: str) -> Iterator[np.ndarray]:
        """Yield one topic's records as structured arrays of some thousands of rows, and collect `events` meanwhile."""
        rows: list[bytes] = []
        events, header_size = [], len(layout.CDR_HEADER)
        for chunk in self._chunks(lambda topic: topic in (wanted_topic, "/event")):
            for topic, _, time_ns, data in chunk:
                if topic == wanted_topic:
                    rows.append(data[header_size:])
                else:
                    events.append(parse_event(data, time_ns / 1e9))
            if len(rows) >= BLOCK_ROWS:
                yield np.frombuffer(b"".join(rows), layout.dtype_from_schema(self.schemas[wanted_topic]))
                rows.clear()
        self.events = events
        if rows:
            yield np.frombuffer(b"".join(rows), layout.dtype_from_schema(self.schemas[wanted_topic]))

    def _chunks(self, is_wanted: Callable[[str], bool]) -> Iterator[list[RawMessage]]:
        """Yield the messages on the wanted topics, a chunk at a time, from each file in turn."""
        for path in self._paths:
            reader = McapReader(path, is_wanted)
            reader.schemas = self.schemas
            yield from reader
            self.complete &= reader.complete


class Recording:
    """A run's recorded ticks, events and true states, read from its files on demand.

    Reading by blocks takes the same memory however long the run is.
    """

    def __init__(self, controller: MessageReader, plant: MessageReader | None) -> None:
        self._controller, self._plant = controller, plant
        self.header = controller.header

    def tick_blocks(self) -> Iterator[np.ndarray]:
        """Yield the controller's ticks as structured arrays of some thousands of rows."""
        return self._controller.blocks("/tick")

    def truth_blocks(self) -> Iterator[np.ndarray]:
        """Yield the plant's true states in blocks, or nothing if the run has none."""
        return self._plant.blocks("/truth") if self._plant else iter(())

    @cached_property
    def has_ticks(self) -> bool:
        return next(self.tick_blocks(), None) is not None

    @cached_property
    def has_truth(self) -> bool:
        """Whether the run has true states from a plant. A real vehicle's run has none."""
        return next(self.truth_blocks(), None) is not None

    @cached_property
    def ticks(self) -> np.ndarray:
        """All the ticks, in one structured array."""
        return self._concatenate(self.tick_blocks()) if self.has_ticks else np.zeros(0, layout.TICK_DTYPE)

    @cached_property
    def truth(self) -> np.ndarray | None:
        """All the true states in one structured array, or None if the run has none."""
        return self._concatenate(self.truth_blocks()) if self.has_truth else None

    @property
    def events(self) -> list[Event]:
        """All the controller's events in order, each with its `time_s`."""
        self._read_to_the_end()
        return self._controller.events or []

    @property
    def complete(self) -> bool:
        """Whether the recording is complete: no file is truncated, and the first parts have not been deleted."""
        self._read_to_the_end()
        return self._controller.complete and self.header.get("part", 1) == 1

    def _read_to_the_end(self) -> None:
        """Read through the controller's files once, so that the events and the completeness are known."""
        if self._controller.events is None:
            for _ in self.tick_blocks():
                pass

    def _concatenate(self, blocks: Iterator[np.ndarray]) -> np.ndarray:
        """Return one array that holds all the blocks, of which there must be at least one."""
        rows = bytearray()
        for block in blocks:
            rows += block.data
        return np.frombuffer(rows, block.dtype)


def read_recording(run: Path) -> Recording:
    """Open the recording of a run, with its true states if it has any. `run` is its folder or one of its files."""
    controller, plant = MessageReader(recording_parts(run)), None
    if (folder := folder_of_run(run)) and (folder / layout.TRUTH_FILE).exists():
        try:
            plant = MessageReader([folder / layout.TRUTH_FILE])
        except InputError as error:
            raise InputError(f"{error}; or move it away, to do without the true state") from None
    return Recording(controller, plant)
