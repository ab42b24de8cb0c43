"""An emulated ArduSub autopilot, which follows the recorded behaviour of the real firmware."""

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
from sim_plant.emulator.device_interface import SendPacket
from sim_plant.plant import Plant
from sim_plant.world.autopilot import EmulatedAutopilot

ESTIMATOR_STATUS = dialect.MAVLink_ekf_status_report_message
MANUAL_MODE = 19  # the heartbeat's custom mode
BASE_MODE = 0x51  # the heartbeat's flags: custom mode, stabilised and manual input
RC_READ_PERIOD_NS = 20_000_000
RECEIVER_CHANNELS = 8
MOTOR_SPAN_US = 400  # from neutral to full thrust
# The mixer of the vectored frame. Each row is one motor's gains on channels 1 to 6, which are pitch, roll, heave, yaw,
# forward and lateral.
MIXER = (
    *((0, 0, 0, 1, -1, 1), (0, 0, 0, -1, -1, -1), (0, 0, 0, -1, 1, 1), (0, 0, 0, 1, 1, -1)),
    *((0, 1, -1, 0, 0, 0), (0, -1, -1, 0, 0, 0)),
)
_FLOAT_PARAMETERS = ("FS_PILOT_TIMEOUT", "RC_OVERRIDE_TIME")
_INT8_PARAMETERS = ("FS_PILOT_INPUT", "FRAME_CONFIG")


def _recommended_parameters(config: VehicleConfig) -> dict[str, float]:
    """Return the ArduSub parameters that the manual recommends for this vehicle's outputs."""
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
    """An emulated ArduSub autopilot, which passes RC overrides from the controller through to its outputs."""

    AUTOPILOT_TYPE, DEFAULT_VERSION = dialect.MAV_AUTOPILOT_ARDUPILOTMEGA, (4, 7, 0)
    DEFAULT_HZ: ClassVar = {
        ATTITUDE.id: 10,
        POSITION.id: 3,
        RANGE.id: 3,
        ESTIMATOR_STATUS.id: 3,
        BATTERY.id: 3,
        PRESSURE.id: 2,
        SERVOS.id: 2,
        CHANNELS.id: 2,
    }
    command_bytes = 30

    def __init__(self, config: VehicleConfig, settings: EmulatedAutopilot, plant: Plant, send: SendPacket) -> None:
        super().__init__(config, settings, plant, send, _recommended_parameters(config))
        values, sticks_us = self._parameters, self._settings.sticks_us
        values["SYSID_MYGCS"] = values.pop("MAV_GCS_SYSID", values["SYSID_MYGCS"])
        has_receiver = sticks_us or not values["SIM_RC_FAIL"]
        self.timeout_s = values["FS_PILOT_TIMEOUT"] + (max(values["RC_OVERRIDE_TIME"], 0) if has_receiver else 0)
        self._sticks_us = [*sticks_us, *RECEIVER_CHANNELS * [NEUTRAL_US]][:RECEIVER_CHANNELS] if has_receiver else []

    def _boot(self, now_ns: int) -> None:
        """Reset the RC inputs and overrides too, and assign the frame's motors to any of their outputs left unused."""
        super()._boot(now_ns)
        self._inputs_us = RECEIVER_CHANNELS * [NEUTRAL_US] + (OUTPUTS - RECEIVER_CHANNELS) * [0]
        self._overrides: dict[int, tuple[int, int]] = {}  # by channel: the pulse width, and when it arrived
        self._command_ns: int | None = None  # when the latest command arrived
        self._last_read_command_ns: int | None = None  # the same, at the last read of the inputs
        self._next_read_ns = 0
        for output in range(max_frame_motors(self._parameters["FRAME_CONFIG"])):
            name = f"SERVO{output + 1}_FUNCTION"
            self._parameters[name] = self._parameters[name] or MOTOR_FUNCTIONS[output]
        self._update_outputs()

    def _granted_interval_ns(self, requested_us: float) -> int | None:
        """Return the requested interval cut to whole milliseconds, or None if its rate is over 80 % of the loop's."""
        whole_ms = int(requested_us / 1000)
        return whole_ms * 1_000_000 if whole_ms * 0.8 * self._parameters["SCHED_LOOP_RATE"] >= 1000 else None

    def _encode_parameter(self, name: str) -> tuple[float, int] | None:
        """Return a parameter's value and MAVLink type, or None if this version has no parameter of that name."""
        if self._version >= TRIM_FAILSAFE_VERSION:  # from this version, SYSID_MYGCS is called MAV_GCS_SYSID
            name = {"MAV_GCS_SYSID": "SYSID_MYGCS", "SYSID_MYGCS": ""}.get(name, name)
        integer_type = dialect.MAV_PARAM_TYPE_INT8 if name in _INT8_PARAMETERS else dialect.MAV_PARAM_TYPE_INT16
        value_type = dialect.MAV_PARAM_TYPE_REAL32 if name in _FLOAT_PARAMETERS else integer_type
        return (self._parameters[name], value_type) if name in self._parameters else None

    def _heartbeat_fields(self) -> tuple[int, int, int]:
        """Return the heartbeat's base mode, custom mode and system status.

        The status is critical during the pilot-input failsafe, or a leak.
        """
        normal_status = dialect.MAV_STATE_ACTIVE if self._armed else dialect.MAV_STATE_STANDBY
        return (
            BASE_MODE,
            MANUAL_MODE,
            dialect.MAV_STATE_CRITICAL if self.timed_out or self._plant.leaking else normal_status,
        )

    def _send_own_streams(self, now_ns: int, boot_ms: int) -> None:
        """Send EKF_STATUS_REPORT and RC_CHANNELS if they are due."""
        if self._claim_send_slot(ESTIMATOR_STATUS, now_ns):
            self._send_message(ESTIMATOR_STATUS, *5 * [0], self._estimator.status_flags(now_ns), 0)
        if self._claim_send_slot(CHANNELS, now_ns):
            self._send_message(CHANNELS, boot_ms, *self._inputs_us, 0, 0, len(self._sticks_us), 255)

    def _handle_command(self, message: Any, now_ns: int) -> bool:
        """Store the pulse widths of an RC_CHANNELS_OVERRIDE, and return whether the message was accepted.

        It is accepted only from the system that the parameter SYSID_MYGCS names.
        """
        is_override = isinstance(message, dialect.MAVLink_rc_channels_override_message)
        if not is_override or message.get_srcSystem() != self._parameters["SYSID_MYGCS"]:
            return False
        for channel in range(OUTPUTS):
            if (width := getattr(message, f"chan{channel + 1}_raw")) not in (
                0,
                CHANNEL_UNCHANGED - 1,
                CHANNEL_UNCHANGED,
            ):
                self._overrides[channel] = width, now_ns
        self._command_ns, self.timed_out = now_ns, False
        self._update_control(now_ns)
        return True

    def _update_control(self, now_ns: int) -> None:
        """Trigger the pilot-input failsafe if commands have timed out, and read the RC inputs if that is due."""
        timeout_ns = self._parameters["FS_PILOT_TIMEOUT"] * 1e9
        receiver_counts_as_pilot = self._sticks_us and self._version >= TRIM_FAILSAFE_VERSION
        is_overdue = self._command_ns is not None and now_ns - self._command_ns >= timeout_ns
        if is_overdue and self._parameters["FS_PILOT_INPUT"] and not receiver_counts_as_pilot:
            self._trigger_pilot_failsafe(now_ns)
        # Inputs are read at 50 Hz. While commands are arriving, a read waits for a new one, so that the emulator adds
        # no delay of its own.
        commands_arriving = self._command_ns is not None and 0 < now_ns - self._command_ns < 2 * self._config.period_ns
        if now_ns >= self._next_read_ns and not (commands_arriving and self._command_ns == self._last_read_command_ns):
            self._next_read_ns, self._last_read_command_ns = now_ns + RC_READ_PERIOD_NS, self._command_ns
            self._read_inputs(now_ns)

    def _trigger_pilot_failsafe(self, now_ns: int) -> None:
        """Run the pilot-input failsafe: warn, centre the pilot's channels, and disarm if FS_PILOT_INPUT says so."""
        self._command_ns, self.timed_out = None, True
        self._send_status_text("Lost manual control")
        for channel in range(PILOT_CHANNELS):
            trim_us = round(self._parameters[f"RC{channel + 1}_TRIM"])
            self._overrides[channel] = trim_us if self._version >= TRIM_FAILSAFE_VERSION else NEUTRAL_US, now_ns
        if self._armed and self._parameters["FS_PILOT_INPUT"] == FAILSAFE_DISARMS:
            self._armed = False
            self._send_status_text("Disarming motors")

    def _read_inputs(self, now_ns: int) -> None:
        """Update the RC inputs from the overrides and the receiver, and pass the resulting outputs to the plant.

        When an override expires, the receiver's stick replaces it. With no receiver, the channel keeps its value.
        """
        override_time_s = self._parameters["RC_OVERRIDE_TIME"]
        self._inputs_us[: len(self._sticks_us)] = self._sticks_us
        for channel, (width, arrived_ns) in self._overrides.items():
            if now_ns - arrived_ns < (override_time_s * 1e9 if override_time_s >= 0 else math.inf):
                self._inputs_us[channel] = width
        previous_us = self._outputs_us
        self._update_outputs()
        if self._outputs_us != previous_us or self._command_ns == now_ns:
            self._command_plant()

    def _update_outputs(self) -> None:
        """Compute every output's pulse width from its SERVOn_FUNCTION and the RC inputs."""
        self._outputs_us = [self._output_us(int(self._parameters[f"SERVO{n + 1}_FUNCTION"])) for n in range(OUTPUTS)]

    def _output_us(self, function: int) -> float:
        """Return the pulse width of an output whose SERVOn_FUNCTION is `function`, or 0 for no pulse.

        A pass-through output follows its RC input even when disarmed. A motor follows the mixer only when armed.
        """
        if 0 <= function - PASS_THROUGH < OUTPUTS:
            return self._inputs_us[function - PASS_THROUGH]
        if function not in MOTOR_FUNCTIONS[: len(MIXER)]:
            return 0
        gains_and_inputs = zip(MIXER[MOTOR_FUNCTIONS.index(function)], self._inputs_us, strict=False)
        thrust_us = sum(gain * (width - NEUTRAL_US) for gain, width in gains_and_inputs) * self._armed
        return NEUTRAL_US + max(-MOTOR_SPAN_US, min(thrust_us, MOTOR_SPAN_US))
