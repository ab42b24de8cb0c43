"""The ArduSub profile: commands are RC overrides, and each output passes its own RC channel through."""

from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar

from firmware_host.devices.mavlink import Sender, dialect
from firmware_host.links.pulses import PulseConverter
from firmware_host.mavlink.profiles import (
    MAX_FAILSAFE_DELAY_S,
    NEUTRAL_TOLERANCE_US,
    RECEIVER_CHANNELS,
    AutopilotInfo,
    PrearmFailure,
    Profile,
    ProfileSpec,
)

OUTPUTS = 16
PILOT_CHANNELS = 6  # the pilot-input failsafe centres only this many channels
CENTRE_US = 1500
PASS_THROUGH = 51  # SERVOn_FUNCTION for RC channel 1
MOTOR_FUNCTIONS = (*range(33, 41), *range(82, 86))  # SERVOn_FUNCTION for the mixer's motors
EMPTY_FRAME = 7  # FRAME_CONFIG
FAILSAFE_DISARMS = 2  # FS_PILOT_INPUT
CHANNEL_UNCHANGED = 65535  # in an override of channels 1 to 8, leaves the channel unchanged
# Overrides began to feed the pilot failsafe in December 2022. Any earlier series may lack that.
MIN_SAFE_VERSION = (4, 5)
TRIM_FAILSAFE_VERSION = (4, 7)  # from this version the failsafe sends RCn_TRIM, not CENTRE_US
_RUNAWAY_WARNING = "so a dead companion could leave the vehicle running"


def max_frame_motors(frame: float) -> int:
    """Return the most outputs that a FRAME_CONFIG value assigns to motors at boot, of those with no function."""
    return {EMPTY_FRAME: 0, 0: 6, 1: 6}.get(round(frame), 8)


class ArduSub(Profile):
    """The profile that drives ArduSub's outputs with RC_CHANNELS_OVERRIDE."""

    AUTOPILOT, COMMAND_MESSAGE = dialect.MAV_AUTOPILOT_ARDUPILOTMEGA, dialect.MAVLink_rc_channels_override_message
    ESTIMATOR_STATUS = dialect.MAVLink_ekf_status_report_message
    ALIASES: ClassVar = {"MAV_GCS_SYSID": "SYSID_MYGCS"}

    def __init__(self, spec: ProfileSpec) -> None:
        super().__init__(spec)
        self._output_numbers = [channel + 1 for channel in spec.pulses.channels]  # ArduSub counts from 1

    def parameters(self) -> dict[str, str | None]:
        """Return the ArduSub parameters that the pre-arm checks read, each with its risk or None."""
        return {
            **dict.fromkeys(("SYSID_MYGCS", "FS_PILOT_INPUT", "FS_PILOT_TIMEOUT", "RC_OVERRIDE_TIME")),
            **{
                f"SERVO{n}_FUNCTION": None if n in self._output_numbers else "mixer_outputs"
                for n in range(1, OUTPUTS + 1)
            },
            **{f"RC{n}_TRIM": None for n in self._output_numbers if n <= PILOT_CHANNELS},
            "FRAME_CONFIG": "mixer_outputs",
            RECEIVER_CHANNELS: "radio_receiver",
        }

    def prearm_failures(self, info: AutopilotInfo) -> Iterator[PrearmFailure]:
        """Yield each problem with ArduSub's overrides, failsafe, trims, mixer or depth source."""
        yield from self._check_overrides(info.parameters)
        yield from self._check_failsafe(info)
        yield from self._check_trims(info)
        yield from self._check_mixer(info.parameters)
        if self._spec.depth_from_position:
            text = 'ArduSub measures z from wherever its filter started; set mavlink.depth = "pressure"'
            yield PrearmFailure("z_is_not_depth", text)

    def encoder(self, sender: Sender, converter: PulseConverter) -> Callable[[], bytes]:
        """Return a function that packs the current pulse widths as an RC override of our channels only."""
        # The target's two bytes lie between the first eight channels and the rest, for which 0 means "unchanged".
        default_fields = [*8 * [CHANNEL_UNCHANGED], *self._target, *10 * [0]]
        offsets = [2 * channel + (0 if channel < 8 else 2) for channel in self._pulses.channels]
        return sender.encoder(self.COMMAND_MESSAGE, default_fields, offsets, converter.c)

    def _check_overrides(self, values: Mapping[str, float]) -> Iterator[PrearmFailure]:
        """Yield a failure for each parameter that would stop our RC overrides from reaching the outputs."""
        if (system := values["SYSID_MYGCS"]) != self._spec.own_system:
            yield PrearmFailure(
                None, f"ArduSub takes overrides only from system {system:g}; set mavlink.own_system to it"
            )
        for n in self._output_numbers:
            if values[name := f"SERVO{n}_FUNCTION"] != PASS_THROUGH + n - 1:
                yield PrearmFailure(
                    None, f"{name} is {values[name]:g}; set it to {PASS_THROUGH + n - 1} (pass-through)"
                )
        if values["RC_OVERRIDE_TIME"] == 0:
            yield PrearmFailure(None, "RC_OVERRIDE_TIME is 0, which turns overrides off; set it to 3")

    def _check_failsafe(self, info: AutopilotInfo) -> Iterator[PrearmFailure]:
        """Yield a failure for each setting that could leave the vehicle running if the companion computer fails."""
        values = info.parameters
        if values["FS_PILOT_INPUT"] != FAILSAFE_DISARMS:
            yield PrearmFailure(
                "pilot_failsafe_off", f"FS_PILOT_INPUT is not 2 (disarm), {_RUNAWAY_WARNING}; set it to 2"
            )
        if values["FS_PILOT_TIMEOUT"] > MAX_FAILSAFE_DELAY_S:
            yield PrearmFailure(
                "slow_failsafe", f"FS_PILOT_TIMEOUT is over {MAX_FAILSAFE_DELAY_S:g} s, {_RUNAWAY_WARNING}; set it to 3"
            )
        if not 0 <= (override_time_s := values["RC_OVERRIDE_TIME"]) <= MAX_FAILSAFE_DELAY_S:
            yield PrearmFailure(
                "overrides_linger", f"RC_OVERRIDE_TIME is {override_time_s:g}, {_RUNAWAY_WARNING}; set it to 3"
            )
        if values[RECEIVER_CHANNELS] > 0:
            text = f"{RECEIVER_CHANNELS} shows a radio receiver, whose sticks would take over from a dead companion"
            yield PrearmFailure("radio_receiver", f"{text}; unplug it and reboot the autopilot")
        if max(self._pulses.motion_channels) >= PILOT_CHANNELS:
            text = f"outputs above the sixth keep their last value, {_RUNAWAY_WARNING}; use the first six"
            yield PrearmFailure("channels_above_6", text)
        if info.version < MIN_SAFE_VERSION:
            text = f"before ArduSub 4.5, overrides may not feed the pilot failsafe, {_RUNAWAY_WARNING}; update it"
            yield PrearmFailure("old_firmware", text)

    def _check_trims(self, info: AutopilotInfo) -> Iterator[PrearmFailure]:
        """Yield a failure for each output that the failsafe would not set to neutral, or to fire for a time-out abort.

        A wrong trim is refused on every version, because a parameter file carries it over to the next version.
        """
        wanted_us = dict(zip(self._output_numbers, self._pulses.trims_us, strict=True))
        sends_trims = info.version >= TRIM_FAILSAFE_VERSION
        if self._spec.abort_on_timeout:
            n, fire_us = self._output_numbers[-1], wanted_us.pop(self._output_numbers[-1]) + self._pulses.slopes_us[-1]
            sent_us = info.parameters[f"RC{n}_TRIM"] if sends_trims else CENTRE_US
            if abs(sent_us - fire_us) > NEUTRAL_TOLERANCE_US:
                text = f"outputs.abort.on_timeout needs ArduSub 4.7 or later, with RC{n}_TRIM set to {fire_us:g}"
                yield PrearmFailure(None, text)
        for n, neutral_us in wanted_us.items():
            if n > PILOT_CHANNELS:
                continue
            if abs((trim_us := info.parameters[f"RC{n}_TRIM"]) - neutral_us) > NEUTRAL_TOLERANCE_US:
                text = f"RC{n}_TRIM is {trim_us:g}, {_RUNAWAY_WARNING}; set it to {neutral_us:g}"
                yield PrearmFailure("trim_not_neutral", text)
            elif not sends_trims and abs(neutral_us - CENTRE_US) > NEUTRAL_TOLERANCE_US:
                text = f"before 4.7 the failsafe sends output {n} {CENTRE_US}, not RC{n}_TRIM, {_RUNAWAY_WARNING}"
                yield PrearmFailure("trim_not_neutral", f"{text}; make {CENTRE_US} its neutral")

    def _check_mixer(self, values: Mapping[str, float]) -> Iterator[PrearmFailure]:
        """Yield a failure if ArduSub's motor mixer drives the unused outputs, or would after a reboot."""
        others = {n: values[f"SERVO{n}_FUNCTION"] for n in range(1, OUTPUTS + 1) if n not in self._output_numbers}
        frame_advice = f"FRAME_CONFIG to {EMPTY_FRAME}"
        if driven := [f"SERVO{n}_FUNCTION" for n, function in others.items() if function in MOTOR_FUNCTIONS]:
            text = f"the mixer drives other outputs from our channels; set {', '.join(driven)} to 0 and {frame_advice}"
            yield PrearmFailure("mixer_outputs", text)
        elif any(function == 0 and n <= max_frame_motors(values["FRAME_CONFIG"]) for n, function in others.items()):
            yield PrearmFailure(
                "mixer_outputs", f"a reboot would give the spare outputs back to the mixer; set {frame_advice}"
            )
