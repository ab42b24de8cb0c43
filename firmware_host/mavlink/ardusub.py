"""ArduSub: RC override, with each output passing its own channel through."""

from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar

from firmware_host.devices.mavlink import Sender, dialect
from firmware_host.links.pulses import Meter
from firmware_host.mavlink.profiles import MAX_FAILSAFE_S, NEUTRAL_SLACK_US, RECEIVER, Known, Objection, Profile, Wiring

OUTPUTS = 16
PILOT_CHANNELS = 6  # its pilot failsafe centres only these
CENTRE_US = 1500
PASS_THROUGH = 51  # SERVOn_FUNCTION for RC channel 1
MOTORS = (*range(33, 41), *range(82, 86))  # SERVOn_FUNCTION for the mixer's motors
EMPTY_FRAME = 7  # FRAME_CONFIG
FAILSAFE_DISARMS = 2  # FS_PILOT_INPUT
LEAVE_ALONE = 65535
# Overrides began to feed the pilot failsafe in December 2022. Any earlier series may lack that.
FIRST_SAFE = (4, 5)
FIRST_TO_SEND_TRIMS = (4, 7)  # its failsafe sends RCn_TRIM, where earlier ones send CENTRE_US
_RUNS_ON = "so a dead companion could leave the vehicle running"


def frame_motors(frame: float) -> int:
    """At most how many outputs a FRAME_CONFIG claims at each boot, of those that have no function."""
    return {EMPTY_FRAME: 0, 0: 6, 1: 6}.get(round(frame), 8)


class ArduSub(Profile):
    AUTOPILOT, MESSAGE = dialect.MAV_AUTOPILOT_ARDUPILOTMEGA, dialect.MAVLink_rc_channels_override_message
    SOLUTION = dialect.MAVLink_ekf_status_report_message
    ALIASES: ClassVar = {"MAV_GCS_SYSID": "SYSID_MYGCS"}

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._numbers = [channel + 1 for channel in wiring.pulses.channels]  # as ArduSub counts

    def parameters(self) -> dict[str, str | None]:
        return {
            **dict.fromkeys(("SYSID_MYGCS", "FS_PILOT_INPUT", "FS_PILOT_TIMEOUT", "RC_OVERRIDE_TIME")),
            **{f"SERVO{n}_FUNCTION": None if n in self._numbers else "mixer_outputs" for n in range(1, OUTPUTS + 1)},
            **{f"RC{n}_TRIM": None for n in self._numbers if n <= PILOT_CHANNELS},
            "FRAME_CONFIG": "mixer_outputs",
            RECEIVER: "radio_receiver",
        }

    def objections(self, known: Known) -> Iterator[Objection]:
        yield from self._to_the_commands(known.parameters)
        yield from self._to_the_failsafe(known)
        yield from self._to_the_trims(known)
        yield from self._to_the_mixer(known.parameters)
        if self._wiring.depth_from_position:
            text = 'ArduSub measures z from wherever its filter started; set mavlink.depth = "pressure"'
            yield Objection("z_is_not_depth", text)

    def encoder(self, sender: Sender, meter: Meter) -> Callable[[], bytes]:
        # The addressee's two bytes sit between the first eight channels and the rest, for which 0 means "leave alone".
        untouched = [*8 * [LEAVE_ALONE], *self._target, *10 * [0]]
        slots = [2 * channel + (0 if channel < 8 else 2) for channel in self._pulses.channels]
        return sender.encoder(self.MESSAGE, untouched, slots, meter.c)

    def _to_the_commands(self, values: Mapping[str, float]) -> Iterator[Objection]:
        if (system := values["SYSID_MYGCS"]) != self._wiring.own_system:
            yield Objection(None, f"ArduSub takes overrides only from system {system:g}; set mavlink.own_system to it")
        for n in self._numbers:
            if values[name := f"SERVO{n}_FUNCTION"] != PASS_THROUGH + n - 1:
                yield Objection(None, f"{name} is {values[name]:g}; set it to {PASS_THROUGH + n - 1} (pass-through)")
        if values["RC_OVERRIDE_TIME"] == 0:
            yield Objection(None, "RC_OVERRIDE_TIME is 0, which turns overrides off; set it to 3")

    def _to_the_failsafe(self, known: Known) -> Iterator[Objection]:
        values = known.parameters
        if values["FS_PILOT_INPUT"] != FAILSAFE_DISARMS:
            yield Objection("pilot_failsafe_off", f"FS_PILOT_INPUT is not 2 (disarm), {_RUNS_ON}; set it to 2")
        if values["FS_PILOT_TIMEOUT"] > MAX_FAILSAFE_S:
            yield Objection("slow_failsafe", f"FS_PILOT_TIMEOUT is over {MAX_FAILSAFE_S:g} s, {_RUNS_ON}; set it to 3")
        if not 0 <= (lasting_s := values["RC_OVERRIDE_TIME"]) <= MAX_FAILSAFE_S:
            yield Objection("overrides_linger", f"RC_OVERRIDE_TIME is {lasting_s:g}, {_RUNS_ON}; set it to 3")
        if values[RECEIVER] > 0:
            text = f"{RECEIVER} shows a radio receiver, whose sticks would take over from a dead companion"
            yield Objection("radio_receiver", f"{text}; unplug it and reboot the autopilot")
        if max(self._pulses.motion_channels) >= PILOT_CHANNELS:
            text = f"outputs above the sixth keep their last value, {_RUNS_ON}; use the first six"
            yield Objection("channels_above_6", text)
        if known.version < FIRST_SAFE:
            text = f"before ArduSub 4.5, overrides may not feed the pilot failsafe, {_RUNS_ON}; update it"
            yield Objection("old_firmware", text)

    def _to_the_trims(self, known: Known) -> Iterator[Objection]:
        """A wrong trim is refused on any release, since it comes along to the next in a parameter file."""
        wanted_us = dict(zip(self._numbers, self._pulses.trims_us, strict=True))
        sends_trims = known.version >= FIRST_TO_SEND_TRIMS
        if self._wiring.abort_on_timeout:
            n, fire_us = self._numbers[-1], wanted_us.pop(self._numbers[-1]) + self._pulses.slopes_us[-1]
            sent_us = known.parameters[f"RC{n}_TRIM"] if sends_trims else CENTRE_US
            if abs(sent_us - fire_us) > NEUTRAL_SLACK_US:
                text = f"outputs.abort.on_timeout needs ArduSub 4.7 or later, with RC{n}_TRIM set to {fire_us:g}"
                yield Objection(None, text)
        for n, neutral_us in wanted_us.items():
            if n > PILOT_CHANNELS:
                continue
            if abs((trim_us := known.parameters[f"RC{n}_TRIM"]) - neutral_us) > NEUTRAL_SLACK_US:
                text = f"RC{n}_TRIM is {trim_us:g}, {_RUNS_ON}; set it to {neutral_us:g}"
                yield Objection("trim_not_neutral", text)
            elif not sends_trims and abs(neutral_us - CENTRE_US) > NEUTRAL_SLACK_US:
                text = f"before 4.7 the failsafe sends output {n} {CENTRE_US}, not RC{n}_TRIM, {_RUNS_ON}"
                yield Objection("trim_not_neutral", f"{text}; make {CENTRE_US} its neutral")

    def _to_the_mixer(self, values: Mapping[str, float]) -> Iterator[Objection]:
        others = {n: values[f"SERVO{n}_FUNCTION"] for n in range(1, OUTPUTS + 1) if n not in self._numbers}
        empty = f"FRAME_CONFIG to {EMPTY_FRAME}"
        if driven := [f"SERVO{n}_FUNCTION" for n, function in others.items() if function in MOTORS]:
            text = f"the mixer drives other outputs from our channels; set {', '.join(driven)} to 0 and {empty}"
            yield Objection("mixer_outputs", text)
        elif any(function == 0 and n <= frame_motors(values["FRAME_CONFIG"]) for n, function in others.items()):
            yield Objection("mixer_outputs", f"a reboot would give the spare outputs back to the mixer; set {empty}")
