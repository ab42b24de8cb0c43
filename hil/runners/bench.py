"""The bench behind `hil`: the controller and the plant as two processes, joined by pseudo-terminals or sockets."""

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
from firmware_host.runtime.child_processes import python_command
from firmware_host.runtime.prepare import prepare_loop_spec
from hil.definitions.scenario import Scenario
from hil.runners.processes import ProcessPair
from hil.scoring.checks import check
from hil.scoring.durations import DurationHistogram, TickTiming
from hil.scoring.results import SCENARIO_FILE
from hil.scoring.score import Score, pair_truth_with_ticks
from hil.scoring.summary import RunDetails, RunMetrics, Shutdown, Summary
from hil.scoring.timing import drop_ticks_after_plant_end, timing_checks
from hil.scoring.verdict import failsafe_events, is_recovery, summarise
from sim_plant.emulator.process import LATENCIES_FILE, RESULT_FILE
from sim_plant.plant import TRUTH_DTYPE, Plant
from sim_plant.world.faults import SIM_KINDS
from sim_plant.world.sensors import Sensors


def free_port(kind: socket.SocketKind) -> int:
    """Return the number of a UDP or TCP port that is unused on the loopback address at this moment."""
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _port_addresses(address: str | None, pty_path: Path) -> tuple[str, str]:
    """Return the addresses of the plant's end and of the controller's end of one port on the bench.

    The bench never opens the scenario's own `address`, which may be a real vehicle's. It copies only its kind: a
    network address becomes a loopback one, and any other becomes a pseudo-terminal at `pty_path`.
    """
    if not is_network(address or ""):
        return f"pty:{pty_path}", str(pty_path)
    scheme = (address or "")[:3]
    host_and_port = f"127.0.0.1:{free_port(socket.SOCK_DGRAM if scheme == 'udp' else socket.SOCK_STREAM)}"
    return f"{scheme}in:{host_and_port}", f"{scheme}:{host_and_port}"


def run_process_pair(
    scenario: Scenario,
    folder: Path,
    pace: float | None,
    progress: Callable[[float], None],
    substitute_command: Callable[[dict[str, str]], list[str]] | None = None,
) -> str:
    """Run the plant and the controller as two processes, and return why the run ended.

    They write their files to `folder`. `pace` is in simulated seconds per wall-clock second, or None for lockstep.
    `progress` receives the simulated time. `substitute_command` takes the controller's port addresses by name, and
    returns a command to run in place of the controller.
    """
    scenario = scenario.with_bench_defaults()
    scenario.save(folder / SCENARIO_FILE)
    with tempfile.TemporaryDirectory(prefix="planesman-") as scratch:
        configured = {table.removeprefix("serial."): address for table, (address, _) in scenario.config.ports.items()}
        addresses = {name: _port_addresses(address, Path(scratch, name)) for name, address in configured.items()}
        clock = ["--pace", str(pace)] if pace else ["--lockstep", f"{scratch}/clock"]
        common_arguments = [(folder / SCENARIO_FILE).resolve(), *clock, f"--bench-folder={folder}"]
        common_arguments.append("--set=recording={}")  # no size limit, because the verdict needs all of it
        plant, controller = (
            python_command(
                "planesman",
                *command,
                *common_arguments,
                *(f"--port={name}={pair[side]}" for name, pair in addresses.items()),
            )
            for side, command in enumerate((["plant"], ["run", "--start"]))
        )
        ends_afloat = bool(scenario.world.plant.launch) or scenario.config.mission.limits.at_end != "stop"
        if substitute_command:
            controller = substitute_command({name: pair[1] for name, pair in addresses.items()})
        return ProcessPair(folder / "log.txt", pace is None, progress).run(plant, controller, ends_afloat)


def _check_imu_baud(config: VehicleConfig, sensors: Sensors) -> None:
    """Raise `InputError` if the IMU's simulated serial line is too slow for its packets at their rate."""
    imu = config.host.serial.imu
    packet = DEVICES[imu.device].encode(Imu((1, 0, 0, 0), (0, 0, 0), (0, 0, 0), True, 0.0))
    rate_hz = sensors.imu.rate_hz or 1 / config.mission.period_s
    needed_baud = len(packet) * BITS_PER_BYTE * rate_hz
    if config.host.link == "serial" and sensors.baud_delay and needed_baud > imu.baud:
        raise InputError(f"serial.imu.baud: {imu.device} at {rate_hz:g} Hz needs over {needed_baud:.0f} baud; raise it")


def validate_for_bench(scenario: Scenario) -> None:
    """Raise `InputError` if the scenario cannot run on the bench.

    The controller and the plant are both set up once in this process, so that a bad scenario is refused before any
    other process starts.
    """
    if scenario.trial:
        raise InputError("trial: a trial has no controller to test; use planesman sim")
    scenario = scenario.with_bench_defaults()
    config, world = scenario.config, scenario.world
    prepare_loop_spec(config, start=True)
    Plant(config, world)
    _check_imu_baud(config, world.sensors)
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
    """Run a scenario on the bench, and return its summary, and its recording if there is one.

    The run's files go to `folder`. `pace` is in simulated seconds per wall-clock second, or None for lockstep.
    `progress` receives the simulated time.
    """
    end_reason = run_process_pair(scenario, folder, pace, progress)
    try:
        recording = read_recording(folder)
    except InputError:  # the run ended before the first tick
        recording = None
    return _summarise_run(scenario, name, folder, pace, end_reason, recording), recording


class _RecordingAnalysis:
    """The score, the loop's timing and the final state of a run, from one pass through its recording.

    The recording is read a block at a time. `end_s` is the time since launch at which the plant ended.
    """

    def __init__(self, scenario: Scenario, recording: Recording | None, pace: float | None, end_s: float) -> None:
        self.score = Score(scenario.config.mission, scenario.world.plant.launch)
        self.timing = TickTiming(scenario.config.period_ns, pace)
        self.mission_s, self.hazards = 0.0, 0
        self.last_truth: np.void | None = None  # the true state at the end
        if recording:
            ticks = self._accumulate_timing(recording.tick_blocks(), end_s if pace else math.inf)
            for block in pair_truth_with_ticks(recording.truth_blocks(), ticks):
                self.score.add_recorded_ticks(*block)
                self.last_truth = block[0][-1]
        if recording and self.last_truth is None:  # the vehicle never got under way
            for truth in recording.truth_blocks():
                self.last_truth = truth[-1]

    def _accumulate_timing(self, blocks: Iterator[np.ndarray], end_s: float) -> Iterator[np.ndarray]:
        """Yield the blocks of ticks unchanged, while adding up their timing and noting the last time and hazards."""
        for ticks in blocks:
            self.timing.add(drop_ticks_after_plant_end(ticks, end_s))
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


def _summarise_run(
    scenario: Scenario, name: str, folder: Path, pace: float | None, end_reason: str, recording: Recording | None
) -> Summary:
    """Judge a finished run on the bench from its recording and the plant's result, and return its summary.

    `end_reason` is what the processes showed. It is corrected where the files show more, such as a grounding.
    """
    plant = _read_plant_result(folder)
    analysis = _RecordingAnalysis(scenario, recording, pace, plant.get("sim_time_s", math.inf))
    events = recording.events if recording else []
    # A controller that ends without recording a reason has crashed, whatever its exit status.
    if end_reason == "stopped" and not any(
        e["kind"] == "mode" and e["mode"] in ("stop", "abort", "disarmed") for e in events
    ):
        end_reason = "interrupted" if any(event["kind"] == "end" for event in events) else "controller_died"
    end_reason = end_reason if plant or end_reason == "interrupted" else "plant_died"
    latencies = DurationHistogram.from_file(folder / LATENCIES_FILE) if plant else DurationHistogram()

    score, sim_time_s = analysis.score, plant.get("sim_time_s", analysis.mission_s)
    recovering = is_recovery(scenario, events) or end_reason == "controller_died"
    first_failsafe_s = min((event["mission_s"] for event in failsafe_events(events)), default=math.inf)
    if not scenario.world.plant.launch and 0 < score.c.broached_s < first_failsafe_s:
        end_reason = "surfaced"
    elif plant.get("recovery") in ("grounded", "diverged") and end_reason != "controller_died":
        end_reason = plant["recovery"]
    cut_short = bool(scenario.world.duration_s) and "duration" in (end_reason, plant.get("recovery"))
    last_truth = np.zeros(1, TRUTH_DTYPE)[0] if analysis.last_truth is None else analysis.last_truth
    metrics: RunMetrics = {
        "sim_time_s": sim_time_s,
        "wall_time_s": plant.get("wall_time_s", 0.0),
        **score.final_metrics(
            last_truth, recovering and analysis.last_truth is not None and end_reason != "interrupted"
        ),
    }
    details: RunDetails = {
        "link": scenario.config.host.link,
        "timing": analysis.timing.summary(latencies),
        "actuator_timeouts_s": plant.get("actuator_timeouts_s", []),
        "shutdown": plant.get("shutdown"),
    }
    centred_by = plant["shutdown"]["centred_by"] if "shutdown" in plant else None
    wanted = scenario.expect.centred_by
    records_lost = sum(event["count"] for event in events if event["kind"] == "dropped")
    checks = [
        *timing_checks(details["timing"], scenario, pace),
        check(
            "planes centred by",
            centred_by,
            wanted or "either",
            centred_by == wanted if wanted else centred_by,
        ),
        check("records lost", records_lost, 0, records_lost == 0),
    ]
    return summarise(scenario, name, end_reason, events, metrics, details, checks, analysis.hazards, cut_short)
