"""A client of an external simulator that computes the hull's motion, over ArduPilot's JSON protocol."""

import socket
import time
import weakref
from typing import Any

import numpy as np

from ctrl_core.errors import InputError
from ctrl_core.rotations import Quaternion, euler_from_quaternion, quaternion_from_euler, quaternion_product
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices import json_physics
from firmware_host.devices.json_physics import MalformedDatagram, Servos, State
from sim_plant._native import ffi
from sim_plant.world.world import World

REPLY_TIMEOUT_S = 5.0
RESEND_INTERVAL_S = 1.0  # a packet is sent again after this long with no reply
STEP_RANGE_S = (1e-5, 0.25)  # the shortest and the longest time step that the simulator may take


class ExternalPhysics:
    """The connection to an external simulator, from which the C plant `plant` fetches the hull's motion.

    The simulator is sent the true plane angles and shaft speed, as the pulse widths that `[outputs]` gives them. Its
    motion is shifted, and rotated about the vertical, so that its first state is at the scenario's start. It is not
    stepped again until the launch. C cannot pass on an exception, so one that is raised during a step is kept in
    `failure`.
    """

    def __init__(self, config: VehicleConfig, world: World, plant: Any) -> None:
        self.failure: BaseException | None = None
        self._address, self._pulses = str(world.plant.physics), config.pulses
        if max(self._pulses.channels) >= json_physics.MAX_OUTPUTS:
            raise InputError(f"outputs: plant.physics carries channels 0 to {json_physics.MAX_OUTPUTS - 1}; use those")
        self._truth, self._frames = plant.truth, plant.external
        self._socket = self._connect()
        weakref.finalize(self, self._socket.close)
        self._frame_number, self._rate_hz = 0, round(1 / config.mission.period_s)
        self._first_state = self._last_state = self._request_state(None)
        heading_offset_rad = _heading_rad(tuple(self._truth.attitude)) - _heading_rad(self._first_state.attitude)
        self._rotation = quaternion_from_euler(0, 0, heading_offset_rad)
        self._start_m = np.array(list(self._truth.position_m))
        self._store_frame(self._first_state)
        self._truth.attitude, self._truth.motion = self._frames.after.attitude, self._frames.after.motion
        self._truth.velocity_mps = _rotate_vector(self._rotation, self._first_state.velocity_mps)
        propeller = world.true_vehicle(config.mission.vehicle).propeller
        self._truth.propeller_rps = max(self._truth.motion[0], 0) * propeller.rev_per_m
        self._frames.fetch = self._callback = ffi.callback(
            "int(void)", self._fetch_frame, error=0, onerror=self._store_failure
        )

    def _connect(self) -> socket.socket:
        """Return a UDP socket that is connected to the address in `plant.physics`."""
        host, _, port = self._address.removeprefix("udp:").rpartition(":")
        try:
            family, kind, _, _, address = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_DGRAM)[0]
            if address[1] != int(port):  # a port above 65535 wraps around
                raise ValueError
            channel = socket.socket(family, kind)
            channel.connect(address)
        except (OSError, ValueError, OverflowError):
            raise self._error(f"cannot be reached; write it like 127.0.0.1:{json_physics.PORT}") from None
        return channel

    def _fetch_frame(self) -> int:
        """Step the simulator once, store its new state for the C plant, and return 1 for success.

        The C plant calls this when it needs the next frame.
        """
        self._frame_number += 1
        self._last_state = self._request_state(self._last_state.time_s)
        self._store_frame(self._last_state)
        return 1

    def _store_failure(self, _: object, error: BaseException, __: object) -> None:
        """Keep an exception that `_fetch_frame` raised inside a call from C, for `Plant` to raise afterwards."""
        self.failure = error

    def _store_frame(self, state: State) -> None:
        """Convert a simulator's state to the scenario's time and axes, and store it as the C plant's next frame."""
        w, x, y, z = state.attitude
        frame, displacement_m = self._frames.after, np.subtract(state.position_m, self._first_state.position_m)
        frame.time_s = state.time_s - self._first_state.time_s
        frame.position_m = (self._start_m + _rotate_vector(self._rotation, displacement_m)).tolist()
        frame.attitude = quaternion_product(self._rotation, (w, x, y, z))
        frame.motion = [*_rotate_vector((w, -x, -y, -z), state.velocity_mps), *state.rate_radps]

    def _servo_packet(self) -> bytes:
        """Return the packet that gives the true plane angles, shaft speed and abort output as pulse widths."""
        pulses, truth = self._pulses, self._truth
        values = [*truth.plane_rad[0 : pulses.planes], truth.propeller_rps, truth.aborted]
        widths = [0] * (max(pulses.channels) + 1)
        for channel, trim, slope, value in zip(
            pulses.channels, pulses.trims_us, pulses.slopes_us, values, strict=False
        ):
            widths[channel] = min(max(round(trim + slope * value), 0), 0xFFFF)
        return json_physics.encode_servos(Servos(self._frame_number, self._rate_hz, widths))

    def _request_state(self, last_s: float | None) -> State:
        """Send the simulator the pulse widths, and return its first state after time `last_s`.

        `last_s` is None in the first request. The packet is sent again if no reply comes. A reply that repeats `last_s`
        answers a packet that was sent twice, and is ignored. A time-out, a malformed reply or a time step out of range
        raises InputError.
        """
        packet, deadline = self._servo_packet(), time.monotonic() + REPLY_TIMEOUT_S
        problem = "does not answer; start the simulator first, and check its port"
        if last_s is not None:
            problem = f"fell silent {last_s - self._first_state.time_s:.1f} s into the run; see whether it has crashed"
        reply = self._send_and_receive(packet)
        while time.monotonic() < deadline:
            state = reply and self._decode_reply(reply)
            if state and (last_s is None or STEP_RANGE_S[0] <= state.time_s - last_s <= STEP_RANGE_S[1]):
                return state
            if state and state.time_s != last_s:
                raise self._error(f"stepped from {last_s:g} s to {state.time_s:g} s; give timestamps in seconds")
            problem = "does not advance its timestamp; it must step once for each packet" if state else problem
            reply = self._send_and_receive(b"" if state else packet)
        raise self._error(problem)

    def _send_and_receive(self, packet: bytes) -> bytes:
        """Send `packet` unless it is empty, and return the next datagram, or empty bytes if none comes in time."""
        self._socket.settimeout(min(RESEND_INTERVAL_S, REPLY_TIMEOUT_S / 2))
        try:
            if packet:
                self._socket.send(packet)
            return self._socket.recv(json_physics.MAX_DATAGRAM_BYTES)
        except TimeoutError:
            pass
        except OSError:  # the simulator is not listening yet
            time.sleep(min(RESEND_INTERVAL_S, REPLY_TIMEOUT_S) / 10)
        return b""

    def _decode_reply(self, reply: bytes) -> State:
        """Return the state in the simulator's reply, or raise InputError if the reply is malformed."""
        try:
            return json_physics.decode_state(reply)
        except MalformedDatagram as error:
            raise self._error(f"garbled its reply to frame {self._frame_number}: {error}") from None

    def _error(self, problem: str) -> InputError:
        """Return an InputError that names the simulator's address and the problem."""
        return InputError(f"plant.physics: {self._address} {problem}")


def _heading_rad(attitude: Any) -> float:
    """Return the heading of an attitude quaternion."""
    return euler_from_quaternion(attitude)[2]


def _rotate_vector(rotation: Quaternion, vector: Any) -> list[float]:
    """Return a three-element vector rotated by a unit quaternion."""
    w, x, y, z = rotation
    vx, vy, vz = vector
    return list(quaternion_product(quaternion_product(rotation, (0.0, vx, vy, vz)), (w, -x, -y, -z))[1:])
