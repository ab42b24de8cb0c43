"""The simulation behind `sim`: the kernel and the plant in one process, stepped in C a block of ticks at a time."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.kernel import binding
from ctrl_core.onboard.events import Event, StatusMonitor
from ctrl_core.onboard.kernel_config.build import build_kernel_config
from firmware_host.recording import layout, ros
from firmware_host.recording.writer import RecordingWriter
from hil._native import ffi, lib
from hil.definitions.scenario import Scenario
from hil.scoring.score import Score
from hil.scoring.summary import FlightMetrics, RunMetrics, Summary
from hil.scoring.verdict import is_recovery, summarise
from sim_plant.plant import ARMING_TIMEOUT_S, TRUTH_DTYPE, Plant
from sim_plant.time_limits import mission_limit_s, run_limit_s
from sim_plant.world.faults import WIRE_KINDS, FaultSchedule

BLOCK_TICKS = 2048  # the most ticks that one call into C runs
# A function that receives each block's true states and the kernel's outputs, with a row of each for every tick.
# The arrays are reused, so it must copy what it keeps.
Sink = Callable[[np.ndarray, np.ndarray], None]


class Simulation:
    """One closed-loop run of a scenario, with the kernel connected straight to the plant.

    There is no link and no wall clock, so it runs as fast as it can and repeats exactly. Call `run` to fly it. This
    class ignores a scenario's `[trial]` table; `simulation_of` chooses the right class for any scenario.

    Args:
        scenario: The vehicle, mission, world and expectations. A fault that needs a link raises `InputError`.
        abort_at_s: The time since launch at which an operator orders an abort, or a stop if that is refused.
            By default there is no such order.

    Attributes:
        kernel: The controller.
        plant: The simulated vehicle, with its sea and its sensors.
        score: The running totals from which the metrics are computed.
        events: The controller's events so far, such as changes of mode and hazards.
        loop: The C `cl_loop`, which holds the timing of the ticks.
    """

    def __init__(self, scenario: Scenario, abort_at_s: float = math.inf) -> None:
        self._abort_at_ns = abort_at_s * 1e9
        for number, fault in enumerate(scenario.world.faults):
            if fault.kind in WIRE_KINDS:
                raise InputError(f"faults.{number}.kind: sim has no wire for a {fault.kind} fault; use planesman hil")
        scenario = scenario.with_bench_defaults()
        mission, world = scenario.config.mission, scenario.world
        self._mission_limit_s = mission_limit_s(mission, world.duration_s)
        self._run_limit_s = run_limit_s(mission, world.duration_s)
        kernel_config = build_kernel_config(mission, start_when_ready=True)
        self._scenario, self._period_ns = scenario, scenario.config.period_ns
        self.kernel, self.plant, self.score = (
            binding.Kernel(kernel_config),
            Plant(scenario.config, world),
            Score(mission, world.plant.launch, kernel_config.table),
        )
        self.kernel.equipment.actuators_ready = True
        self.events: list[Event] = []
        self._status_monitor = StatusMonitor(self.kernel.outputs.status)
        self._faults = FaultSchedule(world.faults)
        first_tick_ns = self.plant.c.sensors[0].age_ns  # each tick follows an IMU packet
        self.loop = ffi.new("cl_loop *", [self._period_ns, first_tick_ns, mission.navigation.fix_noise_m])

    def run(self, name: str = "", sink: Sink | None = None, progress: Callable[[float], None] | None = None) -> Summary:
        """Run the scenario to its end, and return its summary under the scenario name `name`.

        After each block of ticks, `sink` receives the block and `progress` the simulated time. Ctrl-C ends the run with
        the outcome "interrupted".
        """
        truth, outputs = np.zeros(BLOCK_TICKS, TRUTH_DTYPE), np.zeros(BLOCK_TICKS, layout.OUTPUTS_DTYPE)
        logs = ffi.from_buffer("sp_truth[]", truth), ffi.from_buffer("pm_outputs[]", outputs)
        if sink:
            self.loop.truth_log, self.loop.output_log = logs
        started = time.perf_counter()
        try:
            while not (end_reason := self._end_reason()):
                ticks_run = self._step(self._prepare_block(), truth, outputs)
                if sink:
                    sink(truth[:ticks_run], outputs[:ticks_run])
                if progress:
                    progress(self.plant.c.truth.time_s)
        except KeyboardInterrupt:
            end_reason = "interrupted"
        self.loop.truth_log, self.loop.output_log = ffi.NULL, ffi.NULL
        metrics: RunMetrics = {
            "wall_time_s": time.perf_counter() - started,
            "sim_time_s": self.plant.c.truth.time_s,
            **self._flight_metrics(),
        }
        cut_short = end_reason == "duration" and bool(self._scenario.world.duration_s)
        return summarise(
            self._scenario,
            name,
            end_reason,
            self.events,
            metrics,
            {},
            [],
            self.kernel.outputs.status.hazards,
            cut_short,
        )

    def _step(self, ticks: int, truth: np.ndarray, outputs: np.ndarray) -> int:
        """Run up to `ticks` ticks, collect their events, and return how many ran.

        If there is a sink, the C loop fills the block's arrays, `truth` and `outputs`, through its own pointers.
        """
        ticks_run: int = lib.cl_run(self.loop, self.kernel.c, self.plant.c, self.score.c, ticks)
        self.events += self._status_monitor.poll_events()
        return ticks_run

    def _flight_metrics(self) -> FlightMetrics:
        """Return the metrics of the flight, which must have ended."""
        state = self.plant.c.truth
        last = np.frombuffer(ffi.buffer(ffi.addressof(state)), TRUTH_DTYPE)[0]
        return self.score.final_metrics(last, self._is_recovery)

    def _end_reason(self) -> str:
        """Return why the run must end now, such as "grounded" or "duration", or "" if it goes on."""
        if self.plant.condition == "held":
            return "never_armed" if self.plant.c.now_ns > ARMING_TIMEOUT_S * 1e9 else ""
        if self.plant.condition != "running":
            return self.plant.condition
        if self._is_recovery:
            if self.plant.c.rest.at_rest:
                return "stopped"
        elif self.score.c.broached_s:
            return "surfaced"
        elif self.kernel.outputs.status.mode == binding.lib.PM_MODE_STOP:
            return "stopped"
        return "duration" if self.plant.c.truth.time_s >= self._time_limit_s - 1e-9 else ""

    @property
    def _is_recovery(self) -> bool:
        """Whether the run must go on until the vehicle has come to rest."""
        return is_recovery(self._scenario, self.events)

    @property
    def _time_limit_s(self) -> float:
        """The simulated time at which the run is ended. It is later if the vehicle has to come to rest."""
        return self._run_limit_s if self._is_recovery else self._mission_limit_s

    def _prepare_block(self) -> int:
        """Apply any faults and abort order that are due, and return how many ticks the next block may have.

        The block ends at the next change of faults, at the abort order, or at the time limit.
        """
        if self.plant.condition == "held":
            return 1
        mission_ns = self.plant.c.now_ns - self.plant.c.launch_ns
        if mission_ns >= self._faults.next_ns:
            self.plant.set_active_faults(faults := self._faults.advance(mission_ns))
            if any(fault.kind == "upset" for fault in faults):
                self.kernel.c.navigation.position[0].value = math.nan
            self.kernel.equipment.leak = self.plant.leaking
            self.kernel.equipment.battery_low = any(fault.kind == "battery" for fault in faults)
        if mission_ns >= self._abort_at_ns:
            self._abort_at_ns = math.inf
            if not binding.lib.pm_request(self.kernel.c, binding.lib.PM_MODE_ABORT).granted:
                binding.lib.pm_request(self.kernel.c, binding.lib.PM_MODE_STOP)
        remaining_ns = min(self._faults.next_ns, self._abort_at_ns, round(self._time_limit_s * 1e9)) - mission_ns
        return int(min(max(-(-remaining_ns // self._period_ns), 1), BLOCK_TICKS))

    @contextlib.contextmanager
    def recording(self, folder: Path) -> Iterator[Sink]:
        """Open the recording and the truth file in `folder`, and yield a sink for `run` that writes to them."""
        header = {"source": "sim", "settings": self._scenario.document()}
        tick_writer = RecordingWriter(folder / layout.RECORDING_FILE, header)
        truth_writer = RecordingWriter(folder / layout.TRUTH_FILE, {"source": "plant"})
        tick_writer.add_ros(*ros.encode_planned_path(self._scenario.config.mission.curve))
        events_written = 0

        def sink(truth: np.ndarray, outputs: np.ndarray) -> None:
            nonlocal events_written
            tick_writer.add_records("/tick", outputs)
            armed = outputs["mode"] != binding.lib.PM_MODE_DISARMED
            truth_writer.add_records("/truth", truth if armed.all() else truth[armed])
            for event in self.events[events_written:]:
                tick_writer.add_event(round(outputs["time_s"][-1] * 1e9), event)
            events_written = len(self.events)

        with contextlib.closing(tick_writer), contextlib.closing(truth_writer):
            yield sink
        ros.write_bag_metadata(folder)
