"""ArduSub with pass-through outputs, and its quirks."""

from typing import Any, ClassVar

from firmware_host.devices.mavlink import dialect
from firmware_host.mavlink.link import ATTITUDE, POSITION, PRESSURE, RANGE, SERVOS
from firmware_host.mavlink.profiles import LEAVE_ALONE, PASS_THROUGH, PILOT_CHANNELS
from sim_plant.emulator.autopilot import NEUTRAL_US, OUTPUTS, Autopilot
from sim_plant.emulator.peer import Send
from sim_plant.plant import Plant
from sim_plant.world.whole import World

MANUAL = 19
RC_READ_NS = 20_000_000


class ArduSub(Autopilot):
    KIND, VERSION = dialect.MAV_AUTOPILOT_ARDUPILOTMEGA, (4, 5, 0)
    DEFAULT_HZ: ClassVar = {ATTITUDE.id: 10, POSITION.id: 3, PRESSURE.id: 2, RANGE.id: 3, SERVOS.id: 2}
    command_bytes = 30

    def __init__(self, world: World, plant: Plant, send: Send) -> None:
        parameters = {"SYSID_MYGCS": 255, "FS_PILOT_INPUT": 2, "FS_PILOT_TIMEOUT": 3.0}
        parameters |= {f"SERVO{n + 1}_FUNCTION": PASS_THROUGH + n for n in range(OUTPUTS)}
        super().__init__(world, plant, send, parameters | {"SCHED_LOOP_RATE": max(400, 2 / world.period_s)})
        self.timeout_s = self._parameters["FS_PILOT_TIMEOUT"]
        self._inputs_us = OUTPUTS * [NEUTRAL_US]
        self._pilot_ns: int | None = None
        self._read_ns = 0
        self._unread = False

    def _interval_ns(self, asked_us: float) -> int | None:
        whole_ms = int(asked_us / 1000)
        return whole_ms * 1_000_000 if whole_ms * 0.8 * self._parameters["SCHED_LOOP_RATE"] >= 1000 else None

    def _mode(self) -> tuple[int, int]:
        return dialect.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, MANUAL

    def _obey(self, message: Any, now_ns: int) -> bool:
        overrides = isinstance(message, dialect.MAVLink_rc_channels_override_message)
        if not overrides or message.get_srcSystem() != self._parameters["SYSID_MYGCS"]:
            return False
        for channel in range(OUTPUTS):
            # With no radio receiver, even a released channel keeps its last value.
            if (width := getattr(message, f"chan{channel + 1}_raw")) not in (0, LEAVE_ALONE - 1, LEAVE_ALONE):
                self._inputs_us[channel] = width
        self._pilot_ns, self._unread, self.timed_out = now_ns, True, False
        self._watch(now_ns)
        return True

    def _watch(self, now_ns: int) -> None:
        silent = self._pilot_ns is not None and now_ns - self._pilot_ns >= self.timeout_s * 1e9
        if silent and self._parameters["FS_PILOT_INPUT"]:
            self._inputs_us[:PILOT_CHANNELS] = PILOT_CHANNELS * [NEUTRAL_US]
            self._pilot_ns, self._unread, self.timed_out = None, True, True
        if self._unread and now_ns >= self._read_ns:
            self._read_ns, self._unread = now_ns + RC_READ_NS, False
            for output in self._pulses.channels:
                if 0 <= (channel := int(self._parameters[f"SERVO{output + 1}_FUNCTION"]) - PASS_THROUGH) < OUTPUTS:
                    self._outputs_us[output] = self._inputs_us[channel]
            self._drive()
