"""One measurement of each kind, of the loop and of its floor, at 1 kHz on the wall clock."""

import contextlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Document
from firmware_host.devices.maestro import MaestroEncoder
from firmware_host.devices.mavlink import Sender, dialect
from firmware_host.links.pulses import PulseConverter
from firmware_host.links.serial import MAESTRO_STEPS_PER_US
from firmware_host.mavlink.ardusub import ArduSub
from firmware_host.mavlink.profiles import ProfileSpec
from firmware_host.runtime.children import python_command, reap, start_child
from hil.definitions.scenario import Scenario, load_scenario
from hil.latency.floor import Load, Sleeper
from hil.runners.bench import run_bench, run_pair
from sim_plant.emulator.process import LATENCIES_FILE

PERIOD_NS = 1_000_000
WARM_UP_TICKS = 200
ECHO_RPS = 0.5


class Flown(NamedTuple):
    ticks: np.ndarray
    latencies_ns: np.ndarray  # as the plant saw them
    rights: str  # for real time, as granted
    start_ns: int  # the zero of the ticks' times, on the system's clock


class Sleeps(NamedTuple):
    start_ns: int
    late_ns: np.ndarray


def _scenario(link: str, tick: str, seconds: float, further: Document | None = None) -> Scenario:
    """The whole controller: the extended law, navigation, failsafes and recording."""
    changes = {
        "controller.preset": "extended",
        "controller.period_s": PERIOD_NS / 1e9,
        "loop.tick": tick,
        "link": link,
        **(further or {}),
    }
    return load_scenario("lane-change", overrides=changes | {"duration_s": seconds + WARM_UP_TICKS * PERIOD_NS / 1e9})


def fly(
    link: str,
    tick: str,
    seconds: float,
    changes: Document | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Flown:
    scenario = _scenario(link, tick, seconds, changes)
    with tempfile.TemporaryDirectory(prefix="planesman-") as folder:
        summary, recording = run_bench(scenario, "latency", Path(folder), 1.0, progress)
        if summary["outcome"] == "interrupted":
            raise KeyboardInterrupt
        if recording is None or summary["outcome"] != "duration":
            raise InputError(f"this machine cannot run the bench at 1 kHz: {summary['message']}")
        began = next(event for event in recording.events if event["kind"] == "realtime")
        ticks = recording.ticks[recording.ticks["mission_s"] > 0]
        latencies_ns = np.load(Path(folder, LATENCIES_FILE))[WARM_UP_TICKS:]
        return Flown(ticks[WARM_UP_TICKS:], latencies_ns, began["text"], began["monotonic_ns"])


def _echo_bytes(scenario: Scenario) -> tuple[bytes, bytes]:
    """What to send first, and a command of the usual size: planes centred, propeller on."""
    pulses = scenario.with_bench_defaults().config.pulses
    meter = PulseConverter(pulses, MAESTRO_STEPS_PER_US if scenario.config.host.link == "serial" else 1)
    meter.command.propeller_rps = ECHO_RPS
    if scenario.config.host.link == "serial":
        return b"", MaestroEncoder(pulses.channels).encode_targets(meter.compute_widths())
    interval = dialect.MAVLINK_MSG_ID_ATTITUDE, PERIOD_NS / 1e3, 0, 0, 0, 0, 0
    rate = *interval, dialect.MAV_CMD_SET_MESSAGE_INTERVAL, 1, 1, 0
    sender, ardusub = Sender(255, 1), ArduSub(ProfileSpec(pulses, (1, 1), 255, 1e9 / PERIOD_NS))
    return sender.pack(dialect.MAVLink_command_long_message, rate), ardusub.encoder(sender, meter)()


def echo(link: str, seconds: float) -> np.ndarray:
    """The latencies that the same plant sees from a bare C echo."""
    scenario = _scenario(link, "imu", seconds)

    def stand_in(ports: dict[str, str]) -> list[str]:
        source, *_, sink = 2 * list(ports.values())
        hexes = (data.hex() for data in _echo_bytes(scenario))
        return python_command("hil.latency.floor", source, sink, *hexes, scenario.config.host.loop.priority)

    with tempfile.TemporaryDirectory(prefix="planesman-") as folder:
        if run_pair(scenario, Path(folder), 1.0, lambda _: None, stand_in) == "interrupted":
            raise KeyboardInterrupt
        return np.asarray(np.load(Path(folder, LATENCIES_FILE))[WARM_UP_TICKS:])


def sleep_loop(seconds: float, priority: int) -> Sleeps:
    """How late each wake-up of a bare C `clock_nanosleep` loop was."""
    reading, writing = os.pipe()
    child = start_child(pickle.dumps(Sleeper(PERIOD_NS, round(seconds * 1e9 / PERIOD_NS), priority)), writing)
    try:
        with open(reading, "rb") as pipe:
            times_ns = np.frombuffer(pipe.read(), np.int64)
            return Sleeps(int(times_ns[0]), times_ns[1:])
    finally:
        reap(child, 1.0)


@contextlib.contextmanager
def loaded() -> Iterator[None]:
    """Every core, and the disk under the working folder, kept busy."""
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="planesman-", dir="."))
        for file in [*len(os.sched_getaffinity(0)) * [None], f"{folder}/load"]:
            reading, writing = os.pipe()
            stack.callback(reap, start_child(pickle.dumps(Load(file)), reading))
            stack.callback(os.close, writing)
        yield
