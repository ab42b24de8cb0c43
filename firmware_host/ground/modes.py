"""The MAVLink custom mode numbers and the names that ground stations use for the kernel's modes.

MAVLink has no common mode numbers. MAVSDK uses PX4's for any vehicle but ArduPilot's, and pymavlink uses ArduSub's for
any submarine, so both are understood.
"""

import struct
from typing import Any, NamedTuple

from firmware_host.devices.mavlink import dialect

# PX4's main modes.
PX4_AUTO = 4
_PX4_TERMINATION = 10
# PX4's sub-modes of AUTO (ready, hold, mission and land), by the kernel's mode names.
PX4_SUB_MODES = {"stop": 1, "hold": 3, "follow": 4, "surface": 6}
# ArduSub's modes.
_MANUAL = 19
_MISSION = 3
_SURFACE = 9
_POSITION_HOLD = 16
_DEPTH_HOLD = 2
_CIRCLE = 7

_NOT_SELECTABLE = 2  # MAV_MODE_PROPERTY_NOT_USER_SELECTABLE


def px4_custom_mode(main_mode: int, sub_mode: int) -> int:
    """Return the `custom_mode` number into which PX4 packs a main mode and a sub-mode."""
    return main_mode << 16 | sub_mode << 24


class Mode(NamedTuple):
    """A kernel mode as ground stations see it: its display name, and its `custom_mode` numbers."""

    name: str
    px4: int
    ardusub: tuple[int, ...]  # any of them selects the mode, and the first reports it
    selectable: bool = True


# The keys are the kernel's mode names. A vehicle that is disarmed or ready is reported as stopped.
MODES = {
    "follow": Mode("Mission", px4_custom_mode(PX4_AUTO, PX4_SUB_MODES["follow"]), (_MISSION,)),
    "hold": Mode("Hold", px4_custom_mode(PX4_AUTO, PX4_SUB_MODES["hold"]), (_POSITION_HOLD, _DEPTH_HOLD, _CIRCLE)),
    "surface": Mode("Surface", px4_custom_mode(PX4_AUTO, PX4_SUB_MODES["surface"]), (_SURFACE,)),
    "stop": Mode("Stopped", px4_custom_mode(PX4_AUTO, PX4_SUB_MODES["stop"]), (_MANUAL,)),
    "abort": Mode("Abort", px4_custom_mode(_PX4_TERMINATION, 0), (_SURFACE,), selectable=False),
}


def custom_mode_of(kernel_mode: str, numbering: str) -> int:
    """Return the `custom_mode` number that reports a kernel mode, in the "px4" or the "ardusub" numbering."""
    mode = MODES.get(kernel_mode, MODES["stop"])
    return mode.px4 if numbering == "px4" else mode.ardusub[0]


def kernel_mode_of(number: float, sub_mode: float = 0) -> str | None:
    """Return the kernel mode that a ground station's mode number selects, or None if it selects none.

    The arguments are either PX4's main mode and sub-mode, or one whole `custom_mode` number of PX4's or ArduSub's.
    """
    if number == PX4_AUTO and sub_mode in range(256):
        number = px4_custom_mode(PX4_AUTO, int(sub_mode))
    elif sub_mode > 0:
        return None
    return next((name for name, mode in MODES.items() if mode.selectable and number in (mode.px4, *mode.ardusub)), None)


class RawMessage(dialect.MAVLink_message):  # type: ignore[misc]
    """A MAVLink message with a payload that is already packed, for messages that pymavlink's released dialects lack."""

    def __init__(self, message_id: int, crc_extra: int, payload: bytes) -> None:
        super().__init__(message_id, str(message_id))
        self._crc_extra, self._packed_payload = crc_extra, payload

    def pack(self, encoder: Any) -> bytes:
        """Return the whole frame, with the header, checksum and any signature from the pymavlink `encoder`."""
        return bytes(self._pack(encoder, self._crc_extra, self._packed_payload))


AVAILABLE_MODES_ID = 435
_AVAILABLE_MODES_CRC_EXTRA = 134


def available_modes_messages(numbering: str, requested_index: float) -> list[RawMessage]:
    """Return the AVAILABLE_MODES message for the mode at `requested_index`, counted from 1, or all of them for 0."""
    names = [name for name, mode in MODES.items() if mode.selectable or numbering == "px4"]
    return [
        RawMessage(
            AVAILABLE_MODES_ID, _AVAILABLE_MODES_CRC_EXTRA, _available_mode_payload(name, numbering, index, len(names))
        )
        for index, name in enumerate(names, 1)
        if requested_index in (0, index)
    ]


def _available_mode_payload(name: str, numbering: str, index: int, count: int) -> bytes:
    """Return the payload of AVAILABLE_MODES for the kernel mode `name`, which is number `index` of `count`."""
    mode = MODES[name]
    properties = 0 if mode.selectable else _NOT_SELECTABLE
    return struct.pack("<IIBBx35s", custom_mode_of(name, numbering), properties, count, index, mode.name.encode())
