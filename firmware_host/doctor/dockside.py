"""Drives the real link with no control law behind it: to see that it answers, and to move each plane."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from ctrl_core.kernel.binding import Kernel
from ctrl_core.onboard.events import Event
from ctrl_core.vehicles.description import Plane
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.doctor.findings import Finding
from firmware_host.doctor.sensors import check_baud_budget, identify
from firmware_host.links.base import LinkContext
from firmware_host.mavlink.link import MavlinkSpec
from firmware_host.ports import is_network
from firmware_host.runtime.clocks import WallClock
from firmware_host.runtime.prepare import prepare_flight
from firmware_host.runtime.wires import PortSpec, Wires

SWING_SHARE = 1 / 3  # of a plane's travel
DWELL_S = 0.5
FIRING_S = 3.0


class Dock:
    """It opens only the actuators' port, and commands nothing unless asked to move a plane or fire the abort."""

    def __init__(self, config: VehicleConfig, spec: PortSpec) -> None:
        flight = prepare_flight(config, start=False)
        self._config, self._spec, self._port = config, spec, flight.ports - 1
        self._kernel, self._wires = Kernel(flight.kernel_config), Wires([spec.open])
        self._events: list[Event] = []
        # With no commands coming ArduSub is always in a failsafe, which is no sign of a leak.
        link = flight.link._replace(awaits_leak=False) if isinstance(flight.link, MavlinkSpec) else flight.link
        self._link = link.connect(
            LinkContext(self._kernel, lambda _, data: self._wires.write(0, data), self._events.append)
        )
        self._clock = WallClock(self._wires)
        self._heard = bytearray()
        self._counts: Counter[str] = Counter()

    def close(self) -> None:
        self._wires.close()

    def check(self, seconds: float) -> Iterator[Finding]:
        self._run(max(seconds, 1.0), commanding=False)
        ready = bool(self._kernel.equipment.actuators_ready)
        if self._config.host.link == "serial":
            yield from self._judge_servos(ready)
            return
        # By now the rates have been asked for, so this is the traffic that a run will see.
        self._heard.clear()
        self._counts.clear()
        self._run(seconds, commanding=False)
        yield from self._judge_autopilot(seconds)

    def swing(self, say: Callable[[str], None]) -> Finding:
        """The propeller's command stays at zero throughout, and the planes end centred."""
        angles, followed = self._kernel.outputs.command.plane_rad, True
        try:
            for number, plane in enumerate(self._config.mission.vehicle.planes):
                swing_deg = SWING_SHARE * plane.limit_deg
                say(f"plane {number + 1}, {plane.name}: first +{swing_deg:.0f}°, which should {_effect(plane)}")
                for angle_deg in (swing_deg, -swing_deg, 0):
                    move_deg = abs(angle_deg - math.degrees(angles[number]))
                    angles[number] = math.radians(angle_deg)
                    self._run(move_deg / plane.rate_degps + DWELL_S, commanding=True)
                    followed &= bool(self._kernel.equipment.actuators_ready)
        finally:
            self._link.centre()
        found = (
            "every command was taken; set reverse for any plane that moved the wrong way"
            if followed
            else "the link was lost"
        )
        return Finding("planes", followed, found, "check the servos' power, and the autopilot's output functions")

    def fire(self) -> Finding:
        """Holds the abort output at its firing pulse, then returns it to safe."""
        command = self._kernel.outputs.command
        try:
            command.abort = 1
            self._run(FIRING_S, commanding=True)
            followed = bool(self._kernel.equipment.actuators_ready)
        finally:
            command.abort = 0
            self._link.centre()
        found = (
            "the command was taken; see that the device released, then reset it" if followed else "the link was lost"
        )
        return Finding("abort", followed, found, "check its power, and the autopilot's output function")

    def _run(self, seconds: float, commanding: bool) -> None:
        due_ns = now_ns = self._clock.now()
        until_ns = now_ns + round(seconds * 1e9)
        while now_ns < until_ns:
            now_ns, chunks = self._clock.wait(due_ns)
            for _, data in chunks:
                self._heard += data
                self._counts["imu"] += self._link.receive(self._port, data, now_ns)
            if now_ns >= due_ns:
                due_ns = now_ns + self._config.period_ns
                if commanding:
                    self._link.command(now_ns)
                self._link.service(now_ns)

    def _judge_servos(self, ready: bool) -> Iterator[Finding]:
        other = identify(bytes(self._heard))
        silent = f"it speaks {other}, and is no Maestro" if other else "no clean reply from a Maestro"
        fix = 'choose "USB Dual Port" mode and its first ttyACM port, and match serial.servos.crc and device_number'
        yield Finding(
            "servos protocol",
            ready and not other,
            "a Maestro replies" if ready and not other else silent,
            fix,
        )
        timeout_s = self._config.host.serial.servos.timeout_s
        yield Finding(
            "servos time-out",
            bool(timeout_s),
            f"{timeout_s:g} s, by the configuration; a Maestro cannot be asked" if timeout_s else "none is declared",
            "in Maestro Control Center set a time-out and neutral on error, then set serial.servos.timeout_s to match",
        )
        size = 3 + 2 * len(self._config.pulses.channels)
        if not is_network(self._spec.address):
            yield check_baud_budget("servos", size / self._config.mission.period_s, self._spec.baud)

    def _judge_autopilot(self, seconds: float) -> Iterator[Finding]:
        spoken = identify(bytes(self._heard))
        yield Finding(
            "mavlink protocol",
            spoken == "mavlink",
            spoken or "nothing heard",
            "check mavlink.port and mavlink.baud",
        )
        newest_first = (event for event in reversed(self._events) if event["kind"] == "autopilot")
        refusals: Sequence[str] = next((event["refusals"] for event in newest_first if "refusals" in event), ())
        yield Finding("autopilot set-up", not refusals, "; ".join(refusals) or "fails safe", "see docs/autopilots.md")
        if self._kernel.equipment.leak:
            yield Finding("leak", False, "the autopilot reports one", "dry the hull, and find where it comes in")
        if charge := next((e["text"] for e in reversed(self._events) if e["kind"] == "battery"), None):
            yield Finding("battery", not self._kernel.equipment.battery_low, charge, "charge it")
        rate_hz, needed_hz = self._counts["imu"] / seconds, 1 / self._config.mission.period_s
        fix = "raise the autopilot's loop rate or the link's speed, or lengthen controller.period_s"
        yield Finding(
            "attitude rate",
            rate_hz + 1 / seconds >= 0.9 * needed_hz,
            f"{rate_hz:.3g} Hz ({needed_hz:.3g} Hz needed)",
            fix,
        )
        if not is_network(self._spec.address):
            yield check_baud_budget("mavlink", len(self._heard) / seconds, self._spec.baud)


def _effect(plane: Plane) -> str:
    effects = [
        text.format(positive if moment > 0 else negative)
        for moment, text, positive, negative in (
            (plane.m, "{} the nose", "raise", "lower"),
            (plane.n, "turn the vehicle to {}", "starboard", "port"),
        )
        if moment
    ]
    return " and ".join(effects) or "neither pitch nor turn the vehicle"
