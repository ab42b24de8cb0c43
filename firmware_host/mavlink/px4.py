"""PX4: each output by itself, or rate targets."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence

from firmware_host.devices.mavlink import Sender, dialect
from firmware_host.links.pulses import Meter
from firmware_host.mavlink.profiles import MAX_FAILSAFE_S, NEUTRAL_SLACK_US, Known, Objection, Profile

OFFBOARD = 6  # a main mode
LOSS_DISARMS = 7  # COM_OBL_RC_ACT
ACTUATOR_SET = 301  # PWM_MAIN_FUNCn for "Peripheral via Actuator Set 1"
MIN_US, MAX_US = 1000, 2000
AS_DISARMED = -1  # PWM_MAIN_FAILn
HEIGHT_FROM_VISION, VISION_GIVES_HEIGHT = 3, 0b10  # EKF2_HGT_REF, and a bit of EKF2_EV_CTRL
MOTORS_ONLY = 7  # CA_AIRFRAME
MAX_COMMAND_HZ = 200


class Px4(Profile):
    AUTOPILOT, SOLUTION = dialect.MAV_AUTOPILOT_PX4, dialect.MAVLink_estimator_status_message

    def parameters(self) -> dict[str, str | None]:
        height = ("EKF2_HGT_REF", "EKF2_EV_CTRL") if self._wiring.depth_from_position else ()
        return dict.fromkeys(height, "z_is_not_depth")

    def objections(self, known: Known) -> Iterator[Objection]:
        values = known.parameters
        if not known.base_mode & dialect.MAV_MODE_FLAG_SAFETY_ARMED:
            yield Objection(None, "PX4 is not armed, so its outputs will not move; arm it")
        if self._wiring.depth_from_position and not (
            values["EKF2_HGT_REF"] == HEIGHT_FROM_VISION and int(values["EKF2_EV_CTRL"]) & VISION_GIVES_HEIGHT
        ):
            fix = (
                'supply it as external vision (EKF2_HGT_REF = 3, EKF2_EV_CTRL bit 1) or set mavlink.depth = "pressure"'
            )
            yield Objection("z_is_not_depth", f"PX4 knows nothing of water, so its z is not a depth; {fix}")

    def encoder(self, sender: Sender, meter: Meter) -> Callable[[], bytes]:
        return lambda: sender.pack(self.MESSAGE, self._fields(meter))

    @abstractmethod
    def _fields(self, meter: Meter) -> Sequence[float]:
        """MESSAGE's, in wire order."""


class Px4Actuators(Px4):
    """DO_SET_ACTUATOR. Only the main outputs are echoed, so only they can be used."""

    MESSAGE = dialect.MAVLink_command_long_message

    def parameters(self) -> dict[str, str | None]:
        risks = {"FUNC": None, "MIN": None, "MAX": None, "DIS": "disarmed_not_neutral", "FAIL": "disarmed_not_neutral"}
        outputs = {f"PWM_MAIN_{key}{c + 1}": risk for c in self._pulses.channels for key, risk in risks.items()}
        return super().parameters() | outputs

    def objections(self, known: Known) -> Iterator[Objection]:
        yield from super().objections(known)
        values, unsafe = known.parameters, []
        for channel, neutral_us in zip(self._pulses.channels, self._pulses.trims_us, strict=True):
            for key, wanted in (("FUNC", ACTUATOR_SET + channel), ("MIN", MIN_US), ("MAX", MAX_US)):
                if values[name := f"PWM_MAIN_{key}{channel + 1}"] != wanted:
                    yield Objection(None, f"{name} is {values[name]:g}; set it to {wanted}")
            for name in (f"PWM_MAIN_DIS{channel + 1}", f"PWM_MAIN_FAIL{channel + 1}"):
                if values[name] != AS_DISARMED and abs(values[name] - neutral_us) > NEUTRAL_SLACK_US:
                    unsafe.append(f"{name} to {neutral_us:g}")
        if unsafe:
            text = f"disarming PX4 would swing the planes or run the propeller; set {', '.join(unsafe)}"
            yield Objection("disarmed_not_neutral", text)
        if self._wiring.loop_hz > MAX_COMMAND_HZ + 1:
            text = f"above {MAX_COMMAND_HZ} Hz our commands could crowd a disarm out of PX4's queue"
            yield Objection("command_flood", f"{text}; lengthen controller.period_s")
        text = "PX4 holds the last DO_SET_ACTUATOR for ever, so a dead companion would leave the vehicle running"
        yield Objection("no_actuator_timeout", f'{text}; set mavlink.command = "rates"')

    def _fields(self, meter: Meter) -> Sequence[float]:
        values = 6 * [math.nan]
        for channel, width in zip(self._pulses.channels, meter.measure(), strict=True):
            values[channel] = (width - 1500) / 500
        return [*values, 0, dialect.MAV_CMD_DO_SET_ACTUATOR, *self._target, 0]


class Px4Rates(Px4):
    """The paper's own arrangement: the L1 law's rate reference goes to the autopilot's rate loop."""

    MESSAGE = dialect.MAVLink_set_attitude_target_message
    confirmable = False

    def parameters(self) -> dict[str, str | None]:
        always = dict.fromkeys(("COM_OF_LOSS_T", "COM_OBL_RC_ACT", "CA_AIRFRAME"))
        return super().parameters() | always | {"UUV_THRUST_SAT": "thrust_clipped"}

    def objections(self, known: Known) -> Iterator[Objection]:
        yield from super().objections(known)
        values, runs_on = known.parameters, "so a dead companion could leave the vehicle running"
        if known.custom_mode >> 16 & 0xFF != OFFBOARD:
            yield Objection(None, "PX4 is not in Offboard mode, so it ignores rate targets; switch it")
        if values["CA_AIRFRAME"] == MOTORS_ONLY:
            yield Objection(None, f"CA_AIRFRAME is {MOTORS_ONLY}, which has no control surfaces; choose one that has")
        if values["COM_OBL_RC_ACT"] != LOSS_DISARMS:
            text = f"COM_OBL_RC_ACT is not {LOSS_DISARMS} (disarm), {runs_on}; set it to that"
            yield Objection("offboard_loss_keeps_running", text)
        if values["COM_OF_LOSS_T"] > MAX_FAILSAFE_S:
            yield Objection("slow_failsafe", f"COM_OF_LOSS_T is over {MAX_FAILSAFE_S:g} s, {runs_on}; set it to 1")
        if (share := values["UUV_THRUST_SAT"]) < 1:
            yield Objection("thrust_clipped", f"UUV_THRUST_SAT holds the propeller to {share:.0%}; set it to 1")

    def _fields(self, meter: Meter) -> Sequence[float]:
        pitch, yaw = meter.command.rate_reference_radps
        thrust = meter.command.propeller_rps / self._pulses.max_rps
        no_time, no_attitude, mask = 0, (1, 0, 0, 0), dialect.ATTITUDE_TARGET_TYPEMASK_ATTITUDE_IGNORE
        return [no_time, *no_attitude, 0, pitch, yaw, thrust, *self._target, mask]
