"""`hil`: the controller and the plant as two processes, joined by pseudo-terminals or UDP."""

import json
import math
import socket
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypedDict, cast

import numpy as np

from ctrl_core.errors import InputError
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices.messages import Imu
from firmware_host.devices.table import DEVICES
from firmware_host.ports import BITS_PER_BYTE, is_network
from firmware_host.recording.reader import Recording, read_recording
from firmware_host.runtime.children import python_command
from firmware_host.runtime.prepare import prepare_flight
from hil.definitions.scenario import Scenario
from hil.runners.processes import Pair
from hil.scoring.checks import check
from hil.scoring.durations import Durations, TickTiming
from hil.scoring.results import SCENARIO_FILE
from hil.scoring.score import Score, paired
from hil.scoring.summary import RunDetails, RunMetrics, Shutdown, Summary
from hil.scoring.timing import before_the_end, timing_checks
from hil.scoring.verdict import failsafes_of, is_recovery, summarise
from sim_plant.emulator.process import LATENCIES_FILE, RESULT_FILE
from sim_plant.plant import TRUTH_DTYPE, Plant
from sim_plant.world.faults import SIM_KINDS
from sim_plant.world.sensors import Sensors


def free_port(kind: socket.SocketKind) -> int:
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _ends(address: str | None, link: Path) -> tuple[str, str]:
    """The plant's and the controller's end of one port.

    The bench never opens the scenario's own ports, which may be a real vehicle's. It only copies their kind.
    """
    if not is_network(address or ""):
        return f"pty:{link}", str(link)
    scheme = (address or "")[:3]
    place = f"127.0.0.1:{free_port(socket.SOCK_DGRAM if scheme == 'udp' else socket.SOCK_STREAM)}"
    return f"{scheme}in:{place}", f"{scheme}:{place}"


def run_pair(
    scenario: Scenario,
    folder: Path,
    pace: float | None,
    progress: Callable[[float], None],
    stand_in: Callable[[dict[str, str]], list[str]] | None = None,
) -> str:
    """Returns what ended the run. `stand_in` gives a command to run in place of the controller, from its ports."""
    scenario = scenario.with_bench_defaults()
    scenario.save(folder / SCENARIO_FILE)
    with tempfile.TemporaryDirectory(prefix="planesman-") as scratch:
        names = {table.removeprefix("serial."): address for table, (address, _) in scenario.config.ports.items()}
        ends = {name: _ends(address, Path(scratch, name)) for name, address in names.items()}
        clock = ["--pace", str(pace)] if pace else ["--lockstep", f"{scratch}/clock"]
        shared = [(folder / SCENARIO_FILE).resolve(), *clock, f"--bench-folder={folder}"]
        shared.append("--set=recording={}")  # no cap on its size: the verdict needs all of it
        plant, controller = (
            python_command(
                "planesman", *command, *shared, *(f"--port={name}={pair[side]}" for name, pair in ends.items())
            )
            for side, command in enumerate((["plant"], ["run", "--start"]))
        )
        ends_afloat = bool(scenario.world.plant.launch) or scenario.config.mission.limits.at_end != "stop"
        if stand_in:
            controller = stand_in({name: pair[1] for name, pair in ends.items()})
        return Pair(folder / "log.txt", pace is None, progress).run(plant, controller, ends_afloat)


def _check_imu_line(config: VehicleConfig, sensors: Sensors) -> None:
    imu = config.host.serial.imu
    packet = DEVICES[imu.device].encode(Imu((1, 0, 0, 0), (0, 0, 0), (0, 0, 0), True, 0.0))
    rate_hz = sensors.imu.rate_hz or 1 / config.mission.period_s
    needed = len(packet) * BITS_PER_BYTE * rate_hz
    if config.host.link == "serial" and sensors.baud_delay and needed > imu.baud:
        raise InputError(f"serial.imu.baud: {imu.device} at {rate_hz:g} Hz needs over {needed:.0f} baud; raise it")


def rehearse(scenario: Scenario) -> None:
    """Sets both sides up here, so that a bad scenario is refused before anything starts."""
    if scenario.trial:
        raise InputError("trial: a trial has no controller to test; use planesman sim")
    scenario = scenario.with_bench_defaults()
    config, world = scenario.config, scenario.world
    prepare_flight(config, start=True)
    Plant(config, world)
    _check_imu_line(config, world.sensors)
    ports = [table.removeprefix("serial.") for table in config.ports]
    for number, fault in enumerate(world.faults):
        if fault.kind in SIM_KINDS:
            raise InputError(f"faults.{number}.kind: no wire can cause an {fault.kind}; use planesman sim")
        if fault.kind in ("reboot", "disarm", "battery") and config.host.link != "mavlink":
            raise InputError(f"faults.{number}.kind: a {fault.kind} fault strikes an autopilot; use the mavlink link")
        if fault.kind in ("corrupt", "unplug") and fault.target not in ports:
            raise InputError(f"faults.{number}.target: this link's ports are {', '.join(ports)}")
        if (
            fault.kind == "leak"
            and config.host.link == "serial"
            and config.host.serial.dvl.device not in ("pd4", "pd6")
        ):
            raise InputError(f'faults.{number}: only pd4 and pd6 report a leak; set serial.dvl.device = "pd6"')


def run_bench(
    scenario: Scenario, name: str, folder: Path, pace: float | None, progress: Callable[[float], None]
) -> tuple[Summary, Recording | None]:
    """`pace` is None for lockstep. Returns the summary, and the recording if there is one."""
    ending = run_pair(scenario, folder, pace, progress)
    try:
        recording = read_recording(folder)
    except InputError:  # it ended before the first tick
        recording = None
    return _summary(scenario, name, folder, pace, ending, recording), recording


class _Reading:
    """One pass through a recording, which scores and times it a block at a time."""

    def __init__(self, scenario: Scenario, recording: Recording | None, pace: float | None, end_s: float) -> None:
        self.score = Score(scenario.config.mission, scenario.world.plant.launch)
        self.timing = TickTiming(scenario.config.period_ns, pace)
        self.mission_s, self.hazards = 0.0, 0
        self.last: np.void | None = None  # true state
        if recording:
            ticks = self._timed(recording.tick_blocks(), end_s if pace else math.inf)
            for block in paired(recording.truth_blocks(), ticks):
                self.score.add_paired(*block)
                self.last = block[0][-1]
        if recording and self.last is None:  # it never got under way
            for truth in recording.truth_blocks():
                self.last = truth[-1]

    def _timed(self, blocks: Iterator[np.ndarray], end_s: float) -> Iterator[np.ndarray]:
        for ticks in blocks:
            self.timing.add(before_the_end(ticks, end_s))
            self.mission_s, self.hazards = float(ticks["mission_s"][-1]), int(ticks["hazards"][-1])
            yield ticks


class _PlantResult(TypedDict, total=False):
    """The keys of the plant's result file that the summary is made from."""

    sim_time_s: float
    wall_time_s: float
    recovery: str  # how the plant ended, if it went on alone until the vehicle came to rest
    actuator_timeouts_s: list[float]
    shutdown: Shutdown


def _read_plant_result(folder: Path) -> _PlantResult:
    """Read the result that the plant left in a run's folder. It is empty if the plant's process died."""
    path = folder / RESULT_FILE
    return cast(_PlantResult, json.loads(path.read_text())) if path.exists() else {}


def _summary(
    scenario: Scenario, name: str, folder: Path, pace: float | None, ending: str, recording: Recording | None
) -> Summary:
    plant = _read_plant_result(folder)
    read = _Reading(scenario, recording, pace, plant.get("sim_time_s", math.inf))
    events = recording.events if recording else []
    # A controller that ends with no word of why has crashed, whatever its exit status.
    if ending == "stopped" and not any(
        e["kind"] == "mode" and e["mode"] in ("stop", "abort", "disarmed") for e in events
    ):
        ending = "interrupted" if any(event["kind"] == "end" for event in events) else "controller_died"
    ending = ending if plant or ending == "interrupted" else "plant_died"
    latencies = Durations.saved_in(folder / LATENCIES_FILE) if plant else Durations()

    score, sim_time_s = read.score, plant.get("sim_time_s", read.mission_s)
    recovering = is_recovery(scenario, events) or ending == "controller_died"
    first_failsafe_s = min((event["mission_s"] for event in failsafes_of(events)), default=math.inf)
    if not scenario.world.plant.launch and 0 < score.c.broached_s < first_failsafe_s:
        ending = "surfaced"
    elif plant.get("recovery") in ("grounded", "diverged") and ending != "controller_died":
        ending = plant["recovery"]
    cut_short = bool(scenario.world.duration_s) and "duration" in (ending, plant.get("recovery"))
    last = np.zeros(1, TRUTH_DTYPE)[0] if read.last is None else read.last
    metrics: RunMetrics = {
        "sim_time_s": sim_time_s,
        "wall_time_s": plant.get("wall_time_s", 0.0),
        **score.figures(last, recovering and read.last is not None and ending != "interrupted"),
    }
    details: RunDetails = {
        "link": scenario.config.host.link,
        "timing": read.timing.figures(latencies),
        "actuator_timeouts_s": plant.get("actuator_timeouts_s", []),
        "shutdown": plant.get("shutdown"),
    }
    centred_by = plant["shutdown"]["centred_by"] if "shutdown" in plant else None
    wanted = scenario.expect.centred_by
    lost = sum(event["count"] for event in events if event["kind"] == "dropped")
    checks = [
        *timing_checks(details["timing"], scenario, pace),
        check(
            "planes centred by",
            centred_by,
            wanted or "either",
            centred_by == wanted if wanted else centred_by,
        ),
        check("records lost", lost, 0, lost == 0),
    ]
    return summarise(scenario, name, ending, events, metrics, details, checks, read.hazards, cut_short)
