"""The `[serial]` table."""

from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from ctrl_core.errors import InputError
from ctrl_core.files.schema import Delay, NonNegative, Section
from ctrl_core.settings.path import OriginSettings
from firmware_host.devices.messages import SENSOR_KINDS
from firmware_host.devices.table import DEVICES
from firmware_host.links.serial import SensorUnit

# The devices that serve as several sensors on one port.
_COMBINED_DEVICES = [name for name, device in DEVICES.items() if device.other_kinds]


class SerialPort(Section):
    """The address and baud rate of one port."""

    port: str | None = None
    baud: Annotated[int, Field(ge=300, le=12_000_000)] = 115200


class SensorPort(SerialPort):
    """A port, and the name of the sensor's protocol on it."""

    device: str

    @field_validator("device")
    @classmethod
    def _normalise_name(cls, device: str) -> str:
        return device.strip().lower()


class ImuPort(SensorPort):
    """The `[serial.imu]` table."""

    device: str = "vectornav"


class DvlPort(SensorPort):
    """The `[serial.dvl]` table."""

    device: str = "waterlinked"
    age_s: NonNegative = 0.0  # a ping's latency, beyond what the device itself reports


class DepthPort(SensorPort):
    """The `[serial.depth]` table."""

    device: str = "isdpt"


class GnssPort(SensorPort):
    """The `[serial.gnss]` table."""

    device: str = "nmea"
    age_s: Delay = 0.0  # the latency of the fastest fix
    origin: OriginSettings | None = None  # for the bench, when the mission has none


class AltimeterPort(SensorPort):
    """The `[serial.altimeter]` table."""

    device: str = "ping"


class ServoPort(SerialPort):
    """The `[serial.servos]` table, for a Pololu Maestro. Its values must match those stored in the board."""

    timeout_s: Annotated[float, Field(ge=0, le=655.35)] | None = None
    crc: bool = False
    device_number: Annotated[int, Field(ge=0, le=127)] | None = None
    multiple_targets: bool = True


class Serial(Section):
    """The `[serial]` table. Sensors that name the same device are one unit, on the port of the first."""

    imu: ImuPort = ImuPort()
    dvl: DvlPort = DvlPort()
    depth: DepthPort = DepthPort()
    gnss: GnssPort | None = None
    altimeter: AltimeterPort | None = None
    servos: ServoPort = ServoPort()

    def units(self, has_dvl: bool) -> tuple[SensorUnit, ...]:
        """Return the physical sensor units, each with the kinds of reading that it gives."""
        kinds: dict[str, list[str]] = {}
        for kind in SENSOR_KINDS:
            if (table := getattr(self, kind)) and (has_dvl or kind != "dvl"):
                kinds.setdefault(table.device, []).append(kind)
        return tuple(SensorUnit(device, tuple(served)) for device, served in kinds.items())

    @field_validator(*SENSOR_KINDS)
    @classmethod
    def _share_port(cls, table: SensorPort | None, info: ValidationInfo) -> SensorPort | None:
        """Return a sensor's table without its port if an earlier sensor is the same unit. Refuse another port."""
        for kind, earlier in info.data.items():
            if table and earlier and table.device == earlier.device and table.device in _COMBINED_DEVICES:
                if table.port not in (None, earlier.port):
                    raise InputError(f"this is the same unit as serial.{kind}; give its port there alone")
                return table.model_copy(update={"port": None})
        return table

    @model_validator(mode="after")
    def _check_device_names(self) -> Self:
        """Refuse a device that is not known, or is not that kind of sensor."""
        for kind in SENSOR_KINDS:
            known = [name for name, device in DEVICES.items() if kind in device.kinds]
            if (table := getattr(self, kind)) and table.device not in known:
                raise InputError(f"{kind}.device: no {kind} called {table.device!r}; use one of {', '.join(known)}")
        return self
