"""ArduSub with pass-through outputs, as its firmware was seen to behave."""

import math
from typing import Any, ClassVar

from firmware_host.configuration.vehicle_config import VehicleConfig
from firmware_host.devices.mavlink import dialect
from firmware_host.mavlink.ardusub import (
    CHANNEL_UNCHANGED,
    EMPTY_FRAME,
    FAILSAFE_DISARMS,
    MOTOR_FUNCTIONS,
    PASS_THROUGH,
    PILOT_CHANNELS,
    TRIM_FAILSAFE_VERSION,
    max_frame_motors,
)
from firmware_host.mavlink.link import ATTITUDE, BATTERY, CHANNELS, POSITION, PRESSURE, RANGE, SERVOS
from sim_plant.emulator.autopilot import NEUTRAL_US, OUTPUTS, Autopilot
from sim_plant.emulator.peer import Send
from sim_plant.plant import Plant
from sim_plant.world.autopilot import EmulatedAutopilot

SOLUTION = dialect.MAVLink_ekf_status_report_message
MANUAL = 19
BASE_MODE = 0x51  # custom, stabilised, manual input
RC_READ_NS = 20_000_000
RECEIVER_CHANNELS = 8
MOTOR_SPAN_US = 400
# The vectored frame: what each motor makes of pitch, roll, heave, yaw, forward and lateral, on channels 1 to 6.
MIXER = (
    *((0, 0, 0, 1, -1, 1), (0, 0, 0, -1, -1, -1), (0, 0, 0, -1, 1, 1), (0, 0, 0, 1, 1, -1)),
    *((0, 1, -1, 0, 0, 0), (0, -1, -1, 0, 0, 0)),
)
_REAL = ("FS_PILOT_TIMEOUT", "RC_OVERRIDE_TIME")
_SMALL = ("FS_PILOT_INPUT", "FRAME_CONFIG")


def _as_the_manual_asks(config: VehicleConfig) -> dict[str, float]:
    pulses, abort = config.pulses, config.host.outputs.abort
    trims_us = dict(zip(pulses.channels, pulses.trims_us, strict=True))
    trims_us |= {abort.channel: abort.fire_us} if abort and abort.on_timeout else {}
    return {
        "SYSID_MYGCS": 255,
        "FS_PILOT_INPUT": FAILSAFE_DISARMS,
        "FS_PILOT_TIMEOUT": 3,
        "RC_OVERRIDE_TIME": 3,
        **{f"SERVO{c + 1}_FUNCTION": PASS_THROUGH + c if c in trims_us else 0 for c in range(OUTPUTS)},
        **{f"RC{c + 1}_TRIM": round(trims_us.get(c, NEUTRAL_US)) for c in range(OUTPUTS)},
        "FRAME_CONFIG": EMPTY_FRAME,
        "SIM_RC_FAIL": 1,
        "SCHED_LOOP_RATE": max(400, 2 / config.mission.period_s),
    }


class ArduSub(Autopilot):
    KIND, VERSION = dialect.MAV_AUTOPILOT_ARDUPILOTMEGA, (4, 7, 0)
    DEFAULT_HZ: ClassVar = {
        ATTITUDE.id: 10,
        POSITION.id: 3,
        RANGE.id: 3,
        SOLUTION.id: 3,
        BATTERY.id: 3,
        PRESSURE.id: 2,
        SERVOS.id: 2,
        CHANNELS.id: 2,
    }
    command_bytes = 30

    def __init__(self, config: VehicleConfig, settings: EmulatedAutopilot, plant: Plant, send: Send) -> None:
        super().__init__(config, settings, plant, send, _as_the_manual_asks(config))
        values, sticks_us = self._parameters, self._settings.sticks_us
        values["SYSID_MYGCS"] = values.pop("MAV_GCS_SYSID", values["SYSID_MYGCS"])
        has_receiver = sticks_us or not values["SIM_RC_FAIL"]
        self.timeout_s = values["FS_PILOT_TIMEOUT"] + (max(values["RC_OVERRIDE_TIME"], 0) if has_receiver else 0)
        self._sticks_us = [*sticks_us, *RECEIVER_CHANNELS * [NEUTRAL_US]][:RECEIVER_CHANNELS] if has_receiver else []

    def _boot(self, now_ns: int) -> None:
        super()._boot(now_ns)
        self._inputs_us = RECEIVER_CHANNELS * [NEUTRAL_US] + (OUTPUTS - RECEIVER_CHANNELS) * [0]
        self._overrides: dict[int, tuple[int, int]] = {}  # by channel: the pulse, and when it came
        self._pilot_ns: int | None = None
        self._taken_ns: int | None = None  # the command that was last read
        self._read_ns = 0
        for output in range(max_frame_motors(self._parameters["FRAME_CONFIG"])):
            name = f"SERVO{output + 1}_FUNCTION"
            self._parameters[name] = self._parameters[name] or MOTOR_FUNCTIONS[output]
        self._set_outputs()

    def _interval_ns(self, asked_us: float) -> int | None:
        whole_ms = int(asked_us / 1000)
        return whole_ms * 1_000_000 if whole_ms * 0.8 * self._parameters["SCHED_LOOP_RATE"] >= 1000 else None

    def _parameter(self, name: str) -> tuple[float, int] | None:
        if self._version >= TRIM_FAILSAFE_VERSION:  # that release also renamed this one
            name = {"MAV_GCS_SYSID": "SYSID_MYGCS", "SYSID_MYGCS": ""}.get(name, name)
        whole = dialect.MAV_PARAM_TYPE_INT8 if name in _SMALL else dialect.MAV_PARAM_TYPE_INT16
        kind = dialect.MAV_PARAM_TYPE_REAL32 if name in _REAL else whole
        return (self._parameters[name], kind) if name in self._parameters else None

    def _mode(self) -> tuple[int, int, int]:
        usual = dialect.MAV_STATE_ACTIVE if self._armed else dialect.MAV_STATE_STANDBY
        return BASE_MODE, MANUAL, dialect.MAV_STATE_CRITICAL if self.timed_out or self._plant.leaking else usual

    def _stream(self, now_ns: int, boot_ms: int) -> None:
        if self._is_due(SOLUTION, now_ns):
            self._write(SOLUTION, *5 * [0], self._estimator.flags(now_ns), 0)
        if self._is_due(CHANNELS, now_ns):
            self._write(CHANNELS, boot_ms, *self._inputs_us, 0, 0, len(self._sticks_us), 255)

    def _obey(self, message: Any, now_ns: int) -> bool:
        overrides = isinstance(message, dialect.MAVLink_rc_channels_override_message)
        if not overrides or message.get_srcSystem() != self._parameters["SYSID_MYGCS"]:
            return False
        for channel in range(OUTPUTS):
            if (width := getattr(message, f"chan{channel + 1}_raw")) not in (
                0,
                CHANNEL_UNCHANGED - 1,
                CHANNEL_UNCHANGED,
            ):
                self._overrides[channel] = width, now_ns
        self._pilot_ns, self.timed_out = now_ns, False
        self._watch(now_ns)
        return True

    def _watch(self, now_ns: int) -> None:
        patience_ns = self._parameters["FS_PILOT_TIMEOUT"] * 1e9
        receiver_feeds_it = self._sticks_us and self._version >= TRIM_FAILSAFE_VERSION
        silent = self._pilot_ns is not None and now_ns - self._pilot_ns >= patience_ns
        if silent and self._parameters["FS_PILOT_INPUT"] and not receiver_feeds_it:
            self._lose_pilot(now_ns)
        # Inputs are read at 50 Hz. While commands flow, that is timed from one of them, to add no delay of our own.
        flowing = self._pilot_ns is not None and 0 < now_ns - self._pilot_ns < 2 * self._config.period_ns
        if now_ns >= self._read_ns and not (flowing and self._pilot_ns == self._taken_ns):
            self._read_ns, self._taken_ns = now_ns + RC_READ_NS, self._pilot_ns
            self._read_inputs(now_ns)

    def _lose_pilot(self, now_ns: int) -> None:
        self._pilot_ns, self.timed_out = None, True
        self._announce("Lost manual control")
        for channel in range(PILOT_CHANNELS):
            trim_us = round(self._parameters[f"RC{channel + 1}_TRIM"])
            self._overrides[channel] = trim_us if self._version >= TRIM_FAILSAFE_VERSION else NEUTRAL_US, now_ns
        if self._armed and self._parameters["FS_PILOT_INPUT"] == FAILSAFE_DISARMS:
            self._armed = False
            self._announce("Disarming motors")

    def _read_inputs(self, now_ns: int) -> None:
        """A lapsed override gives way to the receiver's stick. With no receiver, its value stays."""
        lasting_s = self._parameters["RC_OVERRIDE_TIME"]
        self._inputs_us[: len(self._sticks_us)] = self._sticks_us
        for channel, (width, came_ns) in self._overrides.items():
            if now_ns - came_ns < (lasting_s * 1e9 if lasting_s >= 0 else math.inf):
                self._inputs_us[channel] = width
        before_us = self._outputs_us
        self._set_outputs()
        if self._outputs_us != before_us or self._pilot_ns == now_ns:
            self._drive()

    def _set_outputs(self) -> None:
        self._outputs_us = [self._output_us(int(self._parameters[f"SERVO{n + 1}_FUNCTION"])) for n in range(OUTPUTS)]

    def _output_us(self, function: int) -> float:
        """Pass-through takes no notice of arming."""
        if 0 <= function - PASS_THROUGH < OUTPUTS:
            return self._inputs_us[function - PASS_THROUGH]
        if function not in MOTOR_FUNCTIONS[: len(MIXER)]:
            return 0
        shares = zip(MIXER[MOTOR_FUNCTIONS.index(function)], self._inputs_us, strict=False)
        push_us = sum(share * (width - NEUTRAL_US) for share, width in shares) * self._armed
        return NEUTRAL_US + max(-MOTOR_SPAN_US, min(push_us, MOTOR_SPAN_US))
