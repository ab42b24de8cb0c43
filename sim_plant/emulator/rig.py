"""The plant, its devices and their lines, with the scenario's faults applied on time."""

import math
import time
from array import array
from collections.abc import Callable

from ctrl_core.onboard.loop import Chunks
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.runtime.wires import Wires
from sim_plant._native import ffi
from sim_plant.emulator.ardusub import ArduSub
from sim_plant.emulator.devices import SerialDevices
from sim_plant.emulator.lines import Line
from sim_plant.emulator.peer import Peer
from sim_plant.emulator.px4 import Px4
from sim_plant.patience import run_limit_s
from sim_plant.plant import Plant
from sim_plant.world.faults import Fault, FaultSchedule
from sim_plant.world.world import World

SETTLE_S = 1.0
GRACE_NS = 25_000_000  # an autopilot reads its inputs only so often


def _peer(config: VehicleConfig, world: World, plant: Plant, rig: "Rig") -> Peer:
    if config.host.link == "serial":
        return SerialDevices(config, plant, rig.send)
    autopilot = ArduSub if config.host.mavlink.autopilot == "ardusub" else Px4
    return autopilot(config, world.plant.autopilot, plant, rig.send)


class Rig:
    """`tell` is given what only the bench can do: the name of a signal to send the controller."""

    def __init__(
        self, config: VehicleConfig, world: World, plant: Plant, wires: Wires, tell: Callable[[str], None]
    ) -> None:
        self.plant, self._wires, self._tell = plant, wires, tell
        self._names = [table.removeprefix("serial.") for table in config.ports]
        self._lines = [
            Line(baud if world.sensors.baud_delay else None, world.seed + number)
            for number, (_, baud) in enumerate(config.ports.values())
        ]
        self._queues = [(port, line.queue) for port, line in enumerate(self._lines)][::-1]
        self.peer = _peer(config, world, plant, self)
        plant.delay_ns += self._lines[-1].transit_ns(self.peer.command_bytes)
        plant.suffer([])
        self._schedule = FaultSchedule(world.faults)
        self._period_ns = config.period_ns
        self._limit_ns = round(run_limit_s(config.mission, world.duration_s) * 1e9)
        self._slowest_plane_s = max(plane.limit_deg / plane.rate_degps for plane in config.mission.vehicle.planes)
        # With one packet a tick, a command answers the oldest that is waiting; with more, the newest.
        self._answers_oldest = plant.c.sensors[0].period_ns >= config.period_ns
        self._asked_ns = 0
        self._log_ns = 0
        self._truth = ffi.buffer(ffi.addressof(plant.c, "truth"))
        self.truth_log = bytearray()
        self.latencies_ns = array("I")
        self.timeouts_s: list[float] = []
        self.stalled = self.killed = False
        self._timed_out = False
        self._left_neutral = False  # by the controller, before any time-out
        self.heard_ns: int | None = None  # when the controller first spoke

    @property
    def mission_ns(self) -> int:
        state = self.plant.c
        return int(state.now_ns - state.launch_ns) if state.condition else -1

    @property
    def outcome(self) -> str | None:
        if self.plant.c.condition > 1:
            return self.plant.condition
        return "duration" if self.mission_ns >= self._limit_ns else None

    def send(self, port: int, data: bytes, is_imu: bool = False) -> None:
        self._lines[port].put(self.plant.c.now_ns, data, is_imu)

    def next_event_ns(self) -> int:
        state, next_ns = self.plant.c, self.plant.next_reading_ns()
        for _, queue in self._queues:
            if queue and state.now_ns < queue[0][0] < next_ns:
                next_ns = queue[0][0]
        if state.condition and (fault_ns := state.launch_ns + self._schedule.next_ns) < next_ns:
            return int(fault_ns)
        return next_ns

    def advance(self, now_ns: int) -> None:
        self.plant.advance(now_ns)
        mission_ns = self.mission_ns
        if mission_ns >= self._schedule.next_ns:
            self._suffer(self._schedule.advance(mission_ns))
        if not self._timed_out:
            self._left_neutral = self._ordered_neutral()
        self.peer.poll(now_ns)
        if self.peer.timed_out != self._timed_out:
            self._timed_out = self.peer.timed_out
            self.timeouts_s += [mission_ns / 1e9] if self._timed_out and mission_ns >= 0 else []
        self._log(mission_ns)
        self._wires.reopen(now_ns)

    def transmit(self, listening: Callable[[int], bool] | None = None) -> bool:
        """Writes what is through the lines, the IMU's last. Returns whether there was anything."""
        now_ns, wrote = self.plant.c.now_ns, False
        for port, queue in self._queues:
            if not queue:
                continue
            packets, has_imu = b"", False
            while queue and queue[0][0] <= now_ns:
                _, data, is_imu = queue.popleft()
                packets += data
                has_imu |= is_imu
            if packets and (listening is None or listening(port)):
                if has_imu and not (self._asked_ns and self._answers_oldest):
                    self._asked_ns = time.perf_counter_ns()
                self._wires.write(port, packets)
                wrote = True
        return wrote

    def receive(self, chunks: Chunks, arrived_ns: int | None) -> None:
        """`arrived_ns` is on the performance counter, as the time of sending was."""
        for port, data in chunks:
            self.heard_ns = self.plant.c.now_ns if self.heard_ns is None else self.heard_ns
            if data and self.peer.receive(port, self._lines[port].damage(data), self.plant.c.now_ns):
                if self._asked_ns and arrived_ns and self.mission_ns > 0:
                    self.latencies_ns.append(min(arrived_ns - self._asked_ns, 0xFFFFFFFF))
                self._asked_ns = 0
                if not self._log_ns:
                    self.advance(self.plant.c.now_ns)  # the launch itself

    def drift(self) -> None:
        """One event further, with nobody listening."""
        if self._timed_out and math.isinf(self._schedule.next_ns):  # nothing more can change what the devices do
            self.plant.advance(self.plant.next_reading_ns())
            self._log(self.mission_ns)
            return
        self.advance(self.next_event_ns())
        for line in self._lines:
            line.queue.clear()

    def log_last_state(self) -> None:
        """A run that ends between two rows, as on the floor, must not end without its last."""
        if self.plant.c.condition > 1 and self.mission_ns % self._period_ns:
            self.truth_log += self._truth

    def run_out(self) -> str | None:
        """With the controller gone, lets the time-out and the planes run their course. Says who centred them."""
        state = self.plant.c
        self.plant.advance(state.now_ns + GRACE_NS)
        self.peer.poll(state.now_ns)
        self.plant.advance(state.now_ns + state.actuators.delay_ns)
        left_neutral = self._left_neutral if self.peer.timed_out else self._ordered_neutral()
        by = "controller" if left_neutral else "time-out"
        end_ns = state.now_ns + round((self.peer.timeout_s + self._slowest_plane_s + SETTLE_S) * 1e9)
        while state.now_ns < end_ns:
            self.plant.advance(min(self.plant.next_reading_ns(), end_ns))
            self.peer.poll(state.now_ns)
        return by if self._ordered_neutral() else None

    def _log(self, mission_ns: int) -> None:
        if mission_ns >= self._log_ns:
            self._log_ns = (mission_ns // self._period_ns + 1) * self._period_ns
            self.truth_log += self._truth

    def _ordered_neutral(self) -> bool:
        order = self.plant.c.actuators.command
        return abs(order.propeller_rps) < 1e-2 and all(abs(angle) < 1e-2 for angle in order.plane_rad)

    def _suffer(self, faults: list[Fault]) -> None:
        self.plant.suffer(faults)
        self.peer.suffer(faults, self.plant.c.now_ns)
        for port, (name, line) in enumerate(zip(self._names, self._lines, strict=True)):
            here = [fault for fault in faults if fault.target == name]
            line.corrupt_share = max((fault.share or 0 for fault in here), default=0)
            if any(fault.kind == "unplug" for fault in here):
                self._wires.unplugged.add(port)
                self._wires.drop(port)
            else:
                self._wires.unplugged.discard(port)
        kinds = {fault.kind for fault in faults}
        if "kill" in kinds and not self.killed:
            self.killed = True
            self._tell("SIGKILL")
        if ("stall" in kinds) != self.stalled:
            self.stalled = not self.stalled
            self._tell("SIGSTOP" if self.stalled else "SIGCONT")
