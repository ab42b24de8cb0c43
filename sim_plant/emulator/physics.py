"""The plant as ArduPilot's JSON simulator, so that real firmware can fly it. The firmware makes its own sensors."""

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
from sim_plant.patience import run_limit_s
from sim_plant.plant import TRUTH, Plant
from sim_plant.world.faults import FaultSchedule
from sim_plant.world.world import World

STEP_NS = 2_500_000  # ArduSub's own loop runs at 400 Hz
WAKE_S = 0.1
BLOCK_BYTES = 1 << 16
GRAVITY_MPS2 = 9.80665  # as the firmware takes it


class Physics:
    """The vehicle is held at rest, while the firmware's filter starts, until its propeller is ordered on."""

    def __init__(self, config: VehicleConfig, world: World, plant: Plant) -> None:
        self.plant, self._config, self._pulses = plant, config, config.pulses
        self._limit_s = run_limit_s(config.mission, world.duration_s)
        self._schedule = FaultSchedule(world.faults)
        self._frame, self._reply = -1, b""
        self._boot_ns = self._log_ns = 0
        self._velocity_mps = np.zeros(3)
        self.truth_log = bytearray()
        truth = plant.c.truth
        truth.motion = [*self._attitude().apply([*np.negative(world.sea.current_mps), 0], inverse=True), 0, 0, 0]
        truth.propeller_rps = 0

    @property
    def outcome(self) -> str | None:
        if self.plant.condition not in ("held", "running"):
            return self.plant.condition
        return "duration" if self.plant.c.truth.time_s >= self._limit_s else None

    def answer(self, datagram: bytes) -> bytes:
        """Raises MalformedDatagram if it is not a packet of pulses."""
        servos = decode_servos(datagram)
        if servos.frame < self._frame:  # a reboot, which a companion sees only if the clock starts again too
            self._boot_ns = self.plant.c.now_ns
        if servos.frame != self._frame:
            self._frame = servos.frame
            self._step(servos)
            self._reply = b"" if self.plant.condition == "diverged" else encode_state(self._state())
        return self._reply

    def _attitude(self) -> "scipy.spatial.transform.Rotation":
        return scipy.spatial.transform.Rotation.from_quat(np.roll(list(self.plant.c.truth.attitude), -1))

    def _step(self, servos: Servos) -> None:
        plant, (least_us, most_us) = self.plant, PULSE_RANGE_US
        given_us = dict(enumerate(servos.pulses_us))
        widths_us = [
            width_us if least_us <= (width_us := given_us.get(channel, 0)) <= most_us else trim_us
            for channel, trim_us in zip(self._pulses.channels, self._pulses.trims_us, strict=True)
        ]
        plant.command(self._pulses.commands_from_widths(widths_us))
        plant.advance(plant.c.now_ns + STEP_NS)
        if plant.condition == "held":
            return
        mission_ns = plant.c.now_ns - plant.c.launch_ns
        if mission_ns >= self._schedule.next_ns:
            plant.suffer(self._schedule.advance(mission_ns))
        if mission_ns >= self._log_ns:
            self._log_ns += self._config.period_ns
            self.truth_log += ffi.buffer(ffi.addressof(plant.c, "truth"))

    def _state(self) -> State:
        truth, before_mps = self.plant.c.truth, self._velocity_mps
        if self.plant.condition != "held":
            self._velocity_mps = np.array(list(truth.velocity_mps))
        acceleration = (self._velocity_mps - before_mps) / (STEP_NS / 1e9)
        return State(
            time_s=(self.plant.c.now_ns - self._boot_ns) / 1e9,
            position_m=list(truth.position_m),
            attitude=list(truth.attitude),
            velocity_mps=self._velocity_mps.tolist(),
            rate_radps=list(truth.motion[3:6]),
            specific_force_mps2=self._attitude().apply(acceleration - [0, 0, GRAVITY_MPS2], inverse=True).tolist(),
            range_m=truth.altitude_m if math.isfinite(truth.altitude_m) else None,
        )


def serve(physics: Physics, channel: socket.socket, folder: Path, keep_going: Callable[[], bool]) -> Document:
    """Answers whoever asks, since the firmware's port changes when it reboots. The truth goes to `folder`."""
    channel.settimeout(WAKE_S)
    garbled = 0
    with contextlib.closing(RecordingWriter(folder / layout.TRUTH_FILE, {"source": "plant"})) as writer:

        def save() -> None:
            writer.add_records("/truth", np.frombuffer(bytes(physics.truth_log), TRUTH))
            physics.truth_log.clear()

        while keep_going() and not physics.outcome:
            try:
                datagram, sender = channel.recvfrom(MAX_DATAGRAM_BYTES)
                channel.sendto(physics.answer(datagram), sender)
            except MalformedDatagram:
                garbled += 1
            except OSError:
                continue
            if len(physics.truth_log) > BLOCK_BYTES:
                save()
        save()
    outcome, time_s = physics.outcome or "interrupted", physics.plant.c.truth.time_s
    return {"format": FORMAT, "outcome": outcome, "sim_time_s": time_s, "garbled_datagrams": garbled}
