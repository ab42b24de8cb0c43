"""A server that makes the plant ArduPilot's JSON simulator, so that the real firmware can fly it.

The firmware simulates its own sensors from the true state.
"""

import contextlib
import math
import socket
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy  # its subpackages load on first use

from ctrl_core.files.schema import FORMAT, Document
from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices.json_physics import (
    MAX_DATAGRAM_BYTES,
    PULSE_RANGE_US,
    MalformedDatagram,
    Servos,
    State,
    decode_servos,
    encode_state,
)
from firmware_host.recording import layout
from firmware_host.recording.writer import RecordingWriter
from sim_plant._native import ffi
from sim_plant.plant import TRUTH_DTYPE, Plant
from sim_plant.time_limits import run_limit_s
from sim_plant.world.faults import FaultSchedule
from sim_plant.world.world import World

STEP_NS = 2_500_000  # ArduSub's own loop runs at 400 Hz
RECEIVE_TIMEOUT_S = 0.1  # how often an idle server checks whether it should stop
BLOCK_BYTES = 1 << 16  # the truth log is written out when it is larger than this
GRAVITY_MPS2 = 9.80665  # the firmware's own value


class JsonSimulator:
    """The plant as an ArduPilot JSON simulator, which takes one step for each new packet of pulse widths.

    The vehicle is held at rest until its propeller is commanded on, which lets the firmware's filter initialise.
    """

    def __init__(self, config: VehicleConfig, world: World, plant: Plant) -> None:
        self.plant, self._config, self._pulses = plant, config, config.pulses
        self._limit_s = run_limit_s(config.mission, world.duration_s)
        self._schedule = FaultSchedule(world.faults)
        self._frame_number, self._reply = -1, b""
        self._boot_ns = self._next_log_ns = 0
        self._velocity_mps = np.zeros(3)
        self.truth_log = bytearray()
        truth = plant.c.truth
        # The motion is relative to the current, so this leaves the vehicle at rest over the ground.
        truth.motion = [*self._attitude().apply([*np.negative(world.sea.current_mps), 0], inverse=True), 0, 0, 0]
        truth.propeller_rps = 0

    @property
    def outcome(self) -> str | None:
        """The reason that the run has ended ("grounded", "diverged" or "duration"), or None if it has not."""
        if self.plant.condition not in ("held", "running"):
            return self.plant.condition
        return "duration" if self.plant.c.truth.time_s >= self._limit_s else None

    def answer(self, datagram: bytes) -> bytes:
        """Step the plant with the pulse widths in `datagram`, and return the JSON reply that gives its new state.

        A repeated frame gets the same reply, and takes no step. The reply is empty if the plant has diverged. A
        datagram that is not a packet of pulse widths raises MalformedDatagram.
        """
        servos = decode_servos(datagram)
        if servos.frame < self._frame_number:
            # The firmware has rebooted. A companion computer notices that only if the clock starts again too.
            self._boot_ns = self.plant.c.now_ns
        if servos.frame != self._frame_number:
            self._frame_number = servos.frame
            self._step(servos)
            self._reply = b"" if self.plant.condition == "diverged" else encode_state(self._report_state())
        return self._reply

    def _attitude(self) -> "scipy.spatial.transform.Rotation":
        """Return the true attitude, as the rotation from body axes to world axes."""
        return scipy.spatial.transform.Rotation.from_quat(np.roll(list(self.plant.c.truth.attitude), -1))

    def _step(self, servos: Servos) -> None:
        """Command the actuators, advance the plant by `STEP_NS`, apply the faults that are due, and log the truth.

        A channel whose pulse width is missing or out of range is set to its trim.
        """
        plant, (min_us, max_us) = self.plant, PULSE_RANGE_US
        given_us = dict(enumerate(servos.pulses_us))
        widths_us = [
            width_us if min_us <= (width_us := given_us.get(channel, 0)) <= max_us else trim_us
            for channel, trim_us in zip(self._pulses.channels, self._pulses.trims_us, strict=True)
        ]
        plant.command(self._pulses.commands_from_widths(widths_us))
        plant.advance(plant.c.now_ns + STEP_NS)
        if plant.condition == "held":
            return
        mission_ns = plant.c.now_ns - plant.c.launch_ns
        if mission_ns >= self._schedule.next_ns:
            plant.set_active_faults(self._schedule.advance(mission_ns))
        if mission_ns >= self._next_log_ns:
            self._next_log_ns += self._config.period_ns
            self.truth_log += ffi.buffer(ffi.addressof(plant.c, "truth"))

    def _report_state(self) -> State:
        """Return the true state to send to the firmware. Call it once after each step.

        The accelerometers' reading comes from the change of velocity since the last call.
        """
        truth, previous_mps = self.plant.c.truth, self._velocity_mps
        if self.plant.condition != "held":
            self._velocity_mps = np.array(list(truth.velocity_mps))
        acceleration = (self._velocity_mps - previous_mps) / (STEP_NS / 1e9)
        return State(
            time_s=(self.plant.c.now_ns - self._boot_ns) / 1e9,
            position_m=list(truth.position_m),
            attitude=list(truth.attitude),
            velocity_mps=self._velocity_mps.tolist(),
            rate_radps=list(truth.motion[3:6]),
            specific_force_mps2=self._attitude().apply(acceleration - [0, 0, GRAVITY_MPS2], inverse=True).tolist(),
            range_m=truth.altitude_m if math.isfinite(truth.altitude_m) else None,
        )


def serve(simulator: JsonSimulator, channel: socket.socket, folder: Path, keep_going: Callable[[], bool]) -> Document:
    """Answer the firmware's packets on `channel` until the run ends or `keep_going` is false, and return the result.

    Each reply goes to the packet's sender, because the firmware's port changes when it reboots. The true states are
    recorded in `folder`.
    """
    channel.settimeout(RECEIVE_TIMEOUT_S)
    malformed_count = 0
    with contextlib.closing(RecordingWriter(folder / layout.TRUTH_FILE, {"source": "plant"})) as writer:

        def write_truth() -> None:
            """Move the logged true states from memory to the recording."""
            writer.add_records("/truth", np.frombuffer(bytes(simulator.truth_log), TRUTH_DTYPE))
            simulator.truth_log.clear()

        while keep_going() and not simulator.outcome:
            try:
                datagram, sender = channel.recvfrom(MAX_DATAGRAM_BYTES)
                channel.sendto(simulator.answer(datagram), sender)
            except MalformedDatagram:
                malformed_count += 1
            except OSError:
                continue
            if len(simulator.truth_log) > BLOCK_BYTES:
                write_truth()
        write_truth()
    outcome, time_s = simulator.outcome or "interrupted", simulator.plant.c.truth.time_s
    return {"format": FORMAT, "outcome": outcome, "sim_time_s": time_s, "garbled_datagrams": malformed_count}
