"""Run the real link to the actuators with no control law, to check that it answers and to move each actuator."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from ctrl_core.kernel.binding import Kernel
from ctrl_core.onboard.events import Event
from ctrl_core.vehicles.description import Plane
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.doctor.findings import Finding
from firmware_host.doctor.sensors import check_baud_budget, identify_protocol
from firmware_host.links.base import LinkContext
from firmware_host.mavlink.link import MavlinkSpec
from firmware_host.ports import is_network
from firmware_host.runtime.clocks import WallClock
from firmware_host.runtime.port_set import PortSet, PortSpec
from firmware_host.runtime.prepare import prepare_loop_spec

DEFLECTION_FRACTION = 1 / 3  # the test deflection, as a fraction of a plane's limit
DWELL_S = 0.5  # how long a plane stays at each test angle
FIRING_S = 3.0  # how long the abort output is held at its firing pulse


class ActuatorLink:
    """A connection to the servo controller or the autopilot, for checks at the dock.

    It opens only the actuators' port. It sends no commands unless it is asked to move the planes or fire the abort.
    """

    def __init__(self, config: VehicleConfig, spec: PortSpec) -> None:
        loop_spec = prepare_loop_spec(config, start=False)
        self._config, self._spec, self._port = config, spec, loop_spec.port_count - 1
        self._kernel, self._port_set = Kernel(loop_spec.kernel_config), PortSet([spec.open])
        self._events: list[Event] = []
        # ArduSub is always in a failsafe while it gets no commands, so a failsafe here does not indicate a leak.
        link = loop_spec.link._replace(awaits_leak=False) if isinstance(loop_spec.link, MavlinkSpec) else loop_spec.link
        self._link = link.connect(
            LinkContext(self._kernel, lambda _, data: self._port_set.write(0, data), self._events.append)
        )
        self._clock = WallClock(self._port_set)
        self._received = bytearray()
        self._packet_counts: Counter[str] = Counter()

    def close(self) -> None:
        self._port_set.close()

    def check(self, seconds: float) -> Iterator[Finding]:
        """Do the link's handshake, and yield the findings on the servo controller or the autopilot. Nothing moves.

        The handshake lasts for `seconds`, and at least 1 s. An autopilot's traffic is then measured for `seconds` more.
        """
        self._run_link(max(seconds, 1.0), send_commands=False)
        ready = bool(self._kernel.equipment.actuators_ready)
        if self._config.host.link == "serial":
            yield from self._check_servos(ready)
            return
        # The handshake has requested the message rates, so this is the traffic that a run will see.
        self._received.clear()
        self._packet_counts.clear()
        self._run_link(seconds, send_commands=False)
        yield from self._check_autopilot(seconds)

    def move_planes(self, tell_operator: Callable[[str], None]) -> Finding:
        """Deflect each plane both ways in turn, and return a finding on whether the link stayed ready.

        The propeller's command stays at zero throughout, and the planes end centred.
        """
        angles, link_ok = self._kernel.outputs.command.plane_rad, True
        try:
            for number, plane in enumerate(self._config.mission.vehicle.planes):
                test_deg = DEFLECTION_FRACTION * plane.limit_deg
                tell_operator(
                    f"plane {number + 1}, {plane.name}: first +{test_deg:.0f}°, which should {_describe_effect(plane)}"
                )
                for angle_deg in (test_deg, -test_deg, 0):
                    move_deg = abs(angle_deg - math.degrees(angles[number]))
                    angles[number] = math.radians(angle_deg)
                    self._run_link(move_deg / plane.rate_degps + DWELL_S, send_commands=True)
                    link_ok &= bool(self._kernel.equipment.actuators_ready)
        finally:
            self._link.centre()
        found = (
            "every command was taken; set reverse for any plane that moved the wrong way"
            if link_ok
            else "the link was lost"
        )
        return Finding("planes", link_ok, found, "check the servos' power, and the autopilot's output functions")

    def fire_abort(self) -> Finding:
        """Fire the abort output for `FIRING_S`, return it to safe, and return a finding on whether the link held."""
        command = self._kernel.outputs.command
        try:
            command.abort = 1
            self._run_link(FIRING_S, send_commands=True)
            link_ok = bool(self._kernel.equipment.actuators_ready)
        finally:
            command.abort = 0
            self._link.centre()
        found = "the command was taken; see that the device released, then reset it" if link_ok else "the link was lost"
        return Finding("abort", link_ok, found, "check its power, and the autopilot's output function")

    def _run_link(self, seconds: float, send_commands: bool) -> None:
        """Receive from the link and service it at the loop's rate for `seconds`, with no kernel ticks.

        With `send_commands`, the command in the kernel's outputs is also sent once in each period.
        """
        due_ns = now_ns = self._clock.now()
        until_ns = now_ns + round(seconds * 1e9)
        while now_ns < until_ns:
            now_ns, chunks = self._clock.wait(due_ns)
            for _, data in chunks:
                self._received += data
                self._packet_counts["imu"] += self._link.receive(self._port, data, now_ns)
            if now_ns >= due_ns:
                due_ns = now_ns + self._config.period_ns
                if send_commands:
                    self._link.command(now_ns)
                self._link.service(now_ns)

    def _check_servos(self, ready: bool) -> Iterator[Finding]:
        """Yield findings on the Maestro servo controller: its replies, its declared time-out and its baud budget.

        `ready` is whether the link reported the actuators as ready.
        """
        wrong_protocol = identify_protocol(bytes(self._received))
        problem = (
            f"it speaks {wrong_protocol}, and is no Maestro" if wrong_protocol else "no clean reply from a Maestro"
        )
        fix = 'choose "USB Dual Port" mode and its first ttyACM port, and match serial.servos.crc and device_number'
        yield Finding(
            "servos protocol",
            ready and not wrong_protocol,
            "a Maestro replies" if ready and not wrong_protocol else problem,
            fix,
        )
        timeout_s = self._config.host.serial.servos.timeout_s
        yield Finding(
            "servos time-out",
            bool(timeout_s),
            f"{timeout_s:g} s, by the configuration; a Maestro cannot be asked" if timeout_s else "none is declared",
            "in Maestro Control Center set a time-out and neutral on error, then set serial.servos.timeout_s to match",
        )
        command_bytes = 3 + 2 * len(self._config.pulses.channels)  # a header, and two bytes for each channel
        if not is_network(self._spec.address):
            yield check_baud_budget("servos", command_bytes / self._config.mission.period_s, self._spec.baud)

    def _check_autopilot(self, seconds: float) -> Iterator[Finding]:
        """Yield findings on the autopilot: its protocol, set-up, leak alarm, battery, attitude rate and baud budget.

        `seconds` is how long its traffic was measured for.
        """
        protocol = identify_protocol(bytes(self._received))
        yield Finding(
            "mavlink protocol",
            protocol == "mavlink",
            protocol or "nothing heard",
            "check mavlink.port and mavlink.baud",
        )
        newest_first = (event for event in reversed(self._events) if event["kind"] == "autopilot")
        refusals: Sequence[str] = next((event["refusals"] for event in newest_first if "refusals" in event), ())
        yield Finding("autopilot set-up", not refusals, "; ".join(refusals) or "fails safe", "see docs/autopilots.md")
        if self._kernel.equipment.leak:
            yield Finding("leak", False, "the autopilot reports one", "dry the hull, and find where it comes in")
        if charge := next((e["text"] for e in reversed(self._events) if e["kind"] == "battery"), None):
            yield Finding("battery", not self._kernel.equipment.battery_low, charge, "charge it")
        rate_hz, needed_hz = self._packet_counts["imu"] / seconds, 1 / self._config.mission.period_s
        fix = "raise the autopilot's loop rate or the link's speed, or lengthen controller.period_s"
        yield Finding(
            "attitude rate",
            rate_hz + 1 / seconds >= 0.9 * needed_hz,
            f"{rate_hz:.3g} Hz ({needed_hz:.3g} Hz needed)",
            fix,
        )
        if not is_network(self._spec.address):
            yield check_baud_budget("mavlink", len(self._received) / seconds, self._spec.baud)


def _describe_effect(plane: Plane) -> str:
    """Return what a positive deflection of this plane does to the vehicle, in words such as "raise the nose"."""
    effects = [
        text.format(positive if moment > 0 else negative)
        for moment, text, positive, negative in (
            (plane.m, "{} the nose", "raise", "lower"),
            (plane.n, "turn the vehicle to {}", "starboard", "port"),
        )
        if moment
    ]
    return " and ".join(effects) or "neither pitch nor turn the vehicle"
