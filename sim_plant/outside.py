"""The hull's motion from another program, over ArduPilot's JSON protocol."""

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

PATIENCE_S = 5.0
RESEND_S = 1.0
STEP_RANGE_S = (1e-5, 0.25)


class OutsidePhysics:
    """The simulator is sent the planes' true angles and the shaft's speed, as the pulses that `[outputs]` gives them.

    Its first state is moved, and turned about the vertical, to where the scenario starts. It is then left waiting
    until the launch. `failure` keeps what went wrong inside a step, which C cannot raise.
    """

    def __init__(self, config: VehicleConfig, world: World, plant: Any) -> None:
        self.failure: BaseException | None = None
        self._address, self._pulses = str(world.plant.physics), config.pulses
        if max(self._pulses.channels) >= json_physics.MAX_OUTPUTS:
            raise InputError(f"outputs: plant.physics carries channels 0 to {json_physics.MAX_OUTPUTS - 1}; use those")
        self._truth, self._frames = plant.truth, plant.external
        self._socket = self._connect()
        weakref.finalize(self, self._socket.close)
        self._frame, self._rate_hz = 0, round(1 / config.mission.period_s)
        self._first = self._last = self._exchange(None)
        turn_rad = _heading(tuple(self._truth.attitude)) - _heading(self._first.attitude)
        self._turn = quaternion_from_euler(0, 0, turn_rad)
        self._start_m = np.array(list(self._truth.position_m))
        self._place(self._first)
        self._truth.attitude, self._truth.motion = self._frames.after.attitude, self._frames.after.motion
        self._truth.velocity_mps = _rotated(self._turn, self._first.velocity_mps)
        propeller = world.true_vehicle(config.mission.vehicle).propeller
        self._truth.propeller_rps = max(self._truth.motion[0], 0) * propeller.rev_per_m
        self._frames.fetch = self._callback = ffi.callback("int(void)", self._fetch, error=0, onerror=self._fail)

    def _connect(self) -> socket.socket:
        host, _, port = self._address.removeprefix("udp:").rpartition(":")
        try:
            family, kind, _, _, place = socket.getaddrinfo(host.strip("[]"), int(port), type=socket.SOCK_DGRAM)[0]
            if place[1] != int(port):
                raise ValueError
            channel = socket.socket(family, kind)
            channel.connect(place)
        except (OSError, ValueError, OverflowError):
            raise self._error(f"cannot be reached; write it like 127.0.0.1:{json_physics.PORT}") from None
        return channel

    def _fetch(self) -> int:
        self._frame += 1
        self._last = self._exchange(self._last.time_s)
        self._place(self._last)
        return 1

    def _fail(self, _: object, error: BaseException, __: object) -> None:
        self.failure = error

    def _place(self, state: State) -> None:
        w, x, y, z = state.attitude
        frame, moved_m = self._frames.after, np.subtract(state.position_m, self._first.position_m)
        frame.time_s = state.time_s - self._first.time_s
        frame.position_m = (self._start_m + _rotated(self._turn, moved_m)).tolist()
        frame.attitude = quaternion_product(self._turn, (w, x, y, z))
        frame.motion = [*_rotated((w, -x, -y, -z), state.velocity_mps), *state.rate_radps]

    def _packet(self) -> bytes:
        pulses, truth = self._pulses, self._truth
        values = [*truth.plane_rad[0 : pulses.planes], truth.propeller_rps, truth.aborted]
        widths = [0] * (max(pulses.channels) + 1)
        for channel, trim, slope, value in zip(
            pulses.channels, pulses.trims_us, pulses.slopes_us, values, strict=False
        ):
            widths[channel] = min(max(round(trim + slope * value), 0), 0xFFFF)
        return json_physics.encode_servos(Servos(self._frame, self._rate_hz, widths))

    def _exchange(self, last_s: float | None) -> State:
        """A reply that repeats the last one's time answers a packet that was sent twice, and is passed over."""
        packet, give_up = self._packet(), time.monotonic() + PATIENCE_S
        trouble = "does not answer; start the simulator first, and check its port"
        if last_s is not None:
            trouble = f"fell silent {last_s - self._first.time_s:.1f} s into the run; see whether it has crashed"
        reply = self._ask(packet)
        while time.monotonic() < give_up:
            state = reply and self._decoded(reply)
            if state and (last_s is None or STEP_RANGE_S[0] <= state.time_s - last_s <= STEP_RANGE_S[1]):
                return state
            if state and state.time_s != last_s:
                raise self._error(f"stepped from {last_s:g} s to {state.time_s:g} s; give timestamps in seconds")
            trouble = "does not advance its timestamp; it must step once for each packet" if state else trouble
            reply = self._ask(b"" if state else packet)
        raise self._error(trouble)

    def _ask(self, packet: bytes) -> bytes:
        self._socket.settimeout(min(RESEND_S, PATIENCE_S / 2))
        try:
            if packet:
                self._socket.send(packet)
            return self._socket.recv(json_physics.MAX_DATAGRAM_BYTES)
        except TimeoutError:
            pass
        except OSError:  # nothing is listening, as yet
            time.sleep(min(RESEND_S, PATIENCE_S) / 10)
        return b""

    def _decoded(self, reply: bytes) -> State:
        try:
            return json_physics.decode_state(reply)
        except MalformedDatagram as error:
            raise self._error(f"garbled its reply to frame {self._frame}: {error}") from None

    def _error(self, trouble: str) -> InputError:
        return InputError(f"plant.physics: {self._address} {trouble}")


def _heading(attitude: Any) -> float:
    return euler_from_quaternion(attitude)[2]


def _rotated(turn: Quaternion, vector: Any) -> list[float]:
    w, x, y, z = turn
    ahead, across, down = vector
    return list(quaternion_product(quaternion_product(turn, (0.0, ahead, across, down)), (w, -x, -y, -z))[1:])
