"""Single timing measurements of the controller's loop and of bare C, at 1 kHz on the wall clock."""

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
from firmware_host.runtime.child_processes import python_command, start_child, wait_or_kill
from hil.definitions.scenario import Scenario, load_scenario
from hil.latency.bare_c import LoadSpec, TimerLoopSpec
from hil.runners.bench import run_bench, run_process_pair
from sim_plant.emulator.process import LATENCIES_FILE

PERIOD_NS = 1_000_000
WARM_UP_TICKS = 200  # left out at the start of a run on the bench
ECHO_RPS = 0.5  # the echo's propeller command, since the plant holds the vehicle until the propeller is on


class LoopMeasurement(NamedTuple):
    """The timing of one run of the controller's loop, after its warm-up."""

    ticks: np.ndarray  # the recorded ticks
    latencies_ns: np.ndarray  # from sensor packet to fin command, as the plant measured them
    rights: str  # the real-time rights that the loop was granted, in words
    start_ns: int  # the zero of the ticks' times, on the system's clock


class TimerMeasurement(NamedTuple):
    """The timing of one run of the bare C timer loop."""

    start_ns: int  # when the loop began, on the system's clock
    late_ns: np.ndarray  # how late each wake-up was


def _benchmark_scenario(link: str, tick_source: str, seconds: float, extra_changes: Document | None = None) -> Scenario:
    """Return the lane change at 1 kHz, lasting for the warm-up and then `seconds`.

    It uses the whole controller: the extended law, navigation, failsafes and recording.
    """
    changes = {
        "controller.preset": "extended",
        "controller.period_s": PERIOD_NS / 1e9,
        "loop.tick": tick_source,
        "link": link,
        **(extra_changes or {}),
    }
    return load_scenario("lane-change", overrides=changes | {"duration_s": seconds + WARM_UP_TICKS * PERIOD_NS / 1e9})


def run_controller(
    link: str,
    tick_source: str,
    seconds: float,
    changes: Document | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> LoopMeasurement:
    """Run the controller on the bench at 1 kHz in real time for `seconds`, and return its timing.

    `link` is "serial" or "mavlink", and `tick_source` is "imu" or "timer". `changes` are dotted overrides of the
    scenario. `progress` receives the simulated time.
    """
    scenario = _benchmark_scenario(link, tick_source, seconds, changes)
    with tempfile.TemporaryDirectory(prefix="planesman-") as folder:
        summary, recording = run_bench(scenario, "latency", Path(folder), 1.0, progress)
        if summary["outcome"] == "interrupted":
            raise KeyboardInterrupt
        if recording is None or summary["outcome"] != "duration":
            raise InputError(f"this machine cannot run the bench at 1 kHz: {summary['message']}")
        realtime_event = next(event for event in recording.events if event["kind"] == "realtime")
        ticks = recording.ticks[recording.ticks["mission_s"] > 0]
        latencies_ns = np.load(Path(folder, LATENCIES_FILE))[WARM_UP_TICKS:]
        return LoopMeasurement(
            ticks[WARM_UP_TICKS:], latencies_ns, realtime_event["text"], realtime_event["monotonic_ns"]
        )


def _echo_messages(scenario: Scenario) -> tuple[bytes, bytes]:
    """Return the two messages of the bare C echo: the one that it sends first, and its reply to each packet.

    The first asks a MAVLink autopilot for its attitude at 1 kHz, and is empty on a serial link. The reply is a command
    of the usual size, with the planes centred and the propeller on.
    """
    pulses = scenario.with_bench_defaults().config.pulses
    converter = PulseConverter(pulses, MAESTRO_STEPS_PER_US if scenario.config.host.link == "serial" else 1)
    converter.command.propeller_rps = ECHO_RPS
    if scenario.config.host.link == "serial":
        return b"", MaestroEncoder(pulses.channels).encode_targets(converter.compute_widths())
    interval = dialect.MAVLINK_MSG_ID_ATTITUDE, PERIOD_NS / 1e3, 0, 0, 0, 0, 0
    request = *interval, dialect.MAV_CMD_SET_MESSAGE_INTERVAL, 1, 1, 0
    sender, ardusub = Sender(255, 1), ArduSub(ProfileSpec(pulses, (1, 1), 255, 1e9 / PERIOD_NS))
    return sender.pack(dialect.MAVLink_command_long_message, request), ardusub.encoder(sender, converter)()


def run_c_echo(link: str, seconds: float) -> np.ndarray:
    """Run the bare C echo in place of the controller, and return the latencies that the plant measured, in ns."""
    scenario = _benchmark_scenario(link, "imu", seconds)

    def echo_command(ports: dict[str, str]) -> list[str]:
        """Return the command that starts the echo. It reads the first port and writes to the last."""
        input_address, *_, output_address = 2 * list(ports.values())
        messages_hex = (data.hex() for data in _echo_messages(scenario))
        return python_command(
            "hil.latency.bare_c", input_address, output_address, *messages_hex, scenario.config.host.loop.priority
        )

    with tempfile.TemporaryDirectory(prefix="planesman-") as folder:
        if run_process_pair(scenario, Path(folder), 1.0, lambda _: None, echo_command) == "interrupted":
            raise KeyboardInterrupt
        return np.asarray(np.load(Path(folder, LATENCIES_FILE))[WARM_UP_TICKS:])


def run_c_timer_loop(seconds: float, priority: int) -> TimerMeasurement:
    """Run a bare C `clock_nanosleep` loop at a real-time `priority`, and return how late each wake-up was."""
    read_end, write_end = os.pipe()
    child = start_child(pickle.dumps(TimerLoopSpec(PERIOD_NS, round(seconds * 1e9 / PERIOD_NS), priority)), write_end)
    try:
        with open(read_end, "rb") as pipe:
            times_ns = np.frombuffer(pipe.read(), np.int64)
            return TimerMeasurement(int(times_ns[0]), times_ns[1:])
    finally:
        wait_or_kill(child, 1.0)


@contextlib.contextmanager
def background_load() -> Iterator[None]:
    """Keep every core, and the disk under the working folder, busy for as long as the context lasts."""
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="planesman-", dir="."))
        for file in [*len(os.sched_getaffinity(0)) * [None], f"{folder}/load"]:
            read_end, write_end = os.pipe()
            stack.callback(wait_or_kill, start_child(pickle.dumps(LoadSpec(file)), read_end))
            stack.callback(os.close, write_end)
        yield
