"""The test rig, which joins the plant, its emulated devices and their serial lines."""

import math
import time
from array import array
from collections.abc import Callable

from ctrl_core.onboard.loop import Chunks
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.runtime.port_set import PortSet
from sim_plant._native import ffi
from sim_plant.emulator.ardusub import ArduSub
from sim_plant.emulator.device_interface import EmulatedDevices
from sim_plant.emulator.px4 import Px4
from sim_plant.emulator.serial_devices import SerialDevices
from sim_plant.emulator.serial_lines import SerialLine
from sim_plant.plant import Plant
from sim_plant.time_limits import run_limit_s
from sim_plant.world.faults import Fault, FaultSchedule
from sim_plant.world.world import World

SETTLING_MARGIN_S = 1.0  # the time allowed for the actuators to settle, beyond the time-out and the planes' travel
INPUT_READ_WAIT_NS = 25_000_000  # long enough for an autopilot to read its inputs once more


def _make_devices(config: VehicleConfig, world: World, plant: Plant, rig: "Rig") -> EmulatedDevices:
    """Return the emulated devices for the scenario's link: serial devices, ArduSub or PX4."""
    if config.host.link == "serial":
        return SerialDevices(config, plant, rig.send)
    autopilot = ArduSub if config.host.mavlink.autopilot == "ardusub" else Px4
    return autopilot(config, world.plant.autopilot, plant, rig.send)


class Rig:
    """The simulated hardware that the controller talks to: the plant, its emulated devices and their serial lines.

    The rig also applies the scenario's faults on time, logs the true state, and measures the controller's latency. Only
    the bench can stop or kill the controller, so such a fault calls `signal_controller` with a signal's name.
    """

    def __init__(
        self,
        config: VehicleConfig,
        world: World,
        plant: Plant,
        port_set: PortSet,
        signal_controller: Callable[[str], None],
    ) -> None:
        self.plant, self._port_set, self._signal_controller = plant, port_set, signal_controller
        self._port_names = [table.removeprefix("serial.") for table in config.ports]
        self._lines = [
            SerialLine(baud if world.sensors.baud_delay else None, world.seed + number)
            for number, (_, baud) in enumerate(config.ports.values())
        ]
        # In reverse order, so that the IMU's port is written last.
        self._queues = [(port, line.queue) for port, line in enumerate(self._lines)][::-1]
        self.devices = _make_devices(config, world, plant, self)
        plant.delay_ns += self._lines[-1].transmission_ns(self.devices.command_bytes)
        plant.set_active_faults([])
        self._schedule = FaultSchedule(world.faults)
        self._period_ns = config.period_ns
        self._limit_ns = round(run_limit_s(config.mission, world.duration_s) * 1e9)
        self._longest_travel_s = max(plane.limit_deg / plane.rate_degps for plane in config.mission.vehicle.planes)
        # Latency runs from an IMU packet to the next command. With at most one packet a tick, it runs from the oldest
        # packet that has no answer yet. With more, it runs from the newest.
        self._latency_from_oldest = plant.c.sensors[0].period_ns >= config.period_ns
        self._imu_sent_ns = 0  # when that packet was sent, on the performance counter; 0 if there is none
        self._next_log_ns = 0
        self._truth = ffi.buffer(ffi.addressof(plant.c, "truth"))
        self.truth_log = bytearray()  # one `sp_truth` for each tick
        self.latencies_ns = array("I")
        self.timeout_times_s: list[float] = []  # the time from launch of each time-out of the devices
        self.controller_stalled = self.controller_killed = False
        self._timed_out = False
        self._controller_left_neutral = False  # the controller's last command before any time-out was neutral
        self.first_received_ns: int | None = None  # when the controller's first bytes arrived

    @property
    def mission_ns(self) -> int:
        """The simulated time since the launch, or -1 while the vehicle is still held."""
        state = self.plant.c
        return int(state.now_ns - state.launch_ns) if state.condition else -1

    @property
    def outcome(self) -> str | None:
        """The reason that the run has ended ("grounded", "diverged" or "duration"), or None if it has not."""
        if self.plant.c.condition > 1:
            return self.plant.condition
        return "duration" if self.mission_ns >= self._limit_ns else None

    def send(self, port: int, data: bytes, is_imu: bool = False) -> None:
        """Queue a device's packet on a port's serial line, for `transmit` to write when its baud delay has passed."""
        self._lines[port].put(self.plant.c.now_ns, data, is_imu)

    def next_event_ns(self) -> int:
        """Return the plant's time of the next event: a sensor reading, a packet's arrival, or a change of faults."""
        state, next_ns = self.plant.c, self.plant.next_reading_ns()
        for _, queue in self._queues:
            if queue and state.now_ns < queue[0][0] < next_ns:
                next_ns = queue[0][0]
        if state.condition and (fault_ns := state.launch_ns + self._schedule.next_ns) < next_ns:
            return int(fault_ns)
        return next_ns

    def advance(self, now_ns: int) -> None:
        """Run the plant up to `now_ns`, apply the faults that are due, poll the devices, and log the true state."""
        self.plant.advance(now_ns)
        mission_ns = self.mission_ns
        if mission_ns >= self._schedule.next_ns:
            self._set_active_faults(self._schedule.advance(mission_ns))
        if not self._timed_out:
            self._controller_left_neutral = self._is_command_neutral()
        self.devices.poll(now_ns)
        if self.devices.timed_out != self._timed_out:
            self._timed_out = self.devices.timed_out
            self.timeout_times_s += [mission_ns / 1e9] if self._timed_out and mission_ns >= 0 else []
        self._log_truth(mission_ns)
        self._port_set.reopen_lost_ports(now_ns)

    def transmit(self, is_listening: Callable[[int], bool] | None = None) -> bool:
        """Write to the ports the packets whose baud delay has passed, and return whether any was written.

        The IMU's port is written last. Packets are discarded on a port for which `is_listening` returns false.
        """
        now_ns, wrote = self.plant.c.now_ns, False
        for port, queue in self._queues:
            if not queue:
                continue
            packets, has_imu = b"", False
            while queue and queue[0][0] <= now_ns:
                _, data, is_imu = queue.popleft()
                packets += data
                has_imu |= is_imu
            if packets and (is_listening is None or is_listening(port)):
                if has_imu and not (self._imu_sent_ns and self._latency_from_oldest):
                    self._imu_sent_ns = time.perf_counter_ns()
                self._port_set.write(port, packets)
                wrote = True
        return wrote

    def receive(self, chunks: Chunks, arrived_ns: int | None) -> None:
        """Pass the controller's bytes to the devices, and log the latency of each command to the planes.

        `arrived_ns` is the bytes' arrival time on `time.perf_counter_ns`. If it is None, no latency is logged.
        """
        for port, data in chunks:
            self.first_received_ns = self.plant.c.now_ns if self.first_received_ns is None else self.first_received_ns
            if data and self.devices.receive(port, self._lines[port].corrupt(data), self.plant.c.now_ns):
                if self._imu_sent_ns and arrived_ns and self.mission_ns > 0:
                    self.latencies_ns.append(min(arrived_ns - self._imu_sent_ns, 0xFFFFFFFF))
                self._imu_sent_ns = 0
                if not self._next_log_ns:
                    self.advance(self.plant.c.now_ns)  # log the state at the moment of launch

    def step_without_controller(self) -> None:
        """Advance to the next event after the controller has ended, and discard what the devices send."""
        if self._timed_out and math.isinf(self._schedule.next_ns):
            # Nothing more can change the devices' outputs, so only the plant needs to run.
            self.plant.advance(self.plant.next_reading_ns())
            self._log_truth(self.mission_ns)
            return
        self.advance(self.next_event_ns())
        for line in self._lines:
            line.queue.clear()

    def log_last_state(self) -> None:
        """Log the final true state, if the vehicle grounded or the plant diverged between two rows of the log."""
        if self.plant.c.condition > 1 and self.mission_ns % self._period_ns:
            self.truth_log += self._truth

    def settle_actuators(self) -> str | None:
        """Let the devices time out and the planes stop after the controller has ended, and return what centred them.

        The result is "controller" or "time-out", or None if the command in effect is still not neutral.
        """
        state = self.plant.c
        self.plant.advance(state.now_ns + INPUT_READ_WAIT_NS)
        self.devices.poll(state.now_ns)
        self.plant.advance(state.now_ns + state.actuators.delay_ns)
        left_neutral = self._controller_left_neutral if self.devices.timed_out else self._is_command_neutral()
        centred_by = "controller" if left_neutral else "time-out"
        end_ns = state.now_ns + round((self.devices.timeout_s + self._longest_travel_s + SETTLING_MARGIN_S) * 1e9)
        while state.now_ns < end_ns:
            self.plant.advance(min(self.plant.next_reading_ns(), end_ns))
            self.devices.poll(state.now_ns)
        return centred_by if self._is_command_neutral() else None

    def _log_truth(self, mission_ns: int) -> None:
        """Append the true state to `truth_log`, if this tick does not yet have a row."""
        if mission_ns >= self._next_log_ns:
            self._next_log_ns = (mission_ns // self._period_ns + 1) * self._period_ns
            self.truth_log += self._truth

    def _is_command_neutral(self) -> bool:
        """Return whether the command in effect centres every plane and stops the propeller."""
        command = self.plant.c.actuators.command
        return abs(command.propeller_rps) < 1e-2 and all(abs(angle) < 1e-2 for angle in command.plane_rad)

    def _set_active_faults(self, faults: list[Fault]) -> None:
        """Make `faults` the active faults of the plant, the devices, the ports and the controller's process."""
        self.plant.set_active_faults(faults)
        self.devices.set_active_faults(faults, self.plant.c.now_ns)
        for port, (name, line) in enumerate(zip(self._port_names, self._lines, strict=True)):
            port_faults = [fault for fault in faults if fault.target == name]
            line.corrupt_probability = max((fault.share or 0 for fault in port_faults), default=0)
            if any(fault.kind == "unplug" for fault in port_faults):
                self._port_set.unplugged.add(port)
                self._port_set.disconnect(port)
            else:
                self._port_set.unplugged.discard(port)
        kinds = {fault.kind for fault in faults}
        if "kill" in kinds and not self.controller_killed:
            self.controller_killed = True
            self._signal_controller("SIGKILL")
        if ("stall" in kinds) != self.controller_stalled:
            self.controller_stalled = not self.controller_stalled
            self._signal_controller("SIGSTOP" if self.controller_stalled else "SIGCONT")
