"""`sim`: the kernel and the plant in one process, stepped in blocks in C."""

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

BLOCK = 2048
# Given each block's true states and the kernel's outputs, row for row. The arrays are reused.
Sink = Callable[[np.ndarray, np.ndarray], None]


class Simulation:
    def __init__(self, scenario: Scenario, abort_at_s: float = math.inf) -> None:
        """At `abort_at_s` an operator orders the abort, or failing that a stop."""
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
        self._watch = StatusMonitor(self.kernel.outputs.status)
        self._faults = FaultSchedule(world.faults)
        first_tick_ns = self.plant.c.sensors[0].age_ns  # each tick follows an IMU packet
        self.loop = ffi.new("cl_loop *", [self._period_ns, first_tick_ns, mission.navigation.fix_noise_m])

    def run(self, name: str = "", sink: Sink | None = None, progress: Callable[[float], None] | None = None) -> Summary:
        """Flies to the end and returns the summary. `progress` is given the simulated time."""
        truth, outputs = np.zeros(BLOCK, TRUTH_DTYPE), np.zeros(BLOCK, layout.OUTPUTS_DTYPE)
        logs = ffi.from_buffer("sp_truth[]", truth), ffi.from_buffer("pm_outputs[]", outputs)
        if sink:
            self.loop.truth_log, self.loop.output_log = logs
        started = time.perf_counter()
        try:
            while not (ending := self._ending()):
                done = self._step(self._next_block(), truth, outputs)
                if sink:
                    sink(truth[:done], outputs[:done])
                if progress:
                    progress(self.plant.c.truth.time_s)
        except KeyboardInterrupt:
            ending = "interrupted"
        self.loop.truth_log, self.loop.output_log = ffi.NULL, ffi.NULL
        metrics: RunMetrics = {
            "wall_time_s": time.perf_counter() - started,
            "sim_time_s": self.plant.c.truth.time_s,
            **self._flight_metrics(),
        }
        cut_short = ending == "duration" and bool(self._scenario.world.duration_s)
        return summarise(
            self._scenario, name, ending, self.events, metrics, {}, [], self.kernel.outputs.status.hazards, cut_short
        )

    def _step(self, ticks: int, truth: np.ndarray, outputs: np.ndarray) -> int:
        done: int = lib.cl_run(self.loop, self.kernel.c, self.plant.c, self.score.c, ticks)
        self.events += self._watch.poll_events()
        return done

    def _flight_metrics(self) -> FlightMetrics:
        """Return the metrics of the flight, which must have ended."""
        state = self.plant.c.truth
        last = np.frombuffer(ffi.buffer(ffi.addressof(state)), TRUTH_DTYPE)[0]
        return self.score.figures(last, self._recovering)

    def _ending(self) -> str:
        if self.plant.condition == "held":
            return "never_armed" if self.plant.c.now_ns > ARMING_TIMEOUT_S * 1e9 else ""
        if self.plant.condition != "running":
            return self.plant.condition
        if self._recovering:
            if self.plant.c.rest.at_rest:
                return "stopped"
        elif self.score.c.broached_s:
            return "surfaced"
        elif self.kernel.outputs.status.mode == binding.lib.PM_MODE_STOP:
            return "stopped"
        return "duration" if self.plant.c.truth.time_s >= self._limit_s - 1e-9 else ""

    @property
    def _recovering(self) -> bool:
        return is_recovery(self._scenario, self.events)

    @property
    def _limit_s(self) -> float:
        return self._run_limit_s if self._recovering else self._mission_limit_s

    def _next_block(self) -> int:
        """Applies the faults that are due, and says how many ticks can run before anything else is."""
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
        left_ns = min(self._faults.next_ns, self._abort_at_ns, round(self._limit_s * 1e9)) - mission_ns
        return int(min(max(-(-left_ns // self._period_ns), 1), BLOCK))

    @contextlib.contextmanager
    def recording(self, folder: Path) -> Iterator[Sink]:
        header = {"source": "sim", "settings": self._scenario.document()}
        ticks = RecordingWriter(folder / layout.RECORDING_FILE, header)
        states = RecordingWriter(folder / layout.TRUTH_FILE, {"source": "plant"})
        ticks.add_ros(*ros.encode_planned_path(self._scenario.config.mission.curve))
        written = 0

        def sink(truth: np.ndarray, outputs: np.ndarray) -> None:
            nonlocal written
            ticks.add_records("/tick", outputs)
            armed = outputs["mode"] != binding.lib.PM_MODE_DISARMED
            states.add_records("/truth", truth if armed.all() else truth[armed])
            for event in self.events[written:]:
                ticks.add_event(round(outputs["time_s"][-1] * 1e9), event)
            written = len(self.events)

        with contextlib.closing(ticks), contextlib.closing(states):
            yield sink
        ros.write_bag_metadata(folder)
