"""Feeds a recording to the controller again, and compares what it commands."""

import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np
from mcap.records import Message

from ctrl_core.errors import InputError
from ctrl_core.files.release import RELEASE
from ctrl_core.files.schema import FORMAT, Document
from ctrl_core.kernel.binding import Kernel, ffi
from ctrl_core.onboard.events import Event
from ctrl_core.onboard.loop import Chunks, Timing
from firmware_host.recording import layout
from firmware_host.recording.reader import MessageReader, read_recording, recording_parts
from firmware_host.runtime.prepare import prepare_flight
from hil.definitions.scenario import Scenario, parse_recorded_scenario
from hil.runners.trials import simulation_of

OutputSink = Callable[[np.ndarray], None]


class ReplaySummary(TypedDict):
    """How the commands of a replay differ from the recorded ones, as `replay --json` prints it."""

    format: int  # of the stored files
    identical: bool  # whether there were ticks, and every command and every write was the same to the bit
    whole: bool  # whether the recording is complete
    recorded_by: str  # the release that made the recording
    same_release: bool  # whether that is this release
    ticks: int
    ticks_differing: int  # in a plane command, the propeller command or the mode
    writes_differing: int  # the number of wake-ups at which the bytes written to the ports differed
    first_difference_s: float | None  # since launch; None if no tick differed
    max_plane_difference_deg: float
    rms_plane_difference_deg: float  # over the ticks, of the largest difference among the planes


class Wake(NamedTuple):
    """What the loop was given, and what it did, between two waits."""

    time_ns: int
    received: list[tuple[int, bytes]]
    sent: list[tuple[int, bytes]]
    tick: np.void | None


class Differences:
    def __init__(self) -> None:
        self.ticks = self.differing = self.writes_differing = 0
        self.first_s: float | None = None
        self.largest_rad = self.square_sum = 0.0

    def add(self, recorded: np.ndarray, replayed: np.ndarray) -> None:
        gap = np.abs(recorded["plane_rad"] - replayed["plane_rad"]).max(axis=1)
        differs = (
            (gap != 0)
            | (recorded["propeller_rps"] != replayed["propeller_rps"])
            | (recorded["mode"] != replayed["mode"])
        )
        if self.first_s is None and differs.any():
            self.first_s = float(recorded["mission_s"][differs.argmax()])
        self.ticks += len(gap)
        self.differing += int(differs.sum())
        self.largest_rad = max(self.largest_rad, float(gap.max(initial=0)))
        self.square_sum += float(gap @ gap)

    def summary(self, whole: bool, header: Document) -> ReplaySummary:
        return {
            "format": FORMAT,
            "identical": self.ticks > 0 and not self.differing and not self.writes_differing,
            "whole": whole,
            "recorded_by": header["version"],
            "same_release": header["version"] == RELEASE,
            "ticks": self.ticks,
            "ticks_differing": self.differing,
            "writes_differing": self.writes_differing,
            "first_difference_s": self.first_s,
            "max_plane_difference_deg": float(np.degrees(self.largest_rad)),
            "rms_plane_difference_deg": float(np.degrees(np.sqrt(self.square_sum / max(self.ticks, 1)))),
        }


class _Playback:
    """The loop's clock and observer, from one recorded wake at a time."""

    def __init__(self) -> None:
        self.wake = Wake(0, [], [], None)
        self.sent: list[tuple[int, bytes]] = []

    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        return self.wake.time_ns, self.wake.received

    def now(self) -> int:
        return self.wake.time_ns if self.wake.tick is None else int(self.wake.tick["done_ns"])

    def send(self, port: int, data: bytes) -> None:
        self.sent.append((port, data))

    def log_bytes(self, now_ns: int, chunks: Chunks) -> None:
        pass

    def log_tick(self, timing: Timing) -> None:
        pass

    def log_event(self, event: Event) -> None:
        pass


def _wakes(messages: MessageReader, stream: Iterator[tuple[str, Message]]) -> Iterator[Wake]:
    """The last wake is held back if the recording may have been cut in the middle of it."""
    record, waiting = None, None
    traffic = (entry for entry in stream if entry[0] != "/event")
    for _, group in itertools.groupby(traffic, key=lambda entry: entry[1].sequence):
        wires: dict[str, list[tuple[int, bytes]]] = {"/received": [], "/sent": []}
        tick = None
        for topic, message in group:
            if topic == "/tick":
                record = record or layout.dtype_from_schema(messages.schemas[topic])
                tick = np.frombuffer(message.data, record, offset=len(layout.CDR_HEADER))[0]
            else:
                _, port, _ = layout.BYTES_HEADER.unpack_from(message.data)
                wires[topic].append((port, message.data[layout.BYTES_HEADER.size :]))
        if waiting:
            yield waiting
        waiting = Wake(message.log_time, wires["/received"], wires["/sent"], tick)
    if waiting and waiting.tick is not None:
        yield waiting


def replay(run: Path, overrides: Document, sink: OutputSink = lambda _: None) -> ReplaySummary:
    """`sink` is given the replayed outputs, a block at a time."""
    messages = MessageReader(recording_parts(run))
    stream = iter(messages)
    first = list(itertools.islice(stream, 1))
    header = messages.header
    if "settings" not in header or header.get("part", 1) != 1:
        raise InputError(f"{run}: replay needs the controller's recording from its first part, {layout.RECORDING_FILE}")
    scenario = parse_recorded_scenario(header["settings"], str(run), overrides)
    if header["source"] == "sim":
        return _simulate_again(scenario, run, sink)

    flight = prepare_flight(scenario.config, header["start"])
    kernel, differences = Kernel(flight.kernel_config), Differences()
    playback = _Playback()
    loop = flight.loop(kernel, playback, playback.send, playback)
    outputs = np.frombuffer(ffi.buffer(kernel.outputs), layout.OUTPUTS_DTYPE)
    for playback.wake in _wakes(messages, itertools.chain(first, stream)):
        loop.step()
        recorded = playback.wake.tick
        if recorded is not None:
            differences.add(np.array([recorded]), outputs)
            sink(outputs)
        if playback.wake.received or recorded is not None:
            differences.writes_differing += playback.sent != playback.wake.sent
            playback.sent.clear()
    return differences.summary(messages.complete, header)


def _simulate_again(scenario: Scenario, run: Path, sink: OutputSink) -> ReplaySummary:
    """`sim` has no bytes to feed back. Its readings follow from its settings, so it is flown again."""
    recording, differences = read_recording(run), Differences()
    recorded = recording.ticks

    def compare(_: np.ndarray, outputs: np.ndarray) -> None:
        rows = recorded[differences.ticks : differences.ticks + len(outputs)]
        differences.add(rows, outputs[: len(rows)])
        sink(outputs)

    simulation_of(scenario).run(sink=compare)
    differences.differing += len(recorded) - differences.ticks
    differences.ticks = len(recorded)
    return differences.summary(recording.complete, recording.header)
