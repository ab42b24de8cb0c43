"""The PX4 profiles: one commands each output directly, and the other sends angular-rate targets."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence

from firmware_host.devices.mavlink import Sender, dialect
from firmware_host.links.pulses import PulseConverter
from firmware_host.mavlink.profiles import (
    MAX_FAILSAFE_DELAY_S,
    NEUTRAL_TOLERANCE_US,
    AutopilotInfo,
    PrearmFailure,
    Profile,
)

OFFBOARD = 6  # PX4's main mode number
LOSS_DISARMS = 7  # COM_OBL_RC_ACT
ACTUATOR_SET = 301  # PWM_MAIN_FUNCn for "Peripheral via Actuator Set 1"
MIN_US, MAX_US = 1000, 2000
SAME_AS_DISARMED = -1  # PWM_MAIN_FAILn
HEIGHT_FROM_VISION = 3  # EKF2_HGT_REF
VISION_GIVES_HEIGHT = 0b10  # a bit of EKF2_EV_CTRL
MOTORS_ONLY = 7  # CA_AIRFRAME
MAX_COMMAND_HZ = 200  # faster commands could push a disarm out of PX4's command queue


class Px4(Profile):
    """The checks and the encoder that both PX4 profiles share."""

    AUTOPILOT, ESTIMATOR_STATUS = dialect.MAV_AUTOPILOT_PX4, dialect.MAVLink_estimator_status_message

    def parameters(self) -> dict[str, str | None]:
        """Return the estimator's height parameters if its z is used as depth, each with its risk."""
        height = ("EKF2_HGT_REF", "EKF2_EV_CTRL") if self._spec.depth_from_position else ()
        return dict.fromkeys(height, "z_is_not_depth")

    def prearm_failures(self, info: AutopilotInfo) -> Iterator[PrearmFailure]:
        """Yield a failure if PX4 is not armed, or if its z is used as depth but is not one."""
        values = info.parameters
        if not info.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED:
            yield PrearmFailure(None, "PX4 is not armed, so its outputs will not move; arm it")
        if self._spec.depth_from_position and not (
            values["EKF2_HGT_REF"] == HEIGHT_FROM_VISION and int(values["EKF2_EV_CTRL"]) & VISION_GIVES_HEIGHT
        ):
            advice = (
                'supply it as external vision (EKF2_HGT_REF = 3, EKF2_EV_CTRL bit 1) or set mavlink.depth = "pressure"'
            )
            yield PrearmFailure("z_is_not_depth", f"PX4 knows nothing of water, so its z is not a depth; {advice}")

    def encoder(self, sender: Sender, converter: PulseConverter) -> Callable[[], bytes]:
        """Return a function that packs the current command as a COMMAND_MESSAGE frame."""
        return lambda: sender.pack(self.COMMAND_MESSAGE, self._command_fields(converter))

    @abstractmethod
    def _command_fields(self, converter: PulseConverter) -> Sequence[float]:
        """Return the fields of COMMAND_MESSAGE for the current command, in wire order."""


class Px4Actuators(Px4):
    """The profile that sets each PX4 output with DO_SET_ACTUATOR.

    PX4 reports only its main outputs, so only they can be used.
    """

    COMMAND_MESSAGE = dialect.MAVLink_command_long_message

    def parameters(self) -> dict[str, str | None]:
        """Return the shared parameters and each output's PWM parameters, each with its risk or None."""
        risks = {"FUNC": None, "MIN": None, "MAX": None, "DIS": "disarmed_not_neutral", "FAIL": "disarmed_not_neutral"}
        outputs = {f"PWM_MAIN_{key}{c + 1}": risk for c in self._pulses.channels for key, risk in risks.items()}
        return super().parameters() | outputs

    def prearm_failures(self, info: AutopilotInfo) -> Iterator[PrearmFailure]:
        """Yield the shared failures, and those of the outputs' PWM set-up and the command rate.

        One failure is always present, and must be accepted: PX4 never times out a DO_SET_ACTUATOR.
        """
        yield from super().prearm_failures(info)
        values, unsafe = info.parameters, []
        for channel, neutral_us in zip(self._pulses.channels, self._pulses.trims_us, strict=True):
            for key, wanted in (("FUNC", ACTUATOR_SET + channel), ("MIN", MIN_US), ("MAX", MAX_US)):
                if values[name := f"PWM_MAIN_{key}{channel + 1}"] != wanted:
                    yield PrearmFailure(None, f"{name} is {values[name]:g}; set it to {wanted}")
            for name in (f"PWM_MAIN_DIS{channel + 1}", f"PWM_MAIN_FAIL{channel + 1}"):
                if values[name] != SAME_AS_DISARMED and abs(values[name] - neutral_us) > NEUTRAL_TOLERANCE_US:
                    unsafe.append(f"{name} to {neutral_us:g}")
        if unsafe:
            text = f"disarming PX4 would swing the planes or run the propeller; set {', '.join(unsafe)}"
            yield PrearmFailure("disarmed_not_neutral", text)
        if self._spec.loop_hz > MAX_COMMAND_HZ + 1:
            text = f"above {MAX_COMMAND_HZ} Hz our commands could crowd a disarm out of PX4's queue"
            yield PrearmFailure("command_flood", f"{text}; lengthen controller.period_s")
        text = "PX4 holds the last DO_SET_ACTUATOR for ever, so a dead companion would leave the vehicle running"
        yield PrearmFailure("no_actuator_timeout", f'{text}; set mavlink.command = "rates"')

    def _command_fields(self, converter: PulseConverter) -> Sequence[float]:
        """Return the fields of a DO_SET_ACTUATOR command: each pulse width scaled to -1 to 1, and NaN if unused."""
        values = 6 * [math.nan]
        for channel, width in zip(self._pulses.channels, converter.compute_widths(), strict=True):
            values[channel] = (width - 1500) / 500
        return [*values, 0, dialect.MAV_CMD_DO_SET_ACTUATOR, *self._target, 0]


class Px4Rates(Px4):
    """The profile that sends the L1 law's rate reference to PX4's rate controller, as in the paper."""

    COMMAND_MESSAGE = dialect.MAVLink_set_attitude_target_message
    outputs_are_reported = False

    def parameters(self) -> dict[str, str | None]:
        """Return the shared parameters and those for offboard loss, airframe and thrust, each with its risk or None."""
        always = dict.fromkeys(("COM_OF_LOSS_T", "COM_OBL_RC_ACT", "CA_AIRFRAME"))
        return super().parameters() | always | {"UUV_THRUST_SAT": "thrust_clipped"}

    def prearm_failures(self, info: AutopilotInfo) -> Iterator[PrearmFailure]:
        """Yield the shared failures, and those of Offboard mode, its failsafe, the airframe and the thrust limit."""
        yield from super().prearm_failures(info)
        values, warning = info.parameters, "so a dead companion could leave the vehicle running"
        if info.custom_mode >> 16 & 0xFF != OFFBOARD:
            yield PrearmFailure(None, "PX4 is not in Offboard mode, so it ignores rate targets; switch it")
        if values["CA_AIRFRAME"] == MOTORS_ONLY:
            yield PrearmFailure(
                None, f"CA_AIRFRAME is {MOTORS_ONLY}, which has no control surfaces; choose one that has"
            )
        if values["COM_OBL_RC_ACT"] != LOSS_DISARMS:
            text = f"COM_OBL_RC_ACT is not {LOSS_DISARMS} (disarm), {warning}; set it to that"
            yield PrearmFailure("offboard_loss_keeps_running", text)
        if values["COM_OF_LOSS_T"] > MAX_FAILSAFE_DELAY_S:
            yield PrearmFailure(
                "slow_failsafe", f"COM_OF_LOSS_T is over {MAX_FAILSAFE_DELAY_S:g} s, {warning}; set it to 1"
            )
        if (fraction := values["UUV_THRUST_SAT"]) < 1:
            yield PrearmFailure("thrust_clipped", f"UUV_THRUST_SAT holds the propeller to {fraction:.0%}; set it to 1")

    def _command_fields(self, converter: PulseConverter) -> Sequence[float]:
        """Return the fields of a SET_ATTITUDE_TARGET message: the pitch and yaw rate references, and the thrust."""
        pitch, yaw = converter.command.signals.rate_reference_radps
        thrust = converter.command.propeller_rps / self._pulses.max_rps
        no_time, no_attitude, mask = 0, (1, 0, 0, 0), dialect.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE
        return [no_time, *no_attitude, 0, pitch, yaw, thrust, *self._target, mask]
