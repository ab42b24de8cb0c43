"""Feeds a recording to the controller again, and compares its commands with the recorded ones."""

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
from firmware_host.runtime.prepare import prepare_loop_spec
from hil.definitions.scenario import Scenario, parse_recorded_scenario
from hil.runners.trials import simulation_of

OutputSink = Callable[[np.ndarray], None]  # receives the kernel's outputs, a block of ticks at a time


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


class WakeUp(NamedTuple):
    """One recorded wake-up of the loop: what it received and did between two waits."""

    time_ns: int
    received: list[tuple[int, bytes]]  # each a port's number and its bytes
    sent: list[tuple[int, bytes]]
    tick: np.void | None  # the tick's record; None if the loop did not tick


class CommandDifferences:
    """The running totals of the differences between recorded commands and replayed ones."""

    def __init__(self) -> None:
        self.ticks = self.ticks_differing = self.writes_differing = 0
        self.first_difference_s: float | None = None
        self.largest_rad = self.sum_squares_rad2 = 0.0

    def add(self, recorded: np.ndarray, replayed: np.ndarray) -> None:
        """Compare a block of recorded ticks with the replayed ones, by planes, propeller and mode."""
        difference_rad = np.abs(recorded["plane_rad"] - replayed["plane_rad"]).max(axis=1)
        differs = (
            (difference_rad != 0)
            | (recorded["propeller_rps"] != replayed["propeller_rps"])
            | (recorded["mode"] != replayed["mode"])
        )
        if self.first_difference_s is None and differs.any():
            self.first_difference_s = float(recorded["mission_s"][differs.argmax()])
        self.ticks += len(difference_rad)
        self.ticks_differing += int(differs.sum())
        self.largest_rad = max(self.largest_rad, float(difference_rad.max(initial=0)))
        self.sum_squares_rad2 += float(difference_rad @ difference_rad)

    def summary(self, whole: bool, header: Document) -> ReplaySummary:
        """Return the replay's summary. `whole` says whether the recording is complete, and `header` is its header."""
        return {
            "format": FORMAT,
            "identical": self.ticks > 0 and not self.ticks_differing and not self.writes_differing,
            "whole": whole,
            "recorded_by": header["version"],
            "same_release": header["version"] == RELEASE,
            "ticks": self.ticks,
            "ticks_differing": self.ticks_differing,
            "writes_differing": self.writes_differing,
            "first_difference_s": self.first_difference_s,
            "max_plane_difference_deg": float(np.degrees(self.largest_rad)),
            "rms_plane_difference_deg": float(np.degrees(np.sqrt(self.sum_squares_rad2 / max(self.ticks, 1)))),
        }


class _Playback:
    """The clock, the ports and the observer that the loop is given in a replay.

    It plays back the recorded `wake_up`, collects what the loop sends in `sent`, and logs nothing.
    """

    def __init__(self) -> None:
        self.wake_up = WakeUp(0, [], [], None)
        self.sent: list[tuple[int, bytes]] = []

    def wait(self, until_ns: int) -> tuple[int, Chunks]:
        """Return the recorded wake-up's time and received bytes at once, without waiting."""
        return self.wake_up.time_ns, self.wake_up.received

    def now(self) -> int:
        """Return the recorded time at which the tick finished, or that of the wake-up if it had no tick."""
        return self.wake_up.time_ns if self.wake_up.tick is None else int(self.wake_up.tick["done_ns"])

    def send(self, port: int, data: bytes) -> None:
        """Keep what the loop writes to a port, to compare it with the recording."""
        self.sent.append((port, data))

    def log_bytes(self, now_ns: int, chunks: Chunks) -> None:
        pass

    def log_tick(self, timing: Timing) -> None:
        pass

    def log_event(self, event: Event) -> None:
        pass


def _read_wake_ups(messages: MessageReader, stream: Iterator[tuple[str, Message]]) -> Iterator[WakeUp]:
    """Group a recording's messages by the loop's wake-ups, and yield those in order.

    The last is left out if it has no tick, because the recording may have been cut in the middle of it.
    """
    tick_dtype, pending = None, None
    traffic = (entry for entry in stream if entry[0] != "/event")
    for _, group in itertools.groupby(traffic, key=lambda entry: entry[1].sequence):
        chunks: dict[str, list[tuple[int, bytes]]] = {"/received": [], "/sent": []}
        tick = None
        for topic, message in group:
            if topic == "/tick":
                tick_dtype = tick_dtype or layout.dtype_from_schema(messages.schemas[topic])
                tick = np.frombuffer(message.data, tick_dtype, offset=len(layout.CDR_HEADER))[0]
            else:
                _, port, _ = layout.BYTES_HEADER.unpack_from(message.data)
                chunks[topic].append((port, message.data[layout.BYTES_HEADER.size :]))
        if pending:
            yield pending
        pending = WakeUp(message.log_time, chunks["/received"], chunks["/sent"], tick)
    if pending and pending.tick is not None:
        yield pending


def replay(run: Path, overrides: Document, sink: OutputSink = lambda _: None) -> ReplaySummary:
    """Run the controller again on a recording's inputs, and return how its commands differ from the recorded ones.

    `run` is a run's folder or its recording. The dotted `overrides` change the recorded settings. `sink` receives the
    replayed outputs, a block at a time.
    """
    messages = MessageReader(recording_parts(run))
    stream = iter(messages)
    first = list(itertools.islice(stream, 1))
    header = messages.header
    if "settings" not in header or header.get("part", 1) != 1:
        raise InputError(f"{run}: replay needs the controller's recording from its first part, {layout.RECORDING_FILE}")
    scenario = parse_recorded_scenario(header["settings"], str(run), overrides)
    if header["source"] == "sim":
        return _replay_simulation(scenario, run, sink)

    loop_spec = prepare_loop_spec(scenario.config, header["start"])
    kernel, differences = Kernel(loop_spec.kernel_config), CommandDifferences()
    playback = _Playback()
    loop = loop_spec.build_loop(kernel, playback, playback.send, playback)
    outputs = np.frombuffer(ffi.buffer(kernel.outputs), layout.OUTPUTS_DTYPE)
    for playback.wake_up in _read_wake_ups(messages, itertools.chain(first, stream)):
        loop.step()
        recorded = playback.wake_up.tick
        if recorded is not None:
            differences.add(np.array([recorded]), outputs)
            sink(outputs)
        if playback.wake_up.received or recorded is not None:
            differences.writes_differing += playback.sent != playback.wake_up.sent
            playback.sent.clear()
    return differences.summary(messages.complete, header)


def _replay_simulation(scenario: Scenario, run: Path, sink: OutputSink) -> ReplaySummary:
    """Replay a recording from `sim` by simulating its scenario again, and return how the commands differ.

    Such a recording has no received bytes to feed back, but its sensor readings follow from its settings.
    """
    recording, differences = read_recording(run), CommandDifferences()
    recorded = recording.ticks

    def compare(_: np.ndarray, outputs: np.ndarray) -> None:
        rows = recorded[differences.ticks : differences.ticks + len(outputs)]
        differences.add(rows, outputs[: len(rows)])
        sink(outputs)

    simulation_of(scenario).run(sink=compare)
    differences.ticks_differing += len(recorded) - differences.ticks
    differences.ticks = len(recorded)
    return differences.summary(recording.complete, recording.header)
