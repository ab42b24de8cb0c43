"""Every serial sensor that the controller reads and the emulator plays, by the name used in files."""

from collections.abc import Callable
from typing import Any, NamedTuple

from firmware_host.devices import isdpt, pd0, pd4, pd6, vectornav, waterlinked, xsens
from firmware_host.devices.framing import Decoder
from firmware_host.devices.teledyne import inverted


class Device(NamedTuple):
    kind: str  # imu, dvl or depth
    decoder: Callable[[], Decoder]
    encode: Callable[[Any], bytes]


DEVICES = {
    "vectornav": Device("imu", vectornav.VectorNav, vectornav.encode_binary),
    "vectornav-ascii": Device("imu", vectornav.VectorNav, vectornav.encode_ascii),
    "xsens": Device("imu", xsens.Xsens, xsens.encode),
    "waterlinked": Device("dvl", waterlinked.WaterLinked, waterlinked.encode_serial),
    "waterlinked-json": Device("dvl", waterlinked.WaterLinked, waterlinked.encode_json),
    "pd0": Device("dvl", pd0.Pd0, pd0.encode),
    "pd4": Device("dvl", pd4.Pd4, pd4.encode),
    "pd6": Device("dvl", pd6.Pd6, pd6.encode),
    "pd4-down": Device("dvl", pd4.Pd4Down, lambda ping: pd4.encode(inverted(ping))),
    "pd6-down": Device("dvl", pd6.Pd6Down, lambda ping: pd6.encode(inverted(ping))),
    "isdpt": Device("depth", isdpt.Isdpt, isdpt.encode),
}
