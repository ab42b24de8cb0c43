"""The numbers and names that stations know our modes by.

MAVLink has no common numbers. MAVSDK uses PX4's for any vehicle but ArduPilot's, and pymavlink uses ArduSub's for any
submarine, so both are understood.
"""

import struct
from typing import Any, NamedTuple

from firmware_host.devices.mavlink import dialect

AUTO, _TERMINATION = 4, 10  # PX4's main modes
SUB_MODES = {"stop": 1, "hold": 3, "follow": 4, "surface": 6}  # its ready, hold, mission and land
_MANUAL, _MISSION, _SURFACE, _POSITION_HOLD, _DEPTH_HOLD, _CIRCLE = 19, 3, 9, 16, 2, 7  # ArduSub's
_NOT_SELECTABLE = 2  # a mode's property


def px4_number(main_mode: int, sub_mode: int) -> int:
    return main_mode << 16 | sub_mode << 24


class Mode(NamedTuple):
    name: str
    px4: int
    ardusub: tuple[int, ...]  # the first is the one shown
    selectable: bool = True


# By the kernel's names. While it is disarmed or ready, it shows as stopped.
MODES = {
    "follow": Mode("Mission", px4_number(AUTO, SUB_MODES["follow"]), (_MISSION,)),
    "hold": Mode("Hold", px4_number(AUTO, SUB_MODES["hold"]), (_POSITION_HOLD, _DEPTH_HOLD, _CIRCLE)),
    "surface": Mode("Surface", px4_number(AUTO, SUB_MODES["surface"]), (_SURFACE,)),
    "stop": Mode("Stopped", px4_number(AUTO, SUB_MODES["stop"]), (_MANUAL,)),
    "abort": Mode("Abort", px4_number(_TERMINATION, 0), (_SURFACE,), selectable=False),
}


def shown_as(kernel_mode: str, numbers: str) -> int:
    mode = MODES.get(kernel_mode, MODES["stop"])
    return mode.px4 if numbers == "px4" else mode.ardusub[0]


def asked_for(number: float, sub_mode: float = 0) -> str | None:
    """From PX4's main mode and sub-mode, or from a whole number of either kind."""
    if number == AUTO and sub_mode in range(256):
        number = px4_number(AUTO, int(sub_mode))
    elif sub_mode > 0:
        return None
    return next((name for name, mode in MODES.items() if mode.selectable and number in (mode.px4, *mode.ardusub)), None)


class Packed(dialect.MAVLink_message):  # type: ignore[misc]
    """A message that pymavlink's released dialects lack."""

    def __init__(self, number: int, crc_extra: int, payload: bytes) -> None:
        super().__init__(number, str(number))
        self._crc_extra, self._body = crc_extra, payload

    def pack(self, encoder: Any) -> bytes:
        return bytes(self._pack(encoder, self._crc_extra, self._body))


AVAILABLE_MODES, _AVAILABLE_MODES_CRC = 435, 134


def available_modes(numbers: str, wanted: float) -> list[Packed]:
    """`wanted` counts from 1, and 0 is all of them."""
    listed = [name for name, mode in MODES.items() if mode.selectable or numbers == "px4"]
    return [
        Packed(AVAILABLE_MODES, _AVAILABLE_MODES_CRC, _described(name, numbers, index, len(listed)))
        for index, name in enumerate(listed, 1)
        if wanted in (0, index)
    ]


def _described(name: str, numbers: str, index: int, count: int) -> bytes:
    mode = MODES[name]
    properties = 0 if mode.selectable else _NOT_SELECTABLE
    return struct.pack("<IIBBx35s", shown_as(name, numbers), properties, count, index, mode.name.encode())
