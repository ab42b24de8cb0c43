"""The table of the sensors that the controller reads and the emulator imitates, by name in configuration files."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

from firmware_host.devices import (
    bar30,
    exail,
    isdpt,
    microstrain,
    nmea,
    nortek,
    pd0,
    pd4,
    pd6,
    ping,
    vectornav,
    waterlinked,
    xsens,
)
from firmware_host.devices.framing import Decoder
from firmware_host.devices.teledyne import flip_vertical

Encode = Callable[[Any], bytes]


class Device(NamedTuple):
    """One supported sensor model: what it measures, and how to decode and encode its data."""

    kind: str  # its main kind, one of messages.SENSOR_KINDS
    decoder: Callable[[], Decoder]
    encode: Encode
    other_kinds: tuple[str, ...] = ()  # the other kinds that the same unit can serve as
    request: bytes = b""  # the bytes that ask for one reading, if it sends only on request

    @property
    def kinds(self) -> tuple[str, ...]:
        """All the kinds of sensor that the device can serve as, its main kind first."""
        return self.kind, *self.other_kinds

    def encoder(self) -> Encode:
        """Return a separate copy of the encoder for one emulated unit.

        Some encoders have state: they store one reading to send it with another.
        """
        return copy.copy(self.encode)


DEVICES = {
    "vectornav": Device("imu", vectornav.VectorNav, vectornav.encode_binary),
    "vectornav-ascii": Device("imu", vectornav.VectorNav, vectornav.encode_ascii),
    "vn200": Device("imu", vectornav.VectorNavIns, vectornav.encode_ins),
    "vn300": Device("imu", vectornav.VectorNavIns, vectornav.encode_ins),
    "xsens": Device("imu", xsens.Xsens, xsens.encode),
    "microstrain": Device("imu", microstrain.MicroStrain, microstrain.encode),
    "exail": Device("imu", exail.Exail, exail.encode, other_kinds=("dvl", "gnss")),
    "nortek": Device("dvl", nortek.Nortek, nortek.NucleusEncoder(), other_kinds=("imu", "depth", "altimeter")),
    "nortek-dvl1000": Device("dvl", nortek.Nortek, nortek.encode_df21),
    "waterlinked": Device("dvl", waterlinked.WaterLinked, waterlinked.encode_serial),
    "waterlinked-json": Device("dvl", waterlinked.WaterLinked, waterlinked.encode_json),
    "pd0": Device("dvl", pd0.Pd0, pd0.encode),
    "pd4": Device("dvl", pd4.Pd4, pd4.encode),
    "pd6": Device("dvl", pd6.Pd6, pd6.encode),
    "pd4-down": Device("dvl", pd4.Pd4Down, pd4.encode_down),
    "pd6-down": Device("dvl", pd6.Pd6Down, lambda ping: pd6.encode(flip_vertical(ping))),
    "waterlinked-pd4": Device("dvl", pd4.WaterLinkedPd4, pd4.encode_water_linked),
    "isdpt": Device("depth", isdpt.Isdpt, isdpt.encode),
    "bar30": Device("depth", bar30.Bar30, bar30.encode),
    "nmea": Device("gnss", nmea.Nmea, nmea.encode),
    "ping": Device("altimeter", ping.Ping, ping.encode, request=ping.REQUEST),
}
