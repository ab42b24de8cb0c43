"""What differs between autopilots: how planes are commanded, and what must be set for that to fail safe."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

from firmware_host.devices.mavlink import dialect
from firmware_host.links.pulses import Pulses

MAX_FAILSAFE_S = 5.0
PX4_OFFBOARD, PX4_DISARM = 6, 7
PILOT_CHANNELS = 6  # ArduSub's pilot failsafe centres only these
PASS_THROUGH = 51  # SERVOn_FUNCTION for RC channel 1
# Overrides began to feed the pilot failsafe in December 2022. Any earlier series may lack that.
SAFE_ARDUSUB = (4, 5)
LEAVE_ALONE = 65535


class Objection(NamedTuple):
    """A reason not to arm. One with a `risk` can be accepted by that name."""

    risk: str | None
    text: str


class Known(NamedTuple):
    """What the autopilot has told us."""

    parameters: Mapping[str, float]
    version: tuple[int, int]
    base_mode: int
    custom_mode: int


class Profile(ABC):
    AUTOPILOT: int
    MESSAGE: Any  # the message that carries a command

    def __init__(self, pulses: Pulses, target: tuple[int, int], own_system: int) -> None:
        self._pulses, self._target, self._own_system = pulses, target, own_system

    @abstractmethod
    def parameters(self) -> list[tuple[str, ...]]:
        """Those to read. Each has its names across releases."""

    @abstractmethod
    def objections(self, known: Known) -> Iterator[Objection]: ...

    @abstractmethod
    def fields(self, widths_us: list[int], command: Any | None) -> Sequence[float]:
        """MESSAGE's fields in wire order. `command` is the kernel's, or None for neutral."""

    confirmable = True  # SERVO_OUTPUT_RAW should echo the pulses


class ArduSub(Profile):
    """RC override, with each output passing its own channel through."""

    AUTOPILOT, MESSAGE = dialect.MAV_AUTOPILOT_ARDUPILOTMEGA, dialect.MAVLink_rc_channels_override_message

    def __init__(self, pulses: Pulses, target: tuple[int, int], own_system: int) -> None:
        super().__init__(pulses, target, own_system)
        # The addressee sits between the first eight channels and the rest, for which 0 means "leave alone".
        self._untouched = [*8 * [LEAVE_ALONE], *target, *10 * [0]]
        slots = [channel if channel < 8 else channel + 2 for channel in pulses.channels]
        count = len(self._untouched)
        self._merge = itemgetter(*(count + slots.index(slot) if slot in slots else slot for slot in range(count)))

    def parameters(self) -> list[tuple[str, ...]]:
        functions = [(f"SERVO{channel + 1}_FUNCTION",) for channel in self._pulses.channels]
        return [("SYSID_MYGCS", "MAV_GCS_SYSID"), ("FS_PILOT_INPUT",), ("FS_PILOT_TIMEOUT",), *functions]

    def objections(self, known: Known) -> Iterator[Objection]:
        values = known.parameters
        if (system := values["SYSID_MYGCS"]) != self._own_system:
            yield Objection(None, f"ArduSub takes overrides only from system {system:g}; set mavlink.own_system to it")
        for channel in self._pulses.channels:
            if values[name := f"SERVO{channel + 1}_FUNCTION"] != PASS_THROUGH + channel:
                yield Objection(None, f"{name} is {values[name]:g}; set it to {PASS_THROUGH + channel} (pass-through)")
        if values["FS_PILOT_INPUT"] != 2:
            yield Objection("pilot_failsafe_off", "FS_PILOT_INPUT is not 2 (disarm)")
        if values["FS_PILOT_TIMEOUT"] > MAX_FAILSAFE_S:
            yield Objection("slow_failsafe", f"FS_PILOT_TIMEOUT is over {MAX_FAILSAFE_S:g} s")
        if max(self._pulses.motion_channels) >= PILOT_CHANNELS:
            yield Objection("channels_above_6", "outputs above the sixth keep their last value")
        if known.version < SAFE_ARDUSUB:
            yield Objection("old_firmware", "before ArduSub 4.5, overrides may not feed the pilot failsafe")

    def fields(self, widths_us: list[int], command: Any | None) -> Sequence[float]:
        fields: Sequence[float] = self._merge(self._untouched + widths_us)
        return fields


def _px4_objections(known: Known) -> Iterator[Objection]:
    if not known.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED:
        yield Objection(None, "PX4 is not armed, so its outputs will not move; arm it")


class Px4Actuators(Profile):
    """DO_SET_ACTUATOR, with output n set to "Peripheral via Actuator Set n" over 1000 to 2000 µs."""

    AUTOPILOT, MESSAGE = dialect.MAV_AUTOPILOT_PX4, dialect.MAVLink_command_long_message

    def parameters(self) -> list[tuple[str, ...]]:
        return []

    def objections(self, known: Known) -> Iterator[Objection]:
        yield from _px4_objections(known)
        yield Objection("no_actuator_timeout", "PX4 holds the last DO_SET_ACTUATOR for ever")

    def fields(self, widths_us: list[int], command: Any | None) -> Sequence[float]:
        values = 6 * [math.nan]
        for channel, width in zip(self._pulses.channels, widths_us, strict=True):
            values[channel] = (width - 1500) / 500
        return [*values, 0, dialect.MAV_CMD_DO_SET_ACTUATOR, *self._target, 0]


class Px4Rates(Profile):
    """The paper's own arrangement: the L1 law's rate reference goes to the autopilot's rate loop."""

    AUTOPILOT, MESSAGE = dialect.MAV_AUTOPILOT_PX4, dialect.MAVLink_set_attitude_target_message
    confirmable = False

    def parameters(self) -> list[tuple[str, ...]]:
        return [("COM_OF_LOSS_T",), ("COM_OBL_RC_ACT",)]

    def objections(self, known: Known) -> Iterator[Objection]:
        yield from _px4_objections(known)
        if known.custom_mode >> 16 & 0xFF != PX4_OFFBOARD:
            yield Objection(None, "PX4 is not in Offboard mode, so it ignores rate targets; switch it")
        if known.parameters["COM_OBL_RC_ACT"] != PX4_DISARM:
            yield Objection("offboard_loss_keeps_running", f"COM_OBL_RC_ACT is not {PX4_DISARM} (disarm)")
        if known.parameters["COM_OF_LOSS_T"] > MAX_FAILSAFE_S:
            yield Objection("slow_failsafe", f"COM_OF_LOSS_T is over {MAX_FAILSAFE_S:g} s")

    def fields(self, widths_us: list[int], command: Any | None) -> Sequence[float]:
        pitch, yaw = command.rate_reference_radps if command else (0, 0)
        thrust = command.propeller_rps / self._pulses.max_rps if command else 0
        no_time, no_attitude, mask = 0, (1, 0, 0, 0), dialect.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE
        return [no_time, *no_attitude, 0, pitch, yaw, thrust, *self._target, mask]


PROFILES: dict[tuple[str, str], type[Profile]] = {
    ("ardusub", "planes"): ArduSub,
    ("px4", "planes"): Px4Actuators,
    ("px4", "rates"): Px4Rates,
}
